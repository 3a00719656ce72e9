//! Runs a program on a saved failure again.

use std::fs;
use std::path::{Path, PathBuf};

use crate::base::dialect::Dialect;
use crate::base::text::{self, Escaped};
use crate::base::tree::{TreePath, listing, percent};
use crate::os::program::Program;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::diagnosis::diagnose;
use crate::testing::conform::judge::{Judge, Trial};
use crate::testing::conform::saved::{IMAGE, LISTING, OPERATIONS, PATHS};
use crate::testing::conform::subject::Halt;
use crate::testing::conform::{probes, protocol};
use crate::testing::fuzz::engine_input;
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

impl Replay {
    /// The saved failures at or below `path`, in order. If there are none, `path` itself, so that
    /// opening it says what is missing.
    pub fn all_in(path: &Path) -> Vec<PathBuf> {
        let (mut found, mut pending) = (Vec::new(), vec![path.to_owned()]);
        while let Some(place) = pending.pop() {
            if place.join(MANIFEST).exists() {
                found.push(place);
                continue;
            }
            let entries = fs::read_dir(place).into_iter().flatten().flatten();
            let directories = entries.filter(|entry| entry.file_type().is_ok_and(|it| it.is_dir()));
            pending.extend(directories.map(|entry| entry.path()));
        }
        found.sort();
        if found.is_empty() { vec![path.to_owned()] } else { found }
    }

    /// Opens the failure in `place`. Dialect options in `judge` win over the saved ones.
    pub fn open(judge: &Judge, place: &Path) -> Result<Self, String> {
        if place.is_file() {
            return Self::of_engine_input(judge, place);
        }
        let manifest = read_manifest(place).map_err(|reason| format!("{MANIFEST}: {reason}"))?;
        if manifest.format != judge.format() {
            let saved = Escaped(manifest.format.as_bytes());
            return Err(format!("it was saved for {saved}, not {}", judge.format()));
        }
        let role = Role::by_name(&manifest.role)
            .ok_or_else(|| format!("there is no role `{}`", Escaped(manifest.role.as_bytes())))?;
        let saved =
            manifest.dialect.iter().fold(Dialect::new(), |all, (key, value)| all.with(key, value));
        let strict = judge.strict || manifest.strict;
        let judge = Judge {
            ignored: judge.ignored.or(manifest.ignore),
            power_cuts: role == Role::Driver && (judge.power_cuts || manifest.power_cuts),
            ..Judge::new(judge.format(), saved.overlaid(&judge.given), strict)?
        };
        Self::of(role, judge, load(role, place)?)
    }

    /// Opens a file that libFuzzer or AFL++ kept: an image, or operations and an image.
    fn of_engine_input(judge: &Judge, file: &Path) -> Result<Self, String> {
        let bytes = fs::read(file).map_err(|error| error.to_string())?;
        let role = if engine_input::has_operations(&bytes) { Role::Driver } else { Role::Reader };
        Self::of(role, judge.clone(), engine_input::decode(role, &bytes)?)
    }

    fn of(role: Role, judge: Judge, input: Input) -> Result<Self, String> {
        let (trial, _) = classify(&judge, input).ok_or("the model cannot judge it")?;
        Ok(Self { role, judge, trial })
    }

    /// Runs `program` on it. The finding's judgement says whether it still fails.
    pub fn run(self, program: &Program) -> Result<Finding, Halt> {
        let Judge { ignored, power_cuts: logs_writes, .. } = self.judge;
        let program = &Program { ignored, logs_writes, ..program.clone() };
        let mut judgement = self.judge.try_on(program, &self.trial)?;
        diagnose(&self.judge, program, &self.trial, &mut judgement)?;
        Ok(Finding::new(&self.judge, self.role, self.trial, judgement))
    }
}

fn read_manifest(place: &Path) -> Result<Manifest, Box<dyn std::error::Error>> {
    let file = fs::read(place.join(MANIFEST))?;
    let json: serde_json::Value = serde_json::from_slice(&text::decode(&file))?;
    match json["version"].as_u64() {
        Some(version) if version > VERSION => {
            Err(format!("version {version} needs a newer fsvet; this one reads version {VERSION}")
                .into())
        }
        _ => Ok(serde_json::from_value(json)?),
    }
}

/// The input for `role` that is saved in `place`.
fn load(role: Role, place: &Path) -> Result<Input, String> {
    let read = |name: &str| fs::read(place.join(name)).map_err(|error| format!("{name}: {error}"));
    Ok(match role {
        Role::Reader | Role::Extractor => Input::Image(read(IMAGE)?),
        Role::Loader => Input::Lookups { image: read(IMAGE)?, paths: parse_paths(&read(PATHS)?)? },
        Role::Formatter => Input::Drive(read(IMAGE)?),
        Role::Writer => Input::Tree(
            listing::parse(&read(LISTING)?).map_err(|error| format!("{LISTING}: {error}"))?,
        ),
        Role::Driver => Input::Operations {
            image: read(IMAGE)?,
            operations: protocol::parse_script(&read(OPERATIONS)?)
                .map_err(|reason| format!("{OPERATIONS}: {reason}"))?,
        },
    })
}

fn parse_paths(file: &[u8]) -> Result<Vec<TreePath>, String> {
    let parse = |(number, line)| {
        let path = percent::decode(line).map(TreePath::new).ok().filter(probes::is_askable);
        path.ok_or_else(|| format!("{PATHS}: line {number}: it is not a plain, encoded path"))
    };
    text::lines(&text::decode(file)).map(parse).collect()
}
