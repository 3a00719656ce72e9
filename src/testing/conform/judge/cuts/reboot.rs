//! Starts a driver again on what a power cut has left.

use std::collections::BTreeSet;
use std::mem::{Discriminant, discriminant};
use std::ops::Range;
use std::rc::Rc;

use super::Logged;
use super::cut::{Cut, spread};
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::conform::case::Input;
use crate::testing::conform::excerpt::abridged;
use crate::testing::conform::failure::Failure;
use crate::testing::conform::judge::replay::paths;
use crate::testing::conform::judge::survival::{Step, unlike};
use crate::testing::conform::judge::verdict::{Review, refusal};
use crate::testing::conform::subject::{Answer, Attempt, Halt, Reply, Request};
use crate::testing::generate::Texture;

const MOST_REBOOTS: usize = 16;

/// A driver orders the writes at either end of an operation. Those between are much alike.
const CUTS_AT_AN_END: usize = 4;

/// A new file takes so many blocks, to reach beyond the head of a free list.
const NEW_BLOCKS: usize = 3;

/// A cut, and the operation that it interrupts.
pub(super) struct Outage {
    pub cut: Cut,
    pub index: usize,
    pub own: Range<usize>,
    /// Before and after the operation.
    pub trees: [Rc<Tree>; 2],
}

/// What makes one cut much like another.
#[derive(PartialEq)]
struct Likeness {
    verb: Option<Discriminant<Operation>>,
    replaces: bool,
    is_reordered: bool,
    /// How far it is from the first cut and from the last, as far as that matters.
    place: [usize; 2],
}

/// Collects one cut of each kind.
#[derive(Default)]
pub(super) struct Outages(Vec<(Likeness, Outage)>);

impl Outages {
    pub fn offer(&mut self, step: &Step<'_>, cuts: Vec<Cut>, outage: &dyn Fn(Cut) -> Outage) {
        let verb = step.operation.map(discriminant);
        let replaces = step.named().any(|path| step.old.get(path).is_some());
        let (reordered, in_order): (Vec<Cut>, Vec<Cut>) =
            cuts.into_iter().partition(|cut| matches!(cut, Cut::Reordered { .. }));
        for (is_reordered, cuts) in [(false, in_order), (true, reordered)] {
            let count = cuts.len();
            for (number, cut) in cuts.into_iter().enumerate() {
                let place = [number, count - 1 - number].map(|it| it.min(CUTS_AT_AN_END));
                let likeness = Likeness { verb, replaces, is_reordered, place };
                let is_wanted = place != [CUTS_AT_AN_END; 2] || number == count / 2;
                if is_wanted && self.0.iter().all(|(other, _)| *other != likeness) {
                    self.0.push((likeness, outage(cut)));
                }
            }
        }
    }

    /// The first real failure after a reboot, or else the first optional one.
    pub fn reboot(&self, review: &Review<'_>, run: &Logged<'_>) -> Result<Option<Failure>, Halt> {
        let mut optional = None;
        for index in spread(self.0.len(), MOST_REBOOTS) {
            match self.0[index].1.reboot(review, run)? {
                Some(failure) if !failure.optional => return Ok(Some(failure)),
                failure => optional = optional.or(failure),
            }
        }
        Ok(optional)
    }
}

impl Outage {
    fn reboot(&self, review: &Review<'_>, run: &Logged<'_>) -> Result<Option<Failure>, Halt> {
        let step = run.step(self.index, &self.trees[0], &self.trees[1]);
        let block = review.judge.generator.shape(&run.session.start.dialect).block;
        let (image, operations) = (self.cut.image(run.before, run.log), afterwards(&step, block));
        let input = Input::Operations { image, operations };
        let attempt = review.subject.attempt(Request::new(&input, Some(step.old)))?;
        let Err(mut failure) = check(run, &step, &input, &attempt) else { return Ok(None) };
        let lines = input.operations().iter().map(|it| abridged(it.to_string().as_bytes()));
        failure.details.insert(0, ("reboot", lines.collect::<Vec<_>>().join("\n")));
        let failure = failure.shown_by(&attempt, "after a reboot");
        Ok(Some(run.blame(failure, &step, &self.own, &self.cut)))
    }
}

/// What a user would do next. A move that is half done has two entries for one file, and no
/// order of writes avoids that, so it is not taken up again.
fn afterwards(step: &Step<'_>, block: usize) -> Vec<Operation> {
    let is_directory =
        |path: &TreePath| step.old.get(path).is_some_and(|node| node.kind == Kind::Directory);
    let beside = step.named().next().and_then(TreePath::parent).filter(is_directory);
    let put = |directory: TreePath, seed: u64| {
        let names = (0..).map(|serial| directory.join(format!("boot{seed}-{serial}").as_bytes()));
        let path = names.into_iter().find(|path| !step.concerns(path))?;
        let data = Texture::Binary.bytes((NEW_BLOCKS - 1) * block.min(1 << 12) + 1, seed);
        Some(Operation::Put { mode: 1, path, data })
    };
    let again = step.operation.filter(|it| !matches!(it, Operation::Move { .. })).cloned();
    let first = put(beside.unwrap_or_else(TreePath::root), 1);
    [first, again, put(TreePath::root(), 2)].into_iter().flatten().collect()
}

fn check(
    run: &Logged<'_>,
    step: &Step<'_>,
    input: &Input,
    attempt: &Attempt,
) -> Result<(), Failure> {
    let (session, cut) = (run.session, input.image().unwrap_or_default());
    if let Answer::Broke(failure) | Answer::Garbled(failure) = &attempt.answer {
        return Err(failure.clone());
    }
    let image = attempt.image().unwrap_or(cut);
    let named = BTreeSet::from_iter(input.operations().iter().flat_map(paths));
    let wanted = |path: &TreePath| step.concerns(path) || named.contains(path);
    let found = session.model.reach(image, &session.start.dialect, &wanted).tree;
    step.check_others(&found, "harms another file")?;
    let shared = session.shared_blocks(cut);
    session.check_owners(image, &BTreeSet::from_iter(shared.iter().flat_map(|it| &it.owners)))?;

    let Answer::Edited { replies, .. } = &attempt.answer else {
        return Err(Failure { optional: true, ..refusal("to mount", &attempt.stderr) });
    };
    for (operation, &reply) in input.operations().iter().zip(replies) {
        if let (Operation::Put { mode, path, data }, Reply::Ok) = (operation, reply) {
            let due = Node::file(*mode, data.clone());
            if !step.is_alike(Some(&due), found.get(path)) {
                let failure = unlike("loses a new file", path, Some(&due), found.get(path));
                return Err(Failure { optional: true, ..failure });
            }
        }
    }
    Ok(())
}
