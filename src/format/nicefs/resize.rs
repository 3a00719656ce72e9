//! Guesses that an entry is wrong, and not its chain: its size, its kind or its name.

use super::layout::{self, DIRECTORY, MAX_SIZE, Revision, Slot};
use super::read::{End, Owner, Volume};

use crate::fs::bytes::{ending_doubt, written_len};
use crate::fs::names::Namer;
use crate::fs::{Candidate, EntryId, doubt};

impl Volume {
    pub fn entry_candidates(&self, bytes: &[u8], id: EntryId) -> Vec<Candidate> {
        let sizes = match self.record(id).chain.end {
            End::Null if self.is_directory(id) => self.directory_sizes(bytes, id),
            End::Null => self.file_sizes(bytes, id),
            _ => Vec::new(),
        };
        self.wrong_kind(bytes, id).into_iter().chain(sizes).collect()
    }

    pub fn other_kind(&self, bytes: &[u8], id: EntryId) -> Candidate {
        let offset = self.record(id).offset;
        let slot = Slot::read(bytes, offset);
        let action = format_args!(
            "mark {} as a {}",
            self.catalog.path(id),
            if slot.is_directory() { "file" } else { "directory" }
        );
        let changed = slot.with_mode(slot.mode() ^ DIRECTORY);
        Candidate::new(bytes, vec![changed.write(offset)], action).touching([id])
    }

    fn wrong_kind(&self, bytes: &[u8], id: EntryId) -> Option<Candidate> {
        let record = self.record(id);
        let holds_entries = self.looks_like_directory(bytes, record.chain.first);
        let fits_as_file = || {
            self.orphans()
                .run(record.chain.first)
                .is_some_and(|run| self.fits(record.size, run.len.into()))
        };
        let wrong = if self.is_directory(id) {
            id != EntryId::ROOT && !holds_entries && fits_as_file()
        } else {
            holds_entries
        };
        // A wiped directory would pass for a small file too.
        let wiped = self.is_directory(id) && self.catalog.children(id).len() == 0;
        let candidate = wrong.then(|| self.other_kind(bytes, id))?;
        let could_be_empty = wiped && record.chain.end == End::Null;
        Some(candidate.only_if_complete_when(wiped).doubted(if could_be_empty {
            doubt::SLIGHT
        } else {
            0
        }))
    }

    /// Sizes that fit the chain: one bit away, or where the data in the last block ends.
    fn file_sizes(&self, bytes: &[u8], id: EntryId) -> Vec<Candidate> {
        let (chain, field) = (self.record(id).chain, self.size_field(id));
        let blocks = usize::from(chain.len);
        let last = if blocks == 0 { &[][..] } else { &bytes[self.geometry.payload(chain.last)] };
        let ends_visibly = (1..last.len()).contains(&written_len(last));
        let visible_end =
            ends_visibly.then(|| ((blocks - 1) * last.len() + written_len(last)) as u64);
        let mut sizes: Vec<u64> = field
            .one_bit_away(bytes)
            .chain(visible_end)
            .filter(|&size| size <= MAX_SIZE.into() && self.fits(size as u32, blocks))
            .collect();
        sizes.sort_unstable();
        let candidate = |size: u64| {
            let candidate = Candidate::set(bytes, field, size);
            // A file may well end in zeros, so where its data ends is the weaker sign.
            let doubt = if candidate.bits > 1 {
                doubt::SLIGHT
            } else {
                2 * ending_doubt(last, self.geometry.tail_len(size as u32))
            };
            candidate.doubted(doubt)
        };
        sizes.into_iter().map(candidate).collect()
    }

    fn directory_sizes(&self, bytes: &[u8], id: EntryId) -> Vec<Candidate> {
        let field = self.size_field(id);
        let listed = self.catalog.children(id).len() as u64;
        let named = listed + self.stale_slots(id).len() as u64;
        let sizes: Vec<u64> = match self.revision {
            Revision::Slotted => vec![0],
            Revision::Counted => field
                .one_bit_away(bytes)
                .filter(|size| (listed..=named).contains(size))
                .chain((named > listed).then_some(named))
                .collect(),
        };
        let holds_entries =
            listed == 0 || self.looks_like_directory(bytes, self.record(id).chain.first);
        let doubt = if holds_entries { 0 } else { doubt::STRONG };
        let mut candidates: Vec<Candidate> = sizes
            .into_iter()
            .map(|size| Candidate::set(bytes, field, size).doubted(doubt))
            .collect();
        if self.revision == Revision::Counted && u64::from(self.record(id).size) == listed + 1 {
            candidates.extend(self.nameless_entry(bytes, id));
        }
        candidates
    }

    /// The guess that the one missing entry has only lost its name.
    fn nameless_entry(&self, bytes: &[u8], id: EntryId) -> Option<Candidate> {
        let mut slots = self
            .blocks(Owner::Entry(id))
            .flat_map(|block| self.geometry.slots(block))
            .map(|offset| (offset, Slot::read(bytes, offset)));
        let (offset, slot) =
            slots.find(|(_, slot)| !slot.is_named() && self.is_unowned(slot.first()))?;
        let name = Namer::of(&self.catalog, id)
            .fresh(format!("#{}", slot.first()).as_bytes(), layout::NAME.width);
        let action =
            format_args!("call the entry that lost its name {}", self.catalog.path(id).join(&name));
        Some(Candidate::new(bytes, vec![slot.named(&name).write(offset)], action).touching([id]))
    }
}
