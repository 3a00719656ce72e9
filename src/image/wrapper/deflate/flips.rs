//! Finds the one flipped bit of a stream, by trying every bit, in time linear in their number.
//!
//! Going back through a block, each bit is given the offset that a token starting there would have.
//! That follows from the offset of the bit behind that token. So one token, decoded with a bit
//! flipped, tells whether the stream then has its stated length. Those that pass fall back into step
//! after a few tokens, and [`Checksum`] gives the CRC with these in place of the old ones.

use std::ops::Range;

use super::checksum::{Checksum, LONGEST_CHANGE};
use super::tokens::{Block, Cursor, LONGEST_TOKEN, Token};
use super::{Diagnosis, Reading, Seal, Walker};

/// If the damage is more than one bit, one of so many tries meets the CRC once in 4,096 streams.
const MOST_SURE_TRIES: usize = 1 << 20;

/// The offsets that are kept: those of the bits that one token can reach.
const RING: usize = (LONGEST_TOKEN + 1).next_power_of_two();

impl Walker<'_> {
    /// `bytes` are what `reading` unpacks to, and `seal` is that at which it ends.
    pub(super) fn find_flip(
        &mut self,
        reading: &Reading,
        bytes: Vec<u8>,
        seal: Option<Seal>,
    ) -> Option<Diagnosis> {
        if let Some(bits) = seal.and_then(|seal| self.flips_in_seal(seal, &bytes)) {
            return Some(Diagnosis::Flipped { bits, is_sure: true });
        }
        let (first_summed, offset) = (reading.steps.len(), reading.len);
        let mut search = Search {
            walker: self,
            reading,
            seal,
            bytes,
            sum: None,
            first_summed,
            offset,
            tries: 0,
        };
        let (bit, tries) = (search.run(), search.tries);
        self.known = None;
        Some(Diagnosis::Flipped { bits: vec![bit?], is_sure: tries <= MOST_SURE_TRIES })
    }

    /// A CRC that holds vouches for the length. The length is too weak for that, so it excuses one bit.
    fn flips_in_seal(&self, seal: Seal, bytes: &[u8]) -> Option<Vec<usize>> {
        let (in_crc, in_len) = (seal.crc ^ crc32fast::hash(bytes), (seal.len ^ bytes.len()) as u64);
        let is_explained = match in_crc {
            0 => in_len != 0 && !bytes.is_empty() && self.stream.seal.is_none(),
            _ => in_len == 0 && in_crc.is_power_of_two(),
        };
        let bits = (0..64).filter(|bit| (in_len << 32 | u64::from(in_crc)) >> bit & 1 == 1);
        is_explained.then(|| bits.map(|bit| 8 * seal.crc_at + bit).collect())
    }
}

struct Search<'a, 'w> {
    walker: &'a mut Walker<'w>,
    reading: &'a Reading,
    seal: Option<Seal>,
    /// What the reading unpacks to, until `sum` takes it.
    bytes: Vec<u8>,
    sum: Option<Checksum>,
    /// The steps from this one on are the tokens of `sum`.
    first_summed: usize,
    /// That of the step at hand, counted from the start.
    offset: usize,
    /// How many CRCs have been compared.
    tries: usize,
}

impl Search<'_, '_> {
    fn run(&mut self) -> Option<usize> {
        let (stream, mut is_end_sure) = (self.walker.stream, false);
        for (index, &(start, _)) in self.reading.headers.iter().enumerate().rev() {
            let mut body = stream.cursor(start);
            let block = self.walker.header(&mut body);
            if let Some(bit) = block.as_ref().and_then(|it| self.in_body(it, index, is_end_sure)) {
                return Some(bit);
            }
            for bit in start..body.at {
                let mut cursor = stream.cursor(start).flipping(bit);
                if let Some(other) = self.walker.header(&mut cursor)
                    && (Some(&other), cursor.at) != (block.as_ref(), body.at)
                    && self.walker.offset_in(&other, cursor) == Some(self.offset)
                    && self.holds(bit)
                {
                    return Some(bit);
                }
            }
            let offset = block.as_ref().and_then(|block| self.walker.offset_in(block, body));
            self.walker.known = Some((start, offset));
            is_end_sure = block.is_some_and(|block| block.is_telling);
            // Where the stream is surely in step, no earlier bit can lead it to another end.
            if is_end_sure && offset.is_none() || self.walker.effort.is_spent() {
                break;
            }
        }
        None
    }

    /// Tries the tokens behind the header `index`. Unless `is_end_sure`, the block may have ended
    /// too soon.
    fn in_body(&mut self, block: &Block, index: usize, is_end_sure: bool) -> Option<usize> {
        let (stream, steps) = (self.walker.stream, &self.reading.steps);
        let ((_, first), (end, past)) =
            (self.reading.headers[index], self.reading.block_end(index));
        // The token at which the reading fails is tried too.
        let fails = steps[first..past].last().is_none_or(|step| step.token != Token::End);
        let mut next = if fails { end + LONGEST_TOKEN } else { end };
        let mut offsets = [None; RING];
        for at in (next..next + LONGEST_TOKEN).filter(|_| !is_end_sure || block.is_stored()) {
            offsets[at % RING] = self.walker.offset_in(block, stream.cursor(at));
        }
        for number in (first..past + usize::from(fails)).rev() {
            let (at, len) = steps.get(number).map_or((end, 0), |it| (it.at, it.token.len()));
            self.offset -= len;
            self.walker.effort.spend(2 * (next - at))?;
            for bit in (at..next).rev() {
                let flipped = stream.cursor(at).flipping(bit);
                if self.offset_at(block, flipped, &offsets) == Some(self.offset)
                    && self.may_hold(block, flipped, number + 1..past)
                    && self.holds(bit)
                {
                    return Some(bit);
                }
                offsets[bit % RING] = self.offset_at(block, stream.cursor(bit), &offsets);
            }
            next = at;
        }
        None
    }

    fn offset_at(
        &mut self,
        block: &Block,
        mut cursor: Cursor<'_>,
        later: &[Option<usize>; RING],
    ) -> Option<usize> {
        match block.token(&mut cursor)? {
            Token::End => self.walker.offset_after(block, cursor),
            token => later[cursor.at % RING]?.checked_sub(token.len()),
        }
    }

    /// False if the tokens at `cursor` rejoin one of the `later` steps, with the wrong CRC.
    fn may_hold(&mut self, block: &Block, mut cursor: Cursor<'_>, mut later: Range<usize>) -> bool {
        let (steps, mut tokens, mut len) = (&self.reading.steps, Vec::new(), 0);
        while let Some(token) = block.token(&mut cursor).filter(|&token| token != Token::End) {
            // Our usual decoder makes zeros of what lies before the start, but zlib refuses it.
            if matches!(token, Token::Copy { distance, .. } if usize::from(distance) > self.offset + len)
            {
                return false;
            }
            tokens.push(token);
            len += token.len();
            while !later.is_empty() && steps[later.start].at < cursor.at {
                later.start += 1;
            }
            if later.is_empty() || len > LONGEST_CHANGE {
                break;
            }
            if steps[later.start].at == cursor.at {
                return self.meets_crc(&tokens, later.start).unwrap_or(false);
            }
        }
        true
    }

    /// Whether the CRC holds with `tokens` in the place of the steps from that at hand to `rejoined`.
    fn meets_crc(&mut self, tokens: &[Token], rejoined: usize) -> Option<bool> {
        let (seal, steps) = (self.seal?, &self.reading.steps);
        let sum = self.sum.get_or_insert_with(|| {
            self.bytes.resize(seal.len, 0);
            Checksum::new(std::mem::take(&mut self.bytes))
        });
        let first = std::mem::replace(&mut self.first_summed, rejoined);
        let between = steps[first.min(rejoined)..first.max(rejoined)].iter().map(|step| step.token);
        let moved: usize = between.clone().chain(tokens.iter().copied()).map(Token::len).sum();
        self.walker.effort.spend_on_bytes(2 * moved)?;
        match first < rejoined {
            true => between.for_each(|token| sum.remove(token)),
            false => between.rev().for_each(|token| sum.prepend(token)),
        }
        tokens.iter().rev().for_each(|&token| sum.prepend(token));
        let is_met = sum.value == seal.crc;
        tokens.iter().for_each(|&token| sum.remove(token));
        self.tries += 1;
        Some(is_met)
    }

    fn holds(&mut self, bit: usize) -> bool {
        self.tries += 1;
        let Walker { stream, effort, .. } = self.walker;
        !effort.is_spent() && stream.holds(Some(bit), effort)
    }
}
