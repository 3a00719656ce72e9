//! Real damage to volumes of lifelike files. The measure is the share of files that a salvage gives
//! back byte for byte, under any path, of those whose bytes are all still on the image.

mod damage;
pub mod dumps;
mod files;
pub mod packed;
mod score;
pub mod sources;
#[cfg(test)]
mod tests;
pub mod verdicts;
mod volumes;

use std::fmt::Write;
use std::ops::AddAssign;

use rayon::prelude::*;

use self::damage::Calamity;
pub use self::files::{FilePool, Mix};
use self::score::{Recoveries, Share};
use self::volumes::{History, Maker};
use super::{Design, Figures};
use crate::base::patch::Workspace;
use crate::base::tree::{Operation, Tree};
use crate::dev::promises::Undamaged;
use crate::volume::format;

/// A design, and how its volumes come to be.
type Column = (Design, History);

/// A format that can be edited is aged. In one that cannot, it matters where the directories lie.
fn columns() -> Vec<Column> {
    let histories = |design: Design| {
        let file_system = design.file_system;
        let is_editable = || {
            let options =
                crate::volume::fs::BuildOptions { size: Some(1 << 16), ..Default::default() };
            let mut image = format::build(file_system, &Tree::new(), &options).ok()?;
            let scan = file_system.scan(&image, &Default::default()).ok()?;
            let put = Operation::Put { mode: 0, path: "/a".into(), data: Vec::new() };
            scan.apply(&mut Workspace::new(&mut image), &put).ok()
        };
        let histories: &[History] = if is_editable().is_some() {
            &[History::Aged]
        } else {
            &[History::Placed, History::Built]
        };
        histories.iter().map(move |&history| (design.clone(), history))
    };
    Design::all().flat_map(histories).collect()
}

fn title((design, history): &Column) -> String {
    design.named(design.file_system.title())
        + if *history == History::Built { ", directories first" } else { "" }
}

fn heading(columns: &[Column]) -> String {
    let titles: String = columns.iter().map(|column| format!(" {} |", title(column))).collect();
    format!("| Damage |{titles}\n| --- |{}\n", " ---: |".repeat(columns.len()))
}

/// Runs `trials` trials for each cell. Those whose two titles do not contain `filter` are left out.
pub fn run(files: &FilePool, seed: u64, trials: u64, filter: &str) -> Figures {
    let columns = columns();
    let mut table = heading(&columns);
    let mut total = Recoveries::default();
    for damage in Calamity::ALL {
        let mut cells = String::new();
        for column in &columns {
            let is_wanted = format!("{} {}", title(column), damage.title()).contains(filter);
            let score = cell(files, column, damage, seed, if is_wanted { trials } else { 0 });
            cells += &score.back.cell();
            total = total.merged(score);
        }
        let _ = writeln!(table, "| {} |{cells}", damage.title());
    }
    let share = |share: Option<&Share>| {
        share.map_or("none".into(), |it| format!("{:.1}% of {}", it.percent(), it.whole))
    };
    table += "\n| Grade | Repairs that gave the file back | Plans that gave the whole tree back |\n| --- | ---: | ---: |\n";
    for (grade, plans) in &total.plans {
        let _ = writeln!(
            table,
            "| {grade} | {} | {} |",
            share(total.repairs.get(grade)),
            share(Some(plans))
        );
    }
    for (what, Share { part, whole }) in [
        ("whose bytes were all there", total.unlisted),
        ("that had lost bytes", total.hit_and_unlisted),
    ] {
        let _ = write!(table, "\nWrong and not listed: {part} of {whole} files {what}.");
    }
    Figures { table: table + "\n", broken: total.broken }
}

fn cell(files: &FilePool, column: &Column, damage: Calamity, seed: u64, trials: u64) -> Recoveries {
    let (design @ &Design { file_system, .. }, history) = (&column.0, column.1);
    let trial = |index: u64| {
        let seed = seed.wrapping_mul(1_000_003).wrapping_add(index);
        let mut maker = Maker::new(design, files, seed)?;
        let bytes = maker.volume(history)?;
        let original = Undamaged::new(file_system, &bytes).ok()?;
        let mut score = Recoveries::default();
        for (number, case) in damage.inflict(&original, &mut maker)?.iter().enumerate() {
            let name =
                format!("{}, {}, volume {seed}, case {number}", title(column), damage.title());
            score.add(file_system, &original, damage, case, &name);
        }
        Some(score)
    };
    // One operation has many writes.
    let volumes = if damage == Calamity::PowerCut { trials.div_ceil(4) } else { trials };
    (0..volumes).into_par_iter().filter_map(trial).reduce(Recoveries::default, Recoveries::merged)
}

/// The sum of so many `trials`, each with a seed of its own.
fn summed<T: Default + AddAssign + Send>(
    seed: u64,
    trials: u64,
    trial: impl Fn(u64) -> Option<T> + Sync,
) -> T {
    let seeds =
        (0..trials).into_par_iter().map(|index| seed.wrapping_mul(1_000_003).wrapping_add(index));
    seeds.filter_map(&trial).reduce(T::default, |mut all, more| {
        all += more;
        all
    })
}
