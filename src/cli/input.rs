//! What a command is given: paths, and files to read whole, where `-` is standard input.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::base::tree::TreePath;
use crate::volume::fs::plain_names;

/// A path in an image as it was `typed`: absolute, without `.` or doubled and trailing slashes.
pub(super) fn tree_path(typed: &OsStr) -> TreePath {
    TreePath::new(plain_names(typed.as_encoded_bytes()).collect::<Vec<_>>().join(&b'/'))
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What to call `path` in a message.
pub(super) fn name(path: &Path) -> &Path {
    if is_stdin(path) { Path::new("standard input") } else { path }
}

pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    read_up_to(path, u64::MAX)
}

/// The first `limit` bytes.
pub(super) fn read_up_to(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if is_stdin(path) {
        io::stdin().take(limit).read_to_end(&mut bytes)?;
    } else {
        File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}
