//! A saved failure: a directory with the input as plain files, and `failure.json` beside them.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::finding::Finding;
use crate::testing::conform::hardships::Hardships;
use crate::testing::conform::ignored::Ignored;
use crate::testing::conform::judge::Judge;

pub(crate) const MANIFEST: &str = "failure.json";
pub(crate) const VERSION: u64 = 1;

/// What a replay needs, and a reminder for people.
#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub version: u64,
    pub format: String,
    pub role: String,
    /// The dialect options of the run.
    pub dialect: BTreeMap<String, String>,
    pub strict: bool,
    #[serde(default)]
    pub ignore: Ignored,
    #[serde(flatten)]
    pub hardships: Hardships,
    #[serde(default)]
    cause: String,
    #[serde(default)]
    explanation: BTreeMap<String, Vec<String>>,
}

/// The directory under `parent` for the failure that `identity` stands for.
pub(super) fn place_for(identity: impl Hash, parent: &Path) -> PathBuf {
    let mut hasher = Xxh3::new();
    identity.hash(&mut hasher);
    parent.join(format!("fuzz-{:08x}", hasher.digest() >> 32))
}

impl Finding {
    /// The directory under `parent` that is named after the input.
    pub fn place_in(&self, parent: &Path) -> PathBuf {
        place_for(&self.trial.input, parent)
    }

    /// Makes a saved failure of the input that is in `place`.
    pub fn write_manifest(&self, judge: &Judge, place: &Path) -> io::Result<()> {
        let manifest = Manifest {
            version: VERSION,
            format: judge.format().into(),
            role: self.role.name().into(),
            dialect: judge.given.iter().map(|(key, value)| (key.into(), value.into())).collect(),
            strict: judge.strict,
            ignore: judge.ignored,
            hardships: judge.hardships,
            cause: self.judgement.failure().map(|it| it.cause.clone()).unwrap_or_default(),
            explanation: self
                .explanation
                .iter()
                .map(|(label, lines)| ((*label).into(), lines.clone()))
                .collect(),
        };
        fs::write(place.join(MANIFEST), serde_json::to_string_pretty(&manifest)? + "\n")
    }
}
