//! The ways in which EMBFS writers differ.

use super::free_inode::FreeInode;
use super::layout::NAME_LEN;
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
    FreeInode::SETTING,
    NameBytes::SETTING,
    Slash::SETTING,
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
    Xor,
    Uninverted,
    Zero,
    Ignored,
}

choice!(
    Checksum,
    "checksum",
    "which 16 bits are made of the CRC-32, and whether it covers whole sectors",
    Low = "low",
    High = "high",
    Sectors = "sectors",
    HighSectors = "high-sectors",
    Xor = "xor",
    Uninverted = "uninverted",
    Zero = "zero",
    Ignored = "ignored"
);

impl Checksum {
    /// The checksum of a file of `size` bytes in `sectors`.
    pub fn of<'a>(self, sectors: impl IntoIterator<Item = &'a [u8]>, size: usize) -> u16 {
        let mut left = match self {
            _ if !self.is_a_check() => return 0,
            _ if self.covers_sectors() => usize::MAX,
            _ => size,
        };
        let mut crc = crc32fast::Hasher::new();
        for sector in sectors {
            let len = left.min(sector.len());
            crc.update(&sector[..len]);
            left -= len;
        }
        self.fold(crc.finalize())
    }

    pub fn fold(self, crc: u32) -> u16 {
        let (low, high) = (crc as u16, (crc >> 16) as u16);
        match self {
            Self::Low | Self::Sectors => low,
            Self::High | Self::HighSectors => high,
            Self::Xor => low ^ high,
            Self::Uninverted => !low,
            Self::Zero | Self::Ignored => 0,
        }
    }

    /// Whether it says anything about the contents.
    pub fn is_a_check(self) -> bool {
        !matches!(self, Self::Zero | Self::Ignored)
    }

    pub fn covers_sectors(self) -> bool {
        matches!(self, Self::Sectors | Self::HighSectors)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NameBytes {
    Field,
    BeforeNul,
}

choice!(NameBytes, "name-bytes", "the most bytes in a name", Field = "128", BeforeNul = "127");

impl NameBytes {
    pub fn most(self) -> usize {
        NAME_LEN - usize::from(self == Self::BeforeNul)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Slash {
    Forbidden,
    Allowed,
}

choice!(
    Slash,
    "slash",
    "whether a name may contain /",
    Forbidden = "forbidden",
    Allowed = "allowed"
);

pub(super) fn sector_sizes(pins: &Dialect) -> impl Iterator<Item = usize> + Clone + use<> {
    let pinned = pins.number(SECTOR_SIZE.key);
    SECTOR_SIZES.into_iter().filter(move |&len| pinned.is_none_or(|pinned| pinned == len as u64))
}
