//! The `counted` and `slotted` revisions, in which each block of a file points to the next.

mod check;
mod fields;
mod headers;
mod leaks;
mod read;
mod repair;
mod shapes;
mod slotted;
mod store;
mod words;

use std::ops::Range;

pub(super) use self::read::{Chains, Volume};
pub(super) use self::repair::{carve, cost_without_header, rebuild};
pub(super) use self::slotted::read_either_revision;
use super::layout;
use super::volume::End;
use crate::base::dialect::Dialect;
use crate::volume::fs::bytes::first_bytes;
use crate::volume::fs::{Catalog, Choice, Editor, EntryId, Map, Problems, Scan, Usage};

impl Scan for Volume {
    fn dialect(&self) -> Dialect {
        self.scheme
            .revision
            .noted(Dialect::new().with(layout::SECTOR_SIZE.key, self.geometry.sector_len))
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

    fn extents(&self, _: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        let chain = self.record(entry).chain;
        let reach =
            if matches!(chain.end, End::Shared(_)) { self.limit.index() } else { chain.len.into() };
        first_bytes(
            self.follow(chain.first).take(reach).map(|block| self.geometry.payload(block)),
            self.catalog[entry].size as usize,
        )
    }

    fn map(&self, bytes: &[u8]) -> Map {
        self.field_map(bytes.len())
    }

    fn editor(&self) -> Editor<'_> {
        super::edit::editor(self)
    }
}
