//! The ways to fit a CRC-32 into the 16 bits of `i_checksum`.

use crate::dialect::Dialect;
use crate::model::Flaw;
use crate::model::reading::allows;
use crate::tree::TreePath;

/// A file's stored checksum, and what it could be the checksum of.
pub(super) struct Stamp {
    path: TreePath,
    offset: usize,
    stored: u64,
    contents_crc: u32,
    sectors_crc: u32,
}

impl Stamp {
    /// For the field at `offset`, of a file that is the first `size` bytes of `sectors`.
    pub fn new(path: TreePath, offset: usize, stored: u64, sectors: &[u8], size: usize) -> Self {
        let (contents_crc, sectors_crc) =
            (crc32fast::hash(&sectors[..size]), crc32fast::hash(sectors));
        Self { path, offset, stored, contents_crc, sectors_crc }
    }
}

/// One value of the dialect key `checksum`.
struct Method {
    name: &'static str,
    meaning: &'static str,
    expected: fn(&Stamp) -> u32,
}

const METHODS: [Method; 5] = [
    Method {
        name: "low",
        meaning: "the low half of the CRC-32 of its contents",
        expected: |stamp| stamp.contents_crc & 0xffff,
    },
    Method {
        name: "high",
        meaning: "the high half of the CRC-32 of its contents",
        expected: |stamp| stamp.contents_crc >> 16,
    },
    Method {
        name: "sectors",
        meaning: "the low half of the CRC-32 of its whole sectors",
        expected: |stamp| stamp.sectors_crc & 0xffff,
    },
    Method {
        name: "high-sectors",
        meaning: "the high half of the CRC-32 of its whole sectors",
        expected: |stamp| stamp.sectors_crc >> 16,
    },
    Method { name: "zero", meaning: "the value in this dialect", expected: |_| 0 },
];

/// The method that explains every one of `stamps`.
pub(super) fn method(stamps: &[Stamp], pins: &Dialect) -> Result<&'static str, Flaw> {
    let unexplained = |method: &'static Method| {
        stamps.iter().filter(move |stamp| stamp.stored != u64::from((method.expected)(stamp)))
    };
    let likeliest = METHODS
        .iter()
        .filter(|method| allows(pins, "checksum", method.name))
        .min_by_key(|&method| unexplained(method).count())
        .ok_or_else(|| Flaw::no_dialect(pins))?;
    match unexplained(likeliest).next() {
        None => Ok(likeliest.name),
        Some(stamp @ Stamp { path, stored, .. }) => {
            let (meaning, expected) = (likeliest.meaning, (likeliest.expected)(stamp));
            let message =
                format!("i_checksum of {path} is {stored:#06x}, but {meaning} is {expected:#06x}");
            Err(Flaw::ruling(stamp.offset, message))
        }
    }
}
