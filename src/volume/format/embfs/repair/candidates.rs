//! Proposes sizes and sectors for a file.
//!
//! The checksum has 16 bits, so it says 16 bits for a variant that satisfies it, and no more: every
//! variant that is tried is one more chance in 65,536 of blessing bad data. Variants are therefore
//! tried from the cheapest up, and a match still has to cost less than the contents being damaged.

use super::super::dialect::Checksum;
use super::super::layout::{Inode, Lba, POINTERS};
use super::super::read::{File, Partition};
use super::super::rules;
use super::lost_found::{self, SECTORS_SEEN};
use crate::volume::contents::join::SEAM_EFFORT;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::{Bits, Endings, Evidence, Field, Hypothesis, Scope, Suspect};
use crate::volume::repair::cost::{self, FAULT, GONE, Habit, UNUSUAL};

/// The cost of a checksum failing because the contents are damaged. They are far more bytes than a
/// field, and so likelier to be hit.
pub(super) const DAMAGED_DATA: Bits = Bits(6.0 + 16.0);
/// How many lists of sectors are tried: for a pointer that is surely wrong, and for a file in which
/// only the checksum shows anything.
const TRIED_FOR_BROKEN: usize = 512;
const TRIED_BLINDLY: usize = 96;
const MOST_HYPOTHESES: usize = 12;

pub(super) fn suspects(partition: &Partition, evidence: Evidence<'_>) -> Vec<Suspect> {
    let has_error = |file: &File| {
        partition
            .problems
            .iter()
            .any(|it| it.entry == Some(file.id) && rules::OF_CONTENTS.contains(&it.rule))
    };
    let shares = |file: &File| {
        let mut pointers = partition.pointers();
        pointers.any(|(other, _, lba)| other.id != file.id && file.inode.sectors().contains(&lba))
    };
    // What lies past the end of a truncated image is gone, not misplaced.
    let is_cut_off = |file: &File| {
        file.inode
            .sectors()
            .iter()
            .any(|lba| (partition.image_sectors..partition.size()).contains(&lba.0))
    };
    let is_suspect = |file: &&File| {
        (has_error(file) || !partition.is_confirmed(file) && shares(file))
            && !is_cut_off(file)
            && !file.is_wrecked
    };
    let files: Vec<&File> = partition.files.iter().filter(is_suspect).collect();
    let unsized_files = partition
        .files
        .iter()
        .filter(|it| !has_error(it) && lacks_its_size(partition, evidence.bytes, it));
    let mut suspects: Vec<Suspect> =
        unsized_files.map(|file| with_its_size(partition, evidence, file)).collect();
    // An inode that was wiped from its name on reads as an empty file, and nothing says which.
    if lost_found::misses_sectors(partition, evidence.bytes) {
        let is_bare =
            |file: &&File| file.inode.sector_count == 0 && partition.catalog[file.id].mode == 0;
        suspects.extend(partition.files.iter().filter(is_bare).filter(|it| !has_error(it)).map(
            |file| Suspect {
                entry: Some(file.id),
                scope: Scope::File,
                hypotheses: vec![Hypothesis::new(Bits::ZERO)],
                unexplained: UNUSUAL,
            },
        ));
    }
    if !files.is_empty() {
        let survey = Survey::new(partition, evidence, &files);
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

fn with_its_size(partition: &Partition, evidence: Evidence<'_>, file: &File) -> Suspect {
    let (bytes, geometry, count) = (evidence.bytes, partition.geometry, file.inode.sectors().len());
    let endings = endings(partition, evidence, &file.inode);
    let last = endings.likeliest();
    let size = ((count - 1) * geometry.sector_len + last).min(geometry.max_file_size());
    let mut inode = file.inode.with_size(size as i16);
    inode.checksum = partition.compute(bytes, partition.checksum, &inode).unwrap_or(inode.checksum);
    let never_written =
        cost::changed(bytes, Partition::field(file, geometry.layout.size_virt), size as u64, 0);
    let sized = storing(partition, bytes, file, &inode, never_written + endings.evidence(last));
    let as_stored = storing(partition, bytes, file, &file.inode, UNUSUAL * (1 + 2 * count));
    Suspect {
        entry: Some(file.id),
        scope: Scope::File,
        unexplained: as_stored.cost + GONE,
        hypotheses: vec![as_stored, sized],
    }
}

fn endings(partition: &Partition, evidence: Evidence<'_>, inode: &Inode) -> Endings {
    let mut sectors =
        inode.sectors().iter().rev().map(|&lba| &evidence.bytes[partition.geometry.sector(lba)]);
    let last = sectors.next().unwrap_or_default();
    evidence.effort.spend(SEAM_EFFORT + last.len());
    evidence.contents.endings(sectors.next().unwrap_or_default(), last)
}

fn storing(
    partition: &Partition,
    bytes: &[u8],
    file: &File,
    inode: &Inode,
    cost: Bits,
) -> Hypothesis {
    let set =
        |it: Hypothesis, (field, value): (Field, u64)| it.setting(bytes, field.of(file.id), value);
    let hypothesis = inode.numbers(partition.geometry.layout).fold(Hypothesis::new(cost), set);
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

struct Survey<'a> {
    partition: &'a Partition,
    evidence: Evidence<'a>,
    /// The sectors of files that are not suspect, in order.
    taken: Vec<Lba>,
    /// The unowned sectors with data, and a blank one of each kind.
    lost: Vec<Lba>,
    /// Whether the writer gives a file one sector after another.
    in_order: Habit,
    checksums: Vec<Checksum>,
}

impl<'a> Survey<'a> {
    fn new(partition: &'a Partition, evidence: Evidence<'a>, suspects: &[&File]) -> Self {
        let sound =
            partition.pointers().filter(|(file, ..)| suspects.iter().all(|it| it.id != file.id));
        let mut taken: Vec<Lba> = sound.map(|(.., lba)| lba).collect();
        taken.sort_unstable();
        let sector = |lba: Lba| &evidence.bytes[partition.geometry.sector(lba)];
        let (blank, mut lost): (Vec<Lba>, Vec<Lba>) =
            partition.unowned().take(SECTORS_SEEN).partition(|&lba| is_blank(sector(lba)));
        evidence.effort.spend(4 * (blank.len() + lost.len()));
        lost.truncate(TRIED_FOR_BROKEN);
        lost.extend(
            [0, 0xff].iter().filter_map(|&fill| blank.iter().find(|&&lba| sector(lba)[0] == fill)),
        );
        let pairs = partition.files.iter().flat_map(|file| file.inode.sectors().windows(2));
        let pairs = pairs.filter(|pair| pair.iter().all(|&lba| partition.is_usable(lba)));
        let in_order = pairs.map(|pair| pair[1].0 == pair[0].0 + 1).collect();
        Self {
            partition,
            evidence,
            taken,
            lost,
            in_order,
            checksums: partition.possible_checksums(),
        }
    }

    fn sector(&self, lba: Lba) -> &[u8] {
        &self.evidence.bytes[self.partition.geometry.sector(lba)]
    }

    fn is_available(&self, lba: Lba) -> bool {
        self.partition.is_usable(lba) && self.taken.binary_search(&lba).is_err()
    }

    fn has_checksums(&self) -> bool {
        self.partition.checksum != Checksum::Zero
    }

    fn damage(&self, file: &File, field: Field, value: Option<u64>) -> Bits {
        let field = Partition::field(file, field);
        let plausible = match field.width {
            2 => self.partition.geometry.max_file_size() as u64,
            _ => 2 * self.partition.size(),
        };
        match value {
            Some(value) => cost::changed(self.evidence.bytes, field, value, plausible),
            None => cost::overwritten(self.evidence.bytes, field, plausible),
        }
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
        matches.sort_by(|a, b| a.cost.order(b.cost));
        let mut rank = 0..;
        matches.retain(|it| rank.next() < Some(MOST_HYPOTHESES) || it.inode == stored);
        let baseline = self.contents(&stored);
        let hypothesis = |it: &Variant| {
            let contents = if it.inode == stored { baseline } else { self.contents(&it.inode) };
            // A checksum that holds outweighs contents that look odd.
            let contents =
                (contents - baseline).min(if self.has_checksums() { UNUSUAL } else { GONE * 2 });
            let is_proven = self.has_checksums() && self.satisfies_checksum(&it.inode);
            let proof = if is_proven { ", which satisfies the checksum" } else { "" };
            Hypothesis {
                proof,
                ..storing(partition, self.evidence.bytes, file, &it.inode, it.cost + contents)
            }
        };
        let broken = stored
            .sectors()
            .iter()
            .zip(layout.pointers)
            .filter(|&(&lba, _)| !self.is_available(lba));
        let broken: Bits = broken.map(|(_, field)| self.damage(file, field, None)).sum();
        let sizes = self
            .damage(file, layout.size_virt, None)
            .when(!stored.has_sound_sizes(geometry.sector_len));
        let gone = if self.has_checksums() { DAMAGED_DATA } else { GONE };
        Suspect {
            entry: Some(file.id),
            scope: Scope::File,
            hypotheses: matches.iter().map(hypothesis).collect(),
            unexplained: (broken + sizes).max(FAULT + UNUSUAL) + gone,
        }
    }

    /// While no file confirms one kind of checksum, any is possible.
    fn satisfies_checksum(&self, inode: &Inode) -> bool {
        let computed = |&kind: &Checksum| self.partition.compute(self.evidence.bytes, kind, inode);
        self.checksums.iter().any(|kind| computed(kind) == Some(inode.checksum))
    }

    /// The variant if it satisfies the checksum, or at a price if only flipped bits set it apart.
    fn checked(&self, file: &File, variant: Variant) -> Option<Variant> {
        let (partition, stored, inode) = (self.partition, &file.inode, &variant.inode);
        self.evidence.effort.spend(inode.len() / 64).then_some(())?;
        let spare = UNUSUAL
            .when(inode.len().div_ceil(partition.geometry.sector_len) < inode.sectors().len());
        if !self.has_checksums() || self.satisfies_checksum(inode) {
            return Some(Variant { cost: variant.cost + spare, ..variant });
        }
        let mends_only_the_impossible = inode.size == stored.size
            && inode.sector_count == stored.sector_count
            && inode
                .sectors()
                .iter()
                .zip(stored.sectors())
                .all(|(new, &old)| *new == old || !self.is_available(old));
        (variant.is_near && mends_only_the_impossible && !file.is_verified())
            .then(|| Variant { cost: variant.cost + DAMAGED_DATA, ..variant })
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
            cost: self.damage(file, geometry.layout.size_phys, Some(count as u64)),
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
        let width = if (0..stored.len()).any(is_broken) { TRIED_FOR_BROKEN } else { TRIED_BLINDLY };
        let by_chance = 1.0 / self.partition.size() as f32;
        let in_order = [false, true].map(|follows| self.in_order.evidence(follows, by_chance));
        // Each is a cost, whether it is near, its last sector, and its place in the beam before.
        let mut beams: Vec<Vec<(Bits, bool, Lba, usize)>> =
            vec![vec![(shape.cost, true, Lba(0), 0)]];
        for index in 0..stored.len() {
            let options = self.sectors_for(file, index, is_broken(index));
            let stored_follows =
                index > 0 && stored[index].0 == stored[index - 1].0.wrapping_add(1);
            let placement = |follows: bool| {
                (in_order[usize::from(follows)] - in_order[usize::from(stored_follows)])
                    .when(index > 0)
            };
            let mut beam = Vec::new();
            // Both lists are in order of cost, so only the pairs near their starts can stay.
            for (place, &(cost, is_near, last, _)) in beams[index].iter().enumerate() {
                beam.extend(options.iter().take(width / (place + 1)).map(
                    |&(extra, is_flip, lba)| {
                        (
                            cost + extra + placement(lba.0 == last.0 + 1),
                            is_near && is_flip,
                            lba,
                            place,
                        )
                    },
                ));
            }
            self.evidence.effort.spend(4 * beam.len());
            beam.sort_by(|a, b| a.0.order(b.0));
            beam.truncate(width);
            beams.push(beam);
        }
        let variant = |mut place: usize| {
            let (cost, is_near, ..) = beams[stored.len()][place];
            let mut inode = shape.inode;
            for index in (0..stored.len()).rev() {
                (_, _, inode.pointers[index], place) = beams[index + 1][place];
            }
            let sectors = inode.sectors();
            let is_distinct =
                (1..sectors.len()).all(|index| !sectors[..index].contains(&sectors[index]));
            is_distinct.then_some(Variant { inode, cost, is_near })
        };
        (0..beams[stored.len()].len()).filter_map(variant).collect()
    }

    /// What the pointer at `index` may have been, the cheapest first, and whether that is near.
    fn sectors_for(&self, file: &File, index: usize, is_broken: bool) -> Vec<(Bits, bool, Lba)> {
        let (field, stored) =
            (self.partition.geometry.layout.pointers[index], file.inode.pointers[index]);
        let near = Partition::field(file, field).one_bit_away(self.evidence.bytes).map(Lba);
        let beside = [
            index.checked_sub(1).map(|it| file.inode.pointers[it].0.wrapping_add(1)),
            file.inode.pointers.get(index + 1).map(|next| next.0.wrapping_sub(1)),
        ];
        let distant = self
            .lost
            .iter()
            .copied()
            .take(if is_broken || self.lost.len() < TRIED_BLINDLY { usize::MAX } else { 0 });
        let mut lbas: Vec<Lba> = near
            .chain(beside.into_iter().flatten().map(Lba))
            .chain(distant)
            .chain([stored])
            .collect();
        lbas.retain(|&lba| self.is_available(lba));
        lbas.sort_unstable();
        lbas.dedup();
        let option = |lba: Lba| {
            // Unowned data wants an owner, and blank sectors are everywhere.
            let gain = match is_blank(self.sector(lba)) {
                _ if lba == stored => Bits::ZERO,
                true => (UNUSUAL * 2).when(!self.has_checksums()),
                false => -UNUSUAL.when(self.lost.contains(&lba)),
            };
            (
                self.damage(file, field, Some(lba.0)) + gain,
                (lba.0 ^ stored.0).count_ones() <= 1,
                lba,
            )
        };
        let mut options: Vec<_> = lbas.into_iter().map(option).collect();
        options.sort_by(|a, b| a.0.order(b.0));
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
        let is_telling =
            self.checksums.iter().any(|kind| matches!(kind, Checksum::Low | Checksum::High));
        if !is_impossible && !is_telling {
            return Vec::new();
        }
        let mut sizes: Vec<usize> =
            (0..i16::BITS).map(|bit| (inode.size ^ 1 << bit) as usize).collect();
        if held > 0 {
            sizes.push(
                held - geometry.sector_len
                    + endings(self.partition, self.evidence, &inode).likeliest(),
            );
        }
        if is_impossible && is_telling {
            // One running CRC finds the few sizes that are worth a closer look.
            let data: Vec<u8> =
                inode.sectors().iter().flat_map(|&lba| self.sector(lba)).copied().collect();
            let (mut crc, mut hashed) = (crc32fast::Hasher::new(), 0);
            sizes.extend(fitting.clone().filter(|&size| {
                crc.update(&data[std::mem::replace(&mut hashed, size)..size]);
                let value = crc.clone().finalize();
                [value as u16, (value >> 16) as u16].contains(&inode.checksum)
            }));
        }
        sizes.retain(|&size| size <= *fitting.end() && size as i16 != inode.size);
        sizes.sort_unstable();
        sizes.dedup();
        let resized = |size: usize| Variant {
            inode: inode.with_size(size as i16),
            cost: variant.cost + self.damage(file, geometry.layout.size_virt, Some(size as u64)),
            is_near: false,
        };
        sizes.into_iter().map(resized).collect()
    }

    /// How well the sectors of `inode` continue each other and end, as far as it has them.
    fn contents(&self, inode: &Inode) -> Bits {
        let (partition, contents) = (self.partition, self.evidence.contents);
        let sector_len = partition.geometry.sector_len;
        let needed =
            &inode.sectors()[..inode.len().div_ceil(sector_len).min(inode.sectors().len())];
        let data = |index: usize| {
            let sector = partition.is_usable(needed[index]).then(|| self.sector(needed[index]));
            sector.map_or(&[][..], |sector| {
                &sector[..sector_len.min(inode.len() - index * sector_len)]
            })
        };
        self.evidence.effort.spend(needed.len() * SEAM_EFFORT);
        let seams: Bits = (1..needed.len())
            .map(|index| contents.continuation(data(index - 1), data(index)))
            .sum();
        let is_readable =
            needed.iter().all(|&lba| partition.is_usable(lba)) && inode.has_sound_sizes(sector_len);
        let ending = || {
            let endings =
                endings(partition, self.evidence, &inode.with_sector_count(needed.len() as i16));
            endings.evidence(inode.len() - (needed.len() - 1) * sector_len).within(GONE)
        };
        if is_readable && !needed.is_empty() { seams + ending() } else { seams }
    }
}
