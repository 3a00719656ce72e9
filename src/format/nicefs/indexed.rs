//! Recognises the `indexed` revision, which has the same signature and another structure.

use super::layout::{Block, ENTRY_LEN, FIXED_SECTORS, Slot};
use super::read::Volume;

pub(super) const REFUSAL: &str = "this is the `indexed` revision of NiceFS, which fsvet recognises but does not \
    read or write; --revision counted or --revision slotted overrides that";

/// Whether a volume that has errors makes more sense as `indexed`.
pub(super) fn is_indexed(volume: &Volume, bytes: &[u8]) -> bool {
    let superblock = &volume.superblock;
    let first = superblock.root.first();
    if first.is_null() {
        return superblock.active == 0 && superblock.root.size() == 0;
    }
    let blocks = (volume.image_end.index().saturating_sub(FIXED_SECTORS))
        .min(superblock.next_free.index() + 1);
    let mut walk = Walk {
        bytes,
        sector_len: volume.geometry.sector_len,
        unseen: vec![true; blocks],
        accounted: 0,
    };
    let mut pending = walk.directory(first);
    // Any block with zeros after its first two bytes would pass for the index of an empty root.
    if pending.is_empty() && walk.accounted != superblock.active {
        return false;
    }
    while let Some(slot) = pending.pop() {
        if slot.is_directory() {
            pending.extend(walk.directory(slot.first()));
        } else {
            walk.data_blocks(slot.first(), (slot.size() as usize).div_ceil(walk.sector_len));
        }
    }
    walk.accounted > volume.used
}

struct Walk<'a> {
    bytes: &'a [u8],
    sector_len: usize,
    unseen: Vec<bool>,
    accounted: usize,
}

impl<'a> Walk<'a> {
    /// The bytes of `block`, the first time that it is asked for.
    fn visit(&mut self, block: Block) -> Option<&'a [u8]> {
        let unseen = self.unseen.get_mut(block.index()).filter(|_| !block.is_null())?;
        std::mem::take(unseen).then(|| {
            self.accounted += 1;
            &self.bytes[(block.index() + FIXED_SECTORS - 1) * self.sector_len..][..self.sector_len]
        })
    }

    fn data_blocks(&mut self, mut index: Block, most: usize) -> Vec<&'a [u8]> {
        let mut data = Vec::new();
        while let Some(sector) = self.visit(index) {
            let mut numbers =
                sector.as_chunks().0.iter().map(|&pair| Block(u16::from_be_bytes(pair)));
            index = numbers.next().unwrap_or_default();
            let before = data.len();
            data.extend(numbers.take(most - before).map_while(|block| self.visit(block)));
            if data.len() == before {
                break;
            }
        }
        data
    }

    fn directory(&mut self, index: Block) -> Vec<Slot> {
        let blocks = self.data_blocks(index, usize::MAX);
        let slots = blocks.into_iter().flat_map(|block| block.as_chunks::<ENTRY_LEN>().0);
        slots.map(|&slot| Slot(slot)).filter(Slot::is_named).collect()
    }
}
