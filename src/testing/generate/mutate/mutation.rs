//! A mutation as a value that can describe itself and be taken back.

use std::fmt;

use super::Change;
use crate::base::patch::Write;
use crate::base::text::{Count, Escaped};
use crate::base::tree::TreePath;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::{Catalog, Field, FieldKind};

/// One mistake that was made: a change, or several to numbers. It displays as one line, such as
/// "nextBlock of /a at 0x600 goes from 0 to 4".
#[derive(Clone, Debug)]
pub(crate) struct Mutation {
    /// Never empty.
    changes: Vec<Change>,
    /// The numbers among them, each with its old and its new value.
    numbers: Vec<(Field, u64, u64)>,
    owner: Option<TreePath>,
    restamped: bool,
    overwritten: Vec<Write>,
    cut_off: Vec<u8>,
}

impl Mutation {
    pub(super) fn make(changes: Vec<Change>, image: &mut Vec<u8>) -> Self {
        let writes: Vec<Write> = changes.iter().filter_map(|it| it.write(image, image)).collect();
        let fields = changes.iter().filter_map(Change::field).filter(Field::is_number);
        let old: Vec<(Field, u64)> = fields.map(|field| (field, field.get(image))).collect();
        let mut mutation = Self {
            cut_off: match changes[0] {
                Change::Truncate { len } => image[len..].to_vec(),
                _ => Vec::new(),
            },
            changes,
            numbers: Vec::new(),
            owner: None,
            restamped: false,
            overwritten: Vec::new(),
        };
        if let Change::Truncate { len } = mutation.changes[0] {
            image.truncate(len);
        }
        mutation.store(writes, image);
        mutation.numbers =
            old.into_iter().map(|(field, old)| (field, old, field.get(image))).collect();
        mutation
    }

    pub(super) fn name_owner(&mut self, catalog: &Catalog) {
        self.owner = self.changes[0].field().and_then(|field| Some(catalog.path(field.owner?)));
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
        let is_single = match &self.changes[0] {
            Change::Number { .. } => self.changes.len() == 1,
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
            let is_known = self.changes[0].field().is_some_and(|first| first.owner == field.owner);
            if let Some(owner) = self.owner.as_ref().filter(|_| is_known) {
                write!(f, " of {owner}")?;
            }
            write!(f, " at {:#x}", field.offset)
        })
    }

    fn describe_numbers(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 3;
        let changed: Vec<_> = self.numbers.iter().filter(|(_, old, new)| old != new).collect();
        for (index, &&(field, old, new)) in changed.iter().take(SHOWN).enumerate() {
            let joint = if index == 0 { "" } else { ", " };
            write!(f, "{joint}{} goes from {old} to {new}", self.place(field))?;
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
        match &self.changes[0] {
            Change::Number { .. } => self.describe_numbers(f)?,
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
