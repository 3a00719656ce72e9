//! Trees for a NiceFS writer that fill a volume, or pass what it can hold.

use crate::testing::conform::cases::builder::{damaged, valid};
use crate::testing::conform::cases::common::filling_blocks;
use crate::testing::conform::cases::parts::file;
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::nicefs::{LAST_BLOCK, first_block};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn trees(run: &Run) -> Vec<CaseBuilder> {
    let shape = &run.shape;
    let all = LAST_BLOCK + 1 - first_block(&run.dialect);
    vec![
        valid("blocks-past-255", Spec, "The files need block numbers of more than one byte.")
            .holding((0..4).map(|n| file(format!("/dir{n}/file"), 70 * shape.block))),
        valid("blocks-past-32767", Spec, "The files need block numbers that use all 16 bits.")
            .holding([filling_blocks(shape, 32_800)]),
        valid("last-block", Ruling, "The tightest image of the tree ends at block 65,534.")
            .holding([filling_blocks(shape, all)]),
        damaged("one-block-too-many", Ruling, "The tree needs block 65,535.")
            .holding([filling_blocks(shape, all + 1)]),
        damaged("far-too-large", Spec, "The tree needs block numbers that wrap around 16 bits.")
            .holding([filling_blocks(shape, all + 100)]),
    ]
}
