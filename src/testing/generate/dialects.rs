//! Drawing a dialect.

use std::collections::BTreeSet;

use arbitrary::Unstructured;

use super::{Budget, Draw};
use crate::base::dialect::Dialect;

/// Which of the keys that are not pinned may leave their default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Variety {
    /// Every one.
    Any,
    /// Only those that an image states itself, as in a conformance run.
    Stated,
}

/// One key of a format's dialects.
pub(crate) struct Key {
    pub name: &'static str,
    /// The default comes first. A value that is repeated is drawn more often.
    pub values: &'static [&'static str],
    /// Whether a reader learns the value from the image, and so has to cope with any.
    pub stated: bool,
}

impl Key {
    pub fn distinct_values(&self) -> impl Iterator<Item = &'static str> {
        BTreeSet::from_iter(self.values.iter().copied()).into_iter()
    }
}

pub(super) fn draw(
    u: &mut Unstructured<'_>,
    keys: &[Key],
    variety: Variety,
    budget: &Budget,
) -> Dialect {
    keys.iter().fold(Dialect::new(), |dialect, key| {
        let varies = key.stated || variety == Variety::Any;
        let drawn = if varies { u.pick(key.values) } else { None };
        let affordable = |value: &&&str| {
            key.name != "sector-size"
                || value.parse().is_ok_and(|size: usize| size <= budget.largest_sector)
        };
        dialect.with_static(key.name, *drawn.filter(affordable).unwrap_or(&key.values[0]))
    })
}
