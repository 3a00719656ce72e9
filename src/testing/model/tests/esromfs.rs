use super::Basis::{Ruling, Spec};
use super::*;

pub(super) fn sample() -> Vec<u8> {
    hex(concat!(
        "3b8f2f32 00 00 50000000 1c000000 14000000 01 72", // 0: the header
        "02000000",                                        // 20: the root
        "01 10000000 30000000 00 01 64",                   // 24: /d
        "02 03000000 40000000 00 01 6c",                   // 36: /l
        "01000000",                                        // 48: the directory /d
        "00 03000000 43000000 01 01 66",                   // 52: /d/f
        "642f66 686921",                                   // 64: "d/f", "hi!"
        "00000000 ffffffffffff",                           // 70: unowned
    ))
}

fn decode(image: &[u8]) -> Result<Reading, Flaw> {
    model("esromfs").decode(image, &Dialect::new())
}

/// An image whose root holds `entries`, each a type, a name and contents.
fn flat_image(entries: &[(u8, &str, &str)]) -> Vec<u8> {
    let number = |value: usize| (value as u32).to_le_bytes();
    let root_size = 4 + entries.iter().map(|entry| 11 + entry.1.len()).sum::<usize>();
    let (mut root, mut contents) = (number(entries.len()).to_vec(), Vec::new());
    for (kind, name, data) in entries {
        let (size, address) = (number(data.len()), number(20 + root_size + contents.len()));
        root.extend(
            [&[*kind][..], &size, &address, &[0, name.len() as u8], name.as_bytes()].concat(),
        );
        contents.extend(data.bytes());
    }
    let sizes = [number(20 + root_size + contents.len()), number(root_size)].concat();
    [hex("3b8f2f32 0000"), sizes, hex("14000000 01 72"), root, contents].concat()
}

#[test]
fn reads_the_sample() {
    let reading = decode(&sample()).unwrap();
    assert_eq!(listed(&reading), "d 0 /d\nf 1 /d/f hi!\nl 0 /l d/f\n");
    assert_eq!(reading.warnings, []);
    assert_eq!(reading.dialect, model("esromfs").default_dialect());
    assert_eq!(model("esromfs").smallest_image(&reading.tree, &reading.dialect), 70);
}

#[test]
fn tells_each_dialect_and_obeys_pins() {
    let big = hex("322f8f3b 01 00 00000018 00000004 00000014 01 72 00000000");
    let body = edited(sample(), &[(10, "18"), (25, "0c")]);
    let entries = edited(sample(), &[(10, "02"), (25, "01")]);
    for (image, dialect) in [
        (big, "dir-size=bytes endian=big magic-order=swapped"),
        (body, "dir-size=body endian=little magic-order=little"),
        (entries, "dir-size=entries endian=little magic-order=little"),
    ] {
        assert_eq!(decode(&image).unwrap().dialect.to_string(), dialect);
        let pinned = model("esromfs").decode(&image, &model("esromfs").default_dialect());
        assert_eq!(pinned.unwrap_err().basis, Ruling);
    }
}

#[test]
fn finds_each_error() {
    let damages: &[Damage] = &[
        (&[(0, "322f8f3b")], Spec, 0, "the magic is"),
        (&[(4, "02")], Spec, 4, "byte order is 2"),
        (&[(5, "01")], Spec, 5, "version is 1"),
        (&[(6, "51")], Ruling, 6, "the image has 80 bytes"),
        (&[(6, "13")], Spec, 6, "the header alone"),
        (&[(18, "00")], Spec, 18, "label's length is 0"),
        (&[(18, "02")], Ruling, 14, "overlaps the header"),
        (&[(20, "ffffffff")], Spec, 20, "counts 4294967295 entries"),
        (&[(25, "0c")], Ruling, 25, "size of directory /d is 12"),
        (&[(29, "14")], Ruling, 29, "directory /d is directory / again"),
        (&[(35, "2f")], Ruling, 35, "contains a slash"),
        (&[(35, "00")], Ruling, 35, "a name is empty"),
        (&[(37, "00")], Ruling, 37, "empty target"),
        (&[(47, "64")], Ruling, 47, "a second entry is named /d"),
        (&[(52, "03")], Spec, 52, "type of /d/f is 3"),
        (&[(57, "4e")], Spec, 57, "needs 3 bytes at address 78"),
        (&[(57, "42")], Ruling, 57, "overlaps the content of /l"),
        (&[(62, "00")], Spec, 62, "name's length is 0"),
    ];
    assert_errors("esromfs", &sample(), &Dialect::new(), damages);
}

#[test]
fn finds_each_warning() {
    let two_empty = [(25, "04000000 46"), (36, "01 04000000 46")];
    let damages: &[Damage] = &[
        (&[(61, "81")], Spec, 61, "reserved"),
        (&[(57, "40")], Ruling, 57, "shares bytes 64..67"),
        (&[(66, "67")], Ruling, 64, "dangles"),
        (&two_empty, Ruling, 29, "shares bytes 70..74"),
    ];
    assert_warnings("esromfs", &sample(), &Dialect::new(), damages);
    let terminated = decode(&flat_image(&[(0, "a\0", "")])).unwrap();
    assert_eq!((listed(&terminated).as_str(), terminated.warnings.len()), ("f 0 /a\n", 1));
}

#[test]
fn follows_links_through_links() {
    let links = [(2, "top", "/.."), (2, "ok", "top/./top/f"), (2, "x", "y"), (2, "y", "x")];
    let image = flat_image(&[&links[..], &[(2, "under", "f/g"), (0, "f", "")]].concat());
    let messages: Vec<_> =
        decode(&image).unwrap().warnings.into_iter().map(|w| w.message.to_string()).collect();
    assert_eq!(messages, ["x", "y", "under"].map(|name| format!("link /{name} dangles or loops")));
}

#[test]
fn gives_up_on_a_tree_out_of_proportion() {
    let names: Vec<String> = (100..200).map(|number| number.to_string()).collect();
    let contents = "x".repeat(1 << 20);
    let mut entries: Vec<_> = names.iter().map(|name| (0, name.as_str(), "")).collect();
    entries[0].2 = &contents;
    let mut image = flat_image(&entries);
    for index in 1..entries.len() {
        image.copy_within(25..33, 25 + 14 * index);
    }
    assert_eq!(decode(&image).unwrap_err().basis, Basis::TooLarge);
}
