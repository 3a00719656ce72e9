//! NiceFS images in which a pointer, a size or a counter lies.

use super::Pointer::{self, End, First, FreeEnd, FreeHead, Second};
use super::{set_mode, set_size, superblock_start};
use crate::testing::conform::cases::builder::damaged;
use crate::testing::conform::cases::parts::{crowd, directory, file};
use crate::testing::conform::cases::specimen::Specimen;
use crate::testing::conform::cases::{CaseBuilder, Run, common};
use crate::testing::generate::nicefs::superblock::{ACTIVE_BLOCK_COUNT, NEXT_FREE_BLOCK};
use crate::testing::generate::nicefs::{entry, is_indexed, is_slotted};
use crate::testing::generate::{Holes, Slot, Texture};
use crate::volume::fs::Basis::{self, Ruling, Spec};

pub(super) const LARGEST_SIZE: usize = (1 << entry::SIZE_BITS) - 1;

pub(super) fn superblocks(run: &Run) -> Vec<CaseBuilder> {
    let at = run.unit();
    let set = |what: &str, basis: Basis, about: &str, slot: Slot, value: u64| {
        damaged(what, basis, about).edited(move |image| image.set(at, slot, value))
    };
    let add = |what: &str, about: &str, slot: Slot, amount: i64| {
        damaged(what, Spec, about).edited(move |image| image.add(at, slot, amount))
    };
    vec![
        damaged("magic", Spec, "The magic is `NiceFS2`.")
            .edited(move |image| image.write(at, b"NiceFS2")),
        damaged("magic-unterminated", Spec, "The magic lacks its NUL.")
            .edited(move |image| image.write(at, b"NiceFS10")),
        damaged("wiped", Spec, "The superblock is zeros, and the rest is intact.")
            .edited(move |image| image.bytes[at..2 * at].fill(0)),
        damaged("in-sector-1", Spec, "Sector 1 is missing, so the superblock comes first.")
            .edited(move |image| drop(image.bytes.drain(..at))),
        set("next-free-zero", Ruling, "`nextFreeBlock` is 0.", NEXT_FREE_BLOCK, 0),
        set("next-free-2", Ruling, "`nextFreeBlock` is the superblock.", NEXT_FREE_BLOCK, 2)
            .only_if(!is_indexed(&run.dialect)),
        set("next-free-highest", Ruling, "`nextFreeBlock` is 65,535.", NEXT_FREE_BLOCK, 0xffff),
        add("next-free-one-short", "`nextFreeBlock` names a block in use.", NEXT_FREE_BLOCK, -1),
        add("next-free-one-over", "`nextFreeBlock` lies past the drive.", NEXT_FREE_BLOCK, 1),
        set("active-zero", Spec, "`activeBlockCount` is 0.", ACTIVE_BLOCK_COUNT, 0),
        set("active-highest", Spec, "`activeBlockCount` is 65,535.", ACTIVE_BLOCK_COUNT, 0xffff),
        add("active-one-short", "`activeBlockCount` is 1 too low.", ACTIVE_BLOCK_COUNT, -1),
        damaged("root-is-a-file", Ruling, "The root entry lacks the directory bit.")
            .edited(|image| set_mode(image, "/", 7)),
        damaged("then-noise", Spec, "Random bytes follow a sound superblock.").edited(
            move |image| {
                image.write(2 * at, &Texture::Binary.bytes(image.bytes.len() - 2 * at, 1));
            },
        ),
    ]
}

/// A number that no block has: its name, its description, and how to get it.
pub(super) type Lie = (&'static str, &'static str, fn(&Specimen) -> u64);

/// The numbers that are too high in every revision.
pub(super) fn out_of_range() -> [Lie; 3] {
    fn next_free(image: &Specimen) -> u64 {
        image.get(superblock_start(image), NEXT_FREE_BLOCK)
    }
    [
        ("unallocated", "`nextFreeBlock`", next_free),
        ("past-end", "the first sector past the drive", |image| next_free(image) + 1),
        ("highest", "block 65,535", |_| 0xffff),
    ]
}

pub(super) fn block_numbers(_: &Run) -> Vec<CaseBuilder> {
    let too_low: [Lie; 2] = [("1", "the boot sector", |_| 1), ("2", "the superblock", |_| 2)];
    let pointers = [
        ("root", "The root entry", First("/")),
        ("directory", "A directory's entry", First("/dir")),
        ("file", "A file's entry", First("/first")),
        ("next", "A file's first block", Second("/first")),
        ("directory-next", "A directory's last block", End("/dir")),
        ("free-list", "`freeList`", FreeHead),
        ("free-next", "The last free block", FreeEnd),
    ];
    lying_pointers(&pointers, &[&too_low[..], &out_of_range()].concat())
}

/// Each of `pointers`, which come with a name and a description, with each of `lies`.
pub(super) fn lying_pointers(pointers: &[(&str, &str, Pointer)], lies: &[Lie]) -> Vec<CaseBuilder> {
    let mut builders = Vec::new();
    for &(owner, subject, pointer) in pointers {
        builders.extend(lies.iter().map(|&(what, words, lie)| {
            damaged(format!("{owner}-{what}"), Ruling, format!("{subject} points to {words}."))
                .placed(|p| (p.free, p.spare) = (2, 1))
                .edited(move |image| pointer.set(image, lie(image)))
        }));
    }
    builders
}

pub(super) fn joined(what: &str, about: &str, pointer: Pointer, target: Pointer) -> CaseBuilder {
    damaged(what, Ruling, about)
        .placed(|p| p.free = 3)
        .edited(move |image| pointer.follow(image, target))
}

pub(super) fn chain_cycles(run: &Run) -> Vec<CaseBuilder> {
    let slots = run.shape.block / entry::BYTES;
    let endless = |what: &str, about: &str, path: &'static str, target: Pointer| {
        damaged(what, Ruling, about).edited(move |image| {
            End(path).follow(image, target);
            set_size(image, path, LARGEST_SIZE);
        })
    };
    vec![
        joined(
            "file-to-itself",
            "A file's only block is its own next.",
            End("/small"),
            First("/small"),
        ),
        joined(
            "file-to-start",
            "A file's last block leads to its first.",
            End("/first"),
            First("/first"),
        ),
        joined(
            "file-to-middle",
            "A file's last block leads to its second.",
            End("/first"),
            Second("/first"),
        ),
        endless(
            "file-largest",
            "A looping file claims the largest size.",
            "/first",
            First("/first"),
        ),
        joined("root-blocks", "The root's last block leads to its first.", End("/"), First("/")),
        joined("directory-blocks", "A directory's blocks form a ring.", End("/dir"), First("/dir"))
            .holding([crowd("/dir", slots + 1)]),
        endless(
            "directory-largest",
            "A looping directory claims the largest size.",
            "/dir",
            First("/dir"),
        ),
        endless(
            "empty-slots",
            "A ring of empty slots never yields the entries due.",
            "/dir",
            First("/dir"),
        )
        .holding([directory("/dir")])
        .placed(|p| p.holes = Holes::After(1)),
        endless(
            "empty-slots-later",
            "Empty blocks loop, but not through the first.",
            "/dir",
            Second("/dir"),
        )
        .holding([directory("/dir")])
        .placed(|p| p.holes = Holes::After(3 * slots)),
        joined("free-list", "The last free block leads to the first.", FreeEnd, FreeHead),
        joined("free-block-to-itself", "The only free block is its own next.", FreeEnd, FreeHead)
            .placed(|p| p.free = 1),
    ]
}

/// Gives the entry of `path` the mode, size and first block of `other`.
pub(super) fn alias(image: &mut Specimen, path: &str, other: &str) {
    for slot in [entry::MODE_AND_SIZE, entry::FIRST_BLOCK] {
        image.set_field(path, slot, image.field(other, slot));
    }
}

pub(super) fn directory_cycles(_: &Run) -> Vec<CaseBuilder> {
    common::directory_cycles(alias)
}

pub(super) fn chain_lengths(run: &Run) -> Vec<CaseBuilder> {
    let block = run.shape.block;
    let sized = |what: &str, about: &str, size: usize| {
        damaged(what, Ruling, about).edited(move |image| set_size(image, "/first", size))
    };
    vec![
        damaged("missing", Ruling, "A file has a size, but no first block.")
            .edited(|image| First("/first").set(image, 0)),
        damaged("ends-early", Ruling, "A chain of three blocks ends after the first.")
            .edited(|image| Second("/first").set(image, 0)),
        sized("one-byte-short", "A file's size is one byte more than its chain.", 3 * block + 1),
        sized("far-too-short", "A file of three blocks claims the largest size.", LARGEST_SIZE),
        sized("too-long", "A file of one byte has three blocks.", 1),
        sized("empty-with-blocks", "An empty file has three blocks.", 0),
    ]
}

pub(super) fn directory_sizes(run: &Run) -> Vec<CaseBuilder> {
    let sized = |what: &str, about: &str, path: &'static str, size: usize| {
        damaged(what, Spec, about).edited(move |image| set_size(image, path, size))
    };
    let counted = !is_slotted(&run.dialect);
    vec![
        sized("size-one-over", "A directory claims one entry more than it has.", "/dir", 3),
        sized("size-one-short", "A directory's size leaves out a subdirectory.", "/dir", 1),
        sized("size-in-bytes", "A directory's size counts bytes.", "/dir", 2 * entry::BYTES),
        sized("size-largest", "The root claims 1,048,575 entries.", "/", LARGEST_SIZE),
        sized("no-block", "A directory claims an entry, and has no block.", "/vacant", 1),
        sized("size-zero", "One directory has size 0, yet owns files.", "/dir", 0).only_if(counted),
        damaged("file-as-directory", Spec, "A file's text is taken for entries.")
            .edited(|image| set_mode(image, "/small", 15)),
    ]
}

pub(super) fn ownership(_: &Run) -> Vec<CaseBuilder> {
    let mut builders = vec![
        joined(
            "files-share-all",
            "Two files have one block.",
            First("/small"),
            First("/dir/inner"),
        ),
        joined("files-share-tail", "Two chains join.", Second("/second"), Second("/first")),
        joined("file-on-directory", "A file's block is the root's.", First("/small"), First("/")),
        joined("used-and-free", "The free list runs into a file.", FreeEnd, First("/second")),
        joined(
            "file-on-free-list",
            "A file's block is the free list's.",
            First("/small"),
            FreeHead,
        ),
    ];
    builders.extend(leaks());
    builders
}

pub(super) fn leaks() -> [CaseBuilder; 2] {
    [
        damaged("leaked-file", Ruling, "A file's entry is gone, and its blocks were not freed.")
            .holding([file("/a", 3), file("/b", 4)])
            .edited(|image| {
                First("/b").set(image, 0);
                set_size(image, "/b", 0);
            }),
        damaged("leaked-block", Ruling, "The last block is neither in use nor free.")
            .placed(|p| p.spare = 1)
            .edited(|image| image.add(superblock_start(image), NEXT_FREE_BLOCK, 1)),
    ]
}

pub(super) fn truncated(_: &Run) -> Vec<CaseBuilder> {
    let cut = |what: &str, about: &str, length: fn(&Specimen) -> usize| {
        damaged(what, Ruling, about).edited(move |image| image.bytes.truncate(length(image)))
    };
    vec![
        cut("after-sector-1", "The image ends before the superblock.", superblock_start),
        cut("after-magic", "The image ends after the magic.", |image| superblock_start(image) + 8),
        cut("in-root-entry", "The image ends in the root entry.", |image| image.entry("/") + 17),
        cut("after-superblock", "The image ends before block 3.", |image| image.start("/")),
        cut("in-directory", "The image ends inside an entry.", |image| image.entry("/first") + 18),
        cut("in-file", "The image ends inside a file.", |image| image.start("/small") + 35),
    ]
}
