//! The list of the file systems in an image.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Serialize, Serializer};

use super::{Error, Format, Selection};
use crate::base::dialect::Dialect;
use crate::base::text::Escaped;
use crate::image::locate::{Sighting, Sightings};

/// What [`Image::list`](crate::Image::list) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Survey {
    /// The file systems, in the order in which they lie.
    pub volumes: Vec<Summary>,
    /// What else there is to say, such as a foreign file system or a search that was cut short.
    pub notes: Vec<String>,
    /// If there are no volumes, what was looked for and what the bytes seem to be.
    pub failure: Option<Error>,
}

impl Survey {
    pub(super) fn new(Sightings { summaries, notes, failure }: Sightings) -> Self {
        let volumes = summaries.into_iter().map(Summary).collect();
        Self { volumes, notes, failure: failure.map(Error::from) }
    }
}

/// One file system in an image. It displays as a line of `fsvet scan`, and serialises as one of
/// `fsvet scan --json`.
#[derive(Clone)]
pub struct Summary(Sighting);

impl Summary {
    /// What makes [`Image::open`](crate::Image::open) choose it.
    pub fn selection(&self) -> Selection {
        let (member, offset) = (self.0.member.clone(), Some(self.0.offset));
        Selection { format: Some(self.format()), member, offset, ..Selection::default() }
    }

    /// Its format.
    pub fn format(&self) -> Format {
        Format(self.0.file_system)
    }

    /// The dialect that it follows.
    pub fn dialect(&self) -> &Dialect {
        &self.0.dialect
    }

    /// Its label, which may be empty.
    pub fn label(&self) -> &[u8] {
        &self.0.label
    }

    /// How many regular files can be reached in it.
    pub fn files(&self) -> u64 {
        self.0.files
    }

    /// Whether it can be read, and has no errors.
    pub fn is_clean(&self) -> bool {
        !self.0.damaged && self.0.obstacle.is_none()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.with_wrappers().fmt(f)
    }
}

impl fmt::Debug for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Summary({self})")
    }
}

/// Fields may be added, never changed.
#[derive(Serialize)]
struct SummaryObject<'a> {
    schema: u32,
    offset: u64,
    length: u64,
    format: &'static str,
    status: &'static str,
    dialect: BTreeMap<&'a str, &'a str>,
    label: String,
    files: u64,
    partition: Option<u32>,
    wrappers: &'a [String],
    member: Option<String>,
}

impl Serialize for Summary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let found = &self.0;
        let object = SummaryObject {
            schema: 1,
            offset: found.offset,
            length: found.len,
            format: found.file_system.name(),
            status: match found {
                Sighting { obstacle: Some(_), .. } => "unreadable",
                Sighting { damaged: true, .. } => "damaged",
                _ => "clean",
            },
            dialect: found.dialect.iter().collect(),
            label: Escaped(&found.label).to_string(),
            files: found.files,
            partition: found.partition,
            wrappers: &found.wrappers,
            member: found.member.as_deref().map(|member| Escaped(member).to_string()),
        };
        object.serialize(serializer)
    }
}
