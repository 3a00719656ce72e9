//! Turns the problems of a scan into findings and a report. It knows no format by name.

pub(crate) mod ambiguity;
mod blame;
mod comparison;
mod contents;
pub(crate) mod json;
mod report;
mod report_builder;
pub(crate) mod unknown;
pub(crate) mod unknown_dialect;

use std::sync::Arc;

pub(crate) use blame::Explained;
pub use comparison::{Borrowed, Comparison, Loan};
pub(crate) use contents::Verdicts;
pub use report::{Finding, Repair, Report};

use crate::base::parallel::Meter;
use crate::volume::contents::{Look, Reference};
use crate::volume::fs::{FileSystem, Grade, Rule, Scan, ScanOptions, Severity, Unreadable};
pub(crate) use report_builder::{RepairId, ReportBuilder};

const OLD_FILES: &str = "the image holds files that it does not show, perhaps from before a reformat \
    or a power cut; `fsvet extract --salvage --deleted` takes them out";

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
    /// Judge and list every file, and fail if one looks damaged.
    pub contents: bool,
    /// List the verdict on every file that is judged.
    pub keeps_verdicts: bool,
    pub reference: Option<Arc<Reference>>,
    /// Counts the bytes that are judged.
    pub meter: Option<Arc<Meter>>,
}

impl Policy {
    pub fn severity(&self, rule: &'static Rule) -> Severity {
        if self.allowed.contains(&rule) { Severity::Note } else { rule.severity }
    }

    /// Whether breaking `rule` counts as an error.
    pub fn counts(&self, rule: &'static Rule) -> bool {
        self.severity(rule) >= if self.strict { Severity::Warning } else { Severity::Error }
    }

    pub fn look(&self) -> Look {
        if self.contents || self.reference.is_some() { Look::All } else { Look::Glance }
    }

    pub fn errors(&self, scan: &dyn Scan) -> usize {
        scan.problems()
            .by_rule()
            .iter()
            .filter(|&&(rule, _)| self.counts(rule))
            .map(|(_, count)| count)
            .sum()
    }
}

/// The place of `rule` in its format's table.
pub(crate) fn rank(file_system: &dyn FileSystem, rule: &'static Rule) -> usize {
    file_system.rules().iter().take_while(|&&earlier| earlier != rule).count()
}

/// Checks the structure of `bytes` without planning anything. If the report has errors, a repair
/// gives a better one.
pub(crate) fn check(
    file_system: &dyn FileSystem,
    bytes: &[u8],
    policy: &Policy,
) -> Result<Report, Unreadable> {
    Ok(report_on(file_system, &*file_system.scan(bytes, &policy.scan)?, bytes, policy))
}

/// The same, for a `scan` of `bytes` that is at hand.
pub(crate) fn report_on(
    file_system: &dyn FileSystem,
    scan: &dyn Scan,
    bytes: &[u8],
    policy: &Policy,
) -> Report {
    let mut report = ReportBuilder::new(file_system, policy, scan);
    // A wrong reading that passes has warnings, for what the right one would account for.
    if policy.errors(scan) == 0 && scan.problems().count(Severity::Warning) > 0 {
        report.remark_on_rivals(&ambiguity::of(scan, bytes, &policy.scan));
    }
    if policy.errors(scan) == 0 && scan.holds_old_files(bytes) {
        report.remark(OLD_FILES.into());
    }
    unknown::amend(report.report(scan, None, None), file_system, scan, bytes, policy)
}
