//! The suite in-process, for Rust code.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use super::case::{Input, Role};
use super::failure::Failure;
use super::filter::Filter;
use super::judge::Judge;
use super::known::KnownFailures;
use super::report::Report;
use super::run::Plan;
use super::subject::{Answer, Attempt, Halt, Reply, Subject};
use crate::dialect::Dialect;
use crate::text::Escaped;
use crate::tree::{Operation, Tree};

/// Why an implementation gives no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Declined {
    /// The image is damaged, or the format cannot hold the tree. A program would exit with 65.
    Refused,
    /// The input needs something that is not implemented, so the case is skipped. A program would
    /// exit with 77.
    Unsupported,
}

/// Code that reads images.
pub trait Reader: Sync {
    /// Every file, directory and link in `image`.
    fn read(&self, image: &[u8]) -> Result<Tree, Declined>;
}

/// Code that builds images.
pub trait Writer: Sync {
    /// An image that holds `tree`.
    fn write(&self, tree: &Tree) -> Result<Vec<u8>, Declined>;
}

/// Code that changes images in place.
pub trait Driver: Sync {
    /// Applies `operations` to `image` in order, and gives a reply for each.
    fn apply(&self, image: &mut [u8], operations: &[Operation]) -> Result<Vec<Reply>, Declined>;
}

/// The conformance suite of one format. See the [module](super) for an example.
#[derive(Clone, Debug)]
#[must_use]
pub struct Suite {
    format: String,
    dialect: Dialect,
    strict: bool,
    filters: Vec<String>,
    known_failures: String,
}

impl Suite {
    /// Every case of `format`, which is `esromfs`, `embfs` or `nicefs`, in its default dialect.
    pub fn new(format: &str) -> Self {
        Self {
            format: format.to_owned(),
            dialect: Dialect::new(),
            strict: false,
            filters: Vec::new(),
            known_failures: String::new(),
        }
    }

    /// Fixes the keys of `dialect` for the whole run.
    pub fn dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// Makes the optional cases count.
    pub fn strict(self) -> Self {
        Self { strict: true, ..self }
    }

    /// Runs only the cases whose names match `glob`, or that of another call.
    pub fn filter(mut self, glob: &str) -> Self {
        self.filters.push(glob.to_owned());
        self
    }

    /// Lets the cases in `list` fail. It is the text of a `--known-failures` file.
    pub fn known_failures(self, list: &str) -> Self {
        Self { known_failures: list.to_owned(), ..self }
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

    fn check(&self, subject: &dyn Subject) -> Result<(), SuiteError> {
        let plan = self.plan().map_err(SuiteError)?;
        let results = plan.run(&[subject], &|| ()).map_err(|halt| SuiteError(halt.to_string()))?;
        if results.records.is_empty() {
            return Err(SuiteError(format!("no {} case is chosen", subject.role().name())));
        }
        if results.passed() {
            return Ok(());
        }
        let report =
            Report { results: &results, verbose: false, paint: &|_, text| text.to_owned() };
        Err(SuiteError(format!("the suite failed\n\n{report}")))
    }

    fn plan(&self) -> Result<Plan, String> {
        let judge = Judge::new(&self.format, self.dialect.clone(), self.strict)?;
        let filter = Filter::new(&self.filters).map_err(|error| error.to_string())?;
        let known = KnownFailures::parse(self.known_failures.as_bytes())
            .map_err(|error| format!("known failures: {error}"))?;
        Ok(Plan { filter, known, ..Plan::new(judge) })
    }
}

/// A suite that failed or could not run. `Debug` shows the whole report, as `Display` does, so a
/// test can unwrap or return it.
#[derive(Clone, thiserror::Error)]
#[error("{0}")]
pub struct SuiteError(String);

impl fmt::Debug for SuiteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

enum InProcess<'a> {
    Reader(&'a dyn Reader),
    Writer(&'a dyn Writer),
    Driver(&'a dyn Driver),
}

impl InProcess<'_> {
    fn call(&self, input: &Input) -> Result<Answer, Declined> {
        match (self, input) {
            (Self::Reader(reader), Input::Image(image)) => reader.read(image).map(Answer::Tree),
            (Self::Writer(writer), Input::Tree(tree)) => writer.write(tree).map(Answer::Image),
            (Self::Driver(driver), Input::Operations { image, operations }) => {
                let mut image = image.clone();
                let replies = driver.apply(&mut image, operations)?;
                Ok(Answer::Edited { replies, image })
            }
            _ => Err(Declined::Unsupported),
        }
    }
}

impl Subject for InProcess<'_> {
    fn role(&self) -> Role {
        match self {
            Self::Reader(_) => Role::Reader,
            Self::Writer(_) => Role::Writer,
            Self::Driver(_) => Role::Driver,
        }
    }

    fn attempt(&self, input: &Input, _: Option<&Tree>) -> Result<Attempt, Halt> {
        let answer = match panic::catch_unwind(AssertUnwindSafe(|| self.call(input))) {
            Ok(Ok(answer)) => answer,
            Ok(Err(Declined::Refused)) => Answer::Refused,
            Ok(Err(Declined::Unsupported)) => Answer::Unsupported,
            Err(payload) => {
                let formatted = payload.downcast_ref::<String>().map(String::as_str);
                let message = formatted.or(payload.downcast_ref::<&str>().copied());
                let message = message.unwrap_or_default().as_bytes();
                let failure = Failure::of_protocol("panics").signed(message);
                Answer::Broke(failure.with("message", Escaped(message)))
            }
        };
        Ok(Attempt::quiet(answer))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::{self, Placement};
    use crate::model;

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

    fn report(outcome: Result<(), SuiteError>) -> String {
        outcome.unwrap_err().to_string()
    }

    #[test]
    fn right_code_passes() {
        let right = embfs(Dialect::new());
        Suite::new("embfs").check_reader(&right).unwrap();
        Suite::new("embfs").strict().check_writer(&right).unwrap();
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
