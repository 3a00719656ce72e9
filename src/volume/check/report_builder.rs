//! Keeps track of which repair settles which problem, and turns that into a report.
//!
//! Each problem of the first scan opens a case. After each change to the image, the problems that
//! the new scan no longer has are closed and credited to that change. Those that one change closes
//! together become one finding, with the others as its consequences.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::blame::{Blame, Explained};
use super::report::MAX_PATH_BYTES;
use super::{Finding, Policy, Repair, Report, ambiguity, rank};
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::tree::{Kind, TreePath};
use crate::volume::fs::{
    EntryId, FallbackStep, FileSystem, Grade, Problem, ProblemKey, Purpose, Rival, Rule, Scan,
    Severity, Touched,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RepairId(usize);

/// A finding, and what became of it.
struct Case {
    finding: Finding,
    repairs: Vec<RepairId>,
    /// Whether it is told as a consequence of another.
    folded: bool,
}

#[derive(Clone, Copy, Default)]
struct FindingCounts {
    told: usize,
    /// Those past the limit for the rule.
    omitted: usize,
}

pub(crate) struct ReportBuilder<'a> {
    file_system: &'a dyn FileSystem,
    policy: &'a Policy,
    dialect: Dialect,
    cases: Vec<Case>,
    /// Every problem that is not settled yet, with its case unless it is past the limit.
    open: HashMap<ProblemKey, Option<usize>>,
    /// By the rank of the rule.
    per_rule: Vec<FindingCounts>,
    repairs: Vec<(String, Grade)>,
    obstacles: HashMap<ProblemKey, &'static str>,
    general_obstacle: Option<&'static str>,
    may_differ: BTreeSet<TreePath>,
    mistakable: BTreeSet<TreePath>,
    path_bytes: usize,
    remarks: Vec<String>,
}

impl<'a> ReportBuilder<'a> {
    pub fn new(file_system: &'a dyn FileSystem, policy: &'a Policy, scan: &dyn Scan) -> Self {
        let mut report = Self {
            file_system,
            policy,
            dialect: scan.dialect(),
            cases: Vec::new(),
            open: HashMap::default(),
            per_rule: vec![FindingCounts::default(); file_system.rules().len()],
            repairs: Vec::new(),
            obstacles: HashMap::default(),
            general_obstacle: None,
            may_differ: BTreeSet::new(),
            mistakable: BTreeSet::new(),
            path_bytes: 0,
            remarks: Vec::new(),
        };
        scan.problems().iter().for_each(|problem| report.open_case(scan, problem));
        report
    }

    fn open_case(&mut self, scan: &dyn Scan, problem: &Problem) {
        // The same rule broken at the same byte has the same cause.
        if self.policy.counts(problem.rule) && self.open.contains_key(&problem.key()) {
            return;
        }
        let FindingCounts { told, omitted } =
            &mut self.per_rule[rank(self.file_system, problem.rule)];
        let tell = !problem.message.is_empty() && *told < self.policy.scan.limits.findings_per_rule;
        *(if tell { told } else { omitted }) += 1;
        self.open.insert(problem.key(), tell.then_some(self.cases.len()));
        if tell {
            let path = problem.entry.map(|id| scan.catalog().path(id));
            let finding = Finding::new(
                problem.rule,
                self.policy.severity(problem.rule),
                problem.range.clone(),
                path,
                &problem.message,
            );
            self.cases.push(Case { finding, repairs: Vec::new(), folded: false });
        }
    }

    /// Closes the problems that `after` no longer has, and opens the errors that it brings to light.
    fn move_on<'p>(
        &mut self,
        before: &'p dyn Scan,
        after: &dyn Scan,
    ) -> Vec<(&'p Problem, Option<usize>)> {
        let left: HashSet<ProblemKey> = after.problems().iter().map(Problem::key).collect();
        let gone = before.problems().iter().filter(|problem| !left.contains(&problem.key()));
        let closed =
            gone.filter_map(|problem| Some((problem, self.open.remove(&problem.key())?))).collect();
        for problem in after.problems().iter().filter(|problem| self.policy.counts(problem.rule)) {
            self.open_case(after, problem);
        }
        closed
    }

    fn add_repair(&mut self, action: String, grade: Grade) -> RepairId {
        self.repairs.push((action, grade));
        RepairId(self.repairs.len() - 1)
    }

    /// Records the hypotheses of one round. All that one of them settles has one cause, and becomes
    /// one finding. `groups` says which entries the search weighed together.
    pub fn explained(
        &mut self,
        before: &dyn Scan,
        after: &dyn Scan,
        explained: Vec<Explained<'_>>,
        groups: &HashMap<EntryId, usize>,
    ) -> Vec<RepairId> {
        let blame = Blame::new(before.catalog(), &explained, groups);
        let mut settled = vec![Vec::new(); explained.len()];
        for closed in self.move_on(before, after) {
            settled[blame.cause_of(closed.0)].push(closed);
        }
        let causes: Vec<_> = explained
            .iter()
            .zip(settled)
            .map(|(it, closed)| self.fold(before, it, closed))
            .collect();
        // A hypothesis that settles nothing is told with its entry's finding, or else with any.
        let is_counted = |case: &Case| !case.folded && case.finding.severity > Severity::Note;
        let any = causes.iter().flatten().flatten().next().copied();
        let any = any.or_else(|| self.cases.iter().position(is_counted));
        let own = |it: &Explained<'_>| {
            let path = it.entry.map(|id| before.catalog().path(id));
            self.cases.iter().position(|case| is_counted(case) && case.finding.path == path)
        };
        let cases: Vec<_> = explained
            .iter()
            .zip(causes)
            .map(|(it, cause)| cause.unwrap_or_else(|| own(it).or(any)))
            .collect();
        let record = |(it, case): (Explained<'_>, Option<usize>)| {
            let repair = self.add_repair(it.action, it.grade);
            case.into_iter().for_each(|case| self.cases[case].repairs.push(repair));
            repair
        };
        explained.into_iter().zip(cases).map(record).collect()
    }

    /// Makes one finding of the problems that a hypothesis has `closed`, if there are any. Returns
    /// its case, unless that is past the limit.
    fn fold(
        &mut self,
        before: &dyn Scan,
        explained: &Explained<'_>,
        mut closed: Vec<(&Problem, Option<usize>)>,
    ) -> Option<Option<usize>> {
        // What seemed to lie below a damaged directory was never there.
        let is_illusion = |problem: &Problem| {
            let entries = problem.entry.zip(explained.entry);
            entries
                .is_some_and(|(id, mended)| id != mended && before.catalog().is_inside(id, mended))
        };
        closed.order_by_key(|&(problem, case)| {
            (
                !self.policy.counts(problem.rule),
                is_illusion(problem),
                rank(self.file_system, problem.rule),
                case.is_none(),
            )
        });
        let (&(shown, cause), effects) = closed.split_first()?;
        for &(&Problem { rule, .. }, case) in effects {
            let FindingCounts { told, omitted } = &mut self.per_rule[rank(self.file_system, rule)];
            *(if case.is_some() { told } else { omitted }) -= 1;
            let Some(case) = case else { continue };
            self.cases[case].folded = true;
            let message = self.cases[case].finding.message.clone();
            if let Some(cause) = cause {
                let repairs = std::mem::take(&mut self.cases[case].repairs);
                self.cases[cause].repairs.extend(repairs);
                let consequence = (rule.severity > Severity::Note).then_some((rule, message));
                self.cases[cause].finding.consequences.extend(consequence);
            }
        }
        // The fault may have shown in another entry than the one that is wrong.
        if let (Some(cause), Some(blamed), [(field, _)]) =
            (cause, explained.entry, &explained.hypothesis.edits[..])
            && shown.entry != Some(blamed)
        {
            let finding = &mut self.cases[cause].finding;
            finding.path = Some(before.catalog().path(blamed));
            (finding.offset, finding.length) = (field.offset as u64, field.width as u64);
        }
        Some(cause)
    }

    /// Records steps of the fallback. A problem that goes without a step of its own shares the first.
    pub fn mended(
        &mut self,
        before: &dyn Scan,
        after: &dyn Scan,
        steps: Vec<FallbackStep>,
    ) -> Vec<RepairId> {
        let mut repairs = Vec::new();
        for FallbackStep { problem, action, grade } in steps {
            if let Some(&Some(case)) = self.open.get(&problem).filter(|_| !action.is_empty()) {
                repairs.push(self.add_repair(action, grade));
                self.cases[case].repairs.extend(repairs.last());
            }
        }
        for (&Problem { rule, .. }, case) in self.move_on(before, after) {
            if let Some(case) =
                case.filter(|&case| self.policy.counts(rule) && self.cases[case].repairs.is_empty())
            {
                self.cases[case].repairs.extend(repairs.first());
            }
        }
        repairs
    }

    pub fn touch(&mut self, scan: &dyn Scan, touched: impl IntoIterator<Item = Touched>) {
        for touched in touched {
            if self.path_bytes > MAX_PATH_BYTES {
                return self.remark("more files may differ than can be listed".into());
            }
            let path = match touched {
                Touched::Entry(id) => scan.catalog().path(id),
                Touched::New(path) => path,
                Touched::Mistakable(path) => {
                    self.mistakable.insert(path.clone());
                    path
                }
            };
            self.path_bytes += path.as_bytes().len();
            self.may_differ.insert(path);
        }
    }

    /// Takes `path` off the list of those that may differ.
    pub fn forget(&mut self, path: &TreePath) {
        self.may_differ.remove(path);
    }

    /// Whether `path` itself may differ.
    pub fn doubts(&self, path: &TreePath) -> bool {
        self.may_differ.contains(path)
    }

    /// Whether `path` or a directory above it may differ, or the list is too long for more.
    pub fn lists(&self, path: TreePath) -> bool {
        let mut lineage = std::iter::successors(Some(path), TreePath::parent);
        self.path_bytes > MAX_PATH_BYTES || lineage.any(|path| self.may_differ.contains(&path))
    }

    pub fn block(&mut self, obstacles: Vec<(ProblemKey, &'static str)>) {
        self.obstacles.extend(obstacles);
    }

    pub fn block_all(&mut self, why: &'static str) {
        self.general_obstacle = Some(why);
    }

    pub fn remark(&mut self, remark: String) {
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    pub fn remark_on_rivals(&mut self, hidden: &[Rival]) {
        self.remarks.extend(ambiguity::remark(hidden, &self.dialect));
    }

    pub fn suspect_dialect(&mut self, broken: &'static Rule) {
        let Some(&rule) =
            self.file_system.rules().iter().find(|rule| rule.purpose == Purpose::UnknownDialect)
        else {
            return;
        };
        let message = format!(
            "every file breaks {}, which looks like an unknown dialect rather than damage",
            broken.name
        );
        let finding = Finding::new(rule, Severity::Note, 0..0, None, &message);
        self.cases.push(Case { finding, repairs: Vec::new(), folded: false });
    }

    /// Says why each error that the whole plan leaves in `planned` stays.
    pub fn conclude(&mut self, planned: &dyn Scan) {
        let left = || planned.problems().iter().filter(|problem| self.policy.counts(problem.rule));
        // A volume that does not boot is sound all the same.
        let is_damage =
            |rule: &Rule| rule.severity == Severity::Error && rule.purpose != Purpose::Booting;
        let broken = planned.problems().by_rule().iter().filter(|(rule, _)| is_damage(rule));
        let has_others = broken.count() > 1;
        for problem in left() {
            let Some(&Some(case)) = self.open.get(&problem.key()) else { continue };
            let why = self.general_obstacle.or(self.obstacles.get(&problem.key()).copied());
            let why = why.unwrap_or(match is_damage(problem.rule) {
                true if has_others => "it can only be repaired after the other errors",
                true => "fsvet finds no repair for it",
                false => problem.rule.repair.trim_start_matches("Not repaired: "),
            });
            self.cases[case].finding.obstacle = Some(why.to_owned());
        }
        let errors = left().filter(|problem| problem.rule.severity == Severity::Error);
        let files: Vec<_> = errors
            .filter_map(|problem| problem.entry)
            .filter(|&id| planned.catalog()[id].kind == Kind::File)
            .collect();
        self.touch(planned, files.into_iter().map(Touched::Entry));
    }

    /// The report on an image that is `left` as it is, after the `applied` repairs if it was changed.
    pub fn report(
        self,
        left: &dyn Scan,
        applied: Option<Vec<RepairId>>,
        cure: Option<Grade>,
    ) -> Report {
        let changed = applied.is_some();
        let applied: HashSet<RepairId> = applied.into_iter().flatten().collect();
        let cases = self.cases.into_iter().filter(|case| !case.folded);
        let mut findings: Vec<Finding> = cases
            .map(|Case { finding, repairs, .. }| {
                let steps = || repairs.iter().map(|id| &self.repairs[id.0]);
                let repair = steps().map(|&(_, grade)| grade).max().map(|grade| Repair {
                    action: steps()
                        .map(|(action, _)| action.as_str())
                        .collect::<Vec<_>>()
                        .join("; "),
                    grade,
                    applied: repairs.iter().all(|id| applied.contains(id)),
                });
                Finding { repair, ..finding }
            })
            .collect();
        findings.order_by_key(|finding| Reverse(finding.severity));
        let per_rule = self.file_system.rules().iter().copied().zip(self.per_rule);
        let errors_found = per_rule
            .clone()
            .filter(|&(rule, _)| self.policy.counts(rule))
            .map(|(_, counts)| counts.told + counts.omitted)
            .sum();
        let omitted: Vec<_> = per_rule
            .map(|(rule, counts)| (rule, counts.omitted))
            .filter(|&(_, count)| count > 0)
            .collect();
        let is_settled = |finding: &Finding| {
            finding.obstacle.is_none()
                && finding.repair.as_ref().is_some_and(|repair| repair.applied)
        };
        let unsettled = findings
            .iter()
            .filter(|finding| !is_settled(finding))
            .map(|finding| (finding.rule, 1))
            .chain(omitted.iter().copied());
        let unsettled: usize =
            unsettled.filter(|&(rule, _)| self.policy.counts(rule)).map(|(_, count)| count).sum();
        Report {
            dialect: if changed { left.dialect() } else { self.dialect },
            findings,
            omitted,
            may_differ: self.may_differ.into_iter().collect(),
            contents: Vec::new(),
            reference: None,
            remarks: self.remarks,
            errors_found,
            // One cause counts once, but whether any is left is for the scan to say.
            errors_left: if changed {
                unsettled.max(1).min(self.policy.errors(left))
            } else {
                errors_found
            },
            files: left.catalog().count(Kind::File),
            format: self.file_system.name(),
            location: None,
            unknown: self.policy.scan.unknown.clone(),
            usage: left.usage(),
            cure,
            mistakable: self.mistakable,
            may_have_lost_sectors: false,
            is_sample: false,
            counts_contents: false,
        }
    }
}
