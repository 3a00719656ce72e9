//! The committed export is current, and a new one harms nothing else.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::*;

fn files_below(directory: &Path) -> BTreeSet<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| if path.is_dir() { files_below(&path) } else { [path].into() })
        .collect()
}

fn assert_current(format: &str) {
    let relative = format!("conformance/cases/{format}");
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join(&relative);
    let mut stale = files_below(&directory);
    stale.retain(|file| !file.starts_with(directory.join(LARGE_DIRECTORY)));
    let mut compare = |name: &str, bytes: &[u8]| {
        let file = directory.join(name);
        if name.starts_with(LARGE_DIRECTORY) || fs::read(&file).is_ok_and(|found| found == bytes) {
            stale.remove(&file);
        } else {
            stale.insert(file);
        }
        Ok(())
    };
    render(model::by_name(format).unwrap(), &Dialect::new(), &mut compare).unwrap();
    assert!(
        stale.is_empty(),
        "{} files are out of date, such as {:?}. To regenerate them, run\n\
         `cargo run -- conform {format} --export {relative}`",
        stale.len(),
        stale.first(),
    );
}

#[test]
fn the_committed_esromfs_cases_are_current() {
    assert_current("esromfs");
}

#[test]
fn the_committed_embfs_cases_are_current() {
    assert_current("embfs");
}

#[test]
fn the_committed_nicefs_cases_are_current() {
    assert_current("nicefs");
}

#[test]
fn replaces_a_version_1_export_and_nothing_else() {
    let outer = tempfile::tempdir().unwrap();
    let directory = outer.path().join("cases");
    fs::create_dir_all(directory.join("reader")).unwrap();
    fs::write(directory.join(index::NAME), include_bytes!("index-v1.tsv")).unwrap();
    let files = ["reader/old.img", "reader/old.list", "mine.img", "../outside.img"];
    files.iter().for_each(|file| fs::write(directory.join(file), "x").unwrap());

    let pins = Dialect::new().with("sector-size", 128);
    let cases = export("embfs", &pins, &directory).unwrap();

    assert_eq!(files.map(|file| directory.join(file).exists()), [false, false, true, true]);
    let index = fs::read_to_string(directory.join(index::NAME)).unwrap();
    assert_eq!(index.lines().count(), cases + 2);
    let row = index.lines().find(|row| row.starts_with("driver\tvalid/put/one-file\t")).unwrap();
    let columns: Vec<&str> = row.split('\t').collect();
    let read = |column: usize| fs::read_to_string(directory.join(columns[column])).unwrap();
    assert_eq!(
        [&read(3), &read(4), columns[5]],
        ["put 3 /hello world\n", "f 3 /hello world\n", "ok"]
    );
}

#[test]
fn refuses_a_directory_that_holds_something_else() {
    for (file, contents, reason) in [
        ("notes.txt", "", "is not empty, and holds no earlier export to replace"),
        (index::NAME, "name\tsize\n", "holds an index.tsv that fsvet did not write"),
        (index::NAME, "fsvet-cases\t2\tembfs\n", "version 2, which needs a newer fsvet"),
    ] {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join(file), contents).unwrap();
        let error = export("embfs", &Dialect::new(), directory.path()).unwrap_err().to_string();
        assert!(error.ends_with(reason), "{error}");
        assert_eq!(files_below(directory.path()).len(), 1);
    }
}
