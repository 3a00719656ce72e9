//! How often the user is told of damage inside files, and how often a healthy file is blamed.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use rayon::prelude::*;

use super::damage::wipe;
use super::score::Share;
use super::volumes::Maker;
use super::{Column, FilePool, columns, heading, title};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::dev::campaign::{Design, Figures};
use crate::dev::promises::{Undamaged, is_listed};
use crate::dev::sample::Dice;
use crate::volume::check::{self, Policy};
use crate::volume::contents::{Verdict, judge};
use crate::volume::fs::{BuildOptions, Effort, Wanted};
use crate::volume::{format, repair};

/// The files of a volume that get a flipped bit each.
const FLIPS: usize = 5;
const FILES_IN_A_VOLUME: usize = 24;
const BLAMED_SHOWN: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Blow {
    /// A flipped bit in a file that has a checksum of its own, or in one that has none.
    Bit { has_checksum: bool },
    /// So many bytes, at a multiple of that.
    Wipe(usize),
}

impl Blow {
    pub const ALL: [Self; 4] = [
        Self::Bit { has_checksum: true },
        Self::Bit { has_checksum: false },
        Self::Wipe(512),
        Self::Wipe(4096),
    ];

    fn title(self) -> &'static str {
        match self {
            Self::Bit { has_checksum: true } => "a flipped bit in a file with a checksum",
            Self::Bit { has_checksum: false } => "a flipped bit in another file",
            Self::Wipe(512) => "a lost sector",
            Self::Wipe(_) => "a lost 4 KiB page",
        }
    }

    fn strike(self, original: &Undamaged<'_>, maker: &mut Maker<'_>) -> Option<Vec<u8>> {
        let (catalog, mut image) = (original.scan.catalog(), original.bytes.to_vec());
        let files = catalog.ids().filter(|&id| catalog[id].kind == Kind::File);
        let places = |id| original.scan.extents(original.bytes, id).into_iter().flatten();
        match self {
            Self::Bit { has_checksum } => {
                let is_meant = |&id: &_| {
                    let data = Vec::from_iter(places(id).map(|at| image[at]));
                    let verdict = judge(catalog.name(id), &data, &Effort::new(u64::MAX)).verdict;
                    has_checksum == (verdict == Verdict::Verified)
                };
                for id in maker.rng.several(files.filter(is_meant).collect(), FLIPS) {
                    let at = *maker.rng.pick(&Vec::from_iter(places(id)))?;
                    image[at] ^= 1 << maker.rng.u8(..8);
                }
            }
            Self::Wipe(len) => {
                let at = *maker.rng.pick(&Vec::from_iter(files.flat_map(places)))? / len * len;
                wipe(&mut image, at..at + len, &mut maker.rng);
            }
        }
        Some(image)
    }
}

/// By extension, of the files that came back wrong under their own paths: those that are listed.
type Told = BTreeMap<String, Share>;

fn merged(mut all: Told, more: Told) -> Told {
    more.into_iter().for_each(|(extension, share)| *all.entry(extension).or_default() += share);
    all
}

pub(super) fn total(told: &Told) -> Share {
    let mut total = Share::default();
    told.values().for_each(|&share| total += share);
    total
}

pub(super) fn cell(files: &FilePool, column: &Column, blow: Blow, seed: u64, trials: u64) -> Told {
    let file_system = column.0.file_system;
    let trial = |index: u64| {
        let mut maker =
            Maker::new(&column.0, files, seed.wrapping_mul(1_000_003).wrapping_add(index))?;
        let bytes = maker.volume(column.1)?;
        let original = Undamaged::new(file_system, &bytes).ok()?;
        let mut image = Workspace::owning(blow.strike(&original, &mut maker)?);
        let recovered =
            repair::recover(file_system, &mut image, &Policy::default(), Wanted::Lost).ok()?;
        let mut told = Told::new();
        for (path, node) in recovered.tree(&image, &Limits::default()).ok()?.iter() {
            if original.tree.get(path).is_some_and(|it| it.data != node.data) {
                let name = path.to_string();
                let extension = name.rsplit_once('.').unwrap_or_default().1;
                told.entry(extension.to_owned())
                    .or_default()
                    .note(is_listed(&recovered.report, path));
            }
        }
        Some(told)
    };
    (0..trials).into_par_iter().filter_map(trial).reduce(Told::new, merged)
}

/// The verdicts on the undamaged files with these `numbers`, in one volume of `design`.
fn healthy(
    files: &FilePool,
    design: &Design,
    numbers: Range<usize>,
) -> Option<Vec<(Verdict, String)>> {
    let (mut tree, mut titles) = (Tree::new(), BTreeMap::new());
    for (place, (title, file)) in numbers.filter_map(|number| files.nth(number)).enumerate() {
        let path = TreePath::root().join(format!("{place}.{}", file.extension).as_bytes());
        titles.insert(path.clone(), title);
        tree.insert(path, Node::file(1, file.data));
    }
    let options = BuildOptions { dialect: design.pins.clone(), ..BuildOptions::default() };
    let image = format::build(design.file_system, &tree, &options).ok()?;
    let policy = Policy { contents: true, ..Policy::default() };
    let scan = design.file_system.scan(&image, &policy.scan).ok()?;
    let report = check::report_on(design.file_system, &*scan, &image, &policy);
    let contents = report.with_contents(&*scan, &image, &policy).contents.into_iter();
    Some(contents.map(|(path, it)| (it.verdict, format!("{}: {it}", titles[&path]))).collect())
}

/// Judges every file of the pool once. The designs that have room take turns.
pub(super) fn on_healthy_files(files: &FilePool) -> Vec<(Verdict, String)> {
    let designs = Vec::from_iter(Design::all());
    let volume = |number: usize| {
        let start = number * FILES_IN_A_VOLUME;
        let numbers = start..files.len().min(start + FILES_IN_A_VOLUME);
        let mut in_turn = designs.iter().cycle().skip(number % designs.len()).take(designs.len());
        in_turn.find_map(|design| healthy(files, design, numbers.clone())).unwrap_or_default()
    };
    (0..files.len().div_ceil(FILES_IN_A_VOLUME)).into_par_iter().flat_map_iter(volume).collect()
}

/// Runs `trials` trials for each cell, and judges the healthy files. Those whose titles do not contain
/// `filter` are left out.
pub fn run(files: &FilePool, seed: u64, trials: u64, filter: &str) -> Figures {
    let (columns, mut by_extension) = (columns(), String::new());
    let mut table = heading(&columns);
    for blow in Blow::ALL {
        let mut all = Told::new();
        table += &format!("| {} |", blow.title());
        for column in &columns {
            let is_wanted = format!("{} {}", title(column), blow.title()).contains(filter);
            let told = cell(files, column, blow, seed, if is_wanted { trials } else { 0 });
            table += &total(&told).cell();
            all = merged(all, told);
        }
        table += "\n";
        let common = all.iter().filter(|(_, share)| 100 * share.whole >= total(&all).whole);
        let shares = common.map(|(it, share)| format!(".{it} {:.0}%", share.percent()));
        let (title, shares) = (blow.title(), Vec::from_iter(shares).join(", "));
        let _ = writeln!(by_extension, "- {title}, of {} files: {shares}", total(&all).whole);
    }
    table += &format!("\n{by_extension}");
    if "healthy files".contains(filter) {
        let mut verdicts = on_healthy_files(files);
        verdicts.sort();
        let alike = verdicts.chunk_by(|a, b| a.0 == b.0);
        let counts = Vec::from_iter(alike.map(|it| format!("{} {}", it.len(), it[0].0)));
        let _ = writeln!(table, "\nOf {} healthy files: {}.", verdicts.len(), counts.join(", "));
        for (_, why) in verdicts.iter().filter(|it| it.0 == Verdict::Damaged).take(BLAMED_SHOWN) {
            let _ = writeln!(table, "- {why}");
        }
    }
    Figures { table, broken: Vec::new() }
}
