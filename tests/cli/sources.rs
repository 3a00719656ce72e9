//! What else the user has: a reference, another image to compare with, or further reads.

use serde_json::json;

use crate::support::{Sandbox, gzipped};

/// Lines that no other file has.
fn text(name: &str, lines: usize) -> String {
    (0..lines)
        .map(|line| {
            format!(
                "{name}_{} = {} -- {}\n",
                line * 7,
                line * line,
                &name[name.len() - 1..].repeat(9)
            )
        })
        .collect()
}

const PATHS: [&str; 4] = ["bin/ls.lua", "bin/sh.lua", "etc/rc.lua", "init.lua"];

/// `new` holds the files of `a.img`. In `old`, the shell lacks its last lines and there is one more file.
fn built(format: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (index, path) in PATHS.into_iter().enumerate() {
        let name = format!("name{index}");
        sandbox.write(format!("new/{path}"), text(&name, 150));
        sandbox.write(format!("old/{path}"), text(&name, if index == 1 { 140 } else { 150 }));
    }
    sandbox.write("old/gone.lua", text("gone", 50));
    sandbox.fsvet(&format!("mkfs {format} a.img --from new")).exits(0);
    sandbox
}

fn offset_of(sandbox: &Sandbox, image: &str, text: &str) -> usize {
    sandbox.read(image).windows(text.len()).position(|it| it == text.as_bytes()).unwrap()
}

#[test]
fn a_check_verifies_what_the_reference_has_and_calls_the_rest_changed() {
    let sandbox = built("esromfs");
    sandbox.fsvet("mkfs nicefs backup.img --from old").exits(0);
    sandbox.write("backup.gz", gzipped(&sandbox.read("backup.img")));
    for reference in ["old", "backup.gz"] {
        let run = sandbox.fsvet(&format!("fsck a.img --json --reference {reference}")).exits(0);
        let expected = json!({"found": 3, "changed": ["/bin/sh.lua"], "borrowed": []});
        assert_eq!(run.json()[0]["reference"], expected);
    }
    let both = sandbox.fsvet("fsck a.img --contents --reference old --reference new");
    both.exits(0).prints("contents: 4 verified");
    sandbox.fsvet("fsck a.img --reference a.img").exits(16).complains("it is no reference");
    sandbox.fsvet("fsck a.img -y -o backup.img --reference backup.img").exits(16);
}

#[test]
fn files_without_a_directory_get_their_paths_and_the_stored_version_wins() {
    let sandbox = built("esromfs");
    let mut image = sandbox.read("a.img");
    let first = (0..4).map(|it| offset_of(&sandbox, "a.img", &format!("name{it}_0 "))).min();
    image.splice(..first.unwrap(), [0xff; 4096]);
    sandbox.write("a.img", image);
    let run = sandbox.fsvet("extract -t esromfs a.img out --reference old").exits(0);
    run.prints("named: /bin/sh.lua: found as /lost+found/#").prints("\n  /bin/sh.lua\n");
    let mut rescued = sandbox.tree("out");
    rescued.retain(|path, _| !path.starts_with("lost+found"));
    assert!(rescued == sandbox.tree("new"), "{:?}", rescued.keys());
}

#[test]
fn a_leftover_of_the_old_version_is_not_passed_off_as_the_stored_one() {
    let sandbox = built("esromfs");
    let [old, new] = ["old", "new"].map(|it| sandbox.read(format!("{it}/bin/sh.lua")));
    sandbox.write("a.img", [&[0xff; 4096], &old[..], &[0xff; 64], &new].concat());
    sandbox
        .fsvet("extract -t esromfs a.img out --reference old")
        .exits(0)
        .prints("\n  /bin/sh.lua\n");
}

#[test]
fn blank_bytes_do_not_part_a_file_from_what_was_added_to_it() {
    let sandbox = built("esromfs");
    let (old, added) = (sandbox.read("old/bin/sh.lua"), text("added", 9));
    for (index, parts) in [[&old, added.as_bytes()], [added.as_bytes(), &old]].iter().enumerate() {
        sandbox.write("a.img", [&[0xff; 4096], parts[0], &[0; 3], parts[1], &[0xff; 64]].concat());
        let run = sandbox.fsvet(&format!("extract -t esromfs a.img out{index} --reference old"));
        run.exits(0).prints("\n  /bin/sh.lua\n");
    }
}

#[test]
fn a_checksum_does_not_confirm_a_guessed_name() {
    let sandbox = Sandbox::new();
    let new = gzipped(text("log", 600).as_bytes());
    let mut old = new.clone();
    old[new.len() - 300..][..100].iter_mut().for_each(|byte| *byte = !*byte);
    sandbox.write("old/log.gz", old);
    sandbox.write("a.img", [&[0xff; 4096], &new[..], &[0xff; 64]].concat());
    let run = sandbox.fsvet("extract -t esromfs a.img out --reference old");
    run.exits(0).prints("\n  /log.gz\n");
    assert!(sandbox.read("out/log.gz") == new);
}

#[test]
fn a_repair_puts_a_lost_directory_back_in_its_place() {
    let sandbox = built("nicefs --size 64K");
    let sector = offset_of(&sandbox, "a.img", "ls.lua") / 512 * 512;
    sandbox.poke("a.img", sector, &[0; 512]);
    let damaged = sandbox.read("a.img");
    let run = sandbox.fsvet("fsck -y a.img --reference old --json").exits(1);
    assert_eq!(run.json()[0]["may_differ"], json!(["/bin", "/bin/sh.lua"]));
    sandbox.fsvet("diff new a.img").exits(0);
    sandbox.fsvet("undo a.img").exits(0);
    assert_eq!(sandbox.read("a.img"), damaged);
}

#[test]
fn a_lost_sector_is_filled_and_listed_but_a_flipped_bit_stays() {
    let sandbox = built("esromfs");
    let start = offset_of(&sandbox, "a.img", "name0_0 ");
    let hole = (start + 100).next_multiple_of(512);
    sandbox.poke("a.img", hole, &[0xff; 512]);
    sandbox.poke("a.img", offset_of(&sandbox, "a.img", "name2_70 "), b"\xee");
    let range = hole - start..hole - start + 512;
    let run = sandbox.fsvet("extract a.img out --reference old").exits(0);
    let run = run.prints(&format!("filled: /bin/ls.lua: bytes {range:?} from /bin/ls.lua in old"));
    run.prints("\n  /bin/ls.lua\n").prints("/etc/rc.lua looks damaged");
    assert_eq!(sandbox.read("out/bin/ls.lua"), sandbox.read("new/bin/ls.lua"));
    assert!(sandbox.read("out/etc/rc.lua").contains(&0xee));
}

#[test]
fn a_filling_that_fails_the_checksum_of_the_entry_is_not_made() {
    let (sandbox, stored) = (Sandbox::new(), text("log", 120));
    sandbox.write("new/log", &stored);
    sandbox.write("old/log", stored.replace("log_350 ", "LOG_350 "));
    sandbox.fsvet("mkfs embfs a.img --from new").exits(0);
    sandbox.poke("a.img", offset_of(&sandbox, "a.img", "log_350 ") / 512 * 512, &[0; 512]);
    sandbox.fsvet("fsck -y a.img --reference old").exits(4).prints("0 files verified");
    sandbox.fsvet("fsck a.img --reference new").exits(4).prints("to be filled: /log");
    sandbox.fsvet("fsck -y a.img --reference new").exits(1).prints("filled: /log");
    sandbox.fsvet("diff new a.img").exits(0);
}

#[test]
fn diff_lists_paths_and_exits_as_diff_does() {
    let sandbox = built("nicefs");
    sandbox.write("old/etc/rc.lua.d/x", "");
    let run = sandbox.fsvet("diff a.img old").exits(1);
    let lines =
        "changed /bin/sh.lua\nadded /etc/rc.lua.d\nadded /etc/rc.lua.d/x\nadded /gone.lua\n";
    assert_eq!(run.stdout, lines);
    let last = sandbox.fsvet("diff --json old a.img").exits(1).json().pop().unwrap();
    let old = json!({"kind": "file", "size": text("gone", 50).len()});
    assert_eq!(
        last,
        json!({"change": "removed", "path": "/gone.lua", "old": old, "new": null, "offset": null})
    );
    assert_eq!(sandbox.fsvet("diff new a.img").exits(0).stdout, "");
    sandbox.poke("a.img", 512, &[0x55; 1024]);
    sandbox.fsvet("diff new a.img").exits(2);
    sandbox.fsvet("diff new missing").exits(2);
}

#[test]
fn reads_are_joined_by_what_they_know_by_majority_and_by_their_contents() {
    let sandbox = built("esromfs");
    let image = sandbox.read("a.img");
    let flipped = |name: &str, text: &str, mask: u8| {
        let mut read = image.clone();
        read[offset_of(&sandbox, "a.img", text)] ^= mask;
        sandbox.write(name, if name.ends_with("gz") { gzipped(&read) } else { read });
    };
    flipped("1.bin", "name0_70 ", 0x80);
    flipped("2.gz", "name3_70 ", 0x01);
    flipped("3.bin", "init.lua", 0x02);
    sandbox.fsvet("merge 1.bin 2.gz 3.bin -o m").exits(0).prints("no byte is in doubt");
    assert_eq!(sandbox.read("m"), image);

    let run = sandbox.fsvet("merge 1.bin 2.gz -o m").exits(0);
    run.prints("no majority in 2 places").prints("stored:\n  /init.lua\nWrote");
    assert_eq!(
        sandbox.fsvet("fsck m --mapfile m.map --json").exits(4).json()[0]["may_differ"],
        json!(["/init.lua"])
    );
    sandbox.fsvet("merge m 3.bin --mapfile m.map -o again").exits(0).prints("lacks 1 byte");
    sandbox.fsvet("cat again /bin/ls.lua").exits(0).prints(&text("name0", 150));
}

#[test]
fn three_reads_that_all_differ_leave_the_file_in_doubt() {
    let sandbox = built("esromfs");
    let at = offset_of(&sandbox, "a.img", "name3_70 ");
    for (name, garbage) in [("b.img", [0x0f; 40]), ("c.img", [0xf0; 40])] {
        sandbox.write(name, sandbox.read("a.img"));
        sandbox.poke(name, at, &garbage);
    }
    sandbox.fsvet("merge a.img b.img c.img -o m").exits(0).prints("stored:\n  /init.lua\nWrote");
}

#[test]
fn merge_spares_its_inputs_and_refuses_other_contents() {
    let sandbox = built("esromfs");
    sandbox.write("b.img", sandbox.read("a.img"));
    sandbox.fsvet("mkfs esromfs c.img --from old").exits(0);
    for output in ["-o b.img", "-o m --output-map a.img"] {
        sandbox.fsvet(&format!("merge a.img b.img {output}")).exits(1);
    }
    sandbox.fsvet("merge a.img a.img b.img -o m").exits(2).complains("given twice");
    sandbox.fsvet("merge a.img c.img -o m").exits(1).complains("not reads of the same contents");
    assert_eq!(sandbox.names("."), ["a.img", "b.img", "c.img", "new", "old"]);
    assert_eq!(sandbox.read("a.img"), sandbox.read("b.img"));
}
