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
        let field = bytes[offset..offset + width].iter();
        let push = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        match self {
            Self::Little => field.rev().fold(0, push),
            Self::Big => field.fold(0, push),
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
    let index = image[offset..offset + length].iter().position(|&byte| byte != 0)?;
    Some(offset + index)
}
