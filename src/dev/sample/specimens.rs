//! Tiny healthy files of the types that the sample lacks.

use std::io::Read;

use flate2::Compression;
use flate2::bufread::ZlibEncoder;

/// Each with its name.
pub(crate) fn all() -> Vec<(&'static str, Vec<u8>)> {
    let format = b"fmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0";
    let sound =
        [b"RIFF\x2c\0\0\0WAVE", &format[..], b"data\x08\0\0\0\x80\xa0\xc0\xa0\x80\x60\x40\x60"];
    // Two by two pixels, as the codes clear, 0, 1, 1, 0 and end.
    let gif = b"GIF89a\x02\0\x02\0\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\x02\0\x02\0\0\x02\x03\x44\x02\x05\0;";
    vec![
        ("tone.ogg", [page(2, 0, b"first"), page(0, 1, b"second"), page(4, 2, b"last")].concat()),
        ("baseline.jpg", jpeg(0xc0, &[([0, 63, 0], b"\x6b\xff\xd0\x6b")])),
        (
            "progressive.jpg",
            jpeg(
                0xc2,
                &[
                    ([0, 0, 0], b"\x7f\xff\xd0\x7f"),
                    ([1, 63, 0x01], b"\xaf\xff\xd0\xaf"),
                    ([1, 63, 0x10], b"\x3f\xff\xd0\x3f"),
                ],
            ),
        ),
        ("checks.gif", gif.to_vec()),
        ("tone.wav", sound.concat()),
        ("font.ttf", ttf()),
        ("font.woff", woff()),
        ("font.woff2", [b"wOF2", &words(&[0x1_0000, 52, 0x1_0000, 32, 2])[..], &[1; 28]].concat()),
        ("dot.webp", b"RIFF\x12\0\0\0WEBPVP8L\x06\0\0\0\x2f\0\0\0\0\x01".into()),
        (
            "list.xml",
            "<?xml version='1.0'?>\n<list>\n  <item id='1'>a &amp; b</item>\n</list>\n".into(),
        ),
        ("line.svg", "<svg xmlns='urn:x'>\n  <path d='M0 0L4 4z'/>\n</svg>\n".into()),
        ("page.css", "a {\n  color: #fff;\n}\n\np > b {\n  margin: 0 1px;\n}\n".into()),
    ]
}

fn page(flags: u8, number: u8, packet: &[u8]) -> Vec<u8> {
    let place = [7, 0, 0, 0, number, 0, 0, 0];
    let mut page =
        [b"OggS\0", &[flags][..], &[0; 8], &place, &[0; 4], &[1, packet.len() as u8], packet]
            .concat();
    let crc = !crc::Crc::<u32>::new(&crc::CRC_32_CKSUM).checksum(&page);
    page[22..26].copy_from_slice(&crc.to_le_bytes());
    page
}

/// Two grey blocks, with a restart marker between them.
fn jpeg(frame: u8, scans: &[([u8; 3], &[u8])]) -> Vec<u8> {
    let segment = |kind, body: &[u8]| [&[0xff, kind, 0, body.len() as u8 + 2], body].concat();
    let mut parts = vec![
        vec![0xff, 0xd8],
        segment(0xdb, &[&[0][..], &[16; 64]].concat()),
        segment(frame, &[8, 0, 8, 0, 16, 1, 1, 0x11, 0]),
        // For a mean, 0 is a change of one bit. For detail, 0 ends the block and 10 is one bit.
        segment(0xc4, &[&[0x00, 1][..], &[0; 15], &[1], &[0x10, 1, 1], &[0; 14], &[0, 1]].concat()),
        segment(0xdd, &[0, 1]),
    ];
    for (band, coded) in scans {
        parts.extend([segment(0xda, &[[1, 1, 0], *band].concat()), coded.to_vec()]);
    }
    [parts.concat(), vec![0xff, 0xd9]].concat()
}

fn words(all: &[u32]) -> Vec<u8> {
    all.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// Eight tables of one word each, which is also its checksum.
fn ttf() -> Vec<u8> {
    let tags = [b"cmap", b"glyf", b"head", b"hhea", b"hmtx", b"loca", b"maxp", b"name"];
    let tags = tags.map(|tag| u32::from_be_bytes(*tag));
    let entries = (0..).zip(tags).flat_map(|(index, tag)| words(&[tag, tag, 140 + 4 * index, 4]));
    [words(&[0x1_0000, 0x8_0080, 0x3_0000]), entries.collect(), words(&tags)].concat()
}

/// One stored table, and one packed.
fn woff() -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = ZlibEncoder::new(&[1; 64][..], Compression::default());
    encoder.read_to_end(&mut packed).expect("memory can be read");
    let len = packed.len() as u32;
    let header = words(&[0x1_0000, 88 + len, 0x2_0000, 112, 0, 0, 0, 0, 0, 0]);
    let (stored, deflated) = (words(&[84, 4, 4, 7]), words(&[88, len, 64, 0x1010_1010]));
    [b"wOFF", &header[..], b"cmap", &stored, b"glyf", &deflated, &words(&[7]), &packed].concat()
}
