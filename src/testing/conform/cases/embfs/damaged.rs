//! EMBFS images in which a count, a pointer or a checksum lies.

use super::{first_lba, layout, point};
use crate::testing::conform::cases::builder::{damaged, optional};
use crate::testing::conform::cases::parts::file;
use crate::testing::conform::cases::specimen::Specimen;
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::embfs::Layout;
use crate::testing::generate::{Slot, Texture};
use crate::volume::fs::Basis::{self, Ruling, Spec};

/// -1 in a field of any width.
const ALL_ONES: u64 = u64::MAX;

fn set(what: &str, basis: Basis, about: &str, slot: Slot, value: u64) -> CaseBuilder {
    damaged(what, basis, about).edited(move |image| image.set(0, slot, value))
}

/// The lowest LBA whose byte offset does not fit the width of an LBA.
fn wrapping_lba(image: &Specimen) -> u64 {
    let Layout { inode, sector, .. } = layout(image);
    1 << (8 * inode.pointer.width as u32 - sector.ilog2())
}

pub(super) fn superblock(run: &Run) -> Vec<CaseBuilder> {
    let fields = Layout::of(&run.dialect).superblock;
    let (inodes, size, sector) = (fields.num_inodes, fields.part_size, fields.sector_size);
    vec![
        damaged("wiped", Spec, "The superblock is zeros, and the rest is intact.")
            .edited(move |image| image.bytes[..fields.size].fill(0)),
        damaged("magic", Ruling, "The magic is not the one that the run pins.")
            .edited(move |image| image.add(0, fields.magic, 1))
            .only_if(run.pins.get("magic").is_some()),
        set("inodes-zero", Ruling, "`s_num_inodes` is 0, yet there are files.", inodes, 0),
        set("inodes-13", Spec, "`s_num_inodes` is one more than the table holds.", inodes, 13),
        set("inodes-highest", Spec, "`s_num_inodes` is 2^31 - 1.", inodes, 0x7fff_ffff),
        set("inodes-negative", Spec, "`s_num_inodes` is -1.", inodes, ALL_ONES),
        set("partition-zero", Spec, "`s_part_size` is 0.", size, 0),
        set("partition-highest", Spec, "`s_part_size` is 2^31 - 1.", size, 0x7fff_ffff),
        set("partition-negative", Spec, "`s_part_size` is -1.", size, ALL_ONES),
        damaged("partition-one-short", Spec, "The last sector in use lies outside the partition.")
            .edited(move |image| image.add(0, size, -1)),
        damaged("partition-one-over", Spec, "The partition is one sector longer than the image.")
            .edited(move |image| image.add(0, size, 1)),
        set("sector-zero", Spec, "`s_sector_sz` is 0, which a reader may divide by.", sector, 0),
        set("sector-one", Ruling, "`s_sector_sz` is 1.", sector, 1),
        set("sector-odd", Ruling, "`s_sector_sz` is 513, not a power of two.", sector, 513),
        set("sector-highest", Ruling, "`s_sector_sz` is 32,767.", sector, 0x7fff),
        set("sector-sign-bit", Ruling, "`s_sector_sz` is -32,768.", sector, 0x8000),
        set("sector-negative", Spec, "`s_sector_sz` is -1.", sector, ALL_ONES),
    ]
}

pub(super) fn table(run: &Run) -> Vec<CaseBuilder> {
    let geometry = Layout::of(&run.dialect);
    let fields = &geometry.superblock;
    let (start, end, size) = (fields.inode_start, fields.inode_end, fields.part_size);
    let moved = |what: &str, about: &str, to: fn(&Specimen) -> u64| {
        damaged(what, Spec, about).edited(move |image| {
            let (length, lba) = (image.get(0, end) - image.get(0, start), to(image));
            image.set(0, start, lba);
            image.set(0, end, lba.wrapping_add(length));
        })
    };
    // The inodes that do lie inside are free, so a reader gets as far as the others.
    let straddling = |what: &str, about: &str, stated_end: fn(u64, u64) -> u64| {
        damaged(what, Spec, about)
            .placed(|p| p.spare = 1)
            .edited(move |image| {
                let (length, sectors) =
                    (image.get(0, end) - image.get(0, start), image.get(0, size));
                image.set(0, start, sectors - 1);
                image.set(0, end, stated_end(sectors - 1 + length, sectors));
            })
            .only_if(geometry.table_sectors() > 1)
    };
    vec![
        straddling(
            "runs-out",
            "The table starts in the last sector, and ends outside.",
            |true_end, _| true_end,
        ),
        straddling(
            "runs-out-unstated",
            "The table runs out of the image, but its stated end does not.",
            |_, sectors| sectors,
        ),
        moved("on-superblock", "The inode table starts at LBA 0.", |_| 0),
        moved("past-end", "The table starts where the image ends.", |image| {
            image.get(0, layout(image).superblock.part_size)
        }),
        moved("far", "The table lies far past the end.", |_| 0x0fff_0000),
        moved("offset-wraps", "The table's byte offset wraps around to its true one.", |image| {
            wrapping_lba(image) + first_lba(image, "/")
        }),
        set("start-highest", Spec, "`s_inode_start` has every bit set.", start, ALL_ONES),
        set("end-zero", Spec, "The table ends before it starts.", end, 0),
        set("end-highest", Spec, "`s_inode_end` has every bit set.", end, ALL_ONES),
        damaged("too-short", Ruling, "The table's range is too short for 12 inodes.")
            .edited(move |image| image.add(0, end, -2)),
        damaged("end-past-partition", Spec, "The table ends after the partition does.")
            .edited(move |image| image.set(0, end, image.get(0, size) + 1)),
        damaged("noise", Spec, "The table is random bytes.").edited(|image| {
            let table = image.extents("/")[0].clone();
            image.write(table.start, &Texture::Binary.bytes(table.len(), 1));
            layout(image).inode.mark(&mut image.bytes[table], true, &image.dialect);
        }),
        damaged("erased", Spec, "The table is all 0xFF.")
            .edited(|image| {
                let table = image.extents("/")[0].clone();
                image.bytes[table].fill(0xff);
            })
            .only_if(!run.has("free-inode", "erased") && !run.has("free-inode", "acl")),
    ]
}

pub(super) fn sizes(run: &Run) -> Vec<CaseBuilder> {
    let Layout { inode, sector, .. } = Layout::of(&run.dialect);
    let case = |what: &str, about: &str, bytes: u64, sectors: u64| {
        damaged(what, Ruling, about).edited(move |image| {
            image.set_field("/small", inode.size_virt, bytes);
            image.set_field("/small", inode.size_phys, sectors);
        })
    };
    let (sector, most) = (sector as u64, 0x7fff);
    let full = run.shape.largest_file;
    vec![
        case("bytes-one-over", "A file has one byte more than its sector.", sector + 1, 1),
        case("bytes-highest", "A file of one sector claims 32,767 bytes.", most, 1),
        case("bytes-negative", "`i_size_virt` is -1.", ALL_ONES, 1),
        case("bytes-lowest", "`i_size_virt` is -32,768.", 0x8000, 1),
        case("sectors-zero", "A file has bytes, but no sector.", 10, 0),
        case("sectors-nine", "`i_size_phys` is one more than there are pointers.", 10, 9),
        case("sectors-highest", "`i_size_phys` is 32,767.", 10, most),
        case("sectors-negative", "`i_size_phys` is -1.", 10, ALL_ONES),
        case("both-highest", "Both sizes are 32,767, so neither bounds the other.", most, most),
        case("ninth-pointer", "A full file claims a ninth sector.", (9 * sector).min(most), 9)
            .holding([file("/small", full)]),
        case("past-full-pointers", "A full file claims 32,767 bytes in 8 sectors.", most, 8)
            .holding([file("/small", full)])
            .only_if(8 * sector < most),
    ]
}

pub(super) fn pointers(_: &Run) -> Vec<CaseBuilder> {
    type Lie = (&'static str, &'static str, fn(&Specimen) -> u64);
    let lies: [Lie; 9] = [
        ("zero", "is 0, the superblock", |_| 0),
        ("in-table", "names the inode table", |image| first_lba(image, "/")),
        ("at-end", "names the first sector past the end", |image| {
            image.get(0, layout(image).superblock.part_size)
        }),
        ("far", "is far past the end", |_| 0x0fff_ffff),
        ("sign-bit", "is negative as 32 signed bits", |_| 0x8000_0000),
        ("highest", "has every bit set", |_| ALL_ONES),
        ("high-bits", "is right but for bit 28", |image| first_lba(image, "/second") | 1 << 28),
        ("offset-wraps", "gives a byte offset that wraps around", |image| wrapping_lba(image) - 1),
        ("cross-link", "names another file's sector", |image| first_lba(image, "/small")),
    ];
    let mut builders = Vec::new();
    for (index, which) in ["first", "second"].into_iter().enumerate() {
        builders.extend(lies.map(|(what, words, lie)| {
            damaged(format!("{which}-{what}"), Ruling, format!("A file's {which} pointer {words}."))
                .edited(move |image| point(image, "/second", index, lie(image)))
        }));
    }
    builders.extend([
        damaged("repeated", Ruling, "A file names one sector twice.")
            .edited(|image| point(image, "/second", 1, first_lba(image, "/second"))),
        damaged("in-padding", Ruling, "A sector lies in the image, but after the partition.")
            .placed(|p| p.padding = 16_384)
            .edited(|image| {
                point(image, "/small", 0, image.get(0, layout(image).superblock.part_size));
            }),
    ]);
    builders
}

pub(super) fn names(run: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, name: Vec<u8>| {
        damaged(what, Spec, about).holding([file(name, 5)])
    };
    let cut = [vec![b'a'; run.shape.longest_name - 1], vec![0xf0]].concat();
    vec![
        case("latin1", "A name is Latin-1, not UTF-8.", b"caf\xe9s".into()),
        case("overlong", "A name holds a slash in an overlong encoding.", b"a\xc0\xafb".into()),
        case("surrogate", "A name holds a lone surrogate.", b"a\xed\xa0\x80".into()),
        case("cut-character", "A four-byte character starts in a name's last byte.", cut),
    ]
}

/// Readers need not verify checksums, so only the optional cases demand a refusal.
pub(super) fn checksums(run: &Run) -> Vec<CaseBuilder> {
    let checksum = Layout::of(&run.dialect).inode.checksum;
    let flip = |what: &str, about: &str, at: fn(&Specimen) -> usize| {
        optional(what, Ruling, about).edited(move |image| {
            let at = at(image);
            image.bytes[at] ^= 1;
        })
    };
    let builders = [
        flip("first-byte-flipped", "A bit of a file's first byte is wrong.", |image| {
            image.start("/first")
        }),
        flip("last-byte-flipped", "A bit of a file's last byte is wrong.", |image| {
            image.extents("/second")[1].start + 4
        }),
        optional("high-byte-wrong", Ruling, "The stored checksum is wrong in its high byte only.")
            .edited(move |image| image.add(image.entry("/small"), checksum, 0x100)),
        optional("zeroed", Ruling, "One file's checksum is 0, and the others are right.")
            .edited(move |image| image.set_field("/small", checksum, 0)),
        damaged("mismatch", Ruling, "A checksum is wrong, which is no reason to crash.")
            .edited(move |image| image.add(image.entry("/first"), checksum, 1)),
    ];
    let is_a_check = !run.has("checksum", "zero") && !run.has("checksum", "ignored");
    builders.into_iter().map(|builder| builder.only_if(is_a_check)).collect()
}

pub(super) fn truncated(_: &Run) -> Vec<CaseBuilder> {
    let cut = |what: &str, about: &str, length: fn(&Specimen) -> usize| {
        damaged(what, Ruling, about).edited(move |image| image.bytes.truncate(length(image)))
    };
    vec![
        cut("in-superblock", "The image ends inside the superblock's reserved bytes.", |_| 100),
        cut("before-table", "The image ends where the table starts.", |image| image.start("/")),
        cut("in-table", "The image ends inside an inode.", |image| image.entry("/first") + 130),
        cut("in-file", "The image ends inside a file.", |image| image.start("/small") + 3),
    ]
}
