//! Makes the images in corpus/, and what `fsck` is expected to say about them.

use std::fmt::Write;

use crate::base::dialect::Dialect;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, Operation, Tree};
use crate::dev::FormatParts;
use crate::testing::generate::{Check, Request, damage};
use crate::volume::check::{Policy, Report};
use crate::volume::format;
use crate::volume::fs::{Area, BuildOptions, Grade, RegionKind, Rule, ScanOptions, Severity};
use crate::volume::repair;

/// The same few files in every format, as far as it has their kinds.
fn tree(format: FormatParts) -> Tree {
    let shape = format.generator.shape(&Dialect::new());
    let text = |title: &str, lines: usize| {
        String::from_iter((1..=lines).map(|line| format!("{title}, line {line}\n")))
    };
    let mode = match shape.largest_mode {
        0..=1 => 0,
        2..=7 => 3,
        _ => 0o644,
    };
    let nodes = [
        ("/init.lua", Node::file(mode, "print('Hello')\n")),
        ("/notes.txt", Node::file(mode, text("Notes", 10))),
        ("/todo.txt", Node::file(mode, text("To do", 3))),
        ("/bin", Node::directory(mode | mode << 1 & 7)),
        ("/bin/ls.lua", Node::file(mode, text("-- ls", 2))),
        ("/etc", Node::directory(mode | mode << 1 & 7)),
        ("/etc/motd", Node::file(mode, "Welcome!\n")),
        ("/etc/rc", Node::link(0, "../init.lua")),
    ];
    let fits = |(path, node): &(&str, Node)| match node.kind {
        Kind::Link => shape.links,
        Kind::Directory => shape.directories,
        Kind::File => shape.directories || path.rfind('/') == Some(0),
    };
    nodes.into_iter().filter(fits).collect()
}

/// The files in `dialect`, with three blocks that a removed file has left, and two never used.
fn used_image(format: FormatParts, dialect: &Dialect) -> Vec<u8> {
    let (file_system, tree) = (format.file_system, tree(format));
    let mut options = BuildOptions { dialect: dialect.clone(), ..BuildOptions::default() };
    let tight = format::build(file_system, &tree, &options).unwrap();
    let Some(sector) = dialect.number("sector-size") else { return tight };
    options.size = Some(tight.len() as u64 + 5 * sector);
    let mut image = format::build(file_system, &tree, &options).unwrap();
    let scan =
        file_system.scan(&image, &ScanOptions { pins: dialect.clone(), ..Default::default() });
    let (scan, mut workspace) = (scan.unwrap(), Workspace::new(&mut image));
    let data = vec![b'.'; 3 * format.generator.shape(dialect).block];
    scan.apply(&mut workspace, &Operation::Put { mode: 0, path: "/old".into(), data }).unwrap();
    scan.apply(&mut workspace, &Operation::Remove { path: "/old".into() }).unwrap();
    image
}

/// The default dialect with small sectors, to keep the corpus small.
fn compact_dialect(format: FormatParts) -> Dialect {
    let dialect = format.generator.default_dialect(&Dialect::new());
    if dialect.get("sector-size").is_some() { dialect.with("sector-size", 128) } else { dialect }
}

/// A clean image in the default dialect, and one for each other value of each key, by name.
pub(super) fn clean(format: FormatParts) -> Vec<(String, Vec<u8>)> {
    let default = format.generator.default_dialect(&Dialect::new());
    let mut dialects = vec![("default".to_owned(), default.clone())];
    for key in format.generator.keys() {
        let is_small = |value: &&str| key.name != "sector-size" || value.len() <= "512".len();
        let others = key.distinct_values().filter(|&value| default.get(key.name) != Some(value));
        for value in others.filter(is_small) {
            let pins = Dialect::new().with(key.name, value);
            let dialect =
                format.generator.reconcile(compact_dialect(format).overlaid(&pins), &pins);
            dialects.push((format!("{}-{value}", key.name), dialect));
        }
    }
    dialects.into_iter().map(|(name, dialect)| (name, used_image(format, &dialect))).collect()
}

/// An image of `design` that breaks `rule`, and the text of its expectation.
pub(super) fn breaking(
    format: FormatParts,
    design: &Dialect,
    rule: &'static Rule,
) -> (Vec<u8>, String) {
    let (image, steps, check) = if rule.name == "nicefs.free-list-cycle" {
        let step = "the last free block points to the first".to_owned();
        (looped_free_list(format, design), vec![step], Check::default())
    } else {
        let request =
            Request { rule: Some(rule), grow_to: u64::MAX, may_shrink: true, ..Request::default() };
        let clean = used_image(format, &compact_dialect(format).overlaid(design));
        let damaged = damage(format.file_system, &clean, &request).unwrap();
        (damaged.image, damaged.steps, damaged.check)
    };
    let comments: String = steps.iter().map(|step| format!("# {step}\n")).collect();
    let text = comments + &three_runs(format, &image, rule, check);
    (image, text)
}

/// The README shows this image, so it has the usual sectors and does not depend on the mutator.
fn looped_free_list(format: FormatParts, design: &Dialect) -> Vec<u8> {
    let mut image = used_image(format, &format.generator.default_dialect(design));
    let scan = format.file_system.scan(&image, &ScanOptions::default()).unwrap();
    let (map, usage) = (scan.map(&image), scan.usage());
    let head = map.regions.iter().find(|region| region.kind == RegionKind::Free).unwrap();
    let last = map.fields.iter().rfind(|field| field.area == Area::FreeList).unwrap();
    last.set(&mut image, usage.address_of(head.range.start).unwrap());
    image
}

/// A check, a repair and a second check.
fn three_runs(format: FormatParts, image: &[u8], rule: &'static Rule, mut check: Check) -> String {
    if rule.severity == Severity::Warning {
        check.policy.strict = true;
        check.options.push("--strict".into());
    }
    let options: String = check.options.iter().map(|option| format!(" {option}")).collect();
    let (mut image, mut text) = (image.to_vec(), String::new());
    for (flag, apply) in [("", None), (" -y", Some(Grade::Lossy)), ("", None)] {
        let policy = Policy { apply, ..check.policy.clone() };
        let report =
            repair::repair(format.file_system, &mut Workspace::new(&mut image), &policy).unwrap();
        writeln!(text, "\n$ fsck{options}{flag}").unwrap();
        match apply {
            None => write_findings(&report, &mut text),
            Some(_) => write_repairs(&report, &mut text),
        }
        writeln!(text, "errors left: {}; files: {}", report.errors_left, report.files).unwrap();
    }
    text
}

fn write_findings(report: &Report, text: &mut String) {
    for finding in &report.findings {
        let (severity, rule, offset) = (finding.severity, finding.rule.name, finding.offset);
        let path = finding.path.as_ref().map_or(String::new(), |path| format!(" {path}"));
        let (length, message) = (finding.length, &finding.message);
        writeln!(text, "{severity}[{rule}] {offset:#x}+{length}{path}: {message}").unwrap();
        finding.details.iter().for_each(|detail| writeln!(text, "  {detail}").unwrap());
    }
}

fn write_repairs(report: &Report, text: &mut String) {
    for finding in &report.findings {
        if let Some(repair) = finding.repair.as_ref().filter(|repair| repair.applied) {
            writeln!(text, "{}: {}", repair.grade, repair.action).unwrap();
        }
        if let Some(obstacle) = &finding.obstacle {
            writeln!(text, "left: {obstacle}").unwrap();
        }
    }
    for path in &report.may_differ {
        writeln!(text, "may differ: {path}").unwrap();
    }
}
