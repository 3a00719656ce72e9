//! Tests of the model on bytes worked out from the format tables.

mod embfs;
mod embfs_dialects;
mod esromfs;
mod indexed;
mod nicefs;
mod operations;
mod shared_blocks;

use super::{Basis, Flaw, Model, Reading, by_name};
use crate::base::dialect::Dialect;
use crate::base::tree::listing;

fn model(name: &str) -> &'static dyn Model {
    by_name(name).unwrap()
}

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u32> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

/// `image` with the bytes in hexadecimal of each edit written at its offset.
fn edited(mut image: Vec<u8>, edits: &[(usize, &str)]) -> Vec<u8> {
    for &(offset, text) in edits {
        let bytes = hex(text);
        image[offset..offset + bytes.len()].copy_from_slice(&bytes);
    }
    image
}

fn listed(reading: &Reading) -> String {
    String::from_utf8(listing::render(&reading.tree)).unwrap()
}

/// Edits to a clean image, and the basis, offset and some of the words of the flaw that they make.
type Damage<'a> = (&'a [(usize, &'a str)], Basis, u64, &'a str);

fn assert_flaw(flaw: &Flaw, (_, basis, offset, words): Damage) {
    assert!(flaw.message.to_string().contains(words), "`{words}` is not in `{flaw}`");
    assert_eq!((flaw.basis, flaw.offset), (basis, offset), "{flaw}");
}

fn assert_errors(format: &str, clean: &[u8], pins: &Dialect, damages: &[Damage]) {
    for &damage in damages {
        let verdict = model(format).decode(&edited(clean.to_vec(), damage.0), pins);
        assert_flaw(&verdict.expect_err(damage.3), damage);
    }
}

fn assert_warnings(format: &str, clean: &[u8], pins: &Dialect, damages: &[Damage]) {
    for &damage in damages {
        let verdict = model(format).decode(&edited(clean.to_vec(), damage.0), pins);
        let warnings = verdict.expect(damage.3).warnings;
        assert_eq!(warnings.len(), 1, "{}: {warnings:?}", damage.3);
        assert_flaw(&warnings[0], damage);
    }
}

#[test]
fn a_cut_is_an_error_and_no_changed_byte_causes_a_panic() {
    let samples = [
        ("esromfs", esromfs::sample(), 0),
        ("embfs", embfs::sample(), 0),
        ("nicefs", nicefs::sample(), 2 * 64),
        ("nicefs", indexed::sample(), 2 * 64),
    ];
    for (format, image, spare_bytes) in samples {
        let decode = |image: &[u8]| model(format).decode(image, &Dialect::new());
        let dialect = decode(&image).unwrap().dialect;
        assert_eq!(model(format).shared_blocks(&image, &dialect), []);
        for offset in 0..image.len().min(900) {
            let cuts_only_spare_sectors = offset >= image.len() - spare_bytes;
            assert_eq!(decode(&image[..offset]).is_ok(), cuts_only_spare_sectors, "{format}");
            model(format).shared_blocks(&image[..offset], &dialect);
            for value in [0x00, 0x03, 0x80, 0xff] {
                let mut changed = image.clone();
                changed[offset] = value;
                model(format).shared_blocks(&changed, &dialect);
                if let Ok(reading) = decode(&changed) {
                    assert_eq!(model(format).objections(&reading.tree, &reading.dialect), []);
                }
            }
        }
    }
}

#[test]
fn a_pin_that_names_no_dialect_is_an_error() {
    let pins = Dialect::new().with("revision", "hashed");
    let flaw = model("nicefs").decode(&nicefs::sample(), &pins).unwrap_err();
    assert_eq!(flaw.message.to_string(), "the format has no dialect with revision=hashed");
}
