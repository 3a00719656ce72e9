//! Judges each trial, and counts.

use std::fmt::{Display, Write};

use super::harm::Harm;
use super::{Figures, on_a_copy};
use crate::base::tree::{Kind, Node, TreePath};
use crate::dev::promises::{RepairedImage, Undamaged};
use crate::volume::check::Policy;

#[derive(Debug, Default)]
pub(super) struct Scores {
    pub trials: u64,
    /// The damaged image has no errors, so nothing may be written to it.
    pub unseen: u64,
    /// Of those that are seen: the tree came back exactly.
    pub exact: u64,
    /// It has no errors now, but differs.
    pub differs: u64,
    /// Errors are left, or the image cannot be read.
    pub left: u64,
    /// Trials in which a file that the damage did not touch changed, and was listed.
    pub bystanders: u64,
    pub broken: Vec<String>,
}

impl Scores {
    pub const HEADER: &str = "| Format | Unowned bytes | Damage | Trials | Seen | Back exactly | Clean, but differs | Errors left | Bystander changed |\n\
        | --- | --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |\n";

    pub fn add(
        &mut self,
        original: &Undamaged<'_>,
        damaged: &[u8],
        harm: Harm,
        name: &dyn Display,
    ) {
        self.trials += 1;
        let checked = original.repair(damaged, &Policy::default()).and_then(|outcome| {
            if let Some(outcome) =
                outcome.as_ref().filter(|outcome| outcome.report.errors_found > 0)
            {
                original.gentler_runs_agree(damaged, outcome)?;
                if outcome.report.errors_left > 0 {
                    original.repair(damaged, &on_a_copy())?;
                }
            }
            Ok(outcome)
        });
        match checked {
            Err(promise) => self.broken.push(format!("{name}: {promise}")),
            Ok(Some(outcome)) if outcome.report.errors_found == 0 => self.unseen += 1,
            Ok(Some(outcome)) if outcome.report.errors_left == 0 => {
                let back = if harm == Harm::RootBlock {
                    all_is_kept(original, &outcome)
                } else {
                    outcome.tree == original.tree
                };
                *(if back { &mut self.exact } else { &mut self.differs }) += 1;
                self.bystanders += u64::from(outcome.bystanders > 0);
            }
            Ok(_) => self.left += 1,
        }
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.trials += other.trials;
        self.unseen += other.unseen;
        self.exact += other.exact;
        self.differs += other.differs;
        self.left += other.left;
        self.bystanders += other.bystanders;
        self.broken.extend(other.broken);
        self
    }

    pub fn report(self, title: &str, results: &mut Figures) {
        let Self { trials, unseen, exact, differs, left, bystanders, broken } = self;
        if trials > 0 {
            let seen = trials - unseen;
            let share = 100.0 * exact as f64 / seen.max(1) as f64;
            let _ = writeln!(
                results.table,
                "| {title} | {trials} | {seen} | {exact} ({share:.1}%) | {differs} | {left} | {bystanders} |"
            );
        }
        results.broken.extend(broken.into_iter().map(|promise| format!("{title}: {promise}")));
    }
}

/// Whether every file's data is there, and every name below the top level. A top-level file
/// comes back in whole blocks, and one that fills at most one block with zeros cannot be found.
fn all_is_kept(original: &Undamaged<'_>, outcome: &RepairedImage) -> bool {
    let below_top = |path: &TreePath| {
        path.names().skip(1).fold(TreePath::root(), |below, name| below.join(name))
    };
    let is_kept = |path: &TreePath, node: &Node| match below_top(path) {
        below if below.is_root() => {
            let holds = |found: &Node| found.data.starts_with(&node.data);
            node.kind == Kind::Directory
                || crate::volume::fs::bytes::is_blank(&node.data)
                || outcome.tree.iter().any(|(_, found)| holds(found))
        }
        below => outcome
            .tree
            .iter()
            .any(|(path, found)| found == node && path.as_bytes().ends_with(below.as_bytes())),
    };
    original.tree.iter().all(|(path, node)| is_kept(path, node))
}
