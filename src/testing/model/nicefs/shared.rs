//! Finds the blocks that two entries own, by following every pointer to its end.
//!
//! To keep the time linear, a link is followed once for all files and once for all directories,
//! and a block's slots are read once. So a file that runs into a directory hides no entry.

use std::borrow::Cow;
use std::collections::HashSet;
use std::iter::successors;

use foldhash::fast::FixedState;

use super::reach::Walk;
use super::volume::DIRECTORY_BIT;
use super::{LEADING_SECTORS, Revision, SLOT_BYTES};
use crate::base::tree::TreePath;
use crate::testing::model::SharedBlock;
use crate::testing::model::owners::Owners;

struct Found<'a> {
    /// Its place among those found. `None` for the root.
    parent: Option<usize>,
    name: Cow<'a, [u8]>,
    offset: usize,
}

pub(super) fn shared_blocks(
    image: &[u8],
    sector_size: usize,
    revision: Revision,
) -> Vec<SharedBlock> {
    let mut walk = Walk::new(image, sector_size, revision);
    let unnumbered = if revision == Revision::Indexed { LEADING_SECTORS } else { 0 };
    let block_of = |byte: usize| (byte / sector_size + 1 - unnumbered) as u64;
    let root = walk.root().map(|offset| Found { parent: None, name: Cow::default(), offset });
    let (mut found, mut owners) = (Vec::from_iter(root), Owners::default());
    let mut followed = HashSet::with_hasher(FixedState::default());
    let mut listed = HashSet::with_hasher(FixedState::default());
    for owner in 0.. {
        let Some(&Found { offset, .. }) = found.get(owner) else { break };
        let (mode, size) = walk.mode_and_size(offset);
        let is_directory = mode & DIRECTORY_BIT != 0;
        let chain = walk.chain(offset, usize::MAX, |start| {
            owners.claim(block_of(start), owner);
            followed.insert((start, is_directory))
        });
        // A number that the size does not need may be a stray one, which owns nothing.
        let needed = (size * if is_directory { SLOT_BYTES } else { 1 }).div_ceil(sector_size);
        let areas =
            walk.areas_of(chain, if revision == Revision::Indexed { needed } else { usize::MAX });
        areas.iter().for_each(|area| owners.claim(block_of(area.start), owner));
        if is_directory {
            let unread = areas.into_iter().take_while(|area| listed.insert(area.start));
            let (entries, parent) = (walk.entries(unread, size), Some(owner));
            found.extend(entries.map(|(name, offset)| Found { parent, name, offset }));
        }
    }
    owners.into_shared(|owner| path(&found, owner))
}

fn path(found: &[Found], index: usize) -> TreePath {
    let upwards = successors(Some(index), |&index| found[index].parent);
    let mut names: Vec<&[u8]> = upwards.map(|index| &*found[index].name).collect();
    names.reverse();
    TreePath::new(names.join(&b'/'))
}
