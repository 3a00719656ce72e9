//! `fsvet conform`

use serde_json::Value;

use crate::support::{FORMATS, Run, Sandbox};

/// A reader that gets one byte wrong, and complains in a way that would clear a terminal.
const SLOPPY: &str = "--reader './planted act add-a-byte {image}'";

/// The roles that our own commands play, with `dialect` for those that build an image.
pub fn own_commands(format: &str, dialect: &str) -> String {
    let driver = if format == "esromfs" {
        String::new()
    } else {
        format!("--driver './fsvet apply {dialect} {{image}}'")
    };
    format!(
        "{dialect} {driver} --reader './fsvet dump {{image}}' --extractor './fsvet extract {{image}} {{dir}}' \
         --writer './fsvet mkfs {format} {{image}} {dialect} --from {{dir}}' --timeout 120"
    )
}

/// The text after each `label:` in a report.
pub fn labelled(run: &Run, label: &str) -> Vec<String> {
    let after =
        |line: &str| Some(line.trim().strip_prefix(label)?.strip_prefix(':')?.trim().to_owned());
    run.stdout.lines().filter_map(after).collect()
}

fn causes(run: &Run) -> Vec<String> {
    let cases = run.json()[0]["cases"].as_array().unwrap().clone();
    let failed = cases.iter().filter(|case| case["status"] == "failed");
    let mut causes: Vec<String> =
        failed.map(|case| case["failure"]["cause"].as_str().unwrap().into()).collect();
    causes.sort();
    causes.dedup();
    causes
}

/// A debug build is too slow for every case; .ci/checks/conform.sh runs them all.
#[test]
fn our_own_commands_pass_in_every_role() {
    for format in FORMATS {
        let sandbox = Sandbox::with_programs();
        let some = "--filter '*/{basic,cycle,dialect,name,put,refusal}' --strict";
        let run = sandbox.fsvet(&format!("conform {format} {} {some}", own_commands(format, "")));
        run.exits(0).prints(" passed, 0 failed");
        assert_eq!(sandbox.names("."), Sandbox::with_programs().names("."));
    }
}

#[test]
fn our_own_commands_pass_in_other_dialects() {
    for (format, dialect) in [
        ("esromfs", "--endian big --dialect dir-size=entries"),
        ("embfs", "--packed --lba 48 --endian big --sector-size 256 --dialect checksum=high"),
        ("nicefs", "--revision slotted --sector-size 128"),
        ("nicefs", "--revision indexed"),
    ] {
        let some = "--filter '*/{basic,mv}'";
        Sandbox::with_programs()
            .fsvet(&format!("conform {format} {} {some}", own_commands(format, dialect)))
            .exits(0);
    }
}

#[test]
fn a_writer_without_a_directory_is_given_a_listing() {
    let writer = "--writer './fsvet mkfs embfs {image} --from-listing -'";
    Sandbox::with_programs().fsvet(&format!("conform embfs {writer} --strict")).exits(0);
}

#[test]
fn programs_that_do_no_work_fail_with_a_reason() {
    let crash = match cfg!(windows) {
        true => "is killed by exception 0xC0000005 (access violation)",
        false => "is killed by signal 6 (SIGABRT)",
    };
    for (role, act, reason) in [
        ("reader", "exit 0", "an entry is missing"),
        ("extractor", "exit 0", "an entry is missing"),
        ("writer", "exit 0", "leaves no image"),
        ("driver", "exit 0", "does not reply once to each operation"),
        ("reader", "exit 1", "exits with status 1"),
        ("reader", "flood", "prints endless output"),
        ("reader", "say hello", "line 1: KIND `hello` is not f, d or l"),
        ("driver", "say OK", "prints a malformed reply"),
        ("reader", "crash", crash),
        ("reader", "exit 65", "refuses an image without errors"),
        ("writer", "exit 65", "refuses a tree that the format can hold"),
        ("reader", "exit 77", "no valid case passed"),
    ] {
        let arguments = format!(
            "conform embfs --{role} './planted act {act}' --filter valid/name --fail-fast --timeout 120"
        );
        Sandbox::with_programs().fsvet(&arguments).exits(1).prints(reason);
    }
}

#[test]
fn a_program_that_sleeps_is_given_up_on() {
    let run = Sandbox::with_programs()
        .fsvet("conform nicefs --reader './planted act sleep' --timeout 0.05 -j 1");
    run.exits(1).prints("times out (3 cases)").prints("not run").complains("no {image}");
}

#[test]
fn damaged_cases_alone_do_not_pass_a_program_that_refuses_everything() {
    let run = |reader| {
        Sandbox::with_programs()
            .fsvet(&format!("conform embfs --reader '{reader}' --filter damaged/name"))
    };
    run("./planted act exit 65").exits(1).prints("no valid case passed");
    run("./fsvet dump {image}").exits(0);
}

#[test]
fn a_run_that_cannot_start_exits_2() {
    let sandbox = Sandbox::with_programs();
    let run = sandbox.fsvet("conform nicefs --reader './missing {image}'").exits(2);
    assert_eq!(run.stderr, "fsvet: cannot start `./missing`: there is no such program\n");
    sandbox.write("tool", "text");
    let reason = if cfg!(windows) { "cannot start" } else { "not executable" };
    sandbox.fsvet("conform nicefs --reader ./tool").exits(2).complains(reason);
    for (arguments, complaint) in [
        ("nicefs --reader planted", "write ./planted"),
        ("nicefs --reader 'A=1 ./tool'", "to set a variable"),
        ("nicefs", "name a program"),
        ("esromfs --driver true", "no driver role"),
        ("nicefs --reader true --filter nothing", "matches no case"),
        ("nicefs --reader true --timeout 0", "seconds above 0"),
        ("nicefs --reader true --lba 48", "not a dialect key"),
        ("nicefs --reader true --known-failures none.txt", "none.txt"),
    ] {
        sandbox.fsvet(&format!("conform {arguments}")).exits(2).complains(complaint);
    }
}

#[test]
fn a_reader_may_not_change_the_image_nor_an_extractor_leave_its_directory() {
    let sandbox = Sandbox::with_programs();
    let run = |program: &str| {
        let arguments = format!("conform embfs {program} --filter damaged/name --json");
        causes(&sandbox.fsvet(&arguments).exits(1))
    };
    assert_eq!(run("--reader './planted act append-to {image}'"), ["changes the image"]);
    let escapes = run("--extractor './planted act write-above {dir} {image}'");
    assert_eq!(escapes, ["writes outside its directory"]);
}

#[test]
fn a_failure_comes_with_the_difference_and_commands_that_run() {
    let sandbox = Sandbox::with_programs();
    let run =
        sandbox.fsvet(&format!("conform embfs {SLOPPY} --filter valid/size --out \"my out's\""));
    let run = run.exits(1).prints("FAILED reader: a file is too long").prints(", from byte 1\n");
    assert_eq!(labelled(&run, "stderr"), [r"oh\x1b[2J<no>"]);
    let expected = sandbox.read(format!("{}/expected.txt", labelled(&run, "saved in")[0]));
    let printed = sandbox.shell(&labelled(&run, "run")[0]).exits(0).stdout;
    assert_eq!(printed.replace("x\n", "\n").as_bytes(), expected);
    sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints("a file is too long (1 case)");
}

#[test]
fn the_command_to_paste_runs_in_every_role() {
    for (role, command, output) in [
        ("extractor", "extract {image} {dir}", ""),
        ("writer", "mkfs nicefs {image} --from {dir}", "NiceFS, 2 files"),
        ("writer", "mkfs nicefs {image} --from-listing -", "NiceFS, 2 files"),
        ("driver", "apply {image}", "ok"),
    ] {
        let sandbox = Sandbox::with_programs();
        let program = format!("--{role} './planted act fail-after {command}'");
        let run =
            sandbox.fsvet(&format!("conform nicefs {program} --filter valid/name --fail-fast"));
        let pasted = &labelled(&run.exits(1), "run")[0];
        for _ in 0..2 {
            sandbox.shell(pasted).exits(3).prints(output);
        }
    }
}

#[test]
fn known_failures_are_let_through_until_they_pass() {
    let sandbox = Sandbox::with_programs();
    let run = |arguments: &str| sandbox.fsvet(&format!("conform embfs {arguments}"));
    run(&format!("{SLOPPY} --save-failures known.txt")).exits(1);
    let known = "--known-failures known.txt --filter valid/size";
    run(&format!("{SLOPPY} {known}")).exits(0).prints("known to fail");
    let fixed = format!("--reader './fsvet dump {{image}}' {known}");
    run(&fixed).exits(0).prints("known failure now passes: valid/size/");
    sandbox.write("known.txt", "valid/no-such-case\n");
    run(&fixed).exits(0).prints("known failure names no case: valid/no-such-case (line 1)");
}

#[test]
fn optional_cases_fail_only_a_strict_run() {
    let arguments =
        "conform embfs --reader './fsvet dump --lba 28 {image}' --filter optional/dialect";
    Sandbox::with_programs().fsvet(arguments).exits(0).prints("optional reader: refuses");
    Sandbox::with_programs().fsvet(&format!("{arguments} --strict")).exits(1);
}

#[test]
fn another_dialect_is_told_the_option_that_accepts_it() {
    for (format, program, option) in [
        ("embfs", "--writer './fsvet mkfs embfs {image} --packed --from {dir}'", "--packed"),
        ("embfs", "--reader './fsvet dump --lba 48 {image}'", "--lba 48"),
        ("nicefs", "--driver './fsvet apply --revision slotted {image}'", "--revision slotted"),
    ] {
        let run = Sandbox::with_programs()
            .fsvet(&format!("conform {format} {program} --filter valid/name"));
        run.exits(1).prints(&format!("differs from our ruling; {option} would accept it"));
    }
}

#[test]
fn json_and_junit_agree_with_the_list_of_cases() {
    let sandbox = Sandbox::with_programs();
    let run = |flags| {
        sandbox.fsvet(&format!(
            "conform embfs {SLOPPY} --filter '*/size' --filter valid/basic --json {flags}"
        ))
    };
    let report = &run("--junit reports/r.xml").exits(1).json()[0];
    let names = |cases: &[Value]| cases.iter().map(|case| case["name"].clone()).collect::<Vec<_>>();
    let listed = names(&run("--list").exits(0).json());
    assert_eq!(names(report["cases"].as_array().unwrap()), listed);
    assert_eq!((&report["schema"], &report["status"]), (&1.into(), &"failed".into()));

    let xml = String::from_utf8(sandbox.read("reports/r.xml")).unwrap();
    assert_eq!(xml.matches("<testcase ").count(), listed.len());
    assert_eq!(report["counts"]["failed"], xml.matches("<failure ").count());
    assert!(xml.contains(r"oh\x1b[2J&lt;no&gt;"));
}

#[test]
fn exports_the_cases() {
    let sandbox = Sandbox::with_programs();
    sandbox.fsvet("conform embfs --sector-size 128 --export cases").exits(0).prints(" cases\n");
    assert!(sandbox.path("cases/index.tsv").is_file());
}

#[test]
fn a_filter_does_not_let_a_program_that_does_nothing_pass() {
    let run = Sandbox::with_programs()
        .fsvet("conform embfs --filter damaged/name --reader './planted act exit 0 {image}'");
    run.exits(1).prints("no valid case passed").prints("--dialect magic=N");
}
