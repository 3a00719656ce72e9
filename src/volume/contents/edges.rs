//! How files start and end.

use super::ngrams::Sighting;
use super::texture::{Texture, head, tail, text_len, trailing_text_len};
use super::{ContentModel, types};
use crate::volume::fs::budgets::{BORDER_BYTES, TEXTURE_BYTES, VOCABULARY_BYTES};
use crate::volume::fs::bytes::{blank_len, written_len};
use crate::volume::fs::weights::{
    ANY_BYTE, BLANK_BYTE, ENOUGH_SIGHTINGS, KNOWN_EDGE, MOST, PRINTABLE, UNUSUAL, first_line,
    last_line,
};
use crate::volume::fs::{Bits, Endings};

/// Whether `block` visibly holds the end of a file: text or compressed data, and then blank bytes.
pub(super) fn has_ended(block: &[u8]) -> bool {
    let written = written_len(block);
    (1..block.len().saturating_sub(1)).contains(&written)
        && match Texture::of_tail(&block[..written]) {
            Texture::Text => text_len(block) >= written,
            Texture::Noise => {
                written >= TEXTURE_BYTES && Texture::of(&block[..written]) == Texture::Noise
            }
            _ => false,
        }
}

/// The chance that text ends after the last of these lines, if nothing else is known.
fn last_line_chance(text: &[u8]) -> f32 {
    let Some(text) = tail(text, BORDER_BYTES).strip_suffix(b"\n") else {
        return last_line::UNFINISHED;
    };
    let line = text.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    match line.strip_suffix(b"\r").unwrap_or(line) {
        [] | [b' ' | b'\t', ..] => last_line::INDENTED,
        line if line.len() <= "end".len() => last_line::SHORT,
        [.., b'{' | b'(' | b'[' | b',' | b':' | b'='] => last_line::OPEN,
        _ => last_line::ANY,
    }
}

/// The chance that text starts with these bytes, if nothing else is known.
fn first_line_chance(text: &[u8]) -> f32 {
    ANY_BYTE.chance()
        * match text {
            [b'#', b'!', ..] => first_line::SHEBANG,
            [b'#', ..] | [b'-', b'-', ..] | [b'/', b'/' | b'*', ..] | [b'"', b'"', b'"', ..] => {
                first_line::COMMENT
            }
            [b' ' | b'\t' | b'\r' | b'\n' | b'}' | b')' | b']' | b',' | b'.', ..] => {
                first_line::CONTINUATION
            }
            _ => 1.0,
        }
}

impl ContentModel {
    /// The cost of text ending with `text`, against its ending at any byte.
    pub(super) fn text_end(&self, text: &[u8]) -> Bits {
        let prior = last_line_chance(text);
        Bits::of_chance(self.ngrams().edge_chance(text, Sighting::End, prior)) - ANY_BYTE
    }

    pub(super) fn text_start(&self, text: &[u8]) -> Bits {
        let prior = first_line_chance(text);
        Bits::of_chance(self.ngrams().edge_chance(text, Sighting::Start, prior)) - ANY_BYTE
    }

    /// Among many lines some follow each other oddly by chance, so their seams count half.
    pub(super) fn line_seam(&self, before: &[u8], after: &[u8]) -> Bits {
        self.seam(before, after).halved()
    }

    pub(super) fn start_cost(&self, before: &[u8], data: &[u8]) -> Bits {
        if types::has_signature(data) {
            return -MOST;
        }
        let text_before = trailing_text_len(tail(before, TEXTURE_BYTES));
        let blank_before = tail(before, 2).len() - written_len(tail(before, 2));
        match Texture::of_head(data) {
            Texture::Text if before.is_empty() => self.text_start(data),
            Texture::Text if text_before == 0 => self.text_start(data) - BLANK_BYTE,
            Texture::Text => self.text_start(data) - self.seam(before, data),
            Texture::Blank => Bits::ZERO,
            // Padding, and then the real start.
            _ if Texture::of_head(&data[blank_len(head(data, TEXTURE_BYTES))..])
                == Texture::Text =>
            {
                MOST
            }
            _ if text_before == TEXTURE_BYTES => {
                PRINTABLE * text_len(head(data, TEXTURE_BYTES)) - BLANK_BYTE
            }
            Texture::Noise if blank_len(data) > 0 => BLANK_BYTE,
            Texture::Noise => -(BLANK_BYTE * blank_before).min(BLANK_BYTE),
            Texture::Binary => Bits::ZERO,
        }
    }

    pub(super) fn end_cost(&self, data: &[u8], after: &[u8]) -> Bits {
        let text_after = text_len(head(after, TEXTURE_BYTES));
        let last = tail(data, 2 * TEXTURE_BYTES);
        match Texture::of_tail(data) {
            Texture::Text if after.is_empty() => self.text_end(data),
            Texture::Text if text_after == 0 => self.text_end(data) - BLANK_BYTE,
            Texture::Text => self.text_end(data) - self.seam(data, after),
            Texture::Blank => Bits::ZERO,
            _ if text_after == TEXTURE_BYTES => PRINTABLE * trailing_text_len(last) - BLANK_BYTE,
            // Compressed files often end in a length, whose high bytes are zeros.
            Texture::Noise if written_len(last) < last.len() => Bits::ZERO,
            Texture::Noise => -BLANK_BYTE.when(blank_len(after) > 0),
            Texture::Binary => Bits::ZERO,
        }
    }

    /// For each length, the cost of the file ending so, and of the rest being blank or old data.
    pub(super) fn endings_in(&self, earlier: &[u8], block: &[u8]) -> Endings {
        let earlier = tail(earlier, VOCABULARY_BYTES);
        let joined = [earlier, block].concat();
        let (written, text) = (written_len(block), text_len(&joined).saturating_sub(earlier.len()));
        // A few printable bytes are no proof of text, unless nothing else is there.
        let is_text = text > 0 && (earlier.len() + text >= ENOUGH_SIGHTINGS || text == written);
        // Old data that stops short of the block's end is a file that has to end just there.
        let old_slack =
            Bits::of_chance(1.0 - self.blank_slack) + ANY_BYTE.when(written + 1 < block.len());
        let blank_slack = Bits::of_chance(self.blank_slack);
        let slack = |len: usize| match len {
            _ if len == block.len() => Bits::ZERO,
            _ if len < written => old_slack,
            _ => blank_slack,
        };
        let in_text = |len: usize| {
            let (file, rest) = joined.split_at(earlier.len() + len);
            let overrun = (PRINTABLE * text.saturating_sub(len)).min(MOST).when(text < written);
            match len {
                _ if len > text => MOST + MOST,
                // Asking at every byte would cost much and tell little.
                _ if len < text && block[len - 1] != b'\n' => UNUSUAL + overrun,
                _ if len == text || text < written => self.text_end(file) + overrun,
                _ => self.text_end(file) - self.line_seam(file, rest) - self.vocabulary(file, rest),
            }
        };
        let old_text = trailing_text_len(&block[..written]);
        let in_binary = |len: usize| match len.checked_sub(written) {
            // Each further zero is less likely to be the file's own.
            Some(zeros) if zeros > 0 && written > 0 => Bits::one_of(2 * zeros),
            None if old_text >= 2 * ENOUGH_SIGHTINGS && len + old_text >= written => {
                (PRINTABLE * (len + old_text - written) - MOST).min(Bits::ZERO)
            }
            _ => Bits::ZERO,
        };
        // Where nothing tells the lengths apart, the one that drops least has the edge.
        let is_known =
            |len: usize| self.is_known(|it| it.ends_a_file(&joined[..earlier.len() + len]));
        let cost = |len| {
            Bits(1.0 - len as f32 / block.len() as f32)
                + KNOWN_EDGE.when(is_known(len))
                + slack(len)
                + if is_text { in_text(len) } else { in_binary(len) }
        };
        let mut endings = Endings::normalised((1..=block.len()).map(cost).collect());
        endings.is_known = self.reference.is_some() && is_known(endings.likeliest());
        endings
    }
}
