//! `fsvet fuzz`

use serde_json::Value;

use crate::conform::{labelled, own_commands};
use crate::support::{FORMATS, Sandbox, repository};

const CYCLE_BUG: &str =
    "nicefs --reader './planted act die-of nicefs.chain-cycle {image}' --timeout 120";

#[test]
fn our_own_commands_never_fail() {
    for format in FORMATS {
        let arguments = format!("fuzz {format} {} --seed 1 --runs 40", own_commands(format, ""));
        Sandbox::with_programs().fsvet(&arguments).exits(0).prints("0 findings in 40 runs");
    }
}

#[test]
fn a_damaged_image_is_shrunk_explained_and_can_be_replayed() {
    let sandbox = Sandbox::with_programs();
    let run = sandbox.fsvet(&format!("fuzz {CYCLE_BUG} --seed 1 --runs 5000 --fail-fast")).exits(1);
    let image = sandbox.read(format!("{}/image.img", labelled(&run, "saved in")[0]));
    assert!(image.len() <= 5 * 512, "{run}");
    assert!(labelled(&run, "faults")[0].ends_with("[nicefs.chain-cycle]"), "{run}");
    sandbox.shell(&labelled(&run, "run")[0]).exits(3);
    sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints("exits with status 3");

    let replay = |path: &str| sandbox.fsvet(&format!("fuzz {CYCLE_BUG} --replay {path}"));
    replay("fsvet-failures").exits(1).prints("[nicefs.chain-cycle]");
    sandbox.write("crash-1", &image);
    replay("crash-1 --out kept").exits(1).prints("saved in:  kept");
    replay("kept").exits(1).prints("[nicefs.chain-cycle]");

    let mended = labelled(&run, "judge")[0].replace("die-of nicefs.chain-cycle", "exit 65");
    sandbox.shell(&mended).exits(0).prints(": passed");
}

#[test]
fn a_sequence_is_shrunk_to_the_operations_that_matter() {
    let sandbox = Sandbox::with_programs();
    let run = sandbox
        .fsvet("fuzz embfs --driver './planted act truncate-for-rm {image}' --seed 1 --runs 500 --fail-fast --json");
    let sequence = &run.exits(1).json()[0]["findings"][0]["explanation"]["sequence"];
    let lines = sequence.as_array().unwrap();
    assert!(
        lines.len() <= 2 && lines.iter().any(|line| line.as_str().unwrap().starts_with("rm /")),
        "{sequence}"
    );
}

#[test]
fn repeats_of_one_failure_make_one_finding_whatever_the_jobs() {
    let findings = |jobs: u32| {
        let arguments = format!(
            "fuzz embfs --reader './planted act exit 1' --seed 5 --runs 30 --json -j {jobs}"
        );
        let report = Sandbox::with_programs().fsvet(&arguments).exits(1).json().remove(0);
        assert_eq!(report["counts"]["failed"], 30);
        let essence = |it: &Value| (it["found"]["run"].clone(), it["saved"].clone());
        report["findings"].as_array().unwrap().iter().map(essence).collect::<Vec<_>>()
    };
    assert_eq!(findings(1).len(), 1);
    assert_eq!(findings(1), findings(4));
}

#[test]
fn a_seed_fixes_the_inputs_and_shards_split_them() {
    let inputs = |flags: &[&str]| {
        let sandbox = Sandbox::with_programs();
        for flags in flags {
            let arguments = format!(
                "fuzz embfs --reader './planted act log-checksum {{image}}' --runs 12 --timeout 120 {flags}"
            );
            sandbox.fsvet(&arguments);
        }
        sandbox.tree("log")
    };
    let whole = inputs(&["--seed 3 -j 1"]);
    assert_eq!(whole.values().flatten().count(), 12);
    assert_eq!(whole, inputs(&["--seed 3 -j 3"]));
    assert_eq!(whole, inputs(&["--seed 3 --shard 1/2", "--seed 3 --shard 2/2"]));
    assert_ne!(whole, inputs(&["--seed 4"]));
}

#[test]
fn programs_that_do_no_work_fail() {
    for (act, reason) in [
        ("exit 0", "an entry is missing"),
        ("sleep", "times out"),
        ("exit 65", "refuses an image without errors"),
        ("exit 77", "no valid case passed"),
    ] {
        let timeout = if act == "sleep" { 0.05 } else { 60.0 };
        let arguments = format!(
            "fuzz embfs --reader './planted act {act}' --seed 1 --runs 20 --timeout {timeout}"
        );
        Sandbox::with_programs().fsvet(&arguments).exits(1).prints(reason);
    }
}

#[test]
fn a_campaign_that_cannot_start_exits_2() {
    for (arguments, complaint) in [
        ("--reader ./missing", "cannot start `./missing`"),
        ("--reader true --shard 0/2", "I from 1 to N"),
        ("--reader true --shard 3/2", "I from 1 to N"),
        ("--reader ./fsvet --dialect inode-start=99999999", "cannot build the image"),
        ("--reader true --replay nowhere", "nowhere: failure.json"),
    ] {
        Sandbox::with_programs()
            .fsvet(&format!("fuzz embfs {arguments}"))
            .exits(2)
            .complains(complaint);
    }
}

#[test]
fn replays_a_version_1_failure_and_refuses_a_newer_one() {
    let (sandbox, fixture) = (Sandbox::with_programs(), repository("tests/fixtures/failure-v1"));
    let replay = format!("--replay '{}'", fixture.display());
    sandbox.fsvet(&format!("fuzz {CYCLE_BUG} {replay}")).exits(1).prints("[nicefs.chain-cycle]");
    sandbox
        .fsvet(&format!("fuzz embfs --reader true {replay}"))
        .exits(2)
        .complains("saved for nicefs");
    sandbox.fsvet(&format!("fuzz nicefs --driver true {replay}")).exits(2).complains("--reader");

    sandbox.write("newer/failure.json", r#"{"version": 2}"#);
    sandbox.fsvet(&format!("fuzz {CYCLE_BUG} --replay newer")).exits(2).complains("newer fsvet");
}

#[test]
fn exports_seeds_and_a_dictionary() {
    let sandbox = Sandbox::with_programs();
    sandbox.fsvet("fuzz nicefs --export out").exits(0);
    sandbox.fsvet("fsck out/seeds/valid-basic-one-file.img").exits(0);
    assert!(sandbox.names("out/seeds").iter().any(|name| name.starts_with("damaged-")));
    let dictionary = String::from_utf8(sandbox.read("out/nicefs.dict")).unwrap();
    for token in [r#""\x4e\x69\x63\x65\x46\x53\x31\x00""#, r#""\x7f\xff""#] {
        assert!(dictionary.lines().any(|line| line == token), "{token} is not in\n{dictionary}");
    }
}
