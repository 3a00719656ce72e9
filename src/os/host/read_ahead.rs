//! The contents of a source, read in batches by other threads while the image is written.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::iter::Peekable;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::{thread, vec};

use super::source::{Opener, Source};
use crate::base::parallel;
use crate::base::tree::Kind;
use crate::volume::fs::{Contents, EntryId};

/// A batch holds at most this much. A larger file is copied in pieces of this size instead.
const BATCH_BYTES: usize = 256 << 10;
const BATCH_FILES: usize = 128;
/// With `BATCH_BYTES`, this bounds the memory that reading ahead takes.
const BATCHES_AHEAD: usize = 8;

/// The contents of some neighbouring entries.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    entries: VecDeque<(EntryId, io::Result<Range<usize>>)>,
}

impl Source {
    /// Lends `work` the contents, which other threads read a little ahead of it.
    pub fn with_contents<T>(&self, work: impl FnOnce(&mut dyn Contents) -> T) -> T {
        let (orders, queue) = mpsc::channel::<Order>();
        let queue = Mutex::new(queue);
        let next_order = || queue.lock().ok()?.recv().ok();
        let serve = || std::iter::from_fn(next_order).for_each(|order| order.serve(self));
        thread::scope(|scope| {
            let readers = (0..parallel::default_jobs().get().min(BATCHES_AHEAD))
                .map_while(|_| thread::Builder::new().spawn_scoped(scope, serve).ok());
            work(&mut ReadAhead::start(self, (readers.count() > 0).then_some(orders)))
        })
    }
}

/// A batch that is still to be read.
struct Order {
    ids: Vec<EntryId>,
    buffer: Vec<u8>,
    reply: SyncSender<Batch>,
}

impl Order {
    fn serve(self, source: &Source) {
        // Nobody receives it if the writer has given up.
        let _ = self.reply.send(read_batch(source, &self.ids, self.buffer));
    }
}

struct ReadAhead<'a> {
    source: &'a Source,
    /// `None` if no thread could start.
    readers: Option<Sender<Order>>,
    /// The small entries that are in no batch yet.
    waiting: Peekable<vec::IntoIter<EntryId>>,
    in_flight: VecDeque<Receiver<Batch>>,
    current: Batch,
    opener: Opener<'a>,
}

impl<'a> ReadAhead<'a> {
    fn start(source: &'a Source, readers: Option<Sender<Order>>) -> Self {
        let small: Vec<EntryId> = source.catalog.ids().filter(|&id| is_small(source, id)).collect();
        let mut reader = Self {
            source,
            readers,
            waiting: small.into_iter().peekable(),
            in_flight: VecDeque::new(),
            current: Batch::default(),
            opener: Opener::new(source),
        };
        for _ in 0..BATCHES_AHEAD {
            reader.request_batch(Vec::new());
        }
        reader
    }

    /// Has the next batch read into `buffer`, whose pages are then reused.
    fn request_batch(&mut self, buffer: Vec<u8>) {
        let source = self.source;
        let mut room = BATCH_BYTES as u64;
        let mut ids = Vec::new();
        while ids.len() < BATCH_FILES
            && let Some(id) = self.waiting.next_if(|&id| source.catalog[id].size <= room)
        {
            room -= source.catalog[id].size;
            ids.push(id);
        }
        if !ids.is_empty() {
            let (reply, receiver) = mpsc::sync_channel(1);
            let order = Order { ids, buffer, reply };
            match &self.readers {
                Some(readers) => drop(readers.send(order)),
                None => order.serve(source),
            }
            self.in_flight.push_back(receiver);
        }
    }

    /// Where the small entry `wanted` lies in the current batch.
    fn find(&mut self, wanted: EntryId) -> io::Result<Range<usize>> {
        loop {
            match self.current.entries.pop_front() {
                Some((id, range)) if id == wanted => return range,
                Some(_) => {}
                None => {
                    let next = self.in_flight.pop_front().and_then(|batch| batch.recv().ok());
                    let next = next.ok_or_else(|| io::Error::other("asked for out of order"))?;
                    let spent = std::mem::replace(&mut self.current, next);
                    self.request_batch(spent.bytes);
                }
            }
        }
    }

    fn copy_large(&mut self, id: EntryId, out: &mut dyn Write) -> io::Result<()> {
        let named = |error| io::Error::other(self.source.error_at(id, error));
        let mut file = self.opener.file(id).map_err(named)?;
        let mut buffer = vec![0; BATCH_BYTES + 1];
        let mut left = self.source.catalog[id].size;
        while left > BATCH_BYTES as u64 {
            let piece = &mut buffer[..BATCH_BYTES];
            file.read_exact(piece).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => named(changed()),
                _ => named(error),
            })?;
            out.write_all(piece)?;
            left -= BATCH_BYTES as u64;
        }
        read_rest(&mut file, &mut buffer[..=left as usize]).map_err(named)?;
        out.write_all(&buffer[..left as usize])
    }
}

impl Contents for ReadAhead<'_> {
    fn copy(&mut self, entry: EntryId, out: &mut dyn Write) -> io::Result<()> {
        if self.source.catalog[entry].size == 0 {
            return Ok(());
        }
        if !is_small(self.source, entry) {
            return self.copy_large(entry, out);
        }
        let named = |error| io::Error::other(self.source.error_at(entry, error));
        let range = self.find(entry).map_err(named)?;
        out.write_all(&self.current.bytes[range])
    }
}

fn is_small(source: &Source, id: EntryId) -> bool {
    (1..=BATCH_BYTES as u64).contains(&source.catalog[id].size)
}

fn read_batch(source: &Source, ids: &[EntryId], mut bytes: Vec<u8>) -> Batch {
    let size = |id: EntryId| source.catalog[id].size as usize;
    bytes.resize(ids.iter().copied().map(size).sum::<usize>() + 1, 0);
    let mut opener = Opener::new(source);
    let mut entries = VecDeque::with_capacity(ids.len());
    let mut start = 0;
    for &id in ids {
        let end = start + size(id);
        let read = match source.catalog[id].kind {
            Kind::Link => read_link(&mut opener, id, &mut bytes[start..end]),
            _ => opener.file(id).and_then(|mut file| read_rest(&mut file, &mut bytes[start..=end])),
        };
        entries.push_back((id, read.map(|()| start..end)));
        start = end;
    }
    Batch { bytes, entries }
}

fn read_link(opener: &mut Opener<'_>, id: EntryId, buffer: &mut [u8]) -> io::Result<()> {
    let target = opener.link_target(id)?;
    if target.len() != buffer.len() {
        return Err(changed());
    }
    buffer.copy_from_slice(&target);
    Ok(())
}

/// Reads the rest of `file`, which must be one byte shorter than `buffer`. Asking for that one
/// byte more shows a file that has grown, without a second system call.
fn read_rest(file: &mut impl Read, buffer: &mut [u8]) -> io::Result<()> {
    let expected = buffer.len() - 1;
    let mut filled = 0;
    while filled < expected {
        match file.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    if filled == expected { Ok(()) } else { Err(changed()) }
}

fn changed() -> io::Error {
    io::Error::other("its size changed while the image was being built")
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::volume::format;

    /// What a source gives for a file of `before` bytes that has `after` when it is read.
    fn copy_after_resizing(before: usize, after: usize) -> io::Result<Vec<u8>> {
        let directory = tempfile::tempdir()?;
        fs::write(directory.path().join("f"), vec![7; before])?;
        let source = Source::scan(directory.path(), format::ALL[0], 1, None, &[])?;
        fs::write(directory.path().join("f"), vec![7; after])?;
        let mut copied = Vec::new();
        source
            .with_contents(|contents| contents.copy(source.catalog.id(1).unwrap(), &mut copied))?;
        Ok(copied)
    }

    #[test]
    fn a_file_that_changes_size_is_an_error_that_names_it() {
        for size in [1, BATCH_BYTES, BATCH_BYTES + 1, 2 * BATCH_BYTES, 2 * BATCH_BYTES + 5] {
            assert!(copy_after_resizing(size, size).unwrap() == vec![7; size]);
            for after in [0, size - 1, size + 1] {
                let error = copy_after_resizing(size, after).unwrap_err().to_string();
                assert_eq!(error, "/f: its size changed while the image was being built");
            }
        }
    }
}
