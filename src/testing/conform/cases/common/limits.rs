//! Trees for writers only: those at a limit, and just past it.

use crate::base::tree::{Kind, TreePath};
use crate::testing::conform::cases::builder::{damaged, valid};
use crate::testing::conform::cases::parts::{
    Part, directory, drawn, file, insert, link, long_name,
};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::{Budget, Shape};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn generated(_: &Run) -> Vec<CaseBuilder> {
    let case = |seed: u64| {
        let budget = if seed > 6 { Budget::CAMPAIGN } else { Budget::SMALL };
        valid(format!("seed-{seed}"), Spec, "A generated tree mixes names, sizes and kinds.")
            .holding([drawn(100 + seed, budget)])
    };
    (1..=8).map(case).collect()
}

pub(super) fn names(run: &Run) -> Vec<CaseBuilder> {
    let Shape { longest_name: longest, directories, utf8_names, .. } = run.shape;
    let (over, full) = (long_name(longest + 1), long_name(longest));
    let over_in_bytes = "é".repeat(longest / 2 + 1);
    let not_utf8 = |what: &str, about: &str, name: &[u8]| {
        damaged(what, Spec, about).holding([file(name, 3)]).only_if(utf8_names)
    };
    vec![
        damaged("too-long", Spec, "A name is one byte over the limit.").holding([file(&over, 3)]),
        damaged("too-long-among-others", Spec, "A name over the limit lies between legal ones.")
            .holding([file("/0", 3), file(&over, 4), file("/z", 5)]),
        damaged("too-long-in-bytes", Spec, "A name is over the limit in bytes, not in characters.")
            .holding([file(over_in_bytes, 3)]),
        damaged("too-long-twins", Spec, "Cutting a name to fit would make it another's.")
            .holding([file(full, 3), file(&over, 4)]),
        damaged("far-too-long", Spec, "A name has 255 bytes.")
            .holding([file(long_name(255), 3)])
            .only_if(longest < 255),
        damaged(
            "too-long-directory",
            Spec,
            "An empty directory's name is one byte over the limit.",
        )
        .holding([directory(&over)])
        .only_if(directories),
        damaged("too-long-inside", Spec, "A name in a subdirectory is one byte over the limit.")
            .holding([file(format!("/dir/sub/{over}"), 3)])
            .only_if(directories),
        not_utf8("latin1", "A name is Latin-1, not UTF-8.", b"caf\xe9s"),
        not_utf8("cut-character", "A name ends in the middle of a character.", b"a\xe6\x97"),
    ]
}

pub(super) fn sizes(run: &Run) -> Vec<CaseBuilder> {
    let largest = run.shape.largest_file;
    let case = |what: &str, about: &str, size: usize| {
        damaged(what, Ruling, about)
            .holding([file("/a", 3), file("/data", size)])
            .only_if(size > largest && size < 1 << 24)
    };
    let wrapped = if largest < 1 << 16 { 1 << 16 } else { 1 << 20 } + 5;
    vec![
        case("past-the-limit", "A file is one byte over the limit.", largest.saturating_add(1)),
        case("negative", "A file's 32,768 bytes are negative as 16 signed bits.", 1 << 15),
        case("wraps-around", "A file's size would be 5 if it were cut to its field.", wrapped),
    ]
}

pub(super) fn kinds(run: &Run) -> Vec<CaseBuilder> {
    let Shape { directories, links, .. } = run.shape;
    vec![
        damaged("directory", Ruling, "The tree has a directory, and the format has none.")
            .holding([file("/a", 3), file("/dir/inner", 4)])
            .only_if(!directories),
        damaged("empty-directory", Ruling, "An empty directory must not be dropped in silence.")
            .holding([file("/a", 3), directory("/dir")])
            .only_if(!directories),
        damaged("link", Ruling, "The tree has a link, and the format has none.")
            .holding([file("/a", 3), link("/link", "a")])
            .only_if(!links),
        damaged("dangling-link", Ruling, "A link to nothing must not be dropped in silence.")
            .holding([file("/a", 3), link("/link", "missing")])
            .only_if(!links),
    ]
}

/// Large files in a NiceFS root, which together with the root take exactly `blocks` blocks.
pub(in crate::testing::conform::cases) fn filling_blocks(shape: &Shape, blocks: usize) -> Part {
    let block = shape.block;
    let (shape, most) = (*shape, shape.largest_file / block);
    // One file more than it takes leaves room to move a block where an index block would not fit.
    let files =
        blocks.div_ceil(shape.with_index(most)) + usize::from(shape.blocks_per_index.is_some());
    let mut left = blocks - shape.with_index(files.div_ceil(shape.entries_per_block.unwrap_or(1)));
    let mut share_of = |files_left: usize| {
        let fitting = |blocks: usize| {
            (0..=blocks.min(most)).rfind(|&data| shape.with_index(data) <= blocks).unwrap_or(0)
        };
        let is_exact = |blocks: usize| shape.with_index(fitting(blocks)) == blocks;
        let mut even = (1..=left / files_left).rev();
        let taken =
            even.find(|&it| is_exact(it) && (files_left != 2 || is_exact(left - it))).unwrap_or(0);
        left -= taken;
        fitting(taken)
    };
    let shares: Vec<usize> = (1..=files).rev().map(&mut share_of).collect();
    Part::new(blocks * block, move |tree, run| {
        for (index, &share) in shares.iter().enumerate() {
            // A size short of the border leaves a writer no reason to add a spare block.
            let mut data = vec![b'a' + (index % 26) as u8; share * block - 1];
            // Numbering the blocks is much quicker than drawing every byte, and shows as much.
            for (number, chunk) in data.chunks_mut(block).enumerate() {
                let stamp = number.to_string();
                chunk[..stamp.len()].copy_from_slice(stamp.as_bytes());
            }
            insert(tree, run, TreePath::new(format!("/large{index}")), Kind::File, data);
        }
    })
}
