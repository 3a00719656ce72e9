//! Field-aware mutation in the shape that libFuzzer asks for.

use std::cell::RefCell;

use arbitrary::Unstructured;
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::FormatParts;
use crate::base::dialect::Dialect;
use crate::testing::generate::{self, Draw, Mutator};
use crate::volume::fs::ScanOptions;

/// No mutation makes a new tree or layout, so this often the mutator starts from a new image.
const FRESH_ONE_IN: usize = 128;
/// Enough to draw a tiny image and its mutations.
const BYTES_PER_CALL: usize = 448;
/// More than a corpus holds.
const MOST_REMEMBERED: usize = 4096;

/// A format's name and the hash of an image.
type ImageKey = (&'static str, u64);

thread_local! {
    /// libFuzzer offers each image of its corpus again and again, and reading one takes longer than
    /// changing it. `None` is an image without a file system.
    static MUTATORS: RefCell<HashMap<ImageKey, Option<Mutator>>> = RefCell::default();
}

/// Mutates the image in the first `len` bytes of `buffer`, and gives its new length, which is at
/// most `max_len`. The same arguments give the same result.
pub fn mutate(
    format: FormatParts,
    buffer: &mut [u8],
    len: usize,
    max_len: usize,
    seed: u32,
) -> usize {
    let mut choices = [0; BYTES_PER_CALL];
    fastrand::Rng::with_seed(seed.into()).fill(&mut choices);
    let (for_damage, for_image) = choices.split_at(BYTES_PER_CALL / 4);
    let u = &mut Unstructured::new(for_damage);

    let mut image = buffer[..len].to_vec();
    if u.one_in(FRESH_ONE_IN) || !damage(format, &mut image, u) {
        image = format.sample(&mut Unstructured::new(for_image)).placed.image;
        generate::mutate(format.file_system, &mut image, &Dialect::new(), u);
    }
    image.truncate(max_len.min(buffer.len()));
    buffer[..image.len()].copy_from_slice(&image);
    image.len()
}

/// Makes one or two mutations, unless there is no file system in `image`.
fn damage(format: FormatParts, image: &mut Vec<u8>, u: &mut Unstructured<'_>) -> bool {
    MUTATORS.with_borrow_mut(|mutators| {
        if mutators.len() >= MOST_REMEMBERED {
            mutators.clear();
        }
        let key = (format.name(), xxh3_64(image));
        let Some(mutator) = mutators.entry(key).or_insert_with(|| read(format, image)) else {
            return false;
        };
        let len = image.len();
        mutator.mutate(image, u);
        if image.len() == len && u.one_in(2) {
            mutator.mutate(image, u);
        }
        true
    })
}

fn read(format: FormatParts, image: &[u8]) -> Option<Mutator> {
    let pins = Dialect::new();
    format.file_system.probe(image, &pins)?;
    Some(Mutator::new(format.file_system.scan(image, &ScanOptions::silent(&pins)).ok()?, image))
}
