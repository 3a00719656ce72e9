//! An image that is open and scanned, as the commands that read or edit files need it.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::failure::About;
use super::open::OpenArgs;
use super::options::{DialectOptions, LimitOptions};
use super::{Failure, Status, output};
use crate::api::{Options, Rescue, Volume};
use crate::base::patch::{Intent, Workspace};
use crate::base::text::Count;
use crate::image::locate::Located;
use crate::os::files::{Access, ImageFile, Mode};
use crate::volume::fs::{Catalog, Editor, EntryId, Problem, ScanOptions, Severity, Unreadable};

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
    /// For an image that the options are not about. The limits hold all the same.
    pub fn for_another_image(&self) -> Self {
        Self { open: OpenArgs::default(), dialect: Default::default(), limits: self.limits.clone() }
    }

    pub fn options(&self) -> Result<Options, Failure> {
        let (dialect, limits) = (self.dialect.pins(self.open.format)?, self.limits.limits());
        Ok(Options { dialect, limits, ..Options::default() })
    }

    /// Finds the file system in `path`, and prints nothing.
    pub fn locate(
        &self,
        path: &Path,
        access: Access<'_>,
        options: &ScanOptions,
    ) -> Result<(ImageFile, Located), Failure> {
        let (file, image) = self.open.dump.open(path, access, &options.limits)?;
        let mut located =
            image.locate(&self.open.selection(), options).map_err(Failure::of_image)?;
        match access.mode {
            Mode::Read => {}
            Mode::Salvage => located.read_through()?,
            Mode::Write => {
                if access.may_replace {
                    located.allow_replacing();
                }
                located.admit_write().map_err(|error| Failure::of_image(error.into()))?
            }
        }
        Ok((file, located))
    }

    /// Finds the file system, which may be too damaged to scan.
    pub fn open(&self, path: &Path, access: Access<'_>) -> Result<(ImageFile, Rescue), Failure> {
        let policy = self.options()?.policy(None, None)?;
        let (file, located) = self.locate(path, access, &policy.scan).about(path)?;
        for note in located.notes() {
            output::complain_about(path, note);
        }
        Ok((file, Rescue { located, policy, deleted: false }))
    }

    /// Opens and scans the image, which may have errors.
    pub fn mount(&self, path: &Path, access: Access<'_>) -> Result<Mounted, Failure> {
        let (file, Rescue { located, policy, .. }) = self.open(path, access)?;
        let volume = Volume::new(located, policy).map_err(Failure::of_image).about(path)?;
        Ok(Mounted { path: path.to_owned(), file, volume })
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
    pub file: ImageFile,
    pub volume: Volume,
}

impl Mounted {
    pub fn catalog(&self) -> &Catalog {
        self.volume.scan.catalog()
    }

    /// Fails if some of what was read may be wrong, because the file shrank or a read failed.
    pub fn confirm(&self) -> Result<(), Failure> {
        self.volume.located.confirm().about(&self.path)
    }

    /// The bytes of contents, unless they are over the limit.
    pub fn total_bytes(&self) -> Result<u64, Failure> {
        total_bytes(self.catalog(), self.volume.bytes(), &self.volume.policy.scan).about(&self.path)
    }

    /// Tells of the assumed bytes in each entry that `is_shown`, before it is.
    pub fn warn_of_gaps(&self, is_shown: impl Fn(EntryId) -> bool) {
        let warnings =
            self.volume.unknown.iter().filter(|it| it.rule.severity == Severity::Warning);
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
        let first = self.volume.damage()?;
        Some(format!("it has errors, the first being: {}", advice(first)))
    }

    /// The status of a command that has shown what it could reach: a failure if there may be more.
    pub fn warn_of_damage(&self) -> Status {
        let Some(damage) = self.damage() else { return Status::SUCCESS };
        output::complain_about(&self.path, format!("the output may be wrong: {damage}"));
        Status::FAILED
    }

    /// Lets `work` change a scratch copy, and stores the result only if it succeeds.
    pub fn edit<T>(
        self,
        work: impl FnOnce(&mut Editor<'_>, &mut Workspace<'_>) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let Self { path, file, volume: Volume { located, scan, .. } } = self;
        let edited = located.on_copy(|copy| (work(&mut scan.editor(), copy), copy.patch()));
        let (result, patch) = edited.about(&path)?;
        located.confirm().about(&path)?;
        let result = result.about(&path)?;
        if let Some(rewrite) = located.rewrite(patch, Intent::Edit).about(&path)? {
            file.commit(rewrite, Intent::Edit).about(&path)?;
        }
        Ok(result)
    }
}

/// Names an error, and the commands that help with it.
pub(super) fn advice(error: impl Display) -> String {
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
