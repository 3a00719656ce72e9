//! Lets a file's checksum say which sector or which length is right.
//!
//! The checksum has 16 bits, so every variant that is tried is one more chance in 65,536 of
//! blessing bad data. Likely variants are therefore tried first and few, and only a match that
//! is unique in its round counts.

use super::dialect::Checksum;
use super::layout::{Inode, Lba};
use super::read::{File, Partition};
use crate::fs::Candidate;
use crate::fs::bytes::{ending_doubt, is_blank, written_len};

/// The most unowned sectors to look at.
const SECTORS_SEEN: usize = 1 << 16;
/// The most variants with another sector: for a pointer that is surely wrong, and for a file in
/// which only the checksum shows anything.
const TRIED_FOR_BROKEN: usize = 1024;
const TRIED_BLINDLY: usize = 64;
/// Matches that the checksum cannot tell apart are left to the engine, up to this many.
const MATCHES_OFFERED: usize = 16;
/// The most bytes to run through the CRC in one round.
const CRC_BUDGET: usize = 16 << 20;

pub(super) struct Variants<'a> {
    partition: &'a Partition,
    bytes: &'a [u8],
    file: &'a File,
    /// The pointers that are out of range or shared.
    broken: Vec<usize>,
    checksums: Vec<Checksum>,
}

impl<'a> Variants<'a> {
    pub fn new(partition: &'a Partition, bytes: &'a [u8], file: &'a File) -> Self {
        let is_broken = |lba: Lba| {
            !partition.is_usable(lba)
                || partition.pointers().filter(|&(.., other)| other == lba).count() > 1
        };
        let broken = file
            .inode
            .sectors()
            .iter()
            .enumerate()
            .filter(|&(_, &lba)| is_broken(lba))
            .map(|(index, _)| index)
            .collect();
        Self { partition, bytes, file, broken, checksums: partition.possible_checksums() }
    }

    pub fn candidates(&self) -> Vec<Candidate> {
        let rounds: [fn(&Self) -> Vec<Inode>; 4] =
            [Self::one_bit, Self::visible_sizes, Self::other_sectors, Self::every_size];
        let mut matches = rounds.into_iter().map(|round| self.matches(round(self)));
        let found = match self.partition.checksum {
            // Without a checksum everything matches, and data in a sector is the only evidence.
            Checksum::Zero => matches
                .filter(|found| !found.is_empty())
                .min_by_key(|found| !found.iter().any(|(inode, _)| self.gains_only_data(inode))),
            _ => matches.find(|found| !found.is_empty()).filter(|found| self.is_unique(found)),
        };
        let mut candidates: Vec<Candidate> =
            found.iter().flatten().map(|(inode, _)| self.candidate(inode)).collect();
        candidates.sort_by_key(|candidate| candidate.doubt);
        candidates.truncate(MATCHES_OFFERED);
        candidates
    }

    /// The variants that satisfy the checksum, each with its kind: while no file confirms the
    /// dialect, any is possible.
    fn matches(&self, variants: Vec<Inode>) -> Vec<(Inode, Checksum)> {
        let bytes_each =
            self.file.inode.sectors().len().max(1) * self.partition.geometry.sector_len;
        let sound =
            variants.into_iter().take(CRC_BUDGET / bytes_each).filter(|inode| self.is_sound(inode));
        let matching = |inode: Inode| {
            let holds = |&&kind: &&Checksum| {
                self.partition.compute(self.bytes, kind, &inode) == Some(inode.checksum)
            };
            self.checksums.iter().find(holds).map(|&kind| (inode, kind))
        };
        sound.filter_map(matching).collect()
    }

    fn is_new(&self, lba: Lba) -> bool {
        !self.file.inode.sectors().contains(&lba)
    }

    fn is_sound(&self, inode: &Inode) -> bool {
        let keeps_fault = matches!(self.broken[..], [index] if inode.sectors().get(index).is_some_and(|&lba| !self.is_new(lba)));
        *inode != self.file.inode
            && !keeps_fault
            && inode.sectors().iter().all(|&lba| self.partition.is_usable(lba))
    }

    fn gains_only_data(&self, inode: &Inode) -> bool {
        let mut gained = inode.sectors().iter().filter(|&&lba| self.is_new(lba));
        gained.all(|&lba| !is_blank(&self.bytes[self.partition.geometry.sector(lba)]))
    }

    /// Whether all matches have the same bytes, as far as the checksum covers them.
    fn is_unique(&self, matches: &[(Inode, Checksum)]) -> bool {
        let covered = |(inode, kind): &(Inode, Checksum)| match kind {
            Checksum::Low | Checksum::High => self.contents(inode),
            _ => self.whole_sectors(inode),
        };
        matches.windows(2).all(|pair| covered(&pair[0]) == covered(&pair[1]))
    }

    fn whole_sectors(&self, inode: &Inode) -> Vec<u8> {
        inode
            .sectors()
            .iter()
            .flat_map(|&lba| &self.bytes[self.partition.geometry.sector(lba)])
            .copied()
            .collect()
    }

    fn contents(&self, inode: &Inode) -> Vec<u8> {
        let mut contents = self.whole_sectors(inode);
        contents.truncate(inode.len());
        contents
    }

    fn candidate(&self, inode: &Inode) -> Candidate {
        let geometry = self.partition.geometry;
        let changed = || {
            inode.numbers(geometry.layout).filter(|&(field, value)| field.get(self.bytes) != value)
        };
        let changes: Vec<String> = changed()
            .map(|(field, value)| {
                format!("{} from {} to {value}", field.name, field.get(self.bytes))
            })
            .collect();
        let proof = if self.partition.checksum == Checksum::Zero {
            ""
        } else {
            ", which satisfies the checksum"
        };
        let writes = changed().map(|(field, value)| field.write(self.bytes, value)).collect();
        let sector = |lba: &Lba| &self.bytes[geometry.sector(*lba)];
        let tail_len = inode
            .len()
            .saturating_sub(inode.sectors().len().saturating_sub(1) * geometry.sector_len);
        let blank = inode.sectors().iter().filter(|lba| is_blank(sector(lba))).count() as u32;
        let doubt = 8 * blank
            + inode.sectors().last().map_or(0, |last| ending_doubt(sector(last), tail_len));
        Candidate::new(self.bytes, writes, format_args!("change {}{proof}", changes.join(" and ")))
            .touching([self.file.id])
            .doubted(doubt)
    }

    fn near_sectors(&self, index: usize) -> impl Iterator<Item = Lba> {
        let field = Partition::field(self.file, self.partition.geometry.layout.pointers[index]);
        let is_unowned = |&lba: &Lba| {
            self.partition.is_usable(lba)
                && self.partition.pointers().all(|(.., owned)| owned != lba)
        };
        field.one_bit_away(self.bytes).map(Lba).filter(is_unowned)
    }

    /// One flipped bit in a size or a pointer, or one in each of a few broken pointers.
    fn one_bit(&self) -> Vec<Inode> {
        let inode = self.file.inode;
        let sizes = (0..i16::BITS).flat_map(|bit| {
            [
                inode.with_size(inode.size ^ 1 << bit),
                inode.with_sector_count(inode.sector_count ^ 1 << bit),
            ]
        });
        let flipped = |index: usize, inode: Inode| {
            self.near_sectors(index).map(move |lba| inode.with_pointer(index, lba))
        };
        let singles = (0..inode.sectors().len())
            .filter(|index| self.broken.is_empty() || self.broken.contains(index))
            .flat_map(|index| flipped(index, inode));
        let pairs = match self.broken[..] {
            [first, second] => {
                flipped(first, inode).flat_map(|inode| flipped(second, inode)).collect()
            }
            _ => Vec::new(),
        };
        sizes.chain(singles).chain(pairs).collect()
    }

    /// The sizes that the sectors suggest: all those with a pointer, up to where the data ends.
    fn visible_sizes(&self) -> Vec<Inode> {
        let (inode, geometry) = (self.file.inode, self.partition.geometry);
        let by_size = inode.with_sector_count(inode.len().div_ceil(geometry.sector_len) as i16);
        let last = inode.sectors().last().filter(|&&lba| self.partition.is_usable(lba));
        let by_data = last.map(|&lba| {
            (inode.sectors().len() - 1) * geometry.sector_len
                + written_len(&self.bytes[geometry.sector(lba)])
        });
        [by_size].into_iter().chain(by_data.map(|size| inode.with_size(size as i16))).collect()
    }

    fn other_sectors(&self) -> Vec<Inode> {
        let (inode, geometry) = (self.file.inode, self.partition.geometry);
        let (suspects, most) = match self.broken[..] {
            [] if inode.has_sound_sizes(geometry.sector_len) => {
                ((0..inode.sectors().len()).collect(), TRIED_BLINDLY / inode.sectors().len().max(1))
            }
            [_] => (self.broken.clone(), TRIED_FOR_BROKEN),
            [one, other] if inode.pointers[one] == inode.pointers[other] => {
                (self.broken.clone(), TRIED_FOR_BROKEN / 2)
            }
            _ => return Vec::new(),
        };
        let unowned = || self.partition.unowned().take(SECTORS_SEEN);
        let is_blank = |lba: &Lba| is_blank(&self.bytes[geometry.sector(*lba)]);
        let mut sectors: Vec<Lba> = unowned().filter(|lba| !is_blank(lba)).take(most + 1).collect();
        if sectors.len() > if self.partition.checksum == Checksum::Zero { 1 } else { most } {
            return Vec::new();
        }
        let filled_with = |fill: u8| {
            unowned().find(|lba| self.bytes[geometry.sector(*lba).start] == fill && is_blank(lba))
        };
        sectors.extend([0, 0xff].into_iter().filter_map(filled_with));
        suspects
            .into_iter()
            .flat_map(|index| sectors.iter().map(move |&lba| inode.with_pointer(index, lba)))
            .collect()
    }

    /// Every size that ends in the last sector, if the stored one does not.
    fn every_size(&self) -> Vec<Inode> {
        let (inode, sector_len) = (self.file.inode, self.partition.geometry.sector_len);
        let held = inode.sectors().len() * sector_len;
        let sizes =
            held.saturating_sub(sector_len - 1)..=held.min(self.partition.geometry.max_file_size());
        let surely_wrong = inode.size < 0 || !sizes.contains(&inode.len());
        let telling = matches!(self.partition.checksum, Checksum::Low | Checksum::High);
        if !surely_wrong
            || !telling
            || !inode.sectors().iter().all(|&lba| self.partition.is_usable(lba))
        {
            return Vec::new();
        }
        // One running CRC finds the few sizes that are worth a closer look.
        let (contents, mut crc, mut hashed) =
            (self.whole_sectors(&inode), crc32fast::Hasher::new(), 0);
        let may_match = |&size: &usize| {
            crc.update(&contents[std::mem::replace(&mut hashed, size)..size]);
            let value = crc.clone().finalize();
            [value as u16, (value >> 16) as u16].contains(&inode.checksum)
        };
        sizes.filter(may_match).map(|size| inode.with_size(size as i16)).collect()
    }
}
