use super::*;
use crate::testing::generate::{self, Budget, Placement, Variety, with_seed};
use Grade::*;

fn three_files(format: &str) -> Patient {
    Patient::new(format, tree(&[("/a", 600), ("/b", 700), ("/c", 800), ("/empty", 0)]))
}

#[test]
fn an_unknown_dialect_is_named_and_needs_force() {
    let mut patient = three_files("embfs");
    patient.policy.restamp = true;
    patient
        .change("/a", "i_checksum", |sum| sum ^ 0x1234)
        .change("/b", "i_checksum", |sum| sum ^ 0x1234);
    assert_eq!(patient.clone().cure(Lossy).findings.len(), 2);

    patient.change("/c", "i_checksum", |sum| sum ^ 0x1234).is_refused("--force");
    assert_eq!(patient.run(None).findings.last().unwrap().rule.name, "embfs.unknown-dialect");
    patient.policy.force = true;
    patient.cure(Lossy);
    assert!(patient.image == patient.original);
}

#[test]
fn preening_makes_only_the_exact_repairs() {
    let mut patient = three_files("nicefs");
    patient.change("", "header", |magic| magic ^ 1).set("/a", "firstBlock", 999);
    let report = patient.run(Some(Exact));
    let applied = |finding: &crate::volume::check::Finding| {
        (finding.rule.name, finding.repair.as_ref().unwrap().applied)
    };
    assert_eq!(
        report.findings.iter().map(applied).collect::<Vec<_>>(),
        [("nicefs.block-out-of-range", false), ("nicefs.bad-magic", true)]
    );
    assert_eq!((report.errors_found, report.errors_left, report.cure), (2, 1, Some(Inferred)));
    patient.comes_back("block-out-of-range", Inferred);
}

#[test]
fn several_faults_are_each_explained() {
    for (format, field) in
        [("esromfs", "address"), ("embfs", "i_offset[0]"), ("nicefs", "firstBlock")]
    {
        let mut patient = three_files(format);
        patient.set("/a", field, 0x5555).set("/c", field, 0x5555);
        assert_eq!(listed(&patient.cure(Inferred)), ["/a", "/c"]);
        assert!(patient.image == patient.original, "{format}");
    }
}

#[test]
fn an_allowed_rule_is_left_alone() {
    let mut patient = three_files("nicefs");
    patient.policy.allowed = vec![format::rule("nicefs.active-count").unwrap()];
    patient.set("", "activeBlockCount", 99).set("/a", "firstBlock", 999).cure(Inferred);
    assert_eq!((patient.get("", "activeBlockCount"), patient.read()), (99, patient.tree.clone()));
}

#[test]
fn the_search_stops_at_its_limit() {
    let mut patient = three_files("nicefs size=16384");
    patient.policy.scan.limits.repair_effort = 10;
    patient.set("/a", "firstBlock", 999).is_refused("--repair-effort");
    patient.policy.force = true;
    assert!(patient.cure(Lossy).remarks[0].contains("limit of 10"));
    assert!(patient.contents("/lost+found/#4").starts_with(&patient.had("/a")));
}

#[test]
fn findings_past_the_limit_are_counted_and_repaired() {
    let mut patient = three_files("nicefs");
    patient.policy.scan.limits.findings_per_rule = 1;
    for path in ["/b", "/c", "/empty"] {
        let name = patient.field(path, "name").range();
        patient.image[name].copy_from_slice(b"a\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0");
    }
    let report = patient.cure(Inferred);
    assert_eq!((report.findings.len(), report.omitted[0].1, report.errors_found), (1, 2, 3));
    assert_eq!(
        [patient.contents("/a"), patient.contents("/a~2")],
        [patient.had("/a"), patient.had("/c")]
    );
}

#[test]
fn a_strict_repair_removes_the_warnings_and_keeps_the_tree() {
    let mut tidied = 0;
    for (&file_system, seed) in
        format::ALL.iter().flat_map(|file_system| (0..60).map(move |seed| (file_system, seed)))
    {
        let generator = generate::by_name(file_system.name()).unwrap();
        let image = with_seed(seed, |u| {
            let dialect = generator.dialect(u, &Dialect::new(), Variety::Stated, &Budget::SMALL);
            let placement = Placement::draw(u, &Budget::SMALL).with_some_of(generator.quirks(), u);
            generator
                .place(&generator.tree(u, &dialect, &Budget::SMALL), &dialect, &placement)
                .unwrap()
                .image
        });
        let policy = Policy { strict: true, grow_to: u64::MAX, ..Policy::default() };
        let mut patient =
            Patient { file_system, tree: Tree::new(), original: Vec::new(), image, policy }
                .rebased();
        let report = patient.run(Some(Lossy));
        tidied += report.errors_found - report.errors_left;
        assert!(
            patient.findings().iter().all(|&rule| rule == "reserved-run"),
            "{} {seed}: {:?}",
            file_system.name(),
            patient.findings()
        );
        assert_eq!(patient.read(), patient.tree, "{} {seed}", file_system.name());
    }
    assert!(tidied > 100, "{tidied}");
}

#[test]
fn no_file_system_is_made_out_of_a_program() {
    // Like a program's tables: mostly zeros, with small numbers and a few letters between.
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut byte = || match rng.u8(..16) {
            0 | 1 => rng.u8(1..32),
            2 => rng.u8(b'a'..=b'z'),
            _ => 0,
        };
        let program: Vec<u8> = (0..16_384).map(|_| byte()).collect();
        for file_system in format::ALL {
            assert!(
                file_system.scan(&program, &Default::default()).is_err(),
                "{} {seed}",
                file_system.name()
            );
        }
    }
}

#[test]
fn what_follows_from_an_allowed_fault_is_allowed_too() {
    let mut patient = three_files("nicefs size=16384");
    patient.policy.allowed = vec![format::rule("nicefs.block-out-of-range").unwrap()];
    let damaged = patient.set("/b", "firstBlock", 999).image.clone();
    assert_eq!(patient.run(Some(Lossy)).errors_found, 0);
    assert!(patient.image == damaged);
}
