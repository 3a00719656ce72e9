//! Operations that succeed, one kind at a time and at each border of a block.
//!
//! Only the final image is judged, so each script stops right after the step that it is about.

use super::steps::{append, mv, put, put_with, rm, script, truncate};
use crate::base::tree::{Kind, Operation};
use crate::testing::conform::cases::parts::{file, long_name, usual, with_mode};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::Fill;
use crate::volume::fs::Basis::{Ruling, Spec};

/// One step on `/file`, which has `before` bytes, a neighbour, and old data all around it.
fn on_file(
    run: &Run,
    (what, about, before, after): (&str, &str, usize, usize),
    step: fn(usize, usize) -> Operation,
) -> CaseBuilder {
    script(what, Spec, about, move |_| [step(before, after)])
        .holding([file("/file", before), file("/next", 4)])
        .placed(|p| p.fill = Fill::Garbage)
        .only_if(before.max(after) <= run.shape.largest_file)
}

pub(super) fn puts(run: &Run) -> Vec<CaseBuilder> {
    let b = run.shape.block;
    let new = |(what, about, size): (&str, &str, usize)| {
        script(what, Spec, about, move |_| [put("/file", size), put("/next", 4)])
            .only_if(size <= run.shape.largest_file)
    };
    let sizes = [
        ("empty", "An empty file is made.", 0),
        ("under-one-block", "A new file is one byte short of a block.", b - 1),
        ("one-block", "A new file fills one block exactly.", b),
        ("over-one-block", "A new file is one byte longer than a block.", b + 1),
        ("three-blocks", "A new file fills three blocks exactly.", 3 * b),
    ];
    let replacements = [
        ("replace-same-size", "A file is replaced by one of its size.", b + 9, b + 9),
        ("replace-larger", "A file is replaced by a larger one.", 9, 2 * b + 9),
        ("replace-smaller", "A file is replaced by a smaller one, and frees blocks.", 3 * b, 9),
        ("replace-with-empty", "A file is replaced by an empty one.", b + 9, 0),
        ("replace-empty", "An empty file is replaced.", 0, b + 9),
    ];
    let mut builders = vec![
        script("one-file", Spec, "One short file is made.", |_| [put_with(3, "/hello", "world")]),
        script("nothing", Spec, "With no operations, the tree stays.", |_| []).holding([usual()]),
        script("beside-others", Spec, "A new file leaves the others intact.", |b| {
            [put("/new", b + 1)]
        })
        .holding([usual()]),
        script("every-byte", Spec, "A new file holds each of the 256 byte values.", |_| {
            [put_with(3, "/file", Vec::from_iter(0..=255)), put_with(3, "/nuls", "\0a\0\0")]
        }),
        script("modes", Spec, "Files get each mode from 0 to 7.", |_| {
            (0..8).map(|mode| put_with(mode, format!("/mode-{mode}"), "x"))
        }),
        script("only-a-name", Spec, "An empty file with mode 0 is still a file.", |_| {
            [put_with(0, "/a", ""), put("/b", 3)]
        }),
        script("replace-mode", Ruling, "Replacing a file replaces its mode.", |_| {
            [put_with(6, "/file", "one"), put_with(1, "/file", "two")]
        }),
    ];
    builders.extend(sizes.map(new));
    builders.extend(replacements.map(|row| on_file(run, row, |_, after| put("/file", after))));
    builders
}

pub(super) fn appends(run: &Run) -> Vec<CaseBuilder> {
    let b = run.shape.block;
    let rows = [
        ("within-block", "A file grows within its block.", 5, 12),
        ("to-empty", "An empty file gets its first block.", 0, 7),
        ("nothing", "Nothing is appended to a full block.", b, b),
        ("nothing-to-empty", "Nothing is appended to an empty file.", 0, 0),
        ("up-to-border", "A file grows to fill its block exactly.", 5, b),
        ("from-border", "A file that fills its block grows by one byte.", b, b + 1),
        ("across-border", "A file grows across the end of its block.", b - 3, b + 4),
        ("several-blocks", "A file grows by several blocks at once.", 5, 4 * b + 5),
        ("to-long-file", "A file of three blocks grows within its last.", 2 * b + 5, 2 * b + 12),
        ("from-later-border", "A file that fills two blocks grows by a third.", 2 * b, 3 * b),
    ];
    let step = |before, after| append("/file", after - before);
    let mut builders: Vec<CaseBuilder> = rows.map(|row| on_file(run, row, step)).into();
    builders.extend([
        script("in-turns", Spec, "Two files grow in turns, so their blocks alternate.", |b| {
            (0..8).map(move |n| append(["/a", "/b"][n % 2], b / 3 + n))
        })
        .holding([file("/a", 0), file("/b", 0)]),
        script("keeps-mode", Ruling, "Appending leaves the mode alone.", |_| [append("/file", 3)])
            .holding([with_mode("/file".into(), Kind::File, 6)]),
    ]);
    builders
}

pub(super) fn truncates(run: &Run) -> Vec<CaseBuilder> {
    let b = run.shape.block;
    let rows = [
        ("within-block", "A file is cut within its block.", 20, 7),
        ("same-size", "A file is cut to the size that it has.", b, b),
        ("to-zero", "A file is cut to nothing, and frees all its blocks.", b + 5, 0),
        ("to-border", "A file is cut to exactly one block.", 3 * b, b),
        ("to-past-border", "A file is cut to one byte more than a block.", 3 * b, b + 1),
        ("by-blocks", "A file loses several blocks.", 4 * b + 5, 5),
        ("extend-within-block", "A file is extended with zeros over its slack.", 5, 25),
        ("extend-empty", "An empty file is extended with zeros.", 0, b + 5),
        ("extend-from-border", "A full block is followed by one zero.", b, b + 1),
        ("extend-by-blocks", "A file is extended with zeros over old data.", 5, 3 * b),
    ];
    let step = |_, after| truncate("/file", after);
    let mut builders: Vec<CaseBuilder> = rows.map(|row| on_file(run, row, step)).into();
    builders.extend([
        script("cut-then-extend", Ruling, "What was cut off does not come back.", |b| {
            [put("/file", b + 20), truncate("/file", 5), truncate("/file", b + 20)]
        }),
        script("cut-then-append", Spec, "A file grows again from where it was cut.", |b| {
            [put("/file", b + 20), truncate("/file", b), put("/other", 5), append("/file", 9)]
        }),
        script("emptied-then-append", Spec, "A file cut to nothing forgets its blocks.", |b| {
            [put("/file", b + 20), truncate("/file", 0), put("/other", b), append("/file", 9)]
        }),
        script("keeps-mode", Ruling, "Truncating leaves the mode alone.", |_| {
            [truncate("/file", 1)]
        })
        .holding([with_mode("/file".into(), Kind::File, 6)]),
    ]);
    builders
}

pub(super) fn removals(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, paths: &'static [&str]| {
        script(what, Spec, about, move |_| paths.iter().map(rm)).holding([
            file("/a", 3),
            file("/b", 4),
            file("/c", 5),
        ])
    };
    vec![
        case("first", "The first of three files is removed.", &["/a"]),
        case("middle", "The second of three files is removed.", &["/b"]),
        case("last", "The last of three files is removed.", &["/c"]),
        case("all", "Every file is removed.", &["/b", "/a", "/c"]),
        case("several-blocks", "A long file frees all its blocks.", &["/first"]).holding([usual()]),
        case("empty-file", "An empty file has no block to free.", &["/empty"]).holding([usual()]),
        script("then-again", Spec, "A removed name is used again.", |b| {
            [put("/a", b + 1), put("/b", 3), rm("/a"), put("/a", 4), append("/b", 2)]
        }),
    ]
}

pub(super) fn renames(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, from: &'static str, to: &'static str| {
        script(what, Ruling, about, move |_| [mv(from, to)]).holding([usual()])
    };
    vec![
        case("to-longer-name", "A file gets a longer name.", "/first", "/first-renamed"),
        case("to-shorter-name", "Nothing of a longer name may stay.", "/second", "/s"),
        case("letter-case", "A name changes only in case.", "/small", "/SMALL"),
        case("empty-file", "An empty file is renamed.", "/empty", "/still-empty"),
        case("keeps-mode", "Renaming leaves the mode alone.", "/a", "/b").holding([with_mode(
            "/a".into(),
            Kind::File,
            6,
        )]),
        script("swap", Ruling, "Two files swap names by way of a third.", |_| {
            [mv("/first", "/t"), mv("/small", "/first"), mv("/t", "/small"), append("/first", 3)]
        })
        .holding([usual()]),
    ]
}

pub(super) fn names(run: &Run) -> Vec<CaseBuilder> {
    let stem = long_name(run.shape.longest_name - 1);
    let case = |what: &str, about: &str, names: [String; 3]| {
        script(what, Ruling, about, move |_| {
            let [a, b, c] = &names;
            [put(a, 3), put(b, 4), put(c, 5), append(b, 2), rm(c), truncate(a, 1)]
        })
    };
    let of = |names: [&str; 3]| names.map(String::from);
    vec![
        case(
            "longest",
            "Names of full length differ in the last byte.",
            ["1", "2", "3"].map(|n| stem.clone() + n),
        ),
        case("prefixes-first", "Each name is the start of the next.", of(["a", "ab", "abc"])),
        case("prefixes-last", "Each name is the start of the one before.", of(["abc", "ab", "a"])),
        case("letter-case", "Names differ only in case.", of(["file", "File", "FILE"])),
        case("escaped", "Names must be decoded from `%XX` once.", of(["a b", "%41", "é\n"])),
        case("patterns", "Names look like patterns.", of(["abc", "a.c", "a*"])),
        case("dots", "Names start with dots.", of([".a", "..a", "..."])),
        script(
            "renamed-to-longest",
            Spec,
            "A file is renamed to a name of full length.",
            move |_| [mv("/file", stem.clone() + "!"), append(stem.clone() + "!", 3)],
        )
        .holding([file("/file", 5)]),
    ]
}
