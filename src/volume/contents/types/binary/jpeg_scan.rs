//! Walks the Huffman codes of a JPEG scan, without working out any pixel. `None` is a flaw.

use std::ops::Range;
use std::slice::Iter;

const LONGEST_CODE: u32 = 16;
/// With a size of zero, this run skips sixteen coefficients and does not end the block.
const LONGEST_RUN: u64 = 15;

pub(super) struct Component {
    pub id: u64,
    pub sampling: [u64; 2],
    /// The slot of its quantization table.
    pub steps: u64,
    /// For each block of a progressive picture, a bit for each coefficient that is not zero.
    pub details: Vec<u64>,
}

/// A canonical Huffman code.
pub(super) struct Code {
    /// For each length, where its codes end when padded to the longest, and where their symbols end.
    ends: Vec<(u64, u64)>,
    symbols: Vec<u8>,
}

impl Code {
    pub fn new(counts: &[u8], symbols: &[u8]) -> Option<Self> {
        let (mut code, mut symbol, mut ends) = (0, 0, Vec::new());
        for (padding, &count) in (0..LONGEST_CODE).rev().zip(counts) {
            code += u64::from(count) << padding;
            symbol += u64::from(count);
            ends.push((code, symbol));
        }
        (code <= 1 << LONGEST_CODE).then(|| Self { ends, symbols: symbols.into() })
    }
}

/// The data between two markers.
pub(super) struct Bits<'a> {
    bytes: Iter<'a, u8>,
    /// The next bit is the highest.
    window: u64,
    held: u32,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes: bytes.iter(), window: 0, held: 0 }
    }

    pub fn is_spent(&self) -> bool {
        self.bytes.len() == 0 && self.held < 8
    }

    fn peek(&mut self) -> u64 {
        while self.held < LONGEST_CODE
            && let Some(&byte) = self.bytes.next()
        {
            self.held += 8;
            self.window |= u64::from(byte) << (u64::BITS - self.held);
            // A zero follows, to tell it from a marker.
            if byte == 0xff {
                self.bytes.next();
            }
        }
        self.window >> (u64::BITS - LONGEST_CODE)
    }

    fn take(&mut self, count: u64) -> Option<u64> {
        let bits = self.peek() >> LONGEST_CODE.checked_sub(count as u32)?;
        self.held = self.held.checked_sub(count as u32)?;
        self.window <<= count;
        Some(bits)
    }

    fn symbol(&mut self, code: &Code) -> Option<u64> {
        let bits = self.peek();
        let (len, (end, symbols_end)) = (1..).zip(&code.ends).find(|(_, end)| bits < end.0)?;
        self.take(len)?;
        let from_end = (end - 1 - bits) >> (u64::from(LONGEST_CODE) - len);
        code.symbols.get((symbols_end - 1 - from_end) as usize).map(|&symbol| symbol.into())
    }

    fn signed(&mut self, size: u64) -> Option<i64> {
        let bits = self.take(size)? as i64;
        Some(if 2 * bits < 1 << size { bits + 1 - (1 << size) } else { bits })
    }
}

/// A component, as one scan has it.
pub(super) struct Part<'a> {
    /// For the mean of a block, and for its detail.
    pub codes: [Option<&'a Code>; 2],
    pub steps: &'a [u64; 64],
    /// In each unit.
    pub blocks: u64,
    pub details: &'a mut Vec<u64>,
    /// That of the last block.
    pub mean: i64,
}

pub(super) struct Scan<'a> {
    pub parts: Vec<Part<'a>>,
    /// The coefficients that it is about.
    pub band: Range<u64>,
    /// Whether it adds a bit to coefficients that an earlier scan began.
    pub is_refining: bool,
    /// How many low bits it leaves to later scans.
    pub shift: u64,
    /// No samples give a coefficient above this.
    pub largest: u64,
    /// How many more blocks have no new coefficient.
    pub empty_blocks: u64,
}

impl Scan<'_> {
    pub fn restart(&mut self) {
        self.empty_blocks = 0;
        self.parts.iter_mut().for_each(|part| part.mean = 0);
    }

    /// Passes the blocks of the unit with this `number`.
    pub fn unit(&mut self, number: usize, bits: &mut Bits) -> Option<()> {
        if self.band.start > 0 {
            return self.detail(0, number, bits);
        }
        for index in 0..self.parts.len() {
            for _ in 0..self.parts.get(index)?.blocks {
                self.mean(index, bits)?;
                if self.band.end > 1 {
                    self.detail(index, 0, bits)?;
                } else if let part = self.parts.get_mut(index)?
                    && !self.is_refining
                {
                    // Each block costs a bit here, which keeps memory in proportion to the file.
                    part.details.push(0);
                }
            }
        }
        Some(())
    }

    fn mean(&mut self, index: usize, bits: &mut Bits) -> Option<()> {
        if self.is_refining {
            return bits.take(1).map(drop);
        }
        let part = self.parts.get_mut(index)?;
        let size = bits.symbol(part.codes[0]?)?;
        part.mean += bits.signed(size)?;
        is_in_range(part.mean, part.steps[0].max(1) << self.shift, self.largest).then_some(())
    }

    fn detail(&mut self, index: usize, block: usize, bits: &mut Bits) -> Option<()> {
        let (part, is_progressive) = (self.parts.get_mut(index)?, self.band.start > 0);
        let known = if is_progressive { part.details.get_mut(block)? } else { &mut 0 };
        let mut places = self.band.start.max(1)..self.band.end;
        while self.empty_blocks == 0 && !places.is_empty() {
            let symbol = bits.symbol(part.codes[1]?)?;
            let (mut run, size) = (symbol >> 4, symbol & 15);
            if size == 0 && run < LONGEST_RUN {
                (is_progressive || run == 0).then_some(())?;
                self.empty_blocks = (1 << run) + bits.take(run)?;
                break;
            }
            let value = bits.signed(size).filter(|_| !self.is_refining || size <= 1)?;
            let mut place = places.nth(if self.is_refining { 0 } else { run as usize })?;
            // A known coefficient gets its next bit, and does not count in the run.
            while self.is_refining && (*known >> place & 1 == 1 || run > 0) {
                if *known >> place & 1 == 1 {
                    bits.take(1)?;
                } else {
                    run -= 1;
                }
                place = places.next()?;
            }
            is_in_range(value, part.steps.get(place as usize)? << self.shift, self.largest)
                .then_some(())?;
            *known |= u64::from(size > 0) << place;
        }
        self.empty_blocks = self.empty_blocks.saturating_sub(1);
        for _ in places.take_while(|_| self.is_refining).filter(|place| *known >> place & 1 == 1) {
            bits.take(1)?;
        }
        Some(())
    }
}

/// Rounding may have added one `step`.
fn is_in_range(value: i64, step: u64, largest: u64) -> bool {
    value.unsigned_abs().saturating_sub(1).saturating_mul(step) <= largest
}
