//! Builds a new image: the header, every directory, then all contents, without gaps.

use std::io::{self, Write};

use super::layout::{
    self, COUNT, DEFAULT_LABEL, DirSize, EXECUTABLE, Extent, Header, MAX_FS_SIZE, MAX_NAME,
    MagicOrder, RawEntry, Style,
};
use crate::base::tree::Kind;
use crate::volume::fs::{
    Blueprint, BuildOptions, ByteOrder, Catalog, Choice, Contents, EntryId, Refusal, names,
    over_limit, too_small,
};

pub(super) struct NewVolume<'a> {
    source: &'a Catalog,
    style: Style,
    label: Vec<u8>,
    /// By entry.
    extents: Vec<Extent>,
    size: u32,
}

impl<'a> NewVolume<'a> {
    pub fn new(source: &'a Catalog, options: &BuildOptions) -> Result<Self, Vec<Refusal>> {
        let magic = MagicOrder::chosen(&options.dialect);
        let order = ByteOrder::allowed(&options.dialect).find(|&order| magic.suits(order));
        let style = Style {
            order: order.unwrap_or(ByteOrder::Big),
            magic,
            dir_size: DirSize::chosen(&options.dialect),
        };
        let label = options.label.as_deref().unwrap_or(DEFAULT_LABEL).to_vec();
        let (extents, needed) = place(source, style, layout::LABEL.offset + label.len());
        let size = options.size.unwrap_or(needed);

        let mut refusals = Refusal::of_entries(source, |id| {
            let entry = &source[id];
            [
                names::objection(source.name(id), MAX_NAME),
                over_limit("the mode", entry.mode.into(), EXECUTABLE.into()),
                over_limit("the size in bytes", entry.size, MAX_FS_SIZE),
                (entry.kind == Kind::Link && entry.size == 0)
                    .then(|| "a link needs a target".to_owned()),
            ]
        });
        let general = [
            order
                .is_none()
                .then(|| "only a big-endian image can have a swapped magic number".to_owned()),
            label.is_empty().then(|| "the label needs at least 1 byte".to_owned()),
            over_limit("the label's length in bytes", label.len() as u64, MAX_NAME as u64),
            over_limit("the file system's size in bytes", size.max(needed), MAX_FS_SIZE),
        ];
        refusals.extend(general.into_iter().flatten().map(Refusal::general));
        refusals.extend(too_small(options.size, needed));
        if !refusals.is_empty() {
            return Err(refusals);
        }
        Ok(Self { source, style, label, extents, size: size as u32 })
    }

    fn entry(&self, id: EntryId) -> RawEntry<'_> {
        let entry = &self.source[id];
        RawEntry {
            type_tag: layout::type_of(entry.kind),
            extent: self.extents[id.index()],
            attributes: entry.mode as u8,
            stored_name: self.source.name(id),
        }
    }
}

fn directories(source: &Catalog) -> impl Iterator<Item = EntryId> {
    source.ids().filter(|&id| source[id].kind == Kind::Directory)
}

fn with_contents(source: &Catalog) -> impl Iterator<Item = EntryId> {
    source.ids().filter(|&id| source[id].size > 0)
}

/// Each entry's extent, and the end of the last. The extents mean nothing if that passes 32 bits.
fn place(source: &Catalog, style: Style, header_len: usize) -> (Vec<Extent>, u64) {
    let mut extents = vec![Extent::default(); source.len()];
    let mut end = header_len as u64;
    for id in directories(source) {
        let children = source.children(id);
        let len = COUNT.width
            + children
                .clone()
                .map(|child| layout::NAME.offset + source.name(child).len())
                .sum::<usize>();
        extents[id.index()] =
            Extent { address: end as u32, size: style.dir_size.of(len, children.len()) };
        end += len as u64;
    }
    for id in with_contents(source) {
        extents[id.index()] = Extent { address: end as u32, size: source[id].size as u32 };
        end = end.saturating_add(source[id].size);
    }
    (extents, end)
}

impl Blueprint for NewVolume<'_> {
    fn image_len(&self) -> u64 {
        self.size.into()
    }

    fn write(&self, contents: &mut dyn Contents, out: &mut dyn Write) -> io::Result<()> {
        let header = Header {
            size: self.size,
            root: self.extents[EntryId::ROOT.index()],
            label_len: self.label.len() as u8,
        };
        out.write_all(&header.encode(self.style))?;
        out.write_all(&self.label)?;
        for id in directories(self.source) {
            out.write_all(&layout::encode_directory(
                self.source.children(id).map(|child| self.entry(child)),
                self.style.order,
            ))?;
        }
        with_contents(self.source).try_for_each(|id| contents.copy(id, out))
    }
}
