//! Bytes in any form, and the choice of a file system in them.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::{Error, ErrorCause, Format, Options, Rescue, Survey, Volume};
use crate::base::limits::Limits;
use crate::image::locate::{self, Choice, Located};
use crate::image::partition::SECTOR_SIZES;
use crate::image::parts::{self, Folder, Parts, note_on_lone};
use crate::image::{Device, Hints, InMemory, Mapfile, Medium, NewGauge, Transform};
use crate::volume::fs::ScanOptions;

/// The bytes of a file that may hold file systems: a bare image, a drive, a flash dump, an archive
/// or any other form that the `fsvet` command reads. A clone shares the bytes.
#[derive(Clone)]
pub struct Image {
    medium: Arc<dyn Medium>,
    hints: Hints,
    /// What whoever opened the file has to say about it.
    note: Option<String>,
    /// Whether a copy that the command writes is to have no wrapper.
    pub(crate) bare_copy: bool,
}

/// Which file system in an [`Image`] is meant. What is left open is detected, so
/// `Selection::default()` chooses the only one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Selection {
    /// Open it as this format, even if its header is lost.
    pub format: Option<Format>,
    /// The path of a member of a zip or tar archive, or a UF2 family.
    pub member: Option<Vec<u8>>,
    /// The partition, counted from 1.
    pub partition: Option<u32>,
    /// The byte at which it starts, in the unpacked image or in the chosen partition.
    pub offset: Option<u64>,
    /// The sector size in which the drive's MBR counts: 512, 1024, 2048 or 4096.
    pub drive_sector_size: Option<usize>,
}

impl Image {
    /// Takes the bytes, such as a `Vec<u8>` or a memory map, without copying or reading them.
    pub fn new(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self::on(Arc::new(InMemory(bytes)), Hints::default(), None)
    }

    pub(crate) fn on(medium: Arc<dyn Medium>, hints: Hints, note: Option<String>) -> Self {
        Self { medium, hints, note, bare_copy: false }
    }

    /// Treats the bytes that this GNU ddrescue mapfile does not mark as finished as unknown.
    pub fn with_mapfile(mut self, mapfile: &[u8]) -> Result<Self, Error> {
        self.hints.mapfile = Some(Mapfile::parse(mapfile).map_err(bad_option)?);
        Ok(self)
    }

    /// Undoes these changes to the dump, and detects no others. The `list` is that of
    /// `--transform`, such as `nand=2048+64,swap16` or `none`.
    pub fn with_transforms(mut self, list: &str) -> Result<Self, Error> {
        self.hints.transforms = Some(Transform::parse_list(list).map_err(bad_option)?);
        Ok(self)
    }

    /// Calls `show` with the effort that is spent and its limit, while it mends a damaged gzip or
    /// zip stream. That can take many seconds.
    pub fn with_progress(
        mut self,
        show: impl Fn(u64, u64) + Clone + Send + Sync + 'static,
    ) -> Self {
        self.hints.new_gauge = Some(NewGauge(Arc::new(move || Box::new(show.clone()))));
        self
    }

    /// Takes it for the file `name`, and joins it with its further parts if it has any, as the command
    /// does with `drive.001`. `beside` gives the files of the folder by name, this one included.
    pub fn with_parts(
        self,
        name: &str,
        beside: impl Fn(&str) -> Option<Image>,
        limits: &Limits,
    ) -> Result<Self, Error> {
        let (folder, path) = (&Beside(&beside), Path::new(name));
        let Some(parts) = Parts::starting_at(folder, path, limits)? else {
            let note = note_on_lone(folder, path, self.medium.clone(), limits);
            return Ok(Self { note: note.or(self.note), ..self });
        };
        let media = Vec::from_iter(parts.0.iter().map(|part| folder.load(part)));
        let lengths = Vec::from_iter(media.iter().map(|it| it.bytes().len() as u64));
        let mut bytes = parts::room_for(&lengths, limits)?;
        media.iter().for_each(|it| bytes.extend_from_slice(it.bytes()));
        let medium = Arc::new(InMemory(bytes));
        Ok(Self { note: Some(parts.note(&lengths, medium.clone(), limits)), medium, ..self })
    }

    /// Searches all of it for file systems, as `fsvet scan` does.
    pub fn list(&self, options: &Options) -> Result<Survey, Error> {
        let scan = options.policy(None, None)?.scan;
        Ok(Survey::new(locate::survey(self.unwrapped(None, &scan)?, &scan)?))
    }

    /// Opens one file system, even if it has errors. [`Volume::damage`] tells whether it has.
    pub fn open(&self, selection: &Selection, options: &Options) -> Result<Volume, Error> {
        let policy = options.policy(selection.format, None)?;
        Volume::new(self.locate(selection, &policy.scan)?, policy)
    }

    /// Finds one file system, even if it is too damaged to open.
    pub fn rescue(&self, selection: &Selection, options: &Options) -> Result<Rescue, Error> {
        let policy = options.policy(selection.format, None)?;
        let located = self.locate(selection, &policy.scan)?;
        Ok(Rescue { located, policy, deleted: options.deleted })
    }

    pub(crate) fn locate(
        &self,
        selection: &Selection,
        scan: &ScanOptions,
    ) -> Result<Located, Error> {
        let &Selection { format, partition, offset, drive_sector_size: sector_size, .. } =
            selection;
        if let Some(size) = sector_size.filter(|size| !SECTOR_SIZES.contains(size)) {
            return Err(bad_option(format!("no drive has sectors of {size} bytes")));
        }
        let choice = Choice { format: format.map(|it| it.0), offset, partition, sector_size };
        Ok(Located::on(self.unwrapped(selection.member.clone(), scan)?, &choice, scan)?)
    }

    pub(crate) fn unwrapped(
        &self,
        member: Option<Vec<u8>>,
        scan: &ScanOptions,
    ) -> Result<Device, Error> {
        let hints = Hints { member: member.or(self.hints.member.clone()), ..self.hints.clone() };
        let mut device = locate::unwrap(self.medium.clone(), &hints, scan)?;
        self.note.iter().for_each(|note| device.note(note.clone()));
        device.bare_copy = self.bare_copy;
        Ok(device)
    }
}

struct Beside<'a>(&'a dyn Fn(&str) -> Option<Image>);

impl Folder for Beside<'_> {
    fn has(&self, path: &Path) -> bool {
        path.to_str().and_then(self.0).is_some()
    }

    fn load(&self, path: &Path) -> Arc<dyn Medium> {
        path.to_str().and_then(self.0).unwrap_or_else(|| Image::new([])).medium
    }
}

fn bad_option(reason: impl ToString) -> Error {
    Error::new(ErrorCause::BadOption, reason)
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Image").field("len", &self.medium.bytes().len()).finish_non_exhaustive()
    }
}
