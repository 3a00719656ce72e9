//! Images in the forms in which tools save them.

mod encode;
mod forms;
mod losses;
mod parts;
mod properties;
mod slips;

use crate::base::tree::{Node, Tree};
use crate::image::locate::{self, Choice, Located, OpenError};
use crate::image::{Hints, InMemory};
use crate::volume::check::{self, Policy, Report};
use crate::volume::format;
use crate::volume::fs::{BuildOptions, FileSystem, ScanOptions};

/// Four text files of some 3 KB, with `line_end` after each line of those in `chosen`.
fn texts(line_end: &str, chosen: &[&str]) -> Tree {
    Tree::from_iter(["/a", "/b", "/c", "/d"].map(|path| {
        let end = if chosen.contains(&path) { line_end } else { "\n" };
        let lines = (0..150).map(|line| format!("line {line} of file {path}{end}"));
        (path, Node::file(0, String::from_iter(lines)))
    }))
}

fn sample() -> Tree {
    texts("\n", &[])
}

fn build(file_system: &dyn FileSystem, tree: &Tree) -> Vec<u8> {
    format::build(file_system, tree, &BuildOptions::default()).unwrap()
}

/// The sample in each format, and where a line in the middle of `/b` lies in it.
fn images() -> impl Iterator<Item = (Vec<u8>, usize)> {
    format::ALL.iter().map(|&file_system| {
        let image = build(file_system, &sample());
        let at = memchr::memmem::find(&image, b"line 60 of file /b").unwrap();
        (image, at)
    })
}

fn open_with(file: &[u8], hints: Hints) -> Result<Located, OpenError> {
    open_within(file, hints, &ScanOptions::default())
}

fn open_within(file: &[u8], hints: Hints, options: &ScanOptions) -> Result<Located, OpenError> {
    let device = locate::unwrap(std::sync::Arc::new(InMemory(file.to_vec())), &hints, options)?;
    Located::on(device, &Choice::default(), options)
}

#[track_caller]
fn open(file: &[u8]) -> Located {
    open_with(file, Hints::default()).unwrap_or_else(|error| panic!("{error}"))
}

/// `None` if the image has errors.
fn tree_of(image: &Located, options: &ScanOptions) -> Option<Tree> {
    let scan = image.file_system().scan(image.bytes(), options).ok()?;
    let tree = format::read_tree(&*scan, image.bytes(), &options.limits).ok();
    tree.filter(|_| !scan.problems().has_errors())
}

#[track_caller]
fn assert_sample(image: &Located, location: &str) {
    assert_eq!(image.location().unwrap_or_default(), location);
    assert!(tree_of(image, &ScanOptions::default()) == Some(sample()), "{location}");
}

fn report(image: &Located) -> Report {
    let policy = Policy { scan: image.options(&ScanOptions::default()), ..Policy::default() };
    check::check(image.file_system(), image.bytes(), &policy).unwrap()
}
