//! The types that are text.
//!
//! No crate reads these. Those for markup and data refuse the oddities of healthy files, or accept
//! anything, and none finds where a file ends when another follows.

#[cfg(test)]
mod cases;
mod css;
mod csv;
mod html;
mod inline;
mod json;
mod lua;
mod names;
mod pem;
mod scanner;
mod script;
mod seams;
mod source;
mod template;
mod xml;

use super::{Body, FileType, Stop};

/// Where two read the same bytes, the earlier has them.
pub(super) const ALL: &[&dyn FileType] = &[
    &json::Json,
    &xml::Xml,
    &xml::Svg,
    &html::Html,
    &pem::Pem,
    &lua::Lua,
    &script::JavaScript,
    &css::Css,
    &csv::Csv,
];
