//! NiceFS: chains of blocks with a free list.

mod check;
mod edit;
mod fields;
mod indexed;
mod layout;
mod orphans;
mod read;
mod rules;
mod store;
mod write;

use std::ops::Range;

use self::layout::{
    Block, FIXED_SECTORS, Geometry, Revision, SIGNATURE, SUPERBLOCK_LEN, Superblock,
};
use self::read::{End, Volume};
use self::store::Store;
use crate::dialect::Dialect;
use crate::patch::Workspace;
use crate::tree::{Kind, Operation};
use crate::volume::bytes::{differing_bits, first_bytes};
use crate::volume::{
    Blueprint, BuildOptions, Catalog, Choice, Driver, EditError, EntryId, Map, Probe, Problems,
    Refusal, Rule, Scan, ScanOptions, Setting, Unreadable, Usage,
};

pub(crate) struct NiceFs;

/// A signature that differs in more bits than this is another revision's, or chance.
const DAMAGED_BITS: u32 = 4;

fn geometries(pins: &Dialect) -> impl Iterator<Item = Geometry> + Clone + use<> {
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

impl Driver for NiceFs {
    fn name(&self) -> &'static str {
        "nicefs"
    }

    fn title(&self) -> &'static str {
        "NiceFS"
    }

    fn signature(&self) -> &'static str {
        "the NiceFS signature `NiceFS1` in sector 2"
    }

    fn rules(&self) -> &'static [&'static Rule] {
        rules::ALL
    }

    fn settings(&self) -> &'static [Setting] {
        &[layout::SECTOR_SIZE, Revision::SETTING]
    }

    fn probe(&self, bytes: &[u8], pins: &Dialect) -> Option<Probe> {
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

    fn likely_offsets(&self, dump: &[u8], pins: &Dialect) -> Vec<usize> {
        let starts = |at: usize| {
            geometries(pins).filter_map(move |geometry| at.checked_sub(geometry.sector_len))
        };
        memchr::memmem::find_iter(dump, SIGNATURE).flat_map(starts).collect()
    }

    fn scan(&self, bytes: &[u8], options: &ScanOptions) -> Result<Box<dyn Scan>, Unreadable> {
        let (geometries, intact) = signed(bytes, &options.pins);
        let dialects = geometries.into_iter().flat_map(|geometry| {
            Revision::allowed(&options.pins).map(move |revision| (geometry, revision))
        });
        let readings = dialects.map(|(geometry, revision)| {
            Ok(Volume::read(bytes, geometry, revision, Superblock::read(bytes, geometry), options)?
                .check(bytes, options.boot))
        });
        let Some(mut volume) = crate::volume::best_reading(readings, |volume| &volume.problems)?
        else {
            return Err(Unreadable::NotFound(self.signature().into()));
        };
        let revision_open = options.pins.get(Revision::SETTING.key).is_none();
        if revision_open && volume.problems.has_errors() && indexed::is_indexed(&volume, bytes) {
            return Err(Unreadable::Unsupported(indexed::REFUSAL.into()));
        }
        if !intact {
            let place = volume.geometry.superblock(layout::MAGIC).range();
            volume.problems.add(&rules::BAD_MAGIC, place, None, "the signature is damaged");
        }
        Ok(Box::new(volume))
    }

    fn lay_out<'a>(
        &self,
        source: &'a Catalog,
        options: &BuildOptions,
    ) -> Result<Box<dyn Blueprint + 'a>, Vec<Refusal>> {
        Ok(Box::new(write::Plan::new(source, options)?))
    }

    fn mode_from_host(&self, _: Kind, permissions: u32) -> u32 {
        reversed(permissions >> 6 & 7)
    }

    fn mode_to_host(&self, _: Kind, mode: u32) -> u32 {
        (reversed(mode) * 0o111) & 0o755
    }
}

/// NiceFS has read, write and execute in the opposite order to the host.
fn reversed(bits: u32) -> u32 {
    (bits & 1) << 2 | bits & 2 | bits >> 2 & 1
}

impl Scan for Volume {
    fn dialect(&self) -> Dialect {
        self.revision.noted(Dialect::new().with(layout::SECTOR_SIZE.key, self.geometry.sector_len))
    }

    fn label(&self) -> &[u8] {
        b""
    }

    fn usage(&self) -> Usage {
        Usage {
            unit: "block",
            unit_bytes: self.geometry.sector_len,
            first_unit: 1,
            used: (FIXED_SECTORS + self.used) as u64,
            total: self.image_end.index() as u64 - 1,
        }
    }

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn problems(&self) -> &Problems {
        &self.problems
    }

    fn extents(&self, _: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        let chain = self.record(entry).chain;
        let reach =
            if matches!(chain.end, End::Shared(_)) { self.limit.index() } else { chain.len.into() };
        first_bytes(
            self.follow(chain.first).take(reach).map(|block| self.geometry.payload(block)),
            self.catalog[entry].size as usize,
        )
    }

    fn map(&self, bytes: &[u8]) -> Map {
        self.field_map(bytes.len())
    }

    fn edit(&self, image: &mut Workspace<'_>, operation: &Operation) -> Result<(), EditError> {
        Store { image, geometry: self.geometry, revision: self.revision }.apply(operation)
    }
}
