//! The `indexed` revision. An entry points to a chain of index blocks, which list its data blocks.

mod check;
mod fields;
mod layout;
mod leaks;
mod read;
mod repair;
mod shapes;
mod store;

use std::ops::Range;

pub(super) use self::layout::index_block;
pub(super) use self::read::{Indexes, Volume};
pub(super) use self::repair::{carve, cost_without_header, rebuild};
pub(super) use self::shapes::Shapes;
use super::layout::{INDEXED, REVISION, SECTOR_SIZE};
use super::volume::Record;
use crate::base::dialect::Dialect;
use crate::volume::fs::bytes::first_bytes;
use crate::volume::fs::{Catalog, Editor, EntryId, Map, Problems, Scan, Usage};

impl Scan for Volume {
    fn dialect(&self) -> Dialect {
        let dialect = Dialect::new().with(SECTOR_SIZE.key, self.geometry.sector_len);
        dialect.with(REVISION.key, INDEXED)
    }

    fn label(&self) -> &[u8] {
        b""
    }

    fn usage(&self) -> Usage {
        self.sector_usage()
    }

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn problems(&self) -> &Problems {
        &self.problems
    }

    fn extents(&self, bytes: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        let Record { chain, .. } = self.record(entry);
        let numbers = self.shapes(bytes).list(chain.first).map(|number| number.target);
        let blocks = numbers.take_while(|&block| self.is_legal(block));
        let size = self.catalog[entry].size as usize;
        first_bytes(blocks.map(|block| self.geometry.sector(block)), size)
    }

    fn map(&self, bytes: &[u8]) -> Map {
        self.field_map(bytes)
    }

    fn editor(&self) -> Editor<'_> {
        super::edit::editor(self)
    }
}
