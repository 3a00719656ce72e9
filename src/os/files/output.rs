//! New files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::TempPath;

use super::directory_of;
use super::disk::lock;
use super::source::OpenFile;
use crate::base::text::ShownPath;
use crate::image::{self, CHUNK, Context, is_zero};
use crate::os::Error;
use crate::os::journal::MAGIC;
use crate::os::system::file;

/// A file under construction. Dropping it leaves nothing behind.
pub(super) struct Output {
    file: File,
    /// `None` while the file has no name at all, so that not even a kill leaves it behind.
    temporary: Option<TempPath>,
    path: PathBuf,
    /// The file that it will replace, locked.
    replaced: Option<OpenFile>,
    overwrite: bool,
}

impl Output {
    pub fn begin(path: &Path, overwrite: bool) -> Result<Self, Error> {
        let replaced = match fs::metadata(path) {
            Ok(metadata) if !metadata.is_file() => return Err(Error::NotAFile(path.to_owned())),
            Ok(_) if !overwrite => return Err(Error::Exists),
            Ok(_) => Some(lock(&Path::new(".").join(path))?),
            Err(_) => None,
        };
        if replaced.as_ref().is_some_and(is_journal) {
            return Err(Error::IsJournal(path.to_owned()));
        }
        let path = follow_links(path);
        let (file, temporary) = match file::create_nameless(directory_of(&path)) {
            Some(file) => (file, None),
            None => {
                let open = |name: &Path| File::options().write(true).create_new(true).open(name);
                let made = with_temporary_name(&path, open);
                let (file, name) = made.during(format_args!("create {}", ShownPath(&path)))?;
                (file, Some(name))
            }
        };
        let output = Self { file, temporary, path, replaced, overwrite };
        if let Some(replaced) = &output.replaced {
            file::inherit(&output.file, &replaced.file);
        }
        Ok(output)
    }

    fn written<T>(&self, result: io::Result<T>) -> Result<T, image::Error> {
        result.during(format_args!("write {}", ShownPath(&self.path)))
    }

    pub fn write_at(&self, offset: usize, bytes: &[u8]) -> Result<(), image::Error> {
        self.written(file::write_at(&self.file, offset, bytes))
    }

    pub fn set_len(&self, len: u64) -> Result<(), image::Error> {
        self.written(self.file.set_len(len))
    }

    pub fn sync(&self) -> Result<(), image::Error> {
        self.written(file::sync(&self.file))
    }

    /// Gives the file its name.
    pub fn finish(self) -> Result<(), Error> {
        let Self { file, temporary, path, mut replaced, overwrite } = self;
        let replaces = replaced.is_some();
        let link = || Ok(with_temporary_name(&path, |name| file::link_nameless(&file, name))?.1);
        let persisted = temporary.map_or_else(link, Ok).and_then(|mut name: TempPath| {
            if !overwrite {
                return rename_to_unused(name, &path);
            }
            file::replace(&name, &path, || replaced = None).map(|()| name.disable_cleanup(true))
        });
        if persisted.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AlreadyExists) {
            return Err(Error::Exists);
        }
        persisted.during(format_args!("create {}", ShownPath(&path)))?;
        let synced = if replaces { file::sync_directory(directory_of(&path)) } else { Ok(()) };
        synced
            .during(format_args!("sync the directory of {}", ShownPath(&path)))
            .map_err(Error::Unsynced)
    }
}

/// A journal may be the only way back to an original.
fn is_journal(opened: &OpenFile) -> bool {
    let mut start = [0; MAGIC.len()];
    file::read_at(&opened.file, 0, &mut start).is_ok() && start == *MAGIC
}

/// Renames `name` to `path`, unless something is there.
fn rename_to_unused(name: TempPath, path: &Path) -> io::Result<()> {
    let Err(failure) = name.persist_noclobber(path) else { return Ok(()) };
    // exFAT through FUSE can neither rename without replacing nor link. Creating an empty file
    // takes the name just as surely, and fails if it is taken.
    File::create_new(path)?;
    failure.path.persist(path).map_err(|failure| {
        let _ = fs::remove_file(path);
        failure.error
    })
}

/// Lets `make` create something under an unused name beside `path`.
fn with_temporary_name<T>(
    path: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, TempPath)> {
    Ok(tempfile::Builder::new().prefix(".fsvet-").make_in(directory_of(path), make)?.into_parts())
}

/// Where a chain of links ends, even if nothing is there yet.
fn follow_links(path: &Path) -> PathBuf {
    const MOST_LINKS: usize = 40;
    let target = |link: &PathBuf| Some(directory_of(link).join(fs::read_link(link).ok()?));
    let chain = std::iter::successors(Some(path.to_owned()), target);
    chain.take(MOST_LINKS).last().unwrap_or_default()
}

/// How to create an image.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NewImage {
    /// What `fill` leaves out of this length is zeros.
    pub len: u64,
    pub gzip: bool,
    pub overwrite: bool,
}

/// Creates an image from what `fill` writes. After a failure, what was at `path` is still there.
pub(crate) fn create(
    path: &Path,
    new: NewImage,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let output = Output::begin(path, new.overwrite)?;
    let mut sink =
        Sink { output: &output, len: 0, piece: Vec::with_capacity(PIECE), failure: None };
    let filled = if new.gzip { compress(&mut sink, new.len, fill) } else { store(&mut sink, fill) };
    if let Some(failure) = sink.failure {
        return Err(failure.into());
    }
    filled.map_err(image::Error::Contents)?;
    output.set_len(if new.gzip { sink.len as u64 } else { new.len })?;
    // A power cut must not trade an image that was there for an empty one.
    if output.replaced.is_some() {
        output.sync()?;
    }
    output.finish()
}

fn store(
    mut out: impl Write,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    fill(&mut out)?;
    out.flush()
}

fn compress(
    out: impl Write,
    len: u64,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut buffered = BufWriter::with_capacity(CHUNK, GzEncoder::new(out, Compression::default()));
    padded(&mut buffered, len, 0, fill)?;
    buffered.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?.flush()
}

/// Lets `fill` write to `out`, and adds `filler` until that is `len` bytes.
pub(crate) fn padded(
    out: &mut dyn Write,
    len: u64,
    filler: u8,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut counted = Counted { out, len: 0 };
    fill(&mut counted)?;
    io::copy(&mut io::repeat(filler).take(len.saturating_sub(counted.len)), counted.out).map(drop)
}

struct Counted<W> {
    out: W,
    len: u64,
}

impl<W: Write> Write for Counted<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&written| self.len += written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Linux caches an aligned write of this size as one huge page, which a later check maps at once.
const PIECE: usize = 2 << 20;

/// Writes whole pieces, leaves holes for long runs of zeros, and tells its own failures from its caller's.
struct Sink<'a> {
    output: &'a Output,
    /// Where `piece` goes.
    len: usize,
    piece: Vec<u8>,
    failure: Option<image::Error>,
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.piece.len() == PIECE {
            self.flush()?;
        }
        let taken = bytes.len().min(PIECE - self.piece.len());
        self.piece.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        let chunks = (0..).step_by(CHUNK).zip(self.piece.chunks(CHUNK));
        let filled = chunks.filter(|(_, chunk)| !is_zero(chunk));
        let mut runs = filled.map(|(start, chunk)| start..start + chunk.len()).collect();
        crate::base::patch::merge(&mut runs);
        for run in runs {
            if let Err(failure) = self.output.write_at(self.len + run.start, &self.piece[run]) {
                self.failure = Some(failure);
                return Err(io::ErrorKind::Other.into());
            }
        }
        self.len += self.piece.len();
        self.piece.clear();
        Ok(())
    }
}
