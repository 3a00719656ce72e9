//! Notices a superblock that points beside its table.

use super::filled::filled_inodes;
use super::view::View;
use super::volumes;
use crate::base::dialect::Dialect;
use crate::testing::model::Flaw;
use crate::testing::model::flaw::message;

/// Fails if another `s_inode_start` or `s_inode_end` gives an image that has no warnings, and
/// more filled inodes than `chosen` has.
pub(super) fn check(chosen: View, pins: &Dialect) -> Result<(), Flaw> {
    let filled = filled_inodes(chosen, pins);
    let is_better = |changed: View| {
        changed.is_plausible()
            && filled_inodes(changed, pins) > filled
            && volumes(changed, pins).flatten().any(|volume| volume.warnings.is_empty())
    };
    for view in View::likely(chosen.image, pins) {
        let Some(sector_size) = view.sector_size else { continue };
        let (fields, sectors) = (&view.layout.superblock, view.layout.table_sectors(sector_size));
        let misplaced = |name: &'static str, offset: usize, stored: u64, right: u64| {
            let message = message!("{name} is {stored}, but the files are found with {right}");
            Err(Flaw::ruling(offset, message))
        };
        // An exclusive end lies this far from the start, and then an inclusive one.
        for span in [sectors, sectors - 1] {
            let (start, end) = (view.inode_start, view.inode_end);
            let inode_start = end.saturating_sub(span);
            if inode_start != start && is_better(View { inode_start, ..view }) {
                return misplaced("s_inode_start", fields.inode_start.offset, start, inode_start);
            }
            let inode_end = start.saturating_add(span);
            if inode_end != end && is_better(View { inode_end, ..view }) {
                return misplaced("s_inode_end", fields.inode_end.offset, end, inode_end);
            }
        }
    }
    Ok(())
}
