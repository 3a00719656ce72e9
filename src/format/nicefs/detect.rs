//! Finds the sector size and the revision.

use super::layout::{
    self, Block, FIXED_SECTORS, Geometry, Revision, SIGNATURE, SUPERBLOCK_LEN, Slot, Superblock,
};
use super::read::{Owner, Volume};
use super::repair::rebuild_header::rebuild;
use super::{indexed, rules};
use crate::dialect::Dialect;
use crate::fs::bytes::differing_bits;
use crate::fs::{Choice, EntryId, Probe, Rival, ScanOptions, Unreadable, best_reading};
use crate::tree::TreePath;

/// A signature that differs in more bits than this is another revision's, or chance.
pub(super) const DAMAGED_BITS: u32 = 4;

pub(super) fn geometries(pins: &Dialect) -> impl Iterator<Item = Geometry> + Clone + use<> {
    let pinned = pins.number(layout::SECTOR_SIZE.key);
    let sizes = layout::SECTOR_SIZES
        .into_iter()
        .filter(move |&len| pinned.is_none_or(|pinned| pinned == len as u64));
    sizes.map(|sector_len| Geometry { sector_len })
}

/// The geometries that find the signature, or failing that a damaged one, and whether it is intact.
fn signed(bytes: &[u8], pins: &Dialect) -> (Vec<Geometry>, bool) {
    let within = |bits: u32| {
        let near = |geometry: &Geometry| {
            let superblock = bytes.get(geometry.sector_len..geometry.sector_len + SUPERBLOCK_LEN);
            superblock.is_some_and(|superblock| differing_bits(superblock, SIGNATURE) <= bits)
        };
        geometries(pins).filter(near).collect::<Vec<_>>()
    };
    let intact = within(0);
    if intact.is_empty() { (within(DAMAGED_BITS), false) } else { (intact, true) }
}

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let (geometries, intact) = signed(bytes, pins);
    let geometry = *geometries.first()?;
    let superblock = Superblock::read(bytes, geometry);
    let sectors = superblock.next_free.max(Block::FIRST).index() - 1;
    // The signature alone also occurs in drivers and in documents about the format.
    let sane = superblock.root.is_directory() && superblock.active <= sectors;
    Some(Probe {
        intact: intact && sane,
        len: (sectors * geometry.sector_len) as u64,
        open_ended: true,
    })
}

pub(super) fn scan(bytes: &[u8], options: &ScanOptions) -> Result<Option<Volume>, Unreadable> {
    let (found, intact) = signed(bytes, &options.pins);
    let mut readings: Vec<_> =
        found.into_iter().map(|geometry| read_either_revision(bytes, geometry, options)).collect();
    // With the wrong sector size little can be read, so there is little to find fault with.
    let evidence =
        |volume: &Volume| (volume.limit == volume.superblock.next_free, volume.catalog.len());
    let best = readings.iter().flatten().map(evidence).max();
    let may_be_right =
        |volume: &Volume| !volume.problems.has_errors() || Some(evidence(volume)) == best;
    readings.retain(|reading| reading.as_ref().map_or(true, may_be_right));
    let Some(volume) = best_reading(readings.into_iter(), |volume| &volume.problems)? else {
        // A superblock that only a pinned sector size hides is not lost.
        let hidden = probe(bytes, &Dialect::new()).is_some();
        let rebuilt = || rebuild(bytes, geometries(&options.pins), options);
        return Ok(if hidden { None } else { unsigned(bytes, options).or_else(rebuilt) });
    };
    let Superblock { root, active, .. } = volume.superblock;
    let only_signature_left = matches!((root.first().0, active), (0, 0) | (0xffff, 0xffff));
    let rebuilt =
        only_signature_left.then(|| rebuild(bytes, std::iter::once(volume.geometry), options));
    if let Some(rebuilt) = rebuilt.flatten() {
        return Ok(Some(rebuilt));
    }
    let revision_open = options.pins.get(Revision::SETTING.key).is_none();
    if revision_open && volume.problems.has_errors() && indexed::is_indexed(&volume, bytes) {
        return Err(Unreadable::Unsupported(indexed::REFUSAL.into()));
    }
    if let Some(signature) =
        other_version(bytes, volume.geometry).filter(|_| volume.problems.has_errors())
    {
        return Err(Unreadable::Unsupported(format!(
            "the signature is `{signature}`, and the rest does not read as NiceFS1"
        )));
    }
    Ok(Some(if intact { volume } else { with_bad_signature(volume) }))
}

fn with_bad_signature(mut volume: Volume) -> Volume {
    let place = volume.geometry.superblock(layout::MAGIC).range();
    volume.problems.add(&rules::BAD_MAGIC, place, None, "the signature is damaged");
    volume
}

/// A volume that has lost its signature and nothing else.
fn unsigned(bytes: &[u8], options: &ScanOptions) -> Option<Volume> {
    let has_root = |&geometry: &Geometry| {
        bytes.len() >= 2 * geometry.sector_len && {
            let superblock = Superblock::read(bytes, geometry);
            superblock.root.is_directory()
                && superblock.next_free <= geometry.end(bytes.len())
                && (FIXED_SECTORS..superblock.next_free.index()).contains(&superblock.active)
        }
    };
    let volumes = geometries(&options.pins)
        .filter(has_root)
        .filter_map(|geometry| read_either_revision(bytes, geometry, options).ok());
    // Without entries it is only a few small numbers, as any file may have.
    let is_convincing = |volume: &Volume| {
        let (errors, warnings) = volume.problems.badness();
        errors == 0 && (warnings == 0 || volume.catalog.len() > 1)
    };
    volumes.filter(is_convincing).max_by_key(|volume| volume.catalog.len()).map(with_bad_signature)
}

/// The signature, if it ends in another digit. That may be a later version rather than damage.
pub(super) fn other_version(bytes: &[u8], geometry: Geometry) -> Option<String> {
    match geometry.superblock(layout::MAGIC).slice(bytes).strip_prefix(b"NiceFS")? {
        &[digit @ (b'0' | b'2'..=b'9'), 0] => Some(format!("NiceFS{}", char::from(digit))),
        _ => None,
    }
}

/// Where both revisions have errors, the directories vote. Counting errors would favour
/// `counted` for a slotted volume, since it sees none of the entries.
fn read_either_revision(
    bytes: &[u8],
    geometry: Geometry,
    options: &ScanOptions,
) -> Result<Volume, Unreadable> {
    let read = |revision| {
        Ok(Volume::read(bytes, geometry, revision, Superblock::read(bytes, geometry), options)?
            .check(bytes, options.boot))
    };
    let first = read(Revision::chosen(&options.pins))?;
    let (errors, warnings) = first.problems.badness();
    let plainly_counted = first.revision_votes() > 1;
    if errors + warnings == 0 || plainly_counted || Revision::allowed(&options.pins).count() == 1 {
        return Ok(first);
    }
    let slotted = read(Revision::Slotted)?;
    let votes = match errors > 0 && slotted.problems.has_errors() {
        true if slotted.catalog.len() == 1 && slotted.superblock.root.size() == 0 => {
            slotted.lost_revision_votes(bytes)
        }
        true => slotted.revision_votes(),
        false => 0,
    };
    let prefer_slotted = votes < 0 || votes == 0 && slotted.problems.badness() < (errors, warnings);
    Ok(if prefer_slotted { slotted } else { first })
}

impl Volume {
    /// A slotted volume reads as an empty counted one, whose root has only stale slots. Those that
    /// point to free blocks were deleted; the others may be entries.
    pub fn slotted_rival(&self, bytes: &[u8], pins: &Dialect) -> Option<Rival> {
        if self.superblock.root.size() > 0 || !Revision::Slotted.is_allowed(pins) {
            return None;
        }
        let slots = self.stale_slots(EntryId::ROOT).iter().map(|&(_, at)| Slot::read(bytes, at));
        let is_deleted =
            |slot: &Slot| self.owner(slot.first()) == Some(Owner::FreeList) && self.count_agrees();
        let path = |slot: Slot| TreePath::root().join(slot.name(&mut Default::default()));
        let entries =
            slots.filter(|slot| !is_deleted(slot) && !self.is_absurd(slot)).map(path).collect();
        Some(Rival { dialect: Revision::Slotted.noted(Dialect::new()), entries })
    }

    /// The directories that have a size, less those that have named slots and none. A size that
    /// the slots do not bear out may be that of a stray entry.
    fn revision_votes(&self) -> isize {
        let vote = |id| {
            let named = self.catalog.children(id).len() + self.stale_slots(id).len();
            match self.record(id).size as usize {
                0 => -isize::from(named > 0),
                size => isize::from(size <= named || id == EntryId::ROOT),
            }
        };
        self.catalog.ids().filter(|&id| self.is_directory(id)).map(vote).sum()
    }

    /// The same among lost directories. Where they do not tell, a root of size 0 that had a block does.
    fn lost_revision_votes(&self, bytes: &[u8]) -> isize {
        let directories = self
            .limit
            .below()
            .filter(|&block| self.is_leaked(block) && self.looks_like_directory(bytes, block));
        let slots = directories.flat_map(|block| self.named_slots(bytes, block));
        let subdirectories = slots
            .filter(|slot| slot.is_directory() && self.looks_like_directory(bytes, slot.first()));
        let votes: isize = subdirectories.map(|slot| if slot.size() > 0 { 2 } else { -2 }).sum();
        votes
            - isize::from(
                !self.superblock.root.first().is_null()
                    && self.superblock.active > FIXED_SECTORS + self.used,
            )
    }
}
