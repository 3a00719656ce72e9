//! Whole images, worked out from the tables in docs/formats.md.

use crate::base::dialect::Dialect;
use crate::base::tree::{Node, Tree};
use crate::dev::{FormatParts, round_trips};
use crate::volume::format;
use crate::volume::fs::BuildOptions;

/// An image of zeros but for `spans`. Each is an offset, and words of hex digits or `'text`.
fn image(len: usize, spans: &[(usize, &str)]) -> Vec<u8> {
    let word = |word: &str| match word.strip_prefix('\'') {
        Some(text) => text.as_bytes().to_vec(),
        None => {
            let pairs = (0..word.len()).step_by(2);
            pairs.map(|at| u8::from_str_radix(&word[at..at + 2], 16).unwrap()).collect()
        }
    };
    let mut image = vec![0; len];
    for (offset, words) in spans {
        let bytes: Vec<u8> = words.split_whitespace().flat_map(word).collect();
        image[*offset..][..bytes.len()].copy_from_slice(&bytes);
    }
    image
}

#[track_caller]
fn is_golden(format: &str, dialect: Dialect, tree: &Tree, golden: &[u8]) {
    let parts = FormatParts::all().find(|parts| parts.name() == format).unwrap();
    let label = (format != "nicefs").then(|| b"L".to_vec());
    let options = BuildOptions { dialect: dialect.clone(), size: None, label };
    assert_eq!(format::build(parts.file_system, tree, &options).unwrap(), golden);
    let reading = round_trips::reads_as(parts, golden, &dialect, tree).unwrap();
    assert_eq!(reading.warnings, []);
}

fn rom_tree() -> Tree {
    Tree::from_iter([
        ("/a", Node::file(1, "hi")),
        ("/d", Node::directory(0)),
        ("/d/l", Node::link(0, "../a")),
    ])
}

#[test]
fn esromfs_little_endian() {
    let golden = [
        (0, "3b8f2f32 00 00 46000000 1c000000 14000000 01 'L"),
        (20, "02000000  00 02000000 40000000 01 01 'a  01 10000000 30000000 00 01 'd"),
        (48, "01000000  02 04000000 42000000 00 01 'l"),
        (64, "'hi '../a"),
    ];
    is_golden("esromfs", Dialect::new(), &rom_tree(), &image(70, &golden));
}

#[test]
fn esromfs_big_endian() {
    let golden = [
        (0, "3b8f2f32 01 00 00000046 0000001c 00000014 01 'L"),
        (20, "00000002  00 00000002 00000040 01 01 'a  01 00000010 00000030 00 01 'd"),
        (48, "00000001  02 00000004 00000042 00 01 'l"),
        (64, "'hi '../a"),
    ];
    is_golden("esromfs", Dialect::new().with("endian", "big"), &rom_tree(), &image(70, &golden));
}

/// `/a` has one byte more than a block holds. The directories' sizes are all that differs.
#[test]
fn nicefs_in_both_revisions() {
    let tree = Tree::from_iter([
        ("/a", Node::file(3, [&[b'x'; 480][..], b"y"].concat())),
        ("/d", Node::directory(7)),
        ("/d/e", Node::file(1, "")),
    ]);
    let full_block = format!("'{}", "x".repeat(480));
    for (revision, root, directory) in [("counted", "02", "01"), ("slotted", "00", "00")] {
        let golden = [
            (512, "'NiceFS1 00 0007 0000 0006"),
            (512 + 14 + 16, &format!("f000{root} 0003")),
            (1024 + 32, "'a"),
            (1024 + 32 + 16, "3001e1 0004"),
            (1024 + 64, "'d"),
            (1024 + 64 + 16, &format!("f000{directory} 0006")),
            (1536, "0005"),
            (1536 + 32, &full_block),
            (2048 + 32, "'y"),
            (2560 + 32, "'e"),
            (2560 + 32 + 16, "100000 0000"),
        ];
        let dialect = Dialect::new().with("revision", revision);
        is_golden("nicefs", dialect, &tree, &image(6 * 512, &golden));
    }
}

/// Where the tables put things in one EMBFS layout, for two files that take one sector in all.
struct EmbfsLayout {
    dialect: [&'static str; 3],
    superblock: &'static str,
    /// From `i_size_virt` to the first pointer.
    sizes: &'static str,
    /// `i_checksum` and `i_flags_perms`, at their offset.
    checksum: (usize, &'static str),
    inode_len: usize,
    table: usize,
    data: usize,
}

/// The CRC-32 of `123456789` is the well-known check value 0xCBF43926.
const EMBFS_LAYOUTS: [EmbfsLayout; 6] = [
    EmbfsLayout {
        dialect: ["little", "28", "natural"],
        superblock: "454d 0000 0c000000 07000000 07000000 01000000 0002 0000 01000000 06000000 'L",
        sizes: "0900 0100 06000000",
        checksum: (164, "2639 a401"),
        inode_len: 180,
        table: 1,
        data: 6,
    },
    EmbfsLayout {
        dialect: ["big", "28", "natural"],
        superblock: "4d45 0000 0000000c 00000007 00000007 00000001 0200 0000 00000001 00000006 'L",
        sizes: "0009 0001 00000006",
        checksum: (164, "3926 01a4"),
        inode_len: 180,
        table: 1,
        data: 6,
    },
    EmbfsLayout {
        dialect: ["little", "28", "packed"],
        superblock: "454d 0c000000 07000000 07000000 01000000 0002 01000000 06000000 'L",
        sizes: "0900 0100 06000000",
        checksum: (164, "2639 a401"),
        inode_len: 180,
        table: 1,
        data: 6,
    },
    EmbfsLayout {
        dialect: ["little", "48", "natural"],
        superblock: "454d 0000 0c000000 09000000 09000000 01000000 0002 0000
                     0200000000000000 0800000000000000 'L",
        sizes: "0900 0100 00000000 0800000000000000",
        checksum: (200, "2639 a401"),
        inode_len: 232,
        table: 2,
        data: 8,
    },
    EmbfsLayout {
        dialect: ["little", "48", "packed"],
        superblock: "454d 0c000000 09000000 09000000 01000000 0002
                     0200000000000000 0800000000000000 'L",
        sizes: "0900 0100 0800000000000000",
        checksum: (196, "2639 a401"),
        inode_len: 224,
        table: 2,
        data: 8,
    },
    EmbfsLayout {
        dialect: ["little", "48", "i386"],
        superblock: "454d 0000 0c000000 09000000 09000000 01000000 0002 0000
                     0200000000000000 0800000000000000 'L",
        sizes: "0900 0100 0800000000000000",
        checksum: (196, "2639 a401"),
        inode_len: 224,
        table: 2,
        data: 8,
    },
];

#[test]
fn embfs_in_each_layout() {
    let tree = Tree::from_iter([("/a", Node::file(0o644, "123456789")), ("/b", Node::file(0, ""))]);
    for layout in EMBFS_LAYOUTS {
        let inode = layout.table * 512;
        let golden = [
            (0, layout.superblock),
            (inode, "'a"),
            (inode + 128, layout.sizes),
            (inode + layout.checksum.0, layout.checksum.1),
            (inode + layout.inode_len, "'b"),
            (layout.data * 512, "'123456789"),
        ];
        let [endian, lba, packing] = layout.dialect;
        let dialect =
            Dialect::new().with("endian", endian).with("lba", lba).with("layout", packing);
        is_golden("embfs", dialect, &tree, &image((layout.data + 1) * 512, &golden));
    }
}

#[test]
fn nicefs_indexed() {
    let tree = Tree::from_iter([("/a", Node::file(3, "x".repeat(600)))]);
    let data = format!("'{}", "x".repeat(600));
    let golden = [
        (512, "'NiceFS1 00  0006 0000 0005"),
        (542, "f00001 0001"),
        (1024, "0000 0002"),
        (1536, "'a"),
        (1552, "300258 0003"),
        (2048, "0000 0004 0005"),
        (2560, &data),
    ];
    is_golden("nicefs", Dialect::new().with("revision", "indexed"), &tree, &image(3584, &golden));
}
