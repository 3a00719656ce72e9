//! Trees for an esromfs writer that fill a volume, or pass what it can hold.

use crate::testing::conform::cases::builder::{optional, valid};
use crate::testing::conform::cases::parts::{crowd, file};
use crate::testing::conform::cases::{CaseBuilder, Run};
use crate::volume::fs::Basis::Spec;

pub(super) fn trees(_: &Run) -> Vec<CaseBuilder> {
    vec![
        valid("addresses-past-65535", Spec, "Small files add up to more than 65,535 bytes.")
            .holding((0..5).map(|n| file(format!("/dir{n}/file"), 20_000))),
        optional("65540-entries", Spec, "The root's count needs more than 16 bits.")
            .holding([crowd("", 65_540)]),
    ]
}
