//! Damaged images for the promises of a repair.

use std::path::PathBuf;
use std::{env, fs, io};

use arbitrary::Unstructured;

use super::promises::{self, BrokenPromise, Kept, RepairedImage, Undamaged};
use super::{FormatParts, Verdict, salvage};
use crate::base::dialect::Dialect;
use crate::base::patch::Patch;
use crate::os::journal;
use crate::testing::generate::{self, Draw};
use crate::volume::check::Policy;
use crate::volume::fs::Wanted;

/// The choices that go to the options and the mutations; the rest make the image.
const BYTES_FOR_DAMAGE: usize = 64;
/// Names the path, without an extension, at which a trial leaves its two images.
const SAVE_AS: &str = "FSVET_SAVE_TRIAL";
/// How far a repaired copy may grow.
pub(super) const COPY_BYTES: u64 = 1 << 20;

/// A valid image, the same after some mutations, and how to repair it.
pub(super) struct DamagedImage {
    pub original: Vec<u8>,
    pub damaged: Vec<u8>,
    pub policy: Policy,
    /// What a salvage is to look for, if one follows the repair.
    salvage: Option<Wanted>,
    mutations: Vec<generate::Mutation>,
}

impl DamagedImage {
    pub fn draw(format: FormatParts, choices: &[u8]) -> Self {
        let (for_damage, for_image) = choices.split_at(choices.len().min(BYTES_FOR_DAMAGE));
        let original = format.sample(&mut Unstructured::new(for_image)).placed.image;
        let u = &mut Unstructured::new(for_damage);
        let (policy, mut damaged) = (policy(u), original.clone());
        let mutations = (0..u.one_of([1, 1, 1, 2, 2, 3, 5]))
            .map(|_| generate::mutate(format.file_system, &mut damaged, &Dialect::new(), u))
            .collect();
        let salvage = u.one_in(4).then(|| u.one_of([Wanted::Lost, Wanted::Deleted]));
        Self { original, damaged, policy, salvage, mutations }
    }

    /// Choices mean other images once the generator changes, so a regression keeps the images.
    fn save_if_asked(&self) -> io::Result<()> {
        let Some(stem) = env::var_os(SAVE_AS).map(PathBuf::from) else { return Ok(()) };
        fs::write(stem.with_extension("was"), &self.original)?;
        fs::write(stem.with_extension("img"), &self.damaged)
    }

    pub fn run(&self, format: FormatParts) -> Verdict {
        self.save_if_asked().map_err(|error| format!("{SAVE_AS}: {error}"))?;
        let salvaged =
            |()| self.salvage.map_or(Ok(()), |it| salvage::of_image(format, &self.damaged, it));
        of_pair(format, &self.original, &self.damaged, &self.policy).and_then(salvaged).map_err(|fault| {
            let Policy { strict, restamp, force, grow_to, .. } = self.policy;
            let mutations: String = self.mutations.iter().map(|it| format!("\n  {it}")).collect();
            format!("{fault}\nwith strict {strict}, restamp {restamp}, force {force}, grow_to {grow_to}, after{mutations}")
        })
    }
}

/// Mostly a plain `-y`, and sometimes with `--strict`, `--restamp`, `--force` or `-o`.
pub(super) fn policy(u: &mut Unstructured<'_>) -> Policy {
    Policy {
        strict: u.one_in(6),
        restamp: u.one_in(4),
        force: u.one_in(4),
        grow_to: if u.one_in(4) { COPY_BYTES } else { 0 },
        ..Policy::default()
    }
}

/// The promises that can be checked without knowing what the image was.
pub(super) fn of_image(format: FormatParts, damaged: &[u8], policy: &Policy) -> Kept {
    let repaired = promises::repair_unknown(format.file_system, damaged, policy)?;
    repaired.map_or(Ok(()), |(outcome, _)| can_be_undone(damaged, &outcome))
}

pub(super) fn of_pair(
    format: FormatParts,
    original: &[u8],
    damaged: &[u8],
    policy: &Policy,
) -> Kept {
    let outcome = Undamaged::new(format.file_system, original)?.repair(damaged, policy)?;
    outcome.map_or(Ok(()), |outcome| can_be_undone(damaged, &outcome))
}

/// Only a copy can grow, and a copy needs no undo.
fn can_be_undone(damaged: &[u8], outcome: &RepairedImage) -> Kept {
    let patch = Patch::between(damaged, &outcome.image);
    let is_in_place = !patch.is_empty() && patch.end() <= damaged.len();
    BrokenPromise::Irreversible.unless(!is_in_place || journal::undoes_exactly(damaged, &patch))
}
