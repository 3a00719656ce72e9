//! Damaged gzip files and zip members, and what is promised of the bytes that they give.

use std::io::Write;
use std::ops::Range;

use fastrand::Rng;
use flate2::write::DeflateEncoder;
use flate2::{Compression, GzBuilder};
use xxhash_rust::xxh3::xxh3_64;

use super::sample::Dice;
use crate::base::limits::Limits;
use crate::image::{Device, Form, Hints, Mapfile};
use crate::volume::contents::texture::SECTOR;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packer {
    Gzip,
    Zip,
}

impl Packer {
    pub const ALL: [Self; 2] = [Self::Gzip, Self::Zip];

    pub fn title(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zip => "zip",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Blow {
    Bit,
    MagicBit,
    BlankSector,
    NoisySector,
    MappedSector,
    ZeroedEnd,
}

impl Blow {
    pub const ALL: [Self; 6] = [
        Self::Bit,
        Self::MagicBit,
        Self::BlankSector,
        Self::NoisySector,
        Self::MappedSector,
        Self::ZeroedEnd,
    ];

    pub fn title(self) -> &'static str {
        match self {
            Self::Bit => "one flipped bit",
            Self::MagicBit => "a flipped bit in the magic",
            Self::BlankSector => "a sector of 0x00 or 0xFF",
            Self::NoisySector => "a sector of noise",
            Self::MappedSector => "a sector that a mapfile marks",
            Self::ZeroedEnd => "the end zeroed",
        }
    }
}

pub(super) struct Packed {
    pub file: Vec<u8>,
    pub hints: Hints,
    magic_len: usize,
    /// All of a gzip file, and the stream of a zip member.
    member: Range<usize>,
}

impl Packed {
    pub fn new(packer: Packer, contents: &[u8], level: u32) -> Self {
        let (mut file, level) = (Vec::new(), Compression::new(level));
        let mut write = || -> Result<_, Box<dyn std::error::Error>> {
            if packer == Packer::Gzip {
                let mut encoder = GzBuilder::new().filename("drive.bin").write(&mut file, level);
                encoder.write_all(contents)?;
                return Ok((3, 0..encoder.finish()?.len()));
            }
            let mut archive = rawzip::ZipArchiveWriter::new(&mut file);
            let entry = archive.new_file("drive.bin");
            let (mut entry, config) =
                entry.compression_method(rawzip::CompressionMethod::DEFLATE).start()?;
            let start = entry.stream_offset() as usize;
            let mut writer = config.wrap(DeflateEncoder::new(&mut entry, level));
            writer.write_all(contents)?;
            let (encoder, descriptor) = writer.finish()?;
            let end = encoder.finish()?.stream_offset() as usize;
            entry.finish(descriptor)?;
            archive.finish()?;
            Ok((4, start..end))
        };
        let (magic_len, member) = write().expect("memory can be written");
        Self { file, hints: Hints::default(), magic_len, member }
    }

    pub fn strike(&mut self, blow: Blow, rng: &mut Rng) {
        let (Range { start, end }, len) = (self.member.clone(), self.file.len());
        let at = rng.among(start..end);
        let sector = at / SECTOR * SECTOR..end.min(at / SECTOR * SECTOR + SECTOR);
        match blow {
            Blow::Bit => self.file[at] ^= 1 << rng.u8(..8),
            Blow::MagicBit => self.file[rng.among(0..self.magic_len)] ^= 1 << rng.u8(..8),
            Blow::BlankSector => self.file[sector].fill(if rng.bool() { 0 } else { 0xff }),
            Blow::NoisySector => self.file[sector].fill_with(|| rng.u8(..)),
            Blow::MappedSector => {
                let Range { start, end } = sector;
                let map =
                    format!("0 +\n0 {start} +\n{start} {} -\n{end} {} +", end - start, len - end);
                self.hints.mapfile = Mapfile::parse(map.as_bytes()).ok();
                self.file[sector].fill(0);
            }
            // Up to the last quarter.
            Blow::ZeroedEnd => self.file[end - 1 - (at - start) / 4..end].fill(0),
        }
    }

    /// `None` if it is no longer seen as gzip or zip.
    pub fn open(&self) -> Option<Device> {
        let hints = Hints { transforms: Some(Vec::new()), ..self.hints.clone() };
        let mut device = Device::in_memory(self.file.clone(), &hints, &Limits::default()).ok()?;
        if device.depth() == 0 && !device.fork()?.names().is_empty() {
            device.enter(0, &|_| false).ok()?;
        }
        let is_packed =
            matches!(Vec::from_iter(device.forms())[..], [Form::Gzip { .. } | Form::Zip]);
        Some(device).filter(|device| is_packed && device.fork().is_none())
    }
}

/// Packs `data` and damages it as its hash says. Panics if a flipped bit is not put back, or if a
/// wrong byte is given as known.
pub(super) fn fuzz(data: &[u8]) {
    let rng = &mut Rng::with_seed(xxh3_64(data));
    // The first byte keeps the contents from being a wrapper.
    let contents = [b"\0", data].concat();
    let (packer, blow) = (Packer::ALL[rng.among(0..2)], Blow::ALL[rng.among(0..Blow::ALL.len())]);
    let mut packed = Packed::new(packer, &contents, rng.u32(..10));
    packed.strike(blow, rng);
    let device = packed.open();
    let is_flip = matches!(blow, Blow::Bit | Blow::MagicBit);
    let Some(device) = device else { return };
    assert!(!is_flip || device.bytes() == contents, "{packer:?}, {blow:?}: it is not mended");
    // A stream that runs off its end may be cut short, and then no checksum can tell.
    let may_seem_cut = matches!(blow, Blow::BlankSector | Blow::NoisySector)
        && device.wrapper_damage().is_some_and(|damage| damage.contains("truncated"));
    let mut given = Vec::from_iter(device.bytes().iter().map(Some));
    device.unknown().parts().into_iter().for_each(|(range, _)| given[range].fill(None));
    let is_right = |(at, byte): (usize, &Option<&u8>)| byte.is_none() || *byte == contents.get(at);
    assert!(may_seem_cut || given.iter().enumerate().all(is_right), "{packer:?}, {blow:?}");
}
