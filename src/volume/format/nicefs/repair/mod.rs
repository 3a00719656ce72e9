//! What the repairs of all revisions share. Each has the rest in its own `repair` folder.

mod fallback;
mod header_candidates;
mod lost_found;

pub(super) use self::lost_found::{Adoption, Foundling, Remains};
use super::layout::{Block, DIRECTORY};
use super::volume::{Owner, Ownership, Volume};

impl<S: Ownership> Volume<S> {
    /// Storing `value` in the byte that has the mode of `owner`, as a phrase for the report.
    pub fn describe_new_mode(&self, owner: Owner, value: u64) -> String {
        let kind = if value as u8 >> 4 & DIRECTORY != 0 { "directory" } else { "file" };
        format!("mark {} as a {kind}", self.describe(owner))
    }
}

/// The few of the sorted `items` that lie around `place`.
pub(super) fn nearest<T>(
    items: &[T],
    block: impl Fn(&T) -> Block,
    place: Block,
    most: usize,
) -> &[T] {
    let middle = items.partition_point(|item| block(item) < place);
    let end = (middle.max(most / 2) + most / 2).min(items.len());
    &items[end.saturating_sub(most)..end]
}
