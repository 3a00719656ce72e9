//! The paths that a loader is asked for.
//!
//! Each costs a run of the program, so only a few files of a tree are loaded: some spread over it,
//! and those at its extremes. The rest of the paths are near misses, which a careless comparison
//! of names takes for a file that is there.

use crate::base::tree::{Kind, Node, Tree, TreePath};

/// What a loader that takes no path loads.
pub(crate) const BOOT_FILE: &str = "/init.lua";

/// How many files are loaded besides the extremes.
const SPREAD: usize = 5;

/// A longer path would test the host's limit on arguments.
const LONGEST_PATH: usize = 4000;

pub(crate) fn paths(tree: &Tree) -> Vec<TreePath> {
    let of_kind = |kind| -> Vec<(&TreePath, &Node)> {
        let fits = |path: &TreePath| path.as_bytes().len() <= LONGEST_PATH;
        tree.iter().filter(|(path, node)| node.kind == kind && fits(path)).collect()
    };
    let (files, directories) = (of_kind(Kind::File), of_kind(Kind::Directory));
    let largest = files.iter().max_by_key(|(_, node)| node.data.len());
    let deepest = files.iter().max_by_key(|(path, _)| path.names().count());
    let longest_name = files.iter().max_by_key(|(path, _)| path.name().len());
    let spread = files.iter().step_by(files.len().div_ceil(SPREAD).max(1));
    let present = spread.chain(files.last()).chain(largest).chain(deepest).chain(longest_name);

    let mut paths: Vec<TreePath> =
        present.chain(directories.last()).map(|(path, _)| (*path).clone()).collect();
    paths.push(BOOT_FILE.into());
    if let Some((path, _)) = longest_name {
        paths.extend(misspellings(path));
    }
    if let Some((path, _)) = deepest {
        let root = TreePath::root();
        let others = directories.iter().map(|(directory, _)| *directory);
        let other =
            [&root].into_iter().chain(others).find(|&it| Some(it) != path.parent().as_ref());
        paths.extend(other.map(|directory| directory.join(path.name())));
        paths.extend([root.join(b"absent").join(path.name()), path.join(path.name())]);
    }
    let mut seen = std::collections::BTreeSet::new();
    paths.retain(|path| is_askable(path) && seen.insert(path.clone()));
    paths
}

/// `path` with its name one byte shorter, one byte longer, and in the other letter case.
pub(crate) fn misspellings(path: &TreePath) -> [TreePath; 3] {
    let (name, parent) = (path.name(), path.parent().unwrap_or_else(TreePath::root));
    let swap = |&byte: &u8| if byte.is_ascii_alphabetic() { byte ^ 0x20 } else { byte };
    let shorter = name[..name.len().saturating_sub(1)].to_vec();
    [shorter, [name, b"x"].concat(), name.iter().map(swap).collect()].map(|name| parent.join(&name))
}

/// Programs may differ on `.`, `..` and empty names, and no argument can hold a NUL.
pub(crate) fn is_askable(path: &TreePath) -> bool {
    let is_plain = |name: &[u8]| !matches!(name, b"" | b"." | b"..") && !name.contains(&0);
    !path.is_root() && path.names().all(is_plain)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::tree::listing;

    #[test]
    fn asks_for_files_a_directory_and_near_misses() {
        let tree = listing::parse(b"d 7 /d\nf 1 /d/Ab x").unwrap();
        let asked: Vec<String> = paths(&tree).iter().map(ToString::to_string).collect();
        let due = "/d/Ab /d /init.lua /d/A /d/Abx /d/aB /Ab /absent/Ab /d/Ab/Ab";
        assert_eq!(asked.join(" "), due);
    }
}
