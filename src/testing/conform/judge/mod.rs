//! Verdicts. What is right comes from the model alone.

mod compare;
mod cuts;
mod io_errors;
mod loader;
mod products;
mod replay;
mod survival;
mod verdict;

use super::case::{Case, Group, Input};
use super::failure::{Exhibits, Failure};
use super::hardships::Hardships;
use super::ignored::Ignored;
use super::setup_error::SetupError;
use super::subject::{Halt, Subject};
use crate::base::dialect::Dialect;
use crate::base::tree::Tree;
use crate::testing::generate::{self, Generator, Placement};
use crate::testing::model::{self, Model, Reading};
use crate::volume::format;
use crate::volume::fs::{FileSystem, validate_pin};
pub(crate) use replay::paths;
use verdict::Review;

/// Keys whose other values are only worth a note, so a writer may choose them unless they are given.
pub(super) const FREE_KEYS: [&str; 2] = ["magic", "version"];

#[derive(Clone, Debug)]
pub(crate) enum Verdict {
    Passed,
    Skipped(String),
    Failed(Failure),
}

/// A verdict, and what the subject had to say.
#[derive(Clone, Debug)]
pub(crate) struct Judgement {
    pub verdict: Verdict,
    pub stderr: Vec<u8>,
    /// The image that a writer, a formatter or a driver left.
    pub left: Option<Vec<u8>>,
    /// A program that does no work would pass too, as on an image without files.
    pub asks_nothing: bool,
    /// The entries in the tree of the input, where it has one.
    pub entries: usize,
}

impl Judgement {
    pub fn failure(&self) -> Option<&Failure> {
        match &self.verdict {
            Verdict::Failed(failure) => Some(failure),
            _ => None,
        }
    }

    /// Frees the images, which are too large to keep for every case.
    pub fn drop_images(&mut self) {
        self.left = None;
        if let Verdict::Failed(failure) = &mut self.verdict {
            let site = failure.exhibits.site.take();
            *failure.exhibits = Exhibits { site, ..Exhibits::default() };
        }
    }
}

/// An input and how much is demanded on it.
#[derive(Clone, Debug)]
pub(crate) struct Trial {
    pub group: Group,
    /// The keys in which the image departs from the run's dialect.
    pub dialect: Dialect,
    pub input: Input,
}

impl Trial {
    pub fn of(case: &Case) -> Self {
        Self { group: case.group, dialect: case.dialect.clone(), input: case.input() }
    }
}

/// Judges subjects in one format and dialect.
#[derive(Clone)]
pub(crate) struct Judge {
    pub model: &'static dyn Model,
    pub generator: &'static dyn Generator,
    /// Names the settings, and later explains and mutates images. It has no say in a verdict.
    pub file_system: &'static dyn FileSystem,
    /// The dialect options that the user gave.
    pub given: Dialect,
    /// The run's dialect: every key but those that an image states itself, unless they are given.
    pub dialect: Dialect,
    /// What an image must follow to have no errors in this run.
    pub pins: Dialect,
    /// Optional failures count.
    pub strict: bool,
    pub ignored: Ignored,
    pub hardships: Hardships,
    /// A larger input is skipped.
    pub largest_image: usize,
}

impl Judge {
    pub fn new(format: &str, given: Dialect, strict: bool) -> Result<Self, SetupError> {
        let ((model, generator), file_system) = model::by_name(format)
            .zip(generate::by_name(format))
            .zip(format::by_name(format))
            .ok_or_else(|| SetupError::UnknownFormat(format.to_owned()))?;
        for (key, value) in given.iter() {
            validate_pin(&[file_system], key, value)?;
        }
        let plain = generator.default_dialect(&given);
        let empty = generator.place(&Tree::new(), &plain, &Placement::default());
        empty.map_err(|cause| SetupError::NoImage { given: given.clone(), cause })?;
        Ok(Self {
            model,
            generator,
            file_system,
            given: Dialect::new(),
            dialect: Dialect::new(),
            pins: Dialect::new(),
            strict,
            ignored: Ignored::default(),
            hardships: Hardships::default(),
            largest_image: usize::MAX,
        }
        .with_options(&given))
    }

    /// This judge, had the user given `options` too.
    #[must_use]
    pub fn with_options(self, options: &Dialect) -> Self {
        let given = self.given.overlaid(options);
        let stated = self.generator.keys().iter().filter(|key| key.stated);
        let defaults = self.generator.default_dialect(&given);
        let dialect = stated.fold(defaults, |all, key| all.without(key.name)).overlaid(&given);
        let fixed = FREE_KEYS.iter().fold(dialect.clone(), |all, key| all.without(key));
        Self { pins: fixed.overlaid(&given), given, dialect, ..self }
    }

    pub fn format(&self) -> &'static str {
        self.model.name()
    }

    /// The pins for an image that leaves the run's dialect in the keys of `departures`.
    pub fn pins_with(&self, departures: &Dialect) -> Dialect {
        self.pins.clone().overlaid(departures)
    }

    /// The model's reading of the trial's image, unless it has none or is damaged.
    pub fn reading(&self, trial: &Trial) -> Option<Reading> {
        let image = trial.input.image().filter(|_| trial.group != Group::Damaged)?;
        self.model.decode(image, &self.pins_with(&trial.dialect)).ok()
    }

    /// The bytes of the smallest drive that can be formatted.
    pub fn smallest_drive(&self) -> usize {
        self.model.smallest_image(&Tree::new(), &self.dialect) as usize
    }

    pub fn counts(&self, failure: &Failure) -> bool {
        self.strict || !failure.optional
    }

    pub fn try_on(&self, subject: &dyn Subject, trial: &Trial) -> Result<Judgement, Halt> {
        self.try_knowing(subject, trial, self.reading(trial).as_ref())
    }

    /// [`Judge::try_on`], for a caller that has the trial's [`Judge::reading`] already.
    pub fn try_knowing(
        &self,
        subject: &dyn Subject,
        trial: &Trial,
        reading: Option<&Reading>,
    ) -> Result<Judgement, Halt> {
        Review { judge: self, subject, trial, reading, is_fresh: false }.judgement()
    }

    /// [`Judge::try_on`], in a process that has seen no other input.
    pub fn try_afresh(&self, subject: &dyn Subject, trial: &Trial) -> Result<Judgement, Halt> {
        let reading = self.reading(trial);
        Review { judge: self, subject, trial, reading: reading.as_ref(), is_fresh: true }
            .judgement()
    }
}
