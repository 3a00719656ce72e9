//! The ways in which EMBFS writers differ.

use crate::base::dialect::Dialect;
use crate::volume::fs::{ByteOrder, Choice, Setting, Values, choice};

pub(super) const DEFAULT_MAGIC: u64 = 0x4d45;
pub(super) const DEFAULT_VERSION: u64 = 1;
/// The default comes first.
pub(super) const SECTOR_SIZES: [usize; 8] = [512, 128, 256, 1024, 2048, 4096, 8192, 16384];

pub(super) const MAGIC: Setting = Setting {
    key: "magic",
    values: Values::Range(0, 0xffff),
    default: Some("19781"),
    help: "s_block_mag",
};
pub(super) const VERSION: Setting = Setting {
    key: "version",
    values: Values::Range(0, 0xffff_ffff),
    default: Some("1"),
    help: "s_version",
};
pub(super) const SECTOR_SIZE: Setting = Setting {
    key: "sector-size",
    values: Values::PowersOfTwo(128, 16384),
    default: Some("512"),
    help: "bytes in a sector",
};
pub(super) const INODE_START: Setting = Setting {
    key: "inode-start",
    values: Values::Range(1, 0x7fff_ffff),
    default: None,
    help: "the LBA of the inode table",
};

pub(super) const SETTINGS: &[Setting] = &[
    ByteOrder::SETTING,
    LbaWidth::SETTING,
    Packing::SETTING,
    MAGIC,
    VERSION,
    SECTOR_SIZE,
    INODE_START,
    TableEnd::SETTING,
    InodeCount::SETTING,
    Checksum::SETTING,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LbaWidth {
    Narrow,
    Wide,
}

choice!(LbaWidth, "lba", "bits in an LBA", Narrow = "28", Wide = "48");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    Natural,
    Packed,
    /// 64-bit fields aligned to 4 bytes.
    I386,
}

choice!(
    Packing,
    "layout",
    "how the compiler aligned the structs",
    Natural = "natural",
    Packed = "packed",
    I386 = "i386"
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TableEnd {
    Exclusive,
    Inclusive,
}

choice!(
    TableEnd,
    "inode-end",
    "whether s_inode_end follows the table or is its last sector",
    Exclusive = "exclusive",
    Inclusive = "inclusive"
);

impl TableEnd {
    /// What s_inode_end lacks of the first LBA after the table.
    pub fn shortfall(self) -> u64 {
        u64::from(self == Self::Inclusive)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InodeCount {
    Total,
    Used,
}

choice!(
    InodeCount,
    "inode-count",
    "whether s_num_inodes is 12 or the number in use",
    Total = "total",
    Used = "used"
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Checksum {
    Low,
    High,
    Sectors,
    HighSectors,
    Zero,
}

choice!(
    Checksum,
    "checksum",
    "which half of the CRC-32 is stored, and whether it covers whole sectors",
    Low = "low",
    High = "high",
    Sectors = "sectors",
    HighSectors = "high-sectors",
    Zero = "zero"
);

impl Checksum {
    /// The checksum of a file of `size` bytes in `sectors`.
    pub fn of<'a>(self, sectors: impl IntoIterator<Item = &'a [u8]>, size: usize) -> u16 {
        let mut left = match self {
            Self::Low | Self::High => size,
            Self::Sectors | Self::HighSectors => usize::MAX,
            Self::Zero => return 0,
        };
        let mut crc = crc32fast::Hasher::new();
        for sector in sectors {
            let len = left.min(sector.len());
            crc.update(&sector[..len]);
            left -= len;
        }
        let shift = if matches!(self, Self::High | Self::HighSectors) { 16 } else { 0 };
        (crc.finalize() >> shift) as u16
    }
}

pub(super) fn sector_sizes(pins: &Dialect) -> impl Iterator<Item = usize> + Clone + use<> {
    let pinned = pins.number(SECTOR_SIZE.key);
    SECTOR_SIZES.into_iter().filter(move |&len| pinned.is_none_or(|pinned| pinned == len as u64))
}
