//! Floors under the campaign's figures, at a size that suits a test run. They lie well below the
//! figures, since the contents are the project's own files and change with it.

use std::sync::LazyLock;

use super::*;

const INDEXED: &str = "NiceFS, indexed";

/// Fails unless `percent` of the files come back in each of the columns.
fn assert_floors(damage: Damage, trials: u64, floors: &[(&str, f64)]) {
    static FILES: LazyLock<Files> = LazyLock::new(Files::sample);
    for &(name, floor) in floors {
        let column = columns().into_iter().find(|column| title(column) == name).unwrap();
        let score = cell(&FILES, &column, damage, 1, trials);
        assert_eq!(score.broken, [""; 0]);
        assert!(score.back.percent() >= floor, "{name}: {score:?}");
        assert!(score.unlisted.part <= 1, "{name}: {score:?}");
    }
}

#[test]
fn ten_flipped_pointer_bits_are_put_back() {
    assert_floors(
        Damage::PointerBits(10),
        3,
        &[("esromfs", 97.0), ("NiceFS", 97.0), (INDEXED, 97.0), ("EMBFS", 93.0)],
    );
}

#[test]
fn five_overwritten_pointers_are_put_back() {
    assert_floors(
        Damage::Pointers(5),
        3,
        &[("esromfs", 95.0), ("NiceFS", 95.0), (INDEXED, 95.0), ("EMBFS", 90.0)],
    );
}

#[test]
fn the_files_of_a_lost_directory_or_inode_sector_mostly_come_back() {
    assert_floors(
        Damage::TableSector,
        4,
        &[("esromfs", 88.0), ("NiceFS", 93.0), (INDEXED, 93.0), ("EMBFS", 80.0)],
    );
}

#[test]
fn lost_sectors_cost_little_but_the_files_in_them() {
    assert_floors(Damage::Sectors(3), 2, &[("esromfs", 95.0), ("NiceFS", 95.0), ("EMBFS", 80.0)]);
}

#[test]
fn a_lost_start_leaves_files_to_find() {
    assert_floors(
        Damage::Start,
        3,
        &[("esromfs", 90.0), ("NiceFS", 85.0), (INDEXED, 85.0), ("EMBFS", 15.0)],
    );
}

#[test]
fn a_power_cut_costs_no_other_file() {
    assert_floors(Damage::PowerCut, 4, &[("EMBFS", 100.0)]);
}

#[test]
fn a_reformat_and_a_deletion_leave_files_to_find() {
    assert_floors(Damage::Reformat, 2, &[("NiceFS", 95.0), (INDEXED, 95.0)]);
    assert_floors(Damage::Deletion, 4, &[("NiceFS", 40.0)]);
}
