//! The check-plan-apply loop. It knows no format by name.

mod report;

pub use report::{Finding, Repair, Report};

use crate::patch::Workspace;
use crate::volume::{Driver, Grade, Rule, Scan, ScanOptions, Unreadable};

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

/// Checks `bytes` without planning anything. The report is final if it has no errors; otherwise
/// [`repair`] gives a better one.
pub(crate) fn check(
    driver: &dyn Driver,
    bytes: &[u8],
    policy: &Policy,
) -> Result<Report, Unreadable> {
    Err(crate::format::not_found())
}

/// Checks `image` and plans its repair. Those repairs that `policy.apply` permits are left in
/// `image`, whose patch is then what to write.
pub(crate) fn repair(
    driver: &dyn Driver,
    image: &mut Workspace<'_>,
    policy: &Policy,
) -> Result<Report, Unreadable> {
    Err(crate::format::not_found())
}

/// Makes every repair that it can in `image`, and scans the result. Errors may remain.
pub(crate) fn salvage(
    driver: &dyn Driver,
    image: &mut Workspace<'_>,
    options: &ScanOptions,
) -> Result<(Box<dyn Scan>, Report), Unreadable> {
    Err(crate::format::not_found())
}
