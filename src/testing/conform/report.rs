//! Results as text for a person.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use super::case::Role;
use super::conclusion::{Conclusion, flags};
use super::failure::Failure;
use super::results::{self, Record, Results, Status};
use super::saved::Reproduction;
use crate::base::text::{Count, Escaped, ShownPath};

/// How many further cases of one cause are named.
const OTHERS_NAMED: usize = 8;

/// How much of standard error is shown: its first lines, its last lines, and the bytes of each.
const STDERR_SHOWN: (usize, usize, usize) = (8, 4, 200);

/// What a word stands out as.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Tone {
    Good,
    Doubtful,
    Bad,
}

pub(crate) type Paint<'a> = &'a dyn Fn(Tone, &str) -> String;

pub(crate) struct Report<'a> {
    pub results: &'a Results,
    /// Describes every failure in full, and not only one of each cause.
    pub verbose: bool,
    pub paint: Paint<'a>,
}

impl Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for status in [Status::Differs, Status::Failed] {
            for alike in results::by_cause(&self.results.records, &|it| it.status == status) {
                self.cause(f, &alike)?;
            }
        }
        self.skips(f)?;
        self.known(f)?;
        for role in self.results.roles() {
            self.table(f, role)?;
        }
        self.totals(f)
    }
}

impl Report<'_> {
    fn cause(&self, f: &mut Formatter<'_>, alike: &[&Record]) -> fmt::Result {
        let Some((first, others)) = alike.split_first() else { return Ok(()) };
        let label = match first.status {
            Status::Failed => (self.paint)(Tone::Bad, "FAILED"),
            _ => (self.paint)(Tone::Doubtful, "optional"),
        };
        let cause = first.failure().map_or("", |failure| &failure.cause);
        writeln!(
            f,
            "{label} {}: {cause} ({})",
            first.role.name(),
            Count(alike.len() as u64, "case")
        )?;
        if self.verbose {
            return alike.iter().try_for_each(|record| writeln!(f, "{}", describe(record)));
        }
        // What does not fail the run is only named, so that it cannot bury what does.
        let (label, others) = if first.has_failed() {
            write!(f, "{}", describe(first))?;
            ("also", others)
        } else {
            ("cases", alike)
        };
        let names = others.iter().take(OTHERS_NAMED).map(|record| record.case.name.clone());
        let unnamed = others.len().saturating_sub(OTHERS_NAMED);
        let more = (unnamed > 0).then(|| format!("and {unnamed} more; --verbose shows all"));
        lines(f, label, names.chain(more))?;
        writeln!(f)
    }

    fn skips(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut reasons: BTreeMap<(Role, &str), Vec<&str>> = BTreeMap::new();
        for record in &self.results.records {
            if let Some(reason) = record.skipped_because() {
                reasons.entry((record.role, reason)).or_default().push(&record.case.name);
            }
        }
        for ((role, reason), names) in &reasons {
            let (label, count) = ((self.paint)(Tone::Doubtful, "skipped"), names.len() as u64);
            writeln!(f, "{label} {}: {reason} ({})", role.name(), Count(count, "case"))?;
            lines(f, "cases", names.iter().filter(|_| self.verbose))?;
        }
        if reasons.is_empty() { Ok(()) } else { writeln!(f) }
    }

    fn known(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Results { now_passing, unmatched, .. } = self.results;
        for (entries, tone, news) in
            [(now_passing, Tone::Good, "now passes"), (unmatched, Tone::Doubtful, "names no case")]
        {
            for entry in entries {
                let (news, name) = ((self.paint)(tone, news), &entry.name);
                writeln!(f, "known failure {news}: {name} (line {})", entry.line)?;
            }
        }
        if now_passing.is_empty() && unmatched.is_empty() { Ok(()) } else { writeln!(f) }
    }

    fn table(&self, f: &mut Formatter<'_>, role: Role) -> fmt::Result {
        let records = || self.results.records.iter().filter(|record| record.role == role);
        let mut features: Vec<&str> = records().map(|record| record.case.feature).collect();
        features.sort_unstable();
        features.dedup();
        let width = features.iter().map(|feature| feature.len()).fold(12, usize::max);

        write!(f, "{:width$}", role.name())?;
        Status::ALL.iter().try_for_each(|status| write!(f, " {:>8}", status.name()))?;
        for feature in features {
            write!(f, "\n{feature:width$}")?;
            for status in Status::ALL {
                let is_counted = |it: &&Record| it.case.feature == feature && it.status == status;
                match (records().filter(is_counted).count(), status) {
                    (0, _) => write!(f, " {:>8}", "-")?,
                    (count, Status::Failed) => {
                        write!(f, " {}", (self.paint)(Tone::Bad, &format!("{count:8}")))?;
                    }
                    (count, _) => write!(f, " {count:8}")?,
                }
            }
        }
        writeln!(f, "\n")
    }

    fn totals(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let results = self.results;
        let verdict = verdict(&results.conclusion(), self.paint);
        let count = |status| results.with(status).count();
        write!(f, "{verdict}: {} passed", count(Status::Passed))?;
        write!(f, ", {} failed", count(Status::Failed))?;
        for (count, what) in [
            (count(Status::Differs), "optional (failures only with --strict)"),
            (count(Status::Known), "known to fail"),
            (count(Status::Skipped), "skipped"),
            (results.not_run, "not run"),
        ] {
            if count > 0 {
                write!(f, ", {count} {what}")?;
            }
        }
        writeln!(f)
    }
}

/// The verdict on a whole run, up to where its figures go.
pub(crate) fn verdict(conclusion: &Conclusion<'_>, paint: Paint<'_>) -> String {
    let failed = paint(Tone::Bad, "FAILED");
    let reason = |role: &Role| format!("{failed} {}: no valid case passed\n", role.name());
    let notes = conclusion.notes().into_iter().map(|note| format!("note: {note}\n"));
    let preamble: String = conclusion.unproven.iter().map(reason).chain(notes).collect();
    let verdict = if conclusion.passed { paint(Tone::Good, "passed") } else { failed };
    format!("{preamble}{} {verdict}", conclusion.judge.format())
}

/// One failed case in full.
pub(crate) fn describe(record: &Record) -> impl Display {
    fmt::from_fn(move |f| {
        let case = &record.case;
        lines(f, "case", [&case.name, &format!("{} ({})", case.about, case.basis)])?;
        Account::of(record).map_or(Ok(()), |account| account.fmt(f))
    })
}

/// All that is known of one failure, wherever its input came from.
pub(crate) struct Account<'a> {
    pub input: &'a str,
    pub failure: &'a Failure,
    pub stderr: &'a [u8],
    pub reproduction: Option<&'a Reproduction>,
}

impl<'a> Account<'a> {
    pub fn of(record: &'a Record) -> Option<Self> {
        Some(Self {
            input: &record.input,
            failure: record.failure()?,
            stderr: &record.judgement.stderr,
            reproduction: record.reproduction.as_ref(),
        })
    }
}

impl Display for Account<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        lines(f, "input", [self.input])?;
        for (label, text) in &self.failure.details {
            lines(f, label, text.lines())?;
        }
        let hint = self.failure.accepted_by.as_ref().map(flags);
        let note = match (self.failure.against_ruling, hint) {
            (true, Some(flags)) => {
                Some(format!("differs from our ruling; {flags} would accept it"))
            }
            (true, None) => Some("differs from our ruling".into()),
            (false, hint) => hint.map(|flags| format!("{flags} would accept it")),
        };
        lines(f, "note", note)?;
        lines(f, "stderr", stderr_lines(self.stderr))?;
        let Some(Reproduction { saved, command }) = self.reproduction else { return Ok(()) };
        lines(f, "saved in", saved.iter().map(|it| ShownPath(&it.directory)))?;
        let images = saved.iter().filter(|saved| !saved.images.is_empty());
        lines(f, "images", images.map(|saved| saved.images.join(", ")))?;
        lines(f, "run", saved.iter().map(|saved| &saved.command))?;
        lines(f, "judge", [command])
    }
}

/// Writes each of `texts` on a line of its own, with `label` before the first.
pub(crate) fn lines(
    f: &mut Formatter<'_>,
    label: &str,
    texts: impl IntoIterator<Item = impl Display>,
) -> fmt::Result {
    let labels = std::iter::once(format!("{label}:")).chain(std::iter::repeat(String::new()));
    labels.zip(texts).try_for_each(|(label, text)| writeln!(f, "  {label:11}{text}"))
}

/// The start and the end of `stderr`, escaped.
pub(crate) fn stderr_lines(stderr: &[u8]) -> Vec<String> {
    let (first, last, widest) = STDERR_SHOWN;
    let show = |line: &[u8]| {
        let shown = Escaped(&line[..line.len().min(widest)]).to_string().replace("\\x09", "    ");
        if line.len() > widest { shown + "..." } else { shown }
    };
    let all = stderr.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
    let mut lines: Vec<String> = all.filter(|line| !line.is_empty()).map(show).collect();
    if lines.len() > first + last + 1 {
        let middle = first..lines.len() - last;
        // A sanitizer's verdict lies in the middle of its report.
        let summary =
            lines[middle.clone()].iter().find(|line| line.starts_with("SUMMARY: ")).cloned();
        let gap = format!("[{} left out]", Count(middle.len() as u64, "line"));
        lines.splice(middle, [gap].into_iter().chain(summary));
    }
    lines
}
