//! One round of the search: asks the format for its suspects, and stores what is settled.
//!
//! A round stores only the changes of the widest scope, since a directory that is put back brings
//! its files into view. Among those, sure changes go before the rest, which the next round weighs
//! again with more to go on.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::plan::{PlannedChange, RepairPlanner};
use super::search::{self, Decision};
use crate::base::order::Order;
use crate::base::patch::Write;
use crate::volume::check::Explained;
use crate::volume::fs::budgets::{MANY, STEP, VISIT};
use crate::volume::fs::weights::{SURE, TOSS_UP};
use crate::volume::fs::{EntryId, Grade, Hypothesis, Problem, Scan, Scope, Suspect, Touched};

/// A hypothesis that the search has chosen, and that changes the image.
struct Chosen<'a> {
    suspect: &'a Suspect,
    hypothesis: &'a Hypothesis,
    decision: Decision,
}

impl Chosen<'_> {
    fn is_sure(&self) -> bool {
        self.decision.margin >= SURE
    }

    fn grade(&self) -> Grade {
        self.hypothesis.grade.max(if self.is_sure() { Grade::Exact } else { Grade::Inferred })
    }
}

impl RepairPlanner<'_, '_> {
    /// Changes nothing narrower than `narrowest`. Returns whether it changed anything.
    pub(super) fn round(&mut self, narrowest: Scope) -> bool {
        let problems = self.scan.problems().iter().len();
        if !self.effort.spend(STEP * (VISIT + self.scan.catalog().len()) + VISIT * problems) {
            return false;
        }
        let suspects = self.suspects();
        let decisions = search::explain(&suspects, &self.effort);
        let Some(decisions) = decisions.filter(|_| !self.effort.is_exhausted()) else {
            return false;
        };

        let mut chosen = self.changes_worth_making(&suspects, &decisions);
        let scope = chosen.iter().map(|it| it.suspect.scope).min().unwrap_or(narrowest);
        // With much damage, weighing every file again for the sake of a few directories is too dear.
        let moved: HashSet<EntryId> = chosen.iter().filter_map(|it| it.suspect.entry).collect();
        let catalog = self.scan.catalog();
        let is_apart = |id: EntryId| {
            !moved.contains(&EntryId::ROOT)
                && catalog.lineage(id).skip(1).all(|it| !moved.contains(&it))
        };
        let may_go_along = |it: &Chosen<'_>| {
            scope == Scope::Directory
                && suspects.len() > MANY
                && it.is_sure()
                && it.suspect.entry.is_some_and(is_apart)
        };
        chosen.retain(|it| {
            it.suspect.scope <= narrowest && (it.suspect.scope == scope || may_go_along(it))
        });
        if chosen.iter().any(Chosen::is_sure) {
            chosen.retain(Chosen::is_sure);
        } else {
            let in_doubt = suspects.iter().zip(&decisions).filter(|(suspect, decision)| {
                suspect.scope <= scope
                    && (decision.margin < SURE || decision.margin_over_stored < SURE)
            });
            let entries = in_doubt.filter_map(|(suspect, _)| suspect.entry);
            let paths = entries.map(|id| Touched::Mistakable(catalog.path(id)));
            self.report.touch(&*self.scan, paths);
        }
        // Exact changes go first, so that `-p` can keep them without the others.
        chosen.order_by_key(Chosen::grade);
        let groups = suspects.iter().zip(&decisions);
        let groups =
            groups.filter_map(|(suspect, decision)| Some((suspect.entry?, decision.group)));
        !chosen.is_empty() && self.store(&chosen, &groups.collect())
    }

    /// Leaves out changes to what the user allows, and to what an earlier round has settled: that
    /// would now pass for stored, and so be weighed twice.
    fn suspects(&self) -> Vec<Suspect> {
        let mut suspects = self.scan.suspects(self.evidence());
        let allowed =
            entries_with(&*self.scan, |problem| self.policy.allowed.contains(&problem.rule));
        let counted = entries_with(&*self.scan, |problem| self.policy.counts(problem.rule));
        let writes = self.changes.iter().flat_map(|change| &change.writes);
        let settled: HashSet<Range<usize>> = writes.map(Write::range).collect();
        for Suspect { entry, hypotheses, .. } in &mut suspects {
            let is_excused = allowed.contains(entry) && !counted.contains(entry);
            hypotheses.retain(|it| {
                it.edits.iter().all(|(field, _)| !is_excused && !settled.contains(&field.range()))
            });
        }
        suspects
    }

    /// A file that may be right as stored is only changed on clear evidence, since the fallback
    /// would keep its bytes. If no error points to it at all, the evidence has to be sure.
    fn changes_worth_making<'s>(
        &self,
        suspects: &'s [Suspect],
        decisions: &[Decision],
    ) -> Vec<Chosen<'s>> {
        let is_counted = |problem: &Problem| self.policy.counts(problem.rule) || !self.is_damaged;
        let troubled = entries_with(&*self.scan, is_counted);
        let all = || suspects.iter().zip(decisions.iter().copied());
        let troubled_groups: HashSet<usize> = all()
            .filter(|(suspect, _)| troubled.contains(&suspect.entry))
            .map(|(_, decision)| decision.group)
            .collect();
        let problems = self.scan.problems().iter().filter(|problem| is_counted(problem));
        let mut places: Vec<usize> = problems.map(|problem| problem.range.start).collect();
        places.sort_unstable();
        let claims_a_problem = |hypothesis: &Hypothesis| {
            hypothesis.claims.iter().any(|claim| {
                places
                    .get(places.partition_point(|&at| at < claim.start))
                    .is_some_and(|at| claim.contains(at))
            })
        };
        let changes = all().filter_map(|(suspect, decision)| {
            let hypothesis = &suspect.hypotheses[decision.hypothesis?];
            (!hypothesis.is_as_stored()).then_some(Chosen { suspect, hypothesis, decision })
        });
        let is_justified = |it: &Chosen<'_>| {
            let is_pointed_to =
                troubled_groups.contains(&it.decision.group) || claims_a_problem(it.hypothesis);
            let is_file = it.suspect.scope == Scope::File && it.suspect.entry.is_some();
            it.decision.margin_over_stored
                >= if is_pointed_to { TOSS_UP.when(is_file) } else { SURE }
        };
        changes.filter(is_justified).collect()
    }

    /// Makes the changes, and keeps them if the checker agrees that they help.
    fn store(&mut self, chosen: &[Chosen<'_>], groups: &HashMap<EntryId, usize>) -> bool {
        let start = self.image.mark();
        let explained: Vec<Explained<'_>> = chosen.iter().map(|it| self.described(it)).collect();
        let mut changes = Vec::new();
        for it in chosen {
            let before = self.image.mark();
            let mut writes = Vec::new();
            for &(field, value) in &it.hypothesis.edits {
                match field.is_number() {
                    true => field.store(self.image, value),
                    false => self.image.zero(field.range()),
                }
                writes
                    .push(Write { offset: field.offset, bytes: field.slice(self.image).to_vec() });
            }
            changes.push(PlannedChange { before, grade: it.grade(), repairs: Vec::new(), writes });
        }
        let Some(after) = self.rescan().ok().filter(|after| self.is_progress(&**after)) else {
            self.image.roll_back(start);
            return false;
        };
        let repairs = self.report.explained(&*self.scan, &*after, explained, groups);
        changes.iter_mut().zip(repairs).for_each(|(change, repair)| change.repairs.push(repair));
        let guessed = chosen.iter().filter(|it| it.grade() > Grade::Exact);
        self.report
            .touch(&*self.scan, guessed.filter_map(|it| it.suspect.entry).map(Touched::Entry));
        self.advance(changes, after);
        true
    }

    fn described<'c>(&self, chosen: &Chosen<'c>) -> Explained<'c> {
        /// A file may have thousands of pointers.
        const EDITS_SHOWN: usize = 6;
        let Chosen { suspect, hypothesis, decision } = *chosen;
        let edits = hypothesis.edits.iter().take(EDITS_SHOWN);
        let mut phrases: Vec<String> = edits
            .map(|&(field, value)| self.scan.describe_edit(self.image, field, value))
            .collect();
        let more = hypothesis.edits.len().saturating_sub(EDITS_SHOWN);
        phrases.extend((more > 0).then(|| format!("{more} more changes")));
        let mut action = phrases.join(" and ");
        action += hypothesis.proof;
        if !chosen.is_sure() && hypothesis.loss.is_none() {
            action += ", though another explanation comes close";
        }
        let action = [Some(action), hypothesis.loss.clone()].into_iter().flatten();
        Explained {
            entry: suspect.entry,
            hypothesis,
            group: decision.group,
            action: action.collect::<Vec<_>>().join("; "),
            grade: chosen.grade(),
        }
    }

    /// A change may bring more errors to light, but then it has to settle one too.
    fn is_progress(&self, after: &dyn Scan) -> bool {
        let count = |scan: &dyn Scan, rule| scan.problems().of(rule).count();
        let settles_one = || {
            let left: HashSet<_> = after.problems().iter().map(Problem::key).collect();
            let mut before = self.scan.problems().iter();
            before.any(|problem| self.policy.counts(problem.rule) && !left.contains(&problem.key()))
        };
        self.policy.allowed.iter().all(|&rule| count(after, rule) <= count(&*self.scan, rule))
            && (self.policy.errors(after) <= self.errors() || settles_one())
    }
}

fn entries_with(scan: &dyn Scan, wanted: impl Fn(&Problem) -> bool) -> HashSet<Option<EntryId>> {
    scan.problems().iter().filter(|problem| wanted(problem)).map(|problem| problem.entry).collect()
}
