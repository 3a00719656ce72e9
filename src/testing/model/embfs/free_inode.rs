//! What marks an inode as free: the dialect key `free-inode`, and the evidence for each value.

use std::borrow::Cow;

use super::superblock::Superblock;
use super::view::View;
use crate::base::dialect::Dialect;

#[derive(Clone, Copy)]
pub(super) enum FreeInode {
    Name,
    Erased,
    Acl,
    /// With the number of the bit that is set while the inode is in use.
    Flag(u32),
}

impl FreeInode {
    pub fn name(self) -> Cow<'static, str> {
        match self {
            Self::Name => "name".into(),
            Self::Erased => "erased".into(),
            Self::Acl => "acl".into(),
            Self::Flag(bit) => format!("flag{bit}").into(),
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        match name.strip_prefix("flag") {
            Some(bit) => bit.parse().ok().filter(|&bit| bit < u16::BITS).map(Self::Flag),
            None => [Self::Name, Self::Erased, Self::Acl].into_iter().find(|it| it.name() == name),
        }
    }

    pub fn of(dialect: &Dialect) -> Self {
        dialect.get("free-inode").and_then(Self::named).unwrap_or(Self::Name)
    }

    /// The bit of `i_flags_perms` that the rule takes for itself, or 0.
    pub fn flag(self) -> u32 {
        if let Self::Flag(bit) = self { 1 << bit } else { 0 }
    }

    /// Whether `inode` is in use by this rule.
    #[inline]
    pub fn keeps(self, view: &View, inode: usize) -> bool {
        let fields = &view.layout.inode;
        match self {
            Self::Name => view.image[inode] != 0,
            Self::Erased => view.image[inode] != 0xff,
            Self::Acl => has_creator(view, inode) && view.unsigned(fields.acl_delet.at(inode)) == 0,
            Self::Flag(_) => flags(view, inode) & self.flag() != 0,
        }
    }

    /// The first rule that the table gives evidence of.
    pub fn evident(superblock: &Superblock) -> Self {
        let view = &superblock.view;
        let kept = |rule: Self| superblock.inodes().filter(move |&inode| rule.keeps(view, inode));
        let overhead = superblock.sectors + view.layout.table_sectors(superblock.sector_size);
        let count = |rule| {
            overhead as i64 + kept(rule).map(|inode| view.sectors(inode).len() as i64).sum::<i64>()
        };
        let part_used = view.signed(superblock.fields.part_used);

        if superblock.inodes().all(|inode| Self::Name.keeps(view, inode))
            && superblock.inodes().any(|inode| !Self::Erased.keeps(view, inode))
            && (part_used <= count(Self::Erased) || part_used > superblock.part_size as i64)
        {
            return Self::Erased;
        }

        let name_adds_up = part_used == count(Self::Name);
        let acl_fits = || match (part_used == count(Self::Acl), name_adds_up) {
            (true, false) => true,
            (false, true) => false,
            (true, true) => kept(Self::Name).all(|inode| has_creator(view, inode)),
            (false, false) => kept(Self::Name).all(|inode| Self::Acl.keeps(view, inode)),
        };
        if kept(Self::Acl).any(|inode| view.image[inode] != 0) && acl_fits() {
            return Self::Acl;
        }
        if name_adds_up {
            return Self::Name;
        }
        let bits = flags_that_count(superblock, part_used - overhead as i64);
        flags_that_settle_a_clash(superblock, bits).checked_ilog2().map_or(Self::Name, Self::Flag)
    }
}

/// The flags whose inodes have `file_sectors` in all. Most damaged images are asked this, so the
/// sixteen are counted in one pass.
fn flags_that_count(superblock: &Superblock, file_sectors: i64) -> u32 {
    let (view, mut counts) = (&superblock.view, [0; u16::BITS as usize]);
    for inode in superblock.inodes() {
        let (flags, sectors) = (flags(view, inode), view.sectors(inode).len() as u32);
        if sectors > 0 {
            counts
                .iter_mut()
                .zip(0..)
                .for_each(|(count, bit)| *count += sectors * (flags >> bit & 1));
        }
    }
    counts.iter().rfold(0, |bits, &count| bits << 1 | u32::from(i64::from(count) == file_sectors))
}

/// Those of `bits` that free some named inodes, and for each keep one with its name or a sector.
fn flags_that_settle_a_clash(superblock: &Superblock, bits: u32) -> u32 {
    let (view, mut settling, mut hiding) = (&superblock.view, 0, 0);
    let clash = |one, other| {
        view.name(one) == view.name(other)
            || view.sectors(one).any(|lba| view.sectors(other).any(|it| it == lba))
    };
    for freed in superblock.inodes().filter(|&inode| FreeInode::Name.keeps(view, inode)) {
        let freeing = bits & !flags(view, freed);
        let rivals = superblock.inodes().filter(|&kept| freeing != 0 && clash(kept, freed));
        let keeping = rivals.fold(0, |all, kept| all | flags(view, kept));
        settling |= freeing & keeping;
        hiding |= freeing & !keeping;
    }
    settling & !hiding
}

fn flags(view: &View, inode: usize) -> u32 {
    view.unsigned(view.layout.inode.flags.at(inode)) as u32
}

fn has_creator(view: &View, inode: usize) -> bool {
    view.unsigned(view.layout.inode.acl_creat.at(inode)) != 0
}
