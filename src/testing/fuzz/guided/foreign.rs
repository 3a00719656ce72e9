//! What the C library in `fuzz/c` is built on. Not a stable API.

use std::env::{self, VarError};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fmt, fs, io};

use xxhash_rust::xxh3::xxh3_64;

use super::{Fuzzer, Implementation, mutator};
use crate::base::text::{Count, Escaped, ShownPath, quoted};
use crate::base::tree::Tree;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::config::{Config, ConfigError};
use crate::testing::conform::failure::Failure;
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::protocol::{self, REFUSED, UNSUPPORTED};
use crate::testing::conform::subject::{Answer, Attempt, Halt, Request, Subject};
use crate::testing::conform::{Suite, SuiteError};
use crate::testing::fuzz::engine_input;
use crate::volume::format;

/// The variables that decide a verdict, and so belong in the command that repeats one.
const SETTINGS: [&str; 5] =
    ["FSVET_FORMAT", "FSVET_DIALECT", "FSVET_ROLE", "FSVET_STRICT", "FSVET_IGNORE"];

/// One call of the author's function.
pub struct Call<'a> {
    /// A driver changes it in place.
    pub image: &'a mut [u8],
    /// The lines for a driver. A reader has `None`.
    pub operations: Option<&'a [u8]>,
    /// Output beyond this many bytes may be dropped.
    pub most_output: usize,
}

/// What the author's function did.
pub struct Return {
    /// What it returned.
    pub status: i32,
    /// What it printed.
    pub output: Vec<u8>,
    /// The gist of a sanitizer's report that did not end the process.
    pub sanitizer_report: Option<Vec<u8>>,
}

/// Makes a call.
pub type Function = fn(Call<'_>) -> Return;

pub(super) struct Callee {
    role: Role,
    ignored: Ignored,
    function: Function,
}

impl Subject for Callee {
    fn role(&self) -> Role {
        self.role
    }

    fn attempt(&self, Request { input, expected, .. }: Request<'_>) -> Result<Attempt, Halt> {
        Ok(Attempt::quiet(self.answer(input, expected).unwrap_or_else(Answer::Broke)))
    }
}

impl Callee {
    fn answer(&self, input: &Input, expected: Option<&Tree>) -> Result<Answer, Failure> {
        let before = input.image().unwrap_or_default();
        let script = (self.role == Role::Driver).then(|| protocol::script(input.operations()));
        let (mut image, most_output) = (before.to_vec(), protocol::output_allowed(input, expected));
        let Return { status, output, sanitizer_report } =
            (self.function)(Call { image: &mut image, operations: script.as_deref(), most_output });
        if let Some(report) = sanitizer_report {
            return Err(protocol::sanitizer_report(&report));
        }
        if output.len() >= most_output {
            return Err(protocol::endless_output());
        }
        if self.role == Role::Reader {
            protocol::check_unchanged(before, &image)?;
        }
        let product = match (status, self.role) {
            (REFUSED, _) => Ok(Answer::Refused),
            (UNSUPPORTED, _) => Ok(Answer::Unsupported),
            (0, Role::Driver) => protocol::replies(&output).map(|replies| Answer::Edited {
                replies,
                image,
                log: None,
            }),
            (0, _) if expected.is_none() => Err(Failure::new("the image is damaged")),
            (0, _) => protocol::listed(&output, self.ignored),
            _ => return Err(protocol::wrong_status(format!("returns {status}"), status)),
        };
        Ok(product.unwrap_or_else(Answer::Garbled))
    }
}

#[derive(Debug, thiserror::Error)]
enum BadVariable {
    #[error("{0} is not UTF-8")]
    NotUtf8(&'static str),
    #[error("set FSVET_FORMAT to one of {}, or write an fsvet.toml", format::names())]
    NoFormat,
    #[error("there is no format `{}`; {}", Escaped(.0.as_bytes()), Self::NoFormat)]
    UnknownFormat(String),
    #[error("FSVET_DIALECT: {0}")]
    Dialect(format::PinError),
    #[error("FSVET_ROLE must be reader or driver")]
    Role,
    #[error("FSVET_STRICT must be 0 or 1")]
    Strict,
    #[error("FSVET_IGNORE must be contents, modes, or both with a comma between")]
    Ignore,
    #[error("FSVET_KNOWN_FAILURES: {}: {}", ShownPath(.0), .1)]
    KnownFailures(PathBuf, io::Error),
    #[error(transparent)]
    Config(#[from] ConfigError),
}

impl From<BadVariable> for SuiteError {
    fn from(error: BadVariable) -> Self {
        Self(error.to_string())
    }
}

/// The fuzzer that the `FSVET_` variables and `fsvet.toml` ask for. `is_hurried` suits an engine that
/// goes on after a failure, and takes a slow run for a hang.
pub fn from_environment(function: Function, is_hurried: bool) -> Result<Fuzzer, SuiteError> {
    let role = match variable("FSVET_ROLE")?.map(|name| Role::by_name(&name)) {
        None => Role::Reader,
        Some(Some(role @ (Role::Reader | Role::Driver))) => role,
        Some(_) => return Err(BadVariable::Role.into()),
    };
    let suite = Suite::of(config()?);
    let callee = Callee { role, ignored: suite.config.ignored, function };
    let mut fuzzer = Fuzzer::new(&suite, Implementation::Foreign(callee))?;
    fuzzer.reporter.is_hurried = is_hurried;
    for name in SETTINGS {
        let setting = variable(name)?.map(|value| format!("{name}={} ", quoted(value)));
        fuzzer.reporter.environment.extend(setting);
    }
    Ok(match env::var_os("FSVET_OUT").filter(|out| !out.is_empty()) {
        Some(out) => fuzzer.out(out),
        None => fuzzer,
    })
}

fn config() -> Result<Config, BadVariable> {
    let name = variable("FSVET_FORMAT")?;
    let mut config = Config::here(name.as_deref())?.unwrap_or_default();
    config.format = name.unwrap_or(config.format);
    let format = format::by_name(&config.format).ok_or_else(|| match config.format.is_empty() {
        true => BadVariable::NoFormat,
        false => BadVariable::UnknownFormat(config.format.clone()),
    })?;

    let in_dialect = BadVariable::Dialect;
    let pairs: Result<Vec<_>, _> =
        words("FSVET_DIALECT")?.iter().map(|it| format::parse_pair(it)).collect();
    let pairs = pairs.map_err(in_dialect)?;
    let pins = format::parse_pins(&[format], pairs.iter().map(|(key, value)| (&**key, &**value)));
    config.dialect = config.dialect.overlaid(&pins.map_err(in_dialect)?);

    config.strict = match variable("FSVET_STRICT")?.as_deref() {
        None => config.strict,
        Some("0") => false,
        Some("1") => true,
        Some(_) => return Err(BadVariable::Strict),
    };
    for name in words("FSVET_IGNORE")? {
        config.ignored = config.ignored.or(Ignored::by_name(&name).ok_or(BadVariable::Ignore)?);
    }
    if let Some(path) = env::var_os("FSVET_KNOWN_FAILURES").filter(|path| !path.is_empty()) {
        config.known_failures =
            fs::read(&path).map_err(|error| BadVariable::KnownFailures(path.into(), error))?;
    }
    Ok(config)
}

/// The value in lower case. An empty one counts as none.
fn variable(name: &'static str) -> Result<Option<String>, BadVariable> {
    match env::var(name) {
        Ok(value) => Ok(Some(value.trim().to_lowercase()).filter(|value| !value.is_empty())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => Err(BadVariable::NotUtf8(name)),
    }
}

fn words(name: &'static str) -> Result<Vec<String>, BadVariable> {
    let value = variable(name)?.unwrap_or_default();
    Ok(value.split([',', ' ']).filter(|word| !word.is_empty()).map(str::to_owned).collect())
}

/// Whether the function to call is the driver's.
pub fn is_for_driver(fuzzer: &Fuzzer) -> bool {
    fuzzer.implementation.role() == Role::Driver
}

/// `input` with checksums that fit, if it has any that do not. That is for an engine which changes
/// bytes blindly. One input in four is left alone, so that wrong checksums are tried too.
pub fn restamped(fuzzer: &Fuzzer, input: &[u8]) -> Option<Vec<u8>> {
    if xxh3_64(input).is_multiple_of(4) {
        return None;
    }
    let decoded = engine_input::decode(fuzzer.implementation.role(), input).ok()?;
    let image = decoded.image()?;
    let scan = mutator::scan(&fuzzer.judge, image).filter(|scan| scan.problems().has_errors())?;
    let mut restamped = input.to_vec();
    mutator::restamp(&*scan, &mut restamped[input.len() - image.len()..]);
    Some(restamped)
}

/// One line on what came of the inputs. It is an error if they prove nothing.
pub fn summary(fuzzer: &Fuzzer) -> Result<String, NothingProven> {
    /// With fewer, it may be chance, or the replay of one input.
    const ENOUGH_TO_TELL: u64 = 100;
    let super::Counts { all, right, damaged, unsupported, known, is_proven } = &fuzzer.counts;
    let [all, right, damaged, unsupported, known] =
        [all, right, damaged, unsupported, known].map(|count: &AtomicU64| count.load(Relaxed));
    let tally = Tally { all, right, damaged, unsupported, known };
    match !is_proven.load(Relaxed) && all >= ENOUGH_TO_TELL {
        true => Err(NothingProven(tally)),
        false => Ok(tally.to_string()),
    }
}

/// Many inputs were run, and code that does nothing would have done as well on them.
#[derive(Debug, thiserror::Error)]
#[error("{0}\nFAILED: no valid input with any work in it passed")]
pub struct NothingProven(Tally);

#[derive(Debug)]
struct Tally {
    all: u64,
    right: u64,
    damaged: u64,
    unsupported: u64,
    known: u64,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { all, right, damaged, unsupported, known } = *self;
        write!(
            f,
            "{}: {right} valid and answered rightly, {damaged} damaged, {unsupported} unsupported, {} not run",
            Count(all, "input"),
            all - right - damaged - unsupported - known
        )?;
        if known > 0 { write!(f, ", {known} known to fail") } else { Ok(()) }
    }
}
