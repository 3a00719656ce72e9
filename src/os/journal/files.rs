//! The steps that journalled writes are made of, each with its error message.

use std::io;
use std::ops::Range;

use xxhash_rust::xxh3::Xxh3;

use super::record::Exchange;
use super::storage::{Slot, Storage};
use crate::base::text::ShownPath;
use crate::image::{CHUNK, is_zero};
use crate::image::{Context, Error};

pub(super) struct Files<'a>(pub &'a mut dyn Storage);

impl Files<'_> {
    fn attempt<T>(
        &mut self,
        verb: &str,
        slot: Slot,
        step: impl FnOnce(&mut dyn Storage) -> io::Result<T>,
    ) -> Result<T, Error> {
        step(self.0).during(format_args!("{verb} {}", ShownPath(&self.0.path(slot))))
    }

    pub fn len(&mut self, slot: Slot) -> Result<Option<usize>, Error> {
        self.attempt("read", slot, |storage| storage.len(slot))
    }

    pub fn read(&mut self, slot: Slot, range: Range<usize>) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; range.len()];
        self.attempt("read", slot, |storage| storage.read_at(slot, range.start, &mut bytes))?;
        Ok(bytes)
    }

    pub fn claim_image(&mut self) -> Result<(), Error> {
        self.attempt("write", Slot::Image, |storage| storage.claim_image())
    }

    /// Writes a whole file and syncs its contents, or leaves none.
    pub fn store(&mut self, slot: Slot, bytes: &[u8]) -> Result<(), Error> {
        let stored = self.attempt("write", slot, |storage| {
            storage.create(slot)?;
            storage.write_at(slot, 0, bytes)?;
            storage.sync(slot)
        });
        stored.inspect_err(|_| drop(self.0.remove(slot)))
    }

    /// Writes to the image and syncs it.
    pub fn write_image<'w>(
        &mut self,
        mut writes: impl Iterator<Item = (usize, &'w [u8])>,
    ) -> Result<(), Error> {
        self.attempt("write", Slot::Image, |storage| {
            writes.try_for_each(|(offset, bytes)| storage.write_at(Slot::Image, offset, bytes))?;
            storage.sync(Slot::Image)
        })
    }

    /// Replaces the image atomically.
    pub fn replace_image(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.store(Slot::Replacement, bytes)?;
        let renamed = self.rename(Slot::Replacement, Slot::Image);
        renamed.inspect_err(|_| drop(self.0.remove(Slot::Replacement)))
    }

    pub fn sync_name(&mut self, slot: Slot) -> Result<(), Error> {
        self.attempt("sync the directory of", slot, |storage| storage.sync_directory(slot))
    }

    /// Renames durably.
    pub fn rename(&mut self, from: Slot, to: Slot) -> Result<(), Error> {
        self.retire(from, Some(to))?;
        self.sync_name(to)
    }

    /// Renames `from` to `to`, or else removes it. That is not durable yet.
    pub fn retire(&mut self, from: Slot, to: Option<Slot>) -> Result<(), Error> {
        match to {
            Some(to) => self.attempt("create", to, |storage| storage.rename(from, to)),
            None => self.attempt("remove", from, |storage| storage.remove(from)),
        }
    }

    /// Removes durably.
    pub fn remove(&mut self, slot: Slot) -> Result<(), Error> {
        self.retire(slot, None)?;
        self.sync_name(slot)
    }

    /// The digest of `watched`, with zeros in place of the `masked` bytes.
    pub fn digest(&mut self, watched: Range<usize>, masked: &[Exchange]) -> Result<u128, Error> {
        let mut digest = Digest::default();
        let mut offset = watched.start;
        while let Some(data) = self.0.next_data(offset).filter(|&data| data < watched.end) {
            let start = data - (data - watched.start) % CHUNK;
            offset = watched.end.min(start + CHUNK);
            let mut chunk = self.read(Slot::Image, start..offset)?;
            let first = masked.partition_point(|exchange| exchange.range().end <= start);
            for exchange in masked[first..].iter().take_while(|exchange| exchange.offset < offset) {
                let end = exchange.range().end.min(offset);
                chunk[exchange.offset.max(start) - start..end - start].fill(0);
            }
            digest.add(start, &chunk);
        }
        Ok(digest.0.digest128())
    }
}

/// The digest of a whole image in memory.
pub(super) fn digest_of(image: &[u8]) -> u128 {
    let mut digest = Digest::default();
    for (index, chunk) in image.chunks(CHUNK).enumerate() {
        digest.add(index * CHUNK, chunk);
    }
    digest.0.digest128()
}

/// Leaves out chunks of zeros, so that holes need not be read and do not change the result.
#[derive(Default)]
struct Digest(Xxh3);

impl Digest {
    fn add(&mut self, offset: usize, chunk: &[u8]) {
        if !is_zero(chunk) {
            self.0.update(&(offset as u64).to_le_bytes());
            self.0.update(chunk);
        }
    }
}
