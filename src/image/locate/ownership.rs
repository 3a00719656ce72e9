//! Which bytes are a file system's own, on a drive where something else may claim them too.
//!
//! Nothing on a drive records which of two claims is the newer. So a file system is read as far as
//! it is whole, but is written only where no container, table or other file system has a claim.

use std::ops::Range;

use super::foreign::{self, Kind};
use super::search::Finder;
use super::{Area, Choice, Found};
use crate::base::order::Order;
use crate::base::patch::{Intent, Patch};
use crate::base::text::Count;
use crate::image::partition::SECTOR;
use crate::image::{Error, is_blank};
use crate::volume::fs::Severity;

/// What flash is erased in, and so what a file system in it is aligned to.
const FLASH_PAGE: usize = 4096;

/// What stands in the way of writing in place. Offsets count from the start of the device.
#[derive(Default)]
pub(super) struct Claims {
    /// What holds the file system.
    pub container: Option<&'static str>,
    /// Another file system in the same bytes.
    rival: Option<String>,
    doubt: Option<Doubt>,
    /// The end of a partition that is shorter than the file system.
    partition_end: Option<usize>,
    /// Partition tables inside the file system, which a repair would take for damage.
    tables: Vec<Range<usize>>,
}

#[derive(Clone, Copy)]
enum Doubt {
    Unconvincing,
    NoPlainDump,
}

impl Claims {
    /// Fails if nothing at all may be written to the file system at `base`.
    pub fn admit_any(&self, base: usize) -> Result<(), Error> {
        match (self.container, &self.rival) {
            (Some(container), _) => Err(Error::InContainer(container)),
            (None, Some(rival)) => Err(Error::Contested(rival.clone(), base)),
            (None, None) => match self.doubt {
                Some(Doubt::Unconvincing) => Err(Error::Unconvincing(base)),
                Some(Doubt::NoPlainDump) => Err(Error::NoPlainDump(base)),
                None => Ok(()),
            },
        }
    }

    /// Fails unless `patch` may be written at `base`.
    pub fn admit(&self, base: usize, patch: &Patch, intent: Intent) -> Result<(), Error> {
        if patch.is_empty() {
            return Ok(());
        }
        self.admit_any(base)?;
        if let Some(end) = self.partition_end.filter(|&end| base + patch.end() > end) {
            return Err(Error::PastThePartition(end));
        }
        let is_written = |table: &Range<usize>| {
            let mut ranges = patch.writes.iter().map(|write| write.range());
            ranges.any(|range| base + range.start < table.end && table.start < base + range.end)
        };
        if intent == Intent::Repair && self.tables.iter().any(is_written) {
            return Err(Error::Contested("a partition table".to_owned(), base));
        }
        Ok(())
    }
}

impl Finder<'_> {
    /// Ends the region of `found` where its own bytes end, and tells what else claims them.
    pub fn claims(&self, found: &mut Found, choice: &Choice) -> Claims {
        let mut claims = Claims {
            partition_end: self.outgrow_partition(found),
            container: self.container_of(found),
            ..Claims::default()
        };
        if claims.container.is_some() {
            if found.is_intact() && self.is_clean(found) {
                found.region.end = found.region.end.min(found.stated_end());
            }
            return claims;
        }
        self.stop_at_trailer(found);
        // An offset is the user's word that the file system there is the one that counts.
        if choice.offset.is_none() {
            claims.tables = self.tables_in(&found.area);
            claims.doubt = self.doubt(found);
            claims.rival = (found.rival.clone())
                .or_else(|| self.rival_in_partition(found))
                .or_else(|| self.rival_at_start(found))
                .or_else(|| self.rival_around(found));
        }
        if let Some(rival) = &claims.rival {
            self.notes.borrow_mut().push(format!("the same bytes also hold {rival}"));
        }
        claims
    }

    /// Why `found`, which only a search has come upon or which has errors, may not be what it seems.
    fn doubt(&self, found: &Found) -> Option<Doubt> {
        let (bytes, start) =
            (self.bytes(&found.area.range), found.region.start - found.area.range.start);
        let after = bytes.get(found.stated_end() - found.area.range.start..).unwrap_or_default();
        let is_erased = |bytes: Option<&[u8; 16]>| bytes == Some(&[0xff; 16]);
        // An archive has headers of its own before each member, and any length.
        let is_plain_dump = start % FLASH_PAGE == 0
            || bytes.len().is_power_of_two()
            || is_blank(&bytes[..start])
            || is_erased(bytes[..start].last_chunk())
            || is_erased(after.first_chunk())
            || self.device.recorded_len().is_some()
            || self.device.is_block_device();
        match found.starts_its_area() && found.is_intact() {
            true => None,
            false if !self.is_convincing(found) => Some(Doubt::Unconvincing),
            false => (!is_plain_dump).then_some(Doubt::NoPlainDump),
        }
    }

    /// Lengthens `found` if it is whole on the drive though its partition is too short for it, and
    /// gives the end of that partition.
    fn outgrow_partition(&self, found: &mut Found) -> Option<usize> {
        let (start, end) = (found.region.start, found.region.end);
        let whole = start..found.stated_end().min(self.device.bytes().len());
        if found.area.partitions.is_empty() || end != found.area.range.end || whole.end <= end {
            return None;
        }
        let bytes = self.bytes(&whole);
        let scan = found.file_system.scan(bytes, &self.options).ok()?;
        let extents = scan.catalog().ids().flat_map(|id| scan.extents(bytes, id));
        let data_end = start + extents.map(|extent| extent.end).max().unwrap_or(0);
        let is_whole = if data_end > end {
            // A copy that was cut off leaves blanks there, and a newer neighbour its header.
            let overwrote = |part: &Area| {
                (end..data_end).contains(&part.range.start) && self.occupant_of(part).is_some()
            };
            !is_blank(self.bytes(&(end..data_end)))
                && !Area::whole(self.device).subareas(self.device).iter().any(overwrote)
        } else {
            // No file shows that the stated size is true, and damage may have raised it.
            scan.problems().count(Severity::Error) == 0
        };
        if !is_whole {
            return None;
        }
        self.notes.borrow_mut().push(format!(
            "{} is {} shorter than its file system, which goes on behind it; the partition table \
             is probably wrong, and the whole file system is read",
            found.area.label(),
            Count((whole.end - end) as u64, "byte"),
        ));
        found.region.end = whole.end;
        Some(end)
    }

    fn container_of(&self, found: &Found) -> Option<&'static str> {
        let offset = found.region.start - found.area.range.start;
        let outer = foreign::identify(self.bytes(&found.area.range))?;
        // With an unusual sector size, the header of a first member seems to start the container.
        let is_member = offset > 0
            || outer.kind == Kind::Container && found.is_open_ended() && !self.is_usual(found);
        (is_member && outer.encloses(offset)).then_some(outer.name)
    }

    fn stop_at_trailer(&self, found: &mut Found) {
        if found.is_open_ended() {
            let area = found.area.range.clone();
            for trailer in foreign::all(self.bytes(&area)).filter(|it| it.kind == Kind::Trailer) {
                stop_before(found, area.start + trailer.signature.start);
            }
        }
    }

    fn tables_in(&self, area: &Area) -> Vec<Range<usize>> {
        let tables = area.layout(self.device).tables.into_iter();
        let places = tables.filter(|it| !it.partitions.is_empty()).flat_map(|table| table.places);
        let base = area.range.start;
        places.map(|it| base.saturating_add(it.start)..base.saturating_add(it.end)).collect()
    }

    /// A file system in a partition that overlaps `found`. One that it has yet to grow into ends it.
    fn rival_in_partition(&self, found: &mut Found) -> Option<String> {
        let mut parts = Area::whole(self.device).subareas(self.device);
        if !found.area.partitions.is_empty() {
            parts.extend(found.area.subareas(self.device));
        }
        parts.order_by_key(|part| part.range.start);
        parts.into_iter().find_map(|part| {
            let Range { start, end } = found.region;
            let overlaps = part.range.start < end && start < part.range.end;
            let holds_it =
                part.range.start == start || found.area.partitions.starts_with(&part.partitions);
            if !overlaps || holds_it {
                return None;
            }
            let name = self.occupant_of(&part)?;
            let other = self.header_at(part.range.start, &part);
            let is_itself = other.is_some_and(|other| self.share_header(found, &other));
            (!is_itself && !stop_before(found, part.range.start))
                .then(|| format!("{name} in {}", part.label()))
        })
    }

    /// Another file system that starts where `found` does.
    fn rival_at_start(&self, found: &Found) -> Option<String> {
        let other = foreign::identify(self.bytes(&found.region))?;
        let at = found.region.start + other.signature.start;
        // One that starts in the first sector would have overwritten our header, had it come later.
        let is_older = other.signature.end <= SECTOR && found.is_intact();
        let is_file_data = || at < found.stated_end() && self.is_clean(found);
        (!is_older && !is_file_data()).then(|| other.name.to_owned())
    }

    /// A file system over the whole drive, made by a formatter that left the old table standing.
    fn rival_around(&self, found: &Found) -> Option<String> {
        let outermost = found.area.partitions.first()?;
        let whole = Area::whole(self.device);
        let covers = |head: &Found| {
            (1..head.stated_end()).contains(&found.region.start)
                && self.is_clean(head)
                && self.search(&whole).is_ok_and(|all| all.iter().any(|it| it.is_same(head)))
        };
        if let Some(head) = self.header_at(0, &whole).filter(covers) {
            return Some(format!("{} over the whole drive", head.file_system.title()));
        }
        let outer = foreign::identify(self.device.bytes())?;
        let tables = whole.layout(self.device).tables;
        let is_newer = tables.iter().any(|table| {
            table.places.iter().any(|place| place.start < SECTOR)
                && table.partitions.contains(outermost)
        });
        let covers = (1..outer.opaque_len()).contains(&found.region.start);
        (covers && !is_newer).then(|| format!("{} over the whole drive", outer.name))
    }
}

/// Ends the region of `found` at `end`, unless it uses bytes from there on.
fn stop_before(found: &mut Found, end: usize) -> bool {
    let is_free = found.is_intact() && found.stated_end() <= end;
    if is_free {
        found.region.end = found.region.end.min(end);
    }
    is_free
}
