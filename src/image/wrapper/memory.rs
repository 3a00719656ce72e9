//! The sparse address space that records describe: Intel HEX, S-records, UF2 and hex logs.
//!
//! A firmware file may hold a few bytes each at addresses gigabytes apart, so it is not unpacked as
//! one piece. Gaps are filled with erased flash, the shortest first, up to an allowance that
//! follows the amount of data. The gaps that are left divide the addresses into windows, each of
//! which is searched by itself. A window grows if a file system in it says that it is longer.

use std::ops::Range;
use std::sync::Arc;

use super::{ERASED_BYTE, admit_filler, extend};
use crate::base::order::Order;
use crate::image::Error;
use crate::volume::fs::{Cause, Unknown};

/// The filler that may go into gaps, beyond as many bytes as the records hold.
const BRIDGED_BYTES: u64 = 16 << 20;

/// No record of a text form holds more.
const LONGEST_RECORD: u64 = 255;

/// Leaves room to add any length without overflow.
const LAST_ADDRESS: u64 = u64::MAX - (1 << 40);

/// The addresses of one record.
struct Run {
    addresses: Range<u64>,
    /// In [`Memory::data`], and repeated as far as needed. Empty if the bytes are lost.
    pattern: Range<usize>,
    /// Its place in the file.
    line: usize,
}

impl Run {
    fn len(&self) -> u64 {
        self.addresses.end - self.addresses.start
    }
}

/// Two records with different bytes for one address.
pub(super) struct Conflict {
    /// That of the later record.
    pub line: usize,
    pub addresses: Range<u64>,
}

pub(super) struct Memory {
    data: Vec<u8>,
    /// In the order of the file, until [`Memory::finish`] sorts them by address.
    runs: Vec<Run>,
    /// For each line that could not be read: how many runs came before it, and its length.
    bad_lines: Vec<(usize, usize)>,
    /// What a lost run stands for.
    loss: Cause,
    /// What the addresses between records stand for.
    pub gap: Cause,
    /// What those after the last record stand for, if the form may leave any out.
    pub tail: Option<Cause>,
    /// Whether a record replaces an earlier one for its addresses.
    pub later_wins: bool,
    /// Where the last run ends.
    end: u64,
}

impl Memory {
    /// For a form that leaves out erased flash.
    pub fn new(loss: Cause) -> Self {
        Self {
            data: Vec::new(),
            runs: Vec::new(),
            bad_lines: Vec::new(),
            loss,
            gap: Cause::Gap,
            tail: Some(Cause::Gap),
            later_wins: false,
            end: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn store(&mut self, address: u64, bytes: &[u8], line: usize) {
        self.repeat(address..address.saturating_add(bytes.len() as u64), bytes, line);
    }

    /// Stores `pattern` over and over.
    pub fn repeat(&mut self, addresses: Range<u64>, pattern: &[u8], line: usize) {
        if !addresses.is_empty() && addresses.end <= LAST_ADDRESS {
            let start = self.data.len();
            self.data.extend_from_slice(pattern);
            self.runs.push(Run { addresses, pattern: start..self.data.len(), line });
        }
    }

    /// Notes that a record for `addresses` is lost.
    pub fn lose(&mut self, addresses: Range<u64>) {
        self.repeat(addresses, &[], 0);
    }

    /// Notes that the next line, of `len` characters, could not be read.
    pub fn skip_bad_line(&mut self, len: usize) {
        self.bad_lines.push((self.runs.len(), len));
    }

    /// Takes every address without a record for lost, where a record is and nothing says which.
    pub fn distrust_gaps(&mut self) {
        (self.gap, self.tail) = (self.loss, Some(self.loss));
    }

    /// Works out what the bad lines held, and sorts the records. Gives those that disagree.
    pub fn finish(&mut self, limit: u64) -> Result<Vec<Conflict>, Error> {
        let len = self.runs.iter().map(Run::len).fold(0, u64::saturating_add);
        admit_filler(len.saturating_sub(self.data.len() as u64), limit)?;
        if len > limit {
            return Err(Error::TooLarge("the dump", limit));
        }
        self.place_bad_lines();
        self.runs.order_by_key(|run| run.addresses.start);
        let conflicts = self.conflicts();
        if !self.later_wins && !conflicts.is_empty() {
            // One of the two was meant for another place.
            self.distrust_gaps();
            conflicts.iter().for_each(|conflict| self.lose(conflict.addresses.clone()));
            self.runs.order_by_key(|run| run.addresses.start);
        }
        self.end = self.runs.iter().map(|run| run.addresses.end).max().unwrap_or(0);
        Ok(conflicts)
    }

    /// A bad line held the bytes between its neighbours, if they are few enough for that.
    fn place_bad_lines(&mut self) {
        let (bad_lines, count) = (std::mem::take(&mut self.bad_lines), self.runs.len());
        for lines in bad_lines.chunk_by(|a, b| a.0 == b.0) {
            let runs = &self.runs[..count];
            let before = runs[..lines[0].0].last().map(|run| run.addresses.end);
            let after = runs.get(lines[0].0).map(|run| (run.addresses.start, run.len()));
            let most = LONGEST_RECORD * lines.len() as u64;
            match (before, after) {
                // The gap between them is the loss, unless the row comes again.
                (Some(start), Some((end, _))) if start <= end && self.gap == self.loss => {}
                (Some(start), Some((end, _))) if start <= end && end - start <= most => {
                    self.lose(start..end);
                }
                (None, Some((end, len))) => {
                    let held_data = lines.iter().filter(|&&(_, chars)| chars as u64 >= 2 * len);
                    self.lose(end.saturating_sub(held_data.count() as u64 * len)..end);
                    self.distrust_gaps();
                }
                _ => self.distrust_gaps(),
            }
        }
    }

    fn conflicts(&self) -> Vec<Conflict> {
        let mut conflicts = Vec::new();
        let mut runs = self.runs.iter().filter(|run| !run.pattern.is_empty());
        let Some(mut furthest) = runs.next() else { return conflicts };
        for run in runs {
            let shared = run.addresses.start..run.addresses.end.min(furthest.addresses.end);
            let pairs = self.bytes(run, shared.start).zip(self.bytes(furthest, shared.start));
            if shared.clone().zip(pairs).any(|(_, (own, other))| own != other) {
                conflicts.push(Conflict { line: run.line.max(furthest.line), addresses: shared });
            }
            if run.addresses.end > furthest.addresses.end {
                furthest = run;
            }
        }
        conflicts
    }

    /// The bytes of `run` from `address` on, without end.
    fn bytes(&self, run: &Run, address: u64) -> impl Iterator<Item = u8> {
        let pattern = &self.data[run.pattern.clone()];
        let phase = (address - run.addresses.start) % pattern.len().max(1) as u64;
        pattern.iter().copied().cycle().skip(phase as usize)
    }

    /// The windows of a finished memory, in order.
    pub fn windows(self) -> Vec<Window> {
        let lowest = self.runs.first().map_or(0, |run| run.addresses.start);
        let (mut gaps, mut reached) = (Vec::new(), lowest);
        for run in &self.runs {
            gaps.extend(Some(reached..run.addresses.start).filter(|gap| !gap.is_empty()));
            reached = reached.max(run.addresses.end);
        }
        gaps.order_by_key(|gap| gap.end - gap.start);
        let mut allowance = BRIDGED_BYTES + self.data.len() as u64;
        gaps.retain(|gap| {
            let left = allowance.checked_sub(gap.end - gap.start);
            allowance = left.unwrap_or(0);
            left.is_none()
        });
        gaps.order_by_key(|gap| gap.start);
        let starts = std::iter::once(lowest).chain(gaps.iter().map(|gap| gap.end));
        let ends = gaps.iter().map(|gap| gap.start).chain([reached]);
        let memory = Arc::new(self);
        let window = |(start, end)| Window { memory: Arc::clone(&memory), lowest, start, end };
        starts.zip(ends).map(window).collect()
    }
}

/// Addresses that are read as one device.
#[derive(Clone)]
pub(super) struct Window {
    memory: Arc<Memory>,
    /// The address from which the user's offsets count.
    lowest: u64,
    pub start: u64,
    end: u64,
}

impl Window {
    pub fn len(&self) -> u64 {
        self.end - self.start
    }

    /// The user's offset of its first byte.
    pub fn origin(&self) -> u64 {
        self.start.saturating_sub(self.lowest)
    }

    /// How far from its start there are records, in it or in later windows.
    pub fn recorded_len(&self) -> u64 {
        self.memory.end - self.start
    }

    /// What the addresses after the last record stand for, if the form may leave any out.
    pub fn tail(&self) -> Option<Cause> {
        self.memory.tail
    }

    /// How long it may grow, taking in later records and about `filler` bytes that none covers.
    pub fn reach(&self, filler: u64) -> u64 {
        let affordable = self.len() + self.memory.data.len() as u64 + filler;
        if self.tail().is_some() { affordable } else { affordable.min(self.recorded_len()) }
    }

    /// The same window from the multiple of `alignment` before its start, if it has room for one.
    pub fn lowered(&self, alignment: u64) -> Option<Self> {
        let start = self.start.checked_sub(1)? / alignment * alignment;
        Some(Self { start, ..self.clone() })
    }

    /// Its first `len` bytes, and those of them that no record supplies.
    pub fn read(&self, len: usize) -> Result<(Vec<u8>, Unknown), Error> {
        let Self { memory, start, .. } = self;
        let offset = |address: u64| (address - start).min(len as u64) as usize;
        let first = memory.runs.partition_point(|run| run.addresses.start < *start);
        let inside =
            memory.runs[first..].iter().take_while(|run| offset(run.addresses.start) < len);
        let mut runs: Vec<&Run> = inside.collect();

        let (mut unknown, mut reached) = (Vec::new(), 0);
        for run in &runs {
            let range = offset(run.addresses.start)..offset(run.addresses.end);
            unknown.extend((reached < range.start).then_some((reached..range.start, memory.gap)));
            reached = reached.max(range.end);
            unknown.extend(run.pattern.is_empty().then_some((range, memory.loss)));
        }
        let last = offset(memory.end);
        unknown.push((reached..last, memory.gap));
        unknown.push((last..len, memory.tail.unwrap_or(memory.gap)));

        let mut contents = Vec::new();
        extend(&mut contents, len, ERASED_BYTE)?;
        runs.retain(|run| !run.pattern.is_empty());
        runs.order_by_key(|run| if memory.later_wins { run.line } else { !run.line });
        for run in runs {
            let target = &mut contents[offset(run.addresses.start)..offset(run.addresses.end)];
            let pattern = &memory.data[run.pattern.clone()];
            for piece in target.chunks_mut(pattern.len()) {
                piece.copy_from_slice(&pattern[..piece.len()]);
            }
        }
        Ok((contents, Unknown::from_iter(unknown)))
    }
}
