//! The dialects of EMBFS that `--dialect` can choose.

use std::sync::OnceLock;

use crate::disk::Disk;
use crate::embfs::FLAGS;

const ACL_CREAT: usize = 168;
const ACL_DELET: usize = 176;

#[derive(Default)]
pub struct Dialect {
    pub checksum: Checksum,
    pub free_inode: FreeInode,
    pub names_end_with_nul: bool,
    pub allows_slash: bool,
}

#[derive(Default, PartialEq, Eq)]
pub enum Checksum {
    #[default]
    Low,
    Xor,
    Uninverted,
    Ignored,
}

#[derive(Clone, Copy, Default)]
pub enum FreeInode {
    #[default]
    Name,
    Erased,
    Acl,
    /// The mask of the bit that means "in use".
    Flag(usize),
}

static CHOSEN: OnceLock<Dialect> = OnceLock::new();

pub fn dialect() -> &'static Dialect {
    CHOSEN.get_or_init(Dialect::default)
}

pub fn choose(settings: &[&str]) {
    let mut dialect = Dialect::default();
    for &setting in settings {
        match setting {
            "checksum=xor" => dialect.checksum = Checksum::Xor,
            "checksum=uninverted" => dialect.checksum = Checksum::Uninverted,
            "checksum=ignored" => dialect.checksum = Checksum::Ignored,
            "free-inode=erased" => dialect.free_inode = FreeInode::Erased,
            "free-inode=acl" => dialect.free_inode = FreeInode::Acl,
            "name-bytes=127" => dialect.names_end_with_nul = true,
            "slash=allowed" => dialect.allows_slash = true,
            _ => {
                let bit = (0..16).find(|bit| setting == format!("free-inode=flag{bit}"));
                dialect.free_inode = FreeInode::Flag(1 << bit.expect("the dialect is known"));
            }
        }
    }
    CHOSEN.get_or_init(|| dialect);
}

impl FreeInode {
    /// The byte that fills a new table.
    pub fn blank(self) -> u8 {
        if matches!(self, Self::Erased) { 0xff } else { 0 }
    }

    /// The bit of the flags that is no part of a mode, or 0.
    pub fn flag(self) -> usize {
        if let Self::Flag(mask) = self { mask } else { 0 }
    }

    pub fn is_free(self, disk: &Disk, inode: usize) -> bool {
        match self {
            Self::Name | Self::Erased => disk[inode] == self.blank(),
            Self::Acl => {
                disk.little(inode + ACL_CREAT, 4) == 0 || disk.little(inode + ACL_DELET, 4) != 0
            }
            Self::Flag(mask) => disk.little(inode + FLAGS, 2) & mask == 0,
        }
    }

    /// Marks an inode that has only a name as in use.
    pub fn claim(self, disk: &mut Disk, inode: usize) {
        match self {
            Self::Name | Self::Erased => {}
            Self::Acl => disk.set_little(inode + ACL_CREAT, 4, 1),
            Self::Flag(mask) => disk.set_little(inode + FLAGS, 2, mask),
        }
    }

    /// Marks an inode as free, and leaves the rest of it.
    pub fn release(self, disk: &mut Disk, inode: usize) {
        match self {
            Self::Name | Self::Erased => disk.write(inode, &[self.blank()]),
            Self::Acl => disk.set_little(inode + ACL_DELET, 4, 1),
            Self::Flag(mask) => {
                disk.set_little(inode + FLAGS, 2, disk.little(inode + FLAGS, 2) & !mask);
            }
        }
    }
}
