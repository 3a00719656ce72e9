//! What a report says about a reference.

use std::ops::Range;

use foldhash::HashSet;

use crate::base::tree::TreePath;
use crate::volume::contents::{Judge, Judgement, Place, Reference, Verdict};
use crate::volume::fs::EntryId;
use crate::volume::fs::bytes::joined;
use crate::volume::fs::weights::ENOUGH_BYTES;

/// How the files of an image, once repaired, compare with those of a [`Reference`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Comparison {
    /// How many were found in it, and so are verified.
    pub found: u64,
    /// Those for whose path it has other contents, and that do not look damaged.
    pub changed: Vec<TreePath>,
    /// All that was taken from it.
    pub borrowed: Vec<Borrowed>,
}

/// Something that a file or a directory has from a [`Reference`], and not from the image.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Borrowed {
    /// Where it is now.
    pub path: TreePath,
    /// What it was given.
    pub loan: Loan,
    /// The name of the reference, as given to [`Reference::add`].
    pub source: String,
    /// The path there.
    pub original: TreePath,
}

/// What a reference can give.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loan {
    /// The path, for something that had lost its own.
    #[non_exhaustive]
    Path {
        /// Where it would be otherwise.
        was: TreePath,
        /// Whether it is the same as the original, with nothing beside it that may be more of it.
        is_sure: bool,
    },
    /// These bytes of a file, which were lost. They may be those of an older version.
    Bytes(Range<u64>),
}

impl Borrowed {
    pub(crate) fn new(path: TreePath, from: &Place, loan: Loan) -> Self {
        Self { path, loan, source: from.source.to_string(), original: from.path.clone() }
    }

    /// Whether being the same as the original proves nothing about the file.
    pub(crate) fn is_guess(&self) -> bool {
        !matches!(self.loan, Loan::Path { is_sure: true, .. })
    }
}

fn as_the_reference() -> Judgement {
    Judgement::new(Verdict::Verified, "the reference has the same bytes")
}

impl Comparison {
    /// Takes back `judgement` if it rests on the reference. A file whose size a repair has chosen may
    /// be the same as an older version.
    pub(super) fn retract(&mut self, judgement: &mut Judgement) {
        if *judgement == as_the_reference() {
            self.found -= 1;
            *judgement =
                Judgement::new(Verdict::Unknown, "the repair may have made an older version of it");
        }
    }

    /// Verifies those of the judged `files` that `reference` has.
    pub(super) fn of(
        reference: &Reference,
        judge: Judge<'_>,
        files: &mut [(EntryId, TreePath, Judgement)],
        borrowed: Vec<Borrowed>,
    ) -> Self {
        let Judge { holdings, bytes, unknown, .. } = judge;
        let guesses = borrowed.iter().filter(|it| it.is_guess());
        let guesses: HashSet<&TreePath> = guesses.map(|it| &it.path).collect();
        let (mut comparison, mut room) = (Self::default(), judge.room());
        for (id, path, judgement) in files.iter_mut().filter(|it| !guesses.contains(&it.1)) {
            let (extents, size) = (holdings.extents(bytes, *id), holdings.catalog()[*id].size);
            let Some(left) = room.checked_sub(size) else { continue };
            room = left;
            let data = joined(bytes, &extents);
            // Damage that is certain may be in the reference too.
            let checksum = holdings.origin(*id).and_then(|(scan, id)| scan.checksum_of(id));
            let is_whole = data.len() as u64 == size
                && checksum.is_none_or(|(_, fits)| fits)
                && extents.iter().all(|it| unknown.lost_within(it.clone()).is_none());
            let is_known = reference.has_path(path);
            let is_found = reference.same_as(&data).is_some_and(|it| match is_known {
                true => it.is_at(path),
                false => data.len() >= ENOUGH_BYTES,
            });
            if is_whole && is_found {
                comparison.found += 1;
                *judgement = as_the_reference();
            } else if is_whole && is_known && judgement.verdict != Verdict::Damaged {
                comparison.changed.push(path.clone());
            }
        }
        comparison.changed.sort_unstable();
        Self { borrowed, ..comparison }
    }
}
