//! Tables with any common separator. csv-core accepts misplaced quotes, which are evidence here.

mod ends;
mod flaws;
mod rows;

use self::ends::table_end;
use self::flaws::{flaw, separator_and_width};
use self::rows::LONGEST_ROW;
use super::scanner::{Scanner, one_end, plausible};
use super::{Body, FileType, Stop, template};
use crate::volume::fs::Effort;

/// The last wins a tie, since commas and spaces also occur within cells.
const SEPARATORS: [u8; 5] = *b" ,|;\t";
/// So many rows must keep a rule before one that breaks it is suspect.
const RULE_ROWS: usize = 10;

pub(super) struct Csv;

impl FileType for Csv {
    fn title(&self) -> &'static str {
        "CSV"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["csv", "tsv"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn marks_its_end(&self) -> bool {
        false
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let (separator, width) =
            separator_and_width(data).ok_or(Stop::Unjudged("it has no regular columns"))?;
        let flaw = flaw(data, separator, width);
        flaw.map_or(Ok(plausible(data)), |stop| Err(template::excuse(data, stop, 0)))
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        one_end(data, effort, |text| {
            text.peek()
                .filter(|first| !first.is_ascii_whitespace() && !b"<{[(/*#".contains(first))?;
            let line = Scanner::new(&data[..data.len().min(LONGEST_ROW)]).line();
            text.at = line.len();
            // Spaces separate too much else to be convincing.
            let mut separators = SEPARATORS[1..].iter().rev().filter(|it| line.contains(it));
            separators.find_map(|&separator| table_end(data, separator, &mut text.at))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::*;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        let rows = "12,3.5,on\n".repeat(RULE_ROWS);
        assert_reads(
            &Csv,
            &[
                &format!("# log\n{rows}1,NA,\"a,\n\"\"b\"\"\"\r\n\nTotal\n"),
                &format!("{rows}1,2\n{}1\n{rows}", rows.repeat(20)),
                "¿one column\nof words\n",
                &format!("{rows}«12l3.5,on\n»{rows}"),
                &format!("{rows}12,«s.5»,on\n"),
                &format!("{rows}«12,3»"),
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        assert_ends(
            &Csv,
            &[
                "t;v\n1;2,5\n2;3,5\n¦t;v\n3;4,5\n",
                "t,v\r\n1,2\r\n2,3\r\n¦a,b\r\n3,4\r\n",
                "t,v\n1,20\n2,30\n3,40¦local a, b\n",
                "well, yes\nt,v\n1,2\n2,3\n3,4\n",
                "1, 2,\n3, 4,\n5, 6,\n",
            ],
        );
    }
}
