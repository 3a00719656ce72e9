//! The rules that a table keeps, and the one place that breaks them.

use std::ops::Range;

use super::super::Stop;
use super::super::scanner::CUT_OFF;
use super::rows::{CellKind, CsvRow};
use super::{RULE_ROWS, SEPARATORS};

const SAMPLED_ROWS: usize = 32;
/// Odd rows within so many bytes, a foreign sector and the rows around it, are one place.
const ONE_PLACE: usize = 1024;

/// The separator and the number of columns on which most of the first rows agree.
pub(super) fn separator_and_width(data: &[u8]) -> Option<(u8, usize)> {
    let votes = SEPARATORS.into_iter().filter_map(|separator| {
        let (mut row, mut widths) = (CsvRow::default(), Vec::new());
        while widths.len() < SAMPLED_ROWS && row.advance(data, separator) {
            let is_prose = separator == b' ' && row.has(CellKind::Words);
            widths.push(if is_prose { 0 } else { row.cells.len() });
        }
        let count = |width| widths.iter().filter(|&&it| it == width).count();
        let width = widths.iter().copied().max_by_key(|&it| count(it))?;
        (width > 1).then(|| (count(width), separator, width))
    });
    // A date and a time in one cell have a space between them in every row.
    votes.max_by_key(|vote| (vote.1 != b' ', vote.0)).map(|vote| (vote.1, vote.2))
}

#[derive(Clone, Default)]
struct ColumnTally {
    numbers: usize,
    others: usize,
    last_near_number: Option<Range<usize>>,
}

pub(super) fn flaw(data: &[u8], separator: u8, width: usize) -> Option<Stop> {
    let (mut row, mut regular_rows) = (CsvRow::default(), 0);
    let (mut odd_rows, mut has_preamble) = (None::<Range<usize>>, false);
    let mut columns = vec![ColumnTally::default(); width];
    while row.advance(data, separator) {
        if row.cells.len() == width && !row.has_stray_quote {
            regular_rows += 1;
            for (column, (place, kind)) in columns.iter_mut().zip(&row.cells) {
                match kind {
                    CellKind::Number => column.numbers += 1,
                    CellKind::NearNumber if regular_rows > 1 => {
                        column.others += 1;
                        column.last_near_number = Some(place.clone());
                    }
                    CellKind::Words if regular_rows > 1 => column.others += 1,
                    _ => {}
                }
            }
        } else if regular_rows == 0 {
            has_preamble = true;
        } else {
            odd_rows.get_or_insert(row.place.clone()).end = row.place.end;
        }
    }
    if let Some(place) = odd_rows {
        let rows = &data[place.clone()];
        let is_last = data[place.end..].trim_ascii().is_empty();
        // A footer ends with a line break.
        let is_cut = is_last && !rows.contains(&b'\n');
        let is_alone = regular_rows >= RULE_ROWS && rows.len() <= ONE_PLACE && !has_preamble;
        let reason = if is_cut { CUT_OFF } else { "a row does not fit the columns" };
        return (is_alone && (is_cut || !is_last)).then_some(Stop::Flaw(place, reason));
    }
    let mut strays = columns
        .into_iter()
        .filter(|it| it.numbers >= RULE_ROWS && it.others == 1)
        .filter_map(|it| it.last_near_number);
    let place = strays.next().filter(|_| strays.next().is_none())?;
    Some(Stop::Flaw(place, "a number is malformed"))
}
