//! What all commands share: usage errors, output, completions and manual pages.

use crate::support::{FSVET, Sandbox};

#[test]
fn usage_errors_exit_16_for_fsck_and_2_elsewhere() {
    let sandbox = Sandbox::new();
    sandbox.fsvet("fsck --no-such-flag a.img").exits(16);
    sandbox.fsvet("explain --no-such-flag").exits(2);
    sandbox.fsvet("no-such-command").exits(2);
    sandbox.fsvet("").exits(2).complains("Usage:");
    sandbox.fsvet("--version").exits(0).prints(env!("CARGO_PKG_VERSION"));
}

#[test]
fn a_closed_pipe_is_not_a_crash() {
    let sandbox = Sandbox::new();
    for arguments in ["completions bash", "--help", "explain"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(FSVET, arguments).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]), "{arguments}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_a_failure() {
    let run = Sandbox::new().shell("$FSVET completions bash > /dev/full");
    run.exits(1).complains("cannot write the output: No space left");
}

#[test]
fn completions_and_manual_pages_cover_the_commands() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        sandbox.fsvet(&format!("completions {shell}")).exits(0).prints("markdown");
    }
    sandbox.fsvet("man pages/man1").exits(0);
    let page = String::from_utf8(sandbox.read("pages/man1/fsvet-explain.1")).unwrap();
    assert!(page.contains(".TH") && page.contains("fsvet explain"), "{page}");
}
