//! `fsck`: statuses, reports and what it writes.

use std::fs;

use serde_json::json;

use crate::support::{FORMATS, FSVET, NOT_FOUND, Sandbox};

const TREE: &str = "f 1 /a%20b hello\nf 1 /c world\n";

const FREE_LIST: usize = 512 + 10;
const ACTIVE_COUNT: usize = 512 + 12;
const ROOT_RESERVED: usize = 512 + 14 + 21;
/// In the root directory, which is block 3.
const FIRST_ENTRY: usize = 1024 + 32;

/// `clean.img`, and `bad.img`, in which only activeBlockCount is wrong.
fn images() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs clean.img --size 16K", TREE);
    sandbox.write("bad.img", sandbox.read("clean.img"));
    sandbox.poke("bad.img", ACTIVE_COUNT, &[0, 9]);
    sandbox
}

#[test]
fn a_clean_image_gets_one_line_and_is_never_touched() {
    let sandbox = images();
    let modified = || fs::metadata(sandbox.path("clean.img")).unwrap().modified().unwrap();
    let before = modified();
    for flags in ["", "-n", "-p", "-a", "-y", "-y --strict --force --restamp"] {
        let run = sandbox.fsvet(&format!("fsck {flags} clean.img")).exits(0);
        assert_eq!(run.stdout, "clean.img: NiceFS, 2 files, 5/32 blocks; clean.\n");
    }
    assert_eq!(modified(), before);
    assert_eq!(sandbox.names("."), ["bad.img", "clean.img"]);
    assert_eq!(sandbox.fsvet("fsck -q clean.img").exits(0).stdout, "");
    sandbox.fsvet("fsck -v clean.img").prints("dialect revision=counted sector-size=512");
}

#[test]
fn a_check_shows_the_place_and_the_plan_and_writes_nothing() {
    let sandbox = images();
    let before = sandbox.read("bad.img");
    let run = sandbox.fsvet("fsck bad.img").exits(4);
    let run =
        run.prints("error[nicefs.active-count]: ").prints("  --> bad.img, sector 2, byte 0x20c\n");
    let run = run.prints("   = repair: ").prints("(exact, loses nothing)\n\n");
    assert!(
        run.stdout.ends_with("2 files, 5/32 blocks; 1 error. Run with -p to repair.\n"),
        "{run}"
    );
    assert!(!run.stdout.contains('\x1b'));
    assert_eq!(sandbox.read("bad.img"), before);
    assert_eq!(sandbox.names("."), ["bad.img", "clean.img"]);
}

#[test]
fn a_repair_exits_1_and_says_how_to_undo_it() {
    for flags in ["-p", "-a", "-y", "-p -y", "-y -y"] {
        let sandbox = images();
        let run = sandbox.fsvet(&format!("fsck {flags} bad.img")).exits(1);
        run.prints("= repaired: ").prints("1 error repaired.\nTo undo: fsvet undo bad.img\n");
        assert_eq!(sandbox.read("bad.img"), sandbox.read("clean.img"));
    }
}

#[test]
fn the_undo_hint_works_as_printed() {
    let sandbox = images();
    let before = sandbox.read("bad.img");
    sandbox.write("my disk.img", &before);
    let run = sandbox.fsvet("fsck -y 'my disk.img' --undo-file saved").exits(1);
    sandbox.fsvet(run.stdout.split_once("To undo: fsvet ").unwrap().1).exits(0);
    assert_eq!(sandbox.read("my disk.img"), before);
}

#[test]
fn preen_leaves_what_needs_a_guess() {
    let sandbox = images();
    sandbox.poke("clean.img", FIRST_ENTRY, b"c\0\0");
    let before = sandbox.read("clean.img");
    sandbox.fsvet("fsck clean.img").exits(4).prints("Run with -y to repair");
    sandbox.fsvet("fsck -p clean.img").exits(4).prints("Run with -y to repair");
    assert_eq!(sandbox.read("clean.img"), before);
    sandbox.fsvet("fsck -y -p clean.img").exits(1);
    sandbox.fsvet("fsck clean.img").exits(0);
}

#[test]
fn a_copy_is_written_for_clean_and_damaged_images_alike() {
    let sandbox = images();
    let before = sandbox.read("bad.img");
    sandbox.fsvet("fsck -y bad.img -o fixed.img").exits(1).prints("bad.img is unchanged");
    sandbox.fsvet("fsck -y clean.img -o same.img").exits(0);
    sandbox.fsvet_with_input("fsck -y - -o piped.img", &before).exits(1);
    assert_eq!(sandbox.read("bad.img"), before);
    for copy in ["fixed.img", "same.img", "piped.img"] {
        assert_eq!(sandbox.read(copy), sandbox.read("clean.img"), "{copy}");
    }
    assert_eq!(sandbox.names(".").len(), 5);
}

#[test]
fn a_repair_that_cannot_be_written_leaves_the_errors_in_the_status() {
    let sandbox = images();
    let before = sandbox.read("bad.img");
    for arguments in ["bad.img -o missing/out.img", "bad.img --undo-file missing/undo", "-"] {
        let run = sandbox.fsvet_with_input(&format!("fsck -y --json {arguments}"), &before);
        let object = &run.exits(12).json()[0];
        assert_eq!(object["status"], "damaged");
        assert_eq!(object["findings"][0]["repaired"], false);
        assert!(object["error"].is_string());
    }
    assert_eq!(sandbox.read("bad.img"), before);
}

#[test]
fn strict_allow_and_boot_change_what_counts() {
    let sandbox = images();
    sandbox.fsvet("fsck --boot clean.img").exits(4).prints("nicefs.not-bootable");
    let before = sandbox.read("bad.img");
    let run = sandbox.fsvet("fsck -y --allow nicefs.active-count bad.img").exits(0);
    run.prints("note[nicefs.active-count]").prints("; 1 error allowed.");
    assert_eq!(sandbox.read("bad.img"), before);

    sandbox.poke("clean.img", ROOT_RESERVED, &[1]);
    sandbox.fsvet("fsck -y clean.img").exits(0).prints("clean, 1 warning.");
    sandbox.fsvet("fsck --strict clean.img").exits(4);
    sandbox.fsvet("fsck --strict -y clean.img").exits(1);
    sandbox.fsvet("fsck --strict clean.img").exits(0);
}

#[test]
fn nonsense_is_a_usage_error() {
    let sandbox = images();
    for (arguments, complaint) in [
        ("", "IMAGE"),
        ("-n -y bad.img", "cannot be used with"),
        ("-o out.img bad.img", "needs -y or -p"),
        ("-y -o out.img bad.img clean.img", "one IMAGE"),
        ("-y -o ./bad.img bad.img", "OUT is IMAGE itself"),
        ("--allow leaked-block bad.img", "did you mean nicefs.leaked-block"),
        ("-t fat bad.img", "esromfs"),
        ("--sector-size 500 bad.img", "a power of two"),
        ("--dialect colour=red bad.img", "not a dialect key"),
        ("--packed --dialect layout=natural bad.img", "cannot be both"),
        ("-t nicefs --lba 48 bad.img", "not a dialect key of NiceFS"),
        ("--max-extract 1.5G bad.img", "whole number"),
    ] {
        sandbox.fsvet(&format!("fsck {arguments}")).exits(16).complains(complaint);
    }
    assert_eq!(sandbox.names("."), ["bad.img", "clean.img"]);
}

#[test]
fn what_is_no_image_exits_8_and_says_what_was_looked_for() {
    let sandbox = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(2);
    let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(40_000).collect();
    for contents in [&b""[..], b"\x3b\x8f", &noise, &[0; 4096], b"plain text\n"] {
        sandbox.write("x.img", contents);
        let run = sandbox.fsvet("fsck -y x.img").exits(8).complains("x.img: ");
        run.complains("looked for").complains("esromfs").complains("EMBFS").complains("NiceFS");
        assert_eq!(sandbox.read("x.img"), contents);
    }
    sandbox.fsvet("fsck missing.img").exits(8).complains(NOT_FOUND);
    sandbox.fsvet("fsck .").exits(8).complains("a directory");
}

#[test]
fn a_damaged_nicefs_of_unclear_revision_is_left_alone_until_it_is_pinned() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 8K --revision indexed", "");
    sandbox.fsvet("fsck -v a.img").exits(0).prints("revision=indexed");
    sandbox.poke("a.img", ACTIVE_COUNT, &[0, 2]);
    let before = sandbox.read("a.img");
    sandbox.fsvet("fsck -y a.img").exits(8).complains("--revision indexed");
    assert_eq!(sandbox.read("a.img"), before);
    sandbox.fsvet("fsck -y --revision indexed a.img").exits(1);
    sandbox.fsvet("fsck a.img").exits(0);
}

#[test]
fn the_bytes_of_the_authors_mkfs_pass_on_any_drive() {
    let sandbox = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(3);
    let old_data: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(32_768).collect();
    for drive in [vec![0; 32_768], old_data] {
        for next_free in [3, 10] {
            let counters = [0, next_free, 0, 0, 0, 2];
            sandbox.write("drive.img", &drive);
            let root = [&[0; 16][..], &[0xf0, 0, 0, 0, 0]].concat();
            sandbox.poke("drive.img", 512, &[&b"NiceFS1\0"[..], &counters, &root].concat());
            sandbox.fsvet("fsck drive.img").exits(0).prints("NiceFS, 0 files");
        }
    }
}

#[test]
fn json_has_the_promised_fields() {
    let sandbox = images();
    sandbox.write("broken.img", sandbox.read("clean.img"));
    sandbox.poke("broken.img", FIRST_ENTRY + 19, &[0x40, 4]);
    let run = sandbox.fsvet("fsck --json clean.img broken.img missing.img").exits(12);
    let start =
        r#"{"schema":1,"image":"clean.img","format":"nicefs","status":"clean","findings":[]"#;
    assert!(run.stdout.starts_with(start), "{run}");
    let objects = run.json();
    let finding = &objects[1]["findings"][0];
    let fields = ["rule", "severity", "offset", "length", "path", "repaired"];
    assert_eq!(
        json!(fields.map(|field| &finding[field])),
        json!(["nicefs.block-out-of-range", "error", FIRST_ENTRY + 19, 2, "/a%20b", false])
    );
    assert!(finding["message"].is_string() && finding["repair"].is_string());
    assert_eq!(objects[1]["status"], "damaged");
    let fields = ["schema", "image", "format", "status", "findings"];
    assert_eq!(
        json!(fields.map(|field| objects[2].get(field).unwrap())),
        json!([1, "missing.img", null, "unreadable", []])
    );

    let repaired = &sandbox.fsvet("fsck --json -y bad.img").exits(1).json()[0];
    assert_eq!(repaired["status"], "repaired");
    assert_eq!(repaired["findings"][0].get("path"), Some(&json!(null)));
    assert!(sandbox.path(repaired["undo_file"].as_str().unwrap()).exists());
}

#[test]
fn many_images_come_out_in_order_with_their_statuses_ored() {
    let sandbox = images();
    let names: Vec<String> = (0..300).map(|number| format!("{number}.img")).collect();
    for (number, name) in names.iter().enumerate().skip(1) {
        sandbox.write(name, sandbox.read(if number == 7 { "bad.img" } else { "clean.img" }));
    }
    let objects = sandbox.fsvet(&format!("fsck --json -p {}", names.join(" "))).exits(9).json();
    let order: Vec<&str> = objects.iter().map(|object| object["image"].as_str().unwrap()).collect();
    assert_eq!(order, names);
    assert_eq!(objects[7]["status"], "repaired");
}

#[test]
fn an_image_that_is_named_twice_is_repaired_once() {
    let objects = images().fsvet("fsck --json -y bad.img ./bad.img").exits(1).json();
    assert_eq!([&objects[0]["status"], &objects[1]["status"]], ["repaired", "clean"]);
}

#[test]
fn a_flag_of_one_format_does_not_disturb_the_others() {
    let sandbox = Sandbox::new();
    for format in FORMATS {
        sandbox.mkfs(&format!("{format} {format}"), TREE);
    }
    let flags = "--endian little --lba 28 --magic 0x4D45 --revision counted --sector-size 0x200";
    sandbox.fsvet(&format!("fsck {flags} esromfs embfs nicefs")).exits(0);
}

#[test]
fn findings_past_the_limit_are_counted() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", "f 1 /a\nf 1 /b\nf 1 /c\nf 1 /d\nf 1 /e\n");
    for entry in 0..3 {
        sandbox.poke("a.img", FIRST_ENTRY + 32 * entry + 1, b"/");
    }
    let run = sandbox.fsvet("fsck --max-findings 1 a.img").exits(4);
    let run = run.prints("2 more of nicefs.bad-name").prints("3 errors");
    assert_eq!(run.stdout.matches("error[").count(), 1);
}

#[test]
fn the_status_survives_a_closed_pipe() {
    let sandbox = images();
    sandbox.poke("bad.img", FREE_LIST, &[0xff, 0xff]);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = sandbox.command(FSVET, "fsck clean.img bad.img").stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(4), &b""[..]));
}

#[test]
fn a_wrong_sector_size_finds_no_shifted_volume_to_repair() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 16K", "f 3 /a one\nf 3 /b two\n");
    let before = sandbox.read("a.img");
    sandbox.fsvet("fsck -y --sector-size 256 a.img").exits(8).complains("sector-size=256");
    assert_eq!(sandbox.read("a.img"), before);
}

#[test]
fn a_volume_that_only_lacks_init_is_not_said_to_have_other_errors() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", "f 7 /a text");
    let run = sandbox.fsvet("fsck --boot a.img").exits(4).prints("not repaired");
    assert!(!run.stdout.contains("other errors"), "{run}");
}
