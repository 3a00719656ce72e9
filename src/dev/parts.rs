//! One format, from its three independent sides.

use arbitrary::Unstructured;

use crate::base::dialect::Dialect;
use crate::testing::generate::{self, Budget, Generator, Sample, Variety};
use crate::testing::model::{self, Model};
use crate::volume::format;
use crate::volume::fs::FileSystem;

/// Nothing, or a description of the fault that was found.
pub(super) type Verdict<T = ()> = Result<T, String>;

pub(super) fn ensure(holds: bool, fault: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(fault()) }
}

/// A format's driver, model and generator. A fuzz target that names just one is linked without the
/// others, and so has fewer coverage counters to go through after each run.
#[derive(Clone, Copy)]
pub struct FormatParts {
    pub(super) file_system: &'static dyn FileSystem,
    pub(super) model: &'static dyn Model,
    pub(super) generator: &'static dyn Generator,
}

impl FormatParts {
    /// esromfs.
    pub const ESROMFS: Self = Self {
        file_system: &format::Esromfs,
        model: &model::Esromfs,
        generator: &generate::esromfs::Esromfs,
    };
    /// NiceFS.
    pub const NICEFS: Self = Self {
        file_system: &format::NiceFs,
        model: &model::Nicefs,
        generator: &generate::nicefs::Nicefs,
    };
    /// EMBFS.
    pub const EMBFS: Self = Self {
        file_system: &format::Embfs,
        model: &model::Embfs,
        generator: &generate::embfs::Embfs,
    };

    /// Every format.
    pub fn all() -> impl Iterator<Item = Self> {
        let parts = format::ALL.iter().zip(model::ALL).zip(generate::ALL);
        parts.map(|((&file_system, &model), &generator)| Self { file_system, model, generator })
    }

    /// The name that users type.
    pub fn name(self) -> &'static str {
        self.file_system.name()
    }

    /// A valid image of a few KB, in any dialect.
    pub(super) fn sample(self, u: &mut Unstructured<'_>) -> Sample {
        let sample = self.generator.sample(u, &Dialect::new(), Variety::Any, &Budget::TINY);
        sample.expect("a tiny tree fits every dialect")
    }
}
