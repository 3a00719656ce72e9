//! Indexed images in which a link, a number or a size lies.

use super::super::Pointer::{self, End, First, FreeEnd, FreeHead, Number};
use super::super::damaged::{LARGEST_SIZE, joined, leaks, lying_pointers, out_of_range};
use super::super::{set_mode, set_size, superblock_start};
use super::Borders;
use crate::testing::conform::cases::builder::damaged;
use crate::testing::conform::cases::parts::{directory, file};
use crate::testing::conform::cases::specimen::Specimen;
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::Holes;
use crate::testing::generate::nicefs::{NEXT_BLOCK, NUMBER, entry};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn block_numbers(_: &Run) -> Vec<CaseBuilder> {
    let pointers = [
        ("root", "The root entry", First("/")),
        ("directory", "A directory's entry", First("/dir")),
        ("file", "A file's entry", First("/first")),
        ("number", "A file's second number", Number("/first", 1)),
        ("directory-number", "A directory's first number", Number("/dir", 0)),
        ("link", "The link of a file's index block", End("/first")),
        ("directory-link", "The link of a directory's index block", End("/dir")),
        ("free-list", "`freeList`", FreeHead),
        ("free-next", "The last free block", FreeEnd),
    ];
    lying_pointers(&pointers, &out_of_range())
}

/// Makes the last index block of `path` link to its block number `target`, and list one block throughout.
pub(super) fn make_endless(image: &mut Specimen, path: &'static str, target: Pointer) {
    let (last, number) =
        (image.indexes(path)[image.indexes(path).len() - 1].clone(), Number(path, 0).get(image));
    (0..(last.len() - NUMBER.offset) / NUMBER.width)
        .for_each(|place| image.set(last.start, NUMBER.nth(place), number));
    End(path).follow(image, target);
    set_size(image, path, LARGEST_SIZE);
}

pub(super) fn cycles(_: &Run) -> Vec<CaseBuilder> {
    let endless = |what: &str, about: &str, path: &'static str| {
        damaged(what, Ruling, about).edited(move |image| make_endless(image, path, First(path)))
    };
    vec![
        joined(
            "index-to-itself",
            "A file's index block links to itself.",
            End("/first"),
            First("/first"),
        ),
        joined(
            "spare-to-first",
            "A spare index block links back to the first.",
            End("/first"),
            First("/first"),
        )
        .placed(|p| p.spare_indexes = true),
        damaged(
            "spare-to-itself",
            Ruling,
            "A second index block links to itself, and not to the first.",
        )
        .placed(|p| p.spare_indexes = true)
        .edited(|image| {
            let second = image.get(image.indexes("/first")[0].start, NEXT_BLOCK);
            End("/first").set(image, second);
        }),
        joined("root-index", "The root's index block links to itself.", End("/"), First("/")),
        endless(
            "file-largest",
            "A full index block loops, and its file claims the largest size.",
            "/first",
        ),
        endless(
            "directory-largest",
            "A directory's full index block loops, over the same entries.",
            "/dir",
        ),
        endless("null-slots", "A directory's full index block loops, over null slots.", "/dir")
            .holding([directory("/dir")])
            .placed(|p| p.holes = Holes::After(1)),
        joined(
            "directory-lists-root-block",
            "A directory lists the root's data block.",
            Number("/dir", 0),
            Number("/", 0),
        ),
        joined("free-list", "The last free block leads to the first.", FreeEnd, FreeHead),
        joined("free-block-to-itself", "The only free block is its own next.", FreeEnd, FreeHead)
            .placed(|p| p.free = 1),
    ]
}

pub(super) fn lists(run: &Run) -> Vec<CaseBuilder> {
    let Borders { block, span, has_long_files, .. } = Borders::of(run);
    let sized = |what: &str, about: &str, size: usize| {
        damaged(what, Ruling, about).edited(move |image| set_size(image, "/first", size))
    };
    let zeroed = |what: &str, about: &str, pointer: Pointer| {
        damaged(what, Ruling, about).edited(move |image| pointer.set(image, 0))
    };
    vec![
        zeroed("missing", "A file has a size, but no index block.", First("/first")),
        zeroed("first-number-zero", "A file's first number is 0.", Number("/first", 0)),
        zeroed("hole", "The second of a file's three numbers is 0.", Number("/first", 1)),
        damaged("second-missing", Ruling, "A file needs a second index block, and the link is 0.")
            .holding([file("/first", span + 1)])
            .edited(|image| image.set(image.indexes("/first")[0].start, NEXT_BLOCK, 0))
            .only_if(has_long_files),
        damaged("erased", Ruling, "A file's index block holds 0xFF throughout.").edited(|image| {
            let index = image.indexes("/first")[0].clone();
            image.bytes[index].fill(0xff);
        }),
        sized("one-byte-short", "A file's size is one byte more than its blocks.", 3 * block + 1),
        sized("far-too-short", "A file of three blocks claims the largest size.", LARGEST_SIZE),
        sized("too-long", "A file of one byte lists three blocks that nothing else owns.", 1),
        sized("empty-with-blocks", "An empty file lists three blocks.", 0),
    ]
}

pub(super) fn directories(run: &Run) -> Vec<CaseBuilder> {
    let slots = Borders::of(run).slots;
    let sized = |what: &str, about: &str, path: &'static str, size: usize| {
        damaged(what, Spec, about).edited(move |image| set_size(image, path, size))
    };
    vec![
        sized(
            "size-one-over",
            "A directory claims one slot more than its block has.",
            "/dir",
            slots + 1,
        ),
        sized("size-one-short", "A directory's size leaves out a subdirectory.", "/dir", 1),
        sized("size-without-nulls", "A directory's size leaves its null slots out.", "/dir", 2)
            .placed(|p| p.holes = Holes::Before(1)),
        sized("size-largest", "The root claims 1,048,575 slots.", "/", LARGEST_SIZE),
        sized("no-block", "A directory claims a slot, and has no index block.", "/vacant", 1),
        sized("size-zero", "One directory has size 0, yet owns files.", "/dir", 0),
        damaged(
            "null-owns-blocks",
            Ruling,
            "A file's name was cleared, and its blocks were not freed.",
        )
        .edited(|image| image.write(image.entry("/second"), &[0; entry::NAME_BYTES])),
        damaged("file-as-directory", Spec, "A file's text is taken for entries.")
            .edited(|image| set_mode(image, "/second", 15)),
    ]
}

pub(super) fn ownership(_: &Run) -> Vec<CaseBuilder> {
    let mut builders = vec![
        joined(
            "files-share-index",
            "Two files have one index block.",
            First("/small"),
            First("/dir/inner"),
        ),
        joined(
            "files-share-data",
            "Two files list one block.",
            Number("/second", 1),
            Number("/first", 1),
        ),
        joined(
            "listed-twice",
            "A file lists one block twice.",
            Number("/first", 2),
            Number("/first", 0),
        ),
        joined(
            "lists-own-index",
            "A file lists its own index block.",
            Number("/first", 1),
            First("/first"),
        ),
        joined(
            "data-as-index",
            "A file's entry points to its data block.",
            First("/small"),
            Number("/small", 0),
        ),
        joined(
            "file-on-directory",
            "A file lists the root's block.",
            Number("/small", 0),
            Number("/", 0),
        ),
        joined(
            "used-and-free",
            "The free list runs into an index block.",
            FreeEnd,
            First("/second"),
        ),
        joined("file-on-free-list", "A file lists a free block.", Number("/small", 0), FreeHead),
    ];
    builders.extend(leaks());
    builders
}

pub(super) fn truncated(_: &Run) -> Vec<CaseBuilder> {
    let cut = |what: &str, about: &str, length: fn(&Specimen) -> usize| {
        damaged(what, Ruling, about).edited(move |image| image.bytes.truncate(length(image)))
    };
    vec![
        cut("after-sector-1", "The image ends before the superblock.", superblock_start),
        cut("after-magic", "The image ends after the magic.", |image| superblock_start(image) + 8),
        cut("in-root-entry", "The image ends in the root entry.", |image| image.entry("/") + 17),
        cut("after-superblock", "The image ends before block 1.", |image| {
            2 * superblock_start(image)
        }),
        cut("in-directory", "The image ends inside an entry.", |image| image.entry("/first") + 18),
        cut("in-index", "The image ends inside a number.", |image| {
            image.indexes("/small")[0].start + 3
        }),
        cut("in-file", "The image ends inside a file.", |image| image.start("/small") + 3),
    ]
}
