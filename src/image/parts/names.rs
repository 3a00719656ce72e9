//! Names that count up: `.001` or `.000` in any width, and the `.aa` of split(1).

use std::iter::successors;
use std::path::{Path, PathBuf};

use super::Folder;

/// After this many names in a row that no file has, a series is over.
const LONGEST_GAP: usize = 16;

/// A file of a series.
pub(super) struct Member {
    pub path: PathBuf,
    /// The first of the names just before it that no file has.
    pub missing: Option<PathBuf>,
}

/// The regular files that are named as `path` is, in order. It need not be among them.
pub(super) fn series(folder: &dyn Folder, path: &Path) -> impl Iterator<Item = Member> {
    let is_there = |suffix: &str| folder.has(&path.with_extension(suffix));
    let own = path.extension().and_then(|it| it.to_str()).filter(|it| it.len() > 1);
    let first = own.and_then(|own| {
        if own.bytes().all(|it| it.is_ascii_digit()) {
            let zero = "0".repeat(own.len());
            return Some(if is_there(&zero) { zero } else { increment(&zero) });
        }
        own.bytes().all(|it| it.is_ascii_lowercase()).then(|| "a".repeat(own.len()))
    });
    let mut names = successors(first, move |suffix| {
        let next = increment(suffix);
        // GNU split goes from 89 to 9000 and from yz to zaaa, so that the names still sort.
        let widened = format!("{next}{}", if next.ends_with('a') { "aa" } else { "00" });
        Some(if next.starts_with(['9', 'z']) && is_there(&widened) { widened } else { next })
    })
    .map(|suffix| path.with_extension(suffix));
    std::iter::from_fn(move || {
        let mut missing = None;
        for path in names.by_ref().take(LONGEST_GAP) {
            if folder.has(&path) {
                return Some(Member { path, missing });
            }
            missing.get_or_insert(path);
        }
        None
    })
}

fn increment(suffix: &str) -> String {
    let (lowest, highest) =
        if suffix.starts_with(char::is_alphabetic) { ("a", 'z') } else { ("0", '9') };
    let mut head = suffix.trim_end_matches(highest).to_owned();
    let carried = lowest.repeat(suffix.len() - head.len());
    let raised = head.pop().map_or('1', |last| char::from(last as u8 + 1));
    format!("{head}{raised}{carried}")
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::image::{InMemory, Medium};

    impl Folder for Vec<PathBuf> {
        fn has(&self, path: &Path) -> bool {
            self.iter().any(|it| it == path)
        }

        fn load(&self, _: &Path) -> Arc<dyn Medium> {
            Arc::new(InMemory([]))
        }
    }

    #[test]
    fn a_series_goes_on_where_its_names_get_longer() {
        for (count, after) in [(90, ["9000", "9001"]), (100, ["100", "101"])] {
            let suffixes = (0..count).map(|n| format!("{n:02}")).chain(after.map(String::from));
            let paths = Vec::from_iter(suffixes.map(|it| PathBuf::from(format!("d.{it}"))));
            assert!(series(&paths, &paths[0]).all(|member| member.missing.is_none()));
            assert_eq!(Vec::from_iter(series(&paths, &paths[0]).map(|it| it.path)), paths);
        }
    }
}
