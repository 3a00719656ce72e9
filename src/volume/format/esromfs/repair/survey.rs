//! What the search needs to know about the address space: what is taken, and where things abut.

use std::cell::OnceCell;
use std::ops::Range;

use foldhash::HashSet;

use super::super::layout;
use super::super::read::{Claim, Rom, Walk};
use super::orphans::{self, EntryTable};
use super::space::Space;
use crate::base::patch::merge;
use crate::volume::fs::budgets::{GLANCE, MANY, SEARCHED_BYTES, STEP, WEIGHED_BYTES};
use crate::volume::fs::bytes::blank_len;
use crate::volume::fs::weights::{FAULT, UNOWNED, UNUSUAL};
use crate::volume::fs::{Bits, Clues, EntryId, Field, Habit};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::distinct;

pub(super) struct ExtentSurvey<'a> {
    pub rom: &'a Rom,
    pub clues: Clues<'a>,
    pub space: Space<'a>,
    /// What belongs to entries that are not suspect, in order.
    taken: Vec<Range<usize>>,
    /// The same without the children of misread directories, which may not be real.
    surely_taken: Vec<Range<usize>>,
    /// Where extents start as stored, and where one would start that follows another. Both in order.
    starts: Vec<usize>,
    ends: Vec<usize>,
    exact_ends: Vec<usize>,
    /// Whether the writer leaves no gaps, and whether it leaves old data in them.
    is_tight: bool,
    has_old_data: bool,
    /// Whether there is data that wants an owner.
    pub shows_loss: bool,
    /// Whether the writer puts one extent right after another.
    abuts: Habit,
    aligns: Habit,
    openings: OnceCell<[Vec<usize>; 2]>,
    lost_tables: OnceCell<Vec<EntryTable>>,
    lost_children: OnceCell<HashSet<usize>>,
    lost_pieces: OnceCell<Vec<Range<usize>>>,
}

impl<'a> ExtentSurvey<'a> {
    /// `is_suspect` is asked about each entry, and with `None` about the label.
    pub fn new(
        rom: &'a Rom,
        clues: Clues<'a>,
        space: Space<'a>,
        is_suspect: impl Fn(Option<EntryId>) -> bool,
    ) -> Self {
        let range = |claim: &Claim| claim.extent.within(rom.image_len);
        let taken_by = |wanted: &dyn Fn(&Claim) -> bool| {
            let sound = rom.claims.iter().filter(|claim| !is_suspect(claim.owner) && wanted(claim));
            let mut taken = sound.map(range).chain(Some(0..layout::LABEL.offset)).collect();
            merge(&mut taken);
            taken
        };
        let is_real =
            |claim: &Claim| claim.owner.is_none_or(|id| !rom.is_misread(rom.catalog[id].parent));
        let mut starts: Vec<usize> = rom.claims.iter().map(|claim| claim.extent.start()).collect();
        let mut exact_ends: Vec<usize> = rom.claims.iter().map(|claim| range(claim).end).collect();
        exact_ends.sort_unstable();
        let ends: Vec<usize> =
            exact_ends.iter().map(|end| end.next_multiple_of(space.alignment)).collect();
        let abuts: Habit =
            starts[1..].iter().map(|start| ends.binary_search(start).is_ok()).collect();
        let aligns = starts[1..].iter().map(|start| start % space.alignment == 0).collect();
        starts.extend(
            [rom.bounds().end, rom.image_len].map(|end| end.next_multiple_of(space.alignment)),
        );
        starts.sort_unstable();
        Self {
            rom,
            clues,
            taken: taken_by(&|_| true),
            surely_taken: taken_by(&is_real),
            is_tight: abuts.chance() > 0.5,
            has_old_data: space.has_old_data(),
            shows_loss: space.shows_loss(Vec::new()),
            exact_ends,
            space,
            starts,
            ends,
            abuts,
            aligns,
            openings: OnceCell::new(),
            lost_tables: OnceCell::new(),
            lost_children: OnceCell::new(),
            lost_pieces: OnceCell::new(),
        }
    }

    /// Of an address or a size.
    pub fn corruption(&self, field: Field) -> Corruption {
        Corruption::of(self.clues.bytes, field, 2 * self.rom.image_len as u64)
    }

    /// How far from `start` the bytes belong to nobody but suspects.
    pub fn room_end(&self, start: usize) -> usize {
        self.end_of_room(&self.taken, start)
    }

    /// The same for a directory.
    pub fn table_room_end(&self, start: usize) -> usize {
        self.end_of_room(&self.surely_taken, start)
    }

    fn end_of_room(&self, taken: &[Range<usize>], start: usize) -> usize {
        let next = taken.get(taken.partition_point(|range| range.end <= start));
        next.map_or(self.rom.image_len, |range| range.start).max(start)
    }

    /// The cost of the extent of `owner` lying at `range`: by the writer's habits, and by the data
    /// that it would leave without an owner on either side.
    pub fn placement(&self, owner: Option<EntryId>, range: &Range<usize>) -> Bits {
        let (alignment, image_len) = (self.space.alignment, self.rom.image_len);
        let aligned = self.aligns.evidence(range.start.is_multiple_of(alignment), alignment as f32);
        let next = range.end.next_multiple_of(alignment);
        let has_data_in_padding =
            self.space.is_stray(&(range.end.min(image_len)..next.min(image_len)));
        let edges = [
            (self.ends.binary_search(&range.start).is_ok(), range.start.saturating_sub(1)),
            (self.starts.binary_search(&next).is_ok() && !has_data_in_padding, range.end),
        ];
        let edge = |(abuts, beside): (bool, usize)| {
            self.abutting(abuts)
                + UNOWNED.halved().when(!abuts && self.is_loose_data(owner, beside))
        };
        edges.into_iter().map(edge).sum::<Bits>() + aligned.when(alignment > 1)
    }

    /// The same where nothing stored gives the edges. Then the borders that the contents show in
    /// unowned data count as neighbours, and a range should not run across one.
    pub fn placement_by_contents(&self, owner: EntryId, range: &Range<usize>) -> Bits {
        let (placement, pieces) = (self.placement(Some(owner), range), self.lost_pieces());
        let inside = &pieces
            [pieces.partition_point(|piece| piece.start <= range.start + self.space.padding)..];
        match inside.first().is_some_and(|piece| piece.start < range.end) {
            true => placement + FAULT,
            false if pieces.contains(range) => placement.min(self.abutting(true) * 2 + UNUSUAL),
            false => placement,
        }
    }

    /// Whether the byte `at` is data that nobody but `owner` claims, in an image that has none by habit.
    fn is_loose_data(&self, owner: Option<EntryId>, at: usize) -> bool {
        let own = owner.map_or(0..self.rom.header.len(), |id| {
            self.rom.occupied(id).within(self.rom.image_len)
        });
        let is_own = own.contains(&at)
            && owner.is_none_or(|id| self.rom.occupied(id).end() <= self.rom.image_len as u64);
        let claims = self.rom.claims.partition_point(|claim| claim.extent.start() <= at)
            - self.exact_ends.partition_point(|&end| end <= at);
        let is_data = || {
            self.is_tight && self.space.alignment == 1 || !matches!(self.clues.bytes[at], 0 | 0xff)
        };
        at < self.rom.bounds().end
            && claims == usize::from(is_own)
            && !self.has_old_data
            && is_data()
    }

    fn abutting(&self, abuts: bool) -> Bits {
        let places = self.rom.bounds().end / self.space.alignment;
        self.abuts.evidence(abuts, places as f32 / self.starts.len() as f32)
    }

    /// The starts of extents as stored, from `address` on.
    pub fn starts_from(&self, address: usize) -> &[usize] {
        &self.starts[self.starts.partition_point(|&start| start < address)..]
    }

    /// Where a misplaced extent may start, and where it may end.
    pub fn openings(&self) -> &[Vec<usize>; 2] {
        self.openings.get_or_init(|| {
            let is_padding = |at: usize| {
                self.space.gap_at(at).is_some_and(|gap| gap.len() <= self.space.padding)
            };
            let open = |own: &[usize], others: &[usize], before: usize| {
                let is_open = |&at: &usize| {
                    others.binary_search(&at).is_err() && !is_padding(at.saturating_sub(before))
                };
                own.iter().copied().filter(is_open).take(MANY).collect::<Vec<usize>>()
            };
            let (mut starts, mut ends) =
                (open(&self.ends, &self.starts, 0), open(&self.starts, &self.ends, 1));
            for gap in self.space.strays().take(MANY) {
                let front = &self.clues.bytes[gap.start..gap.end.min(gap.start + WEIGHED_BYTES)];
                starts.push(gap.start + blank_len(front));
                ends.push(gap.end);
            }
            [starts, ends].map(distinct)
        })
    }

    /// The directories with entries in unowned bytes.
    pub fn lost_tables(&self) -> &[EntryTable] {
        self.lost_tables.get_or_init(|| {
            let unowned: usize = self.space.gaps.iter().map(Range::len).sum();
            self.clues.effort.spend(unowned.min(SEARCHED_BYTES) / STEP);
            orphans::tables(self.clues.bytes, self.rom.style.order, &self.space.gaps)
        })
    }

    /// Whether a lost directory lists the one at `address`.
    pub fn is_lost_child(&self, address: usize) -> bool {
        let children =
            || orphans::children(self.clues.bytes, self.rom.style.order, self.lost_tables());
        self.lost_children.get_or_init(children).contains(&address)
    }

    /// The stretches of unowned data, and the files that they seem to consist of.
    pub fn lost_pieces(&self) -> &[Range<usize>] {
        self.lost_pieces.get_or_init(|| {
            let mut pieces = Vec::new();
            let strays = self.space.strays().filter(|gap| gap.len() <= WEIGHED_BYTES).take(MANY);
            for gap in strays.take_while(|gap| self.clues.effort.spend(GLANCE * gap.len())) {
                let files = self.clues.contents.split(&self.clues.bytes[gap.clone()]);
                pieces
                    .extend(files.iter().map(|file| gap.start + file.start..gap.start + file.end));
                pieces.push(gap.start.next_multiple_of(self.space.alignment).min(gap.end)..gap.end);
            }
            pieces.retain(|piece| !piece.is_empty());
            pieces.sort_unstable_by_key(|piece| (piece.start, piece.end));
            pieces.dedup();
            pieces.truncate(MANY);
            pieces
        })
    }
}

impl Rom {
    /// Whether `id` is a directory that does not read as its entry says.
    pub(super) fn is_misread(&self, id: EntryId) -> bool {
        let agrees =
            |(len, entries)| self.style.dir_size.of(len, entries) == self.record(id).extent.size;
        self.is_directory(id) && !self.measured(id).is_some_and(agrees)
    }

    /// Whether some of an entry's contents lie past the end of the image.
    pub(super) fn is_cut_off(&self, id: EntryId) -> bool {
        let record = self.record(id);
        match self.is_directory(id) {
            true => record.walk == Walk::PastEnd,
            false => record.extent.size > 0 && record.extent.end() > self.image_len as u64,
        }
    }
}
