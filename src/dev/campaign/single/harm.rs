//! The kinds of damage that the campaign does.

use fastrand::Rng;

use crate::dev::promises::Undamaged;
use crate::testing::generate::{Change, Fill};
use crate::volume::fs::{Area, EntryId, Field, FieldKind, Region, RegionKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) enum Harm {
    PointerBit,
    SizeBit,
    /// A pointer is overwritten with a random number of the image's magnitude.
    PointerValue,
    Header,
    RootBlock,
    /// Two to five flipped bits and overwritten stretches in the metadata.
    Several,
    Truncation,
}

impl Harm {
    pub const ALL: [Self; 7] = [
        Self::PointerBit,
        Self::SizeBit,
        Self::PointerValue,
        Self::Header,
        Self::RootBlock,
        Self::Several,
        Self::Truncation,
    ];

    pub fn title(self) -> &'static str {
        match self {
            Self::PointerBit => "one bit in a pointer",
            Self::SizeBit => "one bit in a size",
            Self::PointerValue => "a pointer overwritten",
            Self::Header => "header zeroed",
            Self::RootBlock => "root block zeroed",
            Self::Several => "several places",
            Self::Truncation => "truncated",
        }
    }

    /// A damaged copy, unless the format has no such thing to damage.
    pub fn inflict(self, original: &Undamaged<'_>, rng: &mut Rng) -> Option<Vec<u8>> {
        let mut image = original.bytes.to_vec();
        let (map, usage) = (&original.map, original.scan.usage());
        let field_of = |kind: FieldKind, rng: &mut Rng| rng.choice(live_fields(original, kind));
        for _ in 0..if self == Self::Several { rng.usize(2..=5) } else { 1 } {
            let change = match self {
                Self::PointerBit => flipped_bit(field_of(FieldKind::Pointer, rng)?, rng),
                Self::SizeBit => flipped_bit(field_of(FieldKind::Size, rng)?, rng),
                Self::PointerValue => {
                    Change::set(field_of(FieldKind::Pointer, rng)?, rng.u64(..2 * usage.total))
                }
                Self::Header => {
                    let header =
                        map.regions.iter().find(|region| region.kind == RegionKind::Header)?;
                    Change::wipe(header.range.clone(), Fill::Zeros, rng)
                }
                Self::RootBlock => {
                    let is_first = |it: &&Region| {
                        it.owner == Some(EntryId::ROOT) && it.kind == RegionKind::Table
                    };
                    let block =
                        map.regions.iter().find(is_first).filter(|_| usage.unit_bytes > 1)?;
                    Change::wipe(block.range.clone(), Fill::Zeros, rng)
                }
                Self::Several => scribble(&image, &map.fields, rng),
                Self::Truncation => {
                    Change::Truncate { len: rng.usize(image.len() / 4..image.len()) }
                }
            };
            change.make(&mut image);
        }
        Some(image)
    }
}

pub(in super::super) fn flipped_bit(field: Field, rng: &mut Rng) -> Change {
    Change::flip(field, rng.u32(..field.bits))
}

/// The fields of one kind, without the pointers that mean nothing and would count as easy successes.
pub(in super::super) fn live_fields(original: &Undamaged<'_>, kind: FieldKind) -> Vec<Field> {
    let fields = original.map.fields.iter().copied();
    fields.filter(|field| field.kind == kind && is_live(original, field)).collect()
}

fn is_live(original: &Undamaged<'_>, field: &Field) -> bool {
    let Some(id) =
        field.owner.filter(|_| field.kind == FieldKind::Pointer && field.area == Area::Table)
    else {
        return true;
    };
    let is_chained = original.map.fields.iter().any(|field| field.area == Area::Chain);
    let start =
        (field.get(original.bytes) as usize).saturating_mul(original.scan.usage().unit_bytes);
    is_chained
        || original
            .map
            .regions
            .iter()
            .any(|region| region.owner == Some(id) && region.range.start == start)
}

fn scribble(image: &[u8], fields: &[Field], rng: &mut Rng) -> Change {
    let field = fields[rng.usize(..fields.len())];
    let start = rng.usize(field.range());
    let end = image.len().min(start + rng.usize(1..=24));
    match rng.u8(..4) {
        0 => Change::wipe(start..end, Fill::Zeros, rng),
        1 => Change::wipe(start..end, Fill::Garbage, rng),
        _ => Change::flip_byte(image, start, rng.u8(..8)),
    }
}
