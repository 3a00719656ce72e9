//! Slips with little to show for them, and damage that looks like one.

use super::*;
use crate::testing::generate::{self, Placement, Position};
use crate::volume::fs::{EntryId, FieldKind};

/// A ROM that ends with its root directory.
fn rom() -> Vec<u8> {
    let paths = Vec::from_iter((0..12).map(|file| format!("/file-{file:02}")));
    let tree = Tree::from_iter(paths.iter().map(|path| {
        let lines = (0..40).map(|line| format!("line {line} of {path}\n"));
        (path.as_str(), Node::file(0, String::from_iter(lines)))
    }));
    let placement = Placement { root: Position::Last, ..Placement::default() };
    let placed =
        generate::by_name("esromfs").unwrap().place(&tree, &Default::default(), &placement);
    placed.unwrap().image
}

#[test]
fn a_directory_that_has_moved_shows_a_slip_even_if_the_dump_cuts_it_short() {
    let image = rom();
    let at = memchr::memmem::find(&image, b"line 20 of /file-11").unwrap();
    for (gained, is_cut) in [(1, false), (15, false), (15, true), (30, true)] {
        let mut dump = [&image[..at], &b"x".repeat(gained), &image[at..]].concat();
        dump.truncate(if is_cut { image.len() } else { dump.len() });
        let opened = open(&dump);
        let location = opened.location().unwrap_or_default();
        assert!(location.starts_with(&format!("slip with {gained} byte")), "{gained}: {location}");
        assert!(is_cut || report(&opened).may_differ.contains(&"/file-11".into()), "{gained}");
    }
}

#[test]
fn a_directory_with_a_damaged_address_shows_none() {
    let image = rom();
    let map = open(&image).scan(&ScanOptions::default()).unwrap().map(&image);
    let mut pointers = map.fields.iter().filter(|it| it.kind == FieldKind::Pointer);
    let root = pointers.find(|it| it.owner == Some(EntryId::ROOT)).unwrap();
    for bit in 0..12 {
        let mut damaged = image.clone();
        damaged[root.offset + bit / 8] ^= 1 << (bit % 8);
        let opened = open(&damaged);
        assert!(opened.bytes() == damaged && opened.unknown().is_empty(), "bit {bit}");
    }
}

/// Thirty files with the `contents` for their number.
fn alike(contents: impl Fn(usize) -> Vec<u8>) -> Vec<u8> {
    let paths = Vec::from_iter((0..30).map(|file| format!("/file-{file:02}")));
    let files = paths.iter().enumerate();
    let tree = Tree::from_iter(files.map(|(n, path)| (path.as_str(), Node::file(0, contents(n)))));
    build(format::by_name("esromfs").unwrap(), &tree)
}

fn prose(file: usize) -> String {
    String::from_iter((0..20 + file).map(|line| format!("word {} of {file}\n", line * file)))
}

#[test]
fn texts_that_no_longer_end_their_lines_show_a_slip_though_none_looks_damaged() {
    let image = alike(|file| prose(file).into());
    let at = memchr::memmem::find(&image, b"word 50 of 5").unwrap();
    let opened = open(&[&image[..at], b"extra", &image[at..]].concat());
    assert!(opened.location().unwrap_or_default().starts_with("slip with 5 bytes gained"));
    assert!(opened.bytes().ends_with(&image[image.len() / 2..]));
}

#[test]
fn files_that_all_bear_the_same_false_mark_show_none() {
    let compiled = |file| [&b"\xa7\r\r\n"[..], prose(file).as_bytes(), &[0, 1, 2]].concat();
    let unfinished = |file| format!("Title\n{}The end", prose(file)).into();
    for image in [alike(compiled), alike(unfinished)] {
        let followed = [&image[..], &b"other data ".repeat(50)].concat();
        for dump in [&image[..image.len() - 37], &followed] {
            assert_eq!(open(dump).location(), None);
        }
    }
}
