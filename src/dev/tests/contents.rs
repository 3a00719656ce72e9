//! The verdicts on files, and the carving of files that have lost their entries.

use fastrand::Rng;

use crate::dev::sample::{Dice, FileType, specimens};
use crate::dev::targets;
use crate::volume::contents::{ContentModel, judge, types};
use crate::volume::fs::{ContentEvidence, Effort};
use crate::{BuildOptions, Dialect, Format, Node, Operation, Options, Tree, Verdict};

/// A small one of each type, with its name.
pub(super) fn healthy_files() -> Vec<(String, Vec<u8>)> {
    let smallest = |(file_type, _): (FileType, u64)| {
        let file = file_type.files().take(20).min_by_key(|file| file.data.len()).unwrap();
        (format!("{file_type:?}.{}", file.extension).to_lowercase(), file.data)
    };
    let specimens = specimens::all().into_iter().map(|(name, data)| (name.to_owned(), data));
    FileType::SHARES.map(smallest).into_iter().chain(specimens).collect()
}

fn verdict(name: &str, data: impl AsRef<[u8]>) -> Verdict {
    judge(name.as_bytes(), data.as_ref(), &Effort::new(u64::MAX)).verdict
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn each_type_has_a_file_that_is_sound_and_is_recognised_without_its_name() {
    let files = healthy_files();
    for file_type in types::all() {
        let extension = file_type.extensions()[0];
        let (name, data) = files.iter().find(|it| it.0.ends_with(extension)).expect(extension);
        let has_checksum = ["png", "gz", "zip", "ogg", "ttf", "woff"].contains(&extension);
        let expected = if has_checksum { Verdict::Verified } else { Verdict::Plausible };
        assert_eq!((name, verdict(name, data)), (name, expected));
        assert_eq!(types::extension(data), Some(extension));
        if file_type.marks_its_end() {
            assert_eq!((name, verdict(name, &data[..data.len() - 5])), (name, Verdict::Damaged));
        }
    }
}

#[test]
fn every_bit_that_a_checksum_covers_shows() {
    for (name, data) in healthy_files().iter().filter(|it| it.0 == "png.png" || it.0 == "tone.ogg")
    {
        for bit in 0..8 * data.len() {
            let mut flipped = data.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(verdict(name, flipped), Verdict::Damaged, "bit {bit} of {name}");
        }
    }
}

#[test]
fn healthy_oddities_do_not_look_damaged() {
    let (png, line) =
        (FileType::Png.file(0).data, "a line of plain text, to make it long enough\n");
    let files: [(&str, Vec<u8>); 14] = [
        ("latin1.txt", [line.as_bytes(), b"Gr\xfc\xdfe aus K\xf6ln"].concat()),
        ("cafe.txt", [line.as_bytes(), b"a caf\xe9"].concat()),
        ("koi8.txt", [line.as_bytes(), b"\xd0\xd2\xc9\xd7\xc5\xd4 \xcd\xc9\xd2"].concat()),
        ("wide.json", utf16("\u{feff}{\"a\": \"\u{65e5}\"}")),
        ("wider.txt", line.chars().flat_map(|it| u32::from(it).to_be_bytes()).collect()),
        ("unmarked.txt", utf16(line)),
        ("marked.lua", "\u{feff}return {}".into()),
        ("terminated.json", "{\"a\": 1}\0".into()),
        ("dos.txt", format!("{line}\x1a\x1a").into()),
        ("manual.txt", format!("{line}N\x08NA\x08AM\x08ME\x08E").into()),
        ("picture.jpg", png.clone()),
        ("packed.html", FileType::Gzip.file(0).data),
        ("padded.png", [png, vec![0; 100]].concat()),
        ("compiled.lua", b"\x1bLuaT\0\x19\x93\r\n\x1a\n\x04\x08\x08".into()),
    ];
    for (name, data) in files {
        assert_ne!(verdict(name, data), Verdict::Damaged, "{name}");
    }
}

#[test]
fn damage_to_text_is_placed() {
    let text = "the function of this line is to fill the file\n".repeat(20).into_bytes();
    let strokes: [(usize, &[u8]); 4] =
        [(9, b"\xe9"), (3, b"\0"), (92, &[0xff; 512]), (92, &[0; 64])];
    for (at, bytes) in strokes {
        let mut data = text.clone();
        data[at..at + bytes.len()].copy_from_slice(bytes);
        let judgement = judge(b"README", &data, &Effort::new(0));
        assert_eq!(judgement.range, Some(at as u64..(at + bytes.len()) as u64), "{judgement}");
    }
    assert_eq!(verdict("a.png", [7, 0, 9, 0, 0, 0, 1]), Verdict::Damaged);
    assert_eq!(verdict("a.dat", [7, 0, 9, 0, 0, 0, 1]), Verdict::Unknown);
}

#[test]
fn mutated_files_keep_the_checkers_in_bounds() {
    let (mut rng, files) = (Rng::with_seed(1), healthy_files());
    for _ in 0..400 {
        let mut data =
            rng.several(files.clone(), 2).into_iter().flat_map(|it| it.1).collect::<Vec<_>>();
        for _ in 0..rng.u8(..4) {
            let at = rng.among(0..data.len());
            data[at] = rng.u8(..);
        }
        data.truncate(rng.among(0..2 * data.len()));
        targets::contents(&data);
        targets::carving(&data);
    }
}

#[test]
fn files_that_mark_their_ends_are_cut_just_there() {
    let mut files = healthy_files();
    files.retain(|(name, _)| !name.ends_with("txt") && !name.ends_with("bin"));
    for seed in 0..4 {
        let files = Rng::with_seed(seed).several(files.clone(), usize::MAX);
        let data = Vec::from_iter(files.iter().flat_map(|it| it.1.clone()));
        let found = ContentModel::learn(&data, &[]).split(&data);
        for (name, file) in files.iter().filter(|it| {
            types::all().any(|kind| kind.marks_its_end() && it.0.ends_with(kind.extensions()[0]))
        }) {
            assert!(found.iter().any(|range| data[range.clone()] == *file), "{name}, seed {seed}");
        }
    }
}

fn nicefs(revision: &str, tree: &Tree) -> (Format, Vec<u8>) {
    let format = Format::by_name("nicefs").unwrap();
    let dialect = Dialect::new().with("revision", revision);
    let options = BuildOptions { dialect, size: Some(128 << 10), label: None };
    (format, format.build(tree, &options).unwrap())
}

#[test]
fn a_deleted_file_whose_blocks_are_in_order_comes_back_whole() {
    for file_type in [FileType::Lua, FileType::Pem, FileType::Csv, FileType::Png, FileType::Elf] {
        for file in file_type.files().take(4) {
            let others = FileType::Lua.files().skip(4).take(4).map(|it| Node::file(1, it.data));
            let mut tree = Tree::from_iter(["/a", "/b", "/c", "/d"].into_iter().zip(others));
            tree.insert("/gone", Node::file(1, file.data.clone()));
            let (format, mut image) = nicefs("counted", &tree);
            let options = Options { deleted: true, ..Options::default() };
            format
                .apply(&mut image, &Operation::Remove { path: "/gone".into() }, &options)
                .unwrap();
            let (found, _) = format.salvage(&image, &options).unwrap();
            assert!(found.iter().any(|(_, node)| node.data == file.data), "{file_type:?}");
        }
    }
}

#[test]
fn a_sector_that_is_lost_in_a_program_shows_by_its_edges() {
    let program = FileType::Firmware.files().find(|it| it.data.len() > 3000).unwrap().data;
    let format = Format::by_name("esromfs").unwrap();
    let tree = Tree::from_iter([("/firmware", Node::file(1, program))]);
    let healthy = format.build(&tree, &BuildOptions::default()).unwrap();
    let looks_damaged = |zeroed: std::ops::Range<usize>| {
        let mut image = healthy.clone();
        image[zeroed].fill(0);
        !format.check(&image, &Options::default()).unwrap().contents.is_empty()
    };
    assert!(looks_damaged(1024..1536));
    assert!(!looks_damaged(900..1700));
}

/// Each holds random bytes, so only its checksum tells which lost chain is whose.
#[test]
fn the_hypothesis_under_which_a_file_verifies_wins_and_is_not_in_doubt() {
    let packed = |seed| {
        let mut rng = Rng::with_seed(seed);
        crate::dev::sample::gzip(&Vec::from_iter((0..1800).map(|_| rng.u8(..))))
    };
    let names = ["/a.gz", "/b.gz", "/c.gz"];
    let tree = Tree::from_iter(names.into_iter().zip((0..).map(|it| Node::file(1, packed(it)))));
    let (format, mut image) = nicefs("counted", &tree);
    // Each file has four blocks. The second halves of two change places, and both links are lost.
    let (first, second) = image[5 * 512..].split_at_mut(4 * 512);
    for block in [0, 512] {
        first[block + 32..block + 512].swap_with_slice(&mut second[block + 32..block + 512]);
    }
    for link in [4 * 512, 8 * 512] {
        image[link..link + 2].copy_from_slice(&[0x77, 0x77]);
    }
    let (found, report) = format.salvage(&image, &Options::default()).unwrap();
    assert!(found == tree, "{report:#?}");
    assert_eq!(report.may_differ, []);
}
