//! What the blocks without an owner look like: chains, directories and whole subtrees.

use std::fmt;

use foldhash::{HashMap, HashSet};

use super::layout::{Block, Slot, Superblock};
use super::read::{Record, Volume};
use crate::text::Count;
use crate::volume::bytes::is_blank;
use crate::volume::{EntryId, ScanOptions, names};

/// Where a chain leads if it is followed through any owner's blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub len: u16,
    pub last: Block,
}

/// Evidence about the unowned blocks, worked out once for a repair.
pub(super) struct Orphans {
    /// By block. `None` where the chain loops or leaves the volume.
    runs: Vec<Option<Run>>,
    /// The unowned blocks that no leaked block points to.
    heads: Vec<Block>,
    /// The first block above all that have an owner.
    pub top: Block,
    /// Whether blocks mostly follow each other, as on a volume that was written in one go.
    pub in_order: bool,
    heads_by_len: HashMap<u16, Vec<Block>>,
}

impl Orphans {
    pub fn run(&self, first: Block) -> Option<Run> {
        *self.runs.get(first.index())?
    }

    pub fn is_head(&self, block: Block) -> bool {
        self.heads.binary_search(&block).is_ok()
    }

    /// The heads, unless there are so many that the damage is no stray pointer.
    pub fn few_heads(&self) -> &[Block] {
        if self.heads.len() <= 1024 { &self.heads } else { &[] }
    }

    pub fn heads_of_len(&self, len: usize) -> &[Block] {
        u16::try_from(len)
            .ok()
            .and_then(|len| self.heads_by_len.get(&len))
            .map_or(&[], Vec::as_slice)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Holds {
    /// Blank blocks that are not linked to each other.
    Nothing,
    /// A chain of blank blocks.
    Zeros,
    Data,
    /// This many, not counting those in directories below.
    Entries(usize),
}

/// Leaked blocks that belong together: a chain, with all that it leads to if it is a directory.
#[derive(Clone, Debug)]
pub(super) struct Leak {
    pub first: Block,
    /// The first chain alone.
    pub chain: Vec<Block>,
    pub blocks: usize,
    pub holds: Holds,
}

impl fmt::Display for Leak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.blocks {
            1 => write!(f, "block {} is neither in use nor free", self.first)?,
            blocks => write!(
                f,
                "{blocks} blocks, starting at block {}, are neither in use nor free",
                self.first
            )?,
        }
        match self.holds {
            Holds::Nothing | Holds::Zeros => f.write_str("\ncontents: blank"),
            Holds::Data => f.write_str("\ncontents: data"),
            Holds::Entries(count) => {
                write!(f, "\ncontents: a directory of {}", Count(count as u64, "entry"))
            }
        }
    }
}

impl Volume {
    pub fn orphans(&self) -> &Orphans {
        self.orphans.get_or_init(|| {
            let runs = self.runs();
            let heads = self.heads(|block| self.is_unowned(block));
            let mut heads_by_len: HashMap<u16, Vec<Block>> = HashMap::default();
            for &head in &heads {
                if let Some(run) = runs[head.index()] {
                    heads_by_len.entry(run.len).or_default().push(head);
                }
            }
            let top = self
                .limit
                .below()
                .rfind(|&block| !self.is_unowned(block))
                .map_or(Block::FIRST, Block::after);
            let links = self
                .limit
                .below()
                .filter(|&block| !self.is_unowned(block) && !self.next(block).is_null());
            let in_order = links
                .map(|block| if self.next(block) == block.after() { 1 } else { -3 })
                .sum::<isize>()
                > 0;
            Orphans { runs, heads, top, in_order, heads_by_len }
        })
    }

    fn runs(&self) -> Vec<Option<Run>> {
        let mut runs: Vec<Option<Run>> = vec![None; self.limit.index()];
        let mut seen = vec![false; self.limit.index()];
        let mut path = Vec::new();
        for start in self.limit.below() {
            path.extend(
                self.follow(start)
                    .take_while(|block| !std::mem::replace(&mut seen[block.index()], true)),
            );
            while let Some(block) = path.pop() {
                let next = self.next(block);
                runs[block.index()] = match next.is_null() {
                    true => Some(Run { len: 1, last: block }),
                    false => runs
                        .get(next.index())
                        .copied()
                        .flatten()
                        .map(|run| Run { len: run.len + 1, ..run }),
                };
            }
        }
        runs
    }

    fn heads(&self, wanted: impl Fn(Block) -> bool) -> Vec<Block> {
        let mut blocks: Vec<Block> = self.limit.below().filter(|&block| wanted(block)).collect();
        // Old data on a drive points anywhere, and must not hide the start of a real chain.
        let leads_on = |&&block: &&Block| {
            !self.is_reserved(block) && (self.is_tidy(block) || !self.is_tidy(self.next(block)))
        };
        let followers: HashSet<Block> =
            blocks.iter().filter(leads_on).map(|&block| self.next(block)).collect();
        blocks.retain(|block| !followers.contains(block));
        blocks
    }

    /// Every leaked block in just one group, directories first. Blank blocks on their own make one
    /// group, in which `chain` is not linked.
    pub fn leaks(&self, bytes: &[u8]) -> Vec<Leak> {
        let mut heads = self.heads(|block| self.is_leaked(block));
        // A head that an untidy block points to waits, in case that block starts a real chain.
        let targets: HashSet<Block> = self
            .untidy_blocks
            .iter()
            .filter(|&&block| self.is_leaked(block))
            .map(|&block| self.next(block))
            .collect();
        heads.sort_by_key(|head| targets.contains(head));
        let mut grouper = Grouper { volume: self, bytes, taken: vec![false; self.limit.index()] };
        let directories: Vec<Block> =
            heads.iter().copied().filter(|&head| self.looks_like_directory(bytes, head)).collect();
        let children = grouper.children_of(&directories);
        // Directories that only point to each other are left for the second round.
        let tops = directories.iter().filter(|head| !children.contains(head)).chain(&directories);
        let mut leaks: Vec<Leak> = tops.filter_map(|&head| grouper.subtree(head)).collect();

        // A ring has no head, so every block gets a turn after the heads.
        let starts =
            heads.into_iter().chain(self.limit.below().filter(|&block| self.is_leaked(block)));
        let mut blanks = Vec::new();
        for first in starts {
            let chain = grouper.take_chain(first);
            let blank = chain.iter().all(|&block| is_blank(&bytes[self.geometry.payload(block)]));
            match chain.len() {
                0 => {}
                1 if blank => blanks.push(first),
                blocks => leaks.push(Leak {
                    first,
                    chain,
                    blocks,
                    holds: if blank { Holds::Zeros } else { Holds::Data },
                }),
            }
        }
        if let Some(&first) = blanks.first() {
            leaks.push(Leak { first, blocks: blanks.len(), chain: blanks, holds: Holds::Nothing });
        }
        leaks
    }

    pub fn named_slots<'a>(
        &self,
        bytes: &'a [u8],
        block: Block,
    ) -> impl Iterator<Item = Slot> + use<'a> {
        self.geometry.slots(block).map(|offset| Slot::read(bytes, offset)).filter(Slot::is_named)
    }

    /// Whether the chain from `head` holds entries, judged by its first few.
    pub fn looks_like_directory(&self, bytes: &[u8], head: Block) -> bool {
        const BLOCKS: usize = 16;
        const SLOTS: usize = 16;
        let (mut named, mut sound, mut telling) = (0, 0, false);
        let blocks = self
            .follow(head)
            .take(BLOCKS)
            .take_while(|&block| block == head || self.is_unowned(block));
        for slot in blocks.flat_map(|block| self.named_slots(bytes, block)).take(SLOTS) {
            named += 1;
            if self.is_sound(&slot) {
                sound += 1;
                // A short text followed by zeros reads as an empty file with mode 0.
                telling |= slot.mode() != 0 || !slot.first().is_null();
            }
        }
        telling && sound * 4 >= named * 3
    }

    fn is_sound(&self, slot: &Slot) -> bool {
        const FAR_ENOUGH: usize = 64;
        let (first, size) = (slot.first(), slot.size());
        let agrees = || {
            let blocks = self.follow(first).take(FAR_ENOUGH).count();
            match slot.is_directory() {
                true => {
                    blocks < FAR_ENOUGH && size as usize <= blocks * self.geometry.slots_per_block()
                }
                false => blocks < FAR_ENOUGH && self.fits(size, blocks),
            }
        };
        let placed = match first.is_null() {
            true => size == 0,
            false => {
                self.is_valid(first)
                    && (slot.reserved_is_zero() || self.is_unowned(first) && agrees())
            }
        };
        placed && names::flaw(slot.name(&mut Default::default())).is_none()
    }

    pub fn is_tidy(&self, block: Block) -> bool {
        self.untidy_blocks.binary_search(&block).is_err()
    }

    /// Whether a driver seems to have linked `block` to another.
    pub fn looks_chained(&self, block: Block) -> bool {
        self.is_tidy(block) && self.is_valid(self.next(block))
    }

    /// Whether a driver seems to have stored something in `block`: a tidy header, and data.
    pub fn looks_written(&self, bytes: &[u8], block: Block) -> bool {
        self.is_tidy(block) && !is_blank(&bytes[self.geometry.payload(block)])
    }

    /// The named slots in the chain from `first`, if it ends.
    pub fn entries_from(&self, bytes: &[u8], first: Block) -> usize {
        let len = self.orphans().run(first).map_or(1, |run| run.len.into());
        self.follow(first).take(len).map(|block| self.named_slots(bytes, block).count()).sum()
    }

    /// The top and the used blocks that the volume would have if nextFreeBlock set no limit.
    pub fn unbounded(&self, bytes: &[u8]) -> Option<&(Block, usize)> {
        let read = || {
            let superblock = Superblock { next_free: self.image_end, ..self.superblock };
            let volume = Self::read(
                bytes,
                self.geometry,
                self.revision,
                superblock,
                &ScanOptions::default(),
            )
            .ok()?;
            Some((volume.orphans().top, volume.used))
        };
        self.unbounded.get_or_init(read).as_ref()
    }

    /// A few files whose contents look like a directory of as many entries as their size.
    pub fn misfiled_directories(&self, bytes: &[u8]) -> &[EntryId] {
        let is_misfiled = |&id: &EntryId| {
            let Record { size, chain, .. } = *self.record(id);
            let small = chain.len == 1 && size as usize <= self.geometry.slots_per_block();
            small && !self.is_directory(id) && self.looks_like_directory(bytes, chain.first)
        };
        self.misfiled.get_or_init(|| self.catalog.ids().filter(is_misfiled).take(16).collect())
    }
}

struct Grouper<'a> {
    volume: &'a Volume,
    bytes: &'a [u8],
    taken: Vec<bool>,
}

impl Grouper<'_> {
    fn take_chain(&mut self, first: Block) -> Vec<Block> {
        let (volume, taken) = (self.volume, &mut self.taken);
        volume
            .follow(first)
            .take_while(|&block| {
                volume.is_leaked(block) && !std::mem::replace(&mut taken[block.index()], true)
            })
            .collect()
    }

    fn slots(&self, chain: &[Block]) -> Vec<Slot> {
        chain.iter().flat_map(|&block| self.volume.named_slots(self.bytes, block)).collect()
    }

    /// The blocks that the entries of `directories` point to.
    fn children_of(&mut self, directories: &[Block]) -> HashSet<Block> {
        let blocks: Vec<Block> =
            directories.iter().flat_map(|&head| self.take_chain(head)).collect();
        blocks.iter().for_each(|block| self.taken[block.index()] = false);
        self.slots(&blocks).iter().map(Slot::first).collect()
    }

    fn subtree(&mut self, first: Block) -> Option<Leak> {
        let chain = self.take_chain(first);
        let mut pending = self.slots(&chain);
        let (entries, mut blocks) = (pending.len(), chain.len());
        while let Some(slot) = pending.pop() {
            let below = self.take_chain(slot.first());
            blocks += below.len();
            if slot.is_directory() {
                pending.extend(self.slots(&below));
            }
        }
        (blocks > 0).then_some(Leak { first, chain, blocks, holds: Holds::Entries(entries) })
    }
}
