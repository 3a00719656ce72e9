//! ZIP archives.

use std::io::Read;
use std::ops::Range;

use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive};

use super::deflate::{
    Diagnosis, Effort, Seal, Stream, describe_flips, flip_in_magic, span, unwiped,
};
use super::{Contents, FREE_FILLER, Form, Packing, Part, Payload, read_up_to};
use crate::image::error::{Error, MemberFault};
use crate::volume::fs::{Cause, Unknown};

/// That of a member's own header.
const MAGIC: &[u8] = b"PK\x03\x04";
const HEADER_LEN: usize = 30;
/// Where an entry of the directory has its CRC.
const ENTRY_CRC: usize = 16;
const WHAT: &str = "the member of the ZIP archive";

pub(super) fn is_zip(file: &[u8]) -> bool {
    let first = &file[marker_len(file)..];
    first.starts_with(MAGIC)
        || flip_in_magic(first, MAGIC).is_some() && ZipArchive::from_slice(file).is_ok()
}

/// `zip -s` puts a marker first, even if all fits in one file.
fn marker_len(file: &[u8]) -> usize {
    if file.starts_with(b"PK\x07\x08") || file.starts_with(b"PK00") { 4 } else { 0 }
}

/// Whether `file` is an archive that extracts itself.
pub(super) fn is_behind_a_program(file: &[u8]) -> bool {
    const PROGRAMS: [&[u8]; 5] =
        [b"MZ", b"\x7fELF", b"#!", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"];
    // A program that handles archives has their signatures among its constants.
    PROGRAMS.iter().any(|magic| file.starts_with(magic))
        && ZipArchive::from_slice(file).is_ok_and(|archive| {
            let first = archive.entries().next_entry().ok().flatten();
            first.is_some_and(|entry| archive.get_entry(entry.wayfinder()).is_ok())
        })
}

pub(super) struct Member {
    /// Where its own header lies.
    pub header: usize,
    /// Where its stored bytes lie, or why they cannot be read.
    stored: Result<Range<usize>, MemberFault>,
    is_deflated: bool,
    len: u64,
    crc: u32,
    crc_at: usize,
}

/// Lists the files, of which there may be `most`.
pub(super) fn list(file: &[u8], most: usize) -> Packing {
    let mut packing = Packing { form: Form::Zip, parts: Vec::new(), damage: None, explains: false };
    if let Err(error) = list_into(&mut packing, file, most) {
        packing.explains = false;
        packing.damage =
            Some(format!("the directory of the ZIP archive is damaged or lost ({error})"));
    }
    packing
}

fn list_into(packing: &mut Packing, file: &[u8], most: usize) -> Result<(), rawzip::Error> {
    let archive = ZipArchive::from_slice(file)?;
    let mut entries = archive.entries();
    while let Some(entry) = entries.next_entry()?.filter(|_| packing.parts.len() <= most) {
        // Where bytes were put in, the directory seems to be that of an archive behind a prefix.
        let header = entry.local_header_offset() as usize;
        packing.explains |= header == marker_len(file);
        if entry.is_dir() {
            continue;
        }
        let method = entry.compression_method();
        let is_deflated = method == CompressionMethod::DEFLATE;
        let stored = match archive.get_entry(entry.wayfinder()) {
            _ if entry.flags().is_encrypted() => Err(MemberFault::Encrypted),
            _ if !is_deflated && method != CompressionMethod::STORE => {
                Err(MemberFault::UnknownMethod)
            }
            Ok(local) => {
                let (start, end) = local.compressed_data_range();
                Ok(start as usize..end as usize)
            }
            Err(_) => behind_flipped_magic(file, header, entry.compressed_size_hint())
                .ok_or(MemberFault::DamagedHeader),
        };
        let (len, crc) = (entry.uncompressed_size_hint(), entry.crc32());
        let crc_at = entry.central_directory_offset() as usize + ENTRY_CRC;
        let payload = Payload::Zip(Member { header, stored, is_deflated, len, crc, crc_at });
        packing.parts.push(Part::member(entry.file_path().as_bytes(), payload));
    }
    Ok(())
}

/// Where the `len` stored bytes of a member lie, if one bit is wrong in the magic of its `header`.
fn behind_flipped_magic(file: &[u8], header: usize, len: u64) -> Option<Range<usize>> {
    let fields @ &[.., a, b, c, d] = file.get(header..)?.first_chunk::<HEADER_LEN>()?;
    flip_in_magic(fields, MAGIC)?;
    let [name_len, extra_len] = [[a, b], [c, d]].map(|it| usize::from(u16::from_le_bytes(it)));
    let start = header + HEADER_LEN + name_len + extra_len;
    (len <= file.get(start..)?.len() as u64).then(|| start..start + len as usize)
}

impl Member {
    /// The bytes that unpacking it reads or makes, whichever are more.
    pub fn cost(&self) -> u64 {
        self.stored.as_ref().map_or(0, |stored| self.len.max(stored.len() as u64))
    }

    pub fn unpack(
        &self,
        file: &[u8],
        unknown: &Unknown,
        effort: &mut Effort,
    ) -> Result<Contents, Error> {
        let range = self.stored.clone()?;
        let stored = &file[range.clone()];
        let mut reader: Box<dyn Read> =
            if self.is_deflated { Box::new(DeflateDecoder::new(stored)) } else { Box::new(stored) };
        let mut contents = Contents::from(read_up_to(&mut reader, self.len)?);
        let is_sound = crc32fast::hash(&contents.bytes) == self.crc;
        if !is_sound && self.is_deflated {
            drop(contents);
            contents = self.mend(&file[..range.end], range.start, unknown, effort)?;
        } else if !is_sound {
            let holes = unknown.slice(range);
            contents = in_doubt(contents.bytes, format!("{WHAT} fails its checksum"));
            contents.unknown = if holes.is_empty() { contents.unknown } else { holes };
        }
        if (contents.bytes.len() as u64) < self.len {
            contents.lose_end(Cause::LostEnd);
        }
        if contents.damage.is_none() {
            let in_magic = flip_in_magic(&file[self.header..], MAGIC);
            let flips = &mut contents.flips;
            flips.splice(..0, in_magic.map(|bit| 8 * self.header + bit));
            contents.damage = (!flips.is_empty()).then(|| describe_flips(WHAT, flips, true));
        }
        Ok(contents)
    }

    /// What can be had of its stream, which goes from `start` to the end of `file`.
    fn mend(
        &self,
        file: &[u8],
        start: usize,
        unknown: &Unknown,
        effort: &mut Effort,
    ) -> Result<Contents, Error> {
        let seal = Some(Seal { len: self.len as usize, crc: self.crc, crc_at: self.crc_at });
        // Damage may add to the contents, most of all where zeros stand for the longest copy.
        let stream = Stream { file, start, seal, limit: self.len.saturating_add(FREE_FILLER) };
        let lost = span(unknown, start..file.len());
        Ok(match stream.diagnose(lost.clone(), effort) {
            Diagnosis::Flipped { bits, is_sure } => {
                let in_stream =
                    Some(bits[0]).filter(|bit| (start..file.len()).contains(&(bit / 8)));
                let bytes = read_up_to(&mut stream.decoder(in_stream), self.len)?;
                match is_sure && bytes.len() as u64 == self.len {
                    true => Contents { flips: bits, ..bytes.into() },
                    false => in_doubt(bytes, describe_flips(WHAT, &bits, false)),
                }
            }
            Diagnosis::Hole(resumed) => resumed.behind(Vec::new(), lost.is_some(), WHAT),
            Diagnosis::Garbled { .. } | Diagnosis::Unexplained => {
                let known = unwiped(&file[start..lost.map_or(file.len(), |lost| lost.start)]);
                let bytes = read_up_to(&mut DeflateDecoder::new(known), self.len)?;
                in_doubt(bytes, format!("{WHAT} fails its checksum"))
            }
        })
    }
}

fn in_doubt(bytes: Vec<u8>, damage: String) -> Contents {
    let unknown = Unknown::from_iter([(0..bytes.len(), Cause::FailedChecksum)]);
    Contents { unknown, damage: Some(damage), ..bytes.into() }
}
