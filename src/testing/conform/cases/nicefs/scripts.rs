//! What only a NiceFS driver has to get right: directories, the free list and its counters.

use super::leave_deleted_copy;
use crate::base::tree::{Kind, Operation};
use crate::testing::conform::case::Group;
use crate::testing::conform::cases::common::filling_blocks;
use crate::testing::conform::cases::driver::steps::{append, mkdir, mv, put, rm, script, truncate};
use crate::testing::conform::cases::parts::{
    crowd, directory, file, long_name, nest, usual, with_mode,
};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::nicefs::{LAST_BLOCK, entry, first_block};
use crate::testing::generate::{Fill, Holes, Order, Quirk};
use crate::volume::fs::Basis::{Ruling, Spec};

fn slots(block: usize) -> usize {
    block / entry::BYTES
}

/// Makes `count` empty files in `directory`.
fn populate(directory: &str, count: usize) -> impl Iterator<Item = Operation> {
    (0..count).map(move |n| put(format!("{directory}/new{n}"), 0))
}

pub(super) fn mkdirs(_: &Run) -> Vec<CaseBuilder> {
    let make = |mode: u32| Operation::Mkdir { mode, path: format!("/mode-{mode}").as_str().into() };
    vec![
        script("empty", Spec, "A directory is made and left empty.", |_| [mkdir("/dir")]),
        script("nested", Spec, "Directories are made in each other, and a file in each.", |_| {
            [mkdir("/a"), mkdir("/a/b"), mkdir("/a/b/c"), put("/a/b/c/f", 5), put("/a/f", 6)]
        }),
        script("modes", Spec, "Directories get each set of permissions.", move |_| {
            (0..8).map(make)
        }),
        script("longest-name", Spec, "A directory has a 16-byte name, and is entered.", |_| {
            [mkdir(long_name(16)), put(format!("{}/file", long_name(16)), 5)]
        }),
        script("on-old-data", Ruling, "A new directory's block must be cleared first.", |_| {
            [mkdir("/dir"), put("/dir/file", 5)]
        })
        .placed(|p| p.fill = Fill::Garbage),
        script(
            "on-old-entries",
            Ruling,
            "The free blocks hold old entries of a live file.",
            |_| [mkdir("/dir"), put("/dir/file", 5)],
        )
        .holding([file("/live", 5)])
        .placed(|p| p.free = 8)
        .edited(|image| {
            let live = image.entry("/live");
            for block in image.free.clone() {
                for slot in block.step_by(entry::BYTES).skip(1) {
                    image.bytes.copy_within(live..live + entry::BYTES, slot);
                }
            }
        }),
        script("on-a-freed-block", Ruling, "A directory takes the block of a removed file.", |b| {
            [put("/file", 2 * b), rm("/file"), mkdir("/dir"), put("/dir/a", 0), put("/dir/b", 0)]
        }),
        script("where-a-file-was", Spec, "A name changes from file to directory and back.", |_| {
            [put("/a", 5), rm("/a"), mkdir("/a"), mkdir("/b"), rm("/b"), put("/b", 6)]
        }),
    ]
}

pub(super) fn directories(run: &Run) -> Vec<CaseBuilder> {
    let per_block = slots(run.shape.block);
    let builders = [
        script("root-grows", Spec, "The root grows into a second and a third block.", |b| {
            populate("", 2 * slots(b) + 1)
        })
        .placed(|p| p.spare += per_block),
        script("subdirectory-grows", Spec, "A full subdirectory gets a second block.", |_| {
            [put("/dir/one-more", 5)]
        })
        .holding([crowd("/dir", per_block)]),
        script("grows-on-old-data", Ruling, "A directory's new block must be cleared.", |_| {
            [put("/one-more", 5)]
        })
        .holding([crowd("", per_block)])
        .placed(|p| p.fill = Fill::Garbage),
        script("past-255-entries", Spec, "A directory's size grows past one byte.", |_| {
            populate("/dir", 4)
        })
        .holding([crowd("/dir", 254)])
        .placed(|p| p.spare = 300),
        script("below-256-entries", Spec, "A directory's size shrinks into one byte.", |_| {
            [rm("/dir/0"), rm("/dir/100")]
        })
        .holding([crowd("/dir", 257)]),
        script("second-block", Spec, "Entries in a second block are changed.", |_| {
            [append("/x", 4), put("/y", 9), mv("/y", "/w"), rm("/z")]
        })
        .holding([crowd("", per_block), file("/x", 3), file("/y", 4), file("/z", 5)]),
        script(
            "parent-in-second-block",
            Spec,
            "A directory's size is kept in a later block.",
            |_| [put("/z/a", 3), mkdir("/z/b"), put("/z/b/c", 4), rm("/z/a")],
        )
        .holding([crowd("", per_block), directory("/z")]),
        script("deep", Spec, "Files are changed 20 directories down.", |_| {
            let path = |name: &str| "/d".repeat(20) + name;
            [put(path("/new"), 3), append(path("/leaf"), 4), mv(path("/new"), "/new")]
        })
        .holding([nest(20, "d")]),
        script("last-block-emptied", Spec, "The only entry of a second block goes.", |_| {
            [rm("/z")]
        })
        .holding([crowd("", per_block), file("/z", 5)]),
        script("first-block-emptied", Spec, "Every entry of a first block goes.", |b| {
            (0..slots(b)).map(|n| rm(format!("/{n}")))
        })
        .holding([crowd("", per_block), file("/z", 5)]),
        script("emptied-and-removed", Spec, "A directory of two blocks frees them both.", |b| {
            (0..=slots(b)).map(|n| rm(format!("/dir/{n}"))).chain([rm("/dir")])
        })
        .holding([crowd("/dir", per_block + 1)]),
        script(
            "spare-blocks-freed",
            Ruling,
            "An empty directory's spare blocks go with it.",
            |_| [rm("/dir")],
        )
        .holding([directory("/dir")])
        .placed(|p| p.holes = Holes::After(2 * per_block)),
        script("first-entry", Spec, "A directory with no block gets its first entry.", |_| {
            [put("/dir/sub/file", 5)]
        })
        .holding([directory("/dir/sub")]),
        script("beyond-holes", Ruling, "Entries are found beyond empty slots.", |_| {
            [put("/small", 3), mkdir("/vacant"), rm("/second"), put("/new", 4), rm("/dir/sub")]
        })
        .holding([usual()])
        .placed(|p| p.holes = Holes::Between(1)),
        script("deleted-slot", Ruling, "An empty slot's old block is not the new file's.", |_| {
            [put("/new", 0), mkdir("/dir"), append("/new", 4)]
        })
        .holding([file("/a", 3), file("/b", 4)])
        .placed(|p| p.holes = Holes::Between(1))
        .edited(|image| leave_deleted_copy(image, "/a"))
        .only_if(per_block > 1),
        script("inner-nuls", Spec, "A name is found with its NULs removed.", |_| {
            [append("/name", 4), put("/other", 3), mkdir("/name")]
        })
        .holding([file("/name", 5)])
        .edited(|image| image.overwrite_name("/name", b"\0na\0me")),
    ];
    // The most wasteful driver gives each empty file a block.
    builders.into_iter().map(|builder| builder.placed(|p| p.spare += per_block)).collect()
}

pub(super) fn moves(run: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, from: &'static str, to: &'static str| {
        script(what, Ruling, about, move |_| [mv(from, to)]).holding([usual()])
    };
    vec![
        case("into-directory", "A file moves down.", "/first", "/dir/sub/first"),
        case("out-of-directory", "A directory's only file moves up.", "/dir/sub/deep", "/deep"),
        case("into-empty-directory", "A file moves to where no block is.", "/small", "/vacant/a"),
        case("directory", "A directory is renamed with all that it holds.", "/dir", "/other"),
        case("directory-down", "A directory moves into another.", "/dir", "/vacant/dir"),
        case("directory-up", "A directory moves out of its parent.", "/dir/sub", "/sub"),
        case("to-similar-name", "`/dir2` does not lie inside `/dir`.", "/dir", "/dir2"),
        case("into-similar-name", "`/dir2/dir` does not lie inside `/dir`.", "/dir", "/dir2/dir")
            .holding([file("/dir/inner", 3), directory("/dir2")]),
        case("into-later-sibling", "The target's own entry is the root's last.", "/a", "/z/a")
            .holding([file("/a", 3), file("/m", 4), directory("/z")]),
        case("into-full-directory", "A move makes its target grow.", "/file", "/dir/file")
            .holding([crowd("/dir", slots(run.shape.block)), file("/file", 5)])
            .placed(|p| p.spare += 2 * slots(run.shape.block)),
        case(
            "largest-file",
            "A file that moves keeps every bit of its size.",
            "/file",
            "/dir/file",
        )
        .holding([directory("/dir"), file("/file", run.shape.largest_file)]),
        case("large-directory", "A directory that moves keeps a size over 255.", "/dir", "/to/dir")
            .holding([crowd("/dir", 260), directory("/to")])
            .placed(|p| p.spare += 260),
        case("directory-mode", "A directory that moves keeps its mode.", "/dir", "/to/dir")
            .holding([with_mode("/dir".into(), Kind::Directory, 5), directory("/to")]),
        script("then-used", Ruling, "A moved directory is used under its new name only.", |_| {
            [mv("/dir", "/new"), put("/new/sub/a", 3), put("/dir/b", 4), rm("/new/inner")]
        })
        .holding([usual()]),
    ]
}

pub(super) fn refusals(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, operations: Vec<Operation>| {
        script(what, Ruling, about, move |_| operations.clone()).holding([usual()])
    };
    let too_long = long_name(17);
    vec![
        case(
            "put-on-directory",
            "`put` does not replace a directory.",
            vec![put("/dir", 3), put("/vacant", 3)],
        ),
        case(
            "append-to-directory",
            "`append` needs a file.",
            vec![append("/dir", 3), append("/vacant", 3)],
        ),
        case(
            "truncate-directory",
            "`truncate` needs a file.",
            vec![truncate("/dir", 0), truncate("/vacant", 3)],
        ),
        case(
            "mkdir-exists",
            "`mkdir` fails on a directory.",
            vec![mkdir("/dir"), mkdir("/vacant"), mkdir("/")],
        ),
        case("mkdir-on-file", "`mkdir` fails on a file.", vec![mkdir("/small"), mkdir("/empty")]),
        case(
            "mkdir-no-parent",
            "`mkdir` makes no parents.",
            vec![mkdir("/missing/a"), mkdir("/small/a")],
        ),
        case("mkdir-long-name", "A directory's name has 17 bytes.", vec![mkdir(too_long)]),
        case(
            "rm-not-empty",
            "`rm` keeps a directory that holds anything.",
            vec![rm("/dir"), rm("/dir/sub")],
        ),
        case(
            "rm-not-empty-after-hole",
            "An empty first slot is no empty directory.",
            vec![rm("/dir/sub")],
        )
        .placed(|p| p.holes = Holes::Before(1)),
        case(
            "mv-into-itself",
            "A directory cannot hold itself.",
            vec![mv("/dir", "/dir/a"), mv("/vacant", "/vacant/a")],
        ),
        case(
            "mv-into-descendant",
            "A directory cannot move below itself.",
            vec![mv("/dir", "/dir/sub/a")],
        ),
        case(
            "mv-onto-directory",
            "`mv` does not mean `into`.",
            vec![mv("/small", "/vacant"), mv("/dir", "/vacant")],
        ),
    ]
}

pub(super) fn free_lists(_: &Run) -> Vec<CaseBuilder> {
    vec![
        script("taken-in-part", Spec, "A file takes some of a shuffled free list.", |b| {
            [put("/new", 2 * b + 1)]
        })
        .placed(|p| (p.free, p.free_list) = (9, Order::Shuffled)),
        script("last-taken-ends-chain", Spec, "A block from the list loses its old link.", |_| {
            [append("/file", 5)]
        })
        .holding([file("/file", 0)])
        .placed(|p| p.free = 4),
        script("then-fresh-blocks", Spec, "A file takes the whole list and more.", |b| {
            [put("/new", 6 * b)]
        })
        .placed(|p| (p.free, p.free_list) = (3, Order::Backward)),
        script("only-source", Spec, "The free list is the only room there is.", |b| {
            [put("/a", 4 * b), put("/b", 4 * b)]
        })
        .placed(|p| (p.free, p.spare, p.free_list) = (16, 0, Order::Shuffled)),
        script("added-to", Spec, "Freed chains join a list that is not empty.", |b| {
            [rm("/first"), truncate("/second", b), rm("/small")]
        })
        .holding([usual()])
        .placed(|p| p.free = 3),
        script("reserved-run", Ruling, "Sectors that mkfs set aside are left alone.", |b| {
            [put("/a", 2 * b), rm("/a"), put("/b", b)]
        })
        .placed(|p| p.quirks.push(Quirk::ReservedRun))
        .in_group(Group::Optional),
        script("spare-blocks", Ruling, "Files with a spare block are changed.", |b| {
            [append("/a", 3), rm("/b"), truncate("/c", b + 1)]
        })
        .holding(["/a", "/b", "/c"].map(|path| file(path, 0)))
        .placed(|p| p.quirks.push(Quirk::SpareBlock))
        .in_group(Group::Optional),
    ]
}

pub(super) fn block_numbers(run: &Run) -> Vec<CaseBuilder> {
    let block = run.shape.block;
    let churn = |b: usize| {
        [
            put("/a", 9 * b),
            put("/b", 3),
            rm("/a"),
            mkdir("/d"),
            put("/d/c", 2 * b),
            mv("/b", "/d/b"),
        ]
    };
    let last_free = LAST_BLOCK + 1 - first_block(&run.dialect) - 20;
    vec![
        script("past-255", Spec, "Block numbers and both counters grow past one byte.", churn)
            .holding([filling_blocks(&run.shape, 248)]),
        script("counters-below-256", Spec, "`activeBlockCount` shrinks into one byte.", |_| {
            [truncate("/file", 1)]
        })
        .holding([file("/file", 256 * block)]),
        script("past-32767", Spec, "The free list hands out blocks past 32,767.", churn)
            .placed(|p| (p.skip, p.free_list) = (32_770, Order::Backward)),
        script("size-past-65535", Spec, "A size grows into the byte that holds the mode.", |_| {
            [put("/a", 65_530), append("/a", 10), put("/b", 65_540), truncate("/b", 65_535)]
        })
        .placed(|p| p.spare = 4 * 65_540 / block + 20),
        script("drive-past-65536", Ruling, "A drive's sectors would count as 2 in 16 bits.", churn)
            .placed(|p| p.spare = 65_536),
        script("no-block-65535", Ruling, "A larger drive still ends at block 65,534.", |b| {
            [put("/a", 8 * b), put("/b", 13 * b), put("/c", 20 * b), put("/d", b)]
        })
        .holding([filling_blocks(&run.shape, last_free)])
        .tight(),
    ]
}

pub(super) fn full(run: &Run) -> Vec<CaseBuilder> {
    let per_block = slots(run.shape.block);
    vec![
        script("no-block-for-entry", Spec, "The data fits, but the directory cannot grow.", |b| {
            [put("/one-more", 2 * b)]
        })
        .holding([crowd("", per_block)])
        .placed(|p| p.spare = 2),
        script("no-block-for-mkdir", Spec, "A new directory's entry has no room.", |_| {
            [mkdir("/one-more")]
        })
        .holding([crowd("", per_block)])
        .placed(|p| p.spare = 0),
        script(
            "no-block-for-move",
            Spec,
            "A move fails for lack of room, and loses nothing.",
            |_| [mv("/file", "/dir/file")],
        )
        .holding([directory("/dir"), file("/file", 5)])
        .placed(|p| p.spare = 0),
    ]
}
