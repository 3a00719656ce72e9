//! Finds links that dangle, loop or lead out of the image.

use super::read::Rom;
use super::rules;
use crate::base::text::Escaped;
use crate::volume::fs::Problems;
use crate::volume::fs::links::{Broken, follow_links};

/// The targets that are looked up may add up to the image, and this.
const SPARE_BUDGET: usize = 1 << 20;

pub(super) fn check(rom: &Rom, bytes: &[u8], problems: &mut Problems) {
    let target_of = |id| {
        let extent = rom.record(id).extent;
        let target = &bytes[extent.within(bytes.len())];
        (!target.is_empty() && target.len() >= extent.size as usize).then_some(target)
    };
    for (id, destination) in follow_links(&rom.catalog, &target_of, bytes.len() + SPARE_BUDGET) {
        let verdict = match destination.entry {
            Ok(_) | Err(Broken::Unknown) => continue,
            Err(_) if destination.climbs_out => "leads out of the image",
            Err(Broken::Dangling) => "does not exist",
            Err(Broken::Looping) => "leads round in a loop",
        };
        let place = rom.record(id).extent.within(bytes.len());
        let target = Escaped(&bytes[place.start..place.end.min(place.start + 200)]);
        let message = format_args!("the target `{target}` {verdict}");
        problems.add(&rules::BROKEN_LINK, place, Some(id), message);
    }
}
