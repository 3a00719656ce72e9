//! An image in memory. Reaching outside it is a crash, so callers check first.

use std::ops::Deref;

use crate::bugs::Bug;

/// The input is damaged, or the operation cannot be done.
pub struct Refusal;

pub type Outcome<T> = Result<T, Refusal>;

pub fn require(condition: bool) -> Outcome<()> {
    condition.then_some(()).ok_or(Refusal)
}

/// A check that `bug` leaves out.
pub fn require_unless(bug: Bug, condition: bool) -> Outcome<()> {
    require(condition || bug.planted())
}

/// A check that only `bug` makes.
pub fn require_if(bug: Bug, condition: bool) -> Outcome<()> {
    require(condition || !bug.planted())
}

pub enum Request {
    Write(usize, Vec<u8>),
    Sync,
}

pub struct Disk {
    bytes: Vec<u8>,
    /// What each write of the current transaction replaced, by offset.
    undo: Vec<(usize, Vec<u8>)>,
    /// What the device has yet to do.
    pub queue: Vec<Request>,
    /// How much of the queue outlasts a transaction that fails.
    committed: usize,
}

impl Deref for Disk {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Disk {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { bytes, undo: Vec::new(), queue: Vec::new(), committed: 0 }
    }

    pub fn slice(&self, offset: usize, length: usize) -> &[u8] {
        &self.bytes[offset..][..length]
    }

    pub fn big(&self, offset: usize, width: usize) -> usize {
        self.slice(offset, width).iter().fold(0, |value, &byte| value << 8 | usize::from(byte))
    }

    pub fn little(&self, offset: usize, width: usize) -> usize {
        self.slice(offset, width).iter().rfold(0, |value, &byte| value << 8 | usize::from(byte))
    }

    /// Like a file, the image grows when it is written past its end.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let end = offset + bytes.len();
        if end > self.bytes.len() {
            self.bytes.resize(end, 0);
        }
        self.undo.push((offset, self.bytes[offset..end].to_vec()));
        self.bytes[offset..end].copy_from_slice(bytes);
        self.queue.push(Request::Write(offset, bytes.to_vec()));
    }

    /// Lets no later write overtake those so far.
    pub fn sync(&mut self) {
        self.queue.push(Request::Sync);
    }

    /// A sync that `bug` leaves out.
    pub fn sync_unless(&mut self, bug: Bug) {
        if !bug.planted() {
            self.sync();
        }
    }

    /// Clears some bytes and writes them back, which only a power cut can tell from doing nothing.
    pub fn rewrite(&mut self, offset: usize, length: usize) {
        let bytes = self.slice(offset, length).to_vec();
        self.write(offset, &vec![0; length]);
        self.write(offset, &bytes);
    }

    /// Moves some bytes by way of memory: for a moment they are in neither place.
    pub fn carry(&mut self, from: usize, to: usize, length: usize) {
        let bytes = self.slice(from, length).to_vec();
        self.write(from, &vec![0; length]);
        self.write(to, &bytes);
    }

    pub fn set_big(&mut self, offset: usize, width: usize, value: usize) {
        self.write(offset, &(value as u64).to_be_bytes()[8 - width..]);
    }

    pub fn set_little(&mut self, offset: usize, width: usize, value: usize) {
        self.write(offset, &value.to_le_bytes()[..width]);
    }

    /// Runs `change`, and takes back its writes if it fails.
    pub fn transaction(&mut self, change: impl FnOnce(&mut Self) -> Outcome<()>) -> Outcome<()> {
        self.commit();
        let outcome = change(self);
        if outcome.is_err() {
            self.queue.truncate(self.committed);
            for (offset, old) in self.undo.drain(..).rev() {
                self.bytes[offset..offset + old.len()].copy_from_slice(&old);
            }
        }
        outcome
    }

    /// Keeps the writes so far, however the transaction ends.
    pub fn commit(&mut self) {
        self.undo.clear();
        self.committed = self.queue.len();
    }
}
