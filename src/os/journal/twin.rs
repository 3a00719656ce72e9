//! A disk in memory that fails where it is told to, and loses what was not synced.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use super::storage::{Slot, Storage};

/// What goes wrong at one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "the fuzz target needs a disk that works"))]
pub(super) enum Mishap {
    /// The process ends: this step is cut short, and no other follows.
    Kill,
    /// This step and every later one that needs space fail.
    Full,
    /// This step alone fails.
    Glitch,
}

#[derive(Clone, Default)]
struct Inode {
    contents: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<(usize, Vec<u8>)>,
}

/// One atomic change to a directory: each name with the inode that it then leads to.
type Renaming = Vec<(Slot, Option<usize>)>;

type Names = BTreeMap<Slot, usize>;

#[derive(Clone)]
pub(super) struct Twin {
    inodes: Vec<Inode>,
    names: Names,
    durable_names: Names,
    unsynced_names: Vec<Renaming>,
    steps: usize,
    mishap: Option<(usize, Mishap)>,
}

impl Twin {
    pub fn holding(files: &[(Slot, &[u8])]) -> Self {
        let inode = |&(_, bytes): &(Slot, &[u8])| Inode {
            contents: bytes.to_vec(),
            durable: bytes.to_vec(),
            unsynced: Vec::new(),
        };
        let names: Names = files.iter().map(|&(slot, _)| slot).zip(0..).collect();
        Self {
            inodes: files.iter().map(inode).collect(),
            durable_names: names.clone(),
            names,
            unsynced_names: Vec::new(),
            steps: 0,
            mishap: None,
        }
    }

    pub fn contents(&self, slot: Slot) -> Option<&[u8]> {
        Some(&self.inodes[*self.names.get(&slot)?].contents)
    }

    /// Runs `command` with `mishap` at its step number `step`. Gives its result, and whether it
    /// got that far.
    #[cfg(test)]
    pub fn run<T>(
        &mut self,
        step: usize,
        mishap: Mishap,
        command: impl FnOnce(&mut Self) -> T,
    ) -> (T, bool) {
        (self.steps, self.mishap) = (0, Some((step, mishap)));
        let result = command(self);
        self.mishap = None;
        (result, self.steps > step)
    }

    /// Keeps any subset of what was not synced, with each write whole, torn or lost.
    #[cfg(test)]
    pub fn cut_power(&mut self, random: &mut fastrand::Rng) {
        for inode in &mut self.inodes {
            random.shuffle(&mut inode.unsynced);
            for (offset, bytes) in inode.unsynced.drain(..) {
                let piece = [bytes.len().max(1), 512, 3][random.usize(..3)];
                for (index, chunk) in bytes.chunks(piece).enumerate() {
                    if random.bool() {
                        store(&mut inode.durable, offset + index * piece, chunk);
                    }
                }
            }
            inode.contents = inode.durable.clone();
        }
        for renaming in self.unsynced_names.drain(..).filter(|_| random.bool()) {
            apply(&mut self.durable_names, &renaming);
        }
        self.names = self.durable_names.clone();
    }

    fn step(&mut self, needs_space: bool) -> io::Result<()> {
        let step = self.steps;
        self.steps += 1;
        match self.mishap {
            Some((at, Mishap::Kill)) if step >= at => Err(io::Error::other("killed")),
            Some((at, Mishap::Full)) if step >= at && needs_space => {
                Err(io::ErrorKind::StorageFull.into())
            }
            Some((at, Mishap::Glitch)) if step == at => Err(io::Error::other("I/O error")),
            _ => Ok(()),
        }
    }

    fn inode(&mut self, slot: Slot) -> io::Result<&mut Inode> {
        let index = self.names.get(&slot).ok_or(io::ErrorKind::NotFound)?;
        Ok(&mut self.inodes[*index])
    }

    fn change_names(&mut self, renaming: Renaming) {
        apply(&mut self.names, &renaming);
        self.unsynced_names.push(renaming);
    }
}

fn store(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    file.resize(file.len().max(offset + bytes.len()), 0);
    file[offset..offset + bytes.len()].copy_from_slice(bytes);
}

fn apply(names: &mut Names, renaming: &Renaming) {
    for &(slot, inode) in renaming {
        match inode {
            Some(inode) => names.insert(slot, inode),
            None => names.remove(&slot),
        };
    }
}

/// The journals lie in another directory, as with `--undo-file`, so each needs its own sync.
fn is_beside_image(slot: Slot) -> bool {
    matches!(slot, Slot::Image | Slot::Replacement)
}

impl Storage for Twin {
    fn path(&self, _slot: Slot) -> PathBuf {
        "twin".into()
    }

    fn len(&mut self, slot: Slot) -> io::Result<Option<usize>> {
        Ok(self.contents(slot).map(<[u8]>::len))
    }

    fn read_at(&mut self, slot: Slot, offset: usize, buffer: &mut [u8]) -> io::Result<()> {
        let bytes = self.inode(slot)?.contents.get(offset..offset + buffer.len());
        buffer.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn create(&mut self, slot: Slot) -> io::Result<()> {
        self.step(true)?;
        self.inodes.push(Inode::default());
        self.change_names(vec![(slot, Some(self.inodes.len() - 1))]);
        Ok(())
    }

    fn write_at(&mut self, slot: Slot, offset: usize, bytes: &[u8]) -> io::Result<()> {
        let is_first_to_fail = self.mishap.is_some_and(|(at, _)| at == self.steps);
        let result = self.step(true);
        if result.is_ok() || is_first_to_fail {
            let written = if result.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
            let inode = self.inode(slot)?;
            store(&mut inode.contents, offset, written);
            inode.unsynced.push((offset, written.to_vec()));
        }
        result
    }

    fn sync(&mut self, slot: Slot) -> io::Result<()> {
        self.step(true)?;
        let inode = self.inode(slot)?;
        inode.durable = inode.contents.clone();
        inode.unsynced.clear();
        Ok(())
    }

    fn rename(&mut self, from: Slot, to: Slot) -> io::Result<()> {
        self.step(false)?;
        let inode = *self.names.get(&from).ok_or(io::ErrorKind::NotFound)?;
        self.change_names(vec![(from, None), (to, Some(inode))]);
        Ok(())
    }

    fn remove(&mut self, slot: Slot) -> io::Result<()> {
        self.step(false)?;
        self.change_names(vec![(slot, None)]);
        Ok(())
    }

    fn sync_directory(&mut self, slot: Slot) -> io::Result<()> {
        self.step(false)?;
        let is_here =
            |renaming: &mut Renaming| is_beside_image(renaming[0].0) == is_beside_image(slot);
        for renaming in self.unsynced_names.extract_if(.., is_here) {
            apply(&mut self.durable_names, &renaming);
        }
        Ok(())
    }
}
