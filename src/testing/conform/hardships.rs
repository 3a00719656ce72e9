//! The ways in which a run lets the hardware fail.

use std::fmt;
use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

use super::case::Role;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Hardships {
    /// A driver logs its writes, and is judged as if the power failed after each.
    pub power_cuts: bool,
    /// The power also fails inside a write, at multiples of so many bytes.
    pub torn_writes: Option<NonZeroUsize>,
    /// Each read and each write fails in turn.
    pub io_errors: bool,
}

impl Hardships {
    /// What either asks for.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        let torn_writes = self.torn_writes.or(other.torn_writes);
        let power_cuts = self.power_cuts || other.power_cuts || torn_writes.is_some();
        Self { power_cuts, torn_writes, io_errors: self.io_errors || other.io_errors }
    }

    /// Those that can befall `role`.
    #[must_use]
    pub fn of(self, role: Role) -> Self {
        match role {
            Role::Driver => self,
            Role::Writer | Role::Extractor => Self::default(),
            _ => Self { io_errors: self.io_errors, ..Self::default() },
        }
    }

    pub fn flags(self) -> impl Iterator<Item = String> {
        let torn = self.torn_writes.map(|unit| format!("--torn-writes={unit}"));
        let cuts = self.power_cuts.then(|| "--power-cuts".into());
        [cuts, torn, self.io_errors.then(|| "--io-errors".into())].into_iter().flatten()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Read { "read" } else { "write" })
    }
}

/// The one call of a device that fails. It is shown as the protocol spells it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub access: Access,
    /// From 1.
    pub number: usize,
}

impl Fault {
    /// Tells a program which call is to fail.
    pub const VARIABLE: &str = "FSVET_FAIL";
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.access, self.number)
    }
}
