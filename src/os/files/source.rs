//! The bytes of a file, block device or stream, exactly as they are stored.

use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, Read, Seek, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::unreadable::read_past_errors;
use crate::base::limits::Limits;
use crate::image::parts::room_for;
use crate::image::{CHUNK, Context, Error, Mapped, Medium, Visitor, visit_memory};
use crate::os;
use crate::os::system::file::{self, SMALLEST_MAPPED};
use crate::os::system::{FaultLog, FileKind, FileMap, FileStatus, PrivateMap};
use crate::volume::fs::Unknown;

/// Below this length a copy from the map is cheaper than a `read`.
const SHORTEST_STREAMED: usize = 4 << 10;

const WRITER_PATIENCE: Duration = Duration::from_millis(500);

pub(crate) fn is_block_device(path: &Path) -> bool {
    file::status_at(path).is_ok_and(|status| status.kind == FileKind::BlockDevice)
}

/// An open file, block device or pipe.
pub(super) struct OpenFile {
    pub file: File,
    pub status: FileStatus,
    /// The file's own name, never that of a link to it. `None` for a stream.
    pub path: Option<PathBuf>,
}

impl OpenFile {
    /// Opens `path`, or standard input for `-`. It does not wait for a FIFO's writer.
    pub fn open(path: &Path) -> Result<Self, os::Error> {
        Self::open_with(path, File::options().read(true))
    }

    pub fn open_with(path: &Path, options: &OpenOptions) -> Result<Self, os::Error> {
        let (file, path) = if path.as_os_str() == "-" {
            (file::stdin().during("read standard input")?, None)
        } else {
            file::open(path, options).during("open it")?
        };
        let status = file::status(&file).during("examine it")?;
        match status.kind {
            FileKind::Directory => Err(os::Error::NotAnImage("a directory")),
            FileKind::CharacterDevice if file.is_terminal() => {
                Err(os::Error::NotAnImage("a terminal"))
            }
            FileKind::CharacterDevice => Err(os::Error::NotAnImage("a character device")),
            FileKind::File | FileKind::BlockDevice => Ok(Self { file, status, path }),
            _ => Ok(Self { file, status, path: None }),
        }
    }

    pub fn is_block_device(&self) -> bool {
        self.status.kind == FileKind::BlockDevice
    }

    /// The logical sector size of a block device.
    fn sector_size(&self) -> Option<usize> {
        self.is_block_device().then(|| file::sector_size(&self.file))?
    }

    /// The length, unless it can only be read from front to back.
    fn len(&self) -> io::Result<Option<u64>> {
        if self.is_block_device() {
            return file::len(&self.file).map(Some);
        }
        let is_whole = self.status.kind == FileKind::File
            && (self.path.is_some() || (&self.file).stream_position()? == 0);
        Ok(is_whole.then_some(self.status.len))
    }
}

pub(super) struct Source {
    store: Store,
    /// One, unless the image is in parts.
    files: Vec<FileStatus>,
    sector_size: Option<usize>,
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
        map: FileMap,
        faults: Arc<FaultLog>,
    },
}

impl Store {
    /// Maps a large file with `map`. Where that fails, as on FUSE with `direct_io`, it is read.
    fn of(
        file: File,
        len: usize,
        limits: &Limits,
        map: impl FnOnce(&File, usize, &Arc<FaultLog>) -> io::Result<FileMap>,
    ) -> Result<Self, Error> {
        if len >= SMALLEST_MAPPED {
            let faults = Arc::default();
            if let Ok(map) = map(&file, len, &faults) {
                return Ok(Self::Mapped { file, map, faults });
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
    pub fn load(opened: OpenFile, limits: &Limits) -> Result<Self, Error> {
        let len = opened.len().during("measure it")?;
        let sector_size = opened.sector_size();
        let OpenFile { file, status, .. } = opened;
        let store = match len {
            None => Store::Memory(read_stream(&file, limits.decompressed_bytes)?, Vec::new()),
            Some(len) => {
                let len = usize::try_from(len).map_err(io::Error::other).during("map it")?;
                Store::of(file, len, limits, FileMap::new)?
            }
        };
        let source = Self { store, files: vec![status], sector_size, errors: Mutex::default() };
        source.admit_read_errors()?;
        Ok(source)
    }

    /// An empty one, to which parts of these lengths are appended.
    pub fn with_room(lengths: &[u64], limits: &Limits) -> Result<Self, Error> {
        let store = Store::Memory(room_for(lengths, limits)?, Vec::new());
        Ok(Self { store, files: Vec::new(), sector_size: None, errors: Mutex::default() })
    }

    pub fn append(&mut self, part: OpenFile, len: u64) -> Result<(), Error> {
        let (Store::Memory(bytes, bad), true) = (&mut self.store, part.status.len == len) else {
            return Err(Error::Vanished);
        };
        let start = bytes.len();
        bytes.resize(start + len as usize, 0);
        let sectors = read_at(&part.file, 0, &mut bytes[start..])?;
        bad.extend(sectors.into_iter().map(|it| start + it.start..start + it.end));
        self.files.push(part.status);
        Ok(())
    }

    /// Whether `path` leads to this very file, or to one of its parts.
    pub fn is_at(&self, path: &Path) -> bool {
        file::status_at(path).is_ok_and(|other| self.files.iter().any(|it| it.is_same_file(&other)))
    }

    fn errors(&self) -> MutexGuard<'_, ReadErrors> {
        self.errors.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// All that has failed to read so far. It is an error if the file has shrunk.
    fn failed(&self) -> Result<Unknown, Error> {
        let (file, map, faults) = match &self.store {
            Store::Memory(_, bad) => return Ok(bad.iter().cloned().collect()),
            Store::Mapped { file, map, faults } => (file, map, faults),
        };
        // A cut inside the last page that is read raises no fault.
        let (now, len) = (file.metadata().during("examine it")?, map.bytes().len());
        let pages = faults.pages().filter(|_| !now.is_file() || now.len() >= len as u64);
        let pages = pages.ok_or(Error::Vanished)?.map(|page| page.start..page.end.min(len));
        Ok(pages.chain(self.errors().sectors.iter().cloned()).collect())
    }
}

impl Medium for Source {
    fn bytes(&self) -> &[u8] {
        match &self.store {
            Store::Memory(bytes, _) => bytes,
            Store::Mapped { map, .. } => map.bytes(),
        }
    }

    fn is_block_device(&self) -> bool {
        self.files.iter().any(|file| file.kind == FileKind::BlockDevice)
    }

    fn is_joined(&self) -> bool {
        self.files.len() > 1
    }

    fn sector_size(&self) -> Option<usize> {
        self.sector_size
    }

    fn confirm(&self) -> Result<(), Error> {
        if self.failed()? == self.errors().admitted { Ok(()) } else { Err(Error::Vanished) }
    }

    fn admit_read_errors(&self) -> Result<bool, Error> {
        let failed = self.failed()?;
        Ok(std::mem::replace(&mut self.errors().admitted, failed.clone()) != failed)
    }

    fn unreadable(&self) -> Unknown {
        self.errors().admitted.clone()
    }

    fn map_copy(&self, range: Range<usize>) -> Result<Option<Mapped>, Error> {
        Ok(match &self.store {
            Store::Mapped { file, faults, .. } if !range.is_empty() => {
                Some(Box::new(PrivateMap::new(file, range, faults).during("map a working copy")?))
            }
            _ => None,
        })
    }

    fn stream(&self, range: Range<usize>, out: &mut dyn Write) -> io::Result<()> {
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

    fn visit_data(&self, range: Range<usize>, visit: Visitor<'_>) -> Result<(), Error> {
        let file = match &self.store {
            Store::Memory(bytes, _) => return visit_memory(bytes, range, visit),
            Store::Mapped { file, .. } => file,
        };
        let mut buffer = vec![0; range.len().min(CHUNK)];
        let mut offset = range.start;
        while offset < range.end {
            let Some(data) = file::next_data(file, offset).filter(|&data| data < range.end) else {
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

/// Gives the sectors that failed.
fn read_at(file: &File, offset: usize, buffer: &mut [u8]) -> Result<Vec<Range<usize>>, Error> {
    read_past_errors(&|buffer, offset| file::read_at(file, offset, buffer), offset, buffer)
}

fn read_stream(file: &File, limit: u64) -> Result<Vec<u8>, Error> {
    file::make_blocking(file).during("read it")?;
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
