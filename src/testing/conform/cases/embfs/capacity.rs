//! Trees for an EMBFS writer that fill a volume, or pass what it can hold.

use crate::testing::conform::cases::builder::{damaged, valid};
use crate::testing::conform::cases::parts::{crowd, file, long_name};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::volume::fs::Basis::Spec;

pub(super) fn trees(run: &Run) -> Vec<CaseBuilder> {
    let shape = &run.shape;
    let most = shape.most_entries;
    let name = |n: usize| format!("{n:02}{}", long_name(shape.longest_name - 2));
    vec![
        valid("everything-full", Spec, "Every inode has the longest name and the largest file.")
            .holding((0..most).map(|n| file(name(n), shape.largest_file))),
        damaged("one-file-too-many", Spec, "There are 13 files for 12 inodes.")
            .holding([crowd("", most + 1)]),
        damaged("empty-files-count", Spec, "Thirteen empty files need thirteen inodes too.")
            .holding((0..=most).map(|n| file(n.to_string(), 0))),
        damaged("far-too-many", Spec, "There are 260 files, which one byte would count as 4.")
            .holding([crowd("", 260)]),
    ]
}
