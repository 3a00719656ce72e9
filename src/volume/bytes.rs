//! Small questions about raw bytes.

use std::ops::Range;

/// Whether `bytes` are all zero, or all 0xFF as on erased flash.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    written_len(bytes) == 0
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |bits, byte| bits | byte) == 0
}

/// The length of `bytes` without its blank tail.
pub(crate) fn written_len(bytes: &[u8]) -> usize {
    match bytes.last() {
        Some(&fill @ (0 | 0xff)) => {
            bytes.iter().rposition(|&byte| byte != fill).map_or(0, |last| last + 1)
        }
        _ => bytes.len(),
    }
}

/// The part of `bytes` before the first NUL.
pub(crate) fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len())]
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
