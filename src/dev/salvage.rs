//! What `extract --salvage` and `--deleted` must give for any bytes.

use super::FormatParts;
use super::promises::{BrokenPromise, Kept, is_listed};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, TreePath};
use crate::volume::check::Policy;
use crate::volume::fs::{ScanOptions, Wanted};
use crate::volume::{format, repair};

/// The files that come back form a tree, and an image without errors keeps all that it shows. An
/// empty file may get the contents whose size was never written, if the report lists it.
pub(super) fn of_image(format: FormatParts, image: &[u8], wanted: Wanted) -> Kept {
    let (options, limits) = (ScanOptions::default(), Limits::default());
    let mut scratch = image.to_vec();
    let mut workspace = Workspace::new(&mut scratch);
    let Ok(recovered) =
        repair::recover(format.file_system, &mut workspace, &Policy::default(), wanted)
    else {
        return Ok(());
    };
    let tree = recovered.tree(&workspace, &limits)?;
    if recovered.report.errors_left == 0 {
        let mut parents = tree.iter().filter_map(|(path, _)| path.parent());
        let missing = parents.find(|parent| {
            !parent.is_root() && tree.get(parent).is_none_or(|node| node.kind != Kind::Directory)
        });
        missing.map_or(Ok(()), |parent| Err(BrokenPromise::NoDirectory(parent)))?;
    }

    let scan = format.file_system.scan(image, &options);
    let Some(scan) = scan.ok().filter(|scan| !scan.problems().has_errors()) else { return Ok(()) };
    let own = format::read_tree(&*scan, image, &limits)?;
    let is_kept = |path: &TreePath, node: &Node| {
        let may_be_filled =
            node.kind == Kind::File && node.data.is_empty() && is_listed(&recovered.report, path);
        tree.get(path).is_some_and(|now| {
            (now.kind, now.mode) == (node.kind, node.mode)
                && (now.data == node.data || may_be_filled)
        })
    };
    let harmed = own.iter().find(|&(path, node)| !is_kept(path, node));
    harmed.map_or(Ok(()), |(path, _)| Err(BrokenPromise::SalvageHarms(path.clone())))
}
