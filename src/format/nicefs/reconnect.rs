//! Guesses where a pointer led before the damage: to unowned blocks that complete its chain.

use super::layout::{Block, FIXED_SECTORS, Revision};
use super::read::{End, Owner, Volume};
use crate::fs::bytes::{continuation_doubt, ending_doubt};
use crate::fs::{Candidate, EntryId, doubt};

/// The most targets to try for one pointer that are more than a bit away.
const DISTANT_TARGETS: usize = 8;

/// The pointers of a longer chain are looked up in a table.
const LONG_CHAIN: u16 = 4096;

/// A pointer in a chain.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub owner: Owner,
    /// The block that holds it; null for the chain's first pointer.
    pub after: Block,
    /// The number of blocks before it.
    pub position: usize,
    /// The number of entries before it, in a directory.
    entries: usize,
}

/// How much speaks for a pointer being the damaged one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Suspicion {
    /// Its chain is wrong somewhere. Only a single flipped bit is considered.
    Slight,
    Strong,
}

impl Volume {
    /// Every pointer of a chain, the one at which the walk stopped included.
    pub fn links<'a>(&'a self, bytes: &'a [u8], owner: Owner) -> impl Iterator<Item = Link> {
        let is_directory = owner.entry().is_some_and(|id| self.is_directory(id));
        let first = Link { owner, after: Block::NULL, position: 0, entries: 0 };
        let rest = self.blocks(owner).scan(first, move |link, after| {
            let named = if is_directory { self.named_slots(bytes, after).count() } else { 0 };
            *link =
                Link { owner, after, position: link.position + 1, entries: link.entries + named };
            Some(*link)
        });
        std::iter::once(first).chain(rest)
    }

    /// The pointer through which `block`'s owner reaches it.
    pub fn link_to(&self, bytes: &[u8], block: Block) -> Option<Link> {
        let owner = self.owner(block)?;
        if self.chain(owner).len <= LONG_CHAIN {
            return self.links(bytes, owner).find(|link| self.target(link) == block);
        }
        let all = self.evidence.links.get_or_init(|| {
            let mut all = vec![None; self.limit.index()];
            for owner in self.owners().filter(|&owner| self.chain(owner).len > LONG_CHAIN) {
                self.links(bytes, owner)
                    .zip(self.blocks(owner))
                    .for_each(|(link, block)| all[block.index()] = Some(link));
            }
            all
        });
        all[block.index()]
    }

    pub fn target(&self, link: &Link) -> Block {
        if link.after.is_null() { self.chain(link.owner).first } else { self.next(link.after) }
    }

    /// Whether activeBlockCount says that no unowned block was in use.
    pub fn count_agrees(&self) -> bool {
        self.superblock.active == FIXED_SECTORS + self.used
    }

    pub fn reconnections(&self, bytes: &[u8], link: Link, suspicion: Suspicion) -> Vec<Candidate> {
        let near = self
            .pointer_after(link.owner, link.after)
            .one_bit_away(bytes)
            .map(|value| Block(value as u16));
        let mut candidates: Vec<Candidate> =
            near.filter_map(|target| self.reconnection(bytes, link, target, suspicion)).collect();
        if suspicion == Suspicion::Strong {
            let distant = self
                .distant_targets(link)
                .iter()
                .filter_map(|&target| self.reconnection(bytes, link, target, suspicion));
            candidates.extend(distant.take(DISTANT_TARGETS));
            candidates.extend(self.ending(bytes, link));
        }
        candidates
    }

    fn distant_targets(&self, link: Link) -> &[Block] {
        let orphans = self.orphans();
        match link.owner {
            Owner::Entry(id) if !self.is_directory(id) => {
                let needed = self.geometry.blocks_for_size(self.record(id).size);
                orphans.heads_of_len(needed.saturating_sub(link.position))
            }
            _ => orphans.few_heads(),
        }
    }

    /// The guess that `link` led to `target`, if that makes sense for its owner.
    pub fn reconnection(
        &self,
        bytes: &[u8],
        link: Link,
        target: Block,
        suspicion: Suspicion,
    ) -> Option<Candidate> {
        if !self.is_unowned(target) {
            return None;
        }
        let near = (self.target(&link).0 ^ target.0).is_power_of_two();
        // Such a chain may have a second fault, so it need not fit.
        let suspected = suspicion == Suspicion::Strong || target == link.after.after();
        let clear = near && suspected && self.orphans().is_head(target);
        let candidate = || {
            let action = format_args!(
                "point {} at block {target}",
                self.describe_pointer(link.owner, link.after)
            );
            let write = self.pointer_after(link.owner, link.after).write(bytes, target.into());
            Candidate::new(bytes, vec![write], action)
                .touching(link.owner.entry())
                .clear_if(near && !self.is_reserved(target))
        };
        let ends_alike =
            || self.orphans().run(target).is_some_and(|run| run.last == self.free.last);
        match link.owner {
            Owner::FreeList
                if self.count_agrees() && (near || self.free.end != End::Null || ends_alike()) =>
            {
                Some(candidate().exact())
            }
            Owner::FreeList => clear.then(candidate),
            Owner::Entry(id) if self.is_directory(id) => {
                match self.continues_directory(bytes, id, link, target, near) {
                    true => Some(candidate().doubted(self.link_doubt(bytes, link, target))),
                    false => near.then(|| candidate().only_if_complete()),
                }
            }
            Owner::Entry(id) => {
                let size = self.record(id).size;
                let fits = self
                    .orphans()
                    .run(target)
                    .is_some_and(|run| self.fits(size, link.position + usize::from(run.len)));
                let unfinished = link.position < self.geometry.blocks_for_size(size);
                (fits || clear && unfinished)
                    .then(|| candidate().doubted(self.link_doubt(bytes, link, target)))
            }
        }
    }

    fn continues_directory(
        &self,
        bytes: &[u8],
        id: EntryId,
        link: Link,
        target: Block,
        near: bool,
    ) -> bool {
        let record = self.record(id);
        // A directory whose block was wiped has lost its entries, not its way.
        let wiped = record.chain.len > 0
            && record.chain.end == End::Null
            && self.catalog.children(id).len() == 0;
        if wiped || !self.looks_like_directory(bytes, target) {
            return false;
        }
        let missing = (record.size as usize).saturating_sub(link.entries);
        let found = || {
            let blocks = self
                .follow(target)
                .take(self.orphans().run(target).map_or(0, |run| run.len.into()));
            blocks.flat_map(|block| self.named_slots(bytes, block)).take(missing + 1).count()
        };
        self.revision == Revision::Slotted || missing > 0 && (near || found() == missing)
    }

    /// The guess that the chain ended at `link`.
    fn ending(&self, bytes: &[u8], link: Link) -> Option<Candidate> {
        let write = self.pointer_after(link.owner, link.after).write(bytes, Block::NULL.into());
        let candidate =
            Candidate::new(bytes, vec![write], self.describe_ending(link.owner, link.after));
        match link.owner {
            // While blocks are unowned, the rest of the list may be among them.
            Owner::FreeList => Some(candidate.exact().only_if_complete()),
            Owner::Entry(id) => {
                let size = self.record(id).size;
                let complete = if self.is_directory(id) {
                    link.entries >= size as usize
                } else {
                    self.fits(size, link.position)
                };
                let certain = size > 0
                    && self.chain(link.owner).last == link.after
                    && self.unowned_count() == self.reserved;
                complete.then(|| if certain { candidate.exact() } else { candidate.touching([id]) })
            }
        }
    }

    /// Evidence against `link` leading to `target`, for telling apart chains of equal length.
    pub fn link_doubt(&self, bytes: &[u8], link: Link, target: Block) -> u32 {
        let Owner::Entry(id) = link.owner else { return doubt::SLIGHT };
        let before = match link.after.is_null() {
            true => self
                .catalog
                .id(id.index().saturating_sub(1))
                .map_or(Block::NULL, |earlier| self.record(earlier).chain.last),
            false => link.after,
        };
        let distant =
            if self.orphans().in_order && before.after() != target { doubt::SLIGHT } else { 0 };
        if self.is_directory(id) {
            let full = link.after.is_null()
                || self.named_slots(bytes, link.after).count() == self.geometry.slots_per_block();
            return distant + if full { 0 } else { doubt::SLIGHT };
        }
        let payload = |block: Block| &bytes[self.geometry.payload(block)];
        let Some(run) = self.orphans().run(target) else { return doubt::STRONG };
        let tail_len = self.geometry.tail_len(self.record(id).size);
        let start = if run.len == 1 { &payload(target)[..tail_len] } else { payload(target) };
        let seam =
            if link.after.is_null() { 1 } else { continuation_doubt(payload(link.after), start) };
        distant + 2 * ending_doubt(payload(run.last), tail_len) + 2 * seam
    }
}
