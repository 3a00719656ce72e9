//! `put`, `mkdir`, `rm`, `mv` and `apply`.

use crate::support::{NOT_FOUND, Sandbox};

fn nicefs() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 16K", "d 7 /d\nf 3 /d/f old\nf 5 /run x\n");
    sandbox.write("host.txt", "text");
    sandbox
}

#[test]
fn put_takes_a_file_or_standard_input() {
    let sandbox = nicefs();
    sandbox.fsvet("put a.img host.txt").exits(0);
    sandbox.fsvet("put a.img host.txt d").exits(0);
    sandbox.fsvet("put a.img host.txt /d/f --mode 1").exits(0);
    sandbox.fsvet_with_input("put a.img - /run", "y").exits(0);
    let tree = "d 7 /d\nf 1 /d/f text\nf 3 /d/host.txt text\nf 3 /host.txt text\nf 5 /run y\n";
    assert_eq!(sandbox.dump("a.img"), tree);
    sandbox.fsvet("fsck --strict a.img").exits(0);
    assert_eq!(sandbox.names("."), ["a.img", "host.txt"]);
}

#[test]
fn mkdir_mv_and_rm_behave_like_their_namesakes() {
    let sandbox = nicefs();
    sandbox.fsvet("mkdir -p a.img /d/x/y d/x/z/ /d").exits(0);
    sandbox.fsvet("mv a.img /run /d/x").exits(0);
    sandbox.fsvet("mv a.img d/x /moved").exits(0);
    sandbox.fsvet("rm a.img /moved/y").exits(0);
    assert_eq!(
        sandbox.dump("a.img"),
        "d 7 /d\nd 7 /moved\nd 7 /moved/z\nf 3 /d/f old\nf 5 /moved/run x\n"
    );
    sandbox.fsvet("rm -rf a.img /moved /moved/z /d /nothing").exits(0);
    sandbox.fsvet("fsck --strict a.img").exits(0).prints("0 files, 2/32 blocks");
}

#[test]
fn embfs_is_edited_too() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("embfs a.img --size 16K --lba 48 --endian big", "f 420 /a x\n");
    sandbox.fsvet_with_input("put a.img - b -m 0755", "new").exits(0);
    sandbox.fsvet("rm a.img a").exits(0);
    sandbox.fsvet("mv a.img b c").exits(0);
    sandbox.fsvet("mkdir a.img d").exits(1);
    assert_eq!(sandbox.dump("a.img --lba 48 --endian big"), "f 493 /c new\n");
}

#[test]
fn a_command_that_fails_changes_nothing() {
    let sandbox = nicefs();
    sandbox.write("big", vec![1; 20_000]);
    sandbox.write("huge", vec![1; 17 << 20]);
    let before = sandbox.read("a.img");
    for (arguments, complaint) in [
        ("put a.img big /d/f", "no room"),
        ("put a.img missing /x", "missing: "),
        ("put a.img missing /x", NOT_FOUND),
        ("put a.img host.txt /no/x", "its directory does not exist"),
        ("put a.img host.txt /no/", "its directory does not exist"),
        ("put a.img host.txt /seventeen-letters", "16"),
        ("put a.img huge /x", "MiB"),
        ("mkdir a.img /new /d", "already exists"),
        ("mkdir -p a.img /new /run/x", "already exists"),
        ("rm a.img /run /d", "not empty"),
        ("rm a.img /run /nothing", "no such file"),
        ("rm -r a.img /", "root"),
        ("mv a.img /run /d/f", "already exists"),
        ("mv a.img /d /d", "into itself"),
    ] {
        sandbox.fsvet(arguments).exits(1).complains(complaint);
        assert!(sandbox.read("a.img") == before, "{arguments}");
    }
}

#[test]
fn images_with_errors_and_esromfs_are_not_edited() {
    let sandbox = nicefs();
    sandbox.poke("a.img", 512 + 12, &[0, 99]);
    sandbox.mkfs("esromfs rom.img", "f 0 /run x\n");
    let before = [sandbox.read("a.img"), sandbox.read("rom.img")];
    for command in ["put {} host.txt", "mkdir {} /x", "rm {} /run", "mv {} /run /x"] {
        sandbox.fsvet(&command.replace("{}", "a.img")).exits(1).complains("fsvet fsck");
        sandbox.fsvet(&command.replace("{}", "rom.img")).exits(1).complains("read-only");
    }
    assert_eq!(sandbox.fsvet_with_input("apply a.img", "rm /run").exits(65).stdout, "");
    sandbox.fsvet_with_input("apply rom.img", "rm /run").exits(1).complains("read-only");
    assert!([sandbox.read("a.img"), sandbox.read("rom.img")] == before);
}

const SCRIPT: &str =
    "put 3 /n a%20b\nrm /d\nchmod 7 /n\nappend /n !\ntruncate /d/f 4\nmv /run /d/r\n";

#[test]
fn apply_answers_each_line_however_the_script_was_saved() {
    let utf16 = SCRIPT.encode_utf16().flat_map(u16::to_le_bytes);
    for script in [
        SCRIPT.into(),
        SCRIPT.trim_end().into(),
        format!("\u{feff}{}", SCRIPT.replace('\n', " \r\n\r\n")).into_bytes(),
        [0xff, 0xfe].into_iter().chain(utf16).collect(),
    ] {
        let sandbox = nicefs();
        let run = sandbox.fsvet_with_input("apply a.img", script).exits(0);
        assert_eq!(run.complains("not empty").stdout, "ok\nfail\nunsupported\nok\nok\nok\n");
        assert_eq!(sandbox.dump("a.img"), "d 7 /d\nf 3 /d/f old%00\nf 3 /n a%20b!\nf 5 /d/r x\n");
    }
}

#[test]
fn a_malformed_line_is_named_and_changes_nothing() {
    let sandbox = nicefs();
    let before = sandbox.read("a.img");
    for line in ["put 3 /x a b", "truncate /run", "put x /x", "rm run", "rm\t/run", "\0\u{1}"] {
        let run = sandbox.fsvet_with_input("apply a.img", format!("rm /run\n\n{line}\n"));
        assert_eq!(run.exits(1).complains("line 3: ").stdout, "");
    }
    assert!(sandbox.read("a.img") == before);
}
