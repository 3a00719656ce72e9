//! The fallback. Contents that fail their checksum are only accepted with `--restamp`.

use super::super::dialect;
use super::super::edit::store_name;
use super::super::layout::{Inode, Lba, MAX_SECTORS, POINTERS};
use super::super::read::{File, Partition};
use super::super::rules;
use super::lost_found;
use crate::base::text::Count;
use crate::volume::fs::budgets::SECTORS_SEEN;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Grade, Mender, Obstacle, Problem, names};

impl Partition {
    pub(super) fn take_next_step(&self, mender: &mut Mender<'_, '_>) {
        let stages = [
            Self::restore_superblock,
            Self::mend_bounds,
            Self::free_wrecked_inodes,
            Self::recount,
            Self::rename,
            Self::mend_file,
            Self::tidy,
        ];
        mender.first_of(self, &stages);
    }

    fn restore_superblock(&self, mender: &mut Mender<'_, '_>) {
        for problem in mender.wanted(&self.problems, &[&rules::SUPERBLOCK_LOST]) {
            let table = self.geometry.table;
            let action = format_args!("write a new superblock for the table in sector {table}");
            mender.restore(problem, &self.restoration, action);
        }
        let layout = self.geometry.layout;
        for problem in mender.wanted(&self.problems, &[&rules::BAD_MAGIC]) {
            let (field, key) = if problem.range == layout.magic.range() {
                (layout.magic, dialect::MAGIC.key)
            } else {
                (layout.version, dialect::VERSION.key)
            };
            if let Some(pinned) = self.pins.number(key) {
                mender.set(problem, Grade::Inferred, field, pinned);
            }
        }
    }

    /// Whether the contents of a damaged file may be accepted as they are.
    fn may_restamp(&self, mender: &Mender<'_, '_>) -> bool {
        mender.leeway.restamp || !self.checksum.is_a_check()
    }

    fn mend_bounds(&self, mender: &mut Mender<'_, '_>) {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        let sizes = mender.wanted(&self.problems, &[&rules::TRUNCATED, &rules::BAD_PARTITION_SIZE]);
        if let Some(problem) = sizes.first() {
            let size = self.image_sectors.max(geometry.table_end().0).min(MAX_SECTORS);
            let loses_data = size > self.image_sectors
                || self
                    .pointers()
                    .any(|(.., lba)| (self.image_sectors..self.size()).contains(&lba.0));
            if loses_data && !self.may_restamp(mender) {
                return mender.give_up(problem, Obstacle::DataCutOff);
            }
            if !self.extend_to(mender, size) {
                return mender.give_up(problem, mender.no_room());
            }
            let grade = if loses_data { Grade::Lossy } else { Grade::Inferred };
            return mender.set(problem, grade, layout.part_size, size);
        }
        for problem in
            mender.wanted(&self.problems, &[&rules::BAD_SECTOR_SIZE, &rules::BAD_TABLE_RANGE])
        {
            let end = geometry.table_end().0 - self.table_end.shortfall();
            let numbers = [
                (layout.sector_size, geometry.sector_len as u64),
                (layout.inode_start, geometry.table.0),
                (layout.inode_end, end),
            ];
            for (field, value) in
                numbers.into_iter().filter(|(field, _)| field.range() == problem.range)
            {
                mender.set(problem, Grade::Inferred, field, value);
            }
        }
    }

    /// Makes sure that the image has `sectors`, if it has or may grow.
    fn extend_to(&self, mender: &mut Mender<'_, '_>, sectors: u64) -> bool {
        let possible =
            sectors <= self.geometry.sectors(mender.image.len().max(mender.leeway.grow_to));
        if possible {
            mender.image.grow(sectors as usize * self.geometry.sector_len);
        }
        possible
    }

    /// An erased inode is as free as a zeroed one, and so is one that holds only noise. The sectors
    /// that they had get new inodes, unless a salvage takes them out by itself.
    fn free_wrecked_inodes(&self, mender: &mut Mender<'_, '_>) {
        let wrecked = || self.files.iter().filter(|file| file.is_wrecked);
        let mut problems =
            mender.wanted(&self.problems, &[&rules::NAME_NOT_UTF8, &rules::BAD_NAME]);
        problems.retain(|problem| wrecked().any(|file| problem.entry == Some(file.id)));
        // A table without one good inode may be no table at all.
        let is_table = self.counts.witnesses > 0 || mender.leeway.restamp;
        let Some(first) =
            problems.first().filter(|_| is_table && self.geometry.fits(mender.image.len()))
        else {
            return;
        };
        for File { inode, .. } in wrecked() {
            self.clear_inode(mender.image, inode.offset);
        }
        let freed = Count(wrecked().count() as u64, "inode");
        let action = format_args!("free {freed} that held only noise or erased bytes");
        mender.record(first, Grade::Lossy, action);
        let left = self.renewed(mender.image);
        if !mender.leeway.reading_only && lost_found::misses_sectors(&left, mender.image) {
            let adopted = Count(lost_found::adopt(&left, mender) as u64, "file");
            self.renewed(mender.image).store_counts(mender.image);
            let action = format_args!("join the unowned sectors into {adopted}");
            mender.record(first, Grade::Lossy, action);
        }
    }

    fn recount(&self, mender: &mut Mender<'_, '_>) {
        let problems = mender.wanted(&self.problems, &[&rules::INODE_COUNT]);
        if let Some(problem) = problems.first().filter(|_| self.geometry.fits(mender.image.len())) {
            let count = self.inode_count.of(self.files.len());
            mender.set(problem, Grade::Exact, self.geometry.layout.num_inodes, count);
        }
    }

    fn rename(&self, mender: &mut Mender<'_, '_>) {
        let as_utf8 = |name: &[u8]| {
            // Of an erased name, nothing is worth keeping.
            let name = if is_blank(name) { b"_" } else { name };
            let name = String::from_utf8_lossy(name).replace(char::REPLACEMENT_CHARACTER, "_");
            (name.into_bytes(), self.name_bytes.most())
        };
        let rules = [&rules::BAD_NAME, &rules::NAME_NOT_UTF8, &rules::DUPLICATE_NAME];
        for (id, name) in names::rename(self, mender, &rules, as_utf8) {
            if let Some(file) = self.file(id) {
                store_name(mender.image, file.inode.offset, &name);
            }
        }
    }

    /// Mends the first file that can be mended, since that changes which sectors are free.
    fn mend_file(&self, mender: &mut Mender<'_, '_>) {
        let problems = mender.wanted(&self.problems, rules::OF_CONTENTS);
        for file in &self.files {
            let own: Vec<&Problem> =
                problems.iter().copied().filter(|problem| problem.entry == Some(file.id)).collect();
            let intact = file.is_verified() && self.checksum.is_a_check();
            let Some(&first) = own.first() else { continue };
            let before = mender.image.mark();
            let result = if intact || self.may_restamp(mender) {
                self.rebuilt(mender, file, &own).ok_or(mender.no_room())
            } else {
                Err(Obstacle::FailsItsChecksum)
            };
            match result {
                Ok(inode) => {
                    self.store_stamped(mender.image, inode);
                    let len = inode.len();
                    if intact && len == file.inode.len() {
                        let action = "give the file sectors of its own";
                        return mender.record(first, Grade::Exact, action);
                    }
                    mender.touch(file.id);
                    let action = format_args!(
                        "accept {len} bytes as they are now, and store their checksum"
                    );
                    return mender.record(first, Grade::Lossy, action);
                }
                Err(why) => {
                    mender.image.roll_back(before);
                    own.iter().for_each(|problem| mender.give_up(problem, why));
                }
            }
        }
    }

    /// The file with a new sector for each broken pointer: a copy where the old one can be read,
    /// and zeros where later data follows. Without later data, the file ends there.
    fn rebuilt(
        &self,
        mender: &mut Mender<'_, '_>,
        file: &File,
        problems: &[&Problem],
    ) -> Option<Inode> {
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        let old = file.inode.sectors();
        let readable =
            |lba: &Lba| self.is_usable(*lba) || file.is_verified() && self.checksum.is_a_check();
        let count = old.iter().rposition(readable).map_or(0, |last| last + 1);
        let held = geometry.max_file_size().min(count * geometry.sector_len);
        let size = usize::try_from(file.inode.size).map_or(held, |size| size.min(held));
        let mut inode = Inode {
            size: size as i16,
            sector_count: count as i16,
            pointers: [Lba(0); POINTERS],
            ..file.inode
        };
        inode.pointers[..count].copy_from_slice(&old[..count]);

        // Unowned data may be what another file has lost, so only blank sectors are taken.
        let blank = self
            .unowned()
            .take(SECTORS_SEEN)
            .filter(|&lba| geometry.sector(lba).end <= mender.leeway.own_bytes)
            .filter(|&lba| is_blank(&mender.image[geometry.sector(lba)]));
        let mut free = blank.take(POINTERS).collect::<Vec<Lba>>().into_iter();
        let mut part_size = self.size();
        for (index, lba) in inode.pointers[..count].iter_mut().enumerate() {
            let place = Self::field(file, layout.pointers[index]).range();
            if self.is_usable(*lba) && problems.iter().all(|problem| problem.range != place) {
                continue;
            }
            let data = if readable(lba) {
                mender.image[geometry.sector(*lba)].to_vec()
            } else {
                vec![0; geometry.sector_len]
            };
            *lba = free.next().or_else(|| {
                part_size += 1;
                (part_size <= geometry.sectors(mender.leeway.grow_to)
                    && self.extend_to(mender, part_size))
                .then_some(Lba(part_size - 1))
            })?;
            mender.image.write(geometry.sector(*lba).start, &data);
        }
        layout.part_size.store(mender.image, part_size);
        // A count that is too high shows a salvage that sectors are lost.
        if !mender.leeway.reading_only {
            layout
                .part_used
                .store(mender.image, self.used_sectors() + count as u64 - old.len() as u64);
        }
        Some(inode)
    }

    /// Warnings, for a strict check. They are evidence, so they wait while anything worse is left.
    fn tidy(&self, mender: &mut Mender<'_, '_>) {
        if mender.has_errors(&self.problems) {
            return;
        }
        let (geometry, layout) = (self.geometry, self.geometry.layout);
        for (problem, id) in
            mender.wanted_entries(&self.problems, &[&rules::SPARE_SECTOR, &rules::STRAY_POINTER])
        {
            let Some(file) = self.file(id) else { continue };
            let mut inode = Inode::read(mender.image, layout, file.inode.offset);
            let is_spare = problem.rule == &rules::SPARE_SECTOR;
            if is_spare {
                inode.sector_count = inode.len().div_ceil(geometry.sector_len) as i16;
            }
            let count = inode.sectors().len();
            inode.pointers[count..].fill(Lba(0));
            self.store_stamped(mender.image, inode);
            let action =
                if is_spare { "give up the spare sectors" } else { "clear the unused pointers" };
            mender.record(problem, Grade::Exact, action);
        }
        for problem in mender.wanted(&self.problems, &[&rules::ROOMY_TABLE]) {
            let end = geometry.table_end().0 - self.table_end.shortfall();
            mender.set(problem, Grade::Exact, layout.inode_end, end);
        }
        for problem in mender.wanted(&self.problems, &[&rules::RESERVED_BYTES]) {
            mender.image.zero(layout.reserved.range());
            mender.record(problem, Grade::Exact, "clear s_reserved");
        }
        let problems = mender.wanted(&self.problems, &[&rules::USED_COUNT]);
        if let Some(problem) = problems.first().filter(|_| mender.steps.is_empty()) {
            mender.set(problem, Grade::Exact, layout.part_used, self.used_sectors());
        }
    }
}
