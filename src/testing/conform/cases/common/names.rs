//! Names: their lengths, their bytes, and those that no format allows.

use crate::testing::conform::case::{Group, LONGEST_UNDISPUTED_NAME};
use crate::testing::conform::cases::builder::{damaged, valid};
use crate::testing::conform::cases::parts::{Part, directory, file, link, long_name};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::volume::fs::Basis::{Ruling, Spec};

/// A file called `name`, and one that is listed after it.
fn named(name: &[u8]) -> [Part; 2] {
    [file(name, 5), file("/~next", 4)]
}

pub(super) fn lengths(run: &Run) -> Vec<CaseBuilder> {
    let longest = run.shape.longest_name;
    let lengths = [1, 15, 16, 17, 32, 33, 64, 65, 127, 128, 129, 244, 245, 254, 255];
    let case = |length: usize| {
        let (group, remark) = match length {
            _ if length > LONGEST_UNDISPUTED_NAME => (Group::Optional, ", so its entry passes 255"),
            _ if length == longest => (Group::Valid, ", which leaves no room for a NUL"),
            _ => (Group::Valid, ""),
        };
        valid(format!("length-{length}"), Spec, format!("A name's length is {length}{remark}."))
            .in_group(group)
            .holding(named(long_name(length).as_bytes()))
    };
    let mut builders: Vec<_> = lengths.into_iter().filter(|&n| n <= longest).map(case).collect();
    let full = long_name(longest.min(LONGEST_UNDISPUTED_NAME));
    let stem = &full[2..];
    builders.extend([
        valid("long-with-size", Spec, "A name of full length belongs to a file of 0x141 bytes.")
            .holding([file(&full, 0x141)])
            .only_if(run.shape.largest_file >= 0x141),
        valid("long-ends-in-utf8", Spec, "A name of full length ends in a two-byte character.")
            .holding(named(format!("{stem}é").as_bytes())),
        valid("long-twins", Spec, "Two names of full length differ only in their last byte.")
            .holding([file(format!("{stem}-1"), 3), file(format!("{stem}-2"), 4)]),
        valid("long-then-short", Spec, "A short name follows a long one, and must not inherit.")
            .holding([file(&full, 3), file("/b", 4)]),
        valid("long-directory", Spec, "A directory has a name of full length.")
            .holding([file(format!("/{full}/{full}"), 3)])
            .only_if(run.shape.directories),
    ]);
    builders
}

pub(super) fn bytes(run: &Run) -> Vec<CaseBuilder> {
    let names: [(&str, &[u8], &str); 18] = [
        ("space", b"a b", "holds a space"),
        ("outer-spaces", b" a ", "starts and ends with a space, which is not padding"),
        ("percent", b"%41%s%n%", "holds percent signs, which a listing must escape"),
        ("backslash", b"a\\b", "holds a backslash, which separates nothing"),
        ("quotes", b"it's \"*\"?", "holds quotes and wildcards"),
        ("leading-dash", b"-n", "looks like an option"),
        ("leading-dot", b".hidden", "starts with a dot"),
        ("leading-dots", b"..a", "starts with two dots, but is not `..`"),
        ("only-dots", b"...", "is three dots"),
        ("inner-dots", b"a..b.", "has two dots inside and one at its end"),
        ("line-ends", b"a\nb\r", "holds LF and CR"),
        ("controls", b"\x01\t\x1b\x7f", "is made of control characters"),
        ("utf8", "é日🦀".as_bytes(), "has characters of two, three and four bytes"),
        ("byte-order-mark", "\u{feff}a".as_bytes(), "starts with U+FEFF, which is part of it"),
        ("latin1", b"caf\xe9", "is not UTF-8"),
        ("leading-ff", b"\xff\xffa", "starts with 0xFF, which does not mark a free entry"),
        ("leading-e5", "字".as_bytes(), "starts with 0xE5, which does not mark a deleted entry"),
        ("trailing-ff", b"a\xff", "ends in 0xFF, which is not padding"),
    ];
    let case = |(what, name, about): (&str, &[u8], &str)| {
        valid(what, Ruling, format!("A name {about}."))
            .holding(named(name))
            .only_if(!run.shape.utf8_names || str::from_utf8(name).is_ok())
    };
    let highest = if run.shape.utf8_names { 0x7f } else { 0xff };
    let legal: Vec<u8> = (1..=highest).filter(|&byte| byte != b'/').collect();
    let every_byte = valid("every-byte", Ruling, "The names use each byte that can stand alone.")
        .holding(legal.chunks(16).map(|name| file(name, 1)));
    names.into_iter().map(case).chain([every_byte]).collect()
}

/// Names that a careless comparison or a careless table takes for one another.
pub(super) fn neighbours(run: &Run) -> Vec<CaseBuilder> {
    let case = |what: &str, about: &str, paths: &[&str]| {
        let flat = paths.iter().all(|path| !path.contains('/'));
        valid(what, Ruling, about)
            .holding(paths.iter().zip(3..).map(|(path, size)| file(path, size)))
            .only_if(flat || run.shape.directories)
    };
    vec![
        case("letter-case", "Three names differ only in case.", &["File", "FILE", "file"]),
        case("prefixes", "Each name is the start of the next.", &["a", "ab", "abc"]),
        case("numbers", "Different names spell one number.", &["1", "01", "1.0", "0x1"]),
        case("normal-forms", "Two names are é, composed and not.", &["\u{e9}", "e\u{301}"]),
        case("repeated", "One name is used in three directories.", &["a/a", "b/a", "b/b/a"]),
        case("around-slash", "Names sort on both sides of `a/`.", &["a.b", "a/b", "a0", "a-b/c"]),
    ]
}

pub(super) fn illegal(run: &Run) -> Vec<CaseBuilder> {
    let (directories, links) = (run.shape.directories, run.shape.links);
    vec![
        damaged("dot", Ruling, "A file is called `.`.").holding(named(b".")),
        damaged("dot-dot", Ruling, "A file is called `..`.").holding(named(b"..")),
        damaged("slash", Ruling, "A name holds a slash.")
            .edited(|image| image.overwrite_name("/small", b"sm/ll"))
            .only_if(!run.has("slash", "allowed")),
        damaged("climbs-out", Ruling, "A file is called `../escaped`, to lead an extractor out.")
            .holding(named(b"up-escaped"))
            .edited(|image| image.overwrite_name("/up-escaped", b"../"))
            .only_if(!run.has("slash", "allowed")),
        damaged("dot-dot-directory", Ruling, "A directory called `..` holds a file.")
            .holding([file("/../escaped", 5)])
            .only_if(directories),
        damaged("duplicate", Ruling, "Two files in one directory have the same name.")
            .edited(|image| image.overwrite_name("/small", b"first")),
        damaged("file-and-directory", Ruling, "A file and a directory have the same name.")
            .holding([file("/one", 3), directory("/two"), file("/two/inner", 4)])
            .edited(|image| image.overwrite_name("/two", b"one"))
            .only_if(directories),
        damaged("through-a-link", Ruling, "A link to `..` has the name of a later directory.")
            .holding([link("/one", ".."), file("/two/escaped", 4)])
            .edited(|image| image.overwrite_name("/two", b"one"))
            .only_if(links),
    ]
}
