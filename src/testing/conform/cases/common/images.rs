//! Images that are placed, padded or spoilt in ways that any format allows.

use crate::testing::conform::cases::builder::{damaged, optional, valid};
use crate::testing::conform::cases::parts::{crowd, directory, drawn, file, file_of, usual};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::{Budget, Fill, Order, Placement, Quirk, Texture};
use crate::volume::fs::Basis::{self, Ruling, Spec};

pub(super) fn placements(_: &Run) -> Vec<CaseBuilder> {
    vec![
        valid("data-backwards", Spec, "Files lie in the opposite order to their entries.")
            .placed(|p| p.extents = Order::Backward),
        valid("data-shuffled", Spec, "Files lie in no order.")
            .placed(|p| p.extents = Order::Shuffled),
        valid("entries-backwards", Spec, "Entries are in descending order of name.")
            .placed(|p| p.entries = Order::Backward),
        valid("entries-shuffled", Spec, "Entries are in no order.")
            .holding([crowd("", 12)])
            .placed(|p| p.entries = Order::Shuffled),
        valid("spare-room", Spec, "The file system goes on past its last file.")
            .placed(|p| p.spare = 5),
        valid("well-used", Spec, "Nothing is in order, and there are holes and gaps throughout.")
            .placed(|p| *p = Placement::scattered(1, Fill::Zeros)),
    ]
}

pub(super) fn unused_bytes(run: &Run) -> Vec<CaseBuilder> {
    let sectors = 2 * run.unit().max(64);
    vec![
        valid("erased", Ruling, "Every byte that nothing owns is 0xFF, as on flash.")
            .placed(|p| (p.fill, p.free, p.spare) = (Fill::Ones, 2, 2)),
        valid("old-data", Ruling, "Every byte that nothing owns is garbage, as on a used drive.")
            .placed(|p| (p.fill, p.free, p.spare) = (Fill::Garbage, 2, 2)),
        valid("padding-one-byte", Ruling, "The image is one byte longer than its file system.")
            .placed(|p| p.padding = 1),
        valid("padding-erased", Ruling, "0xFF follows the file system.")
            .placed(|p| (p.fill, p.padding) = (Fill::Ones, sectors)),
        valid("padding-garbage", Ruling, "Garbage of an odd length follows the file system.")
            .placed(|p| (p.fill, p.padding) = (Fill::Garbage, sectors + 37)),
    ]
}

pub(super) fn generated(run: &Run) -> Vec<CaseBuilder> {
    let case = |seed: u64| {
        let budget = if seed > 12 { Budget::CAMPAIGN } else { Budget::SMALL };
        valid(format!("seed-{seed}"), Ruling, "A generated tree lies in a generated placement.")
            .generated(seed, &budget, run)
            .holding([drawn(seed, budget)])
    };
    (1..=16).map(case).collect()
}

pub(super) fn quirks(run: &Run) -> Vec<CaseBuilder> {
    let case = |&quirk: &Quirk| {
        let (what, basis, about) = describe(quirk, run);
        let mut parts = vec![usual()];
        match quirk {
            Quirk::SharedExtents => parts.extend(["/a", "/b"].map(|path| file_of(path, "same"))),
            Quirk::SharedEmptyDirectories => parts.push(directory("/vacant-too")),
            Quirk::SpareBlock => parts.push(file("/exact", run.shape.block)),
            _ => {}
        }
        optional(what, basis, about)
            .holding(parts)
            .placed(|p| p.quirks.push(quirk))
            .only_if(run.generator.has_effect(quirk, &run.dialect))
    };
    run.generator.quirks().iter().map(case).collect()
}

fn describe(quirk: Quirk, run: &Run) -> (&'static str, Basis, &'static str) {
    use Quirk::*;
    match quirk {
        ReservedSet => ("reserved-set", Spec, "Reserved bits or bytes are not zero."),
        SharedExtents => ("shared-contents", Ruling, "Two equal files have one extent."),
        SharedEmptyDirectories => ("shared-count", Ruling, "Empty directories have one count."),
        TrailingNul => ("c-string-names", Ruling, "Each name's length counts a final NUL."),
        SpareBlock => ("spare-block", Ruling, "Files have a block more than their size needs."),
        RoomyTable => ("roomy-table", Ruling, "The table's range is longer than 12 inodes need."),
        StrayPointers if run.shape.blocks_per_index.is_some() => {
            ("stray-pointers", Ruling, "Numbers past those that a size needs are not 0.")
        }
        StrayPointers => ("stray-pointers", Ruling, "Pointers past `i_size_phys` are not 0."),
        UsedInBytes => ("used-in-bytes", Ruling, "`s_part_used` counts bytes, not sectors."),
        ReservedRun => ("reserved-run", Ruling, "Sectors 3 to 9 are neither used nor free."),
        StaleSlots => ("stale-slots", Ruling, "Directories have a named slot beyond their size."),
    }
}

/// One image for each other value of each key that images do not state and the user left open.
/// Another design is as good as another format, so no program is asked to read it.
pub(super) fn dialects(run: &Run) -> Vec<CaseBuilder> {
    let mut builders = Vec::new();
    for key in run.generator.keys().iter().filter(|key| !key.stated) {
        for value in key.distinct_values().filter(|value| !run.has(key.name, value)) {
            let about = format!("The image follows the dialect {}={value}.", key.name);
            let is_same_design =
                run.generator.design_of(&run.dialect.clone().with(key.name, value))
                    == run.generator.design_of(&run.dialect);
            let builder =
                optional(format!("{}-{value}", key.name), Ruling, about).only_if(is_same_design);
            builders.push(builder.requiring(key.name, value));
        }
    }
    builders
}

pub(super) fn truncated(_: &Run) -> Vec<CaseBuilder> {
    let cut = |what: &str, about: &str, keep: fn(usize) -> usize| {
        damaged(what, Ruling, about).edited(move |image| {
            let length = keep(image.bytes.len());
            image.bytes.truncate(length);
        })
    };
    vec![
        cut("to-nothing", "The image has no bytes.", |_| 0),
        cut("to-one-byte", "The image has one byte.", |_| 1),
        cut("to-ten-bytes", "The image has ten bytes.", |_| 10),
        cut("to-a-quarter", "Three quarters of the image are missing.", |length| length / 4),
        cut("to-half", "Half of the image is missing.", |length| length / 2),
        cut("last-byte", "The last byte is missing.", |length| length - 1),
    ]
}

pub(super) fn foreign(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, texture: Texture| {
        damaged(what, Spec, about).edited(move |image| image.bytes = texture.bytes(4096, 1))
    };
    vec![
        case("zeros", "The image is a blank drive.", Texture::Solid(0)),
        case("erased", "The image is erased flash.", Texture::Solid(0xff)),
        case("noise", "The image is random bytes.", Texture::Binary),
        case("text", "The image is a text file.", Texture::Text),
    ]
}
