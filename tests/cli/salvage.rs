//! `extract --salvage` and `fsck` after the mishaps that cost files.

use std::fs;

use crate::support::Sandbox;

const SECTOR: usize = 512;

/// Builds `a.img` from a program and a log, which stay in `files`.
fn volume(arguments: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let function =
        |n| format!("function pump{n}(level)\n  return valve.open({n}, level * 2)\nend\n");
    let record =
        |n| format!("Day {n}: the reactor ran for {} hours, and nothing melted.\n", n % 24);
    sandbox.write("files/pumps.lua", (0..60).map(function).collect::<String>());
    sandbox.write("files/run", (0..25).map(record).collect::<String>());
    sandbox.fsvet(&format!("mkfs {arguments} a.img --from files --size 64K")).exits(0);
    sandbox
}

/// Where in `a.img` the byte at `offset` of a file lies.
fn place(sandbox: &Sandbox, name: &str, offset: usize) -> usize {
    let wanted = &sandbox.read(format!("files/{name}"))[offset..][..80];
    sandbox.read("a.img").windows(wanted.len()).position(|bytes| bytes == wanted).unwrap()
}

/// The names of the files whose bytes `extract` gives back, under any path.
fn extracted(sandbox: &Sandbox, options: &str) -> Vec<String> {
    let _ = fs::remove_dir_all(sandbox.path("out"));
    sandbox.fsvet(&format!("extract {options} a.img out"));
    let found = sandbox.tree("out");
    let files = sandbox.tree("files").into_iter();
    files.filter(|(_, data)| found.values().any(|it| it == data)).map(|(name, _)| name).collect()
}

#[test]
fn a_deleted_file_comes_back_only_when_asked_for() {
    let sandbox = volume("nicefs");
    sandbox.fsvet("rm a.img /pumps.lua").exits(0);
    let image = sandbox.read("a.img");
    assert_eq!(extracted(&sandbox, "--salvage"), ["run"]);
    assert_eq!(extracted(&sandbox, "--salvage --deleted"), ["pumps.lua", "run"]);
    assert_eq!(sandbox.names("out"), ["lost+found", "run"]);
    assert!(sandbox.read("a.img") == image);
}

#[test]
fn an_inode_that_lost_its_first_letter_still_leads_to_its_file() {
    let sandbox = volume("embfs");
    let name = sandbox.read("a.img").windows(10).position(|bytes| bytes == b"pumps.lua\0");
    sandbox.poke("a.img", name.unwrap(), &[0]);
    assert_eq!(extracted(&sandbox, "--salvage --deleted"), ["pumps.lua", "run"]);
}

#[test]
fn a_reformatted_volume_says_that_it_holds_a_tree_and_gives_it_back() {
    let sandbox = volume("nicefs");
    sandbox.fsvet("mkfs nicefs empty.img --size 64K").exits(0);
    assert!(!sandbox.fsvet("fsck empty.img").exits(0).stdout.contains("--deleted"));
    sandbox.poke("a.img", 0, &sandbox.read("empty.img")[..2 * SECTOR]);
    assert!(sandbox.fsvet("fsck a.img").exits(0).stdout.contains("--salvage --deleted"));
    assert_eq!(extracted(&sandbox, "--salvage --deleted"), ["pumps.lua", "run"]);
}

#[test]
fn a_wiped_block_is_a_loss_with_its_range_whatever_fills_it() {
    for filler in [0, 0xff] {
        let sandbox = volume("nicefs");
        let block = place(&sandbox, "pumps.lua", 3 * 480) / SECTOR * SECTOR;
        sandbox.poke("a.img", block, &[filler; SECTOR]);
        let run = sandbox.fsvet("fsck -y a.img");
        let report = &run.exits(1).stdout;
        assert!(report.contains("480 bytes (1440..1920) of /pumps.lua are lost"), "{report}");
        assert!(report.contains("lossy") && !report.contains("loses nothing"), "{report}");

        let mut expected = sandbox.read("files/pumps.lua");
        expected[1440..1920].fill(filler);
        sandbox.fsvet("extract a.img out").exits(0);
        assert!(sandbox.read("out/pumps.lua") == expected);
    }
}

#[test]
fn a_wiped_sector_that_breaks_no_rule_is_listed_by_a_salvage() {
    let sandbox = volume("esromfs");
    let sector = place(&sandbox, "pumps.lua", 1500) / SECTOR * SECTOR;
    sandbox.poke("a.img", sector, &[0xff; SECTOR]);
    let run = sandbox.fsvet("extract --salvage a.img out");
    let said = format!("{}{}", run.stdout, run.stderr);
    assert!(said.contains("/pumps.lua looks damaged") && !said.contains("/run"), "{said}");
}

#[test]
fn files_are_carved_when_the_start_of_the_volume_is_gone() {
    for (format, filler) in [("embfs", 0), ("embfs", 0xff), ("nicefs", 0), ("nicefs", 0xff)] {
        let sandbox = volume(format);
        let first = place(&sandbox, "pumps.lua", 0).min(place(&sandbox, "run", 0));
        sandbox.poke("a.img", 0, &vec![filler; first / SECTOR * SECTOR]);
        let found = extracted(&sandbox, &format!("--salvage -t {format}"));
        assert_eq!(found, ["pumps.lua", "run"], "{format}, {filler}");
    }
}
