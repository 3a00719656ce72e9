//! Matches where a file system says that things start with where the bytes show that they do.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::super::super::Found;
use super::super::is_plain;
use super::tables::Tables;
use crate::base::order::Order;
use crate::image::is_blank;
use crate::volume::contents::texture::SECTOR;
use crate::volume::contents::types;
use crate::volume::fs::bytes::to_offset;
use crate::volume::fs::weights::{FAULT, MOST, UNUSUAL, VERIFIED};
use crate::volume::fs::{Bits, Field, FieldKind, Scan, ScanOptions};

/// How far things may have moved in all.
pub(super) const REACH: usize = 4096;
/// So many blank bytes, and then so many that are not, show a start.
pub(super) const BLANK_RUN: usize = 8;
const WRITTEN_RUN: usize = 3;
/// The starts that are matched. More are thinned out.
const MOST_STARTS: usize = 1 << 14;

/// Where a file system says that things start.
pub(super) struct Expected {
    starts: Vec<usize>,
    /// What cannot have moved, in order.
    anchored: Vec<Range<usize>>,
    /// Where the directories that should lie at some of the starts have been read.
    tables: HashMap<usize, usize>,
    /// The length of a sector, or 1.
    pub unit: usize,
}

impl Expected {
    pub fn of(found: &Found, bytes: &[u8], options: &ScanOptions) -> Self {
        let scan_of =
            |bytes: &[u8]| found.file_system.scan(bytes, &ScanOptions::silent(&options.pins)).ok();
        let (mut scan, mut in_place) = (scan_of(bytes), Tables::as_they_lie(bytes));
        if scan.as_ref().is_some_and(|it| it.usage().unit_bytes == 1 && it.problems().has_errors())
        {
            let stated = found.stated_end() - found.region.start;
            in_place = Tables::fetched(bytes, stated.min(bytes.len() + REACH), scan_of);
            scan = scan_of(&in_place.image);
        }
        let (bytes, mut tables) = (&*in_place.image, HashMap::default());
        let files = scan.iter().flat_map(|scan| {
            scan.catalog().ids().flat_map(|id| scan.extents(bytes, id).into_iter().next())
        });
        let mut starts = Vec::from_iter(files.map(|extent| extent.start));
        // Too much has moved for a scan only in a format with sectors.
        let unit = scan.as_ref().map_or(SECTOR, |scan| scan.usage().unit_bytes);
        let end = found.stated_end() - found.region.start;
        if unit > 1 {
            // A block's contents may follow a header.
            let shown = || {
                (2 * unit..bytes.len().min(4 * unit))
                    .find(|&at| Starts { bytes, are_aligned: true }.at(at) > 0.0)
            };
            let first = starts.first().copied().or_else(shown).unwrap_or(0) % unit;
            starts = (first..end.min(bytes.len())).step_by(unit).collect();
        } else {
            tables.extend(scan.iter().flat_map(|scan| in_place.places(&**scan, end)));
            starts.extend(tables.keys().copied().chain([to_offset(end as u64)]));
        }
        starts.sort_unstable();
        starts.dedup();
        let step = starts.len().div_ceil(MOST_STARTS).max(1);
        let anchored = scan.filter(|_| unit > 1).map_or(Vec::new(), |it| anchored(&*it, bytes));
        Self { starts: starts.into_iter().step_by(step).collect(), anchored, tables, unit }
    }

    /// Where the file system ends, in a format without sectors.
    pub fn end(&self) -> Option<usize> {
        self.starts.last().copied().filter(|_| self.unit == 1)
    }

    /// The starts that are not those of sectors, nor the end. The score has those.
    fn files(&self) -> impl Iterator<Item = usize> {
        self.starts[..if self.unit > 1 { 0 } else { self.starts.len() - 1 }].iter().copied()
    }

    /// What speaks for files starting where they should.
    pub fn marks(&self, bytes: &[u8]) -> Bits {
        self.files().map(|at| Bits(Starts { bytes, are_aligned: false }.at(at))).sum()
    }

    /// How many files come to end with a line once the `dump` is `undone`, by moving past the same
    /// bytes as an earlier one. So do sound files that begin alike and lack a last line feed.
    pub fn echoes(&self, dump: &[u8], undone: &[u8], in_dump: impl Fn(usize) -> usize) -> usize {
        let ends_a_line = |bytes: &[u8], at| bytes.get(..at).is_some_and(|it| it.ends_with(b"\n"));
        let passed = |at: usize| dump.get(at.min(in_dump(at))..at.max(in_dump(at)));
        let mut seen = HashSet::default();
        let mended = self.files().filter(|&at| ends_a_line(undone, at) && !ends_a_line(dump, at));
        mended.filter(|&at| !seen.insert(passed(at))).count()
    }

    pub fn proposals(&self, bytes: &[u8]) -> Vec<Proposal> {
        let reach = if self.unit > 1 { self.unit / 2 } else { REACH };
        let known = |at: usize| {
            let next = self.anchored.partition_point(|it| it.end <= at);
            let is_anchored = self.anchored.get(next).is_some_and(|it| it.contains(&at));
            let table = self.tables.get(&at).map(|&lies_at| (lies_at, VERIFIED.0));
            table.or(is_anchored.then_some((at, MOST.0)))
        };
        matched(&self.starts, &known, reach, &Starts { bytes, are_aligned: self.unit > 1 })
    }

    /// From the last start before each of `places` that the `bytes` confirm, to the first after it.
    pub fn unconfirmed_around(&self, places: &[usize], bytes: &[u8]) -> Vec<Range<usize>> {
        let (starts, shown) = (&self.starts, Starts { bytes, are_aligned: self.unit > 1 });
        let mark = |index: usize| starts.get(index).map_or(0.0, |&at| shown.at(at));
        // One line in forty ends at a given byte by chance, so it takes the neighbour's too.
        let is_confirmed = |index: usize, neighbour: usize| {
            mark(index) > 0.0 && mark(index) + mark(neighbour) >= 2.0 * UNUSUAL.0
        };
        let around = |&at: &usize| {
            let before = (0..starts.partition_point(|&it| it <= at))
                .rfind(|&index| is_confirmed(index, index.wrapping_sub(1)));
            let after = (starts.partition_point(|&it| it < at)..starts.len())
                .find(|&index| is_confirmed(index, index + 1));
            let start = starts.get(before.unwrap_or(0))?;
            Some(*start..after.map_or(bytes.len(), |index| starts[index]))
        };
        places.iter().filter_map(around).collect()
    }
}

/// A sound pointer to the very next sector is no chance, so its own sector lies where it should. So
/// does all between two such, if there is no error in it.
fn anchored(scan: &dyn Scan, bytes: &[u8]) -> Vec<Range<usize>> {
    let (problems, usage) = (scan.problems(), scan.usage());
    let faulty = HashSet::from_iter(problems.iter().filter_map(|it| it.entry));
    let is_anchor = |field: &&Field| {
        field.kind == FieldKind::Pointer
            && field.owner.is_none_or(|id| !faulty.contains(&id))
            && usage.address_of(field.offset + usage.unit_bytes) == Some(field.get(bytes))
    };
    let map = scan.map(bytes);
    let anchors = map.fields.iter().filter(is_anchor).map(|field| (field.offset, true));
    let mut places =
        Vec::from_iter(problems.errors().map(|it| (it.range.start, false)).chain(anchors));
    places.order_by_key(|&place| place);
    places
        .windows(2)
        .filter(|pair| pair[0].1 && pair[1].1)
        .map(|pair| pair[0].0..pair[1].0)
        .collect()
}

/// Where the bytes show that things start.
struct Starts<'a> {
    bytes: &'a [u8],
    /// Whether blank bytes lie between files, and not only the end of the last one.
    are_aligned: bool,
}

impl Starts<'_> {
    /// How much the bytes around `at` speak for it, in bits.
    fn at(&self, at: usize) -> f32 {
        let Some((before @ [.., last], after)) = self.bytes.split_at_checked(at) else {
            return 0.0;
        };
        let is_written =
            || after.get(..WRITTEN_RUN).is_some_and(|it| it.iter().all(|byte| byte != last));
        if matches!(last, 0 | 0xff)
            && is_written()
            && at >= BLANK_RUN
            && is_blank(&before[at - BLANK_RUN..])
        {
            return 2.0 * UNUSUAL.0;
        } else if self.are_aligned {
            return 0.0;
        }
        let is_end = || {
            after.first().is_none_or(|it| it != last && is_blank(&after[..after.len().min(SECTOR)]))
        };
        let starts_text =
            || !is_plain(*last) && after.iter().take(BLANK_RUN).all(|&it| is_plain(it));
        let follows_text =
            || before.iter().rev().take(BLANK_RUN).all(|&it| is_plain(it) || !it.is_ascii());
        match (last, after) {
            _ if types::has_signature(after) || is_end() => MOST.0,
            (b'\n', _) if !follows_text() => 0.0,
            (b'\n', [b' ' | b'\t' | b'\r' | b'\n', ..]) => 1.0,
            (b'\n', _) => UNUSUAL.0 + 1.0,
            _ if starts_text() => UNUSUAL.0,
            _ => 0.0,
        }
    }
}

/// A change of the distance between where things should start and where they do.
pub(super) struct Proposal {
    /// From the last start at the old distance to the first at the new one, as they lie.
    pub between: Range<usize>,
    /// How much it grows.
    pub by: isize,
}

/// The best way to match the `expected` starts, each up to `reach` bytes away. Of some it is `known`
/// where they lie, and how much speaks for that.
fn matched(
    expected: &[usize],
    known: &dyn Fn(usize) -> Option<(usize, f32)>,
    reach: usize,
    shown: &Starts<'_>,
) -> Vec<Proposal> {
    /// One start that is matched, after those from `earlier` back.
    #[derive(Clone, Copy)]
    struct Match {
        at: usize,
        moved_by: isize,
        earlier: Option<usize>,
    }
    let end = shown.bytes.len().min(expected.last().map_or(0, |last| last + reach));
    let starts: Vec<(usize, f32)> =
        (1..=end).map(|at| (at, shown.at(at))).filter(|it| it.1 > 0.0).collect();
    // The ends of the runs of matches at one distance. The first has matched nothing.
    let mut runs = vec![[Match { at: 0, moved_by: 0, earlier: None }; 2]];
    // For each distance, the best gain that ends there, and its run.
    let mut paths = vec![(f32::NEG_INFINITY, 0); 2 * reach + 1];
    paths[reach].0 = 0.0;
    let mut best = (0.0, 0, 0);
    for &place in expected {
        let (gain, run, last) = best;
        // Blank runs inside files look like starts too, and trying out each slip takes many scans.
        let near = match known(place) {
            Some(start) => &[start],
            None => &starts[starts.partition_point(|it| it.0 + reach < place)..],
        };
        for &(at, bits) in near.iter().take_while(|it| it.0 <= place + reach) {
            let (moved_by, path) = (at as isize - place as isize, &mut paths[at + reach - place]);
            let changed = gain
                - FAULT.0
                - (moved_by.abs_diff(runs[run][0].moved_by) + 1).ilog2() as f32 / 2.0;
            if changed > path.0 && changed + bits > gain - FAULT.0 {
                let earlier = Match { at: last, earlier: Some(run), ..runs[run][0] };
                runs.push([Match { at, moved_by, earlier: None }, earlier]);
                *path = (changed, runs.len() - 1);
            }
            path.0 += bits;
            if path.0 > best.0 {
                best = (path.0, path.1, at);
            }
        }
    }
    let (mut proposals, mut run) = (Vec::new(), best.1);
    while let [first, Match { at, moved_by, earlier: Some(earlier) }] = runs[run] {
        let (between, by) = (at.min(first.at)..first.at, first.moved_by - moved_by);
        proposals.push(Proposal { between, by });
        run = earlier;
    }
    proposals.reverse();
    proposals
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::tree::{Node, Tree};
    use crate::image::Device;
    use crate::image::locate::{Area, search::Finder};
    use crate::volume::format;

    #[test]
    fn blank_runs_in_sound_files_suggest_no_slip() {
        // Each block seems to start 100 bytes late.
        let records = Node::file(3, [&[0; 100][..], &[b'x'; 380]].concat().repeat(20));
        let text = Node::file(3, "line\n".repeat(400));
        let tree = Tree::from_iter([("/a", text.clone()), ("/b", records), ("/c", text)]);
        let nicefs = format::by_name("nicefs").unwrap();
        let image = format::build(nicefs, &tree, &Default::default()).unwrap();
        let options = ScanOptions::default();
        let device =
            Device::in_memory(image.clone(), &Default::default(), &options.limits).unwrap();
        let found = Finder::new(&device, &options).header_at(0, &Area::whole(&device)).unwrap();
        let expected = Expected::of(&found, &image, &options);
        assert_eq!(expected.proposals(&image).len(), 0);
        assert_ne!(Expected { anchored: Vec::new(), ..expected }.proposals(&image).len(), 0);
    }
}
