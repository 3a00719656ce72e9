//! An image that is open and scanned, as the commands that read or edit files need it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::failure::About;
use super::open::OpenArgs;
use super::options::{DialectOptions, LimitOptions};
use super::{Failure, Status, output};
use crate::base::patch::Workspace;
use crate::base::text::Count;
use crate::image::device::{Access, Purpose};
use crate::image::locate::Image;
use crate::volume::check::unknown;
use crate::volume::fs::{
    Catalog, EntryId, Problem, Problems, Scan, ScanOptions, Severity, Unreadable,
};

/// How to find the file system in an image, and how to read it.
#[derive(clap::Args)]
pub(super) struct MountArgs {
    #[command(flatten)]
    pub open: OpenArgs,

    #[command(flatten)]
    dialect: DialectOptions,

    #[command(flatten)]
    limits: LimitOptions,
}

impl MountArgs {
    pub fn scan_options(&self) -> Result<ScanOptions, Failure> {
        let pins = self.dialect.pins(self.open.format)?;
        Ok(ScanOptions { pins, limits: self.limits.limits(), ..ScanOptions::default() })
    }

    /// Opens the image. One whose bytes are at fault is refused, and any other cause is a failure.
    pub fn open(&self, path: &Path, access: Access<'_>) -> Result<(Image, ScanOptions), Failure> {
        let options = self.scan_options()?;
        let opened = self.open.open(path, &options, access).map_err(|error| {
            if error.is_about_contents() { Failure::refused(error) } else { Failure::new(error) }
        });
        let image = opened.about(path)?;
        for note in image.notes() {
            output::complain_about(path, note);
        }
        let options = image.options(&options);
        Ok((image, options))
    }

    /// Opens and scans the image, which may have errors.
    pub fn mount(&self, path: &Path, access: Access<'_>) -> Result<Mounted, Failure> {
        let (image, options) = self.open(path, access)?;
        let scanned = image.reading(&options, |options| scan(&image, options)).about(path)?;
        let (scan, unknown) = scanned.map_err(Failure::refused).about(path)?;
        let options = image.options(&options);
        Ok(Mounted { path: path.to_owned(), image, scan, unknown, options })
    }

    /// Opens and scans the image, and refuses it if it has errors.
    pub fn mount_sound(&self, path: &Path, access: Access<'_>) -> Result<Mounted, Failure> {
        let mounted = self.mount(path, access)?;
        match mounted.damage() {
            Some(damage) => Err(Failure::refused(damage).about(path)),
            None => Ok(mounted),
        }
    }
}

pub(super) struct Mounted {
    pub path: PathBuf,
    pub image: Image,
    pub scan: Box<dyn Scan>,
    /// The files and structures that have unknown bytes.
    unknown: Problems,
    pub options: ScanOptions,
}

impl Mounted {
    pub fn catalog(&self) -> &Catalog {
        self.scan.catalog()
    }

    /// Unknown bytes come first, since they may be the cause of the rest.
    pub fn errors(&self) -> impl Iterator<Item = &Problem> {
        errors(&self.unknown).chain(errors(self.scan.problems()))
    }

    /// Tells of the assumed bytes in each entry that `is_shown`, before it is.
    pub fn warn_of_gaps(&self, is_shown: impl Fn(EntryId) -> bool) {
        let warnings = self.unknown.iter().filter(|it| it.rule.severity == Severity::Warning);
        let (described, rest): (Vec<&Problem>, Vec<&Problem>) = warnings
            .filter(|problem| problem.entry.is_some_and(&is_shown))
            .partition(|problem| !problem.message.is_empty());
        for problem in described {
            output::complain_about(&self.path, format!("warning: {problem}"));
        }
        if !rest.is_empty() {
            let more = Count(rest.len() as u64, "more entry");
            output::complain_about(&self.path, format!("warning: gaps lie in {more}"));
        }
    }

    /// What to tell the user if the image has errors.
    fn damage(&self) -> Option<String> {
        let first = self.errors().next()?;
        Some(format!("it has errors, the first being: {}", advice(first)))
    }

    /// The status of a command that has shown what it could reach: a failure if there may be more.
    pub fn warn_of_damage(&self) -> Status {
        let Some(damage) = self.damage() else { return Status::SUCCESS };
        output::complain_about(&self.path, format!("the output may be wrong: {damage}"));
        Status::FAILED
    }

    /// Writes a file's contents or a link's target.
    pub fn copy(&self, entry: EntryId, out: &mut dyn Write) -> io::Result<()> {
        copy(&self.image, &*self.scan, entry, out)
    }

    /// Lets `work` change a scratch copy, and stores the result only if it succeeds.
    pub fn edit<T>(
        self,
        work: impl FnOnce(&dyn Scan, &mut Workspace<'_>) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut scratch = self.image.scratch().about(&self.path)?;
        let mut workspace = Workspace::new(&mut scratch);
        let result = work(&*self.scan, &mut workspace);
        let patch = workspace.patch();
        self.image.confirm().about(&self.path)?;
        let result = result.about(&self.path)?;
        self.image.commit(&patch, Purpose::Edit).about(&self.path)?;
        Ok(result)
    }
}

/// The scan of `image`, and the problems that its unknown bytes make.
pub(super) fn scan(
    image: &Image,
    options: &ScanOptions,
) -> Result<(Box<dyn Scan>, Problems), Unreadable> {
    let scan = image.file_system().scan(image.bytes(), options)?;
    let unknown = unknown::problems(image.file_system(), &*scan, image.bytes(), options);
    Ok((scan, unknown))
}

pub(super) fn errors(problems: &Problems) -> impl Iterator<Item = &Problem> {
    problems.iter().filter(|problem| problem.rule.severity == Severity::Error)
}

/// Streams an entry's contents out of the image that was scanned. Confirm the image afterwards.
pub(super) fn copy(
    image: &Image,
    scan: &dyn Scan,
    entry: EntryId,
    out: &mut dyn Write,
) -> io::Result<()> {
    scan.extents(image.bytes(), entry).into_iter().try_for_each(|extent| image.stream(extent, out))
}

/// Names an error, and the commands that help with it.
pub(super) fn advice(error: &Problem) -> String {
    format!(
        "{error}\n`fsvet fsck` reports and repairs errors; `fsvet extract --salvage` reads past them"
    )
}

/// The bytes of contents in `catalog`, unless they are over the limit. An entry counts for no more
/// than the image holds, whatever a damaged size says.
pub(super) fn total_bytes(
    catalog: &Catalog,
    image: &[u8],
    options: &ScanOptions,
) -> Result<u64, Failure> {
    let sizes = catalog.ids().map(|id| catalog[id].size.min(image.len() as u64));
    let (total, limit) = (sizes.fold(0, u64::saturating_add), options.limits.extracted_bytes);
    if total > limit { Err(Failure::refused(Unreadable::TooLarge(limit))) } else { Ok(total) }
}
