//! Rules as data.

use std::fmt;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// A recognised dialect, or a fact worth knowing.
    Note,
    /// Legal but suspect, or against a "should".
    Warning,
    /// Against the format, or the data cannot be read reliably.
    Error,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

/// What a rule rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Basis {
    /// The format's author states it.
    Spec,
    /// The author leaves it open, and this is fsvet's choice.
    Ruling,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Spec => "spec",
            Self::Ruling => "ruling",
        })
    }
}

/// One thing that a check looks for.
#[derive(Debug)]
#[non_exhaustive]
pub struct Rule {
    /// `format.what-is-wrong`. It never changes.
    pub name: &'static str,
    /// The severity of its findings, unless the check allows the rule.
    pub severity: Severity,
    /// What it rests on.
    pub basis: Basis,
    /// What it means.
    pub meaning: &'static str,
    /// How it is repaired.
    pub repair: &'static str,
}

impl PartialEq for Rule {
    fn eq(&self, other: &Self) -> bool {
        // Each rule is a static of its own.
        std::ptr::eq(self, other)
    }
}

impl Eq for Rule {}

/// Declares a format's rules, one static each, and `ALL` in the order given. The rules about the
/// dump, which are alike in every format, come last.
macro_rules! rules {
    (@rows $format:literal: $($id:ident $name:literal $severity:ident $basis:ident $meaning:literal $repair:literal;)*) => {
        $(pub(super) static $id: $crate::fs::Rule = $crate::fs::Rule {
            name: concat!($format, ".", $name),
            severity: $crate::fs::Severity::$severity,
            basis: $crate::fs::Basis::$basis,
            meaning: $meaning,
            repair: $repair,
        };)*
        pub(super) static ALL: &[&$crate::fs::Rule] = &[$(&$id),*];
    };
    ($format:literal: $($rows:tt)*) => {
        $crate::fs::rules! { @rows $format: $($rows)*
            DAMAGED_WRAPPER "damaged-wrapper" Error Ruling
                "The gzip stream or Intel HEX file that holds the image is cut short or corrupt."
                "With -o, writes what it still holds to a new file.";
            UNKNOWN_BYTES "unknown-bytes" Error Ruling
                "A file or a structure lies in bytes that the dump lacks or has spoiled: an unreadable sector, a bad record, a missing block or a lost end."
                "Not repaired: only a better dump can supply the bytes. `extract --salvage` gives the rest.";
            ASSUMED_BYTES "assumed-bytes" Warning Ruling
                "A file or a structure lies in a gap between the records of a dump, which is read as erased flash. Or the bytes that the dump lacks are only reserved ones, or those of the free list."
                "Left alone: programmers leave out erased rows, so the bytes may well be right.";
        }
    };
}
pub(crate) use rules;
