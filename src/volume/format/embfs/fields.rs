//! The field map.

use super::layout::Lba;
use super::read::Partition;
use crate::volume::fs::{Map, Region, RegionKind};

const FIELDS_IN_INODE: usize = 16;

impl Partition {
    pub fn field_map(&self, image_len: usize) -> Map {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        let mut map = Map::with_capacity(
            (self.files.len() + 2) * FIELDS_IN_INODE,
            self.pointers().count() + 2,
        );
        map.fields.extend(self.superblock.numbers(layout).map(|(field, _)| field));
        map.fields.extend([layout.label, layout.reserved]);
        let bytes_of = |start: Lba, end: Lba| {
            geometry.sector(start).start.min(image_len)..geometry.sector(end).start.min(image_len)
        };
        map.regions.push(Region {
            range: bytes_of(Lba(0), Lba(geometry.superblock_sectors())),
            kind: RegionKind::Header,
            owner: None,
        });
        map.regions.push(Region {
            range: bytes_of(self.table().start, self.table().end),
            kind: RegionKind::Table,
            owner: None,
        });

        for offset in geometry.inodes().filter(|offset| offset + layout.inode_len <= image_len) {
            let Some(file) = self.files.iter().find(|file| file.inode.offset == offset) else {
                // The rest of a free inode means nothing.
                let marks = self.free_inode.fields(layout).into_iter();
                map.fields.extend([layout.name].into_iter().chain(marks).map(|it| it.at(offset)));
                continue;
            };
            let scalars =
                [layout.name, layout.size_virt, layout.size_phys, layout.checksum, layout.flags];
            for fields in [&scalars[..], &layout.pointers, &layout.acls] {
                map.fields.extend(fields.iter().map(|&field| Self::field(file, field)));
            }
        }
        let data = self.pointers().filter(|&(.., lba)| lba.0 < self.image_sectors);
        map.regions.extend(data.map(|(file, _, lba)| Region {
            range: geometry.sector(lba),
            kind: RegionKind::Data,
            owner: Some(file.id),
        }));
        map.regions.retain(|region| !region.range.is_empty());
        map
    }
}
