//! `fsvet extract`.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use super::failure::About;
use super::mounted::{self, MountArgs, Mounted};
use super::progress::Progress;
use super::trees::ReferenceArgs;
use super::{Failure, Outcome, Output, Status, doubts, output};
use crate::api::Rescue;
use crate::base::patch::Workspace;
use crate::base::text::{Count, Escaped};
use crate::base::tree::{Kind, TreePath};
use crate::image::locate::Located;
use crate::os::files::Access;
use crate::os::host::{Entries, Extraction};
use crate::volume::check::Repair;
use crate::volume::contents::{Holdings, Look, Verdict};
use crate::volume::fs::{Catalog, DumpRule, EntryId, Grade};
use crate::volume::repair::Recovered;

const CONFLICTS_SHOWN: usize = 20;

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Unpack an image into a directory
///
/// Nothing is written outside DIR, and no link inside it is followed. Without --salvage or --reference,
/// an image with errors is refused with status 65. Files that look damaged are written, and named.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet extract boot.img files
  fsvet extract --salvage damaged.img rescued
  fsvet extract damaged.img rescued --reference backup.img
  fsvet extract --salvage --deleted reformatted.img rescued")]
pub(super) struct Args {
    /// An image file or a block device; - is standard input
    image: PathBuf,

    /// Where the files go; created if it is missing
    dir: PathBuf,

    /// Take all that can be read from a damaged image, without writing to it
    #[arg(long)]
    salvage: bool,

    /// With --salvage, also take deleted files and what a reformat left, under lost+found
    #[arg(long, requires = "salvage")]
    deleted: bool,

    /// Replace files and links that exist in DIR
    #[arg(short, long, alias = "overwrite")]
    force: bool,

    #[command(flatten)]
    reference: ReferenceArgs,

    #[command(flatten)]
    mount: MountArgs,
}

impl Args {
    fn salvages(&self) -> bool {
        self.salvage || !self.reference.paths.is_empty()
    }
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    if args.salvages() {
        return salvage(args, out);
    }
    let mounted = args.mount.mount_sound(&args.image, Access::READ)?;
    mounted.warn_of_gaps(|_| true);
    let (image, scan) = (&mounted.volume.located, &*mounted.volume.scan);
    let total = mounted.total_bytes()?;
    let extents = |entry| scan.extents(image.bytes(), entry);
    let status = unpack(args, &Files::new(image, scan.catalog(), &extents, None, total), out)?;
    if status != Status::INTERRUPTED {
        warn_of_contents(&mounted)?;
    }
    Ok(status)
}

fn warn_of_contents(mounted: &Mounted) -> Result<(), Failure> {
    let progress = Progress::bytes("Judging", 0);
    let judged = progress.during(|| mounted.volume.judge(Look::All, Some(&progress.meter)));
    drop(progress);
    for (id, judgement) in judged.map_err(Failure::of_image).about(&mounted.path)? {
        if judgement.verdict == Verdict::Damaged {
            let path = mounted.catalog().path(id);
            output::complain_about(
                &mounted.path,
                format!("warning: {path} looks damaged: {judgement}"),
            );
        }
    }
    Ok(())
}

fn salvage(args: &Args, out: &mut Output) -> Outcome {
    let (_, mut rescue) = args.mount.open(&args.image, Access::SALVAGE)?;
    rescue.deleted = args.deleted;
    rescue.policy.reference =
        args.reference.load(std::slice::from_ref(&args.image), &args.mount)?;
    let unpacked = rescue.recovering(&rescue.policy, |recovered, workspace| {
        unpack_salvage(args, &rescue, &recovered, workspace, out)
    });
    unpacked.map_err(Failure::of_image).about(&args.image)?
}

fn unpack_salvage(
    args: &Args,
    Rescue { located: image, policy, .. }: &Rescue,
    recovered: &Recovered,
    workspace: &Workspace<'_>,
    out: &mut Output,
) -> Outcome {
    let total =
        mounted::total_bytes(recovered.catalog(), workspace, &policy.scan).about(&args.image)?;
    let extents = |entry| recovered.extents(workspace, entry);
    let repaired = workspace.is_changed().then_some(&workspace[..]);
    let status =
        unpack(args, &Files::new(image, recovered.catalog(), &extents, repaired, total), out)?;
    if status != Status::INTERRUPTED {
        describe_salvage(args, recovered, out)?;
    }
    Ok(status)
}

fn unpack(args: &Args, files: &Files<'_>, out: &mut Output) -> Outcome {
    let mut extraction = Extraction::prepare(files, &args.dir).about(&args.dir)?;
    let conflicts = extraction.conflicts();
    if !conflicts.is_empty() && !args.force {
        return Err(overwriting(&conflicts).about(&args.dir));
    }
    // This fails where the signals are ignored, as under nohup(1). The worst that can come of that
    // is a temporary file left behind.
    let _ = ctrlc::try_set_handler(|| {
        // The second one does not wait for a drive that hangs.
        if IS_INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(Status::INTERRUPTED.0.into());
        }
    });
    let mut failures = 0;
    let written = extraction.write(|failure| {
        failures += 1;
        files.progress.suspend(|| output::complain_about(&args.dir, failure));
    });
    for (path, name) in extraction.renamed() {
        writeln!(out, "{path}: the name is unsafe or repeated; using {}", Escaped(name))?;
    }
    for path in extraction.links_as_files() {
        writeln!(out, "{path}: a link; on this system it becomes a file that holds its target")?;
    }
    if written.is_err() && files.is_cancelled() {
        output::complain_about(
            &args.dir,
            "interrupted; only some files are there, each of them whole",
        );
        return Ok(Status::INTERRUPTED);
    }
    if let Err(full) = written {
        let taken_back = !args.salvages() && extraction.take_back().is_ok();
        let left = if taken_back { "the new files were removed" } else { "only a part is there" };
        return Err(Failure::new(format!("{full}; {left}")).about(&args.dir));
    }
    if failures > 0 {
        let entries = Count(failures, "entry");
        output::complain_about(&args.dir, format!("{entries} could not be extracted"));
        return Ok(Status::FAILED);
    }
    Ok(Status::SUCCESS)
}

fn overwriting(conflicts: &[TreePath]) -> Failure {
    let mut message = String::from("nothing was extracted; use --force to replace what exists:");
    for path in conflicts.iter().take(CONFLICTS_SHOWN) {
        let _ = write!(message, "\n  {path}");
    }
    if conflicts.len() > CONFLICTS_SHOWN {
        let _ = write!(message, "\n  and {} more", conflicts.len() - CONFLICTS_SHOWN);
    }
    Failure::new(message)
}

fn describe_salvage(args: &Args, recovered: &Recovered, out: &mut Output) -> io::Result<()> {
    let report = &recovered.report;
    for remark in &report.remarks {
        writeln!(out, "note: {remark}")?;
    }
    for finding in report.findings.iter().filter(|it| DumpRule::of(it.rule).is_some()) {
        writeln!(out, "{}: {}", finding.severity, finding.message)?;
    }
    let repairs = report
        .findings
        .iter()
        .filter_map(|finding| Some((finding.path.as_ref()?, finding.repair.as_ref()?)));
    // What is gone altogether is no loss to any path that the user will find.
    let doubtful: BTreeSet<&TreePath> = report.may_differ.iter().collect();
    let is_loss = |(path, repair): &(&TreePath, &Repair)| {
        repair.grade == Grade::Lossy && doubtful.contains(path)
    };
    let mut losses: Vec<_> = repairs.filter(is_loss).map(|(path, it)| (path, &it.action)).collect();
    losses.sort_unstable();
    losses.dedup();
    for (path, action) in losses {
        writeln!(out, "lossy: {path}: {action}")?;
    }
    doubts::comparison(out, report, true)?;
    if doubtful.is_empty() && report.errors_found == 0 {
        return Ok(());
    }
    doubts::list(out, report)?;
    let (image, files) =
        (output::shown(&args.image), Count(recovered.catalog().count(Kind::File), "file"));
    let past = match report.errors_found {
        0 => String::new(),
        count => format!(" past {}", Count(count as u64, "error")),
    };
    writeln!(out, "{image}: salvaged {files}{past}; the image is unchanged.")
}

type Extents<'a> = &'a dyn Fn(EntryId) -> Vec<Range<usize>>;

/// The files to extract.
struct Files<'a> {
    image: &'a Located,
    catalog: &'a Catalog,
    extents: Extents<'a>,
    /// The bytes that the extents lie in, if they are not the image's own.
    repaired: Option<&'a [u8]>,
    progress: Progress,
}

impl<'a> Files<'a> {
    fn new(
        image: &'a Located,
        catalog: &'a Catalog,
        extents: Extents<'a>,
        repaired: Option<&'a [u8]>,
        total: u64,
    ) -> Self {
        Self { image, catalog, extents, repaired, progress: Progress::bytes("Extracting", total) }
    }
}

impl Entries for Files<'_> {
    fn catalog(&self) -> &Catalog {
        self.catalog
    }

    fn permissions(&self, entry: EntryId) -> u32 {
        let entry = &self.catalog()[entry];
        self.image.file_system().mode_to_host(entry.kind, entry.mode)
    }

    fn is_cancelled(&self) -> bool {
        IS_INTERRUPTED.load(Ordering::Relaxed)
    }

    fn copy(&self, entry: EntryId, out: &mut dyn Write) -> io::Result<()> {
        let mut out = self.progress.counting(out);
        for extent in (self.extents)(entry) {
            match self.repaired {
                Some(bytes) => out.write_all(&bytes[extent])?,
                None => self.image.stream(extent, &mut out)?,
            }
        }
        self.image.confirm().map_err(io::Error::other)
    }
}
