//! What `put`, `mkdir`, `rm`, `mv` and `apply` share.

use std::ffi::OsStr;
use std::path::Path;

use super::failure::About;
use super::mounted::{MountArgs, Mounted};
use super::open::UndoArgs;
use super::{Failure, Outcome, Status, input};
use crate::base::tree::{Kind, Operation, TreePath};
use crate::volume::fs::{Catalog, EditError};

#[derive(clap::Args)]
pub(super) struct EditArgs {
    #[command(flatten)]
    undo: UndoArgs,

    #[command(flatten)]
    mount: MountArgs,
}

impl EditArgs {
    /// Locks the image, and refuses it if it has errors or may not be written.
    pub fn mount(&self, image: &Path) -> Result<Mounted, Failure> {
        let mounted = self.mount.mount_sound(image, self.undo.write())?;
        mounted.volume.located.ensure_writable().about(image)?;
        Ok(mounted)
    }
}

/// Applies all of `operations`, or none.
pub(super) fn apply_all(mounted: Mounted, operations: &[Operation]) -> Outcome {
    let advice = match mounted.volume.located.growth_limit() {
        0 => "it ends with its partition, or at the first data that is not its own",
        _ => "`mkfs --size` makes a larger one",
    };
    mounted.edit(|editor, image| {
        let applied = operations.iter().try_for_each(|operation| editor.apply(image, operation));
        applied.map(|()| Status::SUCCESS).map_err(|error| match error {
            EditError::NoRoom => Failure::new(format!("{error}; {advice}")),
            _ => Failure::new(error),
        })
    })
}

pub(super) fn is_directory(catalog: &Catalog, path: &TreePath) -> bool {
    catalog.find(path).is_some_and(|id| catalog[id].kind == Kind::Directory)
}

/// Where something called `name` goes: into `typed` if that is a directory or ends in `/`, as with
/// cp(1), and otherwise at `typed`.
pub(super) fn destination(catalog: &Catalog, typed: &OsStr, name: Option<&[u8]>) -> TreePath {
    let path = input::tree_path(typed);
    match name {
        Some(name) if typed.as_encoded_bytes().ends_with(b"/") || is_directory(catalog, &path) => {
            path.join(name)
        }
        _ => path,
    }
}

#[derive(Debug, thiserror::Error)]
#[error("expected a number such as 5, or 0644 for octal")]
pub(super) struct NotAMode;

/// Parses a MODE: decimal as in the listing, or octal after `0` or `0o`.
pub(super) fn mode(text: &str) -> Result<u32, NotAMode> {
    let parsed = match text.strip_prefix("0o").or(text.strip_prefix('0')) {
        Some(octal) if !octal.is_empty() => u32::from_str_radix(octal, 8),
        _ => text.parse(),
    };
    parsed.map_err(|_| NotAMode)
}
