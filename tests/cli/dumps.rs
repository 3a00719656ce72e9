//! What the commands make of dumps: read-only forms, unknown bytes and text-mode copies.

use std::io::Write;

use flate2::write::DeflateEncoder;
use serde_json::json;

use crate::support::{FORMATS, Sandbox, gunzipped, gzipped};

/// Makes `a.img` with three text files, and gives where a line in the middle of `/b` lies.
fn image(sandbox: &Sandbox, format: &str, line_end: &str) -> usize {
    for name in ["a", "b", "c"] {
        let lines = (0..150).map(|line| format!("line {line} of {name}{line_end}"));
        sandbox.write(format!("tree/{name}"), String::from_iter(lines));
    }
    sandbox.fsvet(&format!("mkfs {format} a.img --from tree")).exits(0);
    sandbox.read("a.img").windows(12).position(|it| it == b"line 60 of b").unwrap()
}

fn deflated_zip(contents: &[u8]) -> Vec<u8> {
    let mut archive = rawzip::ZipArchiveWriter::new(Vec::new());
    let entry = archive.new_file("a.img").compression_method(rawzip::CompressionMethod::DEFLATE);
    let (mut entry, config) = entry.start().unwrap();
    let mut writer = config.wrap(DeflateEncoder::new(&mut entry, Default::default()));
    writer.write_all(contents).unwrap();
    let (encoder, descriptor) = writer.finish().unwrap();
    encoder.finish().unwrap();
    entry.finish(descriptor).unwrap();
    archive.finish().unwrap()
}

/// Intel HEX of `bytes`, less the row that holds the byte `lost`.
fn hex_without(bytes: &[u8], lost: usize) -> String {
    let rows = bytes.chunks(16).zip((0..).step_by(16)).enumerate().filter(|(n, _)| *n != lost / 16);
    let data = rows.map(|(_, (row, offset))| ihex::Record::Data { offset, value: row.into() });
    let records = Vec::from_iter(data.chain([ihex::Record::EndOfFile]));
    ihex::create_object_file_representation(&records).unwrap()
}

#[test]
fn no_command_passes_unrescued_bytes_off_as_data() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        let at = image(&sandbox, format, "\n");
        sandbox.write("a.map", format!("0 +\n0 {at} +\n{at} 8 -\n{} 99999 +\n", at + 8));
        let run = |command: &str| sandbox.fsvet(&format!("{command} --mapfile a.map"));
        let told = "8 bytes of /b are unknown";
        run("fsck -y a.img").exits(4).prints(told);
        run("fsck -y a.img -o b.img").exits(4).prints("keep this report");
        run("dump a.img").exits(65).complains(told);
        run("extract a.img out").exits(65).complains(told);
        assert_eq!(run("cat a.img /b").exits(1).complains(told).stdout, "");
        run("cat a.img /a").exits(1).prints("line 149 of a");
        run("ls a.img").exits(1).complains(told);
        // The bytes happen to be right, which only a checksum can show.
        let listed = if format == "embfs" { "finished" } else { "stored:\n  /b" };
        run("extract --salvage a.img out").exits(0).prints(&format!("{listed}\na.img: salvaged 3"));
        run("inspect a.img").exits(0).prints("unknown bytes of /b").prints("8 bytes at 0x");
        run("scan a.img").exits(0).prints("damaged");
        let unknown = json!([{"offset": at, "length": 8, "cause": "not-rescued"}]);
        assert_eq!(run("fsck --json a.img").json()[0]["unknown"], unknown);
    }
}

#[test]
fn a_gap_in_a_file_is_a_warning_that_every_command_gives() {
    let sandbox = Sandbox::new();
    let at = image(&sandbox, "esromfs", "\n");
    sandbox.write("a.hex", hex_without(&sandbox.read("a.img"), at));
    let told = "16 bytes of /b are unknown";
    assert!(!sandbox.fsvet("fsck a.hex").exits(0).prints(told).stdout.contains("clean"));
    assert_eq!(sandbox.fsvet("fsck --json a.hex").json()[0]["status"], "incomplete");
    sandbox.fsvet("fsck --strict a.hex").exits(4);
    for command in ["dump a.hex", "cat a.hex /b", "extract a.hex out"] {
        sandbox.fsvet(command).exits(0).complains(told);
    }
    assert_eq!(sandbox.fsvet("cat a.hex /a").exits(0).stderr, "");
    sandbox.fsvet("extract --salvage a.hex saved").exits(0).prints("stored:\n  /b\n");
}

#[test]
fn a_copy_of_a_gzip_stream_without_its_last_bytes_is_whole() {
    let sandbox = Sandbox::new();
    image(&sandbox, "nicefs", "\n");
    let whole = gzipped(&sandbox.read("a.img"));
    sandbox.write("cut.bin", &whole[..whole.len() - 4]);
    sandbox.fsvet("fsck cut.bin").exits(4).prints("damaged-wrapper").prints("-o OUT");
    sandbox.fsvet("fsck -y cut.bin -o whole.bin").exits(1);
    assert!(gunzipped(&sandbox.read("whole.bin")) == sandbox.read("a.img"));
}

#[test]
fn a_flipped_bit_in_a_gzip_file_or_a_zip_member_is_put_back_in_place_and_undone() {
    let sandbox = Sandbox::new();
    image(&sandbox, "nicefs", "\n");
    sandbox.fsvet("damage a.img -o b.img --rule nicefs.active-count").exits(0);
    let (sound, miscounted) = (sandbox.read("a.img"), sandbox.read("b.img"));
    let flipped = |mut file: Vec<u8>| {
        file[140] ^= 4;
        sandbox.write("c.bin", &file);
        file
    };
    for whole in [gzipped(&sound), deflated_zip(&sound)] {
        let damaged = flipped(whole.clone());
        sandbox.fsvet("fsck c.bin").exits(4).prints("1 flipped bit at offset 0x8c").prints("-p");
        sandbox.fsvet("fsck -y --allow nicefs.damaged-wrapper c.bin").exits(0);
        sandbox.fsvet("fsck -y c.bin -o d.bin").exits(1);
        sandbox.fsvet("fsck d.bin").exits(0).prints("clean");
        assert!(sandbox.read("c.bin") == damaged);
        sandbox.fsvet("fsck -y c.bin").exits(1).prints("1 error repaired").prints("To undo");
        assert!(sandbox.read("c.bin") == whole);
        sandbox.fsvet("undo c.bin").exits(0);
        assert!(sandbox.read("c.bin") == damaged);
    }
    flipped(gzipped(&miscounted));
    sandbox.fsvet("fsck -y c.bin").exits(1).prints("2 errors repaired");
    assert!(gunzipped(&sandbox.read("c.bin")) == sound);
    let damaged = flipped(deflated_zip(&miscounted));
    sandbox.fsvet("fsck c.bin").exits(4).prints("-o OUT");
    sandbox.fsvet("fsck -y c.bin").exits(12).complains("-o OUT");
    assert!(sandbox.read("c.bin") == damaged);
}

#[test]
fn a_damaged_image_in_an_archive_is_repaired_only_into_a_bare_copy() {
    let sandbox = Sandbox::new();
    image(&sandbox, "nicefs", "\n");
    sandbox.fsvet("damage a.img -o b.img --rule nicefs.active-count").exits(0);
    let mut archive = tar::Builder::new(Vec::new());
    for name in ["a.img", "b.img"] {
        archive.append_path_with_name(sandbox.path(name), name).unwrap();
    }
    let archive = archive.into_inner().unwrap();
    sandbox.write("both.tar", &archive);
    sandbox.fsvet("fsck both.tar").exits(8).complains("--member").complains("\"b.img\"");
    let listed = sandbox.fsvet("scan --json both.tar").exits(0).json();
    let facts = listed.iter().map(|it| [&it["member"], &it["wrappers"], &it["status"]]);
    let expected = json!([["a.img", ["tar"], "clean"], ["b.img", ["tar"], "damaged"]]);
    assert_eq!(json!(Vec::from_iter(facts)), expected);

    sandbox.fsvet("fsck -y both.tar --member b.img").exits(12).complains("-o OUT");
    sandbox.fsvet("rm both.tar /a --member a.img").exits(1).complains("-o OUT");
    sandbox.fsvet("mkfs nicefs both.tar --offset 512 --size 4K -f").exits(1).complains("tar");
    sandbox.fsvet("fsck -y both.tar --member b.img -o c.img").exits(1).prints("a bare image");
    assert!(sandbox.read("c.img") == sandbox.read("a.img") && sandbox.read("both.tar") == archive);
}

#[test]
fn an_image_that_lost_its_carriage_returns_is_repaired_only_by_force() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        image(&sandbox, format, "\r\n");
        let whole = sandbox.read("a.img");
        let kept = (0..whole.len()).filter(|&at| !whole[at..].starts_with(b"\r\n"));
        let copied = Vec::from_iter(kept.map(|at| whole[at]));
        sandbox.write("b.img", &copied);
        sandbox.fsvet("fsck -y b.img").exits(4).complains("CRLF became LF");
        assert!(sandbox.read("b.img") == copied);
        sandbox.fsvet("fsck -y --force --restamp b.img").exits(4);
        assert!(sandbox.read("b.img") != copied, "{format}");
    }
}

#[test]
fn a_transform_can_be_pinned_or_forbidden() {
    let sandbox = Sandbox::new();
    image(&sandbox, "nicefs", "\n");
    let pages = |page: &[u8]| [page, &[0; 24]].concat();
    sandbox.write("odd.bin", Vec::from_iter(sandbox.read("a.img").chunks(1024).flat_map(pages)));
    assert_eq!(sandbox.dump("odd.bin --transform nand=1024+24"), sandbox.dump("a.img"));
    let mut swapped = sandbox.read("a.img");
    swapped.chunks_mut(2).for_each(<[u8]>::reverse);
    sandbox.write("swapped.bin", swapped);
    sandbox.fsvet("fsck swapped.bin").exits(0).prints("swapped 16-bit words");
    sandbox.fsvet("fsck swapped.bin --transform none").exits(8);
    sandbox.fsvet("fsck swapped.bin --transform swap").exits(16).complains("swap16");
    sandbox.fsvet("fsck a.img --mapfile a.img").exits(16).complains("line 1");
}

#[test]
fn offsets_in_a_hex_file_count_from_its_lowest_address_across_any_gap() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.hex",
        ":020000040800F2\n:0100000001FE\n:0200000490006A\n:0100000002FD\n:00000001FF\n",
    );
    sandbox.mkfs("esromfs a.hex --offset 0x88000001", "f 0 /far away");
    sandbox.mkfs("embfs a.hex --offset 1 --size 4K", "f 0 /near by");
    sandbox.fsvet("ls a.hex").exits(1).complains("(0x88000001)").complains("(0x1)");
    assert_eq!(sandbox.dump("a.hex --offset 0x88000001"), "f 0 /far away\n");
    assert_eq!(sandbox.dump("a.hex --offset 1"), "f 0 /near by\n");
}

#[test]
fn a_slip_costs_one_file_and_is_corrected_in_place_only_by_force() {
    let sandbox = Sandbox::new();
    let at = image(&sandbox, "nicefs", "\n");
    let mut dump = sandbox.read("a.img");
    let len = dump.len();
    dump.drain(at..at + 5);
    sandbox.write("a.img", &dump);
    sandbox.fsvet("fsck -y a.img").exits(12).prints("slip with 5 bytes dropped");
    assert_eq!(sandbox.read("a.img"), dump);
    sandbox.fsvet("extract --salvage a.img out").exits(0).prints("stored:\n  /b\na.img");
    assert_eq!(sandbox.read("out/c"), sandbox.read("tree/c"));
    sandbox.fsvet("fsck -y --force a.img").exits(4);
    assert_eq!(sandbox.read("a.img").len(), len);
    sandbox.fsvet("undo a.img").exits(0);
    assert_eq!(sandbox.read("a.img"), dump);
}

#[test]
fn a_healthy_volume_with_windows_text_or_an_unfinished_line_is_clean() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        sandbox.write("tree/draft.lua", "local a = 1\r\nlocal b = f(");
        image(&sandbox, format, "\r\n");
        sandbox.fsvet("fsck a.img").exits(0).prints("clean");
    }
}

#[test]
fn a_dump_that_restarts_is_one_volume_with_files_lost() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        let at = image(&sandbox, format, "\n");
        sandbox.write("a.img", sandbox.read("a.img")[..at].repeat(4));
        sandbox.fsvet("fsck a.img").exits(4).prints("restarts and repeats itself").prints("  /b\n");
    }
}
