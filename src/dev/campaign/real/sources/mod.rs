//! What else the user has: an older copy of the files, or further reads of the medium.

mod reads;
mod reference;

use std::ops::AddAssign;
use std::sync::LazyLock;

use xxhash_rust::xxh3::xxh3_64;

use super::damage::Calamity;
use super::score::Share;
use super::volumes::Maker;
use super::{Column, FilePool, columns, heading, title};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Tree, TreePath};
use crate::dev::campaign::Figures;
use crate::dev::promises::Undamaged;
use crate::volume::check::{Policy, Report};
use crate::volume::fs::FileSystem;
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

fn trial(files: &FilePool, column: &Column, source: Source, seed: u64) -> Option<Tally> {
    let mut maker = Maker::new(&column.0, files, seed)?;
    let bytes = maker.volume(column.1)?;
    let original = Undamaged::new(maker.file_system, &bytes).ok()?;
    let mut tally = match source {
        Source::Reads(_) | Source::WipedReads => {
            reads::trial(&original, maker.file_system, &mut maker.rng, source)
        }
        _ => reference::trial(&original, &mut maker, source),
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
    super::summed(seed, trials, |seed| trial(files, column, source, seed))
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
