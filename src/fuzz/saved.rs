//! A saved failure: a directory with the input as plain files, and `failure.json` beside them.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::path::Path;
use std::{fs, io};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::finding::Finding;
use super::recipe::classify;
use crate::conform::case::Role;
use crate::conform::diagnosis::diagnose;
use crate::conform::ignored::Ignored;
use crate::conform::judge::{Judge, Trial};
use crate::conform::program::{self, Program};
use crate::conform::results::Saved;
use crate::conform::subject::Halt;
use crate::dialect::Dialect;
use crate::text::{self, Escaped};

const MANIFEST: &str = "failure.json";
const VERSION: u64 = 1;

/// What a replay needs, and a reminder for people.
#[derive(Serialize, Deserialize)]
struct Manifest {
    version: u64,
    format: String,
    role: String,
    /// The dialect options of the run.
    dialect: BTreeMap<String, String>,
    strict: bool,
    #[serde(default)]
    ignore: Ignored,
    #[serde(default)]
    power_cuts: bool,
    #[serde(default)]
    cause: String,
    #[serde(default)]
    explanation: BTreeMap<String, Vec<String>>,
}

impl Finding {
    /// Saves this in a directory under `parent` that is named after the input.
    pub fn save(&self, judge: &Judge, program: &Program, parent: &Path) -> io::Result<Saved> {
        let mut hasher = Xxh3::new();
        self.trial.input.hash(&mut hasher);
        let place = parent.join(format!("fuzz-{:08x}", hasher.digest() >> 32));
        let saved = program.save(judge, &self.trial, &self.judgement, &place)?;
        let manifest = Manifest {
            version: VERSION,
            format: judge.format().into(),
            role: self.role.name().into(),
            dialect: judge.given.iter().map(|(key, value)| (key.into(), value.into())).collect(),
            strict: judge.strict,
            ignore: judge.ignored,
            power_cuts: judge.power_cuts,
            cause: self.judgement.failure().map(|it| it.cause.clone()).unwrap_or_default(),
            explanation: self
                .explanation
                .iter()
                .map(|(label, lines)| ((*label).into(), lines.clone()))
                .collect(),
        };
        fs::write(place.join(MANIFEST), serde_json::to_string_pretty(&manifest)? + "\n")?;
        Ok(saved)
    }
}

/// A saved failure, ready to run again.
pub(crate) struct Replay {
    pub role: Role,
    /// As strict and in the same dialect as the run that saved it.
    pub judge: Judge,
    trial: Trial,
}

impl Replay {
    /// Opens the failure in `place`. Dialect options in `judge` win over the saved ones.
    pub fn open(judge: &Judge, place: &Path) -> Result<Self, String> {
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
        let trial =
            classify(&judge, program::load(role, place)?).ok_or("the model cannot judge it")?;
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
