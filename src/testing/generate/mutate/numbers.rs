//! New values for pointers, sizes, counts and flags.

use arbitrary::Unstructured;

use super::{Change, Mutator, Value, pick_where};
use crate::testing::generate::Draw;
use crate::volume::fs::{Area, Field, FieldKind, Region, RegionKind};

impl Mutator {
    pub(super) fn number_changes(
        &self,
        image: &[u8],
        field: Field,
        u: &mut Unstructured<'_>,
    ) -> Option<Vec<Change>> {
        let old = field.get(image);
        let value = match (u.within(0..=15), field.kind) {
            (0..=2, FieldKind::Pointer) => self.earlier_link(field, u)?,
            (3..=5, FieldKind::Pointer) => self.live_structure(u)?,
            (0..=2, FieldKind::Size) if field.owner.is_some() => {
                self.block_border(image, field, u)?
            }
            (0..=6, _) => {
                return Some(vec![Change::flip(
                    field,
                    u.within(0..=field.bits as usize - 1) as u32,
                )]);
            }
            (7..=8, _) => old.wrapping_add_signed(u.one_of([1, -1, 1, -1, 2, -2, 4, -4, 32, -32])),
            (9..=12, _) => self.boundary(field, u),
            (13, _) => return self.swapped(image, field, u),
            (14, _) => return self.twinned(field, u),
            _ => return Some(self.all_alike(image, field, u)),
        };
        Some(vec![Change::set(field, value)])
    }

    /// A value at the edge of the field, of its sign, or of the file system.
    fn boundary(&self, field: Field, u: &mut Unstructured<'_>) -> u64 {
        let usage = self.scan.usage();
        let edge = match u.within(0..=7) {
            0 | 1 => return 0,
            2 => return u.within(1..=13) as u64,
            3 => field.max(),
            4 => field.max() / 2 + 1,
            5 => 1 << u.within(0..=field.bits as usize - 1),
            6 => usage.used + usage.first_unit - usage.unnumbered,
            _ => usage.total + usage.first_unit - usage.unnumbered,
        };
        edge.wrapping_add_signed(u.one_of([0, -1, 1]))
    }

    /// A size at which the owner would end with one of its blocks, or just beside that.
    fn block_border(&self, image: &[u8], field: Field, u: &mut Unstructured<'_>) -> Option<u64> {
        let extents = self.scan.extents(image, field.owner?);
        let block = extents.first()?.len();
        let border = block * u.within(extents.len() - 1..=extents.len() + 1);
        Some((border as u64).wrapping_add_signed(u.one_of([0, 0, 1, -1])))
    }

    fn address(&self, region: &Region) -> u64 {
        self.scan.usage().address_of(region.range.start).unwrap_or(0)
    }

    /// The address of some structure. The kind is drawn first, since most regions are data.
    fn live_structure(&self, u: &mut Unstructured<'_>) -> Option<u64> {
        let kind = u.one_of([
            RegionKind::Data,
            RegionKind::Data,
            RegionKind::Table,
            RegionKind::Free,
            RegionKind::Header,
        ]);
        let kind = self.or_index(kind, u);
        let region = pick_where(u, &self.map.regions, |region| region.kind == kind);
        Some(self.address(region.or_else(|| u.pick(&self.map.regions))?))
    }

    /// An address that closes a loop: in the pointer's own chain, or in a directory above it.
    fn earlier_link(&self, field: Field, u: &mut Unstructured<'_>) -> Option<u64> {
        let catalog = self.scan.catalog();
        let closes_loop = |region: &Region| match (field.area, field.owner, region.owner) {
            (Area::Table, Some(owner), Some(above)) => catalog.is_inside(owner, above),
            (_, None, _) => region.kind == RegionKind::Free,
            (_, owner, other) => owner == other,
        };
        let region = pick_where(u, &self.map.regions, closes_loop);
        region.map(|region| self.address(region)).or_else(|| self.live_structure(u))
    }

    /// Trades values with a field of the same kind. For pointers, that splices two chains.
    fn swapped(&self, image: &[u8], field: Field, u: &mut Unstructured<'_>) -> Option<Vec<Change>> {
        let value = field.get(image);
        let other = self.field(u, |other| other.kind == field.kind && other.get(image) != value)?;
        Some(vec![like(field, other), like(other, field)])
    }

    /// Gives the field's entry every number of another entry.
    fn twinned(&self, field: Field, u: &mut Unstructured<'_>) -> Option<Vec<Change>> {
        let model =
            self.field(u, |other| other.name == field.name && other.owner != field.owner)?;
        let numbers_of = |entry: Field| {
            self.map.fields.iter().filter(move |other| {
                other.owner == entry.owner && other.area == entry.area && other.is_number()
            })
        };
        // The length of a name is a size too, but a twin keeps its own name.
        let measures_name = |number: &Field| {
            let follows = |name: &Field| name.offset == number.range().end;
            self.map.fields.iter().any(|name| name.kind == FieldKind::Name && follows(name))
                && number.width == 1
        };
        let pairs = numbers_of(field).zip(numbers_of(model));
        let values = pairs
            .filter(|(to, from)| to.name == from.name && !measures_name(to))
            .map(|(&to, &from)| like(to, from));
        Some(values.collect())
    }

    /// Makes one mistake in every field of this name, as a writer with a bug would.
    fn all_alike(&self, image: &[u8], field: Field, u: &mut Unstructured<'_>) -> Vec<Change> {
        let mistake: fn(u64, Field) -> u64 = match u.within(0..=3) {
            0 => |value, _| value.wrapping_add(1),
            1 => |value, _| value.wrapping_sub(1),
            2 => |value, _| !value,
            _ => |value, field| value.swap_bytes() >> (64 - 8 * field.width),
        };
        let alike = self.map.fields.iter().filter(|other| other.name == field.name);
        alike.map(|&field| Change::set(field, mistake(field.get(image), field))).collect()
    }
}

fn like(field: Field, other: Field) -> Change {
    Change::Number { field, value: Value::Like(other) }
}
