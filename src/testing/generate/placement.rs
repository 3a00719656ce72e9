//! The freedoms that a format leaves to whoever writes an image, as plain data.

use arbitrary::Unstructured;
use fastrand::Rng;

use super::{Budget, Draw, names};

/// Where everything goes. The default is tight, in order and zeroed.
///
/// A *unit* is a byte in esromfs and a sector elsewhere. A format ignores what it has no use for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Placement {
    /// Decides every shuffle, and the garbage.
    pub seed: u64,
    /// The order of files and directories on the medium.
    pub extents: Order,
    /// The order of entries in a directory or inode table.
    pub entries: Order,
    pub chains: Chains,
    /// Where the root directory or the inode table lies among the rest.
    pub root: Position,
    pub gaps: Gaps,
    /// Unused units before the first file, to push addresses up. NiceFS lists them as free.
    pub skip: usize,
    /// Unused sectors among the used ones. NiceFS lists them as free.
    pub free: usize,
    pub free_list: Order,
    /// Unused units at the end of the file system.
    pub spare: usize,
    pub holes: Holes,
    /// Whether every entry has a spare index block, and every directory a spare data block too.
    pub spare_indexes: bool,
    /// What unowned bytes and the slack after a file's end hold.
    pub fill: Fill,
    /// Whether fields that mean nothing get the fill too: an empty file's address, the rest of an
    /// unused slot or inode, what follows the NUL of an EMBFS name, ACLs, the NiceFS root's name.
    pub fill_idle_fields: bool,
    /// Bytes after the file system.
    pub padding: usize,
    /// Cut to fit. Empty stands for a short default.
    pub label: Vec<u8>,
    pub quirks: Vec<Quirk>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Order {
    #[default]
    Forward,
    Backward,
    Shuffled,
}

/// How the blocks of one file lie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Chains {
    #[default]
    Forward,
    Backward,
    /// The files take turns, as if they had grown at the same time.
    Interleaved,
    Scattered,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Position {
    #[default]
    First,
    Middle,
    Last,
}

/// The bytes between esromfs extents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Gaps {
    #[default]
    None,
    /// Only what it takes to start at a multiple of this.
    Aligned(usize),
    UpTo(usize),
}

/// Unused slots in each NiceFS directory, or free EMBFS inodes as far as there are any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Holes {
    #[default]
    None,
    Before(usize),
    /// This many between each entry and the next.
    Between(usize),
    /// After the last entry, which gives an empty directory a block and others spare ones.
    After(usize),
    /// Up to this many, anywhere.
    Anywhere(usize),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Fill {
    #[default]
    Zeros,
    /// 0xFF, as on erased flash.
    Ones,
    Garbage,
}

/// Something legal that earns a warning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quirk {
    /// Reserved bits or bytes are set.
    ReservedSet,
    /// esromfs files with equal contents have one extent.
    SharedExtents,
    /// Empty esromfs directories have one count.
    SharedEmptyDirectories,
    /// esromfs names are stored as C strings.
    TrailingNul,
    /// Files have one more block than they need, where that is no error.
    SpareBlock,
    /// The EMBFS table's range is longer than the table.
    RoomyTable,
    /// EMBFS pointers past `i_size_phys`, or NiceFS numbers past those that a size needs, are not 0.
    StrayPointers,
    /// EMBFS `s_part_used` counts bytes.
    UsedInBytes,
    /// NiceFS sectors from 3 on are set aside, as `mkfs.nicefs -F` does.
    ReservedRun,
    /// NiceFS directories have a named slot beyond their size.
    StaleSlots,
}

impl Fill {
    pub fn bytes(self, length: usize, seed: u64) -> Vec<u8> {
        let mut bytes = vec![if self == Self::Ones { 0xff } else { 0 }; length];
        if self == Self::Garbage {
            Rng::with_seed(seed).fill(&mut bytes);
        }
        bytes
    }
}

impl Order {
    pub(super) fn arrange<T>(self, items: &mut [T], rng: &mut Rng) {
        match self {
            Self::Forward => {}
            Self::Backward => items.reverse(),
            Self::Shuffled => rng.shuffle(items),
        }
    }

    fn draw(u: &mut Unstructured<'_>) -> Self {
        u.one_of([Self::Forward, Self::Backward, Self::Shuffled, Self::Shuffled])
    }
}

impl Position {
    /// How many of `others` come first.
    pub(super) fn among(self, others: usize) -> usize {
        match self {
            Self::First => 0,
            Self::Middle => others.div_ceil(2),
            Self::Last => others,
        }
    }
}

impl Placement {
    /// A well-used volume: nothing in order, a free list, and no gaps but for alignment.
    pub fn scattered(seed: u64, fill: Fill) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            seed,
            extents: Order::Shuffled,
            entries: Order::Shuffled,
            chains: Chains::Scattered,
            root: [Position::First, Position::Middle, Position::Last][rng.usize(..3)],
            gaps: Gaps::Aligned([1, 4, 16][rng.usize(..3)]),
            free: rng.usize(3..=12),
            free_list: Order::Shuffled,
            holes: Holes::Anywhere(2),
            fill,
            ..Self::default()
        }
    }

    /// Any placement without quirks.
    pub fn draw(u: &mut Unstructured<'_>, budget: &Budget) -> Self {
        use {Chains::*, Holes::*};
        let unused = budget.unused_blocks;
        let sometimes = |u: &mut Unstructured<'_>, most: usize| {
            if u.one_in(2) { u.within(0..=most) } else { 0 }
        };
        let (holes, alignment) = (u.within(1..=unused), 1 << u.within(1..=6));
        let seed = u.seed();
        Self {
            seed,
            spare_indexes: seed % 4 == 3,
            extents: Order::draw(u),
            entries: Order::draw(u),
            chains: u.one_of([Forward, Backward, Interleaved, Scattered, Scattered]),
            root: u.one_of([Position::First, Position::Middle, Position::Last]),
            gaps: u.one_of([Gaps::None, Gaps::Aligned(alignment), Gaps::UpTo(unused * 32)]),
            skip: sometimes(u, unused / 2),
            free: sometimes(u, unused),
            free_list: Order::draw(u),
            spare: sometimes(u, unused),
            holes: u.one_of([None, Before(holes), Between(1), After(holes), Anywhere(holes)]),
            fill: u.one_of([Fill::Zeros, Fill::Ones, Fill::Garbage]),
            fill_idle_fields: u.one_in(2),
            padding: sometimes(u, unused * 100),
            label: names::letters(u.one_of([0, 1, 7, 16, 255]), u.seed()),
            quirks: Vec::new(),
        }
    }

    /// This placement with about a third of `quirks`.
    #[must_use]
    pub fn with_some_of(mut self, quirks: &[Quirk], u: &mut Unstructured<'_>) -> Self {
        self.quirks.extend(quirks.iter().filter(|_| u.one_in(3)));
        self
    }

    /// The placements that are one step nearer the default, the boldest step first.
    pub fn simpler(&self) -> Vec<Self> {
        const STEPS: [fn(&mut Placement); 21] = [
            |p| *p = Placement::default(),
            |p| p.quirks.truncate(p.quirks.len().saturating_sub(1)),
            |p| p.quirks = p.quirks.iter().skip(1).copied().collect(),
            |p| p.extents = Order::Forward,
            |p| p.entries = Order::Forward,
            |p| p.chains = Chains::Forward,
            |p| p.root = Position::First,
            |p| p.gaps = Gaps::None,
            |p| p.skip = 0,
            |p| p.free = 0,
            |p| p.free_list = Order::Forward,
            |p| p.spare = 0,
            |p| p.holes = Holes::None,
            |p| p.spare_indexes = false,
            |p| p.fill = Fill::Zeros,
            |p| p.fill_idle_fields = false,
            |p| p.padding = 0,
            |p| p.label.clear(),
            |p| p.skip /= 2,
            |p| p.free /= 2,
            |p| p.spare /= 2,
        ];
        let mut found = Vec::new();
        for step in STEPS {
            let mut candidate = self.clone();
            step(&mut candidate);
            if candidate != *self && !found.contains(&candidate) {
                found.push(candidate);
            }
        }
        found
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    pub(super) fn label(&self, longest: usize) -> &[u8] {
        if self.label.is_empty() { b"test" } else { &self.label[..self.label.len().min(longest)] }
    }
}
