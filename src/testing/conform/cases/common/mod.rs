//! The reader and writer cases that make sense in more than one format.

mod contents;
mod directories;
mod images;
mod limits;
mod links;
mod names;

pub(super) use directories::cycles as directory_cycles;
pub(super) use limits::filling_blocks;

use super::Family;

/// Trees that a reader gets as an image, and a writer as they are.
pub(super) const TREES: &[Family] = &[
    ("basic", contents::basics),
    ("contents", contents::bytes),
    ("size", contents::sizes),
    ("name", names::lengths),
    ("name", names::bytes),
    ("name", names::neighbours),
    ("directory", directories::shapes),
    ("directory", directories::counts),
    ("depth", directories::depths),
    ("link", links::resolving),
    ("link", links::leading_nowhere),
];

pub(super) const IMAGES: &[Family] = &[
    ("placement", images::placements),
    ("unused-bytes", images::unused_bytes),
    ("generated", images::generated),
    ("warning", images::quirks),
    ("dialect", images::dialects),
    ("name", names::illegal),
    ("truncated", images::truncated),
    ("foreign", images::foreign),
];

pub(super) const WRITERS_ONLY: &[Family] = &[
    ("generated", limits::generated),
    ("name", limits::names),
    ("size", limits::sizes),
    ("kind", limits::kinds),
];
