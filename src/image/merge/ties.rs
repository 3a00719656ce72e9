//! Decides between reads that are evenly split, by what each choice makes of the file system.
//!
//! Ties in its structures are tried one at a time, on the score of the whole volume. Those in one file
//! are tried together, on the verdict of that file. A tie is decided only if every choice that is as good
//! as the best agrees about it. Otherwise it gets the likelier bytes, and stays in doubt.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::base::patch::Patch;
use crate::image::locate::Score;
use crate::volume::contents::texture::SECTOR;
use crate::volume::contents::{ContentModel, Judge, Look, Verdict};
use crate::volume::fs::budgets::GLANCED_BYTES;
use crate::volume::fs::weights::{ENOUGH_SIGHTINGS, NEVER, SURE};
use crate::volume::fs::{
    Bits, ContentEvidence, Effort, EntryId, FileSystem, Scan, ScanOptions, Unknown,
};

/// The ties of a file that are tried in every combination. Each one more doubles the work, and the
/// chance that a checksum of 16 bits fits a wrong choice.
const TRIED_TOGETHER: usize = 8;

/// Bytes that may be one thing or the other. `other` is what they are not at the moment.
pub(super) struct Tie {
    at: usize,
    other: Vec<u8>,
    is_decided: bool,
}

impl Tie {
    fn range(&self) -> Range<usize> {
        self.at..self.at + self.other.len()
    }

    fn swap(&mut self, bytes: &mut [u8]) {
        bytes[self.range()].swap_with_slice(&mut self.other);
    }

    /// Adds that the last of `bytes` has `tied_bits`. It joins a tie close before it in its sector.
    pub fn note(ties: &mut Vec<Self>, bytes: &[u8], tied_bits: u8) {
        let at = bytes.len() - 1;
        let is_close =
            |it: &Self| it.at / SECTOR == at / SECTOR && at - it.range().end < 4 * ENOUGH_SIGHTINGS;
        if !ties.last().is_some_and(is_close) {
            ties.push(Self { at, other: Vec::new(), is_decided: false });
        }
        if let Some(tie) = ties.last_mut() {
            tie.other.extend(bytes[tie.range().end..at].iter().chain(&[bytes[at] ^ tied_bits]));
        }
    }

    /// Many bytes that differ are a misread stretch, of one read. A few are flipped bits, of any.
    pub fn apart(ties: Vec<Self>, bytes: &[u8]) -> Vec<Self> {
        let mut all = Vec::new();
        for tie in ties {
            let differing = tie.range().zip(&tie.other).filter(|&(at, &other)| bytes[at] != other);
            let single = |(at, &other)| Self { at, other: vec![other], is_decided: false };
            match differing.clone().count() < ENOUGH_SIGHTINGS {
                true => all.extend(differing.map(single)),
                false => all.push(tie),
            }
        }
        all
    }
}

/// The indices of those `ties` that have a byte in `range`.
fn touching(ties: &[Tie], range: Range<usize>) -> Range<usize> {
    let first = ties.partition_point(|it| it.range().end <= range.start);
    first..ties.partition_point(|it| it.at < range.end).max(first)
}

/// Leaves the best choice in `bytes`, and returns the ties that stay in doubt.
pub(super) fn decide(
    bytes: &mut [u8],
    mut ties: Vec<Tie>,
    volume: Option<(&'static dyn FileSystem, Range<usize>)>,
    options: &ScanOptions,
) -> Vec<Range<usize>> {
    let effort = Effort::new(options.limits.repair_effort);
    guess(bytes, &mut ties, &effort);
    if let Some((file_system, range)) = volume {
        let own = ties.partition_point(|it| it.at < range.start)
            ..ties.partition_point(|it| it.range().end <= range.end);
        let own = ties.get_mut(own).unwrap_or_default();
        own.iter_mut().for_each(|it| it.at -= range.start);
        let options = ScanOptions { limits: options.limits, ..ScanOptions::silent(&options.pins) };
        let mut volume = Volume { file_system, options, bytes: &mut bytes[range.clone()], effort };
        volume.decide_structures(own);
        volume.effort = Effort::new(volume.options.limits.repair_effort);
        volume.decide_files(own);
        own.iter_mut().for_each(|it| it.at += range.start);
    }
    ties.iter().filter(|it| !it.is_decided).map(Tie::range).collect()
}

/// Gives each tie the bytes that fit in better with those around them.
fn guess(bytes: &mut [u8], ties: &mut [Tie], effort: &Effort) {
    let model = LazyCell::new(|| ContentModel::learn(bytes, &[]));
    let is_better = |tie: &Tie| {
        let around = tie.at.saturating_sub(SECTOR)..bytes.len().min(tie.range().end + SECTOR);
        let (start, mut near) = (tie.at - around.start, bytes[around].to_vec());
        let mut cost = |own: &[u8]| {
            near[start..start + own.len()].copy_from_slice(own);
            let seam = |at: usize| model.continuation(&near[..at], &near[at..]);
            seam(start) + seam(start + own.len())
        };
        effort.spend(8 * SECTOR) && cost(&tie.other) < cost(&bytes[tie.range()])
    };
    let swaps = Vec::from_iter(ties.iter().map(is_better));
    ties.iter_mut().zip(swaps).filter(|it| it.1).for_each(|(tie, _)| tie.swap(bytes));
}

struct Volume<'a> {
    file_system: &'static dyn FileSystem,
    options: ScanOptions,
    bytes: &'a mut [u8],
    effort: Effort,
}

impl Volume<'_> {
    fn scan(&self) -> Option<Box<dyn Scan>> {
        self.file_system.scan(self.bytes, &self.options).ok()
    }

    /// The ties in each file, or in the record that has its checksum, by their index.
    fn by_file(&self, scan: &dyn Scan, ties: &[Tie]) -> BTreeMap<EntryId, Vec<usize>> {
        let mut files: BTreeMap<EntryId, Vec<usize>> = BTreeMap::new();
        for id in scan.catalog().ids() {
            let record = scan.checksum_of(id).map(|(record, _)| record);
            for extent in scan.extents(self.bytes, id).into_iter().chain(record) {
                let own = touching(ties, extent).take_while(|_| self.effort.spend(SECTOR));
                own.for_each(|it| files.entry(id).or_default().push(it));
            }
        }
        files
    }

    /// Its cost with each warning as a fault, for a sound volume seldom has one.
    fn cost(&self) -> Option<Bits> {
        self.effort.spend(self.bytes.len().min(GLANCED_BYTES) / 8).then_some(())?;
        let cost = |scan: Box<dyn Scan>| {
            let (errors, warnings) = scan.problems().badness();
            Score::of(&*scan, self.bytes, &Patch::default()).cost
                + SURE * (errors + warnings).min(ENOUGH_SIGHTINGS)
        };
        Some(self.scan().map_or(NEVER, cost))
    }

    /// Which of `ties` lie in a structure. If `is_wide`, also all that damage may have hidden there.
    fn in_structures(&self, ties: &[Tie], is_wide: bool) -> Vec<bool> {
        let Some(scan) = self.scan() else { return vec![true; ties.len()] };
        let mut all = vec![is_wide && scan.problems().badness() != (0, 0); ties.len()];
        self.by_file(&*scan, ties).into_values().flatten().for_each(|it| all[it] = false);
        for field in scan.map(self.bytes).fields {
            touching(ties, field.range()).for_each(|it| all[it] = true);
        }
        all
    }

    /// One error can hide the ties below it, so it goes on until nothing changes.
    fn decide_structures(&mut self, ties: &mut [Tie]) -> Option<()> {
        let (mut cost, mut is_wide) = (self.cost()?, false);
        loop {
            let (before, are_tried) = (cost, self.in_structures(ties, is_wide));
            for (tie, _) in ties.iter_mut().zip(are_tried).filter(|it| it.1 && !it.0.is_decided) {
                tie.swap(self.bytes);
                let other = self.cost();
                if other.is_none_or(|other| other >= cost) {
                    tie.swap(self.bytes);
                }
                let other = other?;
                tie.is_decided = (other - cost).max(cost - other) >= SURE;
                cost = cost.min(other);
            }
            (cost < before || !is_wide).then_some(())?;
            is_wide = cost >= before;
        }
    }

    fn decide_files(&mut self, ties: &mut [Tie]) -> Option<()> {
        let scan = self.scan()?;
        for (id, mut own) in self.by_file(&*scan, ties) {
            own.sort_unstable();
            own.dedup();
            own.retain(|&it| !ties[it].is_decided);
            for batch in own.chunks(TRIED_TOGETHER) {
                self.decide_together(&*scan, id, ties, batch)?;
            }
            // A checksum that holds at last settles the earlier batches too.
            if own.len() > TRIED_TOGETHER && self.rank(&*scan, id)?.0 == Verdict::Verified {
                own.chunks(TRIED_TOGETHER)
                    .try_for_each(|it| self.decide_together(&*scan, id, ties, it))?;
            }
        }
        Some(())
    }

    /// Tries every combination of the ties in `batch`.
    fn decide_together(
        &mut self,
        scan: &dyn Scan,
        id: EntryId,
        ties: &mut [Tie],
        batch: &[usize],
    ) -> Option<()> {
        let toggle = |bytes: &mut [u8], ties: &mut [Tie], choice: usize| {
            let chosen = batch.iter().enumerate().filter(|(bit, _)| choice >> bit & 1 == 1);
            chosen.for_each(|(_, &it)| ties[it].swap(bytes));
        };
        let mut ranks = Vec::new();
        for choice in 0..1 << batch.len() {
            toggle(self.bytes, ties, choice);
            let rank = self.rank(scan, id);
            toggle(self.bytes, ties, choice);
            ranks.push(rank?);
        }
        let best = ranks.iter().copied().max()?;
        let choice = ranks.iter().position(|&it| it == best)?;
        toggle(self.bytes, ties, choice);
        // A file that is no longer recognised is not the worse for that.
        let is_rival = |verdict: Verdict| {
            verdict >= best.0 || best.0 != Verdict::Verified && verdict != Verdict::Damaged
        };
        let rivals = ranks.iter().enumerate().filter(|(_, rank)| is_rival(rank.0));
        let open = rivals.fold(0, |open, (rival, _)| open | (rival ^ choice));
        batch.iter().enumerate().for_each(|(bit, &it)| ties[it].is_decided = open >> bit & 1 == 0);
        Some(())
    }

    /// The verdict on a file, and how far it reads without a flaw.
    fn rank(&self, scan: &dyn Scan, id: EntryId) -> Option<(Verdict, u64)> {
        self.effort
            .spend(SECTOR + (scan.catalog()[id].size as usize).min(self.bytes.len()) / 8)
            .then_some(())?;
        let renewed = scan.checksum_of(id).map(|_| self.scan());
        let is_alike = |it: &&dyn Scan| it.catalog().len() == scan.catalog().len();
        let scan = renewed.as_ref().map_or(Some(scan), |it| it.as_deref().filter(is_alike));
        let (unknown, written) = (&Unknown::default(), &Patch::default());
        let judged = scan.and_then(|scan| {
            Judge { holdings: &scan, bytes: self.bytes, unknown, written, meter: None }
                .files(Look::Only(id))
                .files
                .pop()
        });
        Some(judged.map_or((Verdict::Damaged, 0), |(_, it)| {
            (it.verdict, it.range.map_or(0, |it| it.start))
        }))
    }
}
