//! Entries and counters, which every revision checks and maps alike.

use super::layout::{self, ENTRY_LEN, FIXED_SECTORS, Slot};
use super::rules;
use super::volume::{Owner, Ownership, Volume};
use crate::base::text::Count;
use crate::base::tree::Kind;
use crate::volume::fs::names::NameRules;
use crate::volume::fs::{Area, EntryId, Field, Map, Problems, Region, RegionKind, Rule};

const NAME_RULES: NameRules =
    NameRules { bad: &rules::BAD_NAME, duplicate: &rules::DUPLICATE_NAME };

/// Tells file data from entries, so that it is never followed or mended as entries. `is_absurd`
/// must hold only for slots that are errors anyway.
pub(super) fn cannot_be_entries(
    slots: impl Iterator<Item = Slot>,
    is_absurd: impl Fn(&Slot) -> bool,
) -> bool {
    let (mut all, mut absurd) = (0, 0);
    for slot in slots {
        all += 1;
        absurd += usize::from(!slot.reserved_is_zero() && is_absurd(&slot));
    }
    absurd >= 2 && absurd * 2 > all
}

impl<S: Ownership> Volume<S> {
    fn offset(&self, id: EntryId) -> usize {
        self.record(id).offset
    }

    /// The rule that `owner` breaks by leading to a block of `other`.
    pub fn rule_for_sharing(&self, owner: Owner, other: Owner) -> &'static Rule {
        match (owner, other) {
            (Owner::Entry(inner), Owner::Entry(outer))
                if inner != outer
                    && self.catalog[inner].kind == Kind::Directory
                    && self.catalog.is_inside(inner, outer) =>
            {
                &rules::DIRECTORY_CYCLE
            }
            _ => &rules::CROSS_LINK,
        }
    }

    /// The root's directory bit.
    pub fn check_root(&self, problems: &mut Problems) {
        if !self.superblock.root.is_directory() {
            let place = layout::MODE.at(self.geometry.root_slot()).range();
            let message = "the root entry is not marked as a directory";
            problems.add(&rules::ROOT_NOT_DIRECTORY, place, Some(EntryId::ROOT), message);
        }
    }

    pub fn check_names(&self, directory: EntryId, problems: &mut Problems) {
        let place = |child: EntryId| layout::NAME.at(self.offset(child)).range();
        NAME_RULES.check(&self.catalog, directory, place, problems);
    }

    pub fn check_stale(&self, bytes: &[u8], problems: &mut Problems) {
        let leads_to_a_leak = |offset| self.is_leaked(Slot::read(bytes, offset).first());
        for slots in self.stale.chunk_by(|a, b| a.0 == b.0) {
            let (id, first) = slots[0];
            let size = self.records[id.index()].size;
            let more = Count(slots.len() as u64, "named slot");
            if slots.iter().any(|&(_, offset)| leads_to_a_leak(offset)) {
                let message = format_args!(
                    "the size is {size}, but that leaves out {more} whose blocks have no other owner"
                );
                let place = layout::SIZE.at(self.offset(id)).range();
                problems.add(&rules::DIRECTORY_SIZE, place, Some(id), message);
            } else {
                let message = format_args!("{more} past the directory's size of {size}");
                problems.add(&rules::STALE_SLOT, first..first + ENTRY_LEN, Some(id), message);
            }
        }
    }

    /// One warning for the root, and one for the untidy entries of each directory.
    pub fn check_reserved(&self, problems: &mut Problems) {
        let root = (!self.superblock.root.reserved_is_zero()).then_some([EntryId::ROOT]);
        let siblings =
            self.untidy_entries.chunk_by(|&a, &b| self.catalog[a].parent == self.catalog[b].parent);
        for entries in root.iter().map(|root| &root[..]).chain(siblings) {
            let place = layout::ENTRY_RESERVED.at(self.offset(entries[0])).range();
            let count = Count(entries.len() as u64, "entry");
            let message = format_args!("reserved bytes are not zero in {count}");
            problems.add(&rules::RESERVED_BYTES, place, Some(entries[0]), message);
        }
    }

    /// Reserved and leaked blocks, and the count of active ones. `check_leaks` adds the leaks.
    pub fn check_accounts(&self, problems: &mut Problems, check_leaks: impl FnOnce(&mut Problems)) {
        if self.reserved > 0 {
            let (start, count) =
                (self.geometry.sector(S::FIRST).start, Count(self.reserved as u64, "block"));
            let place = start..start + self.reserved * self.geometry.sector_len;
            let message = format_args!("{count} set aside from block {} on", S::FIRST);
            problems.add(&rules::RESERVED_RUN, place, None, message);
        }
        // Where nextFreeBlock is wrong, nobody knows which blocks should have an owner.
        if self.limit != self.superblock.next_free {
            return;
        }
        if self.leaked_count() > 0 {
            check_leaks(problems);
        }
        let (stored, active) = (self.superblock.active, self.active());
        if stored != active && stored != active + self.leaked_count() {
            let place = self.geometry.superblock(layout::ACTIVE_COUNT).range();
            let message =
                format_args!("activeBlockCount is {stored}, but {active} blocks are active");
            problems.add(&rules::ACTIVE_COUNT, place, None, message);
        }
    }

    pub fn check_sector_size(&self, problems: &mut Problems) {
        let len = self.geometry.sector_len;
        if len != layout::SECTOR_SIZES[0] {
            let place = self.geometry.superblock(layout::MAGIC).range();
            let message = format_args!("sectors have {len} bytes (sector-size={len})");
            problems.add(&rules::DIALECT, place, None, message);
        }
    }

    pub fn check_bootable(&self, problems: &mut Problems) {
        let init = self.catalog.child(EntryId::ROOT, b"init.lua");
        let message = match init {
            None => "there is no /init.lua to boot from",
            Some(id) if self.catalog[id].kind == Kind::Directory => "/init.lua is a directory",
            Some(_) => return,
        };
        let offset = self.offset(init.unwrap_or(EntryId::ROOT));
        problems.add(&rules::NOT_BOOTABLE, offset..offset + ENTRY_LEN, init, message);
    }

    /// The map of the first two sectors and of every entry, whose pointer is the field `first`.
    /// It has room for the blocks too.
    pub fn map_entries(&self, first: Field, image_len: usize) -> Map {
        let mut map = Map::with_capacity(
            5 * (self.catalog.len() + 1) + 2 * self.limit.index(),
            FIXED_SECTORS + self.limit.index(),
        );
        let len = self.geometry.sector_len;
        let superblock =
            [layout::MAGIC, layout::NEXT_FREE, layout::FREE_LIST, layout::ACTIVE_COUNT];
        map.fields.extend(superblock.map(|field| self.geometry.superblock(field)));
        let header = len..image_len.min(FIXED_SECTORS * len);
        map.regions.push(Region { range: 0..len, kind: RegionKind::Reserved, owner: None });
        map.regions.push(Region { range: header, kind: RegionKind::Header, owner: None });
        for id in self.catalog.ids() {
            let area = if id == EntryId::ROOT { Area::Header } else { Area::Table };
            let entry = [layout::NAME, layout::MODE, layout::SIZE, first, layout::ENTRY_RESERVED];
            map.fields
                .extend(entry.map(|field| Field { area, ..field.at(self.offset(id)).of(id) }));
        }
        map
    }
}
