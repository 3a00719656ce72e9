//! The repair of EMBFS.

mod candidates;
mod fallback;
mod header_candidates;
mod lost_found;
pub(super) mod rebuild_header;

pub(super) use lost_found::carve;

use std::ops::Range;

use super::choose;
use super::free_inode::FreeInode;
use super::read::Partition;
use crate::base::dialect::Dialect;
use crate::volume::fs::{
    Choice, Clues, EntryId, Field, LooseFile, Mender, Repairable, Rival, ScanOptions, Suspect,
    Wanted,
};

/// Every sector size is a multiple of this.
const SHORTEST_SECTOR: usize = 128;

impl Repairable for Partition {
    fn settled(&self) -> Dialect {
        let mut structs = self.geometry.layout.dialect();
        // A step of the repair may take the evidence for it away.
        if self.free_inode != FreeInode::Name {
            structs = self.free_inode.noted(structs);
        }
        if self.possible_checksums().len() == 1 { self.checksum.noted(structs) } else { structs }
    }

    fn rivals(&self, bytes: &[u8], options: &ScanOptions) -> Vec<Rival> {
        choose::rivals(self, bytes, &options.pins)
    }

    fn suspects(&self, clues: Clues<'_>) -> Vec<Suspect> {
        if !self.restoration.is_empty() {
            return Vec::new();
        }
        let mut suspects = Vec::from_iter(header_candidates::suspect(self, clues.bytes));
        // Until the superblock says where the table is, any other change may hide it.
        if self.is_where_stated() {
            suspects.extend(candidates::suspects(self, clues));
        }
        suspects
    }

    fn describe_edit(&self, bytes: &[u8], field: Field, value: u64) -> String {
        match field.owner {
            Some(_) => format!("change {} from {} to {value}", field.name, field.get(bytes)),
            None => field.describe_change(bytes, value),
        }
    }

    fn has_leftovers(&self, bytes: &[u8]) -> bool {
        lost_found::misses_sectors(self, bytes)
    }

    fn checksum_of(&self, entry: EntryId) -> Option<(Range<usize>, bool)> {
        let file =
            self.file(entry).filter(|file| self.is_confirmed(file) || !file.is_verified())?;
        let inode = file.inode.offset..file.inode.offset + self.geometry.layout.inode_len;
        Some((inode, file.is_verified()))
    }

    fn holds_old_files(&self, bytes: &[u8]) -> bool {
        lost_found::misses_sectors(self, bytes)
            || self.files.iter().any(|file| candidates::lacks_its_size(self, bytes, file))
            || self.files.is_empty() && !lost_found::deleted_inodes(self, bytes).is_empty()
    }

    fn fall_back(&self, mender: &mut Mender<'_, '_>) {
        self.take_next_step(mender);
    }

    fn loose_files(&self, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
        lost_found::loose_files(self, clues, wanted)
    }
}
