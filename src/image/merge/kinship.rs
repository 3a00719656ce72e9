//! Lines reads up, and tells whether they are of the same contents at all.
//!
//! A bad read flips bits, or gives blank bytes or noise. It does not give other data that makes sense.

use super::Read;
use crate::volume::contents::texture::{SECTOR, Texture};
use crate::volume::fs::ScanOptions;
use crate::volume::fs::bytes::is_blank;

/// Two reads, each by its index.
#[derive(Debug, thiserror::Error)]
#[error("{why}")]
pub(crate) struct Strangers {
    pub reads: [usize; 2],
    why: String,
}

/// The sectors that two reads both have, and that are blank in neither, nor nearly so in both.
#[derive(Clone, Copy, Default)]
struct Overlap {
    alike: usize,
    /// Those that are not alike, and those of them that are noise in neither.
    unlike: usize,
    foreign: usize,
}

impl Overlap {
    /// If `other` starts `shift` bytes after `first`.
    fn of(first: &Read<'_>, other: &Read<'_>, shift: isize) -> Self {
        let mut overlap = Self::default();
        let starts = [shift.max(0).unsigned_abs(), shift.min(0).unsigned_abs()];
        let sectors = |read: &'_ Read<'_>, start| (start..read.bytes.len()).step_by(SECTOR);
        for (a, b) in sectors(first, starts[0]).zip(sectors(other, starts[1])) {
            let len = SECTOR.min(first.bytes.len() - a).min(other.bytes.len() - b);
            let pair = [&first.bytes[a..a + len], &other.bytes[b..b + len]];
            let is_unknown = first.unknown.touches(a..a + len) || other.unknown.touches(b..b + len);
            if is_unknown || pair.into_iter().any(is_blank) {
                continue;
            }
            // Blank bytes in both say nothing, as they are in most files.
            let written = pair[0].iter().zip(pair[1]).filter(|&(a, b)| a != b || !is_blank(&[*a]));
            let (all, same) =
                written.fold((0, 0), |(all, same), (a, b)| (all + 1, same + usize::from(a == b)));
            if 8 * all < len {
                continue;
            }
            let is_alike = 2 * same >= all;
            let makes_sense = |it| matches!(Texture::of(it), Texture::Text | Texture::Binary);
            overlap.alike += usize::from(is_alike);
            overlap.unlike += usize::from(!is_alike);
            overlap.foreign += usize::from(!is_alike && pair.into_iter().all(makes_sense));
        }
        overlap
    }
}

/// Where each read starts in the result.
pub(super) fn line_up(
    reads: &[Read<'_>],
    options: &ScanOptions,
    force: bool,
) -> Result<Vec<usize>, Strangers> {
    // The entries of a volume that has nothing wrong with it.
    let entries = |read: &Read<'_>| {
        let (file_system, range) = read.volume.clone().filter(|_| read.unknown.is_empty())?;
        let scan = file_system.scan(&read.bytes[range], options).ok()?;
        (scan.problems().badness() == (0, 0)).then(|| scan.catalog().len() - 1)
    };
    let known = reads.iter().position(|it| it.volume.is_some()).unwrap_or(0);
    let mut shifts = Vec::new();
    for (index, read) in reads.iter().enumerate() {
        let first = &reads[known];
        let starts = first.volume.as_ref().zip(read.volume.as_ref());
        let by_volume = starts.map(|(a, b)| a.1.start as isize - b.1.start as isize);
        let by_address = isize::try_from(i128::from(read.origin) - i128::from(first.origin)).ok();
        // Addresses that leave a stretch between the two are of different things.
        let touches =
            |&it: &isize| (-(read.bytes.len() as isize)..=first.bytes.len() as isize).contains(&it);
        let ways = [Some(0), by_address.filter(touches), by_volume].into_iter().flatten();
        let ways = ways.map(|shift| (shift, Overlap::of(first, read, shift)));
        let (shift, Overlap { alike, unlike, foreign }) =
            ways.max_by_key(|it| it.1.alike).unwrap_or_default();
        shifts.push(shift);
        let why = match (entries(first), entries(read)) {
            _ if force => continue,
            (Some(a), Some(b)) if a != b => format!("both are sound, with {a} and {b} entries"),
            // A misread address now and then gives a sector from elsewhere.
            _ if 8 * foreign > alike + unlike || unlike > 2 * alike => {
                format!("{unlike} of {} sectors hold other data", alike + unlike)
            }
            _ => continue,
        };
        return Err(Strangers { reads: [known, index], why });
    }
    let earliest = shifts.iter().copied().min().unwrap_or(0);
    Ok(shifts.into_iter().map(|shift| shift.abs_diff(earliest)).collect())
}
