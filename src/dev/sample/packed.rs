//! Compressed files.

use std::io::Read;

use flate2::Compression;
use flate2::bufread::{DeflateEncoder, GzEncoder, ZlibEncoder};

use super::words::Author;
use super::{Dice, texts};

fn output(mut encoder: impl Read) -> Vec<u8> {
    let mut packed = Vec::new();
    encoder.read_to_end(&mut packed).expect("memory can be read");
    packed
}

pub(crate) fn gzip(data: &[u8]) -> Vec<u8> {
    output(GzEncoder::new(data, Compression::default()))
}

/// A grainy gradient, in RGB.
pub(super) fn png(author: &mut Author, len: usize) -> Vec<u8> {
    let width = author.rng.among(16..48);
    let (height, grain) = (len / width + 1, author.rng.u8(2..8));
    let mut rows = Vec::new();
    for _ in 0..height {
        // Filter 1 stores each byte as its difference from the pixel on the left.
        rows.push(1);
        rows.extend((0..3 * width).map(|_| author.rng.u8(..grain).wrapping_sub(1)));
    }
    let size = [width, height].map(|it| (it as u32).to_be_bytes()).concat();
    let chunks = [
        [b"IHDR", &size[..], &[8, 2, 0, 0, 0]].concat(),
        [b"IDAT", &output(ZlibEncoder::new(&rows[..], Compression::default()))[..]].concat(),
        b"IEND".to_vec(),
    ];
    let mut file = b"\x89PNG\r\n\x1a\n".to_vec();
    for chunk in chunks {
        file.extend((chunk.len() as u32 - 4).to_be_bytes());
        file.extend(&chunk);
        file.extend(crc32fast::hash(&chunk).to_be_bytes());
    }
    file
}

/// A few scripts.
pub(super) fn zip(author: &mut Author, len: usize) -> Vec<u8> {
    let halves = |all: &[u16]| all.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>();
    let words = |all: &[u32]| all.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>();
    let (mut file, mut directory, count) = (Vec::new(), Vec::new(), author.rng.u16(1..4));
    for number in 0..count {
        let name = author.fill(&format!("$n{number}.lua"));
        let data = texts::lua(author, 2 * len / usize::from(count)).into_bytes();
        let packed = output(DeflateEncoder::new(&data[..], Compression::default()));
        // The version, flags, method, time and date; the checksum and sizes; the lengths of the rest.
        let facts = [
            halves(&[20, 0, 8, 0x6000, 0x5821]),
            words(&[crc32fast::hash(&data), packed.len() as u32, data.len() as u32]),
            halves(&[name.len() as u16, 0]),
        ]
        .concat();
        let place = words(&[file.len() as u32]);
        directory
            .extend([b"PK\x01\x02\x14\0", &facts[..], &[0; 10], &place, name.as_bytes()].concat());
        file.extend([b"PK\x03\x04", &facts[..], name.as_bytes(), &packed].concat());
    }
    let place = words(&[directory.len() as u32, file.len() as u32]);
    [&file, &directory, &b"PK\x05\x06"[..], &halves(&[0, 0, count, count]), &place, &[0; 2]]
        .concat()
}
