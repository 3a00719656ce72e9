//! New bytes for names and reserved fields.

use arbitrary::Unstructured;

use super::{Change, Mutator};
use crate::testing::generate::Draw;
use crate::volume::fs::bytes::until_nul;
use crate::volume::fs::{Field, FieldKind};

impl Mutator {
    pub(super) fn name_change(
        &self,
        image: &[u8],
        field: Field,
        u: &mut Unstructured<'_>,
    ) -> Option<Change> {
        let mut bytes = field.slice(image).to_vec();
        let last = until_nul(&bytes).len().saturating_sub(1);
        match u.within(0..=9) {
            0..=2 => bytes[u.within(0..=last)] = u.one_of([b'/', b'/', 0xff, 0xc3, 0, 0x1b, b'a']),
            3 => bytes[0] = 0,
            4 => bytes[last] = 0,
            5 => bytes = u.one_of([&b"."[..], b"..", b"../x", b"/"]).to_vec(),
            6 => bytes.fill(b'n'),
            _ => bytes = self.sibling_name(field, u)?.to_vec(),
        }
        bytes.resize(field.width, 0);
        Some(Change::Text { field, bytes })
    }

    /// The name of another entry in the same directory that `field` is just wide enough for.
    fn sibling_name(&self, field: Field, u: &mut Unstructured<'_>) -> Option<&[u8]> {
        let catalog = self.scan.catalog();
        let parent = |name: &Field| name.owner.map(|id| catalog[id].parent);
        let sibling = self.field(u, |other| {
            other.kind == FieldKind::Name
                && other.area == field.area
                && other.owner != field.owner
                && (field.owner.is_none() || parent(other) == parent(&field))
                && (other.width..=other.width + 1).contains(&field.width)
        })?;
        Some(catalog.name(sibling.owner?))
    }
}

/// Flips a bit in a field whose bytes mean nothing.
pub(super) fn scribble(image: &[u8], field: Field, u: &mut Unstructured<'_>) -> Change {
    let mut bytes = field.slice(image).to_vec();
    bytes[u.within(0..=field.width - 1)] ^= 1 << u.within(0..=7);
    Change::Text { field, bytes }
}
