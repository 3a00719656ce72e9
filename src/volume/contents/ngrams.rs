//! Counts of the short byte sequences on an image, and what they say about two stretches.

use super::texture::{head, tail};
use crate::volume::fs::Bits;
use crate::volume::fs::weights::{ENOUGH_SIGHTINGS, OVERLAP, RECURRENCE, SMOOTHING};

/// The longest sequence that is counted.
pub(super) const LONGEST: usize = 5;

/// Where in a file a sequence was seen.
#[derive(Clone, Copy)]
pub(super) enum Sighting {
    Anywhere,
    Start,
    End,
}

pub(super) struct Ngrams {
    /// By hash. A collision only adds a little noise.
    counts: Vec<u32>,
    bytes: usize,
    /// The size of the files whose edges were counted.
    example_bytes: u64,
}

/// The last eight bytes of a stretch, the newest lowest.
fn history(bytes: &[u8]) -> u64 {
    tail(bytes, 8).iter().fold(0, |history, &byte| history << 8 | u64::from(byte))
}

fn hash(history: u64, len: usize, place: Sighting) -> u64 {
    let key = history << (64 - 8 * len) | (len as u64) << 2 | place as u64;
    let mixed = (key ^ key >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32
}

impl Ngrams {
    pub fn count_in(sample: &[u8]) -> Self {
        let slots = (sample.len() * 4).next_power_of_two().max(1024);
        let mut ngrams = Self { counts: vec![0; slots], bytes: 0, example_bytes: 0 };
        let mut recent = 0;
        for &byte in sample {
            recent = recent << 8 | u64::from(byte);
            if recent != 0 && recent != u64::MAX {
                ngrams.bytes += 1;
                (1..=LONGEST).for_each(|len| ngrams.add(recent, len, Sighting::Anywhere));
            }
        }
        ngrams
    }

    /// Notes how a sound file starts and ends.
    pub fn learn_edges(&mut self, first: &[u8], last: &[u8], size: u64) {
        self.example_bytes += size;
        for len in 1..=LONGEST.min(first.len()) {
            self.add(history(&first[..len]), len, Sighting::Start);
        }
        (1..=LONGEST.min(last.len())).for_each(|len| self.add(history(last), len, Sighting::End));
    }

    fn slot(&self, history: u64, len: usize, place: Sighting) -> usize {
        hash(history, len, place) as usize & (self.counts.len() - 1)
    }

    fn add(&mut self, history: u64, len: usize, place: Sighting) {
        let slot = self.slot(history, len, place);
        self.counts[slot] += 1;
    }

    fn count(&self, history: u64, len: usize, place: Sighting) -> f32 {
        self.counts[self.slot(history, len, place)] as f32
    }

    /// How often a sequence occurs on the image, leaving out the occurrence in hand.
    fn count_elsewhere(&self, history: u64, len: usize) -> f32 {
        (self.count(history, len, Sighting::Anywhere) - 1.0).max(0.0)
    }

    /// The cost of the first bytes of `after` given the end of `before`, against their cost alone.
    pub fn seam(&self, before: &[u8], after: &[u8]) -> Bits {
        // Where the two lie side by side, the seam itself has been counted.
        let is_counted = before.as_ptr_range().end == after.as_ptr();
        let mut recent = history(before);
        let mut odds = 1.0;
        for (own, &byte) in head(after, LONGEST - 1).iter().enumerate() {
            let context = recent;
            recent = recent << 8 | u64::from(byte);
            let count = |history: u64, len: usize, crosses: bool| match crosses && !is_counted {
                true => self.count(history, len, Sighting::Anywhere),
                false => self.count_elsewhere(history, len),
            };
            let mut chance = (self.count_elsewhere(recent, 1) + 0.5) / (self.bytes as f32 + 128.0);
            let mut alone = chance;
            for len in 1..LONGEST.min(own + before.len() + 1) {
                let contexts = count(context, len, own > 0 && len > own);
                let hits = count(recent, len + 1, len > own).min(contexts);
                chance = (hits + SMOOTHING * chance) / (contexts + SMOOTHING);
                if len <= own {
                    alone = chance;
                }
            }
            odds *= chance / alone;
        }
        Bits::of_chance(odds)
    }

    /// The cost of two stretches being parts of one file, from the rare sequences that they share.
    pub fn vocabulary(&self, one: &[u8], other: &[u8]) -> Bits {
        const SLOTS: usize = 1 << 14;
        let (short, long) = if one.len() < other.len() { (one, other) } else { (other, one) };
        let sequences = |bytes: &[u8], visit: &mut dyn FnMut(u64, usize)| {
            let mut recent = history(head(bytes, LONGEST - 1));
            for &byte in bytes.iter().skip(LONGEST - 1) {
                recent = recent << 8 | u64::from(byte);
                visit(recent, (hash(recent, LONGEST, Sighting::Anywhere) >> 18) as usize % SLOTS);
            }
        };
        let mut in_long = [0_u64; SLOTS / 64];
        sequences(long, &mut |_, slot| in_long[slot / 64] |= 1 << (slot % 64));
        let pieces = (self.bytes as f32 / long.len().max(1) as f32).max(ENOUGH_SIGHTINGS as f32);
        let mut seen = [0_u64; SLOTS / 64];
        let (mut cost, mut missing) = (Bits::ZERO, 0);
        sequences(short, &mut |recent, slot| {
            let (word, bit) = (slot / 64, 1 << (slot % 64));
            if seen[word] & bit != 0 {
                return;
            }
            seen[word] |= bit;
            if in_long[word] & bit == 0 {
                return missing += 1;
            }
            let elsewhere = self.count_elsewhere(recent, LONGEST);
            // A sequence that is counted only once cannot really be in both.
            let by_chance = if elsewhere < 1.0 { 1.0 } else { elsewhere / pieces };
            cost += Bits::of_chance(1.0 - RECURRENCE + RECURRENCE / by_chance.min(1.0));
        });
        Bits((cost + Bits::of_chance(1.0 - RECURRENCE) * missing).0 / OVERLAP)
    }

    /// The chance that a file starts or ends with `bytes`, given that they occur, starting from
    /// the `prior` that holds without any examples.
    pub fn edge_chance(&self, bytes: &[u8], place: Sighting, prior: f32) -> f32 {
        let coverage = self.example_bytes as f32 / self.bytes.max(1) as f32;
        // The prior is worth one sighting, and one byte says no more than it does.
        (2..=LONGEST.min(bytes.len())).fold(prior, |chance, len| {
            let recent =
                history(if matches!(place, Sighting::Start) { &bytes[..len] } else { bytes });
            let anywhere = self.count_elsewhere(recent, len);
            let at_edge = self.count(recent, len, place);
            let chances = (anywhere * coverage).max(at_edge);
            (at_edge.min(anywhere) + 1.0) / (chances + 1.0 / chance)
        })
    }
}
