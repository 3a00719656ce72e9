//! The `indexed` revision of NiceFS, with 512-byte sectors.
//!
//! Our own mkfs gives the root blocks 1 and 2, and then each entry its index block and its data.

use std::ops::Range;

use super::*;
use crate::base::tree::{Kind, Operation, TreePath};
use crate::dev::{FormatParts, round_trips};
use crate::volume::fs::Grade::{Exact, Inferred, Lossy};
use crate::volume::fs::{Unreadable, Wanted};

const SPAN: usize = 255 * 512;

fn volume(size: usize, entries: &[(&str, usize)]) -> Patient {
    Patient::new(&format!("nicefs revision=indexed size={size}"), tree(entries))
}

/// `/a` is blocks 3 to 6, `/b` 7 to 9, `/d` 10 and 11, and `/d/f` 12 and 13.
fn roomy() -> Patient {
    volume(32 * 512, &[("/a", 1100), ("/b", 600), ("/d/", 0), ("/d/f", 20), ("/e", 0)])
}

fn block(number: usize) -> Range<usize> {
    (number + 1) * 512..(number + 2) * 512
}

impl Patient {
    fn list(&mut self, path: &str, place: usize, block: u64) -> &mut Self {
        self.nth_field(path, "dataBlock", place).set(&mut self.image, block);
        self
    }

    fn recovered(&self, wanted: Wanted) -> Vec<Vec<u8>> {
        self.salvaged(wanted).0.iter().map(|(_, it)| it.data.clone()).collect()
    }
}

#[test]
fn the_largest_file_round_trips() {
    let patient = volume(2100 * 512, &[("/large", (1 << 20) - 1)]);
    assert_eq!(patient.get("", "activeBlockCount"), 2 + 2048 + 9);
    let dialect = Dialect::new().with("revision", "indexed");
    round_trips::reads_as(FormatParts::NICEFS, &patient.image, &dialect, &patient.tree).unwrap();
    let patient = patient.edited("truncate /large 130561").edited("truncate /large 1048575");
    assert_eq!(patient.contents("/large").len(), (1 << 20) - 1);
    round_trips::reads_as(FormatParts::NICEFS, &patient.image, &dialect, &patient.tree).unwrap();
}

#[test]
fn a_volume_filled_to_block_65534_round_trips_and_has_no_room_left() {
    // With 64-byte sectors, 16,384 data blocks take 529 index blocks, and the root takes 3 blocks.
    let largest = (1 << 20) - 1;
    let files = [("/a", largest), ("/b", largest), ("/c", largest), ("/d", 14_329 * 64)];
    let words = format!("nicefs revision=indexed sector-size=64 size={}", 65_540 * 64);
    let patient = Patient::new(&words, tree(&files));
    assert_eq!(patient.get("", "nextFreeBlock"), 65_535);
    let dialect = Dialect::new().with("revision", "indexed").with("sector-size", 64);
    round_trips::reads_as(FormatParts::NICEFS, &patient.image, &dialect, &patient.tree).unwrap();

    let (scan, mut image) = (
        patient.file_system.scan(&patient.image, &Default::default()).unwrap(),
        patient.image.clone(),
    );
    let append = Operation::Append { path: "/d".into(), data: vec![1] };
    assert_eq!(
        scan.apply(&mut Workspace::new(&mut image), &append),
        Err(crate::volume::fs::EditError::NoRoom)
    );
}

#[test]
fn a_wrong_number_is_put_back() {
    roomy().list("/a", 1, 0x4005).comes_back("block-out-of-range", Inferred);
    roomy().list("/a", 0, 0).comes_back("chain-length", Inferred);
    roomy().list("/a", 1, 13).comes_back("cross-link", Inferred);
    roomy().list("/d", 0, 2).comes_back("directory-cycle", Inferred);
}

#[test]
fn a_wrong_link_is_put_back() {
    roomy().set("/b", "firstStorage", 3).comes_back("cross-link", Inferred);
    roomy().set("/", "firstStorage", 0x101).comes_back("block-out-of-range", Inferred);
    roomy().set("/a", "nextIndex", 3).comes_back("chain-cycle", Exact);
    let long = || volume(600 * 512, &[("/long", 2 * SPAN + 1)]);
    long().set("/long", "nextIndex", 0).comes_back("chain-length", Inferred);
}

#[test]
fn a_wrong_size_or_kind_is_put_back() {
    roomy().change("/a", "fileSize", |size| size ^ 1024).comes_back("chain-length", Inferred);
    roomy().change("/a", "fileSize", |size| size ^ 1 << 19).comes_back("chain-length", Inferred);
    roomy().set("/d", "fileSize", 0).comes_back("directory-size", Inferred);
    roomy().change("/d", "fileMode", |mode| mode ^ 0x80).comes_back("leaked-block", Inferred);
}

#[test]
fn a_wiped_index_block_is_written_anew_from_the_blocks_that_are_left() {
    for (index, fill) in [(3, 0), (3, 0xff), (1, 0), (10, 0xff)] {
        let mut patient = roomy();
        patient.image[block(index)].fill(fill);
        patient.cure(Inferred);
        assert!(patient.image == patient.original, "block {index}");
    }
}

#[test]
fn a_block_that_is_gone_leaves_a_gap_of_zeros_and_the_rest_in_place() {
    let mut patient = roomy();
    patient.set("", "freeList", 5).set("", "activeBlockCount", 12).list("/a", 1, 0x7777);
    patient.image[block(5)].fill(0);
    patient.set("", "nextFreeBlock", 14);
    let report = patient.cure(Lossy);
    let mut wanted = patient.had("/a");
    wanted[512..1024].fill(0);
    assert!(patient.contents("/a") == wanted && listed(&report).contains(&"/a".to_owned()));
}

#[test]
fn a_cut_off_file_keeps_its_start() {
    let mut patient = volume(10 * 512, &[("/a", 20), ("/b", 1500)]);
    patient.image.truncate(9 * 512);
    assert_eq!(patient.findings(), ["truncated"]);
    patient.cure(Lossy);
    assert_eq!(patient.contents("/b"), patient.had("/b")[..1024]);
}

#[test]
fn a_lost_superblock_is_rebuilt_with_its_free_list() {
    let mut patient = roomy().edited("rm /b");
    patient.image[512..1024].fill(0xff);
    patient.comes_back("superblock-lost", Inferred);
}

#[test]
fn a_slot_that_lost_only_its_name_keeps_its_file() {
    let mut patient = roomy();
    let name = patient.field("/d/f", "name").range();
    patient.image[name].fill(0);
    patient.cure(Lossy);
    assert_eq!(patient.contents("/d/#12"), patient.had("/d/f"));
}

#[test]
fn a_number_past_the_size_is_spare_only_if_nothing_else_owns_its_block() {
    let second_number = block(3).start + 5;
    let cut = || volume(16 * 512, &[("/a", 600)]);
    assert_eq!(cut().set("/a", "fileSize", 512).findings(), ["spare-block"]);
    assert_eq!(cut().set("/a", "fileSize", 511).findings(), ["chain-length"]);

    let mut patient = cut().edited("truncate /a 512");
    patient.image[second_number] = 5;
    assert_eq!(patient.findings(), ["stray-pointer"]);
    let mut patient = patient.rebased().edited("rm /a");
    assert_eq!((patient.findings(), patient.get("", "activeBlockCount")), (vec![], 0));
}

#[test]
fn old_files_come_back_after_a_reformat_and_but_for_their_links_after_a_deletion() {
    let mut patient = roomy();
    patient.image[512..1024].copy_from_slice(&volume(1024, &[]).image[512..]);
    let found = patient.recovered(Wanted::Deleted);
    assert!(["/a", "/b", "/d/f"].iter().all(|path| found.contains(&patient.had(path))));

    let wanted = roomy().had("/b");
    let is_it = |data: &Vec<u8>| {
        data.len() >= 600 && data[2..512] == wanted[2..512] && data[514..600] == wanted[514..]
    };
    assert!(roomy().edited("rm /b").recovered(Wanted::Deleted).iter().any(is_it));
}

#[test]
fn an_image_that_is_valid_in_both_designs_keeps_its_old_reading() {
    // The root's index is block 3, and lists two blank blocks. As chains, the root has one blank block.
    let mut patient = volume(5 * 512, &[]);
    patient.set("", "nextFreeBlock", 4).set("", "activeBlockCount", 3).set("/", "firstStorage", 3);
    patient.image[block(3).start..][..6].copy_from_slice(&[0, 0, 0, 1, 0, 2]);
    let revision = |pins: Dialect| {
        let scan = patient.file_system.scan(&patient.image, &ScanOptions::silent(&pins)).unwrap();
        assert!(!scan.problems().has_errors());
        scan.dialect().get("revision").unwrap().to_owned()
    };
    assert_eq!(revision(Dialect::new()), "counted");
    assert_eq!(revision(Dialect::new().with("revision", "indexed")), "indexed");
}

#[test]
fn a_damaged_image_that_could_be_either_is_refused_until_it_is_pinned() {
    // One bit from a new volume of each design.
    let mut patient = volume(8 * 512, &[]);
    patient.set("", "activeBlockCount", 2);
    let refusal = patient.file_system.scan(&patient.image, &Default::default()).err();
    assert!(
        matches!(refusal, Some(Unreadable::Undecided(why)) if why.contains("--revision indexed"))
    );
    patient.policy.scan.pins = Dialect::new().with("revision", "indexed");
    patient.comes_back("active-count", Exact);
}

#[test]
fn a_volume_that_cannot_boot_keeps_its_revision() {
    let mut patient = volume(8 * 512, &[]);
    patient.policy.scan.boot = true;
    assert_eq!(patient.findings(), ["not-bootable"]);
}

/// So large that any two letters are the number of a block.
fn full_of_text() -> Patient {
    let text = Node::file(3, "some words ".repeat(95_000));
    let files = (b'a'..=b'q').map(|name| (TreePath::new([b'/', name]), text.clone()));
    Patient::new("nicefs revision=indexed", files.collect())
}

#[test]
fn text_in_a_large_volume_is_not_read_as_entries() {
    let mut patient = full_of_text();
    patient.set("/a", "fileSize", 32).change("/a", "fileMode", |mode| mode | 0x80);
    let scan = patient.file_system.scan(&patient.image, &Default::default()).unwrap();
    assert_eq!((scan.catalog().count(Kind::Directory), scan.catalog().count(Kind::File)), (1, 16));
}

#[test]
fn noise_in_an_index_takes_no_block_from_a_sound_file() {
    let mut patient = roomy();
    patient.list("/a", 0, 8).image[block(3)][100] = 7;
    let scan = patient.file_system.scan(&patient.image, &Default::default()).unwrap();
    let blamed =
        scan.problems().errors().filter_map(|it| it.entry).map(|id| scan.catalog().path(id));
    assert_eq!(Vec::from_iter(blamed), ["/a".into()]);
}
