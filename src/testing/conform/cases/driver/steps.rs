//! Shorthand for scripts.

use std::fmt::Display;

use crate::base::tree::{Operation, TreePath};
use crate::testing::conform::cases::CaseBuilder;
use crate::testing::conform::cases::builder::valid;
use crate::testing::conform::cases::parts::letters;
use crate::volume::fs::Basis;

/// Enough free blocks that no driver, however wasteful, runs out in an ordinary script.
const AMPLE_ROOM: usize = 24;

/// A valid case that starts from an empty volume. `steps` is told the bytes that a block holds.
pub(crate) fn script<Steps: IntoIterator<Item = Operation>>(
    what: impl Display,
    basis: Basis,
    about: &str,
    steps: impl Fn(usize) -> Steps + Send + Sync + 'static,
) -> CaseBuilder {
    on_an_empty_volume(&what, basis, about)
        .running(move |_, run| steps(run.shape.block).into_iter().collect())
}

/// Not generic, since a hundred cases would each get a copy.
fn on_an_empty_volume(what: &dyn Display, basis: Basis, about: &str) -> CaseBuilder {
    valid(what, basis, about).holding([]).placed(|p| p.spare = AMPLE_ROOM)
}

fn at(path: impl AsRef<[u8]>) -> TreePath {
    TreePath::new(path.as_ref())
}

/// Puts `size` letters, which differ from those of a file that the case starts with.
pub(crate) fn put(path: impl AsRef<[u8]>, size: usize) -> Operation {
    put_with(3, &path, letters(&[b"put", path.as_ref()].concat(), size))
}

pub(crate) fn put_with(mode: u32, path: impl AsRef<[u8]>, data: impl Into<Vec<u8>>) -> Operation {
    Operation::Put { mode, path: at(path), data: data.into() }
}

pub(crate) fn append(path: impl AsRef<[u8]>, size: usize) -> Operation {
    Operation::Append { data: letters(&[b"append", path.as_ref()].concat(), size), path: at(path) }
}

pub(crate) fn truncate(path: impl AsRef<[u8]>, size: usize) -> Operation {
    Operation::Truncate { path: at(path), size: size as u64 }
}

pub(crate) fn mkdir(path: impl AsRef<[u8]>) -> Operation {
    Operation::Mkdir { mode: 7, path: at(path) }
}

pub(crate) fn rm(path: impl AsRef<[u8]>) -> Operation {
    Operation::Remove { path: at(path) }
}

pub(crate) fn mv(from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Operation {
    Operation::Move { from: at(from), to: at(to) }
}
