//! Who owns each block of a damaged image, and which blocks have two owners.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use crate::base::tree::TreePath;

/// A block that two entries own. They may have the same path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SharedBlock {
    pub block: u64,
    /// In the order in which they were found.
    pub owners: [TreePath; 2],
}

/// No more are reported, since each may have paths as long as the image.
const MOST_SHARED: usize = 256;

/// The claims so far. An owner is any number that tells an entry from the others.
#[derive(Default)]
pub(super) struct Owners {
    first_and_latest: HashMap<u64, [usize; 2], FixedState>,
    shared: Vec<(u64, [usize; 2])>,
}

impl Owners {
    /// An owner must make all its claims before the next makes any.
    pub fn claim(&mut self, block: u64, owner: usize) {
        let [first, latest] = self.first_and_latest.entry(block).or_insert([owner; 2]);
        if *latest != owner {
            *latest = owner;
            self.shared.push((block, [*first, owner]));
        }
    }

    pub fn into_shared(self, path: impl Fn(usize) -> TreePath) -> Vec<SharedBlock> {
        let shared = self.shared.into_iter().take(MOST_SHARED);
        shared.map(|(block, owners)| SharedBlock { block, owners: owners.map(&path) }).collect()
    }
}
