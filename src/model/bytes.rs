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
        let (field, mut wide) = (&bytes[offset..offset + width], [0; 8]);
        match self {
            Self::Little => {
                wide[..width].copy_from_slice(field);
                u64::from_le_bytes(wide)
            }
            Self::Big => {
                wide[8 - width..].copy_from_slice(field);
                u64::from_be_bytes(wide)
            }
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
