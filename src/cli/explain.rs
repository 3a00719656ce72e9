//! `fsvet explain`.

use std::io::{self, Write};

use super::options::{self, Format};
use super::output::{BOLD, severity_style};
use super::{Outcome, Output, Status};
use crate::volume::format;
use crate::volume::fs::{Basis, Rule};

/// Say what a rule means, what it rests on and how it is repaired
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet explain
  fsvet explain nicefs.free-list-cycle")]
pub(super) struct Args {
    /// A rule, or a format to list its rules; without one, list every rule
    #[arg(value_name = "RULE", value_parser = topic)]
    topic: Option<Topic>,

    /// Print every rule as a Markdown page
    #[arg(long, conflicts_with = "topic")]
    markdown: bool,
}

#[derive(Clone, Copy)]
enum Topic {
    Rule(&'static Rule),
    Format(Format),
}

fn topic(name: &str) -> Result<Topic, options::NoSuchRule> {
    match format::by_name(name) {
        Some(format) => Ok(Topic::Format(format)),
        None => options::rule(name).map(Topic::Rule),
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    match args.topic {
        Some(Topic::Rule(rule)) => describe(rule, out)?,
        Some(Topic::Format(format)) => list(format.rules(), out)?,
        None if args.markdown => page(out)?,
        None => list(&format::rules().collect::<Vec<_>>(), out)?,
    }
    Ok(Status::SUCCESS)
}

fn describe(rule: &Rule, out: &mut Output) -> io::Result<()> {
    let palette = out.palette();
    let severity = palette.paint(severity_style(rule.severity), rule.severity);
    let basis = match rule.basis {
        Basis::Spec => "the spec: the format's author states it.",
        Basis::Ruling => "a ruling: the spec leaves it open, and this is fsvet's choice.",
    };
    writeln!(out, "{} ({severity})\n", palette.paint(BOLD, rule.name))?;
    writeln!(out, "Meaning:  {}", rule.meaning)?;
    writeln!(out, "Rests on: {basis}")?;
    writeln!(out, "Repair:   {}", rule.repair)
}

fn list(rules: &[&Rule], out: &mut Output) -> io::Result<()> {
    let width = rules.iter().map(|rule| rule.name.len()).max().unwrap_or(0);
    for rule in rules {
        let severity = out.palette().paint(severity_style(rule.severity), rule.severity);
        let gist = rule.meaning.split_inclusive(". ").next().unwrap_or_default().trim_end();
        writeln!(out, "{:width$}  {severity:7}  {:6}  {gist}", rule.name, rule.basis)?;
    }
    Ok(())
}

const PAGE_HEAD: &str = "\
# Rules

<!-- Generated from the rule tables: fsvet explain --markdown > docs/rules.md -->

Every finding names one of these rules, and `fsvet explain RULE` prints its row. Names never change.

An **error** makes `fsck` exit with 4, a **warning** does so only with `--strict`, and a **note**
never does. `--allow RULE` turns a rule into a note. A rule rests on the **spec** where the format's
author states it, and on a **ruling** where the spec is silent and fsvet had to choose;
[the formats page](formats.md) has both. A block or directory is *lost* or *unowned* if nothing points to it.
";

fn page(out: &mut Output) -> io::Result<()> {
    let cell = |text: &str| text.replace('|', "\\|");
    out.write_all(PAGE_HEAD.as_bytes())?;
    for format in format::ALL {
        writeln!(out, "\n## {}\n", format.title())?;
        writeln!(out, "| Rule | Severity | Rests on | Meaning | Repair |")?;
        writeln!(out, "| --- | --- | --- | --- | --- |")?;
        for Rule { name, severity, basis, meaning, repair, .. } in format.rules() {
            let (meaning, repair) = (cell(meaning), cell(repair));
            writeln!(out, "| `{name}` | {severity} | {basis} | {meaning} | {repair} |")?;
        }
    }
    Ok(())
}
