//! Runs a program on a saved failure again.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::base::dialect::Dialect;
use crate::base::text::{self, Escaped};
use crate::base::tree::syntax::LineError;
use crate::base::tree::{TreePath, listing, percent};
use crate::os::program::Program;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::diagnosis::diagnose;
use crate::testing::conform::judge::{Judge, Trial};
use crate::testing::conform::saved::{IMAGE, LISTING, OPERATIONS, PATHS};
use crate::testing::conform::setup_error::SetupError;
use crate::testing::conform::subject::Halt;
use crate::testing::conform::{probes, protocol};
use crate::testing::fuzz::engine_input::{self, BadEngineInput};
use crate::testing::fuzz::finding::Finding;
use crate::testing::fuzz::groups::classify;
use crate::testing::fuzz::saved::{MANIFEST, Manifest, VERSION};

/// A saved failure, ready to run again.
pub(crate) struct Replay {
    pub role: Role,
    /// As strict and in the same dialect as the run that saved it.
    pub judge: Judge,
    trial: Trial,
}

/// The messages do not name the place of the failure; the caller does.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplayError {
    #[error("{file}: {cause}")]
    Unreadable { file: &'static str, cause: io::Error },
    #[error("{file}: {cause}")]
    Syntax { file: &'static str, cause: LineError },
    #[error("{PATHS}: line {line}: it is not a plain, encoded path")]
    BadPath { line: usize },
    #[error("{MANIFEST}: {0}")]
    BadManifest(#[from] serde_json::Error),
    #[error("{MANIFEST}: version {0} needs a newer fsvet; this one reads version {VERSION}")]
    NewerVersion(u64),
    #[error("it was saved for {}, not {wanted}", Escaped(saved.as_bytes()))]
    OtherFormat { saved: String, wanted: &'static str },
    #[error("there is no role `{}`", Escaped(.0.as_bytes()))]
    UnknownRole(String),
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error(transparent)]
    UnreadableEngineInput(io::Error),
    #[error(transparent)]
    BadEngineInput(#[from] BadEngineInput),
    #[error("the model cannot judge it")]
    Unjudgeable,
}

impl Replay {
    /// The saved failures at or below `path`, in order. If there are only other files, `path` itself,
    /// so that opening it says what is missing.
    pub fn all_in(path: &Path) -> Vec<PathBuf> {
        let (mut found, mut pending) = (Vec::new(), vec![path.to_owned()]);
        let mut is_empty = true;
        while let Some(place) = pending.pop() {
            if place.join(MANIFEST).exists() {
                found.push(place);
                continue;
            }
            let entries = fs::read_dir(place);
            is_empty &= entries.is_ok();
            for entry in entries.into_iter().flatten().flatten() {
                match entry.file_type().is_ok_and(|it| it.is_dir()) {
                    true => pending.push(entry.path()),
                    // A hidden file is how an empty directory gets into a repository.
                    false => is_empty &= entry.file_name().as_encoded_bytes().starts_with(b"."),
                }
            }
        }
        found.sort();
        if found.is_empty() && !is_empty { vec![path.to_owned()] } else { found }
    }

    /// Opens the failure in `place`. Dialect options in `judge` win over the saved ones.
    pub fn open(judge: &Judge, place: &Path) -> Result<Self, ReplayError> {
        if place.is_file() {
            return Self::of_engine_input(judge, place);
        }
        let manifest = read_manifest(place)?;
        if manifest.format != judge.format() {
            return Err(ReplayError::OtherFormat {
                saved: manifest.format,
                wanted: judge.format(),
            });
        }
        let role = Role::by_name(&manifest.role).ok_or(ReplayError::UnknownRole(manifest.role))?;
        let saved =
            manifest.dialect.iter().fold(Dialect::new(), |all, (key, value)| all.with(key, value));
        let strict = judge.strict || manifest.strict;
        let judge = Judge {
            ignored: judge.ignored.or(manifest.ignore),
            hardships: judge.hardships.or(manifest.hardships).of(role),
            largest_image: judge.largest_image,
            ..Judge::new(judge.format(), saved.overlaid(&judge.given), strict)?
        };
        Self::of(role, judge, load(role, place)?)
    }

    /// Opens a file that libFuzzer or AFL++ kept: an image, or operations and an image.
    fn of_engine_input(judge: &Judge, file: &Path) -> Result<Self, ReplayError> {
        let bytes = fs::read(file).map_err(ReplayError::UnreadableEngineInput)?;
        let role = if engine_input::has_operations(&bytes) { Role::Driver } else { Role::Reader };
        Self::of(role, judge.clone(), engine_input::decode(role, &bytes)?)
    }

    fn of(role: Role, judge: Judge, input: Input) -> Result<Self, ReplayError> {
        let (trial, _) = classify(&judge, input).ok_or(ReplayError::Unjudgeable)?;
        Ok(Self { role, judge, trial })
    }

    /// Runs `program` on it. The finding's judgement says whether it still fails.
    pub fn run(self, program: &Program) -> Result<Finding, Halt> {
        let program = &Program { ignored: self.judge.ignored, ..program.clone() };
        let mut judgement = self.judge.try_on(program, &self.trial)?;
        diagnose(&self.judge, program, &self.trial, &mut judgement)?;
        Ok(Finding::new(&self.judge, self.role, self.trial, judgement))
    }
}

fn read_in(place: &Path, file: &'static str) -> Result<Vec<u8>, ReplayError> {
    fs::read(place.join(file)).map_err(|cause| ReplayError::Unreadable { file, cause })
}

fn read_manifest(place: &Path) -> Result<Manifest, ReplayError> {
    let file = read_in(place, MANIFEST)?;
    let json: serde_json::Value = serde_json::from_slice(&text::decode(&file))?;
    match json["version"].as_u64() {
        Some(version) if version > VERSION => Err(ReplayError::NewerVersion(version)),
        _ => Ok(serde_json::from_value(json)?),
    }
}

/// The input for `role` that is saved in `place`.
fn load(role: Role, place: &Path) -> Result<Input, ReplayError> {
    let read = |file| read_in(place, file);
    Ok(match role {
        Role::Reader | Role::Extractor => Input::Image(read(IMAGE)?),
        Role::Loader => Input::Lookups { image: read(IMAGE)?, paths: parse_paths(&read(PATHS)?)? },
        Role::Formatter => Input::Drive(read(IMAGE)?),
        Role::Writer => Input::Tree(
            listing::parse(&read(LISTING)?)
                .map_err(|cause| ReplayError::Syntax { file: LISTING, cause })?,
        ),
        Role::Driver => Input::Operations {
            image: read(IMAGE)?,
            operations: protocol::parse_script(&read(OPERATIONS)?)
                .map_err(|cause| ReplayError::Syntax { file: OPERATIONS, cause })?,
        },
    })
}

fn parse_paths(file: &[u8]) -> Result<Vec<TreePath>, ReplayError> {
    let parse = |(number, line)| {
        let path = percent::decode(line).map(TreePath::new).ok().filter(probes::is_askable);
        path.ok_or(ReplayError::BadPath { line: number })
    };
    text::lines(&text::decode(file)).map(parse).collect()
}
