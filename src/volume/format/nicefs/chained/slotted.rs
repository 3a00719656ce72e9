//! Tells the two revisions of chains apart, which differ only in their directories' sizes.
//!
//! The volume is read as `counted` first, and as `slotted` only if that leaves doubt. If either has
//! no errors, the one with less wrong wins. Otherwise each directory votes: for `counted` if it has
//! a size, and for `slotted` if it has entries without one.

use super::read::Volume;
use crate::volume::format::nicefs::layout::{Geometry, Revision, Superblock};
use crate::volume::fs::{Choice, EntryId, ScanOptions, Unreadable};

/// Counting errors would favour `counted` for a slotted volume, since it sees none of the entries.
pub(in crate::volume::format::nicefs) fn read_either_revision(
    bytes: &[u8],
    geometry: Geometry,
    options: &ScanOptions,
) -> Result<Volume, Unreadable> {
    let superblock = Superblock::read(bytes, geometry);
    let walk = |revision| Volume::read(bytes, geometry, revision, superblock, options);
    let first = walk(Revision::chosen(&options.pins))?.check(bytes, options.boot);
    let (errors, warnings) = first.problems.badness();
    // In the slotted revision a size is an error.
    let has_size = superblock.root.size() > 0;
    let is_plain = errors == 0 && (warnings == 0 || has_size) || first.revision_votes() > 1;
    if is_plain || Revision::allowed(&options.pins).count() == 1 {
        return Ok(first);
    }
    let slotted = walk(Revision::Slotted)?;
    if has_size && slotted.revision_votes() > 0 {
        return Ok(first);
    }
    let slotted = slotted.check(bytes, options.boot);
    let votes = match errors > 0 && slotted.problems.has_errors() {
        true if slotted.catalog.len() == 1 && slotted.superblock.root.size() == 0 => {
            slotted.lost_revision_votes(bytes)
        }
        true => slotted.revision_votes(),
        false => 0,
    };
    let prefer_slotted = votes < 0 || votes == 0 && slotted.problems.badness() < (errors, warnings);
    Ok(if prefer_slotted { slotted } else { first })
}

impl Volume {
    /// The directories that have a size, less those that have named slots and none. A size that
    /// the slots do not bear out may be that of a stray entry.
    fn revision_votes(&self) -> isize {
        let vote = |id| {
            let named = self.catalog.children(id).len() + self.stale_slots(id).len();
            match self.record(id).size as usize {
                0 => -isize::from(named > 0),
                size => isize::from(size <= named || id == EntryId::ROOT),
            }
        };
        self.catalog.ids().filter(|&id| self.is_directory(id)).map(vote).sum()
    }

    /// The same among lost directories. Where they do not tell, a root of size 0 that had a block does.
    fn lost_revision_votes(&self, bytes: &[u8]) -> isize {
        let directories = self
            .legal_blocks()
            .filter(|&block| self.is_leaked(block) && self.looks_like_directory(bytes, block));
        let slots = directories.flat_map(|block| self.named_slots(bytes, block));
        let subdirectories = slots
            .filter(|slot| slot.is_directory() && self.looks_like_directory(bytes, slot.first()));
        let votes: isize = subdirectories.map(|slot| if slot.size() > 0 { 2 } else { -2 }).sum();
        votes
            - isize::from(
                !self.superblock.root.first().is_null() && self.superblock.active > self.active(),
            )
    }
}
