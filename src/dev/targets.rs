//! The bodies of the fuzz targets. Each panics if it finds a fault.

use arbitrary::Unstructured;
use xxhash_rust::xxh3::xxh3_64;

use super::{FormatParts, agreement, contents, repairs, round_trips, salvage, sequences, texts};
use crate::volume::fs::Wanted;

#[track_caller]
fn insist<T>(verdict: Result<T, impl std::fmt::Display>) -> T {
    match verdict {
        Ok(value) => value,
        Err(fault) => panic!("{fault}"),
    }
}

/// Any bytes through detection, reading and checking, and some of them through a repair, a salvage or a merge.
pub fn raw(format: FormatParts, image: &[u8]) {
    insist(agreement::on_detection(format, image));
    insist(agreement::on_image(format, image));
    // A repair takes many times as long as the rest.
    let [lot, options @ ..] = xxh3_64(image).to_le_bytes();
    if lot.is_multiple_of(16) {
        let policy = repairs::policy(&mut Unstructured::new(&options));
        insist(repairs::of_image(format, image, &policy));
    } else if lot % 32 == 1 {
        let wanted = if lot & 32 == 0 { Wanted::Lost } else { Wanted::Deleted };
        insist(salvage::of_image(format, image, wanted));
    } else if lot == 2 {
        insist(salvage::merged(format, image));
    }
}

/// An image from [`super::mutate`] through reading and checking. Gives whether it is worth
/// mutating further: the reader, the check and the model can only disagree near a valid image.
pub fn mutated(format: FormatParts, image: &[u8]) -> bool {
    const MOST_ERRORS: usize = 2;
    let errors = insist(agreement::on_image(format, image));
    errors.is_some_and(|errors| errors <= MOST_ERRORS)
}

/// The promises of a repair. The `choices` make an image and damage it.
pub fn repair(format: FormatParts, choices: &[u8]) {
    insist(repairs::DamagedImage::draw(format, choices).run(format));
}

/// Round trips and a sequence of operations, against the model.
pub fn model(format: FormatParts, choices: &[u8]) {
    let u = &mut Unstructured::new(choices);
    insist(round_trips::placed(format, u).and_then(|sample| {
        round_trips::built(format, &sample.tree, &sample.dialect)?;
        sequences::drawn(format, &sample, u).map(drop)
    }));
}

/// A listing through its parser, and its tree through every `mkfs`.
pub fn listing(text: &[u8]) {
    insist(texts::listing(text));
}

/// Operations through their parser and every driver.
pub fn operations(text: &[u8]) {
    insist(texts::operations(text));
}

/// A file through the checker of each type that could be asked about it.
pub fn contents(file: &[u8]) {
    insist(contents::judged(file));
}

/// Bytes through the carver, side by side and as loose blocks.
pub fn carving(bytes: &[u8]) {
    insist(contents::carved(bytes));
}

/// Choices that make a dump with a fault, or a healthy image that looks like one.
pub fn dumps(choices: &[u8]) {
    insist(super::campaign::real::dumps::fuzz(choices).pop().map_or(Ok(()), Err));
}

/// Choices that make a damaged volume with a reference, or several reads of one.
pub fn sources(choices: &[u8]) {
    insist(super::campaign::real::sources::fuzz(choices).pop().map_or(Ok(()), Err));
}

/// A journal through decoding, recovery and undo.
pub fn journal(file: &[u8]) {
    crate::os::journal::fuzz_journal(file);
}

/// A file through every wrapper and transform, partition tables and the search through a dump.
pub fn wrappers(file: &[u8]) {
    super::wrappers::fuzz_wrappers(file);
}

/// A file through the parser of each form, without a search.
pub fn forms(file: &[u8]) {
    super::wrappers::fuzz_forms(file);
}

/// A ddrescue mapfile through its parser.
pub fn mapfile(text: &[u8]) {
    super::wrappers::fuzz_mapfile(text);
}

/// Any bytes, packed as gzip or zip, damaged and mended.
pub fn streams(contents: &[u8]) {
    super::streams::fuzz(contents);
}
