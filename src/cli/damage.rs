//! `fsvet damage`

use std::io::Write;
use std::path::PathBuf;

use super::failure::About;
use super::mounted::{MountArgs, Mounted};
use super::{Failure, Outcome, Output, Status, options, output};
use crate::base::patch::Patch;
use crate::image::device::Access;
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
    let Mounted { image, options, .. } = args.mount.mount_sound(&args.image, Access::READ)?;
    let is_bare = image.location().is_none();
    let request = Request {
        rule: args.rule,
        seed: args.seed,
        scan: options,
        grow_to: if is_bare { u64::MAX } else { image.growth_limit() },
        may_shrink: is_bare,
    };
    let damaged =
        damage(image.file_system(), image.bytes(), &request).map_err(|error| match error {
            DamageError::OtherFormat { .. } => Failure::usage(error),
            _ => Failure::new(error),
        });
    let damaged = damaged.about(&args.image)?;
    let written = match is_bare && damaged.image.len() != image.bytes().len() {
        true => image.write_beside(&args.output, &damaged.image),
        false => image.write_copy(&Patch::between(image.bytes(), &damaged.image), &args.output),
    };
    written.about(&args.image)?;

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
