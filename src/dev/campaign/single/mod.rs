//! Single faults in generated images of every dialect, where the measure is the whole tree.

pub(super) mod harm;
mod scores;
#[cfg(test)]
mod tests;

use fastrand::Rng;
use rayon::prelude::*;

use self::harm::Harm;
use self::scores::Scores;
use super::{Design, Figures};
use crate::dev::promises::Undamaged;
use crate::testing::generate::{self, Budget, Change, Fill, Placement, Variety, with_seed};
use crate::volume::check::Policy;
use crate::volume::fs::RegionKind;

/// Trials on each generated image.
const TRIALS_PER_IMAGE: u64 = 20;
/// The rest of a sector that should be zeros is wider, and every bit of it would take too long.
const WIDEST_FIELD: usize = 255;
/// Free sectors at the end, so that /lost+found has room.
const SPARE_SECTORS: usize = 8;

/// Runs `trials` trials for each row. Rows whose title does not contain `filter` are left out.
pub fn run(seed: u64, trials: u64, filter: &str) -> Figures {
    let mut results = Figures { table: Scores::HEADER.to_owned(), broken: Vec::new() };
    for design in &Vec::from_iter(Design::all()) {
        for (fill, unowned) in [(Fill::Zeros, "blank"), (Fill::Garbage, "random")] {
            let mut add = |harm: &str, scores: &dyn Fn() -> Scores| {
                let title =
                    format!("{} | {unowned} | {harm}", design.named(design.file_system.name()));
                if title.contains(filter) {
                    scores().report(&title, &mut results);
                }
            };
            for harm in Harm::ALL {
                add(harm.title(), &|| random_trials(design, fill, harm, seed, trials));
            }
            add("every metadata bit", &|| every_bit(design, fill, seed, &Budget::SMALL, 1));
        }
    }
    results
}

/// A well-used image in a dialect that it states itself.
fn image(design: &Design, fill: Fill, seed: u64, budget: &Budget) -> Option<Vec<u8>> {
    let Design { file_system, pins } = design;
    let generator = generate::by_name(file_system.name())?;
    let spare = if file_system.settings().iter().any(|setting| setting.key == "sector-size") {
        SPARE_SECTORS
    } else {
        0
    };
    with_seed(seed, |u| {
        let dialect = generator.dialect(u, pins, Variety::Stated, budget);
        let tree = generator.tree(u, &dialect, budget);
        Some(
            generator
                .place(&tree, &dialect, &Placement { spare, ..Placement::scattered(seed, fill) })
                .ok()?
                .image,
        )
    })
}

fn random_trials(design: &Design, fill: Fill, harm: Harm, seed: u64, trials: u64) -> Scores {
    let on_one_image = |index: u64| {
        let seed = seed.wrapping_mul(1_000_003).wrapping_add(index);
        let bytes = image(design, fill, seed, &Budget::CAMPAIGN)?;
        let original = Undamaged::new(design.file_system, &bytes).ok()?;
        let mut rng = Rng::with_seed(seed);
        let mut scores = Scores::default();
        for trial in 0..TRIALS_PER_IMAGE {
            let damaged = harm.inflict(&original, &mut rng)?;
            scores.add(&original, &damaged, harm, &format_args!("image {seed}, trial {trial}"));
            if matches!(harm, Harm::Header | Harm::RootBlock) {
                break;
            }
        }
        Some(scores)
    };
    let images = if matches!(harm, Harm::Header | Harm::RootBlock) {
        trials / 4
    } else {
        trials / TRIALS_PER_IMAGE
    };
    (0..images).into_par_iter().filter_map(on_one_image).reduce(Scores::default, Scores::merged)
}

/// Every single-bit flip of every byte of every field, and of the inode table; or only one
/// in `stride` of those.
fn every_bit(design: &Design, fill: Fill, seed: u64, budget: &Budget, stride: usize) -> Scores {
    let is_varied = |bytes: &Vec<u8>| {
        Undamaged::new(design.file_system, bytes)
            .is_ok_and(|original| original.tree.len() >= budget.entries.end() * 2 / 3)
    };
    let Some(bytes) = (seed..).filter_map(|seed| image(design, fill, seed, budget)).find(is_varied)
    else {
        return Scores::default();
    };
    let Ok(original) = Undamaged::new(design.file_system, &bytes) else { return Scores::default() };
    let structures = original
        .map
        .regions
        .iter()
        .filter(|region| region.kind == RegionKind::Table)
        .map(|region| region.range.clone());
    let mut offsets: Vec<usize> = original
        .map
        .fields
        .iter()
        .map(|field| field.range())
        .filter(|it| it.len() <= WIDEST_FIELD)
        .chain(structures)
        .flatten()
        .collect();
    offsets.sort_unstable();
    offsets.dedup();
    let flip = |(offset, bit): (usize, u8)| {
        let mut damaged = bytes.clone();
        Change::flip_byte(&bytes, offset, bit).make(&mut damaged);
        let mut scores = Scores::default();
        scores.add(
            &original,
            &damaged,
            Harm::PointerBit,
            &format_args!("bit {bit} of byte {offset:#x}"),
        );
        scores
    };
    let bits = offsets.into_iter().flat_map(|offset| (0..8).map(move |bit| (offset, bit)));
    let bits: Vec<(usize, u8)> = bits.step_by(stride).collect();
    bits.into_par_iter().map(flip).reduce(Scores::default, Scores::merged)
}

/// The options of `fsck -y -o`, which may grow the copy.
fn on_a_copy() -> Policy {
    Policy { grow_to: u64::MAX, ..Policy::default() }
}
