//! Judges what the walk found.

use std::fmt;

use foldhash::HashSet;

use super::read::Volume;
use crate::base::text::Count;
use crate::volume::format::nicefs::layout::{self, Block, Revision};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::{End, Owner};
use crate::volume::fs::{EntryId, Problems, Rule};

impl Volume {
    /// Records every problem.
    pub fn check(mut self, bytes: &[u8], boot: bool) -> Self {
        self.reserved = self.reserved_run(bytes);
        let problems = std::mem::take(&mut self.problems);
        let mut checker = Checker { volume: &self, bytes, problems };
        checker.superblock();
        let entangled = checker.chain_ends();
        checker.sizes_and_names(&entangled);
        self.check_stale(bytes, &mut checker.problems);
        self.check_accounts(&mut checker.problems, |problems| {
            for leak in self.leaks(bytes) {
                problems.add(&rules::LEAKED_BLOCK, self.geometry.sector(leak.first()), None, &leak);
            }
        });
        checker.reserved_bytes();
        checker.dialect();
        if boot {
            self.check_bootable(&mut checker.problems);
        }
        self.problems = checker.problems;
        self
    }

    /// How many unowned blocks from 3 on were set aside rather than lost. The count of active
    /// blocks decides. Where other damage blurs it, what could be boot code is taken for boot code.
    fn reserved_run(&self, bytes: &[u8]) -> usize {
        let run = self.legal_blocks().take_while(|&block| self.is_unowned(block)).count();
        if run == 0 || self.count_agrees() {
            return run;
        }
        let unowned = self.unowned_count();
        let uncounted = match self.superblock.active.checked_sub(self.active()) {
            Some(lost) if lost == unowned && unowned > run => return 0,
            Some(lost) if lost <= unowned => run.min(unowned - lost),
            _ => 0,
        };
        let chained = self
            .legal_blocks()
            .filter(|&block| self.is_unowned(block) && self.looks_chained(block));
        let linked: HashSet<Block> = chained.flat_map(|block| [block, self.next(block)]).collect();
        let could_be_boot_code =
            |block: &Block| !self.looks_written(bytes, *block) && !linked.contains(block);
        uncounted
            + self.legal_blocks().take(run).skip(uncounted).take_while(could_be_boot_code).count()
    }

    /// Whether the image ends before a block that is in use or free.
    fn is_truncated(&self) -> bool {
        let counted =
            self.superblock.active >= self.image_end.index() || self.image_end < Block::FIRST;
        self.superblock.next_free > self.image_end
            && (counted || self.owners().any(|owner| self.is_cut_off(owner)))
    }

    pub fn is_cut_off(&self, owner: Owner) -> bool {
        matches!(self.chain(owner).end, End::OutOfRange(block)
            if block >= self.image_end.max(Block::FIRST) && block < self.superblock.next_free)
    }
}

struct Checker<'a> {
    volume: &'a Volume,
    bytes: &'a [u8],
    problems: Problems,
}

impl Checker<'_> {
    fn superblock(&mut self) {
        let volume = self.volume;
        let (geometry, next_free) = (volume.geometry, volume.superblock.next_free);
        let place = geometry.superblock(layout::NEXT_FREE).range();
        let sectors = Count(geometry.sectors(self.bytes.len()) as u64, "sector");
        if volume.is_truncated() {
            let message = format_args!(
                "the image has {sectors}, but the volume reaches to sector {}",
                next_free.0 - 1
            );
            self.problems.add(&rules::TRUNCATED, place, None, message);
        } else if next_free != volume.limit || next_free < Block::FIRST {
            self.problems.add(
                &rules::NEXT_FREE_OUT_OF_RANGE,
                place,
                None,
                format_args!("nextFreeBlock is {next_free} in an image of {sectors}"),
            );
        }
        volume.check_root(&mut self.problems);
    }

    /// Reports each chain that does not end with a null. Returns the entries that another chain
    /// runs into: a wrong length there has the same cause.
    fn chain_ends(&mut self) -> HashSet<EntryId> {
        let volume = self.volume;
        let mut entangled = HashSet::default();
        for owner in volume.owners().filter(|&owner| volume.chain(owner).end != End::Null) {
            let chain = volume.chain(owner);
            let pointer = volume.describe_pointer(owner, chain.last);
            let mut add = |rule: &'static Rule, target: Block, message: fmt::Arguments<'_>| {
                let message = format_args!("{message}{}", volume.trail(owner, target));
                self.problems.add(rule, volume.last_pointer(owner).range(), owner.entry(), message);
            };
            match chain.end {
                End::Null => {}
                End::OutOfRange(_) if volume.is_cut_off(owner) => {}
                End::OutOfRange(block) => {
                    let why = fmt::from_fn(|f| match block < Block::FIRST {
                        true => f.write_str("data blocks start at 3"),
                        false => write!(f, "nextFreeBlock is {}", volume.superblock.next_free),
                    });
                    add(
                        &rules::BLOCK_OUT_OF_RANGE,
                        block,
                        format_args!("{pointer} is {block}, but {why}"),
                    );
                }
                End::Cycle(block) => {
                    let target = fmt::from_fn(|f| match block == chain.last {
                        true => f.write_str("to itself"),
                        false => write!(f, "back to block {block}"),
                    });
                    match owner {
                        Owner::FreeList => add(
                            &rules::FREE_LIST_CYCLE,
                            block,
                            format_args!("free block {} points {target}", chain.last),
                        ),
                        Owner::Entry(_) => add(
                            &rules::CHAIN_CYCLE,
                            block,
                            format_args!("{pointer} points {target}"),
                        ),
                    }
                }
                End::Shared(block) | End::NotEntries(block) => match volume.owner(block) {
                    Some(other) => {
                        entangled.extend(other.entry());
                        let rule = volume.rule_for_sharing(owner, other);
                        let (one, other) = (volume.describe(owner), volume.describe(other));
                        add(
                            rule,
                            block,
                            format_args!("block {block} belongs to both {one} and {other}"),
                        );
                    }
                    None => add(
                        &rules::BAD_DIRECTORY_BLOCK,
                        block,
                        format_args!("{pointer} leads to block {block}, which holds no entries"),
                    ),
                },
            }
        }
        entangled
    }

    fn sizes_and_names(&mut self, entangled: &HashSet<EntryId>) {
        let volume = self.volume;
        for id in volume.catalog.ids() {
            let record = volume.record(id);
            let whole = || record.chain.end == End::Null && !entangled.contains(&id);
            let (size, blocks) = (record.size, usize::from(record.chain.len));
            let place = volume.size_field(id).range();
            if volume.is_directory(id) {
                volume.check_names(id, &mut self.problems);
                let found = volume.catalog.children(id).len();
                if volume.scheme.revision == Revision::Slotted && size != 0 {
                    self.problems.add(
                        &rules::DIRECTORY_SIZE,
                        place,
                        Some(id),
                        format_args!("the size is {size}, but in the slotted revision it is 0"),
                    );
                } else if found < size as usize && whole() {
                    let found = Count(found as u64, "entry");
                    self.problems.add(
                        &rules::DIRECTORY_SIZE,
                        place,
                        Some(id),
                        format_args!("the size is {size}, but the directory holds {found}"),
                    );
                }
            } else if blocks != volume.geometry.blocks_for_size(size) && whole() {
                let needed = Count(volume.geometry.blocks_for_size(size) as u64, "block");
                let rule = if volume.fits(size, blocks) {
                    &rules::SPARE_BLOCK
                } else {
                    &rules::CHAIN_LENGTH
                };
                self.problems.add(
                    rule,
                    place,
                    Some(id),
                    format_args!("a size of {size} needs {needed}, but the chain has {blocks}"),
                );
            }
        }
    }

    /// One warning for each directory's entries, and one for each owner's blocks.
    fn reserved_bytes(&mut self) {
        let volume = self.volume;
        volume.check_reserved(&mut self.problems);
        let mut blocks: Vec<(EntryId, Block)> = volume
            .scheme
            .untidy_blocks
            .iter()
            .filter_map(|&block| Some((volume.owner(block)?.entry()?, block)))
            .collect();
        blocks.sort_unstable();
        for blocks in blocks.chunk_by(|a, b| a.0 == b.0) {
            let (id, first) = blocks[0];
            let place = layout::BLOCK_RESERVED.at(volume.geometry.sector(first).start).range();
            let count = Count(blocks.len() as u64, "block header");
            self.problems.add(
                &rules::RESERVED_BYTES,
                place,
                Some(id),
                format_args!("reserved bytes are not zero in {count}"),
            );
        }
    }

    fn dialect(&mut self) {
        let volume = self.volume;
        volume.check_sector_size(&mut self.problems);
        if volume.scheme.revision == Revision::Slotted {
            let place = volume.size_field(EntryId::ROOT).range();
            self.problems.add(
                &rules::DIALECT,
                place,
                None,
                "directories have size 0, and every named slot is an entry (revision=slotted)",
            );
        }
    }
}
