//! `fsvet damage`

use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::mounted::{MountArgs, Mounted};
use super::{Failure, Outcome, Output, Status, options, output};
use crate::base::patch::Patch;
use crate::image::Rewrite;
use crate::os::files::Access;
use crate::testing::generate::{DamageError, Request, damage};
use crate::volume::fs::Rule;

/// Write a copy of an image that breaks a rule
///
/// If breaking the rule needs something that the image lacks, such as a free list or a second file,
/// that is first added to the copy. Each step is printed. IMAGE is never written to.
#[derive(clap::Args)]
#[command(after_help = "Example:
  fsvet damage drive.img -o broken.img --rule nicefs.free-list-cycle")]
pub(super) struct Args {
    /// An image without errors
    image: PathBuf,

    /// Where to write the copy
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,

    /// The rule to break; `fsvet explain` lists them [default: some error]
    #[arg(long, value_parser = options::rule)]
    rule: Option<&'static Rule>,

    /// The same seed gives the same copy
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    #[command(flatten)]
    mount: MountArgs,
}

pub(super) fn run(args: &Args, out: &mut Output) -> Outcome {
    args.mount.open.dump.admit_output(&args.output)?;
    let Mounted { file, volume, .. } = args.mount.mount_sound(&args.image, Access::READ)?;
    let image = &volume.located;
    let is_bare = image.location().is_none();
    let request = Request {
        rule: args.rule,
        seed: args.seed,
        scan: volume.policy.scan.clone(),
        grow_to: if is_bare { u64::MAX } else { image.growth_limit() },
        may_shrink: is_bare,
    };
    let damaged =
        damage(image.file_system(), image.bytes(), &request).map_err(|error| match error {
            DamageError::OtherFormat { .. } => Failure::usage(error),
            _ => Failure::new(error),
        });
    let damaged = damaged.about(&args.image)?;
    let rewrite = match is_bare && damaged.image.len() != image.bytes().len() {
        true => Rewrite::Whole(damaged.image),
        false => image.copy(Patch::between(image.bytes(), &damaged.image)).about(&args.image)?,
    };
    file.write_copy(&rewrite, &args.output).about(&args.image)?;

    let copy = output::shown(&args.output);
    writeln!(out, "{copy}: breaks {}", damaged.rule.name)?;
    for step in &damaged.steps {
        writeln!(out, "  {step}")?;
    }
    if damaged.steps.is_empty() {
        writeln!(out, "  nothing is changed, since the image breaks it already")?;
    }
    if !damaged.check.options.is_empty() {
        writeln!(out, "  fsck reports it with {}", damaged.check.options.join(" "))?;
    }
    Ok(Status::SUCCESS)
}
