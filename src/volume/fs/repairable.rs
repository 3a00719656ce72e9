//! What a format offers to a repair: explanations of the damage, a fallback, and loose files.

use std::fmt::{self, Display};
use std::ops::Range;

use super::budgets::{EXTENTS_WEIGHED, MOST_HYPOTHESES};
use super::weights::VERIFIED;
use super::{Bits, Clues, EntryId, Field, Mender, ScanOptions, Whole};
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::patch::merge;
use crate::base::tree::TreePath;

/// How sure a repair is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Grade {
    /// Loses nothing and guesses nothing.
    Exact,
    /// The best explanation of the evidence, which may be wrong. It gives nothing up.
    Inferred,
    /// Gives up something that could not be put back.
    Lossy,
}

impl Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Inferred => "inferred",
            Self::Lossy => "lossy",
        })
    }
}

/// The repairing half of a scan. Its methods expect the bytes that were scanned.
pub(crate) trait Repairable {
    /// The part of the dialect that the damage leaves in no doubt. A repair must keep it.
    fn settled(&self) -> Dialect;

    /// The other readings of the image that `options` allow, and that are about as likely.
    fn rivals(&self, _bytes: &[u8], _options: &ScanOptions) -> Vec<Rival> {
        Vec::new()
    }

    /// Everything that the damage may have hit, each with what it may have been before.
    fn suspects(&self, clues: Clues<'_>) -> Vec<Suspect>;

    /// Storing `value` in `field`, as a phrase for the report.
    fn describe_edit(&self, bytes: &[u8], field: Field, value: u64) -> String {
        field.describe_change(bytes, value)
    }

    /// Whether the image, which has no errors now, holds data that looks as if it were lost.
    fn has_leftovers(&self, _bytes: &[u8]) -> bool {
        false
    }

    /// If `entry` has a checksum that proves anything: the record that holds it, and whether it fits.
    fn checksum_of(&self, _entry: EntryId) -> Option<(Range<usize>, bool)> {
        None
    }

    /// Whether deleted files, or those from before a reformat, can plainly be brought back.
    fn holds_old_files(&self, _bytes: &[u8]) -> bool {
        false
    }

    /// Takes the next step of the fallback. It is called on a new scan until it records none.
    fn fall_back(&self, mender: &mut Mender<'_, '_>);

    /// Files that no entry leads to, for a salvage to take out beside the tree.
    fn loose_files(&self, clues: Clues<'_>, wanted: Wanted) -> Vec<LooseFile>;
}

/// Another way to read an image.
#[derive(Clone, Debug)]
pub(crate) struct Rival {
    /// The pins that choose it.
    pub dialect: Dialect,
    /// What it finds in the root directory.
    pub entries: Vec<TreePath>,
}

/// How much depends on a structure. The search settles the wider ones first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Volume,
    Directory,
    File,
}

/// A structure that may be damaged.
#[derive(Clone, Debug)]
pub(crate) struct Suspect {
    pub entry: Option<EntryId>,
    pub scope: Scope,
    pub hypotheses: Vec<Hypothesis>,
    /// The cost of none of them being right, which leaves the suspect to the fallback.
    pub unexplained: Bits,
}

impl Suspect {
    pub fn header(hypotheses: Vec<Hypothesis>, unexplained: Bits) -> Self {
        Self { entry: None, scope: Scope::Volume, hypotheses, unexplained }
    }

    /// An entry or, without one, a free list.
    pub fn owner(
        entry: Option<EntryId>,
        may_be_directory: bool,
        hypotheses: Vec<Hypothesis>,
        unexplained: Bits,
    ) -> Self {
        let scope = if may_be_directory { Scope::Directory } else { Scope::File };
        Self { entry, scope, hypotheses, unexplained }
    }
}

/// All that a suspect may have been before the damage.
#[derive(Clone, Debug)]
pub(crate) struct Hypothesis {
    pub cost: Bits,
    /// The bytes that it owns then. No two suspects may own one.
    pub claims: Vec<Range<usize>>,
    /// Where the contents of a file lie then, in order, until they have been weighed.
    pub file: Vec<Range<usize>>,
    /// What to store, in order. With none, the suspect is right as it is stored.
    pub edits: Vec<(Field, u64)>,
    /// The best grade that storing them can earn.
    pub grade: Grade,
    /// What bears it out, as the end of a sentence.
    pub proof: &'static str,
    /// What is gone even so, as a phrase for the report.
    pub loss: Option<String>,
}

impl Hypothesis {
    pub fn new(cost: Bits) -> Self {
        Self {
            cost,
            claims: Vec::new(),
            file: Vec::new(),
            edits: Vec::new(),
            grade: Grade::Inferred,
            proof: "",
            loss: None,
        }
    }

    /// Also stores `value` in `field`, unless it is there.
    pub fn setting(mut self, bytes: &[u8], field: Field, value: u64) -> Self {
        self.edits.extend((field.get(bytes) != value).then_some((field, value)));
        self
    }

    pub fn setting_all(self, bytes: &[u8], all: impl IntoIterator<Item = (Field, u64)>) -> Self {
        all.into_iter().fold(self, |it, (field, value)| it.setting(bytes, field, value))
    }

    pub fn claiming(mut self, claims: impl IntoIterator<Item = Range<usize>>) -> Self {
        self.claims.extend(claims.into_iter().filter(|claim| !claim.is_empty()));
        merge(&mut self.claims);
        self
    }

    /// Says that the suspect is a file with these contents.
    pub fn holding(self, file: Vec<Range<usize>>) -> Self {
        Self { file, ..self }
    }

    /// Lets it be exact if `guesses_nothing`, and no other explanation comes near it.
    pub fn exact_if(self, guesses_nothing: bool) -> Self {
        Self { grade: if guesses_nothing { Grade::Exact } else { self.grade }, ..self }
    }

    pub fn losing(self, loss: Option<String>) -> Self {
        Self { grade: if loss.is_some() { Grade::Lossy } else { self.grade }, loss, ..self }
    }

    /// The cheapest few that differ. One with fewer edits than all before it stays too, for when
    /// their claims turn out to be taken.
    pub fn cheapest(mut all: Vec<Self>) -> Vec<Self> {
        all.order_by(|a, b| a.cost.order(b.cost));
        let mut kept: Vec<Self> = Vec::new();
        for it in all {
            let is_simpler = || kept.iter().all(|other| it.edits.len() < other.edits.len());
            let is_new =
                || kept.iter().all(|other| it.edits != other.edits || it.claims != other.claims);
            if kept.len() < MOST_HYPOTHESES && is_new() || is_simpler() {
                kept.push(it);
            }
        }
        kept
    }

    /// The same for an entry called `name`, once what each makes of its contents is weighed too.
    pub fn cheapest_for(name: &[u8], clues: Clues<'_>, mut all: Vec<Self>) -> Vec<Self> {
        all.order_by(|a, b| a.cost.order(b.cost));
        let can_win = |it: &&Self| it.cost < all[0].cost + VERIFIED;
        let rivals = all.iter().take(EXTENTS_WEIGHED).take_while(can_win);
        let wholes = rivals.map(|it| Whole { extents: &it.file, is_stored: it.is_as_stored() });
        let costs = clues.contents.wholes(name, clues.bytes, &Vec::from_iter(wholes));
        let highest = costs.iter().copied().fold(Bits::ZERO, Bits::max);
        for (place, it) in all.iter_mut().enumerate() {
            it.cost += costs.get(place).copied().unwrap_or(highest);
            it.file = Vec::new();
        }
        Self::cheapest(all)
    }

    pub fn is_as_stored(&self) -> bool {
        self.edits.is_empty()
    }
}

/// Which loose files a salvage takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wanted {
    /// Those that damage has cut off.
    Lost,
    /// Also those that were deleted, or formatted over.
    Deleted,
}

/// A file or a directory that is found outside the tree.
#[derive(Clone, Debug)]
pub(crate) struct LooseFile {
    /// The index of its directory, which comes earlier in the list; none directly in /lost+found.
    pub parent: Option<usize>,
    pub name: Vec<u8>,
    /// `None` for a directory.
    pub extents: Option<Vec<Range<usize>>>,
}

impl LooseFile {
    /// A file directly in /lost+found.
    pub fn new(name: impl Into<Vec<u8>>, extents: Vec<Range<usize>>) -> Self {
        Self { parent: None, name: name.into(), extents: Some(extents) }
    }
}
