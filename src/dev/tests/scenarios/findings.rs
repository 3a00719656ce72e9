//! What a scan reports at the edges of each rule: which rule, where, and in what words.

use super::*;

impl Patient {
    /// Each problem as `rule start..end: message`.
    fn problems(&self) -> Vec<String> {
        let scan = self.file_system.scan(&self.image, &self.policy.scan).unwrap();
        let line = |problem: &crate::volume::fs::Problem| {
            let rule = problem.rule.name.split_once('.').unwrap().1;
            format!("{rule} {:?}: {}", problem.range, problem.message.replace('\n', " | "))
        };
        scan.problems().iter().map(line).collect()
    }
}

/// Blocks: 3 root, 4-13 /a, 14 /d, 15 /d/f, 16 /d/g.
fn volume() -> Patient {
    Patient::new("nicefs size=16384", tree(&[("/a", 4800), ("/d/", 0), ("/d/f", 1), ("/d/g", 1)]))
}

/// Bytes: 26 root, 66 /a, 76 /b, 86 /c, 96 the end.
fn rom() -> Patient {
    Patient::new("esromfs", tree(&[("/a", 10), ("/b", 10), ("/c", 10)]))
}

#[test]
fn a_long_chain_is_shown_by_its_end() {
    let mut patient = volume();
    patient.nth_field("/a", "nextBlock", 9).set(&mut patient.image, 2);
    let chain = "chain: (2 blocks) -> 6 -> 7 -> 8 -> 9 -> 10 -> 11 -> 12 -> 13 -> 2";
    assert_eq!(
        patient.problems(),
        [format!(
            "block-out-of-range 6144..6146: nextBlock of block 13 is 2, but data blocks start at 3 | {chain}"
        )]
    );
}

#[test]
fn truncation_is_told_from_a_wrong_next_free_block() {
    let mut patient = volume();
    assert_eq!(
        patient.clone().set("", "nextFreeBlock", 99).problems(),
        ["next-free-out-of-range 520..522: nextFreeBlock is 99 in an image of 32 sectors"]
    );
    patient.set("", "activeBlockCount", 2).image.truncate(15 * 512);
    assert_eq!(
        patient.problems(),
        ["truncated 520..522: the image has 15 sectors, but the volume reaches to sector 16"]
    );

    let mut empty = Patient::new("nicefs", Tree::new());
    assert_eq!(empty.problems(), [""; 0]);
    empty.set("", "nextFreeBlock", 2).image.truncate(1000);
    assert_eq!(
        empty.problems(),
        ["next-free-out-of-range 520..522: nextFreeBlock is 2 in an image of 1 sector"]
    );
    assert_eq!(
        empty.set("", "nextFreeBlock", 3).problems(),
        ["truncated 520..522: the image has 1 sector, but the volume reaches to sector 2"]
    );
}

#[test]
fn a_reserved_run_is_told_from_leaks() {
    let mut patient = Patient::new("nicefs size=16384", Tree::new());
    patient.set("", "nextFreeBlock", 6).image[1024 + 32..1536].fill(7);
    let mut patient = patient.edited("put 3 /a one").edited("put 3 /b two");
    let run = "reserved-run 1024..2560: 3 blocks set aside from block 3 on";
    assert_eq!(patient.problems(), [run]);

    patient.set("/a", "firstBlock", 0).set("/a", "fileSize", 0);
    let leak = "leaked-block 3072..3584: block 7 is neither in use nor free | contents: data";
    assert_eq!(patient.problems(), [run, leak]);
    assert_eq!(patient.set("", "activeBlockCount", 8).problems().len(), 3);
    assert!(patient.problems().iter().all(|problem| problem.starts_with("leaked-block")));
}

#[test]
fn untidy_bytes_are_one_warning_for_each_directory_and_each_chain() {
    let mut patient = volume();
    for (path, nth) in [("/a", 0), ("/d/f", 0), ("/d/g", 0), ("/a", 2), ("/a", 3), ("/d", 1)] {
        let offset = patient.nth_field(path, "reserved", nth).offset;
        patient.image[offset] = 1;
    }
    let warnings = [
        "1077..1088: reserved bytes are not zero in 1 entry",
        "6709..6720: reserved bytes are not zero in 2 entries",
        "2050..2080: reserved bytes are not zero in 2 block headers",
        "6658..6688: reserved bytes are not zero in 1 block header",
    ];
    assert_eq!(patient.problems(), warnings.map(|warning| format!("reserved-bytes {warning}")));
}

#[test]
fn booting_needs_a_file() {
    let problems = |line: &str| {
        let mut patient = volume().edited(line);
        patient.policy.scan.boot = true;
        patient.problems()
    };
    assert_eq!(problems("put 5 /init.lua"), [""; 0]);
    assert_eq!(
        problems("mkdir 7 /init.lua"),
        ["not-bootable 1120..1152: /init.lua is a directory"]
    );
    assert_eq!(
        problems("put 5 /d/init.lua"),
        ["not-bootable 526..558: there is no /init.lua to boot from"]
    );
}

#[test]
fn an_extent_out_of_range_is_blamed_on_its_size_if_it_starts_inside() {
    let past = "reach past the end of the file system at 0x60";
    assert_eq!(
        rom().set("/c", "size", 11).problems(),
        [format!("address-out-of-range 55..59: bytes 0x56..0x61 {past}")]
    );
    assert_eq!(
        rom().set("/c", "address", 96).problems(),
        [format!("address-out-of-range 59..63: bytes 0x60..0x6a {past}")]
    );
    assert_eq!(
        rom().set("/", "root address", 93).problems(),
        [format!("address-out-of-range 14..18: bytes 0x5d..0x61 {past}")]
    );
    assert_eq!(rom().set("/", "root address", 92).problems().len(), 1);
    assert!(rom().set("/", "root address", 92).problems()[0].starts_with("bad-directory 92..96"));
    assert!(
        rom()
            .set("", "size", 26)
            .problems()
            .iter()
            .all(|problem| problem.starts_with("address-out-of-range"))
    );
}

#[test]
fn an_overlap_is_one_finding_for_each_extent_that_others_start_in() {
    assert_eq!(
        rom().set("/a", "size", 25).problems(),
        ["extent-overlap 76..86: /a (0x42..0x5b) overlaps /b (0x4c..0x56) and 1 more"]
    );
    let chained = [
        "extent-overlap 76..77: /a (0x42..0x4d) overlaps /b (0x4c..0x57)",
        "extent-overlap 86..87: /b (0x4c..0x57) overlaps /c (0x56..0x60)",
    ];
    assert_eq!(rom().set("/a", "size", 11).set("/b", "size", 11).problems(), chained);
}

#[test]
fn links_are_followed_far_but_not_for_ever() {
    let chain = |links: usize| {
        let link =
            |n: usize| (TreePath::new(format!("{n:03}")), Node::link(0, format!("{:03}", n + 1)));
        let file = (TreePath::new(format!("{links:03}")), Node::file(0, ""));
        Patient::new("esromfs", (0..links).map(link).chain([file]).collect()).problems()
    };
    assert_eq!(chain(256), [""; 0]);
    assert!(chain(257)[0].ends_with("the target `001` leads round in a loop"));
}

#[test]
fn a_link_without_a_whole_target_is_not_also_broken() {
    let mut patient = Patient::new("esromfs", Tree::from_iter([("/l", Node::link(0, "nowhere"))]));
    assert_eq!(
        patient.clone().set("/l", "size", 0).problems(),
        ["empty-link 31..35: the link has no target"]
    );
    assert_eq!(patient.set("/l", "size", 99).problems().len(), 1);
}

#[test]
fn a_checksum_that_is_one_bit_off_is_pointed_out() {
    let patient = Patient::new("embfs", tree(&[("/a", 600)]));
    let problem = |bits: u64| {
        patient.clone().change("/a", "i_checksum", |sum| sum ^ bits).problems().remove(0)
    };
    assert!(problem(0x10).ends_with("the checksum itself may be what is damaged"));
    assert!(problem(0x11).ends_with("too weak to correct it"));
}

#[test]
fn a_shared_sector_stays_with_the_file_whose_checksum_holds() {
    let mut patient = Patient::new("embfs", tree(&[("/a", 9), ("/b", 9)]));
    assert_eq!(
        patient.set("/a", "i_offset[0]", 7).problems()[1],
        "cross-link 644..648: i_offset[0] is 7, which /b uses already"
    );
}
