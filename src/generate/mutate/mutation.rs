//! A mutation as a value that can describe itself and be taken back.

use std::fmt;
use std::ops::Range;

use crate::fs::bytes::written_len;
use crate::fs::{Catalog, Field, FieldKind};
use crate::patch::Write;
use crate::text::{Count, Escaped};
use crate::tree::TreePath;

/// What is to be done to an image.
#[derive(Clone, Debug)]
pub(super) enum Change {
    /// New values for one or more numbers.
    Numbers(Vec<NewValue>),
    /// New bytes for the whole of a name or a reserved field.
    Text {
        field: Field,
        bytes: Vec<u8>,
    },
    /// New bytes that heed no field's borders, and a phrase that says what they are.
    Bytes {
        write: Write,
        what: &'static str,
    },
    Copy {
        from: Range<usize>,
        to: usize,
    },
    Truncate {
        len: usize,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct NewValue {
    field: Field,
    old: u64,
    new: u64,
}

impl NewValue {
    pub fn new(image: &[u8], field: Field, value: u64) -> Self {
        Self { field, old: field.get(image), new: value & field.max() }
    }
}

impl Change {
    pub fn cuts(&self) -> bool {
        matches!(self, Self::Truncate { .. })
    }

    pub fn concerns(&self, kind: FieldKind) -> bool {
        self.first_field().is_some_and(|field| field.kind == kind)
    }

    pub fn alters(&self, image: &[u8]) -> bool {
        self.cuts() || self.writes(image).iter().any(|write| image[write.range()] != write.bytes)
    }

    fn first_field(&self) -> Option<Field> {
        match self {
            Self::Numbers(values) => values.first().map(|value| value.field),
            Self::Text { field, .. } => Some(*field),
            _ => None,
        }
    }

    fn writes(&self, image: &[u8]) -> Vec<Write> {
        match self {
            Self::Numbers(values) => {
                values.iter().map(|value| value.field.write(image, value.new)).collect()
            }
            Self::Text { field, bytes } => {
                vec![Write { offset: field.offset, bytes: bytes.clone() }]
            }
            Self::Bytes { write, .. } => vec![write.clone()],
            Self::Copy { from, to } => {
                vec![Write { offset: *to, bytes: image[from.clone()].to_vec() }]
            }
            Self::Truncate { .. } => Vec::new(),
        }
    }
}

/// A change that was made. It displays as one line, such as
/// "nextBlock of /a at 0x600 goes from 0 to 4".
#[derive(Clone, Debug)]
pub(crate) struct Mutation {
    change: Change,
    owner: Option<TreePath>,
    restamped: bool,
    overwritten: Vec<Write>,
    cut_off: Vec<u8>,
}

impl Mutation {
    pub(super) fn make(change: Change, image: &mut Vec<u8>) -> Self {
        let writes = change.writes(image);
        let cut_off = match change {
            Change::Truncate { len } => image.split_off(len),
            _ => Vec::new(),
        };
        let mut mutation =
            Self { change, owner: None, restamped: false, overwritten: Vec::new(), cut_off };
        mutation.store(writes, image);
        mutation
    }

    pub(super) fn name_owner(&mut self, catalog: &Catalog) {
        self.owner = self.change.first_field().and_then(|field| Some(catalog.path(field.owner?)));
    }

    pub(super) fn restamp(&mut self, checksums: Vec<Write>, image: &mut [u8]) {
        self.restamped = !checksums.is_empty();
        self.store(checksums, image);
    }

    fn store(&mut self, writes: Vec<Write>, image: &mut [u8]) {
        for mut write in writes {
            image[write.range()].swap_with_slice(&mut write.bytes);
            self.overwritten.push(write);
        }
    }

    /// Whether it is one slip: a single field or bit, or the end of the image.
    pub fn is_single(&self) -> bool {
        let is_single = match &self.change {
            Change::Numbers(values) => values.len() == 1,
            Change::Bytes { write, .. } => write.bytes.len() == 1,
            Change::Copy { .. } => false,
            Change::Text { .. } | Change::Truncate { .. } => true,
        };
        is_single && !self.restamped
    }

    /// Takes the mutation back.
    pub fn revert(self, image: &mut Vec<u8>) {
        image.extend(self.cut_off);
        for old in self.overwritten.iter().rev() {
            image[old.range()].copy_from_slice(&old.bytes);
        }
    }

    /// Names `field`, with its owner if it is the one whose path is known.
    fn place(&self, field: Field) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            f.write_str(field.name)?;
            let is_known =
                self.change.first_field().is_some_and(|first| first.owner == field.owner);
            if let Some(owner) = self.owner.as_ref().filter(|_| is_known) {
                write!(f, " of {owner}")?;
            }
            write!(f, " at {:#x}", field.offset)
        })
    }

    fn describe_numbers(&self, values: &[NewValue], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 3;
        let changed: Vec<&NewValue> = values.iter().filter(|v| v.old != v.new).collect();
        for (index, value) in changed.iter().take(SHOWN).enumerate() {
            let joint = if index == 0 { "" } else { ", " };
            write!(
                f,
                "{joint}{} goes from {} to {}",
                self.place(value.field),
                value.old,
                value.new
            )?;
        }
        match changed.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            more => write!(f, ", and {more} more"),
        }
    }
}

impl fmt::Display for Mutation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let amount = |len: usize| Count(len as u64, "byte");
        match &self.change {
            Change::Numbers(values) => self.describe_numbers(values, f)?,
            Change::Text { field, bytes } if field.kind == FieldKind::Name => {
                let padded = bytes.last() == Some(&0);
                let name = if padded { &bytes[..written_len(bytes)] } else { bytes };
                write!(f, "{} becomes `{}`", self.place(*field), Escaped(name))?;
            }
            Change::Text { field, .. } => write!(f, "{} is written to", self.place(*field))?,
            Change::Bytes { write, what } => {
                write!(f, "{what} over {} at {:#x}", amount(write.bytes.len()), write.offset)?;
            }
            Change::Copy { from, to } => {
                write!(f, "a copy of {} from {:#x} over {to:#x}", amount(from.len()), from.start)?;
            }
            Change::Truncate { len } => write!(f, "the image ends after {}", amount(*len))?,
        }
        f.write_str(if self.restamped { ", with checksums to match" } else { "" })
    }
}
