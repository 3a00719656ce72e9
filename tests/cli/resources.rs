//! Commands that are short of memory or of threads, or are stopped half-way.
#![cfg(target_os = "linux")]

use std::fs::File;

use crate::support::Sandbox;

#[test]
fn a_sound_image_is_salvaged_without_a_working_copy() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", "f 0 /a text");
    File::options().write(true).open(sandbox.path("a.img")).unwrap().set_len(1 << 30).unwrap();
    // Room for the map of the file, and not for a second.
    sandbox.shell("ulimit -v 1900000; $FSVET extract --salvage a.img out").exits(0);
    assert_eq!(sandbox.read("out/a"), b"text");
}

#[test]
fn work_goes_on_when_no_thread_can_start() {
    let sandbox = Sandbox::new();
    for index in 0..600 {
        sandbox.write(format!("tree/{}/{index}", index % 2), "x");
    }
    // No system gives a thread a stack of that size.
    let run = |arguments: &str| {
        sandbox.shell(&format!("RUST_MIN_STACK={} $FSVET {arguments}", 1_u64 << 60)).exits(0)
    };
    run("mkfs nicefs a.img --from tree").prints("600 files");
    assert_eq!(run("fsck a.img a.img").stdout.matches("clean").count(), 2);
    run("extract a.img out");
    assert_eq!(sandbox.tree("out"), sandbox.tree("tree"));
}

#[test]
fn a_file_that_is_cut_short_never_has_its_name() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", &format!("f 0 /a small\nf 0 /b {}", "x".repeat(100_000)));
    let killed = sandbox.shell("ulimit -c 0; ulimit -f 16; $FSVET extract a.img out");
    assert_ne!(killed.status, Some(0));
    let mut names = sandbox.names("out");
    names.retain(|name| !name.starts_with(".fsvet-"));
    assert_eq!(names, ["a"]);
}
