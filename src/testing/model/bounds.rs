//! What a format can hold.

use std::collections::BTreeMap;
use std::fmt;

use super::Violation;
use crate::base::tree::{Kind, Node, Tree, TreePath};

/// The limits of one format in one dialect. Each number is the greatest that is allowed.
#[derive(Clone, Debug)]
pub(crate) struct Bounds {
    pub kinds: &'static [Kind],
    pub name_bytes: usize,
    pub names_are_utf8: bool,
    /// Whether all of a path after its first `/` is one name in the root.
    pub names_may_have_slashes: bool,
    pub mode: u32,
    /// Bits that are no part of a mode. A listing or a `put` may have them, and a tree does not.
    pub unjudged_mode_bits: u32,
    pub file_bytes: u64,
    pub directory_entries: u64,
    pub image_bytes: u64,
    /// Whether the format has operations at all.
    pub editable: bool,
    /// The bit of a mode that makes a file executable, where the format has one.
    pub executable_bit: Option<u32>,
    /// How many bytes at the start of a drive belong to someone else, and must not be written.
    pub boot_sector_bytes: usize,
}

/// One reason why a format cannot hold a tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Objection {
    /// The root, if it is the tree as a whole that is too much.
    pub path: TreePath,
    pub reason: Violation,
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path, self.reason)
    }
}

/// Why no entry can be called `name`, if that is so.
pub(super) fn illegal_name(name: &[u8], may_have_slashes: bool) -> Option<Violation> {
    match name {
        b"" => Some(Violation::EmptyName),
        b"." | b".." => Some(Violation::ReservedName(name.to_vec())),
        _ if !may_have_slashes && name.contains(&b'/') => {
            Some(Violation::SlashInName(name.to_vec()))
        }
        _ if name.contains(&0) => Some(Violation::NulInName(name.to_vec())),
        _ => None,
    }
}

/// How many entries each directory has. Empty ones are left out.
pub(super) fn entry_counts(tree: &Tree) -> BTreeMap<TreePath, u64> {
    let mut counts = BTreeMap::new();
    for parent in tree.iter().filter_map(|(path, _)| path.parent()) {
        *counts.entry(parent).or_default() += 1;
    }
    counts
}

/// Checks that `tree` has the directory of `path`.
fn check_parent(tree: &Tree, path: &TreePath) -> Result<(), Violation> {
    let parent = path.parent().ok_or(Violation::Root)?;
    if path.as_bytes().starts_with(b"//") {
        return Err(Violation::EmptyName);
    }
    match tree.get(&parent) {
        _ if parent.is_root() => Ok(()),
        Some(node) if node.kind == Kind::Directory => Ok(()),
        Some(_) => Err(Violation::NotADirectory(parent)),
        None => Err(Violation::MissingParent(parent)),
    }
}

fn at_most(quantity: &'static str, value: u64, limit: u64) -> Result<(), Violation> {
    if value > limit {
        return Err(Violation::OverLimit { quantity, value, limit });
    }
    Ok(())
}

impl Bounds {
    pub(super) fn are_siblings(&self, one: &TreePath, other: &TreePath) -> bool {
        self.names_may_have_slashes || one.parent() == other.parent()
    }

    /// Checks that an entry of `tree` could have `path`.
    pub(super) fn check_path(&self, tree: &Tree, path: &TreePath) -> Result<(), Violation> {
        if self.names_may_have_slashes {
            return self.check_name(&path.as_bytes()[1..]);
        }
        check_parent(tree, path)?;
        self.check_name(path.name())
    }

    fn check_name(&self, name: &[u8]) -> Result<(), Violation> {
        if let Some(reason) = illegal_name(name, self.names_may_have_slashes) {
            return Err(reason);
        }
        if self.names_are_utf8 && str::from_utf8(name).is_err() {
            return Err(Violation::NameNotUtf8);
        }
        at_most("the name's length in bytes", name.len() as u64, self.name_bytes as u64)
    }

    pub(super) fn check_kind(&self, kind: Kind) -> Result<(), Violation> {
        match kind {
            _ if self.kinds.contains(&kind) => Ok(()),
            Kind::File => Err(Violation::NoFiles),
            Kind::Directory => Err(Violation::NoDirectories),
            Kind::Link => Err(Violation::NoLinks),
        }
    }

    pub(super) fn check_mode(&self, mode: u32) -> Result<(), Violation> {
        at_most("the mode", mode.into(), self.mode.into())
    }

    pub(super) fn check_size(&self, size: u64) -> Result<(), Violation> {
        at_most("the size in bytes", size, self.file_bytes)
    }

    pub(super) fn check_entries(&self, count: u64) -> Result<(), Violation> {
        at_most("the number of entries", count, self.directory_entries)
    }

    fn check_contents(&self, node: &Node) -> Result<(), Violation> {
        match (node.kind, node.data.len()) {
            (Kind::Link, 0) => Err(Violation::LinkWithoutTarget),
            (Kind::Directory, 1..) => Err(Violation::DirectoryWithContents),
            (_, size) => self.check_size(size as u64),
        }
    }

    pub(super) fn objections(&self, tree: &Tree, image_bytes: u64) -> Vec<Objection> {
        let mut objections = Vec::new();
        let mut consider = |path: &TreePath, verdict: Result<(), Violation>| {
            objections.extend(verdict.err().map(|reason| Objection { path: path.clone(), reason }));
        };
        for (path, node) in tree.iter() {
            consider(path, self.check_path(tree, path));
            consider(path, self.check_kind(node.kind).and_then(|()| self.check_contents(node)));
            consider(path, self.check_mode(node.mode));
        }
        if self.names_may_have_slashes {
            consider(&TreePath::root(), self.check_entries(tree.len() as u64));
        } else {
            for (directory, count) in entry_counts(tree) {
                consider(&directory, self.check_entries(count));
            }
        }
        consider(
            &TreePath::root(),
            at_most("the image's size in bytes", image_bytes, self.image_bytes),
        );
        objections
    }
}
