//! `fsck --json`. Fields may be added to these objects, never changed.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use super::examine::{Checked, Examined, Written};
use crate::base::tree::{TreePath, percent};
use crate::cli::Failure;
use crate::volume::check::Finding;

const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct ImageObject<'a> {
    schema: u32,
    image: Cow<'a, str>,
    format: Option<&'static str>,
    status: &'static str,
    findings: Vec<FindingObject<'a>>,
    error: Option<&'a str>,
    remarks: Vec<&'a String>,
    /// An unreadable image has none of these fields.
    #[serde(flatten)]
    report: Option<ReportFields<'a>>,
}

#[derive(Serialize)]
struct ReportFields<'a> {
    location: Option<&'a str>,
    dialect: BTreeMap<&'a str, &'a str>,
    files: u64,
    usage: UsageObject,
    errors_found: usize,
    errors_left: usize,
    omitted: BTreeMap<&'static str, usize>,
    may_differ: Vec<String>,
    unknown: Vec<UnknownObject>,
    cure: Option<String>,
    undo_file: Option<Cow<'a, str>>,
    output: Option<Cow<'a, str>>,
}

#[derive(Serialize)]
struct UsageObject {
    unit: &'static str,
    unit_bytes: usize,
    used: u64,
    total: u64,
}

#[derive(Serialize)]
struct UnknownObject {
    offset: usize,
    length: usize,
    cause: &'static str,
}

#[derive(Serialize)]
struct FindingObject<'a> {
    rule: &'static str,
    severity: String,
    offset: u64,
    length: u64,
    path: Option<String>,
    message: &'a str,
    repair: Option<&'a str>,
    grade: Option<String>,
    repaired: bool,
    obstacle: Option<&'a str>,
    basis: String,
    details: &'a [String],
    consequences: Vec<ConsequenceObject<'a>>,
}

#[derive(Serialize)]
struct ConsequenceObject<'a> {
    rule: &'static str,
    message: &'a str,
}

pub(super) fn write(out: &mut Vec<u8>, examined: &Examined<'_>) -> io::Result<()> {
    let report = examined.checked.as_ref().map(|checked| &checked.report);
    let object = ImageObject {
        schema: SCHEMA,
        image: examined.path.to_string_lossy(),
        format: examined.format.map(|format| format.name()),
        status: match report {
            None => "unreadable",
            Some(report) if report.errors_left > 0 => "damaged",
            Some(report) if report.is_incomplete() => "incomplete",
            Some(report) if report.errors_found > 0 => "repaired",
            Some(_) => "clean",
        },
        findings: report.iter().flat_map(|report| &report.findings).map(finding).collect(),
        error: examined.failure.as_ref().map(Failure::message),
        remarks: examined.notes.iter().chain(report.iter().flat_map(|it| &it.remarks)).collect(),
        report: examined.checked.as_ref().map(report_fields),
    };
    serde_json::to_writer(&mut *out, &object)?;
    writeln!(out)
}

fn report_fields(checked: &Checked) -> ReportFields<'_> {
    let Checked { report, location, written, unknown, .. } = checked;
    let (undo_file, output): (Option<&Path>, Option<&Path>) = match written {
        Written::InPlace { journal } => (Some(journal), None),
        Written::Copy(output) => (None, Some(output)),
        Written::Nothing | Written::Failed => (None, None),
    };
    let usage = report.usage;
    ReportFields {
        location: location.as_deref(),
        dialect: report.dialect.iter().collect(),
        files: report.files,
        usage: UsageObject {
            unit: usage.unit,
            unit_bytes: usage.unit_bytes,
            used: usage.used,
            total: usage.total,
        },
        errors_found: report.errors_found,
        errors_left: report.errors_left,
        omitted: report.omitted.iter().map(|&(rule, count)| (rule.name, count)).collect(),
        may_differ: report.may_differ.iter().map(encoded).collect(),
        unknown: Vec::from_iter(unknown.parts().into_iter().map(|(range, cause)| UnknownObject {
            offset: range.start,
            length: range.len(),
            cause: cause.name(),
        })),
        cure: report.cure.filter(|_| report.errors_left > 0).map(|grade| grade.to_string()),
        undo_file: undo_file.map(Path::to_string_lossy),
        output: output.map(Path::to_string_lossy),
    }
}

fn finding(finding: &Finding) -> FindingObject<'_> {
    let repair = finding.repair.as_ref();
    let consequences = finding.consequences.iter();
    FindingObject {
        rule: finding.rule.name,
        severity: finding.severity.to_string(),
        offset: finding.offset,
        length: finding.length,
        path: finding.path.as_ref().map(encoded),
        message: &finding.message,
        repair: repair.map(|repair| repair.action.as_str()),
        grade: repair.map(|repair| repair.grade.to_string()),
        repaired: repair.is_some_and(|repair| repair.applied),
        obstacle: finding.obstacle.as_deref(),
        basis: finding.rule.basis.to_string(),
        details: &finding.details,
        consequences: consequences
            .map(|(rule, message)| ConsequenceObject { rule: rule.name, message })
            .collect(),
    }
}

fn encoded(path: &TreePath) -> String {
    percent::encode(path.as_bytes())
}
