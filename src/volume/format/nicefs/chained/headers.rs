//! Reads all block headers in order of address, which is far quicker than chasing pointers
//! through the image.

use std::thread;

use crate::volume::format::nicefs::layout::{
    BLOCK_HEADER_LEN, BLOCK_RESERVED, Block, Geometry, NEXT_BLOCK,
};

/// From this many blocks on, waiting for memory costs more than starting a thread.
const WORTH_A_THREAD: usize = 16_384;

/// The nextBlock of each block below `limit`, by block, and the blocks whose reserved bytes are
/// not zero, in order.
pub(super) fn read(bytes: &[u8], geometry: Geometry, limit: Block) -> (Vec<Block>, Vec<Block>) {
    let fill = |first: Block, next: &mut [Block]| {
        let mut untidy = Vec::new();
        for (next, block) in next.iter_mut().zip((first.0..).map(Block)) {
            let header = &bytes[geometry.sector(block).start..][..BLOCK_HEADER_LEN];
            *next = Block::read(NEXT_BLOCK, header);
            if header[BLOCK_RESERVED.range()] != [0; BLOCK_RESERVED.width] {
                untidy.push(block);
            }
        }
        untidy
    };
    let mut next = vec![Block::NULL; limit.max(Block::FIRST).index()];
    let data_blocks = &mut next[Block::FIRST.index()..];
    let mut in_halves = || {
        let (low, high) = data_blocks.split_at_mut(data_blocks.len() / 2);
        let middle = Block(Block::FIRST.0 + low.len() as u16);
        thread::scope(|scope| {
            let helper = thread::Builder::new().spawn_scoped(scope, || fill(middle, high)).ok()?;
            Some([fill(Block::FIRST, low), helper.join().ok()?].concat())
        })
    };
    let untidy = if limit.index() >= WORTH_A_THREAD { in_halves() } else { None };
    let untidy = untidy.unwrap_or_else(|| fill(Block::FIRST, data_blocks));
    (next, untidy)
}
