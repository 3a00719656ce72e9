//! A file system that has been found, however little is left of it.

use std::fmt;

use super::{Error, Format, Fsck, Salvage};
use crate::base::patch::{Patch, Workspace};
use crate::image::Rewrite;
use crate::image::locate::Located;
use crate::volume::check::{Policy, Report};
use crate::volume::fs::{Grade, Unreadable, Wanted};
use crate::volume::inspect::Inspection;
use crate::volume::repair::{self, Recovered};

/// A file system to get files out of, to repair a copy of, or to look into. Unlike a
/// [`Volume`](crate::Volume), it need not have a header or a directory left. Nothing changes the [`Image`](crate::Image).
///
/// ```
/// use fsvet::{Image, Options, Selection};
///
/// let image = Image::new(std::fs::read("corpus/nicefs/free-list-cycle.img")?);
/// let rescue = image.rescue(&Selection::default(), &Options::default())?;
/// for entry in rescue.salvage()?.entries {
///     println!("{}: {} bytes", entry.portable_path, entry.data.len());
/// }
/// assert_eq!(rescue.repair()?.report.errors_left, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Rescue {
    pub(crate) located: Located,
    pub(crate) policy: Policy,
    pub(crate) deleted: bool,
}

/// The copy that `fsvet fsck -y -o` writes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Repaired {
    /// All of the new file.
    pub bytes: Vec<u8>,
    /// What kind of file that is.
    pub packing: Packing,
    /// Whether it has all the wrappers of the image, and all else that lay in them.
    pub is_same_form: bool,
    /// What was repaired. The copy is sound only if no errors are left.
    pub report: Report,
}

/// The outermost wrapper of a repaired copy. Those that fsvet cannot write are left off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Packing {
    /// None.
    Bare,
    /// gzip, as OpenComputers saves a drive.
    Gzip,
    /// Intel HEX.
    IntelHex,
}

impl Packing {
    /// That of `copy`, which is one of `located`.
    pub(crate) fn of(located: &Located, copy: &Rewrite) -> Self {
        let bytes =
            if let Rewrite::Whole(bytes) = copy { bytes } else { located.device().stored() };
        match bytes {
            _ if located.copies_bare() => Self::Bare,
            [0x1f, 0x8b, ..] => Self::Gzip,
            _ => Self::IntelHex,
        }
    }
}

impl Rescue {
    /// Its format.
    pub fn format(&self) -> Format {
        Format(self.located.file_system())
    }

    /// The archive's member that it lies in, as [`Selection::member`](crate::Selection::member) names it.
    pub fn member(&self) -> Option<Vec<u8>> {
        self.located.device().member()
    }

    /// Takes out all that can be read, as `fsvet extract --salvage` does.
    pub fn salvage(&self) -> Result<Salvage, Error> {
        let policy = Policy { keeps_verdicts: true, ..self.policy.clone() };
        self.recovering(&policy, |recovered, bytes| Salvage::new(self, recovered, bytes))?
    }

    /// Makes every repair in a copy of the image.
    pub fn repair(&self) -> Result<Repaired, Error> {
        let policy = Policy { apply: Some(Grade::Lossy), ..self.policy.clone() };
        let fsck = Fsck { located: &self.located, policy: &policy };
        let (report, patch) = fsck.repair(policy.apply, self.located.growth_limit())?;
        let copy = self.located.copy(patch)?;
        let packing = Packing::of(&self.located, &copy);
        let mut report = fsck.complete(report, true, true);
        report.remarks.splice(0..0, self.located.remarks());
        let bytes = self.located.device().rewritten(copy)?;
        Ok(Repaired { bytes, packing, is_same_form: self.located.copies_whole(), report })
    }

    /// The web page of `fsvet inspect --html`, for an image called `name`.
    pub fn inspect(&self, name: &str) -> Result<String, Error> {
        let location = self.located.location();
        self.inspecting(true, |inspection, plan| inspection.page(name, location.as_deref(), plan))
    }

    /// Lends `work` what a salvage finds, and the bytes in which that lies.
    pub(crate) fn recovering<T>(
        &self,
        policy: &Policy,
        work: impl FnOnce(Recovered, &Workspace<'_>) -> T,
    ) -> Result<T, Error> {
        let wanted = if self.deleted { Wanted::Deleted } else { Wanted::Lost };
        self.located.mending(&policy.scan, |copy| {
            let start = copy.mark();
            let recovered = self.located.reading(&policy.scan, |options| {
                copy.roll_back(start);
                let policy = Policy { scan: options.clone(), ..policy.clone() };
                repair::recover(self.located.file_system(), copy, &policy, wanted)
            })??;
            Ok(work(recovered, copy))
        })?
    }

    /// Lends `work` all that is known of the bytes, and what a repair would write.
    pub(crate) fn inspecting<T>(
        &self,
        contents: bool,
        work: impl FnOnce(&Inspection<'_>, &Patch) -> T,
    ) -> Result<T, Error> {
        let Self { located, policy, .. } = self;
        let (file_system, bytes) = (located.file_system(), located.bytes());
        located.mending(&policy.scan, |copy| {
            let start = copy.mark();
            let (scan, report) = located.reading(&policy.scan, |scan| {
                let apply = Some(Grade::Lossy);
                let policy = Policy { scan: scan.clone(), apply, contents, ..Policy::default() };
                copy.roll_back(start);
                let scan = file_system.scan(bytes, scan)?;
                Ok::<_, Unreadable>((scan, repair::repair(file_system, copy, &policy)?))
            })??;
            let unknown = &located.unknown();
            let inspection = Inspection::new(file_system, bytes, unknown, &*scan, &report, copy);
            located.confirm()?;
            Ok(work(&inspection, &copy.patch()))
        })?
    }
}

impl fmt::Debug for Rescue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Rescue");
        fields.field("format", &self.format()).field("location", &self.located.location());
        fields.finish_non_exhaustive()
    }
}
