//! Judges what the walk found.

use std::fmt::{self, Display};
use std::mem::discriminant;

use super::layout::{FIRST, FIRST_STORAGE, NEXT_INDEX, NUMBER, Pointer};
use super::read::Volume;
use crate::base::text::Count;
use crate::volume::format::nicefs::layout::{self, Block};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::bytes::is_zero;
use crate::volume::fs::{EntryId, Field, Problems};

impl Volume {
    /// Records every problem.
    pub fn check(mut self, bytes: &[u8], boot: bool) -> Self {
        self.reserved = self.reserved_run(bytes);
        let problems = std::mem::take(&mut self.problems);
        let mut checker = Checker { volume: &self, bytes, problems };
        checker.superblock();
        self.owners().for_each(|owner| checker.chain_end(owner));
        self.scheme.incomplete.iter().for_each(|&id| checker.needed_numbers(id));
        self.scheme.overlong.iter().for_each(|&id| checker.later_numbers(id));
        checker.entries(boot);
        self.check_accounts(&mut checker.problems, |problems| {
            for leak in self.leaks(bytes) {
                problems.add(&rules::LEAKED_BLOCK, self.geometry.sector(leak.first()), None, &leak);
            }
        });
        self.problems = checker.problems;
        self
    }

    /// How many unowned blocks from 1 on were set aside rather than lost. The count of active
    /// blocks decides. Where other damage blurs it, the run ends at the first sign of a file.
    fn reserved_run(&self, bytes: &[u8]) -> usize {
        let run = || self.legal_blocks().take_while(|&block| self.is_unowned(block));
        if self.count_agrees() || !self.is_unowned(FIRST) {
            return run().count();
        } else if self.superblock.active == self.used + self.unowned_count() {
            return 0;
        }
        let lost = self.lost(bytes, |block| self.is_unowned(block));
        let loose = lost.iter().filter(|leak| leak.is_loose()).flat_map(|leak| &leak.data);
        let mut loose: Vec<Block> = loose.copied().collect();
        loose.sort_unstable();
        run().zip(loose).take_while(|(block, loose)| block == loose).count()
    }

    /// Whether some pointer of `owner` names a block that the image has lost.
    pub fn reaches_past_the_end(&self, bytes: &[u8], owner: Owner) -> bool {
        let names_one = |id| self.bad_numbers(bytes, id).any(|it| self.is_cut_off(it.target));
        self.limit < self.superblock.next_free
            && (matches!(self.chain(owner).end, End::OutOfRange(block) if self.is_cut_off(block))
                || owner.entry().is_some_and(names_one))
    }

    /// The pointer `field` of `owner`, in a sentence.
    pub(super) fn describe_pointer(&self, owner: Owner, field: Field) -> impl Display {
        fmt::from_fn(move |f| {
            let (name, holder) = (field.name, || self.geometry.block_at(field.offset));
            match owner {
                _ if name == layout::FREE_LIST.name => f.write_str(name),
                _ if name == FIRST_STORAGE.name => {
                    write!(f, "{name} of {}", self.describe(owner))
                }
                Owner::FreeList => write!(f, "the link of free block {}", holder()),
                _ if name == NEXT_INDEX.name => write!(f, "the link of index block {}", holder()),
                _ => {
                    let place = field.offset % self.geometry.sector_len / NUMBER.width;
                    write!(f, "number {place} in index block {}", holder())
                }
            }
        })
    }
}

struct Checker<'a> {
    volume: &'a Volume,
    bytes: &'a [u8],
    problems: Problems,
}

impl Checker<'_> {
    fn superblock(&mut self) {
        let (volume, bytes) = (self.volume, self.bytes);
        let (geometry, next_free) = (volume.geometry, volume.superblock.next_free);
        let place = geometry.superblock(layout::NEXT_FREE).range();
        let blocks = Count(volume.image_end.index().saturating_sub(1) as u64, "block");
        let lacks_blocks = next_free > volume.image_end
            && (volume.superblock.active >= volume.image_end.index()
                || volume.owners().any(|owner| volume.reaches_past_the_end(bytes, owner)));
        if volume.image_end < FIRST {
            self.problems.add(&rules::TRUNCATED, place, None, "the image ends inside sector 2");
        } else if lacks_blocks {
            let last = next_free.0 - 1;
            let message =
                format_args!("the image has {blocks}, but the volume reaches to block {last}");
            self.problems.add(&rules::TRUNCATED, place, None, message);
        } else if next_free != volume.limit {
            let message = format_args!("nextFreeBlock is {next_free} in an image of {blocks}");
            self.problems.add(&rules::NEXT_FREE_OUT_OF_RANGE, place, None, message);
        }
        volume.check_root(&mut self.problems);
        let padding = geometry.superblock_padding(bytes.len());
        if !is_zero(padding.slice(bytes)) {
            let message = "the rest of sector 2 is not zero";
            self.problems.add(&rules::RESERVED_BYTES, padding.range(), None, message);
        }
    }

    fn chain_end(&mut self, owner: Owner) {
        let (volume, chain) = (self.volume, self.volume.chain(owner));
        if chain.end != End::Null {
            return self.bad_pointer(owner, volume.last_link(owner), chain.end, 0);
        }
        let Some(id) = owner.entry().filter(|&id| chain.len > 1 && !volume.is_directory(id)) else {
            return;
        };
        let spare =
            volume.numbers(self.bytes, id).nth(volume.needed(id)).filter(|&it| volume.owns(it));
        let enough = volume.geometry.indexes_for(volume.needed(id) + usize::from(spare.is_some()));
        if usize::from(chain.len) > enough + 1 && !self.has_more_data(id) {
            let message =
                format_args!("the file has {} index blocks, and needs {enough}", chain.len);
            let place = volume.link_after(owner, Block::NULL).range();
            self.problems.add(&rules::SPARE_BLOCK, place, Some(id), message);
        }
    }

    /// Reports a pointer that owns nothing, and that stands for `more` with the same fault.
    fn bad_pointer(&mut self, owner: Owner, field: Field, fault: End, more: usize) {
        let volume = self.volume;
        let pointer = volume.describe_pointer(owner, field);
        let mut add = |rule, message: fmt::Arguments<'_>| {
            let others = fmt::from_fn(|f| match more {
                0 => Ok(()),
                _ => write!(f, "\nlikewise: {}", Count(more as u64, "later number")),
            });
            self.problems.add(
                rule,
                field.range(),
                owner.entry(),
                format_args!("{message}{others}"),
            );
        };
        match fault {
            End::Null => {}
            End::OutOfRange(block) if volume.is_cut_off(block) => {}
            End::OutOfRange(block) => {
                let next_free = volume.superblock.next_free;
                let message =
                    format_args!("{pointer} is {block}, but nextFreeBlock is {next_free}");
                add(&rules::BLOCK_OUT_OF_RANGE, message);
            }
            End::Cycle(block) => {
                let rule = owner.entry().map_or(&rules::FREE_LIST_CYCLE, |_| &rules::CHAIN_CYCLE);
                add(rule, format_args!("{pointer} leads back to block {block}"));
            }
            End::Shared(block) => match volume.owner(block).filter(|&other| other != owner) {
                Some(other) => {
                    let rule = volume.rule_for_sharing(owner, other);
                    let (one, other) = (volume.describe(owner), volume.describe(other));
                    add(rule, format_args!("block {block} belongs to both {one} and {other}"));
                }
                None => {
                    let owner = volume.describe(owner);
                    add(&rules::CROSS_LINK, format_args!("{owner} uses block {block} twice"));
                }
            },
            End::NotEntries(block) => {
                let message =
                    format_args!("{pointer} leads to block {block}, which holds no entries");
                add(&rules::BAD_DIRECTORY_BLOCK, message);
            }
        }
    }

    /// One problem for each kind of fault, since a block of noise has hundreds.
    fn needed_numbers(&mut self, id: EntryId) {
        let volume = self.volume;
        let mut faults: Vec<(Pointer, End, usize)> = Vec::new();
        for number in volume.bad_numbers(self.bytes, id).filter(|it| !volume.is_cut_off(it.target))
        {
            let fault = volume.why_not(number.target);
            match faults
                .iter_mut()
                .find(|(_, known, _)| discriminant(known) == discriminant(&fault))
            {
                Some((.., more)) => *more += 1,
                None => faults.push((number, fault, 0)),
            }
        }
        for &(number, fault, more) in &faults {
            self.bad_pointer(Owner::Entry(id), NUMBER.at(number.offset), fault, more);
        }
        let (record, needed) = (volume.record(id), volume.needed(id));
        let numbers = volume.numbers(self.bytes, id).take(needed);
        let listed = numbers.filter(|number| !number.target.is_null()).count();
        let has_zero = faults.iter().any(|&(_, fault, _)| fault == End::Null);
        if has_zero || listed < needed && record.chain.end == End::Null {
            let (size, needed) = (record.size, Count(needed as u64, "data block"));
            let message =
                format_args!("a size of {size} needs {needed}, but the index lists {listed}");
            self.wrong_size(id, message);
        }
    }

    fn wrong_size(&mut self, id: EntryId, message: fmt::Arguments<'_>) {
        let rule = if self.volume.is_directory(id) {
            &rules::DIRECTORY_SIZE
        } else {
            &rules::CHAIN_LENGTH
        };
        self.problems.add(rule, self.volume.size_field(id).range(), Some(id), message);
    }

    fn has_more_data(&self, id: EntryId) -> bool {
        self.volume.strays(self.bytes, id).any(|number| self.volume.is_leaked(number.target))
    }

    fn later_numbers(&mut self, id: EntryId) {
        let volume = self.volume;
        // An index that is wrong may be any block at all.
        if !volume.is_sound(id) {
            return;
        }
        let (size, needed) =
            (volume.record(id).size, Count(volume.needed(id) as u64, "data block"));
        if self.has_more_data(id) {
            let message = format_args!(
                "a size of {size} needs {needed}, but the index lists more, which have no other owner"
            );
            return self.wrong_size(id, message);
        }
        let spare = volume.numbers(self.bytes, id).nth(volume.needed(id));
        if spare.is_some_and(|it| volume.owns(it)) && !volume.is_directory(id) {
            let message =
                format_args!("a size of {size} needs {needed}, but the index lists one more");
            self.problems.add(
                &rules::SPARE_BLOCK,
                volume.size_field(id).range(),
                Some(id),
                message,
            );
        }
        let strays = volume.strays(self.bytes, id);
        if let Some(first) = strays.clone().next() {
            let count = Count(strays.count() as u64, "block number");
            let message = format_args!("{count} past the {needed} that a size of {size} needs");
            self.problems.add(
                &rules::STRAY_POINTER,
                NUMBER.at(first.offset).range(),
                Some(id),
                message,
            );
        }
    }

    fn entries(&mut self, boot: bool) {
        let (volume, problems) = (self.volume, &mut self.problems);
        for id in volume.catalog.ids().filter(|&id| volume.is_directory(id)) {
            volume.check_names(id, problems);
        }
        volume.check_stale(self.bytes, problems);
        volume.check_reserved(problems);
        volume.check_sector_size(problems);
        let place = FIRST_STORAGE.at(volume.geometry.root_slot()).range();
        let message = "index blocks list the blocks of each file (revision=indexed)";
        problems.add(&rules::DIALECT, place, None, message);
        if boot {
            volume.check_bootable(problems);
        }
    }
}
