//! What only a driver of the `indexed` revision has to get right.

use super::super::Pointer::{End, First, FreeEnd, FreeHead, Number};
use super::super::damaged::alias;
use super::super::leave_deleted_copy;
use super::Borders;
use super::damaged::make_endless;
use crate::base::tree::Operation;
use crate::testing::conform::case::Group;
use crate::testing::conform::cases::driver::steps::{append, mkdir, mv, put, rm, script, truncate};
use crate::testing::conform::cases::parts::{crowd, directory, file, usual};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::{Chains, Fill, Holes, Quirk};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn indexes(run: &Run) -> Vec<CaseBuilder> {
    let Borders { block, slots, numbers, span, has_long_files } = Borders::of(run);
    let long = |what: &str, about: &str, size: usize, steps: Vec<Operation>| {
        script(what, Spec, about, move |_| steps.clone())
            .holding([file("/file", size), file("/next", 4)])
            .placed(|p| p.spare += 3 * numbers)
            .only_if(has_long_files)
    };
    vec![
        script("on-old-data", Ruling, "A new index block must be cleared first.", |b| {
            [put("/a", b), put("/dir/b", 2 * b + 1)]
        })
        .holding([directory("/dir")])
        .placed(|p| p.fill = Fill::Garbage),
        script(
            "on-a-freed-block",
            Ruling,
            "A block from the free list loses its link as an index.",
            |_| [append("/file", 5)],
        )
        .holding([file("/file", 0)])
        .placed(|p| p.free = 4),
        script(
            "cut-and-extended",
            Spec,
            "A file must not take back numbers whose blocks it freed.",
            |b| [truncate("/first", b - 1), put("/new", 2 * b), append("/first", 2 * b)],
        )
        .holding([usual()]),
        script("cut-to-nothing", Spec, "A file is emptied, and then gets data again.", |b| {
            [truncate("/first", 0), put("/new", b), append("/first", 5), truncate("/second", 0)]
        })
        .holding([usual()]),
        long(
            "filled",
            "An append uses the last number of an index block.",
            span - block,
            vec![append("/file", block)],
        ),
        long(
            "second-added",
            "An append to a full index block links a second.",
            span,
            vec![append("/file", 1)],
        ),
        long(
            "second-crossed",
            "One append goes on into a second index block.",
            span - 9,
            vec![append("/file", block + 20)],
        ),
        long(
            "second-on-old-data",
            "A second index block must be cleared too.",
            span,
            vec![append("/file", 1)],
        )
        .placed(|p| p.fill = Fill::Garbage),
        long(
            "second-extended",
            "An append finds the end under a second index block.",
            span + 9,
            vec![append("/file", block)],
        )
        .placed(|p| p.chains = Chains::Scattered),
        long(
            "three-at-once",
            "A new file gets three index blocks.",
            5,
            vec![put("/new", 2 * span + 1)],
        ),
        long(
            "second-freed",
            "A file is cut to just one full index block.",
            span + 1,
            vec![truncate("/file", span)],
        ),
        long(
            "two-freed",
            "A file of three index blocks is cut to a few bytes.",
            2 * span + 1,
            vec![truncate("/file", 9)],
        ),
        long(
            "all-freed",
            "A file of three index blocks is removed.",
            2 * span + 1,
            vec![rm("/file")],
        ),
        long(
            "replaced",
            "A file of two index blocks is replaced by a small one.",
            span + 1,
            vec![put("/file", 9)],
        ),
        script(
            "directory-second-added",
            Spec,
            "A full directory needs a second index block.",
            |_| [put("/dir/one-more", 5)],
        )
        .holding([crowd("/dir", numbers * slots)])
        .only_if(numbers * slots < 5000),
    ]
}

pub(super) fn spares(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, steps: fn(usize) -> Vec<Operation>| {
        script(what, Ruling, about, steps).holding([usual()]).placed(|p| p.spare_indexes = true)
    };
    vec![
        case("spare-freed", "Spare index blocks go with their entries.", |_| {
            vec![rm("/first"), rm("/empty"), rm("/vacant")]
        }),
        case("spare-kept-or-freed", "Files with a spare index block grow and shrink.", |b| {
            vec![
                append("/empty", b + 1),
                append("/second", b),
                truncate("/first", 3),
                put("/small", 0),
            ]
        }),
        case(
            "spare-directory-block",
            "A directory grows into its spare block, or frees it.",
            |_| vec![put("/vacant/a", 3), mv("/small", "/vacant/b")],
        ),
        script(
            "stray-not-freed",
            Ruling,
            "A stray number's block is not the file's to free.",
            |_| [rm("/small"), put("/new", 9)],
        )
        .holding([usual()])
        .edited(|image| Number("/small", 1).follow(image, Number("/first", 0)))
        .in_group(Group::Optional),
    ]
}

pub(super) fn null_slots(run: &Run) -> Vec<CaseBuilder> {
    let slots = Borders::of(run).slots;
    let case = |what: &str, about: &str, holes: Holes, steps: Vec<Operation>| {
        script(what, Spec, about, move |_| steps.clone())
            .holding([
                file("/dir/a", 3),
                file("/dir/b", 4),
                file("/dir/c", 5),
                directory("/vacant"),
            ])
            .placed(|p| p.holes = holes)
    };
    vec![
        case(
            "first-removed",
            "Removing the first entry must not hide the last.",
            Holes::None,
            vec![rm("/dir/a")],
        ),
        case(
            "last-removed",
            "The last entry goes, and null slots lie before it.",
            Holes::Between(1),
            vec![rm("/dir/c")],
        ),
        case(
            "refilled",
            "Entries are added where others were removed.",
            Holes::None,
            vec![rm("/dir/a"), rm("/dir/b"), put("/dir/d", 6), put("/dir/e", 7), put("/dir/f", 8)],
        ),
        case(
            "added-among-nulls",
            "A new entry must not take the slot of an old one.",
            Holes::Before(2),
            vec![put("/dir/new", 6)],
        ),
        case(
            "added-to-null-block",
            "A directory's block is full, of null slots.",
            Holes::After(slots),
            vec![put("/vacant/new", 6)],
        ),
        case(
            "only-nulls-removed",
            "A directory with only null slots is empty, whatever its size.",
            Holes::After(2),
            vec![rm("/vacant")],
        ),
        case(
            "emptied-and-removed",
            "A directory is removed once its entries are.",
            Holes::None,
            vec![rm("/dir/b"), rm("/dir/a"), rm("/dir/c"), rm("/dir")],
        ),
        case(
            "empty-name-not-found",
            "A null slot is not a file without a name.",
            Holes::Between(1),
            vec![append("/dir/", 3), rm("/dir/")],
        )
        .edited(|image| leave_deleted_copy(image, "/dir/a"))
        .in_group(Group::Optional),
        case(
            "stale-stays-hidden",
            "A larger size must not bring a stale slot back.",
            Holes::None,
            vec![put("/dir/new", 6), mkdir("/new")],
        )
        .placed(|p| p.quirks.push(Quirk::StaleSlots))
        .in_group(Group::Optional),
    ]
}

pub(super) fn full(run: &Run) -> Vec<CaseBuilder> {
    let Borders { span, has_long_files, .. } = Borders::of(run);
    let tight = |what: &str, about: &str, size: usize| {
        script(what, Ruling, about, |_| [append("/file", 1)])
            .holding([file("/file", size)])
            .placed(|p| p.spare = 1)
    };
    vec![
        tight("no-block-for-index", "A file's data fits, but not its index block.", 0),
        tight(
            "no-block-for-second-index",
            "A file's data fits, but not its second index block.",
            span,
        )
        .only_if(has_long_files),
    ]
}

/// Damaged images, on which a driver must still come to an end.
pub(super) fn cycles(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, place: &'static str| {
        let steps = move |b: usize| {
            let at = |name: &str| format!("{place}/{name}");
            [
                rm(at("absent")),
                put(at("new"), 5 * b),
                append("/first", b),
                mv("/small", at("moved")),
                rm("/first"),
            ]
        };
        script(what, Ruling, about, steps)
            .holding([usual()])
            .placed(|p| p.free = 3)
            .in_group(Group::Damaged)
    };
    vec![
        case("free-list", "Blocks are taken from a free list that loops.", "")
            .edited(|image| FreeEnd.follow(image, FreeHead)),
        case("free-list-past-end", "Blocks are taken from a free list that leaves the drive.", "")
            .edited(|image| FreeHead.set(image, 0xfff0)),
        case("file", "A file whose index block links to itself is extended and removed.", "")
            .edited(|image| End("/first").follow(image, First("/first"))),
        case("root-index", "The root is searched, and its index block links to itself.", "")
            .edited(|image| End("/").follow(image, First("/"))),
        case(
            "directory-largest",
            "A directory with a full index block that loops must grow.",
            "/dir",
        )
        .edited(|image| make_endless(image, "/dir", First("/dir"))),
        case("holds-itself", "A directory that holds itself is changed.", "/dir/sub")
            .edited(|image| alias(image, "/dir/sub", "/dir")),
    ]
}
