//! Integers and reserved areas in an image.

/// The order of an integer's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Endian {
    Little,
    Big,
}

impl Endian {
    /// The value of the dialect key `endian`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Little => "little",
            Self::Big => "big",
        }
    }

    /// The `width` bytes at `offset`, which the caller has found to be there.
    pub fn unsigned(self, bytes: &[u8], offset: usize, width: usize) -> u64 {
        let big = match bytes[offset..offset + width] {
            [a, b] => u16::from_be_bytes([a, b]).into(),
            [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
            ref field => field.iter().fold(0, |value: u64, &byte| value << 8 | u64::from(byte)),
        };
        match self {
            Self::Big => big,
            Self::Little => big.swap_bytes() >> (64 - 8 * width),
        }
    }

    /// The same bytes in two's complement.
    pub fn signed(self, bytes: &[u8], offset: usize, width: usize) -> i64 {
        let unused_bits = 64 - 8 * width;
        (self.unsigned(bytes, offset, width) << unused_bits).cast_signed() >> unused_bits
    }
}

/// The offset of the first byte that is not 0 among the `length` at `offset`.
pub(super) fn first_nonzero(image: &[u8], offset: usize, length: usize) -> Option<usize> {
    let area = &image[offset..offset + length];
    // Nearly every area is all 0, and a sum says so sooner than a search does.
    if area.iter().fold(0, |bits, byte| bits | byte) == 0 {
        return None;
    }
    let index = area.iter().position(|&byte| byte != 0)?;
    Some(offset + index)
}
