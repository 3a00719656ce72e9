//! Keeps corpus/ current, and replays it through the fuzz targets.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::{files_below, repository, specimens};
use crate::dev::{FormatParts, repairs, targets};
use crate::volume::check::Policy;
use crate::volume::fs::{DumpRule, Rule};

const REGENERATE: &str = "REGENERATE_CORPUS";

fn short_name(rule: &str) -> &str {
    rule.split_once('.').unwrap().1
}

fn is_regression(path: &Path) -> bool {
    path.parent().is_some_and(|directory| directory.ends_with("regressions"))
}

/// Every generated file of one format, by path.
fn generated(format: FormatParts, directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for (name, image) in specimens::clean(format) {
        files.insert(directory.join(format!("clean/{name}.img")), image);
    }
    for design in format.generator.designs() {
        let directory =
            design.iter().fold(directory.to_owned(), |path, (_, value)| path.join(value));
        let applies = |rule: &&&Rule| {
            DumpRule::of(rule).is_none()
                && (rule.name != "nicefs.stray-pointer" || !design.is_empty())
        };
        for &rule in format.file_system.rules().iter().filter(applies) {
            let (image, expected) = specimens::breaking(format, &design, rule);
            let first_check = expected.split("\n$ ").nth(1).unwrap();
            assert!(
                first_check.contains(&format!("[{}]", rule.name)),
                "{}:\n{expected}",
                rule.name
            );
            let path = directory.join(short_name(rule.name));
            files.insert(path.with_extension("img"), image);
            files.insert(path.with_extension("expected"), expected.into_bytes());
        }
    }
    files
}

fn is_current_and_replays(format: FormatParts) {
    let directory = repository("corpus").join(format.name());
    let wanted = generated(format, &directory);
    let stored = || files_below(&directory).into_iter().filter(|path| !is_regression(path));
    if std::env::var_os(REGENERATE).is_some() {
        stored().for_each(|path| fs::remove_file(path).unwrap());
        for (path, bytes) in &wanted {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
    }
    let differs = |path: &PathBuf| fs::read(path).ok().as_ref() != wanted.get(path);
    let stale: Vec<PathBuf> = wanted.keys().cloned().chain(stored()).filter(differs).collect();
    assert!(
        stale.is_empty(),
        "run `{REGENERATE}=1 cargo test --lib corpus` and read the diff; stale: {stale:#?}"
    );
    for path in files_below(&directory).iter().filter(|path| has_extension(path, "img")) {
        replay(format, path);
    }
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

/// A regression image is repaired with every option. A `.was` file is what it was before the damage.
fn replay(format: FormatParts, path: &Path) {
    println!("{}", path.display());
    let image = fs::read(path).unwrap();
    targets::raw(format, &image);
    let original = fs::read(path.with_extension("was"));
    for options in 0..if is_regression(path) { 16 } else { 1 } {
        let is_set = |bit: u32| options >> bit & 1 == 1;
        let policy = Policy {
            strict: is_set(0),
            restamp: is_set(1),
            force: is_set(2),
            grow_to: if is_set(3) { repairs::COPY_BYTES } else { 0 },
            ..Policy::default()
        };
        match &original {
            Ok(original) => repairs::of_pair(format, original, &image, &policy).unwrap(),
            Err(_) => repairs::of_image(format, &image, &policy).unwrap(),
        }
    }
}

#[test]
fn esromfs() {
    is_current_and_replays(FormatParts::ESROMFS);
}

#[test]
fn embfs() {
    is_current_and_replays(FormatParts::EMBFS);
}

#[test]
fn nicefs() {
    is_current_and_replays(FormatParts::NICEFS);
}

#[test]
fn every_format_has_a_test_above() {
    let formats: Vec<&str> = FormatParts::all().map(|format| format.file_system.name()).collect();
    assert_eq!(formats, ["esromfs", "nicefs", "embfs"]);
    assert_eq!(formats.len(), crate::volume::format::ALL.len());
}

#[test]
fn there_is_a_seed_for_each_type_of_file() {
    for (name, data) in super::contents::healthy_files() {
        let path = repository("corpus/contents").join(name);
        if std::env::var_os(REGENERATE).is_some() {
            fs::write(&path, &data).unwrap();
        }
        assert!(fs::read(&path).is_ok_and(|it| it == data), "{} is stale", path.display());
    }
}

#[test]
fn the_other_parsers_replay_their_seeds() {
    type Target = fn(&[u8]);
    let parsers: [(&str, Target); 11] = [
        ("contents", targets::contents),
        ("contents", targets::carving),
        ("contents", targets::streams),
        ("dumps", targets::dumps),
        ("sources", targets::sources),
        ("listing", targets::listing),
        ("operations", targets::operations),
        ("journal", targets::journal),
        ("mapfile", targets::mapfile),
        ("wrappers", targets::forms),
        ("wrappers", targets::wrappers),
    ];
    for (name, target) in parsers {
        let seeds = files_below(&repository("corpus").join(name));
        assert!(!seeds.is_empty(), "corpus/{name} has no seeds");
        for path in seeds {
            println!("{}", path.display());
            target(&fs::read(path).unwrap());
        }
    }
}

#[test]
fn noise_in_another_layout_does_not_spoil_a_valid_embfs_image() {
    let path = repository("corpus/embfs/regressions/noise-fills-a-table-in-another-layout.img");
    let errors = crate::dev::agreement::on_image(FormatParts::EMBFS, &fs::read(path).unwrap());
    assert_eq!(errors, Ok(Some(0)));
}
