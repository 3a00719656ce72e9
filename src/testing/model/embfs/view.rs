//! An EMBFS image taken to have one byte order and layout, before anything is checked.

use super::layout::{Field, INODES, Layout, NAME_BYTES, POINTERS};
use crate::base::dialect::Dialect;
use crate::testing::model::bytes::{Endian, until_nul};
use crate::testing::model::reading::allows;

pub(super) fn legal_sector_size(size: u64) -> Option<usize> {
    (size.is_power_of_two() && (128..=16_384).contains(&size)).then_some(size as usize)
}

/// Each byte order and layout that `pins` allow, the default first.
pub(super) fn encodings(pins: &Dialect) -> impl Iterator<Item = (Endian, &'static Layout)> {
    [Endian::Little, Endian::Big]
        .into_iter()
        .filter(|endian| allows(pins, "endian", endian.name()))
        .flat_map(|endian| Layout::allowed(pins).map(move |layout| (endian, layout)))
}

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub image: &'a [u8],
    pub endian: Endian,
    pub layout: &'static Layout,
    /// `s_sector_sz`, if it is legal.
    pub sector_size: Option<usize>,
    pub inode_start: u64,
    pub inode_end: u64,
}

impl<'a> View<'a> {
    /// `image` in each of the [`encodings`] whose superblock it is long enough for.
    pub fn all(image: &'a [u8], pins: &Dialect) -> impl Iterator<Item = Self> {
        Self::by_sector_size(image, pins, |_| true)
    }

    /// Those of [`Self::all`] that have a legal sector size.
    pub fn likely(image: &'a [u8], pins: &Dialect) -> impl Iterator<Item = Self> {
        Self::by_sector_size(image, pins, Option::is_some)
    }

    fn by_sector_size(
        image: &'a [u8],
        pins: &Dialect,
        is_wanted: impl Fn(&Option<usize>) -> bool,
    ) -> impl Iterator<Item = Self> {
        let fitting = encodings(pins).filter(|(_, layout)| image.len() >= layout.superblock.size);
        fitting.filter_map(move |(endian, layout)| {
            let read = |field: Field| endian.unsigned(image, field.offset, field.width);
            let sector_size = legal_sector_size(read(layout.superblock.sector_size));
            is_wanted(&sector_size).then(|| Self {
                image,
                endian,
                layout,
                sector_size,
                inode_start: read(layout.superblock.inode_start),
                inode_end: read(layout.superblock.inode_end),
            })
        })
    }

    #[inline]
    pub fn unsigned(&self, field: Field) -> u64 {
        self.endian.unsigned(self.image, field.offset, field.width)
    }

    #[inline]
    pub fn signed(&self, field: Field) -> i64 {
        self.endian.signed(self.image, field.offset, field.width)
    }

    pub fn has_legal_inode_count(&self) -> bool {
        self.unsigned(self.layout.superblock.num_inodes) <= INODES as u64
    }

    pub fn is_plausible(&self) -> bool {
        self.implausible_fields() == 0
    }

    /// How many fields of the superblock make no sense in this view.
    pub fn implausible_fields(&self) -> usize {
        let partition = 1..=self.unsigned(self.layout.superblock.part_size);
        let plausible = [
            self.sector_size.is_some(),
            self.has_legal_inode_count(),
            partition.contains(&self.inode_start),
            partition.contains(&self.inode_end),
        ];
        plausible.iter().filter(|&&is_plausible| !is_plausible).count()
    }

    /// The name in the inode that starts at `inode`.
    pub fn name(&self, inode: usize) -> &'a [u8] {
        until_nul(&self.image[inode..inode + NAME_BYTES])
    }

    /// The first `i_size_phys` pointers of `inode`, or none if that size is illegal.
    pub fn sectors(&self, inode: usize) -> impl ExactSizeIterator<Item = u64> {
        let fields = &self.layout.inode;
        let count = self.unsigned(fields.size_phys.at(inode)) as usize;
        let used = 0..if count <= POINTERS { count } else { 0 };
        used.map(move |index| self.unsigned(fields.pointers.at(inode).element(index)))
    }

    /// The meanings of `s_inode_end` that `pins` allow. The default comes first, unless the range
    /// is just the one that an inclusive end gives.
    pub fn table_ends<'p>(&self, pins: &'p Dialect) -> impl Iterator<Item = TableEnd> + use<'p> {
        let looks_inclusive = self.sector_size.is_some_and(|size| {
            self.inode_end.checked_sub(self.inode_start)
                == Some(self.layout.table_sectors(size) - 1)
        });
        let ends = if looks_inclusive {
            [TableEnd::Inclusive, TableEnd::Exclusive]
        } else {
            [TableEnd::Exclusive, TableEnd::Inclusive]
        };
        ends.into_iter().filter(|end| allows(pins, "inode-end", end.name()))
    }
}

/// What `s_inode_end` names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TableEnd {
    /// The first sector after the table.
    Exclusive,
    /// The table's last sector.
    Inclusive,
}

impl TableEnd {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exclusive => "exclusive",
            Self::Inclusive => "inclusive",
        }
    }
}
