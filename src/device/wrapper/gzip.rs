//! Gzip streams of one or more members.

use std::io::{self, Read, Write};

use flate2::bufread::GzDecoder;
use flate2::{Compression, GzBuilder};

use super::{Encoding, Layer};
use crate::device::CHUNK;
use crate::device::error::{Context, Error};
use crate::text::Count;

/// A stream that unpacks to more is measured before any more memory is spent on it.
const UNMEASURED_BYTES: u64 = 32 << 20;

pub(super) fn is_gzip(file: &[u8]) -> bool {
    file.starts_with(&[0x1f, 0x8b, 0x08])
}

pub(super) fn unpack(file: &[u8], limit: u64) -> Result<Layer, Error> {
    let mut contents = Vec::new();
    let mut pass = inflate(file, limit, |len, chunk| {
        if len <= UNMEASURED_BYTES {
            contents.extend_from_slice(chunk);
        }
    })?;
    if pass.len > UNMEASURED_BYTES {
        let len = usize::try_from(pass.len).unwrap_or(usize::MAX);
        contents = Vec::new();
        contents.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(len))?;
        pass = inflate(file, pass.len, |_, chunk| contents.extend_from_slice(chunk))?;
    }
    let damage = pass.failure.map(|failure| {
        let state = match failure.kind() {
            io::ErrorKind::UnexpectedEof => "truncated".to_owned(),
            _ => format!("damaged ({failure})"),
        };
        format!("the gzip stream is {state} after unpacking to {}", Count(pass.len, "byte"))
    });
    Ok(Layer { encoding: Encoding::Gzip { members_len: pass.consumed }, contents, damage })
}

/// How far one pass over a stream came.
struct Pass {
    consumed: usize,
    len: u64,
    failure: Option<io::Error>,
}

/// Shows `sink` each piece of the contents, with the length so far.
fn inflate(file: &[u8], limit: u64, mut sink: impl FnMut(u64, &[u8])) -> Result<Pass, Error> {
    // The decoder drops what it unpacked in the call that fails, so each call asks for little.
    let mut buffer = [0; CHUNK / 16];
    let (mut rest, mut len, mut failure) = (file, 0, None);
    while is_gzip(rest) && failure.is_none() {
        let mut member = GzDecoder::new(rest);
        loop {
            let count = member.read(&mut buffer).unwrap_or_else(|error| {
                failure = Some(error);
                0
            });
            if count == 0 {
                break;
            }
            len += count as u64;
            if len > limit {
                return Err(Error::TooLarge("the gzip stream", limit));
            }
            sink(len, &buffer[..count]);
        }
        rest = member.into_inner();
    }
    Ok(Pass { consumed: file.len() - rest.len(), len, failure })
}

/// One member that holds `contents` under the header of `file`, then what followed its members.
pub(super) fn repack(file: &[u8], members_len: usize, contents: &[u8]) -> Result<Vec<u8>, Error> {
    let mut builder = GzBuilder::new();
    if let Some(header) = GzDecoder::new(file).header() {
        builder = builder.mtime(header.mtime()).operating_system(header.operating_system());
        if let Some(name) = header.filename() {
            builder = builder.filename(name);
        }
        if let Some(comment) = header.comment() {
            builder = builder.comment(comment);
        }
    }
    let mut encoder = builder.write(Vec::new(), Compression::default());
    encoder.write_all(contents).during("compress it")?;
    let mut packed = encoder.finish().during("compress it")?;
    packed.extend_from_slice(&file[members_len..]);
    Ok(packed)
}
