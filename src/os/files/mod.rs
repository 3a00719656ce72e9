//! Images in files, block devices and streams: the only code that writes to one.

mod disk;
mod output;
mod parts;
mod source;
#[cfg(test)]
mod tests;
mod unreadable;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use disk::{Disk, Paths};
use output::Output;
pub(crate) use output::{NewImage, create, padded};
pub(crate) use source::is_block_device;
use source::{OpenFile, Source};

use super::Error;
use super::journal::{self, Recovery, Undone};
use crate::base::limits::Limits;
use crate::base::patch::Intent;
use crate::image::parts::note_on_lone;
use crate::image::{self, Medium, Rewrite, copy_of, is_zero};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Read,
    /// Read, and first go through the whole file system to find any bad sectors.
    Salvage,
    /// Lock out other writers, and first roll back a write that was interrupted.
    Write,
}

/// What an image is opened for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Access<'a> {
    pub mode: Mode,
    /// Where the undo journal lies, if not beside the image.
    pub undo_file: Option<&'a Path>,
    /// Whether a copy is to have no wrapper at all.
    pub bare_copy: bool,
    /// Whether a faulty dump may be replaced by the corrected image.
    pub may_replace: bool,
}

impl Access<'_> {
    pub const READ: Self =
        Self { mode: Mode::Read, undo_file: None, bare_copy: false, may_replace: false };
    pub const SALVAGE: Self = Self { mode: Mode::Salvage, ..Self::READ };
    pub const WRITE: Self = Self { mode: Mode::Write, ..Self::READ };
}

/// An open file, block device or stream.
pub(crate) struct ImageFile {
    source: Arc<Source>,
    /// Present when opened for writing.
    disk: Option<Disk>,
    /// What there is to say of its parts, or of a write that was interrupted.
    pub note: Option<String>,
}

impl ImageFile {
    /// Opens `path` with any further parts, or standard input for `-`.
    pub fn open(path: &Path, access: Access<'_>, limits: &Limits) -> Result<Self, Error> {
        if access.mode == Mode::Write {
            refuse_parts(path, limits)?;
        } else if let Some(parts) = parts::starting_at(path, limits)? {
            let (source, note) = parts::join(&parts, limits)?;
            return Ok(Self { source, disk: None, note: Some(note) });
        }
        let (note, opened, disk) = if access.mode == Mode::Write {
            let mut disk = Disk::lock(path, access.undo_file)?;
            (journal::recover(&mut disk)?.note(&disk), disk.opened()?, Some(disk))
        } else {
            let opened = OpenFile::open(path)?;
            let is_pending = has_pending_journal(&opened, access.undo_file);
            (is_pending.then(|| Recovery::AWAITED.to_owned()), opened, None)
        };
        let source = Arc::new(Source::load(opened, limits)?);
        let note =
            note.or_else(|| note_on_lone(&parts::Host(limits), path, source.clone(), limits));
        Ok(Self { source, disk, note })
    }

    pub fn medium(&self) -> Arc<dyn Medium> {
        self.source.clone()
    }

    /// Where the first undo journal lies, if it is open for writing.
    pub fn undo_path(&self) -> Option<PathBuf> {
        self.disk.as_ref().map(|disk| disk.undo_path().to_owned())
    }

    /// Makes the change in place, all or nothing. Nothing else may hold the medium by now, since
    /// Windows does not replace a file that is mapped.
    pub fn commit(self, rewrite: Rewrite, intent: Intent) -> Result<(), Error> {
        let mut disk = self.disk.ok_or(Error::ReadOnly)?;
        match rewrite {
            Rewrite::Patch { base, patch, watched } => {
                journal::patch(&mut disk, base, &patch, watched, intent)
            }
            Rewrite::Whole(new) => {
                let old = copy_of(self.source.bytes())?;
                self.source.confirm()?;
                drop(self.source);
                journal::replace(&mut disk, old, &new, intent)
            }
        }
    }

    /// Fails if `out` is this file, or a part of it.
    pub fn admit_output(&self, out: &Path) -> Result<(), Error> {
        if self.source.is_at(out) { Err(Error::SameFile(out.to_owned())) } else { Ok(()) }
    }

    /// Writes the changed file to `out`, atomically and never over this one.
    pub fn write_copy(&self, rewrite: &Rewrite, out: &Path) -> Result<(), Error> {
        self.admit_output(out)?;
        let output = Output::begin(out, true)?;
        match rewrite {
            Rewrite::Whole(bytes) => output.write_at(0, bytes)?,
            Rewrite::Patch { base, patch, .. } => {
                let len = self.source.bytes().len();
                output.set_len(len as u64)?;
                self.source.visit_data(0..len, &mut |offset, chunk| {
                    if is_zero(chunk) { Ok(()) } else { output.write_at(offset, chunk) }
                })?;
                for write in &patch.writes {
                    output.write_at(base + write.offset, &write.bytes)?;
                }
            }
        }
        self.source.confirm()?;
        output.sync()?;
        output.finish()
    }
}

/// Fails if `path` is a part of an image. A journal covers only one file.
pub(crate) fn refuse_parts(path: &Path, limits: &Limits) -> Result<(), Error> {
    parts::starting_at(path, limits)?.map_or(Ok(()), |_| Err(image::Error::InParts.into()))
}

/// Whether a write to the image at `path` has begun and not finished.
pub(crate) fn is_interrupted(path: &Path, undo_file: Option<&Path>) -> bool {
    // Opening a FIFO just to look would cost it its writer.
    let is_stored = std::fs::metadata(path).is_ok_and(|it| it.is_file()) || is_block_device(path);
    is_stored && OpenFile::open(path).is_ok_and(|opened| has_pending_journal(&opened, undo_file))
}

fn has_pending_journal(opened: &OpenFile, undo_file: Option<&Path>) -> bool {
    Paths::of(opened, undo_file).is_some_and(|paths| paths.has_pending())
}

/// Puts back the bytes from before the last repair of the image at `path`.
pub(crate) fn undo(path: &Path, undo_file: Option<&Path>) -> Result<Undone, Error> {
    journal::undo(&mut Disk::lock(path, undo_file)?)
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
