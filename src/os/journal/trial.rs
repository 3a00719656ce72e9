//! Puts a write through every way of being cut short.

use super::storage::Slot;
use super::twin::{Mishap, Twin};
use super::{recover, undo};
use crate::base::patch::{Intent, Patch};
use crate::os::Error;

/// How many different losses are tried for each power cut.
const POWER_CUTS: u64 = 4;

type Command<'a> = &'a dyn Fn(&mut Twin) -> Result<(), Error>;

/// Asserts that `patch` is written whole or not at all wherever it is cut short, that running it
/// again ends in the same bytes, and that a repair can then be undone. Gives the number of trials.
pub(crate) fn survives_every_cut(old: &[u8], patch: &Patch, intent: Intent) -> usize {
    let mut new = old.to_vec();
    patch.apply(&mut new);
    let write = |twin: &mut Twin| super::patch(twin, 0, patch, 0..old.len(), intent);
    try_every_cut(old, &new, intent, &write)
}

pub(super) fn try_every_cut(old: &[u8], new: &[u8], intent: Intent, write: Command<'_>) -> usize {
    assert!(old != new);
    let outcomes = outcomes(&Twin::holding(&[(Slot::Image, old)]), write);
    for (mut twin, succeeded) in outcomes.iter().cloned() {
        recover(&mut twin).unwrap();
        if image(&twin) != new {
            assert!(!succeeded, "a write that succeeded was lost");
            assert!(image(&twin) == old, "a write was half done");
            write(&mut twin).unwrap();
            assert!(image(&twin) == new);
        }
        for leftover in [Slot::Pending, Slot::Stale] {
            assert_eq!(twin.contents(leftover), None);
        }
        if intent == Intent::Repair {
            undo(&mut twin).unwrap();
            assert!(image(&twin) == old);
        }
        assert_eq!(twin.contents(Slot::Undo(0)), None);
    }
    outcomes.len()
}

/// Each state in which `command` can leave `start`, and whether it reported success.
pub(super) fn outcomes(start: &Twin, command: Command<'_>) -> Vec<(Twin, bool)> {
    let mut outcomes = Vec::new();
    for mishap in [Mishap::Kill, Mishap::Full, Mishap::Glitch] {
        for step in 0.. {
            let mut twin = start.clone();
            let (result, reached) = twin.run(step, mishap, command);
            for seed in 0..POWER_CUTS {
                let mut dark = twin.clone();
                dark.cut_power(&mut fastrand::Rng::with_seed(seed + POWER_CUTS * step as u64));
                outcomes.push((dark, result.is_ok()));
            }
            outcomes.push((twin, result.is_ok()));
            if !reached {
                result.unwrap();
                break;
            }
        }
    }
    outcomes
}

pub(super) fn image(twin: &Twin) -> &[u8] {
    twin.contents(Slot::Image).unwrap()
}
