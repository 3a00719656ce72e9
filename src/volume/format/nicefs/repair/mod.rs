//! What the repairs of all revisions share. Each has the rest in its own `repair` folder.

mod fallback;
mod gatherer;
mod header_candidates;
mod lost_found;
mod survey;

pub(super) use self::gatherer::Gatherer;
pub(super) use self::survey::BlockSurvey;
use super::layout::{self, Block, DIRECTORY, Slot, Superblock};
use super::leak::Leak;
use super::store::{Linkage, Store};
use super::volume::{Owner, Volume};
use crate::volume::fs::{EditError, EntryId, Field};

/// What a repair has to ask each scheme.
pub(super) trait Mendable: Linkage {
    /// What it calls the pointer in an entry.
    const FIRST_POINTER: Field;

    /// `volume` as it would be under another superblock, not yet checked.
    fn under(volume: &Volume<Self>, bytes: &[u8], superblock: Superblock) -> Option<Volume<Self>>;

    fn checked(volume: Volume<Self>, bytes: &[u8]) -> Volume<Self>;

    /// One for each problem about a leak, in the same order.
    fn leaks(volume: &Volume<Self>, bytes: &[u8]) -> Vec<Leak>;

    /// The data blocks that `slot` leads to, unless it would have an error as an entry. A cycle
    /// makes them endless.
    fn blocks_of(
        volume: &Volume<Self>,
        bytes: &[u8],
        slot: &Slot,
    ) -> Option<impl Iterator<Item = Block>>;

    /// Whether `slot` is too much like an entry to be chance.
    fn is_telling(volume: &Volume<Self>, bytes: &[u8], slot: &Slot) -> bool;

    /// The size to store for a lost directory.
    fn size_of(volume: &Volume<Self>, bytes: &[u8], directory: &Leak) -> u32;

    /// Whether entries can be added to `directory`.
    fn can_extend(volume: &Volume<Self>, directory: EntryId) -> bool;

    /// Makes the new entry at `offset` the proper owner of the blocks of `leak`.
    fn attach(store: &mut Store<'_, '_, Self>, offset: usize, leak: &Leak)
    -> Result<(), EditError>;
}

impl<S: Mendable> Volume<S> {
    /// The volume with every sector of the image in it, as if all had been handed out.
    pub fn widened(&self, bytes: &[u8]) -> Option<Self> {
        S::under(self, bytes, Superblock { next_free: self.image_end, ..self.superblock })
    }

    /// The edit that turns the file `id` into a directory, or back.
    pub fn other_kind(&self, bytes: &[u8], id: EntryId) -> (Field, u64) {
        let mode = layout::MODE.at(self.record(id).offset).of(id);
        (mode, mode.get(bytes) ^ u64::from(DIRECTORY << 4))
    }

    /// Storing `value` in the byte that has the mode of `owner`, as a phrase for the report.
    pub fn describe_new_mode(&self, owner: Owner, value: u64) -> String {
        let kind = if value as u8 >> 4 & DIRECTORY != 0 { "directory" } else { "file" };
        format!("mark {} as a {kind}", self.describe(owner))
    }
}
