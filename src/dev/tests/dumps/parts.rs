//! Dumps that hold several things, and transforms of whole dumps.

use super::*;
use crate::base::limits::Limits;

fn member(name: &str) -> Hints {
    Hints { member: Some(name.into()), ..Hints::default() }
}

#[track_caller]
fn refusal(file: &[u8], hints: Hints) -> String {
    open_with(file, hints).err().expect("it opened").to_string()
}

#[test]
fn several_members_are_listed_and_one_is_chosen_by_its_path() {
    for (image, _) in images() {
        let inner = encode::zip(&[("a.bin", &encode::gzip(&image)), ("b.bin", &image)]);
        let file = encode::tar(&[("note", b"text"), ("saves/world.zip", &inner)]);
        let listed = refusal(&file, Hints::default());
        assert!(
            listed.contains("--member") && listed.contains("saves/world.zip/b.bin"),
            "{listed}"
        );
        let location = r#"tar member "saves/world.zip", zip member "a.bin", gzip"#;
        assert_sample(&open_with(&file, member("./saves/world.zip/a.bin")).unwrap(), location);
        assert!(refusal(&file, member("saves/world.zip/c.bin")).contains("world.zip/a.bin"));
        assert!(refusal(&file, member("note")).contains("no file system found"));
        assert!(refusal(&image, member("a.bin")).contains("no member"));
    }
}

#[test]
fn several_uf2_families_are_listed_and_one_is_chosen() {
    for (image, _) in images() {
        let file = [0xa, 0xb].map(|family| encode::uf2(&image, 0, 256, family).concat()).concat();
        let listed = refusal(&file, Hints::default());
        assert!(listed.contains("0x0000000a") && listed.contains("0x0000000b"), "{listed}");
        assert_sample(&open_with(&file, member("0x0000000B")).unwrap(), "UF2 family 0x0000000b");
    }
}

#[test]
fn archives_are_held_to_the_limits() {
    let (image, _) = images().next().unwrap();
    let names = ["a", "b", "c"];
    let file = encode::zip(&names.map(|name| (name, &image[..])));
    let refusal = |file: &[u8], hints, limits| {
        let options = ScanOptions { limits, ..ScanOptions::default() };
        open_within(file, hints, &options).err().map(|error| error.to_string())
    };
    let few = Limits { archive_members: 2, ..Limits::default() };
    assert!(refusal(&file, Hints::default(), few).unwrap().contains("--max-members"));
    let small = Limits { decompressed_bytes: 2 * image.len() as u64, ..Limits::default() };
    assert!(refusal(&file, Hints::default(), small).unwrap().contains("--max-decompressed"));
    assert_eq!(refusal(&file, member("c"), small), None);
    let deep = (0..9).fold(image, |file, _| encode::zip(&[("a", &file)]));
    assert!(refusal(&deep, Hints::default(), Limits::default()).unwrap().contains("8 times"));
}

#[test]
fn a_volume_that_was_made_over_an_archive_is_no_archive() {
    let nicefs = build(format::by_name("nicefs").unwrap(), &sample());
    let old = [("old.img", &nicefs[..])];
    let uf2 = encode::uf2(&nicefs, 0, 256, 1).concat();
    for mut file in [encode::tar(&old), encode::zip(&old), uf2] {
        file.resize(file.len().max(nicefs.len()), 0);
        file[512..nicefs.len()].copy_from_slice(&nicefs[512..]);
        assert_sample(&open(&file), "");
    }
}

#[test]
fn an_image_that_holds_a_dump_as_a_file_is_no_dump() {
    let (inner, _) = images().next().unwrap();
    let nand = encode::nand(&inner, (512, 16), 8, &mut fastrand::Rng::with_seed(1));
    for contents in [encode::xxd(&inner).into(), encode::crlf(&inner), nand] {
        let tree = Tree::from_iter([("/dump", Node::file(0, &contents[..4000]))]);
        for &file_system in format::ALL {
            let mut file = build(file_system, &tree);
            file.resize(file.len().next_multiple_of(528), 0xff);
            assert_eq!(open(&file).location(), None, "{}", file_system.name());
        }
    }
}

#[test]
fn transforms_nest_and_may_hide_a_wrapper() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for (image, _) in images() {
        let (crlf, nand) = ("text-mode copy with CRLF for LF", "NAND pages of 2048+64 bytes");
        let pages = encode::nand(&image, (2048, 64), 24, rng);
        let firmware = [&[0x5a; 6144][..], &image, &[0xff; 9000]].concat();
        for (file, location) in [
            (encode::swapped(&pages, 2), format!("{nand}, swapped 16-bit words")),
            (encode::crlf(&pages), format!("{crlf}, {nand}")),
            (encode::nand(&image, (2048, 64), 64, rng), nand.into()),
            (pages[..pages.len() - 10].to_vec(), nand.into()),
            (encode::nand(&firmware, (2048, 64), 24, rng), format!("{nand}, offset 0x1800")),
            (encode::swapped(&firmware, 4), "swapped 32-bit words, offset 0x1800".into()),
            (encode::crlf(&encode::uf2(&image, 0, 256, 1).concat()), format!("{crlf}, UF2")),
            (encode::crlf(&encode::tar(&[("a", &image)])), format!("{crlf}, tar member \"a\"")),
            (
                encode::swapped(&encode::uf2(&image, 0, 256, 1).concat(), 2),
                "swapped 16-bit words, UF2".into(),
            ),
        ] {
            assert_sample(&open(&file), &location);
        }
        let forbidden = Hints { transforms: Some(Vec::new()), ..Hints::default() };
        assert_eq!(open_with(&pages, forbidden).unwrap().location(), None);
    }
}

#[test]
fn a_file_system_may_span_distant_address_ranges() {
    let esromfs = format::by_name("esromfs").unwrap();
    let inner = build(esromfs, &sample());
    let contents = [&vec![0xff; 17 << 20][..], &inner].concat();
    let tree = Tree::from_iter([("/a", Node::file(0, contents))]);
    let file = encode::intel_hex(&[(0x1000, b"code"), (0x9000_0000, &build(esromfs, &tree))]);
    assert!(tree_of(&open(file.as_bytes()), &ScanOptions::default()) == Some(tree));
}
