//! Where a new file system goes.

use std::io::{self, Write};

use super::Args;
use crate::api::Image;
use crate::base::patch::Intent;
use crate::cli::failure::About;
use crate::cli::{Failure, input, output};
use crate::image::locate::{BootSector, Site};
use crate::image::{Device, Form, Hints, is_blank};
use crate::os;
use crate::os::files::{self, Access, ImageFile, NewImage};
use crate::volume::fs::Blueprint;

pub(super) enum Target {
    /// A file of its own.
    NewFile,
    /// A device, or a part of a file that exists.
    Existing(Box<(Site, ImageFile)>),
}

/// What is overwritten only with `--force`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protection {
    AnyData,
    FileSystems,
}

impl Target {
    pub fn choose(args: &Args) -> Result<Self, Failure> {
        if input::is_stdin(&args.image) {
            return Err(Failure::usage("IMAGE must be a file or a block device"));
        }
        let placed = args.place.offset.is_some() || args.place.partition.is_some();
        if !placed && !files::is_block_device(&args.image) {
            return Ok(Self::NewFile);
        }
        Self::existing(args)
    }

    pub fn existing(args: &Args) -> Result<Self, Failure> {
        if args.gzip {
            return Err(Failure::usage("--gzip makes a new file, and cannot format what exists"));
        }
        let options = args.scan_options()?;
        let file =
            ImageFile::open(&args.image, args.undo.write(), &options.limits).about(&args.image)?;
        let image = Image::on(file.medium(), Hints::default(), file.note.clone());
        let device = image.unwrapped(None, &options).about(&args.image)?;
        let site = Site::on(device, &args.place.choice(), &options).about(&args.image)?;
        for note in site.notes() {
            output::complain_about(&args.image, note);
        }
        Ok(Self::Existing(Box::new((site, file))))
    }

    /// The size to use if none is given.
    pub fn natural_size(&self) -> Option<u64> {
        match self {
            Self::NewFile => None,
            Self::Existing(existing) => existing.0.natural_size(),
        }
    }

    /// What writing `blueprint` would destroy, as far as `protection` covers it.
    pub fn overwritten(&self, blueprint: &dyn Blueprint, protection: Protection) -> Option<String> {
        let Self::Existing(existing) = self else { return None };
        let (site, _) = &**existing;
        if site.holds_file_system() {
            return site.occupant();
        }
        if protection == Protection::FileSystems {
            return None;
        }
        if site.natural_size().is_some() {
            return site.occupant();
        }
        // Amid other data, only the bytes that are overwritten count.
        let end = site.bytes().len().min(blueprint.image_len() as usize);
        let overwritten = site.bytes().get(blueprint.kept().end..end)?;
        (!is_blank(overwritten)).then(|| "data".to_owned())
    }

    pub fn write(
        self,
        args: &Args,
        blueprint: &dyn Blueprint,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), os::Error> {
        let (len, kept) = (blueprint.image_len(), blueprint.kept().end);
        let boot = match self {
            Self::Existing(existing) => {
                let (site, file) = *existing;
                let boot = BootSector::of(site.bytes(), kept);
                if let Some(rewrite) = site.format(len, &boot, fill)? {
                    file.commit(rewrite, Intent::Edit)?;
                }
                boot
            }
            Self::NewFile => {
                files::refuse_parts(&args.image, &args.limits.limits())?;
                let old = replaced(args);
                let capacity = old.as_ref().and_then(capacity_of_gzipped);
                let boot = BootSector::of(old.as_ref().map_or(&[], Device::bytes), kept);
                let wrappers = Vec::from_iter(old.iter().flat_map(Device::forms));
                // Windows may not replace a file that is open.
                drop(old);
                let is_gzip = |form: &Form| matches!(form, Form::Gzip { .. });
                // A drive in an OpenComputers save has to stay compressed.
                let gzip = args.gzip || wrappers.first().is_some_and(is_gzip);
                if let Some(lost) = wrappers.iter().find(|form| !is_gzip(form)) {
                    let advice =
                        if lost.is_writable() { "; --offset 0 formats inside it" } else { "" };
                    let note = format!("the new image is not {lost}{advice}");
                    output::complain_about(&args.image, note);
                }
                let new = NewImage { len, gzip, overwrite: args.force };
                files::create(&args.image, new, |out| fill(&mut boot.overlay(out)))?;
                if let Some(old) = capacity.filter(|&old| old != len && !args.quiet) {
                    let warning = format!(
                        "warning: the drive unpacked to {old} bytes, and now to {len}; \
                         OpenComputers reads only a drive's capacity, and --size {old} keeps that"
                    );
                    output::complain_about(&args.image, warning);
                }
                boot
            }
        };
        for note in boot.notes().filter(|_| !args.quiet) {
            output::complain_about(&args.image, note);
        }
        Ok(())
    }
}

/// `None` unless it is an intact gzip stream around a bare drive.
fn capacity_of_gzipped(drive: &Device) -> Option<u64> {
    let is_gzipped = matches!(Vec::from_iter(drive.forms())[..], [Form::Gzip { .. }]);
    (is_gzipped && drive.wrapper_damage().is_none()).then(|| drive.bytes().len() as u64)
}

/// The file that is about to be replaced.
fn replaced(args: &Args) -> Option<Device> {
    let limits = args.limits.limits();
    let open = || ImageFile::open(&args.image, Access::READ, &limits).ok();
    let file = (args.force && args.image.is_file()).then(open)??;
    Device::new(file.medium(), &Hints::default(), &limits, &|_| false).ok()
}
