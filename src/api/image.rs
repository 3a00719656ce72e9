//! Bytes in any form, and the choice of a file system in them.

use std::fmt;
use std::sync::Arc;

use super::{Error, ErrorCause, Format, Options, Survey, Volume};
use crate::image::locate::{self, Choice, Located};
use crate::image::partition::SECTOR_SIZES;
use crate::image::{Device, Hints, InMemory, Mapfile, Medium, Transform};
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

    /// The first half of [`Image::open`], which is all that a salvage needs.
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

fn bad_option(reason: impl ToString) -> Error {
    Error::new(ErrorCause::BadOption, reason)
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Image").field("len", &self.medium.bytes().len()).finish_non_exhaustive()
    }
}
