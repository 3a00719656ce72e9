//! The files that the volumes hold: the sample, or those of a directory on the host.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::{fs, io};

use fastrand::Rng;

use crate::dev::sample::{Dice, FileType, SampleFile};
use crate::volume::contents::texture::{Texture, text_len};

/// The sizes of the host's files that are put into damaged volumes.
const SIZES: RangeInclusive<u64> = 64..=32 << 10;
/// Those that are judged undamaged.
const LARGEST: u64 = 1 << 20;
const MOST_OF_A_KIND: usize = 4000;
const FEWEST_OF_A_KIND: usize = 50;

/// Text, binary and compressed files. One in twelve is of each of the last two kinds.
const LOTS: [usize; 12] = [1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/// What firmware holds, by extension: web pages, JSON, certificates, pictures and gzip. Programs,
/// which have none, are a sixth kind.
const ASSETS: [&str; 5] = ["html css js", "json", "crt pem", "png jpg gif svg", "gz"];

/// Which of a directory's files are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mix {
    /// All, but mostly text.
    Any,
    /// The kinds that firmware holds, each as often.
    Assets,
}

/// Files of several kinds, of which the first is text.
pub struct FilePool {
    kinds: Vec<Vec<SampleFile>>,
    /// A kind is drawn as often as it stands here.
    lots: Vec<usize>,
    /// Every file of the host's directory, of any kind. The sample has none.
    paths: Vec<PathBuf>,
}

impl FilePool {
    /// Made-up files of thirteen types, which are the same on every machine.
    pub fn sample() -> Self {
        let mut kinds = vec![Vec::new(); 3];
        for (file_type, _) in FileType::SHARES {
            kinds[match file_type {
                FileType::Png | FileType::Gzip | FileType::Zip => 2,
                FileType::Elf | FileType::Firmware => 1,
                _ => 0,
            }]
            .extend(file_type.files());
        }
        Self { kinds, lots: LOTS.into(), paths: Vec::new() }
    }

    /// Takes whole files from all over `directory`, leaving out hidden ones.
    pub fn below(directory: &Path, mix: Mix) -> io::Result<Self> {
        let mut paths = Vec::new();
        gather(directory, &mut paths)?;
        let lots = if mix == Mix::Any { LOTS.into() } else { Vec::from_iter(0..=ASSETS.len()) };
        let mut kinds = vec![Vec::new(); lots.iter().max().map_or(0, |last| last + 1)];
        let paths = Rng::with_seed(1).several(paths, usize::MAX);
        for path in &paths {
            if SIZES.contains(&fs::metadata(path)?.len()) {
                let file = read(path)?;
                let kind = mix.kind_of(&file).map(|kind| &mut kinds[kind]);
                kind.filter(|kind| kind.len() < MOST_OF_A_KIND)
                    .into_iter()
                    .for_each(|it| it.push(file.clone()));
            }
        }
        for kind in &mut kinds {
            kind.sort();
            kind.dedup_by(|a, b| a.data == b.data);
        }
        match kinds.iter().all(|kind| kind.len() >= FEWEST_OF_A_KIND) {
            true => Ok(Self { kinds, lots, paths }),
            false => Err(io::Error::other(format!(
                "the campaign needs {FEWEST_OF_A_KIND} small files of each kind, and has {:?}",
                Vec::from_iter(kinds.iter().map(Vec::len))
            ))),
        }
    }

    pub(super) fn text(&self, rng: &mut Rng) -> &SampleFile {
        &self.kinds[0][rng.among(0..self.kinds[0].len())]
    }

    pub(super) fn draw(&self, rng: &mut Rng) -> &SampleFile {
        let kind = &self.kinds[self.lots[usize::from(rng.u8(..self.lots.len() as u8))]];
        &kind[rng.among(0..kind.len())]
    }

    /// That of a file that is drawn.
    pub(super) fn mean_len(&self) -> usize {
        let mean =
            |kind: &[SampleFile]| kind.iter().map(|it| it.data.len()).sum::<usize>() / kind.len();
        self.lots.iter().map(|&kind| mean(&self.kinds[kind])).sum::<usize>() / self.lots.len()
    }

    /// How many files [`FilePool::nth`] has.
    pub(in super::super) fn len(&self) -> usize {
        if self.paths.is_empty() { self.kinds.iter().map(Vec::len).sum() } else { self.paths.len() }
    }

    /// Each file once, also those that are never drawn, with what to call it.
    pub(in super::super) fn nth(&self, index: usize) -> Option<(String, SampleFile)> {
        match self.paths.get(index) {
            Some(path) => Some((path.display().to_string(), read(path).ok()?)),
            None => {
                Some((format!("file {index}"), self.kinds.iter().flatten().nth(index)?.clone()))
            }
        }
    }
}

impl Mix {
    fn kind_of(self, file: &SampleFile) -> Option<usize> {
        let SampleFile { data, extension } = file;
        match self {
            Self::Any if text_len(data) == data.len() => Some(0),
            Self::Any if Texture::of(&data[data.len() / 2..]) == Texture::Noise => Some(2),
            Self::Any => Some(1),
            Self::Assets if data.starts_with(b"\x7fELF") => Some(ASSETS.len()),
            Self::Assets => ASSETS.iter().position(|all| all.split(' ').any(|it| it == extension)),
        }
    }
}

fn gather(directory: &Path, paths: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut entries = fs::read_dir(directory)?.collect::<io::Result<Vec<_>>>()?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let kind = entry.file_type()?;
        if kind.is_dir() {
            gather(&entry.path(), paths)?;
        } else if kind.is_file() && (1..=LARGEST).contains(&entry.metadata()?.len()) {
            paths.push(entry.path());
        }
    }
    Ok(())
}

fn read(path: &Path) -> io::Result<SampleFile> {
    // Every format has room for such an extension.
    let fits = |it: &&str| it.len() <= 5 && it.bytes().all(|it| it.is_ascii_alphanumeric());
    let extension = path.extension().and_then(|it| it.to_str()).filter(fits);
    Ok(SampleFile { data: fs::read(path)?, extension: extension.unwrap_or_default().to_owned() })
}
