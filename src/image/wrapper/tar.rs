//! Tar archives.

use std::collections::HashMap;
use std::io::{self, Cursor, Read};
use std::ops::Range;

use tar::{Archive, Entry, EntryType, Header};

use super::{Contents, Form, Packing, Part, Payload, extend, member_path, read_up_to};
use crate::image::Error;
use crate::image::error::MemberFault;
use crate::volume::fs::{Cause, Unknown};

const BLOCK_LEN: usize = 512;

pub(super) fn is_tar(file: &[u8]) -> bool {
    file.get(257..262) == Some(b"ustar") || first_header(file).is_some()
}

/// Only its checksum gives away the header of a v7 archive, or the label of `tar -V`.
fn first_header(file: &[u8]) -> Option<&Header> {
    let block = file.get(..BLOCK_LEN)?;
    let summed = block[..148].iter().chain(b"        ").chain(&block[156..]);
    let header = Header::from_byte_slice(block);
    (header.cksum().ok()? == summed.map(|&byte| u32::from(byte)).sum::<u32>()).then_some(header)
}

#[derive(Clone)]
pub(super) struct Member {
    /// Whether it is a hard link to an earlier member.
    pub is_link: bool,
    /// Where its bytes lie. That may reach past the end of an archive that is cut short.
    stored: Range<u64>,
    len: u64,
    holes: Holes,
}

/// How a member says where it has holes.
#[derive(Clone, Copy)]
enum Holes {
    None,
    /// In its header, at this offset.
    Gnu(usize),
    /// In decimal lines before its data, as `bsdtar` writes them.
    Pax,
    /// In one of the ways that came before that.
    Unsupported,
}

/// Lists the regular files and their hard links, of which there may be `most`.
pub(super) fn list(file: &[u8], most: usize) -> Packing {
    let (mut parts, mut by_name) = (Vec::new(), HashMap::<Vec<u8>, Member>::new());
    // A label states no size, which the crate takes for damage.
    let has_label = first_header(file).is_some_and(|header| header.entry_type().as_byte() == b'V');
    let base = if has_label { BLOCK_LEN } else { 0 };
    let listed =
        Archive::new(Cursor::new(&file[base..])).entries_with_seek().and_then(|mut entries| {
            while let Some(entry) = entries.next().filter(|_| parts.len() <= most) {
                let entry = entry?;
                let named = if entry.header().entry_type().is_hard_link() {
                    let target =
                        entry.link_name_bytes().and_then(|it| by_name.get(member_path(&it)));
                    target.map(|it| {
                        (entry.path_bytes().into_owned(), Member { is_link: true, ..it.clone() })
                    })
                } else {
                    regular_file(entry, base)?
                };
                let Some((name, mut member)) = named else { continue };
                // A file that is given to tar twice becomes a link to itself.
                member.is_link &= !by_name.contains_key(member_path(&name));
                by_name.insert(member_path(&name).to_vec(), member.clone());
                parts.push(Part::member(&name, Payload::Tar(member)));
            }
            Ok(())
        });
    // The crate's message may quote the header.
    let damage = listed.err().map(|_| {
        "the tar archive is damaged or cut short, and may have had more members".to_owned()
    });
    let explains = damage.is_none() && file.len().is_multiple_of(BLOCK_LEN);
    Packing { form: Form::Tar, parts, damage, explains }
}

/// With its name. The offsets of `entry` count from `base`.
fn regular_file(
    mut entry: Entry<'_, impl Read>,
    base: usize,
) -> io::Result<Option<(Vec<u8>, Member)>> {
    let mut holes = match entry.header().entry_type() {
        EntryType::Regular | EntryType::Continuous => Holes::None,
        EntryType::GNUSparse => Holes::Gnu(base + entry.raw_header_position() as usize),
        _ => return Ok(None),
    };
    let (start, mut len) = (base as u64 + entry.raw_file_position(), entry.size());
    let (stored, mut name) = (start..start.saturating_add(len), entry.path_bytes().into_owned());
    for record in entry.pax_extensions()?.into_iter().flatten().flatten() {
        match (record.key_bytes(), record.value().ok().and_then(|it| it.parse().ok())) {
            (b"GNU.sparse.name", _) => name = record.value_bytes().to_vec(),
            (b"GNU.sparse.realsize", Some(real_len)) => (holes, len) = (Holes::Pax, real_len),
            (b"GNU.sparse.size", _) => holes = Holes::Unsupported,
            _ => {}
        }
    }
    Ok(Some((name, Member { is_link: false, stored, len, holes })))
}

impl Member {
    pub fn cost(&self) -> u64 {
        self.len
    }

    pub fn unpack(&self, file: &[u8], unknown: &Unknown) -> Result<Contents, Error> {
        let within = |offset: u64| offset.min(file.len() as u64) as usize;
        let range = within(self.stored.start)..within(self.stored.end);
        let malformed = || Error::UnreadableMember(MemberFault::DamagedHoles);
        let mut contents = Contents::from(match self.holes {
            Holes::None => read_up_to(&mut &file[range.clone()], self.len)?,
            Holes::Gnu(header) => {
                let mut archive = Archive::new(&file[header..]);
                let entry = archive.entries().ok().and_then(|mut entries| entries.next()?.ok());
                read_up_to(&mut entry.ok_or_else(malformed)?, self.len)?
            }
            Holes::Pax => {
                let mut bytes = Vec::new();
                extend(&mut bytes, usize::try_from(self.len).unwrap_or(usize::MAX), 0)?;
                fill_sparse(&mut bytes, &file[range.clone()]).ok_or_else(malformed)?;
                bytes
            }
            Holes::Unsupported => {
                return Err(MemberFault::OldPaxHoles.into());
            }
        });
        contents.unknown = match self.holes {
            Holes::None => unknown.slice(range),
            _ => unknown.slice(range).spread(contents.bytes.len()),
        };
        if (contents.bytes.len() as u64) < self.len {
            contents.lose_end(Cause::LostEnd);
            contents.damage = Some("the tar archive ends inside this member".to_owned());
        }
        Ok(contents)
    }
}

/// `stored` is a count, an offset and a length for each piece, and from the next block the pieces.
fn fill_sparse(bytes: &mut [u8], stored: &[u8]) -> Option<()> {
    let (mut lines, mut map_len) = (stored.split(|&byte| byte == b'\n'), 0);
    let mut number = || {
        let line = lines.next()?;
        map_len += line.len() + 1;
        str::from_utf8(line).ok()?.parse::<usize>().ok()
    };
    let pieces: Vec<_> = (0..number()?).map(|_| number().zip(number())).collect::<Option<_>>()?;
    let mut data = stored.get(map_len.next_multiple_of(BLOCK_LEN)..)?;
    for (offset, len) in pieces {
        bytes.get_mut(offset..)?.get_mut(..len)?.copy_from_slice(data.split_off(..len)?);
    }
    Some(())
}
