//! `fsvet inspect`.

use serde_json::{Value, json};

use crate::support::{FORMATS, Sandbox};

/// A NiceFS image whose root is block 3 and whose `/loop` has blocks 4 to 6, the last leading
/// back to 5.
fn looping() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 8K", &format!("f 7 /loop {}", "x".repeat(1000)));
    sandbox.poke("a.img", 5 * 512, &[0, 5]);
    sandbox
}

/// The data that the page for `a.img` embeds.
fn page_data(sandbox: &Sandbox) -> Value {
    let page = sandbox.fsvet("inspect a.img --html -").exits(0).stdout;
    let (_, data) = page.split_once("type=\"application/json\">").unwrap();
    serde_json::from_str(data.split_once('<').unwrap().0).unwrap()
}

#[test]
fn the_overview_accounts_for_every_block() {
    looping()
        .fsvet("inspect a.img")
        .exits(0)
        .prints("size     16 blocks of 512 bytes")
        .prints(" 1  rHD##!..........\n")
        .prints("blocks 4-6   data of /loop\n  blocks 7-16  unused\n")
        .prints("error[nicefs.chain-cycle]");
}

#[test]
fn a_dump_names_each_field_with_its_value_owner_finding_and_repair() {
    let sandbox = looping();
    for target in ["--block 6", "--at 0xa01", "--path loop"] {
        sandbox
            .fsvet(&format!("inspect a.img {target}"))
            .exits(0)
            .prints("00000a00  00 05 ")
            .prints("nextBlock = 5, repair makes it 0  (/loop)\n            ^ error[nicefs.chain-cycle]");
    }
    sandbox.fsvet("inspect a.img --path /loop").prints("fileSize = 1000  (/loop)");
    sandbox.fsvet("inspect a.img --path /loop --length 40").prints("and 1528 bytes more");
}

#[test]
fn what_is_not_there_is_named() {
    let sandbox = looping();
    sandbox.fsvet("inspect a.img --block 0").exits(1).complains("they run from 1 to 16");
    sandbox.fsvet("inspect a.img --at 8K").exits(1).complains("past the end");
    sandbox.fsvet("inspect a.img --path /x").exits(1).complains("/x: no such file");
    sandbox.fsvet("inspect a.img --at 0 --block 1").exits(2);
    sandbox.fsvet("inspect a.img --html a.img").exits(1).complains("the image itself");
}

#[test]
fn the_page_knows_where_a_chain_loops_or_breaks() {
    let sandbox = looping();
    assert_eq!(page_data(&sandbox)["facts"]["endings"], json!([[1, "loop", 1]]));
    sandbox.poke("a.img", 4 * 512, &[9, 0]);
    assert_eq!(page_data(&sandbox)["facts"]["endings"], json!([[1, "broken", 2304]]));
}

#[test]
fn the_page_knows_a_directory_that_leads_back_to_the_root() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", "d 7 /d\nf 7 /d/f x");
    sandbox.poke("a.img", 2 * 512 + 32 + 19, &[0, 3]);
    assert_eq!(page_data(&sandbox)["facts"]["endings"], json!([[1, "ancestor", 0]]));
}

#[test]
fn hostile_names_stay_text() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        sandbox.mkfs(&format!("{format} a.img"), "f 1 /<!--<script> x\nf 1 /%1B[2J y");
        let entries = &page_data(&sandbox)["entries"];
        assert_eq!([&entries[1][1], &entries[2][1]], [r"\x1b[2J", "<!--<script>"]);
        for view in ["", "--path /", "--at 0 --all"] {
            let run = sandbox.fsvet(&format!("inspect a.img {view}")).exits(0).prints(r"\x1b[2J");
            assert!(!run.stdout.contains('\x1b'));
        }
    }
}

#[test]
fn an_indexed_volume_is_shown_by_its_own_block_numbers() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --revision indexed", "f 3 /a hello\n");
    sandbox.fsvet("inspect a.img").exits(0).prints("rHiDi#");
    sandbox.fsvet("inspect a.img --block 3").exits(0).prints("index of /a").prints("dataBlock");
}

#[test]
fn no_output_overwrites_another_image_or_the_mapfile() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", "f 7 /a text");
    sandbox.write("b.img", "precious");
    sandbox.fsvet("inspect a.img --html b.img").exits(1).complains("use --force");
    assert_eq!(sandbox.read("b.img"), b"precious");
    sandbox.fsvet("inspect a.img --html b.img --force").exits(0);
    sandbox.fsvet("inspect a.img --html b.img").exits(0);

    let mapfile = "0 + 1\n0 0x100000 +\n";
    sandbox.write("map", mapfile);
    for command in ["inspect --force --html", "fsck -y -o", "damage -o"] {
        sandbox.fsvet(&format!("{command} ./map a.img --mapfile map")).complains("is the mapfile");
        assert_eq!(sandbox.read("map"), mapfile.as_bytes());
    }
}
