//! Trees to and from host directories.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::bugs::Bug;
use crate::disk::{Outcome, Refusal, require};
use crate::protocol::{Kind, Node, Tree, split};

pub fn extract(tree: &Tree, directory: &str, executable: u32) -> Outcome<()> {
    for (path, node) in tree {
        let is_leaf = || !tree.keys().any(|other| split(other).0 == path);
        let skipped = match node.kind {
            Kind::Directory => Bug::SkipsEmptyDirectories.planted() && is_leaf(),
            _ => Bug::SkipsEmptyFiles.planted() && node.data.is_empty(),
        };
        if !skipped {
            let is_executable = node.mode & i64::from(executable) != 0;
            create(&host_path(directory, path)?, node, is_executable).map_err(|_| Refusal)?;
        }
    }
    Ok(())
}

fn host_path(directory: &str, path: &[u8]) -> Outcome<PathBuf> {
    let lossy = String::from_utf8_lossy(path);
    let path = Bug::LossyNames.swaps(path, lossy.as_bytes());
    let host = system::path([directory.as_bytes(), path].concat());
    if Bug::EscapesDirectory.planted() {
        // It goes up only one level and through no link, so it stays in the case's own directory.
        require(path.split(|&byte| byte == b'/').filter(|&name| name == b"..").count() <= 1)?;
        let mut steps = host.ancestors().take_while(|&step| step != Path::new(directory));
        require(!steps.any(Path::is_symlink))?;
    }
    Ok(host)
}

fn create(path: &Path, node: &Node, is_executable: bool) -> io::Result<()> {
    match node.kind {
        Kind::Directory => fs::create_dir(path),
        Kind::Link if !Bug::ExtractsLinkAsFile.planted() => {
            system::symlink(system::path(node.data.clone()), path)
        }
        _ => {
            let mode =
                if is_executable { Bug::DropsExecutableBit.swaps(0o755, 0o644) } else { 0o644 };
            let mut file = File::create_new(path)?;
            system::set_mode(&file, mode)?;
            let lines: Vec<&[u8]> = node.data.split(|&byte| byte == b'\n').collect();
            file.write_all(&lines.join(Bug::TextMode.swaps("\n", "\r\n").as_bytes()))
        }
    }
}

pub fn gather(root: &Path, executable: u32) -> Tree {
    let mut tree = Tree::new();
    let mut unread = vec![(Vec::new(), root.to_owned())];
    while let Some((parent, directory)) = unread.pop() {
        for entry in fs::read_dir(directory).expect("the directory can be read") {
            let entry = entry.expect("the directory can be read");
            let name = entry.file_name().into_encoded_bytes();
            if name.starts_with(b".") && Bug::SkipsDotFiles.planted() {
                continue;
            }
            let node = read_node(&entry.path(), executable).expect("the entry can be read");
            let path = [&parent[..], b"/", &name].concat();
            if node.kind == Kind::Directory && !entry.path().is_symlink() {
                unread.push((path.clone(), entry.path()));
            }
            tree.insert(path, node);
        }
    }
    tree
}

fn read_node(path: &Path, executable: u32) -> io::Result<Node> {
    let metadata =
        if Bug::FollowsLinks.planted() { path.metadata()? } else { path.symlink_metadata()? };
    let (kind, data) = if metadata.is_symlink() {
        (Kind::Link, fs::read_link(path)?.into_os_string().into_encoded_bytes())
    } else if metadata.is_dir() {
        (Kind::Directory, Vec::new())
    } else {
        (Kind::File, fs::read(path)?)
    };
    let mode = if system::mode(&metadata) & 0o100 == 0 { 0 } else { executable.into() };
    Ok(Node { kind, mode, data })
}

#[cfg(unix)]
mod system {
    use std::ffi::OsString;
    use std::fs::{File, Metadata, Permissions};
    use std::os::unix::ffi::OsStringExt;
    use std::os::unix::fs::PermissionsExt;
    pub use std::os::unix::fs::symlink;

    pub fn path(bytes: Vec<u8>) -> std::path::PathBuf {
        OsString::from_vec(bytes).into()
    }

    pub fn mode(metadata: &Metadata) -> u32 {
        metadata.permissions().mode()
    }

    pub fn set_mode(file: &File, mode: u32) -> std::io::Result<()> {
        file.set_permissions(Permissions::from_mode(mode))
    }
}

#[cfg(windows)]
mod system {
    use std::fs::{File, Metadata};
    pub use std::os::windows::fs::symlink_file as symlink;

    pub fn path(bytes: Vec<u8>) -> std::path::PathBuf {
        String::from_utf8_lossy(&bytes).into_owned().into()
    }

    pub fn mode(_: &Metadata) -> u32 {
        0o644
    }

    pub fn set_mode(_: &File, _: u32) -> std::io::Result<()> {
        Ok(())
    }
}
