//! Damage to the gzip file or the zip member that holds a volume.

use std::ops::AddAssign;
use std::sync::Arc;

use super::dumps::salvaged;
use super::score::Share;
use super::volumes::Maker;
use super::{Column, FilePool, columns, heading, title};
use crate::base::tree::{Kind, Tree};
use crate::dev::campaign::Figures;
use crate::dev::promises::{Undamaged, is_listed};
use crate::dev::streams::{Blow, Packed, Packer};
use crate::image::InMemory;
use crate::image::locate::{self, Choice, Located};
use crate::volume::fs::{Cause, ScanOptions};

#[derive(Default)]
pub(super) struct Tally {
    /// Of all files, those that come back byte for byte under any path.
    pub back: Share,
    /// Of those that come back wrong, the ones that are listed.
    pub named: Share,
    /// Of the bytes of all files, those that are in their place, and not marked as filler.
    pub bytes: Share,
    /// Of the bytes of files that are not marked as filler, those that are wrong.
    pub unmarked: Share,
    pub broken: Vec<String>,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.back += other.back;
        self.named += other.named;
        self.bytes += other.bytes;
        self.unmarked += other.unmarked;
        self.broken.extend(other.broken);
    }
}

fn trial(files: &FilePool, column: &Column, row: (Packer, Blow), seed: u64) -> Option<Tally> {
    let (mut maker, mut tally) = (Maker::new(&column.0, files, seed)?, Tally::default());
    let healthy = maker.volume(column.1)?;
    let (original, rng) = (Undamaged::new(maker.file_system, &healthy).ok()?, &mut maker.rng);
    let mut packed = Packed::new(row.0, &healthy, 6);
    packed.strike(row.1, rng);
    let options = &ScanOptions::default();
    let device = locate::unwrap(Arc::new(InMemory(packed.file)), &packed.hints, options).ok();
    let located = device.and_then(|device| Located::on(device, &Choice::default(), options).ok());
    let found =
        located.as_ref().and_then(|it| salvaged(it.file_system(), it.bytes(), it.options(options)));
    let unknown = located.as_ref().map(Located::unknown).unwrap_or_default();
    let bytes = located.as_ref().map_or(&[][..], Located::bytes);

    let mut breaks = |promise: &str| {
        tally.broken.push(format!("{}, {row:?}, seed {seed}: {promise}", title(column)));
    };
    if unknown.by_cause().any(|(cause, _)| cause == Cause::LineEnds) {
        breaks("it is blamed on line ends");
    }
    if located.as_ref().is_some_and(Located::is_mended) && bytes != healthy {
        breaks("it is mended wrongly");
    }
    let catalog = original.scan.catalog();
    for (path, node) in original.tree.iter().filter(|(_, node)| node.kind == Kind::File) {
        let is_back = |(tree, _): &(Tree, _)| tree.iter().any(|(_, it)| it.data == node.data);
        tally.back.note(found.as_ref().is_some_and(is_back));
        if let Some((tree, report)) = &found
            && tree.get(path).is_some_and(|it| it.data != node.data)
        {
            tally.named.note(is_listed(report, path));
        }
        for at in original.scan.extents(&healthy, catalog.find(path)?).into_iter().flatten() {
            let byte = bytes.get(at).filter(|_| !unknown.touches(at..at + 1));
            tally.bytes.note(byte == Some(&healthy[at]));
            byte.inspect(|&&byte| tally.unmarked.note(byte != healthy[at]));
        }
    }
    Some(tally)
}

pub(super) fn cell(
    files: &FilePool,
    column: &Column,
    row: (Packer, Blow),
    seed: u64,
    trials: u64,
) -> Tally {
    super::summed(seed, trials, |seed| trial(files, column, row, seed))
}

/// Runs `trials` trials for each cell. Those whose two titles do not contain `filter` are left out.
pub fn run(files: &FilePool, seed: u64, trials: u64, filter: &str) -> Figures {
    let (columns, mut broken) = (columns(), Vec::new());
    let mut table = heading(&columns);
    let mut totals = String::from(
        "| Damage | Files back | Wrong and named | Wrong and unnamed | Bytes back | Wrong bytes not marked as filler |\n\
         | --- | ---: | ---: | ---: | ---: | ---: |\n",
    );
    for row in Packer::ALL.into_iter().flat_map(|packer| Blow::ALL.map(|blow| (packer, blow))) {
        let (name, mut all) = (format!("{}: {}", row.0.title(), row.1.title()), Tally::default());
        table += &format!("| {name} |");
        for column in &columns {
            let is_wanted = format!("{} {name}", title(column)).contains(filter);
            let tally = cell(files, column, row, seed, if is_wanted { trials } else { 0 });
            table += &tally.back.cell();
            all += tally;
        }
        table += "\n";
        let (named, unnamed) = (all.named.part, all.named.whole - all.named.part);
        let [back, bytes, unmarked] = [all.back, all.bytes, all.unmarked].map(Share::cell);
        totals += &format!("| {name} |{back} {named} | {unnamed} |{bytes}{unmarked}\n");
        broken.extend(all.broken);
    }
    Figures { table: format!("{table}\n{totals}"), broken }
}
