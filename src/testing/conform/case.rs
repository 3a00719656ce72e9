//! A case: one input for a program under test, and what it probes.
//!
//! A case holds no expected result. That comes from the model, given the input and the group.

use std::fmt;
use std::sync::Arc;

use crate::base::dialect::Dialect;
use crate::base::text::Count;
use crate::base::tree::{Operation, Tree, TreePath};
use crate::volume::fs::Basis;

/// The longest esromfs name whose entry stays within 255 bytes, which every reader must take.
pub(crate) const LONGEST_UNDISPUTED_NAME: usize = 244;

/// What a program under test does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Role {
    /// Lists an image. Takes [`Input::Image`].
    Reader,
    /// Unpacks an image. Takes [`Input::Image`], and has the same cases as a reader.
    Extractor,
    /// Builds an image. Takes [`Input::Tree`].
    Writer,
    /// Changes an image. Takes [`Input::Operations`].
    Driver,
    /// Prints one file. Takes [`Input::Lookups`].
    Loader,
    /// Makes an empty volume on a drive. Takes [`Input::Drive`].
    Formatter,
}

impl Role {
    pub const ALL: [Self; 6] =
        [Self::Reader, Self::Extractor, Self::Writer, Self::Driver, Self::Loader, Self::Formatter];

    pub fn by_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Reader => "reader",
            Self::Extractor => "extractor",
            Self::Writer => "writer",
            Self::Driver => "driver",
            Self::Loader => "loader",
            Self::Formatter => "formatter",
        }
    }
}

/// How much a case demands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Group {
    /// Exactly the expected result.
    Valid,
    /// An image with errors, on which a program must end in time with 0 or 65, or a tree that the
    /// format cannot hold, which a writer must refuse.
    Damaged,
    /// A corner where honest programs differ. An input in which the model finds no fault must give
    /// the expected result; any other, such as an image with a wrong checksum, must be refused.
    /// A driver must also leave a file unchanged when it runs out of room.
    Optional,
}

impl Group {
    pub const ALL: [Self; 3] = [Self::Valid, Self::Damaged, Self::Optional];

    pub fn name(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::Damaged => "damaged",
            Self::Optional => "optional",
        }
    }
}

/// What a program is given.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    /// For a reader or an extractor.
    Image(Vec<u8>),
    /// For a writer.
    Tree(Tree),
    /// For a driver.
    Operations { image: Vec<u8>, operations: Vec<Operation> },
    /// For a loader, which is run once for each path.
    Lookups { image: Vec<u8>, paths: Vec<TreePath> },
    /// For a formatter: what the drive holds beforehand.
    Drive(Vec<u8>),
}

impl Input {
    /// The image whose file system the program is to read.
    pub fn image(&self) -> Option<&[u8]> {
        match self {
            Self::Image(image) | Self::Operations { image, .. } | Self::Lookups { image, .. } => {
                Some(image)
            }
            Self::Tree(_) | Self::Drive(_) => None,
        }
    }

    pub fn operations(&self) -> &[Operation] {
        match self {
            Self::Operations { operations, .. } => operations,
            _ => &[],
        }
    }

    /// The bytes of the image, or of the tree's paths and contents.
    pub fn size(&self) -> usize {
        match self {
            Self::Image(image)
            | Self::Operations { image, .. }
            | Self::Lookups { image, .. }
            | Self::Drive(image) => image.len(),
            Self::Tree(tree) => {
                tree.iter().map(|(path, node)| path.as_bytes().len() + node.data.len()).sum()
            }
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = Count(self.size() as u64, "byte");
        match self {
            Self::Image(_) | Self::Lookups { .. } => write!(f, "an image of {size}"),
            Self::Drive(_) => write!(f, "a drive of {size}"),
            Self::Tree(tree) => {
                write!(f, "a tree of {}, {size}", Count(tree.len() as u64, "entry"))
            }
            Self::Operations { operations, .. } => {
                write!(f, "{} on an image of {size}", Count(operations.len() as u64, "operation"))
            }
        }
    }
}

/// One test of a program.
#[derive(Clone)]
pub(crate) struct Case {
    /// `GROUP/FEATURE/WHAT`, such as `valid/chain/backwards`: `a-z`, `0-9` and `-` between the
    /// slashes, and unique among the cases of one format and role.
    pub name: String,
    pub group: Group,
    /// The row of the closing table that counts this case.
    pub feature: &'static str,
    /// One sentence on what it probes.
    pub about: String,
    /// Whether what it probes is stated by the spec, or is our ruling.
    pub basis: Basis,
    /// The keys in which the image departs from the run's dialect. Empty for most cases.
    pub dialect: Dialect,
    build: Arc<dyn Fn() -> Input + Send + Sync>,
}

impl Case {
    /// The case `GROUP/FEATURE/WHAT`. `build` runs only when the input is needed.
    pub fn new(
        group: Group,
        feature: &'static str,
        what: impl fmt::Display,
        basis: Basis,
        about: impl Into<String>,
        build: impl Fn() -> Input + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: format!("{}/{feature}/{what}", group.name()),
            group,
            feature,
            about: about.into(),
            basis,
            dialect: Dialect::new(),
            build: Arc::new(build),
        }
    }

    /// This case, with an image that follows `dialect` where that differs from the run's.
    #[must_use]
    pub fn in_dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// Builds the input. It is the same every time.
    pub fn input(&self) -> Input {
        (self.build)()
    }
}
