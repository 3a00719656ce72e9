//! Finds the tree in an image that has lost its header.
//!
//! The whole image is searched for directories that nothing points to, in each byte order. The
//! largest few are read as the root, and the one with the most entries gets a new header, unless it
//! could be chance.

use super::super::layout::{
    self, DEFAULT_LABEL, DirSize, Extent, Header, MAX_FS_SIZE, MagicOrder, Style,
};
use super::super::read::Rom;
use super::super::rules;
use super::orphans::{self, EntryTable};
use super::space::Space;
use crate::base::patch::Write;
use crate::volume::fs::budgets::ROOTS_TRIED;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::weights::ENOUGH_WITNESSES;
use crate::volume::fs::{ByteOrder, Choice, Problems, ScanOptions};

pub(in super::super) fn rebuild(bytes: &[u8], options: &ScanOptions) -> Option<Rom> {
    let after_header = layout::LABEL.offset + 1..bytes.len().min(MAX_FS_SIZE as usize);
    let magic = MagicOrder::chosen(&options.pins);
    let mut trees = Vec::new();
    for order in ByteOrder::allowed(&options.pins)
        .filter(|&order| magic.suits(order) && !after_header.is_empty())
    {
        let style = Style { order, magic, dir_size: DirSize::Bytes };
        let roots = orphans::subtrees(bytes, order, std::slice::from_ref(&after_header));
        let roots = roots.iter().take(ROOTS_TRIED);
        trees.extend(roots.filter_map(|root| read_from(bytes, style, root.table, options)));
    }
    let found = trees
        .into_iter()
        .map(|rom| rom.check(bytes))
        .filter(is_convincing)
        .max_by_key(|rom| (rom.catalog.len(), rom.claims.len()))?;
    restored(bytes, &found, options)
}

/// The tree below `root`, under a header that claims the whole image and the dialect that fits.
pub(super) fn read_from(
    bytes: &[u8],
    style: Style,
    root: EntryTable,
    options: &ScanOptions,
) -> Option<Rom> {
    let read = |dialect: DirSize| {
        let extent =
            Extent { address: root.address as u32, size: dialect.of(root.len, root.entries) };
        let header = Header {
            size: bytes.len().min(MAX_FS_SIZE as usize) as u32,
            root: extent,
            label_len: 1,
        };
        Rom::read(bytes, style, header, options).ok()
    };
    DirSize::allowed(&options.pins).filter_map(read).min_by_key(|rom| {
        let misfits = |id| {
            rom.measured(id).is_some_and(|(len, entries)| {
                rom.style.dir_size.of(len, entries) != rom.record(id).extent.size
            })
        };
        rom.catalog.ids().filter(|&id| misfits(id)).count()
    })
}

/// Small numbers in any file can read as a directory with an entry or two.
fn is_convincing(rom: &Rom) -> bool {
    let (errors, entries) = (rom.problems.badness().0, rom.catalog.len() - 1);
    let claimed: u64 = rom.claims.iter().map(|claim| u64::from(claim.extent.size)).sum();
    let fills_its_space = claimed * 2 >= reach(rom);
    errors * ENOUGH_WITNESSES <= entries
        && (rom.catalog.len() >= ENOUGH_WITNESSES || fills_its_space)
}

fn reach(rom: &Rom) -> u64 {
    rom.claims.iter().map(|claim| claim.extent.end()).max().unwrap_or(0)
}

/// Whether there are other directories, or data between the extents, which start at `first`. If no
/// entry is to blame for that, the root is lost too and what was found is only a part of the tree.
fn leaves_data_out(bytes: &[u8], found: &Rom, first: usize) -> bool {
    let space = Space::new(found, bytes);
    let label = 0..first.min(layout::LABEL.offset + layout::MAX_NAME + space.padding);
    let padding = reach(found) as usize..found.image_len;
    space.shows_loss(vec![label, padding])
        || !orphans::subtrees(bytes, found.style.order, &space.gaps).is_empty()
}

fn restored(bytes: &[u8], found: &Rom, options: &ScanOptions) -> Option<Rom> {
    let mut starts = found.claims.iter().map(|claim| claim.extent.start());
    let first = starts.find(|&start| start > layout::LABEL.offset)?;
    let room = &bytes[layout::LABEL.offset..first.min(layout::LABEL.offset + layout::MAX_NAME)];
    let label =
        match room.iter().take_while(|&&byte| byte == b' ' || byte.is_ascii_graphic()).count() {
            0 => &DEFAULT_LABEL[..DEFAULT_LABEL.len().min(room.len())],
            survived => &room[..survived],
        };
    let mut header =
        Header { size: reach(found) as u32, label_len: label.len() as u8, ..found.header };
    let mut rom = Rom::read(bytes, found.style, header, options).ok()?;
    if leaves_data_out(bytes, found, first) {
        // The next step of the repair looks for a home for all that is unowned.
        header.size = header.size.max(written_len(&bytes[..found.image_len]) as u32);
        if !found.problems.has_errors() {
            header.root = Extent::default();
        }
    }
    rom.restoration =
        vec![Write { offset: 0, bytes: [&header.encode(found.style), label].concat() }];
    rom.problems = Problems::new(options.limits.findings_per_rule);
    let message = format_args!(
        "there is no header, but byte 0x{:x} starts a directory that nothing points to",
        found.header.root.address
    );
    rom.problems.add(&rules::HEADER_LOST, 0..layout::LABEL.offset, None, message);
    Some(rom)
}
