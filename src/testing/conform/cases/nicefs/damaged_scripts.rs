//! Operations on NiceFS images with cycles, on which a driver must still come to an end.

use super::Pointer::{End, First, FreeEnd, FreeHead, Second};
use super::damaged::{LARGEST_SIZE, alias};
use super::set_size;
use crate::testing::conform::case::Group;
use crate::testing::conform::cases::driver::steps::{append, mkdir, mv, put, rm, script};
use crate::testing::conform::cases::parts::{crowd, directory, file, usual};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::Holes;
use crate::testing::generate::nicefs::entry;
use crate::volume::fs::Basis::Ruling;

pub(super) fn chains(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str| {
        script(what, Ruling, about, |b| [put("/new", 5 * b), append("/first", b), rm("/first")])
            .holding([usual()])
            .placed(|p| p.free = 3)
            .in_group(Group::Damaged)
    };
    vec![
        case("free-list", "Blocks are taken from a free list that loops.")
            .edited(|image| FreeEnd.follow(image, FreeHead)),
        case("file", "A file whose chain loops is extended and removed.")
            .edited(|image| End("/first").follow(image, First("/first"))),
        case("free-list-past-end", "Blocks are taken from a free list that leaves the drive.")
            .edited(|image| FreeHead.set(image, 0xfff0)),
    ]
}

/// Each kind of operation searches the directory for a name that is not there.
pub(super) fn directories(run: &Run) -> Vec<CaseBuilder> {
    let slots = run.shape.block / entry::BYTES;
    let case = |what: &str, about: &str, place: &'static str| {
        let steps = move |_| {
            let at = |name: &str| format!("{place}/{name}");
            [
                rm(at("absent")),
                append(at("absent"), 3),
                mkdir(at("made")),
                put(at("new"), 3),
                mv("/small", at("moved")),
                mv("/dir", "/other"),
                rm("/other"),
            ]
        };
        script(what, Ruling, about, steps).holding([usual()]).in_group(Group::Damaged)
    };
    vec![
        case("root-blocks", "The root is searched, and its last block leads to its first.", "")
            .edited(|image| End("/").follow(image, First("/"))),
        case("directory-blocks", "A full directory whose blocks form a ring must grow.", "/dir")
            .holding([crowd("/dir", 2 * slots), file("/small", 3)])
            .edited(|image| End("/dir").follow(image, First("/dir"))),
        case("empty-slots", "Empty blocks loop, and never yield the entries due.", "/dir")
            .holding([directory("/dir"), file("/small", 3)])
            .placed(|p| p.holes = Holes::After(3 * slots))
            .edited(|image| {
                End("/dir").follow(image, Second("/dir"));
                set_size(image, "/dir", LARGEST_SIZE);
            }),
        case("holds-itself", "A directory that holds itself is changed and moved.", "/dir/sub")
            .edited(|image| alias(image, "/dir/sub", "/dir")),
        case("back-to-root", "An entry two levels down is the root.", "/dir/sub")
            .edited(|image| alias(image, "/dir/sub", "/")),
    ]
}
