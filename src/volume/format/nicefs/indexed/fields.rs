//! The field map.

use super::layout::{FIRST_STORAGE, NUMBER};
use super::read::Volume;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::{Area, EntryId, Field, Map, Region, RegionKind};

impl Volume {
    pub(super) fn field_map(&self, bytes: &[u8]) -> Map {
        let mut map = self.map_entries(FIRST_STORAGE, bytes.len());
        map.fields
            .extend(Some(self.geometry.superblock_padding(bytes.len())).filter(|it| it.width > 0));
        self.catalog.ids().for_each(|id| self.map_storage(bytes, id, &mut map));
        for block in self.linked(bytes, Owner::FreeList) {
            map.fields.push(Field { area: Area::FreeList, ..self.geometry.next_pointer(block) });
            map.regions.push(self.region(block, RegionKind::Free, None));
        }
        if let End::Shared(block) = self.free.end {
            map.regions.push(self.region(block, RegionKind::Free, None));
        }
        let handed_out = self.legal_blocks().take_while(|&block| block < self.superblock.next_free);
        for block in handed_out.filter(|&block| self.is_unowned(block)) {
            let kind =
                if self.is_leaked(block) { RegionKind::Leaked } else { RegionKind::Reserved };
            map.regions.push(self.region(block, kind, None));
        }
        map
    }

    fn region(&self, block: Block, kind: RegionKind, owner: Option<EntryId>) -> Region {
        Region { range: self.geometry.sector(block), kind, owner }
    }

    /// Each index block, and after it the blocks that it lists.
    fn map_storage(&self, bytes: &[u8], id: EntryId, map: &mut Map) {
        let (owner, mut needed) = (Owner::Entry(id), self.needed(id));
        let kind = if self.is_directory(id) { RegionKind::Table } else { RegionKind::Data };
        let may_have_spares = self.scheme.overlong.binary_search(&id).is_ok();
        for index in self.linked(bytes, owner) {
            map.regions.push(self.region(index, RegionKind::Index, Some(id)));
            let numbers = self.shapes(bytes).numbers(index).take(if may_have_spares {
                usize::MAX
            } else {
                needed
            });
            let is_live = |&(place, number): &(usize, _)| place < needed || self.owns(number);
            let mut live = 0;
            for (_, number) in numbers.enumerate().filter(is_live) {
                live = (number.offset - self.geometry.number_offset(index, 0)) / NUMBER.width + 1;
                map.fields.push(NUMBER.at(number.offset).of(id));
                if self.owner(number.target).is_some() {
                    map.regions.push(self.region(number.target, kind, Some(id)));
                }
            }
            needed = needed.saturating_sub(self.geometry.numbers_per_index());
            let unused = self.geometry.unused_numbers(index, live).of(id);
            map.fields.extend((unused.width > 0).then_some(unused));
            map.fields.push(self.link_after(owner, index));
        }
        if let End::Shared(block) = self.chain(owner).end {
            map.regions.push(self.region(block, RegionKind::Index, Some(id)));
        }
    }
}
