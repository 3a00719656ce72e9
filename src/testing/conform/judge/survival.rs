//! What must hold of an image even when an operation on it was broken off.

use std::collections::BTreeSet;

use super::compare;
use super::replay::{Session, paths};
use crate::base::tree::{Node, Operation, Tree, TreePath};
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::ignored::Ignored;
use crate::testing::model::SharedBlock;

/// One operation, or a time at which there is none.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub index: usize,
    pub operation: Option<&'a Operation>,
    pub old: &'a Tree,
    pub new: &'a Tree,
    pub ignored: Ignored,
}

impl Step<'_> {
    pub fn named(&self) -> impl Iterator<Item = &TreePath> {
        self.operation.into_iter().flat_map(paths)
    }

    pub fn concerns(&self, path: &TreePath) -> bool {
        self.old.get(path).or(self.new.get(path)).is_some()
    }

    /// Where `path` ends up, if it lies in a directory that moves.
    fn destination(&self, path: &TreePath) -> Option<TreePath> {
        let Some(Operation::Move { from, to }) = self.operation else { return None };
        let rest = path.as_bytes().strip_prefix(from.as_bytes())?;
        rest.starts_with(b"/").then(|| TreePath::new([to.as_bytes(), rest].concat()))
    }

    pub fn is_alike(&self, due: Option<&Node>, found: Option<&Node>) -> bool {
        let (Some(due), Some(found)) = (due, found) else { return due == found };
        due.kind == found.kind
            && self.ignored.is_same_mode(due.mode, found.mode)
            && (self.ignored.contents || due.data == found.data)
    }

    /// Fails with `cause` unless all that the operation does not name is `found` as it was.
    pub fn check_others(&self, found: &Tree, cause: &str) -> Result<(), Failure> {
        let is_at = |path: &TreePath, node| self.is_alike(Some(node), found.get(path));
        let harmed = self.old.iter().find(|&(path, node)| {
            !is_at(path, node)
                && self.named().all(|named| named != path)
                && !self.destination(path).is_some_and(|moved| is_at(&moved, node))
        });
        harmed.map_or(Ok(()), |(path, node)| Err(unlike(cause, path, Some(node), found.get(path))))
    }

    /// Whether the named paths are neither all as they were, nor all as they should become.
    pub fn half_done(&self, found: &Tree) -> Option<Failure> {
        let unlike =
            |tree: &Tree| self.named().find(|path| !self.is_alike(tree.get(path), found.get(path)));
        let path = unlike(self.new).and(unlike(self.old))?;
        let due = format!("{}, or {}", state(self.old.get(path)), state(self.new.get(path)));
        let failure = Failure::new("a power cut leaves the named file half changed")
            .at(FailureSite::Entry(path.clone()))
            .with("path", compare::shown(path));
        let actual = match self.operation {
            Some(Operation::Move { .. }) => "the move is half done".to_owned(),
            _ => format!("{}, which is neither", state(found.get(path))),
        };
        Some(Failure { optional: true, ..failure.contrasting(due, actual) })
    }
}

/// The failure of `path` not being what is `due`.
pub(super) fn unlike(
    cause: &str,
    path: &TreePath,
    due: Option<&Node>,
    found: Option<&Node>,
) -> Failure {
    let failure = Failure::new(cause).at(FailureSite::Entry(path.clone()));
    match due.zip(found) {
        Some((due, found)) if due.kind == found.kind && due.data != found.data => {
            Failure { details: compare::data_difference(path, due, found).details, ..failure }
        }
        _ => failure.with("path", compare::shown(path)).contrasting(state(due), state(found)),
    }
}

fn state(node: Option<&Node>) -> String {
    match node {
        Some(node) => format!("{} with mode {}", compare::describe(node), node.mode),
        None => "nothing that can be read".into(),
    }
}

impl Session<'_> {
    pub fn shared_blocks(&self, image: &[u8]) -> Vec<SharedBlock> {
        self.model.shared_blocks(image, &self.start.dialect)
    }

    /// Fails if entries in `image` share a block, unless both are among the `excused`.
    pub fn check_owners(&self, image: &[u8], excused: &BTreeSet<&TreePath>) -> Result<(), Failure> {
        let is_new = |it: &SharedBlock| !it.owners.iter().all(|owner| excused.contains(owner));
        let Some(SharedBlock { block, owners: [first, second] }) =
            self.shared_blocks(image).into_iter().find(is_new)
        else {
            return Ok(());
        };
        let (one, other) = (compare::shown(&first), compare::shown(&second));
        Err(Failure::new("gives a block two owners")
            .at(FailureSite::Entry(second))
            .with("block", format!("{block} belongs to {one} and to {other}")))
    }
}
