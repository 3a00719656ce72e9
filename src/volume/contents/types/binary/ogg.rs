//! Ogg: numbered pages with checksums, whatever the codec.

use std::collections::BTreeMap;

use crc::{CRC_32_CKSUM, Crc};

use super::fields::Fields;
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

const PAGE: &[u8] = b"OggS\0";
/// Flags.
const FIRST: u64 = 2;
const LAST: u64 = 4;
/// Ogg's checksum is the complement of this one.
static CKSUM: Crc<u32> = Crc::<u32>::new(&CRC_32_CKSUM);

pub(super) struct Ogg;

impl FileType for Ogg {
    fn title(&self) -> &'static str {
        "Ogg"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["ogg", "oga", "ogv", "opus"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"OggS\0\x02"]
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::little(data);
        while file.at == 0 || self.signatures().iter().any(|it| file.rest().starts_with(it)) {
            link(&mut file)?;
        }
        Ok(Body { len: file.at, is_verified: true })
    }

    /// A second link of a chain is more likely a second file.
    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut file = Fields::little(data);
        let end = link(&mut file).map(|()| file.at);
        effort.spend(file.at);
        end.into_iter().collect()
    }
}

/// Passes pages until every stream that began has ended.
fn link(file: &mut Fields) -> Result<(), Stop> {
    let mut next_pages = BTreeMap::new();
    loop {
        let start = file.at;
        file.signature(&[PAGE])?;
        let [flags, _position, stream, number] = file.numbers([1, 8, 4, 4])?;
        let (before, stated, after) = (file.bytes(start..file.at), file.number(4)?, file.at);
        let segments = file.number(1)?;
        let len = file.take(segments)?.iter().map(|&len| u64::from(len)).sum();
        file.take(len)?;
        let holds = stated == u64::from(checksum(&[before, &[0; 4], file.bytes(after..file.at)]));
        file.check(holds, start, "the checksum of a page fails")?;
        let is_next =
            next_pages.insert(stream, number + 1) == (flags & FIRST == 0).then_some(number);
        file.check(is_next, start, "a page is missing or out of order")?;
        if flags & LAST != 0 {
            next_pages.remove(&stream);
        }
        if next_pages.is_empty() {
            return Ok(());
        } else if file.rest().is_empty() {
            // So it is with a recording that was stopped.
            return Err(Stop::Unjudged("its last page does not end the stream"));
        }
    }
}

fn checksum(parts: &[&[u8]]) -> u32 {
    let mut digest = CKSUM.digest();
    parts.iter().for_each(|part| digest.update(part));
    !digest.finalize()
}
