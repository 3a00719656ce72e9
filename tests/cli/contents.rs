//! What the commands say about damage inside files.

use std::io::Read;

use fsvet::{Image, Options, Selection, Verdict};
use serde_json::json;

use crate::support::{Sandbox, gzipped};

const ERASED: &str = "/log.csv looks damaged: it lies in a sector that was erased";

/// `a.img` has a script, a packed page, and a log in which a sector is erased.
fn with_an_erased_sector() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("files/init.lua", "local a = 1\nreturn a\n");
    sandbox
        .write("files/log.csv", (0..400).map(|n| format!("{n},{}\n", n % 7)).collect::<String>());
    sandbox.write("files/page.gz", gzipped(b"<p>a page</p>"));
    sandbox.fsvet("mkfs esromfs a.img --from files").exits(0);
    sandbox
        .fsvet("fsck --contents a.img")
        .exits(0)
        .prints("2 plausible, 1 verified")
        .prints("clean.");
    sandbox.poke("a.img", 1024, &[0xff; 512]);
    sandbox
}

#[test]
fn a_plain_check_tells_of_damage_but_does_not_fail_or_repair_for_it() {
    let sandbox = with_an_erased_sector();
    let image = sandbox.read("a.img");
    let run = sandbox.fsvet("fsck -y a.img").exits(0).prints(ERASED);
    assert!(run.stdout.ends_with("; no errors, but 1 file looks damaged.\n"), "{}", run.stdout);
    assert!(sandbox.read("a.img") == image);
    let report = &sandbox.fsvet("fsck --json a.img").exits(0).json()[0];
    assert_eq!(report["may_differ"], json!(["/log.csv"]));
    assert_eq!(report["contents"].as_array().unwrap().len(), 1);
}

#[test]
fn asked_for_contents_it_gives_every_verdict_and_fails() {
    let sandbox = with_an_erased_sector();
    sandbox.fsvet("fsck --contents -v a.img").exits(4).prints("verified: /page.gz: gzip:");
    let report = &sandbox.fsvet("fsck --contents --json a.img").exits(4).json()[0];
    let start = sandbox.read("a.img").windows(8).position(|it| it == b"0,0\n1,1\n").unwrap();
    let file = |path, verdict, reason, offset: Option<usize>| {
        let length = offset.map(|_| 512);
        json!({"path": path, "verdict": verdict, "reason": reason, "offset": offset, "length": length})
    };
    let expected = [
        file("/log.csv", "damaged", "it lies in a sector that was erased", Some(1024 - start)),
        file("/init.lua", "plausible", "Lua: it is well formed", None),
        file("/page.gz", "verified", "gzip: its checksums hold", None),
    ];
    assert_eq!((&report["status"], &report["contents"]), (&json!("damaged"), &json!(expected)));
}

#[test]
fn extract_and_inspect_name_the_damaged_file() {
    let sandbox = with_an_erased_sector();
    sandbox.fsvet("extract a.img plain").exits(0).complains(ERASED);
    assert_eq!(sandbox.names("plain").len(), 3);
    sandbox.fsvet("extract --salvage a.img rescued").exits(0).prints(ERASED);
    sandbox.fsvet("inspect a.img").exits(0).prints("damaged: /log.csv: it lies");
    sandbox.fsvet("inspect a.img --path /init.lua").exits(0).prints("plausible: /init.lua");
}

#[test]
fn the_library_judges_one_file() {
    let image = Image::new(with_an_erased_sector().read("a.img"));
    let volume = image.open(&Selection::default(), &Options::default()).unwrap();
    let judgement = volume.metadata("/log.csv").unwrap().judge().unwrap();
    let (range, mut log) = (judgement.range.unwrap(), Vec::new());
    volume.open("/log.csv").unwrap().read_to_end(&mut log).unwrap();
    assert_eq!(judgement.verdict, Verdict::Damaged);
    assert_eq!(log[range.start as usize..range.end as usize], [0xff; 512]);
    assert!(volume.metadata("/").unwrap().judge().is_err());
}

#[test]
fn a_plain_check_of_a_large_image_says_that_it_took_a_sample() {
    let sandbox = Sandbox::new();
    for number in 0..70 {
        let last = if number == 1 { "\0\n" } else { "\n" };
        sandbox.write(format!("files/{number:02}.txt"), "some text\n".repeat(6400) + last);
    }
    sandbox.fsvet("mkfs esromfs a.img --from files").exits(0);
    sandbox.fsvet("fsck a.img").exits(0).prints("Only a sample of the files was judged");
    sandbox.fsvet("fsck --contents a.img").exits(4).prints("/01.txt looks damaged");
}

#[test]
fn a_file_that_was_restamped_is_not_called_verified() {
    let sandbox = Sandbox::new();
    sandbox.write("files/notes", "some text\n".repeat(20));
    sandbox.fsvet("mkfs embfs a.img --from files").exits(0);
    sandbox.fsvet("fsck --contents a.img").exits(0).prints("1 verified");
    let at = sandbox.read("a.img").windows(4).position(|it| it == b"some").unwrap();
    sandbox.poke("a.img", at, b"same");
    sandbox.fsvet("fsck -y --restamp --contents a.img").exits(4).prints("/notes looks damaged");
}
