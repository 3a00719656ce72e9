//! The flags that say which file system in a file is meant, and where its journal lies.

use std::path::{Path, PathBuf};

use super::options::{self, Format};
use crate::device::Access;
use crate::device::partition::SECTOR_SIZES;
use crate::fs::ScanOptions;
use crate::locate::{Choice, Image, OpenError};

#[derive(clap::Args, Clone, Default)]
pub(super) struct OpenArgs {
    /// Open it as this format, even if its header is lost
    #[arg(short = 't', long = "type", value_name = "FORMAT")]
    #[arg(value_parser = options::format(), ignore_case = true)]
    pub format: Option<Format>,

    #[command(flatten)]
    pub place: PlaceArgs,
}

impl OpenArgs {
    /// Opens the chosen file system in `path`, or in standard input for `-`.
    pub fn open(
        &self,
        path: &Path,
        options: &ScanOptions,
        access: Access<'_>,
    ) -> Result<Image, OpenError> {
        Image::open(path, &Choice { format: self.format, ..self.place.choice() }, options, access)
    }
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

fn drive_sector_size(text: &str) -> Result<usize, &'static str> {
    let size = options::size(text).ok().and_then(|size| usize::try_from(size).ok());
    size.filter(|size| SECTOR_SIZES.contains(size)).ok_or("expected 512, 1024, 2048 or 4096")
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
