//! What only an EMBFS driver has to get right.

use super::{first_lba, layout, leave_deleted_copy, leave_deleted_copy_in, point};
use crate::base::tree::Operation;
use crate::testing::conform::case::Group;
use crate::testing::conform::cases::driver::steps::{
    append, mkdir, mv, put, put_with, rm, script, truncate,
};
use crate::testing::conform::cases::parts::{crowd, file, long_name, usual};
use crate::testing::conform::cases::specimen::Specimen;
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::embfs::{INODES, Layout, POINTERS};
use crate::testing::generate::{Fill, Holes, Position};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn inodes(run: &Run) -> Vec<CaseBuilder> {
    let (full, longest) = (|| [crowd("", INODES)], run.shape.longest_name);
    vec![
        script("all-twelve", Spec, "Twelve files are made.", |_| {
            (0..INODES).map(|n| put(format!("/file{n}"), n))
        }),
        script("thirteenth", Spec, "A thirteenth file fails, even an empty one.", |_| {
            [put("/more", 5), put("/empty", 0)]
        })
        .holding(full()),
        script("replace-when-full", Spec, "Changing a file needs no free inode.", |b| {
            [put("/3", b + 1), append("/4", 5), truncate("/5", 1), mv("/6", "/renamed")]
        })
        .holding(full()),
        script("reuse", Ruling, "A removed file's inode takes a new file.", |_| {
            [rm("/0"), rm("/5"), put("/a", 5), put("/b", 6), put("/c", 7)]
        })
        .holding(full()),
        script("after-a-free-one", Ruling, "Files are found beyond a free inode.", |_| {
            [put("/small", 3), append("/second", 4), rm("/first"), mv("/empty", "/second")]
        })
        .holding([usual()])
        .placed(|p| p.holes = Holes::Between(2)),
        script(
            "reuse-larger",
            Ruling,
            "A short name and file take a long one's inode.",
            move |_| [rm(long_name(longest)), put("/b", 1)],
        )
        .holding([file(long_name(longest), 700)]),
        script("dirty", Ruling, "New files take free inodes that are full of garbage.", |b| {
            [put("/a", 0), put("/b", 3), append("/a", b + 1), truncate("/b", b + 2)]
        })
        .placed(|p| (p.fill, p.fill_idle_fields) = (Fill::Garbage, true)),
        script("deleted-owns-nothing", Ruling, "A free inode's old pointers are not freed.", |b| {
            (0..8).map(move |n| put(format!("/new{n}"), b))
        })
        .holding([usual()])
        .edited(|image| leave_deleted_copy(image, "/first")),
        script(
            "deleted-points-at-live",
            Ruling,
            "Each free inode names a live file's sectors.",
            |b| [put("/new", b + 1)],
        )
        .holding([file("/live", run.shape.block + 1)])
        .edited(|image| (1..INODES).for_each(|it| leave_deleted_copy_in(image, "/live", it))),
        script(
            "deleted-holds-no-room",
            Ruling,
            "The sectors that a free inode names are free.",
            |b| [put("/new", b + 1)],
        )
        .placed(|p| (p.free, p.spare) = (POINTERS, 0))
        .edited(leave_deleted_owner_of_free_sectors)
        .only_if(run.pins.get("inode-start").is_none()),
        script("all-flags", Ruling, "Flags keep all 16 bits through every change.", |_| {
            [
                put_with(0xffff, "/a", "x"),
                put_with(0x8123, "/b", "y"),
                append("/a", 2),
                mv("/b", "/c"),
            ]
        }),
    ]
}

/// Makes the last inode a free one whose pointers name the free sectors.
fn leave_deleted_owner_of_free_sectors(image: &mut Specimen) {
    let Layout { inode, sector, .. } = layout(image);
    let last = image.extents("/")[0].end - inode.size;
    image.set(last, inode.size_phys, POINTERS as u64);
    for (index, free) in image.free.clone().iter().enumerate() {
        image.set(last, inode.pointer.nth(index), (free.start / sector) as u64);
    }
}

pub(super) fn allocation(run: &Run) -> Vec<CaseBuilder> {
    let largest = run.shape.largest_file;
    let table_moves = run.pins.get("inode-start").is_none();
    let three = move |_| ["/a", "/b", "/c"].map(|path| put(path, largest));
    vec![
        script("around-the-table", Spec, "New files must not overwrite a table midway.", three)
            .placed(|p| (p.free, p.spare, p.root) = (10, 32, Position::Middle))
            .only_if(table_moves),
        script("after-superblock", Ruling, "Free sectors follow a long superblock.", three)
            .preferring("sector-size", 128)
            .placed(|p| (p.free, p.spare, p.root) = (10, 32, Position::Last))
            .only_if(table_moves),
        script("table-at-the-end", Ruling, "All the free sectors lie before the table.", |b| {
            [put("/a", b + 1), put("/b", 5)]
        })
        .placed(|p| (p.skip, p.spare, p.root) = (20, 0, Position::Last))
        .only_if(table_moves),
        script("lbas-past-255", Spec, "Files past LBA 255 are changed.", changes)
            .preferring("sector-size", 128)
            .holding([usual()])
            .placed(|p| p.skip = 255),
        script("lbas-past-65535", Spec, "Files past LBA 65,535 are changed.", changes)
            .preferring("sector-size", 128)
            .holding([usual()])
            .placed(|p| p.skip = 65_535),
        script("before-padding", Spec, "Sectors after the partition are no room.", |b| {
            [put("/a", b + 1)]
        })
        .placed(|p| (p.spare, p.padding) = (1, 4 * run.unit())),
        script("everything-full", Spec, "Each inode gets the largest file.", move |_| {
            (0..INODES).map(move |n| put(format!("/file{n}"), largest))
        })
        .placed(|p| p.spare = 130),
    ]
}

fn changes(block: usize) -> [Operation; 4] {
    [append("/small", block), truncate("/first", block), rm("/second"), put("/new", block + 1)]
}

pub(super) fn sector_sizes(_: &Run) -> Vec<CaseBuilder> {
    let case = |size: usize| {
        let about =
            format!("With sectors of {size} bytes, a file grows to the limit and no further.");
        script(size, Ruling, &about, changes)
            .requiring("sector-size", size)
            .holding([usual()])
            .running(|_, run| {
                let largest = run.shape.largest_file;
                let limit = [put("/full", largest), append("/full", 1), put("/over", largest + 1)];
                changes(run.shape.block).into_iter().chain(limit).collect()
            })
    };
    [128, 256, 1024, 4096, 16384].map(case).into()
}

pub(super) fn refusals(_: &Run) -> Vec<CaseBuilder> {
    vec![
        script("mkdir", Ruling, "There are no directories.", |_| [mkdir("/dir"), put("/dir/a", 3)]),
        script("not-utf8", Spec, "A name that is not UTF-8 fails.", |_| {
            [put(b"/caf\xe9s", 3), mv("/file", b"/\xff")]
        })
        .holding([file("/file", 5)])
        .in_group(Group::Optional),
    ]
}

pub(super) fn damage(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str| {
        script(what, Ruling, about, changes).holding([usual()]).in_group(Group::Damaged)
    };
    vec![
        case("far", "Files are changed whose pointers lie far past the end.").edited(|image| {
            ["/small", "/second"].into_iter().for_each(|path| point(image, path, 0, 0x0fff_ffff));
        }),
        case("cross-link", "Two files that share a sector are changed.")
            .edited(|image| point(image, "/second", 1, first_lba(image, "/first"))),
    ]
}
