//! Joins several reads of one medium.
//!
//! The reads are lined up, and each bit goes to the majority of those that know it. Where there is no
//! majority, the file system has the say ([`ties`]). What that leaves open is in doubt.

mod kinship;
mod ties;

use std::fmt;
use std::ops::Range;

use self::ties::Tie;
use super::{CHUNK, Error, is_blank};
use crate::base::patch::merge;
use crate::base::text::Count;
use crate::volume::fs::{Cause, FileSystem, ScanOptions, Unknown};
pub(crate) use kinship::Strangers;

/// One read, with its wrappers off and its faults undone.
pub(crate) struct Read<'a> {
    pub bytes: &'a [u8],
    pub unknown: Unknown,
    /// The address of its first byte, in a form that has addresses.
    pub origin: u64,
    /// The file system in it, and where that lies.
    pub volume: Option<(&'static dyn FileSystem, Range<usize>)>,
}

pub(crate) struct Merged {
    pub bytes: Vec<u8>,
    /// What no read has for sure, or they disagree about without a decision. In order.
    pub doubts: Vec<Range<usize>>,
    /// The places without a majority, and those of them that the file system decided.
    pub ties: usize,
    pub decided: usize,
    /// How each read differs from the result.
    pub departures: Vec<Departure>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Departure {
    pub bits: u64,
    pub bytes: u64,
    /// The bytes that it does not have.
    pub unknown: u64,
}

impl fmt::Display for Departure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (bits, bytes) = (Count(self.bits, "bit"), Count(self.bytes, "byte"));
        match self.bits {
            0 => write!(f, "agrees with the result")?,
            _ => write!(f, "differs from the result in {bits} of {bytes}")?,
        }
        match self.unknown {
            0 => Ok(()),
            len => write!(f, ", and lacks {}", Count(len, "byte")),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum MergeError {
    #[error(transparent)]
    Strangers(#[from] Strangers),
    #[error(transparent)]
    Image(#[from] Error),
}

/// What a read's word on a byte is worth. Only the best that there is counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Absent,
    /// It has a gap there, as if that were erased flash.
    Assumed,
    Doubtful,
    Known,
}

/// A read at its place in the result.
struct Placed<'a> {
    read: &'a Read<'a>,
    start: usize,
    unknown: Unknown,
}

impl Placed<'_> {
    /// Its bytes in `range` of the result, and how each of them stands.
    fn chunk(&self, range: Range<usize>) -> (Vec<u8>, Vec<Standing>) {
        let (mut bytes, mut standing) = (vec![0; range.len()], vec![Standing::Absent; range.len()]);
        let local = |at: usize| at.clamp(range.start, range.end) - range.start;
        let own = local(self.start)..local(self.start + self.read.bytes.len());
        if !own.is_empty() {
            let from = range.start + own.start - self.start;
            bytes[own.clone()].copy_from_slice(&self.read.bytes[from..from + own.len()]);
            standing[own].fill(Standing::Known);
        }
        for (cause, all) in self.unknown.by_cause() {
            let least = match cause {
                Cause::Gap => Standing::Assumed,
                _ if cause.leaves_filler() => Standing::Absent,
                _ => Standing::Doubtful,
            };
            let later = &all[all.partition_point(|it| it.end <= range.start)..];
            for part in later.iter().take_while(|it| it.start < range.end) {
                standing[local(part.start)..local(part.end)]
                    .iter_mut()
                    .for_each(|it| *it = least.min(*it));
            }
        }
        (bytes, standing)
    }
}

/// Unless `force` is set, reads that are plainly of different contents are refused.
pub(crate) fn merge_reads(
    reads: &[Read<'_>],
    options: &ScanOptions,
    force: bool,
) -> Result<Merged, MergeError> {
    let starts = kinship::line_up(reads, options, force)?;
    let place = |(read, &start)| {
        let read: &Read<'_> = read;
        Placed { read, start, unknown: read.unknown.moved(|at| at + start) }
    };
    let placed = Vec::from_iter(reads.iter().zip(&starts).map(place));
    let len = placed.iter().map(|it| it.start + it.read.bytes.len()).max().unwrap_or(0);
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(len))?;
    let (mut doubts, mut ties) = (Vec::new(), Vec::new());
    let chunks = || (0..len).step_by(CHUNK).map(|start| start..len.min(start + CHUNK));
    for range in chunks() {
        let all = Vec::from_iter(placed.iter().map(|it| it.chunk(range.clone())));
        let is_known = |standing: &[Standing]| standing.iter().all(|&it| it == Standing::Known);
        if all.iter().all(|it| it.0 == all[0].0) && all.iter().any(|it| is_known(&it.1)) {
            bytes.extend_from_slice(&all[0].0);
            continue;
        }
        for (index, at) in range.enumerate() {
            let vote =
                Vote::of(all.iter().map(|(bytes, standing)| (bytes[index], standing[index])));
            bytes.push(vote.byte);
            if vote.is_in_doubt {
                extend(&mut doubts, at);
            } else if vote.tied_bits != 0 {
                Tie::note(&mut ties, &bytes, vote.tied_bits);
            }
        }
    }
    let volume = placed.iter().find_map(|it| {
        let (file_system, range) = it.read.volume.clone()?;
        // Another read may have more of it.
        let end = if range.end == it.read.bytes.len() { len } else { it.start + range.end };
        Some((file_system, it.start + range.start..end))
    });
    let ties = Tie::apart(ties, &bytes);
    let count = ties.len();
    let open = ties::decide(&mut bytes, ties, volume, options);
    let decided = count - open.len();
    doubts.extend(open);
    merge(&mut doubts);
    let departure = |read: &Placed<'_>| {
        let mut departure = Departure::default();
        for range in chunks() {
            let (own, standing) = read.chunk(range.clone());
            for ((own, standing), &merged) in own.into_iter().zip(standing).zip(&bytes[range]) {
                let is_there = standing >= Standing::Doubtful;
                departure.unknown +=
                    u64::from(!is_there && (standing == Standing::Absent || !is_blank(&[merged])));
                departure.bytes += u64::from(is_there && own != merged);
                departure.bits += if is_there { u64::from((own ^ merged).count_ones()) } else { 0 };
            }
        }
        departure
    };
    let departures = placed.iter().map(departure).collect();
    Ok(Merged { bytes, doubts, ties: count, decided, departures })
}

fn extend(ranges: &mut Vec<Range<usize>>, at: usize) {
    match ranges.last_mut().filter(|last| last.end == at) {
        Some(last) => last.end += 1,
        None => ranges.push(at..at + 1),
    }
}

/// On one byte.
struct Vote {
    /// Tied bits are those of the first read that votes.
    byte: u8,
    tied_bits: u8,
    is_in_doubt: bool,
}

impl Vote {
    fn of(reads: impl Iterator<Item = (u8, Standing)> + Clone) -> Self {
        let best = reads.clone().map(|it| it.1).max().unwrap_or(Standing::Absent);
        let voters = reads.filter(|it| it.1 == best).map(|it| it.0);
        let (first, count) = (voters.clone().next().unwrap_or(0), voters.clone().count());
        let is_in_doubt = best == Standing::Absent || best == Standing::Doubtful && count == 1;
        let mut vote = Self { byte: first, tied_bits: 0, is_in_doubt };
        let contested = voters.clone().fold(0, |bits, byte| bits | (byte ^ first));
        for bit in (0..u8::BITS).map(|it| 1 << it).filter(|bit| contested & bit != 0) {
            let against = voters.clone().filter(|byte| (byte ^ first) & bit != 0).count();
            vote.byte ^= if 2 * against > count { bit } else { 0 };
            vote.tied_bits |= if 2 * against == count { bit } else { 0 };
        }
        // Most reads are far from it if each has other garbage there.
        let near = voters.filter(|byte| (byte ^ vote.byte).count_ones() <= 1).count();
        Self { is_in_doubt: is_in_doubt || 2 * near < count, ..vote }
    }
}
