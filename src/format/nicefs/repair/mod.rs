//! The repair of NiceFS.

mod candidates;
mod chain_candidates;
mod deleted;
mod fallback;
mod header_candidates;
mod lost_found;
pub(super) mod rebuild_header;
mod survey;

pub(super) use deleted::carve;

use super::layout::{self, Block, Revision};
use super::read::{Owner, Volume};
use crate::dialect::Dialect;
use crate::fs::{
    Choice, Evidence, Field, FieldKind, LooseFile, Mender, Repairable, Rival, Scan, ScanOptions,
    Suspect, Wanted,
};

impl Repairable for Volume {
    fn settled(&self) -> Dialect {
        // While no entry can be read, `counted` may only be the default.
        let revision_shows = self.catalog.len() > 1
            || self.superblock.root.size() > 0
            || self.revision == Revision::Slotted;
        if revision_shows { self.dialect() } else { self.dialect().without(Revision::SETTING.key) }
    }

    fn rivals(&self, bytes: &[u8], options: &ScanOptions) -> Vec<Rival> {
        Vec::from_iter(self.slotted_rival(bytes, &options.pins))
    }

    fn suspects(&self, evidence: Evidence<'_>) -> Vec<Suspect> {
        if !self.problems.has_errors() || !self.restoration.is_empty() {
            return Vec::new();
        }
        let mut suspects = header_candidates::suspects(self, evidence.bytes);
        suspects.extend(candidates::suspects(self, evidence));
        suspects
    }

    fn describe_edit(&self, bytes: &[u8], field: Field, value: u64) -> String {
        let owner = field.owner.map_or(Owner::FreeList, Owner::Entry);
        let holder = match field.name == layout::NEXT_BLOCK.name {
            true => self.geometry.block_at(field.offset),
            false => Block::NULL,
        };
        match field.kind {
            _ if field.name == layout::NEXT_FREE.name => field.describe_change(bytes, value),
            FieldKind::Pointer if value == 0 => self.describe_ending(owner, holder).to_string(),
            FieldKind::Pointer => {
                format!("point {} at block {value}", self.describe_pointer(owner, holder))
            }
            FieldKind::Flags => {
                let is_directory = value as u8 >> 4 & layout::DIRECTORY != 0;
                let kind = if is_directory { "directory" } else { "file" };
                format!("mark {} as a {kind}", self.describe(owner))
            }
            _ => field.describe_change(bytes, value),
        }
    }

    fn holds_old_files(&self, bytes: &[u8]) -> bool {
        self.catalog.len() == 1 && deleted::holds_a_tree(self, bytes)
    }

    fn mend(&self, mender: &mut Mender<'_, '_>) {
        self.mend_next(mender);
    }

    /// The fallback has given every lost chain an entry, unless there was no room for one.
    fn loose_files(&self, evidence: Evidence<'_>, wanted: Wanted) -> Vec<LooseFile> {
        deleted::loose_files(self, evidence, wanted)
    }
}
