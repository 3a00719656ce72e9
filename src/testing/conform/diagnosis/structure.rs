//! Parts of an image as fields and bytes.

use std::ops::Range;

use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::text::{Count, Escaped};
use crate::base::tree::TreePath;
use crate::testing::conform::excerpt::{excerpt, hex};
use crate::testing::conform::failure::FailureSite;
use crate::volume::fs::{Area, Field, FieldKind, FileSystem, ScanOptions};

/// How many changed stretches are shown.
const CHANGES_SHOWN: usize = 8;

/// Fields with no more than this much padding between them can be of one structure.
const MOST_PADDING: usize = 7;

/// The bytes in a row of hex.
const ROW: usize = 16;

/// An image, and its fields in order with the path that each describes.
pub(super) struct Layout<'a> {
    image: &'a [u8],
    fields: Vec<(Field, Option<TreePath>)>,
}

impl<'a> Layout<'a> {
    /// It has no fields if no file system can be made out.
    pub fn of(format: &dyn FileSystem, image: &'a [u8], pins: &Dialect) -> Self {
        let mut fields = Vec::new();
        if let Ok(scan) = format.scan(image, &ScanOptions::silent(pins)) {
            let owned = |field: Field| (field, field.owner.map(|id| scan.catalog().path(id)));
            fields.extend(scan.map(image).fields.into_iter().map(owned));
        }
        fields.order_by_key(|(field, _)| field.offset);
        Self { image, fields }
    }

    /// The offset of the first field in a directory or an inode table that differs from `before`.
    pub fn first_change_to_an_entry(&self, before: &[u8]) -> Option<usize> {
        let mut fields = self.fields.iter().map(|(field, _)| field);
        let is_changed = |field: &Field| before.get(field.range()) != Some(field.slice(self.image));
        fields.find(|field| field.area == Area::Table && is_changed(field)).map(|it| it.offset)
    }

    pub fn field_at(&self, offset: usize) -> Option<usize> {
        self.fields.iter().position(|(field, _)| field.range().contains(&offset))
    }

    /// The first field in the entry of `path` or, if it has none, of its nearest directory.
    fn entry_of(&self, path: &TreePath) -> Option<usize> {
        std::iter::successors(Some(path.clone()), TreePath::parent).find_map(|path| {
            let owned = |area| {
                let mut fields = self.fields.iter();
                fields
                    .position(|(field, owner)| field.area == area && owner.as_ref() == Some(&path))
            };
            owned(Area::Table).or_else(|| owned(Area::Header))
        })
    }

    /// The structure at `site`, a field to a line, or else the bytes there.
    pub fn structure(&self, site: &FailureSite) -> Vec<String> {
        let (found, culprit) = match *site {
            FailureSite::Byte(offset) => (self.field_at(offset), Some(offset)),
            FailureSite::Entry(ref path) => (self.entry_of(path), None),
        };
        let Some(index) = found else { return culprit.map_or(Vec::new(), |it| self.rows(it)) };
        let mut structures = self.fields.chunk_by(|(one, _), (next, _)| {
            (one.owner, one.area) == (next.owner, next.area)
                && next.offset <= one.range().end + MOST_PADDING
        });
        let mut seen = 0;
        let structure = structures.find(|fields| {
            seen += fields.len();
            index < seen
        });
        let structure = structure.unwrap_or_default();
        let width = structure.iter().map(|(field, _)| field.name.len()).max().unwrap_or(0);
        let line = |(field, _): &(Field, _)| {
            let is_culprit = culprit.is_some_and(|offset| field.range().contains(&offset));
            let (mark, bytes) = (if is_culprit { '>' } else { ' ' }, field.slice(self.image));
            let value = match field.kind {
                FieldKind::Name => {
                    let end = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
                    format!("  \"{}\"", Escaped(&bytes[..end.min(ROW)]))
                }
                FieldKind::Reserved | FieldKind::Magic => String::new(),
                _ => format!("  = {}", field.get(self.image)),
            };
            format!("{mark} {:#06x} {:width$}  {}{value}", field.offset, field.name, hex(bytes))
        };
        [self.title(index)].into_iter().chain(structure.iter().map(line)).collect()
    }

    fn title(&self, index: usize) -> String {
        let (field, owner) = &self.fields[index];
        let path = owner.as_ref().map(|path| excerpt(path.as_bytes()));
        match (field.area, path) {
            (Area::Header | Area::Table, Some(path)) => format!("the entry of {path}"),
            (Area::Chain, Some(path)) => format!("a block of {path}"),
            (Area::Header, None) => "the header".into(),
            (Area::Table, None) => "an unused entry".into(),
            (Area::Chain, None) => "a block".into(),
            (Area::FreeList, _) => "the free list".into(),
        }
    }

    fn rows(&self, offset: usize) -> Vec<String> {
        let rows = self.image.get(offset..).unwrap_or_default().chunks(ROW).take(2);
        let starts = (offset..).step_by(ROW);
        rows.zip(starts).map(|(row, start)| format!("  {start:#06x} {}", hex(row))).collect()
    }

    /// The stretches in which the image differs from `before`, with the field where each starts.
    pub fn changes(&self, before: &[u8]) -> Vec<String> {
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for offset in
            (0..before.len().min(self.image.len())).filter(|&at| before[at] != self.image[at])
        {
            match stretches.last_mut() {
                Some(last) if last.end == offset => last.end += 1,
                _ => stretches.push(offset..offset + 1),
            }
        }
        let line = |range: &Range<usize>| {
            let place = self.field_at(range.start).map(|index| {
                format!(", in `{}` of {}", self.fields[index].0.name, self.title(index))
            });
            let (size, bytes) = (Count(range.len() as u64, "byte"), &self.image[range.clone()]);
            format!("{:#06x} {} ({size}{})", range.start, hex(bytes), place.unwrap_or_default())
        };
        let mut lines: Vec<String> = stretches.iter().take(CHANGES_SHOWN).map(line).collect();
        match stretches.len() {
            0 => lines.push("none".into()),
            1..=CHANGES_SHOWN => {}
            all => lines.push(format!("[{} more]", all - CHANGES_SHOWN)),
        }
        lines
    }
}
