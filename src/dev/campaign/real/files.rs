//! The files that the volumes hold: the sample, or those of a directory on the host.

use std::ops::RangeInclusive;
use std::path::Path;
use std::{fs, io};

use fastrand::Rng;

use crate::dev::sample::{Dice, FileType, SampleFile, gzip};
use crate::volume::contents::texture::text_len;

/// The sizes of the files that are taken from the host. Longer binary files are cut.
const SIZES: RangeInclusive<usize> = 64..=12_000;
const MOST_FILES: usize = 4000;

/// Text files, binary ones and compressed ones.
#[derive(Default)]
pub struct FilePool {
    texts: Vec<SampleFile>,
    binaries: Vec<SampleFile>,
    compressed: Vec<SampleFile>,
}

impl FilePool {
    /// Made-up files of thirteen types, which are the same on every machine.
    pub fn sample() -> Self {
        let mut files = Self::default();
        for (file_type, _) in FileType::SHARES {
            match file_type {
                FileType::Png | FileType::Gzip | FileType::Zip => &mut files.compressed,
                FileType::Elf | FileType::Firmware => &mut files.binaries,
                _ => &mut files.texts,
            }
            .extend(file_type.files());
        }
        files
    }

    /// Reads the files below `directory`, leaving out hidden ones.
    pub fn below(directory: &Path) -> io::Result<Self> {
        let mut files = Self::default();
        files.gather(directory)?;
        for list in [&mut files.texts, &mut files.binaries] {
            list.sort();
            list.dedup_by(|a, b| a.data == b.data);
        }
        let packed =
            |text: &SampleFile| SampleFile { data: gzip(&text.data), extension: "gz".into() };
        files.compressed = files.texts.iter().step_by(4).map(packed).collect();
        let small = files.texts.iter().filter(|text| text.data.len() <= 4096).count();
        match files.texts.len() >= 100 && small >= 20 {
            true => Ok(files),
            false => Err(io::Error::other(
                "the campaign needs 100 text files of up to 12,000 bytes, 20 of them of up to 4,096",
            )),
        }
    }

    fn gather(&mut self, directory: &Path) -> io::Result<()> {
        let mut entries = fs::read_dir(directory)?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(fs::DirEntry::file_name);
        for entry in entries {
            let (path, kind) = (entry.path(), entry.file_type()?);
            if entry.file_name().as_encoded_bytes().starts_with(b".")
                || self.texts.len() >= MOST_FILES
            {
                continue;
            } else if kind.is_dir() {
                self.gather(&path)?;
            } else if kind.is_file()
                && (*SIZES.start() as u64..1 << 20).contains(&entry.metadata()?.len())
            {
                // Every format has room for such an extension.
                let fits =
                    |it: &&str| it.len() <= 4 && it.bytes().all(|it| it.is_ascii_alphanumeric());
                let extension = path.extension().and_then(|it| it.to_str()).filter(fits);
                let extension = extension.unwrap_or_default().to_owned();
                let mut file = SampleFile { data: fs::read(&path)?, extension };
                let len = file.data.len();
                if text_len(&file.data) < len {
                    file.data.truncate((len % SIZES.end()).max(*SIZES.start()));
                    self.binaries.extend((self.binaries.len() < MOST_FILES).then_some(file));
                } else if SIZES.contains(&len) {
                    self.texts.push(file);
                }
            }
        }
        Ok(())
    }

    pub(super) fn text(&self, rng: &mut Rng) -> &SampleFile {
        &self.texts[rng.among(0..self.texts.len())]
    }

    /// One in twelve is binary, and one in twelve compressed.
    pub(super) fn draw(&self, rng: &mut Rng) -> &SampleFile {
        let other = match rng.u8(..12) {
            0 => rng.pick(&self.binaries),
            1 => rng.pick(&self.compressed),
            _ => None,
        };
        other.unwrap_or_else(|| self.text(rng))
    }
}
