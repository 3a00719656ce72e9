//! Images that use the freedoms of esromfs.

use crate::base::tree::Kind;
use crate::testing::conform::cases::builder::{optional, valid};
use crate::testing::conform::cases::parts::{crowd, file, file_of, long_name, with_mode};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::esromfs::{entry, header};
use crate::testing::generate::{Fill, Gaps, Order, Placement, Position};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn attributes(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, kind: Kind| {
        let modes = [("/a", 1), ("/b", 0), ("/c", 1)];
        let parts = modes.map(|(path, mode)| with_mode(path.into(), kind, mode));
        valid(what, Spec, format!("Two of three {what} have the executable bit."))
            .holding(parts.into_iter().chain([file("/target", 3)]))
    };
    vec![
        case("files", Kind::File),
        case("directories", Kind::Directory),
        case("links", Kind::Link),
        optional("reserved-only", Spec, "A reserved bit is set, and the executable bit is not.")
            .edited(|image| image.set_field("/small", entry::ATTRIBUTES, 0x02)),
    ]
}

pub(super) fn counts(_: &Run) -> Vec<CaseBuilder> {
    vec![
        valid("65540-entries", Spec, "The root has more entries than 16 bits can count.")
            .holding([crowd("", 65_540)]),
    ]
}

pub(super) fn labels(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, label: &[u8]| {
        valid(what, Spec, about).placed(|p| p.label = label.to_vec())
    };
    let of_length = |length: usize| {
        let about = format!("The label's length is {length}, and the root follows it.");
        case(&format!("length-{length}"), &about, long_name(length).as_bytes())
    };
    let mut builders: Vec<CaseBuilder> = [1, 17, 127, 128, 244, 255].map(of_length).into();
    builders.push(case("odd-bytes", "The label holds a slash, a space and 0xFF.", b"a/b c\xff"));
    builders
}

pub(super) fn placements(_: &Run) -> Vec<CaseBuilder> {
    vec![
        valid("root-last", Spec, "The root comes last and ends with the file system.")
            .placed(|p| p.root = Position::Last),
        valid("root-in-the-middle", Spec, "The root lies between files.")
            .placed(|p| p.root = Position::Middle),
        valid("empty-root-last", Spec, "An empty root lies after a gap, in the last four bytes.")
            .holding([])
            .placed(|p| (p.skip, p.fill) = (9, Fill::Ones)),
        valid("children-first", Spec, "Each directory lies after all that it holds.")
            .placed(|p| (p.extents, p.root) = (Order::Backward, Position::Last)),
        valid("file-first", Spec, "A file's data starts right after the label.")
            .holding([file("/file", 30)])
            .placed(|p| p.root = Position::Last),
        valid("aligned", Spec, "Every extent starts at a multiple of 16.")
            .placed(|p| p.gaps = Gaps::Aligned(16)),
        valid("odd-addresses", Ruling, "The root and a file lie at odd addresses.")
            .holding([file("/ab", 5)])
            .placed(|p| p.label = b"ab".to_vec()),
        valid("gaps", Spec, "Zeros of any length lie between the extents.")
            .placed(|p| p.gaps = Gaps::UpTo(60)),
        valid("gaps-erased", Spec, "0xFF lies between the extents.")
            .placed(|p| (p.gaps, p.fill) = (Gaps::UpTo(60), Fill::Ones)),
        valid("gaps-garbage", Spec, "Garbage lies between the extents.")
            .placed(|p| (p.gaps, p.fill) = (Gaps::UpTo(60), Fill::Garbage)),
        valid("entry-like-data", Spec, "The data after a directory looks like one more entry.")
            .holding([file_of("/file", b"\0\x01\0\0\0\x01\0\0\0\0\x05ghost")]),
    ]
}

pub(super) fn addresses(_: &Run) -> Vec<CaseBuilder> {
    let past = |bits: usize| {
        let about = format!("The root and all files lie at addresses of more than {bits} bits.");
        valid(format!("past-{bits}-bits"), Spec, about).placed(|p| p.skip = 1 << bits)
    };
    let of_empty_file = |what: &str, about: &str, address: fn(u64) -> u64| {
        valid(what, Ruling, format!("An empty file's address, which means nothing, is {about}."))
            .edited(move |image| {
                let size = image.get(0, header::SIZE);
                image.set_field("/empty", entry::ADDRESS, address(size));
            })
    };
    let mut builders: Vec<CaseBuilder> = [7, 8, 15, 16, 24].map(past).into();
    builders.extend([
        valid("low-bytes-zero", Spec, "Every address is a multiple of 65,536.")
            .holding([file("/dir/file", 5)])
            .placed(|p| p.gaps = Gaps::Aligned(1 << 16)),
        valid("across-16-bits", Spec, "A file starts below address 65,536 and ends above it.")
            .holding([file("/a", 60_000), file("/b", 9000), file("/c", 5)]),
        of_empty_file("empty-file-at-end", "the file system's size", |size| size),
        of_empty_file("empty-file-inside", "in another extent", |size| size - 2),
        of_empty_file("empty-file-outside", "0xFFFFFFFF", |_| u32::MAX.into()),
    ]);
    builders
}

pub(super) fn byte_orders(_: &Run) -> Vec<CaseBuilder> {
    let builders = [
        valid("big", Spec, "The image is big-endian, all but its magic."),
        valid("big-empty", Spec, "A big-endian root is empty.").holding([]),
        valid("big-count", Ruling, "A big-endian directory count needs two bytes.")
            .holding([crowd("/dir", 258)]),
        valid("big-size", Ruling, "A big-endian size needs three bytes.")
            .holding([file("/data", 0x1_8283), file("/next", 4)]),
        valid("big-address", Ruling, "Big-endian addresses need three bytes.")
            .placed(|p| p.skip = 0x1_8283),
        valid("big-address-past-24-bits", Ruling, "Big-endian addresses need all four bytes.")
            .placed(|p| p.skip = 1 << 24),
        valid("big-scattered", Spec, "A big-endian image has its extents in no order.")
            .placed(|p| *p = Placement::scattered(2, Fill::Garbage)),
    ];
    builders.into_iter().map(|builder| builder.requiring("endian", "big")).collect()
}
