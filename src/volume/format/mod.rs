//! The formats, one folder each, and what can be done with any of them in memory.

mod chance;
mod embfs;
mod esromfs;
mod memory;
mod nicefs;
mod pins;

pub(crate) use embfs::Embfs;
pub(crate) use esromfs::Esromfs;
pub(crate) use memory::{TreeContents, source};
pub(crate) use memory::{build, read_tree};
pub(crate) use nicefs::NiceFs;
pub(crate) use pins::{PinError, parse_pair, parse_pins};

use crate::base::dialect::Dialect;
use crate::base::registry;
use crate::volume::fs::{FileSystem, Probe, Rule};

/// Every format, in the order in which detection tries them.
pub(crate) static ALL: &[&dyn FileSystem] = registry::each!(implementation);

pub(crate) fn by_name(name: &str) -> Option<&'static dyn FileSystem> {
    ALL.iter().copied().find(|file_system| file_system.name().eq_ignore_ascii_case(name))
}

pub(crate) fn names() -> String {
    ALL.iter().map(|format| format.name()).collect::<Vec<_>>().join(", ")
}

pub(crate) fn rules() -> impl Iterator<Item = &'static Rule> {
    ALL.iter().flat_map(|file_system| file_system.rules()).copied()
}

pub(crate) fn rule(name: &str) -> Option<&'static Rule> {
    rules().find(|rule| rule.name == name)
}

/// The format whose header starts at the first byte. An intact header beats a damaged one.
pub(crate) fn detect(bytes: &[u8], pins: &Dialect) -> Option<(&'static dyn FileSystem, Probe)> {
    let found =
        ALL.iter().filter_map(|&file_system| Some((file_system, file_system.probe(bytes, pins)?)));
    found.min_by_key(|(_, probe)| !probe.intact)
}

/// The error for bytes in which [`detect`] finds nothing.
pub(crate) fn not_found() -> crate::volume::fs::Unreadable {
    let signatures: Vec<&str> = ALL.iter().map(|file_system| file_system.signature()).collect();
    crate::volume::fs::Unreadable::NotFound(signatures.join(", "))
}
