//! Trees, listings and operations.

use std::collections::BTreeMap;
use std::io::{self, Write};

use crate::bugs::{Bug, spend};
use crate::dialect::dialect;
use crate::disk::{Outcome, require};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    File,
    Directory,
    Link,
}

const LETTERS: [(Kind, &str); 3] = [(Kind::File, "f"), (Kind::Directory, "d"), (Kind::Link, "l")];

pub struct Node {
    pub kind: Kind,
    pub mode: i64,
    pub data: Vec<u8>,
}

/// Nodes by path. The root's path is empty.
pub type Tree = BTreeMap<Vec<u8>, Node>;

pub enum Operation {
    Put { mode: usize, path: Vec<u8>, data: Vec<u8> },
    Append { path: Vec<u8>, data: Vec<u8> },
    Truncate { path: Vec<u8>, size: usize },
    Mkdir { mode: usize, path: Vec<u8> },
    Remove { path: Vec<u8> },
    Move { from: Vec<u8>, to: Vec<u8> },
}

pub fn is_legal_name(name: &[u8]) -> bool {
    let is_forbidden = |&byte: &u8| byte == 0 || byte == b'/' && !dialect().allows_slash;
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(is_forbidden)
}

pub fn join(directory: &[u8], name: &[u8]) -> Outcome<Vec<u8>> {
    require(is_legal_name(name) || Bug::EscapesDirectory.planted())?;
    spend(directory.len() + name.len());
    Ok([directory, b"/", name].concat())
}

/// A path's directory and name.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let slash = path.iter().rposition(|&byte| byte == b'/').expect("a path has a slash");
    (&path[..slash], &path[slash + 1..])
}

pub fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or(bytes)
}

pub fn encode(line: &mut Vec<u8>, bytes: &[u8]) {
    const DIGITS: &[u8] = b"0123456789abcdef";
    for &byte in bytes {
        if byte.is_ascii_graphic() && (byte != b'%' || Bug::UnescapedPercent.planted()) {
            line.push(byte);
            continue;
        }
        line.push(b'%');
        if byte > 127 && Bug::SignExtendedEscape.planted() {
            line.extend(b"ffffff");
        }
        line.push(DIGITS[usize::from(byte >> 4)]);
        line.push(DIGITS[usize::from(byte & 15)]);
    }
}

fn decode(word: &str) -> Vec<u8> {
    let mut pieces = word.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        bytes.push(u8::from_str_radix(&piece[..2], 16).expect("two hex digits follow a %"));
        bytes.extend_from_slice(&piece.as_bytes()[2..]);
    }
    bytes
}

pub fn print_listing(tree: &Tree) {
    let mut listing = Vec::new();
    for (path, node) in tree {
        let (_, letter) = LETTERS.iter().find(|row| row.0 == node.kind).expect("it has a letter");
        listing.extend(format!("{letter} {} ", node.mode).bytes());
        encode(&mut listing, path);
        listing.push(b' ');
        encode(&mut listing, &node.data);
        listing.push(b'\n');
    }
    io::stdout().write_all(&listing).expect("the listing can be written");
}

/// Parses each line of standard input from its four words, of which the last may be empty.
fn parse_lines<T>(parse: impl Fn([&str; 4]) -> T) -> impl Iterator<Item = T> {
    io::stdin().lines().map(move |line| {
        let line = line.expect("the input is text");
        assert!(line.len() < 1 << 16 || !Bug::ShortLineBuffer.planted(), "buffer overrun");
        let mut words = line.split(' ');
        parse(std::array::from_fn(|_| words.next().unwrap_or_default()))
    })
}

pub fn read_listing() -> Tree {
    parse_lines(|[letter, mode, path, data]| {
        let (kind, _) = *LETTERS.iter().find(|row| row.1 == letter).expect("KIND is known");
        let mode = mode.parse().expect("MODE is a number");
        (decode(path), Node { kind, mode, data: decode(data) })
    })
    .collect()
}

pub fn read_operations() -> impl Iterator<Item = Operation> {
    let number = |word: &str| word.parse().expect("a number");
    parse_lines(move |words| match words {
        ["put", mode, path, data] => {
            Operation::Put { mode: number(mode), path: decode(path), data: decode(data) }
        }
        ["append", path, data, _] => Operation::Append { path: decode(path), data: decode(data) },
        ["truncate", path, size, _] => {
            Operation::Truncate { path: decode(path), size: number(size) }
        }
        ["mkdir", mode, path, _] => Operation::Mkdir { mode: number(mode), path: decode(path) },
        ["rm", path, ..] => Operation::Remove { path: decode(path) },
        ["mv", from, to, _] => Operation::Move { from: decode(from), to: decode(to) },
        [other, ..] => panic!("unknown operation `{other}`"),
    })
}
