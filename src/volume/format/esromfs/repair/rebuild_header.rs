//! Finds the tree in an image that has lost its header.
//!
//! The whole image is searched for directories that nothing points to, in each byte order. The
//! largest few are read as the root, and the likeliest gets a new header if together they rule out
//! [`chance`].

use super::super::layout::{
    self, DEFAULT_LABEL, DirSize, Extent, Header, MAX_FS_SIZE, MagicOrder, Style,
};
use super::super::read::Rom;
use super::super::rules;
use super::orphans::{self, EntryTable};
use super::space::Space;
use crate::base::patch::Write;
use crate::volume::format::chance::{self, Files};
use crate::volume::fs::budgets::ROOTS_TRIED;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::weights::{FAULT, LONGEST_PADDING};
use crate::volume::fs::{Bits, ByteOrder, Choice, Problems, ScanOptions};

pub(in super::super) fn rebuild(bytes: &[u8], options: &ScanOptions) -> Option<Rom> {
    let after_header = layout::LABEL.offset + 1..bytes.len().min(MAX_FS_SIZE as usize);
    let magic = MagicOrder::chosen(&options.pins);
    let orders = ByteOrder::allowed(&options.pins)
        .filter(|&order| magic.suits(order) && !after_header.is_empty());
    let readings = orders.filter_map(|order| {
        let style = Style { order, magic, dir_size: DirSize::Bytes };
        let roots = orphans::subtrees(bytes, order, std::slice::from_ref(&after_header));
        let trees = roots.iter().take(ROOTS_TRIED).filter_map(|root| {
            let tree = read_from(bytes, style, root.table, options)?.check(bytes);
            Some((cost_of_tree(bytes, &tree), tree))
        });
        let trees = Vec::from_iter(trees);
        // If the root is lost too, its subdirectories bear each other out.
        let pooled: Bits = trees.iter().map(|(cost, _)| cost.min(Bits::ZERO)).sum();
        let (_, best) = trees.into_iter().min_by(|a, b| a.0.order(b.0))?;
        let end = reach(&best) as usize;
        let gaps = best.gaps().into_iter().filter(|gap| gap.end <= end);
        let unexplained = gaps.map(|gap| written_len(&bytes[gap])).sum();
        Some((pooled + chance::of_the_rest(unexplained, &bytes[end..]), best))
    });
    restored(bytes, &chance::likeliest(readings)?, options)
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

fn cost_of_tree(bytes: &[u8], rom: &Rom) -> Bits {
    let names = rom.catalog.ids().skip(1).map(|id| chance::of_name(rom.catalog.name(id)));
    let mut cost = Bits::one_of(rom.header.root.start()) + FAULT * rom.problems.badness().0;
    let (files, mut covered) = (Files::of(bytes), 0);
    for (place, claim) in rom.claims.iter().enumerate() {
        let own = claim.extent.within(bytes.len());
        let Some(id) = claim.owner.filter(|_| own.start >= covered) else { continue };
        covered = own.end;
        let next = rom.claims.get(place + 1).map_or(bytes.len(), |it| it.extent.start());
        cost += chance::of_exact_end(own.len()).when(next == own.end);
        if !rom.is_directory(id) {
            let padded = own.start..next.clamp(own.end, own.end.saturating_add(LONGEST_PADDING));
            cost += files.cost(rom.catalog.name(id), own.len(), &[padded]).unwrap_or_default();
        }
    }
    cost + names.sum()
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
