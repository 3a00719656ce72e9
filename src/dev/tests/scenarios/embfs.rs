use super::*;
use crate::dev::{FormatParts, salvage};
use Grade::*;

/// Sectors: 1-5 the table, 6-8 /a, 9-10 /b.
fn partition(options: &str) -> Patient {
    Patient::new(
        &format!("embfs size=16384 {options}"),
        tree(&[("/a", 1300), ("/b", 600), ("/c", 0)]),
    )
}

fn plain() -> Patient {
    partition("lba=28")
}

#[test]
fn the_checksum_says_which_sector_is_right() {
    for options in [
        "checksum=low",
        "checksum=high",
        "checksum=sectors",
        "checksum=xor free-inode=acl",
        "checksum=uninverted free-inode=erased",
    ] {
        for (lba, rule) in [
            (0, "lba-out-of-range"),
            (5, "lba-out-of-range"),
            (32, "lba-out-of-range"),
            (6, "cross-link"),
            (9, "cross-link"),
            (20, "checksum-mismatch"),
        ] {
            partition(options).set("/a", "i_offset[1]", lba).comes_back(rule, Inferred);
        }
    }
    partition("checksum=zero")
        .set("/a", "i_offset[1]", 77)
        .comes_back("lba-out-of-range", Inferred);
    plain()
        .set("/a", "i_offset[0]", 6 | 64)
        .set("/a", "i_offset[2]", 8 | 256)
        .comes_back("lba-out-of-range", Inferred);
}

#[test]
fn an_erased_inode_is_free_unless_the_count_shows_that_it_had_sectors() {
    let mut flash = partition("free-inode=erased");
    assert!(flash.findings().is_empty());
    let inode = flash.field("/b", "i_name").offset;
    flash.image[inode..inode + 180].fill(0xff);
    assert!(flash.run(None).errors_found > 0);
}

#[test]
fn one_zero_among_erased_inodes_does_not_hide_the_layout() {
    let mut flash = partition("free-inode=erased lba=48 layout=i386");
    let last = flash.field("/a", "i_name").offset + 11 * 224;
    flash.image[last] = 0;
    flash.cure(Lossy);
    assert_eq!(flash.read(), flash.tree);
}

#[test]
fn a_file_without_the_flag_is_hidden_only_on_more_evidence_than_the_count() {
    let mut deleted = partition("free-inode=flag15");
    deleted.change("/b", "i_flags_perms", |it| it & 0x7fff).change("", "s_part_used", |it| it - 2);
    assert_eq!(deleted.read().len(), 3);
    let findings = deleted.run(None).findings;
    assert!(format!("{findings:?}").contains("--dialect free-inode=flag15"), "{findings:?}");
    let reused = deleted.get("/a", "i_offset[0]");
    deleted.set("/b", "i_offset[0]", reused);
    assert!(deleted.findings().is_empty());
    assert_eq!(deleted.read().len(), 2);
}

#[test]
fn one_slash_is_damage_and_two_are_a_dialect() {
    let mut flat = plain();
    for (path, errors) in [("/a", 1), ("/b", 0)] {
        let name = flat.field(path, "i_name").offset;
        flat.image[name + 1..name + 3].copy_from_slice(b"/x");
        assert_eq!(flat.run(None).errors_found, errors);
    }
    assert_eq!(flat.clone().edited("mv /a/x /a/y").contents("/a/y"), plain().had("/a"));
    assert!(flat.edited("mv /a/x /../y").run(None).errors_found > 0);
}

#[test]
fn the_checksum_says_which_length_is_right() {
    plain().set("/a", "i_size_virt", 1111).comes_back("checksum-mismatch", Inferred);
    plain().set("/a", "i_size_virt", 0x9999).comes_back("bad-size", Inferred);
    plain().set("/a", "i_size_phys", 0).comes_back("bad-size", Inferred);
    plain().set("/a", "i_size_phys", 7).comes_back("lba-out-of-range", Inferred);
}

#[test]
fn damaged_data_is_never_blessed() {
    for bit in (0..600 * 8).step_by(37) {
        let mut patient = plain();
        patient.image[9 * 512 + bit / 8] ^= 1 << (bit % 8);
        patient.is_refused("--restamp");
    }
    plain().change("/b", "i_checksum", |checksum| checksum ^ 1).is_refused("--restamp");
}

#[test]
fn of_two_sectors_that_satisfy_the_checksum_the_likelier_is_taken() {
    let mut patient = plain();
    let stored = patient.get("/b", "i_checksum") as u16;
    let start = patient.had("/b")[..512].to_vec();
    let mut tails = (0_u32..).map(|n| [&n.to_le_bytes()[..], &[1; 84]].concat());
    let impostor =
        tails.find(|tail| crc32fast::hash(&[&start[..], tail].concat()) as u16 == stored).unwrap();
    patient.image[20 * 512..][..88].copy_from_slice(&impostor);
    assert_eq!(listed(&patient.set("/b", "i_offset[1]", 999).cure(Inferred)), ["/b"]);
    assert_eq!(patient.contents("/b"), patient.had("/b"));
}

#[test]
fn restamping_keeps_what_is_left_in_its_place() {
    let mut patient = plain();
    patient.policy.restamp = true;
    patient.set("/a", "i_offset[1]", 999).image[7 * 512] ^= 1;
    assert_eq!(listed(&patient.cure(Lossy)), ["/a"]);
    let mut expected = patient.had("/a");
    expected[512..1024].fill(0);
    assert_eq!((patient.contents("/a"), patient.findings()), (expected, vec![]));
}

#[test]
fn files_that_share_sound_sectors_get_copies() {
    let mut patient = plain();
    let (from, to) =
        (patient.field("/b", "i_size_virt").offset, patient.field("/c", "i_size_virt").offset);
    patient.image.copy_within(from..from + 38, to);
    assert_eq!(listed(&patient.cure(Exact)), [""; 0]);
    assert_eq!(
        [patient.contents("/b"), patient.contents("/c")],
        [patient.had("/b"), patient.had("/b")]
    );
}

#[test]
fn the_superblock_is_put_right() {
    for options in ["lba=28", "lba=48 endian=big inode-end=inclusive magic=7 sector-size=256"] {
        partition(options)
            .change("", "s_sector_sz", |size| size | 1)
            .comes_back("bad-sector-size", Inferred);
        partition(options)
            .change("", "s_inode_start", |lba| lba | 1 << 20)
            .comes_back("bad-table-range", Inferred);
        partition(options)
            .change("", "s_inode_end", |lba| lba | 1 << 20)
            .comes_back("bad-table-range", Inferred);
        partition(options)
            .change("", "s_part_size", |size| size | 1 << 20)
            .comes_back("truncated", Inferred);
        partition(options).set("", "s_part_size", 0).comes_back("bad-partition-size", Inferred);
        partition(options).set("", "s_num_inodes", 13).comes_back("inode-count", Exact);
    }
    plain().set("", "s_inode_end", 22).comes_back("lba-out-of-range", Inferred);
    Patient::new("embfs", plain().tree)
        .set("", "s_part_size", 11 ^ 2)
        .comes_back("lba-out-of-range", Inferred);
}

#[test]
fn a_lost_superblock_is_rebuilt_around_the_table() {
    for options in [
        "lba=28",
        "lba=48 endian=big",
        "lba=48 layout=packed sector-size=256 inode-start=9 checksum=high",
    ] {
        let mut patient = partition(options);
        patient.image[..512].fill(0);
        patient.comes_back("superblock-lost", Inferred);
    }
}

#[test]
fn an_empty_stretch_is_not_taken_for_the_table() {
    let mut patient = Patient::new("embfs size=32768", tree(&[("/a", 2692)]));
    patient.set("/a", "i_offset[1]", 6).comes_back("cross-link", Inferred);
}

#[test]
fn truncation_is_only_accepted_with_restamp() {
    let mut patient = plain();
    patient.image.truncate(10 * 512);
    patient.is_refused("--restamp");
    patient.policy.restamp = true;
    assert_eq!(listed(&patient.cure(Lossy)), ["/b"]);
    assert_eq!(
        [patient.contents("/a"), patient.contents("/b")],
        [patient.had("/a"), patient.had("/b")[..512].to_vec()]
    );
}

#[test]
fn damage_does_not_turn_one_wide_layout_into_the_other() {
    for layout in ["layout=natural", "layout=i386"] {
        let mut patient = partition(&format!("lba=48 {layout}")).edited("rm /a").edited("rm /c");
        patient.clone().set("/b", "i_offset[0]", 999).comes_back("lba-out-of-range", Inferred);
        assert_eq!(patient.clone().set("", "s_part_used", 1).read(), patient.tree);
        patient.change("/b", "i_checksum", |sum| sum ^ 0x1234).is_refused("--restamp");
    }
}

#[test]
fn a_sector_that_one_file_has_twice_is_replaced() {
    plain().set("/a", "i_offset[2]", 7).comes_back("cross-link", Inferred);
}

#[test]
fn a_wrong_pin_does_not_make_a_sound_superblock_damaged() {
    let patient = plain();
    let pins = Dialect::new().with("sector-size", 1024);
    assert!(patient.file_system.scan(&patient.image, &ScanOptions::silent(&pins)).is_err());
}

/// Each number that says where the table lies, a little off or with one bit flipped, in every layout.
#[test]
fn no_slip_in_the_superblock_hides_the_files() {
    let layouts =
        ["lba=28", "lba=28 layout=packed", "lba=48", "lba=48 layout=packed", "lba=48 layout=i386"];
    let others = [
        "sector-size=512",
        "endian=big inode-start=4 checksum=zero",
        "sector-size=128 inode-end=inclusive",
        "sector-size=128 endian=big inode-start=12 inode-count=used",
    ];
    for options in layouts.iter().flat_map(|layout| others.map(|rest| format!("{layout} {rest}"))) {
        let files = tree(&[("/a", 300), ("/b", 9), ("/c", 0)]);
        let healthy = Patient::new(&format!("embfs size=8192 {options}"), files);
        for name in ["s_inode_start", "s_inode_end", "s_sector_sz", "s_part_size"] {
            let field = healthy.field("", name);
            let stored = field.get(&healthy.image);
            let near = (-2..=2).map(|step| stored.wrapping_add_signed(step));
            for value in field.one_bit_away(&healthy.image).chain(near) {
                let mut patient = healthy.clone();
                field.set(&mut patient.image, value);
                patient.cure(Inferred);
                assert!(patient.read() == healthy.tree, "{options}: {name} is {value}");
            }
        }
    }
}

#[test]
fn a_table_that_starts_one_sector_late_is_an_error() {
    partition("lba=48").set("", "s_inode_start", 3).comes_back("bad-table-range", Inferred);
}

#[test]
fn pinning_the_right_layout_does_not_hide_a_damaged_superblock() {
    let files = tree(&[("/a", 300), ("/b", 9)]);
    let mut patient = Patient::new("embfs lba=48 sector-size=128 inode-end=inclusive", files);
    patient.policy.scan.pins = Dialect::new().with("layout", "natural");
    patient.change("", "s_inode_end", |end| end - 1).cure(Inferred);
    assert_eq!(patient.read(), patient.tree);
}

#[test]
fn a_table_that_is_cut_off_is_not_looked_for_in_the_data() {
    let mut patient = Patient::new("embfs sector-size=4096 inode-start=4", tree(&[("/a", 9)]));
    // With sectors of 512 bytes, this would name an empty file in sector 4.
    patient.image[4 * 512] = b'x';
    patient.image.truncate(3 * 4096);
    assert_eq!(patient.findings()[0], "truncated");
    let before = patient.image.clone();
    assert!(patient.run(Some(Lossy)).errors_left > 0 && patient.image == before);
}

#[test]
fn files_that_are_cut_off_do_not_make_the_checksums_count_for_nothing() {
    let mut patient = partition("lba=28").edited("put 1 /d %FF");
    assert_eq!(patient.get("/d", "i_checksum"), 0);
    patient.image.truncate(6 * 512);
    patient.is_refused("--restamp");
}

#[test]
fn a_size_that_was_never_written_is_no_error_but_a_salvage_restores_it_and_says_so() {
    for options in ["checksum=low", "checksum=high", "checksum=zero"] {
        let mut patient = partition(options);
        patient.set("/b", "i_size_virt", 0).set("/b", "i_checksum", 0);
        assert_eq!(patient.findings(), ["spare-sector"], "{options}");
        assert_eq!(patient.cure(Lossy).errors_found, 0);
        assert_eq!(patient.contents("/b"), b"");

        for wanted in [Wanted::Lost, Wanted::Deleted] {
            let (tree, report) = patient.salvaged(wanted);
            assert!(tree == patient.tree && listed(&report) == ["/b"], "{options}");
            salvage::of_image(FormatParts::EMBFS, &patient.image, wanted).unwrap();
        }
    }
}
