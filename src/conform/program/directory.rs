//! Trees as host directories. What is read here was made by the program under test, so it may be
//! unreadable, endless or not a tree at all.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use crate::tree::{Kind, Node, Tree, TreePath};

const OWNER_ALL: u32 = 0o700;
const OWNER_READ: u32 = 0o400;
const OWNER_EXECUTE: u32 = 0o100;

fn host_path(root: &Path, path: &TreePath) -> PathBuf {
    root.join(OsStr::from_bytes(&path.as_bytes()[1..]))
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
        let place = host_path(root, path);
        match node.kind {
            Kind::File => File::create_new(place)?.write_all(&node.data)?,
            Kind::Directory if node.data.is_empty() => fs::create_dir(place)?,
            Kind::Directory => return Err(io::Error::other("a directory has contents")),
            Kind::Link => symlink(OsStr::from_bytes(&node.data), place)?,
        }
    }
    Ok(())
}

/// The tree in `root`, if it has at most `budget` bytes. A file's mode is 1 if it is executable.
pub(super) fn read(root: &Path, mut budget: usize) -> Result<Tree, String> {
    let mut tree = Tree::new();
    let mut pending = vec![TreePath::root()];
    while let Some(directory) = pending.pop() {
        let names = names_in(&host_path(root, &directory));
        for name in names.map_err(|error| format!("{directory}: {error}"))? {
            let path = directory.join(&name);
            let node =
                read_node(root, &path, budget).map_err(|error| format!("{path}: {error}"))?;
            budget = budget
                .checked_sub(path.as_bytes().len() + node.data.len())
                .ok_or_else(|| format!("{path}: there is far more than the image holds"))?;
            if node.kind == Kind::Directory {
                pending.push(path.clone());
            }
            tree.insert(path, node);
        }
    }
    Ok(tree)
}

fn names_in(directory: &Path) -> io::Result<Vec<Vec<u8>>> {
    grant(directory, &fs::symlink_metadata(directory)?, OWNER_ALL)?;
    fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name().into_vec())).collect()
}

fn read_node(root: &Path, path: &TreePath, budget: usize) -> io::Result<Node> {
    let place = host_path(root, path);
    let metadata = fs::symlink_metadata(&place)?;
    if metadata.is_dir() {
        return Ok(Node::directory(0));
    }
    if metadata.is_symlink() {
        // An extractor may point an absolute link at the place where the image's root now is.
        let target = fs::read_link(place)?.into_os_string().into_vec();
        let inside = target.strip_prefix(root.as_os_str().as_bytes());
        return Ok(Node::link(
            0,
            inside.map_or(target.clone(), |rest| TreePath::new(rest).as_bytes().to_vec()),
        ));
    }
    let is_executable = metadata.permissions().mode() & OWNER_EXECUTE != 0;
    grant(&place, &metadata, OWNER_READ)?;
    Ok(Node::file(is_executable.into(), read_file(&place, budget + 1)?))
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

fn grant(path: &Path, metadata: &Metadata, bits: u32) -> io::Result<()> {
    let mode = metadata.permissions().mode();
    if mode & bits == bits {
        return Ok(());
    }
    fs::set_permissions(path, Permissions::from_mode(mode | bits))
}

/// Removes `root` and all in it, whatever its permissions. Each directory first moves up into
/// `root`, so that no depth is too much.
pub(super) fn remove(root: &Path) -> io::Result<()> {
    let mut pending = vec![root.to_owned()];
    let mut moved = 0_u64;
    while let Some(directory) = pending.pop() {
        for name in names_in(&directory)? {
            let place = directory.join(OsStr::from_bytes(&name));
            let metadata = fs::symlink_metadata(&place)?;
            if !metadata.is_dir() {
                fs::remove_file(place)?;
            } else if directory == root {
                pending.push(place);
            } else {
                moved += 1;
                let shallow = root.join(format!(".removing-{moved}"));
                grant(&place, &metadata, OWNER_ALL)?;
                fs::rename(place, &shallow)?;
                pending.push(shallow);
            }
        }
        if directory != root {
            fs::remove_dir(directory)?;
        }
    }
    fs::remove_dir(root)
}

#[cfg(test)]
mod tests {
    use super::*;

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
        assert_eq!(read(&root, 100), Ok(tree));
        assert!(read(&root, 5).unwrap_err().contains("far more"));
        remove(&root).unwrap();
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
            remove(&root).unwrap();
        }
    }
}
