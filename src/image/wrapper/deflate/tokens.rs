//! Deflate (RFC 1951), one token at a time and from any bit, which no crate offers.

/// A length and a distance, each with the longest code and the most extra bits.
pub(super) const LONGEST_TOKEN: usize = 15 + 5 + 15 + 13;
pub(super) const LONGEST_COPY: usize = 258;
/// How far back a copy can reach.
pub(super) const WINDOW: usize = 32 << 10;

const END_SYMBOL: usize = 256;

/// A position in some bytes, counted in bits.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    pub at: usize,
    /// A bit that is read as its opposite.
    flipped: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8], at: usize) -> Self {
        Self { bytes, at, flipped: usize::MAX }
    }

    pub fn flipping(self, flipped: usize) -> Self {
        Self { flipped, ..self }
    }

    /// The next 25 bits or more. Those past the end are 0.
    fn peek(&self) -> usize {
        let word = match self.bytes.get(self.at / 8..).unwrap_or_default() {
            &[a, b, c, d, ..] => u32::from_le_bytes([a, b, c, d]),
            rest => rest.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)),
        };
        let ahead = self.flipped.wrapping_sub(self.at);
        (word >> (self.at % 8) ^ if ahead < 32 { 1 << ahead } else { 0 }) as usize
    }

    fn skip(&mut self, count: usize) -> Option<()> {
        self.at += count;
        (self.at.div_ceil(8) <= self.bytes.len()).then_some(())
    }

    fn take(&mut self, count: usize) -> Option<usize> {
        let value = self.peek() & ((1 << count) - 1);
        self.skip(count).map(|()| value)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token {
    Literal(u8),
    /// A byte of a block that is not compressed.
    Stored(u8),
    Copy {
        len: u16,
        distance: u16,
    },
    /// Of the block.
    End,
}

impl Token {
    /// How many bytes it unpacks to.
    pub fn len(self) -> usize {
        match self {
            Self::Literal(_) | Self::Stored(_) => 1,
            Self::Copy { len, .. } => len.into(),
            Self::End => 0,
        }
    }
}

/// A Huffman code: for each value of the next bits, 16 times the symbol plus the length of its code.
#[derive(PartialEq)]
struct Code(Vec<u16>);

impl Code {
    /// `None` unless the codes use up all bit strings, or there is one at most.
    fn new(lengths: &[u8]) -> Option<Self> {
        let (mut counts, mut next) = ([0_usize; 16], [0_usize; 17]);
        lengths.iter().for_each(|&len| counts[usize::from(len)] += 1);
        let longest = counts.iter().rposition(|&count| count > 0)?;
        (1..=longest).for_each(|len| next[len + 1] = 2 * (next[len] + counts[len]));
        if next[longest + 1] != 2 << longest && (longest > 1 || counts[1] > 1) {
            return None;
        }
        let mut table = vec![0; 1 << longest];
        for (symbol, &len) in (0..).zip(lengths).filter(|(_, len)| **len > 0) {
            let code = &mut next[usize::from(len)];
            let first = code.reverse_bits() >> (usize::BITS - u32::from(len));
            let entry = symbol << 4 | u16::from(len);
            table[first..].iter_mut().step_by(1 << len).for_each(|slot| *slot = entry);
            *code += 1;
        }
        Some(Self(table))
    }

    fn read(&self, cursor: &mut Cursor<'_>) -> Option<usize> {
        let entry = usize::from(self.0[cursor.peek() & (self.0.len() - 1)]);
        cursor.skip(entry & 15).filter(|()| entry != 0).map(|()| entry >> 4)
    }
}

#[derive(PartialEq)]
enum Body {
    Stored { end: usize },
    Coded { symbols: Code, distances: Code },
}

/// What the header of a block says.
#[derive(PartialEq)]
pub(super) struct Block {
    pub is_last: bool,
    /// Whether noise would hardly pass for this header. That of the fixed codes is just three bits.
    pub is_telling: bool,
    body: Body,
}

impl Block {
    pub fn read(cursor: &mut Cursor<'_>) -> Option<Self> {
        let (is_last, kind) = (cursor.take(1)? == 1, cursor.take(2)?);
        let body = match kind {
            0 => {
                cursor.at = cursor.at.next_multiple_of(8);
                let (len, inverse) = (cursor.take(16)?, cursor.take(16)?);
                (len ^ inverse == 0xffff).then_some(Body::Stored { end: cursor.at + 8 * len })?
            }
            1 => Body::coded(&[&[8; 144][..], &[9; 112], &[7; 24], &[8; 8]].concat(), &[5; 32])?,
            2 => Body::with_own_codes(cursor)?,
            _ => return None,
        };
        Some(Self { is_last, is_telling: kind != 1, body })
    }

    pub fn is_stored(&self) -> bool {
        matches!(self.body, Body::Stored { .. })
    }

    /// How many entries its tables have.
    pub fn size(&self) -> usize {
        match &self.body {
            Body::Stored { .. } => 0,
            Body::Coded { symbols, distances } => symbols.0.len() + distances.0.len(),
        }
    }

    pub fn token(&self, cursor: &mut Cursor<'_>) -> Option<Token> {
        let (symbols, distances) = match &self.body {
            &Body::Stored { end } if cursor.at == end => return Some(Token::End),
            &Body::Stored { end } if cursor.at > end || !cursor.at.is_multiple_of(8) => {
                return None;
            }
            Body::Stored { .. } => return Some(Token::Stored(cursor.take(8)? as u8)),
            Body::Coded { symbols, distances } => (symbols, distances),
        };
        let len = match symbols.read(cursor)? {
            byte @ ..END_SYMBOL => return Some(Token::Literal(byte as u8)),
            END_SYMBOL => return Some(Token::End),
            symbol @ ..285 => 3 + number(symbol - END_SYMBOL - 1, 4, cursor)?,
            285 => LONGEST_COPY,
            _ => return None,
        };
        let symbol = distances.read(cursor).filter(|&symbol| symbol < 30)?;
        Some(Token::Copy { len: len as u16, distance: 1 + number(symbol, 2, cursor)? as u16 })
    }
}

/// Lengths and distances are floating-point numbers: `group` symbols share each count of extra bits.
fn number(symbol: usize, group: usize, cursor: &mut Cursor<'_>) -> Option<usize> {
    match (symbol / group).checked_sub(1) {
        None => Some(symbol),
        Some(extra) => Some((group + symbol % group) << extra | cursor.take(extra)?),
    }
}

impl Body {
    fn coded(symbols: &[u8], distances: &[u8]) -> Option<Self> {
        symbols.get(END_SYMBOL).filter(|&&len| len > 0)?;
        Some(Self::Coded { symbols: Code::new(symbols)?, distances: Code::new(distances)? })
    }

    fn with_own_codes(cursor: &mut Cursor<'_>) -> Option<Self> {
        const ORDER: [usize; 19] =
            [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
        let symbols = 257 + cursor.take(5)?;
        let (total, mut own_lengths) = (symbols + 1 + cursor.take(5)?, [0; ORDER.len()]);
        for &symbol in &ORDER[..4 + cursor.take(4)?] {
            own_lengths[symbol] = cursor.take(3)? as u8;
        }
        let (code, mut lengths) = (Code::new(&own_lengths)?, Vec::with_capacity(total));
        while lengths.len() < total {
            match code.read(cursor)? {
                len @ ..16 => lengths.push(len as u8),
                16 => lengths.resize(lengths.len() + 3 + cursor.take(2)?, *lengths.last()?),
                17 => lengths.resize(lengths.len() + 3 + cursor.take(3)?, 0),
                _ => lengths.resize(lengths.len() + 11 + cursor.take(7)?, 0),
            }
        }
        let (symbols, distances) = (lengths.len() == total).then(|| lengths.split_at(symbols))?;
        Self::coded(symbols, distances)
    }
}
