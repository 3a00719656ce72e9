//! Containers, archives and logs that are easy to take for something else.

use std::fmt::Write as _;

use super::*;
use crate::volume::fs::Cause;

fn member(name: &str) -> Hints {
    Hints { member: Some(name.into()), ..Hints::default() }
}

#[track_caller]
fn refusal(file: &[u8], format: Option<&'static dyn FileSystem>) -> String {
    let (medium, options) = (std::sync::Arc::new(InMemory(file.to_vec())), ScanOptions::default());
    let device = locate::unwrap(medium, &Hints::default(), &options).map_err(OpenError::from);
    let choice = Choice { format, ..Choice::default() };
    let opened = device.and_then(|device| Located::on(device, &choice, &options));
    opened.err().expect("it opened").to_string()
}

/// What a log holds, and which of its bytes are unknown.
fn read(log: impl Into<Vec<u8>>) -> (Vec<u8>, Vec<(usize, usize)>) {
    let limits = ScanOptions::default().limits;
    let mut device =
        crate::image::Device::in_memory(log.into(), &Hints::default(), &limits).unwrap();
    if device.fork().is_some() {
        device.enter(0, &|_| false).unwrap();
    }
    let parts = device.unknown().parts().into_iter().filter(|(range, _)| !range.is_empty());
    let ranges = parts.map(|(range, _)| (range.start, range.end));
    (device.bytes().to_vec(), ranges.collect())
}

/// Every value, and runs of zeros that end at 0x200 and near the end.
fn pattern() -> Vec<u8> {
    let values = Vec::from_iter(0..=255);
    [&values[..], &[0; 256], &values[32..], b"ab cd ef 01 23 4", &[0; 64], b"the end"].concat()
}

fn lines(bytes: &[u8], width: usize, line: impl Fn(usize, &[u8]) -> String) -> String {
    bytes.chunks(width).enumerate().map(|(index, row)| line(index * width, row) + "\n").collect()
}

fn joined(row: &[u8], before: &str, after: &str) -> String {
    row.iter().fold(String::new(), |mut text, byte| {
        write!(text, "{before}{byte:02x}{after}").unwrap();
        text
    })
}

fn c_array(name: &str, bytes: &[u8]) -> String {
    let list = lines(bytes, 12, |_, row| joined(row, " 0x", ","));
    format!("unsigned char {name}[] = {{\n{list}}};\nunsigned int {name}_len = {};\n", bytes.len())
}

#[test]
fn a_container_that_scatters_is_refused_by_name() {
    for (magic, name) in [(&b"7z\xbc\xaf\x27\x1c"[..], "7z x"), (b"UBI#", "UBI"), (b"KDMV", "VMDK")]
    {
        for ((image, _), &file_system) in images().zip(format::ALL) {
            let file = [magic, &vec![0; 4096 - magic.len()], &image].concat();
            let zip = encode::zip(&[("a", &file), ("b", b"text")]);
            for file in [encode::gzip(&file), encode::tar(&[("a", &file)]), zip, file] {
                assert!(refusal(&file, None).contains(name), "{}", refusal(&file, None));
                assert!(refusal(&file, Some(file_system)).contains(name));
            }
        }
        let mut formatted_over = build(format::by_name("nicefs").unwrap(), &sample());
        formatted_over[..magic.len()].copy_from_slice(magic);
        assert_sample(&open(&formatted_over), "");
    }
}

#[test]
fn an_android_sparse_image_is_put_together() {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let header = |blocks| words(&[0xed26_ff3a, 1, 0xc_001c, 8, blocks, 5, 0]);
    let chunks = [
        [&words(&[0xcac1, 1, 20])[..], b"raw data"].concat(),
        [&words(&[0xcac2, 2, 16])[..], b"fill"].concat(),
        words(&[0xcac4, 0, 16, crc32fast::hash(b"raw datafillfillfillfill")]),
        words(&[0xcac3, 1, 12]),
        [&words(&[0xcac1, 1, 20])[..], b"the rest"].concat(),
    ];
    let mut file = [header(5), chunks.concat()].concat();
    let bytes = b"raw datafillfillfillfill\0\0\0\0\0\0\0\0the rest";
    assert_eq!(read(&file[..]), (bytes.into(), vec![(24, 32)]));
    assert!((28..file.len()).all(|len| bytes.starts_with(&read(&file[..len]).0)));
    file[40] ^= 1;
    assert!(read(file).1.contains(&(0, 24)));
    assert!(refusal(&header(1 << 26), None).contains("--max-decompressed"));
}

/// Makes the checksum of a tar header right again.
fn sealed(mut file: Vec<u8>) -> Vec<u8> {
    file[148..156].fill(b' ');
    let sum: u32 = file[..512].iter().map(|&byte| u32::from(byte)).sum();
    file[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    file
}

#[test]
fn archives_without_the_usual_start_are_archives() {
    for (image, _) in images() {
        let (tar, zip) = (encode::tar(&[("a", &image)]), encode::zip(&[("a", &image)]));
        let (mut v7, mut label) = (tar.clone(), vec![0; 512]);
        v7[257..512].fill(0);
        (label[0], label[156]) = (b'x', b'V');
        for file in [sealed(v7), [sealed(label), tar].concat()] {
            assert_sample(&open(&file), "tar member \"a\"");
        }
        for prefix in [&b"PK\x07\x08"[..], b"PK00", b"MZ and code", b"#!/bin/sh\nunzip $0\n"] {
            assert_sample(&open(&[prefix, &zip].concat()), "zip member \"a\"");
        }
    }
}

#[test]
fn an_image_whose_last_file_is_a_zip_is_no_archive() {
    let zip = encode::zip(&[("a", &images().next().unwrap().0)]);
    let tree = Tree::from_iter([("/z.zip", Node::file(0, zip))]);
    for &file_system in format::ALL {
        for firmware in [Vec::new(), [&b"MZ"[..], &[0x5a; 4094]].concat()] {
            let image = open(&[firmware, build(file_system, &tree)].concat());
            assert!(tree_of(&image, &ScanOptions::default()).as_ref() == Some(&tree));
        }
    }
}

#[test]
fn a_member_is_chosen_by_any_of_its_names() {
    let (image, _) = images().next().unwrap();
    let mut file = encode::tar(&[(r"dir\a", &image), ("b", &image)]);
    for name in [r"dir\a", r"dir\\a", "dir/a"] {
        assert_sample(&open_with(&file, member(name)).unwrap(), r#"tar member "dir\\a""#);
    }
    let mut link = encode::tar(&[("link", b"")]);
    link[156..158].copy_from_slice(b"1b");
    file = encode::tar(&[("b", &image)]);
    file.splice(file.len() - 1024.., sealed(link));
    assert_sample(&open_with(&file, member("link")).unwrap(), "tar member \"link\"");
    assert_sample(&open(&file), "tar member \"b\"");
}

#[test]
fn a_member_that_cannot_be_unpacked_is_named_beside_one_other() {
    let mut file = encode::zip(&[("a.img", b"image"), ("note", b"text")]);
    let entry = memchr::memmem::find(&file, b"PK\x01\x02").unwrap();
    file[entry + 10] = 9;
    assert!(refusal(&file, None).contains("\"a.img\" was not searched"));
}

#[test]
fn picotools_dummy_block_is_no_data() {
    let (image, _) = images().next().unwrap();
    let dummy = encode::uf2(&[0xef; 512], 0x10ff_ff00, 256, 0xe48b_ff57).swap_remove(0);
    for family in [0xe48b_ff57, 0xe48b_ff59] {
        let blocks = encode::uf2(&image, 0x1000_0000, 256, family).concat();
        let opened = open(&[&dummy[..], &blocks].concat());
        assert_sample(&opened, "UF2");
        assert_eq!(opened.notes(), [""; 0]);
    }
}

#[test]
fn text_reads_the_same_whatever_printed_it() {
    let (bytes, hexdump) = (pattern(), encode::hexdump(&pattern()));
    let stamped =
        |stamp| String::from_iter(hexdump.lines().map(|line| [stamp, line, "\n"].concat()));
    let ruler = joined(&Vec::from_iter(0..16), " ", "").to_uppercase();
    let hex = |row: &[u8]| joined(row, "", " ").to_uppercase();
    let shown = |row: &[u8], zero, control| {
        let chars = row.iter().map(|&byte| char::from(byte));
        String::from_iter(chars.map(|it| {
            if it == '\0' {
                zero
            } else if it.is_control() {
                control
            } else {
                it
            }
        }))
    };
    let five = |at, row: &[u8]| format!("{at:08X}   {:48} {}", hex(row), shown(row, '.', '.'));
    let seven =
        |at, row: &[u8]| format!("{at:016X} {:48}{}", hex(row), shown(row, ' ', '\u{fffd}'));
    for text in [
        stamped("[12:00:00.123] "),
        stamped("Dec 25 12:00:00 host tty[7]: "),
        stamped("1703500000 "),
        hexdump.replace(' ', "\u{a0}"),
        lines(&bytes, 16, |at, row| format!("{at:07o}{}", joined(row, " ", ""))),
        lines(&bytes, 16, |at, row| format!("{at:07}{}", joined(row, " ", ""))),
        format!("\n  Path: C:\\a.img\n\n  {ruler}\n\n{}", lines(&bytes, 16, five)),
        format!(
            "  Label: a\n\n  Offset Bytes  Ascii\n  {ruler}\n  --- ---\n{}",
            lines(&bytes, 16, seven)
        ),
        lines(&bytes, 30, |_, row| joined(row, "", "")),
        joined(&bytes, "", ""),
        c_array("a_img", &bytes),
        format!("/* {{ */ // a/b\n{}", c_array("a_img", &bytes)),
        lines(&bytes, 12, |_, row| joined(row, " 0x", ",")),
    ] {
        let wide = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide = Vec::from_iter(wide.encode_utf16().flat_map(u16::to_le_bytes));
        assert!(read(&*text) == (bytes.clone(), vec![]), "{text}");
        assert!(read(wide) == (bytes.clone(), vec![]), "{text}");
    }
}

#[test]
fn a_garbled_row_after_a_repeat_is_unknown() {
    let log = encode::hexdump(&pattern());
    let start = log.find("00000200").unwrap();
    for at in start..start + 58 {
        for wrong in ["~", "", "3"] {
            let garbled = [&log[..at], wrong, &log[at + 1..]].concat();
            let (mut bytes, unknown) = read(garbled);
            if let [(0x200, 0x210)] = unknown[..] {
                bytes[0x200..0x210].copy_from_slice(&pattern()[0x200..0x210]);
            }
            assert!(bytes == pattern(), "{wrong} at {}: {unknown:x?}", at - start);
        }
    }
}

#[test]
fn a_row_of_octal_words_with_another_digit_is_unknown() {
    let log = "0000000 061141\n0000002 061141\n0000004 069141\n0000006 061141\n0000010 061141\n";
    assert_eq!(read(log), (b"abab\xff\xffabab".into(), vec![(4, 6)]));
}

#[test]
fn garbled_text_without_addresses_keeps_its_offsets() {
    let plain = lines(&pattern(), 30, |_, row| joined(row, "", ""));
    for wrong in ["2~", "2", "2\n1"] {
        let (bytes, unknown) = read(plain.replacen("202122", &format!("20{wrong}22"), 1));
        assert_eq!((&bytes[60..], unknown), (&pattern()[60..], vec![(30, 60)]));
    }
    let array = c_array("a", &pattern());
    assert_eq!(read(array.replacen("0x21,", "0x2~,", 1)).1, [(0x21, 0x22)]);
    assert_eq!(read(array.replacen("0x21,", "0x21", 1)).1, [(0x21, 0x23)]);
    assert_eq!(read(array.replacen("0x21,", "", 1)).1, [(0, pattern().len() - 1)]);
}

#[test]
fn each_c_array_is_a_member() {
    let (image, _) = images().next().unwrap();
    let file = c_array("logo", &pattern()) + &c_array("flash", &image);
    assert_sample(&open(file.as_bytes()), "C array member \"flash\"");
    let cut = open(&file.as_bytes()[..file.len() - 900]);
    assert!(cut.unknown().by_cause().any(|(cause, _)| cause == Cause::LostEnd));
}

#[test]
fn a_repeat_of_a_gigabyte_is_refused() {
    let log = encode::hexdump(&[0; 64]).replace("00000040", "40000000");
    assert!(refusal(log.as_bytes(), None).contains("its repeats stand for"));
}
