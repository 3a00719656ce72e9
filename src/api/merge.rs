//! Several reads of one medium, joined.

use super::{Error, ErrorCause, Image, Options, Selection};
use crate::image::locate::Located;
use crate::image::merge::{Departure, MergeError, Merged, Read, merge_reads};
use crate::image::{Device, Mapfile};
use crate::volume::fs::ScanOptions;

/// What `fsvet merge` makes of several reads of one medium.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Merge {
    /// The result, without any wrapper. What the reads leave in doubt is unknown in it.
    pub image: Image,
    /// How each read differs from the result, as a clause such as "agrees with the result".
    pub reads: Vec<String>,
    /// How many bytes are in doubt. Another read may settle them.
    pub bytes_in_doubt: u64,
}

impl Merge {
    /// Fails with [`ErrorCause::DifferentContents`] if two reads are plainly not of one medium,
    /// unless [`Options::force`] is set.
    pub fn of(reads: &[Image], selection: &Selection, options: &Options) -> Result<Self, Error> {
        if reads.is_empty() {
            return Err(Error::new(ErrorCause::BadOption, "there are no reads to merge"));
        }
        let scan = &options.policy(selection.format, None)?.scan;
        let opened = reads.iter().map(|read| Opened::new(read, selection, scan));
        let opened = opened.collect::<Result<Vec<_>, _>>()?;
        let parts = Vec::from_iter(opened.iter().map(Opened::read));
        let Merged { bytes, doubts, departures, .. } = merge_reads(&parts, scan, options.force)
            .map_err(|error| match error {
                MergeError::Strangers(it) => {
                    let [a, b] = it.reads.map(|index| index + 1);
                    let message = format!("reads {a} and {b} are not of the same contents: {it}");
                    Error::new(ErrorCause::DifferentContents, message)
                }
                MergeError::Image(error) => error.into(),
            })?;
        let mapfile = Mapfile::text(bytes.len(), &doubts);
        Ok(Self {
            image: Image::new(bytes).with_mapfile(mapfile.as_bytes())?,
            reads: departures.iter().map(Departure::to_string).collect(),
            bytes_in_doubt: doubts.iter().map(|it| it.len() as u64).sum(),
        })
    }
}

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
