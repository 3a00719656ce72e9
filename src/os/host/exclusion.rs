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

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadPattern {
    /// As an unset shell variable gives.
    #[error("the pattern is empty, and would leave out everything")]
    Empty,
    #[error("a pattern cannot be negated; for a name that starts with `!`, write `**/!`")]
    Negated,
    #[error(transparent)]
    Glob(#[from] globset::Error),
}

impl FromStr for Exclusion {
    type Err = BadPattern;

    fn from_str(text: &str) -> Result<Self, BadPattern> {
        let pattern = text.trim_end_matches('/');
        match pattern.bytes().next() {
            None => return Err(BadPattern::Empty),
            Some(b'!') => return Err(BadPattern::Negated),
            Some(_) => {}
        }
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
        assert!(covers("**/!a", "/!a", false));
        assert!(["", "/", "!a"].iter().all(|pattern| pattern.parse::<Exclusion>().is_err()));
    }
}
