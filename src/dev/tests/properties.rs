//! The fuzz targets' checks on seeded inputs. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` widen them.

use std::cell::Cell;

use arbitrary::Unstructured;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::base::dialect::Dialect;
use crate::base::tree::{Operation, listing};
use crate::dev::{FormatParts, Verdict, agreement, ensure, repairs, round_trips, sequences};
use crate::dev::{mutate, targets};
use crate::testing::generate::{self, Budget, Draw, Variety};

/// Checks `property` in each format on `cases` strings of choices, and shrinks one that fails.
fn holds(cases: u32, property: impl Fn(FormatParts, &[u8]) -> Verdict) {
    let from_environment = ProptestConfig::default();
    let is_set = |name| std::env::var_os(name).is_some();
    let config = ProptestConfig {
        cases: if is_set("PROPTEST_CASES") { from_environment.cases } else { cases },
        rng_seed: match from_environment.rng_seed {
            RngSeed::Random => RngSeed::Fixed(1),
            seed => seed,
        },
        failure_persistence: None,
        ..from_environment
    };
    let choices = prop::collection::vec(any::<u8>(), 300..900);
    for format in FormatParts::all() {
        let result = TestRunner::new(config.clone())
            .run(&choices, |choices| property(format, &choices).map_err(TestCaseError::fail));
        result.unwrap_or_else(|failure| panic!("{}: {failure}", format.file_system.name()));
    }
}

#[test]
fn what_the_generator_places_reads_back() {
    holds(60, |format, choices| {
        round_trips::placed(format, &mut Unstructured::new(choices)).map(drop)
    });
}

#[test]
fn what_mkfs_writes_reads_back_and_it_refuses_what_the_model_does() {
    holds(60, |format, choices| {
        let u = &mut Unstructured::new(choices);
        let dialect = format.generator.dialect(u, &Dialect::new(), Variety::Any, &Budget::SMALL);
        let other = *u.pick(generate::ALL).unwrap();
        let tree = match u.one_in(3) {
            true => other.tree(u, &Dialect::new(), &Budget::SMALL),
            false => format.generator.tree(u, &dialect, &Budget::SMALL),
        };
        round_trips::built(format, &tree, &dialect)
    });
}

#[test]
fn operations_agree_with_the_model_up_to_a_full_disk() {
    let full_disks = Cell::new(0);
    holds(40, |format, choices| {
        let u = &mut Unstructured::new(choices);
        let sample = round_trips::placed(format, u)?;
        full_disks.set(full_disks.get() + sequences::drawn(format, &sample, u)?);
        Ok(())
    });
    assert!(full_disks.get() > 0);
}

#[test]
fn fsck_and_the_model_agree_on_mutated_images() {
    holds(200, |format, choices| {
        let image = repairs::DamagedImage::draw(format, choices).damaged;
        agreement::on_detection(format, &image)?;
        agreement::on_image(format, &image).map(drop)
    });
}

#[test]
fn they_agree_in_the_dialects_that_must_be_pinned_too() {
    holds(100, |format, choices| {
        let (u, generator) = (&mut Unstructured::new(choices), format.generator);
        let mut pins = Dialect::new();
        for (key, values) in generator.guesses() {
            if u.one_in(2) {
                pins = pins.with(key, u.pick(values).unwrap());
            }
        }
        let sample = generator.sample(u, &pins, Variety::Any, &Budget::TINY);
        let (Ok(sample), false) = (sample, pins.is_empty()) else { return Ok(()) };
        sequences::drawn(format, &sample, u)?;
        let mut image = sample.placed.image;
        generate::mutate(format.file_system, &mut image, &sample.dialect, u);
        agreement::on_image(format, &image)?;
        agreement::under_pins(format, &image, &sample.dialect).map(drop)
    });
}

#[test]
fn a_repair_keeps_its_promises() {
    holds(40, |format, choices| repairs::DamagedImage::draw(format, choices).run(format));
}

#[test]
fn a_mutation_changes_the_image_says_how_and_can_be_taken_back() {
    holds(100, |format, choices| {
        let u = &mut Unstructured::new(choices);
        let original = format.sample(u).placed.image;
        let mut image = original.clone();
        let mutation = generate::mutate(format.file_system, &mut image, &Dialect::new(), u);
        let line = mutation.to_string();
        ensure(image != original, || format!("nothing changes when {line}"))?;
        ensure(!line.is_empty() && !line.contains(char::is_control), || format!("{line:?}"))?;
        mutation.revert(&mut image);
        ensure(image == original, || format!("it cannot be taken back that {line}"))
    });
}

#[test]
fn the_custom_mutator_is_repeatable_and_keeps_to_its_buffer() {
    holds(20, |format, choices| {
        let (seed, max_len) = (choices[0].into(), usize::from(choices[1]) * 32);
        let run = || {
            let mut buffer = [choices, &vec![0; max_len]].concat();
            let len = mutate(format, &mut buffer, choices.len(), max_len, seed);
            buffer[..len].to_vec()
        };
        ensure(run() == run() && run().len() <= max_len, || format!("seed {seed}, {max_len} bytes"))
    });
}

#[test]
fn listings_and_operations_survive_their_text_form() {
    holds(10, |format, choices| {
        let u = &mut Unstructured::new(choices);
        let sample = format.sample(u);
        targets::listing(&listing::render(&sample.tree));
        let workload = generate::Workload { steps: 8, largest_write: 900, fills: false };
        let operations = format.generator.operations(u, &sample.tree, &sample.dialect, &workload);
        let lines: Vec<String> = operations.iter().map(Operation::to_string).collect();
        targets::operations(lines.join("\n").as_bytes());
        Ok(())
    });
}
