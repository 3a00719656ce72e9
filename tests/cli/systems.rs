//! What has to be done in another way on each operating system.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use crate::support::{FSVET, Sandbox};

/// Names that mean something else on Windows, or the same as another there or on macOS.
const AWKWARD_NAMES: [&str; 20] = [
    r"..\up",
    r"a\b",
    r"\root",
    "C:",
    "C:x",
    "CON",
    "nul.txt",
    "com1",
    "plain",
    "plain:stream",
    "plain.",
    "plain%20",
    "PLAIN",
    "Plain",
    "...",
    "<*?|\">",
    "tab%09",
    "caf%E9",
    "%C3%A9",
    "e%CC%81",
];

/// The contents of all files below `place`, whatever their names.
fn contents(place: &Path) -> BTreeSet<Vec<u8>> {
    match fs::read_dir(place) {
        Ok(entries) => entries.flat_map(|entry| contents(&entry.unwrap().path())).collect(),
        Err(_) => [fs::read(place).unwrap()].into(),
    }
}

#[test]
fn every_name_is_extracted_inside_the_directory_and_each_new_name_is_told() {
    let sandbox = Sandbox::new();
    let files = AWKWARD_NAMES.iter().enumerate().map(|(at, name)| format!("f 0 /{name} {at}\n"));
    sandbox.mkfs("esromfs a.img", &String::from_iter(files));
    let all = BTreeSet::from_iter((0..AWKWARD_NAMES.len()).map(|at| at.to_string().into_bytes()));
    for flag in ["", "--force"] {
        let run = sandbox.fsvet(&format!("extract a.img top/out {flag}")).exits(0);
        assert_eq!(sandbox.names("top"), ["out"]);
        assert_eq!(contents(&sandbox.path("top/out")), all, "{run}");
        let renamed = sandbox.names("top/out").into_iter().filter(|name| name.contains('~'));
        for name in renamed.filter(|_| flag.is_empty()) {
            assert!(run.stdout.contains(&format!("; using {name}\n")), "{name}\n{run}");
        }
        assert_eq!(run.stdout.contains("/nul.txt: "), cfg!(windows), "{run}");
    }
}

#[test]
fn directories_that_differ_only_in_case_stay_apart_and_replace_no_other_spelling() {
    let sandbox = Sandbox::new();
    let listing =
        "d 1 /D\nf 0 /D/x upper\nd 1 /d\nf 0 /d/x lower\nd 1 /E\nf 0 /e file\nf 0 /OLD new";
    sandbox.mkfs("esromfs a.img", listing);
    sandbox.write("out/old", "kept");
    sandbox.fsvet("extract a.img out --force").exits(0);
    assert_eq!(
        contents(&sandbox.path("out")),
        ["upper", "lower", "file", "new", "kept"].map(Vec::from).into()
    );
}

#[test]
fn a_path_longer_than_max_path_goes_both_ways() {
    let sandbox = Sandbox::new();
    let name = "n".repeat(200);
    let listing = format!("d 0 /{name}\nd 0 /{name}/{name}\nf 0 /{name}/{name}/{name} x\n");
    sandbox.mkfs("esromfs a.img", &listing);
    sandbox.fsvet("extract a.img out").exits(0);
    sandbox.fsvet("mkfs esromfs b.img --from out").exits(0);
    assert_eq!(sandbox.dump("b.img"), listing);
}

#[test]
fn a_program_may_print_crlf() {
    let sandbox = Sandbox::with_programs();
    let run = |role: &str, command: &str, filter: &str| {
        let program = format!("--{role} './planted act in-text-mode {command}'");
        sandbox.fsvet(&format!("conform nicefs {program} --filter {filter} --timeout 120"))
    };
    run("reader", "dump {image}", "valid/basic").exits(0);
    // Elsewhere nothing but a bug changes the bytes of a file.
    run("loader", "cat {image} {path}", "valid/contents/line-ends").exits((!cfg!(windows)).into());
}

/// Starts a run whose reader has a child of its own, and waits until that child holds `lock`.
fn start_with_grandchild(sandbox: &Sandbox, timeout: u32) -> Child {
    fs::create_dir(sandbox.path("tmp")).unwrap();
    let reader = "--reader './planted act start-a-child' --filter valid/basic/one-file";
    let arguments = format!("conform embfs {reader} --timeout {timeout} --fail-fast");
    let mut command = sandbox.command(FSVET, &arguments);
    command.envs(["TMPDIR", "TMP"].map(|name| (name, sandbox.path("tmp"))));
    let fsvet = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| sandbox.path("started").exists());
    fsvet
}

fn wait_for_grandchild(sandbox: &Sandbox) {
    let lock = File::options().read(true).write(true).open(sandbox.path("lock")).unwrap();
    wait_until(|| lock.try_lock().is_ok());
}

#[track_caller]
fn wait_until(has_happened: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !has_happened() {
        assert!(Instant::now() < deadline, "it did not happen");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_time_out_ends_what_the_program_started() {
    let sandbox = Sandbox::with_programs();
    assert_eq!(start_with_grandchild(&sandbox, 5).wait().unwrap().code(), Some(1));
    wait_for_grandchild(&sandbox);
    assert_eq!(sandbox.names("tmp"), [""; 0]);
}

#[test]
#[cfg_attr(windows, ignore = "a test cannot send Ctrl-C to one process")]
fn ctrl_c_ends_what_the_program_started() {
    let sandbox = Sandbox::with_programs();
    let mut fsvet = start_with_grandchild(&sandbox, 600);
    sandbox.shell(&format!("kill -INT {}", fsvet.id())).exits(0);
    assert_eq!(fsvet.wait().unwrap().code(), Some(130));
    wait_for_grandchild(&sandbox);
    assert_eq!(sandbox.names("tmp"), [""; 0]);
}

#[cfg(windows)]
mod windows {
    use super::*;
    use crate::conform::labelled;

    #[test]
    fn killing_fsvet_ends_what_the_program_started() {
        let sandbox = Sandbox::with_programs();
        let mut fsvet = start_with_grandchild(&sandbox, 600);
        fsvet.kill().and_then(|()| fsvet.wait()).unwrap();
        wait_for_grandchild(&sandbox);
    }

    #[test]
    fn backslashes_stay_as_they_are_in_commands_and_messages() {
        let sandbox = Sandbox::with_programs();
        sandbox.write("my tools/new/planted.exe", sandbox.read("planted.exe"));
        let reader = r#"--reader '"my tools\new\planted.exe" act exit 3 {image}'"#;
        let run = sandbox.fsvet(&format!("conform embfs {reader} --filter valid/basic/one-file"));
        let run = run.exits(1).prints(r"fsvet-failures\embfs\reader");
        sandbox.shell(&labelled(&run, "run")[0]).exits(3);
        sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints("exits with status 3");
        let reader = r"--reader '.\fsvet.exe dump {image}'";
        sandbox.fsvet(&format!("conform embfs {reader} --filter valid/basic/one-file")).exits(0);
    }

    #[test]
    fn cases_that_windows_cannot_hold_are_skipped_with_a_reason() {
        let sandbox = Sandbox::with_programs();
        for (program, case, reason) in [
            (
                "--extractor './fsvet extract {image} {dir}'",
                "name/backslash",
                "does not allow a name",
            ),
            ("--writer './fsvet mkfs esromfs {image} --from {dir}'", "link/*", "no links"),
            ("--loader './planted esromfs loader {image} {path}'", "name/latin1", "as an argument"),
        ] {
            let filters = format!("--filter valid/{case} --filter valid/basic/one-file");
            sandbox.fsvet(&format!("conform esromfs {program} {filters}")).exits(0).prints(reason);
        }
    }

    #[test]
    fn a_link_becomes_a_file_and_what_is_missing_is_refused_by_name() {
        let sandbox = Sandbox::new();
        sandbox.mkfs("esromfs a.img", "l 0 /link //server/share\n");
        sandbox.fsvet("extract a.img out").exits(0).prints("/link: a link;");
        assert_eq!(sandbox.read("out/link"), b"//server/share");
        sandbox.fsvet("links sbin").exits(1).complains("no links on Windows");
        sandbox.fsvet(r"fsck '\\.\PhysicalDrive99'").exits(8).complains("raw drives");
        sandbox.fsvet("fsck NUL").exits(8);
    }
}
