//! Weighs a reading of a volume without a header against "this is no such file system", which
//! costs nothing.
//!
//! Ordinary files are full of small numbers, zeros and padding, and these read as empty entries and
//! short chains. So only what takes two places to agree counts: an entry, and the data that it leads to.

use std::ops::Range;

use crate::volume::contents::texture::SECTOR;
use crate::volume::contents::{Verdict, judge};
use crate::volume::fs::budgets::{GLANCED_BYTES, HEAD_BYTES};
use crate::volume::fs::bytes::{first_bytes, is_blank, joined};
use crate::volume::fs::weights::{
    ENOUGH_BYTES, LEADS_TO_DATA, MAKES_SENSE, MOST, PRINTABLE, SURE, UNEXPLAINED, UNUSUAL, VERIFIED,
};
use crate::volume::fs::{Bits, Effort};

pub(super) fn is_ruled_out(cost: Bits) -> bool {
    cost <= -SURE
}

/// The first of the cheapest readings, if it rules out chance.
pub(super) fn likeliest<T>(readings: impl Iterator<Item = (Bits, T)>) -> Option<T> {
    let (cost, best) = readings.min_by(|a, b| a.0.order(b.0))?;
    is_ruled_out(cost).then_some(best)
}

pub(super) fn of_name(name: &[u8]) -> Bits {
    let is_text = str::from_utf8(name).is_ok_and(|name| !name.contains(char::is_control));
    if is_text { (-PRINTABLE * name.len()).max(MAKES_SENSE) } else { UNUSUAL }
}

/// That a file of `size` bytes ends just where something else begins. A small size does so often.
pub(super) fn of_exact_end(size: usize) -> Bits {
    (-Bits::one_of(size)).max(MAKES_SENSE)
}

/// That a reading leaves `unexplained` bytes of data amid its own, and has those `beyond` it.
pub(super) fn of_the_rest(unexplained: usize, beyond: &[u8]) -> Bits {
    let doublings = Bits::one_of(1 + unexplained / SECTOR).0;
    Bits(UNEXPLAINED.0 * doublings)
        + MAKES_SENSE.when(unexplained < ENOUGH_BYTES && is_blank(beyond))
}

/// Weighs the files of one reading, and judges as many as a plain check would.
pub(super) struct Files<'a> {
    image: &'a [u8],
    effort: Effort,
}

impl<'a> Files<'a> {
    pub fn of(image: &'a [u8]) -> Self {
        Self { image, effort: Effort::new(GLANCED_BYTES as u64) }
    }

    /// That the file called `name` is the first `size` bytes of `pieces`. `None` if they are blank,
    /// as any stretch of padding is.
    pub fn cost(&self, name: &[u8], size: usize, pieces: &[Range<usize>]) -> Option<Bits> {
        let extents = first_bytes(pieces.iter().cloned(), size);
        let written = extents.iter().filter(|&it| !is_blank(&self.image[it.clone()])).count();
        let end = extents.last().filter(|_| written > 0)?.end;
        let slack = &self.image[end..pieces[extents.len() - 1].end];
        let ends_there =
            is_blank(slack) && slack.first().is_some_and(|&it| it != self.image[end - 1]);
        let head = joined(self.image, &first_bytes(extents.into_iter(), HEAD_BYTES));
        let verdict =
            self.effort.spend(head.len()).then(|| judge(name, &head, &self.effort).verdict);
        let contents = match verdict {
            Some(Verdict::Verified) => -VERIFIED,
            Some(Verdict::Plausible) => (-PRINTABLE * size).max(-MOST),
            _ => Bits::ZERO,
        };
        Some(LEADS_TO_DATA * written + of_exact_end(size).when(ends_there) + contents)
    }
}
