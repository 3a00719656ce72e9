//! Tables of cases for tests. Each case is a text with the expected result marked in it.

use super::{FileType, Stop};
use crate::volume::fs::Effort;

/// A flaw is marked `«thus»`, and an unjudged text starts with `¿`.
#[track_caller]
pub(super) fn assert_reads(file_type: &dyn FileType, cases: &[&str]) {
    assert_marks(cases, |data, effort| match file_type.read(data, effort) {
        Ok(_) => Vec::new(),
        Err(Stop::Unjudged(_)) => vec![(0, '¿')],
        Err(Stop::Flaw(range, _)) => vec![(range.start, '«'), (range.end, '»')],
    });
}

/// Each end is marked `¦`.
#[track_caller]
pub(super) fn assert_ends(file_type: &dyn FileType, cases: &[&str]) {
    assert_marks(cases, |data, effort| {
        file_type.ends(data, effort).into_iter().map(|end| (end, '¦')).collect()
    });
}

#[track_caller]
fn assert_marks(cases: &[&str], marks: impl Fn(&[u8], &Effort) -> Vec<(usize, char)>) {
    let found = cases.iter().map(|case| {
        let mut text = case.replace(['«', '»', '¿', '¦'], "");
        for (at, mark) in marks(text.as_bytes(), &Effort::new(u64::MAX)).into_iter().rev() {
            text.insert(at, mark);
        }
        text
    });
    let wrong: Vec<_> = cases.iter().zip(found).filter(|(case, found)| *case != found).collect();
    assert!(wrong.is_empty(), "expected and found: {wrong:?}");
}
