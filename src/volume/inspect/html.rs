//! The self-contained page. `page/data.js` describes the data that it embeds.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use serde_json::{Value, json};

use super::chains::Ending;
use super::{Inspection, Use, range_of};
use crate::base::patch::Patch;
use crate::base::patch::merge;
use crate::base::text::Escaped;
use crate::base::tree::{Kind, TreePath};
use crate::volume::check::Finding;
use crate::volume::contents::Judgement;
use crate::volume::fs::{EntryId, Field, RegionKind};

const PAGE: &str = include_str!("page/page.html");
const STYLE: &str = include_str!("page/page.css");
const SCRIPT: &str = concat!(
    include_str!("page/data.js"),
    include_str!("page/dom.js"),
    include_str!("page/map.js"),
    include_str!("page/chain.js"),
    include_str!("page/bytes.js"),
    include_str!("page/tree.js"),
    include_str!("page/main.js"),
);

/// An image up to this size is embedded whole; of a larger one, the fields and some excerpts.
const WHOLE_IMAGE: usize = 1 << 20;

/// The bytes of an excerpt.
const EXCERPT: usize = 256;

/// How many files get an excerpt of their contents.
const MOST_EXCERPTS: usize = 4096;

/// Past this many, only the fields of entries with findings are embedded.
const MOST_FIELDS: usize = 500_000;

const MOST_CELLS: usize = 1 << 16;

/// A format without blocks gets fewer cells, since each need not stand for one.
const MOST_BYTE_CELLS: usize = 1 << 12;

/// Stands for no entry, and as an owner of blocks for the free list.
const NOBODY: i64 = -1;

fn index(id: Option<EntryId>) -> i64 {
    id.map_or(NOBODY, |id| id.index() as i64)
}

impl Inspection<'_> {
    /// The page for the image called `name`. `plan` is what a repair would write.
    pub fn page(&self, name: &str, location: Option<&str>, plan: &Patch) -> String {
        let fields = self.embedded_fields();
        let planned = plan.writes.iter().map(|write| excerpt(write.offset..write.range().end));
        let most_cells = if self.usage.unit_bytes == 1 { MOST_BYTE_CELLS } else { MOST_CELLS };
        let data = json!({
            "name": name,
            "location": location,
            "format": self.file_system.title(),
            "label": Escaped(self.scan.label()).to_string(),
            "dialect": self.scan.dialect().to_string(),
            "unit": self.usage.unit,
            "unitBytes": self.usage.unit_bytes,
            "firstUnit": self.usage.first_unit,
            "unnumbered": self.usage.unnumbered,
            "used": self.usage.used,
            "total": self.usage.total,
            "length": self.len(),
            "cellBytes": self.cell_len(most_cells),
            "uses": Use::ALL.map(Use::name),
            "errors": self.report.errors_found,
            "remarks": self.remarks(fields.len()),
            "findings": self.report.findings.iter().map(|it| self.finding(it)).collect::<Value>(),
            "endings": self.endings().into_iter().map(ending).collect::<Value>(),
            "bytes": excerpts(self.bytes, self.embedded_ranges(&fields)),
            "planned": excerpts(self.repaired, planned.take(MOST_EXCERPTS).collect()),
        });
        let verdicts = HashMap::from_iter(self.report.contents.iter().map(|(path, it)| (path, it)));
        let script_data = format!(
            "{{\"facts\":{data},\"entries\":{},\"spans\":{},\"regions\":{},\"fields\":{}}}",
            rows(self.scan.catalog().ids().map(|id| self.entry(id, &verdicts))),
            rows(self.spans.iter().map(|it| stretch(&it.range, it.used_as, it.owner))),
            rows(self.chained_regions()),
            rows(fields.iter().map(|field| self.field(field))),
        );
        // Without `<`, nothing from the image can end the element that holds the data.
        let script_data = script_data.replace('<', "\\u003c");
        PAGE.replace("/*STYLE*/", STYLE)
            .replace("/*SCRIPT*/", SCRIPT)
            .replace("/*DATA*/", &script_data)
    }

    fn remarks(&self, embedded_fields: usize) -> Vec<String> {
        let mut remarks = self.report.remarks.clone();
        let omitted = self.report.omitted.iter();
        remarks.extend(omitted.map(|(rule, count)| format!("{count} more of {}", rule.name)));
        if embedded_fields < self.fields.len() {
            let total = self.fields.len();
            remarks.push(format!("this page decodes {embedded_fields} of {total} fields"));
        }
        remarks
    }

    fn entry(&self, id: EntryId, verdicts: &HashMap<&TreePath, &Judgement>) -> Value {
        let catalog = self.scan.catalog();
        let entry = &catalog[id];
        let kind = match entry.kind {
            Kind::Directory => "d",
            Kind::Link => "l",
            Kind::File => "f",
        };
        let name = Escaped(catalog.name(id)).to_string();
        let judgement =
            (entry.kind == Kind::File).then(|| verdicts.get(&catalog.path(id))).flatten();
        let verdict = judgement.map(|it| [it.verdict.to_string(), it.to_string()]);
        json!([entry.parent.index(), name, kind, entry.mode, entry.size, verdict])
    }

    fn chained_regions(&self) -> impl Iterator<Item = Value> {
        let chained =
            self.map.regions.iter().filter(|it| it.owner.is_some() || it.kind == RegionKind::Free);
        chained.map(|region| stretch(&region.range, region.kind.into(), region.owner))
    }

    fn field(&self, field: &Field) -> Value {
        let value = self.value(field, self.bytes);
        let mut row = vec![json!(field.offset), json!(field.width), json!(index(field.owner))];
        row.extend(
            [field.name.to_owned(), value]
                .into_iter()
                .chain(self.repaired_value(field))
                .map(Value::from),
        );
        Value::Array(row)
    }

    fn entry_of(&self, finding: &Finding) -> Option<EntryId> {
        self.scan.catalog().find(finding.path.as_ref()?)
    }

    fn finding(&self, finding: &Finding) -> Value {
        let consequences = finding.consequences.iter();
        let consequences = consequences.map(|(rule, message)| format!("{}: {message}", rule.name));
        let repair = finding.repair.as_ref();
        json!({
            "rule": finding.rule.name,
            "meaning": finding.rule.meaning,
            "basis": finding.rule.basis.to_string(),
            "severity": finding.severity.to_string(),
            "offset": finding.offset,
            "length": range_of(finding).len(),
            "entry": index(self.entry_of(finding)),
            "message": finding.message,
            "details": finding.details.iter().cloned().chain(consequences).collect::<Value>(),
            "repair": repair.map(|repair| &repair.action),
            "grade": repair.map(|repair| repair.grade.to_string()),
            "obstacle": finding.obstacle,
        })
    }

    fn embedded_fields(&self) -> Vec<&Field> {
        if self.fields.len() <= MOST_FIELDS {
            return self.fields.iter().collect();
        }
        let troubled: HashSet<EntryId> =
            self.report.findings.iter().filter_map(|finding| self.entry_of(finding)).collect();
        let is_wanted = |&(position, field): &(usize, &Field)| {
            position < MOST_FIELDS || field.owner.is_some_and(|id| troubled.contains(&id))
        };
        self.fields.iter().enumerate().filter(is_wanted).map(|(_, field)| field).collect()
    }

    fn embedded_ranges(&self, fields: &[&Field]) -> Vec<Range<usize>> {
        if self.len() <= WHOLE_IMAGE {
            return Vec::from_iter(Some(0..self.len()));
        }
        let mut ranges: Vec<Range<usize>> = fields.iter().map(|field| field.range()).collect();
        for finding in &self.report.findings {
            let start = range_of(finding).start;
            ranges.push(start.saturating_sub(EXCERPT)..start.saturating_add(EXCERPT));
        }
        let mut seen = HashSet::new();
        let firsts = self
            .map
            .regions
            .iter()
            .filter(|it| it.kind == RegionKind::Data && seen.insert(it.owner));
        ranges.extend(firsts.take(MOST_EXCERPTS).map(|region| excerpt(region.range.clone())));
        ranges
    }
}

fn excerpt(range: Range<usize>) -> Range<usize> {
    range.start..range.end.min(range.start + EXCERPT)
}

/// A JSON array, written row by row so that no tree of a million values is built.
fn rows(rows: impl Iterator<Item = Value>) -> String {
    let rows: Vec<String> = rows.map(|row| row.to_string()).collect();
    format!("[{}]", rows.join(","))
}

fn stretch(range: &Range<usize>, used_as: Use, owner: Option<EntryId>) -> Value {
    json!([range.start, range.len(), used_as as u8, index(owner)])
}

fn ending((owner, ending): (Option<EntryId>, Ending)) -> Value {
    match ending {
        Ending::Loop(place) => json!([index(owner), "loop", place]),
        Ending::Broken(address) => json!([index(owner), "broken", address]),
        Ending::Ancestor(id) => json!([index(owner), "ancestor", id.index()]),
    }
}

/// `[offset, length, hex]` for each run of `ranges`, in order. The hex leaves out trailing zeros.
fn excerpts(bytes: &[u8], mut ranges: Vec<Range<usize>>) -> Value {
    merge(&mut ranges);
    let runs = ranges.into_iter().filter(|range| range.start < bytes.len());
    runs.map(|range| {
        let run = &bytes[range.start..range.end.min(bytes.len())];
        let written = run.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let digits = run[..written].iter().flat_map(|&byte| [byte >> 4, byte & 15]);
        let hex: String = digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect();
        json!([range.start, run.len(), hex])
    })
    .collect()
}
