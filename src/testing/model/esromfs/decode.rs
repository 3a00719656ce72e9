//! Reads an esromfs image from its header down.

use super::extents::{Extents, Owner};
use super::links::Resolver;
use super::{BYTEWISE, COUNT_BYTES, ENTRY_BYTES, HEADER_BYTES};
use crate::base::dialect::Dialect;
use crate::base::tree::Kind;
use crate::testing::model::bytes::Endian;
use crate::testing::model::entries::{Entries, EntryId};
use crate::testing::model::flaw::message;
use crate::testing::model::reading::allows;
use crate::testing::model::{Flaw, Reading, Room};

const MAGIC: u64 = 0x322F_8F3B;

pub(super) fn decode(image: &[u8], pins: &Dialect) -> Result<Reading, Flaw> {
    let length = image.len();
    if length < HEADER_BYTES {
        return Err(Flaw::spec(0, message!("the image has {length} bytes, too few for a header")));
    }
    let (endian, magic_order) = identify(image, pins)?;
    let mut walk = Walk::from_header(image, endian)?;
    walk.read_directory(walk.reference(EntryId::ROOT, 10))?;
    while let Some(directory) = walk.unread.pop() {
        walk.read_directory(directory)?;
    }
    let size_unit = walk.size_unit(pins)?;
    walk.check_links();
    Ok(Reading {
        tree: walk.entries.to_tree(),
        dialect: Dialect::new()
            .with_static("endian", endian.name())
            .with_static("magic-order", magic_order)
            .with_static("dir-size", size_unit),
        warnings: walk.warnings,
        unowned_blocks: 0,
        room: Room::new(BYTEWISE, walk.volume.len() as u64, 0, Vec::new()),
    })
}

/// Checks the header's first six bytes, and gives the byte order and the order of the magic.
fn identify(image: &[u8], pins: &Dialect) -> Result<(Endian, &'static str), Flaw> {
    let magic_order = if Endian::Little.unsigned(image, 0, 4) == MAGIC {
        "little"
    } else if Endian::Big.unsigned(image, 0, 4) == MAGIC && image[4] == 1 {
        "swapped"
    } else {
        let magic = image[..4].to_vec();
        return Err(Flaw::spec(0, message!("the magic is {magic:02x?}, not [3b, 8f, 2f, 32]")));
    };
    let endian = match image[4] {
        0 => Endian::Little,
        1 => Endian::Big,
        other => return Err(Flaw::spec(4, message!("the byte order is {other}, not 0 or 1"))),
    };
    if let version @ 1.. = image[5] {
        return Err(Flaw::spec(5, message!("the version is {version}, not 0")));
    }
    for (key, value, offset) in [("endian", endian.name(), 4), ("magic-order", magic_order, 0)] {
        if let Some(pinned) = pins.get(key).filter(|&pinned| pinned != value).map(str::to_owned) {
            let message = message!("the header has {key}={value}, but {pinned} was asked for");
            return Err(Flaw::ruling(offset, message));
        }
    }
    Ok((endian, magic_order))
}

/// A size and an address, which lie side by side in the header and in entries.
#[derive(Clone, Copy)]
struct Reference {
    id: EntryId,
    size: usize,
    address: usize,
    size_field: usize,
}

impl Reference {
    fn address_field(self) -> usize {
        self.size_field + 4
    }
}

/// A directory that has been read.
struct Directory {
    reference: Reference,
    bytes: usize,
    count: usize,
}

/// One value of the dialect key `dir-size`.
struct SizeUnit {
    name: &'static str,
    meaning: &'static str,
    size: fn(&Directory) -> usize,
}

const SIZE_UNITS: [SizeUnit; 3] = [
    SizeUnit { name: "bytes", meaning: "bytes, the count included", size: |dir| dir.bytes },
    SizeUnit {
        name: "body",
        meaning: "bytes after the count",
        size: |dir| dir.bytes - COUNT_BYTES,
    },
    SizeUnit { name: "entries", meaning: "entries", size: |dir| dir.count },
];

struct Walk<'a> {
    /// The image without its padding.
    volume: &'a [u8],
    endian: Endian,
    entries: Entries<'a>,
    extents: Extents,
    unread: Vec<Reference>,
    directories: Vec<Directory>,
    links: Vec<Reference>,
    warnings: Vec<Flaw>,
}

impl<'a> Walk<'a> {
    fn from_header(image: &'a [u8], endian: Endian) -> Result<Self, Flaw> {
        let (size, length) = (endian.unsigned(image, 6, 4) as usize, image.len());
        let header_end = HEADER_BYTES + usize::from(image[18]);
        if header_end == HEADER_BYTES {
            return Err(Flaw::spec(18, message!("the label's length is 0, not 1 to 255")));
        }
        if size < header_end {
            let message =
                message!("the size is {size}, but the header alone has {header_end} bytes");
            return Err(Flaw::spec(6, message));
        }
        let volume = image.get(..size).ok_or_else(|| {
            Flaw::ruling(6, message!("the size is {size}, but the image has {length} bytes"))
        })?;
        let mut walk = Self {
            volume,
            endian,
            entries: Entries::for_image(volume),
            extents: Extents::default(),
            unread: Vec::new(),
            directories: Vec::new(),
            links: Vec::new(),
            warnings: Vec::new(),
        };
        walk.extents.claim(0..header_end, Owner::Header, 0, &walk.entries)?;
        Ok(walk)
    }

    fn number(&self, offset: usize) -> usize {
        self.endian.unsigned(self.volume, offset, 4) as usize
    }

    fn reference(&self, id: EntryId, size_field: usize) -> Reference {
        let (size, address) = (self.number(size_field), self.number(size_field + 4));
        Reference { id, size, address, size_field }
    }

    /// The first `length` bytes at the address of `reference`.
    fn bytes(&self, reference: Reference, length: usize) -> Result<&'a [u8], Flaw> {
        let address = reference.address;
        self.volume.get(address..).and_then(|rest| rest.get(..length)).ok_or_else(|| {
            let (path, size) = (self.entries.path(reference.id), self.volume.len());
            let message = message!(
                "{path} needs {length} bytes at address {address}, but the file system ends at {size}"
            );
            Flaw::spec(reference.address_field(), message)
        })
    }

    fn claim(&mut self, reference: Reference, length: usize, owner: Owner) -> Result<(), Flaw> {
        let extent = reference.address..reference.address + length;
        let warning =
            self.extents.claim(extent, owner, reference.address_field(), &self.entries)?;
        self.warnings.extend(warning);
        Ok(())
    }

    fn read_directory(&mut self, reference: Reference) -> Result<(), Flaw> {
        let directory = self.measure(reference)?;
        let owner = if directory.count == 0 { Owner::EmptyDirectory } else { Owner::Directory };
        self.claim(reference, directory.bytes, owner(reference.id))?;
        let mut start = reference.address + COUNT_BYTES;
        for _ in 0..directory.count {
            self.read_entry(reference.id, start)?;
            start = self.end_of_entry(start);
        }
        self.directories.push(directory);
        Ok(())
    }

    /// Where the entry at `start` ends, which may be past the end of the volume.
    fn end_of_entry(&self, start: usize) -> usize {
        let name_length = self.volume.get(start + ENTRY_BYTES - 1).copied().unwrap_or(0);
        start + ENTRY_BYTES + usize::from(name_length)
    }

    /// Checks that the volume has all the entries that a directory counts.
    fn measure(&self, reference: Reference) -> Result<Directory, Flaw> {
        self.bytes(reference, COUNT_BYTES)?;
        let (count, size) = (self.number(reference.address), self.volume.len());
        let mut end = reference.address + COUNT_BYTES;
        for index in 0..count {
            end = self.end_of_entry(end);
            if end > size {
                let (path, ordinal) = (self.entries.path(reference.id), index + 1);
                let message = message!(
                    "directory {path} counts {count} entries, but entry {ordinal} passes the end of the file system at {size}"
                );
                return Err(Flaw::spec(reference.address, message));
            }
        }
        Ok(Directory { reference, bytes: end - reference.address, count })
    }

    fn read_entry(&mut self, parent: EntryId, start: usize) -> Result<(), Flaw> {
        let id = self.read_name(parent, start)?;
        let attributes = self.volume[start + 9];
        if attributes > 1 {
            let path = self.entries.path(id);
            let message = message!(
                "the attributes of {path} are {attributes:#04x}: bits 1 to 7 are reserved"
            );
            self.warnings.push(Flaw::spec(start + 9, message));
        }
        let reference = self.reference(id, start + 1);
        let (kind, contents) = match self.volume[start] {
            0 => (Kind::File, self.read_contents(reference)?),
            1 => {
                self.unread.push(reference);
                (Kind::Directory, &[][..])
            }
            2 if reference.size == 0 => {
                let path = self.entries.path(id);
                return Err(Flaw::ruling(start + 1, message!("link {path} has an empty target")));
            }
            2 => {
                self.links.push(reference);
                (Kind::Link, self.read_contents(reference)?)
            }
            other => {
                let path = self.entries.path(id);
                let message = message!("the type of {path} is {other}, not 0, 1 or 2");
                return Err(Flaw::spec(start, message));
            }
        };
        self.entries.fill(id, kind, u32::from(attributes & 1), contents.len(), [contents])
    }

    fn read_name(&mut self, parent: EntryId, entry: usize) -> Result<EntryId, Flaw> {
        let start = entry + ENTRY_BYTES;
        match &self.volume[start..self.end_of_entry(entry)] {
            [] => {
                let parent = self.entries.path(parent);
                let message = message!("in directory {parent}, a name's length is 0, not 1 to 255");
                Err(Flaw::spec(start - 1, message))
            }
            [name @ .., 0] => {
                let id = self.entries.add(parent, name.into(), start)?;
                let path = self.entries.path(id);
                let message = message!("the name of {path} is stored with a NUL at its end");
                self.warnings.push(Flaw::ruling(start, message));
                Ok(id)
            }
            name => self.entries.add(parent, name.into(), start),
        }
    }

    fn read_contents(&mut self, reference: Reference) -> Result<&'a [u8], Flaw> {
        if reference.size == 0 {
            return Ok(&[]);
        }
        let contents = self.bytes(reference, reference.size)?;
        self.claim(reference, reference.size, Owner::Contents(reference.id))?;
        Ok(contents)
    }

    /// The unit that the sizes of all directories are in.
    fn size_unit(&self, pins: &Dialect) -> Result<&'static str, Flaw> {
        let mismatches = |unit: &'static SizeUnit| {
            self.directories.iter().filter(move |dir| dir.reference.size != (unit.size)(dir))
        };
        let closest = SIZE_UNITS
            .iter()
            .filter(|unit| allows(pins, "dir-size", unit.name))
            .min_by_key(|&unit| mismatches(unit).count())
            .ok_or_else(|| Flaw::no_dialect(pins))?;
        let Some(directory) = mismatches(closest).next() else { return Ok(closest.name) };
        let Reference { id, size, size_field, .. } = directory.reference;
        let (path, actual) = (self.entries.path(id), (closest.size)(directory));
        let meaning = closest.meaning;
        let message =
            message!("the size of directory {path} is {size}, but it has {actual} {meaning}");
        Err(Flaw::convention(size_field, message))
    }

    fn check_links(&mut self) {
        let mut resolver = Resolver::new(&self.entries);
        for link in self.links.iter().filter(|link| resolver.resolve(link.id).is_none()) {
            let path = self.entries.path(link.id);
            self.warnings
                .push(Flaw::ruling(link.address, message!("link {path} dangles or loops")));
        }
    }
}
