//! Recognises an image in which a text-mode copy has turned CRLF into LF.
//!
//! That cannot be undone, since nothing records which line feeds had a carriage return. It looks
//! like an image that is cut short, and a repair would make it worse. The two differ in where the
//! bytes are missing. So as many carriage returns as the image is short of are put back, before
//! the line feeds of one file and those after it. If that reads better than with the same bytes
//! added at the end, that is where they were.

use std::ops::Range;

use memchr::{memchr_iter, memmem};

use super::super::Found;
use super::{Reading, score_of};
use crate::base::tree::Kind;
use crate::image::{Device, Error, Transform, has_only_crlf, is_text};
use crate::volume::fs::bytes::joined;
use crate::volume::fs::weights::{BLANK_BYTE, ENOUGH_SIGHTINGS, FAULT, SURE};
use crate::volume::fs::{Bits, Cause, Scan, ScanOptions};

/// Every sector size is a multiple of this.
const SMALLEST_SECTOR: usize = 128;

/// The bytes that all trials together may copy.
const EFFORT: usize = 256 << 20;

const MOST_TRIALS: usize = 128;

/// How many whole sectors a volume that states no size is thought to have lost, at most.
const MOST_SECTORS_LOST: usize = 4;

/// What speaks for LF having become CRLF. A CRLF in text proves nothing, but one amid binary data, or
/// after another CR, is a byte's worth.
pub(super) fn marks(bytes: &[u8]) -> Bits {
    let is_telling =
        |&at: &usize| bytes[..at].last().is_some_and(|&it| it == b'\r' || !is_text(it));
    BLANK_BYTE * memmem::find_iter(bytes, b"\r\n").filter(is_telling).take(MOST_TRIALS).count()
}

/// The finding that carriage returns were dropped.
pub(super) struct Dropped {
    pub gain: Bits,
    moved: Range<usize>,
    /// Whether a second copy has then added one to every line.
    is_converted: bool,
}

impl Dropped {
    pub fn mark(self, device: &mut Device) -> Result<(), Error> {
        if self.is_converted {
            device.undo(Transform::Crlf)?;
        }
        device.distrust(self.moved, Cause::LineEnds);
        device.remark(
            "it seems to be a text-mode copy in which CRLF became LF, which cannot be undone; copy it \
             again in binary mode"
                .to_owned(),
        );
        Ok(())
    }
}

/// A copy that added a carriage return only where there was none shows the same once all are taken out.
pub(super) fn gain(
    device: &mut Device,
    options: &ScanOptions,
    found: &Found,
) -> Result<Option<Dropped>, Error> {
    // A corrupt stream moves bytes too, and its checksum has shown that this is the cause.
    if device.unknown().by_cause().any(|(cause, _)| cause == Cause::FailedChecksum) {
        return Ok(None);
    }
    let options = &ScanOptions::silent(&options.pins);
    let stands = cost_of(found, &device.bytes()[found.region.clone()], options).unwrap_or_default();
    let (depth, is_converted) = (device.depth(), has_only_crlf(device.bytes()));
    let found = match is_converted && device.undo(Transform::Crlf).is_ok() {
        true => Reading::by_search(device, options)?.last.map(|(found, _)| found),
        false => Some(found.clone()),
    };
    let dropped = found.filter(is_short).and_then(|found| {
        let (cost, first) = restored(&found, &device.bytes()[found.region.clone()], options)?;
        let moved = found.region.start + first..found.region.end;
        Some(Dropped { gain: stands - cost, moved, is_converted })
    });
    device.leave(depth);
    Ok(dropped.filter(|it| it.gain >= SURE))
}

fn cost_of(found: &Found, bytes: &[u8], options: &ScanOptions) -> Option<Bits> {
    score_of(found, bytes, options).map(|score| score.cost)
}

/// Whether the file system lacks bytes, as far as its header and its length tell.
fn is_short(found: &Found) -> bool {
    let is_ragged = found.is_open_ended() && !found.region.len().is_multiple_of(SMALLEST_SECTOR);
    found.is_intact() && (found.stated_end() > found.region.end || is_ragged)
}

/// The lowest cost with carriage returns put back, if that is sure to be lower than with the end
/// padded, and where the first line feed is.
fn restored(found: &Found, bytes: &[u8], options: &ScanOptions) -> Option<(Bits, usize)> {
    let scan =
        found.file_system.scan(bytes, options).ok().filter(|it| it.problems().has_errors())?;
    if memmem::find(bytes, b"\r\n").is_some() {
        return None;
    }
    let ends_text = |&at: &usize| bytes[..at].last().is_some_and(|&byte| is_text(byte));
    let feeds: Vec<usize> = memchr_iter(b'\n', bytes).filter(ends_text).collect();
    let files = scan.catalog().ids().filter_map(|id| scan.extents(bytes, id).first().cloned());
    let mut starts = Vec::from_iter(files.map(|it| feeds.partition_point(|&at| at < it.start)));
    starts.push(0);
    starts.sort_unstable();
    starts.dedup();

    let scattered = feeds_of_short_files(&*scan, bytes, &feeds);
    let mut costs = Vec::new();
    let mut trials = 0..(EFFORT / bytes.len().max(1)).min(MOST_TRIALS);
    for count in shortfalls(found, &*scan, feeds.len()) {
        let padded = cost_of(found, &[bytes, &vec![0; count]].concat(), options)?;
        let choices = starts.iter().filter_map(|&start| feeds.get(start..start + count));
        let choices =
            Some(&scattered[..]).filter(|it| it.len() == count).into_iter().chain(choices);
        for (chosen, _) in choices.zip(&mut trials) {
            let image = with_returns(bytes, chosen);
            let Some(cost) = cost_of(found, &image, options) else { continue };
            // Any slip can be made up for with some carriage returns, but seldom with just a file's.
            let cost = cost
                + match count >= ENOUGH_SIGHTINGS && fills_files(found, &image, options) {
                    true => -Bits::one_of(count),
                    false => FAULT * 3,
                };
            costs.extend((cost + SURE <= padded).then_some(cost));
        }
    }
    Some((costs.into_iter().reduce(Bits::min)?, *feeds.first()?))
}

/// The `feeds` of those files that end with a line only once each has a carriage return again.
fn feeds_of_short_files(scan: &dyn Scan, bytes: &[u8], feeds: &[usize]) -> Vec<usize> {
    let catalog = scan.catalog();
    let files = catalog.ids().filter(|&id| catalog[id].kind == Kind::File);
    let mut files = Vec::from_iter(files.filter_map(|id| {
        Some((scan.extents(bytes, id).first()?.start, catalog[id].size as usize))
    }));
    files.sort_unstable();
    let (mut chosen, mut done) = (Vec::new(), 0);
    for (start, size) in files {
        let (start, end) =
            (start.saturating_sub(chosen.len()), (start + size).saturating_sub(chosen.len()));
        let own = feeds.partition_point(|&at| at < start).max(done)
            ..feeds.partition_point(|&at| at < end).max(done);
        let lines = (1..).zip(&feeds[own.clone()]).find(|&(count, &at)| at + count + 1 == end);
        if let Some((count, _)) = lines.filter(|_| feeds[own.end - 1] + 1 != end) {
            chosen.extend(&feeds[own.start..own.start + count]);
            done = own.start + count;
        }
    }
    chosen
}

/// Whether some file of `image` has CRLF, and none has both kinds of line end.
fn fills_files(found: &Found, image: &[u8], options: &ScanOptions) -> bool {
    let Ok(scan) = found.file_system.scan(image, options) else { return false };
    // Files may share their bytes.
    let mut unread = image.len();
    let counts = scan.catalog().ids().map_while(|id| {
        unread = unread.checked_sub(scan.catalog()[id].size as usize)?;
        let text = joined(image, &scan.extents(image, id));
        Some((memmem::find_iter(&text, b"\r\n").count(), memchr_iter(b'\n', &text).count()))
    });
    let with_returns = Vec::from_iter(counts.filter(|&(returns, _)| returns > 0));
    !with_returns.is_empty() && with_returns.iter().all(|(returns, lines)| returns == lines)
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
