//! From a failing run to something that a person can act on: shrunk, and explained.

use std::fmt;
use std::time::{Duration, Instant};

use super::recipe::Recipe;
use super::shrink::{damage_anew, shrink};
use crate::base::text::{self, Count};
use crate::base::tree::{Tree, listing};
use crate::testing::conform::case::{Group, Input, Role};
use crate::testing::conform::diagnosis::{diagnose, recurs};
use crate::testing::conform::excerpt::abridged;
use crate::testing::conform::failure::Failure;
use crate::testing::conform::judge::{Judge, Judgement, Trial};
use crate::testing::conform::known::KnownFailures;
use crate::testing::conform::report;
use crate::testing::conform::subject::{Halt, Subject};
use crate::testing::generate::{Fill, Placement};
use crate::volume::check::{self, Policy};
use crate::volume::fs::Severity;

/// How many lines of each kind an explanation has.
const LINES_SHOWN: usize = 8;

/// Where in a campaign a failure came up.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// Its place in the sequence, from 0.
    pub number: u64,
    pub after: Duration,
    /// What the input was before it was shrunk.
    pub input: String,
}

/// One run, with the recipe for its input.
#[derive(Clone)]
pub(crate) struct Observation {
    pub recipe: Recipe,
    pub trial: Trial,
    pub judgement: Judgement,
    pub origin: Origin,
}

impl Observation {
    pub fn fails_as(&self, other: &Judgement) -> bool {
        self.judgement.failure().map(Failure::key) == other.failure().map(Failure::key)
    }

    /// The simplest input on which `subject` was seen to fail in the same way. The search runs
    /// `stand_in`, which may be the subject with a shorter time limit, and ends after `time`. A failure
    /// that does not recur stays as it is.
    pub fn shrunk(
        &self,
        judge: &Judge,
        subject: &dyn Subject,
        stand_in: &dyn Subject,
        time: Duration,
    ) -> Result<Self, Halt> {
        let mut whole = self.clone();
        if !recurs(judge, subject, &whole.trial, &mut whole.judgement)? {
            return Ok(whole);
        }
        let (started, mut halt) = (Instant::now(), None);
        let plain = judge.generator.default_dialect(&judge.given);
        let still_fails = &mut |recipe: &Recipe| {
            let again = self.again(judge, stand_in, recipe).map_err(|error| halt = Some(error));
            again.ok().filter(|_| started.elapsed() < time).map(|again| again.is_some())
        };
        let mut recipe = shrink(self.recipe.clone(), &plain, still_fails);
        while let Some(smaller) = damage_anew(judge, &recipe, still_fails) {
            recipe = shrink(smaller, &plain, still_fails);
        }
        halt.map_or(Ok(()), Err)?;
        let mut smallest = self.again(judge, subject, &recipe)?.unwrap_or(whole);
        diagnose(judge, subject, &smallest.trial, &mut smallest.judgement)?;
        Ok(smallest)
    }

    /// Runs `recipe`, and gives that run if it fails as this one did.
    pub fn again(
        &self,
        judge: &Judge,
        subject: &dyn Subject,
        recipe: &Recipe,
    ) -> Result<Option<Self>, Halt> {
        // Damage may go, but none may come: a valid input makes the stronger case.
        let trial = recipe
            .to_trial(judge)
            .filter(|it| [Group::Valid, self.trial.group].contains(&it.group));
        let Some(trial) = trial else { return Ok(None) };
        let judgement = judge.try_on(subject, &trial)?;
        let is_same =
            self.fails_as(&judgement) && judgement.failure().is_some_and(|it| judge.counts(it));
        let origin = self.origin.clone();
        Ok(is_same.then(|| Self { recipe: recipe.clone(), trial, judgement, origin }))
    }
}

/// One way in which a program fails.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub role: Role,
    pub trial: Trial,
    pub judgement: Judgement,
    /// What is special about the input, as labelled groups of lines.
    pub explanation: Vec<(&'static str, Vec<String>)>,
    /// `None` when a saved input is replayed.
    pub origin: Option<Origin>,
}

impl Finding {
    pub(crate) fn new(judge: &Judge, role: Role, trial: Trial, judgement: Judgement) -> Self {
        Self { role, explanation: explain(judge, &trial), trial, judgement, origin: None }
    }

    pub(crate) fn of(judge: &Judge, observation: &Observation) -> Self {
        let Observation { recipe, trial, judgement, origin } = observation.clone();
        let mut finding = Self::new(judge, recipe.role, trial, judgement);
        let layout = layout(judge, &recipe);
        if recipe.role == Role::Formatter {
            let past = match recipe.wiped {
                Some(Fill::Zeros) => "zeros".into(),
                Some(Fill::Ones) => "0xFF".into(),
                Some(Fill::Garbage) => "random bytes".into(),
                None => format!("an old volume with {}", Count(recipe.tree.len() as u64, "entry")),
            };
            finding.explanation.push(("drive", vec![past]));
        }
        if recipe.role != Role::Writer && recipe.wiped.is_none() && !layout.is_empty() {
            finding.explanation.insert(0, ("layout", vec![layout.join(", ")]));
        }
        Self { origin: Some(origin), ..finding }
    }

    /// The lines of a report that say where the input came from, and what is special about it.
    pub fn background(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            let origin = self.origin.iter().map(|Origin { number, after, input }| {
                format!("run {}, after {:.1} s, as {input}", number + 1, after.as_secs_f64())
            });
            report::lines(f, "found", origin)?;
            let known = self.judgement.failure().map(|it| KnownFailures::line_for(self.role, it));
            report::lines(f, "known as", known)?;
            self.explanation.iter().try_for_each(|(label, lines)| report::lines(f, label, lines))
        })
    }
}

fn explain(judge: &Judge, trial: &Trial) -> Vec<(&'static str, Vec<String>)> {
    let tree = match &trial.input {
        Input::Tree(tree) => Some(tree.clone()),
        _ => judge.reading(trial).map(|reading| reading.tree),
    };
    let operations = trial.input.operations();
    let image = trial.input.image().filter(|_| trial.group != Group::Valid);
    let mut parts = vec![
        ("faults", image.map(|image| faults(judge, image)).unwrap_or_default()),
        ("tree", tree.as_ref().map(tree_lines).unwrap_or_default()),
        ("sequence", operations.iter().map(|it| abridged(it.to_string().as_bytes())).collect()),
    ];
    parts.retain(|(_, lines)| !lines.is_empty());
    for (_, lines) in &mut parts {
        if lines.len() > LINES_SHOWN + 1 {
            let rest = lines.split_off(LINES_SHOWN).len();
            lines.push(format!("[{} left out]", Count(rest as u64, "line")));
        }
    }
    parts
}

fn tree_lines(tree: &Tree) -> Vec<String> {
    text::lines(&listing::render(tree)).map(|(_, line)| abridged(line)).collect()
}

/// What `fsck` says of `image`, or else the model.
fn faults(judge: &Judge, image: &[u8]) -> Vec<String> {
    let mut policy = Policy::default();
    policy.scan.pins = judge.pins.clone();
    let report = check::check(judge.file_system, image, &policy);
    let findings = report.into_iter().flat_map(|report| report.findings);
    let lines: Vec<String> = findings
        .filter(|finding| finding.severity != Severity::Note)
        .map(|finding| format!("{} [{}]", finding.message, finding.rule.name))
        .collect();
    if !lines.is_empty() {
        return lines;
    }
    judge.model.decode(image, &policy.scan.pins).err().iter().map(ToString::to_string).collect()
}

/// The freedoms of placement that shrinking could not take away.
fn layout(judge: &Judge, recipe: &Recipe) -> Vec<String> {
    let (it, plain) = (&recipe.placement, Placement::default());
    let unit =
        if recipe.dialect.get("sector-size").is_some() { "unused sector" } else { "unused byte" };
    let units = |count: usize| Count(count as u64, unit);
    let traits = [
        (it.skip > 0, format!("{} before the first file", units(it.skip))),
        (it.free > 0, format!("{} among the files", units(it.free))),
        (it.spare > 0, format!("{} at the end", units(it.spare))),
        (it.extents != plain.extents, "files stored out of order".into()),
        (it.entries != plain.entries, "entries out of order".into()),
        (it.chains != plain.chains, "fragmented files".into()),
        (it.free_list != plain.free_list, "a free list out of order".into()),
        (it.root != plain.root, "the root not first".into()),
        (it.gaps != plain.gaps, "gaps between extents".into()),
        (it.holes != plain.holes, "unused slots".into()),
        (it.fill != plain.fill, "unused bytes that are not 0".into()),
        (it.fill_idle_fields, "unused fields that are not 0".into()),
        (it.padding > 0, "padding after the file system".into()),
        (!it.label.is_empty(), "another label".into()),
    ];
    let defaults = judge.generator.default_dialect(&judge.given);
    let stated = recipe.dialect.iter().filter(|&(key, value)| defaults.get(key) != Some(value));
    let stated = stated.map(|(key, value)| format!("{key}={value}"));
    stated.chain(traits.into_iter().filter_map(|(holds, text)| holds.then_some(text))).collect()
}
