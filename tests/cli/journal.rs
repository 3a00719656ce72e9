//! `undo`, writes that are cut short, and the lock.

use std::fs::{self, File};

use crate::support::{Sandbox, gzipped};

/// The low byte of activeBlockCount.
const ACTIVE_COUNT: usize = 512 + 13;

/// A NiceFS image whose unused blocks lie beyond its first 64 KiB.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 256K", &format!("f 7 /big {}", "x".repeat(100_000)));
    sandbox
}

#[test]
fn undo_restores_the_bytes_once_and_only_while_nothing_has_changed() {
    let sandbox = sandbox();
    sandbox.poke("a.img", ACTIVE_COUNT, &[0]);
    let damaged = sandbox.read("a.img");
    sandbox.fsvet("fsck -y a.img").exits(1);
    sandbox.fsvet("fsck -y a.img").exits(0);

    sandbox.poke("a.img", 200_000, &[1]);
    sandbox.fsvet("undo a.img").exits(1).complains("has changed since");
    sandbox.poke("a.img", 200_000, &[0]);
    sandbox.fsvet("undo a.img -t nicefs").exits(0).prints("undid the last repair");
    assert!(sandbox.read("a.img") == damaged);
    sandbox.fsvet("undo a.img").exits(1).complains("nothing to undo");
    assert_eq!(sandbox.names("."), ["a.img"]);
}

#[test]
fn no_journal_means_no_repair() {
    let sandbox = sandbox();
    sandbox.poke("a.img", ACTIVE_COUNT, &[0]);
    let damaged = sandbox.read("a.img");
    for (journal, reason) in
        [("missing/j", "cannot write missing"), ("a.img", "not an undo journal")]
    {
        sandbox.fsvet(&format!("fsck -y a.img --undo-file {journal}")).exits(12).complains(reason);
        assert!(sandbox.read("a.img") == damaged);
    }
}

#[test]
fn a_repair_that_did_not_finish_is_rolled_back_with_or_without_a_wrapper() {
    for gzip in [false, true] {
        let sandbox = sandbox();
        sandbox.poke("a.img", ACTIVE_COUNT, &[0]);
        if gzip {
            sandbox.write("a.img", gzipped(&sandbox.read("a.img")));
        }
        let damaged = sandbox.read("a.img");
        sandbox.fsvet("fsck -y a.img").exits(1);
        // The last step of a repair, taken back.
        let journal = sandbox.path("a.img.fsvet-undo");
        fs::rename(&journal, journal.with_added_extension("pending")).unwrap();
        sandbox.fsvet("fsck a.img").complains("interrupted");
        sandbox.fsvet("undo a.img").exits(0);
        assert!(sandbox.read("a.img") == damaged);
        assert_eq!(sandbox.names("."), ["a.img"]);
    }
}

#[test]
fn writers_that_start_together_lose_nothing() {
    for wrapper in ["", "--gzip"] {
        let sandbox = Sandbox::new();
        sandbox.mkfs(&format!("nicefs a.img --size 64K {wrapper}"), "");
        let write = |number: u32| {
            let runs = std::iter::repeat_with(|| sandbox.fsvet(&format!("mkdir a.img /{number}")));
            runs.take(20).find(|run| !run.stderr.contains("holds its lock")).unwrap().exits(0);
        };
        std::thread::scope(|scope| {
            (0..6).for_each(|number| drop(scope.spawn(move || write(number))))
        });
        assert_eq!(sandbox.dump("a.img").lines().count(), 6);
        assert_eq!(sandbox.names("."), ["a.img"]);
    }
}

/// The kernel kills the process at its first write past the limit, after the superblock's.
const KILLED_EDIT: &str = "ulimit -c 0; ulimit -f 64; echo 'put 7 /new data' | $FSVET apply a.img";

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_killed_edit_is_noticed_by_readers_and_rolled_back_by_the_next_writer() {
    for (writer, status) in [("undo a.img", 0), ("fsck -y a.img", 0), ("rm a.img /new", 1)] {
        let sandbox = sandbox();
        let before = sandbox.read("a.img");
        assert_ne!(sandbox.shell(KILLED_EDIT).status, Some(0));
        let torn = sandbox.read("a.img");
        assert!(torn != before);

        sandbox.fsvet("fsck a.img").complains("interrupted");
        assert!(sandbox.read("a.img") == torn);
        sandbox.fsvet(writer).exits(status);
        assert!(sandbox.read("a.img") == before, "{writer}");
        assert_eq!(sandbox.names("."), ["a.img"]);
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_write_that_fails_is_rolled_back_at_once() {
    let sandbox = sandbox();
    let before = sandbox.read("a.img");
    sandbox.shell(&format!("trap '' XFSZ; {KILLED_EDIT}")).exits(1).complains("cannot write a.img");
    assert!(sandbox.read("a.img") == before);
    assert_eq!(sandbox.names("."), ["a.img"]);
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn the_journal_of_a_killed_edit_is_not_applied_to_a_new_image() {
    let sandbox = sandbox();
    sandbox.shell(KILLED_EDIT);
    sandbox.mkfs("nicefs b.img --size 256K", "f 7 /other text");
    sandbox.write("a.img", sandbox.read("b.img"));
    sandbox.fsvet("mkdir a.img /d").exits(0).complains("does not match this image");
    assert_eq!(sandbox.dump("a.img"), "d 7 /d\nf 7 /other text\n");
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_copy_that_is_cut_short_does_not_appear() {
    let sandbox = sandbox();
    assert_ne!(
        sandbox.shell("ulimit -c 0; ulimit -f 64; $FSVET fsck -y -o b.img a.img").status,
        Some(0)
    );
    assert!(!sandbox.path("b.img").exists());
}

#[test]
fn a_lock_keeps_out_writers_but_not_readers() {
    let sandbox = sandbox();
    let holder = File::open(sandbox.path("a.img")).unwrap();
    holder.lock().unwrap();
    // On Windows this lock covers the contents, unlike the one that fsvet takes.
    if !cfg!(windows) {
        sandbox.fsvet("fsck a.img").exits(0);
    }
    sandbox.fsvet("rm a.img /big").exits(1).complains("lock");
    drop(holder);
    sandbox.fsvet("rm a.img /big").exits(0);
}

#[test]
fn undo_after_undo_leads_back_to_the_original() {
    let sandbox = sandbox();
    sandbox.poke("a.img", ACTIVE_COUNT, &[0]);
    sandbox.poke("a.img", 3 * 512, &[0x40]);
    let original = sandbox.read("a.img");
    sandbox.fsvet("fsck -y a.img --allow nicefs.active-count").exits(1);
    sandbox.fsvet("fsck -y a.img").exits(1);
    sandbox.fsvet("undo a.img").exits(0).prints("1 earlier repair can still be undone");
    sandbox.fsvet("undo a.img").exits(0);
    assert!(sandbox.read("a.img") == original);
    assert_eq!(sandbox.names("."), ["a.img"]);
}

#[test]
#[cfg_attr(windows, ignore = "Windows has no such names")]
fn the_undo_command_can_be_pasted() {
    let sandbox = sandbox();
    sandbox.poke("a.img", ACTIVE_COUNT, &[0]);
    let damaged = sandbox.read("a.img");
    for name in ["-a", "a\\b", "a\tb", "é 'a' \"$b\"!", "a\nb\x1b%s"] {
        sandbox.write(name, &damaged);
        let run = sandbox.fsvet(&format!("fsck -y -- {}", shlex::try_quote(name).unwrap()));
        let command = run.stdout.lines().last().unwrap().strip_prefix("To undo: fsvet").unwrap();
        assert!(!command.contains(char::is_control));
        sandbox.shell(&format!("$FSVET{command}")).exits(0);
        assert!(sandbox.read(name) == damaged, "{name}");
    }
}
