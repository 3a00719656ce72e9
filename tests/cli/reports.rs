//! The reports of `fsvet conform` and `fsvet fuzz` lead to the bug, and say what they did not judge.

use serde_json::Value;

use crate::conform::labelled;
use crate::support::{FSVET, Run, Sandbox};

fn driver(bug: &str) -> String {
    format!("nicefs --driver './planted nicefs driver --bug {bug} {{image}}'")
}

fn power_cuts(bug: &str) -> String {
    format!("nicefs --power-cuts --driver './planted nicefs power-cuts {bug} {{image}} {{writes}}'")
}

fn saved(sandbox: &Sandbox, run: &Run, name: &str) -> String {
    let path = format!("{}/{name}", labelled(run, "saved in")[0]);
    assert!(sandbox.path(&path).is_file(), "{path} is missing\n{run}");
    path
}

fn text(sandbox: &Sandbox, name: &str) -> String {
    String::from_utf8(sandbox.read(name)).unwrap()
}

#[test]
fn a_partial_reader_is_judged_on_the_rest_and_the_verdict_says_so() {
    let sandbox = Sandbox::with_programs();
    let reader = "nicefs --reader './planted act list-only-names {image}' --timeout 120";
    for command in ["conform --filter valid/basic", "fuzz --seed 1 --runs 15 --fail-fast"] {
        let run = |flags: &str| sandbox.fsvet(&format!("{command} {reader} {flags}"));
        let note = "contents and modes were not judged";
        run("--ignore contents,modes --junit r.xml").exits(0).prints(note);
        assert!(text(&sandbox, "r.xml").contains(note));
        let report = run("--ignore modes --ignore contents --json").exits(0).json().remove(0);
        assert_eq!(report["not_judged"], Value::from(["contents", "modes"]));
        run("--ignore contents").exits(1).prints("--ignore contents");
    }
    let wrong = "--reader './planted nicefs reader --bug name-ends-at-nul {image}'";
    let arguments = format!("conform nicefs {wrong} --ignore contents,modes --filter valid/name");
    sandbox.fsvet(&arguments).exits(1).prints("the wrong name");
}

#[test]
fn a_wrong_image_is_saved_and_shown_with_the_operation_that_made_it() {
    let sandbox = Sandbox::with_programs();
    let arguments = format!("conform {} --filter valid/put/modes", driver("packs-entries"));
    let run = sandbox.fsvet(&arguments).exits(1);
    assert_eq!(labelled(&run, "wrong"), ["after line 2: put 1 /mode-1 x"], "{run}");
    assert_ne!(
        sandbox.read(saved(&sandbox, &run, "left.img")),
        sandbox.read(saved(&sandbox, &run, "first-wrong.img"))
    );
    // The name `mode-1`, 21 bytes after the first entry.
    let run =
        run.prints("0x0435 6d 6f 64 65 2d 31 (6 bytes, in `reserved` of the entry of /mode-0)");
    assert!(labelled(&run, "structure")[0].starts_with("the entry of /"), "{run}");

    let fuzz = format!("fuzz {} --seed 1 --runs 50 --fail-fast", driver("packs-entries"));
    let run = sandbox.fsvet(&format!("{fuzz} --junit r.xml")).exits(1).prints("wrong:     after");
    saved(&sandbox, &run, "left.img");
    assert!(text(&sandbox, "r.xml").contains("<failure "));
}

#[test]
fn a_writer_is_shown_the_field_that_it_got_wrong() {
    let sandbox = Sandbox::with_programs();
    let writer = "--writer './planted nicefs writer --bug counts-only-data-blocks {image}'";
    let run = sandbox.fsvet(&format!("conform nicefs {writer} --filter valid/basic/one-file"));
    let run = run.exits(1).prints("> 0x020c activeBlockCount  00 02  = 2");
    saved(&sandbox, &run, "left.img");
}

#[test]
fn plain_bugs_are_not_put_down_to_a_ruling() {
    for (bug, filter) in [
        ("mkdir-stores-nothing", "valid/{mkdir/on-old-data,refusal/mkdir-no-parent}"),
        ("frees-live-block", "valid/truncate"),
    ] {
        let run = Sandbox::with_programs()
            .fsvet(&format!("conform {} --filter '{filter}' -v", driver(bug)));
        assert!(!run.exits(1).stdout.contains("our ruling"), "{bug}");
    }
}

#[test]
fn the_case_shown_has_the_fewest_operations() {
    let filter = "--filter valid/generated --filter valid/rm --filter valid/free-list";
    let sandbox = Sandbox::with_programs();
    let run =
        sandbox.fsvet(&format!("conform nicefs --driver './planted act exit 1' {filter}")).exits(1);
    assert!(labelled(&run, "input")[0].starts_with("1 operation on"), "{run}");
}

#[test]
fn unsupported_operations_are_skipped_even_on_a_damaged_image() {
    let run = Sandbox::with_programs()
        .fsvet("conform nicefs --driver './planted act reply unsupported' --filter damaged --json");
    let counts = &run.exits(1).json()[0]["counts"];
    assert_eq!((&counts["passed"], &counts["failed"]), (&0.into(), &0.into()));
    let fuzz = "fuzz nicefs --driver './planted act reply unsupported' --seed 1 --runs 30";
    Sandbox::with_programs().fsvet(fuzz).exits(1).prints("no valid case passed");
}

#[test]
fn a_verdict_that_rests_on_few_cases_says_so() {
    let sandbox = Sandbox::with_programs();
    let writer = "embfs --writer './planted act build-only-empty {image}'";
    let run = sandbox.fsvet(&format!("conform {writer} --filter valid/basic --junit r.xml"));
    run.exits(0).prints("the verdict on the writer rests on only 1 of 7 valid inputs");
    assert!(text(&sandbox, "r.xml").contains("rests on only 1 of 7"));
    let run = sandbox.fsvet(&format!("fuzz {writer} --seed 1 --runs 40 --json"));
    assert_eq!(run.json()[0]["few_cases"][0]["role"], "writer");
}

#[test]
fn a_driver_meets_cycles_among_directories() {
    let arguments = format!("conform {} --filter damaged/cycle", driver("searches-ring-forever"));
    Sandbox::with_programs()
        .fsvet(&format!("{arguments} --fail-fast"))
        .exits(1)
        .prints("damaged/cycle/");
}

#[test]
fn a_dialect_is_suggested_to_a_program_that_has_bugs_in_it_too() {
    let sandbox = Sandbox::with_programs();
    let reader =
        "embfs --reader './planted act drop-names-with-b dump --lba 48 {image}' --timeout 120";
    let filter = "--filter valid/basic --filter valid/contents";
    let run = sandbox.fsvet(&format!("conform {reader} {filter}"));
    run.exits(1).prints("note: with --lba 48 the reader passes");
    let run = sandbox.fsvet(&format!("fuzz {reader} --seed 1 --runs 8 --json")).exits(1);
    assert_eq!(run.json()[0]["dialect_hints"][0]["options"], "--lba 48");
}

#[test]
fn a_sanitizer_report_fails_whatever_the_status_and_sanitizers_are_told_to_halt() {
    let sandbox = Sandbox::with_programs();
    let run = |line: &str, command: &str| {
        let reader = format!("--reader './planted act complain \"{line}\" {{image}}'");
        let mut fsvet = sandbox.command(FSVET, &format!("{command} embfs {reader} --fail-fast"));
        fsvet.env_remove("UBSAN_OPTIONS").env("ASAN_OPTIONS", "mine");
        Run::of(fsvet, b"")
    };
    for command in ["conform", "fuzz --runs 3"] {
        run("r.c:1:2: runtime error:", command)
            .exits(1)
            .prints("prints a sanitizer's report")
            .prints("[halt_on_error=1] [mine]");
        run("==1==ERROR: AddressSanitizer: x", command).exits(1).prints("a sanitizer's report");
    }
}

#[test]
fn a_power_cut_is_reported_with_its_operation_write_and_image() {
    let sandbox = Sandbox::with_programs();
    let program = power_cuts("--bug size-before-slot");
    for command in ["conform --filter valid/rm", "fuzz --seed 1 --runs 200 --fail-fast"] {
        let run =
            sandbox.fsvet(&format!("{command} {program}")).exits(1).prints("a power cut harms");
        assert!(labelled(&run, "operation")[0].starts_with("line "), "{run}");
        assert!(labelled(&run, "write")[0].contains("after which the power fails"), "{run}");
        let (cut, harmed) = (saved(&sandbox, &run, "cut.img"), &labelled(&run, "path")[0]);
        assert_ne!(sandbox.fsvet(&format!("cat '{cut}' '{harmed}'")).status, Some(0));
        sandbox.shell(&labelled(&run, "run")[0]).exits(0).prints("ok");
        sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints("a power cut harms");
    }
}

#[test]
fn leaks_after_a_power_cut_are_reported_and_fail_only_a_strict_run() {
    let sandbox = Sandbox::with_programs();
    for command in ["conform --filter valid/put/one-file", "fuzz --seed 1 --runs 10 --fail-fast"] {
        let arguments = format!("{command} {}", power_cuts(""));
        sandbox.fsvet(&arguments).exits(0).prints("optional driver: a power cut leaves");
        sandbox.fsvet(&format!("{arguments} --strict")).exits(1);
    }
    sandbox
        .fsvet("conform nicefs --driver 'true {image}' --power-cuts")
        .exits(2)
        .complains("{writes}");
}

#[test]
fn io_errors_cannot_pass_a_program_whose_device_never_fails() {
    let sandbox = Sandbox::with_programs();
    let run = |program: &str| {
        sandbox.fsvet(&format!("conform embfs --filter valid/basic --io-errors {program}"))
    };
    run("--reader './fsvet dump {image}'").exits(1).prints("needs a device that fails on demand");
    run("--writer './fsvet mkfs {image}'").exits(2).complains("needs a program with a device");
}

#[test]
fn loaders_and_formatters_are_fuzzed_and_replayed() {
    for (role, bug, operands, cause) in [
        ("loader", "loads-any-case", "{image} {path}", "loads a path that is not there"),
        ("loader", "loads-longer-name", "{image}", "asked for: /init.lua"),
        ("formatter", "keeps-free-list", "{image}", "leaves an image with errors"),
    ] {
        let sandbox = Sandbox::with_programs();
        let fuzz = |bug: &str, runs: u32| {
            let program = format!("--{role} './planted nicefs {role} {bug} {operands}'");
            sandbox.fsvet(&format!("fuzz nicefs {program} --seed 1 --runs {runs} --fail-fast"))
        };
        fuzz("", 20).exits(0);
        let run = fuzz(&format!("--bug {bug}"), 500).exits(1).prints(cause);
        sandbox.shell(&labelled(&run, "run")[0]).exits(0);
        sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints(cause);
    }
}

#[test]
fn a_starting_point_is_written_and_replaces_nothing() {
    let sandbox = Sandbox::new();
    sandbox.fsvet("adapter esromfs --lang c new").exits(0).prints("fsvet conform esromfs --reader");
    assert_eq!(sandbox.names("new"), ["adapter.c", "esromfs-reader.c", "fsvet.h"]);
    assert!(text(&sandbox, "new/adapter.c").contains("fsvet conform esromfs"));
    assert!(text(&sandbox, "new/adapter.c").contains("FSVET_FORMAT=esromfs ./fuzzer"));
    sandbox.write("mine/adapter.lua", "-- mine");
    sandbox.fsvet("adapter nicefs --lang lua mine").exits(1).complains("exists already");
    assert_eq!(sandbox.names("mine"), ["adapter.lua"]);
}

#[test]
#[cfg_attr(windows, ignore = "the program is a POSIX shell script")]
fn a_failure_that_does_not_recur_is_neither_explained_nor_shrunk() {
    for command in ["conform --filter=valid/basic", "fuzz --seed 1 --runs 4"] {
        let sandbox = Sandbox::with_programs();
        let marker = sandbox.path("has-crashed");
        let script =
            format!("mkdir '{}' 2>&- && exit 3\nexec '{FSVET}' dump \"$1\"", marker.display());
        sandbox.write("once.sh", script);
        let reader = format!("sh {} {{image}}", sandbox.path("once.sh").display());
        let run = sandbox.fsvet(&format!("{command} esromfs --jobs 1 --reader '{reader}'"));
        let run = run.exits(1).prints("it did not recur");
        assert!(!run.stdout.contains("would accept it"), "{run}");
    }
}

#[test]
fn a_replay_passes_an_empty_directory_but_not_one_of_other_files() {
    let sandbox = Sandbox::with_programs();
    let replay = || sandbox.fsvet("fuzz esromfs --reader './fsvet dump {image}' --replay kept");
    sandbox.write("kept/esromfs/.gitkeep", "");
    replay().exits(0).prints("no saved failure");
    sandbox.write("kept/esromfs/image.img", "");
    replay().exits(2).complains("failure.json");
}
