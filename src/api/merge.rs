//! One of several reads of a medium, opened for a merge.

use super::{Error, Image, Selection};
use crate::image::Device;
use crate::image::locate::Located;
use crate::image::merge::Read;
use crate::volume::fs::ScanOptions;

/// A read in which a file system was found, or else one that is only unwrapped.
pub(crate) enum Opened {
    Located(Box<Located>),
    Unwrapped(Box<Device>),
}

impl Opened {
    pub fn new(image: &Image, selection: &Selection, scan: &ScanOptions) -> Result<Self, Error> {
        let opened = match image.locate(selection, scan) {
            Ok(located) => Self::Located(located.into()),
            Err(_) => Self::Unwrapped(image.unwrapped(selection.member.clone(), scan)?.into()),
        };
        let device = opened.device();
        device.read_through(0..device.bytes().len())?;
        device.admit_read_errors()?;
        Ok(opened)
    }

    pub fn device(&self) -> &Device {
        match self {
            Self::Located(located) => located.device(),
            Self::Unwrapped(device) => device,
        }
    }

    pub fn read(&self) -> Read<'_> {
        let volume = match self {
            Self::Located(located) => Some((located.file_system(), located.region())),
            Self::Unwrapped(_) => None,
        };
        let device = self.device();
        Read { bytes: device.bytes(), unknown: device.unknown(), origin: device.origin(), volume }
    }
}
