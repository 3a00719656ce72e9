//! Files of well-known types: their extensions, and the lengths that they state themselves.

use std::fmt::Display;
use std::io::{self, Read};

use flate2::bufread::GzDecoder;
use memchr::memmem;

use super::texture::{head, text_len};
use crate::volume::fs::budgets::{BEST_RATIO, HEAD_BYTES};

const GZIP: &[u8] = b"\x1f\x8b\x08";
const PNG: &[u8] = b"\x89PNG\r\n\x1a\n";
const ZIP: &[u8] = b"PK\x03\x04";
const ELF: &[u8] = b"\x7fELF";
const JPEG: &[u8] = b"\xff\xd8\xff";
const XZ: &[u8] = b"\xfd7zXZ\0";
/// Signatures that are long enough to be trusted at any byte.
const SIGNATURES: [&[u8]; 8] = [GZIP, PNG, ELF, JPEG, XZ, b"GIF8", b"%PDF-", b"\x1bLua"];

pub(super) fn has_signature(data: &[u8]) -> bool {
    SIGNATURES.iter().any(|signature| data.starts_with(signature))
}

/// Marks the copy that keeps every byte, beside a file whose end is a guess.
pub(crate) const WHOLE: &str = "whole";

/// The name for a file that was found at the block or address `number`.
pub(crate) fn name(number: &dyn Display, extension: Option<&str>) -> String {
    extension.map_or_else(|| format!("#{number}"), |extension| format!("#{number}.{extension}"))
}

/// The extension for a file that starts with `data`, if its type is plain.
pub(crate) fn extension(data: &[u8]) -> Option<&'static str> {
    let start = head(data, HEAD_BYTES);
    if start.is_empty() || text_len(start) < start.len() {
        return infer::get(start).map(|known| known.extension());
    }
    let has = |word: &[u8]| memmem::find(start, word).is_some();
    if (has(b"local ") || has(b"function ")) && (has(b"\nend") || has(b"require(")) {
        return Some("lua");
    }
    let known = infer::get(start).filter(|known| known.matcher_type() == infer::MatcherType::Text);
    Some(known.map_or("txt", |known| known.extension()))
}

/// The length of the file that `data` starts with, if its type states one and all of it is there.
pub(crate) fn stated_len(data: &[u8]) -> Option<usize> {
    let after = |marker: &[u8]| memmem::find(data, marker).map(|at| at + marker.len());
    let len = match data {
        _ if data.starts_with(GZIP) => gzip_len(data)?,
        _ if data.starts_with(PNG) => after(b"IEND\xae\x42\x60\x82")?,
        _ if data.starts_with(ELF) => elf_len(data)?,
        _ if data.starts_with(ZIP) => {
            let comment_len = after(b"PK\x05\x06")? + 16;
            comment_len + 2 + number(data, comment_len, 2, false)?
        }
        _ => return None,
    };
    (1..=data.len()).contains(&len).then_some(len)
}

fn number(data: &[u8], at: usize, width: usize, big_endian: bool) -> Option<usize> {
    let bytes = data.get(at..at + width)?.iter();
    let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    let number = if big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) };
    number.try_into().ok()
}

fn gzip_len(data: &[u8]) -> Option<usize> {
    let mut decoder = GzDecoder::new(data);
    let most = data.len() as u64 * BEST_RATIO;
    let unpacked = io::copy(&mut decoder.by_ref().take(most), &mut io::sink()).ok()?;
    (unpacked < most).then(|| data.len() - decoder.get_ref().len())
}

/// Linkers put the section headers last.
fn elf_len(data: &[u8]) -> Option<usize> {
    let field = |at, width| number(data, at, width, *data.get(5)? == 2);
    let (table, sizes) = match data.get(4)? {
        1 => (field(0x20, 4)?, 0x2e),
        _ => (field(0x28, 8)?, 0x3a),
    };
    table.checked_add(field(sizes, 2)? * field(sizes + 2, 2)?)
}
