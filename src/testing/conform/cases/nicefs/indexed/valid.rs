//! Images and trees that use the freedoms of index blocks and null slots.

use super::super::Pointer::{First, FreeHead, Number};
use super::super::{leave_deleted_copy, set_size};
use super::Borders;
use crate::testing::conform::cases::builder::{optional, valid};
use crate::testing::conform::cases::parts::{crowd, directory, file, file_of};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::nicefs::{LAST_BLOCK, NUMBER, entry};
use crate::testing::generate::{Chains, Fill, Holes, Position, Quirk};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn orders(run: &Run) -> Vec<CaseBuilder> {
    let Borders { block, slots, .. } = Borders::of(run);
    let files = |what: &str, about: &str, chains: Chains| {
        valid(what, Spec, about)
            .holding([file("/a", 3 * block + 1), file("/b", 3 * block)])
            .placed(|p| p.chains = chains)
    };
    vec![
        files(
            "backwards",
            "A file's blocks descend, and its index lies above them.",
            Chains::Backward,
        ),
        files("interleaved", "The blocks of two files take turns.", Chains::Interleaved),
        files("scattered", "The blocks of two files lie in no order.", Chains::Scattered),
        files("directory-scattered", "The root's three blocks lie in no order.", Chains::Scattered)
            .holding([crowd("", 2 * slots + 1)]),
        valid("root-last", Spec, "Blocks 1 and 2 belong to a file, and the root's are the last.")
            .holding([file("/a", block + 9)])
            .placed(|p| p.root = Position::Last),
        valid("data-like-an-index", Spec, "A file's contents look like an index block.")
            .holding([file_of("/a", [0, 0, 0, 1, 0, 2, 0, 0])]),
        valid("slack", Ruling, "Old data follows a file in its last block.")
            .holding([file("/data", block + 9)])
            .placed(|p| p.fill = Fill::Garbage),
    ]
}

/// Files at the borders between index blocks, which a writer gets too.
pub(super) fn trees(run: &Run) -> Vec<CaseBuilder> {
    let Borders { block, slots, numbers, span, has_long_files } = Borders::of(run);
    let sized = |what: &str, about: &str, size: usize| {
        valid(what, Spec, about)
            .holding([file("/data", size), file("/next", 4)])
            .only_if(has_long_files)
    };
    vec![
        sized(
            "one-number-left",
            "A file's index block has room for one number more.",
            span - block,
        ),
        sized("full", "A file fills its index block, so no 0 ends the numbers.", span),
        sized(
            "one-byte-in-second",
            "A file's last byte is listed by a second index block.",
            span + 1,
        ),
        sized("two-full", "A file fills two index blocks.", 2 * span),
        sized("three", "A file has three index blocks.", 2 * span + 1),
        valid(
            "directory-of-two",
            Spec,
            "A directory has so many entries that it needs two index blocks.",
        )
        .holding([crowd("/dir", numbers * slots + 1)])
        .only_if(numbers * slots < 5000),
    ]
}

pub(super) fn lengths(run: &Run) -> Vec<CaseBuilder> {
    let Borders { span, has_long_files, .. } = Borders::of(run);
    let long = |what: &str, about: &str, chains: Chains| {
        valid(what, Spec, about)
            .holding([file("/data", 2 * span + 1)])
            .placed(|p| p.chains = chains)
            .only_if(has_long_files)
    };
    let mut builders = trees(run);
    builders.extend([
        long(
            "three-backwards",
            "Each index block lies before the one that links to it.",
            Chains::Backward,
        ),
        long(
            "three-scattered",
            "Three index blocks lie anywhere among their data.",
            Chains::Scattered,
        ),
    ]);
    builders
}

pub(super) fn spares(run: &Run) -> Vec<CaseBuilder> {
    let Borders { block, span, has_long_files, .. } = Borders::of(run);
    let with =
        |what: &str, about: &str| valid(what, Ruling, about).placed(|p| p.spare_indexes = true);
    let later = |what: &str, about: &str| {
        optional(what, Ruling, about).holding([file("/a", block + 1), file("/b", 4)])
    };
    vec![
        with(
            "spare",
            "Each entry has an index block without numbers, and each directory a spare block.",
        ),
        with("spare-after-full", "An index block without numbers follows a full one.")
            .holding([file("/data", span)])
            .only_if(has_long_files),
        with("spare-of-empty-file", "An empty file has an index block without numbers.")
            .holding([file("/empty", 0)]),
        later("stray-of-another-file", "A number past those that a file needs is another file's.")
            .edited(|image| Number("/a", 2).follow(image, Number("/b", 0))),
        later("stray-free", "A file that was cut to a whole block still lists one that is free.")
            .holding([file("/a", block)])
            .placed(|p| p.free = 1)
            .edited(|image| Number("/a", 1).follow(image, FreeHead)),
        later("stray-old-data", "An index block was not cleared, so old data follows its numbers.")
            .edited(move |image| {
                let index = image.indexes("/a")[0].clone();
                image.bytes[index.start + NUMBER.nth(2).offset..index.end].fill(0xe5);
            }),
    ]
}

pub(super) fn null_slots(run: &Run) -> Vec<CaseBuilder> {
    let Borders { slots, numbers, .. } = Borders::of(run);
    let with = |what: &str, about: &str, holes: Holes| {
        valid(what, Spec, about)
            .holding([file("/a", 3), file("/dir/b", 4), file("/dir/c", 5)])
            .placed(|p| p.holes = holes)
    };
    vec![
        with(
            "size-counts-nulls",
            "A directory's size counts a null slot at its end.",
            Holes::After(1),
        ),
        with(
            "only-nulls",
            "An empty directory has a size, since its slots are null.",
            Holes::After(3),
        )
        .holding([directory("/dir")]),
        with("size-past-255", "Null slots make a size that needs two bytes.", Holes::Before(300)),
        with(
            "first-index-all-null",
            "The entries lie under a second index block.",
            Holes::Before(numbers * slots),
        )
        .only_if(numbers * slots < 5000),
        with(
            "null-names-a-free-block",
            "A null slot points to a block that is free.",
            Holes::Between(1),
        )
        .placed(|p| p.free = 1)
        .edited(|image| {
            leave_deleted_copy(image, "/a");
            let free = FreeHead.get(image);
            image.set(image.entry("/a") + entry::BYTES, entry::FIRST_BLOCK, free);
        }),
        optional(
            "stale-after-nulls",
            Ruling,
            "Null slots use up the size, so a later named one is stale.",
        )
        .placed(|p| (p.holes, p.quirks) = (Holes::Before(2), vec![Quirk::StaleSlots])),
        optional("stale-copy", Ruling, "The size leaves out a slot that repeats a file's fields.")
            .holding([file("/a", 3), file("/b", 0)])
            .edited(|image| {
                First("/b").follow(image, First("/a"));
                set_size(image, "/b", 3);
                set_size(image, "/", 1);
            }),
    ]
}

/// The blocks below those in use are on the free list.
pub(super) fn block_numbers(run: &Run) -> Vec<CaseBuilder> {
    let block = run.shape.block;
    let from = |what: &str, about: &str, first: usize| {
        valid(what, Spec, about)
            .holding([file("/dir/file", 2 * block + 1)])
            .placed(|p| p.skip = first - 1)
    };
    // The root and `/dir` take two blocks each, and then the file takes four.
    vec![
        from("past-127", "Block numbers have a low byte that is negative if signed.", 128),
        from("root-at-256", "The root's index block has a number with a low byte of 0.", 256),
        from("index-at-256", "A file's index block has a number with a low byte of 0.", 252),
        from("data-at-256", "An index lists blocks 255, 256 and 257.", 250),
        from("across-32768", "An index lists block 32,768, negative if signed.", 32_762),
        from("last", "A file ends in block 65,534, which is sector 65,536.", LAST_BLOCK - 7),
    ]
}
