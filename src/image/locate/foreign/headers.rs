//! Those whose magic number is too short to trust alone, or whose header gives their size.

use std::ops::Range;

use super::{Foreign, Kind};

pub(super) fn find(bytes: &[u8]) -> impl Iterator<Item = Foreign> {
    let recognisers = [
        Header::exfat,
        Header::ntfs,
        Header::fat,
        Header::ext,
        Header::iso9660,
        Header::romfs,
        Header::squashfs,
        Header::littlefs,
        Header::minix,
        Header::hfs,
        Header::nilfs,
        Header::uimage,
        Header::elf,
    ];
    recognisers.into_iter().filter_map(move |recognise| recognise(&Header(bytes)))
}

/// Where many file systems put their superblock, to leave room for boot code.
const SUPERBLOCK: usize = 1024;

fn volume(name: &'static str, len: Option<u64>, signature: Range<usize>) -> Foreign {
    Foreign { name, kind: Kind::Volume, len, signature }
}

struct Header<'a>(&'a [u8]);

impl Header<'_> {
    fn has(&self, offset: usize, magic: &[u8]) -> bool {
        self.0.get(offset..offset + magic.len()) == Some(magic)
    }

    fn little(&self, offset: usize, width: usize) -> Option<u64> {
        let bytes = self.0.get(offset..offset + width)?;
        Some(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn big(&self, offset: usize) -> Option<u64> {
        Some(u32::from_be_bytes(*self.0.get(offset..)?.first_chunk()?).into())
    }

    /// Its signature is the whole parameter block: blkid needs no name if the numbers make sense.
    fn fat(&self) -> Option<Foreign> {
        let sector_size =
            self.little(11, 2).filter(|size| size.is_power_of_two() && *size >= 512)?;
        let sectors = self.little(19, 2).filter(|&count| count != 0).or(self.little(32, 4))?;
        let is_fat32 = self.has(82, b"FAT32") || self.has(82, b"MSWIN");
        let named = is_fat32 || self.has(54, b"FAT") || self.has(54, b"MSDOS");
        let plausible = self.little(13, 1)?.is_power_of_two()
            && self.little(14, 2)? > 0
            && matches!(self.little(16, 1)?, 1 | 2)
            && matches!(self.little(21, 1)?, 0xf0 | 0xf8..)
            && sectors > 0;
        let signature = 3..if is_fat32 { 90 } else { 62 };
        (named || plausible)
            .then(|| volume("a FAT file system", Some(sectors * sector_size), signature))
    }

    fn ext(&self) -> Option<Foreign> {
        const MAGIC: usize = SUPERBLOCK + 56;
        let block_size = 1024 << self.little(SUPERBLOCK + 24, 4).filter(|&shift| shift <= 6)?;
        let len = self.little(SUPERBLOCK + 4, 4)? * block_size;
        let name = "an ext2, ext3 or ext4 file system";
        self.has(MAGIC, b"\x53\xef").then(|| volume(name, Some(len), MAGIC..MAGIC + 2))
    }

    fn exfat(&self) -> Option<Foreign> {
        let sector_size = 1 << self.little(108, 1)?.min(12);
        let len = self.little(72, 8)?.checked_mul(sector_size).filter(|&len| len > 0);
        self.has(3, b"EXFAT   ").then(|| volume("an exFAT file system", len, 3..11))
    }

    fn ntfs(&self) -> Option<Foreign> {
        let len = self.little(40, 8)?.checked_mul(self.little(11, 2)?).filter(|&len| len > 0);
        self.has(3, b"NTFS    ").then(|| volume("an NTFS file system", len, 3..11))
    }

    fn iso9660(&self) -> Option<Foreign> {
        const DESCRIPTOR: usize = 32 << 10;
        let stated = self.little(DESCRIPTOR + 80, 4)? * self.little(DESCRIPTOR + 128, 2)?;
        let is_primary = self.has(DESCRIPTOR, b"\x01");
        let len = (is_primary && stated > 0).then_some(stated);
        let signature = DESCRIPTOR + 1..DESCRIPTOR + 6;
        self.has(signature.start, b"CD001")
            .then(|| volume("an ISO 9660 file system", len, signature))
    }

    fn romfs(&self) -> Option<Foreign> {
        self.has(0, b"-rom1fs-").then(|| volume("a Linux romfs file system", self.big(8), 0..8))
    }

    fn squashfs(&self) -> Option<Foreign> {
        let len = match self.0.first_chunk()? {
            b"hsqs" => self.little(40, 8),
            b"sqsh" => None,
            _ => return None,
        };
        Some(volume("a squashfs file system", len, 0..4))
    }

    fn littlefs(&self) -> Option<Foreign> {
        const MAGIC: &[u8] = b"littlefs";
        let found = |len, at: usize| volume("a littlefs file system", len, at..at + MAGIC.len());
        if self.has(8, MAGIC) {
            let len = self.little(24, 4)? * self.little(28, 4)?;
            return Some(found((len > 0).then_some(len), 8));
        }
        // Version 1, or the second block of the superblock's pair while the first is erased.
        let erased = self.has(0, &[0xff; 16]);
        let second_block = (7..=18).map(|shift| (1 << shift) + 8).filter(|_| erased);
        [40].into_iter()
            .chain(second_block)
            .find(|&at| self.has(at, MAGIC))
            .map(|at| found(None, at))
    }

    fn minix(&self) -> Option<Foreign> {
        const BITS_IN_A_BLOCK: u64 = 8192;
        let field = |offset, width| self.little(SUPERBLOCK + offset, width);
        // Version 3 has a longer inode count, which moves the fields behind it.
        let (magic, inodes, shift, zones) = match (field(16, 2)?, field(24, 2)?) {
            (0x137f | 0x138f, _) => (16, field(0, 2)?, 0, field(2, 2)?),
            (0x2468 | 0x2478, _) => (16, field(0, 2)?, 0, field(20, 4)?),
            (_, 0x4d5a) => (24, field(0, 4)?, 2, field(20, 4)?),
            _ => return None,
        };
        let block_size = if shift == 0 { 1024 } else { field(28, 2)? };
        let inode_bits = field(4 + shift, 2)? * BITS_IN_A_BLOCK * (block_size / 1024);
        let plausible = (1..inode_bits).contains(&inodes)
            && (1..zones).contains(&field(8 + shift, 2)?)
            && field(10 + shift, 2)? == 0;
        let signature = SUPERBLOCK + magic..SUPERBLOCK + magic + 2;
        plausible.then(|| volume("a Minix file system", Some(zones * block_size), signature))
    }

    fn hfs(&self) -> Option<Foreign> {
        let block_size = self.big(SUPERBLOCK + 20)?;
        (self.has(SUPERBLOCK, b"BD") && block_size > 0 && block_size % 512 == 0)
            .then(|| volume("an HFS file system", None, SUPERBLOCK..SUPERBLOCK + 2))
    }

    fn nilfs(&self) -> Option<Foreign> {
        let backup = (self.0.len() / 512).checked_sub(8).map(|sector| sector * 512);
        let is_superblock = |&at: &usize| self.has(at, b"\x02\0\0\0\0\x0044");
        let at = [SUPERBLOCK].into_iter().chain(backup).find(is_superblock)?;
        Some(volume("a NILFS2 file system", None, at..at + 8))
    }

    /// It often starts a flash dump, whose other parts lie behind it.
    fn uimage(&self) -> Option<Foreign> {
        let len = Some(64 + self.big(12)?);
        let image = Foreign { name: "a U-Boot image", kind: Kind::Container, len, signature: 0..4 };
        self.has(0, b"\x27\x05\x19\x56").then_some(image)
    }

    /// It ends with its table of sections, and may start a flash dump too.
    fn elf(&self) -> Option<Foreign> {
        let [0x7f, b'E', b'L', b'F', class, order] = *self.0.first_chunk()? else { return None };
        let number = |offset, width: usize| {
            let value = self.little(offset, width)?;
            Some(if order == 2 { value.swap_bytes() >> (64 - 8 * width) } else { value })
        };
        let (table, entries) = if class == 2 { (number(40, 8)?, 58) } else { (number(32, 4)?, 46) };
        let end = table.saturating_add(number(entries, 2)? * number(entries + 2, 2)?);
        // One that would end past the dump is only a remnant, which says nothing of what follows.
        let len = (table > 0).then_some(if end > self.0.len() as u64 { 64 } else { end });
        Some(Foreign { name: "an ELF file", kind: Kind::Container, len, signature: 0..4 })
    }
}
