//! The contract between the formats and everything that uses them. It names no format.

mod bits;
pub(crate) mod budgets;
mod build;
pub(crate) mod bytes;
mod catalog;
mod edit;
mod error;
mod evidence;
mod field;
mod host_names;
pub(crate) mod links;
mod lookup;
mod mender;
pub(crate) mod names;
mod problem;
mod repairable;
mod rule;
mod setting;
mod unknown;
pub(crate) mod weights;

use std::ops::Range;

pub(crate) use bits::Bits;
pub(crate) use build::{Blueprint, Contents, over_limit, too_small};
pub use build::{BuildOptions, Refusal};
pub(crate) use catalog::{Catalog, EntryId};
pub(crate) use edit::{EditError, Editor};
pub(crate) use error::Unreadable;
pub(crate) use evidence::{Clues, ContentEvidence, Effort, Endings, Habit, Whole};
pub(crate) use field::{Area, ByteOrder, Field, FieldKind, Map, Region, RegionKind};
pub(crate) use host_names::HostNames;
pub use lookup::PathFault;
pub(crate) use lookup::{LastLink, plain_names};
pub(crate) use mender::{FallbackStep, Leeway, Mender, Obstacle, Touched};
pub(crate) use problem::{Problem, ProblemKey, Problems, best_reading};
pub use repairable::Grade;
pub(crate) use repairable::{Hypothesis, LooseFile, Repairable, Rival, Scope, Suspect, Wanted};
pub use rule::{Basis, Rule, Severity};
pub(crate) use rule::{Purpose, rules};
pub(crate) use setting::{BadPin, Choice, Setting, Values, choice, validate_pin};
pub(crate) use unknown::{Cause, DumpRule, Unknown};

use crate::base::dialect::Dialect;
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::patch::Write;
use crate::base::tree::{Kind, Operation};

/// The directory in the root to which a repair moves what it cannot put back.
pub(crate) const LOST_AND_FOUND: &[u8] = b"lost+found";

/// One file system format. Offsets everywhere count from the start of the file system.
pub(crate) trait FileSystem: Sync {
    /// The name that users type and that starts each rule name: `nicefs`.
    fn name(&self) -> &'static str;

    /// The name in prose: `NiceFS`.
    fn title(&self) -> &'static str;

    /// What detection looks for, as a phrase for "no file system found" messages.
    fn signature(&self) -> &'static str;

    /// Every rule. Where one fault breaks several, the earliest names it.
    fn rules(&self) -> &'static [&'static Rule];

    /// The dialect keys that apply.
    fn settings(&self) -> &'static [Setting];

    /// Whether a file system starts at the first byte, judged from its header alone.
    fn probe(&self, bytes: &[u8], pins: &Dialect) -> Option<Probe>;

    /// Offsets in a dump at which [`FileSystem::probe`] is worth asking, in one quick pass.
    fn likely_offsets(&self, dump: &[u8], pins: &Dialect) -> Vec<usize>;

    /// For each place that the header can have, how many bytes from the start reach to its end, in
    /// rising order. Empty for a format whose header has only one.
    fn header_ends(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Reads and checks all metadata. Without a header, it searches for the rest.
    fn scan(&self, bytes: &[u8], options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable>;

    /// The files in what is left of a file system that [`FileSystem::scan`] cannot find.
    fn carve(&self, clues: Clues<'_>, pins: &Dialect) -> Vec<LooseFile>;

    /// Places `source` in a new file system, or names everything that does not fit.
    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>>;

    /// The mode to store for a host file with these permission bits.
    fn mode_from_host(&self, kind: Kind, permissions: u32) -> u32;

    /// The permission bits to give an extracted file. Never more than `0o777`.
    fn mode_to_host(&self, kind: Kind, mode: u32) -> u32;
}

/// What a header says about its file system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    /// False for a header that is recognisable but damaged: good enough where a file system is
    /// expected to start, too weak for a search through a dump.
    pub intact: bool,
    /// The bytes that the header claims. For a format that states no size, those in use so far.
    pub len: u64,
    /// Whether the file system may use whatever follows `len`, up to the end of its device.
    pub open_ended: bool,
}

/// How to read an image.
#[derive(Clone, Debug, Default)]
pub(crate) struct ScanOptions {
    pub pins: Dialect,
    /// Require a bootable volume.
    pub boot: bool,
    pub limits: Limits,
    /// What the device could not supply.
    pub unknown: Unknown,
}

impl ScanOptions {
    /// For a scan whose messages nobody reads, and that need not spend time on them.
    pub fn silent(pins: &Dialect) -> Self {
        let limits = Limits { findings_per_rule: 0, ..Limits::default() };
        Self { pins: pins.clone(), limits, ..Self::default() }
    }
}

/// Size and use of a file system, in its own unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// `byte`, `sector` or `block`.
    pub unit: &'static str,
    /// The bytes in a unit.
    pub unit_bytes: usize,
    /// The number of the unit at offset 0.
    pub(crate) first_unit: u64,
    /// How many units at the start pointers cannot name. The next then has the address `first_unit`.
    pub(crate) unnumbered: u64,
    /// The units that are in use.
    pub used: u64,
    /// The units that it has.
    pub total: u64,
}

impl Usage {
    /// What a pointer to the unit at `offset` holds, if one can name it.
    pub(crate) fn address_of(&self, offset: usize) -> Option<u64> {
        Some(((offset / self.unit_bytes) as u64).checked_sub(self.unnumbered)? + self.first_unit)
    }

    /// Where the unit that a pointer names by `address` starts.
    pub(crate) fn offset_of(&self, address: u64) -> Option<usize> {
        let index = address.checked_sub(self.first_unit)?.checked_add(self.unnumbered)?;
        usize::try_from(index).ok()?.checked_mul(self.unit_bytes)
    }
}

/// What one pass over an image found. Methods that take `bytes` expect the bytes that were scanned.
pub(crate) trait Scan: Repairable + Send + Sync {
    /// The dialect, with a value for every setting.
    fn dialect(&self) -> Dialect;

    /// Empty for a format without labels.
    fn label(&self) -> &[u8];

    fn usage(&self) -> Usage;

    /// Every entry that could be reached. Names are unsafe to use as paths if there are errors.
    fn catalog(&self) -> &Catalog;

    fn problems(&self) -> &Problems;

    /// Where a file's contents or a link's target lie, in order and inside `bytes`. They add up to
    /// less than the entry's size only in an image with errors.
    fn extents(&self, bytes: &[u8], entry: EntryId) -> Vec<Range<usize>>;

    /// Every field, and who owns each byte.
    fn map(&self, bytes: &[u8]) -> Map;

    /// The writes that make every checksum fit `changed`, which is the scanned image with other
    /// bytes in places.
    fn restamp(&self, _changed: &[u8]) -> Vec<Write> {
        Vec::new()
    }

    /// For an image without errors. The scan need not be renewed between operations.
    fn editor(&self) -> Editor<'_>;

    /// Applies one `operation`, or changes nothing.
    fn apply(&self, image: &mut Workspace<'_>, operation: &Operation) -> Result<(), EditError> {
        self.editor().apply(image, operation)
    }
}
