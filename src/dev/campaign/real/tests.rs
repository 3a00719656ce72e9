//! Floors under the campaign's figures, on the first few volumes of each cell. The sample is
//! frozen, so each floor is its figure, rounded down.

use std::sync::LazyLock;

use super::*;

const VOLUMES: u64 = 3;

/// Fails unless so many percent of the files come back, in each column that has any to count.
#[track_caller]
fn assert_floors(damage: Calamity, floors: &[u64]) {
    static FILES: LazyLock<FilePool> = LazyLock::new(FilePool::sample);
    let mut figures = Vec::new();
    for column in columns() {
        let score = cell(&FILES, &column, damage, 1, VOLUMES);
        assert_eq!((&score.broken[..], score.unlisted.part), (&[][..], 0), "{}", title(&column));
        figures.extend((100 * score.back.part).checked_div(score.back.whole));
    }
    let holds =
        figures.len() == floors.len() && figures.iter().zip(floors).all(|(it, floor)| it >= floor);
    assert!(holds, "{figures:?} is below {floors:?}");
}

#[test]
fn ten_flipped_pointer_bits_are_put_back() {
    assert_floors(Calamity::PointerBits(10), &[100, 100, 100, 100, 100]);
}

#[test]
fn five_overwritten_pointers_are_put_back() {
    assert_floors(Calamity::Pointers(5), &[100, 100, 100, 100, 100]);
}

#[test]
fn the_files_of_a_lost_directory_or_inode_sector_mostly_come_back() {
    assert_floors(Calamity::TableSector, &[98, 79, 100, 100, 86]);
}

#[test]
fn lost_sectors_cost_little_but_the_files_in_them() {
    assert_floors(Calamity::Sectors(3), &[100, 100, 100, 100, 100]);
}

#[test]
fn a_lost_start_leaves_files_to_find() {
    assert_floors(Calamity::Start, &[97, 31, 99, 99, 59]);
}

#[test]
fn the_files_before_a_cut_come_back() {
    assert_floors(Calamity::Truncation, &[79, 100, 100, 100, 100]);
}

#[test]
fn a_power_cut_costs_no_other_file() {
    assert_floors(Calamity::PowerCut, &[100, 100, 100]);
}

#[test]
fn a_reformat_and_a_deletion_leave_files_to_find() {
    assert_floors(Calamity::Reformat, &[96, 92, 100, 100, 53]);
    assert_floors(Calamity::Deletion, &[66, 44]);
}
