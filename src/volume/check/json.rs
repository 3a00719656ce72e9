//! `fsck --json`. Fields may be added to these objects, never changed.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

use super::{Borrowed, Finding, Loan, Report};
use crate::base::tree::{TreePath, percent};
use crate::volume::contents::Judgement;

const SCHEMA: u32 = 1;

/// What became of one image: its report, and what only the command knows.
#[derive(Default)]
pub(crate) struct ImageJson<'a> {
    /// `None` if the image is unreadable.
    pub report: Option<&'a Report>,
    pub format: Option<&'static str>,
    pub image: Option<Cow<'a, str>>,
    pub error: Option<&'a str>,
    /// They go before the report's remarks.
    pub notes: &'a [String],
    pub undo_file: Option<Cow<'a, str>>,
    pub output: Option<Cow<'a, str>>,
}

impl Serialize for ImageJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        image_object(self).serialize(serializer)
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let format = Some(self.format);
        ImageJson { report: Some(self), format, ..ImageJson::default() }.serialize(serializer)
    }
}

#[derive(Serialize)]
struct ImageObject<'a> {
    schema: u32,
    image: Option<&'a str>,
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
    contents: Vec<FileObject>,
    unknown: Vec<UnknownObject>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reference: Option<ReferenceObject<'a>>,
    cure: Option<String>,
    undo_file: Option<&'a str>,
    output: Option<&'a str>,
}

#[derive(Serialize)]
struct UsageObject {
    unit: &'static str,
    unit_bytes: usize,
    used: u64,
    total: u64,
}

#[derive(Serialize)]
struct FileObject {
    path: String,
    verdict: String,
    reason: String,
    offset: Option<u64>,
    length: Option<u64>,
}

#[derive(Serialize)]
struct ReferenceObject<'a> {
    found: u64,
    changed: Vec<String>,
    borrowed: Vec<BorrowedObject<'a>>,
}

#[derive(Serialize)]
struct BorrowedObject<'a> {
    path: String,
    source: &'a str,
    original: String,
    #[serde(flatten)]
    loan: LoanFields,
}

#[derive(Serialize)]
#[serde(tag = "loan", rename_all = "lowercase")]
enum LoanFields {
    Path { was: String, sure: bool },
    Bytes { offset: u64, length: u64 },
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

fn image_object<'a>(json: &'a ImageJson<'_>) -> ImageObject<'a> {
    let report = json.report;
    ImageObject {
        schema: SCHEMA,
        image: json.image.as_deref(),
        format: json.format,
        status: match report {
            None => "unreadable",
            Some(report) if report.fails() => "damaged",
            Some(report) if report.is_incomplete() => "incomplete",
            Some(report) if report.errors_found > 0 => "repaired",
            Some(_) => "clean",
        },
        findings: report.iter().flat_map(|report| &report.findings).map(finding).collect(),
        error: json.error,
        remarks: json.notes.iter().chain(report.iter().flat_map(|it| &it.remarks)).collect(),
        report: report.map(|report| report_fields(json, report)),
    }
}

fn report_fields<'a>(json: &'a ImageJson<'_>, report: &'a Report) -> ReportFields<'a> {
    let usage = report.usage;
    ReportFields {
        location: report.location.as_deref(),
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
        contents: report.contents.iter().map(file).collect(),
        unknown: Vec::from_iter(report.unknown.parts().into_iter().map(|(range, cause)| {
            UnknownObject { offset: range.start, length: range.len(), cause: cause.name() }
        })),
        reference: report.reference.as_ref().map(|it| ReferenceObject {
            found: it.found,
            changed: it.changed.iter().map(encoded).collect(),
            borrowed: it.borrowed.iter().map(borrowed).collect(),
        }),
        cure: report.cure.filter(|_| report.errors_left > 0).map(|grade| grade.to_string()),
        undo_file: json.undo_file.as_deref(),
        output: json.output.as_deref(),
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

fn file((path, judgement): &(TreePath, Judgement)) -> FileObject {
    let range = judgement.range.as_ref();
    FileObject {
        path: encoded(path),
        verdict: judgement.verdict.to_string(),
        reason: judgement.reason(),
        offset: range.map(|range| range.start),
        length: range.map(|range| range.end - range.start),
    }
}

fn borrowed(Borrowed { path, loan, source, original }: &Borrowed) -> BorrowedObject<'_> {
    let loan = match loan {
        Loan::Path { was, is_sure } => LoanFields::Path { was: encoded(was), sure: *is_sure },
        Loan::Bytes(it) => LoanFields::Bytes { offset: it.start, length: it.end - it.start },
    };
    BorrowedObject { path: encoded(path), source, original: encoded(original), loan }
}

fn encoded(path: &TreePath) -> String {
    percent::encode(path.as_bytes())
}
