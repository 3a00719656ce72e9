//! The real disk: the image under its lock, and the files beside it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ffi::OsStr;
use std::fs::{self, File, Metadata, OpenOptions, TryLockError};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::storage::{Slot, Storage};
use crate::device::error::{Context, Error};
use crate::device::output::inherit;
use crate::device::source::{Medium, next_data, same_file};
use crate::device::sync_directory_of;

/// How long a writer waits for another to finish.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);

/// Opens `path` and takes the writers' lock, which lasts as long as the result.
///
/// NFS grants the lock only to a descriptor that can write, and SMB lets no other descriptor touch
/// the file, so all reading and writing goes through this one.
pub(in crate::device) fn lock(path: &Path) -> Result<Medium, Error> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        let medium = Medium::open(path)?;
        if medium.path.is_none() {
            return Err(Error::Stream);
        }
        // A file that we may not write can still be replaced, or turn out to need no change.
        let (medium, refusal) =
            match Medium::open_with(path, File::options().read(true).write(true)) {
                Ok(writable) => (writable, None),
                Err(refusal) => (medium, Some(refusal)),
            };
        // The last holder may have replaced the file between our opening and our locking it.
        let is_current = || fs::metadata(path).is_ok_and(|now| same_file(&now, &medium.metadata));
        match medium.file.try_lock() {
            Ok(()) if is_current() => return Ok(medium),
            Err(TryLockError::Error(error)) => {
                return refusal.map_or_else(|| Err(error).during("lock it"), Err);
            }
            _ if Instant::now() >= deadline => return Err(Error::Locked),
            _ => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}

/// Where the journals of an image lie.
pub(in crate::device) struct Paths {
    undo: PathBuf,
    pending: PathBuf,
}

impl Paths {
    /// `None` for a stream.
    pub fn of(medium: &Medium, undo_file: Option<&Path>) -> Option<Self> {
        let image = medium.path.as_deref()?;
        let undo = match undo_file {
            Some(path) => path.to_owned(),
            // What lies beside a device node does not survive a restart.
            None if medium.is_block_device() => {
                suffixed(&state_directory().join(image.file_name()?), ".fsvet-undo")
            }
            None => suffixed(image, ".fsvet-undo"),
        };
        Some(Self { pending: suffixed(&undo, ".pending"), undo })
    }

    pub fn has_pending(&self) -> bool {
        rustix::fs::access(&self.pending, rustix::fs::Access::EXISTS).is_ok()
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
    let mut name = path.file_name().unwrap_or_default().as_bytes().to_vec();
    if name.len() + suffix.len() > LONGEST_NAME {
        let hash = xxhash_rust::xxh3::xxh3_64(&name);
        name.truncate(KEPT);
        name.extend(format!("-{hash:016x}").bytes());
    }
    name.extend(suffix.bytes());
    path.with_file_name(OsStr::from_bytes(&name))
}

pub(in crate::device) struct Disk {
    image: PathBuf,
    metadata: Metadata,
    /// Whether it is a block device that has yet to be claimed.
    may_be_mounted: bool,
    journals: Paths,
    replacement: PathBuf,
    stale: PathBuf,
    /// The image and its replacement are locked.
    open: BTreeMap<Slot, File>,
    /// Files that were replaced and keep their lock, and the claim on a block device.
    held: Vec<File>,
}

impl Disk {
    pub fn lock(path: &Path, undo_file: Option<&Path>) -> Result<Self, Error> {
        let medium = lock(path)?;
        let journals = Paths::of(&medium, undo_file).ok_or(Error::Stream)?;
        let is_block_device = medium.is_block_device();
        if is_block_device && undo_file.is_none() {
            // If this fails, so does creating the journal, which names the path.
            let _ = fs::create_dir_all(state_directory());
        }
        let image = medium.path.ok_or(Error::Stream)?;
        Ok(Self {
            replacement: suffixed(&image, ".fsvet-new"),
            stale: suffixed(&journals.undo, ".stale"),
            image,
            metadata: medium.metadata,
            may_be_mounted: is_block_device,
            journals,
            open: BTreeMap::from([(Slot::Image, medium.file)]),
            held: Vec::new(),
        })
    }

    /// The image as it is now, through the descriptor that holds the lock.
    pub fn medium(&mut self) -> Result<Medium, Error> {
        let file = self.file(Slot::Image).and_then(File::try_clone).during("open it")?;
        let metadata = file.metadata().during("examine it")?;
        Ok(Medium { file, metadata, path: Some(self.image.clone()) })
    }

    pub fn undo_path(&self) -> &Path {
        &self.journals.undo
    }

    fn file(&mut self, slot: Slot) -> io::Result<&File> {
        let path = self.path(slot).to_owned();
        Ok(match self.open.entry(slot) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry
                .insert(OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?),
        })
    }
}

impl Storage for Disk {
    fn path(&self, slot: Slot) -> &Path {
        match slot {
            Slot::Image => &self.image,
            Slot::Replacement => &self.replacement,
            Slot::Pending => &self.journals.pending,
            Slot::Undo => &self.journals.undo,
            Slot::Stale => &self.stale,
        }
    }

    fn len(&mut self, slot: Slot) -> io::Result<Option<usize>> {
        let mut file = match self.file(slot) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        if slot != Slot::Image && !file.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        usize::try_from(file.seek(SeekFrom::End(0))?).map(Some).map_err(io::Error::other)
    }

    fn read_at(&mut self, slot: Slot, offset: usize, buffer: &mut [u8]) -> io::Result<()> {
        self.file(slot)?.read_exact_at(buffer, offset as u64)
    }

    fn next_data(&mut self, offset: usize) -> Option<usize> {
        self.file(Slot::Image).map_or(Some(offset), |file| next_data(file, offset))
    }

    fn claim_image(&mut self) -> io::Result<()> {
        let locked = self.file(Slot::Image)?.metadata()?;
        // On a block device, O_EXCL fails while it is mounted.
        let exclusive = if self.may_be_mounted { libc::O_EXCL } else { 0 };
        let file =
            OpenOptions::new().read(true).write(true).custom_flags(exclusive).open(&self.image)?;
        if !same_file(&locked, &file.metadata()?) {
            return Err(io::Error::other("another file has taken its name"));
        }
        self.may_be_mounted = false;
        self.held.push(file);
        Ok(())
    }

    fn create(&mut self, slot: Slot) -> io::Result<()> {
        self.remove(slot)?;
        // A journal holds bytes of the image, so it is no easier to read.
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true).mode(self.metadata.mode() & 0o666 | 0o600);
        let file = options.open(self.path(slot))?;
        if slot == Slot::Replacement {
            inherit(&file, &self.metadata);
            file.try_lock()?;
        }
        self.open.insert(slot, file);
        Ok(())
    }

    fn write_at(&mut self, slot: Slot, offset: usize, bytes: &[u8]) -> io::Result<()> {
        self.file(slot)?.write_all_at(bytes, offset as u64)
    }

    fn sync(&mut self, slot: Slot) -> io::Result<()> {
        self.file(slot)?.sync_all()
    }

    fn rename(&mut self, from: Slot, to: Slot) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))?;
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
        sync_directory_of(self.path(slot))
    }
}

#[cfg(test)]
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
        written.write_all_at(b"x", 0).unwrap();
        disk.medium().unwrap().file.try_lock().unwrap();
        assert!(file.as_file().try_lock().is_err());
    }
}
