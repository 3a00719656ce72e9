//! Faults of the dump: foreign bytes at a fixed period, swapped words, a text-mode copy, slips and
//! repetition.
//!
//! None has a signature, and a file system without checksums may check clean with every file wrong.
//! So each fault that the bytes suggest is undone on trial. The cost of a trial is the
//! [score](super::score) of what it reads, plus the rarity of the fault, less the marks that the fault
//! has left in the bytes. The dump as it stands is one of the readings, and another is taken only if
//! it is sure to be cheaper.

mod line_ends;
mod periods;
mod repetition;
mod slips;

use xxhash_rust::xxh3::xxh3_64;

use super::score::Score;
use super::search::Finder;
use super::{Area, Found, foreign};
use crate::base::order::Order;
use crate::image::{Device, Error, Form, Pages, Transform, has_only_crlf};
use crate::volume::fs::weights::{FAULT, NEVER, SURE, TOSS_UP};
use crate::volume::fs::{Bits, Cause, ScanOptions};
pub(super) use repetition::is_repeated;

/// Words are swapped in dumps of NOR flash, and transfers slip or convert lines, none of them larger.
const LONGEST_ALTERED: usize = 256 << 20;

/// What a device reads as, with its bytes as they now stand.
#[derive(Clone, Default)]
struct Reading {
    cost: Bits,
    /// The first file system, which repetition would repeat, and the last, which the most has moved.
    first: Option<Found>,
    last: Option<(Found, Score)>,
    /// How many partitions, or the whole, are something else that is known.
    foreigners: usize,
    /// Whether the last one has its header where it is expected, and in the usual dialect.
    is_usual: bool,
}

impl Reading {
    fn of(finder: &Finder<'_>, found: &[Found]) -> Result<Self, Error> {
        let last = found.last().and_then(|it| Some((it.clone(), finder.score(it)?)));
        let cost = found.iter().filter_map(|it| finder.cost(it, NEVER)).sum();
        // A fault may leave too little of a volume for it to be believed.
        let first = match found.first().filter(|it| it.starts_its_area() || finder.is_clean(it)) {
            Some(first) => Some(first.clone()),
            None => finder.first_header()?.or(found.first().cloned()),
        };
        let whole = Area::whole(finder.device);
        let areas = whole.subareas(finder.device).into_iter().chain([whole]);
        let foreigners = areas.filter_map(|it| foreign::identify(finder.bytes(&it.range))).count();
        let is_usual = found.last().is_some_and(|it| it.starts_its_area() && finder.is_usual(it));
        Ok(Self { cost, first, last, foreigners, is_usual })
    }

    fn by_search(device: &Device, options: &ScanOptions) -> Result<Self, Error> {
        let finder = Finder::new(device, options);
        // With the right fault undone, a volume shows without a repair.
        finder.repair_room.set(0);
        Self::of(&finder, &finder.search(&Area::whole(device))?)
    }

    fn score(&self) -> Option<&Score> {
        self.last.as_ref().map(|(_, score)| score)
    }

    /// A trial that wrecks a sound or a foreign volume, and finds the images among its files, is no gain.
    fn keeps(&self, earlier: &Self) -> bool {
        let is_kept = |(sound, before): &(Found, Score)| {
            self.last.as_ref().is_some_and(|(it, now)| {
                it.is(sound.file_system)
                    && it.starts_its_area() >= sound.starts_its_area()
                    && now.has_entries >= before.has_entries
                    && now.sound_files >= before.sound_files
            })
        };
        // Swapped words turn a usual header into a rare one, behind which data can pass for entries.
        (self.is_usual >= earlier.is_usual || self.score().is_some_and(Score::is_clean))
            && self.foreigners >= earlier.foreigners
            && earlier.last.iter().filter(|it| it.1.is_clean()).all(is_kept)
    }

    /// Whether nothing is wrong, so that the marks of a fault are only those of a file.
    fn explains_all(&self) -> bool {
        self.score().is_some_and(|it| it.is_clean() && it.damaged_files == 0 && it.fits)
    }
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// Whether faults are looked for. The user may have named them, and a real drive is no dump.
pub(super) fn are_sought(device: &Device) -> bool {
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
    if !are_sought(device) {
        return Ok(false);
    }
    let (depth, stands) = (device.depth(), Reading::of(&Finder::new(device, options), found)?);
    let mut trials = Vec::new();
    try_after(
        &Trial { reading: stands.clone(), ..Trial::default() },
        device,
        options,
        &mut trials,
    )?;
    // A volume that holds a copy of itself only seems sound.
    let is_repetition =
        |it: &Trial| matches!(it.chain[..], [Transform::Restart | Transform::Stuck { .. }]);
    trials.retain(|trial| is_repetition(trial) || trial.reading.keeps(&stands));
    trials.order_by(|a, b| a.cost().order(b.cost()));
    let reading = match trials.first() {
        Some(best) if best.cost() + SURE <= stands.cost => {
            best.chain.iter().try_for_each(|&transform| device.undo(transform))?;
            let is_rival = |it: &&Trial| it.cost() < best.cost() + TOSS_UP && it.hash != best.hash;
            if let Some(rival) = trials.iter().find(is_rival) {
                device.remark(format!("there are equally good signs of {}", rival.advice()));
                device.distrust(0..device.bytes().len(), Cause::SpareBytes);
            }
            best.reading.clone()
        }
        Some(best) if best.cost() < stands.cost => {
            device.remark(format!("there are weak signs of {}", best.advice()));
            stands
        }
        _ => stands,
    };
    if !reading.explains_all()
        && device.unknown().by_cause().all(|(cause, _)| cause != Cause::Repeated)
        && device.bytes().len() <= LONGEST_ALTERED
        && let Some(found) = reading.last.map(|(found, _)| found).or(reading.first)
    {
        // What has moved may read less badly with a wrong sector size.
        let (usual, depth) = (Finder::new(device, options).usual_start(&found)?, device.depth());
        for found in usual.into_iter().chain([found]) {
            if device.depth() == depth {
                undo_shifts(device, options, &found)?;
            }
        }
    }
    Ok(device.depth() > depth)
}

/// Slips and dropped carriage returns both move the rest of the file system `found`.
fn undo_shifts(device: &mut Device, options: &ScanOptions, found: &Found) -> Result<(), Error> {
    let depth = device.depth();
    let by_line_ends = line_ends::gain(device, options, found)?;
    let by_slips = slips::undo(device, options, found)?;
    if let Some(dropped) = by_line_ends.filter(|it| it.gain >= by_slips) {
        device.leave(depth);
        dropped.mark(device)?;
    }
    Ok(())
}

/// That of the file system `found`, if it had these `bytes`.
fn score_of(found: &Found, bytes: &[u8], options: &ScanOptions) -> Option<Score> {
    let options = ScanOptions::silent(&options.pins);
    let bytes = if found.area.partitions.is_empty() {
        bytes
    } else {
        &bytes[..bytes.len().min(found.region.len())]
    };
    let scan = found.file_system.scan(bytes, &options).ok()?;
    Some(Score::of(&*scan, bytes, &Default::default()))
}

/// The dump with some faults undone.
#[derive(Default)]
struct Trial {
    chain: Vec<Transform>,
    /// The rarity of the faults, less their marks.
    prior: Bits,
    reading: Reading,
    /// Of the bytes that the last file system uses.
    hash: u64,
}

impl Trial {
    fn cost(&self) -> Bits {
        self.prior + self.reading.cost
    }

    fn advice(&self) -> String {
        let names: Vec<String> = self.chain.iter().map(Transform::to_string).collect();
        let flags: Vec<String> = self.chain.iter().map(|transform| transform.flag()).collect();
        format!("{}; `--transform {}` reads it so", names.join(" and "), flags.join(","))
    }
}

/// Tries each fault that `device` suggests once `earlier` is undone, and then what may follow it.
fn try_after(
    earlier: &Trial,
    device: &mut Device,
    options: &ScanOptions,
    trials: &mut Vec<Trial>,
) -> Result<(), Error> {
    for (transform, prior) in suggested(device.bytes(), &earlier.reading, earlier.chain.last()) {
        let depth = device.depth();
        match device.undo(transform) {
            Err(Error::TooLarge(..) | Error::TooManyLayers(_)) => return Ok(()),
            result => result?,
        }
        let reading = Reading::by_search(device, options)?;
        let used =
            reading.last.as_ref().map(|(it, score)| it.region.start..it.region.start + score.used);
        let trial = Trial {
            chain: [&earlier.chain[..], &[transform]].concat(),
            prior: earlier.prior + prior,
            hash: used.map_or(0, |used| xxh3_64(&device.bytes()[used])),
            reading,
        };
        try_after(&trial, device, options, trials)?;
        // Marks alone make no file system of a dump.
        trials.extend(trial.reading.last.is_some().then_some(trial));
        device.leave(depth);
    }
    Ok(())
}

/// The faults that `bytes` allow, each with its prior cost. A dump is repeated and swapped as it is
/// read from the chip, and converted last, in a transfer; so they are undone the other way round.
fn suggested(bytes: &[u8], reading: &Reading, after: Option<&Transform>) -> Vec<(Transform, Bits)> {
    let stage = |transform: &Transform| match transform {
        Transform::Crlf => 1,
        Transform::Nand(_) => 2,
        Transform::Swap16 | Transform::Swap32 => 3,
        _ => 4,
    };
    let is_next = |transform: Transform| after.map_or(0, stage) < stage(&transform);
    let is_small = bytes.len() <= LONGEST_ALTERED;
    let (mut all, rare) = (Vec::new(), FAULT * 2);
    if let Some(found) = reading.first.as_ref().filter(|_| is_next(Transform::Stuck { line: 0 })) {
        all.extend(repetition::of(bytes, found));
    }
    if reading.explains_all() {
        return all;
    }
    // Added bytes would push the data past its stated end.
    let sound = reading.last.as_ref().filter(|(_, score)| score.is_clean());
    let own = sound.map(|(it, score)| (it.region.start..it.region.start + score.used, score.fits));
    let is_padding = |rest: &[u8]| rest.iter().all(|byte| matches!(byte, 0 | 0xff));
    let own = own.filter(|(own, fits)| *fits || is_padding(&bytes[own.end..])).map(|(own, _)| own);
    if is_next(Transform::Crlf) && is_small && has_only_crlf(bytes) {
        let own = own.clone().unwrap_or_default();
        let marks = line_ends::marks(&bytes[..own.start]) + line_ends::marks(&bytes[own.end..]);
        all.push((Transform::Crlf, FAULT - marks));
    }
    if is_next(Transform::Nand(Pages::USUAL[0]))
        && own.is_none_or(|own| own.end == bytes.len())
        && reading.score().is_none_or(|score| !score.is_anchored)
    {
        let pages = periods::of(bytes, reading).into_iter();
        all.extend(pages.map(|(pages, cost)| (Transform::Nand(pages), rare + cost)));
    }
    // Swapping moves a small number by one byte, so a header that a search found may be its work.
    let has_header = reading.last.as_ref().is_some_and(|(it, score)| {
        it.is_intact()
            && it.stated_end() <= bytes.len()
            && (it.starts_its_area() || score.is_clean())
    });
    if is_next(Transform::Swap16) && is_small && !has_header {
        all.extend([(Transform::Swap16, rare), (Transform::Swap32, rare)]);
    }
    all
}
