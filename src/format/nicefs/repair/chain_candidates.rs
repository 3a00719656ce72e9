//! Proposes whole chains for one owner.
//!
//! A chain follows the stored pointers, but may take a *detour* at any of them: to a block one bit
//! away, or, where the pointer is plainly wrong, to any lost chain that could fit. A detour costs the
//! damage that it assumes, plus how much worse the new link suits the contents and the writer's habits
//! than the stored one, less what it gains by giving a lost chain an owner. Chains with one detour are
//! traced first, the cheapest of those are given a second, and so on.

use std::ops::Range;

use foldhash::HashMap;

use super::super::layout::{self, Block, DIRECTORY, FIXED_SECTORS, MAX_SIZE, Revision, Slot};
use super::super::orphans::Run;
use super::super::read::{End, Owner};
use super::survey::Survey;
use crate::fs::bytes::is_blank;
use crate::fs::{Bits, Endings, EntryId, Field, Hypothesis};
use crate::patch::merge;
use crate::repair::ByteRanges;
use crate::repair::content::join::SEAM_EFFORT;
use crate::repair::cost::{self, FAULT, GONE, SURE, UNOWNED, UNUSUAL};
use crate::text::Count;

/// How many chains get another detour, and how many hypotheses an owner gets.
const BEAM_WIDTH: usize = 6;
const MOST_HYPOTHESES: usize = 12;
/// How many lost chains are tried for one pointer, of those that fit and of those that are broken.
const MOST_DISTANT: usize = 24;
/// With no more lost chains than this, every one is tried.
const FEW_HEADS: usize = 8;

/// What an owner's chain is taken to hold.
#[derive(Clone, Copy)]
pub(super) enum Reading {
    File(EntryId),
    Directory(EntryId),
    FreeList,
}

/// The start of a chain.
#[derive(Clone)]
struct Path {
    cost: Bits,
    blocks: Vec<Block>,
    /// Each pointer that differs from the stored one: the block that holds it, and its target.
    detours: Vec<(Block, Block)>,
    /// In a directory: the named slots so far, and those in wiped blocks that it leaves out.
    entries: usize,
    skipped: usize,
}

/// A path that is a detour longer than the first `len` blocks of another.
struct Branch {
    cost: Bits,
    path: usize,
    len: usize,
    entries: usize,
    target: Block,
    skips_a_block: bool,
}

pub(super) struct Tracer<'a> {
    survey: &'a Survey<'a>,
    /// By entry, and then for the free list.
    is_suspect: Vec<bool>,
    /// By block: the number of the last walk that came by.
    visits: Vec<u32>,
    walks: u32,
    endings: HashMap<Block, Endings>,
    reading: Reading,
}

impl<'a> Tracer<'a> {
    pub fn new(survey: &'a Survey<'a>, suspects: &[Owner]) -> Self {
        let entries = survey.volume.catalog.len();
        let mut is_suspect = vec![false; entries + 1];
        suspects
            .iter()
            .for_each(|it| is_suspect[it.entry().map_or(entries, EntryId::index)] = true);
        let visits = vec![0; survey.volume.limit.index()];
        Self {
            survey,
            is_suspect,
            visits,
            walks: 0,
            endings: HashMap::default(),
            reading: Reading::FreeList,
        }
    }

    /// The cost of the rest of `owner`'s chain being gone.
    pub fn unexplained(&mut self, reading: Reading) -> Bits {
        self.reading = reading;
        let owner = self.owner();
        let (survey, volume) = (self.survey, self.survey.volume);
        let chain = volume.chain(owner);
        if owner.entry().is_some_and(|id| survey.has_lost_entries(id)) {
            return Bits::ZERO;
        }
        if owner.entry().is_some_and(|id| volume.nameless_slot(survey.evidence.bytes, id).is_some())
        {
            return UNUSUAL;
        }
        let stored = Block::read(volume.last_pointer(owner), survey.evidence.bytes);
        let stray = if chain.end == End::Null && volume.is_sound_chain(owner) {
            chain.first
        } else {
            stored
        };
        // If no chain is lost, then the block that looks wiped had no successor that survived.
        let is_alone = survey.heads.is_empty() && self.is_lost(chain.last);
        let ends_in_noise =
            !chain.last.is_null() && self.is_noise(chain.last) && !self.is_lost(chain.last);
        GONE + (FAULT + UNUSUAL).when(ends_in_noise)
            + self.damage(chain.last, stray, None)
            + FAULT.when(is_alone && volume.count_agrees())
    }

    pub fn hypotheses(&mut self, reading: Reading) -> Vec<Hypothesis> {
        let mut bound = self.unexplained(reading) + SURE;
        let start = Path {
            cost: Bits::ZERO,
            blocks: Vec::new(),
            detours: Vec::new(),
            entries: 0,
            skipped: 0,
        };
        let (mut beam, mut found) = (vec![start], Vec::new());
        while !beam.is_empty() && !self.survey.evidence.effort.is_exhausted() {
            let (mut branches, known) = (Vec::new(), found.len());
            for (index, path) in beam.iter_mut().enumerate() {
                self.walk(index, path, &mut branches, &mut found);
            }
            // One that is dearer than this could not win even if a later detour found a lost chain.
            let best = found[known..].iter().map(|it: &Hypothesis| it.cost + SURE + UNOWNED);
            bound = best.fold(bound, Bits::min);
            branches.retain(|branch| branch.cost < bound);
            branches.sort_by(|a, b| a.cost.order(b.cost));
            let width = if beam[0].detours.is_empty() { 2 * BEAM_WIDTH } else { BEAM_WIDTH };
            beam =
                branches.iter().take(width).map(|it| self.branched(&beam[it.path], it)).collect();
        }
        Hypothesis::keep_cheapest(&mut found, MOST_HYPOTHESES);
        found
    }

    fn owner(&self) -> Owner {
        match self.reading {
            Reading::File(id) | Reading::Directory(id) => Owner::Entry(id),
            Reading::FreeList => Owner::FreeList,
        }
    }

    fn stored_size(&self) -> u32 {
        self.owner().entry().map_or(0, |id| self.survey.volume.record(id).size)
    }

    fn branched(&self, path: &Path, branch: &Branch) -> Path {
        let blocks = path.blocks[..branch.len].to_vec();
        let detour = (blocks.last().copied().unwrap_or_default(), branch.target);
        let skipped =
            usize::from(branch.skips_a_block) * self.survey.volume.geometry.slots_per_block();
        Path {
            cost: branch.cost,
            blocks,
            detours: [&path.detours[..], &[detour]].concat(),
            entries: branch.entries,
            skipped: path.skipped + skipped,
        }
    }

    fn is_available(&self, block: Block) -> bool {
        let volume = self.survey.volume;
        let is_suspect = |owner: Owner| {
            self.is_suspect[owner.entry().map_or(volume.catalog.len(), EntryId::index)]
        };
        (Block::FIRST..self.survey.end).contains(&block)
            && self.visits[block.index()] != self.walks
            && volume.owner(block).is_none_or(is_suspect)
    }

    fn stored_after(&self, holder: Block) -> Block {
        let volume = self.survey.volume;
        if holder.is_null() { volume.chain(self.owner()).first } else { volume.next(holder) }
    }

    /// Follows the stored pointers from the end of `path`, noting where it could end or branch.
    fn walk(
        &mut self,
        index: usize,
        path: &mut Path,
        branches: &mut Vec<Branch>,
        found: &mut Vec<Hypothesis>,
    ) {
        let survey = self.survey;
        self.walks += 1;
        path.blocks.iter().for_each(|block| self.visits[block.index()] = self.walks);
        survey.evidence.effort.spend(64 + path.blocks.len());
        if let Some(&(_, target)) = path.detours.last() {
            self.enter(path, target);
        }
        while survey.evidence.effort.spend(32) {
            let stored = self.stored_after(path.blocks.last().copied().unwrap_or_default());
            found.extend(self.endings_of(path, stored));
            branches.extend(self.detours(index, path, stored));
            let is_nonsense = |block| self.kind_cost(path, block) > SURE || self.is_noise(block);
            if !self.is_available(stored)
                || matches!(self.reading, Reading::Directory(_)) && is_nonsense(stored)
            {
                break;
            }
            self.enter(path, stored);
        }
    }

    fn is_noise(&self, block: Block) -> bool {
        self.survey.is_wiped(block) && !self.survey.volume.is_tidy(block)
    }

    fn enter(&mut self, path: &mut Path, block: Block) {
        self.visits[block.index()] = self.walks;
        let is_reached_by_detour = path.detours.last().is_some_and(|&(_, target)| target == block);
        if let Reading::Directory(_) = self.reading {
            path.cost += self.kind_cost(path, block).when(!is_reached_by_detour);
            path.entries +=
                self.survey.volume.named_slots(self.survey.evidence.bytes, block).count();
        } else if path.blocks.is_empty() && !is_reached_by_detour {
            path.cost += self.kind_cost(path, block);
        }
        let is_untidy = self.survey.headers_are_tidy && !self.survey.volume.is_tidy(block);
        path.cost +=
            UNUSUAL.when(is_untidy && self.owner() != Owner::FreeList && !self.is_lost(block));
        path.blocks.push(block);
    }

    /// The cost of `block` holding what this kind of owner keeps.
    fn kind_cost(&self, path: &Path, block: Block) -> Bits {
        let wanted = (self.stored_size() as usize).checked_sub(path.entries);
        let wanted = wanted.filter(|_| self.survey.volume.revision == Revision::Counted);
        match self.reading {
            // Past the entries there may be old data, but only where there are entries.
            Reading::Directory(_) => {
                let of_entries = self.survey.entries_evidence(block, wanted.unwrap_or(usize::MAX));
                let is_own = self.survey.volume.owner(block) == Some(self.owner());
                if of_entries < Bits::ZERO || is_own {
                    of_entries
                } else {
                    self.survey.entries_evidence(block, usize::MAX)
                }
            }
            Reading::File(_) => -self.survey.entries_evidence(block, usize::MAX),
            Reading::FreeList => Bits::ZERO,
        }
        .max(Bits::ZERO)
    }

    /// The cost of the pointer in `holder` having come to be `stored`, if it was `target` or unknown.
    /// What is damaged under every explanation is left out.
    fn damage(&self, holder: Block, stored: Block, target: Option<Block>) -> Bits {
        let volume = self.survey.volume;
        if self.is_lost(holder) {
            return Bits::ZERO;
        }
        let plausible = 2 * u64::from(volume.limit);
        let from =
            |value: Block| cost::changed_number(stored.into(), value.into(), u16::BITS, plausible);
        let overwritten = cost::overwritten_number(stored.into(), u16::BITS, plausible);
        let is_impossible = !stored.is_null() && !volume.is_valid(stored);
        let least = self.flips_to_heads(stored).map(from).fold(overwritten, Bits::min);
        target.map_or(overwritten, from) - least.when(is_impossible)
    }

    /// Whether `holder` is a block of this file that is wiped, so that its pointer says nothing. One
    /// that another chain leads to may be that chain's last, and blank by right.
    fn is_lost(&self, holder: Block) -> bool {
        let (survey, volume) = (self.survey, self.survey.volume);
        matches!(self.reading, Reading::File(_))
            && !holder.is_null()
            && survey.inbound(holder).count <= 1
            && volume.owner(holder).is_none_or(|owner| owner == self.owner())
            && survey.is_wiped(holder)
    }

    fn flips_to_heads(&self, stored: Block) -> impl Iterator<Item = Block> {
        flips(stored).filter(|&block| self.survey.is_head(block))
    }

    /// How well `target` suits the end of `path`.
    fn link(&self, path: &Path, target: Block) -> Bits {
        let (survey, holder) = (self.survey, path.blocks.last().copied().unwrap_or_default());
        let (Reading::File(id) | Reading::Directory(id)) = self.reading else { return Bits::ZERO };
        // With the pointer gone, nothing narrows the choice down.
        let placement = survey.placement(id, holder, target)
            + Bits::one_of(survey.end.index()).when(self.is_lost(holder));
        if matches!(self.reading, Reading::Directory(_)) || survey.is_wiped(target) {
            return placement;
        }
        let (contents, payload) = (survey.evidence.contents, survey.payload(target));
        let left = (self.stored_size() as usize).saturating_sub(path.blocks.len() * payload.len());
        let data = &payload[..if left == 0 { payload.len() } else { left.min(payload.len()) }];
        survey.evidence.effort.spend(SEAM_EFFORT);
        placement
            + match path.blocks.iter().rev().take(16).find(|&&block| !survey.is_wiped(block)) {
                _ if holder.is_null() => contents.start(&[], data),
                Some(&block) if block == holder => {
                    contents.continuation(survey.payload(block), data)
                }
                Some(&block) => contents.kinship(survey.payload(block), data),
                None => Bits::ZERO,
            }
    }

    /// What it costs to turn away from `stored`, whatever comes in its place.
    fn leaving(&self, path: &Path, stored: Block) -> Bits {
        let survey = self.survey;
        if !survey.volume.is_valid(stored) || path.blocks.last().is_some_and(|&it| self.is_lost(it))
        {
            return Bits::ZERO;
        }
        // A ring does not keep itself from being lost.
        let is_own_ring = survey.volume.chain(self.owner()).end == End::Cycle(stored)
            && self.is_available(stored);
        let becomes_lost = survey.inbound(stored).count == 1 || is_own_ring;
        self.worth(stored).when(becomes_lost) - self.link(path, stored)
    }

    /// The cost of the chain at `block` having no owner. A wiped block is simply freed, or set aside.
    fn worth(&self, block: Block) -> Bits {
        if self.survey.is_wiped(block) {
            self.survey.unowned.min(UNUSUAL)
        } else {
            self.survey.unowned
        }
    }

    /// What it gains to give `target` a new pointer.
    fn arriving(&self, target: Block) -> Bits {
        let (survey, volume) = (self.survey, self.survey.volume);
        let inbound = survey.inbound(target);
        let is_freed_by_another = volume.owner(target).is_some_and(|owner| owner != self.owner());
        let is_directory = matches!(self.reading, Reading::Directory(_));
        let holds_data = || {
            volume.named_slots(survey.evidence.bytes, target).next().is_some()
                && survey.entries_evidence(target, usize::MAX) >= Bits::ZERO
        };
        let gain = match inbound.count {
            _ if inbound.is_from_orphan => FAULT,
            _ if is_directory && holds_data() => Bits::ZERO,
            _ if survey.is_wiped(target) && self.owner() != Owner::FreeList => Bits(1.0),
            0 => -self.worth(target),
            1 => -self.worth(target).when(is_freed_by_another),
            _ => Bits::ZERO,
        };
        // activeBlockCount says whether the lost blocks were in use.
        let lost = volume.unowned_count() - volume.reserved;
        let all_were_active = volume.superblock.active >= FIXED_SECTORS + volume.used + lost;
        gain + match self.reading {
            Reading::FreeList if volume.count_agrees() => {
                -GONE.when(inbound.count == 0 && !survey.is_wiped(target))
            }
            Reading::FreeList => GONE.when(all_were_active),
            _ => Bits::ZERO,
        }
    }

    /// The blocks that the pointer at the end of `path` may have led to.
    fn targets(&self, path: &Path, stored: Block) -> Vec<Block> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let holder = path.blocks.last().copied().unwrap_or_default();
        let size = self.stored_size();
        let missing = match self.reading {
            Reading::File(_) => {
                volume.geometry.blocks_for_size(size).checked_sub(path.blocks.len())
            }
            Reading::Directory(_) if volume.revision == Revision::Counted => {
                Some(usize::from(path.entries + path.skipped < size as usize))
            }
            _ => Some(0),
        };
        let is_plainly_wrong = match stored {
            Block::NULL => missing > Some(0),
            _ if !self.is_available(stored) => true,
            _ => {
                survey.inbound(stored).count > 1
                    || survey.is_wiped(stored)
                    || self.is_out_of_place(path, stored)
            }
        };
        let is_few = survey.heads.len() <= FEW_HEADS;
        // Among many lost chains, only the likeliest are tried.
        let may_fit = |head: Block| {
            let fits = |run: Run| Some(run.len.into()) == missing || survey.is_wiped(run.last);
            is_few
                || !matches!(self.reading, Reading::File(_))
                || volume.orphans().run(head).is_none_or(fits)
        };
        let has_likely_flip =
            survey.heads.len() > MOST_DISTANT && self.flips_to_heads(stored).any(may_fit);
        let mut targets: Vec<Block> = match (missing, self.reading) {
            (None, _) => return Vec::new(),
            (Some(0), Reading::File(_))
                if !(size as usize).is_multiple_of(volume.geometry.payload_len()) =>
            {
                return Vec::new();
            }
            _ if is_plainly_wrong && !has_likely_flip => flips(stored).collect(),
            _ => self
                .flips_to_heads(stored)
                .filter(|&head| is_plainly_wrong || may_fit(head))
                .collect(),
        };

        let is_wiped = self.is_lost(holder);
        // The free list takes data only where the count vouches for that.
        let may_jump = !matches!(self.reading, Reading::FreeList)
            || volume.count_agrees() && !stored.is_null();
        let may_be_wrong =
            is_plainly_wrong || is_few && !stored.is_null() && path.blocks.len() < FEW_HEADS;
        if may_jump && may_be_wrong {
            targets.extend(
                [holder.after(), Block(holder.0.saturating_sub(1))]
                    .into_iter()
                    .filter(|_| is_plainly_wrong),
            );
            match self.reading {
                _ if has_likely_flip && !is_wiped => {}
                Reading::File(_) if !(is_few && is_plainly_wrong) => {
                    let fitting = missing.and_then(|len| survey.heads_by_len.get(&len));
                    targets.extend(nearest(fitting.map_or(&[], Vec::as_slice), holder));
                    targets.extend(nearest(&survey.broken_heads, holder));
                }
                Reading::Directory(_) if !is_few => {
                    survey.evidence.effort.spend(8 * survey.heads.len());
                    let is_directory =
                        |&&head: &&Block| survey.entries_evidence(head, usize::MAX) < Bits::ZERO;
                    targets.extend(survey.heads.iter().filter(is_directory).take(MOST_DISTANT));
                }
                _ => targets.extend(nearest(&survey.heads, holder)),
            }
        }
        // Boot code is never a guess worth making, since the detour would write to it.
        let is_boot_code = |block: Block| {
            let is_near = !is_wiped && (block.0 ^ stored.0).is_power_of_two();
            volume.is_reserved(block)
                && (!volume.is_tidy(block) || survey.is_wiped(block) && !is_near)
        };
        let is_directory = matches!(self.reading, Reading::Directory(_));
        let suits = |block: Block| {
            let is_near = (block.0 ^ stored.0).is_power_of_two();
            !is_directory
                || !self.is_noise(block)
                    && (is_near || survey.entries_evidence(block, usize::MAX) <= Bits::ZERO)
        };
        targets
            .retain(|&it| it != stored && self.is_available(it) && !is_boot_code(it) && suits(it));
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    fn is_out_of_place(&self, path: &Path, block: Block) -> bool {
        (path.blocks.is_empty() || matches!(self.reading, Reading::Directory(_)))
            && self.kind_cost(path, block) > Bits::ZERO
    }

    fn detours(&self, index: usize, path: &Path, stored: Block) -> Vec<Branch> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let holder = path.blocks.last().copied().unwrap_or_default();
        let is_directory = matches!(self.reading, Reading::Directory(_));
        // What follows a wiped directory block may as well be a subdirectory, so the count must fit.
        if is_directory
            && !holder.is_null()
            && survey.is_wiped(holder)
            && survey.unowned == Bits::ZERO
        {
            return Vec::new();
        }
        let targets = self.targets(path, stored);
        let leaving = if targets.is_empty() { Bits::ZERO } else { self.leaving(path, stored) };
        let may_skip = is_directory && volume.is_valid(stored) && survey.is_wiped(stored);
        let branch = |target: Block| {
            let after = || volume.entries_from(survey.evidence.bytes, target);
            let held = || path.entries + path.skipped + volume.geometry.slots_per_block() + after();
            let skips_a_block = may_skip && after() > 0 && held() == self.stored_size() as usize;
            let damage = match skips_a_block {
                true => -FAULT,
                false => {
                    self.damage(holder, stored, Some(target)) + leaving + self.link(path, target)
                }
            };
            let cost = path.cost + damage + self.arriving(target) + self.kind_cost(path, target);
            Branch {
                cost,
                path: index,
                len: path.blocks.len(),
                entries: path.entries,
                target,
                skips_a_block,
            }
        };
        targets.into_iter().map(branch).collect()
    }

    /// The hypotheses in which the chain ends with `path`.
    fn endings_of(&mut self, path: &Path, stored: Block) -> Vec<Hypothesis> {
        let (survey, holder) = (self.survey, path.blocks.last().copied().unwrap_or_default());
        let is_stopped =
            stored.is_null() || !self.is_available(stored) || survey.inbound(stored).count > 1;
        let sizes = match self.reading {
            Reading::File(_) => self.file_sizes(path, stored.is_null()),
            Reading::Directory(id) => self.directory_sizes(id, path, stored, is_stopped),
            Reading::FreeList => Vec::from_iter(is_stopped.then_some((0, Bits::ZERO))),
        };
        let ending = match stored.is_null() || sizes.is_empty() {
            true => Bits::ZERO,
            false => self.damage(holder, stored, Some(Block::NULL)) + self.leaving(path, stored),
        };
        sizes
            .into_iter()
            .map(|(size, cost)| self.hypothesis(path, size, path.cost + ending + cost))
            .collect()
    }

    /// The stored size if it fits; where the chain ends by itself, also others that do.
    fn file_sizes(&mut self, path: &Path, ends_here: bool) -> Vec<(u32, Bits)> {
        let (survey, geometry, stored) =
            (self.survey, self.survey.volume.geometry, self.stored_size());
        let fits = |size: u32| size <= MAX_SIZE && survey.volume.fits(size, path.blocks.len());
        if !fits(stored) && !ends_here {
            return Vec::new();
        }
        let Some((&last, earlier)) = path.blocks.split_last() else {
            let emptied = cost::changed_number(stored.into(), 0, layout::SIZE.bits, 0) + UNUSUAL;
            return vec![(0, emptied.when(stored > 0))];
        };
        if survey.is_wiped(last) && !(fits(stored) && survey.volume.is_tidy(last)) {
            // A chain that stops at a wiped block may have gone on.
            let has_gone_on = !fits(stored) && !survey.heads.is_empty();
            if has_gone_on || !survey.volume.is_tidy(last) {
                return Vec::from_iter(fits(stored).then_some((stored, Bits::ZERO)));
            }
        }
        let endings = self.endings.entry(last).or_insert_with(|| {
            survey.evidence.effort.spend(SEAM_EFFORT + geometry.sector_len);
            let before = earlier.last().map_or(&[][..], |&block| survey.payload(block));
            survey.evidence.contents.endings(before, survey.payload(last))
        });
        let ending = |size: u32| match geometry.blocks_for_size(size) == path.blocks.len() {
            true => endings.evidence(geometry.tail_len(size)).within(GONE),
            false => UNUSUAL,
        };
        if fits(stored) {
            return vec![(stored, ending(stored))];
        }
        let held = path.blocks.len() * geometry.payload_len();
        let visible = (held - geometry.payload_len() + endings.likeliest()) as u32;
        let near =
            (0..layout::SIZE.bits).map(|bit| stored ^ 1 << bit).filter(|&size| size != visible);
        // A size that was never updated is less than the chain holds.
        let damage = |size: u32| {
            cost::changed_number(stored.into(), size.into(), layout::SIZE.bits, held as u64)
        };
        near.chain([visible])
            .filter(|&size| fits(size))
            .map(|size| (size, damage(size) + ending(size)))
            .collect()
    }

    fn directory_sizes(
        &self,
        id: EntryId,
        path: &Path,
        stored: Block,
        is_stopped: bool,
    ) -> Vec<(u32, Bits)> {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.evidence.bytes);
        let (size, named) = (self.stored_size(), path.entries as u32);
        let is_stopped = is_stopped || self.is_out_of_place(path, stored) || self.is_noise(stored);
        let damage =
            |value: u32| cost::changed_number(size.into(), value.into(), layout::SIZE.bits, 64);
        if !is_stopped
            || !stored.is_null() && survey.has_lost_entries(id) && path.detours.is_empty()
        {
            return Vec::new();
        }
        survey.evidence.effort.spend(path.blocks.len() * volume.geometry.slots_per_block());
        let places = || path.blocks.iter().flat_map(|&block| volume.geometry.slots(block));
        let slots = || places().map(|offset| Slot::read(bytes, offset));
        let leads_to_lost = |slot: &Slot| volume.is_leaked(slot.first());
        if volume.revision == Revision::Slotted {
            return vec![(0, damage(0))];
        }
        let stale = |size: u32| {
            let mut beyond = slots().filter(Slot::is_named).skip(size as usize);
            (!beyond.any(|slot| leads_to_lost(&slot))).then(|| UNUSUAL.when(size < named))
        };
        if path.skipped > 0 {
            return vec![(named, Bits::ZERO)];
        }
        if let Some(cost) = Some(size).filter(|&size| size <= named).and_then(stale) {
            return vec![(size, cost)];
        }
        // Entries that were wiped are a loss, which only the fallback may accept.
        let is_wiped = path.blocks.last().is_some_and(|&last| survey.is_wiped(last));
        let may_hide = size > named && !survey.heads.is_empty();
        if may_hide && is_wiped || !stored.is_null() {
            return Vec::new();
        }
        let near = (0..layout::SIZE.bits).map(|bit| size ^ 1 << bit).filter(|&value| value < named);
        let cost = |value| Some((value, damage(value) + stale(value)? + FAULT.when(may_hide)));
        let is_explained =
            named > size || (named ^ size).is_power_of_two() || !path.detours.is_empty();
        near.chain(is_explained.then_some(named)).filter_map(cost).collect()
    }

    /// A few lost chains that get an owner if `path` is a directory of `size`. Only slots that are
    /// not entries now can lead to one.
    fn revealed(&self, path: &Path, size: u32) -> Vec<Block> {
        let (survey, volume) = (self.survey, self.survey.volume);
        let blocks = path.blocks.iter().filter(|_| matches!(self.reading, Reading::Directory(_)));
        let slots = blocks.flat_map(|&block| volume.named_slots(survey.evidence.bytes, block));
        let entries = slots.take(if volume.revision == Revision::Counted {
            size as usize
        } else {
            usize::MAX
        });
        let lost = entries.filter(|slot| survey.is_head(slot.first()) && !volume.is_absurd(slot));
        lost.map(|slot| slot.first()).take(2).collect()
    }

    fn hypothesis(&self, path: &Path, size: u32, cost: Bits) -> Hypothesis {
        let (survey, volume, bytes) = (self.survey, self.survey.volume, self.survey.evidence.bytes);
        let owner = self.owner();
        survey.evidence.effort.spend(path.blocks.len());
        let revealed = self.revealed(path, size);
        let mut claims = path
            .blocks
            .iter()
            .chain(&revealed)
            .map(|&block| volume.geometry.sector(block))
            .collect();
        merge(&mut claims);
        let mut hypothesis =
            Hypothesis::new(cost - survey.unowned * revealed.len()).claiming(claims);
        if let Some(id) = owner.entry() {
            if volume.is_directory(id) != matches!(self.reading, Reading::Directory(_)) {
                let mode = layout::MODE.at(volume.record(id).offset).of(id);
                let other = mode.get(bytes) ^ u64::from(DIRECTORY << 4);
                let is_blank = path.blocks.iter().all(|&block| is_blank(survey.payload(block)));
                hypothesis.cost += cost::changed(bytes, mode, other, 0) + UNUSUAL.when(is_blank);
                hypothesis = hypothesis.setting(bytes, mode, other);
            }
            hypothesis = hypothesis.setting(bytes, volume.size_field(id), size.into());
        }
        let last = (path.blocks.last().copied().unwrap_or_default(), Block::NULL);
        let mut has_wiped_pointer = false;
        for &(holder, target) in path.detours.iter().chain([&last]) {
            let pointer = volume.pointer_after(owner, holder);
            let is_wiped = self.is_lost(holder);
            has_wiped_pointer |= is_wiped && pointer.get(bytes) != u64::from(target);
            hypothesis = hypothesis.setting(bytes, pointer, target.into());
            if is_wiped && !volume.is_tidy(holder) && !hypothesis.is_as_stored() {
                let reserved =
                    Field { owner: pointer.owner, ..layout::BLOCK_RESERVED.at(pointer.offset) };
                hypothesis.edits.push((reserved, 0));
            }
        }
        let nothing_is_lost = volume.unowned_count() == volume.reserved;
        let only_ends =
            path.detours.is_empty() && hypothesis.edits.len() == 1 && size == self.stored_size();
        match self.reading {
            Reading::FreeList => {
                hypothesis.exact_if(volume.count_agrees() && (nothing_is_lost || !only_ends))
            }
            Reading::Directory(_) if path.skipped > 0 => {
                hypothesis.losing(Some(format!("{} are lost", Count(path.skipped as u64, "entry"))))
            }
            Reading::File(id) if has_wiped_pointer => {
                hypothesis.losing(Some(self.loss(id, path, size)))
            }
            _ => {
                let is_pointer = hypothesis.edits.iter().all(|(field, _)| field.width == 2);
                let is_own_end = volume.chain(owner).last == last.0;
                hypothesis
                    .exact_if(only_ends && is_pointer && is_own_end && nothing_is_lost && size > 0)
            }
        }
    }

    fn loss(&self, id: EntryId, path: &Path, size: u32) -> String {
        let (survey, len) = (self.survey, self.survey.volume.geometry.payload_len());
        let wiped = (0..).zip(&path.blocks).filter(|&(_, &block)| survey.is_wiped(block));
        let mut ranges: Vec<Range<usize>> =
            wiped.map(|(index, _)| index * len..(size as usize).min((index + 1) * len)).collect();
        merge(&mut ranges);
        format!("{} of {} are lost", ByteRanges(&ranges), survey.volume.catalog.path(id))
    }
}

fn flips(block: Block) -> impl Iterator<Item = Block> {
    (0..u16::BITS).map(move |bit| Block(block.0 ^ 1 << bit))
}

/// The few of the sorted `blocks` that lie around `place`.
fn nearest(blocks: &[Block], place: Block) -> &[Block] {
    let middle = blocks.partition_point(|&block| block < place);
    let end = (middle.max(MOST_DISTANT / 2) + MOST_DISTANT / 2).min(blocks.len());
    &blocks[end.saturating_sub(MOST_DISTANT)..end]
}
