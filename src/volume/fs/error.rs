//! Why an image cannot be checked at all.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unreadable {
    /// Holds what was looked for.
    #[error("no file system found; looked for {0}")]
    NotFound(String),
    /// A version that is recognised and left alone.
    #[error("the signature is `{found}`, and the rest does not read as {known}")]
    Unsupported { found: String, known: &'static str },
    /// Too little is left to tell which of several designs it is, or that it is one at all.
    #[error("{0}")]
    Undecided(&'static str),
    #[error("directories nest deeper than the limit of {0}; raise it with --max-depth")]
    TooDeep(u32),
    #[error("the files add up to more than the limit of {0} bytes; raise it with --max-extract")]
    TooLarge(u64),
}
