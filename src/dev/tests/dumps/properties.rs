//! Seeded properties. `DUMP_SEEDS` sets how many images each one tries.

use arbitrary::Unstructured;
use fastrand::Rng;

use super::*;
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::dev::FormatParts;
use crate::image::{Pages, Transform};
use crate::testing::generate::{Budget, Draw, Sample, Texture, Variety, mutate, with_seed};

/// Calls `test` with a generated image, and the choices that are left, for each seed.
fn for_samples(
    default: u64,
    mut test: impl FnMut(u64, FormatParts, Sample, &mut Unstructured<'_>),
) {
    let seeds = std::env::var("DUMP_SEEDS").map_or(default, |count| count.parse().unwrap());
    for (seed, format) in (0..seeds).zip(Vec::from_iter(FormatParts::all()).into_iter().cycle()) {
        with_seed(seed, |u| {
            let budget = if u.one_in(2) { Budget::TINY } else { Budget::SMALL };
            let sample = format.generator.sample(u, &Dialect::new(), Variety::Any, &budget);
            test(seed, format, sample.unwrap(), u);
        });
    }
}

/// `bytes` in one of the forms that have a signature, and its name.
fn wrapped(bytes: &[u8], u: &mut Unstructured<'_>) -> (Vec<u8>, &'static str) {
    let mut rng = Rng::with_seed(u.seed());
    let members = [("readme.txt", &b"Nothing here.\n"[..]), ("world/drive.bin", bytes)];
    match u.within(0..=7) {
        0 => (encode::gzip(bytes), "gzip"),
        1 => (encode::zip(&members), "zip"),
        2 => (encode::tar(&members), "tar"),
        3 => {
            let mut blocks = encode::uf2(bytes, 0x1010_0000, rng.usize(64..=476), 0xe48b_ff56);
            let mut comment = encode::uf2(b"not for flash", 0x1010_0000, 256, 7).remove(0);
            comment[8] = 1;
            blocks.push(comment);
            rng.shuffle(&mut blocks);
            (blocks.concat(), "UF2")
        }
        4 => {
            let width = if bytes.len() < 60_000 { rng.usize(2..=4) } else { 4 };
            let text = encode::srec(bytes, 0x100, width);
            (if rng.bool() { text } else { text.replace('\n', "\r\n") }.into(), "S-record")
        }
        5 => (encode::u_boot(bytes).into(), "hex log"),
        6 => (encode::xxd(bytes).into(), "hex log"),
        _ => (encode::hexdump(bytes).into(), "hex log"),
    }
}

/// What `file` opens as, if it has no errors, in the dialect of `sample`.
fn read(file: &[u8], hints: Hints, sample: &Sample) -> (Option<Tree>, String) {
    let options = ScanOptions { pins: sample.dialect.clone(), ..ScanOptions::default() };
    match open_within(file, hints, &options) {
        Ok(image) => {
            let told = image.location().into_iter().chain(image.notes());
            (tree_of(&image, &options), Vec::from_iter(told).join("; "))
        }
        Err(error) => (None, error.to_string()),
    }
}

#[test]
fn an_image_reads_the_same_in_every_nesting_of_forms() {
    let mut failures = Vec::new();
    for_samples(90, |seed, format, sample, u| {
        let (mut file, mut names) = (sample.placed.image.clone(), Vec::new());
        let bare = read(&file, Hints::default(), &sample).0;
        if u.one_in(6) {
            let ranges = [(0x0800_0000, &[1; 40][..]), (0x9000_0000, &file), (0x1fff_7800, &[2])];
            // Nothing shows where a volume without files starts, if its first sector is erased.
            if !file.starts_with(&[0xff; 16]) || !sample.tree.is_empty() {
                file = encode::intel_hex(&ranges).into();
                names.push("Intel HEX");
            }
        }
        while names.is_empty() || file.len() < 30_000 && names.len() < 3 && u.one_in(2) {
            let (outer, name) = wrapped(&file, u);
            file = outer;
            names.push(name);
        }
        let (tree, told) = read(&file, Hints::default(), &sample);
        if bare.is_none() || tree != bare || !names.iter().all(|name| told.contains(name)) {
            failures.push(format!("seed {seed}, {}, {names:?}: {told}", format.name()));
        }
    });
    assert!(failures.is_empty(), "{failures:#?}");
}

fn transformed(bytes: &[u8], u: &mut Unstructured<'_>) -> (Vec<u8>, Transform) {
    match u.within(0..=3) {
        0 => (encode::crlf(bytes), Transform::Crlf),
        1 => (encode::swapped(bytes, 2), Transform::Swap16),
        2 => (encode::swapped(bytes, 4), Transform::Swap32),
        _ => {
            let pages @ Pages { data, spare, .. } = u.one_of(Pages::USUAL);
            let (ecc_len, mut rng) =
                (u.one_of([0, spare / 2, spare - 2]), Rng::with_seed(u.seed()));
            (encode::nand(bytes, (data, spare), ecc_len, &mut rng), Transform::Nand(pages))
        }
    }
}

#[test]
fn a_transform_of_a_few_pages_of_text_is_undone_in_any_dialect_and_placement() {
    let mut failures = Vec::new();
    for_samples(90, |seed, format, mut sample, u| {
        let longest = format.generator.shape(&sample.dialect).largest_file.min(4000);
        let text = |name: usize| {
            let mut text = Texture::Text.bytes(u.within(longest / 2..=longest - 1), u.seed());
            text.push(b'\n');
            (format!("/{name}").as_str().into(), Node::file(0, text))
        };
        sample.tree = Vec::<(TreePath, Node)>::from_iter((0..7).map(text)).into_iter().collect();
        let placed = format.generator.place(&sample.tree, &sample.dialect, &sample.placement);
        let (file, transform) = transformed(&placed.unwrap().image, u);
        let (tree, told) = read(&file, Hints::default(), &sample);
        if tree != Some(sample.tree) {
            failures.push(format!("seed {seed}, {}, {transform}: {told}", format.name()));
        }
    });
    assert!(failures.is_empty(), "{failures:#?}");
}

/// An image with next to nothing in it may have too little evidence, and so does one that lies amid
/// random bytes and has all its structures in its first page. Neither is true of a real one.
#[test]
fn a_transform_is_undone_when_it_is_named_and_nearly_always_when_it_is_not() {
    let (mut tried, mut refused, mut wrong) = (0, Vec::new(), Vec::new());
    for_samples(200, |seed, format, sample, u| {
        let (mut file, transform) = transformed(&sample.placed.image, u);
        if u.one_in(4) {
            file = wrapped(&file, u).0;
        }
        let pinned = Hints { transforms: Some(vec![transform]), ..Hints::default() };
        let (tree, told) = read(&file, pinned, &sample);
        assert!(tree.as_ref() == Some(&sample.tree), "seed {seed}, {transform}: {told}");
        tried += 1;
        let case = |told| format!("seed {seed}, {}, {transform}: {told}", format.name());
        match read(&file, Hints::default(), &sample) {
            (Some(tree), _) if tree == sample.tree => {}
            (Some(_), told) => wrong.push(case(told)),
            (None, told) => refused.push(case(told)),
        }
    });
    println!("of {tried}, {} have errors: {refused:#?}", refused.len());
    println!("and {} read wrongly: {wrong:#?}", wrong.len());
    assert!(40 * (refused.len() + wrong.len()) <= tried);
}

#[test]
fn a_bare_image_is_never_taken_for_a_transformed_one() {
    let mut taken = Vec::new();
    for_samples(600, |seed, format, sample, u| {
        let mut file = sample.placed.image;
        // Lengths and line ends that invite a trial.
        if u.one_in(3) {
            let len = file.len().next_multiple_of(u.one_of(Pages::USUAL).period());
            file.resize(len, u.one_of([0, 0xff]));
        }
        for _ in 0..u.one_of([0, 0, 1, 1, 2, 5]) {
            mutate(format.file_system, &mut file, &sample.dialect, u);
        }
        if u.one_in(8) {
            file.truncate(file.len().saturating_sub(u.within(1..=40)));
        }
        let Ok(image) = open_with(&file, Hints::default()) else { return };
        let location = image.location().unwrap_or_default();
        if !image.unknown().is_empty() || !location.is_empty() && !location.starts_with("offset") {
            taken.push(format!("seed {seed}, {}: {location} {:?}", format.name(), image.notes()));
        }
    });
    assert!(taken.is_empty(), "{taken:#?}");
}
