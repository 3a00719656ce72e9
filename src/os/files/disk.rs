//! The real disk: the image under its lock, and the files beside it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::directory_of;
use super::source::OpenFile;
use crate::base::name_rules::NameRules;
use crate::image::Context;
use crate::os::Error;
use crate::os::journal::{Slot, Storage};
use crate::os::system::file;

/// How long a writer waits for another to finish.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);

/// Opens `path` and takes the writers' lock, which lasts as long as the result.
///
/// NFS grants the lock only to a descriptor that can write, and SMB lets no other descriptor touch
/// the file, so all reading and writing goes through this one.
pub(super) fn lock(path: &Path) -> Result<OpenFile, Error> {
    lock_unless(path, is_being_replaced)
}

/// Whether a writer holds the lock on the next version of `image`. On Windows it may have had to
/// close the image itself, to put that in its place.
fn is_being_replaced(image: &Path) -> bool {
    file::open(&replacement_of(image), File::options().read(true))
        .is_ok_and(|(next, _)| matches!(file::try_lock(&next), Err(TryLockError::WouldBlock)))
}

fn replacement_of(image: &Path) -> PathBuf {
    suffixed(image, ".fsvet-new")
}

fn lock_unless(path: &Path, is_busy: fn(&Path) -> bool) -> Result<OpenFile, Error> {
    let mut image: Option<PathBuf> = None;
    let attempt = || {
        // Opening the image now could keep the holder from replacing it.
        if image.as_deref().is_some_and(is_busy) {
            return Ok(None);
        }
        let opened = OpenFile::open(path)?;
        let image = image.insert(opened.path.clone().ok_or(Error::Stream)?);
        // A file that we may not write can still be replaced, or turn out to need no change.
        let (opened, refusal) =
            match OpenFile::open_with(path, File::options().read(true).write(true)) {
                Ok(writable) => (writable, None),
                Err(refusal) => (opened, Some(refusal)),
            };
        // The last holder may have replaced the file between our opening and our locking it.
        let is_current = || file::status_at(path).is_ok_and(|now| now.is_same_file(&opened.status));
        match file::try_lock(&opened.file) {
            Ok(()) if !is_busy(image) && is_current() => Ok(Some(opened)),
            Err(TryLockError::Error(error)) => {
                refusal.map_or_else(|| Ok(Err(error).during("lock it")?), Err)
            }
            _ => Ok(None),
        }
    };
    patiently(attempt)?.ok_or(Error::Locked)
}

/// Repeats `attempt` until it gives something, for up to [`LOCK_PATIENCE`].
fn patiently<T, E>(mut attempt: impl FnMut() -> Result<Option<T>, E>) -> Result<Option<T>, E> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        match attempt()? {
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(5)),
            result => return Ok(result),
        }
    }
}

/// Where the journals of an image lie.
pub(super) struct Paths {
    undo: PathBuf,
    pending: PathBuf,
}

impl Paths {
    /// `None` for a stream.
    pub fn of(opened: &OpenFile, undo_file: Option<&Path>) -> Option<Self> {
        let image = opened.path.as_deref()?;
        let undo = match undo_file {
            Some(path) => path.to_owned(),
            // What lies beside a device node does not survive a restart.
            None if opened.is_block_device() => {
                suffixed(&state_directory().join(image.file_name()?), ".fsvet-undo")
            }
            None => suffixed(image, ".fsvet-undo"),
        };
        Some(Self { pending: suffixed(&undo, ".pending"), undo })
    }

    pub fn has_pending(&self) -> bool {
        self.pending.exists()
    }
}

fn state_directory() -> PathBuf {
    let variable =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let home = || Some(variable("HOME")?.join(".local/state"));
    variable("XDG_STATE_HOME").or_else(home).unwrap_or_else(|| "/var/lib".into()).join("fsvet")
}

/// `path` with `suffix` on its name. A name that would get too long is cut and ends in its hash.
fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    const LONGEST_NAME: usize = 255;
    const KEPT: usize = 200;
    let mut name = path.file_name().unwrap_or_default().to_owned();
    if name.len() + suffix.len() > LONGEST_NAME {
        let hash = xxhash_rust::xxh3::xxh3_64(name.as_encoded_bytes());
        let kept = NameRules::HOST.cut(name.as_encoded_bytes(), KEPT);
        name = file::os_str(kept).unwrap_or_default().to_owned();
        name.push(format!("-{hash:016x}"));
    }
    name.push(suffix);
    path.with_file_name(name)
}

pub(super) struct Disk {
    image: PathBuf,
    /// Those of the image. A journal holds its bytes, and so is no easier to read.
    permissions: u32,
    /// Whether it is a block device that has yet to be claimed.
    may_be_mounted: bool,
    journals: Paths,
    /// The image and its replacement are locked.
    open: BTreeMap<Slot, File>,
    /// Files that were replaced and keep their lock, and the claim on a block device.
    held: Vec<File>,
}

impl Disk {
    pub fn lock(path: &Path, undo_file: Option<&Path>) -> Result<Self, Error> {
        let opened = lock(path)?;
        let journals = Paths::of(&opened, undo_file).ok_or(Error::Stream)?;
        let is_block_device = opened.is_block_device();
        if is_block_device && undo_file.is_none() {
            // If this fails, so does creating the journal, which names the path.
            let _ = fs::create_dir_all(state_directory());
        }
        let image = opened.path.ok_or(Error::Stream)?;
        Ok(Self {
            image,
            permissions: opened.status.permissions,
            may_be_mounted: is_block_device,
            journals,
            open: BTreeMap::from([(Slot::Image, opened.file)]),
            held: Vec::new(),
        })
    }

    /// The image as it is now, through the descriptor that holds the lock.
    pub fn opened(&mut self) -> Result<OpenFile, Error> {
        let file = self.file(Slot::Image).and_then(File::try_clone).during("open it")?;
        let status = file::status(&file).during("examine it")?;
        Ok(OpenFile { file, status, path: Some(self.image.clone()) })
    }

    pub fn undo_path(&self) -> &Path {
        &self.journals.undo
    }

    fn file(&mut self, slot: Slot) -> io::Result<&File> {
        let path = self.path(slot);
        Ok(match self.open.entry(slot) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(file::open(&path, File::options().read(true))?.0),
        })
    }
}

impl Storage for Disk {
    fn path(&self, slot: Slot) -> PathBuf {
        match slot {
            Slot::Image => self.image.clone(),
            Slot::Replacement => replacement_of(&self.image),
            Slot::Pending => self.journals.pending.clone(),
            Slot::Undo(0) => self.journals.undo.clone(),
            // A bare number could be the name that the user gave to another image's journal.
            Slot::Undo(earlier) => suffixed(&self.journals.undo, &format!(".later-{earlier}")),
            Slot::Stale => suffixed(&self.journals.undo, ".stale"),
        }
    }

    fn len(&mut self, slot: Slot) -> io::Result<Option<usize>> {
        let file = match self.file(slot) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        if slot != Slot::Image && !file.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        usize::try_from(file::len(file)?).map(Some).map_err(io::Error::other)
    }

    fn read_at(&mut self, slot: Slot, offset: usize, buffer: &mut [u8]) -> io::Result<()> {
        file::read_at(self.file(slot)?, offset, buffer)
    }

    fn next_data(&mut self, offset: usize) -> Option<usize> {
        self.file(Slot::Image).map_or(Some(offset), |file| file::next_data(file, offset))
    }

    fn claim_image(&mut self) -> io::Result<()> {
        let locked = file::status(self.file(Slot::Image)?)?;
        let file = if self.may_be_mounted {
            file::claim_device(&self.image)?
        } else {
            File::options().read(true).write(true).open(&self.image)?
        };
        if !locked.is_same_file(&file::status(&file)?) {
            return Err(io::Error::other("another file has taken its name"));
        }
        self.may_be_mounted = false;
        self.held.push(file);
        Ok(())
    }

    fn create(&mut self, slot: Slot) -> io::Result<()> {
        self.remove(slot)?;
        let file = file::create_private(&self.path(slot), self.permissions)?;
        if slot == Slot::Replacement {
            file::inherit(&file, self.file(Slot::Image)?);
            // A waiting writer takes this lock for a moment, to see whether anyone has it.
            let attempt = || match file::try_lock(&file) {
                Err(TryLockError::WouldBlock) => Ok(None),
                result => result.map(Some),
            };
            patiently(attempt)?.ok_or(TryLockError::WouldBlock)?;
        }
        self.open.insert(slot, file);
        Ok(())
    }

    fn write_at(&mut self, slot: Slot, offset: usize, bytes: &[u8]) -> io::Result<()> {
        file::write_at(self.file(slot)?, offset, bytes)
    }

    fn sync(&mut self, slot: Slot) -> io::Result<()> {
        file::sync(self.file(slot)?)
    }

    fn rename(&mut self, from: Slot, to: Slot) -> io::Result<()> {
        let (source, target) = (self.path(from), self.path(to));
        let renamed = file::replace(&source, &target, || {
            self.open.remove(&to);
            self.held.clear();
        });
        // The rollback needs the lock, which until now our replacement has stood in for.
        if renamed.is_err() && !self.open.contains_key(&Slot::Image) {
            let opened = lock_unless(&self.image, |_| false).map_err(io::Error::other)?;
            self.open.insert(Slot::Image, opened.file);
        }
        renamed?;
        self.held.extend(self.open.remove(&to));
        if let Some(file) = self.open.remove(&from) {
            self.open.insert(to, file);
        }
        Ok(())
    }

    fn remove(&mut self, slot: Slot) -> io::Result<()> {
        self.open.remove(&slot);
        match fs::remove_file(self.path(slot)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }

    fn sync_directory(&mut self, slot: Slot) -> io::Result<()> {
        file::sync_directory(directory_of(&self.path(slot)))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn the_image_is_read_and_written_through_the_descriptor_that_holds_the_lock() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut disk = Disk::lock(file.path(), None).unwrap();
        disk.claim_image().unwrap();
        // Only the holder of the lock can take it again.
        let written = disk.file(Slot::Image).unwrap();
        written.try_lock().unwrap();
        file::write_at(written, 0, b"x").unwrap();
        disk.opened().unwrap().file.try_lock().unwrap();
        assert!(file.as_file().try_lock().is_err());
    }
}
