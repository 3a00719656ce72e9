//! Gzip streams of one or more members.

use std::io::{self, Read, Write};

use flate2::bufread::GzDecoder;
use flate2::{Compression, GzBuilder};

use super::{Contents, Form, Packing, Part, Payload};
use crate::base::text::Count;
use crate::image::{CHUNK, is_blank};
use crate::image::{Context, Error};
use crate::volume::fs::{Cause, Unknown};

/// A stream that unpacks to more is measured before any more memory is spent on it.
const UNMEASURED_BYTES: u64 = 32 << 20;

pub(super) fn is_gzip(file: &[u8]) -> bool {
    file.starts_with(&[0x1f, 0x8b, 0x08])
}

pub(super) fn unpack(file: &[u8], unknown: &Unknown, limit: u64) -> Result<Packing, Error> {
    // Filler would unpack to nonsense, while all that comes before it is right.
    let file = &file[..unknown.within(0..file.len()).next().map_or(file.len(), |it| it.start)];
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
    let mut contents = Contents::from(contents);
    if let Some(failure) = &pass.failure {
        let state = if failure.kind() == io::ErrorKind::UnexpectedEof {
            "truncated".to_owned()
        } else {
            // The decoder notices long after the bytes have gone wrong.
            let member = pass.member_start as usize..contents.bytes.len();
            contents.unknown = Unknown::from_iter([(member, Cause::FailedChecksum)]);
            format!("damaged ({failure})")
        };
        contents.lose_end(Cause::LostEnd);
        let len = Count(pass.len, "byte");
        contents.damage = Some(format!("the gzip stream is {state} after unpacking to {len}"));
    }
    let explains = pass.failure.is_none() && is_blank(&file[pass.consumed..]);
    // Nothing after a fault is worth keeping in a copy.
    let members_len = if pass.failure.is_some() { usize::MAX } else { pass.consumed };
    let parts = vec![Part { name: None, remark: None, payload: Payload::Unpacked(contents) }];
    Ok(Packing { form: Form::Gzip { members_len }, parts, damage: None, explains })
}

/// How far one pass over a stream came.
struct Pass {
    consumed: usize,
    len: u64,
    /// Where the contents of the last member start.
    member_start: u64,
    failure: Option<io::Error>,
}

/// Shows `sink` each piece of the contents, with the length so far.
fn inflate(file: &[u8], limit: u64, mut sink: impl FnMut(u64, &[u8])) -> Result<Pass, Error> {
    // The decoder drops what it unpacked in the call that fails, so each call asks for little.
    let mut buffer = [0; CHUNK / 16];
    let (mut rest, mut len, mut member_start, mut failure) = (file, 0, 0, None);
    while is_gzip(rest) && failure.is_none() {
        member_start = len;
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
    Ok(Pass { consumed: file.len() - rest.len(), len, member_start, failure })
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
    packed.extend_from_slice(file.get(members_len..).unwrap_or_default());
    Ok(packed)
}
