//! The bytes of a file, block device or stream, exactly as they are stored.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use memmap2::Mmap;
use rustix::fs::OFlags;

use super::CHUNK;
use super::error::{Context, Error};
use super::mapping::{Fault, Guarded, Scratch};
use super::unreadable::read_past_errors;
use crate::fs::Unknown;
use crate::limits::Limits;

/// Below this size one `read` is cheaper than a map.
const SMALLEST_MAPPED: usize = 128 << 10;

/// Below this length a copy from the map is cheaper than a `read`.
const SHORTEST_STREAMED: usize = 4 << 10;

const WRITER_PATIENCE: Duration = Duration::from_millis(500);

pub(crate) fn is_block_device(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_block_device())
}

pub(super) fn same_file(a: &Metadata, b: &Metadata) -> bool {
    let devices = a.file_type().is_block_device() && b.file_type().is_block_device();
    (a.dev(), a.ino()) == (b.dev(), b.ino()) || devices && a.rdev() == b.rdev()
}

/// An open file, block device or pipe.
pub(super) struct Medium {
    pub file: File,
    pub metadata: Metadata,
    /// The file's own name, never that of a link to it. `None` for a stream.
    pub path: Option<PathBuf>,
}

impl Medium {
    /// Opens `path`, or standard input for `-`. It does not wait for a FIFO's writer.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::open_with(path, File::options().read(true))
    }

    pub fn open_with(path: &Path, options: &OpenOptions) -> Result<Self, Error> {
        let (file, path) = if path.as_os_str() == "-" {
            let input = io::stdin().as_fd().try_clone_to_owned();
            (File::from(input.during("read standard input")?), None)
        } else {
            open_through_links(path, options).during("open it")?
        };
        let metadata = file.metadata().during("examine it")?;
        let kind = metadata.file_type();
        if kind.is_dir() {
            return Err(Error::NotAnImage("a directory"));
        }
        if kind.is_char_device() {
            let what = if file.is_terminal() { "a terminal" } else { "a character device" };
            return Err(Error::NotAnImage(what));
        }
        let path = path.filter(|_| kind.is_file() || kind.is_block_device());
        Ok(Self { file, metadata, path })
    }

    pub fn is_block_device(&self) -> bool {
        self.metadata.file_type().is_block_device()
    }

    /// The logical sector size of a block device.
    pub fn sector_size(&self) -> Option<usize> {
        #[cfg(target_os = "linux")]
        if self.is_block_device() {
            return rustix::fs::ioctl_blksszget(&self.file).ok().map(|size| size as usize);
        }
        None
    }

    /// The length, unless it can only be read from front to back.
    fn len(&self) -> io::Result<Option<u64>> {
        let mut file = &self.file;
        if self.is_block_device() {
            return file.seek(SeekFrom::End(0)).map(Some);
        }
        let whole =
            self.metadata.is_file() && (self.path.is_some() || file.stream_position()? == 0);
        Ok(whole.then_some(self.metadata.len()))
    }
}

/// Refusing links at first saves resolving the names that are none.
fn open_through_links(path: &Path, options: &OpenOptions) -> io::Result<(File, Option<PathBuf>)> {
    let open = |flags| options.clone().custom_flags(flags).open(path);
    match open(libc::O_NONBLOCK | libc::O_NOFOLLOW) {
        Err(error) if error.raw_os_error() == Some(libc::ELOOP) => {
            Ok((open(libc::O_NONBLOCK)?, fs::canonicalize(path).ok()))
        }
        result => Ok((result?, Some(path.to_owned()))),
    }
}

/// Receives a piece of a device and its offset.
pub(super) type Visitor<'a> = &'a mut dyn FnMut(usize, &[u8]) -> Result<(), Error>;

pub(super) struct Source {
    store: Store,
    metadata: Option<Metadata>,
    errors: Mutex<ReadErrors>,
}

#[derive(Default)]
struct ReadErrors {
    /// The sectors that a `read` has failed on. Those of a map are in its own log.
    sectors: Vec<Range<usize>>,
    /// What the caller knows of, and so does not take for data.
    admitted: Unknown,
}

enum Store {
    /// Holds the sectors that could not be read, too.
    Memory(Vec<u8>, Vec<Range<usize>>),
    Mapped {
        file: File,
        map: Guarded<Mmap>,
        fault: Fault,
    },
}

impl Store {
    /// Maps a large file with `map`. Where that fails, as on FUSE with `direct_io`, it is read.
    fn of(
        file: File,
        len: usize,
        limits: &Limits,
        map: impl FnOnce(&File, usize, &Fault) -> io::Result<Guarded<Mmap>>,
    ) -> Result<Self, Error> {
        if len >= SMALLEST_MAPPED {
            let fault = Fault::default();
            if let Ok(map) = map(&file, len, &fault) {
                return Ok(Self::Mapped { file, map, fault });
            }
            if len as u64 > limits.decompressed_bytes {
                return Err(Error::TooLarge("it cannot be mapped, and", limits.decompressed_bytes));
            }
        }
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(len))?;
        bytes.resize(len, 0);
        let bad = read_at(&file, 0, &mut bytes)?;
        Ok(Self::Memory(bytes, bad))
    }
}

impl Source {
    pub fn load(medium: Medium, limits: &Limits) -> Result<Self, Error> {
        let len = medium.len().during("measure it")?;
        let Medium { file, metadata, .. } = medium;
        let store = match len {
            None => Store::Memory(read_stream(&file, limits.decompressed_bytes)?, Vec::new()),
            Some(len) => {
                let len = usize::try_from(len).map_err(io::Error::other).during("map it")?;
                Store::of(file, len, limits, Guarded::read_only)?
            }
        };
        let source = Self { store, metadata: Some(metadata), errors: Mutex::default() };
        source.admit_read_errors()?;
        Ok(source)
    }

    #[cfg(any(test, feature = "harness"))]
    pub fn in_memory(bytes: Vec<u8>) -> Self {
        Self { store: Store::Memory(bytes, Vec::new()), metadata: None, errors: Mutex::default() }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.store {
            Store::Memory(bytes, _) => bytes,
            Store::Mapped { map, .. } => map.bytes(),
        }
    }

    pub fn is_block_device(&self) -> bool {
        self.metadata.as_ref().is_some_and(|metadata| metadata.file_type().is_block_device())
    }

    /// Whether `path` leads to this very file.
    pub fn is_at(&self, path: &Path) -> bool {
        let other = fs::metadata(path).ok();
        self.metadata.as_ref().zip(other).is_some_and(|(own, other)| same_file(own, &other))
    }

    fn errors(&self) -> MutexGuard<'_, ReadErrors> {
        self.errors.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// All that has failed to read so far. It is an error if the file has shrunk.
    fn failed(&self) -> Result<Unknown, Error> {
        let (file, map, fault) = match &self.store {
            Store::Memory(_, bad) => return Ok(bad.iter().cloned().collect()),
            Store::Mapped { file, map, fault } => (file, map, fault),
        };
        // A cut inside the last page that is read raises no fault.
        let (now, len) = (file.metadata().during("examine it")?, map.bytes().len());
        let pages = fault.pages().filter(|_| !now.is_file() || now.len() >= len as u64);
        let pages = pages.ok_or(Error::Vanished)?.map(|page| page.start..page.end.min(len));
        Ok(pages.chain(self.errors().sectors.iter().cloned()).collect())
    }

    /// Fails if filler was read that the caller does not know of.
    pub fn confirm(&self) -> Result<(), Error> {
        if self.failed()? == self.errors().admitted { Ok(()) } else { Err(Error::Vanished) }
    }

    /// Tells whether more has failed to read than [`Source::unreadable`] gave, which now gives it.
    pub fn admit_read_errors(&self) -> Result<bool, Error> {
        let failed = self.failed()?;
        Ok(std::mem::replace(&mut self.errors().admitted, failed.clone()) != failed)
    }

    pub fn unreadable(&self) -> Unknown {
        self.errors().admitted.clone()
    }

    pub fn scratch(&self, range: Range<usize>) -> Result<Scratch, Error> {
        match &self.store {
            Store::Mapped { file, fault, .. } if !range.is_empty() => {
                Scratch::map(file, range, fault).during("map a working copy")
            }
            _ => Ok(Scratch::from(self.bytes()[range].to_vec())),
        }
    }

    pub fn stream(&self, range: Range<usize>, out: &mut dyn Write) -> io::Result<()> {
        let file = match &self.store {
            Store::Mapped { file, .. } if range.len() >= SHORTEST_STREAMED => file,
            _ => return out.write_all(&self.bytes()[range]),
        };
        let mut buffer = vec![0; range.len().min(CHUNK)];
        for offset in range.clone().step_by(CHUNK) {
            let chunk = &mut buffer[..CHUNK.min(range.end - offset)];
            let bad = read_at(file, offset, chunk).map_err(io::Error::other)?;
            if let Some(new) = bad.into_iter().find(|it| !self.unreadable().touches(it.clone())) {
                return Err(io::Error::other(Error::BadSector(new.start)));
            }
            out.write_all(chunk)?;
        }
        Ok(())
    }

    /// Shows `range` to `visit` piece by piece, without the holes of a sparse file.
    pub fn visit_data(&self, range: Range<usize>, visit: Visitor<'_>) -> Result<(), Error> {
        let file = match &self.store {
            Store::Memory(bytes, _) => return visit_memory(bytes, range, visit),
            Store::Mapped { file, .. } => file,
        };
        let mut buffer = vec![0; range.len().min(CHUNK)];
        let mut offset = range.start;
        while offset < range.end {
            let Some(data) = next_data(file, offset).filter(|&data| data < range.end) else {
                break;
            };
            let chunk = &mut buffer[..CHUNK.min(range.end - data)];
            for sector in read_at(file, data, chunk)? {
                // A map may lose the whole page for it, which had better show now than later.
                std::hint::black_box(self.bytes()[sector.start]);
                self.errors().sectors.push(sector);
            }
            visit(data, chunk)?;
            offset = data + chunk.len();
        }
        Ok(())
    }
}

pub(super) fn visit_memory(
    bytes: &[u8],
    range: Range<usize>,
    visit: Visitor<'_>,
) -> Result<(), Error> {
    let mut chunks = range.clone().step_by(CHUNK).zip(bytes[range].chunks(CHUNK));
    chunks.try_for_each(|(offset, chunk)| visit(offset, chunk))
}

/// The first offset from `offset` on that is not in a hole.
pub(super) fn next_data(file: &File, offset: usize) -> Option<usize> {
    match rustix::fs::seek(file, rustix::fs::SeekFrom::Data(offset as u64)) {
        Ok(data) => usize::try_from(data).ok(),
        Err(rustix::io::Errno::NXIO) => None,
        // The medium cannot tell.
        Err(_) => Some(offset),
    }
}

/// Gives the sectors that failed.
fn read_at(file: &File, offset: usize, buffer: &mut [u8]) -> Result<Vec<Range<usize>>, Error> {
    read_past_errors(&|buffer, offset| file.read_exact_at(buffer, offset as u64), offset, buffer)
}

fn read_stream(file: &File, limit: u64) -> Result<Vec<u8>, Error> {
    rustix::fs::fcntl_setfl(file, OFlags::empty()).during("read it")?;
    let mut bytes = Vec::new();
    // A FIFO reads as empty until its writer has opened it, which may be about to happen.
    let deadline = Instant::now() + WRITER_PATIENCE;
    while file.take(limit.saturating_add(1)).read_to_end(&mut bytes).during("read it")? == 0
        && Instant::now() < deadline
    {
        std::thread::sleep(WRITER_PATIENCE / 100);
    }
    if bytes.len() as u64 > limit { Err(Error::TooLarge("the stream", limit)) } else { Ok(bytes) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_cannot_be_mapped_is_read_up_to_the_limit() {
        let contents = vec![7; SMALLEST_MAPPED];
        let load = |limits: Limits| {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(&contents).unwrap();
            Store::of(file, contents.len(), &limits, |_, _, _| Err(io::ErrorKind::Other.into()))
        };
        assert!(
            matches!(load(Limits::default()), Ok(Store::Memory(bytes, _)) if bytes == contents)
        );
        let small = Limits { decompressed_bytes: 9, ..Limits::default() };
        assert!(matches!(load(small), Err(Error::TooLarge(..))));
    }
}
