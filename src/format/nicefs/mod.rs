//! NiceFS. This folder has the two revisions in which files are chains of blocks, and all that they
//! share with the third, which is in [`indexed`].

mod check;
mod detect;
mod edit;
mod entries;
mod fields;
mod headers;
mod indexed;
mod layout;
mod leaks;
mod orphans;
mod read;
mod repair;
mod revision;
mod rules;
mod slotted;
mod store;
mod words;
mod write;

use std::ops::Range;

use self::layout::FIXED_SECTORS;
#[cfg(feature = "toolkit")]
use self::layout::SIGNATURE;
use self::read::{End, Volume};
use self::store::Store;
use crate::dialect::Dialect;
use crate::fs::bytes::first_bytes;
use crate::fs::{
    Blueprint, BuildOptions, Catalog, Choice, EditError, EntryId, Evidence, FileSystem, LooseFile,
    Map, Probe, Problems, Refusal, Rule, Scan, ScanOptions, Setting, Unreadable, Usage,
};
use crate::patch::Workspace;
use crate::tree::{Kind, Operation};

pub(crate) struct NiceFs;

impl FileSystem for NiceFs {
    fn name(&self) -> &'static str {
        "nicefs"
    }

    fn title(&self) -> &'static str {
        "NiceFS"
    }

    fn signature(&self) -> &'static str {
        "the NiceFS signature `NiceFS1` in sector 2"
    }

    fn rules(&self) -> &'static [&'static Rule] {
        rules::ALL
    }

    fn settings(&self) -> &'static [Setting] {
        &[layout::SECTOR_SIZE, layout::REVISION]
    }

    fn probe(&self, bytes: &[u8], pins: &Dialect) -> Option<Probe> {
        detect::probe(bytes, pins)
    }

    #[cfg(feature = "toolkit")]
    fn likely_offsets(&self, dump: &[u8], pins: &Dialect) -> Vec<usize> {
        let starts =
            |at: usize| detect::sector_sizes(pins).filter_map(move |len| at.checked_sub(len));
        memchr::memmem::find_iter(dump, SIGNATURE).flat_map(starts).collect()
    }

    #[cfg(feature = "toolkit")]
    fn header_ends(&self) -> Vec<usize> {
        let mut ends = layout::SECTOR_SIZES.map(|len| len + layout::SUPERBLOCK_LEN);
        ends.sort_unstable();
        ends.into()
    }

    fn scan(&self, bytes: &[u8], options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable> {
        detect::scan(bytes, options)?.ok_or_else(|| Unreadable::NotFound(self.signature().into()))
    }

    fn carve(&self, evidence: Evidence<'_>, pins: &Dialect) -> Vec<LooseFile> {
        let files = indexed::carve(evidence, pins);
        if files.is_empty() { repair::carve(evidence, pins) } else { files }
    }

    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>> {
        Ok(Box::new(write::Plan::new(source, options)?))
    }

    fn mode_from_host(&self, _: Kind, permissions: u32) -> u32 {
        reversed(permissions >> 6 & 7)
    }

    #[cfg(feature = "cli")]
    fn mode_to_host(&self, _: Kind, mode: u32) -> u32 {
        (reversed(mode) * 0o111) & 0o755
    }
}

/// NiceFS has read, write and execute in the opposite order to the host.
fn reversed(bits: u32) -> u32 {
    (bits & 1) << 2 | bits & 2 | bits >> 2 & 1
}

impl Scan for Volume {
    fn dialect(&self) -> Dialect {
        self.revision.noted(Dialect::new().with(layout::SECTOR_SIZE.key, self.geometry.sector_len))
    }

    #[cfg(feature = "toolkit")]
    fn label(&self) -> &[u8] {
        b""
    }

    fn usage(&self) -> Usage {
        Usage {
            unit: "block",
            unit_bytes: self.geometry.sector_len,
            first_unit: 1,
            unnumbered: 0,
            used: (FIXED_SECTORS + self.used) as u64,
            total: self.image_end.index() as u64 - 1,
        }
    }

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn problems(&self) -> &Problems {
        &self.problems
    }

    fn extents(&self, _: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        let chain = self.record(entry).chain;
        let reach =
            if matches!(chain.end, End::Shared(_)) { self.limit.index() } else { chain.len.into() };
        first_bytes(
            self.follow(chain.first).take(reach).map(|block| self.geometry.payload(block)),
            self.catalog[entry].size as usize,
        )
    }

    fn map(&self, bytes: &[u8]) -> Map {
        self.field_map(bytes.len())
    }

    fn edit(&self, image: &mut Workspace<'_>, operation: &Operation) -> Result<(), EditError> {
        Store { image, geometry: self.geometry, revision: self.revision }.apply(operation)
    }
}
