//! What a check tells its caller.

use std::collections::BTreeSet;
use std::ops::Range;

use super::Comparison;
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::volume::contents::Judgement;
use crate::volume::fs::{Grade, Rule, Severity, Unknown, Usage};

/// Paths repeat their directories, so a list of them could dwarf the image.
pub(super) const MAX_PATH_BYTES: usize = 32 << 20;

/// One cause of trouble, or one fact worth knowing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The rule that is broken.
    pub rule: &'static Rule,
    /// The rule's severity, or a note if the rule is allowed.
    pub severity: Severity,
    /// Where, in bytes from the start of the file system.
    pub offset: u64,
    /// How many bytes.
    pub length: u64,
    /// The file or directory that it concerns.
    pub path: Option<TreePath>,
    /// One line, with anything from the image escaped.
    pub message: String,
    /// Further lines, such as the chain that loops.
    pub details: Vec<String>,
    /// Other rules that the same cause breaks, each with its message.
    pub consequences: Vec<(&'static Rule, String)>,
    /// The repair that is planned, or was made.
    pub repair: Option<Repair>,
    /// Why it is not repaired, and what would help.
    pub obstacle: Option<String>,
}

impl Finding {
    /// `text` is the message, and then a line for each detail.
    pub(crate) fn new(
        rule: &'static Rule,
        severity: Severity,
        range: Range<usize>,
        path: Option<TreePath>,
        text: &str,
    ) -> Self {
        let mut lines = text.lines().map(str::to_owned);
        Self {
            rule,
            severity,
            offset: range.start as u64,
            length: range.len() as u64,
            path,
            message: lines.next().unwrap_or_default(),
            details: lines.collect(),
            consequences: Vec::new(),
            repair: None,
            obstacle: None,
        }
    }
}

/// One change that a repair makes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Repair {
    /// What is done, in one line.
    pub action: String,
    /// How sure it is.
    pub grade: Grade,
    /// Whether it was made, and not only planned.
    pub applied: bool,
}

/// The result of a check or a repair. It serialises to the object that `fsvet fsck --json` prints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The dialect that the image follows.
    pub dialect: Dialect,
    /// The findings, the most severe first.
    pub findings: Vec<Finding>,
    /// Rules with more findings than the limit, and how many were left out.
    pub omitted: Vec<(&'static Rule, usize)>,
    /// Files and directories whose contents or names may differ from what was stored, once the
    /// repairs are made. The files that look damaged come first.
    pub may_differ: Vec<TreePath>,
    /// The files that look damaged once the repairs are made and, with
    /// [`Options::contents`](crate::Options::contents), after them all the others.
    pub contents: Vec<(TreePath, Judgement)>,
    /// With [`Options::reference`](crate::Options::reference), what that has shown and given.
    pub reference: Option<Comparison>,
    /// Remarks about the whole run, such as a limit that was reached.
    pub remarks: Vec<String>,
    /// The errors found, omitted ones included. A strict check counts warnings too.
    pub errors_found: usize,
    /// The errors in the image as it is left, counted the same way.
    pub errors_left: usize,
    /// The regular files in the image as it is left.
    pub files: u64,
    pub(crate) format: &'static str,
    /// What the file system lies in; `None` for a bare image.
    pub(crate) location: Option<String>,
    pub(crate) unknown: Unknown,
    pub(crate) usage: Usage,
    /// The weakest grade in a plan that leaves no errors; `None` if there is no such plan.
    pub(crate) cure: Option<Grade>,
    /// The paths that may lead to another file than they did.
    pub(super) mistakable: BTreeSet<TreePath>,
    pub(crate) may_have_lost_sectors: bool,
    /// Whether only some of the files were judged.
    pub(crate) is_sample: bool,
    pub(super) counts_contents: bool,
}

impl Report {
    /// For an image in which no structure is left to check.
    pub(crate) fn of_carving(format: &'static str, dialect: Dialect) -> Self {
        Self {
            dialect,
            findings: Vec::new(),
            omitted: Vec::new(),
            may_differ: Vec::new(),
            contents: Vec::new(),
            reference: None,
            remarks: vec!["no header and no directory is left, so the files were pieced together from their contents".into()],
            errors_found: 1,
            errors_left: 1,
            files: 0,
            format,
            location: None,
            unknown: Unknown::default(),
            usage: Usage { unit: "byte", unit_bytes: 1, first_unit: 0, unnumbered: 0, used: 0, total: 0 },
            cure: None,
            mistakable: BTreeSet::new(),
            may_have_lost_sectors: false,
            is_sample: false,
            counts_contents: false,
        }
    }
}
