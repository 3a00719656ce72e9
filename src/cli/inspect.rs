//! `fsvet inspect`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anstyle::{AnsiColor, Style};

use super::failure::{About, Failure};
use super::input::{self, tree_path};
use super::mounted::MountArgs;
use super::options;
use super::output::{BAD, BOLD, severity_style, shown};
use super::{Outcome, Output, Status, doubts};
use crate::base::patch::Patch;
use crate::base::text::{Count, Escaped};
use crate::base::tree::Kind;
use crate::image::Rewrite;
use crate::image::locate::Located;
use crate::os::files::{Access, ImageFile};
use crate::os::system::FileId;
use crate::volume::check::{Finding, Report};
use crate::volume::fs::Usage;
use crate::volume::inspect::{Cell, Inspection, Line, Target, Use};

const MAP_COLUMNS: usize = 64;
const MAP_ROWS: usize = 16;

/// How many runs of the layout are listed without --all.
const MOST_RUNS: usize = 100;

/// Show every structure of an image and who owns each byte
///
/// It never writes to the image, and works on damaged ones.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet inspect drive.img
  fsvet inspect drive.img --path /init.lua
  fsvet inspect drive.img --html drive.html")]
pub(super) struct Args {
    /// The image, or - for standard input
    image: PathBuf,

    /// Dump the bytes from this offset in the file system on, with each field's name and value
    #[arg(long, value_name = "OFFSET", value_parser = options::size, group = "target")]
    at: Option<u64>,

    /// Dump this block or sector, numbered as the format does (esromfs: 512 bytes each, from 0)
    #[arg(long, value_name = "N", value_parser = options::size, group = "target")]
    block: Option<u64>,

    /// Dump the entry and the contents of this file or directory
    #[arg(long, value_name = "PATH", group = "target")]
    path: Option<OsString>,

    /// Dump at most this many bytes [default: 256 with --at, 16K otherwise]
    #[arg(long, value_name = "SIZE", value_parser = options::size, requires = "target")]
    length: Option<u64>,

    /// Print the whole layout or dump, however long, and every file's verdict
    #[arg(long, conflicts_with = "length")]
    all: bool,

    /// Write a self-contained page with a map, the files and the findings; - for standard output
    #[arg(long, value_name = "FILE", conflicts_with = "target")]
    html: Option<PathBuf>,

    /// With --html, overwrite FILE even if it is not a web page
    #[arg(short, long, requires = "html")]
    force: bool,

    #[command(flatten)]
    mount: MountArgs,
}

impl Args {
    fn target(&self) -> Option<Target> {
        let path = self.path.as_deref().map(|path| Target::Path(tree_path(path)));
        self.at.map(Target::At).or(self.block.map(Target::Block)).or(path)
    }

    fn dump_len(&self) -> usize {
        let default = if self.at.is_some() { 256 } else { 16 << 10 };
        let len = if self.all { u64::MAX } else { self.length.unwrap_or(default) };
        usize::try_from(len).unwrap_or(usize::MAX)
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    if let Some(page) = args.html.as_deref().filter(|&page| !input::is_stdin(page)) {
        args.mount.open.dump.admit_output(page)?;
        if !args.force && holds_something_else(page) && FileId::at(page) != FileId::at(&args.image)
        {
            let refusal = "it exists and is not a web page; use --force to overwrite it";
            return Err(Failure::new(refusal).about(page));
        }
    }
    // The statuses of the reader's role do not apply here.
    let opened = args.mount.open(&args.image, Access::SALVAGE);
    let (file, rescue) = opened.map_err(|it| Failure::new(it.message()))?;
    let inspected = rescue.inspecting(args.at.or(args.block).is_none(), |inspection, plan| {
        inspect(args, &file, &rescue.located, inspection, plan, out)
    });
    inspected.about(&args.image)?.about(&args.image)?;
    Ok(Status::SUCCESS)
}

/// `--html` in front of an image's name is an easy slip.
fn holds_something_else(page: &Path) -> bool {
    const START: &[u8] = b"<!doctype html";
    let is_page = |start: Vec<u8>| start.is_empty() || start.eq_ignore_ascii_case(START);
    page.is_file() && !input::read_up_to(page, START.len() as u64).is_ok_and(is_page)
}

fn inspect(
    args: &Args,
    file: &ImageFile,
    image: &Located,
    inspection: &Inspection<'_>,
    plan: &Patch,
    out: &mut Output,
) -> Result<(), Failure> {
    let report = inspection.report;
    let (name, location) = (shown(&args.image).to_string(), image.location());
    if let Some(path) = &args.html {
        let page = inspection.page(&name, location.as_deref(), plan);
        if path.as_os_str() == "-" {
            out.write_all(page.as_bytes())?;
        } else {
            file.write_copy(&Rewrite::Whole(page.into_bytes()), path)?;
        }
    } else if let Some(target) = args.target() {
        dump(inspection, &target, args.dump_len(), out)?;
        let is_shown = |(path, _): &&_| matches!(&target, Target::Path(shown) if shown == path);
        report.contents.iter().filter(is_shown).try_for_each(|it| doubts::verdict(out, it))?;
    } else {
        geometry(inspection, &name, location.as_deref(), out)?;
        block_map(inspection, out)?;
        let most = if args.all { usize::MAX } else { MOST_RUNS };
        let runs = inspection.spans().iter().map(|it| (&it.range, inspection.describe_span(it)));
        list(inspection, "Layout", runs, most, out)?;
        let unknown = inspection.unknown.iter().map(|(range, cause)| {
            (range, format!("{} at {:#x}: {cause}", Count(range.len() as u64, "byte"), range.start))
        });
        list(inspection, "Unknown", unknown, most, out)?;
        contents(report, args.all, out)?;
        findings(inspection, out)?;
    }
    Ok(image.confirm()?)
}

fn geometry(
    inspection: &Inspection<'_>,
    name: &str,
    location: Option<&str>,
    out: &mut Output,
) -> io::Result<()> {
    let Inspection { file_system, scan, .. } = inspection;
    let Usage { unit, unit_bytes, used, total, .. } = inspection.usage;
    let location = location.map(|location| format!(" in {location}")).unwrap_or_default();
    writeln!(out, "{}: {}{location}", out.palette().paint(BOLD, name), file_system.title())?;
    if !scan.label().is_empty() {
        writeln!(out, "  label    \"{}\"", Escaped(scan.label()))?;
    }
    writeln!(out, "  dialect  {}", scan.dialect())?;
    let each = if unit_bytes == 1 { String::new() } else { format!(" of {unit_bytes} bytes") };
    writeln!(out, "  size     {}{each}", Count(total, unit))?;
    let percent = 100.0 * used as f64 / total.max(1) as f64;
    writeln!(out, "  used     {} ({percent:.0}%)", Count(used, unit))?;
    let [files, directories, links] =
        [(Kind::File, "file"), (Kind::Directory, "directory"), (Kind::Link, "link")]
            .map(|(kind, noun)| Count(scan.catalog().count(kind), noun));
    writeln!(out, "  holds    {files}, {directories}, {links}")?;

    writeln!(out, "\n{}", out.palette().paint(BOLD, "Header"))?;
    let width = inspection.header().map(|(_, name, _)| name.len()).max().unwrap_or(0);
    for (offset, name, value) in inspection.header() {
        writeln!(out, "  {offset:#06x}  {name:width$}  {value}")?;
    }
    Ok(())
}

fn symbol(used_as: Use) -> (char, Style) {
    match used_as {
        Use::Unused => ('.', Style::new().dimmed()),
        Use::Free => ('-', AnsiColor::Cyan.on_default()),
        Use::Reserved => ('r', Style::new()),
        Use::Data => ('#', AnsiColor::Green.on_default()),
        Use::Index => ('i', AnsiColor::Cyan.on_default().bold()),
        Use::Table => ('D', AnsiColor::Blue.on_default().bold()),
        Use::Header => ('H', AnsiColor::Magenta.on_default().bold()),
        Use::Leaked => ('?', AnsiColor::Yellow.on_default().bold()),
        Use::Unknown => ('_', AnsiColor::Red.on_default()),
        Use::Shared => ('X', BAD),
    }
}

fn block_map(inspection: &Inspection<'_>, out: &mut Output) -> io::Result<()> {
    let palette = out.palette();
    let Usage { unit, unit_bytes, .. } = inspection.usage;
    let cell_len = inspection.cell_len(MAP_COLUMNS * MAP_ROWS);
    let scale = Count((cell_len / unit_bytes) as u64, unit);
    writeln!(out, "\n{} ({scale} a character)", palette.paint(BOLD, "Map"))?;
    let cells = inspection.cells(cell_len);
    let width = inspection.address(inspection.len()).len();
    for (row, cells) in cells.chunks(MAP_COLUMNS).enumerate() {
        write!(out, "  {:>width$}  ", inspection.address(row * MAP_COLUMNS * cell_len))?;
        for &Cell { used_as, finding } in cells {
            let (glyph, style) = finding.map_or(symbol(used_as), |it| ('!', severity_style(it)));
            write!(out, "{}", palette.paint(style, glyph))?;
        }
        writeln!(out)?;
    }
    writeln!(out)?;
    let totals = inspection.totals();
    let width =
        totals.iter().map(|(it, _)| it.name().len()).fold(Use::Table.name().len(), usize::max);
    for (used_as, bytes) in totals {
        let (glyph, style) = symbol(used_as);
        let amount = Count(bytes.div_ceil(unit_bytes) as u64, unit);
        writeln!(out, "  {} {:width$}  {amount}", palette.paint(style, glyph), used_as.name())?;
    }
    if let Some(worst) = cells.iter().filter_map(|cell| cell.finding).max() {
        writeln!(out, "  {} a finding", palette.paint(severity_style(worst), '!'))?;
    }
    Ok(())
}

/// A section with a line for each of the first `most` of `runs`, if there are any.
fn list<'a>(
    inspection: &Inspection<'_>,
    title: &str,
    runs: impl ExactSizeIterator<Item = (&'a Range<usize>, String)>,
    most: usize,
    out: &mut Output,
) -> io::Result<()> {
    let count = runs.len();
    let lines =
        Vec::from_iter(runs.take(most).map(|(range, what)| (inspection.place(range), what)));
    let Some(width) = lines.iter().map(|(place, _)| place.len()).max() else { return Ok(()) };
    writeln!(out, "\n{}", out.palette().paint(BOLD, title))?;
    for (place, what) in lines {
        writeln!(out, "  {place:width$}  {what}")?;
    }
    if count > most {
        writeln!(out, "  and {} more; --all lists them", count - most)?;
    }
    Ok(())
}

/// The files that look damaged, or `all`.
fn contents(report: &Report, all: bool, out: &mut Output) -> io::Result<()> {
    writeln!(out, "\n{} ({})", out.palette().paint(BOLD, "Contents"), doubts::tally(report))?;
    let mut shown = if all { report.contents.iter() } else { report.looks_damaged() };
    shown.try_for_each(|file| write!(out, "  ").and_then(|()| doubts::verdict(out, file)))
}

fn findings(inspection: &Inspection<'_>, out: &mut Output) -> io::Result<()> {
    let report = inspection.report;
    if !report.findings.is_empty() {
        writeln!(out, "\n{}", out.palette().paint(BOLD, "Findings"))?;
    }
    for found in &report.findings {
        write!(out, "  {:#06x}  ", found.offset)?;
        finding(found, out)?;
    }
    for (rule, count) in &report.omitted {
        writeln!(out, "  and {count} more of {}", rule.name)?;
    }
    Ok(())
}

fn finding(finding: &Finding, out: &mut Output) -> io::Result<()> {
    let title = format!("{}[{}]", finding.severity, finding.rule.name);
    let title = out.palette().paint(severity_style(finding.severity), title);
    writeln!(out, "{title}: {}", finding.message)
}

fn dump(
    inspection: &Inspection<'_>,
    target: &Target,
    mut budget: usize,
    out: &mut Output,
) -> Result<(), Failure> {
    let mut left_out = 0;
    for range in inspection.ranges(target)? {
        let len = range.len().min(budget);
        budget -= len;
        left_out += range.len() - len;
        if len > 0 {
            inspection.dump(range.start..range.start + len, &mut |it| line(it, out))?;
        }
    }
    if left_out > 0 && !matches!(target, Target::At(_)) {
        writeln!(out, "and {} more; --all shows them", Count(left_out as u64, "byte"))?;
    }
    Ok(())
}

fn line(line: Line<'_>, out: &mut Output) -> io::Result<()> {
    let palette = out.palette();
    match line {
        Line::Heading(used_as, text) => writeln!(out, "{}", palette.paint(symbol(used_as).1, text)),
        Line::Row { offset, bytes, note } => {
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x} ")).collect();
            if note.is_empty() {
                let visible =
                    |&byte: &u8| if matches!(byte, b' '..=b'~') { byte as char } else { '.' };
                let text: String = bytes.iter().map(visible).collect();
                writeln!(out, "  {offset:08x}  {hex:48} |{text}|")
            } else {
                writeln!(out, "  {offset:08x}  {hex:48} {}", palette.paint(BOLD, note))
            }
        }
        Line::Repeated(len) => writeln!(out, "  *         the same for {len} more bytes"),
        Line::Finding(found) => write!(out, "            ^ ").and_then(|()| finding(found, out)),
    }
}
