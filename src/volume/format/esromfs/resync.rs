//! Finds the entries that follow a damaged one, so that a few bad bytes do not hide them all.

use super::layout::{self, COUNT, EXECUTABLE, RawEntry};
use crate::volume::fs::{ByteOrder, names};

/// The entry at `offset`, if nothing in it is amiss. It must end within `bytes`, and point within `bound`.
#[inline]
pub(super) fn flawless_entry(
    bytes: &[u8],
    offset: usize,
    order: ByteOrder,
    bound: usize,
) -> Option<RawEntry<'_>> {
    RawEntry::read(bytes.get(offset..)?, order).filter(|entry| {
        entry.kind().is_some()
            && !entry.stored_name.is_empty()
            && entry.attributes <= EXECUTABLE
            && entry.end() <= bound as u64
            && (entry.end() == 0 || entry.extent.start() > layout::LABEL.offset)
            && names::flaw(entry.name()).is_none()
    })
}

/// The flawless entries from `start` to the end of `bytes`, with their offsets. Zeros make many a
/// false one, so each needs a printable name, or to be followed by another or by the end.
pub(super) fn entries_from(
    bytes: &[u8],
    start: usize,
    order: ByteOrder,
    bound: usize,
) -> impl Iterator<Item = (usize, RawEntry<'_>)> {
    let at = move |offset: usize| flawless_entry(bytes, offset, order, bound);
    let mut next = start;
    std::iter::from_fn(move || {
        let (offset, entry) = (next..bytes.len()).find_map(|offset| {
            let entry = at(offset)?;
            let end = offset + entry.len();
            let is_printable =
                entry.name().len() > 1 && !entry.name().iter().any(u8::is_ascii_control);
            (is_printable || end == bytes.len() || at(end).is_some()).then_some((offset, entry))
        })?;
        // After a gap, a count just before it shows the start of another directory.
        let count = || COUNT.ordered(order).at(offset - COUNT.width).get(bytes);
        let starts_another = offset >= next + COUNT.width && (1..=0xffff).contains(&count());
        next = offset + entry.len();
        (!starts_another).then_some((offset, entry))
    })
}
