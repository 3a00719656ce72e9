//! What marks an inode as free. The spec does not say, so that is part of the dialect.

use super::layout::{Geometry, Inode, Layout, Lba, POINTERS, Superblock};
use crate::volume::fs::bytes::until_nul;
use crate::volume::fs::{Choice, Field, Setting, Values};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FreeInode {
    Name,
    Erased,
    Acl,
    /// This bit of i_flags_perms is clear.
    Flag(u8),
}

const WORDS: [&str; 19] = [
    "name", "erased", "acl", "flag0", "flag1", "flag2", "flag3", "flag4", "flag5", "flag6",
    "flag7", "flag8", "flag9", "flag10", "flag11", "flag12", "flag13", "flag14", "flag15",
];
const FIRST_FLAG: usize = 3;

impl Choice for FreeInode {
    const SETTING: Setting = Setting {
        key: "free-inode",
        values: Values::Words(&WORDS),
        default: Some(WORDS[0]),
        help: "what marks an inode as free",
    };
    const ALL: &'static [Self] = &{
        let (mut all, mut bit) = ([Self::Name; WORDS.len()], 0);
        (all[1], all[2]) = (Self::Erased, Self::Acl);
        while bit < u16::BITS as u8 {
            all[FIRST_FLAG + bit as usize] = Self::Flag(bit);
            bit += 1;
        }
        all
    };

    fn word(self) -> &'static str {
        match self {
            Self::Name => WORDS[0],
            Self::Erased => WORDS[1],
            Self::Acl => WORDS[2],
            Self::Flag(bit) => WORDS[FIRST_FLAG + usize::from(bit)],
        }
    }
}

impl FreeInode {
    /// Whether the inode that `inode` starts with is in use.
    pub fn is_used(self, layout: &Layout, inode: &[u8]) -> bool {
        match self {
            Self::Name | Self::Erased => inode[0] != self.blank(),
            Self::Acl => layout.acls[0].get(inode) != 0 && layout.acls[2].get(inode) == 0,
            Self::Flag(_) => layout.short(&layout.flags, inode) & self.flag() != 0,
        }
    }

    /// An inode of these bytes is free.
    pub fn blank(self) -> u8 {
        if self == Self::Erased { 0xff } else { 0 }
    }

    /// The bit of i_flags_perms that is no part of a mode, if there is one.
    pub fn flag(self) -> u16 {
        if let Self::Flag(bit) = self { 1 << bit } else { 0 }
    }

    /// The fields beside the name that say whether an inode is free.
    pub fn fields(self, layout: &Layout) -> Vec<Field> {
        match self {
            Self::Name | Self::Erased => Vec::new(),
            Self::Acl => vec![layout.acls[0], layout.acls[2]],
            Self::Flag(_) => vec![layout.flags],
        }
    }

    /// The inode of an empty file.
    pub fn new_inode(self, layout: &Layout, name: &[u8], mode: u32) -> Vec<u8> {
        let mut inode = vec![0; layout.inode_len];
        inode[..name.len()].copy_from_slice(name);
        layout.flags.set(&mut inode, (mode | u32::from(self.flag())).into());
        layout.acls[0].set(&mut inode, (self == Self::Acl).into());
        inode
    }
}

/// An inode table, before it is known which of its inodes are free.
pub(super) struct Table<'a> {
    pub bytes: &'a [u8],
    pub geometry: Geometry,
    pub superblock: &'a Superblock,
}

impl Table<'_> {
    /// The ruling in `docs/dialects.md`.
    pub fn evident_rule(&self) -> FreeInode {
        use FreeInode::{Acl, Erased, Name};
        let (layout, Superblock { part_used, part_size, .. }) =
            (self.geometry.layout, *self.superblock);
        let has_free = |rule: FreeInode| self.inodes().any(|it| !rule.is_used(layout, it));
        if !has_free(Name)
            && has_free(Erased)
            && !(self.count(Erased) + 1..=part_size).contains(&part_used)
        {
            return Erased;
        }
        let suits_names = self.suits(Name);
        let is_acl = || match (self.suits(Acl), suits_names) {
            (true, false) => true,
            (false, true) => false,
            (true, true) => self.used(Name).all(|inode| layout.acls[0].get(inode) != 0),
            (false, false) => self.used(Name).all(|inode| Acl.is_used(layout, inode)),
        };
        if self.used(Name).any(|inode| Acl.is_used(layout, inode)) && is_acl() {
            return Acl;
        }
        let flag = || self.suiting_flags().find(|&flag| self.frees_only_rivals(flag));
        (!suits_names).then(flag).flatten().unwrap_or(Name)
    }

    /// The flags under which some inode is in use and s_part_used is right, the highest first.
    pub fn suiting_flags(&self) -> impl Iterator<Item = FreeInode> {
        let layout = self.geometry.layout;
        let set = self.inodes().fold(0, |all, inode| all | layout.short(&layout.flags, inode));
        let flags = FreeInode::ALL.iter().rev().copied();
        flags.filter(move |&flag| set & flag.flag() != 0 && self.suits(flag))
    }

    /// Whether `rule` frees some inodes, and each has the name or a sector of one that it keeps.
    fn frees_only_rivals(&self, rule: FreeInode) -> bool {
        let layout = self.geometry.layout;
        let freed = self.used(FreeInode::Name).filter(|inode| !rule.is_used(layout, inode));
        let mut freed = freed.peekable();
        freed.peek().is_some()
            && freed.all(|old| {
                self.used(rule).any(|kept| {
                    until_nul(layout.name.slice(old)) == until_nul(layout.name.slice(kept))
                        || self.sectors(old).any(|lba| self.sectors(kept).any(|it| it == lba))
                })
            })
    }

    fn inodes(&self) -> impl Iterator<Item = &[u8]> {
        let len = self.geometry.layout.inode_len;
        self.geometry.inodes().filter_map(move |offset| self.bytes.get(offset..offset + len))
    }

    fn used(&self, rule: FreeInode) -> impl Iterator<Item = &[u8]> {
        self.inodes().filter(move |inode| rule.is_used(self.geometry.layout, inode))
    }

    fn sector_count(&self, inode: &[u8]) -> usize {
        let layout = self.geometry.layout;
        Some(layout.short(&layout.size_phys, inode).into())
            .filter(|&it| it <= POINTERS)
            .unwrap_or(0)
    }

    fn sectors(&self, inode: &[u8]) -> impl Iterator<Item = Lba> + use<> {
        let pointers = Inode::read(inode, self.geometry.layout, 0).pointers;
        pointers.into_iter().take(self.sector_count(inode))
    }

    fn count(&self, rule: FreeInode) -> u64 {
        let in_files: usize = self.used(rule).map(|inode| self.sector_count(inode)).sum();
        self.geometry.superblock_sectors() + self.geometry.table_sectors() + in_files as u64
    }

    fn suits(&self, rule: FreeInode) -> bool {
        self.count(rule) == self.superblock.part_used
    }
}
