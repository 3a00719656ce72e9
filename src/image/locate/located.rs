//! One file system, opened.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Mutex;

use super::ownership::Claims;
use super::parts::Chosen;
use super::search::Finder;
use super::{Choice, Found, OpenError, faults, parts, past_read_errors};
use crate::base::dialect::Dialect;
use crate::base::patch::{Intent, Patch, Workspace};
use crate::image::{Device, Error, Rewrite, copy_of};
use crate::volume::check::Verdicts;
use crate::volume::fs::{FileSystem, Scan, ScanOptions, Unknown, Unreadable};

/// No format without a stated size can use more than this.
const LONGEST_OPEN_ENDED: usize = 256 << 20;

const MISREAD: &str = "most of its files look damaged, so the dump may have been altered in a way that \
    fsvet cannot work out; make a new one, or name the change with --transform";

/// A file system in its device. Offsets count from the start of the file system.
pub(crate) struct Located {
    device: Device,
    pub(super) found: Found,
    claims: Claims,
    /// The scan by which it was found sound, until somebody takes it.
    scan: Mutex<Option<Box<dyn Scan>>>,
    is_sample: Option<bool>,
    is_misread: bool,
}

impl Located {
    /// Finds the file system that `choice` describes.
    pub fn on(
        mut device: Device,
        choice: &Choice,
        options: &ScanOptions,
    ) -> Result<Self, OpenError> {
        let Chosen { mut found, mut notes, sound } =
            past_read_errors(&mut device, options, |device| {
                let mut notes = parts::select(device, choice, options)?;
                let chosen = parts::choose(device, choice, options)?;
                notes.extend(chosen.notes.into_iter().filter(|_| choice.offset.is_none()));
                Ok(Chosen { notes, ..chosen })
            })?;
        let scanned = (found.region.clone(), device.unknown());
        if choice.offset.is_none() && !found.starts_its_area() {
            let offset = device.origin() + found.region.start as u64;
            notes.push(format!("found {} at offset {offset:#x}", found.file_system.title()));
        }
        reveal_erased_tail(&mut device, &mut found)?;
        let finder = Finder::new(&device, options);
        let claims = finder.claims(&mut found, choice);
        // Damage may have lowered the stated size, so only a sound one is held to it when read.
        if found.is_open_ended()
            && let Some(padding_end) =
                padding_end(&device, &found, found.region.start + LONGEST_OPEN_ENDED)
            && finder.is_clean(&found)
        {
            found.region.end = padding_end;
        }
        notes.extend(finder.notes.take());
        let is_misread = sound.is_none()
            && faults::are_sought(&device)
            && device.unknown().is_empty()
            && finder.score(&found).is_some_and(|it| it.looks_misread());
        notes.extend(is_misread.then(|| MISREAD.to_owned()));
        for note in notes {
            device.note(note);
        }
        device.admit_read_errors()?;
        let sound = sound.filter(|_| scanned == (found.region.clone(), device.unknown()));
        let (scan, is_sample) = sound.map(|it| (it.scan, it.is_sample)).unzip();
        Ok(Self {
            device,
            found,
            claims,
            scan: scan.into(),
            is_sample: is_sample.flatten(),
            is_misread,
        })
    }

    /// A scan with the `options` that it was opened with, and what is unknown.
    pub fn scan(&self, options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable> {
        let kept = self.scan.lock().ok().and_then(|mut scan| scan.take());
        kept.map_or_else(|| self.file_system().scan(self.bytes(), options), Ok)
    }

    /// What a glance at its files gives, if opening it has shown that.
    pub fn glance(&self) -> Option<Verdicts> {
        self.is_sample.map(Verdicts::none_damaged)
    }

    /// Whether the contents speak against this reading, and there is no better one.
    pub fn is_misread(&self) -> bool {
        self.is_misread
    }

    /// Lets a write in place replace a dump by the image with its faults undone.
    pub fn allow_replacing(&mut self) {
        self.device.may_be_replaced = true;
    }

    /// Whether the bytes seem to have moved, so that a repair would make things worse.
    pub fn has_moved(&self) -> bool {
        self.is_misread || self.unknown().by_cause().any(|(cause, _)| cause.moves_bytes())
    }

    pub fn file_system(&self) -> &'static dyn FileSystem {
        self.found.file_system
    }

    pub fn bytes(&self) -> &[u8] {
        &self.device.bytes()[self.found.region.clone()]
    }

    /// All that it lies in.
    pub fn device(&self) -> &Device {
        &self.device
    }

    pub fn region(&self) -> Range<usize> {
        self.found.region.clone()
    }

    /// The bytes that cannot be relied on, as far as they have come to light.
    pub fn unknown(&self) -> Unknown {
        self.device.unknown().slice(self.found.region.clone())
    }

    /// `options`, with what is unknown.
    pub fn options(&self, options: &ScanOptions) -> ScanOptions {
        ScanOptions { unknown: self.unknown(), ..options.clone() }
    }

    /// Runs `work` with [`Located::options`], and again whenever it comes upon new bad sectors.
    pub fn reading<T>(
        &self,
        options: &ScanOptions,
        mut work: impl FnMut(&ScanOptions) -> T,
    ) -> Result<T, Error> {
        loop {
            let result = work(&self.options(options));
            if !self.device.admit_read_errors()? {
                return Ok(result);
            }
        }
    }

    /// What is wrong with the gzip stream or the HEX file around it.
    pub fn wrapper_damage(&self) -> Option<&str> {
        self.device.wrapper_damage()
    }

    /// Whether that is only flipped bits, which a checksum has given back.
    pub fn is_mended(&self) -> bool {
        self.device.is_mended()
    }

    /// Whether those can be put back in place, even if nothing else can be written.
    pub fn can_mend(&self) -> bool {
        self.device.mending().is_some()
    }

    /// Whether a copy is without the wrappers.
    pub fn copies_bare(&self) -> bool {
        self.device.copies_bare() || self.claims.container.is_some()
    }

    /// Whether a copy has them all, and all that lies beside the file system.
    pub fn copies_whole(&self) -> bool {
        self.device.copies_whole() && self.claims.container.is_none()
    }

    /// Goes through the whole file system, so that any bad sector in it comes to light.
    pub fn read_through(&self) -> Result<(), Error> {
        let Range { start, end } = self.found.region;
        let guess = start + LONGEST_OPEN_ENDED;
        let used = if self.found.is_intact() { self.found.stated_end() } else { guess };
        self.device.read_through(start..used.min(end))?;
        self.device.admit_read_errors().map(drop)
    }

    /// Lends `work` a private copy of [`Located::bytes`].
    pub fn on_copy<T>(&self, work: impl FnOnce(&mut Workspace<'_>) -> T) -> Result<T, Error> {
        self.device.on_copy(self.found.region.clone(), work)
    }

    /// The same for work that only mends what a scan finds. Without errors or warnings, nothing is copied.
    pub fn mending<T>(
        &self,
        options: &ScanOptions,
        work: impl FnOnce(&mut Workspace<'_>) -> T,
    ) -> Result<T, Error> {
        let scan = self.scan(&self.options(options));
        if scan.is_ok_and(|scan| scan.problems().badness() == (0, 0)) {
            return Ok(work(&mut Workspace::over(self.bytes())));
        }
        self.on_copy(work)
    }

    /// Writes a range of [`Located::bytes`] to `out` without keeping it in memory.
    pub fn stream(&self, range: Range<usize>, out: &mut dyn Write) -> io::Result<()> {
        let base = self.found.region.start;
        self.device.stream(base + range.start..base + range.end, out)
    }

    /// How long the file system may become in a copy, or 0 if that would move or cover anything.
    pub fn growth_limit(&self) -> u64 {
        let len = self.device.bytes().len();
        let alone = self.found.region == (0..len)
            && self.found.area.partitions.is_empty()
            && self.claims.container.is_none();
        let tail = self.found.stated_end().min(len)..len;
        let owns_tail = self.found.is_open_ended() || self.found.probe.is_none();
        let tail_is_free =
            || owns_tail || self.device.occupied(tail).is_ok_and(|spans| spans.is_empty());
        self.device.copy_limit().filter(|_| alone && tail_is_free()).unwrap_or(0)
    }

    /// Fails unless its wrappers can take a change, or be mended.
    pub fn admit_write(&self) -> Result<(), Error> {
        if self.can_mend() { Ok(()) } else { self.device.admit_write() }
    }

    /// Fails if the file system lies in something that a write could break.
    pub fn ensure_writable(&self) -> Result<(), Error> {
        self.device.admit_write()?;
        self.claims.admit_any(self.found.region.start)
    }

    /// What the user should hear about, whatever the command.
    pub fn notes(&self) -> Vec<String> {
        self.device.notes()
    }

    /// The notes that a check does not report as findings.
    pub fn remarks(&self) -> impl Iterator<Item = String> {
        self.notes().into_iter().filter(|note| self.wrapper_damage() != Some(note))
    }

    /// What the file system lies in, such as "gzip, OSDI partition 2". `None` for a bare image.
    pub fn location(&self) -> Option<String> {
        let wrappers = self.device.steps().into_iter();
        let steps: Vec<String> = wrappers.chain(self.found.labels()).collect();
        (!steps.is_empty()).then(|| steps.join(", "))
    }

    /// Fails if some of what was read may be wrong, because the file shrank or a read failed.
    pub fn confirm(&self) -> Result<(), Error> {
        self.device.confirm()
    }

    /// What stores `patch` in place; `None` if it is empty.
    pub fn rewrite(self, patch: Patch, intent: Intent) -> Result<Option<Rewrite>, Error> {
        self.confirm()?;
        let mends = intent == Intent::Repair && self.is_mended();
        if let Some(mending) = self.device.mending().filter(|_| mends && patch.is_empty()) {
            return Ok(Some(mending));
        }
        self.admit_in_place(&patch, intent)?;
        let Range { start, end } = self.found.region;
        let used = start..self.found.stated_end().max(start + patch.end()).min(end);
        let is_changed = !patch.is_empty() || self.device.is_replaced() || mends;
        is_changed.then(|| self.device.rewrite(used, patch)).transpose()
    }

    /// The file that [`Located::rewrite`] would leave.
    #[cfg(test)]
    pub(super) fn committed(&self, patch: &Patch, intent: Intent) -> Result<Vec<u8>, Error> {
        self.admit_in_place(patch, intent)?;
        self.device.patched(self.found.region.start, patch)
    }

    /// A copy of the whole file with `patch` applied, in the same wrappers. Of a file system in a
    /// container, the copy holds that alone.
    pub fn copy(&self, patch: Patch) -> Result<Rewrite, Error> {
        self.admit(&patch, self.growth_limit().max(self.bytes().len() as u64))?;
        if self.claims.container.is_none() {
            return self.device.copy(self.found.region.start, patch);
        }
        self.on_copy(|bare| {
            patch.writes.iter().for_each(|write| bare.write(write.offset, &write.bytes));
            // The repair may have corrected the size.
            let probe = self.file_system().probe(bare, &Dialect::new());
            let len = probe.map_or(bare.len(), |probe| probe.len.min(bare.len() as u64) as usize);
            copy_of(&bare[..len.max(patch.end())]).map(Rewrite::Whole)
        })?
    }

    fn admit_in_place(&self, patch: &Patch, intent: Intent) -> Result<(), Error> {
        self.admit(patch, self.bytes().len() as u64)?;
        self.claims.admit(self.found.region.start, patch, intent)
    }

    fn admit(&self, patch: &Patch, limit: u64) -> Result<(), Error> {
        if patch.end() as u64 > limit {
            return Err(Error::PastTheEnd);
        }
        let padding_end =
            padding_end(&self.device, &self.found, self.found.region.start + patch.end());
        padding_end.map_or(Ok(()), |offset| Err(Error::OutsideFileSystem(offset)))
    }
}

/// Lengthens a region that ends with a dump's last bytes to its stated size, if the dump may lack some.
pub(super) fn reveal_erased_tail(device: &mut Device, found: &mut Found) -> Result<(), Error> {
    if found.region.end == device.bytes().len() {
        let partition_end = found.area.partitions.iter().map(|part| part.range.end).min();
        device.extend_erased(partition_end.unwrap_or(found.stated_end()))?;
        found.region.end = device.bytes().len();
        found.area.range.end = found.region.end;
    }
    Ok(())
}

/// Where the padding ends behind a file system that lies amid other data, if before `end`.
fn padding_end(device: &Device, found: &Found, end: usize) -> Option<usize> {
    if found.starts_its_area() || !found.is_intact() {
        return None;
    }
    let tail = device.bytes().get(found.stated_end()..found.region.end.min(end))?;
    let padding = tail.first().filter(|byte| matches!(byte, 0 | 0xff));
    let len = tail.iter().position(|byte| Some(byte) != padding)?;
    Some(found.stated_end() + len)
}
