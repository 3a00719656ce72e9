//! The `indexed` revision of NiceFS. With sectors of 64 bytes, block n is at byte 64 (n + 1), a
//! data block has 2 slots, and an index block lists 31 numbers.

use super::Basis::{Ruling, Spec};
use super::operations::assert_fits;
use super::*;
use crate::base::tree::{Node, Tree};
use crate::testing::model::Fit::{Maybe, Never, Surely};

const NEW_VOLUME: &str =
    "4e69636546533100 0001 0000 0000 00000000000000000000000000000000 f00000 0000";

/// Eight blocks. The root has index block 1 and data block 2, with a null slot full of rubbish and
/// then `/ab`. That has index block 6 and data blocks 5 and 3. Block 4 is free.
pub(super) fn sample() -> Vec<u8> {
    edited(
        vec![0; 640],
        &[
            (64, "4e69636546533100 0007 0004 0005 00000000000000000000000000000000 f00002 0001"),
            (128, "0000 0002"),
            (208, &"ff".repeat(16)),
            (224, "6100 6200 000000000000000000000000 500041 0006"),
            (256, "7a ffff"),
            (320, "0000 ffff"),
            (384, &"78".repeat(64)),
            (448, "0000 0005 0003"),
        ],
    )
}

/// The counters that put block 7, or blocks 7 and 8, of the sample to use.
const ONE_MORE: (usize, &str) = (72, "0008 0004 0006");
const TWO_MORE: (usize, &str) = (72, "0009 0004 0007");

fn pinned() -> Dialect {
    Dialect::new().with("revision", "indexed")
}

fn decode(image: &[u8]) -> Reading {
    let reading = model("nicefs").decode(image, &Dialect::new()).unwrap();
    assert_eq!(model("nicefs").reach(image, &reading.dialect, &|_| true).tree, reading.tree);
    reading
}

#[test]
fn reads_a_new_volume_with_and_without_a_reserved_run() {
    for (sectors, next_free, reserved, capacity) in
        [(2, "0001", 0, 0), (16, "0001", 0, 14), (16, "000a", 9, 5), (65_540, "ffff", 65_534, 0)]
    {
        let reading = decode(&edited(vec![0; sectors * 64], &[(64, NEW_VOLUME), (72, next_free)]));
        assert!(reading.tree.is_empty());
        assert_eq!(reading.dialect, pinned().with("sector-size", 64));
        assert_eq!(reading.warnings.len(), usize::from(reserved > 0));
        assert_eq!((reading.unowned_blocks, reading.room.capacity), (reserved, capacity));
    }
}

#[test]
fn reads_the_example_of_the_page() {
    let reading = decode(&edited(
        vec![0; 7 * 512],
        &[
            (512, "4e69636546533100 0006 0000 0005 00000000000000000000000000000000 f00001 0001"),
            (1024, "0000 0002"),
            (1536, "66000000000000000000000000000000 300258 0003"),
            (2048, "0000 0004 0005"),
            (2560, &"78".repeat(600)),
        ],
    ));
    assert_eq!(listed(&reading), format!("f 3 /f {}\n", "x".repeat(600)));
    assert_eq!(reading.warnings, []);
    assert_eq!(model("nicefs").smallest_image(&reading.tree, &reading.dialect), 7 * 512);
}

#[test]
fn a_list_goes_on_in_the_next_index_block() {
    // The index blocks of the file are 3 and 4, and its 32 data blocks are 5 to 36.
    let first_31: String = (5..36).map(|block| format!("{block:04x}")).collect();
    let image = edited(
        vec![0; 38 * 64],
        &[
            (64, "4e69636546533100 0025 0000 0024 00000000000000000000000000000000 f00001 0001"),
            (128, "0000 0002"),
            (192, "66000000000000000000000000000000 0007c1 0003"),
            (256, &format!("0004 {first_31} 0000 0024")),
            (37 * 64, "7a"),
        ],
    );
    let reading = decode(&image);
    assert_eq!(listed(&reading), format!("f 0 /f {}z\n", "%00".repeat(31 * 64)));
    assert_eq!(reading.warnings, []);
    assert_eq!(model("nicefs").blocks_needed(&reading.tree, &reading.dialect), 36);
    assert_errors("nicefs", &image, &pinned(), &[(&[(256, "0000")], Ruling, 208, "room for 31")]);
}

#[test]
fn freedoms_draw_no_warning() {
    let freedoms: &[&[(usize, &str)]] = &[
        &[],
        // One index block more in a file, and two in a directory.
        &[ONE_MORE, (448, "0007")],
        &[TWO_MORE, (128, "0007"), (512, "0008")],
        // Spare blocks of a directory, and null slots at its end.
        &[TWO_MORE, (132, "0008 0007")],
        &[ONE_MORE, (132, "0007"), (96, "04")],
    ];
    for edits in freedoms {
        let reading = decode(&edited(sample(), edits));
        assert_eq!(listed(&reading), format!("f 5 /ab {}z\n", "x".repeat(64)));
        assert_eq!(reading.warnings, [], "{edits:?}");
    }
}

#[test]
fn finds_each_error() {
    let damages: &[Damage] = &[
        (&[(72, "0000")], Ruling, 72, "from 1 to 9"),
        (&[(72, "000a")], Ruling, 72, "from 1 to 9"),
        (&[(72, "0008")], Ruling, 512, "block 7 has leaked"),
        (&[(74, "0007")], Ruling, 74, "nextFreeBlock is 7"),
        (&[(74, "0003")], Ruling, 74, "which is in the list of /ab"),
        (&[(76, "0007")], Spec, 76, "the blocks in use make 5"),
        (&[(72, "0007 0000 0006"), (96, "00 0000")], Ruling, 76, "the 6 from block 1 on"),
        (&[(94, "70")], Ruling, 94, "directory bit"),
        (&[(96, "01")], Ruling, 94, "leaves out block 6"),
        (&[(96, "03")], Ruling, 132, "number 1 of the list is 0"),
        (&[(97, "0000")], Ruling, 94, "room for 0"),
        (&[(192, "6162"), (208, &"00".repeat(16))], Ruling, 224, "a second entry"),
        (&[(224, "2e002e")], Ruling, 224, "`..` is reserved"),
        (&[(240, "d00002 0001")], Ruling, 243, "in the chain of /"),
        (&[(242, "3f")], Ruling, 240, "leaves out block 3"),
        (&[(320, "0004")], Ruling, 320, "closes a cycle"),
        (&[(448, "0006")], Ruling, 448, "closes a cycle"),
        (&[(448, "0007")], Ruling, 448, "nextFreeBlock is 7"),
        (&[(450, "0000")], Ruling, 450, "number 0 of the list is 0"),
        (&[(452, "0005")], Ruling, 452, "for the second time"),
        (&[(452, "0006")], Ruling, 452, "in the chain of /ab"),
        (&[(452, "0007")], Ruling, 452, "nextFreeBlock is 7"),
        // No spare block: after a part of a block, after another spare, and after a 0.
        (&[ONE_MORE, (454, "0007")], Ruling, 240, "leaves out block 7"),
        (&[ONE_MORE, (242, "40"), (454, "0007")], Ruling, 240, "leaves out block 7"),
        (&[ONE_MORE, (134, "0007")], Ruling, 94, "leaves out block 7"),
    ];
    assert_errors("nicefs", &sample(), &pinned(), damages);
}

#[test]
fn finds_each_warning() {
    let damages: &[Damage] = &[
        (&[(109, "01")], Spec, 109, "entry of /"),
        (&[(110, "01")], Spec, 110, "rest of sector 2"),
        (&[(127, "01")], Spec, 127, "rest of sector 2"),
        (&[(255, "01")], Spec, 255, "entry of /ab"),
        (&[(242, "40")], Ruling, 452, "spare data block 3"),
        (&[(510, "ffff")], Ruling, 510, "stray number 65535"),
        // In the place of a spare block: one that is free, is needed, or is named twice.
        (&[(242, "80"), (454, "0004")], Ruling, 454, "stray number 4"),
        (&[(132, "0003")], Ruling, 132, "stray number 3"),
        (&[ONE_MORE, (132, "0007 0007")], Ruling, 134, "stray number 7"),
        (&[ONE_MORE, (132, "ffff 0007")], Ruling, 132, "stray number 65535"),
        (&[TWO_MORE, (448, "0007"), (512, "0008")], Ruling, 243, "3 index blocks, where 1"),
        (&[ONE_MORE, (132, "0007"), (544, "61")], Ruling, 544, "a later slot is named"),
        (&[ONE_MORE, (132, "0007"), (96, "03"), (544, "61")], Ruling, 544, "later slot"),
    ];
    assert_warnings("nicefs", &sample(), &pinned(), damages);
}

#[test]
fn an_older_revision_wins_even_with_more_warnings() {
    // As `indexed`, the empty root has index block 3 and the spare blocks 1 and 2. As `counted`, it
    // has sector 3 alone, with a reserved byte set.
    let image = edited(
        vec![0; 5 * 64],
        &[(64, NEW_VOLUME), (72, "0004 0000 0003"), (97, "0003"), (150, "01"), (258, "0001 0002")],
    );
    let reading = decode(&image);
    assert_eq!((reading.dialect.get("revision"), reading.warnings.len()), (Some("counted"), 1));
    assert_eq!(model("nicefs").decode(&image, &pinned()).unwrap().warnings, []);

    let counted = Dialect::new().with("revision", "counted");
    assert!(model("nicefs").decode(&sample(), &counted).is_err());
    assert!(model("nicefs").decode(&nicefs::sample(), &pinned()).is_err());
}

#[test]
fn a_volume_ends_at_block_65534() {
    // Three files take 16,384 + 529 blocks each and the root 2 + 1, which leaves 14,329 + 463.
    let objections = |size| {
        let sizes = [("/a", 1_048_575), ("/b", 1_048_575), ("/c", 1_048_575), ("/d", size)];
        let tree = Tree::from_iter(sizes.map(|(path, size)| (path, Node::file(0, vec![0; size]))));
        model("nicefs").objections(&tree, &pinned().with("sector-size", 64))
    };
    assert_eq!(objections(14_329 * 64), []);
    assert!(objections(14_329 * 64 + 1)[0].path.is_root());
}

fn with_blocks(mut image: Vec<u8>, blocks: usize) -> Vec<u8> {
    image.resize((2 + blocks) * 64, 0);
    image
}

#[test]
fn room_counts_index_blocks_and_null_slots() {
    // Kept wastefully, the root and the file take 4 blocks each. Packed tightly, the root takes 2.
    let image = with_blocks(sample(), 14);
    for (line, fit) in [
        ("truncate /ab 255", Surely),
        ("truncate /ab 256", Maybe),
        ("truncate /ab 704", Maybe),
        ("truncate /ab 705", Never),
        (&format!("put 0 /new {}", "x".repeat(127)), Surely),
        (&format!("put 0 /new {}", "x".repeat(128)), Maybe),
    ] {
        assert_fits(&image, 14, &[(line, fit)]);
    }
    // Each move takes a slot, and the fourth slot takes a block.
    let moves = [("mv /ab /c", Surely), ("mv /c /d", Surely), ("mv /d /e", Maybe)];
    assert_fits(&with_blocks(sample(), 10), 10, &moves);
}

#[test]
fn room_counts_what_a_file_owned_until_it_is_written_or_removed() {
    // The file has four index blocks, so it counts as the 6 blocks that it owns and 2 on top, not 4.
    let edits = [(72, "000a 0004 0008"), (448, "0007"), (512, "0008"), (576, "0009")];
    let image = edited(with_blocks(sample(), 15), &edits);
    let (write, rewrite) = (("truncate /c 65", Maybe), ("truncate /c 65", Surely));
    assert_fits(&image, 15, &[("mv /ab /c", Surely), write, rewrite]);
    assert_fits(&image, 15, &[("rm /ab", Surely), ("mkdir 0 /ab", Surely), ("put 0 /f", Surely)]);
}
