//! Made-up files of the types that small devices hold, for measuring a repair.
//!
//! Each is well formed, and follows from its type and a seed alone. So no edit elsewhere in the
//! project moves a published figure.

mod elf;
mod packed;
#[cfg(test)]
pub(crate) mod specimens;
mod texts;
mod words;

use std::ops::Range;

use fastrand::Rng;

pub(crate) use self::packed::gzip;
use self::words::Author;

/// Draws that end alike on every machine, which those of `Rng` for a `usize` do not.
pub(crate) trait Dice {
    fn among(&mut self, range: Range<usize>) -> usize;

    fn pick<'a, T>(&mut self, all: &'a [T]) -> Option<&'a T> {
        (!all.is_empty()).then(|| &all[self.among(0..all.len())])
    }

    /// Up to `count` different members of `all`.
    fn several<T>(&mut self, mut all: Vec<T>, count: usize) -> Vec<T> {
        (0..count.min(all.len())).map(|_| all.swap_remove(self.among(0..all.len()))).collect()
    }
}

impl Dice for Rng {
    fn among(&mut self, range: Range<usize>) -> usize {
        self.u64(range.start as u64..range.end as u64) as usize
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SampleFile {
    pub data: Vec<u8>,
    /// Without the dot. Empty if it has none.
    pub extension: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileType {
    Lua,
    Prose,
    Cjk,
    Json,
    Csv,
    Pem,
    Html,
    Minified,
    Png,
    Gzip,
    Zip,
    Elf,
    /// Machine code without a header.
    Firmware,
}

impl FileType {
    /// Each type, and how many files of it the sample has. Scripts lead, as on the real volumes.
    pub const SHARES: [(Self, u64); 13] = [
        (Self::Lua, 400),
        (Self::Prose, 140),
        (Self::Cjk, 70),
        (Self::Json, 120),
        (Self::Csv, 80),
        (Self::Pem, 50),
        (Self::Html, 80),
        (Self::Minified, 60),
        (Self::Png, 50),
        (Self::Gzip, 40),
        (Self::Zip, 30),
        (Self::Elf, 70),
        (Self::Firmware, 50),
    ];

    pub fn file(self, seed: u64) -> SampleFile {
        let author = &mut Author::new(seed << 8 | self as u64);
        // Small files are the commonest.
        let octave = *author.one_of(&[128, 256, 512, 1024, 1024, 2048, 2048, 2048, 4096, 4096]);
        let len = author.rng.among(octave..2 * octave);
        let (extension, data) = match self {
            Self::Lua => ("lua", texts::lua(author, len).into()),
            Self::Prose => ("txt", texts::prose(author, len).into()),
            Self::Cjk => ("txt", texts::cjk(author, len).into()),
            Self::Json => ("json", texts::json(author, len).into()),
            Self::Csv => ("csv", texts::csv(author, len).into()),
            Self::Pem => ("pem", texts::pem(author, len).into()),
            Self::Html => ("html", texts::html(author, len).into()),
            Self::Minified => ("js", texts::minified(author, len).into()),
            Self::Png => ("png", packed::png(author, len)),
            Self::Gzip => ("gz", gzip(texts::html(author, 3 * len).as_bytes())),
            Self::Zip => ("zip", packed::zip(author, len)),
            Self::Elf => ("elf", elf::program(author, len)),
            Self::Firmware => ("bin", elf::firmware(author, len)),
        };
        SampleFile { data, extension: extension.into() }
    }

    /// Those of this type in the sample.
    pub fn files(self) -> impl Iterator<Item = SampleFile> {
        let count = Self::SHARES.iter().find(|it| it.0 == self).map_or(0, |it| it.1);
        (0..count).map(move |seed| self.file(seed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::contents::types::extension as extension_of;

    /// If this fails after an update of `flate2`, measure the figures in `docs/repair.md` again.
    #[test]
    fn the_sample_is_the_one_that_was_measured() {
        let files = FileType::SHARES.iter().flat_map(|(file_type, _)| file_type.files());
        let all: Vec<u8> = files.flat_map(|file| file.data).collect();
        assert_eq!((all.len(), crc32fast::hash(&all)), (3_299_775, 1_099_203_712));
    }

    #[test]
    fn the_files_are_well_formed() {
        for file in FileType::Json.files() {
            serde_json::from_slice::<serde_json::Value>(&file.data).unwrap();
        }
        for file_type in [FileType::Png, FileType::Gzip, FileType::Zip, FileType::Elf] {
            for SampleFile { data, extension } in file_type.files().take(10) {
                assert_eq!(extension_of(&data), Some(&*extension));
                assert_eq!(infer::get(&data).unwrap().extension(), extension);
            }
        }
    }
}
