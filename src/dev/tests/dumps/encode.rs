//! Saves bytes in each form, as tools do. It shares no code with the readers.

use std::fmt::Write as _;
use std::io::Write as _;

use fastrand::Rng;
use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut file);
    for &(name, bytes) in members {
        let entry = archive.new_file(name).compression_method(rawzip::CompressionMethod::DEFLATE);
        let (mut entry, config) = entry.start().unwrap();
        let mut writer = config.wrap(DeflateEncoder::new(&mut entry, Compression::fast()));
        writer.write_all(bytes).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap();
    file
}

pub fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for &(name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

/// The blocks of one family.
pub fn uf2(bytes: &[u8], address: u32, payload_len: usize, family: u32) -> Vec<Vec<u8>> {
    let total = bytes.len().div_ceil(payload_len) as u32;
    let block = |(payload, number): (&[u8], u32)| {
        let (address, len) = (address + number * payload_len as u32, payload.len() as u32);
        let words = [0x0a32_4655, 0x9e5d_5157, 0x2000, address, len, number, total, family];
        let mut block = [words.map(u32::to_le_bytes).as_flattened(), payload].concat();
        block.resize(508, 0);
        [&block[..], &0x0ab1_6f30_u32.to_le_bytes()].concat()
    };
    bytes.chunks(payload_len).zip(0..).map(block).collect()
}

fn digits(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        write!(text, "{byte:02X}").unwrap();
        text
    })
}

/// Rows of 16 bytes with their addresses.
fn rows(bytes: &[u8], address: u32) -> impl Iterator<Item = (&[u8], u32)> {
    bytes.chunks(16).zip((address..).step_by(16))
}

/// With addresses of `width` bytes.
pub fn srec(bytes: &[u8], address: u32, width: usize) -> String {
    let record = |kind: usize, address: u32, data: &[u8]| {
        let len = [(width + data.len() + 1) as u8];
        let body = [&len, &address.to_be_bytes()[4 - width..], data].concat();
        let sum = body.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte));
        format!("S{kind}{}{:02X}\n", digits(&body), !sum)
    };
    let records = rows(bytes, address).map(|(row, address)| record(width - 1, address, row));
    records.chain([record(11 - width, 0, &[])]).collect()
}

/// Leaves out erased rows.
pub fn intel_hex(ranges: &[(u32, &[u8])]) -> String {
    let (mut records, mut bank) = (Vec::new(), None);
    let all = ranges.iter().flat_map(|&(address, bytes)| rows(bytes, address));
    for (row, address) in all.filter(|(row, _)| row.iter().any(|&byte| byte != 0xff)) {
        if bank.replace(address >> 16) != Some(address >> 16) {
            records.push(ihex::Record::ExtendedLinearAddress((address >> 16) as u16));
        }
        records.push(ihex::Record::Data { offset: address as u16, value: row.into() });
    }
    records.push(ihex::Record::EndOfFile);
    ihex::create_object_file_representation(&records).unwrap()
}

fn as_text(row: &[u8]) -> String {
    row.iter().map(|&byte| if matches!(byte, 32..=126) { char::from(byte) } else { '.' }).collect()
}

/// The words of `row`, `len` bytes each.
fn words(row: &[u8], len: usize) -> String {
    Vec::from_iter(row.chunks(len).map(digits)).join(" ").to_lowercase()
}

pub fn u_boot(bytes: &[u8]) -> String {
    let mut log = "\0U-Boot 2024.01\r\n\r\nDRAM:  64 MiB\r\n=> md.b 82000000 40\r\n".to_owned();
    for (row, address) in rows(bytes, 0x8200_0000) {
        write!(log, "{address:08x}: {:47}  {}\r\n", words(row, 1), as_text(row)).unwrap();
        if address % 1024 == 0 {
            log.push_str("\x1b[1m=> \x1b[0m\r\nethernet@0: link is up\r\n");
        }
    }
    log + "=> "
}

pub fn xxd(bytes: &[u8]) -> String {
    let line = |(row, at)| format!("{at:08x}: {:39}  {}\n", words(row, 2), as_text(row));
    rows(bytes, 0).map(line).collect()
}

pub fn hexdump(bytes: &[u8]) -> String {
    let (mut log, mut last) = (String::new(), &[][..]);
    for (row, address) in rows(bytes, 0) {
        let (left, right) = row.split_at(row.len().min(8));
        if row != last {
            let (left, right) = (words(left, 1), words(right, 1));
            writeln!(log, "{address:08x}  {left:23}  {right:23}  |{}|", as_text(row)).unwrap();
        } else if !log.ends_with("*\n") {
            log.push_str("*\n");
        }
        last = row;
    }
    format!("{log}{:08x}\n", bytes.len())
}

/// Whole pages, whose spare bytes are erased but for the last `ecc_len`.
pub fn nand(bytes: &[u8], (data, spare): (usize, usize), ecc_len: usize, rng: &mut Rng) -> Vec<u8> {
    let page = |page: &[u8]| {
        let mut page = page.to_vec();
        page.resize(data + spare, 0xff);
        rng.fill(&mut page[data + spare - ecc_len..]);
        page
    };
    bytes.chunks(data).flat_map(page).collect()
}

pub fn swapped(bytes: &[u8], word_len: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(bytes.len().next_multiple_of(word_len), 0xff);
    bytes.chunks_mut(word_len).for_each(<[u8]>::reverse);
    bytes
}

pub fn crlf(bytes: &[u8]) -> Vec<u8> {
    Vec::from_iter(bytes.split(|&byte| byte == b'\n')).join(&b"\r\n"[..])
}

/// What a text-mode copy makes of CRLF.
pub fn lf(bytes: &[u8]) -> Vec<u8> {
    let kept = (0..bytes.len()).filter(|&at| !bytes[at..].starts_with(b"\r\n"));
    kept.map(|at| bytes[at]).collect()
}
