//! Dumps with a fault at random parameters: how many files come back, and whether the rest are named.

use std::ops::{AddAssign, Range};
use std::sync::{Arc, LazyLock};

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::damage::Calamity;
use super::score::Share;
use super::volumes::Maker;
use super::{Column, FilePool, columns, heading, title};
use crate::api::Fsck;
use crate::base::limits::Limits;
use crate::base::patch::{Intent, Workspace};
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::dev::campaign::Figures;
use crate::dev::promises::{Undamaged, is_listed};
use crate::dev::sample::{Dice, gzip};
use crate::image::locate::{self, Choice, Located};
use crate::image::{Hints, InMemory, is_blank};
use crate::volume::check::{Policy, Report};
use crate::volume::fs::{FileSystem, Grade, ScanOptions, Wanted};
use crate::volume::{format, repair};

/// A slip costs about 25 bits, and a file that starts a line earns 5.
const TOO_FEW_TO_SHOW_A_SLIP: u64 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// None, but the files look as if there were one.
    Decoys,
    /// None, but the volume is damaged.
    Damage,
    Periodic,
    Slips,
    Restart,
    StuckLine,
}

/// A faulty dump, and the bytes of the original that it cannot give back.
struct Dump {
    bytes: Vec<u8>,
    lost: Vec<Range<usize>>,
}

impl Fault {
    pub const ALL: [Self; 6] =
        [Self::Decoys, Self::Damage, Self::Periodic, Self::Slips, Self::Restart, Self::StuckLine];

    fn title(self) -> &'static str {
        match self {
            Self::Decoys => "none, with confusing files",
            Self::Damage => "none, with a damaged volume",
            Self::Periodic => "foreign bytes at a period",
            Self::Slips => "1 to 3 slips",
            Self::Restart => "a restart",
            Self::StuckLine => "a stuck address line",
        }
    }

    /// Strikes within the `used` bytes of `image`.
    fn strike(self, image: &[u8], used: Range<usize>, rng: &mut Rng) -> Dump {
        let (mut bytes, mut lost) = (image.to_vec(), Vec::new());
        let later = used.start + used.len() / 8..used.end;
        match self {
            Self::Decoys | Self::Damage => {}
            Self::Periodic => bytes = with_foreign_bytes(image, rng),
            Self::Slips => {
                let mut places =
                    Vec::from_iter((0..rng.u8(1..=3)).map(|_| rng.among(later.clone())));
                places.sort_unstable();
                for at in places.into_iter().rev() {
                    let longest = 2 << rng.u8(..8);
                    let (len, how) = (rng.among(1..longest).min(at), rng.u8(..3));
                    let mut gained = bytes[at - len..at].to_vec();
                    if how == 0 {
                        bytes.drain(at..bytes.len().min(at + len));
                    } else {
                        gained.iter_mut().filter(|_| how == 1).for_each(|it| *it = rng.u8(..));
                        bytes.splice(at..at, gained);
                    }
                    lost.push(at..at + if how == 0 { len } else { 1 });
                }
                if rng.bool() {
                    bytes.resize(image.len(), 0xff);
                }
            }
            Self::Restart => {
                let at = rng.among(later);
                bytes = image[..at].iter().copied().cycle().take(image.len()).collect();
                lost.push(at..image.len());
            }
            Self::StuckLine => {
                let bit = 1 << (used.end.ilog2() - rng.u32(..3));
                bytes = (0..image.len()).map(|at| image[at & !bit]).collect();
                lost.extend((bit..image.len()).step_by(2 * bit).map(|at| at..at + bit));
            }
        }
        Dump { bytes, lost }
    }
}

/// Spare bytes after each page, ECC between its parts too, or a header with a counter before it.
fn with_foreign_bytes(image: &[u8], rng: &mut Rng) -> Vec<u8> {
    let page_len = 256 << rng.u8(..5);
    let spare = rng.among(4..page_len / 16 + 1);
    let (layout, ecc) = (rng.u8(..4), rng.among(0..spare + 1));
    let parts = if layout == 0 && page_len >= 1024 { page_len / 512 } else { 1 };
    let between = rng.among(2..spare / parts + 3).min(spare / parts);
    let mut dump = Vec::new();
    for (number, page) in image.chunks(page_len).enumerate() {
        let mut page = page.to_vec();
        page.resize(page_len, 0xff);
        if layout == 1 {
            let header = b"\x02\xa5".iter().copied().chain((number as u16).to_le_bytes());
            dump.extend(header.chain(std::iter::repeat(0)).take(spare).chain(page));
            continue;
        }
        for (index, part) in page.chunks(page_len / parts).enumerate() {
            let (len, random) = match index + 1 < parts {
                true => (between, between),
                false => (spare - (parts - 1) * between, ecc),
            };
            dump.extend(part);
            dump.extend((0..len).map(|at| if at + random >= len { rng.u8(..) } else { 0xff }));
        }
    }
    dump
}

/// A healthy volume whose files are other volumes, dumps of them, copies and texts with CRLF.
fn with_decoys(maker: &mut Maker<'_>) -> Option<Vec<u8>> {
    let mut tree = Tree::new();
    for _ in 0..maker.rng.u8(1..=5) {
        let (path, mut data) = maker.new_file(&tree);
        let inner = *maker.rng.pick(format::ALL)?;
        let volume = |data: &[u8]| {
            let file = Node::file(1, &data[..data.len().min(600)]);
            format::build(inner, &Tree::from_iter([("/a", file)]), &Default::default()).ok()
        };
        data = match maker.rng.u8(..7) {
            0 => volume(&data)?,
            1 => with_foreign_bytes(&volume(&data)?, &mut maker.rng),
            2 => with_foreign_bytes(&data, &mut maker.rng),
            3 => data[..data.len().min(512)].repeat(maker.rng.among(2..8)),
            4 => Vec::from_iter(data.split(|&byte| byte == b'\n')).join(&b"\r\n"[..]),
            5 => data.split_off(maker.rng.among(0..data.len().min(64) + 1)),
            _ => data,
        };
        data.truncate(maker.largest_file());
        tree.insert(path, Node::file(1, data));
    }
    let mut image = format::build(maker.file_system, &tree, &maker.options(None)).ok()?;
    let period = *maker.rng.pick(&[1, 1, 528, 2112, 4320])?;
    image.resize(image.len().next_multiple_of(period), *maker.rng.pick(&[0, 0xff])?);
    Some(image)
}

#[derive(Default)]
pub(super) struct Tally {
    /// Of the files whose bytes survive and that the image itself gives back.
    pub back: Share,
    /// Of those that come back wrong: the ones that are listed.
    pub named: Share,
    /// Of the dumps with a fault: the ones that a repair in place leaves alone.
    pub unwritten: Share,
    pub broken: Vec<String>,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.back += other.back;
        self.named += other.named;
        self.unwritten += other.unwritten;
        self.broken.extend(other.broken);
    }
}

pub(super) fn salvaged(
    file_system: &'static dyn FileSystem,
    bytes: &[u8],
    scan: ScanOptions,
) -> Option<(Tree, Report)> {
    let (mut image, policy) =
        (Workspace::owning(bytes.to_vec()), Policy { scan, ..Policy::default() });
    let recovered = repair::recover(file_system, &mut image, &policy, Wanted::Lost).ok()?;
    Some((recovered.tree(&image, &Limits::default()).ok()?, recovered.report))
}

fn opened(file: Vec<u8>) -> Option<Located> {
    let options = &ScanOptions::default();
    let device = locate::unwrap(Arc::new(InMemory(file)), &Hints::default(), options).ok()?;
    Located::on(device, &Choice::default(), options).ok()
}

/// One dump. A quarter are of a damaged image, a quarter lie in erased flash, and a quarter are gzipped.
fn trial(files: &FilePool, column: &Column, fault: Fault, seed: u64) -> Option<Tally> {
    let (mut maker, mut tally) = (Maker::new(&column.0, files, seed)?, Tally::default());
    let (file_system, case) =
        (maker.file_system, format!("{}, {fault:?}, seed {seed}", title(column)));
    if fault == Fault::Decoys {
        let image = with_decoys(&mut maker)?;
        let is_itself = |it: Located| {
            it.file_system().name() == file_system.name()
                && it.bytes() == image
                && it.unknown().is_empty()
        };
        tally.back.note(opened(image.clone()).is_some_and(is_itself));
        tally
            .broken
            .extend((tally.back.part == 0).then(|| format!("{case}: it is not opened as itself")));
        return Some(tally);
    }
    let healthy = maker.volume(column.1)?;
    let (original, rng) = (Undamaged::new(file_system, &healthy).ok()?, &mut maker.rng);
    let catalog = original.scan.catalog();
    let extents = |path: &TreePath| {
        catalog.find(path).map_or(Vec::new(), |id| original.scan.extents(&healthy, id))
    };
    let used = original.tree.iter().flat_map(|(path, _)| extents(path)).map(|it| it.end).max()?;
    let mut image = healthy.clone();
    if fault == Fault::Damage {
        let damage = *rng.pick(&Calamity::ALL)?;
        let image = damage.inflict(&original, &mut maker)?.pop()?.image;
        // A wrong header may hide the volume, but must not be put down to the dump.
        let is_as_it_is = |it: Located| {
            it.unknown().is_empty() && memchr::memmem::find(&image, it.bytes()).is_some()
        };
        tally.back.note(is_as_it_is(opened(image.clone())?));
        return Some(tally);
    }
    if rng.u8(..4) == 0 {
        let map = original.scan.map(&healthy);
        let fields =
            Vec::from_iter(map.fields.iter().filter(|it| it.owner.is_some() && it.is_number()));
        image[rng.pick(&fields)?.offset] ^= 1 << rng.u8(..8);
    }
    let (at_best, _) = salvaged(file_system, &image, ScanOptions::default())?;
    let start = if rng.u8(..4) == 0 { 4096 } else { 0 };
    let flash = [&vec![0xff; start][..], &image].concat();
    let Dump { bytes, lost } = fault.strike(&flash, start..start + used, rng);
    // A stuck line that repeats only the erased flash before the volume looks like an erased end.
    let repeats_data = lost.iter().any(|it| !is_blank(bytes.get(it.start..).unwrap_or_default()));
    let must_show = fault == Fault::Periodic || fault == Fault::StuckLine && repeats_data;
    let located = opened(if rng.u8(..4) == 0 { gzip(&bytes) } else { bytes });

    let found = located
        .as_ref()
        .and_then(|it| salvaged(it.file_system(), it.bytes(), it.options(&ScanOptions::default())));
    let is_told = located.as_ref().is_some_and(Located::is_misread);
    for (path, node) in original
        .tree
        .iter()
        .filter(|(path, it)| it.kind == Kind::File && at_best.get(path) == Some(it))
    {
        let is_lost = |it: &Range<usize>| {
            lost.iter().any(|lost| lost.start < start + it.end && start + it.start < lost.end)
        };
        if !extents(path).iter().any(is_lost) {
            tally.back.note(
                found
                    .as_ref()
                    .is_some_and(|(tree, _)| tree.iter().any(|(_, it)| it.data == node.data)),
            );
        }
        if let Some((tree, report)) = &found
            && tree.get(path).is_some_and(|it| it.data != node.data)
        {
            tally.named.note(is_told || is_listed(report, path));
        }
    }
    let is_written = |located: Located| {
        let (_, patch) = Fsck { located: &located, policy: &Policy::default() }
            .repair(Some(Grade::Lossy), 0)
            .ok()?;
        located.rewrite(patch, Intent::Repair).ok()?
    };
    let is_named = located.as_ref().is_some_and(|it| it.has_moved() || !it.unknown().is_empty());
    tally.unwritten.note(located.and_then(is_written).is_none());
    let unnamed = tally.named.whole - tally.named.part;
    if unnamed > if fault == Fault::Slips { TOO_FEW_TO_SHOW_A_SLIP } else { 0 } {
        tally.broken.push(format!("{case}: {unnamed} wrong files are not named"));
    }
    if tally.unwritten.part == 0 && (is_named || must_show) {
        tally.broken.push(format!("{case}: it is repaired in place"));
    }
    Some(tally)
}

/// The promises that are broken on the dump which `choices` describe.
pub(in crate::dev) fn fuzz(choices: &[u8]) -> Vec<String> {
    static FILES: LazyLock<FilePool> = LazyLock::new(FilePool::sample);
    let (&[column, fault, ..], columns) = (choices, columns()) else { return Vec::new() };
    let (column, fault) = (
        &columns[usize::from(column) % columns.len()],
        Fault::ALL[usize::from(fault) % Fault::ALL.len()],
    );
    trial(&FILES, column, fault, xxh3_64(&choices[2..])).map_or(Vec::new(), |tally| tally.broken)
}

pub(super) fn cell(
    files: &FilePool,
    column: &Column,
    fault: Fault,
    seed: u64,
    trials: u64,
) -> Tally {
    super::summed(seed, trials, |seed| trial(files, column, fault, seed))
}

/// Runs `trials` trials for each cell. Those whose two titles do not contain `filter` are left out.
pub fn run(files: &FilePool, seed: u64, trials: u64, filter: &str) -> Figures {
    let (columns, mut broken) = (columns(), Vec::new());
    let (mut table, mut safety) = (heading(&columns), String::new());
    for fault in Fault::ALL {
        let mut all = Tally::default();
        table += &format!("| {} |", fault.title());
        for column in &columns {
            let is_wanted = format!("{} {}", title(column), fault.title()).contains(filter);
            let tally = cell(files, column, fault, seed, if is_wanted { trials } else { 0 });
            table += &tally.back.cell();
            all += tally;
        }
        table += "\n";
        let Tally { back, named, unwritten, .. } = all;
        safety += &format!(
            "- {}: {} of {} back; {} of {} wrong files not named; {} of {} dumps written to\n",
            fault.title(),
            back.part,
            back.whole,
            named.whole - named.part,
            named.whole,
            unwritten.whole - unwritten.part,
            unwritten.whole,
        );
        broken.extend(all.broken);
    }
    Figures { table: format!("{table}\n{safety}"), broken }
}
