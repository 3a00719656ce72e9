//! The cases that only EMBFS has.

mod capacity;
mod damaged;
mod scripts;
mod valid;

use super::Catalogue;
use super::specimen::Specimen;
use crate::base::dialect::Dialect;
use crate::testing::generate::embfs::{INODES, Layout};

pub(super) fn catalogue(_: &Dialect) -> Catalogue {
    CATALOGUE
}

const CATALOGUE: Catalogue = Catalogue {
    images: &[
        ("flags", valid::flags),
        ("superblock", valid::superblock),
        ("sector-size", valid::sector_sizes),
        ("table", valid::table_positions),
        ("inode", valid::inodes),
        ("pointer", valid::pointers),
        ("lba", valid::high_lbas),
        ("checksum", valid::checksums),
        ("checksum", damaged::checksums),
        ("superblock", damaged::superblock),
        ("table", damaged::table),
        ("size", damaged::sizes),
        ("pointer", damaged::pointers),
        ("name", damaged::names),
        ("truncated", damaged::truncated),
    ],
    trees: &[("capacity", capacity::trees)],
    scripts: Some(&[
        ("inode", scripts::inodes),
        ("allocation", scripts::allocation),
        ("sector-size", scripts::sector_sizes),
        ("refusal", scripts::refusals),
        ("pointer", scripts::damage),
    ]),
};

fn layout(image: &Specimen) -> Layout {
    Layout::of(&image.dialect)
}

/// Sets pointer number `index` of `path`.
fn point(image: &mut Specimen, path: &str, index: usize, lba: u64) {
    image.set_field(path, layout(image).inode.pointer.nth(index), lba);
}

/// The LBA of the first sector of `path`; for the root, of the inode table.
fn first_lba(image: &Specimen, path: &str) -> u64 {
    (image.start(path) / layout(image).sector) as u64
}

/// Copies the inode of `path` into the last one, and frees the copy as a driver would.
fn leave_deleted_copy(image: &mut Specimen, path: &str) {
    leave_deleted_copy_in(image, path, INODES - 1);
}

fn leave_deleted_copy_in(image: &mut Specimen, path: &str, inode: usize) {
    let (from, size) = (image.entry(path), layout(image).inode.size);
    let to = image.start("/") + inode * size;
    image.bytes.copy_within(from..from + size, to);
    layout(image).inode.mark(&mut image.bytes[to..], false, &image.dialect);
}
