//! What `conform` and `fuzz` need be told only once: `fsvet.toml`, `--like` and known failures.

use crate::conform::labelled;
use crate::support::Sandbox;

const CONFIG: &str = r#"version = 1
format = "embfs"

[dialect]
lba = 48
magic = 0xBEEF

[commands]
reader = "./fsvet dump -t embfs --lba 48 --magic 48879 {image}"
"#;

const BASIC: &str = "--filter valid/basic";

#[test]
fn the_file_is_enough_and_flags_win_over_it() {
    let sandbox = Sandbox::with_programs();
    sandbox.fsvet("conform").exits(2).complains("name a format");
    let windows = format!("\u{feff}{}", CONFIG.replace('\n', "\r\n"));
    for text in [CONFIG, &windows] {
        sandbox.write("fsvet.toml", text);
        let report = sandbox.fsvet(&format!("conform {BASIC} --json")).exits(0).json().remove(0);
        assert_eq!(report["dialect"]["magic"], "48879");
    }
    sandbox.fsvet("fuzz --runs 3 --seed 1").exits(0).prints("embfs passed");
    sandbox.fsvet(&format!("conform {BASIC} --lba 28 --fail-fast")).exits(1);
    sandbox.fsvet("conform nicefs").exits(2).complains("name a program");
    sandbox.fsvet("conform embfs --no-config").exits(2).complains("name a program");
    let own = format!("conform {BASIC} --json --loader './fsvet cat {{image}} {{path}}'");
    let report = sandbox.fsvet(&format!("{own} --fail-fast")).json().remove(0);
    assert!(report["cases"].as_array().unwrap().iter().all(|case| case["role"] == "loader"));
}

#[test]
fn a_mistake_in_the_file_is_named_with_its_line_and_troubles_no_other_command() {
    let sandbox = Sandbox::new();
    for (old, new, complaint) in [
        ("format", "powercuts = true\nformat", "line 2: unknown field `powercuts`"),
        ("version = 1", "version = 2\nnew = 1", "line 1: version 2 needs a newer fsvet"),
        ("version = 1", "", "must start with `version = 1`"),
        ("\"embfs\"", "\"fat\"", "line 2: unknown format `fat`"),
        ("lba = 48", "lba = 32", "line 5: lba cannot be `32`"),
        ("lba = 48", "colour = 1", "line 5: `colour` is not a dialect key"),
        ("reader", "raeder", "line 9: unknown role `raeder`"),
        ("format", "timeout = 0\nformat", "line 2: expected seconds above 0"),
        ("format", "known-failures = [\n'a b c']\nformat", "line 3: `a b c` is not NAME"),
        ("format", "like = 'gone.img'\nformat", "line 2: gone.img"),
    ] {
        sandbox.write("fsvet.toml", CONFIG.replacen(old, new, 1));
        sandbox.fsvet("conform").exits(2).complains("fsvet.toml: ").complains(complaint);
    }
    sandbox.mkfs("embfs a.img", "f 420 /a x");
    sandbox.fsvet("fsck a.img").exits(0);
}

#[test]
fn an_image_gives_the_keys_in_which_it_leaves_the_default() {
    let sandbox = Sandbox::with_programs();
    let like = |format: &str, options: &str| {
        sandbox.mkfs(&format!("{format} a.img --force {options}"), "f 1 /a x");
        sandbox.fsvet(&format!("conform {format} --like a.img --list")).exits(0)
    };
    like("embfs", "").complains("taken as the default dialect\n");
    like("embfs", "--lba 48").complains("taken as --lba 48\n");
    like("embfs", "--dialect inode-start=4,free-inode=erased")
        .complains("taken as --dialect free-inode=erased --dialect inode-start=4\n");
    like("nicefs", "--revision indexed").complains("taken as --revision indexed\n");
    sandbox.fsvet("conform esromfs --like a.img --list").exits(2).complains("in every dialect");
}

#[test]
fn a_fuzzer_goes_on_past_a_cause_that_is_known_by_a_case_or_by_name() {
    let sandbox = Sandbox::with_programs();
    let program = "embfs --reader './planted embfs reader --bug stops-at-free-inode {image}'";
    let fuzz = |more: &str| sandbox.fsvet(&format!("fuzz {program} --seed 1 --runs 60 {more}"));
    let line = labelled(&fuzz("--fail-fast").exits(1), "known as").remove(0);
    for list in [&*line, "valid/inode/first-free"] {
        sandbox.write("known.txt", list);
        let report = fuzz("--known-failures known.txt --json").exits(0).json().remove(0);
        assert!(report["counts"]["known"].as_u64() > Some(0), "{report}");
        assert_eq!(report["runs"], 60);
        let replay = format!("fuzz {program} --replay fsvet-failures --known-failures known.txt");
        sandbox.fsvet(&replay).exits(0).prints(": known");
    }
    sandbox.write("known.txt", "reader cause: times out");
    fuzz("--known-failures known.txt --fail-fast").exits(1);
}
