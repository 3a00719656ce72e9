//! Paths inside an image, as users type them.

use std::ffi::OsStr;

use super::Failure;
use super::mounted::Mounted;
use crate::base::tree::{Kind, TreePath};
use crate::volume::fs::EntryId;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;
const LONGEST_TARGET: u64 = 64 << 10;

/// `typed` as an absolute path, without `.` or doubled and trailing slashes.
pub(super) fn tree_path(typed: &OsStr) -> TreePath {
    TreePath::new(names(typed.as_encoded_bytes()).collect::<Vec<_>>().join(&b'/'))
}

fn names(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
}

/// What to do with a link at the end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LastLink {
    Follow,
    Keep,
}

/// The entry at `path`. Links lead only to other entries: `/` and `/..` are the image's root.
pub(super) fn resolve(
    mounted: &Mounted,
    path: &TreePath,
    last: LastLink,
) -> Result<EntryId, Failure> {
    let catalog = mounted.catalog();
    let failure = |reason: &str| Failure::new(format!("{path}: {reason}")).about(&mounted.path);
    let mut pending: Vec<Vec<u8>> = names(path.as_bytes()).rev().map(Vec::from).collect();
    let mut here = EntryId::ROOT;
    let mut links = 0;
    while let Some(name) = pending.pop() {
        if catalog[here].kind != Kind::Directory {
            return Err(failure("not a directory"));
        }
        let next =
            if name == b".." { Some(catalog[here].parent) } else { catalog.child(here, &name) };
        let next = next.ok_or_else(|| match links {
            0 => failure("no such file or directory"),
            _ => failure("a link leads to nothing in the image"),
        })?;
        if catalog[next].kind != Kind::Link || pending.is_empty() && last == LastLink::Keep {
            here = next;
            continue;
        }
        links += 1;
        if links > MOST_LINKS {
            return Err(failure("too many levels of links"));
        }
        if catalog[next].size > LONGEST_TARGET {
            return Err(failure("a link's target is too long to follow"));
        }
        let mut target = Vec::new();
        mounted.copy(next, &mut target)?;
        if target.starts_with(b"/") {
            here = EntryId::ROOT;
        }
        pending.extend(names(&target).rev().map(Vec::from));
    }
    Ok(here)
}
