//! The ways to fit a CRC-32 into the 16 bits of `i_checksum`.

use crate::base::dialect::Dialect;
use crate::testing::model::Flaw;
use crate::testing::model::entries::{Entries, EntryId};
use crate::testing::model::flaw::message;
use crate::testing::model::reading::allows;

/// A file's `i_checksum`, and the two CRCs that it could be taken from.
pub(super) struct Checksum {
    file: EntryId,
    offset: usize,
    stored: u32,
    contents_crc: u32,
    sectors_crc: u32,
}

impl Checksum {
    /// For the field at `offset`, of a file that is the first `size` bytes of `sectors`.
    pub fn new<'a>(
        file: EntryId,
        offset: usize,
        stored: u32,
        size: usize,
        sectors: impl Iterator<Item = &'a [u8]>,
    ) -> Self {
        let (mut hasher, mut left) = (crc32fast::Hasher::new(), size);
        let mut contents_crc = crc32fast::hash(&[]);
        for sector in sectors {
            let (contents, slack) = sector.split_at(left.min(sector.len()));
            left -= contents.len();
            if !contents.is_empty() {
                hasher.update(contents);
                contents_crc = hasher.clone().finalize();
            }
            hasher.update(slack);
        }
        Self { file, offset, stored, contents_crc, sectors_crc: hasher.finalize() }
    }
}

/// One value of the dialect key `checksum`.
struct Method {
    name: &'static str,
    meaning: &'static str,
    expected: fn(&Checksum) -> u32,
}

const METHODS: [Method; 7] = [
    Method {
        name: "low",
        meaning: "the low half of the CRC-32 of its contents",
        expected: |checksum| checksum.contents_crc & 0xffff,
    },
    Method {
        name: "high",
        meaning: "the high half of the CRC-32 of its contents",
        expected: |checksum| checksum.contents_crc >> 16,
    },
    Method {
        name: "sectors",
        meaning: "the low half of the CRC-32 of its whole sectors",
        expected: |checksum| checksum.sectors_crc & 0xffff,
    },
    Method {
        name: "high-sectors",
        meaning: "the high half of the CRC-32 of its whole sectors",
        expected: |checksum| checksum.sectors_crc >> 16,
    },
    Method {
        name: "xor",
        meaning: "the XOR of the halves of the CRC-32 of its contents",
        expected: |checksum| (checksum.contents_crc >> 16) ^ (checksum.contents_crc & 0xffff),
    },
    Method {
        name: "uninverted",
        meaning: "the low half of the uninverted CRC-32 of its contents",
        expected: |checksum| !checksum.contents_crc & 0xffff,
    },
    Method { name: "zero", meaning: "the value in this dialect", expected: |_| 0 },
];

/// The first method that gives every one of `checksums`.
pub(super) fn method(
    checksums: &[Checksum],
    entries: &Entries,
    pins: &Dialect,
) -> Result<&'static str, Flaw> {
    let mismatches = |method: &'static Method| {
        checksums.iter().filter(move |checksum| checksum.stored != (method.expected)(checksum))
    };
    let allowed = || METHODS.iter().filter(|method| allows(pins, "checksum", method.name));
    let closest = allowed()
        .find(|&method| mismatches(method).next().is_none())
        .or_else(|| allowed().min_by_key(|&method| mismatches(method).count()))
        .ok_or_else(|| Flaw::no_dialect(pins))?;
    let Some(checksum) = mismatches(closest).next() else { return Ok(closest.name) };
    let (path, stored) = (entries.path(checksum.file), checksum.stored);
    let (meaning, expected) = (closest.meaning, (closest.expected)(checksum));
    let message =
        message!("i_checksum of {path} is {stored:#06x}, but {meaning} is {expected:#06x}");
    Err(Flaw::ruling(checksum.offset, message))
}
