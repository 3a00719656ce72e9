//! The field map.

use super::layout;
use super::read::Rom;
use crate::volume::fs::{EntryId, Field, Map, Region, RegionKind};

impl Rom {
    pub fn field_map(&self, bytes: &[u8]) -> Map {
        let mut map = Map::with_capacity(7 * (self.catalog.len() + 1), self.catalog.len() + 1);
        let label = Field { width: self.label.len(), ..layout::LABEL };
        let header = [
            layout::MAGIC,
            layout::BYTE_ORDER,
            layout::VERSION,
            layout::FS_SIZE,
            layout::LABEL_LEN,
            label,
        ];
        map.fields.extend(header.map(|field| self.header_field(field)));
        map.regions.push(Region {
            range: 0..label.range().end,
            kind: RegionKind::Header,
            owner: None,
        });

        for id in self.catalog.ids() {
            map.fields.extend([self.size_field(id), self.address_field(id)]);
            if id != EntryId::ROOT {
                map.fields.extend(
                    [layout::TYPE, layout::ATTRIBUTES, layout::NAME_LEN]
                        .map(|field| self.entry_field(id, field)),
                );
                map.fields.push(self.name_field(bytes, id));
            }
            if self.record(id).table_len > 0 {
                map.fields.push(self.count_field(id));
            }
            let kind = if self.is_directory(id) { RegionKind::Table } else { RegionKind::Data };
            map.regions.push(Region {
                range: self.occupied(id).within(self.image_len),
                kind,
                owner: Some(id),
            });
        }
        map.fields.retain(|field| field.width > 0);
        map.regions.retain(|region| !region.range.is_empty());
        map
    }
}
