//! The forms in which a whole device may be saved, in any nesting.
//!
//! A form is recognised as a [`Packing`], which has one part or several: the members of an
//! archive, the families of a UF2 file, address ranges that lie far apart. A part unpacks to
//! [`Contents`], which may be in another form again. [`Stack`] keeps the way from the file down to
//! the bytes that are being looked at.

mod bare_hex;
mod deflate;
mod gzip;
mod hex;
mod hex_log;
mod memory;
mod records;
mod sparse;
mod srec;
mod stack;
mod stream;
mod tar;
#[cfg(test)]
mod tests;
mod transform;
mod uf2;
mod zip;

use std::fmt;
use std::io::Read;

use deflate::Effort;
pub(crate) use deflate::{Gauge, NewGauge};
use memory::{Memory, Window};
pub(crate) use records::is_text;
pub(crate) use stack::Stack;
pub(crate) use stack::{Fork, Hints, Lowered};
use stream::Codec;
pub(crate) use transform::{Pages, Transform, has_only_crlf, restarts};

use super::{CHUNK, Error, IsImage};
use crate::base::limits::Limits;
use crate::volume::fs::{Cause, Unknown};

/// What unwritten flash reads as.
const ERASED_BYTE: u8 = 0xff;

/// How many bytes a file may state by merely repeating a few, which costs it nothing.
const FREE_FILLER: u64 = 64 << 20;

/// Beyond that, each byte of filler counts as this many against the limit.
const FILLER_WEIGHT: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    /// Holds the length of its members; anything after them is kept as it is.
    Gzip {
        members_len: usize,
    },
    /// A compressed stream that is only read.
    Stream(Codec),
    Sparse,
    Hex,
    Srec,
    Uf2,
    HexLog,
    PlainHex,
    CArray,
    Zip,
    Tar,
    Transformed(Transform),
    /// A bare image that a rescue did not get to the end of.
    CutShort,
}

impl Form {
    /// Whether a change can be written back into it.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::Gzip { .. } | Self::Hex)
    }

    /// Whether it holds files, of which a mapfile may describe one.
    fn holds_files(self) -> bool {
        matches!(self, Self::Gzip { .. } | Self::Stream(_) | Self::Sparse | Self::Zip | Self::Tar)
    }

    /// Whether a wrong byte in it would go unnoticed.
    fn lacks_checksums(self) -> bool {
        matches!(self, Self::Uf2 | Self::HexLog | Self::PlainHex | Self::CArray)
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gzip { .. } => "gzip",
            Self::Stream(codec) => codec.name(),
            Self::Sparse => "Android sparse image",
            Self::Hex => "Intel HEX",
            Self::Srec => "S-record",
            Self::Uf2 => "UF2",
            Self::HexLog => "hex log",
            Self::PlainHex => "plain hex",
            Self::CArray => "C array",
            Self::Zip => "zip",
            Self::Tar => "tar",
            Self::Transformed(transform) => return transform.fmt(f),
            Self::CutShort => "unfinished rescue",
        })
    }
}

/// Bytes in a form that was recognised.
struct Packing {
    form: Form,
    parts: Vec<Part>,
    /// What is wrong with it as a whole.
    damage: Option<String>,
    /// Whether it accounts for all the bytes, which an image that only starts like it does not.
    explains: bool,
}

impl Packing {
    /// `None` if `packed` is in no form that has a signature.
    fn recognise(
        packed: &[u8],
        unknown: &Unknown,
        limits: &Limits,
        is_image: IsImage<'_>,
        effort: &mut Effort,
    ) -> Result<Option<Self>, Error> {
        let limit = limits.decompressed_bytes;
        if gzip::may_be_gzip(packed) {
            return gzip::unpack(packed, unknown, limit, effort);
        }
        Ok(Some(if let Some(codec) = Codec::of(packed) {
            stream::unpack(codec, packed, unknown, limit)?
        } else if sparse::is_sparse(packed) {
            sparse::unpack(packed, unknown, limit)?
        } else if zip::is_zip(packed) || zip::is_behind_a_program(packed) {
            zip::list(packed, limits.archive_members)
        } else if tar::is_tar(packed) {
            tar::list(packed, limits.archive_members)
        } else if uf2::is_uf2(packed) {
            uf2::unpack(packed, unknown, limit)?
        } else if hex::is_hex(packed) {
            hex::unpack(packed, limit)?
        } else if srec::is_srec(packed) {
            srec::unpack(packed, limit)?
        } else if is_image(packed) || !hex_log::is_mostly_text(packed) {
            return Ok(None);
        } else if hex_log::has_rows(packed) {
            hex_log::unpack(packed, limit)?
        } else {
            return bare_hex::unpack(packed, limit);
        }))
    }

    /// Whether `start`, the first bytes of a file, are those of a form that is not text.
    fn is_binary(start: &[u8]) -> bool {
        Codec::of(start).is_some()
            || sparse::is_sparse(start)
            || zip::is_zip(start)
            || tar::is_tar(start)
            || uf2::is_uf2(start)
    }

    fn of_contents(form: Form, contents: Contents, explains: bool) -> Self {
        let part = Part { name: None, remark: None, payload: Payload::Unpacked(contents) };
        Self { form, parts: vec![part], damage: None, explains }
    }

    fn of_memory(form: Form, memory: Memory, damage: Option<String>) -> Self {
        let part = |window| Part { name: None, remark: None, payload: Payload::Window(window) };
        let explains = damage.is_none() && !memory.is_empty();
        Self { form, parts: memory.windows().into_iter().map(part).collect(), damage, explains }
    }
}

struct Part {
    /// What `--member` chooses it by.
    name: Option<Vec<u8>>,
    /// What is wrong with it, as far as the listing shows.
    remark: Option<String>,
    payload: Payload,
}

enum Payload {
    Unpacked(Contents),
    Window(Window),
    Zip(zip::Member),
    Tar(tar::Member),
}

impl Part {
    fn member(name: &[u8], payload: Payload) -> Self {
        Self { name: Some(member_path(name).to_vec()), remark: None, payload }
    }

    /// The bytes that unpacking it takes, as far as that is still to come.
    fn cost(&self) -> u64 {
        match &self.payload {
            Payload::Unpacked(contents) => contents.bytes.len() as u64,
            Payload::Window(window) => window.len(),
            Payload::Zip(member) => member.cost(),
            Payload::Tar(member) => member.cost(),
        }
    }

    /// `packed` and `unknown` are those of the packing. The only part of one is unpacked only once.
    fn unpack(
        &mut self,
        packed: &[u8],
        unknown: &Unknown,
        effort: &mut Effort,
    ) -> Result<Contents, Error> {
        match &mut self.payload {
            Payload::Unpacked(contents) => Ok(std::mem::take(contents)),
            Payload::Window(window) => Contents::of_window(window.clone(), window.len() as usize),
            Payload::Zip(member) => member.unpack(packed, unknown, effort),
            Payload::Tar(member) => member.unpack(packed, unknown),
        }
    }
}

/// `name` without the `./` or `/` that an archive may put before it.
pub(crate) fn member_path(name: &[u8]) -> &[u8] {
    name.strip_prefix(b"./").or(name.strip_prefix(b"/")).unwrap_or(name)
}

/// What a part holds.
#[derive(Default)]
struct Contents {
    bytes: Vec<u8>,
    unknown: Unknown,
    tail: Tail,
    /// What is wrong with the packed bytes.
    damage: Option<String>,
    /// The bits of those that are flipped, if a checksum confirms that this is all.
    flips: Vec<usize>,
}

/// What may come after the bytes that a part has.
#[derive(Clone, Default)]
enum Tail {
    #[default]
    Nothing,
    /// Any number of unknown bytes.
    Lost(Cause),
    Window(Window),
}

impl From<Vec<u8>> for Contents {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }
}

impl Contents {
    fn of_window(window: Window, len: usize) -> Result<Self, Error> {
        let (bytes, unknown) = window.read(len)?;
        Ok(Self { bytes, unknown, tail: Tail::Window(window), ..Self::default() })
    }

    fn lose_end(&mut self, cause: Cause) {
        self.tail = Tail::Lost(cause);
    }

    /// Takes bytes from the tail until there are `len`.
    fn extend(&mut self, len: usize) -> Result<(), Error> {
        let old_len = self.bytes.len();
        match &self.tail {
            _ if len <= old_len => {}
            Tail::Nothing => {}
            &Tail::Lost(cause) => {
                extend(&mut self.bytes, len, if cause == Cause::Gap { ERASED_BYTE } else { 0 })?;
                self.unknown.extend([(old_len..len, cause)]);
            }
            Tail::Window(window) => {
                let (bytes, unknown) = window.read(len)?;
                self.bytes = bytes;
                self.unknown.extend(unknown.parts());
            }
        }
        Ok(())
    }
}

/// Lengthens `bytes` to at least `len`, with an error in place of an abort if memory runs out.
fn extend(bytes: &mut Vec<u8>, len: usize, filler: u8) -> Result<(), Error> {
    let missing = len.saturating_sub(bytes.len());
    bytes.try_reserve_exact(missing).map_err(|_| Error::OutOfMemory(len))?;
    let chunk = [filler; 4096];
    while bytes.len() < len {
        bytes.extend_from_slice(&chunk[..chunk.len().min(len - bytes.len())]);
    }
    Ok(())
}

/// Fails if `len` bytes of repeats are out of proportion to `limit`.
fn admit_filler(len: u64, limit: u64) -> Result<(), Error> {
    let weight = len.saturating_mul(FILLER_WEIGHT);
    if len > FREE_FILLER && weight > limit {
        Err(Error::MostlyFiller { len, weight })
    } else {
        Ok(())
    }
}

/// What `reader` gives before it ends or fails, up to `len` bytes.
fn read_up_to(reader: &mut dyn Read, len: u64) -> Result<Vec<u8>, Error> {
    let (mut reader, mut bytes) = (reader.take(len), Vec::new());
    // A decoder drops what it unpacked in the call that fails, so each call asks for little.
    let mut buffer = [0; CHUNK / 16];
    while let Ok(count @ 1..) = reader.read(&mut buffer) {
        bytes.try_reserve(count).map_err(|_| Error::OutOfMemory(bytes.len()))?;
        bytes.extend_from_slice(&buffer[..count]);
    }
    Ok(bytes)
}
