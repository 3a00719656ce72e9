//! Names of files and directories.

use arbitrary::Unstructured;
use fastrand::Rng;

use super::{Draw, Shape, Texture};

const USUAL: [&str; 16] = [
    "a", "b", "init.lua", "bin", "lib", "etc", "boot", "README", "main.c", "config", "data.bin",
    "kernel", "x", "log.txt", "usr", "font.psf",
];

/// Legal names that shells, listings, patterns and path code tend to trip over.
const AWKWARD: [&str; 16] = [
    "...",
    ".a",
    "..a",
    "a.",
    " ",
    "a b",
    "a ",
    "%",
    "%41",
    "-r",
    "*",
    "a\\b",
    "\n",
    "%s%n",
    "é",
    "日本語",
];

/// A legal name of at most `longest` bytes. It may resemble or equal `neighbour`.
pub(crate) fn draw(
    u: &mut Unstructured<'_>,
    shape: &Shape,
    longest: usize,
    neighbour: &[u8],
) -> Vec<u8> {
    let longest = longest.clamp(1, shape.longest_name);
    let name = match u.within(0..=15) {
        0..=5 => u.one_of(USUAL).into(),
        6..=8 => letters(u.within(1..=12), u.seed()),
        9 | 10 => letters(longest - u.one_of([0, 0, 1, longest / 2]), u.seed()),
        11 => u.one_of(AWKWARD).into(),
        12 | 13 => odd(u.within(1..=10), shape.utf8_names, u.seed()),
        _ => resembling(u, neighbour),
    };
    made_legal(name, shape, longest)
}

/// As much of the start of `name` as the format allows, and at most `longest` bytes.
pub(crate) fn made_legal(mut name: Vec<u8>, shape: &Shape, longest: usize) -> Vec<u8> {
    let end = name.iter().position(|byte| matches!(byte, 0 | b'/')).unwrap_or(name.len());
    name.truncate(end.min(longest));
    if let (true, Err(error)) = (shape.utf8_names, str::from_utf8(&name)) {
        name.truncate(error.valid_up_to());
    }
    if matches!(&name[..], b"" | b"." | b"..") { b"_".to_vec() } else { name }
}

pub(crate) fn letters(length: usize, seed: u64) -> Vec<u8> {
    Texture::Letters.bytes(length, seed)
}

fn odd(length: usize, utf8: bool, seed: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let mut name = Vec::new();
    while name.len() < length {
        if utf8 {
            let highest = ['\x7f', '\u{7ff}', '\u{ffff}', char::MAX][rng.usize(..4)];
            name.extend(rng.char('\x01'..=highest).encode_utf8(&mut [0; 4]).bytes());
        } else {
            name.push(rng.u8(1..));
        }
        name.retain(|&byte| byte != b'/');
    }
    name
}

/// A name that a careless comparison takes for `other`.
fn resembling(u: &mut Unstructured<'_>, other: &[u8]) -> Vec<u8> {
    let stem = &other[..other.len().saturating_sub(1)];
    match u.within(0..=3) {
        0 => [other, b"2"].concat(),
        1 => stem.to_vec(),
        2 => [stem, b"~"].concat(),
        _ => other.to_ascii_uppercase(),
    }
}
