//! Where a new file system goes.

use std::io::{self, Write};

use super::Args;
use crate::cli::failure::About;
use crate::cli::{Failure, input, output};
use crate::image::device::{self, Access, Device, Form, NewImage};
use crate::image::locate::{BootSector, Site};
use crate::volume::fs::Blueprint;

pub(super) enum Target {
    /// A file of its own.
    NewFile,
    /// A device, or a part of a file that exists.
    Existing(Box<Site>),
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
        if !placed && !device::is_block_device(&args.image) {
            return Ok(Self::NewFile);
        }
        Self::existing(args)
    }

    pub fn existing(args: &Args) -> Result<Self, Failure> {
        if args.gzip {
            return Err(Failure::usage("--gzip makes a new file, and cannot format what exists"));
        }
        let options = args.scan_options()?;
        let site = Site::open(&args.image, &args.place.choice(), &options, args.undo.write());
        let site = site.about(&args.image)?;
        for note in site.notes() {
            output::complain_about(&args.image, note);
        }
        Ok(Self::Existing(Box::new(site)))
    }

    /// The size to use if none is given.
    pub fn natural_size(&self) -> Option<u64> {
        match self {
            Self::NewFile => None,
            Self::Existing(site) => site.natural_size(),
        }
    }

    /// What writing `blueprint` would destroy, as far as `protection` covers it.
    pub fn overwritten(&self, blueprint: &dyn Blueprint, protection: Protection) -> Option<String> {
        let Self::Existing(site) = self else { return None };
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
        (!device::is_blank(overwritten)).then(|| "data".to_owned())
    }

    pub fn write(
        self,
        args: &Args,
        blueprint: &dyn Blueprint,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), device::Error> {
        let (len, kept) = (blueprint.image_len(), blueprint.kept().end);
        let boot = match self {
            Self::Existing(site) => {
                let boot = BootSector::of(site.bytes(), kept);
                site.format(len, &boot, fill)?;
                boot
            }
            Self::NewFile => {
                let old = replaced(args);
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
                device::create(&args.image, new, |out| fill(&mut boot.overlay(out)))?;
                boot
            }
        };
        for note in boot.notes().filter(|_| !args.quiet) {
            output::complain_about(&args.image, note);
        }
        Ok(())
    }
}

/// The file that is about to be replaced.
fn replaced(args: &Args) -> Option<Device> {
    let open = || Device::open(&args.image, Access::READ, &args.limits.limits(), &|_| false).ok();
    (args.force && args.image.is_file()).then(open)?
}
