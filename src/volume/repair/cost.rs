//! What it costs that a field has changed.
//!
//! The cost of a fault is that of its happening at all, plus that of its leaving just the bytes
//! that are there. So a flipped bit is cheap: few values are one bit away. A field that was
//! overwritten is dear, since it could have held anything.

use crate::volume::fs::weights::{FAULT, FLIP, NUMBER, UNUSUAL};
use crate::volume::fs::{Bits, Field};

/// The costs of the ways in which one field can have come to hold what it does.
#[derive(Clone, Copy)]
pub(crate) struct Corruption {
    stored: u64,
    flip: Bits,
    /// If what it held before has no bearing on that.
    pub overwritten: Bits,
}

impl Corruption {
    /// A lost write or a bad driver leaves a blank or a number below `plausible`, and other damage
    /// anything.
    pub fn of_number(stored: u64, bits: u32, plausible: u64) -> Self {
        let value = match stored {
            _ if stored == 0 || stored.count_ones() == bits => UNUSUAL,
            _ if stored < plausible => NUMBER + Bits::one_of(plausible as usize),
            _ => NUMBER + Bits(bits as f32),
        };
        Self {
            stored,
            flip: FAULT + FLIP + Bits::one_of(bits as usize),
            overwritten: FAULT + value,
        }
    }

    pub fn of(bytes: &[u8], field: Field, plausible: u64) -> Self {
        Self::of_number(field.get(bytes), field.bits, plausible)
    }

    /// If it held `value` before.
    pub fn was(self, value: impl Into<u64>) -> Bits {
        (self.flip * (self.stored ^ value.into()).count_ones() as usize).min(self.overwritten)
    }
}
