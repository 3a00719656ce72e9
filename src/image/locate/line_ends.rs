//! Recognises an image in which a text-mode copy has turned CRLF into LF.
//!
//! That cannot be undone, since nothing records which line feeds had a carriage return. It looks
//! like an image that is cut short, and a repair would make it worse. The two differ in where the
//! bytes are missing. So as many carriage returns as the image is short of are put back, before
//! the line feeds of one file and those after it. If more checks out then than with the same bytes
//! added at the end, that is where they were.

use super::Found;
use super::evidence::{Scans, proofs, texts};
use crate::image::{Device, Error, Transform, is_text};
use crate::volume::fs::{Cause, Scan, ScanOptions};

/// Every sector size is a multiple of this.
pub(super) const SMALLEST_SECTOR: usize = 128;

/// The evidence on which a repair is held back.
const SUSPICIOUS_BITS: u32 = 16;

/// For a text file that ends with its last line, and for other things that chance gives rarely.
const COINCIDENCE_BITS: u32 = 8;

/// The bytes that all trials together may copy.
const EFFORT: usize = 256 << 20;

const MOST_TRIALS: usize = 128;

/// How many whole sectors a volume that states no size is thought to have lost, at most.
const MOST_SECTORS_LOST: usize = 4;

/// Whether the file system lacks bytes, as far as its header and its length tell.
pub(super) fn is_short(found: &Found) -> bool {
    let is_ragged = found.is_open_ended() && !found.region.len().is_multiple_of(SMALLEST_SECTOR);
    found.is_intact() && (found.stated_end() > found.region.end || is_ragged)
}

/// Marks the bytes of `device` as moved if carriage returns were dropped from them. A copy that
/// `may_have_added` one only where there was none shows the same once all are taken out. Tells
/// whether they were taken out.
pub(super) fn mark_if_dropped(
    device: &mut Device,
    options: &ScanOptions,
    scans: &Scans,
    may_have_added: bool,
) -> Result<bool, Error> {
    let options = &ScanOptions::silent(&options.pins);
    let (depth, mut last, mut floor) = (device.depth(), scans.last().cloned(), 0);
    if may_have_added {
        let own = |found: Found| score(&found, &device.bytes()[found.region.clone()], options);
        floor = last.and_then(own).map_or(0, |score| score.bits);
        if device.undo(Transform::Crlf).is_err() {
            return Ok(false);
        }
        last = Scans::search(device, options)?.0.pop();
    }
    let moved = last.filter(is_short).and_then(|found| {
        let first = first_moved(&found, &device.bytes()[found.region.clone()], options, floor)?;
        Some(found.region.start + first..found.region.end)
    });
    let Some(moved) = moved else {
        device.leave(depth);
        return Ok(false);
    };
    device.distrust(moved, Cause::LineEnds);
    device.remark(
        "it seems to be a text-mode copy in which CRLF became LF, which cannot be undone; copy it \
         again in binary mode"
            .to_owned(),
    );
    Ok(may_have_added)
}

/// Where the first line feed is, if putting carriage returns back scores better than `floor`.
fn first_moved(found: &Found, bytes: &[u8], options: &ScanOptions, floor: u32) -> Option<usize> {
    let scan =
        found.file_system.scan(bytes, options).ok().filter(|it| it.problems().has_errors())?;
    if memchr::memmem::find(bytes, b"\r\n").is_some() {
        return None;
    }
    let ends_text = |&at: &usize| bytes[..at].last().is_some_and(|&byte| is_text(byte));
    let feeds: Vec<usize> = memchr::memchr_iter(b'\n', bytes).filter(ends_text).collect();
    let files = scan.catalog().ids().filter_map(|id| scan.extents(bytes, id).first().cloned());
    let mut starts = Vec::from_iter(files.map(|it| feeds.partition_point(|&at| at < it.start)));
    starts.push(0);
    starts.sort_unstable();
    starts.dedup();

    let mut trials = (EFFORT / bytes.len().max(1)).min(MOST_TRIALS);
    for count in shortfalls(found, &*scan, feeds.len()) {
        let padded = [bytes, &vec![0; count]].concat();
        let baseline = score(found, &padded, options)?.bits.max(floor);
        // Among few lines, that all of them are needed says nothing.
        let takes_all = count == feeds.len() && count >= 1 << 3;
        for chosen in starts.iter().filter_map(|&start| feeds.get(start..start + count)) {
            trials = trials.checked_sub(1)?;
            let Some(score) = score(found, &with_returns(bytes, chosen), options) else { continue };
            let luck = COINCIDENCE_BITS
                * (u32::from(takes_all) + u32::from(score.has_crlf && !score.is_mixed));
            // A shift alone may happen to hide one bad pointer.
            let needed = if score.has_crlf { SUSPICIOUS_BITS } else { 2 * SUSPICIOUS_BITS };
            if score.bits.checked_sub(baseline).is_some_and(|gain| gain + luck >= needed) {
                return feeds.first().copied();
            }
        }
    }
    None
}

/// The numbers of bytes, up to `most`, that the image may be short of.
fn shortfalls(found: &Found, scan: &dyn Scan, most: usize) -> Vec<usize> {
    let (len, sector) = (found.region.len(), scan.usage().unit_bytes);
    let mut counts = vec![found.stated_end().saturating_sub(found.region.end)];
    if found.is_open_ended() {
        counts.extend((len + most).is_multiple_of(sector).then_some(most));
        counts.extend(
            (0..MOST_SECTORS_LOST).map(|n| len.next_multiple_of(sector) - len + n * sector),
        );
    }
    counts.retain(|count| (1..=most).contains(count));
    counts.dedup();
    counts
}

fn with_returns(bytes: &[u8], feeds: &[usize]) -> Vec<u8> {
    let starts = std::iter::once(0).chain(feeds.iter().copied());
    let ends = feeds.iter().copied().chain([bytes.len()]);
    Vec::from_iter(starts.zip(ends).map(|(start, end)| &bytes[start..end])).join(&b'\r')
}

struct Score {
    bits: u32,
    /// Whether some text file has CRLF.
    has_crlf: bool,
    /// Whether one has both kinds of line end.
    is_mixed: bool,
}

fn score(found: &Found, bytes: &[u8], options: &ScanOptions) -> Option<Score> {
    let scan = found.file_system.scan(bytes, options).ok()?;
    let (mut bits, mut has_crlf, mut is_mixed) = (proofs(&*scan, bytes, 0, false), false, false);
    for text in texts(&*scan, bytes) {
        let crlfs = memchr::memmem::find_iter(&text, b"\r\n").count();
        bits += if text.ends_with(b"\n") { COINCIDENCE_BITS } else { 0 };
        has_crlf |= crlfs > 0;
        is_mixed |= crlfs > 0 && crlfs < memchr::memchr_iter(b'\n', &text).count();
    }
    Some(Score { bits, has_crlf, is_mixed })
}
