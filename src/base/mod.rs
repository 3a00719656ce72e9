//! Plain values that every other room uses.

pub(crate) mod dialect;
pub(crate) mod limits;
pub(crate) mod name_rules;
pub(crate) mod order;
pub(crate) mod parallel;
pub(crate) mod patch;
pub(crate) mod registry;
pub(crate) mod size;
pub(crate) mod text;
pub(crate) mod tree;
