//! File sizes and contents.

use arbitrary::Unstructured;
use fastrand::Rng;

use super::{Draw, Shape};

/// What a file's bytes look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Texture {
    /// `a` to `p`, which a listing shows as they are.
    Letters,
    /// Lines of words.
    Text,
    /// Every byte value, with no period that could hide a misplaced block.
    Binary,
    /// Binary, and then zeros that look like slack.
    EndsInZeros,
    /// Nothing but this byte.
    Solid(u8),
}

impl Texture {
    pub fn bytes(self, length: usize, seed: u64) -> Vec<u8> {
        let mut rng = Rng::with_seed(seed);
        let mut bytes = vec![0; length];
        match self {
            Self::Letters => {
                rng.fill(&mut bytes);
                bytes.iter_mut().for_each(|byte| *byte = b'a' + *byte % 16);
            }
            Self::Text => return text(length, &mut rng),
            Self::Binary => rng.fill(&mut bytes),
            Self::EndsInZeros => {
                let head = rng.usize(..length.max(1));
                rng.fill(&mut bytes[..head]);
            }
            Self::Solid(byte) => bytes.fill(byte),
        }
        bytes
    }
}

fn text(length: usize, rng: &mut Rng) -> Vec<u8> {
    const WORDS: [&str; 16] = [
        "local ", "boot", " = ", "read(", ")\n", "end\n", "if ", "drive.", "sector ", "100% ",
        "then\n", "\t", "\"ok\"", "return ", "0x1F, ", "\r\n",
    ];
    let mut bytes = Vec::with_capacity(length + 8);
    while bytes.len() < length {
        bytes.extend_from_slice(WORDS[rng.usize(..WORDS.len())].as_bytes());
    }
    bytes.truncate(length);
    bytes
}

pub(crate) fn draw(u: &mut Unstructured<'_>, length: usize) -> Vec<u8> {
    let texture = match u.within(0..=15) {
        0..=5 => Texture::Text,
        6..=11 => Texture::Binary,
        12 | 13 => Texture::EndsInZeros,
        _ => Texture::Solid(u.one_of([0, 0xff])),
    };
    texture.bytes(length, u.seed())
}

/// A size of at most `most` bytes, often at or next to a border.
pub(crate) fn size(u: &mut Unstructured<'_>, shape: &Shape, most: usize) -> usize {
    let most = most.min(shape.largest_file);
    let near = |u: &mut Unstructured<'_>, border: usize| border + u.one_of([1, 0, 2]) - 1;
    let size = match u.within(0..=15) {
        0..=3 => u.within(1..=40),
        4 | 5 => 0,
        6..=10 => {
            let blocks = u.one_of([1, 1, 2, 2, 3, 4, 7, 8]);
            near(u, blocks * shape.block)
        }
        11 => {
            let power = u.one_of([7, 8, 12, 15, 16]);
            near(u, 1 << power)
        }
        12 => shape.largest_file - u.within(0..=1),
        13 | 14 if let Some(span) = shape.index_span().filter(|&span| span < most) => {
            let indexes = u.one_of([1, 1, 2]).min(most / span);
            let border = indexes * span + u.one_of([0, 0, shape.block]);
            near(u, border)
        }
        _ => u.within(1..=5 * shape.block),
    };
    if size <= most { size } else { u.within(0..=most.min(2 * shape.block)) }
}

/// A mode that the format can hold.
pub(crate) fn mode(u: &mut Unstructured<'_>, shape: &Shape) -> u32 {
    let any = u.within(0..=0xffff) as u32;
    u.one_of([any, any, 0o644, 0o755, u32::MAX]) & shape.largest_mode
}
