//! Who points to each block, and which chains are lost.

use foldhash::HashMap;

use super::super::read::{Chains, Volume};
use super::tails::ChainTails;
use crate::volume::format::nicefs::layout::{BLOCK_RESERVED, Block};
use crate::volume::format::nicefs::repair::BlockSurvey;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{SMALL_VOLUME, UNOWNED};
use crate::volume::fs::{Bits, Clues, EntryId};

pub(super) type ChainSurvey<'a> = BlockSurvey<'a, Chains, LostChains>;

/// The pointers that lead to one block.
#[derive(Clone, Copy, Default)]
pub(super) struct Inbound {
    pub count: u8,
    /// Whether one lies in a block that has no owner.
    pub is_from_orphan: bool,
}

#[derive(Default)]
pub(super) struct LostChains {
    pub tails: ChainTails,
    /// The first block that was never handed out.
    pub end: Block,
    /// By block.
    inbound: Vec<Inbound>,
    /// The unowned blocks that nothing points to, in order.
    pub heads: Vec<Block>,
    /// Those whose chains end properly, by length, and the others.
    pub heads_by_len: HashMap<usize, Vec<Block>>,
    pub broken_heads: Vec<Block>,
    /// Whether the writer clears block headers.
    pub headers_are_tidy: bool,
    /// The cost of a chain having no owner. A wiped directory explains any number.
    pub unowned: Bits,
}

impl<'a> ChainSurvey<'a> {
    pub(super) fn new(volume: &'a Volume, clues: Clues<'a>) -> Option<Self> {
        let mut survey = Self::begin(volume, clues)?;
        let untidy =
            volume.scheme.untidy_blocks.iter().filter_map(|&block| volume.owner(block)?.entry());
        let is_bounded = volume.limit == volume.superblock.next_free;
        survey.lost = LostChains {
            tails: ChainTails::of(volume),
            end: if is_bounded { volume.limit } else { volume.written_top(clues.bytes) },
            inbound: vec![Inbound::default(); volume.limit.index()],
            headers_are_tidy: untidy.count() * 2 <= volume.used,
            ..LostChains::default()
        };
        survey.count_pointers();
        survey.find_heads();
        volume.catalog.ids().for_each(|id| survey.learn_placement(volume.blocks(Owner::Entry(id))));
        let is_explained =
            clues.has_losses || volume.catalog.ids().any(|id| survey.has_lost_entries(id));
        survey.lost.unowned = UNOWNED.when(!is_explained);
        Some(survey)
    }

    fn count_pointers(&mut self) {
        let (volume, bytes) = (self.volume, self.clues.bytes);
        let mut pointers: Vec<(Block, bool)> =
            volume.owners().map(|owner| (volume.chain(owner).first, false)).collect();
        for block in volume.legal_blocks() {
            let is_orphan = volume.is_unowned(block);
            if is_orphan && self.points_anywhere(block) {
                continue;
            }
            pointers.push((volume.next(block), is_orphan));
            if is_orphan && self.holds_entries(block) {
                pointers.extend(volume.named_slots(bytes, block).map(|slot| (slot.first(), true)));
            }
        }
        for (target, is_from_orphan) in pointers.into_iter().filter(|it| volume.is_legal(it.0)) {
            let inbound = &mut self.lost.inbound[target.index()];
            inbound.count = inbound.count.saturating_add(1);
            inbound.is_from_orphan |= is_from_orphan;
        }
    }

    fn find_heads(&mut self) {
        let volume = self.volume;
        self.lost.heads = self.lost.end.below().filter(|&block| self.is_head(block)).collect();
        for head in self.lost.heads.clone() {
            let last = self.lost_chain(head).enumerate().last();
            match last.filter(|&(_, last)| volume.next(last).is_null()) {
                Some((index, last)) => {
                    self.lost.heads_by_len.entry(index + 1).or_default().push(head);
                    self.lost.broken_heads.extend(self.is_wiped(last).then_some(head));
                }
                None => self.lost.broken_heads.push(head),
            }
        }
    }

    /// Whether an unowned block is wiped, or holds old data or boot code, so that its pointer is none.
    fn points_anywhere(&self, block: Block) -> bool {
        self.is_wiped(block) || self.volume.is_reserved(block) && !self.volume.is_tidy(block)
    }

    /// The unowned blocks that only `head` leads to.
    pub(super) fn lost_chain(&self, head: Block) -> impl Iterator<Item = Block> {
        std::iter::successors(Some(head), |&block| {
            let next = self.volume.next(block);
            let is_own = self.volume.is_unowned(next) && self.inbound(next).count == 1;
            (is_own && !self.points_anywhere(block)).then_some(next)
        })
    }

    pub(super) fn inbound(&self, block: Block) -> Inbound {
        self.lost.inbound.get(block.index()).copied().unwrap_or_default()
    }

    pub(super) fn is_head(&self, block: Block) -> bool {
        self.volume.is_unowned(block) && self.inbound(block).count == 0
    }

    /// Whether the block's header says nothing: it is unknown, or the sector is blank or noise.
    pub(super) fn is_wiped(&self, block: Block) -> bool {
        let (volume, place) = (self.volume, self.volume.geometry.sector(block));
        let sector = &self.clues.bytes[place];
        let is_noise = || {
            let set = BLOCK_RESERVED.slice(sector).iter().filter(|&&byte| byte != 0).count();
            // A free block need not be tidy, and noise seldom passes for a pointer in a small volume.
            let has_pointer =
                volume.next(block) < volume.limit && volume.limit.index() < SMALL_VOLUME;
            let is_free = volume.owner(block) == Some(Owner::FreeList);
            self.lost.headers_are_tidy && set * 2 > BLOCK_RESERVED.width && !has_pointer && !is_free
        };
        is_blank(sector)
            || !volume.is_tidy(block) && is_noise()
            || self.clues.unknown.touches(volume.geometry.next_pointer(block).range())
    }

    /// Whether `id` is a directory that lacks entries, and whose chain stops at a wiped block.
    pub(super) fn has_lost_entries(&self, id: EntryId) -> bool {
        let (volume, record) = (self.volume, self.volume.record(id));
        let last = match record.chain.end {
            End::NotEntries(block) => block,
            _ => record.chain.last,
        };
        let (listed, heads) = (volume.catalog.children(id).len(), self.lost.heads.len());
        // Without a size, one lost chain is as well explained by a stray pointer.
        let lacks_entries = match record.size {
            0 => listed == 0 && heads > 1,
            size => listed < size as usize && heads > 0,
        };
        let stops_at_its_own_wiped_block =
            || !last.is_null() && self.is_wiped(last) && self.inbound(last).count == 1;
        volume.is_directory(id) && lacks_entries && stops_at_its_own_wiped_block()
    }
}
