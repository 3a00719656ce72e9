//! Where a table gives way to another file.

use super::RULE_ROWS;
use super::rows::{CellKind, CsvRow, kind};

const CONVINCING_ROWS: usize = 3;
const LONGEST_HEADING: usize = 64;

/// What the last column has held so far. It tells where a row runs into the next file.
struct Alphabet {
    has: [bool; 256],
    longest: usize,
}

impl Alphabet {
    fn class(byte: u8) -> usize {
        usize::from(match byte {
            b'0'..=b'9' | b'.' => b'0',
            b'a'..=b'z' => b'a',
            b'A'..=b'Z' => b'A',
            _ => byte,
        })
    }

    fn learn(&mut self, cell: &[u8]) {
        cell.iter().for_each(|&byte| self.has[Self::class(byte)] = true);
        self.longest = self.longest.max(cell.len());
    }

    /// How much of the start of `cell` is like the others.
    fn familiar_len(&self, cell: &[u8]) -> usize {
        let len = cell.iter().take_while(|&&byte| self.has[Self::class(byte)]).count();
        if len == cell.len() { len } else { len.min(self.longest) }
    }
}

/// Whether `row` can be the first of a table, and not a line of prose or of a program.
fn is_start(data: &[u8], row: &CsvRow) -> bool {
    let is_heading = |cell: &[u8]| {
        cell.len() <= LONGEST_HEADING
            && (cell.starts_with(b"\"") || !cell.iter().any(|it| b"={};\\\"".contains(it)))
    };
    row.cells.last().is_some_and(|last| !last.0.is_empty() || !row.has(CellKind::Number))
        && row.cells.len() > 1
        && !row.has_stray_quote
        && row.cells.iter().all(|cell| is_heading(&data[cell.0.clone()]))
}

/// Moves `seen` past all that it looks at.
pub(super) fn table_end(data: &[u8], separator: u8, seen: &mut usize) -> Option<usize> {
    let mut load = |row: &mut CsvRow, start| {
        let is_loaded = row.load(data, start, separator);
        *seen = row.place.end.max(*seen);
        is_loaded
    };
    let (mut first, mut row, mut next) = <(CsvRow, CsvRow, CsvRow)>::default();
    (load(&mut first, 0) && is_start(data, &first) && load(&mut row, first.place.end))
        .then_some(())?;
    let (width, header) = (first.cells.len(), &data[first.place.clone()]);
    let mut is_numeric: Vec<_> = row.cells.iter().map(|cell| cell.1 == CellKind::Number).collect();
    let has_numbers = row.has(CellKind::Number);
    // Whether most of the columns of numbers go on. A new header has none.
    let has_shape = |row: &CsvRow, is_numeric: &[bool]| {
        let numeric = || row.cells.iter().zip(is_numeric).filter(|it| *it.1);
        let broken = numeric().filter(|it| it.0.1 == CellKind::Words).count();
        let has_text = row.has(CellKind::Words) || row.has(CellKind::NearNumber);
        let has_lost_numbers = has_numbers && has_text && !row.has(CellKind::Number);
        2 * broken <= numeric().count() && !has_lost_numbers
    };
    let fits = |row: &CsvRow, is_numeric: &[bool]| {
        let is_header = !first.has(CellKind::Number) && &data[row.place.clone()] == header;
        row.cells.len() == width && !row.has_stray_quote && !is_header && has_shape(row, is_numeric)
    };
    let mut alphabet = Alphabet { has: [false; 256], longest: 0 };
    let (mut count, mut end) = (1, first.place.end);
    while let Some((last, _)) = row.cells.get(width - 1).cloned() {
        let (cell, is_fit) = (&data[last.clone()], fits(&row, &is_numeric));
        let goes_on = is_fit && load(&mut next, row.place.end) && fits(&next, &is_numeric);
        let len = alphabet.familiar_len(cell);
        // An unusual cell is whole if it is a number or in quotes.
        let is_quoted = cell.starts_with(b"\"") && cell.ends_with(b"\"");
        let is_whole = len == cell.len() || is_fit && (is_quoted || kind(cell) == CellKind::Number);
        if !goes_on && !is_whole && len > 0 {
            row.cells.truncate(width - 1);
            row.cells.push((last.start..last.start + len, kind(&cell[..len])));
            let mut columns = row.cells.iter().zip(&is_numeric);
            if has_numbers
                && columns.all(|(cell, &is_numeric)| !is_numeric || cell.1 != CellKind::Words)
            {
                (count, end) = (count + 1, last.start + len);
                break;
            }
        }
        if is_fit {
            (count, end) = (count + 1, row.place.end);
        }
        if !is_fit || next.place.start != row.place.end {
            break;
        }
        alphabet.learn(cell);
        is_numeric
            .iter_mut()
            .zip(&row.cells)
            .for_each(|(it, cell)| *it &= cell.1 != CellKind::Words);
        // Two rows of words and then numbers: the second was the header.
        if count == 2 && !has_numbers && next.has(CellKind::Number) {
            return None;
        }
        std::mem::swap(&mut row, &mut next);
    }
    let is_headed = !first.has(CellKind::Number) && first.has(CellKind::Words);
    let is_plain = (is_headed || !first.has(CellKind::Words)) && is_numeric.contains(&true);
    let is_spaced = header.windows(2).any(|pair| pair == [separator, b' ']);
    let is_wide =
        is_headed && !is_spaced && width > 2 && !header.trim_ascii_end().ends_with(&[separator]);
    (count >= CONVINCING_ROWS && is_plain || count >= RULE_ROWS && is_wide).then_some(end)
}
