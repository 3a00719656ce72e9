//! esromfs: a read-only tree of extents.

mod check;
mod detect;
mod fields;
mod layout;
mod links;
mod read;
mod repair;
mod resync;
mod rules;
mod write;

use std::ops::Range;

use self::layout::{DirSize, MagicOrder};
use self::read::Rom;
use self::repair::rebuild_header::rebuild;
use crate::base::dialect::Dialect;
use crate::base::tree::Kind;
use crate::volume::fs::{
    Blueprint, BuildOptions, ByteOrder, Catalog, Choice, Clues, EditError, Editor, EntryId,
    FileSystem, LooseFile, Map, Probe, Problems, Refusal, Rule, Scan, ScanOptions, Setting,
    Unreadable, Usage,
};

pub(crate) struct Esromfs;

impl FileSystem for Esromfs {
    fn name(&self) -> &'static str {
        "esromfs"
    }

    fn title(&self) -> &'static str {
        "esromfs"
    }

    fn signature(&self) -> &'static str {
        "the esromfs magic number 3B 8F 2F 32 at the start of a 19-byte header"
    }

    fn rules(&self) -> &'static [&'static Rule] {
        rules::ALL
    }

    fn settings(&self) -> &'static [Setting] {
        &[ByteOrder::SETTING, MagicOrder::SETTING, DirSize::SETTING]
    }

    fn probe(&self, bytes: &[u8], pins: &Dialect) -> Option<Probe> {
        detect::probe(bytes, pins)
    }

    fn likely_offsets(&self, dump: &[u8], pins: &Dialect) -> Vec<usize> {
        MagicOrder::allowed(pins)
            .flat_map(|magic| memchr::memmem::find_iter(dump, &magic.bytes()).collect::<Vec<_>>())
            .collect()
    }

    fn scan(&self, bytes: &[u8], options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable> {
        // A header that only a pin hides is not lost.
        let rebuilt = || {
            detect::probe(bytes, &Dialect::new()).is_none().then(|| {
                detect::without_magic(bytes, options).or_else(|| rebuild(bytes, options))
            })?
        };
        let rom = detect::scan(bytes, options)?.or_else(rebuilt);
        Ok(Box::new(rom.ok_or_else(|| Unreadable::NotFound(self.signature().into()))?))
    }

    fn carve(&self, clues: Clues<'_>, _: &Dialect) -> Vec<LooseFile> {
        repair::carve(clues)
    }

    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>> {
        Ok(Box::new(write::NewVolume::new(source, options)?))
    }

    fn mode_from_host(&self, kind: Kind, permissions: u32) -> u32 {
        u32::from(kind == Kind::File && permissions & 0o100 != 0)
    }

    fn mode_to_host(&self, kind: Kind, mode: u32) -> u32 {
        if kind == Kind::File && mode == 0 { 0o644 } else { 0o755 }
    }
}

impl Scan for Rom {
    fn dialect(&self) -> Dialect {
        self.style.dialect()
    }

    fn label(&self) -> &[u8] {
        &self.label
    }

    fn usage(&self) -> Usage {
        let total = self.bounds().end;
        let unused: usize = self.gaps().iter().map(Range::len).sum();
        Usage {
            unit: "byte",
            unit_bytes: 1,
            first_unit: 0,
            unnumbered: 0,
            used: (total - unused) as u64,
            total: total as u64,
        }
    }

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn problems(&self) -> &Problems {
        &self.problems
    }

    fn extents(&self, _: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        let extent = self.record(entry).extent.within(self.image_len);
        Vec::from_iter((!self.is_directory(entry) && !extent.is_empty()).then_some(extent))
    }

    fn map(&self, bytes: &[u8]) -> Map {
        self.field_map(bytes)
    }

    fn editor(&self) -> Editor<'_> {
        Editor(Box::new(|_, _| Err(EditError::ReadOnly(Esromfs.title()))))
    }
}
