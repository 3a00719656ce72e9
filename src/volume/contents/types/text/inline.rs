//! The scripts and styles within a page of HTML.

use std::ops::Range;

use super::css::Css;
use super::scanner::{CUT_OFF, Parsed, has_any};
use super::script::JavaScript;
use super::{FileType, Stop};
use crate::volume::fs::Effort;

const SCRIPT_TYPES: [&str; 7] = [
    "",
    "module",
    "javascript",
    "text/javascript",
    "text/ecmascript",
    "application/javascript",
    "application/x-javascript",
];
const STYLE_TYPES: [&str; 2] = ["", "text/css"];
/// XHTML escapes these, and then the code is not as it stands.
const ESCAPED_OPERATORS: [&str; 3] = ["&amp;&amp;", " &lt;", " &gt;"];

/// What a start tag says about the code after it.
#[derive(Default)]
pub(super) struct CodeAttributes<'a> {
    type_name: &'a [u8],
    /// Browsers then pass over the contents.
    has_source: bool,
}

impl<'a> CodeAttributes<'a> {
    pub fn note(&mut self, key: &[u8], value: &'a [u8]) {
        let is = |name: &[u8]| key.eq_ignore_ascii_case(name);
        if is(b"type") || self.type_name.is_empty() && (is(b"language") || is(b"lang")) {
            self.type_name = value;
        }
        self.has_source |= is(b"src");
    }

    pub fn language(&self, element: &[u8]) -> Option<&'static dyn FileType> {
        let is = |name: &[u8], types: &[&str]| {
            element.eq_ignore_ascii_case(name)
                && types.iter().any(|it| self.type_name.eq_ignore_ascii_case(it.as_bytes()))
        };
        if is(b"script", &SCRIPT_TYPES) && !self.has_source {
            Some(&JavaScript)
        } else if is(b"style", &STYLE_TYPES) {
            Some(&Css)
        } else {
            None
        }
    }
}

/// Judges the code at `place` in `page`. What cannot be judged is no flaw.
pub(super) fn read(
    language: &dyn FileType,
    page: &[u8],
    place: Range<usize>,
    effort: &Effort,
) -> Parsed {
    let code = page[place.clone()].trim_ascii_end();
    // Authors hid code from old browsers in a comment.
    let code = code.strip_suffix(b"-->").unwrap_or(code);
    match language.read(code, effort) {
        Err(Stop::Flaw(range, reason)) if !has_any(code, &ESCAPED_OPERATORS) => {
            // The page itself goes on.
            let reason =
                if reason == CUT_OFF { "a script or a style is unfinished" } else { reason };
            Err(Stop::Flaw(place.start + range.start..place.start + range.end, reason))
        }
        _ => Ok(()),
    }
}
