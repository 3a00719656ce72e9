//! Putting the layers back on.

use std::ops::Range;

use super::{Layer, Stack};
use crate::base::patch::{Patch, Write};
use crate::image::wrapper::deflate::flip;
use crate::image::wrapper::{Form, extend, gzip, hex};
use crate::image::{Error, copy_of};

impl Layer {
    /// A gzip stream is written anew, whatever its state.
    fn can_repack(&self) -> bool {
        self.form.is_writable() && (self.form != Form::Hex || self.remarks.is_empty())
    }

    /// `packed`, changed to hold `contents`.
    fn repack(
        &self,
        packed: &[u8],
        contents: &[u8],
        written: &[Range<usize>],
    ) -> Result<Vec<u8>, Error> {
        match (self.form, self.window()) {
            (Form::Gzip { members_len }, _) => {
                // The header is kept, and may be what was damaged.
                let mut mended = copy_of(packed)?;
                flip(&mut mended, &self.contents.flips);
                gzip::repack(&mended, members_len, contents)
            }
            (Form::Hex, Some(window)) => hex::repack(packed, window.start, contents, written),
            (form, _) => Err(Error::ReadOnlyForm(form)),
        }
    }
}

impl Stack {
    /// The layers that could be written if they were not damaged.
    fn damaged(&self) -> impl Iterator<Item = &Layer> {
        let is_writable = |layer: &&Layer| layer.form.is_writable() || layer.is_mended();
        self.layers.iter().filter(is_writable).filter(|layer| !layer.remarks.is_empty())
    }

    /// What is wrong with the worst of those.
    pub fn damage(&self) -> Option<&str> {
        self.damaged().min_by_key(|layer| layer.is_mended()).map(|layer| &*layer.remarks[0])
    }

    /// Whether there is damage, and all of it has been undone.
    pub fn is_mended(&self) -> bool {
        self.damage().is_some() && self.damaged().all(Layer::is_mended)
    }

    /// What puts back the flipped bits of `file` itself, if they are all the damage.
    pub fn mending(&self, file: &[u8]) -> Option<Patch> {
        let outermost =
            self.layers.first().filter(|it| it.is_mended() && self.damaged().count() == 1)?;
        let bytes = outermost.contents.flips.chunk_by(|a, b| a / 8 == b / 8).map(|bits| {
            let offset = bits[0] / 8;
            let byte = bits.iter().fold(file[offset], |byte, bit| byte ^ 1 << (bit % 8));
            Write { offset, bytes: vec![byte] }
        });
        Some(Patch { writes: bytes.collect() })
    }

    /// Fails unless a change can be stored in place.
    pub fn admit_write(&self) -> Result<(), Error> {
        let damage = self.damage().filter(|_| !self.is_mended());
        match (self.forms().find(|form| !form.is_writable()), damage) {
            (Some(form), _) => Err(Error::ReadOnlyForm(form)),
            (None, Some(damage)) => Err(Error::DamagedWrapper(damage.to_owned())),
            (None, None) => Ok(()),
        }
    }

    /// How many layers a copy can have: those inside the innermost one that cannot be written.
    pub fn repackable(&self) -> usize {
        self.layers.iter().rev().take_while(|layer| layer.can_repack()).count()
    }

    /// The innermost bytes with `patch` applied at `base`, in the innermost `kept` layers.
    pub fn patched(
        &self,
        file: &[u8],
        base: usize,
        patch: &Patch,
        kept: usize,
    ) -> Result<Vec<u8>, Error> {
        let end = base + patch.end();
        let mut contents = match self.layers.last().and_then(Layer::window) {
            Some(window) => window.read(end.max(self.unpacked().map_or(0, <[u8]>::len)))?.0,
            None => copy_of(self.unpacked().unwrap_or(file))?,
        };
        extend(&mut contents, end, 0)?;
        let mut written = Vec::new();
        for write in &patch.writes {
            contents[base..][write.range()].copy_from_slice(&write.bytes);
            written.push(base + write.offset..base + write.range().end);
        }
        for (depth, layer) in self.layers.iter().enumerate().rev().take(kept) {
            let packed = self.layers[..depth].last().map_or(file, |outer| &outer.contents.bytes);
            contents = layer.repack(packed, &contents, &std::mem::take(&mut written))?;
        }
        Ok(contents)
    }
}
