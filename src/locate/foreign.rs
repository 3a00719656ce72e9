//! File systems and containers that fsvet does not read, so that it can say what they are.

/// Something that was recognised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Foreign {
    /// With its article: "an ext2 file system".
    pub name: &'static str,
    /// The bytes that it claims. Those that state no size claim everything.
    pub len: u64,
}

/// Those that a fixed signature gives away: its offset, its bytes, the name.
const SIGNATURES: &[(usize, &[u8], &str)] = &[
    (3, b"EXFAT   ", "an exFAT file system"),
    (3, b"NTFS    ", "an NTFS file system"),
    (0, b"XFSB", "an XFS file system"),
    (0, b"\x45\x3d\xcd\x28", "a cramfs file system"),
    (0, b"\x31\x18\x10\x06", "a UBIFS file system"),
    (1024, b"\xe2\xe1\xf5\xe0", "an EROFS file system"),
    (0x8001, b"CD001", "an ISO 9660 file system"),
    (0x10040, b"_BHRfS_M", "a Btrfs file system"),
    (0, b"\xfd7zXZ\0", "an xz stream (unpack it first)"),
    (0, b"\x28\xb5\x2f\xfd", "a Zstandard stream (unpack it first)"),
    (4, b"1AY&SY", "a bzip2 stream (unpack it first)"),
    (0, b"PK\x03\x04", "a ZIP archive (unpack it first)"),
    (257, b"ustar", "a tar archive (unpack it first)"),
    (0, b"QFI\xfb", "a QCOW disk (convert it to a raw image first)"),
];

/// What starts at the first byte.
pub(super) fn identify(bytes: &[u8]) -> Option<Foreign> {
    let header = Header(bytes);
    let sized = [Header::fat, Header::ext, Header::romfs, Header::squashfs, Header::littlefs];
    sized.into_iter().find_map(|recognise| recognise(&header)).or_else(|| {
        let signed = SIGNATURES.iter().find(|(offset, magic, _)| header.has(*offset, magic));
        signed.map(|&(.., name)| Foreign { name, len: u64::MAX })
    })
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

    fn fat(&self) -> Option<Foreign> {
        let sector_size =
            self.little(11, 2).filter(|size| size.is_power_of_two() && *size >= 512)?;
        let sectors = self.little(19, 2).filter(|&count| count != 0).or(self.little(32, 4))?;
        let named = self.has(54, b"FAT") || self.has(82, b"FAT32");
        named.then_some(Foreign { name: "a FAT file system", len: sectors * sector_size })
    }

    fn ext(&self) -> Option<Foreign> {
        const SUPERBLOCK: usize = 1024;
        let block_size = 1024 << self.little(SUPERBLOCK + 24, 4).filter(|&shift| shift <= 6)?;
        let len = self.little(SUPERBLOCK + 4, 4)? * block_size;
        let name = "an ext2, ext3 or ext4 file system";
        self.has(SUPERBLOCK + 56, b"\x53\xef").then_some(Foreign { name, len })
    }

    fn romfs(&self) -> Option<Foreign> {
        let len = u64::from((self.little(8, 4)? as u32).swap_bytes());
        self.has(0, b"-rom1fs-").then_some(Foreign { name: "a Linux romfs file system", len })
    }

    fn squashfs(&self) -> Option<Foreign> {
        let name = "a squashfs file system";
        match self.0.first_chunk()? {
            b"hsqs" => Some(Foreign { name, len: self.little(40, 8).unwrap_or(u64::MAX) }),
            b"sqsh" => Some(Foreign { name, len: u64::MAX }),
            _ => None,
        }
    }

    fn littlefs(&self) -> Option<Foreign> {
        let name = "a littlefs file system";
        if self.has(8, b"littlefs") {
            let len = self.little(24, 4)? * self.little(28, 4)?;
            return Some(Foreign { name, len: if len == 0 { u64::MAX } else { len } });
        }
        // Version 1, or the second block of the superblock's pair while the first is erased.
        let second_block = (7..=18).any(|shift| self.has((1 << shift) + 8, b"littlefs"));
        let erased = self.has(0, &[0xff; 16]);
        (self.has(40, b"littlefs") || erased && second_block)
            .then_some(Foreign { name, len: u64::MAX })
    }
}
