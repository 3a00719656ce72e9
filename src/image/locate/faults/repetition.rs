//! Recognises a dump that starts again, or that was read with an address line stuck.
//!
//! No file system holds a copy of itself, so a repetition within one needs no other evidence. Copies
//! side by side, as of a small chip in a large address space, are left alone.

use super::super::Found;
use crate::base::dialect::Dialect;
use crate::image::{Transform, restarts};
use crate::volume::fs::Bits;
use crate::volume::fs::budgets::GLANCED_BYTES;
use crate::volume::fs::weights::BLANK_BYTE;

/// The repetition that reaches into `found`, with its cost.
pub(super) fn of(bytes: &[u8], found: &Found) -> Option<(Transform, Bits)> {
    let transform = stuck_line(bytes, found).or_else(|| restart(bytes, found))?;
    Some((transform, -BLANK_BYTE * bytes.len()))
}

/// The same, but in a large dump without reading all of it.
pub(in super::super) fn is_repeated(bytes: &[u8], found: &Found) -> bool {
    stuck_line(bytes, found).is_some()
        || bytes.len() <= GLANCED_BYTES && restart(bytes, found).is_some()
}

fn stuck_line(bytes: &[u8], found: &Found) -> Option<Transform> {
    let (first, last) = (found.region.start, found.stated_end().min(bytes.len()).checked_sub(1)?);
    let is_stuck = |&line: &u32| {
        let is_doubled =
            |pair: &[u8]| pair.get(1 << line..).is_none_or(|high| pair.starts_with(high));
        first >> line != last >> line
            && has_header_at(bytes, found, first ^ 1 << line)
            && bytes.chunks(2 << line).all(is_doubled)
    };
    let line = (0..bytes.len().checked_ilog2()? + 1).find(is_stuck)?;
    // If every higher line is stuck too, the dump goes round.
    let is_periodic = bytes.starts_with(&bytes[1 << line..]);
    Some(if is_periodic { Transform::Restart } else { Transform::Stuck { line } })
}

fn restart(bytes: &[u8], found: &Found) -> Option<Transform> {
    let first = restarts(&bytes[..bytes.len().min(found.stated_end().saturating_mul(2))]).next()?;
    let is_within = (found.region.start + 1..found.stated_end()).contains(&first);
    (is_within && has_header_at(bytes, found, first + found.region.start))
        .then_some(Transform::Restart)
}

/// Blank bytes and patterns repeat in any dump.
fn has_header_at(bytes: &[u8], found: &Found, at: usize) -> bool {
    let probe = bytes.get(at..).and_then(|rest| found.file_system.probe(rest, &Dialect::new()));
    probe.is_some_and(|probe| probe.intact)
}
