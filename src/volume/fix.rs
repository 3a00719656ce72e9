//! What a format offers to a repair.

/// How sure a repair is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Grade {
    /// Loses nothing and guesses nothing.
    Exact,
    /// The best explanation of the evidence. It loses nothing.
    Inferred,
    /// Gives up something that could not be put back.
    Lossy,
}

impl std::fmt::Display for Grade {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Inferred => "inferred",
            Self::Lossy => "lossy",
        })
    }
}

pub(crate) struct Candidate;
pub(crate) struct Mender;
pub(crate) struct Step;
