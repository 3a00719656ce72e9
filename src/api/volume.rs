//! One file system, opened.

use std::fmt;
use std::io::Read;

use foldhash::HashMap;

use super::{Entry, Error, ErrorCause, File, Format, ReadDir};
use crate::base::dialect::Dialect;
use crate::base::patch::Patch;
use crate::base::text::Count;
use crate::base::tree::TreePath;
use crate::image::locate::Located;
use crate::volume::check::{self, Policy, Report, unknown};
use crate::volume::fs::{
    Cause, EntryId, Grade, LastLink, Problem, Problems, Scan, ScanOptions, Unreadable, Usage,
};
use crate::volume::repair;

/// A file system that is open for reading. It holds the names and sizes, and leaves the contents
/// in the image.
///
/// A path is taken from the root. Links lead only to other entries: `/..` is the root.
pub struct Volume {
    pub(crate) located: Located,
    pub(crate) scan: Box<dyn Scan>,
    /// The files and structures that have unknown bytes.
    pub(crate) unknown: Problems,
    pub(crate) policy: Policy,
    /// The first error of each entry that has one.
    pub(crate) damaged: HashMap<EntryId, Problem>,
}

impl Volume {
    pub(crate) fn new(located: Located, policy: Policy) -> Result<Self, Error> {
        let (file_system, bytes) = (located.file_system(), located.bytes());
        let (scan, unknown) = located.reading(&policy.scan, |options| {
            let scan = file_system.scan(bytes, options)?;
            let unknown = unknown::problems(file_system, &*scan, bytes, options);
            Ok::<_, Unreadable>((scan, unknown))
        })??;
        let policy = Policy { scan: located.options(&policy.scan), ..policy };
        let mut damaged = HashMap::default();
        for error in unknown.errors().chain(scan.problems().errors()) {
            if let Some(id) = error.entry {
                damaged.entry(id).or_insert_with(|| error.clone());
            }
        }
        Ok(Self { located, scan, unknown, policy, damaged })
    }

    /// Its format.
    pub fn format(&self) -> Format {
        Format(self.located.file_system())
    }

    /// The dialect that it follows, with a value for every key.
    pub fn dialect(&self) -> Dialect {
        self.scan.dialect()
    }

    /// Its label. Empty for a format without labels.
    pub fn label(&self) -> &[u8] {
        self.scan.label()
    }

    /// How large it is, and how much of it is in use.
    pub fn usage(&self) -> Usage {
        self.scan.usage()
    }

    /// What it lies in, such as "gzip, OSDI partition 2". `None` for a bare image.
    pub fn location(&self) -> Option<String> {
        self.located.location()
    }

    /// What opening it brought to light, such as a damaged archive. Show these to the user.
    pub fn notes(&self) -> Vec<String> {
        self.located.notes()
    }

    /// The bare image, as the methods of [`Format`] take it. Unknown bytes are filler.
    pub fn bytes(&self) -> &[u8] {
        self.located.bytes()
    }

    /// Its first error, if it has any. Entries may then be missing, wrong or unsafely named.
    pub fn damage(&self) -> Option<Error> {
        // Unknown bytes come first, since they may be the cause of the rest.
        let first = self.unknown.errors().chain(self.scan.problems().errors()).next()?;
        Some(Error::broken(first, self.scan.catalog()))
    }

    /// The file or directory at `path`. Links are followed.
    pub fn metadata(&self, path: impl Into<TreePath>) -> Result<Entry<'_>, Error> {
        self.resolve(path.into(), LastLink::Follow)
    }

    /// The same, but a link at the end of `path` stands for itself.
    pub fn symlink_metadata(&self, path: impl Into<TreePath>) -> Result<Entry<'_>, Error> {
        self.resolve(path.into(), LastLink::Keep)
    }

    /// The entries of the directory at `path`, in order of name.
    pub fn read_dir(&self, path: impl Into<TreePath>) -> Result<ReadDir<'_>, Error> {
        self.metadata(path)?.read_dir()
    }

    /// Opens the file at `path`. One that has an error of its own is refused.
    pub fn open(&self, path: impl Into<TreePath>) -> Result<File<'_>, Error> {
        self.metadata(path)?.open()
    }

    /// The contents of the file at `path`, as [`Volume::open`] gives them.
    pub fn read(&self, path: impl Into<TreePath>) -> Result<Vec<u8>, Error> {
        let mut contents = Vec::new();
        let read = self.open(path)?.read_to_end(&mut contents);
        read.map(|_| contents).map_err(|error| Error::new(ErrorCause::System(error.kind()), error))
    }

    /// Reports every broken rule, and plans no repair, so it is quick however bad the damage is.
    /// One cause may show as several findings.
    pub fn check(&self) -> Result<Report, Error> {
        Ok(self.with_notes(self.findings()?))
    }

    /// The report of `fsvet fsck`: a finding for each cause, with the repair that it would get.
    pub fn plan_repair(&self) -> Result<Report, Error> {
        let report = self.findings()?;
        Ok(self.with_notes(if report.errors_found == 0 { report } else { self.repair(None, 0)?.0 }))
    }

    fn resolve(&self, path: TreePath, last: LastLink) -> Result<Entry<'_>, Error> {
        let target_of = |link| {
            let extents = self.scan.extents(self.bytes(), link).into_iter();
            extents.flat_map(|extent| &self.bytes()[extent]).copied().collect()
        };
        let found = self.scan.catalog().resolve(&path, last, &target_of);
        Ok(self.entry(found.map_err(|fault| fault.at(&path))?))
    }

    fn with_notes(&self, report: Report) -> Report {
        let mut report = self.complete(report, false);
        report.remarks.splice(0..0, self.located.remarks());
        report
    }
}

/// The steps of a check and a repair, between which the command writes.
impl Volume {
    pub(crate) fn entry(&self, id: EntryId) -> Entry<'_> {
        Entry { volume: self, id }
    }

    pub(crate) fn findings(&self) -> Result<Report, Error> {
        let (file_system, bytes) = (self.located.file_system(), self.bytes());
        Ok(self.located.reading(&self.policy.scan, |options| {
            if options.unknown == self.policy.scan.unknown {
                return Ok(check::report_on(file_system, &*self.scan, bytes, &self.policy));
            }
            check::check(file_system, bytes, &self.policy_with(options))
        })??)
    }

    /// Works out the repairs down to the grade `apply`, in a file system that may grow to `grow_to`.
    pub(crate) fn repair(
        &self,
        apply: Option<Grade>,
        grow_to: u64,
    ) -> Result<(Report, Patch), Error> {
        let apply = apply.filter(|_| !self.holds_back());
        self.located.reading(&self.policy.scan, |options| {
            let policy = Policy { apply, grow_to, ..self.policy_with(options) };
            self.located.on_copy(|copy| {
                Ok((repair::repair(self.located.file_system(), copy, &policy)?, copy.patch()))
            })?
        })?
    }

    /// Whether bytes have moved, so that nothing is repaired.
    pub(crate) fn holds_back(&self) -> bool {
        !self.policy.force && self.located.unknown().by_cause().any(|(it, _)| it.moves_bytes())
    }

    /// `report`, with what there is to say about the dump around the file system.
    pub(crate) fn complete(&self, mut report: Report, is_copied: bool) -> Report {
        let policy = self.policy_with(&self.located.options(&self.policy.scan));
        if self.holds_back() {
            let why = "the bytes seem to have moved, and a repair would make that worse; --force \
                       repairs all the same";
            for finding in report.findings.iter_mut().filter(|finding| finding.repair.is_some()) {
                (finding.repair, finding.obstacle) = (None, Some(why.to_owned()));
            }
        }
        if let Some(damage) = self.located.wrapper_damage() {
            report.add_damaged_wrapper(self.located.file_system(), &policy, damage, is_copied);
        }
        (report.location, report.unknown) = (self.location(), policy.scan.unknown);
        let remark = remark_on_unknown(&report, is_copied);
        report.remarks.extend(remark);
        report
    }

    fn policy_with(&self, scan: &ScanOptions) -> Policy {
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

impl fmt::Debug for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Volume");
        fields.field("format", &self.format()).field("location", &self.location());
        fields.finish_non_exhaustive()
    }
}
