//! Judges the files of a volume, with all that is known of where they lie.

use std::cell::LazyCell;
use std::ops::Range;

use foldhash::HashSet;

use super::judge::judge;
use super::texture::SECTOR;
use super::wiped::{self, FilledPart, Filler};
use super::{Judgement, Verdict};
use crate::base::parallel::{self, Meter};
use crate::base::patch::Patch;
use crate::base::tree::Kind;
use crate::volume::fs::budgets::{
    BEST_RATIO, GLANCED_BYTES, GLANCED_FILES, JUDGED_AT_ONCE, SEARCHED_BYTES,
};
use crate::volume::fs::bytes::joined;
use crate::volume::fs::weights::{LOST_SECTOR, UNUSUAL};
use crate::volume::fs::{Catalog, Effort, EntryId, Scan, Unknown};

/// Files, and where their bytes are.
pub(crate) trait Holdings: Sync {
    fn catalog(&self) -> &Catalog;

    fn extents(&self, bytes: &[u8], entry: EntryId) -> Vec<Range<usize>>;

    /// The scan that has `entry`, and what it is called there.
    fn origin(&self, entry: EntryId) -> Option<(&dyn Scan, EntryId)>;

    /// The bytes in a block, or 1. `None` if no structure is left to say.
    fn unit(&self) -> Option<usize> {
        self.origin(EntryId::ROOT).map(|(scan, _)| scan.usage().unit_bytes)
    }
}

impl Holdings for &dyn Scan {
    fn catalog(&self) -> &Catalog {
        Scan::catalog(*self)
    }

    fn extents(&self, bytes: &[u8], entry: EntryId) -> Vec<Range<usize>> {
        Scan::extents(*self, bytes, entry)
    }

    fn origin(&self, entry: EntryId) -> Option<(&dyn Scan, EntryId)> {
        Some((*self, entry))
    }
}

/// Which files are judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Look {
    /// All of a small volume, and a spread sample of a large one.
    Glance,
    All,
    Only(EntryId),
}

/// The judgements on some files, in the order of the catalog.
#[derive(Default)]
pub(crate) struct Judged {
    pub files: Vec<(EntryId, Judgement)>,
    /// Those that lie in a sector which may be lost, if other signs show that some are.
    pub exposed: Vec<EntryId>,
    pub is_sample: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Judge<'a> {
    pub holdings: &'a dyn Holdings,
    pub bytes: &'a [u8],
    pub unknown: &'a Unknown,
    /// What a repair has written. A checksum proves nothing once its record was changed to fit it.
    pub written: &'a Patch,
    pub meter: Option<&'a Meter>,
}

#[derive(Clone)]
pub(crate) struct SuspectPart {
    pub range: Range<usize>,
    /// Otherwise it only holds what a lost sector might.
    pub is_lost: bool,
    pub is_noise: bool,
}

/// A file on its own, before the others have shown which sectors are lost.
struct Alone {
    id: EntryId,
    judgement: Judgement,
    filled: Vec<FilledPart>,
}

impl Judge<'_> {
    pub fn files(&self, look: Look) -> Judged {
        let catalog = self.holdings.catalog();
        let all = || catalog.ids().filter(|&id| catalog[id].kind == Kind::File);
        let (count, total) = match look {
            Look::Only(id) => (1, self.size(id)),
            _ => all().fold((0, 0), |(count, total), id| (count + 1, total + self.size(id))),
        };
        let is_sample = look == Look::Glance && total > GLANCED_BYTES as u64;
        let (ids, mut room): (Vec<EntryId>, u64) = match look {
            Look::Only(id) => (vec![id], total),
            _ if is_sample => {
                let spread = all().step_by(usize::div_ceil(count, GLANCED_FILES));
                (spread.collect(), GLANCED_BYTES as u64)
            }
            _ => (all().collect(), self.room()),
        };
        // However small a volume is, it may unpack to as much as a large one.
        let ratio = BEST_RATIO.max(SEARCHED_BYTES as u64 / total.max(1));
        let sector_len = self.sector_len();
        let (mut batches, mut filled) = (vec![Vec::new()], 0);
        for id in ids {
            let size = self.size(id);
            let fits = size <= room.min(SEARCHED_BYTES as u64);
            if filled >= JUDGED_AT_ONCE as u64 {
                batches.push(Vec::new());
                filled = 0;
            }
            let taken = if fits { size } else { 0 };
            (room, filled) = (room - taken, filled + taken);
            self.meter.inspect(|meter| meter.expect(taken));
            batches.last_mut().into_iter().for_each(|batch| batch.push((id, fits)));
        }
        let alone = |&(id, fits): &(EntryId, bool)| match fits {
            true => self.alone(id, ratio, sector_len),
            false => Alone::settled(id, Verdict::Unknown, "there is too much to judge"),
        };
        let batches = parallel::map(&batches, |batch| Vec::from_iter(batch.iter().map(alone)));
        let mut judged = together(batches.into_iter().flatten().collect());
        if look == Look::Glance {
            self.excuse_unfinished(&mut judged.files);
        }
        Judged { is_sample, ..judged }
    }

    /// The bytes that are read at most. Files may overlap, and so hold far more than the image.
    pub fn room(&self) -> u64 {
        (4 * self.bytes.len() as u64).max(SEARCHED_BYTES as u64)
    }

    /// The length of what a drive loses at once.
    pub fn sector_len(&self) -> usize {
        self.holdings.unit().filter(|unit| (2..SECTOR).contains(unit)).unwrap_or(SECTOR)
    }

    /// The parts of a file, in order, that are lost or may be. `data` is the file, and `judgement` its own.
    pub fn suspect_parts(
        &self,
        id: EntryId,
        data: &[u8],
        judgement: &Judgement,
        sector_len: usize,
    ) -> Vec<SuspectPart> {
        let extents = self.holdings.extents(self.bytes, id);
        let lost = |range| SuspectPart { range, is_lost: true, is_noise: false };
        let mut parts = Vec::from_iter(self.unknown_parts(&extents).map(lost));
        if parts.is_empty() {
            let flaw = judgement.range.clone().filter(|_| judgement.is_loss).unwrap_or_default();
            let filled = wiped::filled_parts(data, &extents, self.bytes, sector_len);
            parts.extend(filled.into_iter().map(|it| SuspectPart {
                is_lost: flaw.contains(&(it.in_file.start as u64)),
                is_noise: it.filler == Filler::Noise,
                range: it.in_file,
            }));
        }
        parts
    }

    /// A text that is sound but for an unfinished last line was stored like that, unless the image has
    /// more of it. That is a fault of the file, and only `--contents` asks for those.
    pub fn excuse_unfinished(&self, files: &mut [(EntryId, Judgement)]) {
        let (catalog, extents) =
            (self.holdings.catalog(), |id| self.holdings.extents(self.bytes, id));
        let starts = LazyCell::new(|| {
            HashSet::from_iter(catalog.ids().filter_map(|id| Some(extents(id).first()?.start)))
        });
        let is_plain = |byte: &u8| (b' '..0x7f).contains(byte);
        for (id, judgement) in files.iter_mut().filter(|(_, it)| it.verdict == Verdict::Damaged) {
            let (extents, judge) =
                (extents(*id), |data| judge(catalog.name(*id), data, &Effort::new(0)));
            let data = joined(self.bytes, &extents);
            let lines = data.trim_ascii_end();
            let (Some(last), Some(feed)) = (extents.last(), memchr::memrchr(b'\n', lines)) else {
                continue;
            };
            let goes_on =
                || self.bytes.get(last.end).is_some_and(is_plain) && !starts.contains(&last.end);
            if lines[feed + 1..].iter().all(is_plain) && !goes_on() && judge(&data) == *judgement {
                *judgement = Some(judge(&data[..=feed]))
                    .filter(|it| it.verdict == Verdict::Plausible)
                    .unwrap_or(judgement.clone());
            }
        }
    }

    /// No more than the image holds, whatever a damaged entry says.
    fn size(&self, id: EntryId) -> u64 {
        self.holdings.catalog()[id].size.min(self.bytes.len() as u64)
    }

    fn alone(&self, id: EntryId, ratio: u64, sector_len: usize) -> Alone {
        let (catalog, origin) = (self.holdings.catalog(), self.holdings.origin(id));
        self.meter.inspect(|meter| meter.advance(self.size(id)));
        let checksum = origin.and_then(|(scan, id)| scan.checksum_of(id));
        let checksum = checksum.filter(|(record, _)| !self.written.touches(record));
        if matches!(checksum, Some((_, true))) {
            return Alone::settled(id, Verdict::Verified, "the checksum in its entry holds");
        }
        let extents = self.holdings.extents(self.bytes, id);
        let data = joined(self.bytes, &extents);
        let own = judge(catalog.name(id), &data, &Effort::new(ratio * data.len() as u64));
        let judgement = match self.unknown_parts(&extents).next() {
            // Its own checksums may leave those out, as the names in a zip file.
            Some(part) => Judgement::lost(part, "the dump lacks some of its bytes"),
            None if own.verdict == Verdict::Verified && checksum.is_none() => {
                return Alone { id, judgement: own, filled: Vec::new() };
            }
            None if (data.len() as u64) < catalog[id].size => {
                let size = usize::try_from(catalog[id].size).unwrap_or(usize::MAX);
                Judgement::lost(data.len()..size, "its end is missing")
            }
            None if checksum.is_some() && own.verdict != Verdict::Damaged => {
                Judgement::new(Verdict::Damaged, "the checksum in its entry fails")
            }
            None => own,
        };
        Alone {
            id,
            judgement,
            filled: wiped::filled_parts(&data, &extents, self.bytes, sector_len),
        }
    }

    /// The bytes of a file that were lost with the dump. A gap is most often erased flash.
    fn unknown_parts(&self, extents: &[Range<usize>]) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        extents.iter().flat_map(move |extent| {
            end += extent.len();
            let next = move |from: usize| self.unknown.lost_within(from..extent.end);
            let all = std::iter::successors(next(extent.start), move |last| next(last.end));
            all.map(move |lost| end - (extent.end - lost.start)..end - (extent.end - lost.end))
        })
    }
}

impl Alone {
    fn settled(id: EntryId, verdict: Verdict, clause: &'static str) -> Self {
        Self { id, judgement: Judgement::new(verdict, clause), filled: Vec::new() }
    }

    /// Whether this file shows that the sector of `part` is lost.
    fn condemns(&self, part: &FilledPart) -> bool {
        let Range { start, end } = part.in_file;
        let is_at_the_flaw = self.judgement.range.as_ref().is_some_and(|flaw| match part.filler {
            // All of a compressed file is noise, and only its start is sure not to be.
            Filler::Noise if part.surprise.is_none() => {
                start == 0 && flaw.start < end as u64 && flaw.end <= end as u64
            }
            _ => flaw.start < end as u64 && (start as u64) < flaw.end,
        });
        // The reader of a compressed type would most likely have come upon foreign noise.
        let was_read = part.filler == Filler::Noise && self.judgement.verdict == Verdict::Plausible;
        is_at_the_flaw || part.surprise.is_some_and(|it| it >= LOST_SECTOR + UNUSUAL.when(was_read))
    }
}

/// A sector that is plainly lost in one file is so in the others that share it.
fn together(files: Vec<Alone>) -> Judged {
    let condemned = |file: &Alone| {
        let parts = file.filled.iter().filter(|part| file.condemns(part));
        Vec::from_iter(parts.map(|part| part.sector))
    };
    let lost: HashSet<usize> = files.iter().flat_map(condemned).collect();
    let is_exposed = |file: &&Alone| file.filled.iter().any(|part| part.surprise.is_some());
    let exposed = files.iter().filter(is_exposed).map(|file| file.id).collect();
    let conclude = |Alone { id, judgement, filled }| {
        let mut parts = filled.iter().filter(|part| lost.contains(&part.sector));
        let Some(first) = parts.next() else { return (id, judgement) };
        let end = parts.next_back().unwrap_or(first).in_file.end;
        (id, Judgement::lost(first.in_file.start..end, first.filler.clause()))
    };
    Judged { files: files.into_iter().map(conclude).collect(), exposed, is_sample: false }
}
