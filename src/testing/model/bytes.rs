//! Integers, names and reserved areas in an image.

use std::ffi::CStr;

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
    #[inline]
    pub fn unsigned(self, bytes: &[u8], offset: usize, width: usize) -> u64 {
        // Taking eight bytes and dropping some is one load, whatever the width.
        let eight = match bytes[offset..].first_chunk() {
            Some(&eight) => eight,
            None => padded(&bytes[offset..offset + width]),
        };
        let unused_bits = 64 - 8 * width;
        match self {
            Self::Big => u64::from_be_bytes(eight) >> unused_bits,
            Self::Little => u64::from_le_bytes(eight) << unused_bits >> unused_bits,
        }
    }

    /// The same bytes in two's complement.
    #[inline]
    pub fn signed(self, bytes: &[u8], offset: usize, width: usize) -> i64 {
        let unused_bits = 64 - 8 * width;
        (self.unsigned(bytes, offset, width) << unused_bits).cast_signed() >> unused_bits
    }
}

#[cold]
fn padded(field: &[u8]) -> [u8; 8] {
    let mut eight = [0; 8];
    eight[..field.len()].copy_from_slice(field);
    eight
}

/// `field` up to its first NUL, or all of it.
pub(super) fn until_nul(field: &[u8]) -> &[u8] {
    CStr::from_bytes_until_nul(field).map_or(field, CStr::to_bytes)
}

/// The offset of the first byte that is not 0 among the `length` at `offset`.
#[inline]
pub(super) fn first_nonzero(image: &[u8], offset: usize, length: usize) -> Option<usize> {
    let area = &image[offset..offset + length];
    // Nearly every area is all 0, and a sum says so sooner than a search does.
    if area.iter().fold(0, |bits, byte| bits | byte) == 0 {
        return None;
    }
    let index = area.iter().position(|&byte| byte != 0)?;
    Some(offset + index)
}
