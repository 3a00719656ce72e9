//! The suite in-process, for Rust code.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::Path;

use super::case_runner::CaseRunner;
use super::config::Config;
use super::filter::Filter;
use super::hardships::Hardships;
use super::in_process::{Driver, Formatter, InProcess, Loader, LoggingDriver, Reader, Writer};
use super::like::dialect_like;
use super::report::Report;
use super::run::run;
use super::setup_error::SetupError;
use super::subject::Subject;
use crate::base::dialect::Dialect;

/// The conformance suite of one format. See the [module](super) for an example.
#[derive(Clone, Debug)]
#[must_use]
pub struct Suite {
    pub(crate) config: Config,
    filters: Vec<String>,
}

impl Suite {
    /// Every case of `format`, which is `esromfs`, `embfs` or `nicefs`, in its default dialect.
    pub fn new(format: &str) -> Self {
        Self::of(Config { format: format.to_owned(), ..Config::default() })
    }

    /// The suite that the `fsvet.toml` at `path` describes. Its commands play no part, and the
    /// method that you call says whether the power or the medium fails.
    pub fn from_config(path: impl AsRef<Path>) -> Result<Self, SuiteError> {
        Config::load(path.as_ref()).map(Self::of).map_err(|error| SuiteError(error.to_string()))
    }

    pub(crate) fn of(config: Config) -> Self {
        Self { config, filters: Vec::new() }
    }

    /// Fixes the keys of `dialect` for the whole run.
    pub fn dialect(mut self, dialect: Dialect) -> Self {
        self.config.dialect = dialect;
        self
    }

    /// Also fixes each key in which `image`, a healthy one that your code made, leaves the default.
    pub fn like(self, image: &[u8]) -> Result<Self, SuiteError> {
        let dialect = dialect_like(&self.config.format, image, &self.config.dialect)?;
        Ok(self.dialect(dialect))
    }

    /// Makes the optional cases count.
    pub fn strict(mut self) -> Self {
        self.config.strict = true;
        self
    }

    /// Leaves the contents of files and the targets of links unjudged.
    pub fn ignore_contents(mut self) -> Self {
        self.config.ignored.contents = true;
        self
    }

    /// Leaves modes unjudged.
    pub fn ignore_modes(mut self) -> Self {
        self.config.ignored.modes = true;
        self
    }

    /// Lets [`Self::check_power_cuts`] cut inside a write too, at multiples of `unit` bytes on the
    /// medium. With 0, writes are atomic.
    pub fn torn_writes(mut self, unit: usize) -> Self {
        self.config.hardships.torn_writes = NonZeroUsize::new(unit);
        self
    }

    /// Runs only the cases whose names match `glob`, or that of another call.
    pub fn filter(mut self, glob: &str) -> Self {
        self.filters.push(glob.to_owned());
        self
    }

    /// Lets the cases and causes in `list` fail. It is the text of a `--known-failures` file.
    pub fn known_failures(mut self, list: &str) -> Self {
        self.config.known_failures = list.into();
        self
    }

    /// Runs the reader's cases.
    pub fn check_reader(&self, reader: &dyn Reader) -> Result<(), SuiteError> {
        self.check(&InProcess::Reader(reader))
    }

    /// Runs the writer's cases.
    pub fn check_writer(&self, writer: &dyn Writer) -> Result<(), SuiteError> {
        self.check(&InProcess::Writer(writer))
    }

    /// Runs the driver's cases. esromfs has none, which is an error.
    pub fn check_driver(&self, driver: &dyn Driver) -> Result<(), SuiteError> {
        self.check(&InProcess::Driver(driver))
    }

    /// Runs the driver's cases, and judges the image after every write too. It fails if a power
    /// cut there harms a file that the operation does not name, at once or after a reboot.
    pub fn check_power_cuts(&self, driver: &dyn LoggingDriver) -> Result<(), SuiteError> {
        let hardships = Hardships { power_cuts: true, io_errors: false, ..self.config.hardships };
        self.check_under(hardships, &InProcess::LoggingDriver(driver))
    }

    /// Runs the driver's cases again and again, with each [`Medium::try_read`](super::Medium::try_read)
    /// and [`Medium::try_write`](super::Medium::try_write) failing in turn. It fails if the driver
    /// panics, replies `Ok` to what is not on the medium, or harms another file.
    pub fn check_io_errors(&self, driver: &dyn LoggingDriver) -> Result<(), SuiteError> {
        let hardships = Hardships { io_errors: true, ..Hardships::default() };
        self.check_under(hardships, &InProcess::LoggingDriver(driver))
    }

    /// Runs the loader's cases.
    pub fn check_loader(&self, loader: &dyn Loader) -> Result<(), SuiteError> {
        self.check(&InProcess::Loader(loader))
    }

    /// Runs the formatter's cases.
    pub fn check_formatter(&self, formatter: &dyn Formatter) -> Result<(), SuiteError> {
        self.check(&InProcess::Formatter(formatter))
    }

    fn check(&self, subject: &InProcess<'_>) -> Result<(), SuiteError> {
        self.check_under(Hardships::default(), subject)
    }

    fn check_under(&self, hardships: Hardships, subject: &InProcess<'_>) -> Result<(), SuiteError> {
        let mut runner = self.runner(hardships)?;
        runner.filter = Filter::new(&self.filters).map_err(SetupError::from)?;
        let results =
            run(&runner, &[subject], &|_, _| ()).map_err(|halt| SuiteError(halt.to_string()))?;
        if results.records.is_empty() {
            return Err(SetupError::NoCaseChosen(subject.role()).into());
        }
        if results.passed() {
            return Ok(());
        }
        let report =
            Report { results: &results, verbose: false, paint: &|_, text| text.to_owned() };
        Err(SuiteError(format!("the suite failed\n\n{report}")))
    }

    pub(crate) fn runner(&self, hardships: Hardships) -> Result<CaseRunner, SetupError> {
        CaseRunner::of(&Config { hardships, ..self.config.clone() })
    }
}

/// A suite that failed or could not run. `Debug` shows the whole report, as `Display` does, so a
/// test can unwrap or return it.
#[derive(Clone, thiserror::Error)]
#[error("{0}")]
pub struct SuiteError(pub(crate) String);

impl From<SetupError> for SuiteError {
    fn from(error: SetupError) -> Self {
        Self(error.to_string())
    }
}

impl fmt::Debug for SuiteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests;
