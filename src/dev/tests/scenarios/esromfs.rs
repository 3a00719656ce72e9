use super::*;
use Grade::*;

fn rom(options: &str) -> Patient {
    let entries =
        [("/a", 100), ("/b", 70), ("/c", 0), ("/d/", 0), ("/d/e/", 0), ("/d/f", 50), ("/d/e/g", 9)];
    Patient::new(&format!("esromfs {options}"), tree(&entries))
}

fn tight() -> Patient {
    rom("endian=little")
}

#[test]
fn an_extent_goes_back_to_the_gap_that_fits() {
    for options in ["endian=little", "endian=big dir-size=entries", "dir-size=body size=4096"] {
        rom(options)
            .change("/a", "address", |address| address + 33)
            .comes_back("extent-overlap", Inferred);
        rom(options).set("/b", "address", 0x7654_3210).comes_back("address-out-of-range", Inferred);
        rom(options).set("/b", "address", 0).comes_back("extent-overlap", Inferred);
        rom(options).set("/a", "size", 111).comes_back("extent-overlap", Inferred);
        rom(options)
            .set("/a", "size", u32::MAX.into())
            .comes_back("address-out-of-range", Inferred);
        rom(options).set("/c", "size", 8).comes_back("extent-overlap", Inferred);
    }
}

#[test]
fn a_directory_is_found_again() {
    let root = tight().get("/", "root address");
    tight().set("/d/e", "address", root).comes_back("directory-cycle", Inferred);
    tight().set("/d", "address", 99_999).comes_back("address-out-of-range", Inferred);
    tight()
        .set("/", "root address", 0)
        .set("/", "root size", 0)
        .comes_back("extent-overlap", Inferred);
}

#[test]
fn the_size_the_count_and_the_names_of_a_directory_correct_each_other() {
    tight().change("/d", "size", |size| size + 100).comes_back("directory-size", Inferred);
    tight().set("/", "entry count", 1).comes_back("directory-size", Inferred);
    tight().set("/d/e", "entry count", 1 << 20).comes_back("bad-directory", Inferred);
    tight().set("/a", "name length", 129).comes_back("bad-directory", Inferred);
    tight().set("/d", "type", 5).comes_back("bad-type", Inferred);
    tight().set("/a", "type", 1).comes_back("bad-directory", Inferred);
    tight().set("/c", "type", 2).comes_back("empty-link", Inferred);
}

#[test]
fn the_header_is_put_right() {
    tight().change("", "magic", |magic| magic ^ 4).comes_back("bad-magic", Exact);
    tight().set("", "endianness", 1).comes_back("bad-byte-order", Inferred);
    rom("endian=big").set("", "endianness", 9).comes_back("bad-byte-order", Inferred);
    tight().change("", "size", |size| size | 1 << 30).comes_back("truncated", Inferred);
    tight().set("", "size", 3).comes_back("bad-size", Inferred);
    tight().change("", "size", |size| size - 30).comes_back("address-out-of-range", Inferred);
    tight().set("", "label length", 0).comes_back("empty-label", Inferred);
    tight().set("", "label length", 71).comes_back("extent-overlap", Inferred);
    for options in ["endian=big", "dir-size=entries"] {
        let mut patient = rom(options);
        patient.image[..19].fill(0);
        patient.comes_back("header-lost", Inferred);
    }
}

#[test]
fn another_version_is_repaired_only_if_all_the_rest_is_sound() {
    tight().set("", "version", 2).comes_back("bad-version", Inferred);
    tight().set("", "version", 2).set("/a", "size", 101).is_refused("unknown version");
}

#[test]
fn an_overlap_that_nothing_explains_gives_each_file_a_copy() {
    let share_tail = |mut patient: Patient| {
        let address = patient.get("/a", "address");
        patient.set("/c", "address", address + 63).set("/c", "size", 37);
        patient
    };
    share_tail(tight()).is_refused("-o OUT");
    for mut patient in [share_tail(rom("size=1024")), share_tail(tight()).on_a_copy().clone()] {
        assert_eq!(listed(&patient.cure(Inferred)), ["/a", "/c"]);
        assert_eq!(
            [patient.contents("/a"), patient.contents("/c")],
            [patient.had("/a"), patient.had("/a")[63..].to_vec()]
        );
    }
}

#[test]
fn what_a_wiped_directory_held_goes_to_lost_and_found() {
    let mut patient = tight();
    let [table, len, subtree, file] =
        [("/d", "address"), ("/d", "size"), ("/d/e", "address"), ("/d/f", "address")]
            .map(|(path, name)| patient.get(path, name) as usize);
    patient.image[table..table + len].fill(0);
    patient.is_refused("--salvage");
    patient.on_a_copy().cure(Lossy);
    assert_eq!(patient.contents(&format!("/lost+found/#{subtree:x}/g")), patient.had("/d/e/g"));
    assert_eq!(patient.contents(&format!("/lost+found/#{file:x}")), patient.had("/d/f"));
    assert_eq!(patient.contents("/a"), patient.had("/a"));
}

#[test]
fn truncation_keeps_what_is_left() {
    let mut patient = tight();
    patient.image.truncate(patient.original.len() - 9 - 20);
    assert_eq!(patient.findings(), ["truncated"]);
    assert_eq!(listed(&patient.cure(Lossy)), ["/d/e/g", "/d/f"]);
    assert_eq!(
        [patient.contents("/d/f"), patient.contents("/d/e/g")],
        [patient.had("/d/f")[..30].to_vec(), vec![]]
    );
}

#[test]
fn links_are_followed_inside_the_image() {
    for (target, broken) in [
        ("a", false),
        ("/d/../d/./f", false),
        ("m/f", false),
        ("d/", false),
        ("a/", true),
        ("x", true),
        ("l", true),
        ("m/../l", true),
    ] {
        let mut tree = tight().tree;
        tree.insert("/l", Node::link(0, target));
        tree.insert("/m", Node::link(0, "d"));
        let findings = Patient::new("esromfs", tree).findings();
        assert_eq!(findings, Vec::from_iter(broken.then_some("broken-link")), "{target}");
    }
}

#[test]
fn a_subdirectory_does_not_stand_in_for_a_lost_root() {
    let subtree = tight().get("/d", "address");
    let mut patient = tight();
    patient.image[..40].fill(0);
    patient.on_a_copy().cure(Lossy);
    assert_eq!(patient.contents(&format!("/lost+found/#{subtree:x}/f")), patient.had("/d/f"));
    let data = [patient.had("/a"), patient.had("/b")].concat();
    assert!(patient.read().iter().any(|(_, node)| node.data.ends_with(&data)));
}

#[test]
fn a_root_that_is_found_is_put_back_though_it_has_a_fault_of_its_own() {
    for (field, value) in [("type", 9), ("address", 0x7654_3210)] {
        let mut patient = tight();
        patient.set("/", "root address", 99_999).set("/b", field, value).cure(Inferred);
        assert!(patient.image == patient.original, "{field}");
    }
}

#[test]
fn an_entry_whose_numbers_are_overwritten_gets_new_ones() {
    for (path, fill) in ["/a", "/b", "/d", "/d/f"].into_iter().zip([0xa5, 0, 0xff, 0xff]) {
        let mut patient = tight();
        let start = patient.field(path, "type").offset;
        patient.image[start..start + 11].fill(fill);
        patient.cure(Inferred);
        let data = |tree: &Tree| {
            tree.iter().map(|(path, node)| (path.clone(), node.data.clone())).collect::<Vec<_>>()
        };
        assert_eq!(data(&patient.read()), data(&patient.tree), "{path}");
    }
}

#[test]
fn the_entries_after_a_wiped_stretch_are_still_read() {
    let entries = ["/alpha", "/beta", "/delta", "/gamma", "/omega"].map(|path| (path, 40));
    for fill in [0, 0xff] {
        let mut patient = Patient::new("esromfs", tree(&entries));
        let wiped =
            patient.field("/", "entry count").offset..patient.field("/delta", "type").offset;
        patient.image[wiped].fill(fill);
        assert_eq!(patient.read().len(), 3);
        patient.on_a_copy().cure(Lossy);
        assert_eq!(patient.contents("/gamma"), patient.had("/gamma"));
    }
}

#[test]
fn any_length_of_a_name_is_recovered() {
    for options in ["dir-size=bytes", "dir-size=entries"] {
        for (path, len) in [("/a", 0), ("/b", 7), ("/d/e", 200)] {
            let mut patient = rom(options);
            patient.set(path, "name length", len).cure(Inferred);
            assert!(patient.image == patient.original, "{options} {path}");
        }
    }
}

#[test]
fn data_that_a_repair_leaves_unowned_is_pointed_out() {
    assert_eq!(tight().set("/b", "size", 71).cure(Inferred).remarks, [""; 0]);
    let report = tight().set("/b", "size", 71).set("/a", "size", 10).cure(Inferred);
    assert!(report.remarks[0].contains("belongs to no file"));
}

#[test]
fn a_misdirected_directory_changes_nobody_elses_bytes() {
    for address in [0, tight().get("/a", "address")] {
        let mut patient = tight();
        patient.set("/d/e", "address", address).set("/d/e", "size", 4);
        patient.on_a_copy().cure(Lossy);
        assert_eq!(
            (&patient.image[..4], patient.contents("/a")),
            (&patient.original[..4], patient.had("/a"))
        );
    }
}

#[test]
fn a_header_that_lost_only_its_magic_number_is_kept() {
    for options in ["endian=little", "endian=big"] {
        rom(options).set("", "magic", 0).comes_back("bad-magic", Inferred);
    }
}
