//! esromfs images in which an offset, a count or a link lies.

use crate::testing::conform::cases::builder::damaged;
use crate::testing::conform::cases::common::directory_cycles;
use crate::testing::conform::cases::parts::{file, link};
use crate::testing::conform::cases::specimen::Specimen;
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::testing::generate::esromfs::{COUNT, entry, header};
use crate::testing::generate::{Position, Slot, Texture};
use crate::volume::fs::Basis::{self, Ruling, Spec};

const HIGHEST: u64 = u32::MAX as u64;

/// A wrong value: the end of a case's name, the words for it, and how it follows from the file
/// system's size.
type Lie = (&'static str, &'static str, fn(u64) -> u64);

/// The structure and the field in it that hold the size and the address of `path`.
fn size_and_address(image: &Specimen, path: &str) -> (usize, Slot, Slot) {
    match path {
        "/" => (0, header::ROOT_SIZE, header::ROOT_ADDRESS),
        _ => (image.entry(path), entry::SIZE, entry::ADDRESS),
    }
}

/// Gives `path` the size and address of `other`.
fn alias(image: &mut Specimen, path: &str, other: &str) {
    let (base, size, address) = size_and_address(image, other);
    image.set_field(path, entry::SIZE, image.get(base, size));
    image.set_field(path, entry::ADDRESS, image.get(base, address));
}

pub(super) fn header(_: &Run) -> Vec<CaseBuilder> {
    let set = |what: &str, basis: Basis, about: &str, slot: Slot, value: u64| {
        damaged(what, basis, about).edited(move |image| image.set(0, slot, value))
    };
    vec![
        damaged("magic", Spec, "One bit of the magic is wrong.")
            .edited(|image| image.bytes[3] ^= 1),
        set("byte-order-2", Spec, "The byte order is neither 0 nor 1.", header::BYTE_ORDER, 2),
        damaged("byte-order-flipped", Spec, "The byte order is not the one that the numbers have.")
            .edited(|image| image.bytes[header::BYTE_ORDER.offset] ^= 1),
        set("version-1", Ruling, "The version is 1.", header::VERSION, 1),
        set("size-zero", Spec, "The file system's size is 0.", header::SIZE, 0),
        set("size-highest", Spec, "The file system's size is 0xFFFFFFFF.", header::SIZE, HIGHEST),
        damaged("size-one-short", Spec, "The last extent ends one byte past the stated size.")
            .edited(|image| image.add(0, header::SIZE, -1)),
        set("label-empty", Spec, "The label's length is 0.", header::LABEL_LENGTH, 0),
        set("label-past-end", Spec, "The label runs out of the image.", header::LABEL_LENGTH, 255)
            .holding([file("/file", 5)]),
        damaged("wiped", Spec, "The header is zeros, and the rest is intact.")
            .edited(|image| image.bytes[..header::LABEL].fill(0)),
        damaged("then-noise", Spec, "Random bytes follow a sound header.").edited(|image| {
            let root = image.start("/");
            image.write(root, &Texture::Binary.bytes(image.bytes.len() - root, 1));
        }),
    ]
}

/// Tells each of `lies` about the extent of each kind of owner, in the field that `choose` picks.
fn for_each_owner(
    field: &str,
    lies: &[Lie],
    choose: fn((usize, Slot, Slot)) -> Slot,
) -> Vec<CaseBuilder> {
    let owners = [("root", "/"), ("directory", "/dir"), ("file", "/first"), ("link", "/link")];
    let mut builders = Vec::new();
    for (owner, path) in owners {
        builders.extend(lies.iter().map(|&(what, words, lie)| {
            damaged(format!("{owner}-{what}"), Spec, format!("The {owner}'s {field} is {words}."))
                .edited(move |image| {
                    let fields = size_and_address(image, path);
                    image.set(fields.0, choose(fields), lie(image.get(0, header::SIZE)));
                })
        }));
    }
    builders
}

pub(super) fn addresses(_: &Run) -> Vec<CaseBuilder> {
    let lies: [Lie; 5] = [
        ("last-byte", "the last byte, so it runs out of the image", |size| size - 1),
        ("at-end", "the first byte past the end", |size| size),
        ("far", "far past the end", |_| 0x7fff_0000),
        ("negative", "negative as a signed number", |_| 0x8000_0000),
        ("wraps", "so high that adding its size wraps around", |_| HIGHEST - 1),
    ];
    let mut builders = for_each_owner("address", &lies, |(_, _, address)| address);
    builders.push(
        damaged("in-padding", Spec, "A file lies in the image, but after the file system.")
            .placed(|p| p.padding = 100)
            .edited(|image| image.set_field("/small", entry::ADDRESS, image.get(0, header::SIZE))),
    );
    builders
}

pub(super) fn sizes(_: &Run) -> Vec<CaseBuilder> {
    let lies: [Lie; 4] = [
        ("whole-image", "that of the whole file system", |size| size),
        ("far", "almost 2 GiB", |_| 0x7fff_0000),
        ("negative", "negative as a signed number", |_| 0x8000_0000),
        ("wraps", "0xFFFFFFFF, which wraps when anything is added", |_| HIGHEST),
    ];
    let mut builders = for_each_owner("size", &lies, |(_, size, _)| size);
    builders.extend([
        damaged("file-one-over", Spec, "The last file is one byte longer than there is room for.")
            .holding([file("/file", 9)])
            .edited(|image| image.set_field("/file", entry::SIZE, 10)),
        damaged("directory-one-over", Ruling, "A directory's size is 1 more than it should be.")
            .edited(|image| image.add(image.entry("/dir"), entry::SIZE, 1)),
        damaged("link-zero", Ruling, "A link has no target.").holding([link("/link", "")]),
    ]);
    builders
}

pub(super) fn counts(_: &Run) -> Vec<CaseBuilder> {
    let count = |what: &str, about: &str, path: &'static str, count: u64| {
        damaged(what, Spec, about).edited(move |image| image.set(image.start(path), COUNT, count))
    };
    vec![
        count("count-one-short", "A directory's count leaves out its last entry.", "/dir", 1),
        count("count-one-over", "A directory's count takes file data for an entry.", "/dir", 3),
        count("count-large", "A directory claims 65,536 entries.", "/dir", 1 << 16),
        count("count-negative", "A count is negative as a signed number.", "/dir", 1 << 31),
        count("count-wraps", "A count times 11 or 12 wraps around.", "/dir", 0x1745_d175),
        count("count-highest", "The root claims 0xFFFFFFFF entries.", "/", HIGHEST),
        count("count-at-end", "The last four bytes of the image claim an entry.", "/vacant", 1),
        count("count-into-zeros", "A huge count runs on into zeros.", "/vacant", HIGHEST)
            .placed(|p| p.spare = 2000),
    ]
}

pub(super) fn entries(_: &Run) -> Vec<CaseBuilder> {
    let set = |what: &str, basis: Basis, about: &str, slot: Slot, value: u64| {
        damaged(what, basis, about).edited(move |image| image.set_field("/small", slot, value))
    };
    vec![
        set("type-3", Spec, "An entry's type is 3.", entry::TYPE, 3),
        set("type-255", Spec, "An entry's type is 255.", entry::TYPE, 255),
        set("file-as-directory", Spec, "A file's text is taken for a directory.", entry::TYPE, 1),
        set("name-length-zero", Spec, "A name's length is 0.", entry::NAME_LENGTH, 0),
        set(
            "name-swallows-entries",
            Spec,
            "A name runs over its directory.",
            entry::NAME_LENGTH,
            255,
        ),
        set("name-past-end", Spec, "A name runs out of the image.", entry::NAME_LENGTH, 255)
            .holding([file("/small", 10)])
            .placed(|p| p.root = Position::Last),
        damaged("name-inner-nul", Ruling, "A name has a NUL in its middle.")
            .edited(|image| image.overwrite_name("/small", b"sm\0ll")),
    ]
}

pub(super) fn cycles(_: &Run) -> Vec<CaseBuilder> {
    directory_cycles(alias)
}

pub(super) fn overlaps(_: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, address: fn(&Specimen) -> usize| {
        damaged(what, Ruling, about)
            .edited(move |image| image.set_field("/small", entry::ADDRESS, address(image) as u64))
    };
    vec![
        case("inside-a-file", "A file lies inside another.", |image| image.start("/first") + 5),
        case("one-byte", "Two files share one byte.", |image| image.start("/small") - 1),
        case("header", "A file that is not empty has address 0.", |_| 0),
        case("directory", "A file lies on the root directory.", |image| image.start("/")),
        damaged("root-on-header", Ruling, "The root's address is 0.")
            .edited(|image| image.set(0, header::ROOT_ADDRESS, 0)),
    ]
}

pub(super) fn truncated(_: &Run) -> Vec<CaseBuilder> {
    let cut = |what: &str, about: &str, length: fn(&Specimen) -> usize| {
        damaged(what, Spec, about).edited(move |image| image.bytes.truncate(length(image)))
    };
    vec![
        cut("in-label", "The image ends inside the label.", |_| header::LABEL + 1),
        cut("in-count", "The image ends inside the root's count.", |image| image.start("/") + 2),
        cut("in-entry", "The image ends inside an entry.", |image| image.entry("/first") + 6),
        cut("in-name", "The image ends inside a name.", |image| image.entry("/first") + 13),
        cut("in-file", "The image ends inside a file.", |image| image.start("/small") + 3),
    ]
}
