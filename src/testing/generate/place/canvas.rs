//! The bytes of an image while it is being laid out.

use std::ops::Range;

use fastrand::Rng;

use super::{Obstacle, Unplaceable};
use crate::base::dialect::Dialect;
use crate::testing::generate::{Fill, Placement};

const LARGEST_IMAGE: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Endian {
    Little,
    Big,
}

impl Endian {
    pub fn of(dialect: &Dialect) -> Self {
        if dialect.get("endian") == Some("big") { Self::Big } else { Self::Little }
    }
}

/// Where an integer lies in its structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub offset: usize,
    pub width: usize,
}

impl Slot {
    pub const fn new(offset: usize, width: usize) -> Self {
        Self { offset, width }
    }

    /// The slot `index` places further on in an array.
    pub const fn nth(self, index: usize) -> Self {
        Self::new(self.offset + index * self.width, self.width)
    }

    pub const fn end(self) -> usize {
        self.offset + self.width
    }

    pub fn load(self, structure: &[u8], endian: Endian) -> u64 {
        let bytes = structure[self.offset..self.end()].iter();
        let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        match endian {
            Endian::Little => bytes.rev().fold(0, append),
            Endian::Big => bytes.fold(0, append),
        }
    }

    /// Stores as many of the low bytes of `value` as fit.
    pub fn store(self, structure: &mut [u8], endian: Endian, value: u64) {
        let bytes = &mut structure[self.offset..self.end()];
        bytes.copy_from_slice(&value.to_le_bytes()[..self.width]);
        if endian == Endian::Big {
            bytes.reverse();
        }
    }
}

pub(super) struct Canvas {
    pub bytes: Vec<u8>,
    endian: Endian,
    fill: Fill,
    fill_idle_fields: bool,
    rng: Rng,
}

impl Canvas {
    /// A file system of `size` bytes and its padding, all of it still unowned.
    pub fn new(size: usize, endian: Endian, placement: &Placement) -> Result<Self, Unplaceable> {
        let length = size.saturating_add(placement.padding);
        if length > LARGEST_IMAGE {
            return Err(Obstacle::TooManyBytes(length).into());
        }
        let mut canvas = Self {
            bytes: vec![if placement.fill == Fill::Ones { 0xff } else { 0 }; length],
            endian,
            fill: placement.fill,
            fill_idle_fields: placement.fill_idle_fields,
            rng: Rng::with_seed(!placement.seed),
        };
        if placement.fill == Fill::Garbage {
            canvas.rng.fill(&mut canvas.bytes);
        }
        Ok(canvas)
    }

    /// Stores `value` in a field of the structure that starts at `base`.
    pub fn set(&mut self, base: usize, slot: Slot, value: usize) {
        slot.store(&mut self.bytes[base..], self.endian, value as u64);
    }

    pub fn copy(&mut self, at: usize, bytes: &[u8]) {
        self.bytes[at..at + bytes.len()].copy_from_slice(bytes);
    }

    pub fn zero(&mut self, range: Range<usize>) {
        self.bytes[range].fill(0);
    }

    /// Writes a field that means nothing.
    pub fn idle(&mut self, range: Range<usize>) {
        let field = &mut self.bytes[range];
        match (self.fill_idle_fields, self.fill) {
            (true, Fill::Ones) => field.fill(0xff),
            (true, Fill::Garbage) => self.rng.fill(field),
            _ => field.fill(0),
        }
    }

    /// Writes reserved bytes: zeros, or if `set` anything else.
    pub fn reserved(&mut self, range: Range<usize>, set: bool) {
        if set {
            self.bytes[range].fill_with(|| self.rng.u8(1..));
        } else {
            self.zero(range);
        }
    }
}
