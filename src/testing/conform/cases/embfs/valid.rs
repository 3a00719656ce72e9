//! Images that use the freedoms of EMBFS.

use super::leave_deleted_copy;
use crate::base::tree::Kind;
use crate::testing::conform::cases::builder::valid;
use crate::testing::conform::cases::parts::{
    Part, crowd, file, file_of, insert, long_name, with_mode,
};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::embfs::{INODES, Layout, NAME_BYTES};
use crate::testing::generate::{Chains, Fill, Holes, Position};
use crate::volume::fs::Basis::{Ruling, Spec};

/// The largest file that the case's own sector size allows.
fn largest(path: &'static str) -> Part {
    Part::new(0, move |tree, run| file(path, run.shape.largest_file).add_to(tree, run))
}

pub(super) fn flags(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, modes: &[u32]| {
        let file = |&mode: &u32| with_mode(format!("/mode-{mode}"), Kind::File, mode);
        valid(what, Ruling, about).holding(modes.iter().map(file))
    };
    vec![
        case("permissions", "Files have the usual permission bits.", &[0o400, 0o755, 0o777]),
        case("zero", "A file with no flags is still in use.", &[0]),
        case("high-byte", "Flags use bits above the nine permissions.", &[0x0200, 0x1234, 0x7fff]),
        case("sign-bit", "Flags with the top bit set are listed unsigned.", &[0x8000, 0xffff]),
        case("unix-kinds", "Flags look like a directory's and a link's.", &[0o40755, 0o120777]),
    ]
}

pub(super) fn superblock(_: &Run) -> Vec<CaseBuilder> {
    vec![
        valid("label-full", Spec, "The label fills its 16 bytes, with no NUL.")
            .placed(|p| p.label = long_name(16).into()),
        valid("label-empty", Ruling, "The label is all NULs.").placed(|p| p.label = vec![0]),
        valid("label-utf8", Spec, "The label is not ASCII.").placed(|p| p.label = "Données".into()),
        valid("alignment-padding", Ruling, "The bytes between fields are 0xFF, not 0.")
            .holding([file("/file", 9)])
            .placed(|p| p.fill = Fill::Ones),
        valid("large-partition", Spec, "`s_part_size` needs more than 16 bits.")
            .preferring("sector-size", 128)
            .placed(|p| p.spare = 65_530),
    ]
}

pub(super) fn sector_sizes(_: &Run) -> Vec<CaseBuilder> {
    let of_size = |size: usize| {
        let about = format!("Sectors have {size} bytes, and all twelve inodes are in use.");
        valid(size, Ruling, about)
            .requiring("sector-size", size)
            .holding([crowd("", INODES - 1), largest("/largest")])
    };
    let mut builders: Vec<CaseBuilder> =
        [128, 256, 1024, 2048, 4096, 8192, 16384].map(of_size).into();
    builders.extend([
        valid("128-scattered", Ruling, "Files are scattered over sectors of 128 bytes.")
            .requiring("sector-size", 128)
            .placed(|p| (p.chains, p.free, p.fill) = (Chains::Scattered, 4, Fill::Garbage)),
        valid("1024-one-file", Ruling, "One short file lies in a sector of 1,024 bytes.")
            .requiring("sector-size", 1024)
            .holding([file("/file", 9)]),
    ]);
    builders
}

pub(super) fn table_positions(run: &Run) -> Vec<CaseBuilder> {
    let past = |lba: usize| {
        valid(format!("past-lba-{lba}"), Spec, format!("The inode table lies past LBA {lba}."))
            .preferring("sector-size", 128)
            .placed(|p| (p.skip, p.root) = (lba, Position::Last))
    };
    let builders = [
        valid("after-a-gap", Spec, "Unused sectors lie between the superblock and the table.")
            .holding([file("/empty", 0)])
            .placed(|p| (p.skip, p.root) = (2, Position::Last)),
        valid("in-the-middle", Spec, "Files lie on both sides of the inode table.")
            .placed(|p| p.root = Position::Middle),
        valid("at-the-end", Ruling, "The inode table ends with the partition.")
            .placed(|p| p.root = Position::Last),
        valid("at-the-end-full", Ruling, "All twelve inodes are in use in a table at the end.")
            .holding([crowd("", INODES)])
            .placed(|p| p.root = Position::Last),
        past(255),
        past(65_535),
    ];
    let is_free = run.pins.get("inode-start").is_none();
    builders.into_iter().map(|builder| builder.only_if(is_free)).collect()
}

pub(super) fn inodes(run: &Run) -> Vec<CaseBuilder> {
    let Layout { inode, sector, .. } = Layout::of(&run.dialect);
    let ends_in_a_sector = !(INODES * inode.size).is_multiple_of(sector);
    let dense = 0x0141.min(run.shape.largest_file);
    vec![
        valid("first-free", Ruling, "The first inode is free, and later ones are in use.")
            .placed(|p| p.holes = Holes::Before(1)),
        valid("free-between", Ruling, "Free inodes lie between the used ones.")
            .placed(|p| p.holes = Holes::Between(2)),
        valid("only-the-last", Ruling, "Only the twelfth inode is in use.")
            .holding([file("/last", 9)])
            .placed(|p| p.holes = Holes::Before(INODES - 1)),
        valid("deleted", Ruling, "A free inode keeps all of a file's but the mark.")
            .edited(|image| leave_deleted_copy(image, "/first")),
        valid("free-erased", Ruling, "Free inodes are 0xFF, but for their mark.").placed(|p| {
            (p.holes, p.fill, p.fill_idle_fields) = (Holes::Between(1), Fill::Ones, true)
        }),
        valid("free-garbage", Ruling, "Free inodes are garbage, but for their mark.")
            .holding([])
            .placed(|p| (p.fill, p.fill_idle_fields) = (Fill::Garbage, true)),
        valid("old-name-after-nul", Ruling, "The rest of a longer name follows a name's NUL.")
            .edited(|image| image.overwrite_name("/small", b"small\0was-longer\xff/")),
        valid(
            "full-name-then-no-nul",
            Ruling,
            "No NUL follows a 128-byte name for two bytes more.",
        )
        .holding([file(long_name(NAME_BYTES), dense)])
        .placed(|p| p.holes = Holes::Before(2))
        .only_if(run.shape.longest_name == NAME_BYTES),
        valid("slashes", Ruling, "A name holds slashes, and starts with that of another file.")
            .holding([file("/etc", 3), file("/etc-x-motd", 5)])
            .edited(|image| image.overwrite_name("/etc-x-motd", b"etc/x/"))
            .only_if(run.has("slash", "allowed")),
        valid("acls", Ruling, "The ACL fields hold values that are no LBAs.").edited(
            move |image| {
                let at = image.entry("/first");
                image.bytes[at + inode.acls.start..at + inode.acls.end].fill(0xfe);
                inode.mark(&mut image.bytes[at..], true, &image.dialect);
            },
        ),
        valid("thirteenth", Spec, "The bytes after the twelfth inode look like one more.")
            .holding([crowd("", INODES)])
            .edited(|image| image.write(image.extents("/")[0].end, b"ghost"))
            .only_if(ends_in_a_sector),
    ]
}

pub(super) fn pointers(_: &Run) -> Vec<CaseBuilder> {
    let two = || [largest("/a"), largest("/b")];
    vec![
        valid("backwards", Ruling, "A file's sectors lie in descending order.")
            .placed(|p| p.chains = Chains::Backward),
        valid("interleaved", Ruling, "The sectors of two files take turns.")
            .holding(two())
            .placed(|p| p.chains = Chains::Interleaved),
        valid("scattered", Ruling, "The sectors of two files lie in no order.")
            .holding(two())
            .placed(|p| p.chains = Chains::Scattered),
        valid("with-gaps", Ruling, "Free sectors lie between those of a file.")
            .holding([largest("/a")])
            .placed(|p| (p.free, p.fill) = (8, Fill::Garbage)),
        valid("last-sector", Ruling, "A file fills the last sector of the partition.")
            .holding([Part::new(0, |tree, run| file("/a", run.shape.block).add_to(tree, run))]),
    ]
}

pub(super) fn high_lbas(_: &Run) -> Vec<CaseBuilder> {
    let past = |lba: usize| {
        valid(format!("past-{lba}"), Spec, format!("All files lie past LBA {lba}."))
            .preferring("sector-size", 128)
            .placed(|p| p.skip = lba)
    };
    let mut builders: Vec<CaseBuilder> = [127, 255, 32_767, 65_535].map(past).into();
    builders.extend([
        valid("across-256", Spec, "The files' sectors include LBA 256, whose low byte is 0.")
            .preferring("sector-size", 128)
            .holding(["/a", "/b", "/c", "/d"].map(largest))
            .placed(|p| p.skip = 220),
        valid("offset-past-16-bits", Spec, "All files lie more than 65,535 bytes in.")
            .preferring("sector-size", 512)
            .placed(|p| p.skip = 130),
        valid("offset-past-24-bits", Spec, "All files lie more than 16 MiB in.")
            .requiring("sector-size", 512)
            .placed(|p| p.skip = 1 << 15),
        valid("512-past-65535", Spec, "All files lie past LBA 65,535, in sectors of 512 bytes.")
            .requiring("sector-size", 512)
            .placed(|p| p.skip = 1 << 16),
    ]);
    builders
}

/// For readers that verify checksums. Those that do not pass these too.
pub(super) fn checksums(run: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, wanted: u16| {
        let search = Part::new(0, move |tree, run| {
            let candidates = (0u32..).map(u32::to_be_bytes);
            let found =
                candidates.take(1 << 20).find(|data| crc32fast::hash(data) as u16 == wanted);
            insert(tree, run, "/file".into(), Kind::File, found.unwrap_or_default().into());
        });
        valid(what, Ruling, about).holding([search]).only_if(run.has("checksum", "low"))
    };
    vec![
        valid("check-value", Ruling, "A file holds `123456789`, whose CRC-32 is 0xCBF43926.")
            .holding([file_of("/file", "123456789")]),
        case("zero", "A file that is not empty has the checksum 0.", 0),
        case("sign-bit", "A checksum is negative as 16 signed bits.", 0x8001),
        valid("slack", Ruling, "Old data follows a file in its last sector.")
            .holding([file("/file", 9)])
            .placed(|p| p.fill = Fill::Garbage),
        valid("after-a-larger-file", Ruling, "A short file follows a long one.").holding([
            largest("/a"),
            file("/b", 1),
            file("/c", 0),
        ]),
    ]
}
