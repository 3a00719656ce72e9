//! The repair of a volume of chains.

mod bounds;
mod candidates;
mod chain_candidates;
mod deleted;
mod fallback;
mod header_candidates;
mod lost_found;
mod rebuild_header;
mod runs;
mod survey;

pub(in crate::volume::format::nicefs) use self::deleted::carve;
pub(in crate::volume::format::nicefs) use self::rebuild_header::rebuild;

use super::read::Volume;
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::volume::format::nicefs::layout::{self, Block, Revision, Slot};
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::{
    Choice, EntryId, Evidence, Field, FieldKind, LooseFile, Mender, Repairable, Rival, Scan,
    ScanOptions, Suspect, Wanted,
};

impl Repairable for Volume {
    fn settled(&self) -> Dialect {
        // While no entry can be read, `counted` may only be the default.
        let revision_shows = self.catalog.len() > 1
            || self.superblock.root.size() > 0
            || self.scheme.revision == Revision::Slotted;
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
            FieldKind::Flags => self.describe_new_mode(owner, value),
            _ => field.describe_change(bytes, value),
        }
    }

    fn holds_old_files(&self, bytes: &[u8]) -> bool {
        self.catalog.len() == 1 && deleted::holds_a_tree(self, bytes)
    }

    fn fall_back(&self, mender: &mut Mender<'_, '_>) {
        self.take_next_step(mender);
    }

    /// The fallback has given every lost chain an entry, unless there was no room for one.
    fn loose_files(&self, evidence: Evidence<'_>, wanted: Wanted) -> Vec<LooseFile> {
        deleted::loose_files(self, evidence, wanted)
    }
}

impl Volume {
    /// A slotted volume reads as an empty counted one, whose root has only stale slots. Those that
    /// point to free blocks were deleted; the others may be entries.
    fn slotted_rival(&self, bytes: &[u8], pins: &Dialect) -> Option<Rival> {
        if self.superblock.root.size() > 0 || !Revision::Slotted.is_allowed(pins) {
            return None;
        }
        let slots = self.stale_slots(EntryId::ROOT).iter().map(|&(_, at)| Slot::read(bytes, at));
        let is_deleted =
            |slot: &Slot| self.owner(slot.first()) == Some(Owner::FreeList) && self.count_agrees();
        let path = |slot: Slot| TreePath::root().join(slot.name(&mut Default::default()));
        let entries =
            slots.filter(|slot| !is_deleted(slot) && !self.is_absurd(slot)).map(path).collect();
        Some(Rival { dialect: Revision::Slotted.noted(Dialect::new()), entries })
    }
}
