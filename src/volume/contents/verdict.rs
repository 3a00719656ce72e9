//! What the contents of a file say about it.

use std::fmt::{self, Display};
use std::ops::Range;

/// How far a file can be trusted, from the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// It looks damaged. It may also have been stored like that.
    Damaged,
    /// Nothing speaks for it or against it.
    Unknown,
    /// It is well formed for its type, which does not rule out a changed byte.
    Plausible,
    /// A checksum over its contents holds.
    Verified,
}

impl Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Damaged => "damaged",
            Self::Unknown => "unknown",
            Self::Plausible => "plausible",
            Self::Verified => "verified",
        })
    }
}

/// The verdict on one file. It displays as its reason, with the bytes that this is about.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Judgement {
    /// How far the file can be trusted.
    pub verdict: Verdict,
    /// Where in the file the damage shows, if that is known. It may reach further.
    pub range: Option<Range<u64>>,
    /// What the file was taken for.
    subject: Option<&'static str>,
    clause: &'static str,
    /// Whether bytes are gone, as against garbled.
    pub is_loss: bool,
}

impl Judgement {
    pub(crate) fn new(verdict: Verdict, clause: &'static str) -> Self {
        Self { verdict, range: None, subject: None, clause, is_loss: false }
    }

    pub(super) fn damaged(range: Range<usize>, clause: &'static str) -> Self {
        let range = Some(range.start as u64..range.end as u64);
        Self { range, ..Self::new(Verdict::Damaged, clause) }
    }

    pub(super) fn lost(range: Range<usize>, clause: &'static str) -> Self {
        Self { is_loss: true, ..Self::damaged(range, clause) }
    }

    pub(super) fn about(self, subject: &'static str) -> Self {
        Self { subject: Some(subject), ..self }
    }

    /// Why, in one line that holds nothing from the image: `PNG: the checksum of a chunk fails`.
    pub fn reason(&self) -> String {
        self.subject.map_or_else(|| self.clause.to_owned(), |it| format!("{it}: {}", self.clause))
    }
}

impl Display for Judgement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason())?;
        match &self.range {
            Some(range) if range.end - range.start > 1 => write!(f, " (bytes {range:?})"),
            Some(range) => write!(f, " (byte {})", range.start),
            None => Ok(()),
        }
    }
}
