//! `fsvet.toml`: what the suite and the fuzzers would otherwise be told each time.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs};

use serde::Deserialize;
use toml::{Spanned, Value};

use super::case::Role;
use super::hardships::Hardships;
use super::ignored::Ignored;
use super::known::KnownFailures;
use super::like::dialect_like;
use crate::base::dialect::Dialect;
use crate::base::size::size;
use crate::base::text::{self, Escaped, ShownPath};
use crate::volume::format;

pub(crate) const FILE: &str = "fsvet.toml";
const VERSION: i64 = 1;

/// The longest time limit. A longer one could not be added to every clock.
const YEAR: f64 = 365.0 * 24.0 * 3600.0;

/// The settings of a run. What is left out has its default.
#[derive(Clone, Debug, Default)]
pub(crate) struct Config {
    pub format: String,
    pub dialect: Dialect,
    pub strict: bool,
    pub ignored: Ignored,
    pub hardships: Hardships,
    /// The text of a list.
    pub known_failures: Vec<u8>,
    pub largest_image: Option<usize>,
    pub commands: BTreeMap<Role, String>,
    pub is_framed: bool,
    pub reset: Option<String>,
    pub timeout: Option<Duration>,
    pub jobs: Option<NonZeroUsize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Keys {
    #[serde(rename = "version")]
    _version: i64,
    format: Spanned<String>,
    like: Option<Spanned<PathBuf>>,
    #[serde(default)]
    dialect: BTreeMap<Spanned<String>, Value>,
    #[serde(default)]
    strict: bool,
    #[serde(default)]
    ignore: Vec<Spanned<String>>,
    #[serde(default)]
    power_cuts: bool,
    torn_writes: Option<NonZeroUsize>,
    #[serde(default)]
    io_errors: bool,
    #[serde(default)]
    known_failures: Vec<Spanned<String>>,
    known_failures_file: Option<Spanned<PathBuf>>,
    largest_image: Option<Spanned<Value>>,
    #[serde(default)]
    commands: BTreeMap<Spanned<String>, String>,
    #[serde(default)]
    framed: bool,
    reset: Option<String>,
    timeout: Option<Spanned<f64>>,
    jobs: Option<NonZeroUsize>,
}

/// Read first, since a later version may have other keys.
#[derive(Deserialize)]
struct Head {
    version: Option<Spanned<i64>>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {}{reason}", ShownPath(path), line.map(|it| format!("line {it}: ")).unwrap_or_default())]
pub(crate) struct ConfigError {
    path: PathBuf,
    line: Option<usize>,
    reason: String,
}

/// A time limit of so many `seconds`, if it is above 0 and at most a year.
pub(crate) fn time_limit(seconds: f64) -> Option<Duration> {
    (seconds > 0.0 && seconds <= YEAR).then(|| Duration::from_secs_f64(seconds))
}

impl Config {
    /// The file in the current directory, unless there is none or it is for another `format`.
    pub fn here(format: Option<&str>) -> Result<Option<Self>, ConfigError> {
        let config = Path::new(FILE).exists().then(|| Self::load(FILE.as_ref())).transpose()?;
        Ok(config.filter(|config| format.is_none_or(|format| format == config.format)))
    }

    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let mut source = Source { path, text: String::new() };
        let file = fs::read(path).map_err(|error| source.error(None, error))?;
        source.text = String::from_utf8_lossy(&text::decode(&file)).into_owned();
        match source.parse::<Head>()?.version {
            None => Err(source.error(None, format!("it must start with `version = {VERSION}`"))),
            Some(version) if *version.get_ref() != VERSION => Err(source.at(
                &version,
                format!("version {version} needs a newer fsvet; this one reads version {VERSION}"),
            )),
            Some(_) => source.config(source.parse()?),
        }
    }
}

struct Source<'a> {
    path: &'a Path,
    text: String,
}

impl Source<'_> {
    fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T, ConfigError> {
        toml::from_str(&self.text).map_err(|error| {
            self.error(error.span().map(|it| it.start), Escaped(error.message().as_bytes()))
        })
    }

    fn config(&self, keys: Keys) -> Result<Config, ConfigError> {
        let file_system = format::by_name(keys.format.get_ref())
            .ok_or_else(|| self.unknown(&keys.format, "format", &format::names()))?;
        let mut dialect = Dialect::new();
        for (key, value) in &keys.dialect {
            let value = word(value);
            let pairs = dialect.iter().chain([(&**key.get_ref(), &*value)]);
            dialect = format::parse_pins(&[file_system], pairs).map_err(|it| self.at(key, it))?;
        }
        if let Some(like) = &keys.like {
            dialect = dialect_like(file_system.name(), &self.read(like)?, &dialect)
                .map_err(|error| self.at(like, error))?;
        }
        let ignored = keys.ignore.iter().try_fold(Ignored::default(), |all, name| {
            let part = Ignored::by_name(name.get_ref()).map(|part| all.or(part));
            part.ok_or_else(|| self.unknown(name, "part", "contents or modes"))
        })?;
        let commands = keys.commands.iter().map(|(name, line)| {
            let role = Role::by_name(name.get_ref()).map(|role| (role, line.clone()));
            role.ok_or_else(|| self.unknown(name, "role", &Role::ALL.map(Role::name).join(", ")))
        });
        let largest_image = keys.largest_image.as_ref().map(|value| {
            let bytes = size(&word(value.get_ref())).map_err(|error| self.at(value, error))?;
            Ok(usize::try_from(bytes).unwrap_or(usize::MAX))
        });
        let timeout = keys.timeout.as_ref().map(|seconds| {
            time_limit(*seconds.get_ref())
                .ok_or_else(|| self.at(seconds, "expected seconds above 0, up to a year"))
        });
        let Keys { power_cuts, torn_writes, io_errors, .. } = keys;
        Ok(Config {
            format: file_system.name().into(),
            dialect,
            strict: keys.strict,
            ignored,
            hardships: Hardships::default().or(Hardships { power_cuts, torn_writes, io_errors }),
            known_failures: self.known_failures(&keys)?,
            largest_image: largest_image.transpose()?,
            commands: commands.collect::<Result<_, _>>()?,
            is_framed: keys.framed,
            reset: keys.reset,
            timeout: timeout.transpose()?,
            jobs: keys.jobs,
        })
    }

    /// The list that the file names or holds. Its own entries keep the numbers of their lines.
    fn known_failures(&self, keys: &Keys) -> Result<Vec<u8>, ConfigError> {
        if let Some(file) = &keys.known_failures_file {
            let list = self.read(file)?;
            return match KnownFailures::parse(&list) {
                _ if !keys.known_failures.is_empty() => {
                    Err(self.at(file, "give `known-failures` or this, but not both"))
                }
                Ok(_) => Ok(list),
                Err(error) => Err(self.at(file, format!("{}: {error}", ShownPath(file.get_ref())))),
            };
        }
        let mut lines: Vec<&str> = Vec::new();
        for entry in &keys.known_failures {
            let parsed = KnownFailures::parse(entry.get_ref().as_bytes());
            parsed.map_err(|error| self.at(entry, error.reason))?;
            lines.resize(lines.len().max(self.line(entry.span().start) - 1), "");
            lines.push(entry.get_ref());
        }
        Ok(lines.join("\n").into_bytes())
    }

    /// A file that this one names, from its own directory.
    fn read(&self, name: &Spanned<PathBuf>) -> Result<Vec<u8>, ConfigError> {
        let path = self.path.with_file_name("").join(name.get_ref());
        fs::read(&path).map_err(|error| self.at(name, format!("{}: {error}", ShownPath(&path))))
    }

    fn line(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    fn error(&self, offset: Option<usize>, reason: impl fmt::Display) -> ConfigError {
        let line = offset.map(|offset| self.line(offset));
        ConfigError { path: self.path.into(), line, reason: reason.to_string() }
    }

    fn at<T>(&self, value: &Spanned<T>, reason: impl fmt::Display) -> ConfigError {
        self.error(Some(value.span().start), reason)
    }

    fn unknown(&self, name: &Spanned<String>, what: &str, expected: &str) -> ConfigError {
        let shown = Escaped(name.get_ref().as_bytes());
        self.at(name, format!("unknown {what} `{shown}`, expected {expected}"))
    }
}

/// A string or a number, as a flag would take it.
fn word(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Integer(number) => number.to_string(),
        other => other.type_str().into(),
    }
}
