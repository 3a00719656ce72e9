//! The fallback: keeps what can be read, copies what overlaps, and finds lost data a home.

use std::collections::{BTreeMap, BTreeSet};

use super::super::layout::{self, EXECUTABLE, Extent};
use super::super::read::{Claim, Rom, Walk};
use super::super::rules;
use super::lost_found::Strays;
use super::rewrite::{NoRoom, Rewrite};
use crate::base::text::{ByteRanges, Count};
use crate::base::tree::Kind;
use crate::volume::fs::{EntryId, Grade, Mender, Obstacle, Problem, Rule, names};

impl Rom {
    pub(super) fn take_next_step(&self, mender: &mut Mender<'_, '_>) {
        let unknown_version = !mender.wanted(&self.problems, &[&rules::BAD_VERSION]).is_empty();
        let obstacle = if unknown_version && !mender.leeway.force {
            Obstacle::UnknownVersion
        } else if self.problems.has(&rules::BAD_BYTE_ORDER) && self.catalog.len() == 1 {
            Obstacle::UnreadableByteOrder
        } else {
            let stages = [
                Self::mend_header,
                Self::mend_structure,
                Self::separate_overlaps,
                Self::mend_entries,
                Self::tidy,
            ];
            return mender.first_of(self, &stages);
        };
        self.problems.iter().for_each(|problem| mender.give_up(problem, obstacle));
    }

    fn mend_header(&self, mender: &mut Mender<'_, '_>) {
        for problem in mender.wanted(&self.problems, &[&rules::HEADER_LOST]) {
            mender.restore(problem, &self.restoration, "write a new header");
        }
        for problem in mender.wanted(&self.problems, &[&rules::BAD_VERSION]) {
            mender.set(problem, Grade::Inferred, layout::VERSION, 0);
        }
        // What the label then overlaps gets a place of its own in a later step.
        for problem in mender.wanted(&self.problems, &[&rules::EMPTY_LABEL]) {
            mender.set(problem, Grade::Inferred, layout::LABEL_LEN, 1);
        }
        if self.header.len() > self.image_len {
            for problem in mender.wanted(&self.problems, &[&rules::TRUNCATED, &rules::BAD_SIZE]) {
                match self.label.len() {
                    0 => mender.give_up(problem, Obstacle::OnlyAHeader),
                    left => mender.set(problem, Grade::Lossy, layout::LABEL_LEN, left as u64),
                }
            }
        }
    }

    /// Runs `change` and stores the result, or else changes nothing and gives up on `rules`.
    fn rewrite(
        &self,
        mender: &mut Mender<'_, '_>,
        rules: &[&'static Rule],
        strays: &Strays,
        change: impl FnOnce(&mut Mender<'_, '_>, &mut Rewrite<'_>) -> Result<(), NoRoom>,
    ) {
        let before = mender.image.mark();
        let own_bytes = mender.leeway.own_bytes;
        let blank = strays.blank.iter().map(|gap| gap.start.min(own_bytes)..gap.end.min(own_bytes));
        let mut rewrite = Rewrite::new(self, blank, mender.leeway.grow_to);
        if self.header.len() > self.image_len
            || change(mender, &mut rewrite).and_then(|()| rewrite.finish(mender.image)).is_err()
        {
            mender.image.roll_back(before);
            mender.steps.clear();
            mender.touched.clear();
            for problem in mender.wanted(&self.problems, rules) {
                mender.give_up(problem, mender.no_room());
            }
        }
    }

    /// All of it or none: once the broken entries are gone, nothing shows that data was lost.
    fn mend_structure(&self, mender: &mut Mender<'_, '_>) {
        let mut rules = rules::OF_DIRECTORIES.to_vec();
        rules.extend([&rules::TRUNCATED, &rules::BAD_SIZE]);
        rules.extend([&rules::ADDRESS_OUT_OF_RANGE, &rules::EXTENT_OVERLAP]);
        let mut problems = mender.wanted(&self.problems, &rules);
        let is_blocked = |problem: &Problem| {
            problem.entry.is_some_and(|id| matches!(self.record(id).walk, Walk::Blocked(_)))
        };
        problems.retain(|problem| problem.rule != &rules::EXTENT_OVERLAP || is_blocked(problem));
        let Some(&first) = problems.first() else { return };
        let cut_off: Vec<EntryId> =
            self.catalog.ids().filter(|&id| self.is_truncated() && self.is_cut_off(id)).collect();
        let lost_track = problems.iter().any(|problem| problem.entry.is_some())
            || cut_off.iter().any(|&id| self.is_directory(id));
        let strays = Strays::find(self, mender.image, lost_track);
        self.rewrite(mender, &rules, &strays, |mender, rewrite| {
            for problem in problems {
                let Some(id) = problem.entry else {
                    cut_off.iter().for_each(|&id| drop(self.keep_readable(mender, rewrite, id)));
                    let grade = if cut_off.is_empty() { Grade::Inferred } else { Grade::Lossy };
                    let (size, cut) = (self.bounds().end, Count(cut_off.len() as u64, "entry"));
                    let action =
                        format_args!("end the file system at byte {size}, which cuts {cut} short");
                    mender.record(problem, grade, action);
                    continue;
                };
                let action = self.keep_readable(mender, rewrite, id);
                mender.record(problem, Grade::Lossy, action);
            }
            strays.adopt(self, mender, rewrite, first)
        });
    }

    /// Cuts an entry down to what can be read of it, and says how.
    fn keep_readable(
        &self,
        mender: &mut Mender<'_, '_>,
        rewrite: &mut Rewrite<'_>,
        id: EntryId,
    ) -> String {
        mender.touch(id);
        let record = self.record(id);
        let left = record.extent.within(self.bounds().end);
        match self.catalog[id].kind {
            Kind::Directory if record.table_len > 0 || id == EntryId::ROOT => {
                rewrite.store(id);
                let entries = Count(self.catalog.children(id).len() as u64, "entry");
                format!("keep the {entries} that can be read")
            }
            Kind::File => {
                let extent = if left.is_empty() { Extent::default() } else { Extent::of(left) };
                rewrite.change(mender.image, id, |entry| entry.extent = extent);
                let cut = extent.size as usize..record.extent.size as usize;
                let lost = ByteRanges(std::slice::from_ref(&cut));
                format!("keep what is inside the file system, without {lost}")
            }
            _ => {
                rewrite.remove(id);
                "remove the entry".to_owned()
            }
        }
    }

    /// The header and directories stay where they can, and files make way.
    fn separate_overlaps(&self, mender: &mut Mender<'_, '_>) {
        let rules = [&rules::EXTENT_OVERLAP];
        let problems = mender.wanted(&self.problems, &rules);
        let is_unsound = |id| self.record(id).walk != Walk::Whole && self.measured(id).is_none();
        // A copy could go where something lies that an earlier stage has yet to find.
        let must_wait = self.is_truncated() || self.catalog.ids().any(is_unsound);
        if problems.is_empty()
            || self.overlaps.is_empty()
            || must_wait
            || mender.leeway.reading_only
        {
            return;
        }
        let is_file = |claim: &Claim| claim.owner.is_some_and(|id| !self.is_directory(id));
        let movers = self
            .overlaps
            .iter()
            .map(|&(cover, claim)| if is_file(&cover) && !is_file(&claim) { cover } else { claim });
        let (files, tables): (BTreeSet<Claim>, BTreeSet<Claim>) = movers.partition(is_file);
        let extents: BTreeSet<Extent> = files.iter().map(|claim| claim.extent).collect();
        let strays = Strays::find(self, mender.image, false);
        self.rewrite(mender, &rules, &strays, |mender, rewrite| {
            if !rewrite.might_hold(extents.iter().map(|extent| u64::from(extent.size)).sum()) {
                return Err(NoRoom);
            }
            let mut copies = BTreeMap::new();
            for extent in extents {
                copies.insert(extent, self.copy(mender, rewrite, extent)?);
            }
            for claim in self.claims.iter().filter(|claim| is_file(claim)) {
                if let Some((id, &copy)) = claim.owner.zip(copies.get(&claim.extent)) {
                    rewrite.change(mender.image, id, |entry| entry.extent = copy);
                }
            }
            tables.iter().filter_map(|claim| claim.owner).for_each(|id| rewrite.evict(id));
            let involved: BTreeSet<EntryId> =
                self.overlaps.iter().flat_map(|(a, b)| [a.owner, b.owner]).flatten().collect();
            involved.into_iter().for_each(|id| mender.touch(id));
            problems.into_iter().for_each(|problem| {
                mender.record(problem, Grade::Inferred, "give each its own copy")
            });
            Ok(())
        });
    }

    fn copy(
        &self,
        mender: &mut Mender<'_, '_>,
        rewrite: &mut Rewrite<'_>,
        extent: Extent,
    ) -> Result<Extent, NoRoom> {
        let data = mender.image[extent.within(self.image_len)].to_vec();
        rewrite.place(mender.image, &data)
    }

    /// Whether every directory can be stored again without dropping what could not be read.
    fn is_whole(&self) -> bool {
        let broken =
            [rules::OF_DIRECTORIES, &[&rules::TRUNCATED, &rules::ADDRESS_OUT_OF_RANGE]].concat();
        !broken.into_iter().any(|rule| self.problems.has(rule))
            && self.records.iter().all(|record| !matches!(record.walk, Walk::Blocked(_)))
    }

    fn mend_entries(&self, mender: &mut Mender<'_, '_>) {
        let rules =
            [&rules::BAD_NAME, &rules::DUPLICATE_NAME, &rules::BAD_TYPE, &rules::EMPTY_LINK];
        if mender.wanted(&self.problems, &rules).is_empty() || !self.is_whole() {
            return;
        }
        let strays = Strays::find(self, mender.image, false);
        self.rewrite(mender, &rules, &strays, |mender, rewrite| {
            // A name of the same length needs no room.
            for (id, name) in
                names::rename(self, mender, &rules[..2], |name| (name.to_vec(), name.len()))
            {
                rewrite.change(mender.image, id, |entry| entry.name = name);
            }
            for (problem, id) in mender.wanted_entries(&self.problems, &rules[2..]) {
                rewrite
                    .change(mender.image, id, |entry| entry.type_tag = layout::type_of(Kind::File));
                mender.record(problem, Grade::Inferred, "make it a regular file");
                mender.touch(id);
            }
            Ok(())
        });
    }

    /// Warnings, for a strict check.
    fn tidy(&self, mender: &mut Mender<'_, '_>) {
        let rules = [&rules::RESERVED_ATTRIBUTE, &rules::TRAILING_NUL, &rules::SHARED_EXTENT];
        if mender.wanted(&self.problems, &rules).is_empty() || !self.is_whole() {
            return;
        }
        let strays = Strays::find(self, mender.image, false);
        self.rewrite(mender, &rules[..2], &strays, |mender, rewrite| {
            for (problem, id) in mender.wanted_entries(&self.problems, &rules[..1]) {
                rewrite.change(mender.image, id, |entry| entry.attributes &= EXECUTABLE);
                mender.record(problem, Grade::Exact, "clear the reserved attribute bits");
            }
            for (problem, id) in mender.wanted_entries(&self.problems, &rules[1..2]) {
                rewrite
                    .change(mender.image, id, |entry| entry.name = self.catalog.name(id).to_vec());
                mender.record(problem, Grade::Exact, "store the name without the NUL");
            }
            Ok(())
        });
        if mender.steps.is_empty() {
            self.rewrite(mender, &rules[2..], &strays, |mender, rewrite| {
                self.unshare(mender, rewrite)
            });
        }
    }

    fn unshare(
        &self,
        mender: &mut Mender<'_, '_>,
        rewrite: &mut Rewrite<'_>,
    ) -> Result<(), NoRoom> {
        for (problem, id) in mender.wanted_entries(&self.problems, &[&rules::SHARED_EXTENT]) {
            mender.record(problem, Grade::Exact, "give each its own copy");
            if self.is_directory(id) {
                rewrite.evict(id);
                continue;
            }
            let extent = self.record(id).extent;
            let sharers =
                &self.claims[self.claims.partition_point(|claim| claim.extent < extent)..];
            let sharers = sharers.iter().take_while(|claim| claim.extent == extent);
            for sharer in sharers.skip(1).filter_map(|claim| claim.owner) {
                let copy = self.copy(mender, rewrite, extent)?;
                rewrite.change(mender.image, sharer, |entry| entry.extent = copy);
            }
        }
        Ok(())
    }
}
