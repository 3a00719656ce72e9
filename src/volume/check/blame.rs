//! Says which of a round's changes settled a problem.

use std::ops::Range;

use foldhash::HashMap;

use crate::base::order::Order;
use crate::volume::fs::{Catalog, EntryId, Grade, Hypothesis, Problem};

/// A hypothesis that was stored.
pub(crate) struct Explained<'a> {
    pub entry: Option<EntryId>,
    pub hypothesis: &'a Hypothesis,
    /// The same for all suspects that the search weighed together.
    pub group: usize,
    pub action: String,
    pub grade: Grade,
}

/// Each value is an index among the changes.
pub(super) struct Blame<'a> {
    catalog: &'a Catalog,
    groups: &'a HashMap<EntryId, usize>,
    by_entry: HashMap<EntryId, usize>,
    by_group: HashMap<usize, usize>,
    /// The bytes that each one writes or claims, in order.
    by_place: Vec<(Range<usize>, usize)>,
}

impl<'a> Blame<'a> {
    pub fn new(
        catalog: &'a Catalog,
        changes: &[Explained<'_>],
        groups: &'a HashMap<EntryId, usize>,
    ) -> Self {
        let numbered = || changes.iter().enumerate().rev();
        let places = numbered().flat_map(|(index, Explained { hypothesis, .. })| {
            let written = hypothesis.edits.iter().map(|(field, _)| field.range());
            written.chain(hypothesis.claims.iter().cloned()).map(move |place| (place, index))
        });
        let mut by_place: Vec<_> = places.collect();
        by_place.order_by_key(|(place, _)| place.start);
        Self {
            catalog,
            groups,
            by_entry: numbered().filter_map(|(index, it)| Some((it.entry?, index))).collect(),
            by_group: numbered().map(|(index, it)| (it.group, index)).collect(),
            by_place,
        }
    }

    /// The change to the problem's entry or a directory above it, or else the one at its place,
    /// or one that was weighed with its entry, or the first.
    pub fn cause_of(&self, problem: &Problem) -> usize {
        let of_entry = problem.entry.and_then(|id| {
            let mut lineage = self.catalog.lineage(id).chain([EntryId::ROOT]);
            lineage.find_map(|id| self.by_entry.get(&id))
        });
        let at_place = || {
            let at = problem.range.start;
            let earlier = &self.by_place[..self.by_place.partition_point(|it| it.0.start <= at)];
            earlier.last().filter(|(place, _)| place.contains(&at)).map(|(_, index)| index)
        };
        let in_group = || self.by_group.get(self.groups.get(&problem.entry?)?);
        of_entry.or_else(at_place).or_else(in_group).copied().unwrap_or(0)
    }
}
