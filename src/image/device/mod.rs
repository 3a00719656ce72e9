//! Files, block devices and wrappers: the only code that writes to an image. It knows no format.

mod error;
mod journal;
mod layers;
mod mapfile;
mod output;
pub(crate) mod partition;
mod source;
#[cfg(test)]
mod tests;
mod unreadable;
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
pub(crate) use mapfile::Mapfile;
use output::Output;
#[cfg(feature = "cli")]
pub(crate) use output::{NewImage, create};
pub(crate) use source::is_block_device;
use source::{OpenFile, Source};
use wrapper::Stack;
pub(crate) use wrapper::{Form, Hints, Pages, Transform, has_only_crlf, is_text, member_path};

use crate::base::limits::Limits;
use crate::base::patch::Patch;
pub(crate) use crate::os::system::Scratch;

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
    pub hints: Option<&'a Hints>,
}

impl Access<'_> {
    pub const READ: Self = Self { mode: Mode::Read, undo_file: None, hints: None };
    pub const SALVAGE: Self = Self { mode: Mode::Salvage, ..Self::READ };
    pub const WRITE: Self = Self { mode: Mode::Write, ..Self::READ };
}

/// The contents of a file, block device or stream, with any wrappers taken off.
pub(crate) struct Device {
    source: Source,
    stack: Stack,
    mode: Mode,
    /// Present when opened for writing.
    disk: Option<Disk>,
    /// That of a block device, and that which the user gives.
    sector_sizes: [Option<usize>; 2],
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
        let (opened, disk) = if access.mode == Mode::Write {
            let mut disk = Disk::lock(path, access.undo_file)?;
            notes.extend(journal::recover(&mut disk)?.note(&disk));
            (disk.opened()?, Some(disk))
        } else {
            let opened = OpenFile::open(path)?;
            if has_pending_journal(&opened, access.undo_file) {
                notes.push(Recovery::AWAITED.to_owned());
            }
            (opened, None)
        };
        let sector_size = opened.sector_size();
        let source = Source::load(opened, limits)?;
        let device = Self::on(source, access, limits, is_image)?;
        Ok(Self { disk, sector_sizes: [sector_size, None], notes, ..device })
    }

    /// A read-only device whose file holds `bytes`.
    #[cfg(any(test, feature = "harness"))]
    pub fn in_memory(
        bytes: Vec<u8>,
        access: Access<'_>,
        limits: &Limits,
        is_image: IsImage<'_>,
    ) -> Result<Self, Error> {
        Self::on(Source::in_memory(bytes), access, limits, is_image)
    }

    fn on(
        source: Source,
        Access { mode, hints, .. }: Access<'_>,
        &limits: &Limits,
        is_image: IsImage<'_>,
    ) -> Result<Self, Error> {
        let stack = Stack::new(Default::default(), hints.cloned().unwrap_or_default(), limits);
        let (disk, sector_sizes, notes) = Default::default();
        let mut device = Self { source, stack, mode, disk, sector_sizes, limits, notes };
        device.rewind(is_image)?;
        Ok(device)
    }

    pub fn bytes(&self) -> &[u8] {
        self.stack.unpacked().unwrap_or(self.source.bytes())
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// What the user should hear about, whatever the command.
    pub fn notes(&self) -> Vec<String> {
        self.stack.remarks().chain(&self.notes).cloned().collect()
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub fn is_block_device(&self) -> bool {
        self.source.is_block_device()
    }

    /// The drive's logical sector size. A file does not record it.
    pub fn sector_size(&self) -> Option<usize> {
        let [own, given] = self.sector_sizes;
        given.or(own.filter(|_| self.depth() == 0))
    }

    pub fn set_sector_size(&mut self, size: usize) {
        self.sector_sizes[1] = Some(size);
    }

    /// How long the contents may become. A dump may leave out erased flash at its end, or lack it.
    pub fn capacity(&self) -> usize {
        self.stack.capacity(self.bytes().len())
    }

    /// Makes the filler up to `end` readable, if that is within [`Device::capacity`].
    pub fn extend_erased(&mut self, end: usize) -> Result<(), Error> {
        self.stack.extend(self.source.bytes(), end)
    }

    /// How long the contents of a copy may become, if its wrapper lets it grow.
    pub fn copy_limit(&self) -> Option<u64> {
        let limit = self.limits.decompressed_bytes;
        match self.forms().last().filter(|_| !self.copies_bare()) {
            Some(Form::Hex) => None,
            Some(_) => Some(limit),
            None => Some(limit.saturating_add(self.bytes().len() as u64)),
        }
    }

    /// A private copy of `range`. Of a large file, only the pages that are written cost memory.
    pub fn scratch(&self, range: Range<usize>) -> Result<Scratch, Error> {
        match self.stack.unpacked() {
            Some(unpacked) => Ok(Scratch::from(unpacked[range].to_vec())),
            None => self.source.scratch(range),
        }
    }

    /// Writes `range` to `out` without keeping it in memory.
    pub fn stream(&self, range: Range<usize>, out: &mut dyn Write) -> io::Result<()> {
        match self.stack.unpacked() {
            Some(unpacked) => out.write_all(&unpacked[range]),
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
        match self.stack.unpacked() {
            Some(unpacked) => source::visit_memory(unpacked, range, &mut visit)?,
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
        self.admit_write()?;
        let mut disk = self.disk.take().ok_or(Error::ReadOnly)?;
        if region.start + patch.end() > self.capacity() {
            return Err(Error::PastTheEnd);
        }
        let old = self.source.bytes();
        if self.depth() > 0 {
            if self.is_block_device() {
                return Err(Error::PackedDevice);
            }
            let new = self.stack.patched(old, region.start, patch)?;
            let old = old.to_vec();
            self.confirm()?;
            // Windows does not replace a file that is mapped.
            drop(self);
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
        self.stack.patched(self.source.bytes(), base, patch)
    }

    /// Writes the whole file to `out` with `patch` applied at `base`: in the same wrappers, or bare
    /// if one of them cannot be written.
    pub fn write_copy(&self, base: usize, patch: &Patch, out: &Path) -> Result<(), Error> {
        let output = self.output(out)?;
        let file = self.source.bytes();
        let is_as_stored = patch.is_empty() && self.admit_write().is_ok();
        if self.depth() > 0 && !is_as_stored {
            output.write_at(0, &self.stack.patched(file, base, patch)?)?;
        } else {
            output.set_len(file.len() as u64)?;
            self.source.visit_data(0..file.len(), &mut |offset, chunk| {
                if is_zero(chunk) { Ok(()) } else { output.write_at(offset, chunk) }
            })?;
            for write in &patch.writes {
                output.write_at(base + write.offset, &write.bytes)?;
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
