//! Keeps a repair from settling a toss-up between two readings of an image.

use foldhash::HashSet;

use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::volume::fs::{EntryId, Rival, Scan, ScanOptions};

/// The other readings of `bytes` that show entries which `scan` does not.
pub(crate) fn of(scan: &dyn Scan, bytes: &[u8], options: &ScanOptions) -> Vec<Rival> {
    hidden_from(scan, scan.rivals(bytes, options))
}

/// `rivals`, each with only the entries that `scan` does not have, and only if there are any.
pub(crate) fn hidden_from(scan: &dyn Scan, mut rivals: Vec<Rival>) -> Vec<Rival> {
    if !rivals.is_empty() {
        let catalog = scan.catalog();
        let seen: HashSet<TreePath> =
            catalog.children(EntryId::ROOT).map(|id| catalog.path(id)).collect();
        rivals.iter_mut().for_each(|rival| rival.entries.retain(|path| !seen.contains(path)));
        rivals.retain(|rival| !rival.entries.is_empty());
    }
    rivals
}

/// Tells the user of the first of the `hidden` rivals of a reading in the dialect `chosen`.
pub(crate) fn remark(hidden: &[Rival], chosen: &Dialect) -> Option<String> {
    let rival = hidden.first()?;
    let (mut ours, mut theirs) = (Dialect::new(), Dialect::new());
    for (key, value) in rival.dialect.iter() {
        if let Some(own) = chosen.get(key).filter(|&own| own != value) {
            (ours, theirs) = (ours.with(key, own), theirs.with(key, value));
        }
    }
    Some(format!(
        "the image is read with {ours}, but with {theirs} it has other files, such as {}; pin the right one with --dialect",
        rival.entries.first()?
    ))
}
