//! All the files of an image or a host directory, in memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::failure::About;
use super::mounted::MountArgs;
use super::output::{complain_about, shown};
use super::{Failure, input};
use crate::base::limits::Limits;
use crate::base::text::Count;
use crate::base::tree::{Kind, Node, Tree};
use crate::os::files::Access;
use crate::os::host::Source;
use crate::os::system::FileId;
use crate::volume::contents::Reference;
use crate::volume::format;
use crate::volume::fs::Unreadable;

#[derive(clap::Args)]
pub(super) struct ReferenceArgs {
    /// A backup of the image, or a directory with its files, to verify, name and mend files by; may
    /// be repeated
    #[arg(long = "reference", value_name = "PATH")]
    pub paths: Vec<PathBuf>,
}

impl ReferenceArgs {
    /// The reference for `images`, which cannot vouch for themselves.
    pub fn load(
        &self,
        images: &[PathBuf],
        mount: &MountArgs,
    ) -> Result<Option<Arc<Reference>>, Failure> {
        let (mut reference, limits) = (Reference::default(), &mount.options()?.limits);
        for path in &self.paths {
            let id = FileId::at(path);
            if images.iter().any(|image| path == image || id.is_some() && id == FileId::at(image)) {
                return Err(Failure::usage("it is the image, so it is no reference").about(path));
            }
            let tree = match is_directory(path) {
                true => of_directory(path, &images[0], limits)?.0,
                false => sure_files(path, &mount.for_another_image())?,
            };
            reference.add(&shown(path).to_string(), tree);
        }
        Ok((!self.paths.is_empty()).then(|| reference.into()))
    }
}

pub(super) fn is_directory(path: &Path) -> bool {
    !input::is_stdin(path) && path.is_dir()
}

/// What lies below `directory`, apart from `image`, and whether all of it could be read.
pub(super) fn of_directory(
    directory: &Path,
    image: &Path,
    limits: &Limits,
) -> Result<(Tree, bool), Failure> {
    let source = Source::scan(directory, format::ALL[0], limits.depth, FileId::at(image), &[]);
    let source = source.about(directory)?;
    let (catalog, limit) = (&source.catalog, limits.extracted_bytes);
    if catalog.ids().map(|id| catalog[id].size).fold(0, u64::saturating_add) > limit {
        return Err(Failure::new(Unreadable::TooLarge(limit)).about(directory));
    }
    let mut failures = Vec::from_iter(source.failures.iter().map(ToString::to_string));
    let mut tree = Tree::new();
    source.with_contents(|contents| {
        for id in catalog.ids().skip(1) {
            let (kind, mut data) = (catalog[id].kind, Vec::new());
            let is_empty = kind == Kind::Directory || catalog[id].size == 0;
            match if is_empty { Ok(()) } else { contents.copy(id, &mut data) } {
                Ok(()) => drop(tree.insert(catalog.path(id), Node { kind, mode: 0, data })),
                Err(error) => failures.push(error.to_string()),
            }
        }
    });
    failures.iter().for_each(|failure| complain_about(directory, failure));
    Ok((tree, failures.is_empty()))
}

/// The files of the image at `path` that are not in doubt, since a backup may be damaged too.
fn sure_files(path: &Path, mount: &MountArgs) -> Result<Tree, Failure> {
    let (_, rescue) = mount.open(path, Access::SALVAGE)?;
    let (tree, left_out) = rescue.salvage().about(path)?.into_sure_files();
    if left_out > 0 {
        let count = Count(left_out as u64, "file");
        complain_about(path, format!("it is damaged too; leaving out {count} in doubt"));
    }
    Ok(tree)
}
