//! The check, and the repair, of one image.

use std::path::{Path, PathBuf};

use super::Args;
use crate::base::patch::{Patch, Workspace};
use crate::base::text::Count;
use crate::cli::options::Format;
use crate::cli::{Failure, Status, output};
use crate::image::device::{self, Access, Mode, Purpose};
use crate::image::locate::Image;
use crate::volume::check::{self, Policy, Report};
use crate::volume::fs::{Cause, ScanOptions, Unknown};
use crate::volume::repair;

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
    pub location: Option<String>,
    pub report: Report,
    pub written: Written,
    pub unknown: Unknown,
    /// Whether its wrappers allow a repair in place.
    pub is_writable: bool,
    /// Whether a copy is without its wrappers.
    pub copies_bare: bool,
}

pub(super) enum Written {
    Nothing,
    /// The repair could not be planned or stored, and the image is as it was.
    Failed,
    InPlace {
        journal: PathBuf,
    },
    Copy(PathBuf),
}

impl Examined<'_> {
    pub fn status(&self) -> Status {
        let mut status = match &self.checked {
            Some(Checked { report, .. }) if report.errors_left > 0 => Status::ERRORS_LEFT,
            Some(Checked { report, .. }) if report.errors_found > 0 => Status::CORRECTED,
            _ => Status::SUCCESS,
        };
        if self.failure.is_some() {
            status |= Status::COULD_NOT_CHECK;
        }
        status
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
        let (image, report) = match self.check() {
            Ok(checked) => checked,
            Err(failure) => return (None, Some(failure)),
        };
        let wants_repair = report.errors_found > 0 && self.policy_for(&image).apply.is_some();
        let attempt = match &self.args.output {
            Some(output) => self.repair_copy(&image, &report, output),
            None if wants_repair => self.repair_in_place(),
            None if report.errors_found == 0 => {
                return (Some(self.checked(&image, report, Written::Nothing)), None);
            }
            None => self.plan(&image).map(|plan| self.checked(&image, plan, Written::Nothing)),
        };
        match attempt {
            Ok(checked) => (Some(checked), None),
            // What the check found is still true.
            Err(failure) => {
                let report = self.plan(&image).unwrap_or(report);
                (Some(self.checked(&image, report, Written::Failed)), Some(failure))
            }
        }
    }

    fn open(&mut self, access: Access<'_>) -> Result<Image, Failure> {
        let image = self.args.mount.open.open(self.path, &self.policy.scan, access)?;
        self.format = Some(image.file_system());
        for note in image.notes() {
            // Damage to a wrapper is reported as a finding.
            if !self.notes.contains(&note) && image.wrapper_damage() != Some(&note) {
                self.notes.push(note);
            }
        }
        Ok(image)
    }

    fn check(&mut self) -> Result<(Image, Report), Failure> {
        let undo = &self.args.undo;
        let in_place = self.policy.apply.is_some() && self.args.output.is_none();
        if in_place && device::is_interrupted(self.path, undo.undo_file.as_deref()) {
            // Opening it for writing rolls back what was cut short.
            self.open(undo.write())?;
        }
        let mode = if self.args.read_all { Mode::Salvage } else { Mode::Read };
        let image = self.open(Access { mode, ..undo.read() })?;
        if in_place && image.wrapper_damage().is_some() {
            image.ensure_writable()?;
        }
        let report = image.reading(&self.policy.scan, |scan| {
            check::check(image.file_system(), image.bytes(), &with_scan_options(self.policy, scan))
        })??;
        Ok((image, report))
    }

    /// What was asked for, but no repair of bytes that have moved.
    fn policy_for(&self, image: &Image) -> Policy {
        let apply = self.policy.apply.filter(|_| !self.holds_back(&image.unknown()));
        Policy { apply, ..self.policy.clone() }
    }

    fn holds_back(&self, unknown: &Unknown) -> bool {
        !self.policy.force && unknown.by_cause().any(|(cause, _)| cause.moves_bytes())
    }

    /// The report of a check, with what a repair would do.
    fn plan(&self, image: &Image) -> Result<Report, Failure> {
        Ok(repair(image, &Policy { apply: None, ..self.policy.clone() })?.0)
    }

    fn repair_copy(&self, image: &Image, report: &Report, out: &Path) -> Result<Checked, Failure> {
        let failed = |error: device::Error| {
            Failure::new(format!("no copy was written to {}: {error}", output::shown(out)))
        };
        let policy = Policy { grow_to: image.growth_limit(), ..self.policy_for(image) };
        // Copying reads every sector, and may be the first to come upon a bad one.
        let report = image.reading(&policy.scan, |scan| {
            let (report, patch) = if report.errors_found > 0 || !scan.unknown.is_empty() {
                repair(image, &policy)?
            } else {
                (report.clone(), Patch::default())
            };
            image.write_copy(&patch, out).map(|()| report).map_err(failed)
        });
        Ok(self.checked(image, report.map_err(failed)??, Written::Copy(out.to_owned())))
    }

    /// Starts again under the lock, since the image may have changed after the check.
    fn repair_in_place(&mut self) -> Result<Checked, Failure> {
        let not_repaired =
            |failure: Failure| Failure::new(format!("not repaired: {}", failure.message()));
        let image = self.open(self.args.undo.write()).map_err(not_repaired)?;
        let (report, patch) = repair(&image, &self.policy_for(&image))?;
        let mut checked = self.checked(&image, report, Written::Nothing);
        let journal = image.commit(&patch, Purpose::Repair);
        if let Some(journal) = journal.map_err(|error| not_repaired(error.into()))? {
            checked.written = Written::InPlace { journal };
        }
        Ok(checked)
    }

    fn checked(&self, image: &Image, mut report: Report, written: Written) -> Checked {
        let (unknown, is_copied) = (image.unknown(), matches!(written, Written::Copy(_)));
        if self.holds_back(&unknown) {
            let why = "the bytes seem to have moved, and a repair would make that worse; --force \
                       repairs all the same";
            for finding in report.findings.iter_mut().filter(|finding| finding.repair.is_some()) {
                (finding.repair, finding.obstacle) = (None, Some(why.to_owned()));
            }
        }
        if let Some(damage) = image.wrapper_damage() {
            report.add_damaged_wrapper(
                image.file_system(),
                &with_scan_options(self.policy, &image.options(&self.policy.scan)),
                damage,
                is_copied,
            );
        }
        report.remarks.extend(remark_on(&unknown, report.is_incomplete(), is_copied));
        Checked {
            format: image.file_system(),
            location: image.location(),
            report,
            written,
            unknown,
            is_writable: image.ensure_writable().is_ok(),
            copies_bare: image.copies_bare(),
        }
    }
}

/// What the findings do not say about unknown bytes.
fn remark_on(unknown: &Unknown, is_incomplete: bool, is_copied: bool) -> Option<String> {
    let lost = unknown.parts().into_iter().filter(|&(_, cause)| cause != Cause::Gap);
    match lost.map(|(range, _)| range.len() as u64).sum() {
        _ if is_incomplete => is_copied.then(|| {
            "the copy does not record which of its bytes are unknown, so keep this report"
                .to_owned()
        }),
        0 => None,
        len => Some(format!("the dump lacks {}, all outside the files", Count(len, "byte"))),
    }
}

fn with_scan_options(policy: &Policy, scan: &ScanOptions) -> Policy {
    Policy { scan: scan.clone(), ..policy.clone() }
}

fn repair(image: &Image, policy: &Policy) -> Result<(Report, Patch), Failure> {
    image.reading(&policy.scan, |scan| {
        let mut scratch = image.scratch()?;
        let mut workspace = Workspace::new(&mut scratch);
        let report =
            repair::repair(image.file_system(), &mut workspace, &with_scan_options(policy, scan))?;
        Ok((report, workspace.patch()))
    })?
}
