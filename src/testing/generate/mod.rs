//! Arbitrary trees, dialects, placements and operations, and the images that they make.
//!
//! Everything is drawn from [`Unstructured`] bytes, so a fuzzer and a seed drive the same code.
//! Running out of bytes is no error: each further choice is then the simplest one.
//!
//! The encoders in [`place`] follow the format pages and use neither `format` nor `model`, which
//! makes them a third opinion on the bytes.

pub(crate) mod contents;
mod damage;
mod dialects;
mod draw;
mod mutate;
pub(crate) mod names;
mod operations;
mod place;
mod placement;
mod shape;
#[cfg(test)]
mod tests;
mod trees;

use arbitrary::Unstructured;

pub(crate) use contents::Texture;
#[cfg(test)]
pub(crate) use damage::Check;
pub(crate) use damage::{DamageError, Request, damage};
pub(crate) use dialects::Variety;
pub(crate) use draw::{Draw, with_seed};
pub(crate) use mutate::{Change, Mutation, Mutator, Value, mutate};
pub(crate) use operations::Workload;
pub(crate) use place::{Endian, Footprint, Placed, Slot, Unplaceable, embfs, esromfs, nicefs};
pub(crate) use placement::{Chains, Fill, Gaps, Holes, Order, Placement, Position, Quirk};
pub(crate) use shape::{Budget, Shape};

use crate::base::dialect::Dialect;
use crate::base::tree::{Operation, Tree};

/// The generator of every format.
pub(crate) static ALL: &[&dyn Generator] = crate::base::registry::each!(generator);

pub(crate) fn by_name(name: &str) -> Option<&'static dyn Generator> {
    ALL.iter().copied().find(|generator| generator.name().eq_ignore_ascii_case(name))
}

/// A tree, and one of the images that hold it.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub tree: Tree,
    /// Pin this to read the image: a small one can be valid in two dialects that disagree.
    pub dialect: Dialect,
    pub placement: Placement,
    pub placed: Placed,
}

/// Makes inputs for one format. A key that a `dialect` argument lacks has its default.
pub(crate) trait Generator: Sync {
    /// The format's name on the command line.
    fn name(&self) -> &'static str;

    /// The dialect keys that can be drawn, each with the values to draw from.
    fn keys(&self) -> &'static [dialects::Key];

    /// Further values that a program may need, and that an image does not surely show. They are
    /// never drawn. Each key has the likeliest first.
    fn guesses(&self) -> &'static [(&'static str, &'static [&'static str])] {
        &[]
    }

    /// Changes keys outside `pins` where the drawn values contradict each other.
    fn reconcile(&self, drawn: Dialect, _pins: &Dialect) -> Dialect {
        drawn
    }

    /// What the format can hold.
    fn shape(&self, dialect: &Dialect) -> Shape;

    /// The byte order of the format's numbers.
    fn endian(&self, dialect: &Dialect) -> Endian {
        Endian::of(dialect)
    }

    /// The quirks that mean something in this format.
    fn quirks(&self) -> &'static [Quirk];

    /// Whether one of those quirks changes anything in `dialect`.
    fn has_effect(&self, _quirk: Quirk, _dialect: &Dialect) -> bool {
        true
    }

    /// The pins of each design: a way to store files so different that programs for one cannot read
    /// another, and that is measured on its own. The default comes first, and needs no pin.
    fn designs(&self) -> Vec<Dialect> {
        vec![Dialect::new()]
    }

    /// The one of those designs that `dialect` follows.
    fn design_of(&self, dialect: &Dialect) -> Dialect {
        let is_followed =
            |pins: &Dialect| pins.iter().all(|(key, value)| dialect.get(key) == Some(value));
        self.designs().into_iter().rfind(is_followed).unwrap_or_default()
    }

    /// Lays `tree` out. The image has no errors if the tree's names are legal, and no warnings
    /// unless [`Placed::suspect`] says so or a link leads nowhere.
    fn place(
        &self,
        tree: &Tree,
        dialect: &Dialect,
        placement: &Placement,
    ) -> Result<Placed, Unplaceable>;

    /// A dialect that `pins` allow. The EMBFS table's position is left to the placement.
    fn dialect(
        &self,
        u: &mut Unstructured<'_>,
        pins: &Dialect,
        variety: Variety,
        budget: &Budget,
    ) -> Dialect {
        self.reconcile(dialects::draw(u, self.keys(), variety, budget).overlaid(pins), pins)
    }

    /// `pins`, with the default for every other key.
    fn default_dialect(&self, pins: &Dialect) -> Dialect {
        self.dialect(&mut Unstructured::new(&[]), pins, Variety::Stated, &Budget::TINY)
    }

    /// A tree that the format can hold, whose links all lead somewhere.
    fn tree(&self, u: &mut Unstructured<'_>, dialect: &Dialect, budget: &Budget) -> Tree {
        trees::draw(u, &self.shape(dialect), budget)
    }

    /// Operations on `start`. Most succeed if there is room, and some fail in each listed way.
    fn operations(
        &self,
        u: &mut Unstructured<'_>,
        start: &Tree,
        dialect: &Dialect,
        workload: &Workload,
    ) -> Vec<Operation> {
        operations::draw(u, start, &self.shape(dialect), workload)
    }

    /// A dialect, a placement without quirks and a tree, and their image.
    fn sample(
        &self,
        u: &mut Unstructured<'_>,
        pins: &Dialect,
        variety: Variety,
        budget: &Budget,
    ) -> Result<Sample, Unplaceable> {
        let dialect = self.dialect(u, pins, variety, budget);
        let placement = Placement::draw(u, budget);
        let tree = self.tree(u, &dialect, budget);
        let placed = self.place(&tree, &dialect, &placement)?;
        Ok(Sample { tree, dialect, placement, placed })
    }
}
