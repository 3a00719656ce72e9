//! Tells apart files that lie side by side.
//!
//! The data is first cut where its texture changes, and after each file that states its own length.
//! Each stretch of text is then cut at the line ends where a last line, a first line and a change of
//! vocabulary together make a border likelier than not.

use std::ops::Range;

use super::texture::{SECTOR, head, tail, text_len};
use super::{ContentModel, types};
use crate::volume::fs::Bits;
use crate::volume::fs::budgets::BORDER_BYTES;
use crate::volume::fs::bytes::{blank_len, written_len};
use crate::volume::fs::weights::{ANY_BYTE, ENOUGH_SIGHTINGS, PRINTABLE, SHORTEST_TEXT, UNUSUAL};

impl ContentModel {
    pub(super) fn split_files(&self, data: &[u8]) -> Vec<Range<usize>> {
        let mut files = Vec::new();
        let mut at = 0;
        while at < data.len() {
            let start = at + blank_len(&data[at..]);
            let rest = &data[start..];
            let text = text_len(rest);
            at = if rest.is_empty() {
                break;
            } else if let Some(len) = types::stated_len(rest) {
                files.push(start..start + len);
                start + len
            } else if !types::has_signature(rest) && is_text_file(&rest[..text], ENOUGH_SIGHTINGS) {
                let len = self.last_line_end(rest, text);
                let borders = self.borders(&rest[..len]);
                files.extend(borders.windows(2).map(|pair| start + pair[0]..start + pair[1]));
                start + len
            } else {
                let len = self.binary_len(rest);
                let written = written_len(&rest[..len]);
                let own = if len - written > SHORTEST_TEXT { written } else { len };
                files.push(start..start + own);
                start + len
            };
        }
        files
    }

    /// Where the `text` at the start of `data` ends. What follows may start with printable bytes.
    fn last_line_end(&self, data: &[u8], text: usize) -> usize {
        let line_end = data[..text].iter().rposition(|&byte| byte == b'\n').map(|at| at + 1);
        let is_padded = text == data.len() || blank_len(&data[text..]) > 1;
        line_end.filter(|&end| text - end < ENOUGH_SIGHTINGS && !is_padded).unwrap_or(text)
    }

    /// How far `data`, which is not text, goes before text or a well-known file starts.
    fn binary_len(&self, data: &[u8]) -> usize {
        let mut at = 1;
        while at < data.len() && !types::has_signature(&data[at..]) {
            let text = text_len(&data[at..]);
            if data[at].is_ascii() && is_text_file(&data[at..at + text], SHORTEST_TEXT) {
                // The binary file may end in a few printable bytes.
                let cost = |skip: usize| PRINTABLE * skip + self.text_start(&data[at + skip..]);
                return at
                    + (0..ENOUGH_SIGHTINGS).min_by(|&a, &b| cost(a).order(cost(b))).unwrap_or(0);
            }
            at += if data[at].is_ascii() { text.saturating_sub(4).max(1) } else { 1 };
        }
        at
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

    /// The offsets at which files start in `text`, and then its length.
    fn borders(&self, text: &[u8]) -> Vec<usize> {
        let cost = |at: usize| Some((at, self.border_cost(&text[..at], &text[at..])?));
        let line_ends = memchr::memchr_iter(b'\n', text).map(|at| at + 1);
        let likely = line_ends.filter(|&at| at < text.len()).filter_map(cost);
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

fn is_text_file(text: &[u8], shortest: usize) -> bool {
    text.len() >= shortest && (text.len() > SECTOR || text.contains(&b'\n'))
}
