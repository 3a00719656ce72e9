//! The patterns of `mkfs --exclude`.

use std::str::FromStr;

use globset::{Candidate, GlobBuilder, GlobMatcher};

use crate::base::tree::TreePath;

/// A glob, read as in `.gitignore`: without a `/` it matches a name at any depth, with one it starts
/// at the root, and with one at its end it matches only directories.
#[derive(Clone, Debug)]
pub(crate) struct Exclusion {
    glob: GlobMatcher,
    is_for_directories: bool,
}

impl FromStr for Exclusion {
    type Err = globset::Error;

    fn from_str(text: &str) -> Result<Self, globset::Error> {
        let pattern = text.trim_end_matches('/');
        let from_the_root = match pattern.contains('/') {
            true => pattern.trim_start_matches("./").trim_start_matches('/').to_owned(),
            false => format!("**/{pattern}"),
        };
        let glob = GlobBuilder::new(&from_the_root).literal_separator(true).build()?;
        Ok(Self { glob: glob.compile_matcher(), is_for_directories: pattern != text })
    }
}

impl Exclusion {
    pub(super) fn covers(&self, path: &TreePath, is_directory: bool) -> bool {
        (is_directory || !self.is_for_directories)
            && self.glob.is_match_candidate(&Candidate::from_bytes(&path.as_bytes()[1..]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_patterns_as_git_does() {
        let covers = |pattern: &str, path: &str, is_directory| {
            pattern.parse::<Exclusion>().unwrap().covers(&path.into(), is_directory)
        };
        for pattern in ["*.o", "b.o", "a/*.o", "/a/b.o", "./a/b.o", "**/b.o"] {
            assert!(covers(pattern, "/a/b.o", false), "{pattern}");
        }
        for pattern in ["b", "/b.o", "./*.o", "b.o/", "c/*.o"] {
            assert!(!covers(pattern, "/a/b.o", false), "{pattern}");
        }
        assert!(covers(".git/", "/lib/.git", true));
    }
}
