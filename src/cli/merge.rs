//! `fsvet merge`.

use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::mounted::MountArgs;
use super::output::{complain_about, shown, typed};
use super::{Failure, Outcome, Output, Status, doubts, input};
use crate::api::{Image, Opened};
use crate::base::text::Count;
use crate::image::merge::{MergeError, Merged, merge_reads};
use crate::image::{Mapfile, Rewrite};
use crate::os::files::Access;
use crate::os::system::FileId;

/// Join several reads of one medium into one image
///
/// Bytes that a read has beat those that it lacks, and the majority decides each bit. A tie goes to
/// the read that gives a sound structure or a sound file. What stays in doubt is written to a
/// mapfile, which --mapfile takes. Here that option may be repeated: once for each DUMP that has a
/// mapfile, with those DUMPs first.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fsvet merge read1.bin read2.bin read3.hex -o rom.bin
  fsvet merge a.img.gz b.img -o drive.img --output-map doubts.map")]
pub(super) struct Args {
    /// The reads, in any form; - is standard input
    #[arg(value_name = "DUMP", required = true, num_args = 2..)]
    dumps: Vec<PathBuf>,

    /// Where the joined image goes, without any wrapper
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,

    /// Where the mapfile of what is in doubt goes [default: OUT.map]
    #[arg(long, value_name = "FILE")]
    output_map: Option<PathBuf>,

    /// Join the reads even if they seem to be of different contents
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    mount: MountArgs,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    let map = args.output_map.clone().unwrap_or_else(|| args.output.with_added_extension("map"));
    let (dump, options) = (&args.mount.open.dump, args.mount.options()?);
    let (selection, scan) = (args.mount.open.selection(), options.policy(None, None)?.scan);
    if dump.mapfiles() > args.dumps.len() {
        return Err(Failure::usage("there are more mapfiles than DUMPs"));
    }
    if map == args.output || [&map, &args.output].into_iter().any(|it| input::is_stdin(it)) {
        return Err(Failure::usage("OUT and its mapfile must be two files"));
    }
    let (mut files, mut opened) = (Vec::new(), Vec::new());
    for (index, path) in args.dumps.iter().enumerate() {
        let is_same = |other: &PathBuf| {
            other == path || FileId::at(path).is_some_and(|id| Some(id) == FileId::at(other))
        };
        if args.dumps[..index].iter().any(is_same) {
            return Err(
                Failure::usage("it is given twice, and would outvote another read").about(path)
            );
        }
        let (file, image) =
            dump.of_read(index).open(path, Access::READ, &scan.limits).about(path)?;
        for output in [&args.output, &map] {
            dump.admit_output(output)?;
            file.admit_output(output)?;
        }
        let read = Opened::new(&image, &selection, &scan).about(path)?;
        read.device().notes().into_iter().for_each(|note| complain_about(path, note));
        files.push(file);
        opened.push(read);
    }
    let reads = Vec::from_iter(opened.iter().map(Opened::read));
    let merged = merge_reads(&reads, &scan, args.force).map_err(|error| match error {
        MergeError::Strangers(it) => {
            let [a, b] = it.reads.map(|index| shown(&args.dumps[index]));
            Failure::new(format!(
                "{a} and {b} are not reads of the same contents: {it}\n`fsvet diff` compares two \
                 versions, and --reference uses an older one; --force joins them all the same"
            ))
        }
        MergeError::Image(error) => error.into(),
    })?;
    opened.iter().zip(&args.dumps).try_for_each(|(it, path)| it.device().confirm().about(path))?;
    describe(args, &merged, out)?;

    let mut text = Mapfile::text(merged.bytes.len(), &merged.doubts);
    let image = Image::new(merged.bytes.clone()).with_mapfile(text.as_bytes())?;
    let report = image.open(&selection, &options).and_then(|it| it.check());
    for path in report.iter().flat_map(|it| &it.may_differ) {
        text += &format!("# in doubt: {path}\n");
    }
    // The map comes first, so that there is no image without it.
    files[0].write_copy(&Rewrite::Whole(text.into_bytes()), &map).about(&map)?;
    files[0].write_copy(&Rewrite::Whole(merged.bytes), &args.output).about(&args.output)?;
    match &report {
        Ok(report) => doubts::paths(out, report)?,
        Err(error) => complain_about(&args.output, error),
    }
    write!(out, "Wrote {} and {}; ", shown(&args.output), shown(&map))?;
    match merged.doubts.iter().map(|it| it.len() as u64).sum() {
        0 => write!(out, "no byte is in doubt.\nTo check it: fsvet fsck")?,
        len => {
            let (len, map) = (Count(len, "byte"), typed(&map));
            write!(
                out,
                "in doubt: {len}. Another read may settle that.\nTo check it: fsvet fsck --mapfile {map}"
            )?
        }
    }
    writeln!(out, " {}", typed(&args.output))?;
    Ok(Status::SUCCESS)
}

fn describe(args: &Args, merged: &Merged, out: &mut Output) -> std::io::Result<()> {
    for (path, departure) in args.dumps.iter().zip(&merged.departures) {
        writeln!(out, "{}: {departure}.", shown(path))?;
    }
    if merged.ties > 0 {
        let places = Count(merged.ties as u64, "place");
        writeln!(
            out,
            "There is no majority in {places}; the structure or the contents decided {}.",
            merged.decided
        )?;
    }
    Ok(())
}
