//! Repairs an image. It knows no format by name.
//!
//! A repair first looks for the cheapest explanation of the damage ([`search`]), in one unit
//! ([`weights`](super::fs::weights)), with the [`contents`](super::contents) of the files as evidence.
//! What nothing explains goes to the format's fallback, which cuts, copies and fills /lost+found.
//! [`plan`] takes turns between the two, and [`review`] gives the plan up if it cannot be trusted.

pub(crate) mod cost;
mod examples;
mod plan;
mod recover;
mod reference;
mod review;
mod round;
mod search;
pub(crate) mod shortlist;

pub(crate) use recover::Recovered;
pub(crate) use recover::recover;

use std::sync::Arc;

use self::plan::RepairPlanner;
use crate::base::patch::Workspace;
use crate::volume::check::{Borrowed, Finding, Policy, Report, Verdicts, unknown};
use crate::volume::contents::Reference;
use crate::volume::fs::{FileSystem, Grade, Rule, Scan, ScanOptions, Severity, Unreadable};

/// Checks `image` and plans its repair. Those repairs that `policy.apply` permits are left in
/// `image`, whose patch is then what to write.
pub(crate) fn repair(
    file_system: &dyn FileSystem,
    image: &mut Workspace<'_>,
    policy: &Policy,
) -> Result<Report, Unreadable> {
    let policy = with_consequences_allowed(file_system, image, policy)?;
    let mut verdicts = Verdicts::default();
    let plan = |image: &mut Workspace<'_>| {
        let planner = reference::planned(file_system, image, &policy, false)?;
        verdicts = planner.verdicts();
        planner.finish()
    };
    let (_, report) = unknown::around_repair(file_system, image, &policy, plan)?;
    Ok(report.with_verdicts(verdicts, &policy))
}

/// `policy`, also allowing each rule that is broken only as a result of allowed ones. Mending those
/// on their own would treat the symptom, and lose what a real repair brings back.
fn with_consequences_allowed(
    file_system: &dyn FileSystem,
    image: &mut Workspace<'_>,
    policy: &Policy,
) -> Result<Policy, Unreadable> {
    let mut policy = policy.clone();
    if policy.allowed.iter().all(|rule| rule.severity < Severity::Error) {
        return Ok(policy);
    }
    let plain = Policy { allowed: Vec::new(), apply: None, ..policy.clone() };
    let (_, report) = RepairPlanner::new(file_system, image, &plain, false)?.planned()?.finish()?;
    let (excused, others): (Vec<&Finding>, Vec<&Finding>) =
        report.findings.iter().partition(|finding| policy.allowed.contains(&finding.rule));
    let rules = |findings: Vec<&Finding>| -> Vec<&'static Rule> {
        let effects =
            findings.iter().flat_map(|finding| &finding.consequences).map(|&(rule, _)| rule);
        findings.iter().map(|finding| finding.rule).chain(effects).collect()
    };
    let mut unexcused = rules(others);
    unexcused.extend(report.omitted.iter().map(|&(rule, _)| rule));
    policy.allowed.extend(rules(excused).into_iter().filter(|rule| !unexcused.contains(rule)));
    Ok(policy)
}

/// Makes every repair that it can in `image`, and scans the result. Errors may remain, and the
/// contents are not judged.
pub(crate) fn salvage(
    file_system: &dyn FileSystem,
    image: &mut Workspace<'_>,
    options: &ScanOptions,
) -> Result<(Box<dyn Scan>, Report), Unreadable> {
    salvage_with(file_system, image, options, None, &mut Vec::new())
}

/// The same with a `reference`. What is taken from that goes to `borrowed`.
fn salvage_with(
    file_system: &dyn FileSystem,
    image: &mut Workspace<'_>,
    options: &ScanOptions,
    reference: Option<Arc<Reference>>,
    borrowed: &mut Vec<Borrowed>,
) -> Result<(Box<dyn Scan>, Report), Unreadable> {
    let policy = Policy {
        scan: options.clone(),
        reference,
        apply: Some(Grade::Lossy),
        restamp: true,
        force: true,
        grow_to: u64::MAX,
        ..Policy::default()
    };
    let plan = |image: &mut Workspace<'_>| {
        let mut planner = reference::planned(file_system, image, &policy, true)?;
        borrowed.append(&mut planner.borrowed);
        planner.finish()
    };
    unknown::around_repair(file_system, image, &policy, plan)
}
