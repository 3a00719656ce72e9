//! Floors under the campaign's figures, on the first few volumes of each cell. The sample is
//! frozen, so each floor is its figure, rounded down.

use std::sync::LazyLock;

use super::*;

const VOLUMES: u64 = 3;

static FILES: LazyLock<FilePool> = LazyLock::new(FilePool::sample);

/// Fails unless so many percent of the files come back, in each column that has any to count.
#[track_caller]
fn assert_floors(damage: Calamity, floors: &[u64]) {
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
fn the_user_is_told_of_damage_inside_files() {
    let told = |blow| {
        let shares = columns().into_iter().map(|it| verdicts::cell(&FILES, &it, blow, 1, VOLUMES));
        Vec::from_iter(shares.map(|told| verdicts::total(&told).percent() as u64))
    };
    let floors = [[100; 5], [60, 26, 33, 33, 100], [75, 100, 100, 100, 100], [100; 5]];
    for (figures, floors) in verdicts::Blow::ALL.map(told).iter().zip(floors) {
        assert!(figures.iter().zip(floors).all(|(&it, floor)| it >= floor), "{figures:?}");
    }
}

#[test]
fn the_faults_of_a_dump_are_undone_or_named() {
    for fault in dumps::Fault::ALL {
        let mut all = dumps::Tally::default();
        let trials = if fault == dumps::Fault::Decoys { 40 } else { 1 };
        // An aged NiceFS takes long to salvage without optimisation.
        for column in
            columns().iter().filter(|it| trials > 1 || it.0.file_system.name() != "nicefs")
        {
            all += dumps::cell(&FILES, column, fault, 1, trials);
        }
        assert_eq!(all.broken, [""; 0]);
        assert_eq!(all.unwritten.part, all.unwritten.whole, "{fault:?}");
        assert!(all.back.percent() >= 90.0, "{fault:?}: {}", all.back.cell());
    }
}

/// Those that are quick without optimisation: a ROM with its directories first, and EMBFS.
fn with_source(source: sources::Source, trials: u64) -> [sources::Tally; 2] {
    let tallies = [1, 4].map(|it| sources::cell(&FILES, &columns()[it], source, 1, trials));
    tallies.iter().for_each(|it| assert_eq!(it.broken, [""; 0]));
    tallies
}

#[test]
fn an_older_build_names_the_files_of_a_rom_without_its_start() {
    let [rom, _] = with_source(sources::Source::OlderBuild(Calamity::Start), 2);
    assert!(rom.back.percent() >= 95.0 && rom.without.part == 0, "{:?}", rom.back);
    assert_eq!(rom.named.part, rom.named.whole);
}

#[test]
fn no_reference_changes_a_file_that_survives() {
    assert!(with_source(sources::Source::Misleading, 4).iter().all(|it| it.back.whole > 0));
}

#[test]
fn further_reads_bring_back_more_than_one_does() {
    for (count, floor) in [(2, 80.0), (3, 100.0)] {
        for it in with_source(sources::Source::Reads(count), 1) {
            assert!(it.back.percent() >= floor && it.without.part < it.back.part, "{:?}", it.back);
            assert_eq!(it.named.part, it.named.whole);
        }
    }
}

#[test]
fn a_damaged_gzip_file_or_zip_member_gives_back_what_it_can_and_names_the_rest() {
    use crate::dev::streams::{Blow, Packer};
    let rom = columns().into_iter().find(|it| it.1 == History::Built).unwrap();
    for packer in Packer::ALL {
        let figures = Blow::ALL.map(|blow| {
            let tally = packed::cell(&FILES, &rom, (packer, blow), 1, 1);
            assert_eq!((&tally.broken[..], tally.named.part), (&[][..], tally.named.whole));
            [tally.back, tally.bytes].map(|share| share.percent() as u64)
        });
        let floors = [[100, 100], [100, 100], [88, 96], [88, 96], [88, 96], [88, 84]];
        let mut pairs = figures.as_flattened().iter().zip(floors.as_flattened());
        assert!(pairs.all(|(it, floor)| it >= floor), "{packer:?}: {figures:?}");
    }
}

#[test]
fn no_healthy_file_of_the_sample_looks_damaged() {
    let mut verdicts = verdicts::on_healthy_files(&FILES);
    assert_eq!(verdicts.len(), 1240);
    verdicts.retain(|(verdict, _)| *verdict == crate::Verdict::Damaged);
    assert_eq!(verdicts, []);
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
    assert_floors(Calamity::TableSector, &[100, 97, 100, 100, 93]);
}

#[test]
fn lost_sectors_cost_little_but_the_files_in_them() {
    assert_floors(Calamity::Sectors(3), &[100, 100, 100, 100, 100]);
}

#[test]
fn a_lost_start_leaves_files_to_find() {
    assert_floors(Calamity::Start, &[98, 89, 99, 99, 70]);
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
    assert_floors(Calamity::Reformat, &[97, 100, 100, 100, 73]);
    assert_floors(Calamity::Deletion, &[77, 66]);
}
