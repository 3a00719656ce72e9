//! Runs a subject again and again, with one call of its device failing each time.

use std::collections::BTreeSet;

use super::replay::paths;
use super::verdict::Review;
use super::{Verdict, compare};
use crate::base::tree::{Kind, Operation, TreePath};
use crate::testing::conform::case::{Group, Input, Role};
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::hardships::{Access, Fault};
use crate::testing::conform::probes::BOOT_FILE;
use crate::testing::conform::subject::{Answer, Attempt, Halt, Reply, Request};
use crate::testing::model::Reading;

/// So many calls fail one after another, before the steps between them start to grow.
const DENSE_CALLS: usize = 64;

/// For a larger input the steps grow sooner, so that it does not take far longer than this one.
const SMALL_INPUT: usize = 64 << 10;

const NO_DEVICE: &str =
    "--io-errors needs a device that fails on demand, as those of the libraries do";

impl Review<'_> {
    pub fn under_io_errors(&self) -> Result<Verdict, Halt> {
        let one_lookup = self.one_lookup();
        let input = match &self.trial.input {
            Input::Lookups { .. } => one_lookup.as_ref(),
            Input::Drive(_) if self.trial.group == Group::Damaged => None,
            input => Some(input).filter(|it| it.image().is_none() || self.reading.is_some()),
        };
        let Some(input) = input else { return Ok(Verdict::Passed) };
        let accesses: &[Access] = match self.subject.role() {
            Role::Reader | Role::Loader => &[Access::Read],
            _ => &[Access::Read, Access::Write],
        };
        let bytes = input.size() + input.operations().iter().map(bytes_written).sum::<usize>();
        let dense = (DENSE_CALLS * SMALL_INPUT / bytes.max(SMALL_INPUT)).max(1);
        let mut has_device = false;
        for &access in accesses {
            for number in std::iter::successors(Some(1_usize), |it| it.checked_add(1 + it / dense))
            {
                let fault = Fault { access, number };
                let request =
                    Request { fault: Some(fault), ..Request::new(input, self.expected()) };
                let attempt = self.subject.attempt(request)?;
                if !attempt.has_met_fault && !matches!(attempt.answer, Answer::Broke(_)) {
                    break;
                }
                has_device = true;
                if let Err(mut failure) = self.after_error(input, &attempt) {
                    let moment = format!("{access} {number} fails ({}={fault})", Fault::VARIABLE);
                    failure.details.insert(0, ("fault", moment));
                    failure.exhibits.fault = Some(fault);
                    let when = format_args!("after a failed {access}");
                    return Ok(Verdict::Failed(failure.shown_by(&attempt, when)));
                }
            }
        }
        Ok(if has_device { Verdict::Passed } else { Verdict::Skipped(NO_DEVICE.into()) })
    }

    /// A loader's input, cut down to the largest file that it is asked for.
    fn one_lookup(&self) -> Option<Input> {
        let Input::Lookups { image, paths } = &self.trial.input else { return None };
        let (tree, boot) = (self.expected()?, [TreePath::from(BOOT_FILE)]);
        let asked = if self.subject.takes_path() { &paths[..] } else { &boot };
        let files = asked.iter().filter_map(|path| Some((path, tree.get(path)?)));
        let files = files.filter(|(_, node)| node.kind == Kind::File);
        let (path, _) = files.max_by_key(|(_, node)| node.data.len())?;
        Some(Input::Lookups { image: image.clone(), paths: vec![path.clone()] })
    }

    fn after_error(&self, input: &Input, attempt: &Attempt) -> Result<(), Failure> {
        let outcome = match (&attempt.answer, input, self.reading) {
            (Answer::Broke(failure) | Answer::Garbled(failure), ..) => return Err(failure.clone()),
            (_, Input::Operations { .. }, Some(start)) => return self.check_driver(start, attempt),
            (Answer::Image(after), Input::Drive(before), _) => {
                self.check_formatted(before, after).map(drop)
            }
            (Answer::Tree(tree), _, Some(reading)) => {
                compare::everything(&reading.tree, tree, self.ignored(reading))
            }
            (Answer::Contents(data), Input::Lookups { paths, .. }, Some(reading)) => {
                let (path, answer) = (&paths[0], Answer::Contents(data.clone()));
                self.on_lookup(answer, path, reading.tree.get(path), &[])
            }
            _ => Ok(()),
        };
        outcome.map_err(|failure| blamed("gives a wrong result as right", failure))
    }

    fn check_driver(&self, start: &Reading, attempt: &Attempt) -> Result<(), Failure> {
        let replies = match &attempt.answer {
            Answer::Edited { replies, .. } => replies,
            _ => &attempt.replies,
        };
        let Some(image) = attempt.image() else { return Ok(()) };
        let session = self.session(start, replies);
        let named_with = |wanted: &dyn Fn(Option<&Reply>) -> bool| -> BTreeSet<&TreePath> {
            let operations = session.operations.iter().enumerate();
            let chosen = operations.filter(|&(index, _)| wanted(replies.get(index)));
            chosen.flat_map(|(_, operation)| paths(operation)).collect()
        };
        session.check_certain(image).map_err(|failure| {
            let Some(FailureSite::Entry(path)) = &failure.exhibits.site else { return failure };
            let promised = named_with(&|reply| reply == Some(&Reply::Ok));
            match promised.iter().any(|named| *named == path || path.is_below(named)) {
                true => blamed("replies `ok` to what is not on the medium", failure),
                false => blamed("harms another file", failure),
            }
        })?;
        session.check_owners(image, &named_with(&|reply| reply != Some(&Reply::Ok)))
    }
}

/// One bug gives many symptoms here, so they are all put under one `cause`.
fn blamed(cause: &str, mut symptom: Failure) -> Failure {
    symptom.details.insert(0, ("result", symptom.cause));
    Failure { details: symptom.details, exhibits: symptom.exhibits, ..Failure::new(cause) }
}

fn bytes_written(operation: &Operation) -> usize {
    match operation {
        Operation::Put { data, .. } | Operation::Append { data, .. } => data.len(),
        _ => 0,
    }
}
