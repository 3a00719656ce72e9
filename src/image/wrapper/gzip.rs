//! gzip: reading it past damage, and writing it back.

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;

use flate2::bufread::GzDecoder;
use flate2::{Compression, GzBuilder};

use super::deflate::{
    Diagnosis, Effort, Stream, describe_flips, flip, flip_in_magic, span, unwiped,
};
use super::stream::{self, CORRUPT, Codec};
use super::{Form, Packing};
use crate::image::{CHUNK, Context, Error, copy_of, is_blank};
use crate::volume::fs::{Cause, Unknown};

const MAGIC: &[u8] = b"\x1f\x8b\x08";
const TRAILER_LEN: usize = 8;
const WHAT: &str = "the gzip stream";

/// How far a flipped bit is looked for in a header: past the longest name of a file.
const HEADER_REACH: usize = 300;

/// Whether `file` starts with the magic, or one bit away from it.
pub(super) fn may_be_gzip(file: &[u8]) -> bool {
    file.starts_with(MAGIC) || flip_in_magic(file, MAGIC).is_some()
}

/// `None` if the magic is wrong, and no checksum shows that to be damage.
pub(super) fn unpack(
    file: &[u8],
    unknown: &Unknown,
    limit: u64,
    effort: &mut Effort,
) -> Result<Option<Packing>, Error> {
    let lost = span(unknown, 0..file.len());
    // Filler would unpack to nonsense, while all that comes before it is right.
    let known = lost.as_ref().map_or(file.len(), |lost| lost.start);
    let (mut file, mut flips, mut doubted_from) = (Cow::Borrowed(file), Vec::new(), None);
    let (mut bytes, mut pass, diagnosis) = loop {
        let (bytes, pass) = stream::read(Codec::Gzip, &file[..known], limit)?;
        let lost = lost.clone().filter(|_| pass.is_cut());
        match diagnose(&file, pass.consumed, lost, limit - pass.sound_len as u64, effort) {
            Diagnosis::Flipped { bits, is_sure }
                if known == file.len() && effort.spend_on_bytes(known + bytes.len()).is_some() =>
            {
                let mut mended = copy_of(&file)?;
                flip(&mut mended, &bits);
                flips.extend(bits);
                doubted_from = doubted_from.or((!is_sure).then_some(pass.sound_len));
                file = Cow::Owned(mended);
            }
            diagnosis => break (bytes, pass, diagnosis),
        }
    };
    if !file.starts_with(MAGIC) {
        return Ok(None);
    }
    let mut contents = match diagnosis {
        Diagnosis::Hole(resumed) => {
            bytes.truncate(pass.sound_len);
            let is_last = file.get(resumed.end + TRAILER_LEN..).is_some_and(is_blank);
            let mut contents = resumed.behind(bytes, lost.is_some(), WHAT);
            if !is_last {
                contents.lose_end(Cause::LostEnd);
            }
            contents
        }
        _ if pass.is_cut() => {
            let rest = &file[..pass.consumed + unwiped(&file[pass.consumed..known]).len()];
            if rest.len() < known {
                drop(bytes);
                (bytes, pass) = stream::read(Codec::Gzip, rest, limit)?;
            }
            if matches!(diagnosis, Diagnosis::Garbled { from } if from < rest.len()) {
                pass.failure = Some(io::Error::other(CORRUPT));
            }
            pass.contents(Codec::Gzip, bytes)
        }
        _ => pass.contents(Codec::Gzip, bytes),
    };
    let is_whole = contents.damage.is_none();
    contents
        .unknown
        .extend(doubted_from.map(|at| (at..contents.bytes.len(), Cause::FailedChecksum)));
    if is_whole && !flips.is_empty() {
        contents.damage = Some(describe_flips(WHAT, &flips, doubted_from.is_none()));
        contents.flips = if doubted_from.is_none() { flips } else { Vec::new() };
    }
    let explains = is_whole && is_blank(&file[pass.consumed..known]);
    // Nothing after a fault is worth keeping in a copy.
    let members_len = if is_whole { pass.consumed } else { usize::MAX };
    Ok(Some(Packing::of_contents(Form::Gzip { members_len }, contents, explains)))
}

/// What is wrong with the member at `at`, if one starts there.
fn diagnose(
    file: &[u8],
    at: usize,
    lost: Option<Range<usize>>,
    limit: u64,
    effort: &mut Effort,
) -> Diagnosis {
    if !may_be_gzip(&file[at..]) {
        return Diagnosis::Unexplained;
    }
    let stream = |header_len| Stream { file, start: at + header_len, seal: None, limit };
    let len = header_len(&file[at..]);
    let mut header = file[at..file.len().min(at + HEADER_REACH)].to_vec();
    let suspects = 0..8 * header.len().min(len.unwrap_or(usize::MAX));
    // Only a bit that moves or spoils the end of the header shows at all.
    let in_header = suspects.filter(|_| lost.is_none()).find(|&bit| {
        // Setting up a decoder clears its window.
        effort.spend_on_bytes(CHUNK).is_some() && {
            flip(&mut header, &[bit]);
            let other = header_len(&header).filter(|&other| Some(other) != len);
            flip(&mut header, &[bit]);
            other.is_some_and(|len| stream(len).holds(None, effort))
        }
    });
    match (in_header, len) {
        (Some(bit), _) => Diagnosis::Flipped { bits: vec![8 * at + bit], is_sure: true },
        (None, Some(len)) => stream(len).diagnose(lost, effort),
        (None, None) => Diagnosis::Unexplained,
    }
}

fn header_len(member: &[u8]) -> Option<usize> {
    let decoder = GzDecoder::new(member);
    decoder.header().map(|_| member.len() - decoder.get_ref().len())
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
