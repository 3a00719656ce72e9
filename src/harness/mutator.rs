//! Field-aware mutation in the shape that libFuzzer asks for.

use arbitrary::Unstructured;

use super::Subject;
use crate::dialect::Dialect;
use crate::generate::{self, Draw};

/// No mutation makes a new tree or layout, so this often the mutator starts from a new image.
const FRESH_ONE_IN: usize = 16;
/// Enough to draw a tiny image and its mutations.
const BYTES_PER_CALL: usize = 384;

/// Mutates the image in the first `len` bytes of `buffer`, and gives its new length, which is at
/// most `max_len`. The same arguments give the same result.
pub fn mutate(subject: Subject, buffer: &mut [u8], len: usize, max_len: usize, seed: u32) -> usize {
    let pins = Dialect::new();
    let mut choices = [0; BYTES_PER_CALL];
    fastrand::Rng::with_seed(seed.into()).fill(&mut choices);
    let (for_damage, for_image) = choices.split_at(BYTES_PER_CALL / 8);
    let u = &mut Unstructured::new(for_damage);

    let is_fresh = u.one_in(FRESH_ONE_IN) || subject.driver.probe(&buffer[..len], &pins).is_none();
    let mut image = match is_fresh {
        true => subject.sample(&mut Unstructured::new(for_image)).placed.image,
        false => buffer[..len].to_vec(),
    };
    generate::mutate(subject.driver, &mut image, &pins, u);
    image.truncate(max_len.min(buffer.len()));
    buffer[..image.len()].copy_from_slice(&image);
    image.len()
}
