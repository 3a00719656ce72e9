//! esromfs: a read-only tree of extents.

mod adopt;
mod check;
mod detect;
mod explain;
mod fields;
mod layout;
mod links;
mod mend;
mod orphans;
mod read;
mod redirect;
mod refit;
mod rescue;
mod rewrite;
mod rules;
mod space;
mod write;

use std::ops::Range;

use self::layout::{DirSize, MagicOrder};
use self::read::Rom;
use crate::dialect::Dialect;
use crate::fs::{
    Blueprint, BuildOptions, ByteOrder, Candidate, Catalog, Choice, Costs, EditError, EntryId,
    FileSystem, Map, Mender, Probe, Problem, Problems, Refusal, Repairable, Rule, Scan,
    ScanOptions, Setting, Unreadable, Usage,
};
use crate::patch::Workspace;
use crate::tree::{Kind, Operation};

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
        let rescued = || {
            detect::probe(bytes, &Dialect::new()).is_none().then(|| {
                detect::without_magic(bytes, options).or_else(|| rescue::rescue(bytes, options))
            })?
        };
        let rom = detect::scan(bytes, options)?.or_else(rescued);
        Ok(Box::new(rom.ok_or_else(|| Unreadable::NotFound(self.signature().into()))?))
    }

    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>> {
        Ok(Box::new(write::Plan::new(source, options)?))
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
        let unused: usize = self.gaps(None).iter().map(Range::len).sum();
        Usage {
            unit: "byte",
            unit_bytes: 1,
            first_unit: 0,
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

    fn edit(&self, _: &mut Workspace<'_>, _: &Operation) -> Result<(), EditError> {
        Err(EditError::ReadOnly(Esromfs.title()))
    }
}

impl Repairable for Rom {
    /// The header states the byte order, and no candidate trades one kind of size for another.
    fn settled(&self) -> Dialect {
        Dialect::new()
    }

    fn candidates(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate> {
        let mut candidates = self.explain(bytes, problem);
        // A misdirected directory may seem to lie outside the file system, where nothing is ours.
        candidates.retain(|candidate| {
            candidate.writes.iter().all(|write| write.range().end <= self.bounds().end)
        });
        candidates
    }

    fn costs(&self) -> Costs {
        let scan = 1024 + 16 * self.catalog.len() as u64 + 32 * self.problems.iter().len() as u64;
        // A guess may take a search of the unowned bytes.
        let claimed: usize = self.claims.iter().map(|claim| claim.extent.size as usize).sum();
        let unowned = self.image_len.saturating_sub(claimed).min(orphans::MAX_SEARCHED);
        Costs { candidates: scan + unowned as u64 / 16, scan }
    }

    fn oddness(&self, bytes: &[u8]) -> u64 {
        space::Space::new(self, bytes, None).oddness()
    }

    fn has_leftovers(&self, bytes: &[u8]) -> bool {
        space::Space::new(self, bytes, None).shows_loss(Vec::new())
    }

    fn mend(&self, mender: &mut Mender<'_, '_>) {
        self.mend_next(mender);
    }
}
