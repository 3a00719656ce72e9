//! The cases that only esromfs has.

mod capacity;
mod damaged;
mod valid;

use super::Catalogue;
use crate::base::dialect::Dialect;

pub(super) fn catalogue(_: &Dialect) -> Catalogue {
    CATALOGUE
}

const CATALOGUE: Catalogue = Catalogue {
    images: &[
        ("attributes", valid::attributes),
        ("directory", valid::counts),
        ("label", valid::labels),
        ("placement", valid::placements),
        ("address", valid::addresses),
        ("byte-order", valid::byte_orders),
        ("header", damaged::header),
        ("address", damaged::addresses),
        ("size", damaged::sizes),
        ("directory", damaged::counts),
        ("entry", damaged::entries),
        ("cycle", damaged::cycles),
        ("overlap", damaged::overlaps),
        ("truncated", damaged::truncated),
    ],
    trees: &[("capacity", capacity::trees)],
    scripts: None,
};
