//! What each kind of damage costs, in bits.
//!
//! The cost of a fault is that of its happening at all, plus that of its leaving just the bytes
//! that are there. So a flipped bit is cheap: few values are one bit away. A field that was
//! overwritten is dear, since it could have held anything.

use crate::volume::fs::{Bits, Field};

/// That a given structure is hit, on an image that is known to be damaged.
pub(crate) const FAULT: Bits = Bits(10.0);
/// That something which the image should hold is nowhere on it.
pub(crate) const GONE: Bits = Bits(14.0);
/// That data has no owner: a fault, and one of the few that leave no other trace.
pub(crate) const UNOWNED: Bits = Bits(18.0);
/// That a writer did something legal but rare: a dialect, or what earns a warning.
pub(crate) const UNUSUAL: Bits = Bits(4.0);

/// An explanation that is this far ahead of every other is sure: about 4,000 to 1.
pub(crate) const SURE: Bits = Bits(12.0);
/// One that is less far ahead does not justify changing a file that may be undamaged.
pub(crate) const TOSS_UP: Bits = Bits(3.0);

/// The shares of faults that flip a bit, that leave a field blank, and that put a number there.
const FLIP: Bits = Bits(1.0);
const BLANK: Bits = Bits(4.0);
const NUMBER: Bits = Bits(3.0);

/// The cost of a field of `bits` holding `stored` if what it held before has no bearing on that.
/// A lost write or a bad driver leaves 0 or a number below `plausible`, and other damage anything.
pub(crate) fn overwritten_number(stored: u64, bits: u32, plausible: u64) -> Bits {
    FAULT
        + match stored {
            _ if stored == 0 || stored.count_ones() == bits => BLANK,
            _ if stored < plausible => NUMBER + Bits::one_of(plausible as usize).max(Bits(4.0)),
            _ => NUMBER + Bits(bits as f32),
        }
}

/// The cost of a field of `bits` that held `value` now holding `stored`.
pub(crate) fn changed_number(stored: u64, value: u64, bits: u32, plausible: u64) -> Bits {
    let flip = FAULT + FLIP + Bits::one_of(bits as usize);
    (flip * (stored ^ value).count_ones() as usize).min(overwritten_number(stored, bits, plausible))
}

pub(crate) fn overwritten(bytes: &[u8], field: Field, plausible: u64) -> Bits {
    overwritten_number(field.get(bytes), field.bits, plausible)
}

pub(crate) fn changed(bytes: &[u8], field: Field, value: u64, plausible: u64) -> Bits {
    changed_number(field.get(bytes), value, field.bits, plausible)
}

/// How often a writer does one thing rather than another, learnt from the sound part of an image.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Habit {
    followed: usize,
    seen: usize,
}

impl Habit {
    pub fn note(&mut self, is_followed: bool) {
        self.followed += usize::from(is_followed);
        self.seen += 1;
    }

    /// Damage may hide any habit and imitate any, so this is never near certainty.
    pub fn chance(self) -> f32 {
        ((self.followed as f32 + 0.5) / (self.seen as f32 + 1.0)).clamp(0.001, 0.97)
    }

    /// The cost of following or breaking the habit, where `by_chance` is how often anything
    /// would seem to follow it.
    pub fn evidence(self, is_followed: bool, by_chance: f32) -> Bits {
        let by_chance = by_chance.clamp(1e-6, 0.5);
        let chance = self.chance().max(by_chance);
        Bits::of_chance(if is_followed {
            chance / by_chance
        } else {
            (1.0 - chance) / (1.0 - by_chance)
        })
    }
}

impl FromIterator<bool> for Habit {
    fn from_iter<I: IntoIterator<Item = bool>>(sightings: I) -> Self {
        let mut habit = Self::default();
        sightings.into_iter().for_each(|is_followed| habit.note(is_followed));
        habit
    }
}
