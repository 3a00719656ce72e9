//! gzip: one member or several, each with a checksum of what it unpacks to.

use super::fields::Fields;
use super::inflate::{Framing, inflate};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;
use crate::volume::fs::bytes::until_nul;

const SIGNATURE: &[u8] = b"\x1f\x8b\x08";
/// Flags.
const HEADER_CRC: u64 = 0x02;
const EXTRA: u64 = 0x04;
const NAME: u64 = 0x08;
const COMMENT: u64 = 0x10;
const RESERVED: u64 = 0xe0;

pub(super) struct Gzip;

impl FileType for Gzip {
    fn title(&self) -> &'static str {
        "gzip"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["gz", "tgz", "svgz"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[SIGNATURE]
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::little(data);
        while file.at == 0 || file.rest().starts_with(SIGNATURE) {
            member(&mut file, effort)?;
        }
        Ok(Body { len: file.at, is_verified: true })
    }

    /// A second member is more likely a second file.
    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut file = Fields::little(data);
        let end = member(&mut file, effort).map(|()| file.at);
        effort.spend(file.at);
        end.into_iter().collect()
    }
}

fn member(file: &mut Fields, effort: &Effort) -> Result<(), Stop> {
    let start = file.at;
    file.signature(&[SIGNATURE])?;
    let [flags, _time, _level, _system] = file.numbers([1, 4, 1, 1])?;
    file.check(flags & RESERVED == 0, start, "its header has unknown flags")?;
    if flags & EXTRA != 0 {
        let len = file.number(2)?;
        file.take(len)?;
    }
    for _ in 0..(flags & (NAME | COMMENT)).count_ones() {
        file.skip(until_nul(file.rest()));
        file.take(1)?;
    }
    if flags & HEADER_CRC != 0 {
        let crc = crc32fast::hash(file.bytes(start..file.at)) as u16;
        let holds = file.number(2)? == u64::from(crc);
        file.check(holds, start, "the checksum of its header fails")?;
    }
    let unpacked = inflate(file, Framing::Bare, effort)?;
    let holds = file.numbers([4, 4])? == [unpacked.crc, (unpacked.len as u32).into()];
    file.check(holds, start, "its checksum fails")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dev::sample::gzip;

    #[test]
    fn members_are_read_together_and_cut_apart() {
        let (one, effort) = (gzip(b"text"), Effort::new(1000));
        assert_eq!(Gzip.read(&one.repeat(2), &effort).map(|it| it.len), Ok(2 * one.len()));
        assert_eq!(Gzip.ends(&one.repeat(2), &effort), [one.len()]);
    }

    #[test]
    fn a_bomb_is_not_judged() {
        let bomb = gzip(&vec![0; 1 << 20]);
        assert!(matches!(Gzip.read(&bomb, &Effort::new(1 << 16)), Err(Stop::Unjudged(_))));
    }
}
