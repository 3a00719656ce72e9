//! The format and dialect that cases are made for.

use crate::base::dialect::Dialect;
use crate::testing::generate::{self, Generator, Shape, embfs};

/// A case with a larger image is left out. Block 65,534 fits with sectors of up to 1,024 bytes.
pub(super) const LARGEST_IMAGE: usize = 72 << 20;

#[derive(Clone)]
pub(super) struct Run {
    pub generator: &'static dyn Generator,
    /// What the user fixed.
    pub pins: Dialect,
    /// The pins, and the defaults for the rest.
    pub dialect: Dialect,
    pub shape: Shape,
}

impl Run {
    /// `None` if the format is unknown, or no image can follow `pins`.
    pub fn new(format: &str, pins: &Dialect) -> Option<Self> {
        let generator = generate::by_name(format)?;
        let dialect = generator.default_dialect(pins);
        let run = Self { generator, pins: pins.clone(), shape: generator.shape(&dialect), dialect };
        run.has_place_for_table().then_some(run)
    }

    /// This run with `key` set to `value`, unless that goes against a pin.
    pub fn variant(&self, key: &str, value: &str) -> Option<Self> {
        if self.pins.get(key).is_some_and(|pinned| pinned != value) {
            return None;
        }
        let run = Self::new(self.generator.name(), &self.pins.clone().with(key, value))?;
        let reconciled = self.generator.reconcile(run.dialect.clone(), &Dialect::new());
        (reconciled == run.dialect).then_some(run)
    }

    pub fn has(&self, key: &str, value: &str) -> bool {
        self.dialect.get(key) == Some(value)
    }

    /// The bytes in one unit of a placement.
    pub fn unit(&self) -> usize {
        self.dialect.number("sector-size").map_or(1, |size| size as usize)
    }

    /// The keys in which this run differs from `base`.
    pub fn departures_from(&self, base: &Run) -> Dialect {
        let differing = self.dialect.iter().filter(|(key, value)| !base.has(key, value));
        differing.fold(Dialect::new(), |dialect, (key, value)| dialect.with(key, value))
    }

    fn has_place_for_table(&self) -> bool {
        self.dialect.number("inode-start").is_none_or(|start| {
            let layout = embfs::Layout::of(&self.dialect);
            let lowest = layout.superblock_sectors() as u64;
            (lowest..=(LARGEST_IMAGE / layout.sector) as u64).contains(&start)
        })
    }
}
