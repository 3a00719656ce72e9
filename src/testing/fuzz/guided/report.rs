//! From a wrong answer to a shrunk input on disk, and the report that `fsvet fuzz` would print.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fs, io};

use super::mutator::read_back;
use crate::base::text::quoted;
use crate::testing::conform::case::{Group, Input, Role};
use crate::testing::conform::case_runner::CaseRunner;
use crate::testing::conform::conclusion::flags;
use crate::testing::conform::diagnosis::{diagnose, recurs};
use crate::testing::conform::dialect_hint;
use crate::testing::conform::failure::Failure;
use crate::testing::conform::judge::{Judge, Judgement, Trial};
use crate::testing::conform::report::Account;
use crate::testing::conform::saved::{self, DEFAULT_OUT, IMAGE, Reproduction, Saved};
use crate::testing::conform::subject::{Halt, Subject};
use crate::testing::fuzz::engine_input;
use crate::testing::fuzz::finding::{Finding, Observation, Origin};
use crate::testing::fuzz::saved::place_for;
use crate::testing::generate::{self, Budget, Placement};

/// The engine's own time limit for one input runs meanwhile.
const SHRINKING: Duration = Duration::from_secs(1);

/// How many placements of an input's tree are tried, to find a recipe that fails alike.
const PLACEMENTS: u64 = 64;

/// A driver's operations and image, as the engine takes them.
const ENGINE_INPUT: &str = "engine-input";

pub(super) struct Reporter {
    pub out: PathBuf,
    /// What comes before the program's name in a command that runs it again.
    pub environment: String,
    /// The engine goes on after a failure, and takes a slow run for a hang. So nothing is shrunk,
    /// and only the latest failure of each kind is kept.
    pub is_hurried: bool,
    has_sought_dialect: AtomicBool,
}

impl Default for Reporter {
    fn default() -> Self {
        let (environment, is_hurried, has_sought_dialect) = Default::default();
        Self { out: DEFAULT_OUT.into(), environment, is_hurried, has_sought_dialect }
    }
}

impl Reporter {
    pub fn report(
        &self,
        judge: &Judge,
        subject: &dyn Subject,
        trial: Trial,
        judgement: Judgement,
        origin: Origin,
    ) -> Result<String, Halt> {
        let found = Finding::new(judge, subject.role(), trial, judgement);
        let mut found = Finding { origin: Some(origin.clone()), ..found };
        let parent = self.out.join(judge.format()).join(found.role.name());
        if self.is_hurried {
            let place = place_for(found.judgement.failure().map(|it| it.key()), &parent);
            return Ok(self.save_and_describe(judge, &found, &place));
        }

        // The code may crash on a smaller input, and that must not lose this one.
        let first = found.place_in(&parent);
        let is_ours = !first.exists() && self.save(judge, &found, &first).is_ok();
        if recurs(judge, subject, &found.trial, &mut found.judgement)? {
            match with_recipe(judge, subject, &found, origin)? {
                Some(it) => {
                    found = Finding::of(judge, &it.shrunk(judge, subject, subject, SHRINKING)?)
                }
                None => diagnose(judge, subject, &found.trial, &mut found.judgement)?,
            }
        }
        let last = found.place_in(&parent);
        let report = self.save_and_describe(judge, &found, &last);
        if is_ours && last != first && last.exists() {
            // At worst both stay.
            let _ = fs::remove_dir_all(&first);
        }
        Ok(report + &self.dialect_note(judge, subject, &found)?)
    }

    /// Code in another dialect fails at once, so the first failure is the time to say so.
    fn dialect_note(
        &self,
        judge: &Judge,
        subject: &dyn Subject,
        found: &Finding,
    ) -> Result<String, Halt> {
        let is_likely = found.trial.group == Group::Valid
            && found.judgement.failure().is_some_and(Failure::may_be_of_a_dialect);
        if !is_likely || self.has_sought_dialect.swap(true, Relaxed) {
            return Ok(String::new());
        }
        let runner = CaseRunner { jobs: NonZeroUsize::MIN, ..CaseRunner::new(judge.clone()) };
        Ok(dialect_hint::search(&runner, subject)?.map_or_else(String::new, |hint| {
            let pins = judge.given.clone().overlaid(&hint.options).to_string().replace(' ', ",");
            format!("note: {hint}; here that is FSVET_DIALECT={pins}, or Suite::dialect\n")
        }))
    }

    fn save(&self, judge: &Judge, finding: &Finding, place: &Path) -> io::Result<Saved> {
        let images = saved::write(judge, &finding.trial, &finding.judgement, place)?;
        finding.write_manifest(judge, place)?;
        let mut input = place.join(IMAGE);
        if let Input::Operations { image, operations } = &finding.trial.input {
            input = place.join(ENGINE_INPUT);
            fs::write(&input, engine_input::encode(operations, image.clone()))?;
        }
        let program = quoted(env::args_os().next().unwrap_or_default());
        let command = format!("{}{program} {}", self.environment, quoted(input));
        Ok(Saved { directory: place.to_owned(), command, images })
    }

    fn save_and_describe(&self, judge: &Judge, finding: &Finding, place: &Path) -> String {
        let Some(failure) = finding.judgement.failure() else { return String::new() };
        let saved = self.save(judge, finding, place);
        let trouble = saved
            .as_ref()
            .err()
            .map(|error| format!("cannot keep the failing input in {}: {error}\n", quoted(place)));
        let command = replay_command(judge, finding.role, place);
        let reproduction = saved.ok().map(|saved| Reproduction { saved: Some(saved), command });
        let input = &finding.trial.input.to_string();
        let account = Account { input, failure, stderr: &[], reproduction: reproduction.as_ref() };
        let (role, group) = (finding.role.name(), finding.trial.group.name());
        let (cause, background) = (&failure.cause, finding.background());
        format!(
            "FAILED {role}: {cause} ({group} input)\n{background}{account}{}",
            trouble.unwrap_or_default()
        )
    }
}

/// The failure again, on an input that has a recipe and so can be shrunk. An image does not tell
/// how it was placed, so placements are tried until one serves.
fn with_recipe(
    judge: &Judge,
    subject: &dyn Subject,
    found: &Finding,
    origin: Origin,
) -> Result<Option<Observation>, Halt> {
    let Some(recipe) = read_back(judge, found.role, &found.trial.input) else { return Ok(None) };
    let (trial, judgement, spare) =
        (found.trial.clone(), found.judgement.clone(), recipe.placement.spare);
    let mut observation = Observation { recipe, trial, judgement, origin };
    for seed in 0..PLACEMENTS {
        if let Some(again) = observation.again(judge, subject, &observation.recipe)? {
            return Ok(Some(again));
        }
        observation.recipe.placement =
            generate::with_seed(seed, |u| Placement::draw(u, &Budget::TINY));
        observation.recipe.placement.spare += seed as usize % (spare + 1);
    }
    Ok(None)
}

fn replay_command(judge: &Judge, role: Role, place: &Path) -> String {
    let words = [
        format!("fsvet fuzz {} --{} 'PROGRAM {{image}}'", judge.format(), role.name()),
        flags(&judge.given),
        format!("--replay={}", quoted(place)),
    ];
    words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}
