//! Moving among the layers of a device, and what is known about the bytes at hand.

use std::ops::Range;

use super::{Device, Rewrite};
use crate::image::wrapper::{Fork, Lowered, Stack};
use crate::image::{Error, Form, Hints, IsImage, Transform};
use crate::volume::fs::{Cause, Unknown};

impl Device {
    pub fn hints(&self) -> &Hints {
        self.stack.hints()
    }

    /// The layers that were taken off, outermost first.
    pub fn forms(&self) -> impl Iterator<Item = Form> {
        self.stack.forms()
    }

    /// The same as a report names them, with the part that was taken of each.
    pub fn steps(&self) -> Vec<String> {
        self.stack.steps().collect()
    }

    /// What `--member` chooses the bytes by.
    pub fn member(&self) -> Option<Vec<u8>> {
        self.stack.member()
    }

    /// The offset of the first byte, as users give it. It is not 0 in a later address range.
    pub fn origin(&self) -> u64 {
        self.stack.origin()
    }

    /// How far there are records, if the bytes are an address range.
    pub fn recorded_len(&self) -> Option<usize> {
        self.stack.recorded_len().map(|len| usize::try_from(len).unwrap_or(usize::MAX))
    }

    /// The bytes that cannot be relied on, as far as they have come to light.
    pub fn unknown(&self) -> Unknown {
        let mut unknown = self.stack.unknown().clone();
        if self.stack.unpacked().is_none() {
            unknown.extend(self.source.unreadable().parts());
        }
        unknown
    }

    pub fn distrust(&mut self, range: Range<usize>, cause: Cause) {
        self.stack.distrust([(range, cause)]);
    }

    /// Adds a note that holds as long as the innermost layer does.
    pub fn remark(&mut self, remark: String) {
        self.stack.remark(remark);
    }

    /// What is wrong with a gzip or Intel HEX layer, or was with a zip member that is mended.
    pub fn wrapper_damage(&self) -> Option<&str> {
        self.stack.damage()
    }

    /// Whether that is only flipped bits, which a checksum has given back.
    pub fn is_mended(&self) -> bool {
        self.stack.is_mended()
    }

    /// What puts those back in the file and changes nothing else, so that even an archive can take it.
    pub fn mending(&self) -> Option<Rewrite> {
        let file = self.source.bytes();
        let patch = self.stack.mending(file)?;
        let is_one_file = !self.source.is_joined() && !self.is_block_device();
        is_one_file.then_some(Rewrite::Patch { base: 0, patch, watched: 0..file.len() })
    }

    /// Fails unless the medium and the layers let a change be stored in place.
    pub fn admit_write(&self) -> Result<(), Error> {
        match self.source.is_joined() {
            true => Err(Error::InParts),
            false if self.is_replaced() => Ok(()),
            false => self.stack.admit_write(),
        }
    }

    pub fn is_replaced(&self) -> bool {
        let is_fault = |form| matches!(form, Form::Transformed(_));
        self.may_be_replaced && self.depth() > 0 && self.forms().all(is_fault)
    }

    /// Whether a copy has no layers.
    pub fn copies_bare(&self) -> bool {
        self.layers_of_copy() == 0
    }

    /// Whether a copy has every layer.
    pub fn copies_whole(&self) -> bool {
        self.layers_of_copy() == self.depth()
    }

    pub(super) fn layers_of_copy(&self) -> usize {
        if self.bare_copy { 0 } else { self.stack.repackable() }
    }

    /// The parts that the bytes hold, if there is a choice to make.
    pub fn fork(&self) -> Option<&Fork> {
        self.stack.fork()
    }

    /// Takes the bytes as they stand, though they look like an archive or a log.
    pub fn ignore_fork(&mut self) {
        self.stack.ignore_fork();
    }

    pub fn enter(&mut self, part: usize, is_image: IsImage<'_>) -> Result<(), Error> {
        self.stack.enter(self.source.bytes(), part, is_image)
    }

    pub fn undo(&mut self, transform: Transform) -> Result<(), Error> {
        self.stack.undo(self.source.bytes(), transform)
    }

    /// How many layers are taken off.
    pub fn depth(&self) -> usize {
        self.stack.depth()
    }

    /// Goes back up to where `depth` layers were taken off.
    pub fn leave(&mut self, depth: usize) {
        self.stack.leave(depth);
    }

    /// Starts to count against the limits anew, for a second pass.
    pub fn forget_spending(&mut self) {
        self.stack.forget_spending();
    }

    /// Starts an address range at the multiple of `alignment` before it. Gives the way back.
    pub fn lower_start(&mut self, alignment: u64) -> Result<Option<Lowered>, Error> {
        self.stack.lower_start(alignment)
    }

    pub fn restore_start(&mut self, lowered: Lowered) {
        self.stack.replace(lowered);
    }

    /// Takes the layers off anew, with all that is now known to be unreadable.
    pub fn rewind(&mut self, is_image: IsImage<'_>) -> Result<(), Error> {
        loop {
            let (file, hints) = (self.source.bytes(), self.hints().clone());
            self.stack = Stack::new(self.source.unreadable(), hints, self.limits);
            let peeled = self.stack.peel(file, is_image);
            if !self.admit_read_errors()? {
                return peeled;
            }
        }
    }

    /// Reads `range`, so that any bad sector in it comes to light.
    pub fn read_through(&self, range: Range<usize>) -> Result<(), Error> {
        if self.stack.unpacked().is_some() {
            return Ok(());
        }
        self.source.visit_data(range, &mut |_, _| Ok(()))
    }

    /// Counts the sectors that failed since the last call as unknown, and tells whether there were
    /// any. What was worked out meanwhile took their filler for data.
    pub fn admit_read_errors(&self) -> Result<bool, Error> {
        self.source.admit_read_errors()
    }
}
