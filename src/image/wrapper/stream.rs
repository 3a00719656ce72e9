//! Compressed streams of one or more members: gzip, xz, Zstandard and bzip2.

use std::io::{self, ErrorKind, Read, Write};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};
use xz4rust::{XzDecoder, XzError};

use super::{Contents, Form, Packing};
use crate::base::text::Count;
use crate::image::error::{Error, MemberFault};
use crate::image::{CHUNK, is_blank};
use crate::volume::fs::{Cause, Unknown};

/// A stream that unpacks to more is measured before any more memory is spent on it.
const UNMEASURED_BYTES: u64 = 32 << 20;

/// The history that a decoder may keep. `xz -9` needs half of it, and `zstd --long` all.
const LONGEST_WINDOW: u32 = 128 << 20;

/// A decoder drops what it unpacked in the call that fails, so each call asks for little.
const PIECE_LEN: usize = CHUNK / 16;

pub(super) const CORRUPT: &str = "bad data or a wrong checksum";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
}

impl Codec {
    /// That of the member which starts `file`.
    pub(super) fn of(file: &[u8]) -> Option<Self> {
        match file {
            [0x1f, 0x8b, 0x08, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, b'r', b'E', ..] => Some(Self::Bzip2),
            _ => {
                Self::Zstd.skip_padding(file).starts_with(b"\x28\xb5\x2f\xfd").then_some(Self::Zstd)
            }
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd => "Zstandard",
            Self::Bzip2 => "bzip2",
        }
    }

    /// `rest` without what may stand between two members.
    fn skip_padding(self, mut rest: &[u8]) -> &[u8] {
        loop {
            rest = match (self, rest) {
                (Self::Xz, [0, 0, 0, 0, after @ ..]) => after,
                (Self::Zstd, &[0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ref after @ ..]) => {
                    after.get(u32::from_le_bytes([a, b, c, d]) as usize..).unwrap_or_default()
                }
                _ => return rest,
            }
        }
    }

    /// Takes one member off `rest`.
    fn decode(self, rest: &mut &[u8], sink: &mut Sink) -> io::Result<()> {
        match self {
            Self::Gzip => drain(&mut GzDecoder::new(rest), sink),
            Self::Xz => decode_xz(rest, sink),
            Self::Zstd => decode_zstd(rest, sink),
            Self::Bzip2 => drain(&mut BzDecoder::new(rest), sink),
        }
    }
}

pub(super) fn unpack(
    codec: Codec,
    file: &[u8],
    unknown: &Unknown,
    limit: u64,
) -> Result<Packing, Error> {
    // Filler would unpack to nonsense, while all that comes before it is right.
    let file = &file[..unknown.within(0..file.len()).next().map_or(file.len(), |it| it.start)];
    let (bytes, pass) = read(codec, file, limit)?;
    let explains = pass.failure.is_none() && is_blank(&file[pass.consumed..]);
    Ok(Packing::of_contents(Form::Stream(codec), pass.contents(codec, bytes), explains))
}

/// What `file` unpacks to before it ends or fails.
pub(super) fn read(codec: Codec, file: &[u8], limit: u64) -> Result<(Vec<u8>, Pass), Error> {
    let mut sink = Sink { bytes: Vec::new(), len: 0, most_kept: UNMEASURED_BYTES, limit };
    let mut pass = Pass::over(codec, file, &mut sink)?;
    if sink.len > UNMEASURED_BYTES {
        let len = usize::try_from(sink.len).unwrap_or(usize::MAX);
        sink = Sink { bytes: Vec::new(), len: 0, most_kept: sink.len, limit: sink.len };
        sink.bytes.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(len))?;
        pass = Pass::over(codec, file, &mut sink)?;
    }
    Ok((sink.bytes, pass))
}

/// Counts what is unpacked, and keeps the start of it.
struct Sink {
    bytes: Vec<u8>,
    len: u64,
    most_kept: u64,
    limit: u64,
}

impl Write for Sink {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        self.len += piece.len() as u64;
        if self.len > self.limit {
            return Err(ErrorKind::FileTooLarge.into());
        }
        if self.len <= self.most_kept {
            self.bytes.extend_from_slice(piece);
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How far one pass over a stream came.
pub(super) struct Pass {
    /// The length of the members that are sound.
    pub consumed: usize,
    /// That of their contents.
    pub sound_len: usize,
    pub failure: Option<io::Error>,
}

impl Pass {
    pub fn is_cut(&self) -> bool {
        self.failure.as_ref().is_some_and(|failure| failure.kind() == ErrorKind::UnexpectedEof)
    }

    /// The `bytes` that it gave, with what is wrong with them.
    pub fn contents(&self, codec: Codec, bytes: Vec<u8>) -> Contents {
        let mut contents = Contents::from(bytes);
        let Some(failure) = &self.failure else { return contents };
        let state = if self.is_cut() {
            "truncated".to_owned()
        } else {
            // The decoder notices long after the bytes have gone wrong.
            let member = self.sound_len..contents.bytes.len();
            contents.unknown = Unknown::from_iter([(member, Cause::FailedChecksum)]);
            format!("damaged ({failure})")
        };
        contents.lose_end(Cause::LostEnd);
        let (name, len) = (codec.name(), Count(contents.bytes.len() as u64, "byte"));
        contents.damage = Some(format!("the {name} stream is {state} after unpacking to {len}"));
        contents
    }

    fn over(codec: Codec, file: &[u8], sink: &mut Sink) -> Result<Self, Error> {
        let (mut rest, mut failure) = (codec.skip_padding(file), None);
        let (consumed, sound_len) = loop {
            let sound = (file.len() - rest.len(), sink.len as usize);
            if Codec::of(rest) != Some(codec) {
                break sound;
            }
            if let Err(error) = codec.decode(&mut rest, sink) {
                failure = Some(error);
                break sound;
            }
            rest = codec.skip_padding(rest);
        };
        match failure.as_ref().map(io::Error::kind) {
            Some(ErrorKind::FileTooLarge) if codec == Codec::Gzip => {
                Err(Error::TooLarge("the gzip stream", sink.limit))
            }
            Some(ErrorKind::FileTooLarge) => Err(Error::TooLarge("the stream", sink.limit)),
            Some(ErrorKind::Unsupported) => Err(MemberFault::UnusualStream.into()),
            _ => Ok(Self { consumed, sound_len, failure }),
        }
    }
}

fn drain(decoder: &mut dyn Read, sink: &mut Sink) -> io::Result<()> {
    let mut piece = [0; PIECE_LEN];
    while let count @ 1.. = decoder.read(&mut piece)? {
        sink.write_all(&piece[..count])?;
    }
    Ok(())
}

fn decode_xz(rest: &mut &[u8], sink: &mut Sink) -> io::Result<()> {
    let mut decoder = XzDecoder::in_heap_with_alloc_dict_size(0, LONGEST_WINDOW as usize);
    let mut piece = [0; PIECE_LEN];
    loop {
        let step = decoder.decode(rest, &mut piece).map_err(|error| match error {
            XzError::NeedsLargerInputBuffer => ErrorKind::UnexpectedEof.into(),
            XzError::DictionaryTooLarge(_) | XzError::Sha256NotSupported => {
                ErrorKind::Unsupported.into()
            }
            _ => io::Error::other(CORRUPT),
        })?;
        *rest = &rest[step.input_consumed()..];
        sink.write_all(&piece[..step.output_produced()])?;
        if step.is_end_of_stream() {
            return Ok(());
        }
        if !step.made_progress() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
    }
}

fn decode_zstd(rest: &mut &[u8], sink: &mut Sink) -> io::Result<()> {
    /// An empty last block, and room for a checksum.
    const END_OF_FRAME: &[u8] = &[1, 0, 0, 0, 0, 0, 0];
    let mut decoder = FrameDecoder::new();
    decoder.set_max_window_size(LONGEST_WINDOW.into());
    let mut outcome = decoder.init(&mut *rest).map(|()| false);
    while let Ok(false) = outcome {
        outcome = decoder.decode_blocks(&mut *rest, BlockDecodingStrategy::UptoBlocks(1));
        if outcome.is_err() {
            // The decoder holds back its whole window until the frame ends.
            decoder.decode_blocks(END_OF_FRAME, BlockDecodingStrategy::All).ok();
        }
        drain(&mut decoder, sink)?;
    }
    let stated = decoder.get_checksum_from_data();
    match outcome {
        Err(FrameDecoderError::WindowSizeTooBig { .. }) => Err(ErrorKind::Unsupported.into()),
        Err(_) if rest.is_empty() => Err(ErrorKind::UnexpectedEof.into()),
        Ok(_) if stated.is_none() || stated == decoder.get_calculated_checksum() => Ok(()),
        _ => Err(io::Error::other(CORRUPT)),
    }
}
