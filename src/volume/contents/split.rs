//! Tells apart files that lie side by side.
//!
//! From left to right, a file of a known type is taken as far as it reads. What lies between such
//! files is cut where its texture changes. Text that does not mark its own end is then cut at the line
//! ends where a last line, a first line and a change of vocabulary together make a border likelier
//! than not.

use std::ops::Range;

use super::texture::{SECTOR, head, tail, text_len};
use super::types::Leading;
use super::{ContentModel, types};
use crate::volume::fs::budgets::{BEST_RATIO, BORDER_BYTES, WEIGHED_BYTES};
use crate::volume::fs::bytes::{blank_len, written_len};
use crate::volume::fs::weights::{
    ANY_BYTE, ENOUGH_SIGHTINGS, PRINTABLE, SHORTEST_TEXT, SURE, UNUSUAL,
};
use crate::volume::fs::{Bits, Effort};

impl ContentModel {
    pub(super) fn split_files(&self, data: &[u8]) -> Vec<Range<usize>> {
        if data.len() > WEIGHED_BYTES {
            return Vec::from_iter(Some(0..data.len()));
        }
        let effort = &Effort::new(2 * BEST_RATIO * data.len() as u64);
        let (mut files, mut at, mut text_end) = (Vec::new(), 0, 0);
        while at < data.len() {
            // A file may start with zeros.
            let skipped = blank_len(&data[at..]);
            let mut starts = at + skipped.saturating_sub(ENOUGH_SIGHTINGS)..at + skipped;
            let start =
                starts.find(|&at| types::has_signature(&data[at..])).unwrap_or(at + skipped);
            let rest = &data[start..];
            if text_end <= start {
                text_end = start + text_len(rest);
            }
            let text = text_end - start;
            let (len, ends) = if rest.is_empty() {
                break;
            } else if let Some(file) = Leading::of(rest, text, effort) {
                (file.len(), self.borders(&rest[..file.len()], file.ends.into_iter()))
            } else if !types::has_signature(rest) && is_text_file(&rest[..text], ENOUGH_SIGHTINGS) {
                let len = self.untyped_len(rest, text, effort);
                let line_ends = memchr::memchr_iter(b'\n', &rest[..len]).map(|at| at + 1);
                (len, self.borders(&rest[..len], line_ends))
            } else {
                let len = self.binary_len(rest, effort);
                let written = written_len(&rest[..len]);
                (len, vec![0, if len - written > SHORTEST_TEXT { written } else { len }])
            };
            files.extend(ends.windows(2).map(|pair| start + pair[0]..start + pair[1]));
            at = start + len;
        }
        files
    }

    /// How far the `text` at the start of `data` goes before it ends, or a file of a known type starts.
    fn untyped_len(&self, data: &[u8], text: usize, effort: &Effort) -> usize {
        let starts_a_file = |&at: &usize| {
            let (before, rest) = data.split_at(at);
            let is_line_start = before.ends_with(b"\n") && !rest[0].is_ascii_whitespace();
            (is_line_start || types::signed(rest).is_some())
                && Leading::of(rest, text - at, effort)
                    .is_some_and(|it| !is_quoted(before, rest, &it))
        };
        (1..text).find(starts_a_file).unwrap_or_else(|| {
            // What follows may start with printable bytes.
            let line_end = data[..text].iter().rposition(|&byte| byte == b'\n').map(|at| at + 1);
            let is_padded = text == data.len() || blank_len(&data[text..]) > 1;
            let is_followed = is_padded || types::has_signature(&data[text..]);
            line_end.filter(|&end| text - end < ENOUGH_SIGHTINGS && !is_followed).unwrap_or(text)
        })
    }

    /// How far `data`, which is not text, goes before text or a well-known file starts.
    fn binary_len(&self, data: &[u8], effort: &Effort) -> usize {
        let mut text_end = 0;
        for at in 1..data.len() {
            let is_new_text = at >= text_end && data[at].is_ascii();
            if is_new_text {
                text_end = at + text_len(&data[at..]);
            }
            let text = text_end.saturating_sub(at);
            if is_new_text && text >= SHORTEST_TEXT {
                // The binary file may end in a few printable bytes.
                let is_typed =
                    |&skip: &usize| Leading::of(&data[at + skip..], text - skip, effort).is_some();
                let cost = |skip: usize| {
                    PRINTABLE * skip + self.text_start(&data[at + skip..])
                        - SURE.when(is_typed(&skip))
                };
                let costs = (0..ENOUGH_SIGHTINGS).map(|skip| (cost(skip), skip));
                let (_, skip) = costs.min_by(|a, b| a.0.order(b.0)).unwrap_or_default();
                if is_typed(&skip) || is_text_file(&data[at..text_end], SHORTEST_TEXT) {
                    return at + skip;
                }
            }
            let rest = &data[at..];
            if types::has_signature(rest)
                && (types::signed(rest).is_none() || Leading::of(rest, text, effort).is_some())
            {
                return at;
            }
        }
        data.len()
    }

    /// The cost of a border between two lines against none, if it has any chance: that of a border
    /// at any byte, and of the end and the start, less that of the second line following the first.
    fn border_cost(&self, before: &[u8], after: &[u8]) -> Option<Bits> {
        // A wrong cut spoils a file, and a missing one only joins two.
        let prior = ANY_BYTE + UNUSUAL;
        let cost =
            prior + self.text_end(before) + self.text_start(after) - self.line_seam(before, after);
        (cost < UNUSUAL * 2).then(|| {
            let (before, after) = (tail(before, BORDER_BYTES), head(after, BORDER_BYTES));
            let last_line = before.rsplit(|&byte| byte == b'\n').nth(1);
            let goes_on_alike = last_line.is_some_and(|line| head(line, 2) == head(after, 2));
            cost - self.ngrams().vocabulary(before, after) + UNUSUAL.when(goes_on_alike)
        })
    }

    /// The offsets at which files start in `text`, which are 0 and some of `places`, and then its length.
    fn borders(&self, text: &[u8], places: impl Iterator<Item = usize>) -> Vec<usize> {
        let cost = |at: usize| Some((at, self.border_cost(&text[..at], &text[at..])?));
        let likely = places.filter(|&at| at < text.len()).filter_map(cost);
        let mut borders = vec![(0, Bits::ZERO)];
        for (at, cost) in likely.filter(|&(_, cost)| cost < Bits::ZERO) {
            // Neighbouring lines share their evidence, so only the best of them counts.
            match borders.last_mut().filter(|last| last.0 > 0 && at - last.0 < SHORTEST_TEXT) {
                Some(last) if cost < last.1 => *last = (at, cost),
                Some(_) => {}
                None => borders.push((at, cost)),
            }
        }
        borders.into_iter().map(|(at, _)| at).chain([text.len()]).collect()
    }
}

/// Whether the `file` at the start of `rest` is an example or a string in the text `before` it.
fn is_quoted(before: &[u8], rest: &[u8], file: &Leading) -> bool {
    let (before, after) = (tail(before, BORDER_BYTES).trim_ascii_end(), &rest[file.len()..]);
    let is_opened = before.last().is_some_and(|byte| b"\"'`([{=:,".contains(byte));
    let is_closed = head(after, BORDER_BYTES)
        .trim_ascii_start()
        .first()
        .is_some_and(|byte| b"\"'`)]};,".contains(byte));
    file.file_type.is_text() && (is_opened || is_closed)
}

fn is_text_file(text: &[u8], shortest: usize) -> bool {
    text.len() >= shortest && (text.len() > SECTOR || text.contains(&b'\n'))
}
