use super::embfs_dialects::{file, volume};
use super::*;
use crate::testing::model::SharedBlock;

fn shared(format: &str, image: &[u8], dialect: &Dialect) -> String {
    let line =
        |SharedBlock { block, owners: [first, second] }| format!("{block} {first} {second};");
    model(format).shared_blocks(image, dialect).into_iter().map(line).collect()
}

fn nicefs_dialect(revision: &str) -> Dialect {
    Dialect::new().with("sector-size", 64).with("revision", revision)
}

/// An entry with a name of one byte.
fn entry(name: char, rest: &str) -> String {
    format!("{:02x} {} {rest}", name as u8, "00".repeat(15))
}

#[test]
fn embfs_files_own_their_legal_pointers() {
    let inodes = [file("a", 6), file("a", 6), ("b", 1, [0, 0], 6), file("", 6)];
    let bad_checksum = edited(volume(7, 0, &inodes), &[(6 * 512, "01")]);
    assert_eq!(shared("embfs", &bad_checksum, &Dialect::new()), "6 /a /a;6 /a /b;");
    assert_eq!(shared("embfs", &bad_checksum, &Dialect::new().with("free-inode", "flag0")), "");
    let inodes = [file("a", 5), file("b", 5), file("c", 7)];
    let own_sector_twice = edited(volume(7, 0, &inodes), &[(872 + 130, "0200 07000000 07")]);
    assert_eq!(shared("embfs", &own_sector_twice, &Dialect::new()), "");
}

#[test]
fn chains_are_owned_whatever_the_sizes_and_counters_say() {
    // The root goes on in block 7, which is past `nextFreeBlock`, with a second entry.
    let shared_with = |second: &str, edit: (usize, &str)| {
        let image = edited(nicefs::sample(), &[(96, "02"), (128, "0007"), (416, second), edit]);
        shared("nicefs", &image, &nicefs_dialect("counted"))
    };
    let (none, empty_file) = ((0, ""), entry('c', "000000 0004"));
    assert_eq!(shared_with(&empty_file, none), "4 /ab /c;");
    assert_eq!(shared_with(&empty_file, (96, "01")), "", "a stale slot");
    assert_eq!(shared_with(&empty_file, (160, "630000")), "4 /c /c;");
    assert_eq!(shared_with(&entry('c', "000001 0005"), (192, "0006")), "", "a free block, a cycle");
    assert_eq!(shared_with(&entry('d', "800002 0003"), none), "3 / /d;");
    // `/ab` runs into the directory `/d`, whose entry is found all the same.
    let inner = entry('e', "000001 0006");
    let edits = [
        (96, "02"),
        (128, "0007"),
        (192, "0008"),
        (416, &entry('d', "800001 0008")),
        (480, &inner),
    ];
    let image = edited(nicefs::sample(), &edits);
    assert_eq!(shared("nicefs", &image, &nicefs_dialect("slotted")), "8 /ab /d;6 /ab /d/e;");
}

#[test]
fn index_blocks_and_what_they_list_are_owned() {
    for (second, list, expected) in [
        ("000001 0006", "", "6 /c /ab;"),
        ("000041 0007", "0000 0008 0003 0003", "3 /c /ab;"),
        ("000001 0007", "0000 0008 0003", ""),
        ("000001 0007", "0000 0006", "6 /c /ab;"),
        ("000001 0007", "0007 0008 0009 0003", ""),
        ("800002 0007", "0000 0002", "2 / /c;"),
    ] {
        let image = edited(indexed::sample(), &[(192, &entry('c', second)), (512, list)]);
        assert_eq!(shared("nicefs", &image, &nicefs_dialect("indexed")), expected);
    }
}

#[test]
fn many_owners_of_a_long_chain_take_linear_time() {
    // Each block of the root has a directory that starts at the root's first block.
    let (blocks, mut image) = (60_000, nicefs::sample()[..128].to_vec());
    let slot = hex(&entry('d', &format!("800000 0003 {}", "00".repeat(11))));
    for next in 4_u16..4 + blocks {
        image.extend([&next.to_be_bytes()[..], &[0; 30], &slot].concat());
    }
    let found = model("nicefs").shared_blocks(&image, &nicefs_dialect("slotted"));
    assert_eq!(found.len(), 256);
}
