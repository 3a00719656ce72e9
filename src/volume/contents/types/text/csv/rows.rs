//! Rows, and what their cells hold.

use std::ops::Range;

use super::super::scanner::Scanner;

const MISSING: [&[u8]; 7] = [b"", b"na", b"nan", b"n/a", b"null", b"none", b"inf"];
pub(super) const LONGEST_ROW: usize = 16 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum CellKind {
    Missing,
    /// Also a date or a time.
    Number,
    /// It would be a number but for one byte.
    NearNumber,
    Words,
}

pub(super) fn kind(cell: &[u8]) -> CellKind {
    let cell = cell.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(cell);
    let (mut has_digit, mut foreign) = (false, 0);
    for byte in cell {
        match byte {
            b'0'..=b'9' => has_digit = true,
            b'+'..=b'/' | b':' | b' ' => {}
            b'e' | b'E' | b'T' | b'Z' if has_digit => {}
            _ if foreign > 0 || MISSING.iter().any(|it| it.eq_ignore_ascii_case(cell)) => {
                return if foreign > 0 { CellKind::Words } else { CellKind::Missing };
            }
            _ => foreign += 1,
        }
    }
    match (has_digit, foreign) {
        (false, 0) => CellKind::Missing,
        (false, _) => CellKind::Words,
        (true, 0) => CellKind::Number,
        (true, _) => CellKind::NearNumber,
    }
}

fn is_line_break(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

#[derive(Default)]
pub(super) struct CsvRow {
    pub place: Range<usize>,
    pub cells: Vec<(Range<usize>, CellKind)>,
    pub has_stray_quote: bool,
}

impl CsvRow {
    /// Becomes the row at `start`, if there is one. One that is too long is split.
    pub fn load(&mut self, data: &[u8], start: usize, separator: u8) -> bool {
        let mut text = Scanner { data: &data[..data.len().min(start + LONGEST_ROW)], at: start };
        self.cells.clear();
        self.has_stray_quote = false;
        loop {
            text.take(|byte| byte == b' ');
            let at = text.at;
            while text.eat(b"\"") {
                self.has_stray_quote |= text.until(b"\"").is_err();
            }
            let is_quoted = text.at > at;
            let bare = text.take(|byte| byte != separator && !is_line_break(byte));
            self.has_stray_quote |= is_quoted && !bare.trim_ascii().is_empty();
            self.cells.push((at..text.at, kind(&data[at..text.at])));
            if !text.eat(&[separator]) {
                break;
            }
        }
        text.take(|byte| byte == b'\r');
        text.eat(b"\n");
        self.place = start..text.at;
        text.at > start
    }

    /// Becomes the next row that is neither blank nor a comment.
    pub fn advance(&mut self, data: &[u8], separator: u8) -> bool {
        let mut text = Scanner { data, at: self.place.end };
        text.take(is_line_break);
        while text.eat(b"#") {
            text.line();
            text.take(is_line_break);
        }
        self.load(data, text.at, separator)
    }

    pub fn has(&self, kind: CellKind) -> bool {
        self.cells.iter().any(|cell| cell.1 == kind)
    }
}
