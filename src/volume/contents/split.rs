//! Tells apart files that lie side by side.
//!
//! The data is first cut where its texture changes, and after each file that states its own length.
//! Each stretch of text is then cut at the line ends where a last line, a first line and a change of
//! vocabulary together make a border likelier than not.

use std::ops::Range;

use super::texture::{head, tail, text_len};
use super::{CONTEXT, ContentModel, types};
use crate::volume::fs::Bits;
use crate::volume::fs::bytes::{blank_len, written_len};

/// Programs hold strings too, so text among other bytes must be this long, and have lines.
const SHORTEST_TEXT: usize = 128;
/// Text that starts the data, or follows other text and its padding, may be as short as this.
const SHORT_TEXT: usize = 8;
/// A border that costs more than this before its vocabulary is weighed has no chance.
const HOPELESS: Bits = Bits(8.0);

impl ContentModel {
    pub(super) fn split_files(&self, data: &[u8]) -> Vec<Range<usize>> {
        let mut files = Vec::new();
        let mut at = 0;
        while at < data.len() {
            let padding = blank_len(&data[at..]);
            // A few blank bytes may well start a binary file, but no text.
            let start = at + padding;
            let rest = &data[start..];
            let text = text_len(rest);
            at = if rest.is_empty() {
                break;
            } else if let Some(len) = types::stated_len(rest) {
                files.push(start..start + len);
                start + len
            } else if !types::has_signature(rest) && is_text_file(&rest[..text], SHORT_TEXT) {
                let len = self.last_line_end(rest, text);
                let borders = self.borders(&rest[..len]);
                files.extend(borders.windows(2).map(|pair| start + pair[0]..start + pair[1]));
                start + len
            } else {
                let len = self.binary_len(rest);
                let start = if padding < SHORT_TEXT && at == 0 { at } else { start };
                let end = at + padding + len;
                let blank_tail = end - start - written_len(&data[start..end]);
                files.push(start..end - if blank_tail > SHORTEST_TEXT { blank_tail } else { 0 });
                end
            };
        }
        files
    }

    /// Where the `text` at the start of `data` ends. What follows may start with printable bytes.
    fn last_line_end(&self, data: &[u8], text: usize) -> usize {
        let line_end = data[..text].iter().rposition(|&byte| byte == b'\n').map(|at| at + 1);
        let is_padded = text == data.len() || blank_len(&data[text..]) > 1;
        line_end.filter(|&end| text - end < SHORT_TEXT && !is_padded).unwrap_or(text)
    }

    /// How far `data`, which is not text, goes before text or a well-known file starts.
    fn binary_len(&self, data: &[u8]) -> usize {
        let mut at = 1;
        while at < data.len() && !types::has_signature(&data[at..]) {
            let text = text_len(&data[at..]);
            if data[at].is_ascii() && is_text_file(&data[at..at + text], SHORTEST_TEXT) {
                // The binary file may end in a few printable bytes.
                let cost = |skip: usize| Bits(1.4) * skip + self.text_start(&data[at + skip..]);
                return at + (0..SHORT_TEXT).min_by(|&a, &b| cost(a).order(cost(b))).unwrap_or(0);
            }
            at += if data[at].is_ascii() { text.saturating_sub(4).max(1) } else { 1 };
        }
        at
    }

    /// The cost of a border between two lines against none, if it has any chance. These tests are
    /// not independent, so their weights come from a logistic regression on Rust, C and Python.
    fn border_cost(&self, before: &[u8], after: &[u8]) -> Option<Bits> {
        const NEAR: usize = 300;
        let edges = self.text_end(before) + self.text_start(after);
        let cost = Bits(21.5 + 1.3 * edges.0 - 0.45 * self.seam(before, after).0);
        (cost < HOPELESS).then(|| {
            let last_line = tail(before, NEAR).rsplit(|&byte| byte == b'\n').nth(1);
            let goes_on_alike = last_line.is_some_and(|line| head(line, 2) == head(after, 2));
            cost - self.ngrams().vocabulary(tail(before, NEAR), head(after, NEAR))
                + Bits(6.0).when(goes_on_alike)
                + Bits(3.5).when(closes_a_bracket(head(after, 2 * CONTEXT)))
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
    text.len() >= shortest && (text.len() > SHORTEST_TEXT * 4 || text.contains(&b'\n'))
}

/// Whether `text` closes a bracket that it has not opened.
fn closes_a_bracket(text: &[u8]) -> bool {
    let step = |depth: usize, byte: &u8| match byte {
        b'(' | b'[' | b'{' => Some(depth + 1),
        b')' | b']' | b'}' => depth.checked_sub(1),
        _ => Some(depth),
    };
    text.iter().try_fold(0, step).is_none()
}
