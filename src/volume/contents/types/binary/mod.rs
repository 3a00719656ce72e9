//! The types that are not text. Most state their own length, and many have checksums.

mod elf;
mod elf_sections;
mod fields;
mod font;
mod gif;
mod gzip;
mod inflate;
mod jpeg;
mod jpeg_scan;
mod ogg;
mod png;
mod riff;
mod zip;

use super::{Body, FileType, Stop};

pub(super) const ALL: &[&dyn FileType] = &[
    &png::Png,
    &gzip::Gzip,
    &zip::Zip,
    &ogg::Ogg,
    &jpeg::Jpeg,
    &gif::Gif,
    &riff::WAV,
    &riff::WEBP,
    &font::OpenType,
    &font::Woff,
    &font::Woff2,
    &elf::Elf,
];
