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

/// Evidence against a file ending after `len` bytes of its last `block`, from 0 to 8. Writers
/// leave the rest of a block blank, and where they do not, text still shows where it stops.
pub(crate) fn ending_doubt(block: &[u8], len: usize) -> u32 {
    let written = written_len(block);
    let text = block.iter().take_while(|&&byte| is_text(byte)).count();
    match len {
        _ if len == written => 0,
        _ if len >= 4 && (len..len + 4).contains(&text) => 1 + (text - len) as u32,
        _ if len > written => 2 + (len - written).ilog2().min(4),
        _ if written == block.len() && (text < 8 || text == block.len()) => 7,
        _ => 8,
    }
}

fn is_text(byte: u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// Evidence against `after` continuing `before`, from 0 to 4: how differently they use the 256 byte values.
pub(crate) fn continuation_doubt(before: &[u8], after: &[u8]) -> u32 {
    const ENOUGH: usize = 16;
    let len = before.len().min(after.len());
    if len < ENOUGH {
        return 1;
    }
    let mut balance = [0_isize; 16];
    for (&a, &b) in before[before.len() - len..].iter().zip(after) {
        balance[usize::from(a >> 4)] += 1;
        balance[usize::from(b >> 4)] -= 1;
    }
    (balance.iter().map(|difference| difference.unsigned_abs()).sum::<usize>() * 2 / len) as u32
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
}
