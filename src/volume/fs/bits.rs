//! The unit in which a repair weighs its explanations.
//!
//! The logarithms come from the `libm` crate and not from the system, so that a close call between
//! two explanations ends alike everywhere.

use std::cmp::Ordering;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Neg, Sub};

/// How improbable something is: each bit halves the chance. Evidence in favour is negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Bits(pub f32);

impl Bits {
    pub const ZERO: Self = Self(0.0);

    pub fn of_chance(chance: f32) -> Self {
        Self(-libm::log2f(chance))
    }

    /// The cost of naming one of `count` things that are equally likely.
    pub fn one_of(count: usize) -> Self {
        Self(libm::log2f(count.max(1) as f32))
    }

    pub fn chance(self) -> f32 {
        libm::exp2f(-self.0)
    }

    /// This cost if `applies`, and otherwise none.
    pub fn when(self, applies: bool) -> Self {
        if applies { self } else { Self::ZERO }
    }

    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    /// For evidence that is worth only a part of what it seems.
    pub fn halved(self) -> Self {
        Self(self.0 / 2.0)
    }

    /// At most `most` either way.
    pub fn within(self, most: Self) -> Self {
        self.min(most).max(-most)
    }

    pub fn order(self, other: Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl Add for Bits {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for Bits {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Sub for Bits {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Neg for Bits {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Mul<usize> for Bits {
    type Output = Self;

    fn mul(self, times: usize) -> Self {
        Self(self.0 * times as f32)
    }
}

impl Sum for Bits {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::ZERO, Add::add)
    }
}
