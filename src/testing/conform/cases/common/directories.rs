//! How many entries there are, and how they nest.

use std::collections::BTreeMap;

use crate::testing::conform::cases::builder::{damaged, optional, valid};
use crate::testing::conform::cases::parts::{crowd, directory, file, long_name, nest};
use crate::testing::conform::cases::specimen::Specimen;
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn shapes(run: &Run) -> Vec<CaseBuilder> {
    let branches = (0..27).map(|n| file(format!("/d{}/d{}/f{}", n / 9, n / 3 % 3, n % 3), n % 2));
    let builders = [
        valid("one", Spec, "The root holds a directory with one file.")
            .holding([file("/dir/file", 5)]),
        valid("empty", Spec, "The only entry is an empty directory.").holding([directory("/dir")]),
        valid("empty-between", Spec, "Empty directories lie before, between and after files.")
            .holding([
                directory("/a"),
                file("/b", 3),
                directory("/c"),
                file("/d", 4),
                directory("/e"),
            ]),
        valid("no-files", Spec, "Directories nest, and the innermost is empty.")
            .holding([directory("/a/b/c"), directory("/a/d")]),
        valid("only-empty-files", Spec, "A directory holds nothing but empty files.")
            .holding([file("/dir/a", 0), file("/dir/b", 0)]),
        valid("entries-after", Spec, "Entries follow a subdirectory, so a walk must resume.")
            .holding([file("/a/a/a", 3), file("/a/b", 4), file("/b", 5), file("/c/a", 6)]),
        valid("branching", Spec, "Each of three directories has three more with three files.")
            .holding(branches),
        valid("300-directories", Spec, "There are more directories than one byte can count.")
            .holding((0..300).map(|n| file(format!("/d{n}/f"), 0))),
    ];
    builders.into_iter().map(|builder| builder.only_if(run.shape.directories)).collect()
}

pub(super) fn counts(run: &Run) -> Vec<CaseBuilder> {
    let most = run.shape.most_entries;
    let mut counts = BTreeMap::new();
    for count in [127, 128, 255, 256, 257, 1100] {
        counts.insert(count, (format!("{count}-entries"), format!("{count} entries")));
    }
    if let Some(slots) = run.shape.entries_per_block {
        counts.extend([
            (slots - 1, ("under-one-block".into(), "one free slot in its only block".into())),
            (slots, ("one-block".into(), "exactly one block of entries".into())),
            (slots + 1, ("over-one-block".into(), "one entry in its second block".into())),
            (2 * slots, ("two-blocks".into(), "exactly two blocks of entries".into())),
            (2 * slots + 1, ("over-two-blocks".into(), "one entry in its third block".into())),
        ]);
    }
    if !run.shape.directories {
        counts.insert(most - 1, ("all-but-one".into(), "one file fewer than the most".into()));
        counts.insert(most, ("full".into(), format!("{most} files, which is the most")));
    }
    let case = |(count, (what, about)): (usize, (String, String))| {
        valid(what, Spec, format!("The root has {about}."))
            .holding([crowd("", count)])
            .only_if(count <= most)
    };
    let mut builders: Vec<CaseBuilder> = counts.into_iter().map(case).collect();
    let slots = run.shape.entries_per_block;
    let long_names = (0..300).map(|n| file(format!("{n}{}", long_name(230)), 0));
    builders.extend([
        valid("large-subdirectory", Spec, "A subdirectory has 300 entries, and a file follows.")
            .holding([crowd("/dir", 300), file("/next", 4)])
            .only_if(run.shape.directories),
        valid("subdirectory-late", Spec, "A directory's second block names a subdirectory.")
            .holding([crowd("", slots.unwrap_or(0)), file("/dir/inner", 5), file("/next", 4)])
            .only_if(slots.is_some()),
        valid("over-65535-bytes", Spec, "The entries of the root take more than 65,535 bytes.")
            .holding(long_names)
            .only_if(run.shape.longest_name > 240),
        optional("65540-entries", Spec, "The root has more entries than 16 bits can count.")
            .holding([crowd("", 65_540)])
            .only_if(slots.is_some_and(|slots| slots > 1)),
    ]);
    builders
}

/// No format limits depth or paths, but a reader may honestly stop where hosts do.
pub(super) fn depths(run: &Run) -> Vec<CaseBuilder> {
    let name = long_name(16);
    let deep = |depth: usize| format!("A file lies {depth} directories deep.");
    let long = |bytes: usize| format!("A path is longer than {bytes} bytes.");
    let builders = [
        valid("10-levels", Spec, deep(10)).holding([nest(10, "d")]),
        valid("20-levels", Spec, deep(20)).holding([nest(20, "d")]),
        valid("40-levels", Spec, deep(40)).holding([nest(40, "d")]),
        valid("path-over-256", Spec, long(256)).holding([nest(16, &name)]),
        valid("path-over-1024", Spec, long(1024)).holding([match run.shape.longest_name {
            ..200 => nest(61, &name),
            _ => nest(6, &long_name(200)),
        }]),
        optional("300-levels", Spec, deep(300)).holding([nest(300, "d")]),
        optional("1000-levels", Spec, deep(1000)).holding([nest(1000, "d")]),
        optional("path-over-4096", Spec, long(4096)).holding([nest(245, &name)]),
    ];
    builders.into_iter().map(|builder| builder.only_if(run.shape.directories)).collect()
}

/// `alias(image, path, other)` must make the entry of `path` lead to the directory `other`.
pub(in crate::testing::conform::cases) fn cycles(
    alias: fn(&mut Specimen, &str, &str),
) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, path: &'static str, other: &'static str| {
        damaged(what, Ruling, about).edited(move |image| alias(image, path, other))
    };
    let level = |depth: usize| "/a".repeat(depth);
    vec![
        case("root-holds-itself", "An entry of the root is the root.", "/vacant", "/"),
        case("holds-itself", "A subdirectory holds itself.", "/dir/sub", "/dir"),
        case("back-to-root", "An entry two levels down is the root.", "/dir/sub", "/"),
        case("reached-twice", "Two entries name one directory, with no cycle.", "/vacant", "/dir"),
        damaged("long", Ruling, "An entry five levels down leads back to the second level.")
            .holding([directory("/a/b/c/d/e")])
            .edited(move |image| alias(image, "/a/b/c/d/e", "/a/b")),
        damaged(
            "branching",
            Ruling,
            "The root holds itself twice, which a depth limit cannot end.",
        )
        .holding([directory("/a"), directory("/b")])
        .edited(move |image| ["/a", "/b"].into_iter().for_each(|path| alias(image, path, "/"))),
        damaged("exponential", Ruling, "Each of 40 levels names the next twice, with no cycle.")
            .holding((0..40).flat_map(|n| ["/a", "/b"].map(|name| directory(level(n) + name))))
            .edited(move |image| {
                (0..40).for_each(|n| alias(image, &(level(n) + "/b"), &level(n + 1)));
            }),
    ]
}
