//! Small questions about raw bytes.

use std::borrow::Cow;
use std::ops::Range;

/// A stored `place` as an offset. One that a 32-bit host cannot reach is still past the end of any
/// image, and leaves room to add a length to it.
pub(crate) fn to_offset(place: u64) -> usize {
    place.min(isize::MAX as u64) as usize
}

/// Whether `bytes` are all zero, or all 0xFF as on erased flash.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    // Each byte equals the next.
    bytes
        .split_first()
        .is_none_or(|(first, rest)| matches!(first, 0 | 0xff) && rest == &bytes[..rest.len()])
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    let (words, rest) = bytes.as_chunks::<16>();
    let are_zero = |words: &[[u8; 16]]| {
        words.iter().fold(0, |bits, &word| bits | u128::from_ne_bytes(word)) == 0
    };
    match bytes.last_chunk() {
        Some(&last) => are_zero(&[last]) && words.chunks(8).all(are_zero),
        None => rest.iter().fold(0, |bits, byte| bits | byte) == 0,
    }
}

/// The length of `bytes` without its blank tail.
pub(crate) fn written_len(bytes: &[u8]) -> usize {
    match bytes.last() {
        Some(&fill @ (0 | 0xff)) => {
            let words = bytes.as_rchunks::<16>().1.iter().rev();
            let blank_words = words.take_while(|&&word| word == [fill; 16]).count();
            let rest = &bytes[..bytes.len() - 16 * blank_words];
            rest.iter().rposition(|&byte| byte != fill).map_or(0, |last| last + 1)
        }
        _ => bytes.len(),
    }
}

/// The length of the blank run that `bytes` start with.
pub(crate) fn blank_len(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|&&byte| byte == bytes[0] && matches!(byte, 0 | 0xff)).count()
}

/// The part of `bytes` before the first NUL.
pub(crate) fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

pub(crate) fn differing_bits(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum()
}

/// The first `len` bytes of `pieces`.
pub(crate) fn first_bytes(
    pieces: impl Iterator<Item = Range<usize>>,
    mut len: usize,
) -> Vec<Range<usize>> {
    let cut = pieces.map_while(|piece| {
        let taken = len.min(piece.len());
        len -= taken;
        (taken > 0).then_some(piece.start..piece.start + taken)
    });
    cut.collect()
}

/// The bytes at `extents`, copied only if they lie apart.
pub(crate) fn joined<'a>(bytes: &'a [u8], extents: &[Range<usize>]) -> Cow<'a, [u8]> {
    match extents {
        [only] => bytes[only.clone()].into(),
        _ => Vec::from_iter(extents.iter().map(|extent| &bytes[extent.clone()])).concat().into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blank_tail_of_any_length_is_left_out() {
        for (written, blank) in (0..40).flat_map(|written| (0..40).map(move |it| (written, it))) {
            for fill in [0, 0xff] {
                assert_eq!(written_len(&[vec![1; written], vec![fill; blank]].concat()), written);
            }
        }
        assert_eq!(written_len(&[[0xff; 16], [0; 16]].concat()), 16);
    }

    #[test]
    fn one_odd_byte_anywhere_is_noticed() {
        for (len, fill) in (0..150).flat_map(|len| [(len, 0), (len, 0xff)]) {
            let mut bytes = vec![fill; len];
            assert!(is_blank(&bytes) && is_zero(&bytes) == (fill == 0 || len == 0));
            for place in 0..len {
                bytes[place] = 1;
                assert!(!is_blank(&bytes) && !is_zero(&bytes), "byte {place} of {len}");
                bytes[place] = fill;
            }
        }
    }
}
