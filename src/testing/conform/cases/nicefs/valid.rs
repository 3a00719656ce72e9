//! Images that use the freedoms of NiceFS.

use super::{leave_deleted_copy, set_mode};
use crate::base::tree::Kind;
use crate::testing::conform::case::Group;
use crate::testing::conform::cases::builder::{optional, valid};
use crate::testing::conform::cases::parts::{crowd, directory, file, long_name, with_mode};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::nicefs::{LAST_BLOCK, entry, first_block, is_indexed, superblock};
use crate::testing::generate::{Chains, Fill, Holes, Order, Position};
use crate::volume::fs::Basis::{Ruling, Spec};

fn slots_per_block(run: &Run) -> usize {
    run.shape.block / entry::BYTES
}

pub(super) fn modes(_: &Run) -> Vec<CaseBuilder> {
    let each = |kind| (0..8).map(move |mode| with_mode(format!("/mode-{mode}"), kind, mode));
    vec![
        valid("files", Spec, "Eight files have each set of permissions.").holding(each(Kind::File)),
        valid("directories", Spec, "Eight directories have each set of permissions.")
            .holding(each(Kind::Directory)),
        valid("all-fields-zero", Spec, "An empty file with mode 0 has nothing but its name.")
            .holding([file("/a", 0), file("/b", 3)])
            .edited(|image| set_mode(image, "/a", 0)),
        valid("with-high-size-bits", Spec, "The mode shares a byte with a size of 17 bits.")
            .holding([file("/data", 0x1_0001)])
            .edited(|image| set_mode(image, "/data", 4)),
    ]
}

pub(super) fn names(_: &Run) -> Vec<CaseBuilder> {
    let stored = |what: &str, about: &str, name: &'static [u8]| {
        valid(what, Spec, about)
            .holding([file("/name", 5), file("/next", 4)])
            .edited(move |image| image.overwrite_name("/name", name))
    };
    vec![
        stored("inner-nul", "A NUL inside a name is removed, and does not end it.", b"na\0me"),
        stored("leading-nul", "A name that starts with NUL is not an empty slot.", b"\0name"),
        stored("many-nuls", "A NUL follows each letter of a name.", b"n\0a\0m\0e\0"),
        stored(
            "last-byte-only",
            "Only the 16th byte of a name is set.",
            b"\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0n",
        ),
        valid("full-then-no-nul", Spec, "No NUL follows a 16-byte name for three bytes more.")
            .holding([file(long_name(16), 0x0141)]),
    ]
}

pub(super) fn chains(run: &Run) -> Vec<CaseBuilder> {
    let block = run.shape.block;
    let files = || [file("/a", 3 * block + 1), file("/b", 3 * block)];
    let entries = || [crowd("", 2 * slots_per_block(run) + 1)];
    vec![
        valid("backwards", Spec, "Each block of a file lies before the one that points to it.")
            .holding(files())
            .placed(|p| p.chains = Chains::Backward),
        valid("interleaved", Spec, "The blocks of two files take turns.")
            .holding(files())
            .placed(|p| p.chains = Chains::Interleaved),
        valid("scattered", Spec, "The blocks of two files lie in no order.")
            .holding(files())
            .placed(|p| p.chains = Chains::Scattered),
        valid("directory-backwards", Spec, "The three blocks of the root lie in descending order.")
            .holding(entries())
            .placed(|p| p.chains = Chains::Backward),
        valid("directory-scattered", Spec, "The blocks of the root lie among those of its files.")
            .holding(entries())
            .placed(|p| p.chains = Chains::Scattered),
        valid("root-last", Spec, "The root's block is the last, not block 3.")
            .placed(|p| p.root = Position::Last),
        valid("300-blocks", Spec, "A scattered chain has more blocks than one byte can count.")
            .holding([file("/data", (300 * block).min(run.shape.largest_file))])
            .placed(|p| p.chains = Chains::Scattered),
        valid("slack", Ruling, "Old data follows a file in its last block.")
            .holding([file("/data", block + 9)])
            .placed(|p| p.fill = Fill::Garbage),
    ]
}

pub(super) fn slots(run: &Run) -> Vec<CaseBuilder> {
    let slots = slots_per_block(run);
    let with = |what: &str, about: &str, holes: Holes| {
        valid(what, Ruling, about)
            .holding([file("/a", 3), file("/b", 4), file("/dir/c", 5), file("/dir/d", 6)])
            .placed(|p| p.holes = holes)
    };
    vec![
        with("first-empty", "Each directory's first slot is empty.", Holes::Before(1)),
        with("empty-between", "Empty slots between entries do not count.", Holes::Between(2)),
        with("first-block-empty", "Each directory's first block is empty.", Holes::Before(slots)),
        with("middle-block-empty", "Empty blocks lie between entries.", Holes::Between(2 * slots)),
        with("last-of-block", "An entry has the last slot of its block.", Holes::Before(slots - 1)),
        with(
            "spare-blocks",
            "Each directory has empty blocks at its end.",
            Holes::After(2 * slots),
        ),
        with("deleted", "An empty slot keeps the size and block of a file.", Holes::Between(1))
            .edited(|image| leave_deleted_copy(image, "/a"))
            .only_if(slots > 1),
        with("deleted-directory", "An empty slot keeps a directory's fields.", Holes::Between(1))
            .holding([file("/dir/inner", 3), file("/next", 4)])
            .edited(|image| leave_deleted_copy(image, "/dir"))
            .only_if(slots > 1),
        with("garbage", "Empty slots are garbage after their names.", Holes::Between(1))
            .placed(|p| (p.fill, p.fill_idle_fields) = (Fill::Garbage, true)),
        with("emptied-directory", "An empty directory still has a block.", Holes::After(1))
            .holding([directory("/dir"), file("/next", 4)]),
        with("emptied-root", "An empty root still has a block.", Holes::After(1)).holding([]),
    ]
}

/// The blocks below those in use are on the free list.
pub(super) fn block_numbers(run: &Run) -> Vec<CaseBuilder> {
    let block = run.shape.block;
    let from = |what: &str, about: &str, first: usize| {
        valid(what, Spec, about)
            .holding([file("/dir/file", 2 * block + 1)])
            .placed(|p| p.skip = first - first_block(&run.dialect))
    };
    // The root, `/dir` and the file take five blocks, in that order.
    vec![
        from("past-127", "Block numbers have a low byte that is negative if signed.", 128),
        from("root-at-256", "The root's block number has a low byte of 0.", 256),
        from("file-at-256", "A file's first block number has a low byte of 0.", 254),
        from("next-is-256", "A chain goes on from block 255 to 256.", 253),
        from("across-32768", "A chain crosses block 32,768, negative if signed.", 32_765),
        from("last", "A file ends in block 65,534, the last there can be.", LAST_BLOCK - 4),
    ]
}

pub(super) fn free_lists(run: &Run) -> Vec<CaseBuilder> {
    let first = first_block(&run.dialect);
    vec![
        valid("between-files", Spec, "Free blocks lie among the used ones.").placed(|p| p.free = 6),
        valid("any-order", Spec, "The free list is in no order, and its blocks hold old data.")
            .placed(|p| (p.free, p.free_list, p.fill) = (8, Order::Shuffled, Fill::Garbage)),
        valid(
            format!("holds-block-{first}"),
            Spec,
            format!("Block {first} is free, so the root lies elsewhere."),
        )
        .placed(|p| p.skip = 1),
        valid("above-active-count", Spec, "Blocks in use have numbers above `activeBlockCount`.")
            .holding([file("/file", 9)])
            .placed(|p| p.skip = 10),
        valid("everything", Spec, "Every file was removed, so all blocks are free.")
            .holding([])
            .placed(|p| (p.free, p.free_list) = (4, Order::Backward)),
    ]
}

pub(super) fn superblocks(run: &Run) -> Vec<CaseBuilder> {
    let sector = run.unit();
    let root = sector + superblock::ROOT_ENTRY;
    vec![
        valid(
            "fresh",
            Spec,
            if is_indexed(&run.dialect) {
                "The volume is new."
            } else {
                "The drive is as the author's mkfs leaves it."
            },
        )
        .holding([])
        .placed(|p| p.spare = 6),
        valid("boot-sector", Spec, "Sector 1 holds boot code and ends in 55 AA.").edited(
            move |image| {
                image.bytes[..sector].fill(0x90);
                image.write(sector - 2, &[0x55, 0xaa]);
            },
        ),
        valid("root-named", Ruling, "The root entry has a name, which is no part of any path.")
            .edited(move |image| image.write(root, b"volume/label.txt")),
        valid("root-without-permissions", Ruling, "The root's mode is the directory bit alone.")
            .edited(|image| set_mode(image, "/", 8)),
        valid("rest-of-sector", Ruling, "The bytes after the root entry look like more entries.")
            .edited(move |image| image.bytes[root + entry::BYTES..2 * sector].fill(b'x'))
            .in_group(if is_indexed(&run.dialect) { Group::Optional } else { Group::Valid }),
        valid("drive-past-65536", Ruling, "The drive has more sectors than 16 bits can count.")
            .placed(|p| p.spare = 65_530),
        optional("root-reserved-set", Spec, "The root entry's reserved bytes hold old data.")
            .edited(move |image| {
                image.bytes[root + entry::FIRST_BLOCK.end()..root + entry::BYTES].fill(0xe5);
            }),
    ]
}
