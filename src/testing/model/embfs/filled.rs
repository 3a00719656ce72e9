//! Counts the *filled* inodes of a layout, by which the rulings choose among layouts.
//!
//! Layouts can share a superblock and differ in their inodes. The wrong one may then find only
//! free inodes, and with them no errors, so errors alone would hide a damaged file.

use super::layout::POINTERS;
use super::superblock::Superblock;
use super::view::View;
use crate::base::dialect::Dialect;

/// `None` if the superblock is not sound.
pub(super) fn filled_inodes(view: View, pins: &Dialect) -> Option<usize> {
    let superblock = Superblock::sound(view, pins)?;
    let fields = &view.layout.inode;
    let (mut filled, mut noise) = (0_usize, 0);
    for inode in superblock.used_inodes() {
        let size = view.signed(fields.size_virt.at(inode));
        let sectors = view.signed(fields.size_phys.at(inode));
        let has_legal_sizes = (0..=POINTERS as i64).contains(&sectors)
            && (0..=sectors * superblock.sector_size as i64).contains(&size);
        let points_at_data = || {
            let first = view.unsigned(fields.pointers.at(inode));
            first < superblock.sectors_present() && superblock.illegal_data_sector(first).is_none()
        };
        if (has_legal_sizes && size > 0) || ((size != 0 || sectors != 0) && points_at_data()) {
            filled += 1;
        }
        let is_erased = view.image[inode] == 0xff;
        if !has_legal_sizes && !is_erased && str::from_utf8(view.name(inode)).is_err() {
            noise += 1;
        }
    }
    Some(filled.saturating_sub(noise))
}
