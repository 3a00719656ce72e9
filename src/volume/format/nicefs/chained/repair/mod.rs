//! The repair of a volume of chains.

mod bounds;
mod candidates;
mod chain_candidates;
mod deleted;
mod fallback;
mod rebuild_header;
mod survey;
mod tails;

pub(in crate::volume::format::nicefs) use self::deleted::carve;
pub(in crate::volume::format::nicefs) use self::rebuild_header::{cost_without_header, rebuild};

use super::read::{Chains, Volume};
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::volume::format::nicefs::layout::{self, Block, Revision, Slot, Superblock};
use crate::volume::format::nicefs::leak::{Holds, Leak};
use crate::volume::format::nicefs::repair::Mendable;
use crate::volume::format::nicefs::store::Store;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::{
    Choice, Clues, EditError, EntryId, Field, FieldKind, LooseFile, Mender, Repairable, Rival,
    Scan, ScanOptions, Suspect, Wanted, names,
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

    fn suspects(&self, clues: Clues<'_>) -> Vec<Suspect> {
        if !self.problems.has_errors() || !self.restoration.is_empty() {
            return Vec::new();
        }
        let mut suspects = self.header_suspects(clues, self.other_bounds(clues.bytes));
        suspects.extend(candidates::suspects(self, clues));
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
    fn loose_files(&self, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
        deleted::loose_files(self, clues, wanted)
    }
}

impl Mendable for Chains {
    const FIRST_POINTER: Field = layout::FIRST_BLOCK;

    /// A root that was lost brings its revision with it.
    fn under(volume: &Volume, bytes: &[u8], superblock: Superblock) -> Option<Volume> {
        let revision = match superblock.root.size() {
            _ if superblock.root == volume.superblock.root => volume.scheme.revision,
            0 => Revision::Slotted,
            _ => Revision::Counted,
        };
        let options = ScanOptions::silent(&Dialect::new());
        Volume::read(bytes, volume.geometry, revision, superblock, &options).ok()
    }

    fn checked(volume: Volume, bytes: &[u8]) -> Volume {
        volume.check(bytes, false)
    }

    fn leaks(volume: &Volume, bytes: &[u8]) -> Vec<Leak> {
        volume.leaks(bytes)
    }

    fn blocks_of(volume: &Volume, _: &[u8], slot: &Slot) -> Option<impl Iterator<Item = Block>> {
        (!volume.is_absurd(slot)).then(|| volume.unowned_chain(slot.first()))
    }

    fn is_telling(volume: &Volume, _: &[u8], slot: &Slot) -> bool {
        let is_bare = slot.mode() == 0 && slot.first().is_null();
        !is_bare
            && !volume.is_absurd(slot)
            && names::flaw(slot.name(&mut Default::default())).is_none()
    }

    fn size_of(volume: &Volume, _: &[u8], directory: &Leak) -> u32 {
        let Holds::Entries(count) = directory.holds else { return 0 };
        volume.scheme.revision.directory_size(count)
    }

    fn can_extend(volume: &Volume, directory: EntryId) -> bool {
        volume.record(directory).chain.end == End::Null
    }

    fn attach(store: &mut Store<'_, '_, Self>, _: usize, leak: &Leak) -> Result<(), EditError> {
        store.end_chain(&leak.linked);
        Ok(())
    }
}

impl Volume {
    fn unowned_chain(&self, first: Block) -> impl Iterator<Item = Block> {
        self.follow(first).take_while(|&block| self.is_unowned(block))
    }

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
