//! Files, block devices and wrappers: the only code that writes to an image. It knows no format.

mod error;
mod journal;
mod mapping;
mod output;
pub(crate) mod partition;
mod source;
#[cfg(test)]
mod tests;
mod wrapper;

use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(crate) use error::Error;
#[cfg(test)]
pub(crate) use journal::survives_every_cut;
use journal::{Disk, Paths, Recovery};
pub(crate) use journal::{Purpose, Undone};
#[cfg(any(test, feature = "harness"))]
pub(crate) use journal::{fuzz_journal, undoes_exactly};
pub(crate) use mapping::Scratch;
use output::Output;
pub(crate) use output::{NewImage, create};
pub(crate) use source::is_block_device;
use source::{Medium, Source};
use wrapper::Unpacked;

use crate::limits::Limits;
use crate::patch::Patch;

/// The piece in which long ranges are read, written and compared.
const CHUNK: usize = 64 << 10;

static ZEROS: [u8; CHUNK] = [0; CHUNK];
static ERASED: [u8; CHUNK] = [0xff; CHUNK];

fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(CHUNK).all(|chunk| chunk == &ZEROS[..chunk.len()])
}

/// Whether `bytes` are all zero or all erased flash.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    is_zero(bytes) || bytes.chunks(CHUNK).all(|chunk| chunk == &ERASED[..chunk.len()])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Read,
    /// Read, and take what a damaged wrapper still holds.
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
}

impl Access<'_> {
    pub const READ: Self = Self { mode: Mode::Read, undo_file: None };
    pub const SALVAGE: Self = Self { mode: Mode::Salvage, undo_file: None };
    pub const WRITE: Self = Self { mode: Mode::Write, undo_file: None };
}

/// The contents of a file, block device or stream, with any gzip and HEX layers taken off.
pub(crate) struct Device {
    source: Source,
    unpacked: Option<Unpacked>,
    /// Present when opened for writing.
    disk: Option<Disk>,
    sector_size: Option<usize>,
    limits: Limits,
    notes: Vec<String>,
}

/// Tells whether bytes that only start like a wrapper are an image as they stand.
pub(crate) type IsImage<'a> = &'a dyn Fn(&[u8]) -> bool;

impl Device {
    /// Opens `path`, or standard input for `-`.
    pub fn open(
        path: &Path,
        access: Access<'_>,
        limits: &Limits,
        is_image: IsImage<'_>,
    ) -> Result<Self, Error> {
        let mut notes = Vec::new();
        let (medium, disk) = if access.mode == Mode::Write {
            let mut disk = Disk::lock(path, access.undo_file)?;
            notes.extend(journal::recover(&mut disk)?.note(&disk));
            (disk.medium()?, Some(disk))
        } else {
            let medium = Medium::open(path)?;
            if has_pending_journal(&medium, access.undo_file) {
                notes.push(Recovery::AWAITED.to_owned());
            }
            (medium, None)
        };
        let sector_size = medium.sector_size();
        let source = Source::load(medium, limits)?;
        let unpacked = Unpacked::open(source.bytes(), limits, access.mode, is_image, &mut notes);
        source.confirm()?;
        let unpacked = unpacked?;
        let sector_size = sector_size.filter(|_| unpacked.is_none());
        Ok(Self { source, unpacked, disk, sector_size, limits: *limits, notes })
    }

    /// A read-only device whose file holds `bytes`.
    #[cfg(any(test, feature = "harness"))]
    pub fn in_memory(
        bytes: Vec<u8>,
        mode: Mode,
        limits: &Limits,
        is_image: IsImage<'_>,
    ) -> Result<Self, Error> {
        let mut notes = Vec::new();
        let unpacked = Unpacked::open(&bytes, limits, mode, is_image, &mut notes)?;
        Ok(Self {
            source: Source::in_memory(bytes),
            unpacked,
            disk: None,
            sector_size: None,
            limits: *limits,
            notes,
        })
    }

    pub fn bytes(&self) -> &[u8] {
        self.unpacked.as_ref().map_or_else(|| self.source.bytes(), Unpacked::bytes)
    }

    /// The names of the layers that were taken off, outermost first.
    pub fn wrappers(&self) -> Vec<&'static str> {
        self.unpacked.as_ref().map(Unpacked::names).unwrap_or_default()
    }

    /// What the user should hear about, whatever the command.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub fn is_block_device(&self) -> bool {
        self.source.is_block_device()
    }

    /// The drive's logical sector size. A file does not record it.
    pub fn sector_size(&self) -> Option<usize> {
        self.sector_size
    }

    pub fn set_sector_size(&mut self, size: usize) {
        self.sector_size = Some(size);
    }

    /// How long the contents may become. A HEX file leaves out erased flash at its end.
    pub fn capacity(&self) -> usize {
        let len = self.bytes().len();
        match &self.unpacked {
            Some(unpacked) if unpacked.omits_erased_tail() => len.max(self.unpack_limit()),
            _ => len,
        }
    }

    /// Makes the erased flash up to `end` readable, if that is within [`Device::capacity`].
    pub fn extend_erased(&mut self, end: usize) -> Result<(), Error> {
        let fits = end <= self.capacity();
        match &mut self.unpacked {
            Some(unpacked) if fits => unpacked.extend_erased(end),
            _ => Ok(()),
        }
    }

    /// How long the contents of a copy may become, if its wrapper lets it grow.
    pub fn copy_limit(&self) -> Option<u64> {
        match &self.unpacked {
            Some(unpacked) if unpacked.omits_erased_tail() => None,
            Some(_) => Some(self.limits.decompressed_bytes),
            None => Some(self.limits.decompressed_bytes.saturating_add(self.bytes().len() as u64)),
        }
    }

    fn unpack_limit(&self) -> usize {
        usize::try_from(self.limits.decompressed_bytes).unwrap_or(usize::MAX)
    }

    /// A private copy of `range`. Of a large file, only the pages that are written cost memory.
    pub fn scratch(&self, range: Range<usize>) -> Result<Scratch, Error> {
        match &self.unpacked {
            Some(unpacked) => Ok(Scratch::from(unpacked.bytes()[range].to_vec())),
            None => self.source.scratch(range),
        }
    }

    /// Writes `range` to `out` without keeping it in memory.
    pub fn stream(&self, range: Range<usize>, out: &mut dyn Write) -> io::Result<()> {
        match &self.unpacked {
            Some(unpacked) => out.write_all(&unpacked.bytes()[range]),
            None => self.source.stream(range, out),
        }
    }

    /// The parts of `range` that are not long runs of zeros or erased flash, in order.
    pub fn occupied(&self, range: Range<usize>) -> Result<Vec<Range<usize>>, Error> {
        let mut spans: Vec<Range<usize>> = Vec::new();
        let mut visit = |offset: usize, chunk: &[u8]| {
            match spans.last_mut() {
                _ if is_blank(chunk) => {}
                Some(last) if last.end == offset => last.end += chunk.len(),
                _ => spans.push(offset..offset + chunk.len()),
            }
            Ok(())
        };
        match &self.unpacked {
            Some(unpacked) => source::visit_memory(unpacked.bytes(), range, &mut visit)?,
            None => self.source.visit_data(range, &mut visit)?,
        }
        Ok(spans)
    }

    /// Fails if some of what was read may be wrong, because the file shrank or a read failed.
    pub fn confirm(&self) -> Result<(), Error> {
        self.source.confirm()
    }

    /// Writes `patch` at the start of `region`, all or nothing. Gives the undo journal's path.
    ///
    /// On a block device only `region` has to stay unchanged for the journal to apply.
    pub fn commit(
        mut self,
        region: Range<usize>,
        patch: &Patch,
        purpose: Purpose,
    ) -> Result<Option<PathBuf>, Error> {
        self.confirm()?;
        if patch.is_empty() {
            return Ok(None);
        }
        let mut disk = self.disk.take().ok_or(Error::ReadOnly)?;
        if region.start + patch.end() > self.capacity() {
            return Err(Error::PastTheEnd);
        }
        let old = self.source.bytes();
        if let Some(unpacked) = &self.unpacked {
            if self.is_block_device() {
                return Err(Error::PackedDevice);
            }
            let new = unpacked.repack(old, region.start, patch)?;
            self.confirm()?;
            journal::replace(&mut disk, old, &new, purpose)?;
        } else {
            let watched = if self.is_block_device() { region.clone() } else { 0..old.len() };
            journal::patch(&mut disk, region.start, patch, watched, purpose)?;
        }
        Ok((purpose == Purpose::Repair).then(|| disk.undo_path().to_owned()))
    }

    /// The file that [`Device::write_copy`] would write.
    #[cfg(any(test, feature = "harness"))]
    pub fn patched(&self, base: usize, patch: &Patch) -> Result<Vec<u8>, Error> {
        let mut file = self.source.bytes().to_vec();
        if let Some(unpacked) = &self.unpacked {
            return unpacked.repack(&file, base, patch);
        }
        for write in &patch.writes {
            file[base..][write.range()].copy_from_slice(&write.bytes);
        }
        Ok(file)
    }

    /// Writes the whole file to `out` in the same wrappers, with `patch` applied at `base`.
    pub fn write_copy(&self, base: usize, patch: &Patch, out: &Path) -> Result<(), Error> {
        let output = self.output(out)?;
        let file = self.source.bytes();
        match &self.unpacked {
            Some(unpacked) if !patch.is_empty() => {
                output.write_at(0, &unpacked.repack(file, base, patch)?)?;
            }
            _ => {
                output.set_len(file.len() as u64)?;
                self.source.visit_data(0..file.len(), &mut |offset, chunk| {
                    if is_zero(chunk) { Ok(()) } else { output.write_at(offset, chunk) }
                })?;
                for write in &patch.writes {
                    output.write_at(base + write.offset, &write.bytes)?;
                }
            }
        }
        self.confirm()?;
        output.sync()?;
        output.finish()
    }

    /// Writes `bytes` to `out`, atomically and never over this device.
    pub fn write_beside(&self, out: &Path, bytes: &[u8]) -> Result<(), Error> {
        let output = self.output(out)?;
        output.write_at(0, bytes)?;
        self.confirm()?;
        output.finish()
    }

    fn output(&self, out: &Path) -> Result<Output, Error> {
        if self.source.is_at(out) {
            return Err(Error::SameFile(out.to_owned()));
        }
        Output::begin(out, true)
    }
}

/// Whether a write to the image at `path` has begun and not finished.
pub(crate) fn is_interrupted(path: &Path, undo_file: Option<&Path>) -> bool {
    // Opening a FIFO just to look would cost it its writer.
    let is_stored = std::fs::metadata(path).is_ok_and(|it| it.is_file()) || is_block_device(path);
    is_stored && Medium::open(path).is_ok_and(|medium| has_pending_journal(&medium, undo_file))
}

fn has_pending_journal(medium: &Medium, undo_file: Option<&Path>) -> bool {
    Paths::of(medium, undo_file).is_some_and(|paths| paths.has_pending())
}

/// Puts back the bytes from before the last repair of the image at `path`.
pub(crate) fn undo(path: &Path, undo_file: Option<&Path>) -> Result<Undone, Error> {
    journal::undo(&mut Disk::lock(path, undo_file)?)
}

/// Makes the names in the directory of `path` durable.
fn sync_directory_of(path: &Path) -> io::Result<()> {
    match std::fs::File::open(directory_of(path)).and_then(|directory| directory.sync_all()) {
        // Some file systems cannot sync a directory, and one that we may not list cannot be opened.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EACCES)) => Ok(()),
        result => result,
    }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
