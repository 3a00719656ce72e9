//! How files start and end.

use super::ngrams::Place;
use super::texture::{SAMPLE, Texture, head, tail, text_len, trailing_text_len};
use super::{ContentModel, MOST, types};
use crate::volume::fs::bytes::{blank_len, written_len};
use crate::volume::fs::{Bits, Endings};

/// The chance that a file starts, or ends, at a byte about which nothing is known.
const ANY_BYTE: f32 = 1.0 / 4096.0;
/// The cost of a random byte passing for text.
const PRINTABLE: Bits = Bits(1.4);
/// The cost of a random byte being blank.
const BLANK_BYTE: Bits = Bits(8.0);

/// Whether `block` visibly holds the end of a file: text or compressed data, and then blank bytes.
pub(super) fn has_ended(block: &[u8]) -> bool {
    let written = written_len(block);
    (1..block.len().saturating_sub(1)).contains(&written)
        && match Texture::of_tail(&block[..written]) {
            Texture::Text => text_len(block) >= written,
            Texture::Noise => written >= SAMPLE && Texture::of(&block[..written]) == Texture::Noise,
            _ => false,
        }
}

/// The chance that text ends after the last of these lines, if nothing else is known.
fn last_line_chance(text: &[u8]) -> f32 {
    let Some(text) = tail(text, 160).strip_suffix(b"\n") else { return ANY_BYTE / 20.0 };
    let line = text.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    match line.strip_suffix(b"\r").unwrap_or(line) {
        [] | [b' ' | b'\t', ..] => 0.003,
        // Such as the word or the bracket that closes a function.
        line if line.len() <= 3 => 0.1,
        [.., b'{' | b'(' | b'[' | b',' | b':' | b'='] => 0.0003,
        _ => 0.02,
    }
}

/// The chance that text starts with these bytes, if nothing else is known.
fn first_line_chance(text: &[u8]) -> f32 {
    ANY_BYTE
        * match text {
            [b'#', b'!', ..] => 1000.0,
            [b'#', ..] | [b'-', b'-', ..] | [b'/', b'/' | b'*', ..] | [b'"', b'"', b'"', ..] => {
                20.0
            }
            [b' ' | b'\t' | b'\r' | b'\n' | b'}' | b')' | b']' | b',' | b'.', ..] => 0.05,
            _ => 1.0,
        }
}

impl ContentModel {
    /// The cost of text ending with `text`, against its ending at any byte.
    pub(super) fn text_end(&self, text: &[u8]) -> Bits {
        let prior = last_line_chance(text);
        Bits::of_chance(self.ngrams().edge_chance(text, Place::End, prior) / ANY_BYTE)
    }

    pub(super) fn text_start(&self, text: &[u8]) -> Bits {
        let prior = first_line_chance(text);
        Bits::of_chance(self.ngrams().edge_chance(text, Place::Start, prior) / ANY_BYTE)
    }

    pub(super) fn start_cost(&self, before: &[u8], data: &[u8]) -> Bits {
        if types::has_signature(data) {
            return -MOST;
        }
        let text_before = trailing_text_len(tail(before, SAMPLE));
        let blank_before = tail(before, 2).len() - written_len(tail(before, 2));
        match Texture::of_head(data) {
            Texture::Text if before.is_empty() => self.text_start(data),
            Texture::Text if text_before == 0 => self.text_start(data) - BLANK_BYTE,
            Texture::Text => self.text_start(data) - self.seam(before, data),
            Texture::Blank => Bits::ZERO,
            // Padding, and then the real start.
            _ if Texture::of_head(&data[blank_len(head(data, SAMPLE))..]) == Texture::Text => MOST,
            _ if text_before == SAMPLE => PRINTABLE * text_len(head(data, SAMPLE)) - BLANK_BYTE,
            Texture::Noise if blank_len(data) > 0 => BLANK_BYTE,
            Texture::Noise => -(BLANK_BYTE * blank_before).min(BLANK_BYTE),
            Texture::Binary => Bits::ZERO,
        }
    }

    pub(super) fn end_cost(&self, data: &[u8], after: &[u8]) -> Bits {
        let text_after = text_len(head(after, SAMPLE));
        let last = tail(data, 2 * SAMPLE);
        match Texture::of_tail(data) {
            Texture::Text if after.is_empty() => self.text_end(data),
            Texture::Text if text_after == 0 => self.text_end(data) - BLANK_BYTE,
            Texture::Text => self.text_end(data) - self.seam(data, after),
            Texture::Blank => Bits::ZERO,
            // Text, and then a few bytes of something else.
            _ if text_len(last) * 2 > last.len() && Texture::of_head(data) == Texture::Text => MOST,
            _ if text_after == SAMPLE => PRINTABLE * trailing_text_len(last) - BLANK_BYTE,
            // Compressed files often end in a length, whose high bytes are zeros.
            Texture::Noise if written_len(last) < last.len() => Bits(2.0),
            Texture::Noise => Bits(-6.0).when(blank_len(after) > 0),
            Texture::Binary => Bits::ZERO,
        }
    }

    /// For each length, the cost of the file ending so, and of the rest being blank or old data.
    pub(super) fn endings_in(&self, earlier: &[u8], block: &[u8]) -> Endings {
        let earlier = tail(earlier, super::CONTEXT);
        let joined = [earlier, block].concat();
        let (written, text) = (written_len(block), text_len(&joined).saturating_sub(earlier.len()));
        let (blank_slack, old_slack) =
            (Bits::of_chance(self.blank_slack), Bits::of_chance(1.0 - self.blank_slack));
        // A few printable bytes are no proof of text, unless nothing else is there.
        let is_text = text > 0 && (earlier.len() + text >= 8 || text == written);
        let written_part = &joined[..earlier.len() + written];
        // Old data that stops short of the block's end is a file that has to end just there.
        let old_end = || {
            Bits::of_chance(ANY_BYTE)
                + if is_text && text >= written { self.text_end(written_part) } else { Bits::ZERO }
        };
        let old_slack = if written + 1 < block.len() {
            old_slack + old_end().max(Bits(3.0))
        } else {
            old_slack
        };
        let slack = |len: usize| match len {
            _ if len == block.len() => Bits::ZERO,
            _ if len < written => old_slack,
            _ => blank_slack,
        };
        let is_noise = Texture::of(tail(written_part, 4 * SAMPLE)) == Texture::Noise;
        let old_text = Some(trailing_text_len(&block[..written])).filter(|&len| len >= 16);

        let in_text = |len: usize| {
            let (file, rest) = joined.split_at(earlier.len() + len);
            let overrun = (PRINTABLE * text.saturating_sub(len)).min(MOST).when(text < written);
            match len {
                _ if len > text => MOST + MOST,
                // Asking at every byte would cost much and tell little.
                _ if len < text && block[len - 1] != b'\n' => Bits(4.0) + overrun,
                _ if len == text || text < written => self.text_end(file) + overrun,
                // Among so many lines, some follow each other oddly by chance.
                _ => {
                    self.text_end(file)
                        - Bits(self.seam(file, rest).0 / 2.0)
                        - self.vocabulary(file, rest)
                }
            }
        };
        let in_binary = |len: usize| match (len.checked_sub(written), old_text) {
            _ if written == 0 => Bits::ZERO,
            (Some(zeros), _) if is_noise => {
                (BLANK_BYTE * zeros).min(Bits(3.0) + Bits::one_of(zeros) * 2)
            }
            (Some(0), _) => Bits::ZERO,
            (Some(zeros), _) => Bits(1.0) + Bits::one_of(zeros),
            (None, Some(old)) => match len.checked_sub(written - old) {
                Some(printable) => (PRINTABLE * printable - MOST).min(Bits::ZERO),
                None => Bits::ZERO,
            },
            (None, None) => Bits::ZERO,
        };
        // Where nothing tells the lengths apart, the one that drops least has the edge.
        let cost = |len| {
            Bits(1.0 - len as f32 / block.len() as f32)
                + slack(len)
                + if is_text { in_text(len) } else { in_binary(len) }
        };
        Endings::normalised((1..=block.len()).map(cost).collect())
    }
}
