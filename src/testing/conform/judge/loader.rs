//! Judges a loader, which is run once for each path.

use super::verdict::{Review, UNSUPPORTED, refusal};
use super::{Judgement, Verdict, compare};
use crate::base::text::Count;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::testing::conform::case::Input;
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::probes::BOOT_FILE;
use crate::testing::conform::subject::{Answer, Attempt, Halt};

impl Review<'_> {
    /// The first failure, if there is one. It is skipped if every path is, or if the host cannot
    /// ask for one of the files.
    pub fn lookups(&self, image: &[u8], paths: &[TreePath]) -> Result<Judgement, Halt> {
        let boot = [TreePath::from(BOOT_FILE)];
        let paths = if self.subject.takes_path() { paths } else { &boot };
        let mut judgement = self.skipped("a loader may or may not follow a link");
        let (mut answered, mut declined_a_file, mut missed_a_file) = (false, false, false);
        for path in paths {
            if self.expected().is_some_and(|tree| meets_link(tree, path)) {
                continue;
            }
            let input = Input::Lookups { image: image.to_vec(), paths: vec![path.clone()] };
            let Attempt { answer, stderr, .. } = self.subject.attempt(self.request(&input))?;
            let node = self.expected().and_then(|tree| tree.get(path));
            let is_file = node.is_some_and(|node| node.kind == Kind::File);
            let excuse = match &answer {
                Answer::Unsupported => Some(UNSUPPORTED),
                Answer::Inapplicable(reason) => Some(&**reason),
                _ => None,
            };
            if let Some(reason) = excuse {
                judgement.verdict = Verdict::Skipped(reason.into());
                declined_a_file |= is_file;
                missed_a_file |= is_file && !matches!(answer, Answer::Unsupported);
                continue;
            }
            if let Err(mut failure) = self.on_lookup(answer, path, node, &stderr) {
                failure.details.insert(0, ("asked for", compare::shown(path)));
                let verdict = Verdict::Failed(failure.at(FailureSite::Entry(path.clone())));
                return Ok(Judgement { verdict, stderr, ..judgement });
            }
            answered = true;
            judgement.asks_nothing &= !is_file;
        }
        // Refusing the near misses is no feat for a loader that declines the files.
        if answered && !missed_a_file && !(declined_a_file && judgement.asks_nothing) {
            judgement.verdict = Verdict::Passed;
        }
        Ok(judgement)
    }

    pub fn on_lookup(
        &self,
        answer: Answer,
        path: &TreePath,
        node: Option<&Node>,
        stderr: &[u8],
    ) -> Result<(), Failure> {
        match (answer, node) {
            (Answer::Broke(failure), _) => Err(failure),
            _ if self.reading.is_none() => Ok(()),
            (Answer::Contents(data), Some(file @ Node { kind: Kind::File, .. })) => {
                match self.judge.ignored.contents || data == file.data {
                    true => Ok(()),
                    false => Err(compare::data_difference(path, file, &Node::file(0, data))),
                }
            }
            (Answer::Contents(data), other) => {
                let what = if other.is_some() { "a directory" } else { "a path that is not there" };
                let printed = format!("status 0, and {}", Count(data.len() as u64, "byte"));
                Err(Failure::new(format!("loads {what}")).contrasting("status 65", printed))
            }
            (_, Some(Node { kind: Kind::File, .. })) => {
                Err(refusal("a file that is there", stderr))
            }
            _ => Ok(()),
        }
    }
}

fn meets_link(tree: &Tree, path: &TreePath) -> bool {
    std::iter::successors(Some(path.clone()), TreePath::parent)
        .any(|step| tree.get(&step).is_some_and(|node| node.kind == Kind::Link))
}
