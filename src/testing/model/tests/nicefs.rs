use super::Basis::{Ruling, Spec};
use super::*;

const AUTHORS_MKFS: &str =
    "4e69636546533100 0003 0000 0002 00000000000000000000000000000000 f00000 0000";

/// Eight sectors of 64 bytes. The root is block 3, its one file is blocks 6 and 4, and 5 is free.
pub(super) fn sample() -> Vec<u8> {
    edited(
        vec![0; 512],
        &[
            (64, "4e69636546533100 0007 0005 0005 00000000000000000000000000000000 f00001 0003"),
            (160, "6100 6200 000000000000000000000000 500021 0006"),
            (224, "7a"),
            (320, "0004"),
            (352, &"78".repeat(32)),
        ],
    )
}

fn decode(image: &[u8]) -> Reading {
    model("nicefs").decode(image, &Dialect::new()).unwrap()
}

#[test]
fn accepts_what_the_authors_mkfs_writes() {
    for (old_data, next_free, warnings, reserved) in
        [(0, "0003", 0, 0), (0, "000a", 1, 7), (0xa5, "0003", 1, 0)]
    {
        let reading =
            decode(&edited(vec![old_data; 16 * 512], &[(512, AUTHORS_MKFS), (520, next_free)]));
        assert!(reading.tree.is_empty());
        assert_eq!(reading.dialect, model("nicefs").default_dialect());
        assert_eq!((reading.warnings.len(), reading.unowned_blocks), (warnings, reserved));
        assert_eq!(reading.room.capacity, 14 - reserved);
    }
}

#[test]
fn reads_the_sample_in_both_revisions() {
    for (root_size, revision) in [("01", "counted"), ("00", "slotted")] {
        let reading = decode(&edited(sample(), &[(96, root_size)]));
        assert_eq!(listed(&reading), format!("f 5 /ab {}z\n", "x".repeat(32)));
        assert_eq!(reading.dialect.to_string(), format!("revision={revision} sector-size=64"));
        assert_eq!((reading.warnings.len(), reading.room.capacity), (0, 6));
        assert_eq!(model("nicefs").smallest_image(&reading.tree, &reading.dialect), 5 * 64);
    }
}

#[test]
fn finds_each_error() {
    let damages: &[Damage] = &[
        (&[(71, "01")], Spec, 512, "does not start with"),
        (&[(72, "000a")], Ruling, 72, "from 3 to 9"),
        (&[(72, "0008")], Ruling, 384, "block 7 has leaked"),
        (
            &[(74, "0004")],
            Ruling,
            74,
            "the free list leads to block 4, which is in the chain of /ab",
        ),
        (&[(76, "0006")], Spec, 76, "activeBlockCount is 6"),
        (&[(94, "70")], Ruling, 94, "directory bit"),
        (&[(96, "02")], Spec, 94, "room for 1 entries"),
        (&[(160, "000000")], Ruling, 94, "named slots is 0"),
        (&[(160, "2e002e")], Ruling, 160, "`..` is reserved"),
        (&[(176, "d00001 0003")], Ruling, 179, "in the chain of /"),
        (&[(178, "41")], Ruling, 176, "length 3, not 2"),
        (&[(178, "1f")], Ruling, 176, "length 1, not 2"),
        (&[(179, "0002")], Ruling, 179, "start at 3"),
        (&[(192, "0006")], Ruling, 192, "closes a cycle"),
        (&[(256, "0005")], Ruling, 256, "closes a cycle"),
        (&[(320, "0007")], Ruling, 320, "nextFreeBlock is 7"),
    ];
    assert_errors("nicefs", &sample(), &Dialect::new(), damages);
}

#[test]
fn finds_each_warning() {
    let stale = [(72, "0004 0000 0003"), (96, "00")];
    let damages: &[Damage] = &[
        (&[(109, "01")], Spec, 109, "entry of /"),
        (&[(191, "01")], Spec, 191, "entry of /ab"),
        (&[(351, "01")], Spec, 351, "block of /ab"),
        (&[(178, "20")], Ruling, 176, "length 1, not 2"),
        (&stale, Ruling, 94, "named slots is 1"),
    ];
    assert_warnings("nicefs", &sample(), &Dialect::new().with("revision", "counted"), damages);
}

#[test]
fn a_pinned_sector_size_rests_on_a_ruling() {
    let flaw = model("nicefs").decode(&sample(), &model("nicefs").default_dialect()).unwrap_err();
    assert_flaw(&flaw, (&[], Ruling, 64, "sectors of 64 bytes, not 512"));
}
