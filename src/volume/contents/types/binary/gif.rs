//! GIF. To count pixels it is enough to know how long each LZW string is, so nothing is unpacked.

use super::fields::Fields;
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

const EXTENSION: u8 = b'!';
const IMAGE: u8 = b',';
const TRAILER: u8 = b';';
const HAS_PALETTE: u64 = 0x80;
const WIDEST_CODE: u32 = 12;
/// After the last pixel there may be a code to clear, one to end, and padding.
const SPARE_BYTES: usize = 8;

pub(super) struct Gif;

impl FileType for Gif {
    fn title(&self) -> &'static str {
        "GIF"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["gif"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"GIF87a", b"GIF89a"]
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut file = Fields::little(data);
        file.signature(self.signatures())?;
        let [_size, flags, _background, _aspect] = file.numbers([4, 1, 1, 1])?;
        file.take(palette_len(flags))?;
        let mut has_image = false;
        loop {
            if has_image && file.rest().is_empty() {
                // Some writers leave it out, but frames may be missing too.
                return Err(Stop::Unjudged("it has no trailer"));
            }
            let start = file.at;
            match file.number(1)? as u8 {
                EXTENSION => {
                    file.take(1)?;
                    blocks(&mut file)?;
                }
                IMAGE => {
                    let [_place, width, height, flags] = file.numbers([4, 2, 2, 1])?;
                    file.take(palette_len(flags))?;
                    let depth = file.number(1)? as u32;
                    file.check((1..WIDEST_CODE).contains(&depth), start, "an image has no depth")?;
                    let fits =
                        fills(blocks(&mut file)?.into_iter().flatten(), depth, width * height);
                    file.check(fits, start, "the data of an image does not fit its size")?;
                    has_image = true;
                }
                TRAILER if has_image => return Ok(Body { len: file.at, is_verified: false }),
                _ => return Err(Stop::Flaw(start..file.at, "a block has no type")),
            }
        }
    }
}

fn palette_len(flags: u64) -> u64 {
    if flags & HAS_PALETTE == 0 { 0 } else { 6 << (flags & 7) }
}

fn blocks<'a>(file: &mut Fields<'a>) -> Result<Vec<&'a [u8]>, Stop> {
    let mut blocks = Vec::new();
    while let len @ 1.. = file.number(1)? {
        blocks.push(file.take(len)?);
    }
    Ok(blocks)
}

/// Whether the codes in `bytes` are valid, and stand for just so many `pixels`.
fn fills<'a>(mut bytes: impl Iterator<Item = &'a u8>, depth: u32, mut pixels: u64) -> bool {
    let (clear, end) = (1 << depth, (1 << depth) + 1);
    let (mut bits, mut held) = (0, 0);
    // Each code defines the next string, which is one pixel longer than its own.
    let mut lengths: Vec<u16> = Vec::new();
    while pixels > 0 {
        let highest: usize = end + lengths.len();
        let width = (highest.ilog2() + 1).min(WIDEST_CODE);
        while held < width {
            let Some(&byte) = bytes.next() else { return false };
            bits |= usize::from(byte) << held;
            held += 8;
        }
        let code = bits & ((1 << width) - 1);
        (bits, held) = (bits >> width, held - width);
        if code == clear {
            lengths.clear();
            continue;
        }
        let string = code.checked_sub(end + 1).and_then(|index| lengths.get(index).copied());
        let Some(len) = string.or((code < clear).then_some(1)) else { return false };
        let Some(left) = pixels.checked_sub(len.into()) else { return false };
        pixels = left;
        if highest < 1 << WIDEST_CODE {
            lengths.push(len + 1);
        }
    }
    bytes.nth(SPARE_BYTES).is_none()
}
