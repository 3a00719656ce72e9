//! For each problem, the guesses at what the damage was.

use super::detect::DAMAGED_BITS;
use super::layout::{self, KINDS};
use super::read::{Rom, Walk};
use super::redirect::Misread;
use super::refit::Misfit;
use super::rules;
use crate::fs::{Candidate, EntryId, Problem};
use crate::tree::Kind;

/// How many of the extents in one overlap are suspected.
const SUSPECTS: usize = 4;
/// How many files must lie past the stated size to show that it is wrong, whatever else is.
const ENOUGH_WITNESSES: usize = 3;

impl Rom {
    pub fn explain(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate> {
        let is = |rule| problem.rule == rule;
        if self.problems.has(&rules::BAD_VERSION) {
            let reset = Candidate::set(bytes, layout::VERSION, 0).only_if_complete();
            return Vec::from_iter(is(&rules::BAD_VERSION).then_some(reset));
        }
        let between_entries =
            is(&rules::EXTENT_OVERLAP) || rules::OF_DIRECTORIES.contains(&problem.rule);
        match problem.entry {
            _ if between_entries => {
                let parties = self.parties(problem).into_iter();
                parties.flat_map(|owner| self.suspect(bytes, owner, false)).collect()
            }
            Some(id) if is(&rules::BAD_TYPE) => self.kinds(bytes, id, &KINDS),
            Some(id) if is(&rules::EMPTY_LINK) => {
                [self.suspect(bytes, Some(id), true), self.kinds(bytes, id, &[Kind::File])].concat()
            }
            Some(id) if is(&rules::ADDRESS_OUT_OF_RANGE) => {
                [self.suspect(bytes, Some(id), true), self.file_system_sizes(bytes)].concat()
            }
            Some(_) => Vec::new(),
            None => self.explain_header(bytes, problem),
        }
    }

    fn explain_header(&self, bytes: &[u8], problem: &Problem) -> Vec<Candidate> {
        let is = |rule| problem.rule == rule;
        if is(&rules::BAD_MAGIC) {
            let (magic, action) = (self.style.magic.bytes(), "write the magic number again");
            let restored = Candidate::restore(bytes, layout::MAGIC, &magic, action);
            vec![if restored.bits <= DAMAGED_BITS { restored.exact() } else { restored }]
        } else if is(&rules::BAD_BYTE_ORDER) {
            let candidate =
                Candidate::set(bytes, layout::BYTE_ORDER, self.style.order_tag().into());
            vec![candidate.only_if_complete_when(self.catalog.len() == 1)]
        } else if is(&rules::TRUNCATED) || is(&rules::BAD_SIZE) {
            self.file_system_sizes(bytes)
        } else if is(&rules::EMPTY_LABEL) {
            self.suspect(bytes, None, true)
        } else {
            Vec::new()
        }
    }

    /// The owners that are involved in a problem.
    fn parties(&self, problem: &Problem) -> Vec<Option<EntryId>> {
        let start =
            self.overlaps.partition_point(|(_, claim)| claim.extent.start() < problem.range.start);
        let here = self
            .overlaps
            .get(start)
            .filter(|(_, claim)| claim.extent.start() == problem.range.start);
        match (here, problem.entry.map(|id| self.record(id).walk)) {
            (_, Some(Walk::Blocked(other))) => vec![problem.entry, other],
            (_, Some(Walk::Repeats(other))) => vec![problem.entry, Some(other)],
            (Some(&(cover, _)), _) if problem.rule == &rules::EXTENT_OVERLAP => {
                let inside =
                    self.overlaps[start..].iter().take_while(|pair| pair.0 == cover).take(SUSPECTS);
                inside.map(|(_, claim)| claim.owner).chain([cover.owner]).collect()
            }
            _ => vec![problem.entry],
        }
    }

    /// `certain` tells that `owner` is surely wrong, and not only one of several that may be.
    fn suspect(&self, bytes: &[u8], owner: Option<EntryId>, certain: bool) -> Vec<Candidate> {
        match owner.filter(|&id| self.is_directory(id)) {
            Some(id) => Misread::new(self, bytes, id).candidates(),
            None => Misfit::new(self, bytes, owner, certain).candidates(),
        }
    }

    pub fn kinds(&self, bytes: &[u8], id: EntryId, kinds: &[Kind]) -> Vec<Candidate> {
        let field = self.entry_field(id, layout::TYPE);
        kinds
            .iter()
            .map(|&kind| Candidate::set(bytes, field, layout::type_of(kind).into()))
            .collect()
    }

    /// Sizes that hold everything: one bit away, or up to the end of the last extent or of the image.
    fn file_system_sizes(&self, bytes: &[u8]) -> Vec<Candidate> {
        let field = self.header_field(layout::FS_SIZE);
        let reach = self.claims.iter().map(|claim| claim.extent.end()).max().unwrap_or(0);
        let possible = reach..=self.image_len as u64;
        let distant = if self.is_truncated() { *possible.end() } else { reach };
        let sizes =
            field.one_bit_away(bytes).chain([distant]).filter(|size| possible.contains(size));
        // Whatever lies past the end of a truncated image is gone, not misplaced.
        let cut = self.is_truncated() && self.catalog.ids().any(|id| self.is_cut_off(id));
        // What follows the file system is not ours to take on the word of one damaged entry.
        let outside =
            self.problems.of(&rules::ADDRESS_OUT_OF_RANGE).filter_map(|problem| problem.entry);
        let witnesses =
            outside.filter(|&id| !self.is_directory(id) && !self.is_cut_off(id)).count();
        let doubtful = self.bounds().end < self.image_len && witnesses < ENOUGH_WITNESSES;
        let candidates = sizes.filter(|_| !cut).map(|size| Candidate::set(bytes, field, size));
        candidates.map(|candidate| candidate.only_if_complete_when(doubtful)).collect()
    }

    /// Whether some of an entry's contents lie past the end of the image.
    pub fn is_cut_off(&self, id: EntryId) -> bool {
        let record = self.record(id);
        match self.is_directory(id) {
            true => record.walk == Walk::PastEnd,
            false => record.extent.size > 0 && record.extent.end() > self.image_len as u64,
        }
    }
}
