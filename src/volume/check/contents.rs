//! Adds the verdicts on the files' contents to a finished report.

use std::collections::BTreeSet;

use super::report::MAX_PATH_BYTES;
use super::{Borrowed, Comparison, Loan, Policy, Report};
use crate::base::patch::Patch;
use crate::base::tree::TreePath;
use crate::volume::contents::{Holdings, Judge, Judgement, Look, Verdict};
use crate::volume::fs::{Grade, Scan};

/// The verdicts on a volume, by path. They outlive its scan.
#[derive(Default)]
pub(crate) struct Verdicts {
    /// The worst first.
    files: Vec<(TreePath, Judgement)>,
    exposed: Vec<TreePath>,
    is_sample: bool,
    is_cut: bool,
    comparison: Option<Comparison>,
}

impl Verdicts {
    /// Those of a glance that has found nothing.
    pub fn none_damaged(is_sample: bool) -> Self {
        Self { is_sample, ..Self::default() }
    }

    /// `written` is what a repair has changed in `bytes`.
    pub fn of(
        holdings: &dyn Holdings,
        bytes: &[u8],
        written: &Patch,
        policy: &Policy,
        look: Look,
        borrowed: Vec<Borrowed>,
    ) -> Self {
        let (unknown, meter) = (&policy.scan.unknown, policy.meter.as_deref());
        let judge = Judge { holdings, bytes, unknown, written, meter };
        let mut judged = judge.files(look);
        if look == Look::All && !policy.contents {
            judge.excuse_unfinished(&mut judged.files);
        }
        // After a glance, there is nothing to say about the others.
        judged.files.retain(|(_, it)| look != Look::Glance || it.verdict == Verdict::Damaged);
        judged.files.sort_by_key(|(_, judgement)| judgement.verdict);
        let (count, mut path_bytes) = (judged.files.len(), 0);
        let mut path = |id| {
            let path = (path_bytes <= MAX_PATH_BYTES).then(|| holdings.catalog().path(id))?;
            path_bytes += path.as_bytes().len();
            Some(path)
        };
        let files = judged.files.into_iter().map_while(|(id, it)| Some((id, path(id)?, it)));
        let mut files: Vec<_> = files.collect();
        let reference = policy.reference.as_deref();
        let comparison = reference.map(|it| Comparison::of(it, judge, &mut files, borrowed));
        let files = Vec::from_iter(files.into_iter().map(|(_, path, it)| (path, it)));
        let exposed = judged.exposed.into_iter().map_while(path).collect();
        Self {
            is_cut: files.len() < count,
            files,
            exposed,
            is_sample: judged.is_sample,
            comparison,
        }
    }
}

impl Report {
    /// Judges the files of `scan`, which this report is about, as they are.
    pub(crate) fn with_contents(self, scan: &dyn Scan, bytes: &[u8], policy: &Policy) -> Self {
        let verdicts =
            Verdicts::of(&scan, bytes, &Patch::default(), policy, policy.look(), Vec::new());
        self.with_verdicts(verdicts, policy)
    }

    /// Takes the verified files out of those that may differ, and puts the damaged ones first.
    pub(crate) fn with_verdicts(mut self, verdicts: Verdicts, policy: &Policy) -> Self {
        let Verdicts { mut files, exposed, is_sample, is_cut, mut comparison } = verdicts;
        let lossy = self.findings.iter().filter(|finding| {
            finding.repair.as_ref().is_some_and(|repair| repair.grade == Grade::Lossy)
        });
        // A loss that has no finding for each file, as after a truncation.
        let has_losses = lossy.clone().any(|it| it.path.is_none()) || !self.omitted.is_empty();
        let lossy: BTreeSet<&TreePath> = lossy.filter_map(|it| it.path.as_ref()).collect();
        let mut doubtful = BTreeSet::from_iter(std::mem::take(&mut self.may_differ));
        if let Some(comparison) = &mut comparison {
            let is_vague = |path: &TreePath| {
                has_losses && doubtful.contains(path) || self.mistakable.contains(path)
            };
            files
                .iter_mut()
                .filter(|(path, _)| is_vague(path))
                .for_each(|(_, it)| comparison.retract(it));
        }
        for Borrowed { path, loan, .. } in comparison.iter().flat_map(|it| &it.borrowed) {
            if let Loan::Path { was, .. } = loan {
                doubtful.remove(was);
                let below = doubtful.range(was.join(b"")..).take_while(|it| it.is_below(was));
                for old in Vec::from_iter(below.cloned()) {
                    doubtful.remove(&old);
                    doubtful.insert(path.join(&old.as_bytes()[was.as_bytes().len() + 1..]));
                }
            }
            doubtful.insert(path.clone());
        }
        let loans = comparison.iter().flat_map(|it| &it.borrowed);
        let filled =
            loans.clone().filter(|it| matches!(it.loan, Loan::Bytes(_))).map(|it| &it.path);
        let filled = BTreeSet::from_iter(filled);
        for (path, judgement) in &mut files {
            if judgement.verdict != Verdict::Damaged
                && lossy.contains(path)
                && doubtful.contains(path)
            {
                let is_loss = !filled.contains(path);
                let clause = match is_loss {
                    true => "the repair cannot restore all of it",
                    false => "the image has lost some of it, and a reference stands in",
                };
                *judgement = Judgement::new(Verdict::Damaged, clause);
                judgement.is_loss = is_loss;
            }
        }
        files.sort_by(|a, b| (a.1.verdict, &a.0).cmp(&(b.1.verdict, &b.0)));
        doubtful.extend(exposed.into_iter().filter(|_| self.may_have_lost_sectors));
        // Its own checksum vouches for the bytes of a file, and not for a name that is a guess.
        let named = loans.filter(|it| matches!(it.loan, Loan::Path { is_sure: false, .. }));
        let guessed = BTreeSet::from_iter(named.map(|it| &it.path));
        for (path, judgement) in &files {
            let is_confirmed = judgement.verdict == Verdict::Verified
                && !self.mistakable.contains(path)
                && !guessed.contains(path);
            if is_confirmed || judgement.verdict == Verdict::Damaged {
                doubtful.remove(path);
            }
        }
        let keeps_all = policy.contents || policy.keeps_verdicts;
        files.retain(|(_, judgement)| keeps_all || judgement.verdict == Verdict::Damaged);
        (self.contents, self.is_sample, self.reference) = (files, is_sample, comparison);
        self.may_differ =
            self.looks_damaged().map(|(path, _)| path.clone()).chain(doubtful).collect();
        self.remarks.extend(is_cut.then(|| "more files were judged than can be listed".to_owned()));
        self.counts_contents = policy.contents;
        self
    }

    /// The files that look damaged. They are the first of those that may differ.
    pub(crate) fn looks_damaged(&self) -> std::slice::Iter<'_, (TreePath, Judgement)> {
        let count = self.contents.partition_point(|(_, it)| it.verdict == Verdict::Damaged);
        self.contents[..count].iter()
    }

    /// Whether errors are left or, if the contents count, a file looks damaged.
    pub(crate) fn fails(&self) -> bool {
        self.errors_left > 0 || self.counts_contents && self.looks_damaged().len() > 0
    }
}
