//! The states in which a power cut can leave the medium.

use std::ops::Range;

use crate::base::text::Count;
use crate::testing::conform::write_log::{LoggedWrite, WriteLog};

/// Of so many writes in any order, every part is tried.
const FEW_WRITES: usize = 4;

/// Of more, so many are each tried alone, and left out.
const SINGLED_OUT: usize = 32;

/// What has reached the medium. Writes are known by their places in the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Cut {
    /// All writes before `write`, and `len` bytes of that.
    InOrder { write: usize, len: usize },
    /// All before `unsynced`, and some of those.
    Reordered { unsynced: Range<usize>, landed: Vec<usize> },
}

impl Cut {
    pub fn image(&self, before: &[u8], log: &WriteLog) -> Vec<u8> {
        let mut image = before.to_vec();
        let mut apply = |place: usize, len: usize| {
            let LoggedWrite { offset, data } = &log.writes[place];
            let data = &data[..len.min(data.len())];
            image[*offset..][..data.len()].copy_from_slice(data);
        };
        match self {
            Self::InOrder { write, len } => {
                (0..*write).for_each(|place| apply(place, usize::MAX));
                apply(*write, *len);
            }
            Self::Reordered { unsynced, landed } => {
                let places = (0..unsynced.start).chain(landed.iter().copied());
                places.for_each(|place| apply(place, usize::MAX));
            }
        }
        image
    }

    /// The moment, for an operation whose writes are `own`.
    pub fn describe(&self, own: &Range<usize>, log: &WriteLog) -> String {
        match self {
            Self::InOrder { write, len } => {
                let (number, whole) = (write - own.start + 1, &log.writes[*write]);
                let moment = match *len < whole.data.len() {
                    true => format!("after {} of which", Count(*len as u64, "byte")),
                    false => "after which".into(),
                };
                format!("{number} of {}, {moment} the power fails: {}", own.len(), shown(whole))
            }
            Self::Reordered { unsynced, landed } => {
                let count = Count(unsynced.len() as u64, "write");
                let mut text = format!("the power fails with {count} since the last `sync`");
                let is_lost = |place: &usize| landed.binary_search(place).is_err();
                let lost: Vec<usize> = unsynced.clone().filter(is_lost).collect();
                for (fate, places) in [("lost", &lost), ("on the medium", landed)] {
                    let few = places.iter().take(FEW_WRITES);
                    text.extend(few.map(|&it| format!("\n{fate}: {}", shown(&log.writes[it]))));
                    text.extend((places.len() > FEW_WRITES).then_some(", and others"));
                }
                text
            }
        }
    }
}

pub(super) fn shown(write: &LoggedWrite) -> String {
    format!("{} at offset {}", Count(write.data.len() as u64, "byte"), write.offset)
}

/// The first, the middle and the last multiple of `unit` inside `changed`.
pub(super) fn tears(changed: &Range<usize>, unit: usize) -> Vec<usize> {
    let (first, last) = (changed.start / unit + 1, (changed.end - 1) / unit);
    let mut places = if first <= last { vec![first, first.midpoint(last), last] } else { vec![] };
    places.dedup();
    places.into_iter().map(|place| place * unit).collect()
}

/// Parts of `writes` that may be all that has landed, the whole left out.
pub(super) fn parts(writes: &[usize]) -> Vec<Vec<usize>> {
    let chosen = |is_in: &dyn Fn(usize) -> bool| {
        (0..writes.len()).filter(|&index| is_in(index)).map(|index| writes[index]).collect()
    };
    if writes.len() <= FEW_WRITES {
        let masks = 0..(1_usize << writes.len()) - 1;
        return masks.map(|mask| chosen(&|index| mask >> index & 1 == 1)).collect();
    }
    let singled = spread(writes.len(), SINGLED_OUT);
    singled.flat_map(|one| [chosen(&|it| it == one), chosen(&|it| it != one)]).collect()
}

/// Up to `most` of the numbers below `count`, evenly, with the first and the last.
pub(super) fn spread(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let taken = count.min(most);
    (0..taken).map(move |index| index * (count - 1) / (taken - 1).max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_tears_only_inside_what_it_changes() {
        assert_eq!(tears(&(10..20), 1), [11, 15, 19]);
        assert_eq!(tears(&(500..1030), 512), [512, 1024]);
        assert!(tears(&(512..1024), 512).is_empty() && tears(&(7..8), 1).is_empty());
    }

    #[test]
    fn few_writes_land_in_every_way_and_many_in_some() {
        assert_eq!(parts(&[5, 7]), [vec![], vec![5], vec![7]]);
        let many = parts(&Vec::from_iter(0..1000));
        assert_eq!(many.len(), 2 * SINGLED_OUT);
        assert!(many.contains(&vec![999]) && many.contains(&Vec::from_iter(1..1000)));
    }
}
