//! The regular files below a host directory.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

/// Gives them depth first and in order of name, and follows no link. A directory that cannot be
/// listed comes with its error.
pub(crate) fn files_below(top: &Path) -> impl Iterator<Item = (PathBuf, io::Result<()>)> {
    let mut pending = vec![(top.to_owned(), true)];
    std::iter::from_fn(move || {
        loop {
            let (path, is_directory) = pending.pop()?;
            if !is_directory {
                return Some((path, Ok(())));
            }
            match entries(&path) {
                Ok(entries) => pending.extend(entries.into_iter().rev()),
                Err(error) => return Some((path, Err(error))),
            }
        }
    })
}

/// Its files and directories, each with whether it is a directory.
fn entries(directory: &Path) -> io::Result<Vec<(PathBuf, bool)>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let kind = entry.file_type()?;
        if kind.is_file() || kind.is_dir() {
            entries.push((entry.path(), kind.is_dir()));
        }
    }
    entries.sort_unstable();
    Ok(entries)
}
