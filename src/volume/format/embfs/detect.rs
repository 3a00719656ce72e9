//! Recognises a superblock by its geometry, since EMBFS has no fixed magic number.

use super::choose;
use super::dialect::SECTOR_SIZES;
use super::guess::{Guess, intact};
use super::layout::Layout;
use crate::base::dialect::Dialect;
use crate::volume::fs::{Probe, ScanOptions};

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let options = ScanOptions::silent(pins);
    // The start of an image may be all that there is to go by.
    let is_real = |it: Guess| !it.geometry.fits(bytes.len()) || it.is_borne_out(bytes, &options);
    let first = intact(bytes, pins).next().filter(|_| intact(bytes, pins).any(is_real));
    if let Some(Guess { geometry, superblock }) = first {
        let len = superblock.part_size * geometry.sector_len as u64;
        return Some(Probe { intact: true, len, open_ended: false });
    }
    let probe = Probe { intact: false, len: bytes.len() as u64, open_ended: false };
    choose::damaged_guesses(bytes, &options).next().map(|_| probe)
}

/// Offsets with a legal sector size where a superblock has it, and a file system that ends inside `dump`.
pub(super) fn likely_offsets(dump: &[u8], pins: &Dialect) -> Vec<usize> {
    let is_sector_size = |pair: [u8; 2]| {
        [u16::from_le_bytes(pair), u16::from_be_bytes(pair)]
            .iter()
            .any(|&size| size.is_power_of_two() && SECTOR_SIZES.contains(&size.into()))
    };
    let mut field_offsets: Vec<usize> =
        Layout::allowed(pins).map(|layout| layout.sector_size.offset).collect();
    field_offsets.sort_unstable();
    field_offsets.dedup();
    let sizes = dump
        .array_windows()
        .enumerate()
        .filter(|&(_, &[a, b])| (a == 0) != (b == 0) && is_sector_size([a, b]));
    let starts = sizes
        .flat_map(|(at, _)| field_offsets.iter().filter_map(move |&offset| at.checked_sub(offset)));
    // Program code is full of small numbers, so in a dump the geometry alone is not enough.
    let options = ScanOptions::silent(pins);
    starts
        .filter(|&start| {
            intact(&dump[start..], pins).any(|guess| is_convincing(guess, &dump[start..], &options))
        })
        .collect()
}

fn is_convincing(guess: Guess, bytes: &[u8], options: &ScanOptions) -> bool {
    guess.is_credible(bytes, options)
        || guess.geometry.fits(bytes.len())
            && guess.read(bytes, options).check(bytes).problems.badness() == (0, 0)
}
