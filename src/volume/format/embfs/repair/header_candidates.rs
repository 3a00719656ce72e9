//! Hypotheses about the superblock. Each is tried on the table, and pays for the errors that it leaves.

use super::super::dialect::TableEnd;
use super::super::layout::{Lba, Superblock};
use super::super::read::{File, Partition};
use super::super::rules;
use super::candidates::DAMAGED_DATA;
use crate::volume::fs::{Bits, Choice, Field, Hypothesis, ScanOptions, Scope, Severity, Suspect};
use crate::volume::repair::cost::{self, FAULT, GONE, UNUSUAL};

pub(super) fn suspect(partition: &Partition, bytes: &[u8]) -> Option<Suspect> {
    let (geometry, layout, stored) =
        (partition.geometry, partition.geometry.layout, partition.superblock);
    let has = |rule| partition.problems.has(rule);
    let suspect = |hypotheses, unexplained| {
        Some(Suspect { entry: None, scope: Scope::Volume, hypotheses, unexplained })
    };
    if !partition.is_where_stated() {
        let found = Hypothesis::new(Bits::ZERO)
            .setting(bytes, layout.sector_size, geometry.sector_len as u64)
            .setting(bytes, layout.inode_start, geometry.table.0);
        return suspect(vec![found], GONE);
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
        let damage = cost::changed(bytes, field, value, 2 * partition.image_sectors);
        Hypothesis::new(damage + cost_of_errors(&after)).setting(bytes, field, value)
    };
    let ends = TableEnd::allowed(&partition.pins).map(|end| {
        let inode_end = Lba(geometry.table_end().0 - end.shortfall());
        let mut hypothesis =
            trial(layout.inode_end, inode_end.0, Superblock { inode_end, ..stored });
        hypothesis.cost += Bits(1.0).when(end != TableEnd::Exclusive);
        hypothesis
    });
    // A size must hold the table, and every file that may be whole.
    let kept = partition
        .pointers()
        .filter(|&(file, _, lba)| file.is_verified() || lba.0 < partition.size());
    let reach = kept
        .map(|(.., lba)| lba.0.saturating_add(1))
        .max()
        .unwrap_or(0)
        .max(geometry.table_end().0);
    let whole = partition.image_sectors;
    let sizes = layout.part_size.one_bit_away(bytes).filter(|&size| size != whole).chain([whole]);
    let sizes = sizes.filter(|size| (reach..=whole).contains(size)).map(|part_size| {
        let mut hypothesis = trial(layout.part_size, part_size, Superblock { part_size, ..stored });
        hypothesis.cost += UNUSUAL.when(part_size != whole);
        hypothesis
    });
    let as_stored = cost_of_errors(partition);
    let helps = |hypothesis: &Hypothesis| !hypothesis.is_as_stored() && hypothesis.cost < as_stored;
    suspect(ends.chain(sizes).filter(helps).collect(), as_stored)
}

/// An impossible superblock needs some fault, of which the dearest is counted. A checksum that holds
/// for a sector out of bounds needs luck.
fn cost_of_errors(partition: &Partition) -> Bits {
    let errors =
        || partition.problems.iter().filter(|problem| problem.rule.severity == Severity::Error);
    let of_superblock =
        errors().filter(|problem| problem.entry.is_none() && problem.rule != &rules::INODE_COUNT);
    let of_file = |file: &File| {
        let has_error = errors().any(|problem| problem.entry == Some(file.id));
        (FAULT + UNUSUAL + (DAMAGED_DATA + FAULT).when(partition.is_confirmed(file)))
            .when(has_error)
    };
    (FAULT + GONE + Bits(64.0)) * of_superblock.count()
        + partition.files.iter().map(of_file).sum()
        + UNUSUAL * partition.problems.count(Severity::Warning)
}
