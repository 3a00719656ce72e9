//! The damage that people bring.

use std::ops::Range;

use fastrand::Rng;

use super::super::single::harm::{flipped_bit, live_fields};
use super::volumes::Maker;
use crate::base::patch::Workspace;
use crate::base::tree::{Operation, Tree, TreePath};
use crate::dev::promises::Undamaged;
use crate::dev::sample::Dice;
use crate::testing::generate::{Change, Fill};
use crate::volume::format;
use crate::volume::fs::{FieldKind, RegionKind, Wanted};

const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Calamity {
    PointerBits(usize),
    Pointers(usize),
    /// One flipped bit in any number.
    AnyBit,
    TableSector,
    Sectors(usize),
    Start,
    Truncation,
    PowerCut,
    Reformat,
    Deletion,
}

/// A damaged image.
pub(super) struct Casualty {
    pub image: Vec<u8>,
    /// A file that was being changed, and so may be in any state.
    pub in_flux: Option<TreePath>,
    /// If only some files count, those.
    pub only: Option<Vec<TreePath>>,
}

impl Calamity {
    pub const ALL: [Self; 12] = [
        Self::AnyBit,
        Self::PointerBits(1),
        Self::PointerBits(3),
        Self::PointerBits(10),
        Self::Pointers(5),
        Self::TableSector,
        Self::Sectors(3),
        Self::Start,
        Self::Truncation,
        Self::PowerCut,
        Self::Reformat,
        Self::Deletion,
    ];

    pub fn title(self) -> String {
        match self {
            Self::AnyBit => "one flipped bit in any number".into(),
            Self::PointerBits(1) => "one flipped pointer bit".into(),
            Self::PointerBits(count) => format!("{count} flipped pointer bits"),
            Self::Pointers(count) => format!("{count} overwritten pointers"),
            Self::TableSector => "one directory or inode sector lost".into(),
            Self::Sectors(count) => format!("any {count} sectors lost"),
            Self::Start => "the first 4 KiB lost".into(),
            Self::Truncation => "truncated".into(),
            Self::PowerCut => "a power cut at each write".into(),
            Self::Reformat => "formatted over (`--deleted`)".into(),
            Self::Deletion => "3 files deleted (`--deleted`)".into(),
        }
    }

    pub fn wanted(self) -> Wanted {
        if matches!(self, Self::Reformat | Self::Deletion) { Wanted::Deleted } else { Wanted::Lost }
    }

    /// None if the format has no such thing to damage.
    pub fn inflict(self, original: &Undamaged<'_>, maker: &mut Maker<'_>) -> Option<Vec<Casualty>> {
        let (mut image, rng) = (original.bytes.to_vec(), &mut maker.rng);
        let used = original.map.regions.iter().map(|region| region.range.end).max()?;
        let pointers = || live_fields(original, FieldKind::Pointer);
        match self {
            Self::AnyBit | Self::PointerBits(_) => {
                let numbers =
                    || original.map.fields.iter().copied().filter(|it| it.is_number()).collect();
                let (fields, count) = if let Self::PointerBits(count) = self {
                    (pointers(), count)
                } else {
                    (numbers(), 1)
                };
                for _ in 0..count {
                    flipped_bit(*rng.pick(&fields)?, rng).make(&mut image);
                }
            }
            Self::Pointers(count) => {
                for field in rng.several(pointers(), count) {
                    let most =
                        if rng.bool() { field.max() } else { 2 * original.scan.usage().total };
                    Change::set(field, rng.u64(..=most)).make(&mut image);
                }
            }
            Self::TableSector => {
                let tables =
                    original.map.regions.iter().filter(|region| {
                        matches!(region.kind, RegionKind::Table | RegionKind::Index)
                    });
                let table = rng.pick(&tables.collect::<Vec<_>>())?.range.clone();
                let start = rng.among(table) / SECTOR * SECTOR;
                wipe(&mut image, start..start + SECTOR, rng);
            }
            Self::Sectors(count) => {
                for sector in rng.several((0..used.div_ceil(SECTOR)).collect(), count) {
                    wipe(&mut image, sector * SECTOR..(sector + 1) * SECTOR, rng);
                }
            }
            Self::Start => wipe(&mut image, 0..4096, rng),
            Self::Truncation => {
                Change::Truncate { len: rng.among(used / 4..used) }.make(&mut image);
            }
            Self::PowerCut => return power_cuts(original, maker),
            Self::Reformat => {
                // A quick format writes only what an empty volume needs.
                let options = maker.options(Some(image.len()));
                let empty = format::build(maker.file_system, &Tree::new(), &options).ok()?;
                let map = maker.file_system.scan(&empty, &Default::default()).ok()?.map(&empty);
                map.regions
                    .into_iter()
                    .for_each(|it| image[it.range.clone()].copy_from_slice(&empty[it.range]));
            }
            Self::Deletion => {
                let (mut tree, mut deleted) = (original.tree.clone(), Vec::new());
                for _ in 0..3 {
                    let path = maker.some_file(&tree)?;
                    tree.remove(&path);
                    let removal = Operation::Remove { path: path.clone() };
                    original.scan.apply(&mut Workspace::new(&mut image), &removal).ok()?;
                    deleted.push(path);
                }
                return Some(vec![Casualty { image, in_flux: None, only: Some(deleted) }]);
            }
        }
        Some(vec![Casualty { image, in_flux: None, only: None }])
    }
}

/// A lost stretch holds zeros, 0xFF or noise.
pub(super) fn wipe(image: &mut Vec<u8>, range: Range<usize>, rng: &mut Rng) {
    let fill = [Fill::Zeros, Fill::Ones, Fill::Garbage][usize::from(rng.u8(..3))];
    Change::wipe(range.start..range.end.min(image.len()), fill, rng).make(image);
}

/// The image after each write of one operation, made in the order that comes naturally.
fn power_cuts(original: &Undamaged<'_>, maker: &mut Maker<'_>) -> Option<Vec<Casualty>> {
    let (old, (new, mut data)) = (maker.some_file(&original.tree)?, maker.new_file(&original.tree));
    data.truncate(1200);
    let (operation, in_flux) = match maker.rng.u8(..4) {
        0 => (Operation::Put { mode: 1, path: new.clone(), data }, new),
        1 => (Operation::Put { mode: 1, path: old.clone(), data }, old),
        2 => (Operation::Remove { path: old.clone() }, old),
        _ => (Operation::Move { from: old.clone(), to: new }, old),
    };
    let mut scratch = original.bytes.to_vec();
    let mut image = Workspace::new(&mut scratch);
    original.scan.apply(&mut image, &operation).ok()?;
    let cut = || {
        image.take_back_last_write().then(|| Casualty {
            image: image.to_vec(),
            in_flux: Some(in_flux.clone()),
            only: None,
        })
    };
    Some(std::iter::from_fn(cut).collect())
}
