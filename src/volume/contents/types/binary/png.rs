//! PNG. Every chunk has a checksum, so there is no need to unpack the picture.

use super::fields::Fields;
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

pub(super) struct Png;

impl FileType for Png {
    fn title(&self) -> &'static str {
        "PNG"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["png", "apng"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"\x89PNG\r\n\x1a\n"]
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::big(data);
        file.signature(self.signatures())?;
        let mut needed: &[&[u8]] = &[b"IHDR", b"IDAT", b"IEND"];
        loop {
            let (start, len, mut covered) = (file.at, file.number(4)?, file);
            let kind = file.take(4)?;
            file.check(kind.iter().all(u8::is_ascii_alphabetic), start, "a chunk has no type")?;
            file.take(len)?;
            let holds = file.number(4)? == u64::from(crc32fast::hash(covered.take(4 + len)?));
            file.check(holds, start, "the checksum of a chunk fails")?;
            needed = needed.strip_prefix(&[kind]).unwrap_or(needed);
            if kind == b"IEND" {
                file.check(needed.is_empty(), 0, "a chunk is missing")?;
                return Ok(Body { len: file.at, is_verified: true });
            }
        }
    }
}
