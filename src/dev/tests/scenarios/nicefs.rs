use super::*;
use Grade::*;

/// Blocks: 3 root, 4-6 /a, 7-9 /b, 10 /d, 11 /d/e, 12-13 /d/f, 14 /d/e/g.
fn volume(options: &str) -> Patient {
    let entries =
        [("/a", 1000), ("/b", 1300), ("/d/", 0), ("/d/e/", 0), ("/d/f", 500), ("/d/e/g", 9)];
    Patient::new(&format!("nicefs {options}"), tree(&entries))
}

fn roomy() -> Patient {
    volume("size=16384")
}

fn point(patient: &mut Patient, block: usize, next: u16) -> &mut Patient {
    patient.image[(block - 1) * 512..][..2].copy_from_slice(&next.to_be_bytes());
    patient
}

/// A volume as `mkfs.nicefs -F 10` leaves it, with boot code and a file.
fn with_reserved_run() -> Patient {
    let mut patient = Patient::new("nicefs size=16384", Tree::new());
    patient.set("", "nextFreeBlock", 10).image[1024..4 * 512].copy_from_slice(&data(9, 1024));
    patient.edited("put 3 /a one").edited("put 3 /b two")
}

#[test]
fn a_stray_pointer_gets_its_tail_back_wherever_it_led() {
    for (target, rule) in [
        (0, "chain-length"),
        (2, "block-out-of-range"),
        (15, "block-out-of-range"),
        (4, "chain-cycle"),
        (6, "chain-length"),
        (10, "cross-link"),
        (12, "cross-link"),
    ] {
        point(&mut roomy(), 4, target).comes_back(rule, Inferred);
    }
}

#[test]
fn of_two_chains_of_one_length_the_slack_shows_whose_is_whose() {
    point(&mut roomy(), 4, 8).comes_back("cross-link", Inferred);
    point(&mut roomy(), 7, 5).comes_back("cross-link", Inferred);
}

#[test]
fn a_directory_finds_its_block_again() {
    for revision in ["counted", "slotted"] {
        for (target, rule) in [
            (3, "directory-cycle"),
            (10, "directory-cycle"),
            (4, "cross-link"),
            (999, "block-out-of-range"),
        ] {
            volume(&format!("revision={revision}"))
                .set("/d/e", "firstBlock", target)
                .comes_back(rule, Inferred);
        }
        volume(&format!("revision={revision}"))
            .set("/", "firstBlock", 67)
            .comes_back("block-out-of-range", Inferred);
    }
}

#[test]
fn a_chain_that_only_lacks_its_end_is_ended_exactly() {
    point(&mut roomy(), 6, 4).comes_back("chain-cycle", Exact);
    point(&mut roomy(), 6, 900).comes_back("block-out-of-range", Exact);
}

#[test]
fn a_size_follows_from_the_chain() {
    roomy().change("/a", "fileSize", |size| size ^ 1 << 15).comes_back("chain-length", Inferred);
    roomy().set("/a", "fileSize", 70_000).comes_back("chain-length", Inferred);
    roomy().set("/", "fileSize", 1).comes_back("directory-size", Inferred);
    roomy().set("/d", "fileSize", 66).comes_back("directory-size", Inferred);
    volume("revision=slotted").set("/d", "fileSize", 4).comes_back("directory-size", Inferred);
}

#[test]
fn the_directory_bit_follows_from_the_contents() {
    roomy().change("/d", "fileMode", |mode| mode ^ 0x80).comes_back("leaked-block", Inferred);
    roomy()
        .change("/a", "fileMode", |mode| mode ^ 0x80)
        .comes_back("bad-directory-block", Inferred);
    roomy().change("/", "fileMode", |mode| mode ^ 0x80).comes_back("root-not-directory", Exact);
}

#[test]
fn the_superblock_is_counted_again() {
    roomy().set("", "activeBlockCount", 3).comes_back("active-count", Exact);
    roomy().set("", "nextFreeBlock", 34).comes_back("next-free-out-of-range", Exact);
    roomy().set("", "nextFreeBlock", 2).comes_back("next-free-out-of-range", Exact);
    roomy().set("", "nextFreeBlock", 33).comes_back("leaked-block", Exact);
    roomy().set("", "nextFreeBlock", 7).comes_back("block-out-of-range", Inferred);
    roomy().change("", "header", |magic| magic ^ 0x1_0000).comes_back("bad-magic", Exact);
}

#[test]
fn a_free_list_is_joined_up_when_the_count_confirms_it() {
    let freed = || roomy().edited("rm /b");
    point(&mut freed(), 9, 7).comes_back("free-list-cycle", Exact);
    point(&mut freed(), 7, 7).comes_back("free-list-cycle", Exact);
    point(&mut freed(), 7, 9).comes_back("leaked-block", Exact);
    point(&mut freed(), 9, 5).comes_back("cross-link", Exact);
}

#[test]
fn unowned_data_is_kept_and_blank_blocks_are_freed() {
    let mut patient = roomy().edited("rm /b");
    patient.set("", "freeList", 0);
    assert_eq!(patient.run(Some(Exact)).errors_left, 1);
    assert_eq!(listed(&patient.cure(Lossy)), ["/lost+found/#7", "/lost+found/#7.whole"]);
    assert_eq!(patient.contents("/lost+found/#7"), roomy().had("/b"));
    assert_eq!(
        patient.contents("/lost+found/#7.whole"),
        [roomy().had("/b"), vec![0; 140]].concat()
    );

    let mut patient = roomy().edited("rm /b");
    patient.set("", "freeList", 0).image[6 * 512..9 * 512].fill(0);
    patient.cure(Exact);
    assert_eq!((patient.read(), patient.get("", "freeList")), (patient.tree.clone(), 7));
}

#[test]
fn a_lost_subtree_keeps_its_names() {
    let mut patient = roomy();
    let entry = patient.field("/d", "name").offset;
    patient.set("/", "fileSize", 2).image[entry..entry + 32].fill(0);
    assert_eq!(patient.findings(), ["leaked-block"]);
    patient.cure(Lossy);
    assert_eq!(patient.contents("/lost+found/#10/e/g"), patient.had("/d/e/g"));
    assert_eq!(patient.contents("/lost+found/#10/f"), patient.had("/d/f"));
}

#[test]
fn a_wiped_root_does_not_change_the_revision() {
    for revision in ["counted", "slotted"] {
        let mut patient = volume(&format!("size=16384 revision={revision}"));
        patient.image[1024..1536].fill(0);
        assert_eq!(patient.cure(Lossy).dialect.get("revision"), Some(revision));
        assert_eq!(patient.contents("/lost+found/#10/e/g"), patient.had("/d/e/g"));
    }
}

#[test]
fn a_toss_up_spoils_neither_file() {
    let mut patient = Patient::new("nicefs size=8192", tree(&[("/a", 480), ("/b", 480)]));
    patient.set("/a", "firstBlock", 5).cure(Lossy);
    assert_eq!(
        [patient.contents("/lost+found/#4"), patient.contents("/b")],
        [patient.had("/a"), patient.had("/b")]
    );
}

#[test]
fn without_room_a_copy_grows_and_salvage_still_reads() {
    let mut patient = volume("sector-size=512");
    patient.image[1024..1536].fill(0);
    let mut scratch = patient.image.clone();
    let (scan, _) = repair::salvage(
        patient.file_system,
        &mut Workspace::new(&mut scratch),
        &Default::default(),
    )
    .unwrap();
    assert!(scan.catalog().find(&"/lost+found/#10/e/g".into()).is_some());

    patient.run(Some(Lossy));
    patient.on_a_copy().cure(Lossy);
    assert_eq!(patient.contents("/lost+found/#10/f"), patient.had("/d/f"));
}

#[test]
fn a_cross_link_that_nothing_explains_gives_each_file_a_copy() {
    let share = |mut patient: Patient| {
        patient = patient.edited("put 1 /c");
        patient.set("/c", "firstBlock", 4).set("/c", "fileSize", 1000);
        patient
    };
    let mut patient = share(roomy());
    assert_eq!(listed(&patient.cure(Inferred)), ["/a", "/c"]);
    assert_eq!(
        [patient.contents("/a"), patient.contents("/c")],
        [patient.had("/a"), patient.had("/a")]
    );
    share(volume("sector-size=512")).is_refused("-o OUT");
}

#[test]
fn a_tail_that_is_gone_shortens_the_file() {
    let mut patient = roomy().edited("truncate /a 480");
    patient.set("/a", "fileSize", 1000);
    let report = point(&mut patient, 4, 999).cure(Lossy);
    assert_eq!(actions(&report), ["end /a at block 4, without 520 bytes (480..1000)"]);
    assert_eq!(patient.contents("/a"), roomy().had("/a")[..480]);
}

#[test]
fn a_wiped_block_loses_only_its_own_bytes() {
    for fill in [vec![0; 512], vec![0xff; 512], data(7, 512)] {
        let mut patient = roomy();
        patient.image[7 * 512..8 * 512].copy_from_slice(&fill);
        assert_eq!(patient.findings().len(), 1);
        let report = patient.cure(Lossy);
        assert_eq!((report.cure, listed(&report)), (Some(Lossy), vec!["/b".to_owned()]));
        assert!(actions(&report)[0].ends_with("480 bytes (480..960) of /b are lost"));
        let (had, has) = (patient.had("/b"), patient.contents("/b"));
        assert_eq!((&has[..480], &has[960..]), (&had[..480], &had[960..]));
    }
}

#[test]
fn truncation_keeps_what_is_left() {
    let mut patient = roomy();
    patient.image.truncate(12 * 512);
    assert_eq!(patient.findings()[0], "truncated");
    assert_eq!(listed(&patient.cure(Lossy)), ["/d/e/g", "/d/f"]);
    assert_eq!(patient.contents("/d/f"), patient.had("/d/f")[..480]);
}

#[test]
fn reserved_sectors_stay_as_they_are() {
    let harms: [fn(&mut Patient); 5] = [
        |patient| _ = patient.set("/", "nextBlock", 4),
        |patient| _ = patient.change("", "activeBlockCount", |count| count + 7),
        |patient| _ = patient.set("/a", "firstBlock", 999),
        |patient| patient.image[9 * 512..10 * 512].fill(0),
        |patient| patient.image[512..1024].fill(0),
    ];
    for harm in harms {
        let mut patient = with_reserved_run();
        harm(&mut patient);
        patient.cure(Lossy);
        assert!(patient.image[1024..9 * 512] == patient.original[1024..9 * 512]);
        assert_eq!((patient.findings(), patient.get("", "freeList")), (vec!["reserved-run"], 0));
    }
}

#[test]
fn a_lost_superblock_or_root_entry_is_rebuilt() {
    for options in ["sector-size=512", "sector-size=128 revision=slotted", "sector-size=2048"] {
        let mut patient = volume(options);
        let superblock = patient.field("", "header").offset;
        patient.image[superblock..][..46].fill(0);
        patient.comes_back("superblock-lost", Inferred);
        patient.image[superblock + 14..][..32].fill(0);
        patient.comes_back("root-not-directory", Inferred);
    }
    let mut patient = roomy().edited("rm /b");
    patient.image[512..1024].fill(0);
    patient.comes_back("superblock-lost", Inferred);
}

#[test]
fn an_entry_that_lost_its_name_stays_in_its_directory() {
    let mut patient = roomy();
    let name = patient.field("/d/f", "name").range();
    patient.image[name].fill(0);
    patient.cure(Lossy);
    assert_eq!(patient.contents("/d/#12"), patient.had("/d/f"));
}

#[test]
fn another_version_is_repaired_only_if_all_the_rest_is_sound() {
    let mut patient = roomy();
    patient.image[512 + 6] = b'2';
    patient.clone().comes_back("bad-magic", Inferred);
    patient.set("/a", "firstBlock", 999);
    let refusal = patient.file_system.scan(&patient.image, &Default::default()).err().unwrap();
    assert!(refusal.to_string().contains("`NiceFS2`"));
}

#[test]
fn blocks_past_stale_counters_are_taken_back_in() {
    let mut patient = roomy();
    patient.set("", "nextFreeBlock", 8).set("", "activeBlockCount", 7);
    for mut patient in [patient.clone(), point(&mut patient, 12, 29).clone()] {
        patient.cure(Inferred);
        assert!(patient.image == patient.original);
    }
}

#[test]
fn a_signature_without_its_superblock_is_not_the_indexed_revision() {
    let mut patient = roomy();
    patient.image[520..1024].fill(0);
    patient.comes_back("superblock-lost", Inferred);
}

#[test]
fn a_subdirectory_does_not_stand_in_for_a_lost_root() {
    let mut patient = roomy();
    patient.image[512..1536].fill(0);
    patient.cure(Lossy);
    assert_eq!(patient.contents("/lost+found/#10/f"), patient.had("/d/f"));
    assert!(patient.contents("/lost+found/#7").starts_with(&patient.had("/b")));
}

#[test]
fn a_finding_names_the_pointer_that_is_wrong() {
    let mut patient = roomy().edited("rm /b");
    let finding = point(&mut patient, 4, 9).run(None).findings.remove(0);
    assert_eq!(
        (finding.rule.name, finding.offset, finding.path),
        ("nicefs.cross-link", 3 * 512, Some("/a".into()))
    );
}

#[test]
fn a_slotted_volume_that_passes_for_an_empty_one_waits_for_a_pin() {
    let mut patient = Patient::new("nicefs revision=slotted", tree(&[("/a", 0), ("/b", 0)]));
    patient.set("/a", "fileSize", 1024);
    let remarks = crate::volume::check::check(patient.file_system, &patient.image, &patient.policy)
        .unwrap()
        .remarks;
    assert!(
        remarks[0].contains("with revision=slotted it has other files, such as /b"),
        "{remarks:?}"
    );

    patient.policy.strict = true;
    patient.is_refused("pin the dialect");
    let mut forced = patient.clone();
    forced.policy.force = true;
    assert_eq!(listed(&forced.cure(Lossy)), ["/b"]);

    patient.policy.scan.pins = Dialect::new().with("revision", "slotted");
    patient.cure(Lossy);
    assert_eq!(patient.read(), patient.tree);
}

#[test]
fn a_superblock_that_lost_only_its_signature_is_kept() {
    for options in ["size=16384", "sector-size=128 revision=slotted"] {
        volume(options).edited("rm /a").set("", "header", 0).comes_back("bad-magic", Inferred);
    }
}
