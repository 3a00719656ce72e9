//! What kind of bytes a stretch holds, judged without any training.

use crate::volume::fs::Bits;
use crate::volume::fs::budgets::TEXTURE_BYTES;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{TEXTURES, TEXTURES_AFTER};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Texture {
    Text,
    /// Programs and tables: not text, but full of repeats.
    Binary,
    /// Compressed or random.
    Noise,
    /// All zeros, or all 0xFF.
    Blank,
}

/// The least that a drive loses at once.
pub(crate) const SECTOR: usize = 512;

impl Texture {
    pub fn of(bytes: &[u8]) -> Self {
        if is_blank(bytes) {
            return Self::Blank;
        }
        if text_len(bytes) == bytes.len() {
            return Self::Text;
        }
        let (equal_pairs, by_chance) = equal_pairs(bytes);
        // The margin is for short stretches, in which the count varies most.
        if equal_pairs <= 2 * by_chance + 6 { Self::Noise } else { Self::Binary }
    }

    pub fn of_head(bytes: &[u8]) -> Self {
        Self::of(head(bytes, TEXTURE_BYTES))
    }

    pub fn of_tail(bytes: &[u8]) -> Self {
        Self::of(tail(bytes, TEXTURE_BYTES))
    }

    /// The cost of `next` following this texture in one file, against its coming from any file.
    pub(super) fn turning_into(self, next: Self) -> Bits {
        Bits::of_chance(TEXTURES_AFTER[self as usize][next as usize] / TEXTURES[next as usize])
    }
}

/// How many pairs of the first bytes are equal, and how many would be among random ones.
fn equal_pairs(bytes: &[u8]) -> (usize, usize) {
    let (bytes, mut seen, mut pairs) = (head(bytes, SECTOR), [0_u16; 256], 0);
    for &byte in bytes {
        pairs += usize::from(seen[usize::from(byte)]);
        seen[usize::from(byte)] += 1;
    }
    (pairs, bytes.len().pow(2) / 2 / seen.len())
}

/// Whether `bytes` are as even as random ones, which tables and many compressed files are not.
pub(super) fn is_random(bytes: &[u8]) -> bool {
    let (pairs, by_chance) = equal_pairs(bytes);
    // Four standard deviations.
    pairs.abs_diff(by_chance).pow(2) <= 16 * (by_chance + 1)
}

pub(super) fn head(bytes: &[u8], len: usize) -> &[u8] {
    &bytes[..bytes.len().min(len)]
}

pub(super) fn tail(bytes: &[u8], len: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(len)..]
}

pub(super) fn is_ascii_text(byte: u8) -> bool {
    matches!(byte, b' '..=b'~' | b'\t' | b'\n' | b'\r' | 0x0c | 0x1b)
}

fn is_continuation(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

/// The length of the UTF-8 text that `bytes` start with. Either end may cut a character.
pub(crate) fn text_len(bytes: &[u8]) -> usize {
    let mut at = bytes.iter().take(3).take_while(|&&byte| is_continuation(byte)).count();
    let cut_character = at;
    while let Some(&byte) = bytes.get(at) {
        let width = match byte {
            _ if is_ascii_text(byte) => 1,
            0xc2..=0xdf => 2,
            0xe0..=0xef => 3,
            0xf0..=0xf4 => 4,
            _ => break,
        };
        if width > 1 && !head(&bytes[at + 1..], width - 1).iter().copied().all(is_continuation) {
            break;
        }
        at += width;
    }
    if at == cut_character { 0 } else { at.min(bytes.len()) }
}

/// The length of the ASCII text that `bytes` end with.
pub(super) fn trailing_text_len(bytes: &[u8]) -> usize {
    bytes.iter().rev().take_while(|&&byte| is_ascii_text(byte)).count()
}

/// Whether `image` starts with a blank sector, or with noise that is no compressed file.
pub(crate) fn starts_wiped(image: &[u8]) -> bool {
    let is_wiped = |sector: &[u8]| matches!(Texture::of(sector), Texture::Blank | Texture::Noise);
    image.get(..SECTOR).is_some_and(|sector| is_wiped(sector) && infer::get(sector).is_none())
}
