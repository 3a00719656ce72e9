//! One format, from its three independent sides.

use arbitrary::Unstructured;

use crate::dialect::Dialect;
use crate::format;
use crate::generate::{self, Budget, Generator, Sample, Variety};
use crate::model::{self, Model};
use crate::volume::Driver;

/// Nothing, or a description of the fault that was found.
pub(super) type Verdict<T = ()> = Result<T, String>;

#[derive(Clone, Copy)]
pub(super) struct Subject {
    pub driver: &'static dyn Driver,
    pub model: &'static dyn Model,
    pub generator: &'static dyn Generator,
}

impl Subject {
    pub fn named(name: &str) -> Self {
        let sides = (format::by_name(name), model::by_name(name), generate::by_name(name));
        let (Some(driver), Some(model), Some(generator)) = sides else {
            panic!("{name} lacks a driver, a model or a generator")
        };
        Self { driver, model, generator }
    }

    pub fn all() -> impl Iterator<Item = Self> {
        format::ALL.iter().map(|driver| Self::named(driver.name()))
    }

    /// A valid image of a few KB, in any dialect.
    pub fn sample(self, u: &mut Unstructured<'_>) -> Sample {
        let sample = self.generator.sample(u, &Dialect::new(), Variety::Any, &Budget::TINY);
        sample.expect("a tiny tree fits every dialect")
    }
}
