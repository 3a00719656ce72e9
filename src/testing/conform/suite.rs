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
mod tests {
    use super::*;
    use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
    use crate::testing::conform::{Declined, Medium, Reply};
    use crate::testing::generate::{self, Placement};
    use crate::testing::model;

    /// An EMBFS implementation made of the model and the generator.
    struct Embfs {
        dialect: Dialect,
        panics_on_damage: bool,
    }

    fn embfs(dialect: Dialect) -> Embfs {
        Embfs { dialect, panics_on_damage: false }
    }

    impl Reader for Embfs {
        fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
            let reading = model::by_name("embfs").unwrap().decode(image, &self.dialect);
            assert!(reading.is_ok() || !self.panics_on_damage, "a bad image");
            reading.map(|reading| reading.tree).map_err(|_| Declined::Refused)
        }
    }

    impl Writer for Embfs {
        fn write(&self, tree: &Tree) -> Result<Vec<u8>, Declined> {
            if !model::by_name("embfs").unwrap().objections(tree, &self.dialect).is_empty() {
                return Err(Declined::Refused);
            }
            let generator = generate::by_name("embfs").unwrap();
            Ok(generator.place(tree, &self.dialect, &Placement::default()).unwrap().image)
        }
    }

    impl Driver for Embfs {
        fn apply(&self, _: &mut [u8], operations: &[Operation]) -> Result<Vec<Reply>, Declined> {
            Ok(vec![Reply::Unsupported; operations.len()])
        }
    }

    impl Loader for Embfs {
        fn load(&self, image: &[u8], path: &TreePath) -> Result<Vec<u8>, Declined> {
            let file = self.read(image)?.remove(path).filter(|node| node.kind == Kind::File);
            file.map(|node| node.data).ok_or(Declined::Refused)
        }
    }

    impl Formatter for Embfs {
        fn format(&self, drive: &mut [u8]) -> Result<(), Declined> {
            let empty = self.write(&Tree::new())?;
            drive.get_mut(..empty.len()).ok_or(Declined::Refused)?.copy_from_slice(&empty);
            Ok(())
        }
    }

    /// Lists names, and knows nothing else.
    struct NamesOnly;

    impl Reader for NamesOnly {
        fn read(&self, image: &[u8]) -> Result<Tree, Declined> {
            let tree = embfs(Dialect::new()).read(image)?;
            Ok(tree.iter().map(|(path, _)| (path.clone(), Node::file(0, ""))).collect())
        }
    }

    /// Writes the result of each operation as a new image, in pieces of this many bytes.
    struct Rewriter(usize);

    impl LoggingDriver for Rewriter {
        fn apply(&self, medium: &mut Medium, steps: &[Operation]) -> Result<Vec<Reply>, Declined> {
            let (right, model) = (embfs(Dialect::new()), model::by_name("embfs").unwrap());
            let reply = |operation| {
                let mut tree = right.read(medium.bytes())?;
                let applied = model.apply(&mut tree, operation, &right.dialect);
                for (index, piece) in right.write(&tree)?.chunks(self.0).enumerate() {
                    medium.write(index * self.0, piece);
                }
                medium.done();
                Ok(if applied.is_ok() { Reply::Ok } else { Reply::Fail })
            };
            steps.iter().map(reply).collect()
        }
    }

    #[test]
    fn a_partial_reader_passes_only_if_both_gaps_are_ignored() {
        let suite = || Suite::new("embfs").filter("valid/basic");
        assert!(report(suite().ignore_modes().check_reader(&NamesOnly)).contains("cut short"));
        assert!(report(suite().ignore_contents().check_reader(&NamesOnly)).contains("wrong mode"));
        suite().ignore_contents().ignore_modes().check_reader(&NamesOnly).unwrap();
    }

    #[test]
    fn one_atomic_write_survives_power_cuts_and_several_do_not() {
        let suite = Suite::new("embfs").filter("valid/rm/*").filter("valid/put/one-file");
        let only_one = Suite::new("embfs").filter("valid/put/one-file").strict();
        only_one.check_power_cuts(&Rewriter(1 << 20)).unwrap();
        assert!(report(suite.check_power_cuts(&Rewriter(512))).contains("a power cut harms"));
    }

    fn report(outcome: Result<(), SuiteError>) -> String {
        outcome.unwrap_err().to_string()
    }

    #[test]
    fn right_code_passes() {
        let right = embfs(Dialect::new());
        Suite::new("embfs").check_reader(&right).unwrap();
        Suite::new("embfs").strict().check_writer(&right).unwrap();
        Suite::new("embfs").filter("*/{lookup,name}").check_loader(&right).unwrap();
        Suite::new("embfs").strict().check_formatter(&right).unwrap();
    }

    #[test]
    fn another_dialect_is_told_the_options_that_accept_it() {
        let dialect = Dialect::new().with("lba", 48).with("layout", "packed");
        let (suite, other) = (Suite::new("embfs").filter("valid/name"), embfs(dialect.clone()));
        let advice = "differs from our ruling; --packed --lba 48 would accept it";
        assert!(report(suite.check_reader(&other)).contains(advice));
        assert!(report(suite.check_writer(&other)).contains(advice));
    }

    #[test]
    fn a_panic_fails_its_case_unless_that_is_known() {
        let fragile = Embfs { panics_on_damage: true, ..embfs(Dialect::new()) };
        let suite = Suite::new("embfs").filter("damaged/name");
        assert!(report(suite.check_reader(&fragile)).contains("FAILED reader: panics"));
        suite.known_failures("damaged/*").check_reader(&fragile).unwrap();
    }

    #[test]
    fn a_driver_that_supports_nothing_fails() {
        let outcome = Suite::new("embfs").check_driver(&embfs(Dialect::new()));
        assert!(report(outcome).contains("no valid case passed"));
    }

    #[test]
    fn a_suite_that_cannot_run_is_no_pass() {
        let check = |suite: Suite| report(suite.check_driver(&embfs(Dialect::new())));
        assert_eq!(check(Suite::new("fat")), "there is no format `fat`");
        assert_eq!(check(Suite::new("esromfs")), "no driver case is chosen");
        let misspelt = Suite::new("embfs").dialect(Dialect::new().with("lba", 32));
        assert_eq!(check(misspelt), "lba cannot be `32`; EMBFS takes 28 or 48");
    }
}
