//! EMBFS: twelve inodes of up to eight sectors, with checksums.

mod check;
mod choose;
mod detect;
mod dialect;
mod edit;
mod evidence;
mod fields;
mod free_inode;
mod guess;
mod layout;
mod read;
mod repair;
mod rules;
mod write;

use std::ops::Range;

use self::read::Partition;
use self::repair::rebuild_header::rebuild;
use crate::base::dialect::Dialect;
use crate::base::patch::Write;
use crate::base::tree::Kind;
use crate::volume::fs::bytes::first_bytes;
use crate::volume::fs::{
    Blueprint, BuildOptions, Catalog, Clues, Editor, EntryId, FileSystem, LooseFile, Map, Probe,
    Problems, Refusal, Rule, Scan, ScanOptions, Setting, Unreadable, Usage,
};

pub(crate) struct Embfs;

impl FileSystem for Embfs {
    fn name(&self) -> &'static str {
        "embfs"
    }

    fn title(&self) -> &'static str {
        "EMBFS"
    }

    fn signature(&self) -> &'static str {
        "an EMBFS superblock with a legal sector size, inode count and table position"
    }

    fn rules(&self) -> &'static [&'static Rule] {
        rules::ALL
    }

    fn settings(&self) -> &'static [Setting] {
        dialect::SETTINGS
    }

    fn probe(&self, bytes: &[u8], pins: &Dialect) -> Option<Probe> {
        detect::probe(bytes, pins)
    }

    fn likely_offsets(&self, dump: &[u8], pins: &Dialect) -> Vec<usize> {
        detect::likely_offsets(dump, pins)
    }

    fn scan(&self, bytes: &[u8], options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable> {
        // A superblock that only a pin hides is not lost.
        let rebuilt =
            || detect::probe(bytes, &Dialect::new()).is_none().then(|| rebuild(bytes, options))?;
        let stated = detect::probe(bytes, &options.pins).and_then(|_| choose::best(bytes, options));
        let partition = stated.or_else(rebuilt);
        Ok(Box::new(partition.ok_or_else(|| Unreadable::NotFound(self.signature().into()))?))
    }

    fn carve(&self, clues: Clues<'_>, pins: &Dialect) -> Vec<LooseFile> {
        repair::carve(clues, pins)
    }

    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>> {
        Ok(Box::new(write::NewVolume::new(source, options)?))
    }

    fn mode_from_host(&self, _: Kind, permissions: u32) -> u32 {
        permissions & 0o777
    }

    /// The spec leaves the flags undefined, so a file whose owner could not read it gets a plain mode.
    fn mode_to_host(&self, kind: Kind, mode: u32) -> u32 {
        match kind {
            Kind::Directory => 0o755,
            _ if mode & 0o400 == 0 => 0o644,
            _ => mode & 0o777,
        }
    }
}

impl Scan for Partition {
    fn dialect(&self) -> Dialect {
        self.dialect()
    }

    fn label(&self) -> &[u8] {
        &self.label
    }

    fn usage(&self) -> Usage {
        Usage {
            unit: "sector",
            unit_bytes: self.geometry.sector_len,
            first_unit: 0,
            unnumbered: 0,
            used: self.used_sectors(),
            total: self.size().min(self.image_sectors),
        }
    }

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn problems(&self) -> &Problems {
        &self.problems
    }

    fn extents(&self, _: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        let Some(file) = self.file(entry) else { return Vec::new() };
        let sectors = file.inode.sectors().iter().take_while(|&&lba| self.is_usable(lba));
        first_bytes(sectors.map(|&lba| self.geometry.sector(lba)), file.inode.len())
    }

    fn map(&self, bytes: &[u8]) -> Map {
        self.field_map(bytes.len())
    }

    fn restamp(&self, changed: &[u8]) -> Vec<Write> {
        self.files.iter().filter_map(|file| self.new_checksum(changed, file)).collect()
    }

    fn editor(&self) -> Editor<'_> {
        Editor(Box::new(|image, operation| self.apply_operation(image, operation)))
    }
}
