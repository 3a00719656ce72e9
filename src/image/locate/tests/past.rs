//! Drives with a past, one kind of leftover at a time.

use std::ops::Range;

use super::tools::*;
use super::*;

const KIB: usize = 1024;
const MIB: usize = 1 << 20;

fn partitioned(scheme: &str, sector: usize, len: usize, parts: &[(usize, usize)]) -> Vec<u8> {
    let mut drive = vec![0; len];
    repartition(&mut drive, scheme, sector, parts);
    drive
}

fn repartition(drive: &mut [u8], scheme: &str, sector: usize, parts: &[(usize, usize)]) {
    let parts: Vec<Range<usize>> = parts.iter().map(|&(start, end)| start..end).collect();
    write_table(drive, scheme, sector, &parts);
}

fn format_with_sample(drive: &mut [u8], name: &str, choice: Choice) {
    mkfs(drive, choice, file_system(name), &sample(), Dialect::new(), None).unwrap();
}

fn write_refusal(written: Option<Result<Vec<u8>, crate::image::Error>>) -> String {
    written.expect("there was nothing to write").expect_err("it was written").to_string()
}

#[test]
fn a_gpt_counts_only_behind_a_protective_mbr() {
    let mut drive = partitioned("GPT", 512, 64 * KIB, &[(4 * KIB, 6 * KIB)]);
    put(&mut drive, 4 * KIB, &build(file_system("nicefs")));
    let mut hybrid = drive.clone();
    put(&mut hybrid, 466, b"\x83\0\0\0\x08\0\0\0\x40");
    assert_sample(&hybrid, Choice::default(), "GPT partition 1");
    drive[454] = 2;
    assert!(refusal(&drive, partition(1)).contains("no MBR, GPT"));
    repartition(&mut drive, "MBR", 512, &[(4 * KIB, 64 * KIB)]);
    assert_sample(&drive, Choice::default(), "MBR partition 1");
}

#[test]
fn an_mbr_replaces_the_osdi_table_that_it_keeps_as_boot_code() {
    let mut drive = partitioned("OSDI", 512, 64 * KIB, &[(512, 32 * KIB)]);
    repartition(&mut drive, "MBR", 512, &[(4 * KIB, 64 * KIB)]);
    format_with_sample(&mut drive, "embfs", partition(1));
    assert_sample(&drive, Choice::default(), "MBR partition 1");
}

#[test]
fn of_two_tables_a_reader_takes_the_used_one_and_a_formatter_neither() {
    let mut drive = partitioned("MTPT", 512, 64 * KIB, &[(512, 32 * KIB)]);
    repartition(&mut drive, "MBR", 512, &[(16 * KIB, 60 * KIB)]);
    let refused = site(&drive, partition(1)).err().unwrap().to_string();
    assert!(refused.contains("MBR partition 1: --offset 0x4000"), "{refused}");
    format_with_sample(&mut drive, "nicefs", offset(16 * KIB));
    assert_sample(&drive, Choice::default(), "MBR partition 1");
    assert_sample(&drive, partition(1), "MBR partition 1");
}

#[test]
fn a_partition_that_is_too_short_is_doubted() {
    for &file_system in format::ALL {
        let image = build(file_system);
        for scheme in SCHEMES {
            let end = 4 * KIB + (image.len() - 600) / 512 * 512;
            let mut drive = partitioned(scheme, 512, 64 * KIB, &[(4 * KIB, end)]);
            put(&mut drive, 4 * KIB, &image);
            assert_sample(&drive, Choice::default(), &format!("{scheme} partition 1"));
            let opened = open(&drive, partition(1)).unwrap();
            assert!(opened.notes()[0].contains("table is probably wrong"));
            assert!(repaired(&opened).is_none());
            let beyond = Patch { writes: vec![Write { offset: end - 4 * KIB, bytes: vec![1] }] };
            let written = opened.committed(&beyond, Intent::Edit);
            assert!(matches!(written, Err(crate::image::Error::PastThePartition(_))));

            // A copy that was cut off at the end of the partition is damaged indeed.
            drive[end..32 * KIB].fill(0);
            assert!(
                tree_of(&open(&drive, partition(1)).unwrap()).is_none(),
                "{}",
                file_system.name()
            );
        }
    }
}

#[test]
fn formatting_a_whole_drive_retires_its_partitions() {
    for scheme in SCHEMES {
        for (old, new) in format::ALL.iter().flat_map(|a| format::ALL.iter().map(move |b| (a, b))) {
            for size in [None, Some(24 << 10)] {
                let mut drive = partitioned(scheme, 512, 96 * KIB, &[(20 * KIB, 90 * KIB)]);
                mkfs(&mut drive, partition(1), *old, &Tree::new(), Dialect::new(), None).unwrap();
                let first_sector = drive[..512].to_vec();
                mkfs(&mut drive, Choice::default(), *new, &sample(), Dialect::new(), size).unwrap();
                assert_sample(&drive, Choice::default(), "");
                assert!(crate::image::partition::headers(&drive).is_empty());
                assert_eq!(drive[..512] == first_sector, new.name() == "nicefs");
            }
        }
    }
}

#[test]
fn formatting_erases_other_signatures_and_keeps_boot_code() {
    for name in FOREIGN {
        for &file_system in format::ALL {
            let mut drive = vec![0; 64 * KIB];
            write_foreign(&mut drive, name);
            assert!(site(&drive, Choice::default()).unwrap().occupant().unwrap().contains(name));
            put(&mut drive, 100, b"boot code");
            format_with_sample(&mut drive, file_system.name(), Choice::default());
            assert_eq!(foreign::all(&drive).next(), None);
            assert_eq!(&drive[100..109] == b"boot code", file_system.name() == "nicefs");
        }
    }
}

#[test]
fn an_old_header_in_the_boot_sector_does_not_outlive_a_format() {
    for &old in format::ALL {
        let mut drive = build_with(old, &sample(), Dialect::new(), Some(32 << 10));
        let dialect = Dialect::new().with("sector-size", 1024);
        mkfs(&mut drive, Choice::default(), file_system("nicefs"), &sample(), dialect, None)
            .unwrap();
        assert!(format::detect(&drive[..1024], &Dialect::new()).is_none(), "{}", old.name());
    }
}

#[test]
fn the_sector_size_of_an_mbr_is_worked_out() {
    let place = |drive: &[u8], choice| site(drive, choice).map(|site| site.room() as usize);
    for sector in [512, 4096] {
        // As a partitioner lays it out.
        let drive = partitioned("MBR", sector, 9 * MIB, &[(MIB, 8 * MIB), (8 * MIB, 9 * MIB)]);
        assert_eq!(place(&drive, partition(2)).unwrap(), MIB);

        // By hand, with most of the drive left over.
        let mut drive = partitioned("MBR", sector, MIB, &[(8 * KIB, 40 * KIB)]);
        assert!(matches!(place(&drive, partition(1)), Err(OpenError::UnknownSectorSize)));
        format_with_sample(
            &mut drive,
            "nicefs",
            Choice { sector_size: Some(sector), ..partition(1) },
        );
        assert_eq!(&drive[8 * KIB + 512..][..7], b"NiceFS1");
        assert_sample(&drive, partition(1), "MBR partition 1");
    }
}

#[test]
fn a_file_system_in_a_container_is_read_and_not_written() {
    let image = build(file_system("nicefs"));
    for (at, magic) in [(257, &b"ustar"[..]), (0, b"070701"), (0, b"!<arch>\n")] {
        let mut file = [&[0; 512][..], &image, &[0; 8192]].concat();
        put(&mut file, at, magic);
        for choice in [Choice::default(), offset(512)] {
            assert_sample(&file, choice, "offset 0x200");
            let opened = open(&file, choice).unwrap();
            assert_eq!(opened.bytes(), image);
            assert!(matches!(opened.ensure_writable(), Err(crate::image::Error::InContainer(_))));
        }
        match site(&file, offset(file.len() - 4096)) {
            Ok(site) => assert!(site.holds_file_system() && magic != b"ustar"),
            Err(error) => assert!(magic == b"ustar" && error.to_string().contains("in place")),
        }
        file[512 + 512 + 13] -= 1;
        assert!(write_refusal(repaired(&open(&file, offset(512)).unwrap())).contains("inside"));
    }
}

#[test]
fn an_image_that_is_a_file_of_another_system_is_not_written() {
    let iso = [(32 * KIB, &b"\x01CD001"[..]), (32 * KIB + 80, b"\x20"), (32 * KIB + 129, b"\x08")];
    let exfat = [(3, &b"EXFAT   "[..]), (72, b"\x80"), (108, b"\x09")];
    let ntfs = [(3, &b"NTFS    "[..]), (12, b"\x02"), (40, b"\x80")];
    for fields in [iso, exfat, ntfs] {
        let mut file = vec![0; 96 * KIB];
        fields.iter().for_each(|(at, bytes)| put(&mut file, *at, bytes));
        for (start, is_behind_it) in [(40 * KIB, false), (64 * KIB, true)] {
            put(&mut file, start, &build(file_system("nicefs")));
            assert_eq!(open(&file, offset(start)).unwrap().ensure_writable().is_ok(), is_behind_it);
        }
    }
}

#[test]
fn a_volume_ends_before_the_footer_of_a_virtual_disk() {
    let mut file = build_with(file_system("nicefs"), &sample(), Dialect::new(), Some(16 << 10));
    file.extend([&b"conectix"[..], &[0; 504]].concat());
    assert_eq!(open(&file, Choice::default()).unwrap().bytes().len(), 16 << 10);
}

#[test]
fn an_old_volume_is_not_written_over_a_newer_one_of_another_system() {
    let mut drive = build_with(file_system("nicefs"), &Tree::new(), Dialect::new(), Some(64 << 10));
    let mut partitioned = drive.clone();
    write_foreign(&mut drive, "Minix");
    let edit = |drive: &[u8], choice| with_new_file(&open(drive, choice).unwrap(), 9000);
    assert!(write_refusal(edit(&drive, Choice::default())).contains("Minix"));
    assert!(edit(&drive, offset(0)).unwrap().is_ok());

    repartition(&mut partitioned, "MBR", 512, &[(8 * KIB, 64 * KIB)]);
    write_foreign(&mut partitioned[8 * KIB..], "FAT");
    assert!(edit(&partitioned, Choice::default()).is_none());
}

#[test]
fn a_repair_does_not_take_a_new_table_for_damage() {
    let mut drive = build_with(
        file_system("nicefs"),
        &sample(),
        Dialect::new().with("sector-size", 256),
        Some(64 << 10),
    );
    repartition(&mut drive, "GPT", 512, &[(16 * KIB, 60 * KIB)]);
    let refused = write_refusal(repaired(&open(&drive, Choice::default()).unwrap()));
    assert!(refused.contains("a partition table"), "{refused}");
    format_with_sample(&mut drive, "nicefs", partition(1));
    assert_sample(&drive, Choice::default(), "GPT partition 1");
}
