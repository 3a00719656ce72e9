//! Writes that happen whole or not at all, and that can be undone.
//!
//! A write first makes a *pending* journal durable, then changes the image and syncs it, and then
//! renames the journal to the *undo* journal, or removes it. So a pending journal always means
//! "roll back", and `undo` is that rename in reverse.

mod disk;
mod files;
#[cfg(any(test, feature = "harness"))]
mod fuzz;
mod record;
mod storage;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod trial;
#[cfg(any(test, feature = "harness"))]
mod twin;

use std::ops::Range;

pub(super) use disk::{Disk, Paths, lock};
use files::{Files, digest_of};
#[cfg(any(test, feature = "harness"))]
pub(crate) use fuzz::{fuzz_journal, undoes_exactly};
use record::{Change, Exchange, Flaw, Journal, MAGIC};
use storage::{Slot, Storage};
#[cfg(test)]
pub(crate) use trial::survives_every_cut;

use super::error::Error;
use crate::base::patch::Patch;
use crate::base::text::ShownPath;

/// Why an image is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The journal stays, for `undo`.
    Repair,
    /// The journal goes once the write is durable, and that of the last repair stays.
    Edit,
}

/// What a writer found left over from the last one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recovery {
    Nothing,
    RolledBack(Purpose),
    /// A pending journal that belongs to other contents was renamed.
    SetAside,
}

impl Recovery {
    /// What a reader says about a pending journal.
    pub const AWAITED: &str = "a write to this image was interrupted or is still running; \
        the next command that writes to it, or `fsvet undo`, rolls an interrupted one back";

    pub fn note(self, storage: &dyn Storage) -> Option<String> {
        match self {
            Self::Nothing => None,
            Self::RolledBack(_) => Some("rolled back a write that was interrupted".to_owned()),
            Self::SetAside => Some(format!(
                "the journal of an interrupted write does not match this image; it was moved to {}",
                ShownPath(storage.path(Slot::Stale))
            )),
        }
    }
}

/// What `undo` did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undone {
    Repair,
    /// It rolled back a write that was interrupted, which may have been an earlier `undo`.
    InterruptedWrite,
}

/// Writes `patch` at `base`. The journal applies as long as the rest of `watched` stays the same.
pub(super) fn patch(
    storage: &mut dyn Storage,
    base: usize,
    patch: &Patch,
    watched: Range<usize>,
    purpose: Purpose,
) -> Result<(), Error> {
    let mut files = Files(storage);
    files.claim_image()?;
    let mut exchanges = Vec::new();
    for write in &patch.writes {
        let offset = base + write.offset;
        let old = files.read(Slot::Image, offset..offset + write.bytes.len())?;
        exchanges.push(Exchange { offset, old, new: write.bytes.clone() });
    }
    let journal = Journal {
        purpose,
        image_len: files.len(Slot::Image)?.ok_or(Error::Vanished)?,
        digest: files.digest(watched.clone(), &exchanges)?,
        watched,
        change: Change::InPlace(exchanges),
    };
    let writes = journal.exchanges().iter().map(|exchange| (exchange.offset, &*exchange.new));
    transact(&mut files, &journal, |files| files.write_image(writes))
}

/// Replaces the whole image, which holds `old`, with `new`.
pub(super) fn replace(
    storage: &mut dyn Storage,
    old: Vec<u8>,
    new: &[u8],
    purpose: Purpose,
) -> Result<(), Error> {
    let mut files = Files(storage);
    files.claim_image()?;
    let journal = Journal {
        purpose,
        image_len: new.len(),
        watched: 0..new.len(),
        digest: digest_of(new),
        change: Change::Replacement(old),
    };
    transact(&mut files, &journal, |files| files.replace_image(new))
}

fn transact(
    files: &mut Files<'_>,
    journal: &Journal,
    write: impl FnOnce(&mut Files<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    if journal.purpose == Purpose::Repair && !may_be_journal(files, Slot::Undo)? {
        return Err(Error::NotAJournal(files.0.path(Slot::Undo).to_owned()));
    }
    let stored = files.store(Slot::Pending, &journal.encode());
    let written = stored.map_err(|error| Error::JournalUnwritable(error.into())).and_then(|()| {
        files.sync_name(Slot::Pending)?;
        write(files)?;
        match journal.purpose {
            Purpose::Repair => files.rename(Slot::Pending, Slot::Undo),
            Purpose::Edit => files.remove(Slot::Pending),
        }
    });
    // If the rollback fails too, the pending journal leaves it to the next writer.
    written.inspect_err(|_| drop(recover(files.0)))
}

/// Rolls back the write that a pending journal records.
pub(super) fn recover(storage: &mut dyn Storage) -> Result<Recovery, Error> {
    let mut files = Files(storage);
    let journal = match load(&mut files, Slot::Pending) {
        Ok(Some(journal)) => journal,
        Ok(None) => return Ok(Recovery::Nothing),
        // It never became durable, so the image was not touched.
        Err(Error::DamagedJournal(_) | Error::NotAJournal(_)) => {
            return files.remove(Slot::Pending).map(|()| Recovery::Nothing);
        }
        Err(error) => return Err(error),
    };
    if progress(&mut files, &journal)? == Progress::Unrelated {
        return files.rename(Slot::Pending, Slot::Stale).map(|()| Recovery::SetAside);
    }
    files.claim_image()?;
    // The last process may have been killed before it synced the journal's name.
    files.sync_name(Slot::Pending)?;
    roll_back(&mut files, &journal)?;
    Ok(Recovery::RolledBack(journal.purpose))
}

/// Puts back the bytes from before the last repair.
pub(super) fn undo(storage: &mut dyn Storage) -> Result<Undone, Error> {
    let recovery = recover(storage)?;
    let mut files = Files(storage);
    let path = files.0.path(Slot::Undo).to_owned();
    if recovery == Recovery::RolledBack(Purpose::Repair) {
        return Ok(Undone::InterruptedWrite);
    }
    let refusal = match load(&mut files, Slot::Undo)? {
        Some(journal) if progress(&mut files, &journal)? == Progress::Complete => {
            files.claim_image()?;
            files.rename(Slot::Undo, Slot::Pending)?;
            return roll_back(&mut files, &journal).map(|()| Undone::Repair);
        }
        Some(_) => Error::Changed(path),
        None => Error::NoJournal(path),
    };
    match recovery {
        Recovery::RolledBack(_) => Ok(Undone::InterruptedWrite),
        _ => Err(refusal),
    }
}

/// Restores the old bytes and removes the pending journal.
fn roll_back(files: &mut Files<'_>, journal: &Journal) -> Result<(), Error> {
    match &journal.change {
        Change::InPlace(exchanges) => {
            let mut writes = Vec::new();
            for exchange in exchanges {
                // On a full disk, even writing zeros back into a hole would fail.
                let now = files.read(Slot::Image, exchange.range())?;
                let differs = |&index: &usize| now[index] != exchange.old[index];
                if let Some(first) = (0..now.len()).find(differs) {
                    let last = (0..now.len()).rfind(differs).unwrap_or(first);
                    writes.push((exchange.offset + first, &exchange.old[first..=last]));
                }
            }
            files.write_image(writes.into_iter())?;
        }
        Change::Replacement(old) if holds(files, old)? => files.remove(Slot::Replacement)?,
        Change::Replacement(old) => files.replace_image(old)?,
    }
    files.remove(Slot::Pending)
}

/// How much of a journal's change an image shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    /// Some or none of it.
    Partial,
    Complete,
    /// It holds something that neither side of the change explains.
    Unrelated,
}

fn progress(files: &mut Files<'_>, journal: &Journal) -> Result<Progress, Error> {
    let rest_matches = files.len(Slot::Image)? == Some(journal.image_len)
        && files.digest(journal.watched.clone(), journal.exchanges())? == journal.digest;
    if !rest_matches {
        return Ok(match &journal.change {
            Change::Replacement(old) if holds(files, old)? => Progress::Partial,
            _ => Progress::Unrelated,
        });
    }
    let mut progress = Progress::Complete;
    for exchange in journal.exchanges() {
        let now = files.read(Slot::Image, exchange.range())?;
        if now != exchange.new {
            let mut sides = now.iter().zip(exchange.old.iter().zip(&exchange.new));
            if sides.any(|(now, (old, new))| now != old && now != new) {
                return Ok(Progress::Unrelated);
            }
            progress = Progress::Partial;
        }
    }
    Ok(progress)
}

fn holds(files: &mut Files<'_>, bytes: &[u8]) -> Result<bool, Error> {
    Ok(files.len(Slot::Image)? == Some(bytes.len())
        && files.read(Slot::Image, 0..bytes.len())? == bytes)
}

/// False for a file that holds something else, which must not be overwritten.
fn may_be_journal(files: &mut Files<'_>, slot: Slot) -> Result<bool, Error> {
    match files.len(slot)? {
        None | Some(0) => Ok(true),
        Some(len) => Ok(MAGIC.starts_with(&files.read(slot, 0..len.min(MAGIC.len()))?)),
    }
}

fn load(files: &mut Files<'_>, slot: Slot) -> Result<Option<Journal>, Error> {
    let Some(len) = files.len(slot)? else { return Ok(None) };
    let path = files.0.path(slot).to_owned();
    if !may_be_journal(files, slot)? {
        return Err(Error::NotAJournal(path));
    }
    match Journal::decode(&files.read(slot, 0..len)?) {
        Ok(journal) => Ok(Some(journal)),
        Err(Flaw::Damaged) => Err(Error::DamagedJournal(path)),
        Err(Flaw::Newer(version)) => Err(Error::NewerJournal(path, version)),
    }
}
