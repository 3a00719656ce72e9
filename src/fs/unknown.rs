//! The bytes of a file system that its device could not supply.

use std::ops::Range;

use crate::patch::merge;

/// Ranges whose bytes are only filler, such as an unreadable sector or a gap in a HEX file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Unknown {
    /// In order, and none touching another.
    ranges: Vec<Range<usize>>,
}

impl Unknown {
    /// The unknown parts of `range`, in order.
    pub fn within(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let first = self.ranges.partition_point(|unknown| unknown.end <= range.start);
        let parts = self.ranges[first..].iter();
        parts
            .map(move |unknown| unknown.start.max(range.start)..unknown.end.min(range.end))
            .take_while(|part| !part.is_empty())
    }

    pub fn touches(&self, range: Range<usize>) -> bool {
        self.within(range).next().is_some()
    }
}

impl FromIterator<Range<usize>> for Unknown {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Self {
        let mut ranges = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        merge(&mut ranges);
        Self { ranges }
    }
}
