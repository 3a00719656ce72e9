//! Gathers files outside the tree, for a salvage to take out.

use std::ops::Range;

use super::super::layout::{Block, Scheme, Slot};
use super::super::volume::{Owner, Volume};
use super::Mendable;
use crate::volume::contents::join;
use crate::volume::fs::bytes::first_bytes;
use crate::volume::fs::{Clues, LooseFile, Wanted, names};

pub(in super::super) struct Gatherer<'a, S> {
    pub volume: &'a Volume<S>,
    pub clues: Clues<'a>,
    pub files: Vec<LooseFile>,
    /// By block. Each goes to one file, which keeps the result in proportion to the image.
    pub is_taken: Vec<bool>,
}

impl<'a, S: Mendable> Gatherer<'a, S> {
    pub fn new(volume: &'a Volume<S>, clues: Clues<'a>) -> Self {
        Self { volume, clues, files: Vec::new(), is_taken: vec![false; volume.limit.index()] }
    }

    /// Takes `blocks`, up to the first that is in use or taken.
    pub fn take(&mut self, blocks: impl IntoIterator<Item = Block>) -> Vec<Block> {
        let (volume, is_taken) = (self.volume, &mut self.is_taken);
        let take = |&block: &Block| {
            volume.is_legal(block)
                && volume.owner(block).and_then(Owner::entry).is_none()
                && !std::mem::replace(&mut is_taken[block.index()], true)
        };
        blocks.into_iter().take_while(take).collect()
    }

    /// The directory in `blocks` with all that lies below it, named after the block `number`.
    pub fn tree(&mut self, number: Block, blocks: impl IntoIterator<Item = Block>) {
        let (volume, bytes) = (self.volume, self.clues.bytes);
        let mut pending = vec![(None, format!("#{number}").into_bytes(), self.take(blocks), 0)];
        while let Some((parent, name, blocks, size)) = pending.pop() {
            let directory = Some(self.files.len());
            self.files.push(LooseFile { parent, name, extents: None });
            let places = blocks.iter().flat_map(|&block| volume.geometry.slots(block));
            let is_counted =
                |slot: &Slot| slot.is_named() || volume.geometry.scheme == Scheme::Indexed;
            let slots = places.map(|offset| Slot::read(bytes, offset)).filter(is_counted);
            for slot in slots.take(if size > 0 { size } else { usize::MAX }).filter(Slot::is_named)
            {
                let Some(blocks) = S::blocks_of(volume, bytes, &slot) else { continue };
                let (name, size) = (slot.name(&mut Default::default()).to_vec(), slot.size());
                if slot.is_directory() {
                    pending.push((directory, name, self.take(blocks), size as usize));
                    continue;
                }
                let blocks = self.take(blocks.take(volume.geometry.blocks_for_size(size)));
                if size == 0 || !blocks.is_empty() {
                    let file = LooseFile::new(name, volume.extents_of(&blocks, size));
                    self.files.push(LooseFile { parent: directory, ..file });
                }
            }
        }
    }

    /// The file in `blocks`, whose deleted entry is `slot`.
    pub fn deleted(&mut self, slot: &Slot, blocks: Vec<Block>) {
        let name = match slot.name(&mut Default::default()) {
            name if names::flaw(name).is_none() => name.to_vec(),
            _ => format!("#{}", slot.first()).into_bytes(),
        };
        let blocks = self.take(blocks);
        self.files.push(LooseFile::new(name, self.volume.extents_of(&blocks, slot.size())));
    }

    /// The file in `blocks`, which are taken already, named after the block `number`.
    pub fn nameless(&mut self, number: Block, blocks: &[Block]) {
        if !blocks.is_empty() {
            self.files.extend(join::loose_files(self.clues, number, self.volume.payloads(blocks)));
        }
    }
}

impl<S: Mendable> Volume<S> {
    /// Runs `lost` on the leaks and, if deleted files are wanted, on the whole image, and then `freed`.
    pub fn gather(
        &self,
        clues: Clues<'_>,
        wanted: Wanted,
        lost: impl Fn(&mut Gatherer<'_, S>),
        freed: fn(&mut Gatherer<'_, S>),
    ) -> Vec<LooseFile> {
        let wide = (wanted == Wanted::Deleted).then(|| self.widened(clues.bytes)).flatten();
        let mut gatherer = Gatherer::new(wide.as_ref().unwrap_or(self), clues);
        if wide.is_some() || self.limit == self.superblock.next_free {
            lost(&mut gatherer);
        }
        if wide.is_some() {
            freed(&mut gatherer);
        }
        gatherer.files
    }

    pub fn payloads(&self, blocks: &[Block]) -> Vec<Range<usize>> {
        blocks.iter().map(|&block| self.geometry.payload(block)).collect()
    }

    /// Where a file of `size` in `blocks` lies.
    pub fn extents_of(&self, blocks: &[Block], size: u32) -> Vec<Range<usize>> {
        first_bytes(blocks.iter().map(|&block| self.geometry.payload(block)), size as usize)
    }

    /// The blocks of each file among loose `blocks`, by what their contents say.
    pub fn joined(&self, clues: Clues<'_>, blocks: &[Block]) -> Vec<Vec<Block>> {
        let block = |payload: &Range<usize>| self.geometry.block_at(payload.start);
        let files = join::into_files(clues, &self.payloads(blocks));
        files.iter().map(|file| file.iter().map(block).collect()).collect()
    }
}
