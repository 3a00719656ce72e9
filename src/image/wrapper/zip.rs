//! ZIP archives.

use std::io::Read;
use std::ops::Range;

use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive};

use super::{Contents, Form, Packing, Part, Payload, read_up_to};
use crate::image::error::{Error, MemberFault};
use crate::volume::fs::{Cause, Unknown};

pub(super) fn is_zip(file: &[u8]) -> bool {
    file[marker_len(file)..].starts_with(b"PK\x03\x04")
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
            Err(_) => Err(MemberFault::DamagedHeader),
        };
        let (len, crc) = (entry.uncompressed_size_hint(), entry.crc32());
        let payload = Payload::Zip(Member { header, stored, is_deflated, len, crc });
        packing.parts.push(Part::member(entry.file_path().as_bytes(), payload));
    }
    Ok(())
}

impl Member {
    /// The bytes that unpacking it reads or makes, whichever are more.
    pub fn cost(&self) -> u64 {
        self.stored.as_ref().map_or(0, |stored| self.len.max(stored.len() as u64))
    }

    pub fn unpack(&self, file: &[u8], unknown: &Unknown) -> Result<Contents, Error> {
        let range = self.stored.clone()?;
        let stored = &file[range.clone()];
        let mut reader: Box<dyn Read> =
            if self.is_deflated { Box::new(DeflateDecoder::new(stored)) } else { Box::new(stored) };
        let mut contents = Contents::from(read_up_to(&mut reader, self.len)?);
        if (contents.bytes.len() as u64) < self.len {
            contents.lose_end(Cause::LostEnd);
        }
        if crc32fast::hash(&contents.bytes) != self.crc {
            let holes = if self.is_deflated { Unknown::default() } else { unknown.slice(range) };
            let all = [(0..contents.bytes.len(), Cause::FailedChecksum)];
            contents.unknown = if holes.is_empty() { Unknown::from_iter(all) } else { holes };
            contents.damage = Some("the member of the ZIP archive fails its checksum".to_owned());
        }
        Ok(contents)
    }
}
