//! Decides whether a dump has NAND spare bytes, swapped words or CRLF for LF.
//!
//! None of these has a signature, and a file system without checksums may check clean with every
//! file wrong. So each that the bytes allow is undone on trial, and the evidence for it is added up
//! in bits: the fields that check out only once it is undone, the text files that become legible,
//! the marks that it leaves in the bytes, and whether the data then ends just where the file system
//! does. It stays undone only if that comes to [`CONVINCING_BITS`], and never if a field that was
//! right becomes wrong by it.
//!
//! A healthy image is spared the trials: its header, its length and its first line feed rule
//! them out.

use std::cmp::Ordering;

use xxhash_rust::xxh3::xxh3_64;

use super::Found;
use super::evidence::{Ending, Scans};
use super::line_ends::{self, SMALLEST_SECTOR};
use super::search::Finder;
use crate::base::order::Order;
use crate::image::{Device, Error, Form, Pages, Transform, has_only_crlf};
use crate::volume::fs::{Cause, ScanOptions};

/// The evidence on which a transform is undone.
const CONVINCING_BITS: u32 = 32;

/// The evidence on which it is mentioned.
const NOTABLE_BITS: u32 = 16;

/// What each error takes off the fields that check out.
const ERROR_BITS: u32 = 8;

/// Words are swapped in dumps of NOR flash and lines are converted in transfers, neither larger.
const LONGEST_ALTERED: usize = 256 << 20;

/// How far into a file system a text-mode copy of a round length must show.
const FIRST_LINE_REACH: usize = 64 << 10;

/// The pages that must show spare bytes in a dump that is not made of whole ones.
const FIRST_PAGES: usize = 16;

/// The transforms that `bytes` allow, in the order in which they would be undone, given the last
/// file system that is `found` in them as they stand.
fn suspects(bytes: &[u8], found: Option<&Found>) -> Vec<Transform> {
    let len = bytes.len();
    let sound = found.filter(|found| found.is_intact() && found.stated_end() <= len);
    // The transforms that leave a header intact make the file longer.
    if sound.is_some_and(|found| !found.is_open_ended() && found.stated_end() == len) {
        return Vec::new();
    }
    let has_early_line = |found: &Found| {
        let start = &bytes[found.region.start..];
        memchr::memchr(b'\n', &start[..start.len().min(FIRST_LINE_REACH)]).is_some()
    };
    let crlf = len <= LONGEST_ALTERED
        && (!len.is_multiple_of(SMALLEST_SECTOR) || sound.is_none_or(has_early_line))
        && has_only_crlf(bytes);
    let nand = Pages::USUAL.into_iter().filter(|&pages| {
        let is_whole = len > 0 && len.is_multiple_of(pages.stride());
        let start = &bytes[..len.min(FIRST_PAGES * pages.stride())];
        is_whole
            && sound.is_none_or(|it| it.stated_end() - it.region.start <= pages.data_before(len))
            || Transform::Nand(pages).marks(start) >= CONVINCING_BITS
    });
    let swaps = [Transform::Swap16, Transform::Swap32].into_iter();
    let swaps = swaps.filter(|_| sound.is_none() && len <= LONGEST_ALTERED);
    crlf.then_some(Transform::Crlf)
        .into_iter()
        .chain(nand.map(Transform::Nand))
        .chain(swaps)
        .collect()
}

/// A dump is swapped as it is read from the chip, and converted last, in a transfer.
fn may_follow(transform: Transform, earlier: Transform) -> bool {
    let place = |transform| match transform {
        Transform::Crlf => 0,
        Transform::Nand(_) => 1,
        Transform::Swap16 | Transform::Swap32 => 2,
    };
    place(earlier) < place(transform)
}

/// Whether anything speaks against taking `found` as it stands. It costs no scan.
pub(super) fn is_in_doubt(device: &Device, found: &Found) -> bool {
    is_open_to_trial(device)
        && (line_ends::is_short(found) || !suspects(device.bytes(), Some(found)).is_empty())
}

/// Whether the bytes of `device` allow any transform, whatever they hold.
pub(super) fn is_possible(device: &Device) -> bool {
    is_open_to_trial(device) && !suspects(device.bytes(), None).is_empty()
}

fn is_open_to_trial(device: &Device) -> bool {
    device.hints().transforms.is_none() && !device.is_block_device()
}

/// Undoes the transforms that the user names, unless they came off with a wrapper.
pub(super) fn undo_pinned(device: &mut Device) -> Result<(), Error> {
    for transform in device.hints().transforms.clone().unwrap_or_default() {
        if device.forms().all(|form| form != Form::Transformed(transform)) {
            device.undo(transform)?;
        }
    }
    Ok(())
}

/// Undoes what there is evidence for, given what is `found` in the device as it stands. Tells
/// whether its bytes are now others.
pub(super) fn undo_evident(
    device: &mut Device,
    options: &ScanOptions,
    found: &[Found],
) -> Result<bool, Error> {
    if !is_open_to_trial(device) || found.last().is_some_and(|it| !is_in_doubt(device, it)) {
        return Ok(false);
    }
    let scans = Scans::of(&Finder::new(device, options), found);
    let mut suspects = suspects(device.bytes(), found.last());
    if scans.errors() == Some(0) {
        // What checks out in a sound file system after the first change would be moved away.
        suspects.retain(|transform| {
            let from = transform.first_change(device.bytes());
            found.iter().any(|found| found.region.start > from)
                || scans.proofs(device.bytes(), from, false) < 2 * CONVINCING_BITS
        });
    }
    let mut outcomes = Vec::new();
    if !suspects.is_empty() {
        let baseline = Baseline::of(device, &scans, &suspects);
        Trials { options, baseline, outcomes: &mut outcomes }.run(
            device,
            &suspects,
            &Outcome::default(),
        )?;
    }
    outcomes.order_by_key(|outcome| (std::cmp::Reverse(outcome.bits), outcome.chain.len()));
    let Some(best) = outcomes.first().filter(|best| best.bits >= CONVINCING_BITS) else {
        let is_undone = line_ends::mark_if_dropped(
            device,
            options,
            &scans,
            suspects.contains(&Transform::Crlf),
        )?;
        if let Some(best) = outcomes.first().filter(|it| it.bits >= NOTABLE_BITS && !is_undone) {
            device.remark(format!("there are weak signs of {}", best.advice()));
        }
        return Ok(is_undone);
    };
    best.chain.iter().try_for_each(|&transform| device.undo(transform))?;
    let is_rival = |other: &&Outcome| {
        (other.bits, other.chain.len()) == (best.bits, best.chain.len()) && other.hash != best.hash
    };
    if let Some(rival) = outcomes.iter().find(is_rival) {
        device.remark(format!("there are equally good signs of {}", rival.advice()));
        device.distrust(0..device.bytes().len(), Cause::SpareBytes);
    } else if best.chain == [Transform::Crlf] {
        line_ends::mark_if_dropped(device, options, &Scans::search(device, options)?.1, false)?;
    }
    Ok(true)
}

/// What the device shows as it stands.
struct Baseline {
    errors: Option<usize>,
    ending: Option<Ending>,
    /// For each first transform: the first byte that it changes, and the proofs from there on.
    proofs: Vec<(Transform, usize, u32)>,
    /// All the proofs, for a transform that changes every byte.
    all_proofs: u32,
    legibility: u32,
}

impl Baseline {
    fn of(device: &Device, scans: &Scans, suspects: &[Transform]) -> Self {
        let bytes = device.bytes();
        let at_stake = |&transform: &Transform| {
            let from = transform.first_change(bytes);
            (transform, from, scans.proofs(bytes, from, false))
        };
        Self {
            errors: scans.errors(),
            ending: scans.ending(bytes),
            proofs: suspects.iter().map(at_stake).collect(),
            all_proofs: scans.proofs(bytes, 0, false),
            legibility: scans.legibility(bytes),
        }
    }

    /// The marks of `transform` in `bytes`. A sound file system may hold a file that has some.
    fn marks(&self, transform: Transform, bytes: &[u8]) -> u32 {
        match self.ending.filter(|ending| self.errors == Some(0) && ending.len == bytes.len()) {
            Some(ending) if ending.written == ending.used && ending.start == 0 => 0,
            Some(Ending { start, used, .. }) if transform == Transform::Crlf => {
                transform.marks(&bytes[..start]) + transform.marks(&bytes[used..])
            }
            _ => transform.marks(bytes),
        }
    }

    /// The bits for `chain`, which has left `marks` and makes `scans` of `bytes`.
    fn weigh(&self, chain: &[Transform], marks: u32, scans: &Scans, bytes: &[u8]) -> Option<u32> {
        let alone = self.proofs.iter().find(|(transform, ..)| chain == [*transform]);
        let (from, lost) = alone.map_or((0, self.all_proofs), |&(_, from, proofs)| (from, proofs));
        let gain = scans.proofs(bytes, from, true).checked_sub(lost)?;
        let (Some(errors), Some(ending)) = (scans.errors(), scans.ending(bytes)) else {
            return self.errors.is_none().then_some(marks);
        };
        // A shift by a whole inode or sector only moves the same proofs about, and among many errors
        // a few fields check out by chance.
        let gain =
            gain.saturating_sub(lost).saturating_sub(ERROR_BITS.saturating_mul(errors as u32));
        let is_paged = chain.iter().any(|transform| matches!(transform, Transform::Nand(_)));
        let is_marked = marks > 0 || !is_paged;
        let is_worse = self.errors.is_some_and(|before| match errors.cmp(&before) {
            Ordering::Less => false,
            Ordering::Equal if errors == 0 => ending.used <= from,
            Ordering::Equal => !is_marked,
            Ordering::Greater => before == 0 || gain == 0 || !is_marked,
        });
        // One bad pointer also shifts a table by whole sectors.
        let is_by_sectors = |transform: &Transform| match transform {
            Transform::Nand(pages) => pages.spare.is_multiple_of(SMALLEST_SECTOR),
            _ => false,
        };
        if errors > 0 && marks < NOTABLE_BITS && chain.iter().any(is_by_sectors) {
            return None;
        }
        let cures = is_marked && errors == 0 && self.errors.is_some_and(|before| before > 0);
        let fit =
            self.ending.filter(|_| ending.used > from).map_or(0, |it| fit(it, ending, is_paged));
        let signs = [
            gain,
            marks,
            if is_marked || fit == CONVINCING_BITS { fit } else { 0 },
            if cures { NOTABLE_BITS } else { 0 },
            scans.legibility(bytes).saturating_sub(self.legibility),
        ];
        let bits = signs.into_iter().fold(0, u32::saturating_add);
        // With errors left, damage could explain any one sign, so all count half.
        (!is_worse).then_some(if errors == 0 { bits } else { bits / 2 })
    }
}

/// The bits for data that ran on past the end of the file system, and now ends with it.
fn fit(baseline: Ending, new: Ending, is_paged: bool) -> u32 {
    if new.len == baseline.len || baseline.written == baseline.used {
        return 0;
    }
    let (overran, is_stated_len) = (baseline.written > baseline.used, new.stated == Some(new.len));
    // Whole pages and whole sectors often end together.
    let is_exact = overran && new.written == new.used && (new.used < new.len || !is_paged);
    if is_exact || is_stated_len && !is_paged && new.written <= new.used {
        CONVINCING_BITS
    } else if overran && new.written <= new.used || is_stated_len {
        NOTABLE_BITS
    } else {
        0
    }
}

/// The outcome of one trial.
#[derive(Clone, Default)]
struct Outcome {
    chain: Vec<Transform>,
    marks: u32,
    bits: u32,
    /// Of the bytes that the file systems use.
    hash: u64,
}

impl Outcome {
    fn advice(&self) -> String {
        let names: Vec<String> = self.chain.iter().map(Transform::to_string).collect();
        let flags: Vec<String> = self.chain.iter().map(|transform| transform.flag()).collect();
        format!("{}; `--transform {}` reads it so", names.join(" and "), flags.join(","))
    }
}

struct Trials<'a> {
    options: &'a ScanOptions,
    baseline: Baseline,
    outcomes: &'a mut Vec<Outcome>,
}

impl Trials<'_> {
    /// Tries each of `candidates` after those of `earlier`, and then what may follow it.
    fn run(
        &mut self,
        device: &mut Device,
        candidates: &[Transform],
        earlier: &Outcome,
    ) -> Result<(), Error> {
        for &transform in candidates {
            let (depth, marks) =
                (device.depth(), earlier.marks + self.baseline.marks(transform, device.bytes()));
            match device.undo(transform) {
                Err(Error::TooLarge(..) | Error::TooManyLayers(_)) => return Ok(()),
                result => result?,
            }
            let chain = [&earlier.chain[..], &[transform]].concat();
            let (found, scans) = Scans::search(device, self.options)?;
            let bytes = device.bytes();
            let bits = self.baseline.weigh(&chain, marks, &scans, bytes).unwrap_or(0);
            let hash = scans.ending(bytes).map_or(0, |ending| xxh3_64(&bytes[..ending.used]));
            let outcome = Outcome { chain, marks, bits, hash };
            let mut next = suspects(bytes, found.last());
            next.retain(|&next| may_follow(next, transform));
            self.run(device, &next, &outcome)?;
            self.outcomes.push(outcome);
            device.leave(depth);
        }
        Ok(())
    }
}
