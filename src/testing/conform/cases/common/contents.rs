//! What files hold, and how much of it.

use std::collections::BTreeMap;

use crate::testing::conform::cases::builder::valid;
use crate::testing::conform::cases::parts::{Part, file, file_of, letters};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::{Shape, Texture};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn basics(_: &Run) -> Vec<CaseBuilder> {
    vec![
        valid("one-file", Spec, "The root holds one short file.")
            .holding([file_of("/hello", "world")]),
        valid("no-files", Spec, "The root is empty.").holding([]),
        valid("three-files", Spec, "The root holds three short files of different sizes.")
            .holding([file("/a", 5), file("/bb", 17), file("/ccc", 2)]),
        valid("empty-file", Spec, "The only file has no contents, and so no data anywhere.")
            .holding([file("/empty", 0)]),
        valid("empty-files-between", Spec, "An empty file does not end the list of files.")
            .holding([file("/a", 0), file("/b", 6), file("/c", 0), file("/d", 9), file("/e", 0)]),
        valid("equal-files", Spec, "Two files have equal contents, each in a place of its own.")
            .holding([file_of("/a", "same"), file_of("/b", "same")]),
        valid("mixed", Spec, "The tree has a little of everything that the format can hold."),
    ]
}

pub(super) fn bytes(run: &Run) -> Vec<CaseBuilder> {
    let block = run.shape.block;
    let text = |size| letters(b"text", size);
    let hollow = [text(block), vec![0; block], text(9)].concat();
    let case = |what: &str, about: &str, data: Vec<u8>| {
        let fits = data.len() <= run.shape.largest_file;
        valid(what, Spec, about).holding([file_of("/data", data), file("/next", 4)]).only_if(fits)
    };
    vec![
        case("every-byte", "A file holds each of the 256 byte values.", (0..=255).collect()),
        case("inner-nul", "A NUL does not end a file.", b"before\0after".into()),
        case("leading-nul", "A file that starts with NUL is not empty.", b"\0after".into()),
        case("trailing-nuls", "NULs at the end are contents, not slack.", b"data\0\0\0".into()),
        case("trailing-ff", "0xFF is neither erased flash nor EOF.", b"a\xffb\xff\xff".into()),
        case("white-space", "Spaces and line ends at both ends stay.", b" \ta b \n\n".into()),
        case("line-ends", "CR, LF and Ctrl-Z pass unchanged.", b"a\r\nb\nc\rd\x1ae".into()),
        case("percent", "A percent sign must be escaped in a listing.", b"100%41%s%n%".into()),
        case("all-zeros", "A file of more than a block is all zeros.", vec![0; block + 7]),
        case("all-ones", "A file of more than a block is all 0xFF.", vec![0xff; block + 7]),
        case("zero-block", "A block of zeros in the middle is stored like any other.", hollow),
        case(
            "binary",
            "Arbitrary bytes cross a block border.",
            Texture::Binary.bytes(block + 99, 1),
        ),
        valid("several-large", Spec, "Four files each take more than one block.").holding(
            (1..=4).map(|n| file(format!("/file{n}"), (n * block + n).min(run.shape.largest_file))),
        ),
    ]
}

/// Sizes around each place where a count of blocks or a narrow integer goes wrong.
pub(super) fn sizes(run: &Run) -> Vec<CaseBuilder> {
    let Shape { block, largest_file, .. } = run.shape;
    let mut sizes = BTreeMap::from([(1, ("one-byte".to_owned(), "has a single byte".to_owned()))]);
    for bits in [7, 8, 12, 15, 16, 19] {
        let (below, at) = ((1 << bits) - 1, 1 << bits);
        let too_many = format!("has {at} bytes, which {bits} bits cannot count");
        sizes.insert(at, (at.to_string(), too_many));
        if bits < 19 {
            let most = format!("has {below} bytes, the most that {bits} bits can count");
            sizes.insert(below, (below.to_string(), most));
        }
    }
    sizes.insert(0x1_8283, ("98947".into(), "has 0x18283 bytes: the low two are negative".into()));
    if run.unit() > 1 {
        sizes.extend(block_borders(block));
    }
    if largest_file < 1 << 24 {
        let about = format!("has {largest_file} bytes, the most that the format allows");
        sizes.insert(largest_file, ("largest".into(), about));
        let about = "is one byte short of the largest".into();
        sizes.insert(largest_file - 1, ("largest-but-one".into(), about));
    } else {
        sizes.insert(0x10_0001, ("1048577".into(), "is one byte over 1 MiB".into()));
    }
    let case = |(size, (what, about)): (usize, (String, String))| {
        let basis = if size + 1 >= largest_file { Ruling } else { Spec };
        valid(what, basis, format!("A file {about}.")).holding(with_neighbour(size))
    };
    sizes.into_iter().filter(|&(size, _)| size <= largest_file).map(case).collect()
}

fn block_borders(block: usize) -> Vec<(usize, (String, String))> {
    let mut sizes = Vec::new();
    for (count, blocks) in [(1, "one block"), (2, "two blocks"), (7, "seven blocks")] {
        let name = blocks.replace(' ', "-");
        let size = count * block;
        sizes.extend([
            (size - 1, (format!("under-{name}"), format!("is one byte short of {blocks}"))),
            (size, (name.clone(), format!("fills {blocks} exactly"))),
            (size + 1, (format!("over-{name}"), format!("is one byte longer than {blocks}"))),
        ]);
    }
    sizes
}

/// The second file shows a writer that miscounts the room for the first.
fn with_neighbour(size: usize) -> [Part; 2] {
    [file("/data", size), file("/next", 4)]
}
