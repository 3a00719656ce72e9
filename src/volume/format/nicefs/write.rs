//! Builds a new volume: each entry's blocks in one piece, in the order of the catalog.

use std::io::{self, Write};
use std::ops::Range;

use super::indexed::index_block;
use super::layout::{
    self, BLOCK_HEADER_LEN, Block, DIRECTORY, FIXED_SECTORS, Geometry, MAX_SECTORS, MAX_SIZE,
    PERMISSIONS, Revision, Scheme, Slot, Superblock,
};
use crate::base::tree::Kind;
use crate::volume::fs::{
    Blueprint, BuildOptions, Catalog, Choice, Contents, EntryId, Refusal, names, over_limit,
    too_small,
};

pub(super) struct NewVolume<'a> {
    source: &'a Catalog,
    geometry: Geometry,
    /// Whether every directory has size 0.
    is_slotted: bool,
    /// By entry, and then the first block that none uses.
    starts: Vec<usize>,
    image_len: u64,
}

/// Why an entry cannot have this name, mode or size.
pub(super) fn objections(name: &[u8], mode: u32, size: u64) -> [Option<String>; 3] {
    [
        names::objection(name, layout::NAME.width),
        over_limit("the mode", mode.into(), PERMISSIONS.into()),
        over_limit("the size in bytes", size, MAX_SIZE.into()),
    ]
}

impl<'a> NewVolume<'a> {
    pub fn new(source: &'a Catalog, options: &BuildOptions) -> Result<Self, Vec<Refusal>> {
        let sector_len = options
            .dialect
            .number(layout::SECTOR_SIZE.key)
            .map_or(layout::SECTOR_SIZES[0], |len| len as usize);
        let scheme = Scheme::pinned(&options.dialect).unwrap_or(Scheme::Chained);
        let geometry = Geometry { sector_len, scheme };
        let mut refusals = Refusal::of_entries(source, |id| {
            let link = (source[id].kind == Kind::Link).then(|| "NiceFS has no links".to_owned());
            objections(source.name(id), source[id].mode, source[id].size).into_iter().chain([link])
        });
        if options.label.is_some() {
            refusals.push(Refusal::general("NiceFS has no label"));
        }
        let mut starts = vec![FIXED_SECTORS + 1 - geometry.unnumbered()];
        for id in source.ids() {
            let entries = source.children(id).len();
            if let Some(reason) =
                over_limit("the number of entries", entries as u64, MAX_SIZE.into())
            {
                refusals.push(Refusal { path: Some(source.path(id)), reason });
            }
            let size = source[id].size.min(MAX_SIZE.into()) as u32;
            let data =
                geometry.blocks_for_size(size) + entries.div_ceil(geometry.slots_per_block());
            starts.push(starts[id.index()] + geometry.indexes_for(data) + data);
        }
        let sectors = (starts[source.len()] - 1 + geometry.unnumbered()) as u64;
        let needed = sectors * sector_len as u64;
        refusals.extend(
            over_limit(
                "the number of sectors needed",
                sectors,
                (MAX_SECTORS + geometry.unnumbered()) as u64,
            )
            .map(Refusal::general),
        );
        refusals.extend(too_small(options.size, needed));
        if !refusals.is_empty() {
            return Err(refusals);
        }
        Ok(Self {
            source,
            geometry,
            is_slotted: Revision::chosen(&options.dialect) == Revision::Slotted,
            starts,
            image_len: options.size.unwrap_or(needed),
        })
    }

    fn blocks(&self, id: EntryId) -> Range<usize> {
        self.starts[id.index()]..self.starts[id.index() + 1]
    }

    fn slot(&self, id: EntryId) -> Slot {
        let entry = &self.source[id];
        let first = self.blocks(id).next().map_or(Block::NULL, |first| Block(first as u16));
        let (mode, size) = match entry.kind {
            Kind::Directory if self.is_slotted => (entry.mode as u8 | DIRECTORY, 0),
            Kind::Directory => {
                (entry.mode as u8 | DIRECTORY, self.source.children(id).len() as u32)
            }
            _ => (entry.mode as u8, entry.size as u32),
        };
        Slot::new(self.source.name(id), mode, size, first)
    }

    /// Adds `data` to `out` as a chain of `blocks`.
    fn chain(&self, blocks: Range<usize>, data: &[u8], out: &mut Vec<u8>) {
        for (block, payload) in blocks.clone().zip(data.chunks(self.geometry.payload_len())) {
            let mut header = [0; BLOCK_HEADER_LEN];
            layout::NEXT_BLOCK
                .set(&mut header, if block + 1 < blocks.end { block as u64 + 1 } else { 0 });
            out.extend_from_slice(&header);
            out.extend_from_slice(payload);
        }
    }

    /// Adds `data` to `out` in `blocks`, each index block before the blocks that it lists.
    fn indexed(&self, blocks: Range<usize>, data: &[u8], out: &mut Vec<u8>) {
        let per_index = self.geometry.numbers_per_index();
        let indexes = blocks.clone().step_by(per_index + 1);
        for (index, listed) in indexes.zip(data.chunks(per_index * self.geometry.sector_len)) {
            let end = blocks.end.min(index + 1 + per_index);
            let next = if end < blocks.end { Block(end as u16) } else { Block::NULL };
            out.extend(index_block(
                self.geometry,
                next,
                (index + 1..end).map(|it| Block(it as u16)),
            ));
            out.extend_from_slice(listed);
        }
    }
}

impl Blueprint for NewVolume<'_> {
    fn image_len(&self) -> u64 {
        self.image_len
    }

    fn kept(&self) -> Range<usize> {
        0..self.geometry.sector_len
    }

    fn write(&self, contents: &mut dyn Contents, out: &mut dyn Write) -> io::Result<()> {
        let next_free = self.starts[self.source.len()];
        let root = self.slot(EntryId::ROOT).with_mode(DIRECTORY | PERMISSIONS);
        let superblock = Superblock {
            next_free: Block(next_free as u16),
            free_list: Block::NULL,
            active: next_free - 1,
            root,
        };
        let mut fixed = vec![0; FIXED_SECTORS * self.geometry.sector_len];
        fixed[self.geometry.sector_len..][..layout::SUPERBLOCK_LEN]
            .copy_from_slice(&superblock.encode());
        out.write_all(&fixed)?;

        // No file has more than a megabyte, so each is buffered whole.
        let (mut data, mut sectors) = (Vec::new(), Vec::new());
        for id in self.source.ids() {
            data.clear();
            data.extend(self.source.children(id).flat_map(|child| self.slot(child).0));
            if self.source[id].size > 0 {
                contents.copy(id, &mut data)?;
            }
            let blocks = self.blocks(id);
            sectors.clear();
            match self.geometry.scheme {
                Scheme::Chained => self.chain(blocks.clone(), &data, &mut sectors),
                Scheme::Indexed => self.indexed(blocks.clone(), &data, &mut sectors),
            }
            sectors.resize(blocks.len() * self.geometry.sector_len, 0);
            out.write_all(&sectors)?;
        }
        Ok(())
    }
}
