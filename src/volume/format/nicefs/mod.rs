//! NiceFS. [`chained`] has the two revisions in which a file is a chain of blocks, and [`indexed`]
//! the third. The rest of this folder is what they share.

mod chained;
mod detect;
mod directories;
mod edit;
mod entries;
mod headless;
mod indexed;
mod layout;
mod leak;
mod repair;
mod revision;
mod rules;
mod signature;
mod store;
mod volume;
mod write;

use crate::base::dialect::Dialect;
use crate::base::tree::Kind;
use crate::volume::fs::{
    Blueprint, BuildOptions, Catalog, Clues, FileSystem, LooseFile, Probe, Refusal, Rule, Scan,
    ScanOptions, Setting, Unreadable,
};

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

    fn likely_offsets(&self, dump: &[u8], pins: &Dialect) -> Vec<usize> {
        let starts =
            |at: usize| layout::sector_sizes(pins).filter_map(move |len| at.checked_sub(len));
        memchr::memmem::find_iter(dump, layout::SIGNATURE).flat_map(starts).collect()
    }

    fn header_ends(&self) -> Vec<usize> {
        let mut ends = layout::SECTOR_SIZES.map(|len| len + layout::SUPERBLOCK_LEN);
        ends.sort_unstable();
        ends.into()
    }

    fn scan(&self, bytes: &[u8], options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable> {
        detect::scan(bytes, options)?.ok_or_else(|| Unreadable::NotFound(self.signature().into()))
    }

    fn carve(&self, clues: Clues<'_>, pins: &Dialect) -> Vec<LooseFile> {
        let files = indexed::carve(clues, pins);
        if files.is_empty() { chained::carve(clues, pins) } else { files }
    }

    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>> {
        Ok(Box::new(write::NewVolume::new(source, options)?))
    }

    fn mode_from_host(&self, _: Kind, permissions: u32) -> u32 {
        reversed(permissions >> 6 & 7)
    }

    fn mode_to_host(&self, _: Kind, mode: u32) -> u32 {
        (reversed(mode) * 0o111) & 0o755
    }
}

/// NiceFS has read, write and execute in the opposite order to the host.
fn reversed(bits: u32) -> u32 {
    (bits & 1) << 2 | bits & 2 | bits >> 2 & 1
}
