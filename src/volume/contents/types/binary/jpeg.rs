//! JPEG: its segments. Decoders forgive the very flaws that are sought here, so none is used.

use memchr::memchr_iter;

use super::fields::{Fields, require};
use super::inflate::TOO_LARGE;
use super::jpeg_scan::{Bits, Code, Component, Part, Scan};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

/// Markers.
const BASELINE: u8 = 0xc0;
const PROGRESSIVE: u8 = 0xc2;
const HUFFMAN: u8 = 0xc4;
const CONDITIONING: u8 = 0xcc;
const LAST_FRAME: u8 = 0xcf;
const RESTART: u8 = 0xd0;
const START: u8 = 0xd8;
const END: u8 = 0xd9;
const SCAN: u8 = 0xda;
const QUANTIZATION: u8 = 0xdb;
const INTERVAL: u8 = 0xdd;
const BAD_SEGMENT: &str = "a segment is invalid";

pub(super) struct Jpeg;

/// What the segments have said so far.
#[derive(Default)]
struct Picture {
    frame: u8,
    precision: u64,
    size: [u64; 2],
    components: Vec<Component>,
    /// Four for the means of blocks, and four for their detail.
    codes: [Option<Code>; 8],
    steps: [Vec<u64>; 4],
    interval: u64,
}

impl FileType for Jpeg {
    fn title(&self) -> &'static str {
        "JPEG"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["jpg", "jpeg"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"\xff\xd8\xff"]
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        let (mut file, mut picture, mut has_scan) = (Fields::big(data), Picture::default(), false);
        file.signature(&[&[0xff, START]])?;
        loop {
            let (start, kind) = (file.at, marker(&mut file)?);
            if kind == END {
                file.check(has_scan, 0, "it has no picture")?;
                return Ok(Body { len: file.at, is_verified: false });
            } else if has_scan && (RESTART..START).contains(&kind) {
                // Some writers end the last interval like the others.
                continue;
            }
            let len = file.number(2)?;
            file.check(
                kind >= BASELINE && !(RESTART..END).contains(&kind) && len >= 2,
                start,
                BAD_SEGMENT,
            )?;
            let mut segment = Fields::big(file.take(len - 2)?);
            if kind == SCAN {
                file.check(!picture.components.is_empty(), start, "a scan has no frame")?;
                picture.scan(segment, &mut file, start, effort)?;
                has_scan = true;
            } else {
                file.check(picture.note(kind, &mut segment).is_some(), start, BAD_SEGMENT)?;
            }
        }
    }
}

fn marker(file: &mut Fields) -> Result<u8, Stop> {
    let (start, first) = (file.at, file.number(1)?);
    file.check(first == 0xff, start, "a marker is missing")?;
    while file.skip(&[0xff]) {}
    Ok(file.number(1)? as u8)
}

/// Passes coded data up to the next marker.
fn coded<'a>(file: &mut Fields<'a>) -> Result<&'a [u8], Stop> {
    let rest = file.rest();
    let len = memchr_iter(0xff, rest).find(|at| rest.get(at + 1) != Some(&0));
    file.take(len.ok_or(file.too_short())? as u64)
}

fn nibbles(byte: u64) -> [u64; 2] {
    [byte >> 4, byte & 15]
}

impl Picture {
    /// Takes in a segment, if it is valid.
    fn note(&mut self, kind: u8, segment: &mut Fields) -> Option<()> {
        match kind {
            HUFFMAN => {
                while let Ok([class, slot]) = segment.number(1).map(nibbles) {
                    let counts = segment.take(16).ok().filter(|_| slot < 4)?;
                    let symbols =
                        segment.take(counts.iter().map(|&it| u64::from(it)).sum()).ok()?;
                    *self.codes.get_mut((4 * class + slot) as usize)? =
                        Some(Code::new(counts, symbols)?);
                }
            }
            QUANTIZATION => {
                while let Ok([wide, slot]) = segment.number(1).map(nibbles) {
                    *self.steps.get_mut(slot as usize)? =
                        segment.numbers([wide + 1; 64]).ok()?.into();
                }
            }
            INTERVAL => self.interval = segment.number(2).ok()?,
            BASELINE..=LAST_FRAME if kind != CONDITIONING => {
                let [precision, height, width, count] = segment.numbers([1, 2, 2, 1]).ok()?;
                (self.frame, self.precision, self.size) = (kind, precision, [width, height]);
                let component = |_| {
                    let [id, sampling, steps] = segment.numbers([1; 3]).ok()?;
                    let sampling = nibbles(sampling);
                    let is_valid = sampling.iter().all(|it| (1..=4).contains(it));
                    is_valid.then(|| Component { id, sampling, steps, details: Vec::new() })
                };
                self.components = (0..count).map(component).collect::<Option<_>>()?;
                (width > 0 && (kind > PROGRESSIVE || matches!(precision, 8 | 12))).then_some(())?;
            }
            _ => return Some(()),
        }
        segment.rest().is_empty().then_some(())
    }

    /// Passes the data of a scan, whose `header` is at `start`.
    fn scan(
        &mut self,
        header: Fields,
        file: &mut Fields,
        start: usize,
        effort: &Effort,
    ) -> Result<(), Stop> {
        // Other codings are rare, the height may come later, and frames of a video have no codes.
        if self.frame > PROGRESSIVE
            || self.size.contains(&0)
            || self.codes.iter().all(Option::is_none)
        {
            while coded(file).is_ok() && (RESTART..START).any(|it| file.skip(&[0xff, it])) {}
            return coded(file).map(drop);
        }
        let interval = self.interval;
        let (mut scan, units) = self.plan(header).ok_or(Stop::Flaw(start..file.at, BAD_SEGMENT))?;
        let interval = if interval == 0 { units } else { interval };
        for number in 0..units.div_ceil(interval) {
            let start = file.at;
            if number > 0 {
                let is_next = marker(file)? == RESTART + ((number - 1) % 8) as u8;
                file.check(is_next, start, "a restart marker is wrong")?;
            }
            let (mut bits, place) = (Bits::new(coded(file)?), start..file.at);
            scan.restart();
            for unit in number * interval..units.min((number + 1) * interval) {
                // A few bits can stand for thousands of blocks.
                if !effort.spend(scan.parts.len()) {
                    return Err(TOO_LARGE);
                }
                let is_valid = scan.unit(unit as usize, &mut bits).is_some();
                require(is_valid, &place, "the data of its picture is invalid or too short")?;
            }
            require(bits.is_spent(), &place, "its picture has more data than blocks")?;
        }
        Ok(())
    }

    /// How to read a scan, and the number of its units.
    fn plan(&mut self, mut header: Fields) -> Option<(Scan<'_>, u64)> {
        let finest =
            [0, 1].map(|axis| self.components.iter().map(|it| it.sampling[axis]).fold(1, u64::max));
        let (count, mut parts, mut share) = (header.number(1).ok()?, Vec::new(), [1, 1]);
        let mut components = self.components.iter_mut();
        for _ in 0..count {
            let [id, codes] = header.numbers([1, 1]).ok()?;
            let Component { sampling, steps, details, .. } = components.find(|it| it.id == id)?;
            let [mean, detail] = nibbles(codes).map(|slot| slot as usize);
            let codes =
                [mean, 4 + detail].map(|slot| self.codes.get(slot).and_then(Option::as_ref));
            let steps = self.steps.get(*steps as usize)?.first_chunk()?;
            // A component that is alone in a scan has one block to a unit.
            let blocks = if count == 1 { 1 } else { sampling.iter().product() };
            share = if count == 1 { *sampling } else { share };
            parts.push(Part { codes, steps, blocks, details, mean: 0 });
        }
        let units = [0, 1].map(|axis| (self.size[axis] * share[axis]).div_ceil(8 * finest[axis]));
        let [first, last, bits] = header.numbers([1; 3]).ok()?;
        let is_progressive = self.frame == PROGRESSIVE;
        let (band, [before, shift]) =
            if is_progressive { (first..last + 1, nibbles(bits)) } else { (0..64, [0, 0]) };
        let is_band =
            if first == 0 { last == 0 } else { count == 1 && (first..64).contains(&last) };
        let is_valid = count > 0 && header.rest().is_empty() && (is_band || !is_progressive);
        // A coefficient has three bits more than a sample. Writers overshoot to hide ringing.
        let largest = 5 << self.precision;
        let scan = Scan { parts, band, is_refining: before > 0, shift, largest, empty_blocks: 0 };
        is_valid.then(|| (scan, units.iter().product()))
    }
}
