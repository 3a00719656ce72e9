//! Real file contents, from a directory on the host.

use std::io::{self, Write};
use std::path::Path;
use std::{fs, ops::RangeInclusive};

use fastrand::Rng;
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::volume::contents::texture::text_len;

/// The sizes of the files that are taken. Longer binary files are cut.
const SIZES: RangeInclusive<usize> = 64..=12_000;
const MOST_FILES: usize = 4000;

/// Text files and binary ones.
pub struct Files {
    texts: Vec<Vec<u8>>,
    binaries: Vec<Vec<u8>>,
}

impl Files {
    /// Reads the files below `directory`, leaving out hidden ones.
    pub fn below(directory: &Path) -> io::Result<Self> {
        Self::gathered(directory, &[])
    }

    /// The project's own source code and docs. It has hardly any binary files but test images, so
    /// pieces of the running program stand in for those.
    pub fn of_this_project() -> io::Result<Self> {
        Self::of_this_project_with(&std::env::current_exe()?)
    }

    /// The same, with pieces of the file `binary`.
    pub(super) fn of_this_project_with(binary: &Path) -> io::Result<Self> {
        let mut files = Self::gathered(
            Path::new(env!("CARGO_MANIFEST_DIR")),
            &["target", "corpus", "cases", "fixtures"],
        )?;
        let (program, mut rng) = (fs::read(binary)?, Rng::with_seed(1));
        let pieces =
            program.chunks_exact(*SIZES.end()).step_by(program.len() / SIZES.end() / 200 + 1);
        files.binaries.extend(pieces.map(|piece| piece[..rng.usize(SIZES)].to_vec()));
        Ok(files)
    }

    fn gathered(directory: &Path, left_out: &[&str]) -> io::Result<Self> {
        let mut files = Self { texts: Vec::new(), binaries: Vec::new() };
        files.gather(directory, left_out)?;
        for list in [&mut files.texts, &mut files.binaries] {
            list.sort();
            list.dedup();
        }
        let small = files.texts.iter().filter(|text| text.len() <= 4096).count();
        match files.texts.len() >= 100 && small >= 20 {
            true => Ok(files),
            false => Err(io::Error::other(
                "the campaign needs 100 text files of up to 12,000 bytes, 20 of them of up to 4,096",
            )),
        }
    }

    fn gather(&mut self, directory: &Path, left_out: &[&str]) -> io::Result<()> {
        let mut entries = fs::read_dir(directory)?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(fs::DirEntry::file_name);
        for entry in entries {
            let (name, kind) = (entry.file_name(), entry.file_type()?);
            if name.as_encoded_bytes().starts_with(b".")
                || left_out.iter().any(|&it| name == it)
                || self.texts.len() >= MOST_FILES
            {
                continue;
            } else if kind.is_dir() {
                self.gather(&entry.path(), left_out)?;
            } else if kind.is_file()
                && (*SIZES.start() as u64..1 << 20).contains(&entry.metadata()?.len())
            {
                let mut data = fs::read(entry.path())?;
                if text_len(&data) < data.len() {
                    data.truncate(*SIZES.end());
                    self.binaries.extend((self.binaries.len() < MOST_FILES).then_some(data));
                } else if SIZES.contains(&data.len()) {
                    self.texts.push(data);
                }
            }
        }
        Ok(())
    }

    pub(super) fn text(&self, rng: &mut Rng) -> &[u8] {
        &self.texts[rng.usize(..self.texts.len())]
    }

    /// A file of at most `largest` bytes. One in twelve is binary, and one in twelve compressed.
    pub(super) fn draw(&self, rng: &mut Rng, largest: usize) -> Vec<u8> {
        let kind = rng.u8(..12);
        let mut draw = || match kind {
            0 if !self.binaries.is_empty() => {
                let data = &self.binaries[rng.usize(..self.binaries.len())];
                data[..if data.len() <= largest {
                    data.len()
                } else {
                    rng.usize(largest / 2..largest)
                }]
                    .to_vec()
            }
            0 | 1 => {
                let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
                encoder
                    .write_all(self.text(rng))
                    .and_then(|()| encoder.finish())
                    .unwrap_or_default()
            }
            _ => self.text(rng).to_vec(),
        };
        std::iter::repeat_with(&mut draw).find(|data| data.len() <= largest).unwrap_or_default()
    }
}
