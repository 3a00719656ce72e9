//! The EMBFS keys `checksum`, `free-inode`, `name-bytes` and `slash`.

use super::operations::{parsed, tree};
use super::*;
use crate::base::tree::Tree;
use crate::testing::model::Fit;

/// A name, flags, `i_acl_creat` and `i_acl_delet`, and the sector of a file of one NUL, or 0 for an
/// empty file.
pub(super) type Inode<'a> = (&'a str, u16, [u8; 2], u8);

/// Ten sectors, of which the superblock and the table take six. Other inodes are full of `blank`.
pub(super) fn volume(part_used: u8, blank: u8, inodes: &[Inode]) -> Vec<u8> {
    let mut image = embfs::sample();
    image.truncate(512);
    image.resize(6 * 512, blank);
    image.resize(10 * 512, 0);
    (image[8], image[12]) = (10, part_used);
    for (inode, &(name, flags, acls, sector)) in image[512..].chunks_mut(180).zip(inodes) {
        inode.fill(0);
        inode[..name.len()].copy_from_slice(name.as_bytes());
        if sector != 0 {
            // The CRC-32 of a NUL is 0xd202ef8d.
            [inode[128], inode[130], inode[132], inode[164], inode[165]] =
                [1, 1, sector, 0x8d, 0xef];
        }
        inode[166..168].copy_from_slice(&flags.to_le_bytes());
        [inode[168], inode[176]] = acls;
    }
    image
}

pub(super) fn file(name: &str, sector: u8) -> Inode<'_> {
    (name, 0, [0, 0], sector)
}

fn pin(key: &str, value: &str) -> Dialect {
    Dialect::new().with(key, value)
}

fn decode(image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
    let reading = model("embfs").decode(image, pins)?;
    assert_eq!(model("embfs").reach(image, &reading.dialect, &|_| true).tree, reading.tree);
    assert_eq!(model("embfs").objections(&reading.tree, &reading.dialect), []);
    Ok(reading)
}

/// Asserts that `key` is found to be `value`, or with `None` that the image has an error.
#[track_caller]
fn assert_detects(image: &[u8], key: &str, value: Option<&str>) {
    let verdict = decode(image, &Dialect::new());
    assert_eq!(verdict.as_ref().ok().and_then(|it| it.dialect.get(key)), value, "{verdict:?}");
}

fn apply(tree: &mut Tree, line: &str, dialect: &Dialect) -> bool {
    model("embfs").apply(tree, &parsed(line), dialect).is_ok()
}

#[test]
fn tells_checksums_but_ignores_them_only_if_pinned() {
    let with_checksum = |inode, stored| edited(volume(7, 0, &[inode]), &[(512 + 164, stored)]);
    assert_detects(&with_checksum(file("a", 6), "8f3d"), "checksum", Some("xor"));
    assert_detects(&with_checksum(file("a", 6), "7210"), "checksum", Some("uninverted"));
    assert_detects(&with_checksum(file("a", 0), "ffff"), "checksum", Some("uninverted"));
    assert_detects(&with_checksum(file("a", 0), "0000"), "checksum", Some("low"));
    let wrong = with_checksum(file("a", 6), "1234");
    assert_detects(&wrong, "checksum", None);
    let reading = decode(&wrong, &pin("checksum", "ignored")).unwrap();
    assert_eq!(reading.dialect.get("checksum"), Some("ignored"));
}

#[test]
fn erased_needs_no_nul_and_no_lost_sectors() {
    let erased = Some("erased");
    for (part_used, rule) in [(6, erased), (7, erased), (8, None), (10, None), (11, erased)] {
        assert_detects(&volume(part_used, 0xff, &[file("a", 6)]), "free-inode", rule);
    }
    let with_nul = volume(7, 0xff, &[file("a", 6), file("", 0)]);
    assert_detects(&with_nul, "free-inode", None);
    let flaw = decode(&with_nul, &pin("free-inode", "erased")).unwrap_err();
    assert_flaw(&flaw, (&[], Basis::Ruling, 692, "a name is empty"));
    let names = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"];
    assert_detects(&volume(6, 0xff, &names.map(|it| file(it, 0))), "free-inode", Some("name"));
}

#[test]
fn acl_needs_the_count_or_a_creator_for_every_name() {
    let (kept, deleted) = (("a", 0, [1, 0], 6), ("b", 0, [1, 1], 7));
    for (part_used, inodes, rule) in [
        (7, [kept, file("b", 7)], "acl"),
        (8, [kept, deleted], "name"),
        // It equals neither count, and then both.
        (9, [kept, deleted], "name"),
        (9, [kept, file("", 0)], "acl"),
        (9, [kept, file("b", 7)], "name"),
        (7, [kept, file("", 0)], "acl"),
        (7, [kept, file("b", 0)], "name"),
        // None is in use by it.
        (6, [deleted, file("", 0)], "name"),
    ] {
        assert_detects(&volume(part_used, 0, &inodes), "free-inode", Some(rule));
    }
}

#[test]
fn a_flag_needs_the_count_and_a_clash() {
    let kept = ("a", 0x0105, [0, 0], 6);
    for (part_used, freed, rule) in [
        (7, file("a", 7), Some("flag8")),
        (7, file("b", 6), Some("flag8")),
        (7, ("b", 0x0104, [0, 0], 6), Some("flag0")),
        (7, file("b", 7), Some("name")),
        (7, file("", 6), Some("name")),
        (7, file("a", 0), None),
        (9, file("a", 7), None),
    ] {
        assert_detects(&volume(part_used, 0, &[kept, freed]), "free-inode", rule);
    }
    assert_detects(&volume(7, 0, &[kept, file("a", 7), file("c", 8)]), "free-inode", None);
}

#[test]
fn a_flag_is_no_part_of_a_mode() {
    let dialect = pin("free-inode", "flag15");
    let image = volume(7, 0, &[("a", 0x8005, [0, 0], 6), file("b", 7)]);
    let mut actual = decode(&image, &dialect).unwrap().tree;
    assert!(apply(&mut actual, "put 32775 /c", &dialect));
    assert_eq!(actual, tree("f 5 /a %00\nf 7 /c"));
    assert_eq!(model("embfs").bounds(&dialect).unjudged_mode_bits, 0x8000);
}

#[test]
fn a_name_may_fill_its_field_unless_127_is_pinned() {
    let (name, dialect) = ("n".repeat(128), pin("name-bytes", "127"));
    let image = volume(6, 0, &[file(&name, 0)]);
    assert_detects(&image, "name-bytes", Some("128"));
    assert!(decode(&image, &dialect).unwrap_err().is_convention);
    let mut shorter = decode(&volume(6, 0, &[file(&name[1..], 0)]), &dialect).unwrap().tree;
    assert!(!apply(&mut shorter, &format!("put 0 /{name}"), &dialect));
}

#[test]
fn slashes_need_two_names_or_a_pin() {
    let two = volume(6, 0, &[file("a/b", 0), file("c/d", 0), file("a", 0)]);
    assert_detects(&two, "slash", Some("allowed"));
    assert_eq!(listed(&decode(&two, &Dialect::new()).unwrap()), "f 0 /a\nf 0 /a/b\nf 0 /c/d\n");
    assert!(decode(&two, &pin("slash", "forbidden")).unwrap_err().is_convention);
    let not_utf8 = edited(two.clone(), &[(694, "80")]);
    let climbing = edited(two.clone(), &[(692, "2e2e2f")]);
    let one = edited(two, &[(692, "00")]);
    for image in [&not_utf8, &climbing, &one] {
        let flaw = decode(image, &Dialect::new()).unwrap_err();
        assert!(flaw.is_convention && flaw.offset == 512, "{flaw}");
    }
    assert!(decode(&one, &pin("slash", "allowed")).is_ok());
}

#[test]
fn paths_with_slashes_are_unrelated_files_in_the_root() {
    let (dialect, mut actual) = (pin("slash", "allowed"), Tree::new());
    for line in "put 0 /a/b;put 1 /a;mv /a /a/c;put 2 /a;rm /a;put 3 //;put 4 /x/..".split(';') {
        assert!(apply(&mut actual, line, &dialect), "{line}");
    }
    assert_eq!(actual, tree("f 3 //\nf 0 /a/b\nf 1 /a/c\nf 4 /x/.."));
    let too_long = format!("put 0 /a/{}", "n".repeat(127));
    for line in ["put 0 /", "put 0 /..", "mkdir 0 /a", "rm /a", &too_long] {
        assert!(!apply(&mut actual, line, &dialect), "{line}");
    }
    let files = |count| tree(&(0..count).map(|n| format!("f 0 /{n}/f\n")).collect::<String>());
    assert!(!apply(&mut files(12), "put 0 /new/f", &dialect));
    assert!(apply(&mut files(12), "mv /0/f /1/g", &dialect));
    assert!(model("embfs").objections(&files(13), &dialect)[0].path.is_root());
}

#[test]
fn room_does_not_move_a_file_with_its_prefix() {
    let image = volume(7, 0, &[file("a", 0), file("a/b", 6), file("c/d", 0)]);
    let Reading { mut tree, mut room, dialect, .. } = decode(&image, &Dialect::new()).unwrap();
    for line in ["mv /a /z", "rm /a/b", "put 0 /e x", "append /e x"] {
        assert!(apply(&mut tree, line, &dialect));
        assert_eq!(room.fit(&parsed(line), &tree), Fit::Surely, "{line}");
        room.record(&parsed(line), &tree);
    }
}

#[test]
fn an_unknown_value_names_no_dialect() {
    for (key, value) in [("free-inode", "flag16"), ("name-bytes", "126"), ("slash", "yes")] {
        let flaw = decode(&embfs::sample(), &pin(key, value)).unwrap_err();
        assert!(flaw.to_string().contains("no dialect"), "{flaw}");
    }
}
