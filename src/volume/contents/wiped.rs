//! Finds lost sectors in a file of any type.
//!
//! Healthy files have runs of zeros, of 0xFF and of noise too, but theirs start and stop anywhere.
//! One that starts and stops just at the borders of the drive's sectors was left by the drive.

use std::ops::Range;

use super::texture::{SECTOR, Texture, head, is_random, tail, text_len};
use crate::volume::fs::Bits;
use crate::volume::fs::budgets::TEXTURE_BYTES;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{ENOUGH_BYTES, LOST_SECTOR, UNUSUAL, healthy_run};

/// What programs are padded to.
const PAGE: usize = 4096;

/// What a lost sector holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Filler {
    Zeros,
    Erased,
    Noise,
}

impl Filler {
    fn of(bytes: &[u8]) -> Option<Self> {
        // A sector that a compressed file shares with text may pass for noise as a whole.
        let is_noise = |piece: &[u8]| Texture::of(piece) == Texture::Noise;
        match bytes.first()? {
            0 if is_blank(bytes) => Some(Self::Zeros),
            _ if is_blank(bytes) => Some(Self::Erased),
            _ if bytes.chunks(ENOUGH_BYTES).all(is_noise) && is_random(bytes) => Some(Self::Noise),
            _ => None,
        }
    }

    pub fn clause(self) -> &'static str {
        match self {
            Self::Zeros => "it lies in a sector that was zeroed",
            Self::Erased => "it lies in a sector that was erased",
            Self::Noise => "it lies in a sector of noise",
        }
    }
}

/// The part of a file that lies in a sector with nothing but filler.
#[derive(Clone, Debug)]
pub(super) struct FilledPart {
    pub in_file: Range<usize>,
    /// Where the sector starts in the image.
    pub sector: usize,
    pub filler: Filler,
    /// The cost of a healthy file having the run that it is part of. None if the file is mostly such.
    pub surprise: Option<Bits>,
}

/// Those of the file `data`, which lies at `extents` of `image`.
pub(super) fn filled_parts(
    data: &[u8],
    extents: &[Range<usize>],
    image: &[u8],
    sector_len: usize,
) -> Vec<FilledPart> {
    let (mut parts, mut offset) = (Vec::new(), 0);
    for extent in extents {
        for sector in (extent.start / sector_len * sector_len..extent.end).step_by(sector_len) {
            let whole = &image[sector..image.len().min(sector + sector_len)];
            let len = extent.end.min(sector + sector_len) - extent.start.max(sector);
            let in_file = offset..offset + len;
            offset += len;
            // A repair may have rebuilt the rest of a lost sector.
            let seen = if 2 * len > sector_len { &data[in_file.clone()] } else { whole };
            let filler = Filler::of(seen);
            parts.extend(filler.map(|filler| FilledPart {
                in_file,
                sector,
                filler,
                surprise: None,
            }));
        }
    }
    if !parts.is_empty() {
        weigh(data, &mut parts);
    }
    parts
}

fn weigh(data: &[u8], parts: &mut [FilledPart]) {
    let is_one_run =
        |a: &FilledPart, b: &FilledPart| a.in_file.end == b.in_file.start && a.filler == b.filler;
    let noise = parts.iter().filter(|part| part.filler == Filler::Noise);
    let is_compressed = 2 * noise.map(|part| part.in_file.len()).sum::<usize>() > data.len();
    let runs = Bits::one_of(parts.chunk_by(is_one_run).count());
    for run in parts.chunk_by_mut(is_one_run) {
        let FilledPart { filler, in_file: Range { start, .. }, .. } = run[0];
        let end = run[run.len() - 1].in_file.end;
        let surprise = surprise(filler, data, start..end) - runs;
        // A few bytes of any file pass for noise, beside a compressed neighbour.
        let is_usual = filler == Filler::Noise
            && (end - start < TEXTURE_BYTES || is_compressed && surprise < LOST_SECTOR + UNUSUAL);
        run.iter_mut().for_each(|part| part.surprise = (!is_usual).then_some(surprise));
    }
}

/// The cost of the healthy file `data` having `filler` just at `run`.
fn surprise(filler: Filler, data: &[u8], run: Range<usize>) -> Bits {
    let (before, after) = (tail(&data[..run.start], SECTOR), head(&data[run.end..], SECTOR));
    let is_text = |outside: &[u8]| text_len(outside) == outside.len();
    let is_in_text =
        before.len() + after.len() >= ENOUGH_BYTES && is_text(before) && is_text(after);
    let has_many_ones =
        |outside: &[u8]| 4 * memchr::memchr_iter(0xff, outside).count() > outside.len();
    let rarity = match filler {
        _ if is_in_text => healthy_run::IN_TEXT,
        Filler::Zeros => healthy_run::ZEROS,
        // A table may have -1 where others have 0.
        Filler::Erased if has_many_ones(before) || has_many_ones(after) => healthy_run::ZEROS,
        Filler::Erased => healthy_run::ERASED,
        Filler::Noise => healthy_run::NOISE,
    };
    let backwards = Vec::from_iter(before.iter().rev().copied());
    let at_a_page = if run.end.is_multiple_of(PAGE) { healthy_run::PADS_A_PAGE } else { 0.0 };
    let edges = [(run.start, &backwards[..], 0.0), (run.end, after, at_a_page)];
    let sharpness = edges.iter().filter(|(_, outside, _)| !outside.is_empty()).map(
        |&(at, outside, padding)| {
            // A file that is made of sectors itself has its own edges there.
            let by_design = if at % SECTOR == 0 { healthy_run::ALIGNED + padding } else { 0.0 };
            Bits::of_chance(((1.0 + overrun(filler, outside)) / SECTOR as f32 + by_design).min(1.0))
        },
    );
    Bits::of_chance(rarity) + sharpness.sum()
}

/// At how many further places a run might stop among the bytes `outside` it, which lead away from it.
fn overrun(filler: Filler, outside: &[u8]) -> f32 {
    let blank = |fill: u8| outside.iter().take_while(|&&byte| byte == fill).count() as f32;
    match filler {
        Filler::Zeros => blank(0),
        Filler::Erased => blank(0xff),
        Filler::Noise if Texture::of(head(outside, SECTOR / 2)) == Texture::Noise => SECTOR as f32,
        Filler::Noise => {
            let mut counts = [0_u16; 256];
            outside.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
            // Each place counts by how much likelier the bytes up to it are as noise than as more of
            // what lies outside.
            let as_noise = outside.iter().scan(1.0_f32, |odds, &byte| {
                let chance = f32::from(counts[usize::from(byte)]) / (outside.len() + 255) as f32;
                *odds = (*odds / 256.0 / chance).min(SECTOR as f32);
                Some(*odds)
            });
            as_noise.sum()
        }
    }
}
