//! Chooses among layouts by how many files each can see.
//!
//! Layouts can share a superblock and differ in their inodes. The wrong one may then find only
//! free inodes, and with them no errors, so errors alone would hide a damaged file.

use super::layout::{INODES, InodeFields, NAME_BYTES, POINTERS};
use super::superblock::{Superblock, View};

/// Drops each view that a view with a sound superblock beats in filled inodes.
pub(super) fn keep_fullest(views: &mut Vec<View>) {
    if views.len() > 1 {
        let counts: Vec<Option<usize>> = views.iter().map(|&view| filled_inodes(view)).collect();
        let (most, mut counts) = (counts.iter().max(), counts.iter());
        views.retain(|_| counts.next() == most);
    }
}

/// `None` if the superblock is not sound.
pub(super) fn filled_inodes(view: View) -> Option<usize> {
    let superblock = Superblock::sound(view)?;
    let fields = &view.layout.inode;
    let table = usize::try_from(superblock.table.start * superblock.sector_size as u64);
    let table = table.unwrap_or(usize::MAX);
    let present = (view.image.len().saturating_sub(table) / fields.size).min(INODES);
    let inodes = (0..present).map(|index| table + index * fields.size);
    let in_use = inodes.filter(|&inode| view.image[inode] != 0);
    let noise = in_use.clone().filter(|&inode| is_noise(&superblock, fields, inode)).count();
    let filled = in_use.filter(|&inode| is_filled(&superblock, fields, inode)).count();
    Some(filled.saturating_sub(noise))
}

/// `i_size_virt`, if both sizes are legal.
fn legal_size(superblock: &Superblock, fields: &InodeFields, inode: usize) -> Option<i64> {
    let Superblock { view, sector_size, .. } = superblock;
    let size = view.signed(fields.size_virt.at(inode));
    let sectors = view.signed(fields.size_phys.at(inode));
    let is_legal = (0..=POINTERS as i64).contains(&sectors)
        && (0..=sectors * *sector_size as i64).contains(&size);
    is_legal.then_some(size)
}

fn is_noise(superblock: &Superblock, fields: &InodeFields, inode: usize) -> bool {
    let name = || superblock.view.image[inode..inode + NAME_BYTES].split(|&byte| byte == 0).next();
    legal_size(superblock, fields, inode).is_none()
        && name().is_some_and(|name| str::from_utf8(name).is_err())
}

fn is_filled(superblock: &Superblock, fields: &InodeFields, inode: usize) -> bool {
    let view = &superblock.view;
    let size = view.signed(fields.size_virt.at(inode));
    let sectors = view.signed(fields.size_phys.at(inode));
    let first = view.unsigned(fields.pointers.at(inode));

    let sizes_hold_data = legal_size(superblock, fields, inode).is_some_and(|size| size > 0);
    let points_at_data = (size != 0 || sectors != 0)
        && first < superblock.sectors_present()
        && superblock.objection_to_data_at(first).is_none();
    sizes_hold_data || points_at_data
}
