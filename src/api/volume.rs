//! One file system, opened.

use std::fmt;
use std::io::Read;
use std::sync::OnceLock;

use foldhash::HashMap;

use super::{Entry, Error, ErrorCause, File, Format, Fsck, ReadDir};
use crate::base::dialect::Dialect;
use crate::base::parallel::Meter;
use crate::base::patch::Patch;
use crate::base::tree::TreePath;
use crate::image::locate::Located;
use crate::volume::check::{self, Policy, Report, unknown};
use crate::volume::contents::{Judge, Judgement, Look};
use crate::volume::fs::bytes::joined;
use crate::volume::fs::{
    EntryId, LastLink, Problem, Problems, Scan, ScanOptions, Unreadable, Usage,
};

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
    pub(crate) damaged: OnceLock<HashMap<EntryId, Problem>>,
}

impl Volume {
    pub(crate) fn new(located: Located, policy: Policy) -> Result<Self, Error> {
        let (file_system, bytes) = (located.file_system(), located.bytes());
        let (scan, unknown) = located.reading(&policy.scan, |options| {
            let scan = located.scan(options)?;
            let unknown = unknown::problems(file_system, &*scan, bytes, options);
            Ok::<_, Unreadable>((scan, unknown))
        })??;
        let policy = Policy { scan: located.options(&policy.scan), ..policy };
        Ok(Self { located, scan, unknown, policy, damaged: OnceLock::new() })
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
        Some(Error::broken(self.errors().next()?, self.scan.catalog()))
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

    /// Reports every broken rule and the files that look damaged. It plans no repair, so it is quick
    /// however bad the damage is. One cause may show as several findings.
    pub fn check(&self) -> Result<Report, Error> {
        Ok(self.with_notes(self.findings(|_| true)?))
    }

    /// The report of `fsvet fsck`: a finding for each cause, with the repair that it would get.
    pub fn plan_repair(&self) -> Result<Report, Error> {
        let report = self.findings(|report| report.errors_found == 0)?;
        Ok(self.with_notes(if report.errors_found == 0 {
            report
        } else {
            self.fsck().repair(None, 0)?.0
        }))
    }

    fn resolve(&self, path: TreePath, last: LastLink) -> Result<Entry<'_>, Error> {
        let target_of = |link| joined(self.bytes(), &self.scan.extents(self.bytes(), link)).into();
        let found = self.scan.catalog().resolve(&path, last, &target_of);
        Ok(self.entry(found.map_err(|fault| fault.at(&path))?))
    }

    fn with_notes(&self, report: Report) -> Report {
        let mut report = self.fsck().complete(report, false, false);
        report.remarks.splice(0..0, self.located.remarks());
        report
    }

    fn fsck(&self) -> Fsck<'_> {
        Fsck { located: &self.located, policy: &self.policy }
    }

    /// Unknown bytes come first, since they may be the cause of the rest.
    fn errors(&self) -> impl Iterator<Item = &Problem> {
        self.unknown.errors().chain(self.scan.problems().errors())
    }

    pub(super) fn error_of(&self, id: EntryId) -> Option<&Problem> {
        let by_entry = || {
            let mut first = HashMap::default();
            for (id, error) in self.errors().filter_map(|error| Some((error.entry?, error))) {
                first.entry(id).or_insert_with(|| error.clone());
            }
            first
        };
        self.damaged.get_or_init(by_entry).get(&id)
    }

    pub(crate) fn entry(&self, id: EntryId) -> Entry<'_> {
        Entry { volume: self, id }
    }

    /// The report without a plan. The contents are judged only if it `is_final`.
    pub(crate) fn findings(&self, is_final: fn(&Report) -> bool) -> Result<Report, Error> {
        let (file_system, bytes) = (self.located.file_system(), self.bytes());
        Ok(self.located.reading(&self.policy.scan, |options| {
            let is_stale = options.unknown != self.policy.scan.unknown;
            let renewed = is_stale.then(|| file_system.scan(bytes, options)).transpose()?;
            let scan = renewed.as_deref().unwrap_or(&*self.scan);
            let policy = self.fsck().policy_with(options);
            let report = check::report_on(file_system, scan, bytes, &policy);
            let glance =
                self.located.glance().filter(|_| !is_stale && policy.look() == Look::Glance);
            Ok::<_, Unreadable>(match (is_final(&report), glance) {
                (true, Some(verdicts)) => report.with_verdicts(verdicts, &policy),
                (true, None) => report.with_contents(scan, bytes, &policy),
                (false, _) => report,
            })
        })??)
    }

    pub(crate) fn judge(
        &self,
        look: Look,
        meter: Option<&Meter>,
    ) -> Result<Vec<(EntryId, Judgement)>, Error> {
        let (holdings, bytes, written) = (&&*self.scan, self.bytes(), &Patch::default());
        Ok(self.located.reading(&self.policy.scan, |ScanOptions { unknown, .. }| {
            Judge { holdings, bytes, unknown, written, meter }.files(look).files
        })?)
    }
}

impl fmt::Debug for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Volume");
        fields.field("format", &self.format()).field("location", &self.location());
        fields.finish_non_exhaustive()
    }
}
