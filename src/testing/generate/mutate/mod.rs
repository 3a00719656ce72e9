//! Field-aware mutation. It knows no format by name: all it needs is in the field map.

mod change;
mod mutation;
mod names;
mod numbers;
mod structures;

use arbitrary::Unstructured;

pub(crate) use self::change::{Change, Value};
pub(crate) use self::mutation::Mutation;
use super::Draw;
use crate::base::dialect::Dialect;
use crate::volume::fs::{Area, Field, FieldKind, FileSystem, Map, Scan, ScanOptions};

/// Makes one mutation in `image`. If no file system can be read there, it changes a byte.
pub(crate) fn mutate(
    file_system: &dyn FileSystem,
    image: &mut Vec<u8>,
    pins: &Dialect,
    u: &mut Unstructured<'_>,
) -> Mutation {
    match file_system.scan(image, &ScanOptions::silent(pins)) {
        Ok(scan) => Mutator::new(scan, image).mutate(image, u),
        Err(_) => Mutation::make(vec![structures::poke(image, 0..image.len(), u)], image),
    }
}

/// Mutates the image that it was made for. A second mutation aims at the fields where they were
/// before the first, which must not have shortened the image.
pub(crate) struct Mutator {
    scan: Box<dyn Scan>,
    map: Map,
    areas: Vec<Area>,
}

impl Mutator {
    pub fn new(scan: Box<dyn Scan>, image: &[u8]) -> Self {
        let map = scan.map(image);
        let present = map.fields.iter().fold(0_u8, |areas, field| areas | 1 << field.area as u8);
        let mut areas = vec![Area::Header, Area::Table, Area::Chain, Area::FreeList];
        areas.retain(|&area| present & 1 << area as u8 != 0);
        Self { scan, map, areas }
    }

    pub fn mutate(&self, image: &mut Vec<u8>, u: &mut Unstructured<'_>) -> Mutation {
        const TRIES: usize = 4;
        let cuts = |change: &Change| matches!(change, Change::Truncate { .. });
        let alters = |change: &Change| {
            cuts(change)
                || change.write(image, image).is_some_and(|it| image[it.range()] != it.bytes)
        };
        let drawn = (0..TRIES).find_map(|_| self.draw(image, u).filter(|it| it.iter().any(alters)));
        let changes = drawn.unwrap_or_else(|| vec![structures::poke(image, 0..image.len(), u)]);
        let is_checksum = changes[0].field().is_some_and(|it| it.kind == FieldKind::Checksum);
        let hides = !cuts(&changes[0]) && !is_checksum && u.one_in(2);
        let mut mutation = Mutation::make(changes, image);
        mutation.name_owner(self.scan.catalog());
        if hides {
            mutation.restamp(self.scan.restamp(image), image);
        }
        mutation
    }

    fn draw(&self, image: &[u8], u: &mut Unstructured<'_>) -> Option<Vec<Change>> {
        let area = *u.pick(&self.areas)?;
        if u.one_in(6) {
            return Some(vec![self.structure_change(image, u)?]);
        }
        let field = self.field_in(area, image, u)?;
        match field.kind {
            FieldKind::Name => Some(vec![self.name_change(image, field, u)?]),
            FieldKind::Reserved => Some(vec![names::scribble(image, field, u)]),
            _ => self.number_changes(image, field, u),
        }
    }

    /// Draws the kind first, so that a long run of like fields does not crowd out the rest.
    fn field_in(&self, area: Area, image: &[u8], u: &mut Unstructured<'_>) -> Option<Field> {
        use FieldKind::*;
        const KINDS: [FieldKind; 17] = [
            Pointer, Pointer, Pointer, Pointer, Pointer, Size, Size, Size, Count, Count, Name,
            Name, Tag, Flags, Magic, Checksum, Reserved,
        ];
        let in_area = self.map.fields.iter().filter(|field| field.area == area);
        let present = in_area.fold(0_u16, |kinds, field| kinds | 1 << field.kind as u16);
        let kinds: Vec<FieldKind> =
            KINDS.into_iter().filter(|&kind| present & 1 << kind as u16 != 0).collect();
        let kind = *u.pick(&kinds)?;
        let suits = |field: &Field| field.area == area && field.kind == kind;
        let in_use = |field: &Field| field.slice(image).iter().any(|&byte| byte != 0);
        let used = if u.one_in(2) { None } else { self.field(u, |f| suits(f) && in_use(f)) };
        used.or_else(|| self.field(u, suits))
    }

    fn field(&self, u: &mut Unstructured<'_>, suits: impl Fn(&Field) -> bool) -> Option<Field> {
        pick_where(u, &self.map.fields, suits).copied()
    }
}

fn pick_where<'a, T>(
    u: &mut Unstructured<'_>,
    items: &'a [T],
    suits: impl Fn(&T) -> bool,
) -> Option<&'a T> {
    let mut suitable = Vec::with_capacity(items.len());
    suitable.extend(items.iter().filter(|item| suits(item)));
    suitable.get(u.within(0..=suitable.len().checked_sub(1)?)).copied()
}
