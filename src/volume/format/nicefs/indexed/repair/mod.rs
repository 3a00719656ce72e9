//! The repair of the `indexed` revision.

mod bounds;
mod candidates;
mod deleted;
mod fallback;
mod free_candidates;
mod list_candidates;
mod rebuild_header;
mod relist;
mod survey;

pub(in crate::volume::format::nicefs) use self::deleted::carve;
pub(in crate::volume::format::nicefs) use self::rebuild_header::{cost_without_header, rebuild};
use self::survey::IndexSurvey;
use super::layout::FIRST_STORAGE;
use super::read::{Indexes, Volume};
use super::store::IndexedStore;
use crate::base::dialect::Dialect;
use crate::volume::format::nicefs::layout::{self, Block, MAX_SIZE, Slot, Superblock};
use crate::volume::format::nicefs::leak::Leak;
use crate::volume::format::nicefs::repair::Mendable;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::{
    Clues, EditError, EntryId, Field, FieldKind, LooseFile, Mender, Repairable, Scan, ScanOptions,
    Suspect, Wanted,
};

impl Repairable for Volume {
    fn settled(&self) -> Dialect {
        self.dialect()
    }

    fn suspects(&self, clues: Clues<'_>) -> Vec<Suspect> {
        if !self.problems.has_errors() || !self.restoration.is_empty() {
            return Vec::new();
        }
        let mut suspects = self.header_suspects(clues, self.other_bounds(clues.bytes));
        if let Some(survey) = IndexSurvey::new(self, clues) {
            // What the image's end has cut off is for the fallback.
            let owners = survey
                .suspects()
                .into_iter()
                .filter(|&it| !self.reaches_past_the_end(clues.bytes, it))
                .take_while(|_| !clues.effort.is_exhausted());
            suspects.extend(owners.map(|owner| match owner {
                Owner::Entry(id) => candidates::suspect(&survey, id),
                Owner::FreeList => free_candidates::suspect(&survey),
            }));
        }
        suspects
    }

    fn describe_edit(&self, bytes: &[u8], field: Field, value: u64) -> String {
        let owner = field.owner.map_or(Owner::FreeList, Owner::Entry);
        match field.kind {
            _ if field.name == layout::NEXT_FREE.name => field.describe_change(bytes, value),
            FieldKind::Pointer if value == 0 => {
                format!("set {} to 0", self.describe_pointer(owner, field))
            }
            FieldKind::Pointer => {
                format!("point {} at block {value}", self.describe_pointer(owner, field))
            }
            FieldKind::Reserved => {
                format!("write index block {} anew", self.geometry.block_at(field.offset))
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

    fn loose_files(&self, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
        deleted::loose_files(self, clues, wanted)
    }
}

impl Mendable for Indexes {
    const FIRST_POINTER: Field = FIRST_STORAGE;

    fn under(volume: &Volume, bytes: &[u8], superblock: Superblock) -> Option<Volume> {
        Volume::read(bytes, volume.geometry, superblock, &ScanOptions::silent(&Dialect::new())).ok()
    }

    fn checked(volume: Volume, bytes: &[u8]) -> Volume {
        volume.check(bytes, false)
    }

    fn leaks(volume: &Volume, bytes: &[u8]) -> Vec<Leak> {
        volume.leaks(bytes)
    }

    fn blocks_of(
        volume: &Volume,
        bytes: &[u8],
        slot: &Slot,
    ) -> Option<impl Iterator<Item = Block>> {
        let (shapes, needed) = (volume.shapes(bytes), volume.geometry.needed_by(slot));
        (!shapes.is_absurd(slot))
            .then(|| shapes.list(slot.first()).take(needed).map(|it| it.target))
    }

    fn is_telling(volume: &Volume, bytes: &[u8], slot: &Slot) -> bool {
        volume.shapes(bytes).is_telling(slot)
    }

    /// Its slots up to the last named one.
    fn size_of(volume: &Volume, bytes: &[u8], directory: &Leak) -> u32 {
        let starts = (0..).step_by(volume.geometry.slots_per_block());
        let blocks = starts.zip(&directory.data).filter(|&(_, &block)| volume.is_unowned(block));
        let slots =
            blocks.flat_map(|(start, &block)| (start + 1..).zip(volume.shapes(bytes).slots(block)));
        slots.filter(|(_, slot)| slot.is_named()).last().map_or(0, |(count, _)| MAX_SIZE.min(count))
    }

    fn can_extend(volume: &Volume, directory: EntryId) -> bool {
        volume.is_sound(directory)
    }

    fn attach(
        store: &mut IndexedStore<'_, '_>,
        offset: usize,
        leak: &Leak,
    ) -> Result<(), EditError> {
        store.end_chain(&leak.linked);
        if leak.linked.is_empty() { store.attach(offset, &[], &leak.data) } else { Ok(()) }
    }
}
