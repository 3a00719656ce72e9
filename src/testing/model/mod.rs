//! The independent model: a plain reading of `docs/formats.md` and the rulings in `docs/dialects.md`.
//!
//! It shares no constant, parser or helper with the real formats, so that agreement between the
//! two means something. It stops at the first error and repairs nothing.

mod bounds;
mod bytes;
mod embfs;
mod entries;
mod esromfs;
mod flaw;
mod nicefs;
mod operations;
mod owners;
mod reading;
mod room;
#[cfg(test)]
mod tests;
mod violation;

use crate::base::dialect::Dialect;
use crate::base::tree::{Operation, Tree};

pub(crate) use bounds::{Bounds, Objection};
pub(crate) use embfs::Embfs;
pub(crate) use esromfs::Esromfs;
pub(crate) use flaw::{Basis, Flaw};
pub(crate) use nicefs::Nicefs;
pub(crate) use owners::SharedBlock;
pub(crate) use reading::{Reachable, Reading, Wanted};
pub(crate) use room::{Fit, Room};
pub(crate) use violation::Violation;

pub(crate) static ALL: &[&dyn Model] = crate::base::registry::each!(model);

/// The model of the format called `name`.
pub(crate) fn by_name(name: &str) -> Option<&'static dyn Model> {
    ALL.iter().copied().find(|model| model.name() == name)
}

/// What one format's images mean, and what it can hold.
///
/// Where a method takes a `dialect`, a key that is left out has its default value.
pub(crate) trait Model: Sync {
    /// The format's name, as users type it.
    fn name(&self) -> &'static str;

    /// Every key with its default, except EMBFS `inode-start`, whose default follows the others.
    fn default_dialect(&self) -> Dialect;

    /// Reads `image` in the best dialect that `pins` allow, or gives its first error.
    fn decode(&self, image: &[u8], pins: &Dialect) -> Result<Reading, Flaw>;

    /// What can be read by path in `image`, which may have errors elsewhere. It need not hold the
    /// entries that are not `wanted`, nor any below those. A format that can be edited overrides
    /// this, since a power cut leaves errors that harm no file.
    fn reach(&self, image: &[u8], dialect: &Dialect, _wanted: Wanted<'_>) -> Reachable {
        let tree = self.decode(image, dialect).map(|reading| reading.tree);
        Reachable::from_all_of(image, tree.unwrap_or_default())
    }

    /// The blocks that two entries own in `image`, which may have any errors. Entries are found as
    /// by [`Self::reach`]. A later owner is paired with the block's first, and of chains that join
    /// only the block where they do is sure to be given.
    fn shared_blocks(&self, _image: &[u8], _dialect: &Dialect) -> Vec<SharedBlock> {
        Vec::new()
    }

    /// The limits on names, modes, sizes and counts.
    fn bounds(&self, dialect: &Dialect) -> Bounds;

    /// The fewest blocks that the files and directories of `tree` take when none is shared.
    /// In esromfs a block is a byte.
    fn blocks_needed(&self, tree: &Tree, dialect: &Dialect) -> u64;

    /// The bytes of the smallest image that holds `tree` with no warning.
    fn smallest_image(&self, tree: &Tree, dialect: &Dialect) -> u64;

    /// Everything in `tree` that the format cannot hold.
    fn objections(&self, tree: &Tree, dialect: &Dialect) -> Vec<Objection> {
        self.bounds(dialect).objections(tree, self.smallest_image(tree, dialect))
    }

    /// Applies `operation` as if room were endless, or changes nothing and says why it must fail.
    fn apply(
        &self,
        tree: &mut Tree,
        operation: &Operation,
        dialect: &Dialect,
    ) -> Result<(), Violation> {
        operations::apply(tree, operation, &self.bounds(dialect))
    }
}
