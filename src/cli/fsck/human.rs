//! The report of a check, for a person to read.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use super::Args;
use super::examine::{Checked, Written};
use crate::base::text::Count;
use crate::cli::doubts;
use crate::cli::output::{self, ASIDE, BAD, BOLD, GOOD, Palette};
use crate::volume::check::{Finding, Repair, Report};
use crate::volume::fs::{Grade, Severity};

pub(super) fn write(
    out: &mut Vec<u8>,
    args: &Args,
    image: &Path,
    checked: &Checked,
    palette: Palette,
) -> io::Result<()> {
    let report = &checked.report;
    let mut page = Page { out, args, image, checked, report, palette };
    for finding in &report.findings {
        page.finding(finding)?;
    }
    page.remarks()?;
    page.summary()
}

struct Page<'a> {
    out: &'a mut Vec<u8>,
    args: &'a Args,
    image: &'a Path,
    checked: &'a Checked,
    report: &'a Report,
    palette: Palette,
}

impl Page<'_> {
    fn finding(&mut self, finding: &Finding) -> io::Result<()> {
        let Finding { severity, rule, message, .. } = finding;
        let style = output::severity_style(*severity);
        let title = self.palette.paint(style, format!("{severity}[{}]", rule.name));
        writeln!(self.out, "{title}: {}", self.palette.paint(BOLD, message))?;
        self.place(finding)?;
        for detail in &finding.details {
            self.aside(detail)?;
        }
        for (rule, message) in &finding.consequences {
            self.aside(format_args!("as a result: {message} [{}]", rule.name))?;
        }
        if let Some(Repair { action, grade, applied }) = &finding.repair {
            let verb = if *applied { "repaired" } else { "repair" };
            let cost = if *grade == Grade::Exact { ", loses nothing" } else { "" };
            self.aside(format_args!("{verb}: {action} ({grade}{cost})"))?;
        }
        if let Some(obstacle) = &finding.obstacle {
            self.aside(format_args!("not repaired: {obstacle}"))?;
        }
        writeln!(self.out)
    }

    fn place(&mut self, finding: &Finding) -> io::Result<()> {
        let arrow = self.palette.paint(ASIDE, "-->");
        write!(self.out, "  {arrow} {}", output::shown(self.image))?;
        let usage = self.report.usage;
        if usage.unit_bytes > 1 {
            let sector = finding.offset / usage.unit_bytes as u64 + usage.first_unit;
            write!(self.out, ", sector {sector}")?;
        }
        write!(self.out, ", byte {:#x}", finding.offset)?;
        if let Some(path) = &finding.path {
            write!(self.out, ", in {path}")?;
        }
        writeln!(self.out)
    }

    fn aside(&mut self, text: impl Display) -> io::Result<()> {
        writeln!(self.out, "   {} {text}", self.palette.paint(ASIDE, "="))
    }

    fn remarks(&mut self) -> io::Result<()> {
        let start = self.out.len();
        for (rule, count) in &self.report.omitted {
            let name = rule.name;
            writeln!(
                self.out,
                "{count} more of {name} not shown; raise --max-findings to see them."
            )?;
        }
        for remark in &self.report.remarks {
            writeln!(self.out, "{}: {remark}", self.palette.paint(ASIDE, "note"))?;
        }
        if self.args.verbose {
            let sound = &self.report.contents[self.report.looks_damaged().len()..];
            sound.iter().try_for_each(|file| doubts::verdict(self.out, file))?;
        }
        let is_done = self.args.yes && self.is_written();
        doubts::comparison(self.out, self.report, is_done)?;
        doubts::list(self.out, self.report)?;
        if self.out.len() > start {
            writeln!(self.out)?;
        }
        Ok(())
    }

    fn summary(&mut self) -> io::Result<()> {
        let Report { usage, files, dialect, .. } = self.report;
        let image = output::shown(self.image);
        if self.args.contents {
            writeln!(self.out, "{image}: contents: {}", doubts::tally(self.report))?;
        }
        if self.args.verbose {
            writeln!(self.out, "{image}: dialect {dialect}")?;
        }
        write!(self.out, "{}: {}", self.palette.paint(BOLD, image), self.checked.format.title())?;
        if let Some(location) = &self.report.location {
            write!(self.out, " ({location})")?;
        }
        let files = Count(*files, "file");
        write!(self.out, ", {files}, {}/{} {}s; ", usage.used, usage.total, usage.unit)?;
        self.verdict()?;
        self.next_step()?;
        if self.report.is_sample {
            write!(self.out, " Only a sample of the files was judged; --contents judges all.")?;
        }
        writeln!(self.out)?;
        self.what_was_written()
    }

    fn is_written(&self) -> bool {
        matches!(self.checked.written, Written::InPlace { .. } | Written::Copy(..))
    }

    fn verdict(&mut self) -> io::Result<()> {
        let (found, left) = (self.report.errors_found, self.report.errors_left);
        let errors = Count(found as u64, "error");
        let damaged = self.report.looks_damaged().len();
        let verdict = match left {
            0 if self.report.is_incomplete() => match found {
                0 => "no errors, but some bytes are unknown".to_owned(),
                _ => format!("{errors} found and none left, but some bytes are unknown"),
            },
            0 if found == 0 => match self.allowed_errors() {
                0 if damaged > 0 => "no errors".to_owned(),
                0 => "clean".to_owned(),
                allowed => format!("{} allowed", Count(allowed as u64, "error")),
            },
            0 => format!("{errors} repaired"),
            _ if self.is_written() => format!("{errors} found, {left} left"),
            _ => errors.to_string(),
        };
        write!(self.out, "{}", self.palette.paint(if left == 0 { GOOD } else { BAD }, verdict))?;
        if damaged > 0 {
            let joint = if left > 0 || self.report.is_incomplete() { "and" } else { "but" };
            write!(
                self.out,
                ", {joint} {}",
                self.palette.paint(BAD, doubts::look_damaged(damaged))
            )?;
        }
        match self.warnings() {
            0 => write!(self.out, "."),
            _ if self.args.strict => write!(self.out, " (warnings count)."),
            warnings => write!(self.out, ", {}.", Count(warnings as u64, "warning")),
        }
    }

    /// The errors that `--allow` has made notes of.
    fn allowed_errors(&self) -> usize {
        let is_allowed =
            |it: &&Finding| it.rule.severity == Severity::Error && it.severity == Severity::Note;
        self.report.findings.iter().filter(is_allowed).count()
    }

    fn warnings(&self) -> usize {
        let shown = self.report.findings.iter().filter(|it| it.severity == Severity::Warning);
        let omitted = self.report.omitted.iter().filter(|(rule, _)| {
            rule.severity == Severity::Warning && !self.args.allow.contains(rule)
        });
        shown.count() + omitted.map(|(_, count)| count).sum::<usize>()
    }

    fn next_step(&mut self) -> io::Result<()> {
        if self.report.errors_left == 0 || matches!(self.checked.written, Written::Failed) {
            return Ok(());
        }
        let mut repairs = self.report.findings.iter().filter_map(|it| it.repair.as_ref());
        let needs_copy = !self.checked.is_writable && self.args.output.is_none();
        let advice = match self.report.cure {
            _ if needs_copy && repairs.clone().any(|it| !it.applied) => {
                "Run with -y -o OUT to write a copy, repaired as far as it can be."
            }
            Some(Grade::Exact) if self.args.weakest_repair().is_none() => "Run with -p to repair.",
            Some(Grade::Lossy) if !self.args.yes => "Run with -y to repair, at some loss.",
            Some(_) if !self.args.yes => "Run with -y to repair.",
            _ if !self.args.yes && repairs.any(|repair| !repair.applied) => {
                "Run with -y to repair what can be."
            }
            _ => "`fsvet extract --salvage` takes out what can be read.",
        };
        write!(self.out, " {advice}")
    }

    fn what_was_written(&mut self) -> io::Result<()> {
        let image = output::shown(self.image);
        match &self.checked.written {
            Written::Nothing | Written::Failed => Ok(()),
            Written::Copy(copy, kind) => {
                writeln!(self.out, "Wrote {}, {kind}; {image} is unchanged.", output::shown(copy))
            }
            Written::InPlace { journal } => {
                write!(self.out, "To undo: fsvet undo {}", output::typed(self.image))?;
                if self.args.undo.undo_file.is_some() {
                    write!(self.out, " --undo-file {}", output::typed(journal))?;
                }
                writeln!(self.out)
            }
        }
    }
}
