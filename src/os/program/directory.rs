//! Trees as host directories. What is read here was made by the program under test, so it may be
//! unreadable, endless or not a tree at all.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::base::name_rules::NameRules;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::os::system::directory::{LONGEST_COMMON_PATH, create_link, link_target, open_to_owner};
use crate::os::system::file;

const OWNER_EXECUTE: u32 = 0o100;

/// Where `path` lies below `root`, if all of its names mean the same on the host.
fn host_path(root: &Path, path: &TreePath) -> io::Result<PathBuf> {
    path.names().try_fold(root.to_owned(), |above, name| {
        let name = file::os_str(name).filter(|_| NameRules::HOST.accepts(name));
        Ok(above.join(name.ok_or_else(|| io::Error::other("this system does not allow a name"))?))
    })
}

/// Puts `tree`, without its modes, into the empty directory `root`.
pub(super) fn write(tree: &Tree, root: &Path) -> io::Result<()> {
    for (path, node) in tree.iter() {
        let is_directory = |parent: TreePath| {
            parent.is_root() || tree.get(&parent).is_some_and(|node| node.kind == Kind::Directory)
        };
        let is_plain = path.names().all(|name| !matches!(name, b"" | b"." | b".."));
        if !is_plain || !path.parent().is_some_and(is_directory) {
            return Err(io::Error::other("it has a path that leads elsewhere"));
        }
        let place = host_path(root, path)?;
        if LONGEST_COMMON_PATH.is_some_and(|longest| place.as_os_str().len() > longest) {
            return Err(io::Error::other("a path is too long for many programs on this system"));
        }
        match node.kind {
            Kind::File => File::create_new(place)?.write_all(&node.data)?,
            Kind::Directory if node.data.is_empty() => fs::create_dir(place)?,
            Kind::Directory => return Err(io::Error::other("a directory has contents")),
            Kind::Link => create_link(&place, &node.data)?,
        }
    }
    Ok(())
}

#[derive(Debug, thiserror::Error)]
pub(super) enum UnreadableTree {
    #[error("{0}: {1}")]
    Io(TreePath, io::Error),
    #[error("{0}: there is far more than the image holds")]
    OverBudget(TreePath),
}

/// The tree in `root`, if it has at most `budget` bytes. A file's mode is 1 if it is executable.
pub(super) fn read(root: &Path, mut budget: usize) -> Result<Tree, UnreadableTree> {
    let mut tree = Tree::new();
    let mut pending = vec![(TreePath::root(), root.to_owned())];
    while let Some((directory, place)) = pending.pop() {
        let entries = entries_in(&place);
        for entry in entries.map_err(|cause| UnreadableTree::Io(directory.clone(), cause))? {
            let (path, place) =
                (directory.join(entry.file_name().as_encoded_bytes()), entry.path());
            let node = read_node(root, &place, budget)
                .map_err(|cause| UnreadableTree::Io(path.clone(), cause))?;
            budget = budget
                .checked_sub(path.as_bytes().len() + node.data.len())
                .ok_or_else(|| UnreadableTree::OverBudget(path.clone()))?;
            if node.kind == Kind::Directory {
                pending.push((path.clone(), place));
            }
            tree.insert(path, node);
        }
    }
    Ok(tree)
}

fn entries_in(directory: &Path) -> io::Result<Vec<fs::DirEntry>> {
    open_to_owner(directory)?;
    fs::read_dir(directory)?.collect()
}

fn read_node(root: &Path, place: &Path, budget: usize) -> io::Result<Node> {
    let metadata = fs::symlink_metadata(place)?;
    if metadata.is_dir() {
        return Ok(Node::directory(0));
    }
    if metadata.is_symlink() {
        // An extractor may point an absolute link at the place where the image's root now is.
        let target = link_target(place)?;
        let inside = target.strip_prefix(root.as_os_str().as_encoded_bytes());
        return Ok(Node::link(
            0,
            inside.map_or(target.clone(), |rest| TreePath::new(rest).as_bytes().to_vec()),
        ));
    }
    let is_executable = file::status_at(place)?.permissions & OWNER_EXECUTE != 0;
    open_to_owner(place)?;
    Ok(Node::file(is_executable.into(), read_file(place, budget + 1)?))
}

/// The first `most` bytes of a regular file. Opening anything else could block.
pub(super) fn read_file(path: &Path, most: usize) -> io::Result<Vec<u8>> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::with_capacity(metadata.len().min(most as u64) as usize);
    File::open(path)?.take(most as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[cfg(all(test, unix))]
mod tests {
    use std::fs::Permissions;
    use std::os::unix::fs::PermissionsExt;

    use super::*;
    use crate::os::system::directory::remove_tree;

    #[test]
    fn reads_back_and_removes_a_tree_without_permissions() {
        let root = tempfile::tempdir().unwrap().keep();
        let tree = Tree::from_iter([
            ("/d", Node::directory(0)),
            ("/d/e", Node::directory(0)),
            ("/d/e/f", Node::file(0, "x")),
            ("/l", Node::link(0, "d/e")),
        ]);
        write(&tree, &root).unwrap();
        for path in ["d/e/f", "d/e", "d"] {
            fs::set_permissions(root.join(path), Permissions::from_mode(0o000)).unwrap();
        }
        assert_eq!(read(&root, 100).unwrap(), tree);
        assert!(read(&root, 5).unwrap_err().to_string().contains("far more"));
        remove_tree(&root).unwrap();
        assert!(!root.exists());
    }

    #[test]
    fn never_writes_through_a_link_or_above_the_root() {
        let outer = tempfile::tempdir().unwrap();
        let root = outer.path().join("root");
        for way_out in [("/..", Node::directory(0)), ("/l", Node::link(0, ".."))] {
            fs::create_dir(&root).unwrap();
            let inner = format!("{}/escaped", way_out.0);
            let tree = Tree::from_iter([way_out, (inner.as_str(), Node::file(0, ""))]);
            assert!(write(&tree, &root).is_err());
            assert!(!outer.path().join("escaped").exists());
            remove_tree(&root).unwrap();
        }
    }
}
