//! For each problem, the guesses at what the damage was.

use super::layout::{
    self, Block, DIRECTORY, ENTRY_LEN, FIXED_SECTORS, PERMISSIONS, Revision, SIGNATURE, Slot,
};
use super::orphans::Above;
use super::read::{End, Owner, Volume};
use super::reconnect::{Link, Suspicion};
use super::{detect, rules};
use crate::fs::{Candidate, Choice, EntryId, LOST_AND_FOUND, Problem, doubt};
use crate::patch::Write;

/// Past this many blocks, a chain's fault is only looked for where it shows.
const SHORT_CHAIN: usize = 32;

impl Volume {
    pub fn explain(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate> {
        let is = |rule| problem.rule == rule;
        let owner = problem.entry.map_or(Owner::FreeList, Owner::Entry);
        let mut candidates = Vec::new();
        if is(&rules::BAD_MAGIC) {
            let magic = self.geometry.superblock(layout::MAGIC);
            let restored = Candidate::restore(bytes, magic, SIGNATURE, "write the signature again");
            let is_sure = restored.bits <= detect::DAMAGED_BITS
                && detect::other_version(bytes, self.geometry).is_none();
            candidates.push(if is_sure { restored.exact() } else { restored });
        } else if is(&rules::ROOT_NOT_DIRECTORY) {
            candidates.push(self.other_kind(bytes, EntryId::ROOT).exact());
        } else if is(&rules::NEXT_FREE_OUT_OF_RANGE)
            || is(&rules::TRUNCATED) && !self.owners().any(|owner| self.is_cut_off(owner))
        {
            candidates.extend(
                self.next_free_values(bytes, self.orphans().top).map(Candidate::only_if_complete),
            );
        } else if is(&rules::LEAKED_BLOCK) {
            let first = Block((problem.range.start / self.geometry.sector_len + 1) as u16);
            candidates.extend(self.lowered_next_free(bytes, first));
            candidates.extend(self.owners_for(bytes, first));
        } else if rules::OF_CHAINS.contains(&problem.rule) {
            candidates.extend(self.explain_chain(bytes, owner));
        }
        candidates
    }

    fn explain_chain(&self, bytes: &[u8], owner: Owner) -> Vec<Candidate> {
        let chain = self.chain(owner);
        let mut candidates = match chain.end {
            End::Shared(block) => self.explain_cross_link(bytes, owner, block),
            End::OutOfRange(block) => self.raised_next_free(bytes, owner, block),
            _ => Vec::new(),
        };
        for link in self.links(bytes, owner) {
            if let Some(suspicion) = self.suspicion(&link) {
                candidates.extend(self.reconnections(bytes, link, suspicion));
            }
        }
        candidates
            .extend(owner.entry().into_iter().flat_map(|id| self.entry_candidates(bytes, id)));
        candidates
    }

    /// How much speaks for `link` being the fault in a chain that has one.
    fn suspicion(&self, link: &Link) -> Option<Suspicion> {
        let chain = self.chain(link.owner);
        let file = link.owner.entry().filter(|&id| !self.is_directory(id));
        let needed = file.map(|id| self.geometry.blocks_for_size(self.record(id).size));
        // Old data and boot code do not have tidy block headers.
        let turns_untidy = !self.is_tidy(self.target(link)) && self.is_tidy(link.after);
        let is_short = usize::from(chain.len) <= SHORT_CHAIN;
        if link.after == chain.last
            || needed == Some(link.position)
            || is_short && (chain.end == End::Null || turns_untidy)
        {
            return Some(Suspicion::Strong);
        }
        needed.is_none_or(|needed| link.position <= needed + 1).then_some(Suspicion::Slight)
    }

    /// Either of the two pointers to `block` may be wrong. Each guess is also judged by how well
    /// the shared blocks suit the owner that would keep them.
    fn explain_cross_link(&self, bytes: &[u8], owner: Owner, block: Block) -> Vec<Candidate> {
        let (Some(second), Some(first)) =
            (self.links(bytes, owner).last(), self.link_to(bytes, block))
        else {
            return Vec::new();
        };
        let is_found = |owner: Owner| {
            owner
                .entry()
                .and_then(|id| self.catalog.lineage(id).last())
                .is_some_and(|top| self.catalog.name(top) == LOST_AND_FOUND)
        };
        let sides = [(second, first), (first, second)].into_iter().flat_map(|(wrong, right)| {
            let doubt = self.link_doubt(bytes, right, block)
                + if is_found(right.owner) { doubt::DECISIVE } else { 0 };
            self.reconnections(bytes, wrong, Suspicion::Strong)
                .into_iter()
                .map(move |candidate| candidate.doubted(doubt))
        });
        sides.collect()
    }

    /// Values of nextFreeBlock that are `least` or more: one bit away, or `least` itself.
    fn next_free_values(&self, bytes: &[u8], least: Block) -> impl Iterator<Item = Candidate> {
        let field = self.geometry.superblock(layout::NEXT_FREE);
        let possible = u64::from(least)..=self.image_end.into();
        let values = field
            .one_bit_away(bytes)
            .chain([least.into()])
            .filter(move |value| possible.contains(value));
        values
            .map(move |value| Candidate::set(bytes, field, value))
            .map(|candidate| if self.count_agrees() { candidate.exact() } else { candidate })
    }

    /// The guess that `block` is fine, and nextFreeBlock too low.
    fn raised_next_free(&self, bytes: &[u8], owner: Owner, block: Block) -> Vec<Candidate> {
        if !(self.limit..self.image_end).contains(&block) {
            return Vec::new();
        }
        let Some(&(top, used)) = self.unbounded(bytes) else { return Vec::new() };
        let confirmed = self.superblock.active == FIXED_SECTORS + used;
        let credible = confirmed || self.leads_beyond(bytes, owner);
        self.next_free_values(bytes, top)
            .filter(|_| credible)
            .map(|candidate| candidate.clear_if(true))
            .collect()
    }

    /// The guess that the leak at `first` only lies above the real nextFreeBlock.
    fn lowered_next_free(&self, bytes: &[u8], first: Block) -> Vec<Candidate> {
        let top = self.orphans().top;
        if first < top || top == Block::FIRST {
            return Vec::new();
        }
        let is_credible = |candidate: &Candidate| match self.above_top(bytes) {
            Above::Blank => true,
            Above::OldData => candidate.bits == 1 && self.count_agrees(),
            Above::Written => false,
        };
        self.next_free_values(bytes, top).filter(is_credible).collect()
    }

    /// Guesses at whose the unowned chain at `first` was, where no other problem shows it.
    fn owners_for(&self, bytes: &[u8], first: Block) -> Vec<Candidate> {
        if self.orphans().few_heads().is_empty() {
            return Vec::new();
        }
        // The chain may start in what was taken for the reserved run.
        let reserved = self.limit.below().take(self.reserved.min(SHORT_CHAIN));
        let heads = reserved
            .filter(|&block| self.follow(block).take(SHORT_CHAIN).any(|later| later == first))
            .chain([first]);
        let reconnections = |head: Block| {
            let rejoined = self
                .follow(head)
                .take(self.unowned_count() + 1)
                .find(|&block| !self.is_unowned(block));
            let reconnect = move |link| self.reconnection(bytes, link, head, Suspicion::Slight);
            // With nothing to show for it but one bit, a guess has to explain everything.
            let near = self
                .links_near(bytes, head)
                .into_iter()
                .filter_map(reconnect)
                .map(Candidate::only_if_complete);
            rejoined
                .and_then(|block| self.link_to(bytes, block))
                .and_then(reconnect)
                .into_iter()
                .chain(near)
        };
        let mut candidates: Vec<Candidate> = heads.flat_map(reconnections).collect();
        candidates.extend(self.files_that_list(bytes, first).map(|id| self.other_kind(bytes, id)));
        candidates.extend(self.as_root(bytes, first));
        candidates
    }

    /// The pointers that are one bit away from `head`.
    fn links_near(&self, bytes: &[u8], head: Block) -> Vec<Link> {
        let neighbours = (0..u16::BITS).map(|bit| Block(head.0 ^ 1 << bit));
        let mut links: Vec<Link> =
            neighbours.filter_map(|block| self.link_to(bytes, block)).collect();
        if head.0.is_power_of_two() {
            let open_ended = |owner: &Owner| {
                owner
                    .entry()
                    .is_none_or(|id| self.revision == Revision::Slotted && self.is_directory(id))
            };
            let owners = self
                .owners()
                .filter(open_ended)
                .filter(|&owner| self.chain(owner).end == End::Null);
            links.extend(
                owners.take(SHORT_CHAIN).filter_map(|owner| self.links(bytes, owner).last()),
            );
        }
        links
    }

    /// Files that read as a directory with an entry at `first`.
    fn files_that_list<'a>(
        &'a self,
        bytes: &'a [u8],
        first: Block,
    ) -> impl Iterator<Item = EntryId> {
        let lists = move |&id: &EntryId| {
            self.named_slots(bytes, self.record(id).chain.first).any(|slot| slot.first() == first)
        };
        self.misfiled_directories(bytes).iter().copied().filter(lists)
    }

    /// The guess that the root entry was wiped, and led to `first`.
    fn as_root(&self, bytes: &[u8], first: Block) -> Vec<Candidate> {
        let root = &self.superblock.root;
        let sound_and_empty = root.is_directory()
            && root.size() == 0
            && self.record(EntryId::ROOT).chain.end == End::Null;
        if self.catalog.len() > 1 || sound_and_empty || !self.looks_like_directory(bytes, first) {
            return Vec::new();
        }
        let offset = self.geometry.root_slot() + layout::MODE.offset;
        let candidate = |revision: &Revision| {
            let slot = Slot::new(
                b"",
                DIRECTORY | PERMISSIONS,
                revision.directory_size(self.entries_from(bytes, first)),
                first,
            );
            let write = Write { offset, bytes: slot.0[layout::MODE.offset..ENTRY_LEN].to_vec() };
            Candidate::new(
                bytes,
                vec![write],
                format_args!("make the directory at block {first} the root"),
            )
            .only_if_complete()
        };
        Revision::ALL.iter().map(candidate).collect()
    }
}
