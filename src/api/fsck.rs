//! The steps of `fsck` after the check. They need no scan, which may be large.

use super::Error;
use crate::base::patch::Patch;
use crate::base::text::Count;
use crate::image::locate::Located;
use crate::volume::check::{Policy, Report};
use crate::volume::fs::{Cause, Grade, ScanOptions};
use crate::volume::repair;

#[derive(Clone, Copy)]
pub(crate) struct Fsck<'a> {
    pub located: &'a Located,
    pub policy: &'a Policy,
}

impl Fsck<'_> {
    /// Works out the repairs down to the grade `apply`, in a file system that may grow to `grow_to`.
    pub fn repair(&self, apply: Option<Grade>, grow_to: u64) -> Result<(Report, Patch), Error> {
        let apply = apply.filter(|_| !self.holds_back());
        self.located.reading(&self.policy.scan, |options| {
            let policy = Policy { apply, grow_to, ..self.policy_with(options) };
            self.located.on_copy(|copy| {
                Ok((repair::repair(self.located.file_system(), copy, &policy)?, copy.patch()))
            })?
        })?
    }

    /// Whether bytes have moved, so that nothing is repaired.
    pub fn holds_back(&self) -> bool {
        !self.policy.force && self.located.has_moved()
    }

    /// `report`, with what there is to say about the dump around the file system.
    pub fn complete(&self, mut report: Report, is_written: bool, is_copied: bool) -> Report {
        let policy = self.policy_with(&self.located.options(&self.policy.scan));
        if self.holds_back() {
            let why = "the bytes seem to have moved, and a repair would make that worse; --force \
                       repairs all the same";
            for finding in report.findings.iter_mut().filter(|finding| finding.repair.is_some()) {
                (finding.repair, finding.obstacle) = (None, Some(why.to_owned()));
            }
        }
        if let Some(damage) = self.located.wrapper_damage() {
            let (file_system, is_mended) = (self.located.file_system(), self.located.is_mended());
            report.add_damaged_wrapper(file_system, &policy, damage, is_mended, is_written);
        }
        (report.location, report.unknown) = (self.located.location(), policy.scan.unknown);
        let remark = remark_on_unknown(&report, is_copied);
        report.remarks.extend(remark);
        report
    }

    pub(super) fn policy_with(&self, scan: &ScanOptions) -> Policy {
        Policy { scan: scan.clone(), ..self.policy.clone() }
    }
}

/// What the findings do not say about unknown bytes.
fn remark_on_unknown(report: &Report, is_copied: bool) -> Option<String> {
    let lost = report.unknown.parts().into_iter().filter(|&(_, cause)| cause != Cause::Gap);
    match lost.map(|(range, _)| range.len() as u64).sum() {
        _ if report.is_incomplete() => is_copied.then(|| {
            "the copy does not record which of its bytes are unknown, so keep this report"
                .to_owned()
        }),
        0 => None,
        len => Some(format!("the dump lacks {}, all outside the files", Count(len, "byte"))),
    }
}
