//! The field map.

use super::read::Volume;
use crate::volume::format::nicefs::layout::{self, Block};
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::{Area, Field, Map, Region, RegionKind};

impl Volume {
    pub fn field_map(&self, image_len: usize) -> Map {
        let geometry = self.geometry;
        let mut map = self.map_entries(layout::FIRST_BLOCK, image_len);
        for owner in self.owners() {
            self.map_chain(owner, &mut map);
        }
        for block in self
            .superblock
            .next_free
            .min(self.limit)
            .below()
            .filter(|&block| self.is_unowned(block))
        {
            let kind =
                if self.is_reserved(block) { RegionKind::Reserved } else { RegionKind::Leaked };
            map.regions.push(Region { range: geometry.sector(block), kind, owner: None });
        }
        map
    }

    fn map_chain(&self, owner: Owner, map: &mut Map) {
        let kind = match owner {
            Owner::Entry(id) if self.is_directory(id) => RegionKind::Table,
            Owner::Entry(_) => RegionKind::Data,
            Owner::FreeList => RegionKind::Free,
        };
        let region = |block: Block| Region {
            range: self.geometry.sector(block),
            kind,
            owner: owner.entry(),
        };
        for block in self.blocks(owner) {
            let next = self.geometry.next_pointer(block);
            match owner {
                Owner::Entry(id) => {
                    map.fields.extend([next.of(id), layout::BLOCK_RESERVED.at(next.offset).of(id)])
                }
                Owner::FreeList => map.fields.push(Field { area: Area::FreeList, ..next }),
            }
            map.regions.push(region(block));
        }
        if let End::Shared(block) = self.chain(owner).end {
            map.regions.push(region(block));
        }
    }
}
