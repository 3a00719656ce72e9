//! The text that a reader or a driver is given and prints, be it a program or a C function.

use super::case::Input;
use super::excerpt::excerpt;
use super::failure::Failure;
use super::ignored::Ignored;
use super::subject::{Answer, Reply};
use crate::base::text;
use crate::base::tree::syntax::{LineError, SyntaxError};
use crate::base::tree::{Operation, Tree, listing, operation};

pub(crate) const REFUSED: i32 = 65;
pub(crate) const UNSUPPORTED: i32 = 77;

/// Output that any run may have, whatever its input.
const FREE_OUTPUT: usize = 16 << 20;

/// What a driver reads on standard input.
pub(crate) fn script(operations: &[Operation]) -> Vec<u8> {
    operations.iter().flat_map(|operation| format!("{operation}\n").into_bytes()).collect()
}

/// Enough to write every byte as `%XX`.
pub(crate) fn output_allowed(input: &Input, expected: Option<&Tree>) -> usize {
    let expected = expected.into_iter().flat_map(Tree::iter);
    let listed: usize =
        expected.map(|(path, node)| 8 + path.as_bytes().len() + node.data.len()).sum();
    FREE_OUTPUT + 4 * listed.max(input.size())
}

pub(crate) fn parse_script(file: &[u8]) -> Result<Vec<Operation>, LineError> {
    let parse = |(line, words)| {
        operation::parse(words)
            .and_then(|known| known.ok_or(SyntaxError::UnknownOperation))
            .map_err(|reason| LineError { line, reason })
    };
    text::lines(&text::decode(file)).map(parse).collect()
}

/// The tree that a reader printed.
pub(crate) fn listed(output: &[u8], ignored: Ignored) -> Result<Answer, Failure> {
    let parsed = if ignored == Ignored::default() {
        listing::parse(output)
    } else {
        let mut blanked = Vec::new();
        for (number, line) in text::lines(&text::decode(output)) {
            // Empty lines keep their places, so that an error has the right number.
            blanked.resize(number - 1, Vec::new());
            blanked.push(ignored.blank_out(line));
        }
        listing::parse(&blanked.join(&b'\n'))
    };
    parsed.map(Answer::Tree).map_err(|error| {
        let decoded = text::decode(output);
        let line = text::lines(&decoded).find(|&(number, _)| number == error.line);
        Failure::new("prints a malformed listing")
            .signed(error.reason.to_string().as_bytes())
            .with("fault", &error)
            .with("line", excerpt(line.unwrap_or_default().1))
    })
}

/// The replies that a driver printed.
pub(crate) fn replies(output: &[u8]) -> Result<Vec<Reply>, Failure> {
    let reply = |(number, line): (usize, &[u8])| match line {
        b"ok" => Ok(Reply::Ok),
        b"fail" => Ok(Reply::Fail),
        b"unsupported" => Ok(Reply::Unsupported),
        _ => Err(Failure::new("prints a malformed reply")
            .contrasting("ok, fail or unsupported", format!("line {number}: {}", excerpt(line)))),
    };
    text::lines(&text::decode(output)).map(reply).collect()
}

/// A reader must leave its image as it was.
pub(crate) fn check_unchanged(before: &[u8], after: &[u8]) -> Result<(), Failure> {
    if after == before {
        return Ok(());
    }
    let same = before.iter().zip(after).take_while(|(old, new)| old == new).count();
    Err(changed_image(format!("first at byte {same:#x}")))
}

pub(crate) fn changed_image(how: String) -> Failure {
    Failure::new("changes the image").with("change", how)
}

pub(crate) fn wrong_status(cause: String, status: i32) -> Failure {
    let allowed = "status 0 (done), 65 (refused) or 77 (unsupported)";
    Failure::new(cause).contrasting(allowed, format!("status {status}"))
}

pub(crate) fn sanitizer_report(line: &[u8]) -> Failure {
    Failure::new("prints a sanitizer's report").signed(line).with("report", excerpt(line))
}

pub(crate) fn endless_output() -> Failure {
    Failure { runaway: true, ..Failure::new("prints endless output") }
}
