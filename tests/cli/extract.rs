//! `extract` and `extract --salvage`.

use std::fs;

use crate::support::{Sandbox, permissions, sorted_lines, symlink};

/// Changes the first `old` in `a.img`.
fn replace(sandbox: &Sandbox, old: &[u8], new: &[u8]) {
    let offset = sandbox.read("a.img").windows(old.len()).position(|bytes| bytes == old);
    sandbox.poke("a.img", offset.unwrap(), new);
}

#[test]
#[cfg_attr(windows, ignore = "needs modes")]
fn kinds_and_modes_arrive_but_no_special_bits() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", "f 1 /run\nf 0 /text\nl 0 /link ../x\n");
    sandbox.mkfs("embfs b.img", &format!("f {} /setuid\n", 0o6764));
    sandbox.fsvet("extract a.img new/out").exits(0);
    sandbox.fsvet("extract b.img new/out").exits(0);
    let modes =
        ["run", "text", "setuid"].map(|name| permissions(&sandbox.path("new/out").join(name)));
    assert_eq!(modes, [0o755, 0o644, 0o764]);
    assert_eq!(fs::read_link(sandbox.path("new/out/link")).unwrap().as_os_str(), "../x");
}

#[test]
#[cfg_attr(windows, ignore = "needs modes")]
fn directories_that_shut_out_their_owner_still_extract() {
    let sandbox = Sandbox::unprivileged();
    sandbox.mkfs("nicefs a.img", "d 0 /shut\nd 1 /shut/in\nf 0 /shut/in/file secret\n");
    sandbox.fsvet("extract a.img out").exits(0);
    assert_eq!(permissions(&sandbox.path("out/shut")), 0);
    sandbox.shell("chmod -R u+rwx out").exits(0);
    assert_eq!(sandbox.read("out/shut/in/file"), b"secret");
}

#[test]
fn nothing_is_overwritten_unasked() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", "f 0 /a new\nd 1 /d\nf 0 /d/b new\n");
    sandbox.write("out/d/b", "old");
    sandbox.fsvet("extract a.img out").exits(1).complains("--force").complains("/d/b");
    sandbox.fsvet("extract --salvage a.img out").exits(1);
    assert_eq!((sandbox.names("out"), sandbox.read("out/d/b")), (vec!["d".into()], b"old".into()));
    sandbox.fsvet("extract a.img out --force").exits(0);
    assert_eq!(
        (sandbox.names("out/d"), sandbox.read("out/d/b")),
        (vec!["b".into()], b"new".into())
    );
}

#[test]
#[cfg_attr(windows, ignore = "needs links")]
fn links_that_are_already_there_are_not_written_through() {
    let sandbox = Sandbox::new();
    sandbox.mkfs(
        "esromfs a.img",
        "d 1 /d\nf 0 /d/x new\nf 0 /soft new\nf 0 /hard new\nf 0 /void new\n",
    );
    sandbox.write("outside/x", "old");
    fs::create_dir(sandbox.path("out")).unwrap();
    symlink("../outside", sandbox.path("out/d")).unwrap();
    symlink("../outside/x", sandbox.path("out/soft")).unwrap();
    symlink("../outside/y", sandbox.path("out/void")).unwrap();
    fs::hard_link(sandbox.path("outside/x"), sandbox.path("out/hard")).unwrap();
    let before = sandbox.tree("outside");
    sandbox.fsvet("extract a.img out").exits(1);
    sandbox.fsvet("extract a.img out --force").exits(0);
    assert_eq!(sandbox.tree("outside"), before);
    for name in ["d/x", "soft", "hard", "void"] {
        assert_eq!(sandbox.read(format!("out/{name}")), b"new");
    }
}

#[test]
fn hostile_names_are_refused_and_salvaged_inside_the_directory() {
    let sandbox = Sandbox::new();
    let listing =
        "d 1 /UP\nf 0 /UP/x one\nf 0 /SLASH two\nl 0 /linkA ..\nd 1 /linkB\nf 0 /linkB/x three\n";
    sandbox.mkfs("esromfs a.img", listing);
    replace(&sandbox, b"UP", b"..");
    replace(&sandbox, b"SLASH", b"../yy");
    replace(&sandbox, b"linkB", b"linkA");
    let image = sandbox.read("a.img");
    sandbox.fsvet("extract a.img top/out").exits(65);
    assert_eq!(sandbox.names("."), ["a.img"]);
    sandbox.fsvet("extract --salvage a.img top/out").exits(0).prints("salvaged 3 files");
    assert_eq!(sandbox.names("top"), ["out"]);
    let files = sandbox.tree("top/out");
    for contents in ["one", "two", "three"] {
        assert!(files.values().any(|found| found == contents.as_bytes()), "{files:?}");
    }
    assert_eq!(sandbox.read("a.img"), image);
}

#[test]
fn salvage_says_which_files_may_differ() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("embfs a.img", "f 420 /bad spoilt\nf 420 /good intact\n");
    replace(&sandbox, b"spoilt", b"S");
    let run = sandbox.fsvet("extract --salvage a.img out").exits(0);
    assert!(!run.prints("may differ from what was stored:\n  /bad\n").stdout.contains("/good"));
    assert_eq!([sandbox.read("out/bad"), sandbox.read("out/good")], [b"Spoilt", b"intact"]);
}

#[test]
#[cfg_attr(windows, ignore = "needs links")]
fn it_goes_on_after_an_entry_that_the_host_will_not_take() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", "l 0 /a x%00y\nf 0 /b new\nf 0 /c new\n");
    sandbox.write("out/b/kept", "old");
    let run = sandbox.fsvet("extract --force a.img out").exits(1);
    run.complains("/a: ").complains("/b: ").complains("2 entries could not be extracted");
    assert_eq!(sandbox.names("out"), ["b", "c"]);
    assert_eq!(sandbox.read("out/b/kept"), b"old");
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn no_file_is_left_in_part() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("esromfs a.img", &format!("f 0 /big {}\nf 0 /small x\n", "x".repeat(100_000)));
    sandbox
        .shell("trap '' XFSZ; ulimit -f 16; $FSVET extract a.img out")
        .exits(1)
        .complains("/big");
    assert_eq!(sandbox.names("out"), ["small"]);
}

#[test]
fn the_limit_on_bytes_is_checked_before_anything_is_written() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", "f 1 /a 12345\nf 1 /b 12345\n");
    for flag in ["", "--salvage"] {
        let run = sandbox.fsvet(&format!("extract {flag} a.img out --max-extract 9"));
        run.exits(65).complains("--max-extract");
    }
    assert_eq!(sandbox.names("."), ["a.img"]);
    sandbox.fsvet("extract a.img out --max-extract 10").exits(0);
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_tree_deeper_than_path_max_and_the_file_limit_goes_both_ways() {
    let sandbox = Sandbox::new();
    let mut path = String::new();
    let mut listing = String::new();
    for level in 0..100 {
        path += &format!("/{}", "d".repeat(60));
        listing += &format!("d 1 {path}\nf 0 {path}/z {level}\n");
    }
    sandbox.mkfs("esromfs a.img", &listing);
    let both_ways =
        "ulimit -n 64; $FSVET extract a.img out && $FSVET mkfs esromfs b.img --from out";
    sandbox.shell(&format!("RAYON_NUM_THREADS=2; export RAYON_NUM_THREADS; {both_ways}")).exits(0);
    let files =
        |listing: String| listing.lines().filter(|line| line.starts_with('f')).collect::<String>();
    assert!(files(sandbox.dump("b.img")) == files(sorted_lines(&listing)));
    sandbox
        .fsvet("mkfs esromfs c.img --from out --max-depth 99")
        .exits(65)
        .complains("--max-depth");
}
