//! What each operation does to a tree, and when it must fail.

use super::{Bounds, Violation};
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};

/// Applies `operation`. Every check comes before the first change.
pub(super) fn apply(
    tree: &mut Tree,
    operation: &Operation,
    bounds: &Bounds,
) -> Result<(), Violation> {
    if !bounds.editable {
        return Err(Violation::ReadOnly);
    }
    let mut editor = Editor { tree, bounds };
    match operation {
        Operation::Put { mode, path, data } => editor.put(path, *mode, data),
        Operation::Append { path, data } => editor.append(path, data),
        Operation::Truncate { path, size } => editor.truncate(path, *size),
        Operation::Mkdir { mode, path } => editor.mkdir(path, *mode),
        Operation::Remove { path } => editor.remove(path),
        Operation::Move { from, to } => editor.rename(from, to),
    }
}

struct Editor<'a> {
    tree: &'a mut Tree,
    bounds: &'a Bounds,
}

impl Editor<'_> {
    fn put(&mut self, path: &TreePath, mode: u32, data: &[u8]) -> Result<(), Violation> {
        if self.tree.get(path).is_some() {
            self.file(path)?;
        } else {
            self.check_vacant(path)?;
            self.check_slot(path)?;
        }
        self.bounds.check_mode(mode)?;
        self.bounds.check_size(data.len() as u64)?;
        self.tree.insert(path.clone(), Node::file(mode & !self.bounds.unjudged_mode_bits, data));
        Ok(())
    }

    fn append(&mut self, path: &TreePath, data: &[u8]) -> Result<(), Violation> {
        let file = self.file(path)?;
        self.bounds.check_size((file.data.len() + data.len()) as u64)?;
        let longer = Node::file(file.mode, [&file.data, data].concat());
        self.tree.insert(path.clone(), longer);
        Ok(())
    }

    fn truncate(&mut self, path: &TreePath, size: u64) -> Result<(), Violation> {
        let mut file = self.file(path)?.clone();
        self.bounds.check_size(size)?;
        file.data.resize(size as usize, 0);
        self.tree.insert(path.clone(), file);
        Ok(())
    }

    fn mkdir(&mut self, path: &TreePath, mode: u32) -> Result<(), Violation> {
        self.bounds.check_kind(Kind::Directory)?;
        self.check_vacant(path)?;
        self.check_slot(path)?;
        self.bounds.check_mode(mode)?;
        self.tree.insert(path.clone(), Node::directory(mode));
        Ok(())
    }

    fn remove(&mut self, path: &TreePath) -> Result<(), Violation> {
        if self.node(path)?.kind == Kind::Directory && self.tree.below(path).next().is_some() {
            return Err(Violation::NotEmpty(path.clone()));
        }
        self.tree.remove(path);
        Ok(())
    }

    fn rename(&mut self, from: &TreePath, to: &TreePath) -> Result<(), Violation> {
        // Where names may have slashes, paths can start with that of a file and be unrelated to it.
        let is_directory = self.node(from)?.kind == Kind::Directory;
        self.check_vacant(to)?;
        if is_directory && moved(to, from, to).is_some() {
            return Err(Violation::IntoItself { from: from.clone(), to: to.clone() });
        }
        if !self.bounds.are_siblings(from, to) {
            self.check_slot(to)?;
        }
        let below = self.tree.below(from).filter(|_| is_directory).map(|(path, _)| path);
        let paths: Vec<TreePath> = below.chain([from]).cloned().collect();
        for path in paths {
            if let (Some(new_path), Some(node)) = (moved(&path, from, to), self.tree.remove(&path))
            {
                self.tree.insert(new_path, node);
            }
        }
        Ok(())
    }

    fn node(&self, path: &TreePath) -> Result<&Node, Violation> {
        if path.is_root() {
            return Err(Violation::Root);
        }
        self.tree.get(path).ok_or_else(|| Violation::Missing(path.clone()))
    }

    fn file(&self, path: &TreePath) -> Result<&Node, Violation> {
        let node = self.node(path)?;
        (node.kind == Kind::File).then_some(node).ok_or_else(|| Violation::NotAFile(path.clone()))
    }

    /// Checks that `path` is a name that an entry could take.
    fn check_vacant(&self, path: &TreePath) -> Result<(), Violation> {
        if self.tree.get(path).is_some() {
            return Err(Violation::Exists(path.clone()));
        }
        self.bounds.check_path(self.tree, path)
    }

    /// Checks that the directory of `path` may have one more entry.
    fn check_slot(&self, path: &TreePath) -> Result<(), Violation> {
        if (self.tree.len() as u64) < self.bounds.directory_entries {
            return Ok(());
        }
        let siblings = self.tree.iter().filter(|(other, _)| self.bounds.are_siblings(other, path));
        self.bounds.check_entries(siblings.count() as u64 + 1)
    }
}

/// Where `path` ends up when `from` moves to `to`, if it is `from` or lies inside it.
pub(super) fn moved(path: &TreePath, from: &TreePath, to: &TreePath) -> Option<TreePath> {
    match path.as_bytes().strip_prefix(from.as_bytes())? {
        rest @ ([] | [b'/', ..]) => Some(TreePath::new([to.as_bytes(), rest].concat())),
        _ => None,
    }
}
