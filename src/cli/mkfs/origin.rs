//! What goes into a new image, and everything that speaks against it.

use std::fmt::{Display, Write};

use super::Args;
use crate::base::dialect::Dialect;
use crate::base::limits::Limits;
use crate::base::order::Order;
use crate::base::text::Escaped;
use crate::base::tree::{Kind, Tree, listing};
use crate::cli::failure::About;
use crate::cli::{Failure, input, output};
use crate::os::host::{PathError, Source};
use crate::os::system::FileId;
use crate::volume::format::{self, TreeContents};
use crate::volume::fs::{Blueprint, BuildOptions, Catalog, Contents, Refusal, Unreadable};
use crate::{image, os};

pub(super) enum Origin<'a> {
    Directory(Source),
    Listing(Catalog, TreeContents<'a>),
}

/// The tree of `--from-listing`, which is empty without that option.
pub(super) fn read_listing(args: &Args) -> Result<Tree, Failure> {
    let Some(path) = &args.from_listing else { return Ok(Tree::new()) };
    let text = input::read(path).about(input::name(path))?;
    listing::parse(&text).map_err(Failure::refused).about(input::name(path))
}

impl<'a> Origin<'a> {
    pub fn open(
        args: &Args,
        listed: &'a Tree,
        pins: &Dialect,
        limits: &Limits,
    ) -> Result<Self, Failure> {
        let Some(directory) = &args.from else {
            let (catalog, contents) =
                format::source(listed, pins).map_err(|refusals| refuse(args, &refusals, &[]))?;
            return Ok(Self::Listing(catalog, contents));
        };
        let image = FileId::at(&args.image);
        let source = Source::scan(directory, args.format, limits.depth, image, &args.exclude)
            .about(directory)?;
        for path in &source.left_out {
            output::complain_about(
                directory,
                format!("{path} is the image itself and is left out"),
            );
        }
        Ok(Self::Directory(source))
    }

    pub fn catalog(&self) -> &Catalog {
        match self {
            Self::Directory(source) => &source.catalog,
            Self::Listing(catalog, _) => catalog,
        }
    }

    pub fn with_contents<T>(&self, work: impl FnOnce(&mut dyn Contents) -> T) -> T {
        match self {
            Self::Directory(source) => source.with_contents(work),
            Self::Listing(_, contents) => work(&mut contents.clone()),
        }
    }

    /// Tells of each link whose target is in the host's tree at most, and so not in the image.
    pub fn warn_of_links(&self, args: &Args) {
        let (Self::Directory(source), Some(directory)) = (self, &args.from) else { return };
        for (path, target) in source.links_that_leave() {
            let warning = format!(
                "warning: the link {path} leads out of the tree, to `{}`",
                Escaped(&target)
            );
            output::complain_about(directory, warning);
        }
    }

    /// Places everything, or names every path that stands in the way.
    pub fn lay_out(
        &self,
        args: &Args,
        options: &BuildOptions,
        limits: &Limits,
    ) -> Result<Box<dyn Blueprint + '_>, Failure> {
        let mut refusals = too_deep(self.catalog(), limits.depth);
        let mut all_seen = true;
        if let Self::Directory(source) = self {
            refusals.extend_from_slice(&source.refusals);
            all_seen = source.failures.is_empty();
        }
        match args.format.lay_out(self.catalog(), options) {
            Ok(blueprint) if refusals.is_empty() && all_seen => return Ok(blueprint),
            Ok(_) => {}
            Err(more) => refusals.extend(more),
        }
        refusals.order_by(|a, b| a.path.cmp(&b.path));
        Err(refuse(args, &refusals, &self.unreadable()))
    }

    /// Names every unreadable file, if one of them is why the image could not be written.
    pub fn explain(&self, args: &Args, error: os::Error) -> Failure {
        match error {
            os::Error::Image(image::Error::Contents(cause)) => match &self.unreadable()[..] {
                [] => Failure::new(format!("not written: {cause}")),
                unreadable => Failure::new(complaint(args, &[], unreadable)),
            },
            other => other.into(),
        }
    }

    fn unreadable(&self) -> Vec<String> {
        let Self::Directory(source) = self else { return Vec::new() };
        let files = source.unreadable_files();
        source.failures.iter().chain(&files).map(PathError::to_string).collect()
    }
}

/// The first directory past the limit on each path.
fn too_deep(catalog: &Catalog, limit: u32) -> Vec<Refusal> {
    catalog
        .ids()
        .filter(|&id| catalog[id].kind == Kind::Directory)
        .filter(|&id| catalog[id].depth.checked_sub(1) == Some(limit))
        .map(|id| Refusal {
            path: Some(catalog.path(id)),
            reason: Unreadable::TooDeep(limit).to_string(),
        })
        .collect()
}

fn refuse(args: &Args, refusals: &[Refusal], unreadable: &[String]) -> Failure {
    let message = complaint(args, refusals, unreadable);
    let failure =
        if refusals.is_empty() { Failure::new(message) } else { Failure::refused(message) };
    failure.about(&args.image)
}

fn complaint(args: &Args, refusals: &[Refusal], unreadable: &[String]) -> String {
    let unfit = section(&format!("{} cannot hold this", args.format.title()), refusals);
    format!("not written.{unfit}{}", section("These cannot be read", unreadable))
}

fn section(heading: &str, lines: &[impl Display]) -> String {
    let mut text = if lines.is_empty() { String::new() } else { format!("\n{heading}:") };
    for line in lines {
        let _ = write!(text, "\n  {line}");
    }
    text
}
