//! Rules as data.

use std::fmt;

use super::DumpRule;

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

/// What code outside a format's own folder may need to know about one of its rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Ordinary,
    /// Only a check that is told the format finds it, since there is no header to detect.
    LostHeader,
    /// The magic number is wrong.
    BadMagic,
    /// Only a check that asks for a bootable volume finds it.
    Booting,
    /// No scan reports it: it is a remark on many errors of one other rule.
    UnknownDialect,
    /// It is about the dump, and not about the bytes of the file system.
    Dump(DumpRule),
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
    pub(crate) purpose: Purpose,
}

impl PartialEq for Rule {
    fn eq(&self, other: &Self) -> bool {
        // Each rule is a static of its own.
        std::ptr::eq(self, other)
    }
}

impl Eq for Rule {}

/// Declares a format's rules, one static each, and `ALL` in the order given. A row may give a
/// [`Purpose`] in brackets. The rules about the
/// dump, which are alike in every format, come last.
macro_rules! rules {
    (@purpose) => { $crate::volume::fs::Purpose::Ordinary };
    (@purpose Dump $rule:ident) => { $crate::volume::fs::Purpose::Dump($crate::volume::fs::DumpRule::$rule) };
    (@purpose $purpose:ident) => { $crate::volume::fs::Purpose::$purpose };
    (@rows $format:literal: $($id:ident $name:literal $severity:ident $basis:ident $([$($purpose:ident)+])? $meaning:literal $repair:literal;)*) => {
        $(pub(super) static $id: $crate::volume::fs::Rule = $crate::volume::fs::Rule {
            name: concat!($format, ".", $name),
            severity: $crate::volume::fs::Severity::$severity,
            basis: $crate::volume::fs::Basis::$basis,
            meaning: $meaning,
            repair: $repair,
            purpose: $crate::volume::fs::rules!(@purpose $($($purpose)+)?),
        };)*
        pub(super) static ALL: &[&$crate::volume::fs::Rule] = &[$(&$id),*];
    };
    ($format:literal: $($rows:tt)*) => {
        $crate::volume::fs::rules! { @rows $format: $($rows)*
            DAMAGED_WRAPPER "damaged-wrapper" Error Ruling [Dump DamagedWrapper]
                "The gzip stream or Intel HEX file that holds the image is cut short or corrupt, or its zip member has a flipped bit."
                "Puts back a flipped bit that the checksum confirms. Otherwise, with -o, writes what can still be read to a new file.";
            UNKNOWN_BYTES "unknown-bytes" Error Ruling [Dump UnknownBytes]
                "Part of a file or a structure is missing from the dump, because of an unreadable sector, a bad record, a missing block or a lost end."
                "Not repaired: only a better dump can supply the bytes. `extract --salvage` gives the rest.";
            ASSUMED_BYTES "assumed-bytes" Warning Ruling [Dump AssumedBytes]
                "The dump lacks some bytes, but that is probably harmless. They lie in a gap between records, which is read as erased flash, or in reserved space or the free list."
                "Left alone: programmers leave out erased rows, so the bytes may well be right.";
        }
    };
}
pub(crate) use rules;
