use crate::support::{FORMATS, Sandbox, gzipped};

const FILES: &str = "f 1 /one first\nf 1 /two second\n";

fn rules_found(sandbox: &Sandbox, arguments: &str) -> Vec<String> {
    let report = sandbox.fsvet(&format!("fsck --json {arguments}")).exits(4).json().remove(0);
    let findings = report["findings"].as_array().unwrap();
    findings.iter().map(|finding| finding["rule"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn the_copy_breaks_the_rule_and_the_image_stays() {
    for rule in ["esromfs.extent-overlap", "embfs.cross-link", "nicefs.free-list-cycle"] {
        let sandbox = Sandbox::new();
        sandbox.mkfs(&format!("{} a.img", rule.split('.').next().unwrap()), FILES);
        let before = sandbox.read("a.img");
        sandbox.fsvet(&format!("damage a.img -o b.img --rule {rule}")).exits(0).prints(rule);
        assert_eq!(rules_found(&sandbox, "b.img"), [rule]);
        assert_eq!(sandbox.read("a.img"), before);
    }
}

#[test]
fn the_seed_fixes_the_copy() {
    for format in FORMATS {
        let sandbox = Sandbox::new();
        sandbox.mkfs(&format!("{format} a.img"), FILES);
        for (copy, seed) in [("b", 1), ("c", 1), ("d", 2)] {
            sandbox.fsvet(&format!("damage a.img -o {copy} --seed {seed}")).exits(0);
            sandbox.fsvet(&format!("fsck {copy}")).exits(4);
        }
        assert_eq!(sandbox.read("b"), sandbox.read("c"));
        assert_ne!(sandbox.read("b"), sandbox.read("d"));
    }
}

#[test]
fn names_the_option_that_a_rule_needs() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", FILES);
    sandbox
        .fsvet("damage a.img -o b.img --rule nicefs.superblock-lost")
        .exits(0)
        .prints("-t nicefs");
    assert_eq!(rules_found(&sandbox, "-t nicefs b.img"), ["nicefs.superblock-lost"]);
}

#[test]
fn keeps_the_wrapper() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img --size 16K", FILES);
    sandbox.write("a.img.gz", gzipped(&sandbox.read("a.img")));
    sandbox.fsvet("damage a.img.gz -o b.bin --rule nicefs.chain-cycle").exits(0);
    assert!(sandbox.read("b.bin").starts_with(b"\x1f\x8b"));
    assert_eq!(rules_found(&sandbox, "b.bin"), ["nicefs.chain-cycle"]);
}

#[test]
fn refuses_what_it_cannot_do() {
    let sandbox = Sandbox::new();
    sandbox.mkfs("nicefs a.img", FILES);
    let before = sandbox.read("a.img");
    std::fs::hard_link(sandbox.path("a.img"), sandbox.path("link.img")).unwrap();
    for rule in ["nicefs.chain-cycle", "nicefs.free-list-cycle"] {
        sandbox.fsvet(&format!("damage a.img -o link.img --rule {rule}")).exits(1);
    }
    sandbox.fsvet("damage a.img -o b.img --rule embfs.cross-link").exits(2).complains("NiceFS");
    sandbox.fsvet("damage a.img -o b.img --rule nicefs.nonsense").exits(2);
    assert_eq!(sandbox.names("."), ["a.img", "link.img"]);
    assert_eq!(sandbox.read("a.img"), before);
}
