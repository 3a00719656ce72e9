//! How the commands tell of the files that cannot be trusted.

use std::io::{self, Write};

use crate::base::text::Count;
use crate::base::tree::TreePath;
use crate::volume::check::{Borrowed, Comparison, Loan, Report};
use crate::volume::contents::Judgement;

/// Why each damaged file looks so, and then all that may differ.
pub(super) fn list(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    for (path, judgement) in report.looks_damaged() {
        writeln!(out, "note: {path} looks damaged: {judgement}")?;
    }
    paths(out, report)
}

pub(super) fn paths(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    if !report.may_differ.is_empty() {
        writeln!(out, "These may differ from what was stored:")?;
    }
    report.may_differ.iter().try_for_each(|path| writeln!(out, "  {path}"))
}

/// What a reference has shown, and each thing taken from it that is a guess. Unless `is_done`, that
/// is only planned.
pub(super) fn comparison(out: &mut dyn Write, report: &Report, is_done: bool) -> io::Result<()> {
    let Some(Comparison { found, changed, borrowed }) = &report.reference else { return Ok(()) };
    changed.iter().try_for_each(|path| writeln!(out, "changed: {path}"))?;
    let (to_be, mut named) = (if is_done { "" } else { "to be " }, 0);
    for Borrowed { path, loan, source, original } in borrowed {
        match loan {
            Loan::Path { is_sure: true, .. } => {}
            Loan::Path { was, .. } => writeln!(
                out,
                "{to_be}named: {path}: found as {was}, and like {original} in {source}"
            )?,
            Loan::Bytes(range) => {
                writeln!(out, "{to_be}filled: {path}: bytes {range:?} from {original} in {source}")?
            }
        }
        named += u64::from(matches!(loan, Loan::Path { .. }));
    }
    write!(out, "reference: {} verified, {} changed", Count(*found, "file"), changed.len())?;
    match named {
        0 => writeln!(out, "."),
        _ => writeln!(out, "; {} {to_be}taken from it.", Count(named, "name")),
    }
}

pub(super) fn verdict(
    out: &mut dyn Write,
    (path, judgement): &(TreePath, Judgement),
) -> io::Result<()> {
    writeln!(out, "{}: {path}: {judgement}", judgement.verdict)
}

/// "1 file looks damaged".
pub(super) fn look_damaged(count: usize) -> String {
    format!("{} {} damaged", Count(count as u64, "file"), if count == 1 { "looks" } else { "look" })
}

/// "1 damaged, 7 plausible, 2 verified".
pub(super) fn tally(report: &Report) -> String {
    let alike = report.contents.chunk_by(|a, b| a.1.verdict == b.1.verdict);
    let counts = Vec::from_iter(alike.map(|it| format!("{} {}", it.len(), it[0].1.verdict)));
    if counts.is_empty() { "no files".to_owned() } else { counts.join(", ") }
}
