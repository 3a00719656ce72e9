//! WAV and WebP: chunks of stated lengths, without checksums.

use super::fields::{Fields, is_tag};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

const RIFF: &[u8] = b"RIFF";
/// A writer that cannot seek leaves a length of zero, or one near the largest.
const HUGE: u64 = 0x7fff_0000;
/// Encodings in which each sample has the same length: PCM, floats, A-law and mu-law.
const PLAIN: [u64; 4] = [1, 3, 6, 7];

pub(super) struct Riff {
    title: &'static str,
    extensions: &'static [&'static str],
    form: &'static [u8],
}

pub(super) const WAV: Riff = Riff { title: "WAV", extensions: &["wav"], form: b"WAVE" };
pub(super) const WEBP: Riff = Riff { title: "WebP", extensions: &["webp"], form: b"WEBP" };

impl FileType for Riff {
    fn title(&self) -> &'static str {
        self.title
    }

    fn extensions(&self) -> &'static [&'static str] {
        self.extensions
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[RIFF]
    }

    fn is_meant(&self, data: &[u8]) -> bool {
        data.get(8..12) == Some(self.form)
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let len = chunks(&mut Fields::little(data), self.form)?;
        Ok(Body { len: len.unwrap_or(data.len()), is_verified: false })
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut file = Fields::little(data);
        let end = chunks(&mut file, self.form);
        effort.spend(file.at);
        end.into_iter().flatten().collect()
    }
}

/// The length of the file, unless it was streamed and states none.
fn chunks(file: &mut Fields, form: &[u8]) -> Result<Option<usize>, Stop> {
    if file.skip(b"RIFX") || file.skip(b"RF64") {
        return Err(Stop::Unjudged("it is another kind of RIFF file"));
    }
    file.signature(&[RIFF])?;
    let stated = file.number(4)?;
    file.signature(&[form])?;
    let (end, is_open) = (stated + 8, stated == 0 || stated >= HUGE);
    let (mut has_format, mut has_contents) = (false, false);
    while is_open || (file.at as u64) < end {
        let (start, tag, len) = (file.at, file.take(4)?, file.number(4)?);
        file.check(is_tag(tag), start, "a chunk has no type")?;
        let is_sound = has_format && tag == b"data";
        let is_unset = len == 0 && (is_open || file.at as u64 == end);
        if is_sound && (is_unset || len >= HUGE && len > file.rest().len() as u64) {
            return Ok(None);
        }
        let fits = is_open || file.at as u64 + len <= end;
        file.check(fits, start, "a chunk is longer than the file says it is")?;
        let contents = file.take(len)?;
        if tag == b"fmt " {
            has_format = is_format(contents) == Ok(true);
            file.check(has_format, start, "its format contradicts itself")?;
        }
        has_contents |= is_sound || matches!(tag, b"VP8 " | b"VP8L" | b"ANMF");
        if is_sound && is_open {
            return Ok(None);
        }
        // Not every writer pads a chunk to an even length.
        if len % 2 == 1 && (file.at as u64 + 1 == end || file.rest().starts_with(&[0])) {
            file.at += file.rest().len().min(1);
        }
    }
    file.check(has_contents, 0, "a chunk is missing")?;
    Ok(Some(file.at))
}

fn is_format(chunk: &[u8]) -> Result<bool, Stop> {
    let mut chunk = Fields::little(chunk);
    let [encoding, channels, rate, byte_rate, frame] = chunk.numbers([2, 2, 4, 4, 2])?;
    let adds_up = !PLAIN.contains(&encoding)
        || frame == channels * chunk.number(2)?.div_ceil(8) && byte_rate == rate * frame;
    Ok(adds_up && channels > 0 && rate > 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streamed_wav_is_sound_and_has_no_end() {
        let format = b"WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0data";
        for len in [[0; 4], [0xff; 4]] {
            let (data, effort) = ([RIFF, &len, format, &len, &[0x80; 9]].concat(), Effort::new(99));
            assert_eq!(WAV.read(&data, &effort).map(|it| it.len), Ok(data.len()));
            assert!(WAV.ends(&data, &effort).is_empty());
        }
    }
}
