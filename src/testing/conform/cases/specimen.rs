//! A placed image, open for changes that no placement makes.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::testing::generate::{Endian, Footprint, Placed, Slot};

/// Paths given to its methods must be in the case's tree.
pub(super) struct Specimen {
    pub bytes: Vec<u8>,
    pub dialect: Dialect,
    /// As [`Placed::free`].
    pub free: Vec<Range<usize>>,
    footprints: BTreeMap<TreePath, Footprint>,
    endian: Endian,
}

impl Specimen {
    pub fn new(placed: Placed, dialect: &Dialect, endian: Endian) -> Self {
        let Placed { image: bytes, footprints, free, .. } = placed;
        Self { bytes, dialect: dialect.clone(), free, footprints, endian }
    }

    /// Where the entry or inode of `path` starts.
    pub fn entry(&self, path: &str) -> usize {
        self.footprints[&path.into()].entry
    }

    /// As [`Footprint::extents`].
    pub fn extents(&self, path: &str) -> &[Range<usize>] {
        &self.footprints[&path.into()].extents
    }

    /// As [`Footprint::indexes`].
    pub fn indexes(&self, path: &str) -> &[Range<usize>] {
        &self.footprints[&path.into()].indexes
    }

    /// Where the first extent of `path` starts.
    pub fn start(&self, path: &str) -> usize {
        self.extents(path)[0].start
    }

    /// A field of the structure that starts at `base`.
    pub fn get(&self, base: usize, slot: Slot) -> u64 {
        slot.load(&self.bytes[base..], self.endian)
    }

    pub fn set(&mut self, base: usize, slot: Slot, value: u64) {
        slot.store(&mut self.bytes[base..], self.endian, value);
    }

    pub fn add(&mut self, base: usize, slot: Slot, amount: i64) {
        self.set(base, slot, self.get(base, slot).wrapping_add_signed(amount));
    }

    /// A field of the entry or inode of `path`.
    pub fn field(&self, path: &str, slot: Slot) -> u64 {
        self.get(self.entry(path), slot)
    }

    pub fn set_field(&mut self, path: &str, slot: Slot, value: u64) {
        self.set(self.entry(path), slot, value);
    }

    pub fn write(&mut self, at: usize, bytes: &[u8]) {
        self.bytes[at..at + bytes.len()].copy_from_slice(bytes);
    }

    /// Writes `bytes` over the start of the stored name of `path`.
    pub fn overwrite_name(&mut self, path: &str, bytes: &[u8]) {
        let name = TreePath::from(path).name().to_vec();
        let mut at = self.entry(path);
        while !self.bytes[at..].starts_with(&name) {
            at += 1;
        }
        self.write(at, bytes);
    }
}
