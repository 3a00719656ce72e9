//! Draws mutations until `fsck` reports the rule.

use arbitrary::Unstructured;
use fastrand::Rng;

use super::prepare::Prepared;
use super::{Check, Damaged, Original};
use crate::base::patch::Workspace;
use crate::testing::generate::{Mutation, Mutator};
use crate::volume::check::{self, Report};
use crate::volume::format;
use crate::volume::fs::{Purpose, Rule, Scan, Severity};
use crate::volume::repair;

/// Many times what the rarest rule takes, in an image that has what the rule needs.
const TRIALS: usize = 3000;
/// Once this many copies have the finding, the best of them will do.
const ENOUGH_FINDS: usize = 12;
/// More than one mutation ever draws.
const BYTES_PER_MUTATION: usize = 64;

/// What makes one copy a worse example of its rule than another, the gravest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Clutter {
    other_findings: usize,
    several_changes: bool,
}

pub(super) struct Search<'a> {
    original: &'a Original<'a>,
    check: Check,
}

impl<'a> Search<'a> {
    pub fn new(original: &'a Original<'a>) -> Self {
        Self { original, check: Check::new(original) }
    }

    /// Looks for a copy of `prepared` that breaks the rule, with this many mutations at a time.
    pub fn run(&self, prepared: Prepared, mutations: usize) -> Option<Damaged> {
        let Prepared { mut image, steps } = prepared;
        let damaged = |image: &[u8], rule, made: &[Mutation]| Damaged {
            image: image.to_vec(),
            rule,
            steps: steps.iter().cloned().chain(made.iter().map(Mutation::to_string)).collect(),
            check: self.check.clone(),
        };
        if let Some((rule, _)) = self.judge(&mut image) {
            return Some(damaged(&image, rule, &[]));
        }
        let mutator = Mutator::new(self.scan(&image)?, &image);
        let (mut rng, len) = (Rng::with_seed(self.original.request.seed), image.len());
        let (mut best, mut finds) = (None::<(Clutter, Damaged)>, 0);
        for _ in 0..if mutations == 0 { 0 } else { TRIALS * mutations * mutations } {
            let made = mutate(&mutator, &mut image, mutations, &mut rng);
            let allowed = image.len() == len || self.original.request.may_shrink;
            if let Some((rule, other_findings)) = allowed.then(|| self.judge(&mut image)).flatten()
            {
                let several_changes = !made.iter().all(Mutation::is_single);
                let clutter = Clutter { other_findings, several_changes };
                if best.as_ref().is_none_or(|(least, _)| clutter < *least) {
                    best = Some((clutter, damaged(&image, rule, &made)));
                }
                finds += 1;
                if clutter == Clutter::default() || finds == ENOUGH_FINDS {
                    break;
                }
            }
            made.into_iter().rev().for_each(|mutation| mutation.revert(&mut image));
        }
        best.map(|(_, damaged)| damaged)
    }

    fn scan(&self, image: &[u8]) -> Option<Box<dyn Scan>> {
        self.original.file_system.scan(image, &self.check.policy.scan).ok()
    }

    /// The rule that is wanted, if `fsck` reports it, and how many other findings are as grave.
    fn judge(&self, image: &mut [u8]) -> Option<(&'static Rule, usize)> {
        let (file_system, severity) = (self.original.file_system, self.original.severity());
        let detected = format::detect(image, &self.check.policy.scan.pins);
        let recognised = detected.is_some_and(|(found, _)| found.name() == file_system.name());
        if recognised == self.check.told_the_format {
            return None;
        }
        let report = self.report(image)?;
        let grave = || report.findings.iter().filter(|finding| finding.severity >= severity);
        let wanted = grave().find(|finding| self.wants(finding.rule))?;
        Some((wanted.rule, grave().count() - 1))
    }

    fn wants(&self, rule: &'static Rule) -> bool {
        self.original.request.rule.map_or(rule.severity == Severity::Error, |wanted| wanted == rule)
    }

    /// What `fsck` says, unless a scan shows that it is not worth planning a repair to find out.
    fn report(&self, image: &mut [u8]) -> Option<Report> {
        let (file_system, policy) = (self.original.file_system, &self.check.policy);
        let scan = self.scan(image)?;
        let has_errors = scan.problems().has_errors();
        let promising = match self.original.request.rule {
            Some(rule) if rule.purpose == Purpose::UnknownDialect => {
                check::unknown_dialect::rule_that_all_files_break(&*scan, policy).is_some()
            }
            _ => {
                has_errors == (self.original.severity() == Severity::Error)
                    && scan.problems().by_rule().iter().any(|&(rule, _)| self.wants(rule))
            }
        };
        match (promising, has_errors) {
            (false, _) => None,
            (true, false) => check::check(file_system, image, policy).ok(),
            (true, true) => repair::repair(file_system, &mut Workspace::new(image), policy).ok(),
        }
    }
}

/// Makes `count` mutations, or fewer if one cuts the image short of the mutator's map.
fn mutate(mutator: &Mutator, image: &mut Vec<u8>, count: usize, rng: &mut Rng) -> Vec<Mutation> {
    let (mut made, len) = (Vec::new(), image.len());
    while made.len() < count && image.len() == len {
        let mut bytes = [0; BYTES_PER_MUTATION];
        rng.fill(&mut bytes);
        made.push(mutator.mutate(image, &mut Unstructured::new(&bytes)));
    }
    made
}
