//! Owners, pointers and chains as they appear in messages. Nothing is rendered until it is shown.

use std::fmt::{self, Display};

use super::read::Volume;
use crate::base::text::Count;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::volume::Owner;

impl Volume {
    /// The pointer after `block` in a sentence.
    pub fn describe_pointer(&self, owner: Owner, block: Block) -> impl Display {
        fmt::from_fn(move |f| match (owner, block.is_null()) {
            (Owner::Entry(_), true) => write!(f, "firstBlock of {}", self.describe(owner)),
            (Owner::FreeList, true) => f.write_str("freeList"),
            (_, false) => write!(f, "nextBlock of block {block}"),
        })
    }

    /// A line of detail that shows how a chain gets to `target`.
    pub fn trail(&self, owner: Owner, target: Block) -> impl Display {
        const SHOWN: usize = 8;
        fmt::from_fn(move |f| {
            f.write_str(if owner == Owner::FreeList { "\nfree list: " } else { "\nchain: " })?;
            let skipped = usize::from(self.chain(owner).len).saturating_sub(SHOWN);
            if skipped > 0 {
                write!(f, "({}) -> ", Count(skipped as u64, "block"))?;
            }
            self.blocks(owner).skip(skipped).try_for_each(|block| write!(f, "{block} -> "))?;
            target.fmt(f)
        })
    }

    pub fn describe_ending(&self, owner: Owner, last: Block) -> impl Display {
        fmt::from_fn(move |f| match last.is_null() {
            true => write!(f, "leave {} without blocks", self.describe(owner)),
            false => write!(f, "end {} at block {last}", self.describe(owner)),
        })
    }
}
