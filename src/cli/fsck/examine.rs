//! The check, and the repair, of one image.

use std::path::{Path, PathBuf};

use super::Args;
use crate::check::{self, Policy, Report};
use crate::cli::options::Format;
use crate::cli::{Failure, Status, output};
use crate::device::{self, Access, Purpose};
use crate::locate::Image;
use crate::patch::{Patch, Workspace};
use crate::repair;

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
        let wants_repair = report.errors_found > 0 && self.policy.apply.is_some();
        let attempt = match &self.args.output {
            Some(output) => self.repair_copy(&image, &report, output),
            None if wants_repair => self.repair_in_place(),
            None if report.errors_found == 0 => {
                return (Some(Checked::new(&image, report, Written::Nothing)), None);
            }
            None => self.plan(&image).map(|plan| Checked::new(&image, plan, Written::Nothing)),
        };
        match attempt {
            Ok(checked) => (Some(checked), None),
            // What the check found is still true.
            Err(failure) => {
                let report = self.plan(&image).unwrap_or(report);
                (Some(Checked::new(&image, report, Written::Failed)), Some(failure))
            }
        }
    }

    fn open(&mut self, access: Access<'_>) -> Result<Image, Failure> {
        let image = self.args.mount.open.open(self.path, &self.policy.scan, access)?;
        self.format = Some(image.driver());
        for note in image.notes() {
            if !self.notes.contains(note) {
                self.notes.push(note.clone());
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
        let image = self.open(undo.read())?;
        let report = check::check(image.driver(), image.bytes(), self.policy);
        image.confirm()?;
        Ok((image, report?))
    }

    /// The report of a check, with what a repair would do.
    fn plan(&self, image: &Image) -> Result<Report, Failure> {
        Ok(repair(image, &Policy { apply: None, ..self.policy.clone() })?.0)
    }

    fn repair_copy(&self, image: &Image, report: &Report, out: &Path) -> Result<Checked, Failure> {
        let (report, patch) = if report.errors_found > 0 {
            repair(image, &Policy { grow_to: image.growth_limit(), ..self.policy.clone() })?
        } else {
            (report.clone(), Patch::default())
        };
        image.write_copy(&patch, out).map_err(|error| {
            Failure::new(format!("no copy was written to {}: {error}", output::shown(out)))
        })?;
        Ok(Checked::new(image, report, Written::Copy(out.to_owned())))
    }

    /// Starts again under the lock, since the image may have changed after the check.
    fn repair_in_place(&mut self) -> Result<Checked, Failure> {
        let not_repaired =
            |failure: Failure| Failure::new(format!("not repaired: {}", failure.message()));
        let image = self.open(self.args.undo.write()).map_err(not_repaired)?;
        let (report, patch) = repair(&image, self.policy)?;
        let mut checked = Checked::new(&image, report, Written::Nothing);
        let journal = image.commit(&patch, Purpose::Repair);
        if let Some(journal) = journal.map_err(|error| not_repaired(error.into()))? {
            checked.written = Written::InPlace { journal };
        }
        Ok(checked)
    }
}

impl Checked {
    fn new(image: &Image, report: Report, written: Written) -> Self {
        Self { format: image.driver(), location: image.location(), report, written }
    }
}

fn repair(image: &Image, policy: &Policy) -> Result<(Report, Patch), Failure> {
    let mut scratch = image.scratch()?;
    let mut workspace = Workspace::new(&mut scratch);
    let report = repair::repair(image.driver(), &mut workspace, policy);
    let patch = workspace.patch();
    image.confirm()?;
    Ok((report?, patch))
}
