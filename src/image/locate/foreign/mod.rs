//! File systems, volumes and containers that fsvet does not read, so that it can say what they are,
//! keep from writing into them, and erase their signatures when it formats.

mod headers;
mod signatures;

use std::ops::Range;

/// Something that was recognised.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Foreign {
    /// With its article: "an ext2 file system".
    pub name: &'static str,
    pub kind: Kind,
    /// The bytes that it takes up, if it says.
    pub len: Option<u64>,
    /// The bytes that give it away.
    pub signature: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A file system or the like. A header inside it is one of its files, or older than it.
    Volume,
    /// It packs or scatters what it holds, which cannot be read in place.
    Packed,
    /// It holds other images as they are. They can be read in place, but not written.
    Container,
    /// It starts at the signature and runs to the end. What lies before it is a plain drive.
    Trailer,
    /// It says nothing about the bytes around it.
    Marker,
}

impl Foreign {
    /// How many bytes from its start a search for file systems leaves out.
    pub fn opaque_len(&self) -> usize {
        match self.kind {
            Kind::Volume | Kind::Packed => {
                self.len.and_then(|len| usize::try_from(len).ok()).unwrap_or(usize::MAX)
            }
            Kind::Container | Kind::Trailer | Kind::Marker => 0,
        }
    }

    /// Whether the byte at `offset` is known to lie inside it.
    pub fn encloses(&self, offset: usize) -> bool {
        let unsized_encloses = matches!(self.kind, Kind::Packed | Kind::Container);
        self.len.map_or(unsized_encloses, |len| (offset as u64) < len)
    }
}

/// Every signature in `bytes`. A drive with a past may have several.
pub(super) fn all(bytes: &[u8]) -> impl Iterator<Item = Foreign> {
    headers::find(bytes).chain(signatures::find(bytes, |_| true))
}

/// What starts at the first byte.
pub(super) fn identify(bytes: &[u8]) -> Option<Foreign> {
    all(bytes).find(|foreign| !matches!(foreign.kind, Kind::Trailer | Kind::Marker))
}

/// The name of what packs or scatters all of `bytes`.
pub(super) fn packer(bytes: &[u8]) -> Option<&'static str> {
    signatures::find(bytes, |kind| kind == Kind::Packed).next().map(|foreign| foreign.name)
}
