//! Finds the stretches of files that look like lost sectors. They break no rule, but whoever
//! gets the files back needs to know.
//!
//! Each file is cut at the sectors of the drive, and each piece is judged by its texture. A blank
//! piece is out of place, and so is noise in a file that is mostly something else. Such a sector is
//! then reported for every file that has bytes in it.

use std::fmt;
use std::ops::Range;

use crate::base::patch::merge;
use crate::base::text::Count;
use crate::base::tree::Kind;
use crate::volume::contents::texture::{SECTOR, Texture, text_len};
use crate::volume::fs::budgets::SEARCHED_BYTES;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::ENOUGH_BYTES;
use crate::volume::fs::{EntryId, Scan};

/// Ranges of a file, as a phrase such as `480 bytes (1440..1920)`.
pub(crate) struct ByteRanges<'a>(pub &'a [Range<usize>]);

impl fmt::Display for ByteRanges<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 4;
        let total: usize = self.0.iter().map(Range::len).sum();
        let mut ranges: Vec<String> =
            self.0.iter().take(SHOWN).map(|it| format!("{it:?}")).collect();
        ranges.extend((self.0.len() > SHOWN).then(|| "and more".to_owned()));
        write!(f, "{} ({})", Count(total as u64, "byte"), ranges.join(", "))
    }
}

/// The part of a file that lies in one sector.
struct SectorPart {
    in_file: Range<usize>,
    sector: Range<usize>,
    is_text: bool,
    /// Whether it is blank, and most of its sector.
    is_mostly_blank: bool,
}

/// Each file that touches a wiped sector, with the bytes of it that do. Blank sectors and noise are
/// common in binary files, so there they count only if sectors `are_lost` by other signs, or in text.
pub(super) fn files(
    scan: &dyn Scan,
    bytes: &[u8],
    mut are_lost: bool,
) -> Vec<(EntryId, Vec<Range<usize>>)> {
    let sector_len = Some(scan.usage().unit_bytes).filter(|unit| (2..SECTOR).contains(unit));
    let (catalog, sector_len) = (scan.catalog(), sector_len.unwrap_or(SECTOR));
    let mut budget = SEARCHED_BYTES.min(4 * bytes.len());
    let mut wiped_sectors = Vec::new();
    let mut odd_parts = Vec::new();
    for id in
        catalog.ids().filter(|&id| catalog[id].kind != Kind::Directory && !scan.vouches_for(id))
    {
        let Some(left) = budget.checked_sub(catalog[id].size as usize) else { continue };
        budget = left;
        let parts = parts(&scan.extents(bytes, id), bytes, sector_len);
        let texts = parts.iter().filter(|part| part.is_text).count();
        let odd: Vec<(SectorPart, Texture)> = parts
            .into_iter()
            .filter(|part| !part.is_text)
            .map(|part| {
                // The rest of a wiped sector may have been rebuilt.
                let texture = if part.is_mostly_blank {
                    Texture::Blank
                } else {
                    texture_of(&bytes[part.sector.clone()])
                };
                (part, texture)
            })
            .collect();
        let count = |wanted| odd.iter().filter(|&&(_, texture)| texture == wanted).count();
        let (noise, binary) = (count(Texture::Noise), count(Texture::Binary));
        let is_in_text = texts > 0 && binary == 0;
        for (part, texture) in &odd {
            let is_out_of_place = match texture {
                Texture::Blank => true,
                Texture::Noise => is_in_text || noise <= binary + texts,
                _ => false,
            };
            are_lost |= is_out_of_place && is_in_text;
            wiped_sectors.extend(is_out_of_place.then_some(part.sector.start));
        }
        odd_parts.extend(odd.into_iter().map(|(part, _)| (id, part.in_file, part.sector.start)));
    }
    // A sector that is plainly wiped in one file is so in the others that share it.
    wiped_sectors.sort_unstable();
    odd_parts.retain(|(.., sector)| are_lost && wiped_sectors.binary_search(sector).is_ok());
    let of_one_file = |parts: &[(EntryId, Range<usize>, usize)]| {
        let mut ranges = parts.iter().map(|(_, range, _)| range.clone()).collect();
        merge(&mut ranges);
        (parts[0].0, ranges)
    };
    odd_parts.chunk_by(|a, b| a.0 == b.0).map(of_one_file).collect()
}

/// Noise only if it is so throughout, and not a sector that a compressed file shares with text.
fn texture_of(sector: &[u8]) -> Texture {
    match Texture::of(sector) {
        Texture::Noise
            if sector.chunks(ENOUGH_BYTES).any(|piece| Texture::of(piece) != Texture::Noise) =>
        {
            Texture::Binary
        }
        texture => texture,
    }
}

fn parts(extents: &[Range<usize>], bytes: &[u8], sector_len: usize) -> Vec<SectorPart> {
    let mut parts: Vec<SectorPart> = Vec::new();
    for extent in extents {
        for start in (extent.start / sector_len * sector_len..extent.end).step_by(sector_len) {
            let sector = start..bytes.len().min(start + sector_len);
            let data = &bytes[extent.start.max(sector.start)..extent.end.min(sector.end)];
            let offset = parts.last().map_or(0, |part| part.in_file.end);
            let is_text = text_len(data) == data.len() || data.len() < 4 && data[0] >> 6 == 2;
            parts.push(SectorPart {
                in_file: offset..offset + data.len(),
                is_mostly_blank: data.len() * 2 > sector_len && is_blank(data),
                sector,
                is_text,
            });
        }
    }
    parts
}
