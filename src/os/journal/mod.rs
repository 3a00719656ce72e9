//! Writes that happen whole or not at all, and that can be undone.
//!
//! A write first makes a *pending* journal durable, then changes the image and syncs it, and then
//! renames the journal to the *undo* journal, or removes it. So a pending journal always means
//! "roll back", and `undo` is that rename in reverse.
//!
//! A repair of an image that is still as the last repair left it gets an undo journal of its own,
//! so that one `undo` after another leads back to the original.

mod files;
mod fuzz;
mod record;
mod storage;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod trial;
mod twin;

use std::ops::Range;

use files::{Files, digest_of};
pub(crate) use fuzz::{fuzz_journal, undoes_exactly};
pub(super) use record::MAGIC;
use record::{Change, Exchange, Flaw, Journal};
pub(super) use storage::{Slot, Storage};
#[cfg(test)]
pub(crate) use trial::survives_every_cut;

use super::Error;
use crate::base::patch::{Intent, Patch};
use crate::base::text::ShownPath;
use crate::image;

/// What a writer found left over from the last one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recovery {
    Nothing,
    RolledBack(Intent),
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
                ShownPath(&storage.path(Slot::Stale))
            )),
        }
    }
}

/// What `undo` did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undone {
    /// The journals of this many earlier repairs are left.
    Repair { earlier: usize },
    /// It rolled back a write that was interrupted, which may have been an earlier `undo`.
    InterruptedWrite,
}

/// Writes `patch` at `base`. The journal applies as long as the rest of `watched` stays the same.
pub(super) fn patch(
    storage: &mut dyn Storage,
    base: usize,
    patch: &Patch,
    watched: Range<usize>,
    intent: Intent,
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
        intent,
        image_len: files.len(Slot::Image)?.ok_or(image::Error::Vanished)?,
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
    intent: Intent,
) -> Result<(), Error> {
    let mut files = Files(storage);
    files.claim_image()?;
    let journal = Journal {
        intent,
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
    write: impl FnOnce(&mut Files<'_>) -> Result<(), image::Error>,
) -> Result<(), Error> {
    let kept = (journal.intent == Intent::Repair).then(|| next_undo_slot(files)).transpose()?;
    let stored = files.store(Slot::Pending, &journal.encode()).map_err(Error::JournalUnwritable);
    let written = stored.and_then(|()| {
        files.sync_name(Slot::Pending)?;
        write(files)?;
        Ok(files.retire(Slot::Pending, kept)?)
    });
    // If the rollback fails too, the pending journal leaves it to the next writer.
    written.inspect_err(|_| drop(recover(files.0)))?;
    files.sync_name(Slot::Pending).map_err(Error::Unsynced)
}

/// The first number from `start` on that no undo journal has.
fn first_vacancy(files: &mut Files<'_>, mut start: usize) -> Result<usize, Error> {
    while files.len(Slot::Undo(start))?.is_some() {
        start += 1;
    }
    Ok(start)
}

/// The place after the last journal that `undo` could still apply. Any later ones lead nowhere.
fn next_undo_slot(files: &mut Files<'_>) -> Result<Slot, Error> {
    let mut next = first_vacancy(files, 0)?;
    while let Some(last) = next.checked_sub(1) {
        match load(files, Slot::Undo(last)) {
            Ok(Some(journal)) if progress(files, &journal)? == Progress::Complete => break,
            Ok(_) | Err(Error::DamagedJournal(_)) => next = last,
            Err(Error::NewerJournal(..)) => break,
            Err(error) => return Err(error),
        }
    }
    for dead in (next + 1..first_vacancy(files, next + 1)?).rev().map(Slot::Undo) {
        if !may_be_journal(files, dead)? {
            return Err(Error::NotAJournal(files.0.path(dead)));
        }
        files.remove(dead)?;
    }
    Ok(Slot::Undo(next))
}

/// Rolls back the write that a pending journal records.
pub(super) fn recover(storage: &mut dyn Storage) -> Result<Recovery, Error> {
    let mut files = Files(storage);
    let journal = match load(&mut files, Slot::Pending) {
        Ok(Some(journal)) => journal,
        Ok(None) => return Ok(Recovery::Nothing),
        // It never became durable, so the image was not touched.
        Err(Error::DamagedJournal(_) | Error::NotAJournal(_)) => {
            files.remove(Slot::Pending)?;
            return Ok(Recovery::Nothing);
        }
        Err(error) => return Err(error),
    };
    if progress(&mut files, &journal)? == Progress::Unrelated {
        files.rename(Slot::Pending, Slot::Stale)?;
        return Ok(Recovery::SetAside);
    }
    files.claim_image()?;
    // The last process may have been killed before it synced the journal's name.
    files.sync_name(Slot::Pending)?;
    roll_back(&mut files, &journal)?;
    Ok(Recovery::RolledBack(journal.intent))
}

/// Puts back the bytes from before the last repair.
pub(super) fn undo(storage: &mut dyn Storage) -> Result<Undone, Error> {
    let recovery = recover(storage)?;
    let mut files = Files(storage);
    let earlier = first_vacancy(&mut files, 0)?.saturating_sub(1);
    let (last, path) = (Slot::Undo(earlier), files.0.path(Slot::Undo(earlier)));
    if recovery == Recovery::RolledBack(Intent::Repair) {
        return Ok(Undone::InterruptedWrite);
    }
    let refusal = match load(&mut files, last)? {
        Some(journal) if progress(&mut files, &journal)? == Progress::Complete => {
            files.claim_image()?;
            files.rename(last, Slot::Pending)?;
            return roll_back(&mut files, &journal).map(|()| Undone::Repair { earlier });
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
    files.retire(Slot::Pending, None)?;
    // The old bytes are durable. If the journal comes back, it only puts them there again.
    let _ = files.sync_name(Slot::Pending);
    Ok(())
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
    let path = files.0.path(slot);
    if !may_be_journal(files, slot)? {
        return Err(Error::NotAJournal(path));
    }
    match Journal::decode(&files.read(slot, 0..len)?) {
        Ok(journal) => Ok(Some(journal)),
        Err(Flaw::Damaged) => Err(Error::DamagedJournal(path)),
        Err(Flaw::Newer(version)) => Err(Error::NewerJournal(path, version)),
    }
}
