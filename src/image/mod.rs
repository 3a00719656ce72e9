//! From any bytes to a volume, in memory: wrappers, partitions and the search.

mod device;
mod error;
pub(crate) mod locate;
mod mapfile;
mod medium;
pub(crate) mod merge;
pub(crate) mod partition;
pub(crate) mod parts;
mod wrapper;

pub(crate) use device::{Device, Rewrite};
pub(crate) use error::{Context, Error};
pub(crate) use mapfile::Mapfile;
pub(crate) use medium::{InMemory, Mapped, Medium, Visitor, visit_memory};
pub(crate) use wrapper::{
    Form, Gauge, Hints, NewGauge, Pages, Transform, has_only_crlf, is_text, member_path, restarts,
};

/// Tells whether bytes that only start like a wrapper are an image as they stand.
pub(crate) type IsImage<'a> = &'a dyn Fn(&[u8]) -> bool;

/// The piece in which long ranges are read, written and compared.
pub(crate) const CHUNK: usize = 64 << 10;

static ZEROS: [u8; CHUNK] = [0; CHUNK];
static ERASED: [u8; CHUNK] = [0xff; CHUNK];

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(CHUNK).all(|chunk| chunk == &ZEROS[..chunk.len()])
}

/// Whether `bytes` are all zero or all erased flash.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    is_zero(bytes) || bytes.chunks(CHUNK).all(|chunk| chunk == &ERASED[..chunk.len()])
}

/// A copy of `bytes`, with an error in place of an abort if memory runs out.
pub(crate) fn copy_of(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let mut copy = Vec::new();
    copy.try_reserve_exact(bytes.len()).map_err(|_| Error::OutOfMemory(bytes.len()))?;
    copy.extend_from_slice(bytes);
    Ok(copy)
}
