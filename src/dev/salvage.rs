//! What `extract --salvage` and `--deleted` must give for any bytes.

use super::{FormatParts, Verdict, ensure};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::Kind;
use crate::volume::fs::{ScanOptions, Wanted};
use crate::volume::{format, repair};

/// The files that come back form a tree, and an image without errors keeps all of its own.
pub(super) fn of_image(format: FormatParts, image: &[u8], wanted: Wanted) -> Verdict {
    let (options, limits) = (ScanOptions::default(), Limits::default());
    let mut scratch = image.to_vec();
    let mut workspace = Workspace::new(&mut scratch);
    let Ok(recovered) = repair::recover(format.file_system, &mut workspace, &options, wanted)
    else {
        return Ok(());
    };
    let tree = recovered.tree(&workspace, &limits).map_err(|error| error.to_string())?;
    if recovered.report.errors_left == 0 {
        let mut parents = tree.iter().filter_map(|(path, _)| path.parent());
        let missing = parents.find(|parent| {
            !parent.is_root() && tree.get(parent).is_none_or(|node| node.kind != Kind::Directory)
        });
        ensure(missing.is_none(), || format!("a salvage has files in {missing:?}, no directory"))?;
    }

    let scan = format.file_system.scan(image, &options);
    let Some(scan) = scan.ok().filter(|scan| !scan.problems().has_errors()) else { return Ok(()) };
    let own = format::read_tree(&*scan, image, &limits).map_err(|error| error.to_string())?;
    let harmed = own.iter().find(|&(path, node)| tree.get(path) != Some(node));
    ensure(harmed.is_none(), || format!("a salvage of a sound image changes {harmed:?}"))
}
