//! What every type of file can say about its own bytes.

use std::ops::Range;

use crate::volume::fs::Effort;

/// One type of file. Its methods take any bytes, need time and memory in proportion to them, and
/// recurse only to a fixed depth.
pub(crate) trait FileType: Sync {
    /// Its name in a sentence: `PNG`.
    fn title(&self) -> &'static str;

    /// The extensions that promise it, in lower case. The first is for a file without a name.
    fn extensions(&self) -> &'static [&'static str];

    /// How its files start, where that is rare enough to be trusted without a name.
    fn signatures(&self) -> &'static [&'static [u8]] {
        &[]
    }

    /// Whether `data`, which has such a signature, is not of another type that shares it.
    fn is_meant(&self, _data: &[u8]) -> bool {
        true
    }

    /// Whether its files are text, whose encoding is judged apart from their syntax.
    fn is_text(&self) -> bool {
        false
    }

    /// Whether the start of such a file cannot pass for a whole one.
    fn marks_its_end(&self) -> bool {
        true
    }

    /// Reads the file that `data` starts with. Each byte that it unpacks is taken from `effort`.
    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop>;

    /// Where other files may follow in `data`: each length, in rising order, at which it is plainly a
    /// whole file of this type. A type that marks its own end gives just one. The bytes that it
    /// looks at are taken from `effort`.
    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let body = self.read(data, effort);
        effort.spend(match &body {
            Ok(body) => body.len,
            Err(Stop::Flaw(range, _)) => range.end,
            Err(Stop::Unjudged(_)) => data.len(),
        });
        body.map(|body| body.len).into_iter().collect()
    }
}

/// A well-formed file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Body {
    pub len: usize,
    /// Whether checksums cover its contents, and hold.
    pub is_verified: bool,
}

/// Why a file was not read to its end. Each reason is a clause, with nothing from the file in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    /// Something in these bytes is wrong: "the checksum of a chunk fails".
    Flaw(Range<usize>, &'static str),
    /// It may be sound: "it is encrypted".
    Unjudged(&'static str),
}
