use std::collections::BTreeSet;
use std::path::Path;

use super::*;
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Operation, Tree, listing};
use crate::testing::conform::Declined;
use crate::testing::conform::Reply;
use crate::{Format, Options};

const MAX_SIZE: usize = 1 << 16;

/// Reads with our own code, which the model has no part in, and then makes a mistake.
struct Mistaken(&'static str, Mistake);

type Mistake = fn(&mut Tree);

impl Reader for Mistaken {
    fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
        let mut tree = read(self.0, image)?;
        self.1(&mut tree);
        Ok(tree)
    }
}

fn options(format: &str) -> Options {
    Options {
        dialect: Suite::new(format).runner(Hardships::default()).unwrap().judge.pins,
        ..Options::default()
    }
}

fn read(format: &str, image: &[u8]) -> Result<Tree, Declined> {
    Format::by_name(format).unwrap().read(image, &options(format)).map_err(|_| Declined::Refused)
}

/// Applies the operations with our own code, but for those that it answers without doing them.
struct Lazy(&'static str, fn(&Operation) -> bool);

impl Driver for Lazy {
    fn apply(&self, image: &mut [u8], operations: &[Operation]) -> Result<Vec<Reply>, Declined> {
        read(self.0, image)?;
        let (format, options) = (Format::by_name(self.0).unwrap(), options(self.0));
        let reply = |operation| match self.1(operation)
            || format.apply(image, operation, &options).is_ok()
        {
            true => Reply::Ok,
            false => Reply::Fail,
        };
        Ok(operations.iter().map(reply).collect())
    }
}

/// Stands in for libFuzzer after the code has compared something with `word`.
fn engine_with(word: &[u8], seed: u32) -> impl FnMut(&mut [u8], usize, usize) -> usize {
    let mut rng = fastrand::Rng::with_seed(seed.into());
    move |bytes, size, max_size| match size {
        0 if word.len() <= max_size => {
            bytes[..word.len()].copy_from_slice(word);
            word.len()
        }
        0 => 0,
        _ => {
            bytes[rng.usize(..size)] = rng.u8(..);
            size
        }
    }
}

/// A chain of mutations from nothing, up to the first report.
fn campaign(fuzzer: &Fuzzer, word: &[u8], runs: u32) -> Result<(), SuiteError> {
    let (mut buffer, mut size) = (vec![0; MAX_SIZE], 0);
    (0..runs).try_for_each(|seed| {
        size = fuzzer.mutate(&mut buffer, size, MAX_SIZE, seed, engine_with(word, seed));
        fuzzer.check(&buffer[..size])
    })
}

/// The only failure that is saved below `out`.
fn saved_in(out: &Path, format: &str, role: &str) -> PathBuf {
    let entries: Vec<_> = out.join(format).join(role).read_dir().unwrap().collect();
    assert_eq!(entries.len(), 1);
    entries[0].as_ref().unwrap().path()
}

#[test]
fn right_code_passes_and_most_inputs_are_valid() {
    const RUNS: u32 = 400;
    let reader = |format| Fuzzer::reader(&Suite::new(format), Mistaken(format, |_| ()));
    let driver = |format| Fuzzer::driver(&Suite::new(format), Lazy(format, |_| false));
    let readers = ["esromfs", "nicefs", "embfs"].map(reader);
    for fuzzer in readers.into_iter().chain(["nicefs", "embfs"].map(driver)) {
        let out = tempfile::tempdir().unwrap();
        let fuzzer = fuzzer.unwrap().out(out.path());
        campaign(&fuzzer, b"/a/\xff\0..", RUNS).unwrap();
        let [right, damaged] =
            [&fuzzer.counts.right, &fuzzer.counts.damaged].map(|it| it.load(Relaxed));
        assert!(right > u64::from(RUNS) / 2 && damaged > 10, "{right} and {damaged}");
    }
}

#[test]
fn a_compared_value_becomes_a_name_a_path_a_size_or_contents() {
    let bugs: [(&[u8], Mistake, &str); 4] = [
        (b"nine-byte\0", |tree| tree.remove_all(&"/nine-byte".into()), " /nine-byte"),
        (b"/etc/passwd", |tree| tree.remove_all(&"/etc/passwd".into()), " /etc/passwd"),
        (&1237_u32.to_be_bytes(), |tree| cut_if(tree, |data| data.len() == 1237), "(1237 bytes)"),
        (b"\x7fELF", |tree| cut_if(tree, |data| data.starts_with(b"\x7fELF")), " /a %7FELF\n"),
    ];
    for (word, bug, shown) in bugs {
        let out = tempfile::tempdir().unwrap();
        let fuzzer = Fuzzer::reader(&Suite::new("nicefs"), Mistaken("nicefs", bug)).unwrap();
        let report = campaign(&fuzzer.out(out.path()), word, 500).unwrap_err().to_string();
        assert!(report.starts_with("FAILED reader: ") && report.contains(shown), "{report}");
        let expected = std::fs::read(saved_in(out.path(), "nicefs", "reader").join("expected.txt"));
        assert!(listing::parse(&expected.unwrap()).unwrap().len() <= 2, "{report}");
    }
}

/// Reads with our own code, in one dialect only.
struct Packed;

impl Reader for Packed {
    fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
        let options =
            Options { dialect: Dialect::new().with("layout", "packed"), ..Options::default() };
        Format::by_name("embfs").unwrap().read(image, &options).map_err(|_| Declined::Refused)
    }
}

#[test]
fn the_first_failure_names_a_dialect_and_a_known_cause_is_passed_over() {
    let out = tempfile::tempdir().unwrap();
    let fuzz = |suite: Suite| Fuzzer::reader(&suite, Packed).unwrap().out(out.path());
    let report = campaign(&fuzz(Suite::new("embfs")), b"a", 50).unwrap_err().to_string();
    assert!(report.contains("FSVET_DIALECT=layout=packed"), "{report}");
    let tolerant = fuzz(Suite::new("embfs").known_failures("valid/basic/*"));
    campaign(&tolerant, b"a", 50).unwrap();
    assert!(tolerant.counts.known.load(Relaxed) > 0);
}

fn cut_if(tree: &mut Tree, is_cut: fn(&[u8]) -> bool) {
    tree.nodes_mut().filter(|node| is_cut(&node.data)).for_each(|node| node.data.clear());
}

#[test]
fn a_drivers_failure_is_saved_in_the_form_that_the_engine_takes() {
    let out = tempfile::tempdir().unwrap();
    let keeps =
        |it: &Operation| matches!(it, Operation::Remove { path } if path.name() == b"boot.cfg");
    let fuzzer =
        Fuzzer::driver(&Suite::new("embfs"), Lazy("embfs", keeps)).unwrap().out(out.path());
    let report = campaign(&fuzzer, b"boot.cfg", 2000).unwrap_err().to_string();
    assert!(report.contains(": rm /boot.cfg\n"), "{report}");
    let saved = std::fs::read(saved_in(out.path(), "embfs", "driver").join("engine-input"));
    assert!(fuzzer.check(&saved.unwrap()).is_err());
}

#[test]
fn a_damaged_parent_has_valid_children_with_its_files() {
    let fuzzer = Fuzzer::reader(&Suite::new("nicefs"), Mistaken("nicefs", |_| ())).unwrap();
    let damaged =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/nicefs/free-list-cycle.img"))
            .unwrap();
    let scan = mutator::scan(&fuzzer.judge, &damaged).unwrap();
    let files = |tree: Tree| -> BTreeSet<_> {
        tree.iter()
            .filter(|(_, node)| node.kind == Kind::File)
            .map(|(path, _)| path.clone())
            .collect()
    };
    let before =
        files(crate::volume::format::read_tree(&*scan, &damaged, &Default::default()).unwrap());
    let healed = (0..50).filter(|&seed| {
        let mut buffer = damaged.clone();
        buffer.resize(MAX_SIZE, 0);
        let size =
            fuzzer.mutate(&mut buffer, damaged.len(), MAX_SIZE, seed, engine_with(b"", seed));
        let child = fuzzer.judge.model.decode(&buffer[..size], &Dialect::new());
        child.is_ok_and(|child| files(child.tree).is_superset(&before))
    });
    assert!(healed.count() > 10);
}

#[test]
fn a_child_keeps_to_any_size_limit() {
    for format in ["nicefs", "embfs"] {
        let fuzzer = Fuzzer::driver(&Suite::new(format), Lazy(format, |_| false)).unwrap();
        let (mut buffer, mut size) = (vec![0; 8192], 0);
        for (seed, most) in (0..100).zip([8192, 0, 1, 4096, 700].into_iter().cycle()) {
            size = fuzzer.mutate(&mut buffer, size, most, seed, engine_with(b"ab", seed));
            assert!(size <= most);
        }
    }
}

#[test]
fn operations_that_the_protocol_never_sends_are_not_run() {
    let fuzzer = Fuzzer::driver(&Suite::new("nicefs"), Lazy("nicefs", |_| true)).unwrap();
    let image =
        Format::by_name("nicefs").unwrap().build(&Tree::new(), &Default::default()).unwrap();
    for line in ["rm /a%00b", "rm /a/../b", "rm //", "mkdir 8 /a", "truncate /a 99999999999", "rm"]
    {
        fuzzer
            .check(&[b"fsvet operations 1\n", line.as_bytes(), b"\n\n", &image].concat())
            .unwrap();
    }
    let out = tempfile::tempdir().unwrap();
    let input = [&b"fsvet operations 1\nrm /a\n\n"[..], &image].concat();
    assert!(fuzzer.out(out.path()).check(&input).is_err());
}
