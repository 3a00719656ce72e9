//! What lies beyond the ends of a dump: erased flash that it leaves out, or bytes that it has lost.

use super::{Layer, Stack};
use crate::image::wrapper::{Contents, Form, Tail};
use crate::image::{Error, copy_of};
use crate::volume::fs::Cause;

/// How much filler may follow the bytes of a dump, if a header says that there are more.
const LONGEST_TAIL: u64 = 64 << 20;

/// The contents that [`Stack::lower_start`] took out.
pub(crate) struct Lowered(Contents);

impl Stack {
    /// The offset, as users give it, of the first of the innermost bytes.
    pub fn origin(&self) -> u64 {
        self.layers.iter().rev().find_map(Layer::window).map_or(0, |window| window.origin())
    }

    /// How far there are records, if the innermost bytes are an address range.
    pub fn recorded_len(&self) -> Option<u64> {
        Some(self.layers.last()?.window()?.recorded_len())
    }

    /// Starts an address range at the multiple of `alignment` before it, as erased flash.
    pub fn lower_start(&mut self, alignment: u64) -> Result<Option<Lowered>, Error> {
        let window = self.layers.last().and_then(Layer::window);
        let window = window.filter(|window| window.tail() == Some(Cause::Gap));
        let Some(window) = window.and_then(|it| it.lowered(alignment)) else { return Ok(None) };
        let len = window.len() as usize;
        Ok(self.replace(Lowered(Contents::of_window(window, len)?)))
    }

    /// Puts other contents in the innermost layer, and gives those that it had.
    pub fn replace(&mut self, Lowered(contents): Lowered) -> Option<Lowered> {
        let layer = self.layers.last_mut()?;
        layer.own_len = contents.bytes.len();
        Some(Lowered(std::mem::replace(&mut layer.contents, contents)))
    }

    /// Why the bytes after the innermost `len` are unknown, if there may be any.
    pub(super) fn tail_cause(&self, len: usize) -> Option<Cause> {
        let map = self.hints.mapfile.as_ref().filter(|_| self.mapped_depth == Some(self.depth()));
        match self.layers.last().map(|layer| &layer.contents.tail) {
            Some(&Tail::Lost(cause)) => Some(cause),
            Some(Tail::Window(window)) => window.tail(),
            _ => map.filter(|map| map.len() > len as u64).map(|_| Cause::NotRescued),
        }
    }

    /// How long the innermost bytes, now `len`, may become by what their form leaves out.
    pub fn capacity(&self, len: usize) -> usize {
        let own_len = self.layers.last().map_or(len, |layer| layer.own_len) as u64;
        let reach = match self.layers.last().and_then(Layer::window) {
            Some(window) => window.reach(LONGEST_TAIL),
            None if self.tail_cause(len).is_some() => own_len + LONGEST_TAIL,
            None => 0,
        };
        usize::try_from(reach.min(self.limits.decompressed_bytes)).unwrap_or(usize::MAX).max(len)
    }

    /// Makes what the form leaves out readable, up to `end`, if that is within the capacity.
    pub fn extend(&mut self, file: &[u8], end: usize) -> Result<(), Error> {
        let len = self.unpacked().unwrap_or(file).len();
        if end <= len || end > self.capacity(len) {
            return Ok(());
        }
        let tail = self.tail_cause(len).map_or(Tail::Nothing, Tail::Lost);
        if self.layers.is_empty() {
            let contents = Contents { unknown: self.unknown.clone(), ..copy_of(file)?.into() };
            self.push(Layer::new(Form::CutShort, contents))?;
        }
        let Some(Layer { contents, .. }) = self.layers.last_mut() else { return Ok(()) };
        if let Tail::Nothing = contents.tail {
            contents.tail = tail;
        }
        contents.extend(end)
    }
}
