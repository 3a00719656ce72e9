//! The cases of a formatter: drives of several sizes, with several pasts.

use super::builder::{damaged, optional, valid};
use super::parts::usual;
use super::specimen::Specimen;
use super::{CaseBuilder, Family, Run};
use crate::base::tree::Tree;
use crate::testing::generate::{Fill, Placement};
use crate::volume::fs::Basis::Ruling;

pub(super) const DRIVES: &[Family] = &[
    ("blank", |run| sizes(run, "zeros", Fill::Zeros)),
    ("erased", |run| sizes(run, "0xFF, as erased flash is", Fill::Ones)),
    ("noise", |run| sizes(run, "random bytes", Fill::Garbage)),
    ("old-volume", old_volumes),
    ("size", extremes),
];

/// The unit in which drives are measured.
fn sector(run: &Run) -> usize {
    run.dialect.number("sector-size").map_or(512, |size| size as usize)
}

fn filled(length: usize, fill: Fill) -> impl Fn(&mut Specimen) {
    move |drive| drive.bytes = fill.bytes(length, length as u64)
}

fn sizes(run: &Run, what: &str, fill: Fill) -> Vec<CaseBuilder> {
    let case = |sectors: usize| {
        let about = format!("A drive of {sectors} sectors is all {what}.");
        valid(format!("{sectors}-sectors"), Ruling, about)
            .edited(filled(sectors * sector(run), fill))
            .placed(|p| p.padding = sectors * sector(run))
    };
    let fits = |&sectors: &usize| sectors * sector(run) > 2 * smallest(run);
    [64, 255, 256, 2048, 8192].into_iter().filter(fits).map(case).collect()
}

fn old_volumes(run: &Run) -> Vec<CaseBuilder> {
    let sector = sector(run);
    let case = |what: &str, about: &str, placement: Placement| {
        valid(what, Ruling, about).holding([usual()]).placed(|p| *p = placement).edited(
            move |drive| {
                let sectors = drive.bytes.len().div_ceil(sector) + 64;
                drive.bytes.resize(sectors * sector, 0);
            },
        )
    };
    let larger = Placement { spare: 200, ..Placement::default() };
    vec![
        case("tidy", "The drive holds a volume with files.", Placement::default()),
        case("empty", "The drive holds an empty volume.", Placement::default()).holding([]),
        case("used", "The drive holds a well-used volume.", Placement::scattered(1, Fill::Garbage)),
        case("erased", "The drive holds a volume amid 0xFF.", Placement::scattered(2, Fill::Ones)),
        case("cut-off", "The drive holds the start of a larger volume.", larger).edited(
            move |drive| {
                let sectors = drive.bytes.len().div_ceil(sector);
                drive.bytes.resize(sectors.saturating_sub(100).max(64) * sector, 0);
            },
        ),
    ]
}

/// The bytes of an empty volume.
fn smallest(run: &Run) -> usize {
    let model = crate::testing::model::by_name(run.generator.name());
    model.map_or(0, |model| model.smallest_image(&Tree::new(), &run.dialect) as usize)
}

fn extremes(run: &Run) -> Vec<CaseBuilder> {
    let (smallest, sector) = (smallest(run), sector(run));
    let sized = |builder: CaseBuilder, length: usize, fill: Fill| {
        builder.edited(filled(length, fill)).placed(|p| p.padding = length)
    };
    let huge = valid("65538-sectors", Ruling, "The drive's sectors would count as 2 in 16 bits.");
    let tight = optional("smallest", Ruling, "The drive has room for an empty volume and no more.");
    let odd = optional("part-of-a-sector", Ruling, "The drive ends inside a sector.");
    let short = damaged("one-byte-short", Ruling, "The drive is a byte too small for a volume.");
    vec![
        sized(huge, 65_538 * sector, Fill::Ones),
        sized(tight, smallest, Fill::Garbage),
        sized(odd, smallest.next_multiple_of(sector) + 64 * sector + 7, Fill::Garbage),
        sized(short, smallest.saturating_sub(1), Fill::Garbage),
        sized(damaged("nothing", Ruling, "The drive has no bytes."), 0, Fill::Zeros),
    ]
}
