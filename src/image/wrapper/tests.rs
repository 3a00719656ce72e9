use std::io::Write as _;

use flate2::{Compression, GzBuilder};

use super::*;
use crate::base::patch::{Patch, Write};
use crate::image::{Device, InMemory, Rewrite};

/// Eight bytes at 0x0800FFF8, a gap of eight, and four more in the next bank.
const HEX: &str = "\
:020000040800F2
:04FFF80001020304FB
:04FFFC00AABBCCDDF3
:020000040801F1
:0400080005060708DA
:0400000508000000EF
:00000001FF
";
const CONTENTS: &[u8] =
    b"\x01\x02\x03\x04\xaa\xbb\xcc\xdd\xff\xff\xff\xff\xff\xff\xff\xff\x05\x06\x07\x08";

fn gzipped(contents: &[u8]) -> Vec<u8> {
    let mut encoder =
        GzBuilder::new().filename("a.bin").mtime(7).write(vec![], Compression::fast());
    encoder.write_all(contents).unwrap();
    encoder.finish().unwrap()
}

fn open_within(file: &[u8], limit: u64) -> Result<Device, Error> {
    let limits = Limits { decompressed_bytes: limit, ..Limits::default() };
    Device::in_memory(file.to_vec(), &Default::default(), &limits)
}

fn open(file: &[u8]) -> Device {
    open_within(file, 1 << 20).unwrap()
}

/// Why it is not written to.
fn refusal(file: &[u8]) -> String {
    let mut device = open(file);
    if device.fork().is_some() {
        device.enter(0, &|_| false).unwrap();
    }
    device.admit_write().unwrap_err().to_string()
}

fn poke(offset: usize, bytes: &[u8]) -> Patch {
    Patch { writes: vec![Write { offset, bytes: bytes.to_vec() }] }
}

fn patched(file: &[u8], offset: usize, bytes: &[u8]) -> Vec<u8> {
    open(file).patched(0, &poke(offset, bytes)).unwrap()
}

/// The ways in which tools and editors save one text.
fn spellings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    vec![
        text.into(),
        text.to_lowercase().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.into(),
        format!("\n\n; built today\n{text}\n\x1a").into(),
    ]
}

#[test]
fn hex_reads_the_same_however_it_is_saved() {
    let spaced = HEX.replace('\n', " \n\n  ").into_bytes();
    for file in spellings(HEX).into_iter().chain([spaced, HEX.trim_end().into()]) {
        assert_eq!(open(&file).bytes(), CONTENTS);
    }
}

#[test]
fn hex_write_back_changes_one_record_in_the_files_own_style() {
    let expected = HEX.replace(":04FFFC00AABBCCDDF3", ":04FFFC00AAEECCDDC0");
    for (file, expected) in spellings(HEX).iter().zip(spellings(&expected)) {
        assert_eq!(patched(file, 5, b"\xee"), expected);
    }
}

#[test]
fn hex_write_back_adds_records_for_gaps_and_the_tail() {
    let expected = HEX.replace(":00000001FF", ":04000100ABCDFFFF85\n:00000001FF");
    for (file, expected) in spellings(HEX).iter().zip(spellings(&expected)) {
        assert_eq!(patched(file, 9, b"\xab\xcd"), expected);
    }
    let far = patched(HEX.as_bytes(), 0x1_0006, b"over");
    assert_eq!(&open(&far).bytes()[0x1_0004..0x1_000a], b"\xff\xffover");
}

#[test]
fn hex_with_segments_grows_past_their_reach() {
    let file = b":02000002F0000C\n:01FFF00041CF\n:00000001FF\n";
    let grown = patched(file, 15, b"xy");
    let text = String::from_utf8(grown.clone()).unwrap();
    assert!(text.contains(":020000020000FC\n:020000040010EA\n"), "{text}");
    assert_eq!(open(&grown).bytes(), [&b"A"[..], &[0xff; 14], b"xy"].concat());
}

#[test]
fn a_bad_hex_record_is_reported_with_its_line() {
    for (from, to, message) in [
        ("DDF3", "DDF4", "line 3: its checksum is F4 and should be F3"),
        (":04FFFC", "04FFFC", "line 3"),
        (":020000040800F2", "é20000040800F2", "line 1"),
        ("0708DA", "07", "line 5"),
        (":0400000508000000EF", ":0100080009EE", "line 6: another record has other bytes"),
        (":00000001FF\n", ":00000001FF\n:0100080009EE", "line 8: a record follows the end"),
        (":00000001FF\n", "", "no end-of-file record"),
    ] {
        let file = HEX.replace(from, to);
        assert!(refusal(file.as_bytes()).contains(message), "{}", refusal(file.as_bytes()));
    }
}

#[test]
fn gzip_members_are_joined_and_what_follows_them_is_kept() {
    let file = [gzipped(b"one "), gzipped(b"two"), vec![0; 5]].concat();
    assert_eq!(open(&file).bytes(), b"one two");
    let repacked = patched(&file, 4, b"TWO!");
    assert_eq!(open(&repacked).bytes(), b"one TWO!");
    assert_eq!(repacked[3..8], file[3..8], "flags and time");
    assert_eq!(&repacked[10..16], b"a.bin\0");
    assert!(repacked.ends_with(&[8, 0, 0, 0, 0, 0, 0, 0, 0]));
}

#[test]
fn a_truncated_gzip_stream_gives_what_it_has() {
    let mut random = fastrand::Rng::with_seed(1);
    let contents: Vec<u8> = (0..20_000).map(|_| random.u8(..)).collect();
    let file = gzipped(&contents);
    for len in [3, 12, 10_000, file.len() - 1] {
        assert!(refusal(&file[..len]).contains("truncated"), "{len}");
        let salvaged = open(&file[..len]);
        assert!(contents.starts_with(salvaged.bytes()));
        assert!(salvaged.bytes().len() + 2000 > len);
    }
}

#[test]
fn a_wrong_gzip_checksum_is_an_error() {
    let mut file = gzipped(b"contents");
    let checksum = file.len() - 8;
    file[checksum] ^= 3;
    assert!(refusal(&file).contains("damaged"));
}

#[test]
fn a_flipped_bit_is_put_back_in_the_header_and_the_trailer_of_each_member() {
    let (member, mut seen) = (gzipped(b"one "), 0);
    let whole = [&member[..], &member, &[0; 5]].concat();
    for bit in (0..16 * member.len()).step_by(5) {
        let mut file = whole.clone();
        file[bit / 8] ^= 1 << (bit % 8);
        let device = open(&file);
        assert_eq!((device.bytes(), device.unknown().parts()), (&b"one one "[..], vec![]), "{bit}");
        if let Some(Rewrite::Patch { patch, .. }) = device.mending() {
            patch.apply(&mut file);
            assert_eq!(file, whole, "{bit}");
            seen += 1;
        }
    }
    // The time, the name and the system have no checksum.
    assert!(seen > 16 * member.len() / 5 / 2, "{seen}");
}

#[test]
fn bytes_that_only_nearly_start_as_gzip_are_none() {
    assert_eq!(open(b"\x1f\x8b\x09\0\0\0\0\0\0\0and so on").depth(), 0);
}

#[test]
fn layers_nest_and_are_written_back_in_order() {
    let file = gzipped(&gzipped(HEX.as_bytes()));
    let repacked = open(&patched(&file, 0, b"Z"));
    assert_eq!(repacked.steps(), ["gzip", "gzip", "Intel HEX"]);
    assert_eq!(repacked.bytes(), [b"Z", &CONTENTS[1..]].concat());
    let deep = (0..9).fold(b"x".to_vec(), |file, _| gzipped(&file));
    assert_eq!(
        open_within(&deep, 1 << 20).err().unwrap().to_string(),
        "it is wrapped more than 8 times over"
    );
}

#[test]
fn the_size_limit_is_exact() {
    for file in [gzipped(CONTENTS), HEX.into()] {
        assert!(open_within(&file, 20).is_ok());
        assert!(matches!(open_within(&file, 19), Err(Error::TooLarge(_, 19))));
    }
}

#[test]
fn an_image_whose_boot_sector_is_gzipped_is_not_unpacked() {
    let file = [gzipped(b"boot code"), b"a file system".to_vec()].concat();
    let opened = Device::new(
        std::sync::Arc::new(InMemory(file)),
        &Hints::default(),
        &Limits::default(),
        &|_| true,
    );
    assert_eq!(opened.unwrap().depth(), 0);
}

#[test]
fn offsets_wrap_in_a_segment() {
    let file = b":020000021000EC\n:04FFFE0001020304F5\n:00000001FF\n";
    let device = open(file);
    assert_eq!((&device.bytes()[..2], &device.bytes()[0xfffe..]), (&[3, 4][..], &[1, 2][..]));
    assert_eq!(patched(file, 1, &[5]), b":020000021000EC\n:04FFFE0001020305F4\n:00000001FF\n");
}

#[test]
fn distant_ranges_cost_no_memory_and_are_written_back() {
    let file = HEX.replace(":020000040801F1", ":0200000490006A");
    let mut device = open(file.as_bytes());
    device.enter(1, &|_| false).unwrap();
    assert_eq!((device.bytes(), device.origin()), (&CONTENTS[16..], 0x9000_0008 - 0x0800_fff8));
    let expected = file.replace(":0400080005060708DA", ":0400080005060709D9");
    assert_eq!(device.patched(0, &poke(3, &[9])).unwrap(), expected.as_bytes());
}

#[test]
fn erased_bytes_that_are_written_get_a_record() {
    assert!(!open(&patched(HEX.as_bytes(), 8, &[0xff; 8])).unknown().touches(0..20));
}

#[test]
fn s_records_read_the_same_however_they_are_saved() {
    let text = "S00600004844521B\nS10501000102F6\nS2060001020304EF\nS3060000010405EF\nS5030003F9\n";
    for file in spellings(text) {
        let device = open(&file);
        assert_eq!((device.bytes(), device.notes()), (&[1, 2, 3, 4, 5][..], Vec::new()));
    }
    let device = open(text.replace("S2060001020304EF\n", "").as_bytes());
    assert_eq!(device.unknown().parts(), [(2..4, Cause::BadRecord)]);
    assert!(device.notes()[0].contains("it counts 3 records, not 2"));
}

#[test]
fn logs_read_the_same_whatever_printed_them() {
    for log in [
        "80000000: 61 62 20 20    ab  \n80000004: 63 64 00 ff    cd..\n",
        "=> md.l 80000000 2\n80000000: 20206261    ab  \n80000004: ff006463    cd..\n=> ",
        "[ 1.25] 0x1000: 6162 2020  ab\n12:00:01.5 -> 0x1004: 6364 00FF  cd..random: init done\n",
        "000000 61 62 20 20  >ab  <\n000004 63 64 00 ff  >cd..<\n000008\n",
        "0000000 061141 020040\n0000004 062143 177400\n0000010\n",
        "00000000: 61 62 20 20\n00000004: 63 64 00 ff\n",
    ] {
        for file in spellings(log) {
            let mut device = open(&file);
            device.enter(0, &|_| false).unwrap();
            assert_eq!(device.bytes(), b"ab  cd\0\xff", "{log}");
        }
    }
}

/// Each holds `dump.bin`.
const STREAMS: [(&str, &[u8]); 3] = [
    ("xz", include_bytes!("../../../corpus/wrappers/dump.xz")),
    ("Zstandard", include_bytes!("../../../corpus/wrappers/dump.zst")),
    ("bzip2", include_bytes!("../../../corpus/wrappers/dump.bz2")),
];
const DUMP: &[u8] = include_bytes!("../../../corpus/wrappers/dump.bin");

#[test]
fn other_streams_are_joined_and_held_to_the_limit() {
    let paddings: [&[u8]; 3] = [&[0; 8], b"\x50\x2a\x4d\x18\x02\0\0\0ab", b""];
    for ((name, stream), padding) in STREAMS.into_iter().zip(paddings) {
        let (file, len) = ([stream, padding, stream].concat(), 2 * DUMP.len() as u64);
        let device = open_within(&file, len).unwrap();
        assert_eq!((device.bytes(), device.steps()), (&DUMP.repeat(2)[..], vec![name.into()]));
        assert!(device.notes().is_empty() && refusal(&file).contains("cannot be changed"));
        assert!(matches!(open_within(&file, len - 1), Err(Error::TooLarge(..))));
    }
}

#[test]
fn a_damaged_stream_gives_no_wrong_byte_as_known() {
    for (name, stream) in STREAMS {
        for at in 10..stream.len() {
            let cut = open(&stream[..at]);
            assert!(DUMP.starts_with(cut.bytes()), "{name} cut at {at}");
            assert!(cut.notes()[0].contains("truncated"), "{name} cut at {at}");
            let mut file = stream.to_vec();
            file[at] ^= 4;
            let device = open(&file);
            let is_doubted = !device.unknown().is_empty();
            assert!(is_doubted || DUMP.starts_with(device.bytes()), "{name} at {at}");
            assert!(device.bytes() == DUMP || !device.notes().is_empty(), "{name} at {at}");
        }
    }
    assert!(open(&STREAMS[0].1[..STREAMS[0].1.len() / 2]).bytes().len() > 100);
}

#[test]
fn zstd_gives_the_blocks_before_a_cut_and_has_a_bounded_window() {
    let frame =
        |window: u8| [b"\x28\xb5\x2f\xfd\0", &[window][..], b"\x18\0\0abc\x18\0\0d"].concat();
    assert_eq!(open(&frame(17 << 3)).bytes(), b"abc");
    let refused = open_within(&frame(18 << 3), 1 << 30).err().unwrap();
    assert!(refused.to_string().contains("window"));
}
