//! The field map.

use super::layout::{self, Block, FIXED_SECTORS};
use super::read::{End, Owner, Volume};
use crate::fs::{Area, EntryId, Field, Map, Region, Role};

impl Volume {
    pub fn field_map(&self, image_len: usize) -> Map {
        let geometry = self.geometry;
        let mut map = Map::default();
        let superblock =
            [layout::MAGIC, layout::NEXT_FREE, layout::FREE_LIST, layout::ACTIVE_COUNT];
        map.fields.extend(superblock.map(|field| geometry.superblock(field)));
        let header_end = image_len.min(FIXED_SECTORS * geometry.sector_len);
        map.regions.push(Region {
            range: 0..geometry.sector_len,
            role: Role::Reserved,
            owner: None,
        });
        map.regions.push(Region {
            range: geometry.sector_len..header_end,
            role: Role::Header,
            owner: None,
        });

        for id in self.catalog.ids() {
            let area = if id == EntryId::ROOT { Area::Header } else { Area::Table };
            let entry = [
                layout::NAME,
                layout::MODE,
                layout::SIZE,
                layout::FIRST_BLOCK,
                layout::ENTRY_RESERVED,
            ];
            map.fields.extend(
                entry.map(|field| Field { area, ..field.at(self.record(id).offset).of(id) }),
            );
        }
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
            let role = if self.is_reserved(block) { Role::Reserved } else { Role::Leaked };
            map.regions.push(Region { range: geometry.sector(block), role, owner: None });
        }
        map
    }

    fn map_chain(&self, owner: Owner, map: &mut Map) {
        let role = match owner {
            Owner::Entry(id) if self.is_directory(id) => Role::Table,
            Owner::Entry(_) => Role::Data,
            Owner::FreeList => Role::Free,
        };
        let region = |block: Block| Region {
            range: self.geometry.sector(block),
            role,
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
