//! Pointers that do not lead where they should, so that a drawing can show them.

use std::collections::HashMap;

use super::Inspection;
use crate::base::order::Order;
use crate::base::tree::Kind;
use crate::volume::fs::{Area, EntryId, Field, FieldKind, RegionKind};

/// How the blocks of an entry, or those of the free list, go on past the last that was followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// Back to the block at this place in the chain.
    Loop(usize),
    /// To this address, which was not followed.
    Broken(u64),
    /// The directory's contents are those of this directory above it.
    Ancestor(EntryId),
}

impl Inspection<'_> {
    /// The odd endings, by owner. `None` stands for the free list.
    pub(super) fn endings(&self) -> Vec<(Option<EntryId>, Ending)> {
        let mut starts: HashMap<Option<EntryId>, Vec<usize>> = HashMap::new();
        for region in
            self.map.regions.iter().filter(|it| it.owner.is_some() || it.kind == RegionKind::Free)
        {
            starts.entry(region.owner).or_default().push(region.range.start);
        }
        let pointers = || self.map.fields.iter().filter(|field| field.kind == FieldKind::Pointer);
        let last_links: HashMap<Option<EntryId>, &Field> = pointers()
            .filter(|field| matches!(field.area, Area::Chain | Area::FreeList))
            .map(|field| (field.owner, field))
            .collect();

        let mut endings: Vec<(Option<EntryId>, Ending)> = last_links
            .into_iter()
            .filter_map(|(owner, link)| Some((owner, self.after_link(link, starts.get(&owner)?)?)))
            .collect();
        if self.report.errors_found > 0 {
            let entries = pointers().filter(|field| field.area == Area::Table);
            endings.extend(entries.filter_map(|it| Some((it.owner, self.ancestor(it, &starts)?))));
        }
        endings.order_by_key(|&(owner, _)| owner);
        endings
    }

    fn after_link(&self, link: &Field, starts: &[usize]) -> Option<Ending> {
        let address = Some(link.get(self.bytes)).filter(|&address| address != 0)?;
        let target = self.usage.offset_of(address);
        let source = starts
            .iter()
            .position(|&start| start == link.offset - link.offset % self.usage.unit_bytes)?;
        match starts.iter().position(|&start| Some(start) == target) {
            Some(index) if index <= source => Some(Ending::Loop(index)),
            // It joins another chain, and the shared block is drawn as this one's last.
            Some(_) => None,
            None => Some(Ending::Broken(address)),
        }
    }

    fn ancestor(
        &self,
        pointer: &Field,
        starts: &HashMap<Option<EntryId>, Vec<usize>>,
    ) -> Option<Ending> {
        let catalog = self.scan.catalog();
        let is_dead_end =
            |&id: &EntryId| catalog[id].kind == Kind::Directory && catalog.children(id).len() == 0;
        let directory = pointer.owner.filter(is_dead_end)?;
        let target = self.usage.offset_of(pointer.get(self.bytes))?;
        let mut above = catalog.lineage(directory).skip(1).chain([EntryId::ROOT]);
        above
            .find(|&id| starts.get(&Some(id)).is_some_and(|it| it.first() == Some(&target)))
            .map(Ending::Ancestor)
    }
}
