use super::Basis::{Ruling, Spec};
use super::*;

const INODE: usize = 512 + 180;

/// Eight sectors: the superblock, a table of five, a free one, and `123456789`, whose CRC-32 is
/// the well-known 0xcbf43926. The file has the second inode.
pub(super) fn sample() -> Vec<u8> {
    edited(
        vec![0; 4096],
        &[
            (0, "454d 0000 0c000000 08000000 07000000 01000000 0002 0000 01000000 06000000"),
            (INODE, "61"),
            (INODE + 128, "0900 0100 07000000"),
            (INODE + 164, "2639 a481"),
            (3584, "313233343536373839"),
        ],
    )
}

fn decode(image: &[u8]) -> Reading {
    model("embfs").decode(image, &Dialect::new()).unwrap()
}

#[test]
fn reads_the_sample() {
    let reading = decode(&sample());
    assert_eq!(listed(&reading), "f 33188 /a 123456789\n");
    assert_eq!((reading.warnings.len(), reading.room.capacity), (0, 2));
    assert_eq!(reading.dialect, model("embfs").default_dialect().with("inode-start", 1));
    assert_eq!(model("embfs").smallest_image(&reading.tree, &reading.dialect), 7 * 512);
}

#[test]
fn tells_each_dialect_and_obeys_pins() {
    for (edit, key, value) in [
        ((0, "ffff"), "magic", "65535"),
        ((16, "ffffffff"), "version", "4294967295"),
        ((4, "01"), "inode-count", "used"),
        ((28, "05"), "inode-end", "inclusive"),
        ((INODE + 164, "f4cb"), "checksum", "high"),
        ((INODE + 164, "0000"), "checksum", "zero"),
    ] {
        let image = edited(sample(), &[edit]);
        assert_eq!(decode(&image).dialect.get(key), Some(value));
        let pinned = model("embfs").decode(&image, &model("embfs").default_dialect());
        assert_eq!(pinned.unwrap_err().basis, Ruling);
    }
}

#[test]
fn reads_big_endian_packed_48_bit() {
    let superblock =
        "4d45 0000000c 00000009 00000009 00000001 0200 0000000000000002 0000000000000008";
    let inode = [(1024, "61"), (1152, "0009 0001 0000000000000008"), (1220, "3926 0007")];
    let image = edited(vec![0; 9 * 512], &[(0, superblock), (4096, "313233343536373839")]);
    let reading = decode(&edited(image, &inode));
    assert_eq!(listed(&reading), "f 7 /a 123456789\n");
    assert!(reading.dialect.to_string().contains("endian=big"));
    assert!(reading.dialect.to_string().contains("layout=packed lba=48"));
}

/// Nine sectors: a superblock of two that `natural` 48 and `i386` share, a table of six, and
/// `123456789`. The table holds only what `inode` writes.
fn wide_sample(inode: &[(usize, &str)]) -> Vec<u8> {
    let counts = "454d 0000 0c000000 09000000 09000000 01000000 0002 0000";
    let table = "0200000000000000 0800000000000000";
    let image = edited(vec![0; 9 * 512], &[(0, counts), (24, table), (4096, "313233343536373839")]);
    edited(image, inode)
}

#[test]
fn damage_to_a_natural_48_bit_file_does_not_pass_as_an_empty_i386_image() {
    // Inode 1 is at 1024 + 232. As i386, inodes 1 and 2 start at 1248 and 1472, which hold 0.
    let image = wide_sample(&[(1256, "61"), (1384, "0900 0100"), (1392, "08"), (1456, "2639")]);
    assert_eq!(listed(&decode(&image)), "f 0 /a 123456789\n");
    let damages: &[Damage] = &[
        (&[(4096, "30")], Ruling, 1456, "i_checksum of /a is 0x3926"),
        // Filled by its sizes alone, then by its pointer alone.
        (&[(1392, "09")], Ruling, 1392, "s_part_size is 9"),
        (&[(1386, "09")], Ruling, 1386, "is 9, not 0 to 8"),
    ];
    assert_errors("embfs", &image, &Dialect::new(), damages);

    let pins = Dialect::new().with("layout", "i386");
    let pinned = model("embfs").decode(&edited(image, &[(4096, "30")]), &pins);
    assert_eq!(listed(&pinned.unwrap()), "");
}

#[test]
fn damage_to_an_i386_file_does_not_pass_as_an_empty_natural_image() {
    // Inode 1 is at 1024 + 224. As natural, inodes 1 and 2 start at 1256 and 1488, which hold 0.
    let image = wide_sample(&[(1248, "61"), (1376, "0900 0100 08"), (1444, "2639")]);
    assert_eq!(decode(&image).dialect.get("layout"), Some("i386"));
    let damage: Damage = (&[(4096, "30")], Ruling, 1444, "i_checksum of /a is 0x3926");
    assert_errors("embfs", &image, &Dialect::new(), &[damage]);
}

#[test]
fn erased_inodes_are_no_noise_when_layouts_are_scored() {
    let (erased, blank) = ("ff".repeat(6 * 512), "00".repeat(224));
    let file = [(1024, "61"), (1152, "0900 0100 08"), (1220, "2639")];
    let image = edited(wide_sample(&[(1024, &erased), (1024, &blank)]), &file);
    let Reading { dialect, .. } = decode(&image);
    assert_eq!((dialect.get("layout"), dialect.get("free-inode")), (Some("i386"), Some("erased")));
}

#[test]
fn finds_each_error() {
    let at = |field: usize| (INODE + field) as u64;
    let damages: &[Damage] = &[
        (&[(4, "0b")], Ruling, 4, "s_num_inodes is 11"),
        (&[(8, "09")], Ruling, 8, "has 8 whole sectors"),
        (&[(8, "ffffffff")], Spec, 8, "s_part_size is -1"),
        (&[(20, "0003")], Ruling, 20, "s_sector_sz is 768"),
        (&[(24, "00")], Ruling, 24, "s_inode_start is 0"),
        (&[(28, "09")], Ruling, 28, "passes s_part_size"),
        (&[(28, "04")], Ruling, 28, "fill LBAs 1 to 5"),
        (&[(INODE, "ff")], Spec, at(0), "not UTF-8"),
        (&[(INODE, "2e")], Ruling, at(0), "`.` is reserved"),
        (&[(512, "61")], Ruling, at(0), "a second entry"),
        (&[(INODE + 128, "0080")], Ruling, at(128), "is -32768"),
        (&[(INODE + 128, "0102")], Ruling, at(128), "513 needs 2"),
        (&[(INODE + 130, "09")], Ruling, at(130), "is 9, not 0 to 8"),
        (&[(INODE + 132, "08")], Ruling, at(132), "s_part_size is 8"),
        (&[(INODE + 132, "00")], Ruling, at(132), "in the superblock"),
        (&[(INODE + 132, "05")], Ruling, at(132), "inode table"),
        (&[(INODE + 130, "0200 07000000 07")], Ruling, at(136), "/a uses already"),
        (&[(3584, "30")], Ruling, at(164), "i_checksum of /a is 0x3926"),
    ];
    assert_errors("embfs", &sample(), &Dialect::new(), damages);
}

#[test]
fn finds_each_warning() {
    let spare = [(12, "08"), (INODE + 130, "0200 07000000 06")];
    let damages: &[Damage] = &[
        (&[(12, "06")], Ruling, 12, "s_part_used is 6"),
        (&[(12, "08"), (28, "07")], Ruling, 28, "s_inode_end (exclusive) is 7"),
        (&[(509, "01")], Ruling, 509, "s_reserved"),
        (&[(INODE + 160, "01")], Ruling, INODE as u64 + 160, "i_offset[7]"),
        (&spare, Ruling, INODE as u64 + 130, "9 needs 1"),
    ];
    assert_warnings("embfs", &sample(), &Dialect::new(), damages);
}

#[test]
fn ignores_padding_and_free_inodes() {
    let image = edited(sample(), &[(2, "ffff"), (22, "ffff"), (510, "ffff"), (640, "ffffffff")]);
    assert_eq!(decode(&image).warnings, []);
}
