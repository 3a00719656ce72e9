//! Hypotheses about the superblock. Each is tried on the table, and pays for the errors that it leaves.

use super::super::dialect::TableEnd;
use super::super::layout::{Lba, Superblock};
use super::super::read::{File, Partition};
use super::super::rules;
use crate::volume::fs::weights::{CHECKSUM, DAMAGED_DATA, FAULT, GONE, NEVER, UNUSUAL};
use crate::volume::fs::{Bits, Choice, Field, Hypothesis, ScanOptions, Severity, Suspect};
use crate::volume::repair::cost::Corruption;

pub(super) fn suspect(partition: &Partition, bytes: &[u8]) -> Option<Suspect> {
    let (geometry, layout, stored) =
        (partition.geometry, partition.geometry.layout, partition.superblock);
    let has = |rule| partition.problems.has(rule);
    if !partition.is_where_stated() {
        let found = Hypothesis::new(Bits::ZERO)
            .setting(bytes, layout.sector_size, geometry.sector_len as u64)
            .setting(bytes, layout.inode_start, geometry.table.0);
        return Some(Suspect::header(vec![found], GONE));
    }
    let is_impossible =
        has(&rules::TRUNCATED) || has(&rules::BAD_PARTITION_SIZE) || has(&rules::BAD_TABLE_RANGE);
    let shuts_out = partition
        .pointers()
        .any(|(file, _, lba)| file.is_verified() && partition.forbids(lba).is_some());
    if !is_impossible && !shuts_out {
        return None;
    }
    let options = ScanOptions::silent(&partition.pins);
    let trial = |field: Field, value: u64, superblock: Superblock| {
        let after = Partition::read(bytes, geometry, superblock, &options).check(bytes);
        let damage = Corruption::of(bytes, field, 2 * partition.image_sectors).was(value);
        Hypothesis::new(damage + cost_of_errors(&after)).setting(bytes, field, value)
    };
    let ends = TableEnd::allowed(&partition.pins).map(|end| {
        let inode_end = Lba(geometry.table_end().0 - end.shortfall());
        trial(layout.inode_end, inode_end.0, Superblock { inode_end, ..stored })
    });
    // A size must hold the table, and every file that may be whole.
    let kept = partition
        .pointers()
        .filter(|&(file, _, lba)| file.is_verified() || lba.0 < partition.size());
    let reach =
        kept.map(|(.., lba)| lba.0.saturating_add(1)).fold(geometry.table_end().0, u64::max);
    let whole = partition.image_sectors;
    let near = layout.part_size.one_bit_away(bytes).filter(|&size| size != whole);
    let sizes = [whole].into_iter().chain(near).filter(|size| (reach..=whole).contains(size));
    let sizes = sizes
        .map(|part_size| trial(layout.part_size, part_size, Superblock { part_size, ..stored }));
    let as_stored = cost_of_errors(partition);
    let helps = |hypothesis: &Hypothesis| !hypothesis.is_as_stored() && hypothesis.cost < as_stored;
    Some(Suspect::header(ends.chain(sizes).filter(helps).collect(), as_stored))
}

/// An impossible superblock explains nothing. A checksum that holds for a file with an error needs luck.
fn cost_of_errors(partition: &Partition) -> Bits {
    let errors = || partition.problems.errors();
    let of_superblock =
        errors().filter(|problem| problem.entry.is_none() && problem.rule != &rules::INODE_COUNT);
    let of_file = |file: &File| {
        let has_error = errors().any(|problem| problem.entry == Some(file.id));
        let luck = (FAULT + DAMAGED_DATA + CHECKSUM).when(partition.is_confirmed(file));
        (FAULT + UNUSUAL + luck).when(has_error)
    };
    NEVER * of_superblock.count()
        + partition.files.iter().map(of_file).sum()
        + UNUSUAL * partition.problems.count(Severity::Warning)
}
