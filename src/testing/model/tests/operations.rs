use super::*;
use crate::base::tree::{Node, Operation, Tree, operation};
use crate::testing::model::Fit;

pub(super) fn tree(text: &str) -> Tree {
    listing::parse(text.as_bytes()).unwrap()
}

pub(super) fn parsed(line: &str) -> Operation {
    operation::parse(line.as_bytes()).unwrap().unwrap()
}

fn apply(format: &str, tree: &mut Tree, line: &str) -> Result<(), String> {
    model(format).apply(tree, &parsed(line), &Dialect::new()).map_err(|it| it.to_string())
}

#[test]
fn operations_change_the_tree() {
    let mut actual = Tree::new();
    let script = "mkdir 7 /d;put 1 /d/f x;put 3 /d/f ab;append /d/f c;truncate /d/f 4;put 0 /dd;\
                  put 0 /gone;rm /gone;mv /d /d2";
    for line in script.split(';') {
        apply("nicefs", &mut actual, line).unwrap();
    }
    assert_eq!(actual, tree("d 7 /d2\nf 3 /d2/f abc%00\nf 0 /dd"));
}

#[test]
fn a_failure_changes_nothing() {
    let before = tree("d 7 /d\nf 3 /d/f x");
    for (line, words) in [
        ("put 1 /d", "not a file"),
        ("put 1 /", "root"),
        ("put 8 /d/f", "mode is 8"),
        ("put 1 /e/f", "no directory /e"),
        ("put 1 /d/f/g", "not a directory"),
        ("put 1 //a", "empty"),
        ("put 1 /d/", "empty"),
        ("put 1 /d/..", "reserved"),
        ("put 1 /a%00", "NUL"),
        ("put 1 /seventeen-bytes-x", "is 17"),
        ("append /d x", "not a file"),
        ("append /e x", "there is no /e"),
        ("truncate /d/f 18446744073709551615", "limit is 1048575"),
        ("mkdir 7 /d", "exists"),
        ("rm /d", "not empty"),
        ("rm /", "root"),
        ("mv /d /d", "exists"),
        ("mv /d /d/e", "inside"),
        ("mv /d /", "root"),
    ] {
        let mut after = before.clone();
        let reason = apply("nicefs", &mut after, line).unwrap_err();
        assert!(reason.contains(words), "{line}: {reason}");
        assert_eq!(after, before, "{line}");
    }
}

#[test]
fn twelve_inodes_limit_only_new_files() {
    let mut full = tree(&(0..12).map(|n| format!("f 0 /{n}\n")).collect::<String>());
    assert!(apply("embfs", &mut full, "put 0 /new").unwrap_err().contains("limit is 12"));
    for line in ["put 65535 /0 x", "mv /0 /new", "truncate /1 4096"] {
        apply("embfs", &mut full, line).unwrap();
    }
    for line in ["append /1 x", "mv /1 /%ff", "mkdir 0 /d", "put 65536 /1"] {
        assert!(apply("embfs", &mut full, line).is_err(), "{line}");
    }
    assert!(apply("esromfs", &mut full, "rm /1").is_err());
}

#[test]
fn objections_name_every_path() {
    let tree = tree("d 0 /d\nl 0 /l\nf 2 /m\nf 0 /n/orphan");
    let objections = |format| {
        let found = model(format).objections(&tree, &Dialect::new());
        found.iter().map(ToString::to_string).collect::<Vec<_>>()
    };
    let orphan = "/n/orphan: there is no directory /n";
    let (no_target, no_links) = ("/l: the link has no target", "/l: the format has no links");
    assert_eq!(objections("esromfs"), [no_target, "/m: the mode is 2, and the limit is 1", orphan]);
    assert_eq!(objections("embfs"), ["/d: the format has no directories", no_links, orphan]);
    assert_eq!(objections("nicefs"), [no_links, orphan]);
}

#[test]
fn a_nicefs_volume_ends_at_sector_65534() {
    // At 32 bytes a block: two root blocks, 32,768 for the first file and 32,762 for the second.
    let objections = |size| {
        let files =
            [("/a", Node::file(0, vec![0; 1_048_575])), ("/b", Node::file(0, vec![0; size]))];
        model("nicefs").objections(&Tree::from_iter(files), &Dialect::new().with("sector-size", 64))
    };
    assert_eq!(objections(32_762 * 32), []);
    assert!(objections(32_762 * 32 + 1)[0].path.is_root());
}

#[test]
fn room_allows_for_wasteful_drivers() {
    let mut image = nicefs::sample();
    image.resize(12 * 64, 0);
    assert_fits(
        &image,
        10,
        &[
            ("truncate /ab 191", Fit::Surely),
            ("truncate /ab 288", Fit::Maybe),
            ("truncate /ab 289", Fit::Never),
            ("mv /ab /c", Fit::Maybe),
            ("rm /c", Fit::Surely),
            ("mkdir 7 /d", Fit::Surely),
        ],
    );
}

/// Carries out on a NiceFS image each operation that can fit.
pub(super) fn assert_fits(image: &[u8], capacity: u64, script: &[(&str, Fit)]) {
    let Reading { mut tree, mut room, .. } =
        model("nicefs").decode(image, &Dialect::new()).unwrap();
    assert_eq!(room.capacity, capacity);
    for &(line, expected) in script {
        let mut after = tree.clone();
        apply("nicefs", &mut after, line).unwrap();
        assert_eq!(room.fit(&parsed(line), &after), expected, "{line}");
        if expected != Fit::Never {
            room.record(&parsed(line), &after);
            tree = after;
        }
    }
}
