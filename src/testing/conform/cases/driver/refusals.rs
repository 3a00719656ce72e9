//! Operations that must fail and change nothing, and those that only just succeed.

use super::steps::{append, mv, put, put_with, rm, script, truncate};
use crate::base::tree::Operation;
use crate::testing::conform::case::Group;
use crate::testing::conform::cases::parts::{file, long_name, usual};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::volume::fs::Basis::{Ruling, Spec};

fn refused<const N: usize>(what: &str, about: &str, operations: [Operation; N]) -> CaseBuilder {
    script(what, Ruling, about, move |_| operations.clone()).holding([usual()])
}

pub(super) fn limits(run: &Run) -> Vec<CaseBuilder> {
    let largest = run.shape.largest_file;
    let room = 2 * largest.div_ceil(run.shape.block) + 20;
    let on_file = |what: &str, about: &str, size: usize, step: fn(usize) -> Operation| {
        script(what, Ruling, about, move |_| [step(largest)])
            .holding([file("/file", size)])
            .placed(|p| p.spare = room)
    };
    let (full, over) = (long_name(run.shape.longest_name), long_name(run.shape.longest_name + 1));
    let over_in_bytes = "é".repeat(run.shape.longest_name / 2 + 1);
    vec![
        on_file("put-largest", "A file of the largest size is made.", 5, |most| put("/new", most)),
        on_file("put-past", "A new file is one byte too large.", 5, |most| put("/new", most + 1)),
        on_file("replace-past", "A file outlives a put that is too large.", 5, |most| {
            put("/file", most + 1)
        }),
        on_file("append-to-largest", "A file grows to the limit.", largest - 3, |_| {
            append("/file", 3)
        }),
        on_file(
            "append-past",
            "An append that passes the limit adds nothing.",
            largest - 3,
            |_| append("/file", 4),
        ),
        on_file("mv-largest", "A renamed file keeps every bit of its size.", largest, |_| {
            mv("/file", "/new")
        }),
        on_file("cut-largest", "The largest file is cut by one byte.", largest, |most| {
            truncate("/file", most - 1)
        }),
        on_file("rm-largest", "The largest file frees all its blocks.", largest, |_| rm("/file")),
        script(
            "beside-largest",
            Ruling,
            "The entries around the largest file come and go.",
            |_| [rm("/a"), put("/b", 3), mv("/z", "/y")],
        )
        .holding([file("/a", 3), file("/file", largest), file("/z", 4)]),
        on_file("extend-to-largest", "A file is extended to the limit.", 5, |most| {
            truncate("/file", most)
        }),
        on_file("extend-past", "A file is not extended past the limit.", 5, |most| {
            truncate("/file", most + 1)
        }),
        on_file("extend-wraps", "A size that is 3 in its low 24 bits fails.", 5, |_| {
            truncate("/file", (1 << 24) + 3)
        }),
        refused("name-too-long", "A new name is one byte too long.", [put(&over, 700)]),
        refused(
            "name-too-long-in-bytes",
            "A name is too long in bytes only.",
            [put(over_in_bytes, 3)],
        ),
        refused(
            "mv-name-too-long",
            "A file outlives a name that is too long.",
            [mv("/small", &over)],
        ),
        script(
            "name-not-cut",
            Spec,
            "A long name does not find the file of its start.",
            move |_| {
                [put(&over, 3), append(&over, 3), truncate(&over, 1), mv(&over, "/new"), rm(&over)]
            },
        )
        .holding([file(full, 5)]),
    ]
}

pub(super) fn listed(_: &Run) -> Vec<CaseBuilder> {
    vec![
        refused("put-no-parent", "`put` makes no directories.", [put("/missing/file", 700)]),
        refused(
            "put-below-file",
            "A file is no directory.",
            [put("/small/a", 3), put("/empty/a", 3)],
        ),
        refused(
            "append-missing",
            "`append` makes no file.",
            [append("/missing", 3), append("/missing", 0)],
        ),
        refused(
            "truncate-missing",
            "`truncate` makes no file.",
            [truncate("/missing", 0), truncate("/missing", 3)],
        ),
        refused(
            "rm-missing",
            "`rm` needs the whole name.",
            [rm("/missing"), rm("/smal"), rm("/smaller")],
        ),
        refused(
            "rm-below-file",
            "A path through a file names nothing.",
            [rm("/small/small"), rm("/missing/small")],
        ),
        refused("rm-root", "The root cannot be removed.", [rm("/")]),
        refused("rm-empty-root", "An empty root cannot be removed.", [rm("/")]).holding([]),
        refused(
            "root-is-no-file",
            "The root has no contents.",
            [put("/", 3), append("/", 3), truncate("/", 0)],
        ),
        refused("mv-missing", "`mv` needs its source.", [mv("/missing", "/new")]),
        refused(
            "mv-exists",
            "`mv` replaces nothing.",
            [mv("/small", "/first"), mv("/small", "/empty")],
        ),
        refused("mv-onto-itself", "A file's own name exists too.", [mv("/small", "/small")]),
        refused(
            "mv-no-parent",
            "A file outlives a move to nowhere.",
            [mv("/small", "/missing/a"), mv("/small", "/first/a")],
        ),
        refused(
            "mv-root",
            "The root is neither source nor target.",
            [mv("/", "/new"), mv("/small", "/")],
        ),
        refused(
            "then-goes-on",
            "A failure does not stop what follows.",
            [rm("/small"), rm("/small"), put("/new", 3)],
        ),
    ]
}

/// The protocol does not spell these out, and a driver may leave them to its caller.
pub(super) fn disputed(run: &Run) -> Vec<CaseBuilder> {
    let too_large = run.shape.largest_mode + 1;
    let wraps = Operation::Truncate { path: "/small".into(), size: (1 << 32) + 3 };
    let builders = [
        refused(
            "dot-names",
            "`.` and `..` are no names.",
            [put("/.", 3), put("/..", 3), mv("/small", "/..")],
        ),
        refused(
            "empty-names",
            "An empty name fails.",
            [put("//a", 3), put("/new/", 3), rm("/small/")],
        ),
        refused(
            "nul-in-name",
            "A name with a NUL cannot be stored.",
            [put("/a\0b", 3), rm("/small\0")],
        ),
        refused(
            "mode-too-large",
            "A mode that does not fit fails.",
            [put_with(too_large, "/new", "x")],
        ),
        refused("size-past-32-bits", "A size that is 3 in its low 32 bits fails.", [wraps]),
    ];
    builders.into_iter().map(|builder| builder.in_group(Group::Optional)).collect()
}
