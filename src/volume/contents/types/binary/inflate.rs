//! Unpacks deflate streams, and keeps only their length and checksum.

use flate2::{Decompress, FlushDecompress, Status};

use super::Stop;
use super::fields::Fields;
use crate::volume::fs::Effort;

pub(super) const TOO_LARGE: Stop = Stop::Unjudged("it unpacks to too much");
const BUFFER_BYTES: usize = 8192;

pub(super) struct Unpacked {
    pub len: u64,
    pub crc: u64,
}

#[derive(PartialEq)]
pub(super) enum Framing {
    Bare,
    /// With a checksum of its own.
    Zlib,
}

/// Passes the stream that comes next in `file`.
pub(super) fn inflate(
    file: &mut Fields,
    framing: Framing,
    effort: &Effort,
) -> Result<Unpacked, Stop> {
    let (start, mut stream) = (file.at, Decompress::new(framing == Framing::Zlib));
    let (mut buffer, mut crc) = ([0; BUFFER_BYTES], crc32fast::Hasher::new());
    loop {
        let before = (stream.total_in(), stream.total_out());
        let status = stream.decompress(file.rest(), &mut buffer, FlushDecompress::None);
        let (used, made) = (stream.total_in() - before.0, (stream.total_out() - before.1) as usize);
        file.take(used)?;
        if !effort.spend(made) {
            return Err(TOO_LARGE);
        }
        crc.update(buffer.get(..made).unwrap_or_default());
        file.check(status.is_ok(), start, "its compressed data is invalid")?;
        if matches!(status, Ok(Status::StreamEnd)) {
            return Ok(Unpacked { len: stream.total_out(), crc: crc.finalize().into() });
        } else if used == 0 && made == 0 {
            return Err(file.too_short());
        }
    }
}
