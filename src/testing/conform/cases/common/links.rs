//! Symbolic links, which must be kept as links and with their targets as written.

use crate::testing::conform::cases::builder::{optional, valid};
use crate::testing::conform::cases::parts::{file, link, long_name};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::volume::fs::Basis::{Ruling, Spec};

pub(super) fn resolving(run: &Run) -> Vec<CaseBuilder> {
    let far = format!("{0}/{0}/{0}", long_name(100));
    let builders = [
        valid("to-file", Spec, "A link names a file beside it.")
            .holding([file("/file", 9), link("/link", "file")]),
        valid("to-later-file", Spec, "A link comes before the file that it names.")
            .holding([link("/a", "b"), file("/b", 9)]),
        valid("to-directory", Spec, "A link to a directory is not entered.")
            .holding([file("/dir/file", 5), link("/link", "dir")]),
        valid("absolute", Ruling, "A target starts with a slash, which stays as it is.")
            .holding([file("/dir/file", 5), link("/link", "/dir/file")]),
        valid("upwards", Ruling, "A target starts with `..`, and stays inside the image.")
            .holding([file("/file", 5), link("/dir/link", "../file")]),
        valid("to-link", Spec, "A link names another link.").holding([
            file("/file", 5),
            link("/one", "file"),
            link("/two", "one"),
        ]),
        valid("to-ancestor", Ruling, "A walk that follows this link never ends.")
            .holding([link("/dir/sub/link", "..")]),
        valid("unnormalised", Ruling, "A target with `.` and `..` in it is not tidied.")
            .holding([file("/dir/file", 5), link("/link", "./dir/../dir/file")]),
        valid("long-target", Spec, "A target is longer than 255 bytes.")
            .holding([file(&far, 5), link("/link", far)]),
        valid("odd-target", Spec, "A target holds a space, a percent sign and 0xE9.")
            .holding([file(b"/a %\xe9", 5), link("/link", b"a %\xe9")]),
        valid("no-terminator", Ruling, "Other data follows a target at once, with no NUL between.")
            .holding([link("/a", "b"), file("/b", 40)]),
    ];
    builders.into_iter().map(|builder| builder.only_if(run.shape.links)).collect()
}

pub(super) fn leading_nowhere(run: &Run) -> Vec<CaseBuilder> {
    let builders = [
        optional("dangling", Ruling, "A link names nothing.").holding([link("/link", "missing")]),
        optional("to-itself", Ruling, "A link names itself.").holding([link("/link", "link")]),
        optional("loop", Ruling, "Two links name each other.")
            .holding([link("/a", "b"), link("/b", "a")]),
        optional("through-a-file", Ruling, "A target takes a file for a directory.")
            .holding([file("/file", 5), link("/link", "file/below")]),
    ];
    builders.into_iter().map(|builder| builder.only_if(run.shape.links)).collect()
}
