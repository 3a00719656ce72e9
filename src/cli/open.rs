//! The flags that say which file system in a file is meant, and where its journal lies.

use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::{PathBufValueParser, TypedValueParser};

use super::options::{self, Format};
use super::progress::Progress;
use super::{Failure, input, output};
use crate::api::{self, Image, Selection};
use crate::base::limits::Limits;
use crate::image::locate::Choice;
use crate::image::partition::SECTOR_SIZES;
use crate::image::{Hints, Mapfile, NewGauge, Transform};
use crate::os;
use crate::os::files::{Access, ImageFile};
use crate::os::system::FileId;

#[derive(clap::Args, Clone, Default)]
pub(super) struct OpenArgs {
    /// Open it as this format, even if its header is lost
    #[arg(short = 't', long = "type", value_name = "FORMAT")]
    #[arg(value_parser = options::format(), ignore_case = true)]
    pub format: Option<Format>,

    #[command(flatten)]
    pub place: PlaceArgs,

    #[command(flatten)]
    pub dump: DumpArgs,
}

impl OpenArgs {
    pub fn selection(&self) -> Selection {
        let PlaceArgs { offset, partition, drive_sector_size } = self.place;
        let format = self.format.map(api::Format);
        Selection { format, member: None, partition, offset, drive_sector_size }
    }
}

#[derive(clap::Args, Clone, Default)]
pub(super) struct DumpArgs {
    /// The file system is in this member of a zip or tar archive, or in this UF2 family
    #[arg(long, alias = "family", value_name = "PATH")]
    member: Option<OsString>,

    /// Undo these changes to the dump: crlf, nand=PAGE+SPARE, swap16, swap32, slip=OFFSET-N,
    /// slip=OFFSET+N, restart, stuck=LINE, or none [default: detected]
    #[arg(long, value_name = "LIST", value_parser = transforms)]
    transform: Option<Transforms>,

    /// A GNU ddrescue mapfile; bytes that it does not mark as finished are treated as unknown
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(mapfile))]
    mapfile: Vec<(PathBuf, Mapfile)>,
}

/// One value to clap, which would take a `Vec` for a repeated flag.
#[derive(Clone)]
struct Transforms(Vec<Transform>);

impl DumpArgs {
    /// Opens `path`, or standard input for `-`.
    pub fn open(
        &self,
        path: &Path,
        access: Access<'_>,
        limits: &Limits,
    ) -> Result<(ImageFile, Image), Failure> {
        let file = ImageFile::open(path, access, limits).map_err(|error| match error {
            os::Error::Image(error) => Failure::of_image(error.into()),
            other => other.into(),
        })?;
        let mut image = self.image(&file);
        image.bare_copy = access.bare_copy;
        Ok((file, image))
    }

    pub fn image(&self, file: &ImageFile) -> Image {
        let hints = Hints {
            member: self.member.clone().map(OsString::into_encoded_bytes),
            transforms: self.transform.clone().map(|Transforms(list)| list),
            mapfile: self.mapfile.last().map(|(_, mapfile)| mapfile.clone()),
            new_gauge: Some(NewGauge(Arc::new(|| Progress::gauge("Mending")))),
        };
        Image::on(file.medium(), hints, file.note.clone())
    }

    /// Fails if writing `out` would destroy the mapfile, which no second rescue may be able to make.
    pub fn admit_output(&self, out: &Path) -> Result<(), Failure> {
        let mut mapfiles = self.mapfile.iter().filter_map(|(path, _)| FileId::at(path));
        if mapfiles.any(|id| Some(id) == FileId::at(out)) {
            let out = output::shown(out);
            return Err(Failure::usage(format!(
                "{out} is the mapfile; name another file for the output"
            )));
        }
        Ok(())
    }

    pub fn has_mapfile(&self) -> bool {
        self.mapfiles() > 0
    }

    pub fn mapfiles(&self) -> usize {
        self.mapfile.len()
    }

    /// For one of several reads, each of which has its own mapfile.
    pub fn of_read(&self, index: usize) -> Self {
        Self { mapfile: self.mapfile.get(index).cloned().into_iter().collect(), ..self.clone() }
    }
}

fn transforms(text: &str) -> Result<Transforms, Box<dyn Error + Send + Sync>> {
    Ok(Transforms(Transform::parse_list(text)?))
}

fn mapfile(path: PathBuf) -> Result<(PathBuf, Mapfile), Box<dyn Error + Send + Sync>> {
    /// Millions of lines. Beyond a cut, all would count as unknown.
    const LONGEST: u64 = 256 << 20;
    let mapfile = Mapfile::parse(&input::read_up_to(&path, LONGEST)?)?;
    Ok((path, mapfile))
}

#[derive(clap::Args, Clone, Copy, Debug, Default)]
pub(super) struct PlaceArgs {
    /// The file system starts at this byte of the unpacked image, or of the chosen partition
    #[arg(long, value_name = "N", value_parser = options::size)]
    pub offset: Option<u64>,

    /// The file system is in this partition, counted from 1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub partition: Option<u32>,

    /// The sector size in which the drive's MBR counts [default: the device's, or worked out]
    #[arg(long, value_name = "N", value_parser = drive_sector_size)]
    pub drive_sector_size: Option<usize>,
}

impl PlaceArgs {
    pub fn choice(&self) -> Choice {
        Choice {
            format: None,
            offset: self.offset,
            partition: self.partition,
            sector_size: self.drive_sector_size,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("expected 512, 1024, 2048 or 4096")]
struct NotASectorSize;

fn drive_sector_size(text: &str) -> Result<usize, NotASectorSize> {
    let size = options::size(text).ok().and_then(|size| usize::try_from(size).ok());
    size.filter(|size| SECTOR_SIZES.contains(size)).ok_or(NotASectorSize)
}

#[derive(clap::Args, Clone, Debug, Default)]
pub(super) struct UndoArgs {
    /// Where the undo journal lies [default: IMAGE.fsvet-undo]
    #[arg(long, value_name = "FILE")]
    pub undo_file: Option<PathBuf>,
}

impl UndoArgs {
    pub fn read(&self) -> Access<'_> {
        Access { undo_file: self.undo_file.as_deref(), ..Access::READ }
    }

    pub fn write(&self) -> Access<'_> {
        Access { undo_file: self.undo_file.as_deref(), ..Access::WRITE }
    }
}
