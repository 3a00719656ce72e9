//! Wrappers, `scan`, and files that are no images.

use std::fs::File;

use serde_json::json;

use crate::support::{FORMATS, FSVET, Sandbox, gunzipped, gzipped};

const TREE: &str = "f 1 /a alpha\nf 1 /b beta\n";

/// As a programmer saves flash: records of erased bytes are left out.
fn hex(bytes: &[u8]) -> String {
    let rows = bytes.chunks(16).zip((0..).step_by(16));
    let written = rows.filter(|(row, _)| row.iter().any(|&byte| byte != 0xff));
    let mut records = vec![ihex::Record::ExtendedLinearAddress(0x0800)];
    records.extend(written.map(|(row, offset)| ihex::Record::Data { offset, value: row.into() }));
    records.push(ihex::Record::EndOfFile);
    ihex::create_object_file_representation(&records).unwrap()
}

/// An OSDI drive with two partitions of 16 KiB, at bytes 512 and 16896, and old data all over.
fn drive() -> Vec<u8> {
    let mut drive = b"\x01\0\0\0\0\0\0\0OSDI\xaa\xaa\x55\x55".to_vec();
    drive.resize(32, 0);
    for first in [2, 34] {
        drive.extend([first, 0, 0, 0, 32, 0, 0, 0]);
        drive.extend(b"anything\0\0\0boot\0\0\0\0\0\0\0\0\0");
    }
    drive.resize(512, 0);
    drive.resize(70 * 512, 0xa5);
    drive
}

#[test]
fn a_partition_of_a_gzipped_drive_is_formatted_and_edited_and_nothing_else_changes() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        sandbox.write("drive.bin", gzipped(&drive()));
        sandbox
            .fsvet(&format!("mkfs {format} drive.bin --partition 1"))
            .exits(1)
            .complains("--force");
        sandbox.mkfs(&format!("{format} drive.bin --partition 1 --force"), TREE);
        assert_eq!(sandbox.dump("drive.bin"), TREE);
        if format != "esromfs" {
            sandbox.fsvet_with_input("apply drive.bin", "put 1 /c gamma").exits(0).prints("ok");
            sandbox.fsvet("cat drive.bin /c").exits(0).prints("gamma");
        }
        let (before, after) = (drive(), gunzipped(&sandbox.read("drive.bin")));
        let kept = if format == "nicefs" { 1024 } else { 512 };
        assert!(after[..kept] == before[..kept] && after[16896..] == before[16896..]);
        assert_eq!(sandbox.names("."), ["drive.bin"]);
    }
}

#[test]
fn each_format_can_be_formatted_over_each_other() {
    let sandbox = Sandbox::new();
    for (old, new) in FORMATS.into_iter().flat_map(|old| FORMATS.map(|new| (old, new))) {
        sandbox.write("drive", drive());
        sandbox.mkfs(&format!("{old} drive --partition 2 --force"), "f 1 /old stale");
        sandbox.mkfs(&format!("{new} drive --partition 2 --force"), TREE);
        assert_eq!(sandbox.dump("drive"), TREE, "{new} over {old}");
    }
}

#[test]
fn a_file_system_that_does_not_fit_its_partition_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("drive", drive());
    sandbox
        .fsvet("mkfs nicefs drive --partition 1 --size 17K -f")
        .exits(1)
        .complains("room for 16384");
    sandbox
        .fsvet("mkfs nicefs drive --offset 1024 --size 16K -f")
        .exits(1)
        .complains("room for 15872");
    assert_eq!(sandbox.read("drive"), drive());
}

#[test]
fn scan_lists_what_the_other_commands_refuse_to_choose_from() {
    let sandbox = Sandbox::new();
    sandbox.write("drive", drive());
    sandbox.mkfs("nicefs drive --partition 1 -f", TREE);
    sandbox.mkfs("embfs drive --partition 2 -f --label data --lba 48", "f 1 /c gamma");
    sandbox.write("drive.bin", gzipped(&sandbox.read("drive")));

    let line = "gzip, offset 512 (0x200), OSDI partition 1 \"boot\": nicefs, 2 files (revision=counted sector-size=512)\n";
    sandbox.fsvet("scan drive.bin").exits(0).prints(line).prints("embfs, label \"data\"");
    let listed = sandbox.fsvet("scan --json drive.bin").exits(0).json();
    let keys = ["offset", "length", "format", "label", "partition", "status", "wrappers"];
    let second = keys.map(|key| &listed[1][key]);
    assert_eq!(json!(second), json!([16896, 16384, "embfs", "data", 2, "clean", ["gzip"]]));
    assert_eq!(listed[1]["dialect"]["lba"], "48");

    sandbox.fsvet("fsck drive.bin").exits(8).complains("2 file systems").complains("partition 2");
    for choice in ["--partition 2", "--offset 16896", "-t embfs", "--partition 2 --offset 0"] {
        assert_eq!(sandbox.dump(&format!("drive.bin {choice}")), "f 1 /c gamma\n");
    }
}

#[test]
fn scan_finds_nothing_in_random_data() {
    let sandbox = Sandbox::new();
    let mut noise = vec![0; 1 << 20];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let run = sandbox.fsvet_with_input("scan -", noise).exits(1).complains("no file system found");
    assert_eq!(run.stdout, "");
}

#[test]
fn the_erased_tail_that_a_hex_file_leaves_out_can_be_read_and_written() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("embfs a.img --size 16K", TREE);
    let mut flash = sandbox.read("a.img");
    flash[4096..].fill(0xff);
    sandbox.write("a.hex", hex(&flash));
    sandbox.fsvet("fsck a.hex").exits(0);
    sandbox.fsvet("fsck a.hex --max-decompressed 8K").exits(4);

    let line = format!("put 1 /c {}", "x".repeat(3000));
    sandbox.fsvet_with_input("apply a.hex", line).exits(0).prints("ok");
    assert_eq!(sandbox.fsvet("cat a.hex /c").exits(0).stdout, "x".repeat(3000));
    assert!(sandbox.read("a.hex").starts_with(b":020000040800F2\n"));
}

#[test]
fn a_truncated_gzip_stream_is_an_error_that_salvage_gets_past() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 64K", TREE);
    sandbox.write("cut.bin", &gzipped(&sandbox.read("a.img"))[..8000]);
    sandbox.fsvet("fsck -y cut.bin").exits(8).complains("truncated").complains("--salvage");
    sandbox.fsvet("extract --salvage cut.bin out").complains("truncated");
    assert_eq!(sandbox.read("out/b"), b"beta");
}

#[test]
fn pipes_are_read_but_not_repaired() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", TREE);
    sandbox.fsvet_with_input("dump -", sandbox.read("a.img")).exits(0).prints("/b beta");
    let run = sandbox.fsvet_with_input("fsck - --max-decompressed 1M", vec![b'y'; 2 << 20]);
    run.exits(8).complains("--max-decompressed");
    sandbox.mkfs("nicefs n.img", TREE);
    let image = File::open(sandbox.path("n.img")).unwrap();
    let output = sandbox.command(FSVET, "rm - /a").stdin(image).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("stream"));
}

#[test]
#[cfg_attr(windows, ignore = "needs FIFOs and /dev")]
fn special_files_end_at_once_with_a_reason() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkfifo fifo; : > empty").exits(0);
    for (file, reason) in [
        ("fifo", "empty"),
        ("empty", "empty"),
        (".", "a directory"),
        ("/dev/zero", "character device"),
    ] {
        sandbox.fsvet(&format!("fsck -y {file}")).exits(8).complains(reason);
    }
    sandbox.fsvet("mkfs esromfs fifo --force").exits(1).complains("not a regular file");
    sandbox.mkfs("esromfs a.img", TREE);
    sandbox.shell("cat a.img | $FSVET dump /dev/stdin").exits(0).prints("/b beta");
    sandbox.shell("yes | $FSVET fsck - --max-decompressed 1M").exits(8);
    sandbox.mkfs("nicefs n.img", TREE);
    sandbox.fsvet("put n.img /dev/zero /x").exits(1).complains("MiB");
}
