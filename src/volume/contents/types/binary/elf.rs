//! ELF has no checksum, but its tables must agree. Crates parse those, and compare nothing.

use std::ops::Range;

use super::elf_sections::{NO_BITS, Section, check_sections};
use super::fields::{Fields, require};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;
use crate::volume::fs::weights::ENOUGH_BYTES;

const LOAD: u64 = 1;
/// In the header, this says that the first section has the real number.
const ELSEWHERE: u64 = 0xffff;
const BAD_HEADER: &str = "its header is invalid";

pub(super) struct Elf;

/// A segment that is loaded.
pub(super) struct Load {
    pub offset: u64,
    pub stored: u64,
    pub address: u64,
}

/// What the headers say.
pub(super) struct Layout<'a> {
    pub file: Fields<'a>,
    /// The width of an address.
    pub word: u64,
    pub machine: u64,
    /// In the order of their offsets.
    pub loads: Vec<Load>,
    pub sections: Vec<Section>,
    /// The section with the names of sections.
    pub names: u64,
    /// What lies between its parts, if sections say so.
    gaps: Vec<Range<usize>>,
    len: usize,
}

impl FileType for Elf {
    fn title(&self) -> &'static str {
        "ELF"
    }

    fn extensions(&self) -> &'static [&'static str] {
        // A `.so` may be a linker script.
        &["elf"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"\x7fELF"]
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        let layout = layout(data, &mut 0)?;
        check_sections(&layout, effort)?;
        layout.gaps.iter().try_for_each(|gap| padding(data, gap))?;
        Ok(Body { len: layout.len, is_verified: false })
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut seen = 0;
        let layout = layout(data, &mut seen);
        effort.spend(layout.as_ref().map_or(seen, |it| it.len.max(seen)));
        layout.and_then(|it| check_sections(&it, effort).map(|()| it.len)).into_iter().collect()
    }
}

/// Adds the bytes that it reads to `seen`.
fn layout<'a>(data: &'a [u8], seen: &mut usize) -> Result<Layout<'a>, Stop> {
    let mut file = Fields::little(data);
    file.signature(Elf.signatures())?;
    let [class, order, version, _system, _padding] = file.numbers([1, 1, 1, 1, 8])?;
    file.check(matches!([class, order, version], [1 | 2, 1 | 2, 1]), 0, BAD_HEADER)?;
    file.is_big_endian = order == 2;
    let word = 4 * class;
    let [_kind, machine, version, _entry, segments_at, sections_at, _flags] =
        file.numbers([2, 2, 4, word, word, word, 4])?;
    let [len, segment_len, mut segments, section_len, mut count, mut names] =
        file.numbers([2; 6])?;
    let are_lengths_right = len == file.at as u64
        && (segments == 0 || segment_len == 8 + 6 * word)
        && (sections_at == 0 || section_len == 16 + 6 * word);
    file.check(version == 1 && are_lengths_right, 0, BAD_HEADER)?;
    if sections_at == 0 {
        count = 0;
    } else {
        let first = Section::read(&mut file.seek(sections_at)?, word)?;
        count = if count == 0 { first.len } else { count };
        names = if names == ELSEWHERE { first.link } else { names };
        segments = if segments == ELSEWHERE { first.info } else { segments };
        file.check(names < count, 0, BAD_HEADER)?;
    }
    let mut places = vec![0..file.at, file.span(segments_at, segments * segment_len)?];
    places.push(file.span(sections_at, count.saturating_mul(section_len))?);
    let (mut table, mut loads, mut len) = (file.seek(segments_at)?, Vec::new(), 0);
    for _ in 0..segments {
        *seen = seen.saturating_add(segment_len as usize);
        // The flags come early or late, by class.
        let (start, [kind, _, offset, address, _physical, stored, size, _, align]) =
            (table.at, table.numbers([4, word - 4, word, word, word, word, word, 8 - word, word])?);
        let is_valid = kind != LOAD || stored <= size;
        table.check(
            is_valid && is_alignment(align),
            start,
            "the header of a segment is invalid",
        )?;
        // A file of debugging data keeps the segments of its program, without their contents.
        if count == 0 && stored > 0 {
            len = file.span(offset, stored)?.end.max(len);
        }
        if kind == LOAD && stored > 0 {
            loads.push(Load { offset, stored, address });
        }
    }
    loads.sort_unstable_by_key(|load| load.offset);
    let (mut table, mut sections) = (file.seek(sections_at)?, Vec::new());
    for index in 0..count {
        *seen = seen.saturating_add(section_len as usize);
        let mut section = Section::read(&mut table, word)?;
        let is_valid = section.is_valid(index, count) && is_alignment(section.align);
        require(is_valid, &section.header, "the header of a section is invalid")?;
        if index > 0 && section.kind != NO_BITS && section.len > 0 {
            section.place = file.span(section.offset, section.len)?;
            places.push(section.place.clone());
        }
        sections.push(section);
    }
    if count > 0 {
        are_apart(&mut places)?;
    }
    let len = places.iter().map(|place| place.end).fold(len, usize::max);
    let gaps = places.array_windows().filter(|_| count > 0).map(|[a, b]| a.end..b.start).collect();
    Ok(Layout { file, word, machine, loads, sections, names, gaps, len })
}

/// Tools leave all sorts of things between sections, but not a lone bit among zeros.
fn padding(data: &[u8], gap: &Range<usize>) -> Result<(), Stop> {
    let mut written = gap.clone().zip(&data[gap.clone()]).filter(|&(_, &byte)| byte != 0);
    match (written.next(), written.next()) {
        (Some((at, byte)), None) if byte.is_power_of_two() && gap.len() >= ENOUGH_BYTES => {
            Err(Stop::Flaw(at..at + 1, "its padding has a stray bit"))
        }
        _ => Ok(()),
    }
}

fn is_alignment(align: u64) -> bool {
    align.count_ones() <= 1
}

/// This also keeps the work on sections in proportion to the file.
fn are_apart(places: &mut Vec<Range<usize>>) -> Result<(), Stop> {
    places.retain(|place| !place.is_empty());
    places.sort_unstable_by_key(|place| place.start);
    places.array_windows().try_for_each(|[a, b]| {
        require(a.end <= b.start, &(b.start..a.end), "two of its parts overlap")
    })
}
