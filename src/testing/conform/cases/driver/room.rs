//! Finding room: reusing it, on a fragmented volume, and when there is none.

use super::steps::{append, mv, put, rm, script, truncate};
use crate::base::tree::Operation;
use crate::testing::conform::cases::parts::{file, usual};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::{Chains, Fill, Placement};
use crate::volume::fs::Basis::{Ruling, Spec};

/// Each round fits many times over, but all of them together only if freed blocks are used again.
pub(super) fn reuse(run: &Run) -> Vec<CaseBuilder> {
    const ROUNDS: usize = 20;
    let slot_blocks = run.shape.entries_per_block.map_or(0, |slots| ROUNDS / slots);
    let case = |what: &str, about: &str, round: fn(usize, usize) -> Vec<Operation>| {
        script(what, Spec, about, move |b| (0..ROUNDS).flat_map(move |n| round(b + 1 + n % 9, n)))
            .holding([file("/file", 5), file("/next", 4)])
            .placed(|p| p.spare = 14 + slot_blocks)
    };
    vec![
        case("after-rm", "The blocks of removed files are used again.", |size, n| {
            vec![put(format!("/new{n}"), size), rm(format!("/new{n}"))]
        }),
        case("after-replace", "The blocks of replaced files are used again.", |size, _| {
            vec![put("/file", size)]
        }),
        case("after-truncate", "The blocks that were cut off are used again.", |size, _| {
            vec![truncate("/file", 0), append("/file", size)]
        }),
        script(
            "by-another-file",
            Spec,
            "An old file grows into the blocks of removed ones.",
            |b| [rm("/b"), rm("/c"), rm("/d"), rm("/e"), rm("/f"), append("/a", b)],
        )
        .holding(
            ["/b", "/c", "/d", "/e", "/f"]
                .map(|path| file(path, run.shape.block + 1))
                .into_iter()
                .chain([file("/a", 5)]),
        )
        .placed(|p| p.spare = 0)
        .only_if(run.pins.get("inode-start").is_none()),
        case("after-refusal", "An operation that fails keeps no blocks.", |size, _| {
            vec![put("/missing/file", size), put("/file", size)]
        }),
    ]
}

pub(super) fn fragmented(run: &Run) -> Vec<CaseBuilder> {
    fn changes(b: usize) -> [Operation; 6] {
        [
            append("/second", b / 2),
            truncate("/first", b + 1),
            put("/new", b + 9),
            rm("/small"),
            mv("/second", "/moved"),
            append("/empty", b),
        ]
    }
    let scattered = |what: &str, about: &str, seed: u64, fill: Fill| {
        script(what, Spec, about, changes)
            .holding([usual()])
            .placed(|p| *p = Placement { spare: p.spare, ..Placement::scattered(seed, fill) })
    };
    let (b, largest) = (run.shape.block, run.shape.largest_file);
    vec![
        script("backwards", Spec, "Files whose blocks descend are changed.", changes)
            .holding([usual()])
            .placed(|p| p.chains = Chains::Backward),
        scattered("scattered", "Files whose blocks lie anywhere are changed.", 3, Fill::Zeros),
        scattered("erased", "A scattered volume on erased flash is changed.", 4, Fill::Ones),
        scattered("old-data", "A scattered volume full of old data is changed.", 5, Fill::Garbage),
        script("no-long-run", Ruling, "A file fits, but in no run of adjacent blocks.", move |b| {
            [put("/new", (5 * b).min(largest))]
        })
        .holding((0..6).map(|n| file(n.to_string(), (4 * b - 1).min(largest))))
        .placed(|p| (p.seed, p.free, p.spare) = (1, 12, 0))
        .only_if(run.pins.get("inode-start").is_none()),
    ]
}

pub(super) fn full(run: &Run) -> Vec<CaseBuilder> {
    let b = run.shape.block;
    let tight = |what: &str, about: &str, spare: usize, step: fn(usize) -> Vec<Operation>| {
        script(what, Ruling, about, step)
            .holding([file("/file", b - 5), file("/next", 4)])
            .placed(|p| p.spare = spare)
            .only_if(4 * b <= run.shape.largest_file)
    };
    let fill_up = |b: usize| (0..10).map(move |n| put(format!("/new{n}"), b + 1));
    vec![
        tight("put", "A new file is one block too large.", 2, |b| vec![put("/new", 2 * b + 1)]),
        tight("put-no-room", "There is no free block at all.", 0, |_| vec![put("/new", 1)]),
        tight("replace", "A replacement runs out of room.", 2, |b| vec![put("/file", 4 * b)]),
        tight("append", "An append runs out of room.", 2, |b| vec![append("/file", 3 * b)]),
        tight("extend", "An extension runs out of room.", 2, |b| vec![truncate("/file", 4 * b)]),
        tight("exact-fit", "A file takes the very last block.", 2, |b| {
            vec![append("/file", 2 * b)]
        }),
        tight("rm", "A file is removed from a full volume.", 0, |_| vec![rm("/file")]),
        tight("before-padding", "Part of a sector after the end is no room.", 1, |b| {
            vec![put("/new", b + 1)]
        })
        .placed(|p| p.padding = run.unit() - 1),
        script("file-by-file", Spec, "Files are added until there is no room.", fill_up)
            .placed(|p| p.spare = 12),
        script(
            "then-emptied",
            Spec,
            "A volume is filled and emptied, and has its room back.",
            move |b| {
                let empty = (0..10).map(|n| rm(format!("/new{n}")));
                fill_up(b).chain(empty).chain([put("/again", b + 1)])
            },
        )
        .placed(|p| p.spare = 16),
    ]
}
