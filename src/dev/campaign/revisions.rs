//! Damaged images of every design and revision, none of which may be repaired as another design.

use std::fmt::Write;

use fastrand::Rng;
use rayon::prelude::*;

use super::Figures;
use super::single::harm::Harm;
use crate::base::dialect::Dialect;
use crate::dev::FormatParts;
use crate::dev::promises::Undamaged;
use crate::testing::generate::{self, Budget, Draw, Variety, with_seed};
use crate::volume::fs::{ScanOptions, Unreadable};

/// Damaged copies of each generated image.
const TRIALS_PER_IMAGE: u64 = 20;

/// What a check without options makes of a damaged image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Detected {
    /// It has errors, in its own design.
    Recognised,
    /// It has no errors, so no repair touches it.
    Unseen,
    /// It asks for a pin.
    Refused,
    NotFound,
    /// It has errors, in another design.
    Mistaken,
    /// The same, but the volume had no entries to lose.
    MistakenWhileEmpty,
}

const FATES: [Detected; 6] = [
    Detected::Recognised,
    Detected::Unseen,
    Detected::Refused,
    Detected::NotFound,
    Detected::Mistaken,
    Detected::MistakenWhileEmpty,
];

/// Runs `trials` trials for each revision of each format that has several designs.
pub fn run(seed: u64, trials: u64) -> Figures {
    let header = "| Revision | Trials | Recognised | No errors | Refused | Not found | Mistaken | Mistaken, but empty |\n\
        | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |\n";
    let mut results = Figures { table: header.to_owned(), broken: Vec::new() };
    for format in FormatParts::all() {
        for pins in revisions(format) {
            let first = seed.wrapping_mul(1_000_003);
            let seeds = (0..trials.div_ceil(TRIALS_PER_IMAGE))
                .into_par_iter()
                .map(|it| first.wrapping_add(it));
            let fates: Vec<(u64, Vec<Detected>)> =
                seeds.map(|seed| (seed, trials_on_one_image(format, &pins, seed))).collect();
            let all = || fates.iter().flat_map(|(_, fates)| fates);
            let cells: String = FATES
                .iter()
                .map(|fate| format!(" {} |", all().filter(|&it| it == fate).count()))
                .collect();
            let _ =
                writeln!(results.table, "| {} {pins} | {} |{cells}", format.name(), all().count());
            let mistaken = fates.iter().filter(|(_, fates)| fates.contains(&Detected::Mistaken));
            results.broken.extend(
                mistaken.map(|(seed, _)| format!("{pins}, image {seed}: taken for another design")),
            );
        }
    }
    results
}

/// Each value of each key that sets a design apart.
fn revisions(format: FormatParts) -> Vec<Dialect> {
    let designs = format.generator.designs();
    let keys = format
        .generator
        .keys()
        .iter()
        .filter(|key| designs.iter().any(|it| it.get(key.name).is_some()));
    keys.flat_map(|key| key.distinct_values().map(|value| Dialect::new().with(key.name, value)))
        .collect()
}

/// Half of the copies have up to five of the mutator's mutations, and half the faults of the other campaign.
fn trials_on_one_image(format: FormatParts, pins: &Dialect, seed: u64) -> Vec<Detected> {
    let FormatParts { file_system, generator, .. } = format;
    let mut rng = Rng::with_seed(seed);
    with_seed(seed, |u| {
        let budget =
            [Budget::TINY, Budget::SMALL, Budget::SMALL, Budget::CAMPAIGN][u.within(0..=3)].clone();
        let (dialect, mut placement) = (
            generator.dialect(u, pins, Variety::Any, &budget),
            generate::Placement::draw(u, &budget),
        );
        if u.one_in(4) {
            placement = placement.with_some_of(generator.quirks(), u);
        }
        let placed = generator.place(&generator.tree(u, &dialect, &budget), &dialect, &placement);
        let image = placed.expect("a drawn tree fits its dialect").image;
        let original = Undamaged::new(file_system, &image).expect("a placed image has no errors");
        let mut damaged_copy = |trial: u64| {
            let harm = Harm::ALL[rng.usize(..Harm::ALL.len())];
            let harmed =
                trial.is_multiple_of(2).then(|| harm.inflict(&original, &mut rng)).flatten();
            harmed.unwrap_or_else(|| {
                let mut copy = image.clone();
                with_seed(rng.u64(..), |u| {
                    (0..u.one_of([1, 1, 2, 3, 5]))
                        .for_each(|_| drop(generate::mutate(file_system, &mut copy, &dialect, u)));
                });
                copy
            })
        };
        let fate = |copy: Vec<u8>| match file_system
            .scan(&copy, &ScanOptions::silent(&Dialect::new()))
        {
            Ok(scan) if !scan.problems().has_errors() => Detected::Unseen,
            Ok(scan) if generator.design_of(&scan.dialect()) == generator.design_of(&dialect) => {
                Detected::Recognised
            }
            Ok(_) if original.tree.is_empty() => Detected::MistakenWhileEmpty,
            Ok(_) => Detected::Mistaken,
            Err(Unreadable::NotFound(_)) => Detected::NotFound,
            Err(_) => Detected::Refused,
        };
        (0..TRIALS_PER_IMAGE).map(&mut damaged_copy).map(fate).collect()
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_damaged_image_is_taken_for_another_design() {
        let results = super::run(1, 600);
        assert_eq!(results.broken, [""; 0]);
        assert_eq!(results.table.lines().filter(|row| row.contains("| 600 |")).count(), 3);
    }
}
