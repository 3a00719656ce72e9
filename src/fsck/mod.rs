//! The check-plan-apply loop. It knows no format by name.

mod ledger;
mod plan;
mod report;
mod review;
mod rivals;
mod search;
mod suspicion;

pub use report::{Finding, Repair, Report};
pub(crate) use suspicion::rule_that_all_files_break;

use self::ledger::Ledger;
use self::plan::Planner;
use crate::patch::Workspace;
use crate::volume::{Driver, Grade, Rule, Scan, ScanOptions, Severity, Unreadable};

/// What counts as an error, and how far a repair may go.
#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    pub scan: ScanOptions,
    /// Warnings count as errors.
    pub strict: bool,
    /// These rules count as notes and stay unrepaired.
    pub allowed: Vec<&'static Rule>,
    /// The weakest grade of repair to make. `None` only plans.
    pub apply: Option<Grade>,
    /// Accept contents that fail their checksum, and store a new one.
    pub restamp: bool,
    /// Repair even what looks like an unknown dialect.
    pub force: bool,
    /// The file system may grow to this many bytes, as a copy may. 0 keeps it within its bounds.
    pub grow_to: u64,
}

impl Policy {
    fn severity(&self, rule: &'static Rule) -> Severity {
        if self.allowed.contains(&rule) { Severity::Note } else { rule.severity }
    }

    /// Whether breaking `rule` counts as an error.
    fn counts(&self, rule: &'static Rule) -> bool {
        self.severity(rule) >= if self.strict { Severity::Warning } else { Severity::Error }
    }

    fn errors(&self, scan: &dyn Scan) -> usize {
        scan.problems()
            .by_rule()
            .iter()
            .filter(|&&(rule, _)| self.counts(rule))
            .map(|(_, count)| count)
            .sum()
    }
}

/// The place of `rule` in its format's table.
fn rank(driver: &dyn Driver, rule: &'static Rule) -> usize {
    driver.rules().iter().take_while(|&&earlier| earlier != rule).count()
}

/// Checks `bytes` without planning anything. The report is final if it has no errors; otherwise
/// [`repair`] gives a better one.
pub(crate) fn check(
    driver: &dyn Driver,
    bytes: &[u8],
    policy: &Policy,
) -> Result<Report, Unreadable> {
    let scan = driver.scan(bytes, &policy.scan)?;
    let mut ledger = Ledger::new(driver, policy, &*scan);
    // A wrong reading that passes has warnings, for what the right one would account for.
    if policy.errors(&*scan) == 0 && scan.problems().count(Severity::Warning) > 0 {
        ledger.tell_of(&rivals::of(&*scan, bytes, &policy.scan));
    }
    Ok(ledger.report(&*scan, None, None))
}

/// Checks `image` and plans its repair. Those repairs that `policy.apply` permits are left in
/// `image`, whose patch is then what to write.
pub(crate) fn repair(
    driver: &dyn Driver,
    image: &mut Workspace<'_>,
    policy: &Policy,
) -> Result<Report, Unreadable> {
    let policy = with_consequences_allowed(driver, image, policy)?;
    Ok(Planner::new(driver, image, &policy, false)?.run()?.1)
}

/// `policy`, also allowing each rule that is broken only as a result of allowed ones. Mending those
/// on their own would treat the symptom, and lose what a real repair brings back.
fn with_consequences_allowed(
    driver: &dyn Driver,
    image: &mut Workspace<'_>,
    policy: &Policy,
) -> Result<Policy, Unreadable> {
    let mut policy = policy.clone();
    if policy.allowed.iter().all(|rule| rule.severity < Severity::Error) {
        return Ok(policy);
    }
    let plain = Policy { allowed: Vec::new(), apply: None, ..policy.clone() };
    let (_, report) = Planner::new(driver, image, &plain, false)?.run()?;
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

/// Makes every repair that it can in `image`, and scans the result. Errors may remain.
pub(crate) fn salvage(
    driver: &dyn Driver,
    image: &mut Workspace<'_>,
    options: &ScanOptions,
) -> Result<(Box<dyn Scan>, Report), Unreadable> {
    let policy = Policy {
        scan: options.clone(),
        apply: Some(Grade::Lossy),
        restamp: true,
        force: true,
        grow_to: u64::MAX,
        ..Policy::default()
    };
    Planner::new(driver, image, &policy, true)?.run()
}
