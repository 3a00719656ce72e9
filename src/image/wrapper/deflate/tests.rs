use std::io::Write;

use flate2::Compression;
use flate2::write::DeflateEncoder;

use super::checksum::Checksum;
use super::*;
use crate::volume::fs::Cause;

/// Lines of made-up words, which repeat.
fn text(len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    let words =
        Vec::from_iter((0..len.isqrt()).map(|_| format!("{:x} ", rng.u32(..) >> rng.u8(..24))));
    let picks = std::iter::repeat_with(|| words[rng.u16(..words.len() as u16) as usize].bytes());
    picks.flatten().take(len).collect()
}

fn noise(len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(2);
    (0..len).map(|_| rng.u8(..)).collect()
}

/// A stream with a block for each piece, and the trailer of gzip.
fn packed(pieces: &[&[u8]], level: u32) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(level));
    for piece in pieces {
        encoder.write_all(piece).and_then(|()| encoder.flush()).unwrap();
    }
    let contents = pieces.concat();
    let trailer = [crc32fast::hash(&contents), contents.len() as u32].map(u32::to_le_bytes);
    [&encoder.finish().unwrap(), trailer.as_flattened()].concat()
}

fn stream(file: &[u8]) -> Stream<'_> {
    Stream { file, start: 0, seal: None, limit: 1 << 20 }
}

fn ample() -> Effort {
    Effort::new(0, 100_000_000, None)
}

fn reading(file: &[u8]) -> Reading {
    Walker { stream: &stream(file), effort: &mut ample(), known: None }.read(None, 0).unwrap()
}

fn unpacked(tokens: impl Iterator<Item = Token>) -> Vec<u8> {
    let mut bytes = Vec::new();
    tokens.for_each(|token| unpack(token, &mut bytes, |byte| byte));
    bytes
}

#[test]
fn a_sound_stream_reads_as_it_was_written_and_is_not_garbled() {
    let pieces = [&text(9000)[..], &noise(300), b"short", &[0; 3000]];
    for level in [0, 1, 6, 9] {
        let Reading { steps, is_whole, .. } = reading(&packed(&pieces, level));
        let bytes = unpacked(steps.iter().map(|step| step.token));
        assert!(is_whole && bytes == pieces.concat());
        assert_eq!(holes::first_garbled(&steps, 0, &bytes, &[]), None);
    }
}

#[test]
fn the_checksum_follows_the_tokens_whatever_bytes_they_replace() {
    let contents = [text(3000), vec![0; 140_000], text(3000)].concat();
    let mut tokens =
        Vec::from_iter(reading(&packed(&[&contents], 6)).steps.iter().map(|it| it.token));
    let mut sum = Checksum::new(noise(contents.len()));
    tokens.iter().rev().for_each(|&token| sum.prepend(token));
    assert_eq!(sum.value, crc32fast::hash(&contents));
    sum.remove(std::mem::replace(&mut tokens[0], Token::Literal(b'!')));
    sum.prepend(tokens[0]);
    assert_eq!(sum.value, crc32fast::hash(&unpacked(tokens.into_iter())));
}

#[test]
fn a_flipped_bit_is_found_in_every_kind_of_block() {
    let whole = packed(&[&text(260), &noise(50), b"short", &[0; 900]], 6);
    for bit in (0..8 * whole.len()).step_by(19) {
        let mut file = whole.clone();
        flip(&mut file, &[bit]);
        if !stream(&file).holds(None, &mut ample()) {
            let diagnosis = stream(&file).diagnose(None, &mut ample());
            let Diagnosis::Flipped { bits, is_sure: true } = diagnosis else { panic!("bit {bit}") };
            flip(&mut file, &bits);
            assert!(stream(&file).holds(None, &mut ample()), "bit {bit}");
        }
    }
}

#[test]
fn the_search_ends_with_its_effort() {
    let mut file = packed(&[&text(9000)], 6);
    file[100] ^= 1;
    let mut effort = Effort::new(0, 80_000, None);
    assert!(!matches!(stream(&file).diagnose(None, &mut effort), Diagnosis::Flipped { .. }));
    assert!((80_000..120_000).contains(&effort.spent), "{}", effort.spent);
    assert!(matches!(stream(&file).diagnose(None, &mut ample()), Diagnosis::Flipped { .. }));
}

#[test]
fn a_stream_is_taken_up_behind_a_hole_in_its_tokens_or_its_tables() {
    let contents = [text(9000), noise(3000), text(12_000)].concat();
    let pieces = [&contents[..9000], &contents[9000..12_000], &contents[12_000..]];
    let whole = packed(&pieces, 6);
    let last_tables = packed(&pieces[..2], 6).len() - 10;
    for at in [0, 700, last_tables - 2000, last_tables + 600] {
        let mut file = whole.clone();
        file[at..at + 512].fill(0xff);
        let diagnosis = stream(&file).diagnose(Some(at..at + 512), &mut ample());
        let Diagnosis::Hole(resumed) = diagnosis else { panic!("at {at}") };
        let given = resumed.behind(Vec::new(), true, "");
        let known = (0..contents.len()).filter(|&at| !given.unknown.touches(at..at + 1));
        assert!(known.clone().all(|at| given.bytes[at] == contents[at]), "at {at}");
        assert!(known.filter(|&at| at > 9000).count() > 3000, "at {at}");
        let doubted = given.unknown.parts().into_iter().find(|it| it.1 == Cause::FailedChecksum);
        assert_eq!(doubted.map(|(range, _)| range.end), Some(contents.len()));
    }
}
