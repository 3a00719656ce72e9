//! Reads an esromfs image from its header down.

use std::collections::BTreeMap;

use super::extents::{Extents, Owner};
use super::links::Resolver;
use super::{BYTEWISE, COUNT_BYTES, ENTRY_BYTES, HEADER_BYTES};
use crate::dialect::Dialect;
use crate::model::bytes::Endian;
use crate::model::reading::{GrowingTree, allows};
use crate::model::{Flaw, Reading, Room};
use crate::tree::{Kind, Node, TreePath};

const MAGIC: u64 = 0x322F_8F3B;

pub(super) fn decode(image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
    if image.len() < HEADER_BYTES {
        let message = format!("the image has {} bytes, too few for a header", image.len());
        return Err(Flaw::spec(0, message));
    }
    let (endian, magic_order) = identify(image, pins)?;
    let mut walk = Walk::from_header(image, endian)?;
    while let Some(directory) = walk.unread.pop() {
        walk.read_directory(directory)?;
    }
    let dialect = Dialect::new()
        .with("endian", endian.name())
        .with("magic-order", magic_order)
        .with("dir-size", size_dialect(&walk.measured, pins)?);
    Ok(walk.finish(dialect))
}

/// Checks the header's first six bytes, and gives the byte order and the order of the magic.
fn identify(image: &[u8], pins: &Dialect) -> Result<(Endian, &'static str), Flaw> {
    let magic_order = if Endian::Little.unsigned(image, 0, 4) == MAGIC {
        "little"
    } else if Endian::Big.unsigned(image, 0, 4) == MAGIC && image[4] == 1 {
        "swapped"
    } else {
        let message = format!("the magic is {:02x?}, not [3b, 8f, 2f, 32]", &image[..4]);
        return Err(Flaw::spec(0, message));
    };
    let endian = match image[4] {
        0 => Endian::Little,
        1 => Endian::Big,
        other => return Err(Flaw::spec(4, format!("the byte order is {other}, not 0 or 1"))),
    };
    if image[5] != 0 {
        return Err(Flaw::spec(5, format!("the version is {}, not 0", image[5])));
    }
    for (key, value, offset) in [("endian", endian.name(), 4), ("magic-order", magic_order, 0)] {
        if let Some(pinned) = pins.get(key).filter(|&pinned| pinned != value) {
            let message = format!("the header has {key}={value}, but {pinned} was asked for");
            return Err(Flaw::ruling(offset, message));
        }
    }
    Ok((endian, magic_order))
}

/// A size and an address, which lie side by side in the header and in entries.
struct Reference {
    path: TreePath,
    size: usize,
    address: usize,
    size_field: usize,
}

impl Reference {
    fn address_field(&self) -> usize {
        self.size_field + 4
    }
}

/// A directory that has been walked.
struct Measured {
    reference: Reference,
    bytes: usize,
    entries: usize,
}

struct Walk<'a> {
    /// The image without its padding.
    volume: &'a [u8],
    endian: Endian,
    tree: GrowingTree,
    extents: Extents,
    unread: Vec<Reference>,
    measured: Vec<Measured>,
    links: Vec<Reference>,
    warnings: Vec<Flaw>,
}

impl<'a> Walk<'a> {
    fn from_header(image: &'a [u8], endian: Endian) -> Result<Self, Flaw> {
        let size = endian.unsigned(image, 6, 4) as usize;
        let header_end = HEADER_BYTES + usize::from(image[18]);
        if header_end == HEADER_BYTES {
            return Err(Flaw::spec(18, "the label's length is 0, not 1 to 255"));
        }
        if size < header_end {
            let message =
                format!("the size is {size}, but the header alone has {header_end} bytes");
            return Err(Flaw::spec(6, message));
        }
        let volume = image.get(..size).ok_or_else(|| {
            Flaw::ruling(6, format!("the size is {size}, but the image has {} bytes", image.len()))
        })?;
        let mut walk = Self {
            volume,
            endian,
            tree: GrowingTree::for_image(volume),
            extents: Extents::default(),
            unread: Vec::new(),
            measured: Vec::new(),
            links: Vec::new(),
            warnings: Vec::new(),
        };
        walk.extents.claim(0..header_end, Owner::Header, 0)?;
        walk.unread.push(walk.reference(TreePath::root(), 10));
        Ok(walk)
    }

    fn number(&self, offset: usize) -> usize {
        self.endian.unsigned(self.volume, offset, 4) as usize
    }

    fn reference(&self, path: TreePath, size_field: usize) -> Reference {
        let (size, address) = (self.number(size_field), self.number(size_field + 4));
        Reference { path, size, address, size_field }
    }

    /// The first `length` bytes at the address of `reference`.
    fn bytes(&self, reference: &Reference, length: usize) -> Result<&'a [u8], Flaw> {
        let Reference { path, address, .. } = reference;
        self.volume.get(*address..).and_then(|rest| rest.get(..length)).ok_or_else(|| {
            let size = self.volume.len();
            let message = format!(
                "{path} needs {length} bytes at address {address}, but the file system ends at {size}"
            );
            Flaw::spec(reference.address_field(), message)
        })
    }

    fn claim(&mut self, reference: &Reference, length: usize, owner: Owner) -> Result<(), Flaw> {
        let extent = reference.address..reference.address + length;
        self.warnings.extend(self.extents.claim(extent, owner, reference.address_field())?);
        Ok(())
    }

    fn read_directory(&mut self, reference: Reference) -> Result<(), Flaw> {
        let (starts, end) = self.locate_entries(&reference)?;
        let bytes = end - reference.address;
        let owner = if starts.is_empty() { Owner::EmptyDirectory } else { Owner::Directory };
        self.claim(&reference, bytes, owner(reference.path.clone()))?;
        for &start in &starts {
            self.read_entry(&reference.path, start)?;
        }
        self.measured.push(Measured { reference, bytes, entries: starts.len() });
        Ok(())
    }

    /// Where each entry of a directory starts, and where the directory ends.
    fn locate_entries(&self, directory: &Reference) -> Result<(Vec<usize>, usize), Flaw> {
        self.bytes(directory, COUNT_BYTES)?;
        let count = self.number(directory.address);
        let mut starts = Vec::new();
        let mut end = directory.address + COUNT_BYTES;
        for ordinal in 1..=count {
            starts.push(end);
            let name_length = self.volume.get(end + ENTRY_BYTES - 1).copied().unwrap_or(0);
            end += ENTRY_BYTES + usize::from(name_length);
            if end > self.volume.len() {
                let message = format!(
                    "directory {} counts {count} entries, but entry {ordinal} passes the end of the file system at {}",
                    directory.path,
                    self.volume.len()
                );
                return Err(Flaw::spec(directory.address, message));
            }
        }
        Ok((starts, end))
    }

    fn read_entry(&mut self, parent: &TreePath, start: usize) -> Result<(), Flaw> {
        let path = self.read_name(parent, start)?;
        let attributes = self.volume[start + 9];
        if attributes > 1 {
            let message =
                format!("the attributes of {path} are {attributes:#04x}: bits 1 to 7 are reserved");
            self.warnings.push(Flaw::spec(start + 9, message));
        }
        let mode = u32::from(attributes & 1);
        let reference = self.reference(path.clone(), start + 1);
        let node = match self.volume[start] {
            0 => Node::file(mode, self.read_contents(&reference)?),
            1 => Node::directory(mode),
            2 if reference.size == 0 => {
                return Err(Flaw::ruling(start + 1, format!("link {path} has an empty target")));
            }
            2 => Node::link(mode, self.read_contents(&reference)?),
            other => {
                let message = format!("the type of {path} is {other}, not 0, 1 or 2");
                return Err(Flaw::spec(start, message));
            }
        };
        match node.kind {
            Kind::Directory => self.unread.push(reference),
            Kind::Link => self.links.push(reference),
            Kind::File => {}
        }
        self.tree.insert(path, node)
    }

    fn read_name(&mut self, parent: &TreePath, entry: usize) -> Result<TreePath, Flaw> {
        let start = entry + ENTRY_BYTES;
        match &self.volume[start..start + usize::from(self.volume[start - 1])] {
            [] => {
                let message = format!("in directory {parent}, a name's length is 0, not 1 to 255");
                Err(Flaw::spec(start - 1, message))
            }
            [name @ .., 0] => {
                let path = self.tree.admit(parent, name, start)?;
                let message = format!("the name of {path} is stored with a NUL at its end");
                self.warnings.push(Flaw::ruling(start, message));
                Ok(path)
            }
            name => self.tree.admit(parent, name, start),
        }
    }

    fn read_contents(&mut self, reference: &Reference) -> Result<&'a [u8], Flaw> {
        if reference.size == 0 {
            return Ok(&[]);
        }
        let contents = self.bytes(reference, reference.size)?;
        self.claim(reference, reference.size, Owner::Contents(reference.path.clone()))?;
        Ok(contents)
    }

    fn finish(self, dialect: Dialect) -> Reading {
        let (tree, mut warnings) = (self.tree.finish(), self.warnings);
        let mut resolver = Resolver::new(&tree);
        for link in &self.links {
            if resolver.resolve(&link.path).is_none() {
                let message = format!("link {} dangles or loops", link.path);
                warnings.push(Flaw::ruling(link.address, message));
            }
        }
        let room = Room::new(BYTEWISE, self.volume.len() as u64, 0, BTreeMap::new());
        Reading { tree, dialect, warnings, unowned_blocks: 0, room }
    }
}

/// One value of the dialect key `dir-size`.
struct SizeDialect {
    name: &'static str,
    meaning: &'static str,
    size: fn(&Measured) -> usize,
}

const SIZE_DIALECTS: [SizeDialect; 3] = [
    SizeDialect { name: "bytes", meaning: "bytes, the count included", size: |dir| dir.bytes },
    SizeDialect {
        name: "body",
        meaning: "bytes after the count",
        size: |dir| dir.bytes - COUNT_BYTES,
    },
    SizeDialect { name: "entries", meaning: "entries", size: |dir| dir.entries },
];

/// The meaning of a directory's size that all `directories` agree on.
fn size_dialect(directories: &[Measured], pins: &Dialect) -> Result<&'static str, Flaw> {
    let dissenters = |dialect: &'static SizeDialect| {
        directories.iter().filter(move |dir| dir.reference.size != (dialect.size)(dir))
    };
    let closest = SIZE_DIALECTS
        .iter()
        .filter(|dialect| allows(pins, "dir-size", dialect.name))
        .min_by_key(|&dialect| dissenters(dialect).count())
        .ok_or_else(|| Flaw::no_dialect(pins))?;
    let Some(directory) = dissenters(closest).next() else { return Ok(closest.name) };
    let Reference { path, size, size_field, .. } = &directory.reference;
    let actual = (closest.size)(directory);
    let message =
        format!("the size of directory {path} is {size}, but it has {actual} {}", closest.meaning);
    Err(Flaw::convention(*size_field, message))
}
