//! The layers that encode a whole device: gzip and Intel HEX, in any nesting.

mod gzip;
mod hex;
#[cfg(test)]
mod tests;

use super::{Error, IsImage, Mode};
use crate::limits::Limits;
use crate::patch::Patch;

const MOST_LAYERS: usize = 8;

/// What unwritten flash reads as.
const ERASED_BYTE: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Encoding {
    /// Holds the length of its members; anything after them is kept as it is.
    Gzip {
        members_len: usize,
    },
    Hex,
}

/// One layer taken off.
struct Layer {
    encoding: Encoding,
    contents: Vec<u8>,
    /// Why `contents` are incomplete.
    damage: Option<String>,
}

impl Layer {
    fn open(packed: &[u8], limit: u64) -> Result<Option<Self>, Error> {
        if gzip::is_gzip(packed) {
            gzip::unpack(packed, limit).map(Some)
        } else if hex::is_hex(packed) {
            hex::unpack(packed, limit).map(Some)
        } else {
            Ok(None)
        }
    }

    /// Whether the layer accounts for all of `packed`.
    fn explains(&self, packed: &[u8]) -> bool {
        self.damage.is_none()
            && match self.encoding {
                Encoding::Gzip { members_len } => super::is_blank(&packed[members_len..]),
                Encoding::Hex => true,
            }
    }

    /// `packed`, changed to hold `contents`.
    fn repack(&self, packed: &[u8], contents: &[u8]) -> Result<Vec<u8>, Error> {
        match self.encoding {
            Encoding::Gzip { members_len } => gzip::repack(packed, members_len, contents),
            Encoding::Hex => hex::repack(packed, contents),
        }
    }
}

/// A file with all its layers taken off.
pub(super) struct Unpacked {
    outer: Vec<Layer>,
    inner: Layer,
}

impl Unpacked {
    /// `None` for a file that has no such layers.
    pub fn open(
        file: &[u8],
        limits: &Limits,
        mode: Mode,
        is_image: IsImage<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>, Error> {
        let mut layers: Vec<Layer> = Vec::new();
        loop {
            let packed = layers.last().map_or(file, |layer| &layer.contents);
            let Some(layer) = Layer::open(packed, limits.decompressed_bytes)? else { break };
            // A boot sector may itself start with compressed code.
            if !layer.explains(packed) && is_image(packed) {
                break;
            }
            match &layer.damage {
                Some(damage) if mode == Mode::Salvage => notes.push(damage.clone()),
                Some(damage) => return Err(Error::DamagedWrapper(damage.clone())),
                None => {}
            }
            if layers.len() == MOST_LAYERS {
                return Err(Error::TooManyLayers(MOST_LAYERS));
            }
            layers.push(layer);
        }
        Ok(layers.pop().map(|inner| Self { outer: layers, inner }))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.inner.contents
    }

    pub fn names(&self) -> Vec<&'static str> {
        let name = |layer: &Layer| match layer.encoding {
            Encoding::Gzip { .. } => "gzip",
            Encoding::Hex => "Intel HEX",
        };
        self.outer.iter().chain([&self.inner]).map(name).collect()
    }

    pub fn omits_erased_tail(&self) -> bool {
        self.inner.encoding == Encoding::Hex
    }

    pub fn extend_erased(&mut self, end: usize) -> Result<(), Error> {
        extend(&mut self.inner.contents, end, ERASED_BYTE)
    }

    /// The file that holds the contents with `patch` applied at `base`.
    pub fn repack(&self, file: &[u8], base: usize, patch: &Patch) -> Result<Vec<u8>, Error> {
        let mut contents = self.inner.contents.clone();
        let filler = if self.omits_erased_tail() { ERASED_BYTE } else { 0 };
        extend(&mut contents, base + patch.end(), filler)?;
        for write in &patch.writes {
            contents[base..][write.range()].copy_from_slice(&write.bytes);
        }
        let mut layer = &self.inner;
        for outer in self.outer.iter().rev() {
            contents = layer.repack(&outer.contents, &contents)?;
            layer = outer;
        }
        layer.repack(file, &contents)
    }
}

/// Lengthens `bytes` to at least `len`, with an error in place of an abort if memory runs out.
fn extend(bytes: &mut Vec<u8>, len: usize, filler: u8) -> Result<(), Error> {
    let missing = len.saturating_sub(bytes.len());
    bytes.try_reserve_exact(missing).map_err(|_| Error::OutOfMemory(len))?;
    let chunk = [filler; 4096];
    while bytes.len() < len {
        bytes.extend_from_slice(&chunk[..chunk.len().min(len - bytes.len())]);
    }
    Ok(())
}
