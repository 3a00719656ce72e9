//! Finds the directories that a slip has moved, in a format without sectors. Only once they can be read
//! do they tell where the later files should start.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;

use super::starts::REACH;
use crate::base::order::Order;
use crate::base::tree::Kind;
use crate::volume::contents::texture::SECTOR;
use crate::volume::fs::{Effort, RegionKind, Scan};

/// What all scans of the directories may cost, and what one counts as at least, in entries.
const MOST_ENTRIES_SCANNED: u64 = 1 << 19;
const LEAST_SCAN: usize = 1 << 10;

/// A dump with its directories at their addresses.
pub(super) struct Tables<'a> {
    dump: &'a [u8],
    pub image: Cow<'a, [u8]>,
    /// The bytes of `image` that lie elsewhere in the dump, and how far. The later cover the earlier.
    moved: Vec<(Range<usize>, isize)>,
}

/// How a directory reads at some distance from its address.
#[derive(Clone, Copy)]
struct Place {
    by: isize,
    entries: usize,
    is_whole: bool,
}

impl<'a> Tables<'a> {
    pub fn as_they_lie(dump: &'a [u8]) -> Self {
        Self { dump, image: dump.into(), moved: Vec::new() }
    }

    /// The first `len` bytes, with each directory that has errors fetched from the nearest place where
    /// it has none. The end of the dump may have cut it short, so failing that, where it shows the most.
    pub fn fetched(
        dump: &'a [u8],
        len: usize,
        scan_of: impl Fn(&[u8]) -> Option<Box<dyn Scan>>,
    ) -> Self {
        let mut image = dump[..len.min(dump.len())].to_vec();
        image.resize(len, 0);
        let regions = scan_of(&image).map_or(Vec::new(), |it| it.map(&image).regions);
        let header = regions.iter().find(|it| it.kind == RegionKind::Header);
        let header_end = header.map_or(0, |it| it.range.end);
        let (mut tried, mut moved, effort) =
            (Vec::new(), Vec::<(_, isize)>::new(), Effort::new(MOST_ENTRIES_SCANNED));
        while let Some(scan) =
            scan_of(&image).filter(|it| effort.spend(it.catalog().len() + tried.len()))
        {
            let (count, is_directory) =
                (scan.catalog().len(), |id| scan.catalog()[id].kind == Kind::Directory);
            let faulty = scan.problems().errors().filter(|it| it.entry.is_none_or(is_directory));
            let Some((start, owner)) = faulty
                .map(|it| (it.range.start, it.entry))
                .find(|(at, _)| (header_end..len).contains(at) && !tried.contains(at))
            else {
                break;
            };
            // How long it is shows only once it can be read.
            let later = tried.iter().copied().filter(|&it| it > start);
            let window = start..later.fold(len.min(start + REACH), usize::min);
            tried.push(start);
            let from =
                |by| start.checked_add_signed(by).and_then(|at| dump.get(at..)).unwrap_or_default();
            let fetch = |image: &mut [u8], by: isize| {
                let bytes = from(by).iter().chain(std::iter::repeat(&0));
                image[window.clone()].iter_mut().zip(bytes).for_each(|(to, &byte)| *to = byte);
            };
            let as_it_was = image[window.clone()].to_vec();
            let try_out = |by: isize| {
                let starts_with_a_count =
                    matches!(from(by), [1..=0xff, _, 0, 0, ..] | [0, 0, _, 1..=0xff, ..]);
                (starts_with_a_count && effort.spend((count + len / SECTOR).max(LEAST_SCAN)))
                    .then(|| fetch(&mut image, by))?;
                let scan = scan_of(&image)
                    .filter(|it| it.catalog().len() > count && effort.spend(it.catalog().len()))?;
                // The table of a neighbour reads as well, but has another size.
                let is_whole = (scan.problems().errors())
                    .all(|it| it.range.start != start && (owner.is_none() || it.entry != owner));
                Some(Place { is_whole, entries: scan.catalog().len(), by })
            };
            let known = moved.iter().rev().map(|it| it.1);
            let nearest = (0..=REACH as isize / 4).flat_map(|by| [by, -by]);
            let mut best = None::<Place>;
            for place in known.chain(nearest).filter_map(try_out) {
                if place.is_whole || best.is_none_or(|it| it.entries < place.entries) {
                    best = Some(place);
                }
                if place.is_whole {
                    break;
                }
            }
            match best {
                Some(Place { by, .. }) => {
                    fetch(&mut image, by);
                    moved.push((window, by));
                }
                None => image[window].copy_from_slice(&as_it_was),
            }
        }
        Self { dump, image: image.into(), moved }
    }

    /// The ends of each directory whose address is right, and where they lie in the dump. A damaged
    /// address would not make it fill the room between its neighbours, or run into the end of the dump.
    pub fn places(&self, scan: &dyn Scan, end: usize) -> HashMap<usize, usize> {
        let mut regions = scan.map(&self.image).regions;
        regions.retain(|it| !it.range.is_empty());
        regions.order_by_key(|it| it.range.start);
        let faulty = BTreeSet::from_iter(scan.problems().errors().map(|it| it.range.start));
        let mut places = HashMap::default();
        for index in (1..regions.len()).filter(|&index| regions[index].kind == RegionKind::Table) {
            let table = &regions[index].range;
            let room = regions[index - 1].range.end
                ..regions.get(index + 1).map_or(end, |it| it.range.start);
            let moved = self.moved.iter().rfind(|(window, _)| window.contains(&table.start));
            let place = |at: usize| (at, at.saturating_add_signed(moved.map_or(0, |it| it.1)));
            if !faulty.contains(&table.start) && *table == room {
                places.extend([table.start, table.end].map(place));
            } else if room.contains(&table.start)
                && faulty.range(table.start..room.end).next().is_some()
                && place(room.end).1 > self.dump.len().max(room.end)
            {
                places.extend([place(table.start)]);
            }
        }
        places
    }
}
