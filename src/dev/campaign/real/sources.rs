//! What else the user has: an older copy of the files, or further reads of the medium.

use std::collections::BTreeSet;
use std::ops::AddAssign;
use std::sync::{Arc, LazyLock};

use fastrand::Rng;
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::damage::{Calamity, wipe};
use super::score::Share;
use super::volumes::Maker;
use super::{Column, FilePool, columns, heading, title};
use crate::api::{Image, Opened};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::dev::campaign::Figures;
use crate::dev::promises::{Undamaged, is_listed};
use crate::dev::sample::Dice;
use crate::image::merge::merge_reads;
use crate::volume::check::{Policy, Report};
use crate::volume::contents::{Reference, Verdict};
use crate::volume::fs::{FileSystem, Grade, ScanOptions};
use crate::volume::repair;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// A build in which a fifth of the files differ. Those whose bytes survive count.
    OlderBuild(Calamity),
    /// The same for three lost sectors, counting the files that lost bytes in their middle.
    ForHoles,
    /// Every file is changed, cut, swapped or made of the image's own bytes.
    Misleading,
    /// So many reads, each with 40 flipped bits.
    Reads(usize),
    /// Two reads, each with three lost sectors.
    WipedReads,
}

impl Source {
    pub const ALL: [Self; 10] = [
        Self::OlderBuild(Calamity::Start),
        Self::OlderBuild(Calamity::TableSector),
        Self::OlderBuild(Calamity::PointerBits(10)),
        Self::OlderBuild(Calamity::Sectors(3)),
        Self::OlderBuild(Calamity::Reformat),
        Self::ForHoles,
        Self::Misleading,
        Self::Reads(3),
        Self::Reads(2),
        Self::WipedReads,
    ];

    fn title(self) -> String {
        match self {
            Self::OlderBuild(damage) => format!("older build; {}", damage.title()),
            Self::ForHoles => "older build; files with a lost sector in their middle".into(),
            Self::Misleading => "misleading reference; any damage".into(),
            Self::Reads(count) => format!("{count} reads with 40 flipped bits each"),
            Self::WipedReads => "2 reads with 3 lost sectors each".into(),
        }
    }
}

#[derive(Default)]
pub(super) struct Tally {
    /// Right, and under their own paths.
    pub back: Share,
    /// The same without the reference, or from the first read alone.
    pub without: Share,
    /// Of the files that come back wrong: the ones that are listed.
    pub named: Share,
    pub broken: Vec<String>,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.back += other.back;
        self.without += other.without;
        self.named += other.named;
        self.broken.extend(other.broken);
    }
}

/// One to three edits at line ends, or anywhere in a file without lines. Some are at its ends.
fn edited(mut data: Vec<u8>, maker: &mut Maker<'_>) -> Vec<u8> {
    let is_text = str::from_utf8(&data).is_ok();
    let rng = &mut maker.rng;
    for _ in 0..rng.u8(1..=3) {
        let line_start = |data: &[u8], at: usize| match is_text {
            true => memchr::memrchr(b'\n', &data[..at]).map_or(0, |it| it + 1),
            false => at,
        };
        let at = [0, data.len()].get(rng.among(0..12)).copied();
        let at = line_start(&data, at.unwrap_or_else(|| rng.among(0..data.len() + 1)));
        let longest = data.len() / 8 + 2;
        let end = line_start(&data, data.len().min(at + rng.among(0..longest))).max(at);
        let donor = &maker.files.text(rng).data;
        let from = line_start(donor, rng.among(0..donor.len() + 1));
        let to = line_start(donor, donor.len().min(from + rng.among(0..longest))).max(from);
        let new = donor[from..to].iter().map(|&it| if is_text { it } else { rng.u8(..) });
        data.splice(at..end, Vec::from_iter(new));
    }
    data
}

/// A fifth of the files differ, one is newer, and it has five that are gone since.
fn older_build(tree: &Tree, maker: &mut Maker<'_>) -> Tree {
    let mut older = tree.clone();
    for node in older.nodes_mut().filter(|it| it.kind == Kind::File) {
        if maker.rng.u8(..5) == 0 {
            let same = node.data.clone();
            node.data = edited(same.clone(), maker);
            node.data.extend((node.data == same).then_some(b'\n'));
        }
    }
    maker.some_file(tree).and_then(|newer| older.remove(&newer));
    for _ in 0..5 {
        let (path, data) = maker.new_file(&older);
        older.insert(path, Node::file(1, data));
    }
    older
}

fn misleading(tree: &Tree, image: &[u8], maker: &mut Maker<'_>) -> Tree {
    let (mut wrong, all) = (tree.clone(), Vec::from_iter(tree.iter().map(|it| &it.1.data)));
    for node in wrong.nodes_mut().filter(|it| !it.data.is_empty()) {
        let (mut data, rng) = (node.data.clone(), &mut maker.rng);
        let (len, bit) = (data.len(), 1 << rng.u32(..=data.len().ilog2()));
        let start = memchr::memmem::find(image, &data[..len.min(64)]).unwrap_or(0);
        match rng.u8(..6) {
            // As a flipped bit in its size or its address would leave it.
            0 => data = image[start..image.len().min(start + (len ^ bit))].to_vec(),
            1 => data = image.iter().skip(start ^ bit).take(len).copied().collect(),
            2 => data = all[rng.among(0..all.len())].clone(),
            3 => data[rng.among(0..len)..].iter_mut().take(bit).for_each(|it| *it = !*it),
            4 => data.rotate_left(len.min(480 * rng.among(1..4))),
            _ => data = edited(data, maker),
        }
        node.data = data;
    }
    wrong
}

fn salvaged(
    file_system: &dyn FileSystem,
    bytes: &[u8],
    damage: Calamity,
    policy: &Policy,
) -> (Tree, Option<Report>) {
    let mut image = Workspace::over(bytes);
    let recovered = repair::recover(file_system, &mut image, policy, damage.wanted()).ok();
    let tree = recovered.as_ref().and_then(|it| it.tree(&image, &Limits::default()).ok());
    (tree.unwrap_or_default(), recovered.map(|it| it.report))
}

fn data<'a>(tree: &'a Tree, path: &TreePath) -> Option<&'a [u8]> {
    tree.get(path).filter(|it| it.kind == Kind::File).map(|it| &it.data[..])
}

fn with_a_reference(
    original: &Undamaged<'_>,
    maker: &mut Maker<'_>,
    source: Source,
) -> Option<Tally> {
    let (file_system, mut tally) = (maker.file_system, Tally::default());
    let (damage, files) = match source {
        Source::OlderBuild(damage) => (damage, older_build(&original.tree, maker)),
        Source::ForHoles => (Calamity::Sectors(3), older_build(&original.tree, maker)),
        _ => (*maker.rng.pick(&Calamity::ALL)?, misleading(&original.tree, original.bytes, maker)),
    };
    let case = damage.inflict(original, maker)?.pop()?;
    let paths = BTreeSet::from_iter(files.iter().map(|(path, _)| path.clone()));
    let mut reference = Reference::default();
    reference.add("reference", files);
    let policy = Policy { reference: Some(Arc::new(reference)), ..Policy::default() };
    let (plain, _) = salvaged(file_system, &case.image, damage, &Policy::default());
    let (tree, report) = salvaged(file_system, &case.image, damage, &policy);
    let repaired = [None, policy.reference.clone()].map(|reference| {
        let policy = Policy { apply: Some(Grade::Lossy), reference, ..Policy::default() };
        let mut image = Workspace::over(&case.image);
        repair::repair(file_system, &mut image, &policy).ok()?;
        let scan = file_system.scan(&image, &policy.scan).ok()?;
        crate::volume::format::read_tree(&*scan, &image, &Limits::default()).ok()
    });
    let repaired = repaired.map(Option::unwrap_or_default);
    let borrowed = report.iter().flat_map(|it| &it.reference).flat_map(|it| &it.borrowed);
    let catalog = original.scan.catalog();
    for id in catalog.ids().filter(|&id| catalog[id].kind == Kind::File && catalog[id].size > 0) {
        let (path, extents) = (catalog.path(id), original.scan.extents(original.bytes, id));
        let is_right = |tree: &Tree| data(tree, &path) == data(&original.tree, &path);
        let is_there = |range: std::ops::Range<usize>| {
            case.image.get(range.clone()) == original.bytes.get(range)
        };
        let survives = extents.iter().cloned().all(is_there);
        let bytes = || extents.iter().cloned().flatten();
        let has_both_ends =
            bytes().take(64).chain(bytes().rev().take(64)).all(|at| is_there(at..at + 1));
        if case.in_flux.as_ref() == Some(&path) || case.only.is_some() || !paths.contains(&path) {
            continue;
        }
        if if source == Source::ForHoles { !survives && has_both_ends } else { survives } {
            tally.back.note(is_right(&tree));
            tally.without.note(is_right(&plain));
        }
        let fields = original.map.fields.iter().filter(|it| it.owner == Some(id));
        let is_untouched = survives && fields.map(|it| it.range()).all(is_there);
        let is_changed = is_right(&plain) && !is_right(&tree)
            || is_right(&repaired[0]) && !is_right(&repaired[1]);
        tally
            .broken
            .extend((is_untouched && is_changed).then(|| format!("the reference changes {path}")));
        if let Some(report) =
            report.as_ref().filter(|_| data(&tree, &path).is_some() && !is_right(&tree))
        {
            let is_told = is_listed(report, &path);
            tally.named.note(is_told);
            let is_borrowed = borrowed.clone().any(|it| it.path == path);
            let is_verified =
                report.contents.iter().any(|it| it.0 == path && it.1.verdict == Verdict::Verified);
            tally.broken.extend(
                (is_borrowed && (!is_told || is_verified))
                    .then(|| format!("{path} is passed off as stored")),
            );
        }
    }
    Some(tally)
}

fn from_reads(
    original: &Undamaged<'_>,
    file_system: &dyn FileSystem,
    rng: &mut Rng,
    source: Source,
) -> Option<Tally> {
    let (mut tally, scan) = (Tally::default(), ScanOptions::default());
    let used = original.map.regions.iter().map(|region| region.range.end).max()?;
    let count = if let Source::Reads(count) = source { count } else { 2 };
    // No vote can see a fault that two reads share.
    let places = if source == Source::WipedReads {
        rng.several((0..used / 512).collect(), 6)
    } else {
        rng.several((0..used).collect(), 40 * count)
    };
    let reads = places.chunks(places.len().div_ceil(count).max(1)).map(|places| {
        let mut read = original.bytes.to_vec();
        for &at in places {
            match source {
                Source::WipedReads => wipe(&mut read, 512 * at..512 * (at + 1), rng),
                _ => read[at] ^= 1 << rng.u8(..8),
            }
        }
        read
    });
    let reads = Vec::from_iter(reads);
    let open =
        |read: &Vec<u8>| Opened::new(&Image::new(read.clone()), &Default::default(), &scan).ok();
    let opened = reads.iter().map(open).collect::<Option<Vec<_>>>()?;
    let merged = match merge_reads(&Vec::from_iter(opened.iter().map(Opened::read)), &scan, false) {
        Ok(merged) => merged,
        Err(error) => return Some(Tally { broken: vec![format!("refused: {error}")], ..tally }),
    };
    if count > 2 && (merged.bytes != original.bytes || !merged.doubts.is_empty()) {
        tally.broken.push("the majority is not the image".into());
    }
    let (alone, _) = salvaged(file_system, &reads[0], Calamity::AnyBit, &Policy::default());
    let policy = Policy {
        scan: ScanOptions { unknown: merged.doubts.into_iter().collect(), ..scan },
        ..Policy::default()
    };
    let (tree, report) = salvaged(file_system, &merged.bytes, Calamity::AnyBit, &policy);
    for (path, node) in original.tree.iter().filter(|it| it.1.kind == Kind::File) {
        let is_right = |tree: &Tree| data(tree, path) == Some(&node.data);
        tally.back.note(is_right(&tree));
        tally.without.note(is_right(&alone));
        if data(&tree, path).is_some() && !is_right(&tree) {
            tally.named.note(report.as_ref().is_some_and(|it| is_listed(it, path)));
        }
    }
    Some(tally)
}

fn trial(files: &FilePool, column: &Column, source: Source, seed: u64) -> Option<Tally> {
    let mut maker = Maker::new(&column.0, files, seed)?;
    let bytes = maker.volume(column.1)?;
    let original = Undamaged::new(maker.file_system, &bytes).ok()?;
    let mut tally = match source {
        Source::Reads(_) | Source::WipedReads => {
            from_reads(&original, maker.file_system, &mut maker.rng, source)
        }
        _ => with_a_reference(&original, &mut maker, source),
    }?;
    let case = format!("{}, {}, seed {seed}: ", title(column), source.title());
    tally.broken.iter_mut().for_each(|it| it.insert_str(0, &case));
    Some(tally)
}

/// The promises that are broken in the trial which `choices` describe.
pub(in crate::dev) fn fuzz(choices: &[u8]) -> Vec<String> {
    static FILES: LazyLock<FilePool> = LazyLock::new(FilePool::sample);
    let (&[column, source, ..], columns) = (choices, columns()) else { return Vec::new() };
    let column = &columns[usize::from(column) % columns.len()];
    let source = Source::ALL[usize::from(source) % Source::ALL.len()];
    trial(&FILES, column, source, xxh3_64(&choices[2..])).map_or(Vec::new(), |tally| tally.broken)
}

pub(super) fn cell(
    files: &FilePool,
    column: &Column,
    source: Source,
    seed: u64,
    trials: u64,
) -> Tally {
    let trial =
        |index: u64| trial(files, column, source, seed.wrapping_mul(1_000_003).wrapping_add(index));
    (0..trials).into_par_iter().filter_map(trial).reduce(Tally::default, |mut all, more| {
        all += more;
        all
    })
}

/// Runs `trials` trials for each cell. Those whose two titles do not contain `filter` are left out.
pub fn run(files: &FilePool, seed: u64, trials: u64, filter: &str) -> Figures {
    let (columns, mut broken) = (columns(), Vec::new());
    let (mut table, mut notes) = (heading(&columns), String::new());
    for source in Source::ALL {
        let mut all = Tally::default();
        table += &format!("| {} |", source.title());
        for column in &columns {
            let is_wanted = format!("{} {}", title(column), source.title()).contains(filter);
            let tally = cell(files, column, source, seed, if is_wanted { trials } else { 0 });
            table += &tally.back.cell();
            all += tally;
        }
        table += "\n";
        let (without, unnamed) = (all.without.percent(), all.named.whole - all.named.part);
        if all.back.whole > 0 {
            notes += &format!(
                "- {}: {:.1}% back, and {without:.1}% without; {unnamed} of {} wrong files not named\n",
                source.title(),
                all.back.percent(),
                all.named.whole
            );
        }
        broken.extend(all.broken);
    }
    Figures { table: format!("{table}\n{notes}"), broken }
}
