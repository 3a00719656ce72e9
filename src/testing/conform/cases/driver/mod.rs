//! The driver cases that make sense in every format that can be changed.

mod files;
mod refusals;
mod room;
pub(super) mod steps;

use super::builder::valid;
use super::parts::drawn;
use super::{CaseBuilder, Family, Run};
use crate::testing::generate::{Budget, Workload, with_seed};
use crate::volume::fs::Basis::Ruling;

pub(super) const SCRIPTS: &[Family] = &[
    ("put", files::puts),
    ("append", files::appends),
    ("truncate", files::truncates),
    ("rm", files::removals),
    ("mv", files::renames),
    ("name", files::names),
    ("limit", refusals::limits),
    ("refusal", refusals::listed),
    ("refusal", refusals::disputed),
    ("reuse", room::reuse),
    ("fragmented", room::fragmented),
    ("full", room::full),
];

pub(super) const GENERATED: &[Family] = &[("generated", generated)];

fn generated(run: &Run) -> Vec<CaseBuilder> {
    let case = |seed: u64, what: &str, about: &str, steps: usize, spare: usize, fills: bool| {
        valid(format!("{what}-{seed}"), Ruling, about)
            .generated(200 + seed, &Budget::TINY, run)
            .holding([drawn(200 + seed, Budget::TINY)])
            .placed(|p| p.spare = spare)
            .running(move |tree, run| {
                let workload = Workload { steps, largest_write: 3 * run.shape.block, fills };
                with_seed(seed, |u| run.generator.operations(u, tree, &run.dialect, &workload))
            })
    };
    let short = |seed| case(seed, "short", "Twelve generated operations run.", 12, 60, false);
    let long = |seed| case(seed, "long", "A hundred generated operations run.", 100, 200, false);
    let filling =
        |seed| case(seed, "filling", "Generated operations fill a disk.", 60, 20, true).tight();
    (1..=8).map(short).chain((9..=12).map(long)).chain((13..=16).map(filling)).collect()
}
