//! Each case is what its group says it is, in every dialect.

use std::collections::BTreeSet;

use super::*;
use crate::base::tree::Operation;
use crate::testing::conform::case::{Group, Input};
use crate::testing::model::{self, Fit, Model};
use crate::volume::fs::{Rule, ScanOptions, Severity};
use crate::volume::{check, format};

const ROLES: [Role; 5] = [Role::Reader, Role::Writer, Role::Driver, Role::Loader, Role::Formatter];

/// Outside the default dialect of each design only lighter cases are built, to keep the tests quick.
const LIGHT: usize = 40 << 10;

fn pins(pairs: &str) -> Dialect {
    let pairs = pairs.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    pairs.fold(Dialect::new(), |pins, (key, value)| pins.with(key, value))
}

fn cases_up_to(weight: usize, format: &str, role: Role, pins: &Dialect) -> Vec<Case> {
    let run = Run::new(format, pins).unwrap();
    let light =
        builders(&run, role).into_iter().filter(|(_, builder)| builder.weight(&run) <= weight);
    light.filter_map(|(feature, builder)| builder.into_case(feature, role, &run)).collect()
}

/// Each set of pins to try, with the weight of the heaviest case to build under it.
fn runs(dialects: &[&str]) -> Vec<(Dialect, usize)> {
    let weight =
        |pairs: &str| if matches!(pairs, "" | "revision=indexed") { usize::MAX } else { LIGHT };
    dialects.iter().chain(&[""]).map(|pairs| (pins(pairs), weight(pairs))).collect()
}

fn has_errors(case: &Case) -> bool {
    case.group == Group::Damaged || case.name.starts_with("optional/checksum/")
}

/// What is wrong with `case` in the model's eyes.
fn judge(model: &dyn Model, case: &Case, dialect: &Dialect) -> Result<(), String> {
    let (image, operations) = match case.input() {
        Input::Image(image) | Input::Lookups { image, .. } => (image, Vec::new()),
        Input::Drive(drive) => {
            let fits = drive.len() as u64 >= model.smallest_image(&Default::default(), dialect);
            let is_sound = fits == (case.group != Group::Damaged);
            return is_sound.then_some(()).ok_or(format!("it has {} bytes", drive.len()));
        }
        Input::Operations { image, operations } => (image, operations),
        Input::Tree(tree) => {
            return match (case.group, model.objections(&tree, dialect).first()) {
                (Group::Damaged, None) => Err("the format can hold it".into()),
                (Group::Valid | Group::Optional, Some(objection)) => Err(objection.to_string()),
                _ => Ok(()),
            };
        }
    };
    let must_fail = has_errors(case);
    match model.decode(&image, dialect) {
        Err(flaw) if must_fail && flaw.basis != model::Basis::TooLarge => Ok(()),
        Err(flaw) => Err(flaw.to_string()),
        Ok(_) if must_fail => Err("it has no error".into()),
        Ok(it)
            if image.len() <= LIGHT
                && model.reach(&image, &it.dialect, &|_| true).tree != it.tree =>
        {
            Err("following its pointers gives another tree".into())
        }
        Ok(reading) => match (case.group, case.feature, reading.warnings.first()) {
            (Group::Valid, _, Some(warning)) => Err(warning.to_string()),
            (_, "warning", None) => Err("it has no warning".into()),
            _ => judge_script(model, case, reading, &operations),
        },
    }
}

/// A script must fail where it says so, and be sure of room unless that is its point.
fn judge_script(
    model: &dyn Model,
    case: &Case,
    start: model::Reading,
    operations: &[Operation],
) -> Result<(), String> {
    let model::Reading { mut tree, mut room, dialect, .. } = start;
    let mut fates = Vec::new();
    for operation in operations {
        let fit = model.apply(&mut tree, operation, &dialect).map(|()| room.fit(operation, &tree));
        fit.iter().for_each(|_| room.record(operation, &tree));
        fates.push(fit.ok());
    }
    let is_tight = fates.iter().flatten().any(|&fit| fit != Fit::Surely);
    let may_be_tight =
        ["/full/", "/filling-", "/no-block-65535", "/before-padding", "/table-at-the-end"]
            .iter()
            .any(|part| case.name.contains(part));
    match case.feature {
        _ if is_tight && !may_be_tight => Err(format!("room is short: {fates:?}")),
        "refusal" if !fates.contains(&None) && dialect.get("slash") != Some("allowed") => {
            Err("nothing fails".into())
        }
        "put" | "append" | "truncate" | "rm" | "mkdir" | "name" if fates.contains(&None) => {
            Err(format!("something fails: {fates:?}"))
        }
        _ => Ok(()),
    }
}

fn assert_sound(format: &str, dialects: &[&str]) {
    let model = model::by_name(format).unwrap();
    let mut faults = Vec::new();
    for (pins, weight) in runs(dialects) {
        for role in ROLES {
            for case in cases_up_to(weight, format, role, &pins) {
                let fault = judge(model, &case, &dialect_of(format, &pins, &case)).err();
                faults.extend(fault.map(|why| format!("[{pins}] {role:?} {}: {why}", case.name)));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

const ESROMFS: &[&str] =
    &["endian=big dir-size=body", "magic-order=swapped dir-size=entries", "endian=little"];
const EMBFS: &[&str] = &[
    "lba=48 layout=packed sector-size=128 checksum=high",
    "layout=packed endian=big sector-size=16384 inode-end=inclusive free-inode=acl",
    "free-inode=flag0 checksum=ignored name-bytes=127 slash=allowed",
    "free-inode=erased checksum=uninverted",
    "layout=i386 inode-count=used checksum=zero inode-start=9",
    "lba=48 sector-size=4096 checksum=sectors magic=0 version=7",
    "inode-start=1 checksum=high-sectors",
];
const NICEFS: &[&str] = &[
    "revision=slotted",
    "sector-size=64",
    "sector-size=128 revision=slotted",
    "sector-size=4096",
    "revision=indexed",
    "revision=indexed sector-size=64",
    "revision=indexed sector-size=4096",
];

#[test]
fn the_model_agrees_with_each_esromfs_case() {
    assert_sound("esromfs", ESROMFS);
}

#[test]
fn the_model_agrees_with_each_embfs_case() {
    assert_sound("embfs", EMBFS);
}

#[test]
fn the_model_agrees_with_each_nicefs_case() {
    assert_sound("nicefs", NICEFS);
}

#[test]
fn names_are_unique_and_plain_and_each_case_has_one_sentence() {
    for (format, dialects) in [("esromfs", ESROMFS), ("embfs", EMBFS), ("nicefs", NICEFS)] {
        for (pairs, role) in
            dialects.iter().chain(&[""]).flat_map(|pairs| ROLES.map(|role| (pairs, role)))
        {
            let mut names = BTreeSet::new();
            for Case { name, about, .. } in all(format, role, &pins(pairs)) {
                let plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'/');
                assert!(name.bytes().all(plain) && name.split('/').count() == 3, "{name}");
                assert!(about.ends_with('.') && !about.contains(". "), "{name}: {about}");
                assert!(names.insert(name.clone()), "{format} [{pairs}] has {name} twice");
            }
            let least = match (format, role) {
                ("esromfs", Role::Driver) => 0,
                (_, Role::Formatter) => 15,
                _ => 50,
            };
            assert!(names.len() >= least, "{format} [{pairs}] {role:?}: {}", names.len());
        }
    }
}

#[test]
fn pins_leave_out_the_cases_that_go_against_them() {
    let departures = |format, pairs| -> BTreeSet<String> {
        let cases = all(format, Role::Reader, &pins(pairs));
        let valid = cases.iter().filter(|case| case.group == Group::Valid);
        valid.flat_map(|case| case.dialect.iter().map(|(key, _)| key.to_owned())).collect()
    };
    assert!(departures("esromfs", "").iter().eq(["endian"]));
    assert!(departures("embfs", "").iter().eq(["sector-size"]));
    assert!(departures("nicefs", "").is_empty());
    assert!(departures("esromfs", "endian=little").is_empty());
    assert!(departures("esromfs", "magic-order=swapped").is_empty());
    assert!(departures("embfs", "sector-size=512").is_empty());
    for impossible in ["inode-start=0", "inode-start=1 lba=48", "inode-start=99999999999"] {
        assert!(all("embfs", Role::Reader, &pins(impossible)).is_empty());
    }
}

/// The errors and warnings that a check finds, or `None` if it finds no file system.
fn faults(format: &str, image: &[u8], scan: ScanOptions) -> Option<Vec<&'static Rule>> {
    let policy = check::Policy { scan, ..check::Policy::default() };
    let report = check::check(format::by_name(format).unwrap(), image, &policy).ok()?;
    let rules = report.findings.iter().flat_map(|finding| {
        finding.consequences.iter().map(|(rule, _)| *rule).chain([finding.rule])
    });
    Some(rules.filter(|rule| rule.severity > Severity::Note).collect())
}

fn image_of(case: &Case) -> Vec<u8> {
    match case.input() {
        Input::Image(image) | Input::Operations { image, .. } => image,
        _ => unreachable!("{} is for another role", case.name),
    }
}

fn assert_fsck_agrees(format: &str, dialects: &[&str]) {
    let mut unbroken: BTreeSet<&str> = format::rules()
        .filter(|rule| rule.name.starts_with(format) && rule.severity > Severity::Note)
        .filter(|rule| crate::volume::fs::DumpRule::of(rule).is_none())
        .map(|rule| rule.name)
        .collect();
    // Only a check that is asked to looks for this, and most cases would break it.
    unbroken.remove("nicefs.not-bootable");
    let mut disagreements = Vec::new();
    for (pins, weight) in runs(dialects) {
        for role in [Role::Reader, Role::Driver] {
            for case in cases_up_to(weight, format, role, &pins) {
                let scan =
                    ScanOptions { pins: dialect_of(format, &pins, &case), ..Default::default() };
                let found = faults(format, &image_of(&case), scan);
                let worst = found.as_ref().map_or(Some(Severity::Error), |rules| {
                    rules.iter().map(|rule| rule.severity).max()
                });
                let agrees = match case.group {
                    Group::Valid => worst.is_none(),
                    _ => (worst == Some(Severity::Error)) == has_errors(&case),
                };
                let names: Vec<&str> = found.iter().flatten().map(|rule| rule.name).collect();
                unbroken.retain(|rule| !names.contains(rule));
                if !agrees {
                    disagreements.push(format!("[{pins}] {role:?} {}: {names:?}", case.name));
                }
            }
        }
    }
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
    assert!(unbroken.is_empty(), "no case breaks {unbroken:?}");
}

#[test]
fn fsck_agrees_with_each_esromfs_case_and_each_rule_has_one() {
    assert_fsck_agrees("esromfs", ESROMFS);
}

#[test]
fn fsck_agrees_with_each_embfs_case_and_each_rule_has_one() {
    assert_fsck_agrees("embfs", EMBFS);
}

#[test]
fn fsck_agrees_with_each_nicefs_case_and_each_rule_has_one() {
    assert_fsck_agrees("nicefs", NICEFS);
}
