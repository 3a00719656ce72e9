//! Images as a host keeps them: in parts, in a directory, and gzipped in an archive.

use serde_json::json;

use crate::support::{FORMATS, Sandbox, gunzipped, gzipped, symlink};

const PART: usize = 8 << 10;

/// An image with some 20 KiB of text that depends on `seed`.
fn image(sandbox: &Sandbox, format: &str, seed: &str, options: &str) -> Vec<u8> {
    for name in ["a", "b", "c", "d", "e"] {
        let lines = (0..250).map(|line| format!("line {line} of {name}{seed}\n"));
        sandbox.write(format!("tree/{name}"), String::from_iter(lines));
    }
    sandbox.fsvet(&format!("mkfs {format} whole.img -f --from tree {options}")).exits(0);
    sandbox.read("whole.img")
}

fn split(sandbox: &Sandbox, stem: &str, bytes: &[u8]) {
    for (index, part) in bytes.chunks(PART).enumerate() {
        sandbox.write(format!("{stem}.{:03}", index + 1), part);
    }
}

fn tar(name: &str, contents: &[u8]) -> Vec<u8> {
    let (mut builder, mut header) = (tar::Builder::new(Vec::new()), tar::Header::new_gnu());
    header.set_size(contents.len() as u64);
    builder.append_data(&mut header, name, contents).unwrap();
    builder.into_inner().unwrap()
}

/// `bytes` of a NiceFS with a wrong count of active blocks.
fn miscounted(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[0x20c] ^= 1;
    bytes
}

#[test]
fn parts_are_read_as_one_image_however_they_are_numbered() {
    let namings =
        [["001", "002", "003"], ["000", "001", "002"], ["00", "01", "02"], ["aa", "ab", "ac"]];
    for (format, suffixes) in FORMATS.into_iter().cycle().zip(namings) {
        let sandbox = Sandbox::new();
        let whole = image(&sandbox, format, "", "");
        for (suffix, part) in suffixes.iter().zip(whole.chunks(whole.len() / 3 + 1)) {
            sandbox.write(format!("d.{suffix}"), part);
        }
        let first = format!("d.{}", suffixes[0]);
        sandbox.fsvet(&format!("fsck -y {first}")).exits(0).prints("clean").complains("3 parts");
        assert_eq!(sandbox.dump(&first), sandbox.dump("whole.img"));
        sandbox.fsvet(&format!("ls d.{}", suffixes[2])).exits(1).complains(&first);
        sandbox.write("d.gz", gzipped(&whole));
        assert_eq!(sandbox.fsvet("fsck d.gz").exits(0).stderr, "");
    }
}

#[test]
fn parts_may_be_cut_from_a_wrapper_a_drive_or_a_mostly_empty_volume() {
    let sandbox = Sandbox::new();
    let whole = image(&sandbox, "nicefs", "", "");
    let mut drive = vec![0; PART];
    drive[450] = 0x83;
    drive[454] = (PART / 512) as u8;
    drive[458] = (whole.len() / 512) as u8;
    drive[510..512].copy_from_slice(&[0x55, 0xaa]);
    drive.extend(&whole);
    let dump = [&[0xff; PART][..], &whole].concat();
    sandbox.mkfs("nicefs empty.img --size 24K", "");
    let (packed, empty) = (gzipped(&whole), sandbox.read("empty.img"));
    for (stem, bytes) in [("gzip", &packed), ("drive", &drive), ("dump", &dump), ("empty", &empty)]
    {
        split(&sandbox, stem, bytes);
        sandbox.fsvet(&format!("fsck -y {stem}.001 -o out")).exits(0).complains("parts as one");
        assert!(sandbox.read("out") == *bytes);
    }
    split(&sandbox, "tar", &tar("a.img", &whole));
    assert_eq!(sandbox.dump("tar.001"), sandbox.dump("whole.img"));
}

#[test]
fn parts_are_never_written() {
    let sandbox = Sandbox::new();
    let whole = image(&sandbox, "nicefs", "", "");
    split(&sandbox, "set/d", &miscounted(&whole));
    let before = sandbox.tree("set");
    sandbox.fsvet("fsck set/d.001").exits(4).prints("-y -o OUT");
    sandbox.fsvet("fsck -y set/d.001").exits(12).complains("writes the joined image");
    for command in
        ["mkdir set/d.001 /x", "mkfs nicefs set/d.001 -f", "mkfs nicefs set/d.001 -f --offset 0"]
    {
        sandbox.fsvet(command).exits(1).complains("writes the joined image");
    }
    sandbox.fsvet("fsck -y -t nicefs set/d.002").exits(8).complains("name the first");
    sandbox.fsvet("fsck -y set/d.001 -o set/d.003").exits(12).complains("a part of it");
    sandbox.fsvet("fsck set/d.001 --max-decompressed 16K").exits(8).complains("set of parts");
    sandbox.fsvet("fsck -y set/d.001 -o joined.img").exits(1).prints("a bare image");
    assert!(sandbox.read("joined.img") == whole && sandbox.tree("set") == before);
}

#[test]
fn a_missing_part_is_named() {
    for (lost, status, told) in [
        (&["001"][..], 8, "d.001 is missing"),
        (&["002"], 8, "d.002 is missing"),
        (&["003"], 4, "a further part seems to be missing"),
        (&["002", "003"], 4, "further parts may be missing"),
    ] {
        let sandbox = Sandbox::new();
        split(&sandbox, "set/d", &image(&sandbox, "nicefs", "", ""));
        lost.iter()
            .for_each(|it| std::fs::remove_file(sandbox.path(format!("set/d.{it}"))).unwrap());
        let first = &sandbox.names("set")[0];
        sandbox.fsvet(&format!("fsck set/{first}")).exits(status).complains(told);
    }
}

#[test]
fn whole_images_with_numbered_names_open_as_themselves() {
    let sandbox = Sandbox::new();
    let (one, other) = (image(&sandbox, "nicefs", "1", ""), image(&sandbox, "embfs", "2", ""));
    let mut headless = one.clone();
    headless[512..520].fill(0);
    let in_dump = |bytes: &[u8]| [&[0xff; 4096], bytes].concat();
    for (stem, first, second) in [
        ("other", miscounted(&one), other.clone()),
        ("cut", one[..PART].to_vec(), one.clone()),
        ("headless", miscounted(&one), headless),
        ("gzip", gzipped(&miscounted(&one)), gzipped(&other)),
        ("dump", in_dump(&miscounted(&one)), in_dump(&other)),
    ] {
        sandbox.write(format!("{stem}.001"), first);
        sandbox.write(format!("{stem}.002"), &second);
        let run = sandbox.fsvet(&format!("fsck -y {stem}.001")).exits(1).prints("To undo");
        assert!(!run.stderr.contains("part"), "{run}");
        assert!(sandbox.read(format!("{stem}.002")) == second);
        assert!(!sandbox.fsvet(&format!("fsck {stem}.002")).stderr.contains("part"));
    }
    sandbox.fsvet("rm other.002 /a").exits(0);
    for name in ["blank.01", "blank.02"] {
        sandbox.write(name, [0; PART]);
    }
    for name in ["blank.01", "blank.02"] {
        sandbox.fsvet(&format!("mkfs nicefs {name} --offset 0 --size 8K")).exits(0);
    }
}

#[test]
fn scan_lists_the_file_systems_below_a_directory() {
    let sandbox = Sandbox::new();
    let whole = image(&sandbox, "nicefs", "", "");
    sandbox.write("world/level.dat", gzipped(b"no drive"));
    sandbox.write("world/empty", "");
    sandbox.fsvet("scan world").exits(1).complains("no file system found");
    sandbox.write("world/z.img", &whole);
    sandbox.write("world/oc/a.bin", gzipped(&whole));
    let run = sandbox.fsvet("scan world").exits(0).prints("a.bin: gzip, offset 0");
    assert_eq!(run.stderr, "");
    split(&sandbox, "world/d", &whole);
    let run = sandbox.fsvet("scan --json world").exits(0);
    let files = run.json().into_iter().map(|it| it["file"].as_str().unwrap().replace('\\', "/"));
    assert_eq!(Vec::from_iter(files), ["world/d.001", "world/oc/a.bin", "world/z.img"]);
    assert_eq!(run.stderr.lines().count(), 1);
    assert_eq!(sandbox.fsvet("scan --json whole.img").json()[0]["file"], json!("whole.img"));
}

#[test]
#[cfg_attr(windows, ignore = "needs links, pipes and modes")]
fn scan_follows_no_link_waits_for_no_pipe_and_names_what_it_cannot_read() {
    let sandbox = Sandbox::unprivileged();
    sandbox.mkfs("nicefs a.img", "");
    let script = "mkdir w w/shut && cp a.img w/secret && chmod 0 w/secret w/shut && mkfifo w/pipe";
    sandbox.shell(script).exits(0);
    sandbox.write("w/x\x1b.img", sandbox.read("a.img"));
    symlink("../a.img", sandbox.path("w/link")).unwrap();
    symlink("..", sandbox.path("w/up")).unwrap();
    let run = sandbox.fsvet("scan w").exits(0).complains("w/secret: ").complains("w/shut: ");
    assert_eq!(run.prints("w/x\\x1b.img: offset 0").stdout.lines().count(), 1);
}

#[test]
fn a_copy_keeps_the_gzip_inside_an_archive_unless_it_is_to_be_bare() {
    let sandbox = Sandbox::new();
    let whole = image(&sandbox, "nicefs", "", "");
    for (drive, status) in [(gzipped(&whole), 0), (gzipped(&miscounted(&whole)), 1)] {
        sandbox.write("world.tgz", gzipped(&tar("a.bin", &drive)));
        sandbox.write("a.bin", drive);
        for name in ["world.tgz", "a.bin"] {
            let copy = |flag| sandbox.fsvet(&format!("fsck -y {name} -o out {flag}")).exits(status);
            copy("").prints("Wrote out, a gzipped image;");
            assert!(gunzipped(&sandbox.read("out")) == whole);
            copy("--bare").prints("Wrote out, a bare image;");
            assert!(sandbox.read("out") == whole);
        }
    }
    sandbox.fsvet("fsck -y a.bin --bare").exits(16);
}

#[test]
fn mkfs_warns_when_a_gzipped_drive_changes_size() {
    let sandbox = Sandbox::new();
    sandbox.fsvet("mkfs nicefs a.bin --size 64K --gzip").exits(0);
    assert_eq!(sandbox.fsvet("mkfs nicefs a.bin --size 64K -f").exits(0).stderr, "");
    sandbox.fsvet("mkfs nicefs a.bin --size 128K -f").exits(0).complains("--size 65536");
}
