//! Recognises the signature, damaged or not.

use super::layout::{self, Geometry, SIGNATURE, SUPERBLOCK_LEN, Scheme};
use crate::base::dialect::Dialect;

/// A signature that differs in more bits than this is another revision's, or chance.
const DAMAGED_BITS: u32 = 4;

/// `None` if the image has no room for a superblock there.
fn wrong_bits(bytes: &[u8], geometry: Geometry) -> Option<u32> {
    let superblock = bytes.get(geometry.sector_len..)?.first_chunk::<SUPERBLOCK_LEN>()?;
    Some((layout::MAGIC.get(superblock) ^ u64::from_be_bytes(*SIGNATURE)).count_ones())
}

pub(super) fn is_intact(bytes: &[u8], geometry: Geometry) -> bool {
    wrong_bits(bytes, geometry) == Some(0)
}

pub(super) fn is_recognisable(bytes: &[u8], geometry: Geometry) -> bool {
    wrong_bits(bytes, geometry).is_some_and(|bits| bits <= DAMAGED_BITS)
}

/// The geometries that find the signature, or failing that a damaged one.
pub(super) fn geometries(bytes: &[u8], scheme: Scheme, pins: &Dialect) -> Vec<Geometry> {
    let allowed = Geometry::allowed(scheme, pins);
    let mut found: Vec<Geometry> = allowed.filter(|&it| is_recognisable(bytes, it)).collect();
    if found.len() > 1 && found.iter().any(|&it| is_intact(bytes, it)) {
        found.retain(|&it| is_intact(bytes, it));
    }
    found
}

/// The signature, if it ends in another digit. That may be a later version rather than damage.
pub(super) fn other_version(bytes: &[u8], geometry: Geometry) -> Option<String> {
    match geometry.superblock(layout::MAGIC).slice(bytes).strip_prefix(b"NiceFS")? {
        &[digit @ (b'0' | b'2'..=b'9'), 0] => Some(format!("NiceFS{}", char::from(digit))),
        _ => None,
    }
}
