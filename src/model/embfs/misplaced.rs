//! Notices a superblock that points beside its table.

use super::filled::filled_inodes;
use super::superblock::{View, legal_sector_size};
use super::{readings, views};
use crate::dialect::Dialect;
use crate::model::Flaw;

/// Fails if another `s_inode_start` or `s_inode_end` gives an image that has no warnings, and
/// more than `filled` inodes with contents.
pub(super) fn check(image: &[u8], filled: Option<usize>, pins: &Dialect) -> Result<(), Flaw> {
    for view in views(image, pins).into_iter().filter(View::has_superblock) {
        let fields = &view.layout.superblock;
        let Some(sector_size) = legal_sector_size(view.unsigned(fields.sector_size)) else {
            continue;
        };
        let sectors = view.layout.table_sectors(sector_size);
        let (start, end) = (view.unsigned(fields.inode_start), view.unsigned(fields.inode_end));
        let changes = [sectors, sectors - 1].into_iter().flat_map(|span| {
            [
                ("s_inode_start", fields.inode_start, end.saturating_sub(span)),
                ("s_inode_end", fields.inode_end, start.saturating_add(span)),
            ]
        });
        for (name, field, number) in changes {
            let changed = View { supposed: Some((field, number)), ..view };
            let is_flawless = || readings(changed, pins).flatten().any(|it| it.warnings.is_empty());
            if changed.implausibility() == 0 && filled_inodes(changed) > filled && is_flawless() {
                let stored = view.unsigned(field);
                let message = format!("{name} is {stored}, but the files are found with {number}");
                return Err(Flaw::ruling(field.offset, message));
            }
        }
    }
    Ok(())
}
