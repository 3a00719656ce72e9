//! The generators against the model.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::testing::model::{self, Fit, Model};

fn formats() -> impl Iterator<Item = (&'static dyn Generator, &'static dyn Model)> {
    ALL.iter().map(|&generator| (generator, model::by_name(generator.name()).unwrap()))
}

fn sample(generator: &dyn Generator, seed: u64, budget: &Budget) -> Sample {
    with_seed(seed, |u| generator.sample(u, &Dialect::new(), Variety::Any, budget)).unwrap()
}

fn assert_reads_back(model: &dyn Model, sample: &Sample) {
    let Sample { tree, dialect, placement, placed } = sample;
    let context = format!("{} {dialect} {placement:?}", model.name());
    let reading =
        model.decode(&placed.image, dialect).unwrap_or_else(|flaw| panic!("{flaw}: {context}"));
    assert!(reading.tree == *tree, "another tree: {context}");
    assert_eq!(!reading.warnings.is_empty(), placed.suspect, "{:?}: {context}", reading.warnings);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_model_reads_what_is_placed(seed: u64) {
        let budget = [Budget::TINY, Budget::SMALL, Budget::CAMPAIGN][seed as usize % 3].clone();
        for (generator, model) in formats() {
            let sample = sample(generator, seed, &budget);
            prop_assert!(!sample.placed.suspect);
            assert_reads_back(model, &sample);
        }
    }

    #[test]
    fn quirks_give_warnings_and_the_same_tree(seed: u64) {
        for (generator, model) in formats() {
            let mut sample = sample(generator, seed, &Budget::SMALL);
            sample.placement =
                with_seed(!seed, |u| sample.placement.with_some_of(generator.quirks(), u));
            sample.placed =
                generator.place(&sample.tree, &sample.dialect, &sample.placement).unwrap();
            assert_reads_back(model, &sample);
        }
    }

    #[test]
    fn any_few_bytes_make_a_valid_image(bytes in prop::collection::vec(any::<u8>(), 0..80)) {
        for (generator, model) in formats() {
            let u = &mut Unstructured::new(&bytes);
            let sample = generator.sample(u, &Dialect::new(), Variety::Any, &Budget::TINY);
            assert_reads_back(model, &sample.unwrap());
        }
    }
}

#[test]
fn dialects_keep_their_pins_and_vary_only_as_asked() {
    let values = |pins: &Dialect, variety, key: &str| -> BTreeSet<String> {
        let draw = |u: &mut Unstructured<'_>| embfs::Embfs.dialect(u, pins, variety, &Budget::TINY);
        (0..60).map(|seed| with_seed(seed, draw).get(key).unwrap().to_owned()).collect()
    };
    let (free, narrow) = (Dialect::new(), Dialect::new().with("lba", 28));
    assert!(values(&free, Variety::Any, "layout").iter().eq(["i386", "natural", "packed"]));
    assert!(values(&narrow, Variety::Any, "layout").iter().eq(["natural", "packed"]));
    assert!(values(&narrow, Variety::Any, "lba").iter().eq(["28"]));
    assert!(values(&free, Variety::Stated, "layout").iter().eq(["natural"]));
    assert!(values(&free, Variety::Stated, "sector-size").iter().eq(["128", "256", "512"]));
    for (generator, model) in formats() {
        assert_eq!(generator.default_dialect(&free), model.default_dialect());
    }
}

#[test]
fn simplifying_a_placement_ends_at_the_default() {
    for seed in 0..20 {
        let mut placement = with_seed(seed, |u| {
            Placement::draw(u, &Budget::CAMPAIGN).with_some_of(nicefs::Nicefs.quirks(), u)
        });
        let mut steps = 0;
        while let Some(timid) = placement.simpler().pop() {
            (placement, steps) = (timid, steps + 1);
            assert!(steps < 50, "{placement:?}");
        }
        assert_eq!(placement, Placement::default());
    }
}

#[test]
fn refuses_a_tree_that_has_no_encoding() {
    let tree = Tree::from_iter([("/a/b", crate::base::tree::Node::file(0, "x"))]);
    for generator in ALL {
        let refusal = generator.place(&tree, &Dialect::new(), &Placement::default()).unwrap_err();
        assert_eq!(refusal.to_string(), "cannot build the image: /a/b has no directory");
    }
}

/// How a run of `workload` on a small disk goes: each operation's verb with its fate.
fn fates(generator: &dyn Generator, seed: u64, workload: &Workload) -> Vec<(String, Option<Fit>)> {
    let (model, dialect) = (model::by_name(generator.name()).unwrap(), Dialect::new());
    let (mut tree, operations) = with_seed(seed, |u| {
        let tree = generator.tree(u, &dialect, &Budget::TINY);
        let operations = generator.operations(u, &tree, &dialect, workload);
        (tree, operations)
    });
    let placement = Placement { spare: 20, ..Placement::default() };
    let image = generator.place(&tree, &dialect, &placement).unwrap().image;
    let room = model.decode(&image, &generator.default_dialect(&dialect)).unwrap().room;
    let fate = |operation: &Operation| {
        let fit = model.apply(&mut tree, operation, &dialect).map(|()| room.fit(operation, &tree));
        (operation.to_string().split(' ').next().unwrap().to_owned(), fit.ok())
    };
    operations.iter().map(fate).collect()
}

#[test]
fn operations_mostly_succeed_and_each_kind_also_fails() {
    let workload = Workload { steps: 60, largest_write: 1500, fills: false };
    for (generator, kinds) in [(by_name("nicefs").unwrap(), 12), (by_name("embfs").unwrap(), 11)] {
        let fates = (0..10).flat_map(|seed| fates(generator, seed, &workload));
        let legal: Vec<_> = fates.map(|(verb, fit)| (verb, fit.is_some())).collect();
        let succeeded = legal.iter().filter(|(_, legal)| *legal).count();
        assert!((390..560).contains(&succeeded), "{succeeded} of {}", legal.len());
        // Six verbs with two fates each, but EMBFS never makes a directory.
        assert_eq!(BTreeSet::from_iter(legal).len(), kinds);
    }
}

#[test]
fn a_filling_workload_runs_out_of_room() {
    let workload = Workload { steps: 90, largest_write: 4000, fills: true };
    for generator in ["nicefs", "embfs"].map(|name| by_name(name).unwrap()) {
        let fates = fates(generator, 1, &workload);
        assert!(fates.iter().any(|(_, fit)| *fit == Some(Fit::Never)), "{}", generator.name());
    }
}
