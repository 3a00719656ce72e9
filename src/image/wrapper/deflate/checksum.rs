//! The CRC-32 that a stream would unpack to with a few tokens changed, for the cost of those few.
//!
//! A CRC is linear, and so is a copy. So each byte has a *weight*: what a change to it does to the
//! CRC, both by itself and through all later copies of it. Going back from the end, a copy hands the
//! weight of each of its bytes on to the byte that it repeats.

use crc::{CRC_32_ISO_HDLC, Crc};

use super::tokens::{Token, WINDOW};

static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// How many bytes' worth of tokens can be taken back.
pub(super) const LONGEST_CHANGE: usize = WINDOW;

/// Holds that many weights, and the window before them.
const RING: usize = (LONGEST_CHANGE + WINDOW + 1).next_power_of_two();

/// Contents of a fixed length, whose start is given as bytes and whose end as tokens.
pub(super) struct Checksum {
    pub value: u32,
    bytes: Vec<u8>,
    /// Where the tokens start.
    border: usize,
    /// For the top bit of each byte, by offset modulo [`RING`].
    weights: Vec<u32>,
    /// The lowest offset that has a weight, and what that is without copies.
    lowest: (usize, u32),
}

impl Checksum {
    pub fn new(bytes: Vec<u8>) -> Self {
        let (value, border) = (crc32fast::hash(&bytes), bytes.len());
        Self { value, bytes, border, weights: vec![0; RING], lowest: (border, 0x80) }
    }

    /// Puts `token` in the place of the last bytes before the tokens.
    pub fn prepend(&mut self, token: Token) {
        let start = self.border - token.len();
        let ((lowest, weight), table) = (&mut self.lowest, &CRC.table()[0]);
        while *lowest > start.saturating_sub(WINDOW) {
            (*lowest, *weight) = (*lowest - 1, *weight >> 8 ^ table[*weight as usize & 0xff]);
            self.weights[*lowest % RING] = *weight;
        }
        (start..self.border).rev().for_each(|at| self.toggle(at, token));
        self.border = start;
    }

    /// Takes back the first token.
    pub fn remove(&mut self, token: Token) {
        (self.border..self.border + token.len()).for_each(|at| self.toggle(at, token));
        self.border += token.len();
    }

    fn toggle(&mut self, at: usize, token: Token) {
        let mut weight = self.weights[at % RING];
        let byte = match token {
            Token::Literal(byte) | Token::Stored(byte) => byte,
            Token::Copy { distance, .. } if usize::from(distance) <= at => {
                let source = at - usize::from(distance);
                self.weights[source % RING] ^= weight;
                self.bytes[source]
            }
            _ => 0,
        };
        let mut change = byte ^ self.bytes[at];
        while change != 0 {
            self.value ^= weight * u32::from(change >> 7);
            weight = weight >> 1 ^ (CRC_32_ISO_HDLC.poly.reverse_bits() * (weight & 1));
            change <<= 1;
        }
    }
}
