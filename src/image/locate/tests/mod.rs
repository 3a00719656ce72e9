mod history;
mod past;
mod samples;
mod tools;

use samples::*;

use super::*;
use crate::base::dialect::Dialect;
use crate::base::patch::Intent;
use crate::base::patch::{Patch, Workspace, Write};
use crate::base::tree::{Node, Operation, Tree};
use crate::dev::wrappers::fuzz_wrappers;
use crate::os::journal::survives_every_cut;
use crate::volume::check::Policy;
use crate::volume::fs::{BuildOptions, FieldKind, Grade};
use crate::volume::repair;

const SCHEMES: [&str; 4] = ["MBR", "GPT", "OSDI", "MTPT"];

#[test]
fn each_format_is_found_in_each_table() {
    for &file_system in format::ALL {
        let image = build(file_system);
        for scheme in SCHEMES {
            let first = drive(scheme, &[&image, &noise(700)]);
            assert_sample(&first, Choice::default(), &format!("{scheme} partition 1"));
            let second = drive(scheme, &[&noise(700), &image]);
            assert_sample(&second, partition(2), &format!("{scheme} partition 2"));
            assert_eq!(open(&second, partition(2)).unwrap().growth_limit(), 0);
            assert_eq!(refusal(&second, partition(3)), "it has no partition 3, only 1, 2");
        }
    }
}

#[test]
fn tables_nest() {
    let inner = drive("OSDI", &[&build(file_system("nicefs"))]);
    let file = drive("MBR", &[&noise(512), &inner]);
    assert_sample(&file, Choice::default(), "MBR partition 2, OSDI partition 1");
}

#[test]
fn logical_partitions_count_from_5_and_may_loop() {
    let mut first = drive("MBR", &[&noise(512)]);
    put(&mut first, 466, b"\x05\0\0\0\x02\0\0\0\x09");
    let mut second = drive("MBR", &[&build(file_system("embfs"))]);
    put(&mut second, 466, b"\x05\0\0\0\0\0\0\0\x09");
    let mut file = drive("MBR", &[&[first, second].concat()]);
    file[450] = 0x0f;
    assert_sample(&file, Choice::default(), "MBR partition 6");
}

#[test]
fn nicefs_may_span_a_drive_that_has_an_mbr() {
    let mut image = build(file_system("nicefs"));
    put(&mut image, 0, &drive("MBR", &[&[0; 4096]])[..512]);
    assert_sample(&image, Choice::default(), "");
}

#[test]
fn each_format_is_found_at_any_offset_of_a_dump() {
    for &file_system in format::ALL {
        for start in [1, 256, 512, 1536, 3584, 4097, 65_530] {
            for before in [noise(start), vec![0xff; start], vec![0; start]] {
                let file = [before, build(file_system), vec![0xff; 999], noise(300)].concat();
                assert_sample(&file, Choice::default(), &format!("offset {start:#x}"));
            }
        }
    }
}

#[test]
fn nicefs_is_found_in_a_dump_whatever_its_sector_size() {
    for size in [64, 128, 256, 1024, 2048, 4096] {
        let dialect = Dialect::new().with("sector-size", size);
        let image = build_with(file_system("nicefs"), &sample(), dialect, None);
        assert_sample(&image, Choice::default(), "");
        for start in [size, 8192] {
            let file = [vec![0xff; start], image.clone(), vec![0xff; 5000]].concat();
            assert_sample(&file, Choice::default(), &format!("offset {start:#x}"));
        }
    }
}

#[test]
fn an_empty_nicefs_starts_where_the_erased_flash_ends() {
    let image = build_with(file_system("nicefs"), &Tree::new(), Dialect::new(), Some(4096));
    let file = [&[0xff; 512][..], &image].concat();
    assert_eq!(open(&file, Choice::default()).unwrap().bytes(), image);
}

#[test]
fn a_damaged_file_system_is_still_found_at_its_true_start() {
    let mut tree = Tree::new();
    tree.insert("/a", Node::file(1, "one line\n"));
    tree.insert("/b", Node::file(1, "text ".repeat(500)));
    let sized = |size: u32| (file_system("nicefs"), Dialect::new().with("sector-size", size));
    let others = ["esromfs", "embfs"].map(|name| (file_system(name), Dialect::new()));
    for (file_system, dialect) in [128, 512, 1024].map(sized).into_iter().chain(others) {
        let image = build_with(file_system, &tree, dialect.clone(), None);
        let map = file_system.scan(&image, &ScanOptions::default()).unwrap().map(&image);
        let numbers = map.fields.iter().filter(|it| it.owner.is_some());
        for field in
            numbers.filter(|it| matches!(it.kind, FieldKind::Pointer | FieldKind::Size)).take(8)
        {
            let mut damaged = image.clone();
            field.set(&mut damaged, field.get(&image) ^ 1 << (field.bits - 1));
            for start in [0, 512, 4001] {
                let file = [&noise(start)[..], &damaged, &[0xff; 9000]].concat();
                let found = open(&file, Choice::default()).map(|it| file.len() - it.bytes().len());
                let case =
                    format!("{} {dialect}: {} at {}", file_system.name(), field.name, field.offset);
                assert_eq!(found.map_err(|it| it.to_string()), Ok(start), "{case}");
            }
        }
    }
}

#[test]
fn signatures_in_program_code_are_not_file_systems() {
    let mut firmware = noise(1 << 15);
    assert!(refusal(&firmware, Choice::default()).contains("name its format with -t"));
    for at in (5000..30_000).step_by(5000) {
        put(&mut firmware, at, b"NiceFS1\0");
        put(&mut firmware, at + 99, b"\x3b\x8f\x2f\x32\0\0");
    }
    assert!(refusal(&firmware, Choice::default()).starts_with("no file system found"));
    for &file_system in format::ALL {
        assert_sample(
            &[&firmware[..], &build(file_system)].concat(),
            Choice::default(),
            "offset 0x8000",
        );
    }
}

#[test]
fn several_file_systems_are_listed_and_refused() {
    for &first in format::ALL {
        for &second in format::ALL {
            let (a, b) = (build(first), build(second));
            let dump = [&a[..], &[0xff; 100], &b].concat();
            let message = refusal(&dump, Choice::default());
            assert!(message.starts_with("it holds 2 file systems"), "{message}");
            assert!(message.contains(&format!("offset {} ", a.len() + 100)), "{message}");
            assert_sample(&dump, offset(0), "");
            assert_sample(&dump, offset(a.len() + 100), &format!("offset {:#x}", a.len() + 100));

            let drive = drive("OSDI", &[&a, &b]);
            assert!(refusal(&drive, Choice::default()).contains("OSDI partition 2"));
            if first.name() != second.name() {
                assert_sample(&drive, as_format(second), "OSDI partition 2");
            }
        }
    }
}

/// An image of `outer` that holds one of `inner` as a file.
fn nested(outer: &dyn FileSystem, inner: &dyn FileSystem) -> Vec<u8> {
    let mut small = Tree::new();
    small.insert("/inner", Node::file(1, "x"));
    let mut tree = sample();
    tree.insert("/image", Node::file(1, build_with(inner, &small, Dialect::new(), None)));
    build_with(outer, &tree, Dialect::new(), None)
}

#[test]
fn an_image_held_as_a_file_is_never_opened_in_place_of_its_holder() {
    for &outer in format::ALL {
        for &inner in format::ALL {
            let image = nested(outer, inner);
            let is_outer = |opened: Located| {
                opened.file_system().name() == outer.name() && opened.location().is_none()
            };
            let case = format!("{} in {}", inner.name(), outer.name());
            assert!(open(&image, Choice::default()).is_ok_and(is_outer), "{case}");

            let lost = beheaded(outer, &image);
            assert!(open(&lost, as_format(outer)).is_ok_and(is_outer), "{case}");
            assert!(open(&lost, Choice::default()).map_or(true, is_outer), "{case}");

            let map = outer.scan(&image, &ScanOptions::default()).unwrap().map(&image);
            let header = map.fields.iter().filter(|it| it.area == crate::volume::fs::Area::Header);
            for field in header.filter(|field| field.is_number()) {
                for value in field.one_bit_away(&image).take(14) {
                    let mut damaged = image.clone();
                    field.set(&mut damaged, value);
                    let opened = open(&damaged, Choice::default()).map_err(|it| it.to_string());
                    let place = opened.as_ref().ok().and_then(Located::location);
                    assert_eq!(
                        opened.map(is_outer),
                        Ok(true),
                        "{case}: {} = {value}, {place:?}",
                        field.name
                    );
                }
            }
        }
    }
}

#[test]
fn a_table_at_the_end_of_the_last_file_is_not_the_images_own() {
    let mut table = drive("MTPT", &[&[0; 512]])[1024..].to_vec();
    table[59] = 1;
    let mut tree = Tree::new();
    tree.insert("/drive", Node::file(1, table));
    let image = build_with(file_system("embfs"), &tree, Dialect::new(), None);
    assert!(crate::image::partition::read(&image, None).last.is_some());
    assert_eq!(open(&image, Choice::default()).unwrap().bytes(), image);
}

#[test]
fn a_named_format_finds_the_partition_whose_header_is_lost() {
    for &file_system in format::ALL {
        let lost = beheaded(file_system, &build(file_system));
        for scheme in SCHEMES {
            let file = drive(scheme, &[&lost, &noise(4096), &[0; 512]]);
            let image = open(&file, as_format(file_system)).unwrap();
            assert_eq!(image.location().unwrap(), format!("{scheme} partition 1"));
        }
    }
}

#[test]
fn a_named_format_is_not_forced_on_another_file_system() {
    let message = refusal(&build(file_system("esromfs")), as_format(file_system("nicefs")));
    assert!(message.starts_with("it holds esromfs, not NiceFS"), "{message}");
}

#[test]
fn foreign_file_systems_are_named_and_not_searched() {
    for (fields, name) in [
        (&[(11, &b"\0\x02"[..]), (19, b"\x40"), (54, b"FAT12")][..], "FAT"),
        (&[(1028, b"\x20"), (1080, b"\x53\xef")], "ext2"),
        (&[(0, b"-rom1fs-\0\0\x80\0")], "romfs"),
        (&[(0, b"hsqs"), (41, b"\x80")], "squashfs"),
        (&[(8, b"littlefs"), (25, b"\x10"), (28, b"\x08")], "littlefs"),
    ] {
        let mut file = vec![0; 32 << 10];
        for (at, bytes) in fields {
            put(&mut file, *at, bytes);
        }
        put(&mut file, 8192, &build(file_system("esromfs")));
        assert!(refusal(&file, Choice::default()).contains(name), "{name}");
        assert!(refusal(&file, as_format(file_system("embfs"))).contains(name), "{name}");
        assert!(refusal(&drive("MBR", &[&file]), Choice::default()).contains(name), "{name}");
        file.extend(build(file_system("nicefs")));
        assert_sample(&file, Choice::default(), "offset 0x8000");
    }
}

#[test]
fn nicefs_in_a_dump_ends_where_its_padding_does() {
    let image = build_with(file_system("nicefs"), &sample(), Dialect::new(), Some(16 << 10));
    let mut file = [noise(5000), image, vec![0xff; 100], noise(9000)].concat();
    assert_eq!(open(&file, Choice::default()).unwrap().bytes().len(), 16 << 10);

    file[5000 + 512 + 13] -= 1;
    let damaged = open(&file, offset(5000)).unwrap();
    let patch = Patch { writes: vec![Write { offset: 16 << 10, bytes: vec![0] }] };
    assert!(matches!(
        damaged.rewrite(patch, Intent::Repair),
        Err(crate::image::Error::OutsideFileSystem(_))
    ));
}

#[test]
fn a_copy_grows_only_over_padding() {
    let image = build(file_system("esromfs"));
    let may_grow =
        |tail: &[u8]| open(&[&image, tail].concat(), Choice::default()).unwrap().growth_limit() > 0;
    assert!(may_grow(b"") && may_grow(&[0xff; 99]) && !may_grow(b"signature"));
}

#[test]
fn real_repairs_and_edits_survive_every_cut() {
    let options = ScanOptions::default();
    for &file_system in format::ALL {
        let image = build_with(file_system, &sample(), Dialect::new(), Some(16 << 10));
        let scan = file_system.scan(&image, &options).unwrap();
        let map = scan.map(&image);
        let mut damaged = image.clone();
        let pointers = map.fields.iter().filter(|field| field.kind == FieldKind::Pointer);
        for field in
            pointers.filter(|it| it.owner.is_some() && it.get(&image) != 0).skip(1).step_by(2)
        {
            field.set(&mut damaged, field.max() / 3);
        }
        let mut scratch = damaged.clone();
        let mut repaired = Workspace::new(&mut scratch);
        let policy = Policy { apply: Some(Grade::Lossy), force: true, ..Policy::default() };
        repair::repair(file_system, &mut repaired, &policy).unwrap();
        survives_every_cut(&damaged, &repaired.patch(), Intent::Repair);

        let mut scratch = image.clone();
        let mut edited = Workspace::new(&mut scratch);
        let put = Operation::Put { mode: 1, path: "/a".into(), data: noise(2000) };
        if scan.apply(&mut edited, &put).is_ok() {
            survives_every_cut(&image, &edited.patch(), Intent::Edit);
        } else {
            assert_eq!(file_system.name(), "esromfs");
        }
    }
}

#[test]
fn damaged_tables_cause_no_panic() {
    let mut random = fastrand::Rng::with_seed(6);
    for scheme in SCHEMES {
        let file = drive(scheme, &[&build(file_system("esromfs")), &noise(512)]);
        let table = if scheme == "MTPT" { file.len() - 512..file.len() } else { 0..1536 };
        let used: Vec<usize> = table.filter(|&at| file[at] != 0).collect();
        for _ in 0..25 {
            let mut damaged = file.clone();
            damaged[used[random.usize(..used.len())] + random.usize(..2)] = random.u8(..);
            damaged.truncate(random.usize(..2 * file.len()));
            fuzz_wrappers(&damaged);
        }
    }
}
