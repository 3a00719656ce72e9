//! `fsvet fuzz`

use serde_json::Value;

use crate::conform::{labelled, own_commands};
use crate::support::{FORMATS, FSVET, Sandbox, repository};

/// A sandbox with `./fsvet`, and `picky.sh`: a reader that dies where `fsck` names the rule `$1`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(FSVET, sandbox.path("fsvet")).unwrap();
    let picky = r#"./fsvet fsck -t nicefs "$2" | grep -q "\[nicefs.$1\]" && exit 3
./fsvet dump "$2" || exit 65"#;
    sandbox.write("picky.sh", picky);
    sandbox
}

const CYCLE_BUG: &str = "nicefs --reader 'sh picky.sh chain-cycle {image}'";

#[test]
fn our_own_commands_never_fail() {
    for format in FORMATS {
        let arguments = format!("fuzz {format} {} --seed 1 --runs 40", own_commands(format, ""));
        sandbox().fsvet(&arguments).exits(0).prints("0 findings in 40 runs");
    }
}

#[test]
fn a_damaged_image_is_shrunk_explained_and_can_be_replayed() {
    let sandbox = sandbox();
    let run = sandbox.fsvet(&format!("fuzz {CYCLE_BUG} --seed 1 --runs 5000 --fail-fast")).exits(1);
    let image = sandbox.read(format!("{}/image.img", labelled(&run, "saved in")[0]));
    assert!(image.len() <= 5 * 512, "{run}");
    assert!(labelled(&run, "faults")[0].ends_with("[nicefs.chain-cycle]"), "{run}");
    sandbox.shell(&labelled(&run, "run")[0]).exits(3);
    sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints("exits with status 3");

    sandbox.write("picky.sh", "exit 65");
    sandbox.shell(&labelled(&run, "judge")[0]).exits(0).prints(": passed");
}

#[test]
fn a_sequence_is_shrunk_to_the_operations_that_matter() {
    let sandbox = sandbox();
    sandbox.write("lazy.sh", r#"sed 's/^rm \(.*\)/truncate \1 0/' | ./fsvet apply "$1""#);
    let run = sandbox
        .fsvet("fuzz embfs --driver 'sh lazy.sh {image}' --seed 1 --runs 500 --fail-fast --json");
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
        let arguments = format!("fuzz embfs --reader false --seed 5 --runs 30 --json -j {jobs}");
        let report = sandbox().fsvet(&arguments).exits(1).json().remove(0);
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
        let sandbox = sandbox();
        sandbox.write("log.sh", r#"cksum < "$1" >> log; exit 77"#);
        for flags in flags {
            let arguments = format!("fuzz embfs --reader 'sh log.sh {{image}}' --runs 12 {flags}");
            sandbox.fsvet(&arguments);
        }
        crate::support::sorted_lines(&String::from_utf8(sandbox.read("log")).unwrap())
    };
    let whole = inputs(&["--seed 3 -j 1"]);
    assert_eq!(whole.lines().count(), 12);
    assert_eq!(whole, inputs(&["--seed 3 -j 3"]));
    assert_eq!(whole, inputs(&["--seed 3 --shard 1/2", "--seed 3 --shard 2/2"]));
    assert_ne!(whole, inputs(&["--seed 4"]));
}

#[test]
fn programs_that_do_no_work_fail() {
    for (reader, reason) in [
        ("true", "an entry is missing"),
        ("sleep 600", "times out"),
        ("sh -c \"exit 65\"", "refuses an image without errors"),
        ("sh -c \"exit 77\"", "no valid case passed"),
    ] {
        let timeout = if reader == "sleep 600" { 0.05 } else { 60.0 };
        let arguments =
            format!("fuzz embfs --reader '{reader}' --seed 1 --runs 20 --timeout {timeout}");
        sandbox().fsvet(&arguments).exits(1).prints(reason);
    }
}

#[test]
fn a_campaign_that_cannot_start_exits_2() {
    for (arguments, complaint) in [
        ("--reader ./missing", "cannot start `./missing`"),
        ("--reader true --shard 0/2", "I from 1 to N"),
        ("--reader true --shard 3/2", "I from 1 to N"),
        ("--reader true --dialect inode-start=99999999", "cannot build the image"),
        ("--reader true --replay nowhere", "nowhere: failure.json"),
    ] {
        sandbox().fsvet(&format!("fuzz embfs {arguments}")).exits(2).complains(complaint);
    }
}

#[test]
fn replays_a_version_1_failure_and_refuses_a_newer_one() {
    let (sandbox, fixture) = (sandbox(), repository("tests/fixtures/failure-v1"));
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
    let sandbox = sandbox();
    sandbox.fsvet("fuzz nicefs --export out").exits(0);
    sandbox.fsvet("fsck out/seeds/valid-basic-one-file.img").exits(0);
    assert!(sandbox.names("out/seeds").iter().any(|name| name.starts_with("damaged-")));
    let dictionary = String::from_utf8(sandbox.read("out/nicefs.dict")).unwrap();
    for token in [r#""\x4e\x69\x63\x65\x46\x53\x31\x00""#, r#""\x7f\xff""#] {
        assert!(dictionary.lines().any(|line| line == token), "{token} is not in\n{dictionary}");
    }
}
