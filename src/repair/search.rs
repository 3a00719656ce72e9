//! Works out what the damage was: tries each candidate, and takes the smallest that explains most.

use foldhash::{HashMap, HashSet};

use super::plan::Planner;
use crate::fs::{Candidate, EntryId, Grade, Problem, ProblemKey, Scan, Severity, doubt};
use crate::patch::Write;
use crate::tree::Kind;

/// Up to this many problems may have one cause, so their candidates compete.
const FEW: usize = 8;
/// Candidates whose improbability differs by no more than this cannot be told apart.
const TOO_CLOSE: u64 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pass {
    /// Only clear candidates. With several faults these go first, so that a looser guess cannot
    /// take what belongs to them.
    Clear,
    All,
    /// Only candidates that leave no errors.
    Complete,
}

/// A candidate that makes progress, and the image as it leaves it.
struct Trial {
    candidate: Candidate,
    after: Box<dyn Scan>,
    damage: u64,
}

impl Planner<'_, '_> {
    pub(super) fn search(&mut self) {
        while !self.exhausted && self.errors(&*self.scan) > 0 {
            let many = self.errors(&*self.scan) > FEW / 2;
            if !(many && self.pass(Pass::Clear) || self.pass(Pass::All)) {
                break;
            }
        }
    }

    /// Goes through the problems once. Returns whether anything was repaired.
    pub(super) fn pass(&mut self, pass: Pass) -> bool {
        let queue = self.queue();
        let batch = if queue.len() <= FEW { FEW } else { 1 };
        let mut current = self.problems_by_key();
        let mut progress = false;
        for keys in queue.chunks(batch) {
            let problems: Vec<Problem> = keys
                .iter()
                .filter_map(|key| self.scan.problems().iter().nth(*current.get(key)?))
                .cloned()
                .collect();
            let candidates = self.candidates(&problems, pass);
            let trials = self.best_trials(candidates, pass);
            if self.exhausted {
                break;
            }
            if self.accept_likeliest(trials, &problems) {
                progress = true;
                current = self.problems_by_key();
            }
        }
        progress
    }

    /// Faults near the root go first, since what seems to lie below them may be an illusion.
    fn queue(&self) -> Vec<ProblemKey> {
        let catalog = self.scan.catalog();
        let mut problems: Vec<&Problem> = self
            .scan
            .problems()
            .iter()
            .filter(|problem| self.policy.counts(problem.rule))
            .collect();
        problems.sort_by_cached_key(|problem| {
            let directory =
                problem.entry.map(|id| &catalog[id]).filter(|entry| entry.kind == Kind::Directory);
            (directory.map_or(u32::MAX, |directory| directory.depth), self.rank(problem.rule))
        });
        problems.into_iter().map(Problem::key).collect()
    }

    fn problems_by_key(&self) -> HashMap<ProblemKey, usize> {
        self.scan.problems().iter().map(Problem::key).zip(0..).collect()
    }

    fn candidates(&mut self, problems: &[Problem], pass: Pass) -> Vec<Candidate> {
        let mut candidates = Vec::new();
        for problem in problems {
            if self.spend(self.scan.costs().candidates) {
                candidates.extend(self.scan.candidates(self.image, problem));
            }
        }
        let mut seen = HashSet::default();
        candidates.retain(|candidate| {
            let wanted = candidate.bits > 0 && (pass != Pass::Clear || candidate.clear);
            let is_off_limits = |write: &Write| {
                self.off_limits
                    .iter()
                    .any(|it| it.start < write.range().end && write.offset < it.end)
            };
            wanted
                && !candidate.writes.iter().any(is_off_limits)
                && seen.insert(candidate.writes.clone())
        });
        candidates
    }

    /// What is still wrong with an image. Unowned blocks weigh in, because bringing a directory
    /// back may bring more faults to light.
    pub(super) fn damage(&self, scan: &dyn Scan) -> u64 {
        match self.errors(scan) {
            0 => 0,
            errors => errors as u64 + 2 * scan.residue(),
        }
    }

    /// The candidates that leave the least damage, if that is less than now.
    fn best_trials(&mut self, candidates: Vec<Candidate>, pass: Pass) -> Vec<Trial> {
        let mut least = self.damage(&*self.scan).saturating_sub(1);
        let mut trials = Vec::new();
        for candidate in candidates {
            if !self.spend(self.scan.costs().scan) {
                break;
            }
            let Ok(after) = self.with_writes(&candidate.writes, Self::rescan_silently) else {
                continue;
            };
            let damage = self.damage(&*after);
            if damage > least
                || damage > 0 && (candidate.must_finish || pass == Pass::Complete)
                || self.breaks_more(&*after)
            {
                continue;
            }
            least = damage;
            trials.retain(|trial: &Trial| trial.damage == damage);
            trials.push(Trial { candidate, after, damage });
        }
        trials
    }

    /// Whether a candidate only gets rid of errors by breaking, or mending, a rule that is allowed.
    fn breaks_more(&self, after: &dyn Scan) -> bool {
        self.policy.allowed.iter().any(|&rule| {
            let count = |scan: &dyn Scan| scan.problems().of(rule).count();
            count(after) > count(&*self.scan)
        })
    }

    /// How unlikely it is that a trial undoes the real damage. One flipped bit is the likeliest.
    fn improbability(&mut self, trial: &Trial) -> u64 {
        let Candidate { bits, writes, .. } = &trial.candidate;
        let size = if *bits == 1 { 0 } else { doubt::FAIR + bits.ilog2() };
        let warnings = trial.after.problems().count(Severity::Warning) as u64;
        u64::from(size + trial.candidate.doubt)
            + u64::from(doubt::FAIR) * warnings
            + self.with_writes(writes, |planner| trial.after.oddness(planner.image))
    }

    /// Whether a wrong choice between two trials would spoil a file that the damage did not touch,
    /// which the last resort does not.
    fn blame_different_files(&self, one: &Trial, other: &Trial) -> bool {
        let is_file = |id: &&EntryId| self.scan.catalog()[**id].kind != Kind::Directory;
        let blamed = |trial: &Trial| trial.candidate.touches.first().filter(is_file).copied();
        blamed(one).zip(blamed(other)).is_some_and(|(one, other)| one != other)
    }

    fn accept_likeliest(&mut self, trials: Vec<Trial>, problems: &[Problem]) -> bool {
        let contested = trials.len() > 1;
        let mut ranked: Vec<(u64, Trial)> = trials
            .into_iter()
            .map(|trial| (if contested { self.improbability(&trial) } else { 0 }, trial))
            .collect();
        ranked.sort_by_key(|&(improbability, _)| improbability);
        let mut ranked = ranked.into_iter();
        let Some((least, mut best)) = ranked.next() else { return false };

        // Trials that settle different problems are no rivals: each gets its turn.
        let settled: Vec<&Problem> = problems
            .iter()
            .filter(|problem| problem.entry.is_some() && best.settles(problem))
            .collect();
        for (improbability, rival) in
            ranked.filter(|(_, trial)| settled.iter().any(|problem| trial.settles(problem)))
        {
            if improbability <= least + TOO_CLOSE && self.blame_different_files(&best, &rival) {
                return false;
            }
            if best.candidate.grade != Grade::Exact {
                // If the rival was the right one, its files are wrong now too.
                best.candidate.touches.extend(rival.candidate.touches);
            }
        }
        self.accept(best.candidate, best.after);
        true
    }
}

impl Trial {
    fn settles(&self, problem: &Problem) -> bool {
        self.after.problems().iter().all(|left| left.key() != problem.key())
    }
}
