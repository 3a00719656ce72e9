//! A medium with its wrappers taken off. It knows no format.

mod layers;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use super::wrapper::Stack;
use super::{Error, Form, Hints, InMemory, IsImage, Medium, copy_of, is_blank, visit_memory};
use crate::base::limits::Limits;
use crate::base::patch::{Patch, Workspace};

/// The contents of a medium, with any wrappers taken off.
pub(crate) struct Device {
    source: Arc<dyn Medium>,
    stack: Stack,
    /// That of a block device, and that which the user gives.
    sector_sizes: [Option<usize>; 2],
    limits: Limits,
    notes: Vec<String>,
    /// Whether a copy is to be without even the wrappers that can be written.
    pub bare_copy: bool,
    /// Whether a write may put the corrected image in the place of a faulty dump.
    pub may_be_replaced: bool,
}

/// How a medium has to change, or how a copy differs from it.
pub(crate) enum Rewrite {
    Patch {
        base: usize,
        patch: Patch,
        /// The bytes that have to stay the same for the patch to be undone.
        watched: Range<usize>,
    },
    /// All of the new bytes.
    Whole(Vec<u8>),
}

impl Device {
    pub fn new(
        source: Arc<dyn Medium>,
        hints: &Hints,
        &limits: &Limits,
        is_image: IsImage<'_>,
    ) -> Result<Self, Error> {
        let stack = Stack::new(Default::default(), hints.clone(), limits);
        let sector_sizes = [source.sector_size(), None];
        let mut device = Self {
            source,
            stack,
            sector_sizes,
            limits,
            notes: Vec::new(),
            bare_copy: false,
            may_be_replaced: false,
        };
        device.rewind(is_image)?;
        Ok(device)
    }

    /// One that takes whatever looks like a wrapper for one.
    pub fn in_memory(bytes: Vec<u8>, hints: &Hints, limits: &Limits) -> Result<Self, Error> {
        Self::new(Arc::new(InMemory(bytes)), hints, limits, &|_| false)
    }

    pub fn bytes(&self) -> &[u8] {
        self.stack.unpacked().unwrap_or(self.source.bytes())
    }

    /// The bytes of the medium, with their wrappers.
    pub fn stored(&self) -> &[u8] {
        self.source.bytes()
    }

    /// Those, as `rewrite` leaves them.
    pub fn rewritten(&self, rewrite: Rewrite) -> Result<Vec<u8>, Error> {
        match rewrite {
            Rewrite::Whole(bytes) => Ok(bytes),
            Rewrite::Patch { base, mut patch, .. } => {
                let mut bytes = copy_of(self.stored())?;
                patch.writes.iter_mut().for_each(|write| write.offset += base);
                patch.apply(&mut bytes);
                Ok(bytes)
            }
        }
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

    /// Lends `work` a private copy of `range`. Of a large file, only the pages written cost memory.
    pub fn on_copy<T>(
        &self,
        range: Range<usize>,
        work: impl FnOnce(&mut Workspace<'_>) -> T,
    ) -> Result<T, Error> {
        let is_stored = self.stack.unpacked().is_none();
        let mut mapped = if is_stored { self.source.map_copy(range.clone())? } else { None };
        Ok(work(&mut match &mut mapped {
            Some(mapped) => Workspace::new(mapped),
            None => Workspace::owning(copy_of(&self.bytes()[range])?),
        }))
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
            Some(unpacked) => visit_memory(unpacked, range, &mut visit)?,
            None => self.source.visit_data(range, &mut visit)?,
        }
        Ok(spans)
    }

    /// Fails if some of what was read may be wrong, because the file shrank or a read failed.
    pub fn confirm(&self) -> Result<(), Error> {
        self.source.confirm()
    }

    /// What stores `patch` at the start of `region`.
    pub fn rewrite(&self, region: Range<usize>, patch: Patch) -> Result<Rewrite, Error> {
        self.admit_write()?;
        if region.start + patch.end() > self.capacity() {
            return Err(Error::PastTheEnd);
        }
        let (base, file) = (region.start, self.source.bytes());
        match (self.depth(), self.is_block_device()) {
            // The rest of a drive may be in use.
            (0, true) => Ok(Rewrite::Patch { base, patch, watched: region }),
            (0, false) => Ok(Rewrite::Patch { base, patch, watched: 0..file.len() }),
            (_, true) => Err(Error::PackedDevice),
            (_, false) => self.patched(base, &patch).map(Rewrite::Whole),
        }
    }

    /// A copy of the whole medium with `patch` applied at `base`: in the wrappers that lie inside
    /// the innermost one that cannot be written.
    pub fn copy(&self, base: usize, patch: Patch) -> Result<Rewrite, Error> {
        let is_sound = self.stack.admit_write().is_ok() && !self.is_mended();
        let is_unchanged = patch.is_empty() && !self.bare_copy && is_sound;
        if self.depth() == 0 || is_unchanged {
            return Ok(Rewrite::Patch { base, patch, watched: 0..0 });
        }
        self.patched(base, &patch).map(Rewrite::Whole)
    }

    /// The bytes of such a copy.
    pub fn patched(&self, base: usize, patch: &Patch) -> Result<Vec<u8>, Error> {
        self.stack.patched(self.source.bytes(), base, patch, self.layers_of_copy())
    }
}
