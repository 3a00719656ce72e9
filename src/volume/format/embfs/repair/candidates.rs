//! Proposes sizes and sectors for a file.
//!
//! The checksum has 16 bits, so it says 16 bits for a variant that satisfies it, and no more: every
//! variant that is tried is one more chance in 65,536 of blessing bad data. Variants are therefore
//! tried from the cheapest up, and a match still has to cost less than the contents being damaged.

use super::super::dialect::Checksum;
use super::super::layout::{Inode, Lba, POINTERS};
use super::super::read::{File, Partition};
use super::super::rules;
use super::lost_found;
use crate::base::order::Order;
use crate::volume::fs::budgets::{
    GLANCE, LISTS_FOR_A_CHECKSUM, LISTS_FOR_A_POINTER, MOST_HYPOTHESES, SEAM, SECTORS_SEEN, VISIT,
};
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::{CHECKSUM, DAMAGED_DATA, FAULT, GONE, UNUSUAL};
use crate::volume::fs::{Bits, Clues, Endings, Field, Habit, Hypothesis, Suspect};
use crate::volume::repair::cost::Corruption;
use crate::volume::repair::shortlist::{advance, distinct};

pub(super) fn suspects(partition: &Partition, clues: Clues<'_>) -> Vec<Suspect> {
    let has_error = |file: &File| {
        let mut problems = partition.problems.iter();
        problems.any(|it| it.entry == Some(file.id) && rules::OF_CONTENTS.contains(&it.rule))
    };
    let shares = |file: &File| {
        let mut pointers = partition.pointers();
        pointers.any(|(other, _, lba)| other.id != file.id && file.inode.sectors().contains(&lba))
    };
    // What lies past the end of a truncated image is gone, not misplaced.
    let cut = partition.image_sectors..partition.size();
    let is_cut_off = |file: &File| file.inode.sectors().iter().any(|lba| cut.contains(&lba.0));
    let is_suspect = |file: &&File| {
        (has_error(file) || !partition.is_confirmed(file) && shares(file))
            && !is_cut_off(file)
            && !file.is_wrecked
    };
    let files: Vec<&File> = partition.files.iter().filter(is_suspect).collect();
    let sound = || partition.files.iter().filter(|file| !has_error(file));
    let unsized_files = sound().filter(|file| lacks_its_size(partition, clues.bytes, file));
    let mut suspects = Vec::from_iter(unsized_files.map(|it| with_its_size(partition, clues, it)));
    // An inode that was wiped from its name on reads as an empty file, and nothing says which.
    if lost_found::misses_sectors(partition, clues.bytes) {
        let is_bare =
            |file: &&File| file.inode.sector_count == 0 && partition.catalog[file.id].mode == 0;
        let as_stored = || vec![Hypothesis::new(Bits::ZERO)];
        let in_doubt = |file: &File| Suspect::owner(Some(file.id), false, as_stored(), UNUSUAL);
        suspects.extend(sound().filter(is_bare).map(in_doubt));
    }
    if !files.is_empty() {
        let survey = SectorSurvey::new(partition, clues, &files);
        suspects.extend(files.iter().map(|file| survey.suspect(file)));
    }
    suspects
}

/// Whether a file is empty, and yet has sectors with data: the last write of its inode never came.
pub(super) fn lacks_its_size(partition: &Partition, bytes: &[u8], file: &File) -> bool {
    let has_data = |&lba: &Lba| !is_blank(&bytes[partition.geometry.sector(lba)]);
    let sectors = file.inode.sectors();
    file.inode.size == 0
        && sectors.iter().all(|&lba| partition.is_usable(lba))
        && sectors.last().is_some_and(has_data)
}

fn with_its_size(partition: &Partition, clues: Clues<'_>, file: &File) -> Suspect {
    let (bytes, geometry, count) = (clues.bytes, partition.geometry, file.inode.sectors().len());
    let endings = endings(partition, clues, &file.inode);
    let last = endings.likeliest();
    let size = ((count - 1) * geometry.sector_len + last).min(geometry.max_file_size());
    let mut inode = file.inode.with_size(size as i16);
    inode.checksum = partition.compute(bytes, partition.checksum, &inode).unwrap_or(inode.checksum);
    let field = Partition::field(file, geometry.layout.size_virt);
    let never_written = Corruption::of(bytes, field, 0).was(size as u64);
    let sized = storing(partition, bytes, file, &inode, never_written + endings.evidence(last));
    // Spare sectors are unusual, and it is again so for each to be there and to hold data.
    let as_stored = storing(partition, bytes, file, &file.inode, UNUSUAL * (1 + 2 * count));
    let unexplained = as_stored.cost + GONE;
    Suspect::owner(Some(file.id), false, vec![as_stored, sized], unexplained)
}

fn endings(partition: &Partition, clues: Clues<'_>, inode: &Inode) -> Endings {
    let mut sectors =
        inode.sectors().iter().rev().map(|&lba| &clues.bytes[partition.geometry.sector(lba)]);
    let last = sectors.next().unwrap_or_default();
    clues.effort.spend(SEAM + last.len());
    clues.contents.endings(sectors.next().unwrap_or_default(), last)
}

fn storing(
    partition: &Partition,
    bytes: &[u8],
    file: &File,
    inode: &Inode,
    cost: Bits,
) -> Hypothesis {
    let numbers =
        inode.numbers(partition.geometry.layout).map(|(it, value)| (it.of(file.id), value));
    let hypothesis = Hypothesis::new(cost).setting_all(bytes, numbers);
    hypothesis.claiming(inode.sectors().iter().map(|&lba| partition.geometry.sector(lba)))
}

/// An inode that a file may have had, and the cost of the damage and the placement that it assumes.
#[derive(Clone, Copy)]
struct Variant {
    inode: Inode,
    cost: Bits,
    /// Whether every change in it is of one bit.
    is_near: bool,
}

struct SectorSurvey<'a> {
    partition: &'a Partition,
    clues: Clues<'a>,
    /// The sectors of files that are not suspect, in order.
    taken: Vec<Lba>,
    /// The unowned sectors with data, and a blank one of each kind.
    lost: Vec<Lba>,
    /// Whether the writer gives a file one sector after another.
    in_order: Habit,
    checksums: Vec<Checksum>,
}

impl<'a> SectorSurvey<'a> {
    fn new(partition: &'a Partition, clues: Clues<'a>, suspects: &[&File]) -> Self {
        let sound =
            partition.pointers().filter(|(file, ..)| suspects.iter().all(|it| it.id != file.id));
        let mut taken: Vec<Lba> = sound.map(|(.., lba)| lba).collect();
        taken.sort_unstable();
        let sector = |lba: Lba| &clues.bytes[partition.geometry.sector(lba)];
        let (blank, mut lost): (Vec<Lba>, Vec<Lba>) =
            partition.unowned().take(SECTORS_SEEN).partition(|&lba| is_blank(sector(lba)));
        clues.effort.spend(GLANCE * (blank.len() + lost.len()));
        lost.truncate(LISTS_FOR_A_POINTER);
        lost.extend(
            [0, 0xff].iter().filter_map(|&fill| blank.iter().find(|&&lba| sector(lba)[0] == fill)),
        );
        let pairs = partition.files.iter().flat_map(|file| file.inode.sectors().windows(2));
        let pairs = pairs.filter(|pair| pair.iter().all(|&lba| partition.is_usable(lba)));
        let in_order = pairs.map(|pair| pair[1].0 == pair[0].0 + 1).collect();
        let checksums = partition.possible_checksums();
        Self { partition, clues, taken, lost, in_order, checksums }
    }

    fn sector(&self, lba: Lba) -> &[u8] {
        &self.clues.bytes[self.partition.geometry.sector(lba)]
    }

    fn is_available(&self, lba: Lba) -> bool {
        self.partition.is_usable(lba) && self.taken.binary_search(&lba).is_err()
    }

    fn has_checksums(&self) -> bool {
        self.partition.checksum.is_a_check()
    }

    fn corruption(&self, file: &File, field: Field) -> Corruption {
        let plausible = match field.width {
            2 => self.partition.geometry.max_file_size() as u64,
            _ => 2 * self.partition.size(),
        };
        Corruption::of(self.clues.bytes, Partition::field(file, field), plausible)
    }

    fn suspect(&self, file: &File) -> Suspect {
        let (partition, stored) = (self.partition, file.inode);
        let (geometry, layout) = (partition.geometry, partition.geometry.layout);
        let mut matches: Vec<Variant> = Vec::new();
        for shape in self.shapes(file) {
            let variants = self.with_sectors(file, shape);
            let resized = variants.iter().take(2).flat_map(|&it| self.with_other_sizes(file, it));
            let all: Vec<Variant> = variants.iter().copied().chain(resized).collect();
            let sound = all.into_iter().filter(|it| it.inode.has_sound_sizes(geometry.sector_len));
            matches.extend(sound.filter_map(|variant| self.checked(file, variant)));
        }
        matches.order_by(|a, b| a.cost.order(b.cost));
        let mut rank = 0..;
        matches.retain(|it| rank.next() < Some(MOST_HYPOTHESES) || it.inode == stored);
        let baseline = self.contents(&stored);
        let hypothesis = |it: &Variant| {
            let contents =
                if it.inode == stored { baseline } else { self.contents(&it.inode) } - baseline;
            // A checksum that holds outweighs contents that look odd.
            let contents = if self.has_checksums() { contents.min(UNUSUAL) } else { contents };
            let is_proven = self.has_checksums() && self.satisfies_checksum(&it.inode);
            let proof = if is_proven { ", which satisfies the checksum" } else { "" };
            Hypothesis {
                proof,
                ..storing(partition, self.clues.bytes, file, &it.inode, it.cost + contents)
            }
        };
        let pointers = stored.sectors().iter().zip(layout.pointers);
        let broken = pointers.filter(|&(&lba, _)| !self.is_available(lba)).map(|(_, field)| field);
        let size = (!stored.has_sound_sizes(geometry.sector_len)).then_some(layout.size_virt);
        let faults: Bits = broken.chain(size).map(|it| self.corruption(file, it).overwritten).sum();
        let gone = if self.has_checksums() { DAMAGED_DATA + CHECKSUM } else { GONE };
        let unexplained = faults.max(FAULT + UNUSUAL) + gone;
        Suspect::owner(Some(file.id), false, matches.iter().map(hypothesis).collect(), unexplained)
    }

    /// While no file confirms one kind of checksum, any is possible.
    fn satisfies_checksum(&self, inode: &Inode) -> bool {
        let computed = |&kind: &Checksum| self.partition.compute(self.clues.bytes, kind, inode);
        self.checksums.iter().any(|kind| computed(kind) == Some(inode.checksum))
    }

    /// The variant if it satisfies the checksum, or at a price if only flipped bits set it apart.
    fn checked(&self, file: &File, variant: Variant) -> Option<Variant> {
        let (partition, stored, inode) = (self.partition, &file.inode, &variant.inode);
        self.clues.effort.spend(inode.len() / VISIT).then_some(())?;
        let spare = UNUSUAL
            .when(inode.len().div_ceil(partition.geometry.sector_len) < inode.sectors().len());
        if !self.has_checksums() || self.satisfies_checksum(inode) {
            return Some(Variant { cost: variant.cost + spare, ..variant });
        }
        let mut pairs = inode.sectors().iter().zip(stored.sectors());
        let mends_only_the_impossible = (inode.size, inode.sector_count)
            == (stored.size, stored.sector_count)
            && pairs.all(|(new, &old)| *new == old || !self.is_available(old));
        (variant.is_near && mends_only_the_impossible && !file.is_verified())
            .then(|| Variant { cost: variant.cost + DAMAGED_DATA + CHECKSUM, ..variant })
    }

    /// The stored inode with each number of sectors that it may have had.
    fn shapes(&self, file: &File) -> Vec<Variant> {
        let (stored, geometry) = (file.inode, self.partition.geometry);
        let by_size = stored.len().div_ceil(geometry.sector_len) as i16;
        let mut counts = vec![stored.sector_count, by_size];
        counts.dedup();
        counts.retain(|&count| (0..=POINTERS as i16).contains(&count));
        let shape = |count: i16| Variant {
            inode: stored.with_sector_count(count),
            cost: self.corruption(file, geometry.layout.size_phys).was(count as u64),
            is_near: true,
        };
        counts.into_iter().map(shape).collect()
    }

    /// The cheapest lists of sectors, found by a beam search from the first pointer to the last.
    fn with_sectors(&self, file: &File, shape: Variant) -> Vec<Variant> {
        let stored = shape.inode.sectors();
        let is_broken = |index: usize| {
            let users = self.partition.pointers().filter(|&(.., lba)| lba == stored[index]).count();
            !self.is_available(stored[index]) || users > 1
        };
        let is_blind = !(0..stored.len()).any(is_broken);
        let width = if is_blind { LISTS_FOR_A_CHECKSUM } else { LISTS_FOR_A_POINTER };
        let in_order =
            [false, true].map(|it| self.in_order.evidence(it, self.partition.size() as f32));
        let placement =
            |last: Lba, lba: Lba| in_order[usize::from(lba.0 == last.0.wrapping_add(1))];
        let mut beam = vec![shape];
        for index in 0..stored.len() {
            let (options, mut rank) = (self.sectors_for(file, index), 0);
            let moves = |it: &mut Variant| {
                let (cost, last) =
                    (it.cost, index.checked_sub(1).map(|at| (it.inode.pointers[at], stored[at])));
                // Both lists are in order of cost, so only the pairs near their starts can stay.
                rank += 1;
                let options = &options[..options.len().min(width / rank)];
                self.clues.effort.spend(GLANCE * options.len());
                options.iter().map(move |&(extra, lba)| {
                    let moved = |(last, old)| placement(last, lba) - placement(old, stored[index]);
                    (cost + extra + last.map_or(Bits::ZERO, moved), lba)
                })
            };
            advance(&mut beam, width, moves, |&Variant { mut inode, is_near, .. }, cost, lba| {
                inode.pointers[index] = lba;
                let is_near = is_near && (lba.0 ^ stored[index].0).count_ones() <= 1;
                (!inode.pointers[..index].contains(&lba)).then_some(Variant {
                    inode,
                    cost,
                    is_near,
                })
            });
        }
        beam
    }

    /// What the pointer at `index` may have been, the cheapest first.
    fn sectors_for(&self, file: &File, index: usize) -> Vec<(Bits, Lba)> {
        let (field, pointers) =
            (self.partition.geometry.layout.pointers[index], file.inode.pointers);
        let near = Partition::field(file, field).one_bit_away(self.clues.bytes);
        let after = index.checked_sub(1).map(|last| pointers[last].0.wrapping_add(1));
        let before = pointers.get(index + 1).map(|next| next.0.wrapping_sub(1));
        let lbas = near.chain(after).chain(before).map(Lba).chain([pointers[index]]);
        let lbas = lbas.filter(|&lba| self.is_available(lba)).chain(self.lost.iter().copied());
        let corruption = self.corruption(file, field);
        let option = |lba: Lba| {
            // Unowned data wants an owner, and blank sectors are everywhere.
            let gain = match is_blank(self.sector(lba)) {
                _ if lba == pointers[index] => Bits::ZERO,
                true => (UNUSUAL * 2).when(!self.has_checksums()),
                false => -UNUSUAL.when(self.lost.contains(&lba)),
            };
            (corruption.was(lba.0) + gain, lba)
        };
        let mut options: Vec<_> = distinct(lbas).into_iter().map(option).collect();
        options.order_by(|a, b| a.0.order(b.0));
        options
    }

    /// Sizes one bit away, the one that the data shows and, if the stored one is impossible, each
    /// that satisfies the checksum.
    fn with_other_sizes(&self, file: &File, variant: Variant) -> Vec<Variant> {
        let (inode, geometry) = (variant.inode, self.partition.geometry);
        let held = inode.sectors().len() * geometry.sector_len;
        let fitting =
            held.saturating_sub(geometry.sector_len - 1)..=held.min(geometry.max_file_size());
        let is_impossible = inode.size < 0 || !fitting.contains(&inode.len());
        let telling = || self.checksums.iter().filter(|it| it.is_a_check() && !it.covers_sectors());
        let is_telling = telling().next().is_some();
        if !is_impossible && !is_telling {
            return Vec::new();
        }
        let mut sizes: Vec<usize> =
            (0..i16::BITS).map(|bit| (inode.size ^ 1 << bit) as usize).collect();
        if held > 0 {
            let last = endings(self.partition, self.clues, &inode).likeliest();
            sizes.push(held - geometry.sector_len + last);
        }
        if is_impossible && is_telling {
            // One running CRC finds the few sizes that are worth a closer look.
            let data: Vec<u8> =
                inode.sectors().iter().flat_map(|&lba| self.sector(lba)).copied().collect();
            let (mut crc, mut hashed) = (crc32fast::Hasher::new(), 0);
            sizes.extend(fitting.clone().filter(|&size| {
                crc.update(&data[std::mem::replace(&mut hashed, size)..size]);
                let value = crc.clone().finalize();
                telling().any(|kind| kind.fold(value) == inode.checksum)
            }));
        }
        sizes.retain(|&size| size <= *fitting.end() && size as i16 != inode.size);
        let corruption = self.corruption(file, geometry.layout.size_virt);
        let resized = |size: usize| Variant {
            inode: inode.with_size(size as i16),
            cost: variant.cost + corruption.was(size as u64),
            is_near: false,
        };
        distinct(sizes).into_iter().map(resized).collect()
    }

    /// How well the sectors of `inode` continue each other and end, as far as it has them.
    fn contents(&self, inode: &Inode) -> Bits {
        let (partition, contents) = (self.partition, self.clues.contents);
        let sector_len = partition.geometry.sector_len;
        let needed =
            &inode.sectors()[..inode.len().div_ceil(sector_len).min(inode.sectors().len())];
        let data = |index: usize| {
            let sector = partition.is_usable(needed[index]).then(|| self.sector(needed[index]));
            sector.map_or(&[][..], |sector| {
                &sector[..sector_len.min(inode.len() - index * sector_len)]
            })
        };
        self.clues.effort.spend(needed.len() * SEAM);
        let seams: Bits = (1..needed.len())
            .map(|index| contents.continuation(data(index - 1), data(index)))
            .sum();
        let is_readable =
            needed.iter().all(|&lba| partition.is_usable(lba)) && inode.has_sound_sizes(sector_len);
        let ending = || {
            let endings =
                endings(partition, self.clues, &inode.with_sector_count(needed.len() as i16));
            endings.evidence(inode.len() - (needed.len() - 1) * sector_len).within(GONE)
        };
        if is_readable && !needed.is_empty() { seams + ending() } else { seams }
    }
}
