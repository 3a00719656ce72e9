//! The repair of esromfs.

mod candidates;
mod directory_candidates;
mod extent_candidates;
mod fallback;
mod header_candidates;
mod lost_found;
mod orphans;
pub(super) mod rebuild_header;
mod rewrite;
mod space;
mod survey;

pub(super) use lost_found::carve;

use self::space::Space;
use super::read::Rom;
use crate::base::dialect::Dialect;
use crate::volume::fs::{Clues, LooseFile, Mender, Repairable, Suspect, Wanted};

impl Repairable for Rom {
    /// The header states the byte order, and no hypothesis trades one kind of size for another.
    fn settled(&self) -> Dialect {
        Dialect::new()
    }

    fn suspects(&self, clues: Clues<'_>) -> Vec<Suspect> {
        candidates::suspects(self, clues)
    }

    fn has_leftovers(&self, bytes: &[u8]) -> bool {
        Space::new(self, bytes).shows_loss(Vec::new())
    }

    fn fall_back(&self, mender: &mut Mender<'_, '_>) {
        self.take_next_step(mender);
    }

    fn loose_files(&self, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile> {
        lost_found::loose_files(self, clues, wanted)
    }
}
