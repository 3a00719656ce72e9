//! Android sparse images: a header, and chunks that each stand for some blocks.

use super::{Contents, Form, Packing, admit_filler, extend};
use crate::image::{Error, is_blank};
use crate::volume::fs::{Cause, Unknown};

/// With the major version.
const MAGIC: &[u8] = b"\x3a\xff\x26\xed\x01\0";
const HEADER_LEN: usize = 28;
const CHUNK_HEADER_LEN: usize = 12;

const RAW: usize = 0xcac1;
const FILL: usize = 0xcac2;
const SKIP: usize = 0xcac3;
const CHECKSUM: usize = 0xcac4;

pub(super) fn is_sparse(file: &[u8]) -> bool {
    file.starts_with(MAGIC) && file.len() >= HEADER_LEN
}

fn number(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte))
}

pub(super) fn unpack(file: &[u8], unknown: &Unknown, limit: u64) -> Result<Packing, Error> {
    let (mut at, chunk_header_len) = (number(&file[8..10]), number(&file[10..12]));
    let block_len = number(&file[12..16]);
    let total = number(&file[16..20]).saturating_mul(block_len);
    if total as u64 > limit {
        return Err(Error::TooLarge("the Android sparse image", limit));
    }
    admit_filler(total.saturating_sub(file.len()) as u64, limit)?;
    let (mut bytes, mut doubts, mut damage) = (Vec::new(), Vec::new(), None);
    bytes.try_reserve_exact(total).map_err(|_| Error::OutOfMemory(total))?;
    let mut checksum = crc32fast::Hasher::new();
    for _ in 0..number(&file[20..24]) {
        let body_start = at + chunk_header_len.max(CHUNK_HEADER_LEN);
        let Some(header) = file.get(at..body_start).filter(|_| !unknown.touches(at..body_start))
        else {
            break;
        };
        let (start, len) = (bytes.len(), number(&header[4..8]).saturating_mul(block_len));
        let stored_len = number(&header[8..12]).checked_sub(header.len());
        let body = body_start..body_start.saturating_add(stored_len.unwrap_or(0)).min(file.len());
        let stored = &file[body.clone()];
        match (number(&header[..2]), stored_len) {
            _ if len > total - start => break,
            (RAW, Some(stored_len)) if stored_len == len => {
                bytes.extend_from_slice(stored);
                doubts.extend(unknown.slice(body.clone()).moved(|at| start + at).parts());
            }
            (FILL, Some(4)) if stored.len() == 4 && !unknown.touches(body.clone()) => {
                bytes.extend(stored.iter().cycle().take(len));
            }
            (SKIP, Some(0)) => {
                // Another file of a split image may have these blocks.
                extend(&mut bytes, start + len, 0)?;
                doubts.push((start..start + len, Cause::Gap));
            }
            // Writers disagree on whether it covers skipped blocks.
            (CHECKSUM, Some(4)) if !doubts.is_empty() || stored.len() < 4 => {}
            (CHECKSUM, Some(4)) if number(stored) == checksum.clone().finalize() as usize => {}
            (CHECKSUM, Some(4)) => {
                doubts.push((0..start, Cause::FailedChecksum));
                damage = Some("the Android sparse image fails its checksum".to_owned());
            }
            _ => break,
        }
        checksum.update(&bytes[start..]);
        at = body.end;
    }
    let mut contents = Contents { unknown: Unknown::from_iter(doubts), damage, ..bytes.into() };
    if contents.bytes.len() < total {
        contents.lose_end(Cause::LostEnd);
        let at = contents.bytes.len();
        contents.damage =
            Some(format!("the Android sparse image is damaged or cut short at offset {at:#x}"));
    }
    let explains = contents.damage.is_none() && is_blank(file.get(at..).unwrap_or_default());
    Ok(Packing::of_contents(Form::Sparse, contents, explains))
}
