//! The check, and the repair, of one image.

use std::path::{Path, PathBuf};

use super::Args;
use crate::api::{Fsck, Packing, Volume};
use crate::base::patch::{Intent, Patch};
use crate::cli::options::Format;
use crate::cli::{Failure, Status, output};
use crate::image::locate::Located;
use crate::os;
use crate::os::files::{self, Access, ImageFile, Mode};
use crate::volume::check::json::ImageJson;
use crate::volume::check::{Policy, Report};
use crate::volume::fs::DumpRule;

/// What became of one IMAGE argument.
pub(super) struct Examined<'a> {
    pub path: &'a Path,
    /// Known as soon as the image is open.
    pub format: Option<Format>,
    /// What opening it brought to light, such as an interrupted write.
    pub notes: Vec<String>,
    /// `None` if it is unreadable.
    pub checked: Option<Checked>,
    /// Why it could not be read, or why its repair could not be written.
    pub failure: Option<Failure>,
}

/// An image as it is left.
pub(super) struct Checked {
    pub format: Format,
    pub report: Report,
    pub written: Written,
    /// Whether its wrappers allow a repair in place.
    pub is_writable: bool,
}

pub(super) enum Written {
    Nothing,
    /// The repair could not be planned or stored, and the image is as it was.
    Failed,
    InPlace {
        journal: PathBuf,
    },
    /// Also holds what kind of file it is, with its article.
    Copy(PathBuf, &'static str),
}

impl Examined<'_> {
    pub fn status(&self) -> Status {
        let mut status = match &self.checked {
            Some(Checked { report, .. }) if report.fails() => Status::ERRORS_LEFT,
            Some(Checked { report, .. }) if report.errors_found > 0 => Status::CORRECTED,
            _ => Status::SUCCESS,
        };
        if self.failure.is_some() {
            status |= Status::COULD_NOT_CHECK;
        }
        status
    }

    pub fn json(&self) -> ImageJson<'_> {
        let (undo_file, output) = match self.checked.as_ref().map(|checked| &checked.written) {
            Some(Written::InPlace { journal }) => (Some(journal.to_string_lossy()), None),
            Some(Written::Copy(output, _)) => (None, Some(output.to_string_lossy())),
            _ => (None, None),
        };
        ImageJson {
            report: self.checked.as_ref().map(|checked| &checked.report),
            format: self.format.map(|format| format.name()),
            image: Some(self.path.to_string_lossy()),
            error: self.failure.as_ref().map(Failure::message),
            notes: &self.notes,
            undo_file,
            output,
        }
    }

    /// The lines for standard error.
    pub fn complaints(&self) -> Vec<String> {
        let messages = self.notes.iter().map(String::as_str);
        let messages = messages.chain(self.failure.as_ref().map(Failure::message));
        messages.map(|message| format!("{}: {message}", output::shown(self.path))).collect()
    }
}

pub(super) fn examine<'a>(args: &Args, policy: &Policy, path: &'a Path) -> Examined<'a> {
    let mut job = Job { args, policy, path, format: None, notes: Vec::new() };
    let (checked, failure) = job.run();
    Examined { path, format: job.format, notes: job.notes, checked, failure }
}

struct Job<'a> {
    args: &'a Args,
    policy: &'a Policy,
    path: &'a Path,
    format: Option<Format>,
    notes: Vec<String>,
}

impl Job<'_> {
    fn run(&mut self) -> (Option<Checked>, Option<Failure>) {
        let (file, located, report) = match self.check() {
            Ok(checked) => checked,
            Err(failure) => return (None, Some(failure)),
        };
        let fsck = Fsck { located: &located, policy: self.policy };
        let plan = || fsck.repair(None, 0).map(|(plan, _)| plan);
        let mends = located.is_mended()
            && self.policy.counts(DumpRule::DamagedWrapper.in_format(located.file_system()));
        let attempt = match &self.args.output {
            Some(output) => self.repair_copy(&file, fsck, &report, output),
            None if report.errors_found == 0 && !mends => {
                return (Some(checked(fsck, report, Written::Nothing)), None);
            }
            None if self.policy.apply.is_some() && !fsck.holds_back() => self.repair_in_place(),
            None => plan().map(|it| checked(fsck, it, Written::Nothing)).map_err(Failure::from),
        };
        match attempt {
            Ok(checked) => (Some(checked), None),
            // What the check found is still true.
            Err(failure) => {
                (Some(checked(fsck, plan().unwrap_or(report), Written::Failed)), Some(failure))
            }
        }
    }

    fn open(&mut self, access: Access<'_>) -> Result<(ImageFile, Located), Failure> {
        let (file, located) = self.args.mount.locate(self.path, access, &self.policy.scan)?;
        self.format = Some(located.file_system());
        for note in located.remarks() {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
        Ok((file, located))
    }

    fn check(&mut self) -> Result<(ImageFile, Located, Report), Failure> {
        let undo = &self.args.undo;
        let in_place = self.policy.apply.is_some() && self.args.output.is_none();
        if in_place && files::is_interrupted(self.path, undo.undo_file.as_deref()) {
            // Opening it for writing rolls back what was cut short.
            self.open(undo.write())?;
        }
        let mode = if self.args.read_all { Mode::Salvage } else { Mode::Read };
        let (file, located) =
            self.open(Access { mode, bare_copy: self.args.bare, ..undo.read() })?;
        if in_place && located.wrapper_damage().is_some() && !located.can_mend() {
            located.ensure_writable()?;
        }
        let volume = Volume::new(located, self.policy.clone())?;
        let report = volume.findings(|report| report.errors_found == 0)?;
        Ok((file, volume.located, report))
    }

    fn repair_copy(
        &mut self,
        file: &ImageFile,
        fsck: Fsck<'_>,
        report: &Report,
        out: &Path,
    ) -> Result<Checked, Failure> {
        let failed = |error: os::Error| {
            Failure::new(format!("no copy was written to {}: {error}", output::shown(out)))
        };
        let located = fsck.located;
        // Copying reads every sector, and may be the first to come upon a bad one.
        let copied = located.reading(&self.policy.scan, |scan| {
            let (report, patch) = if report.errors_found > 0 || !scan.unknown.is_empty() {
                fsck.repair(self.policy.apply, located.growth_limit())?
            } else {
                (report.clone(), Patch::default())
            };
            let copy = located.copy(patch).map_err(|error| failed(error.into()))?;
            let kind = match Packing::of(located, &copy) {
                Packing::Bare => "a bare image",
                Packing::Gzip => "a gzipped image",
                Packing::IntelHex => "an Intel HEX file",
            };
            self.stored(file.write_copy(&copy, out)).map(|()| (report, kind)).map_err(failed)
        });
        let (report, kind) = copied.map_err(|error| failed(error.into()))??;
        Ok(checked(fsck, report, Written::Copy(out.to_owned(), kind)))
    }

    /// Starts again under the lock, since the image may have changed after the check.
    fn repair_in_place(&mut self) -> Result<Checked, Failure> {
        let not_repaired =
            |failure: Failure| Failure::new(format!("not repaired: {}", failure.message()));
        let access = Access { may_replace: self.policy.force, ..self.args.undo.write() };
        let (file, located) = self.open(access).map_err(not_repaired)?;
        let fsck = Fsck { located: &located, policy: self.policy };
        let (report, patch) = fsck.repair(self.policy.apply, 0)?;
        let journal = file.undo_path().unwrap_or_default();
        let unchanged = checked(fsck, report.clone(), Written::Nothing);
        let changed = checked(fsck, report, Written::InPlace { journal });
        let rewrite = located.rewrite(patch, Intent::Repair);
        let Some(rewrite) = rewrite.map_err(|error| not_repaired(error.into()))? else {
            return Ok(unchanged);
        };
        let stored = self.stored(file.commit(rewrite, Intent::Repair));
        stored.map(|()| changed).map_err(|error| not_repaired(error.into()))
    }

    /// A write of which only the last sync failed has happened, and the report has to say so.
    fn stored(&mut self, result: Result<(), os::Error>) -> Result<(), os::Error> {
        let Err(unsynced @ os::Error::Unsynced(_)) = result else { return result };
        self.notes.push(unsynced.to_string());
        Ok(())
    }
}

fn checked(fsck: Fsck<'_>, report: Report, written: Written) -> Checked {
    let is_copied = matches!(written, Written::Copy(..));
    let is_written = is_copied || matches!(written, Written::InPlace { .. });
    Checked {
        format: fsck.located.file_system(),
        is_writable: fsck.located.ensure_writable().is_ok()
            || fsck.located.can_mend() && report.errors_found == 0,
        report: fsck.complete(report, is_written, is_copied),
        written,
    }
}
