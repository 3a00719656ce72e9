//! What one line of a hex log says.

use crate::image::wrapper::records::decode_hex;

/// More than the widest row that `xxd` prints.
pub(super) const LONGEST_LINE: usize = 2048;

/// How many words, such as a timestamp, may come before a row's address.
const MOST_LEADING_WORDS: usize = 10;

const USUAL_ROW_LEN: usize = 16;

/// What PowerShell's `Format-Hex` prints above its rows, and as wide as their hex.
const RULER: &[u8] = b"00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F";

/// What the text column says about a row's bytes, from the least reassuring.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Check {
    Differs,
    Absent,
    /// It agrees, and something else follows it.
    Overrun,
    Agrees,
}

pub(super) struct Row {
    pub address: u64,
    /// As they are printed.
    pub bytes: Vec<u8>,
    pub word_len: usize,
    /// With the bytes of each word as they are printed, and with them reversed.
    pub checks: [Check; 2],
}

pub(super) enum Line {
    Row(Row),
    /// `*`: the row above goes on up to the next address.
    Repeat,
    /// An address alone, as ends a `hexdump`.
    End(u64),
    /// It looks like a row, and has `len` characters.
    Garbled {
        address: Option<u64>,
        len: usize,
    },
}

impl Line {
    pub fn row(&self) -> Option<&Row> {
        if let Self::Row(row) = self { Some(row) } else { None }
    }

    pub fn address(&self) -> Option<u64> {
        match *self {
            Self::Row(Row { address, .. }) | Self::End(address) => Some(address),
            Self::Garbled { address, .. } => address,
            Self::Repeat => None,
        }
    }
}

/// Reads the lines of one log in order.
#[derive(Default)]
pub(super) struct Parser {
    /// The words and characters before the address of the last row. A timestamp keeps one of the two.
    margin: (usize, usize),
    has_ruler: bool,
}

impl Parser {
    /// `None` for noise.
    pub fn parse(&mut self, line: &[u8]) -> Option<Line> {
        let line = plain(&line[..line.len().min(LONGEST_LINE)]);
        let line = line.trim_ascii();
        if line == RULER {
            self.has_ruler = true;
            return None;
        }
        let (mut rest, mut unchecked) = (line, None);
        for leading in 0..=MOST_LEADING_WORDS {
            let (margin, (word, after)) = ((leading, line.len() - rest.len()), split_word(rest));
            rest = after.trim_ascii_start();
            let is_aligned = leading == 0 || margin.0 == self.margin.0 || margin.1 == self.margin.1;
            let is_alone = is_aligned && after.is_empty();
            if is_alone && word == b"*" {
                return Some(Line::Repeat);
            }
            let Some((address, has_colon)) = address(word) else { continue };
            if is_alone && !has_colon {
                return Some(Line::End(address));
            }
            let is_fixed = self.has_ruler && !has_colon;
            let row = is_fixed.then(|| Row::under_ruler(address, rest)).flatten();
            let row = row
                .or_else(|| Row::in_octal(address, rest).filter(|_| word.len() >= 7 && !has_colon));
            let row = row.or_else(|| Row::parse(address, after));
            let garbled = Line::Garbled { address: Some(address), len: line.len() };
            match row {
                Some(row) if row.check() == Check::Agrees => {
                    self.margin = margin;
                    return Some(Line::Row(row));
                }
                // The word may be part of a timestamp, so a later one may still do better.
                _ if unchecked.is_some() => {}
                Some(row) if leading == 0 || has_colon || row.bytes.len() >= USUAL_ROW_LEN => {
                    unchecked = Some((Line::Row(row), margin));
                }
                _ if has_colon || is_aligned && is_pair(split_word(rest).0) => {
                    unchecked = Some((garbled, self.margin));
                }
                _ => {}
            }
        }
        if let Some((line, margin)) = unchecked {
            self.margin = margin;
            return Some(line);
        }
        let words = line.split(u8::is_ascii_whitespace);
        let hex =
            words.filter(|word| word.len() <= 4 && !word.is_empty() && decode_hex(word).is_some());
        // Chatter may hold hex too, so it is given no length that would count as a first row.
        (hex.count() >= USUAL_ROW_LEN / 2).then_some(Line::Garbled { address: None, len: 0 })
    }
}

fn is_pair(word: &[u8]) -> bool {
    word.len() == 2 && decode_hex(word).is_some()
}

/// `line` without a terminal's escape sequences, a web page's no-break spaces, or stray bytes at its start.
fn plain(line: &[u8]) -> Vec<u8> {
    let mut pieces = line.split(|&byte| byte == 0x1b);
    let mut plain = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let last = piece.iter().skip(1).position(u8::is_ascii_alphabetic);
        plain.extend_from_slice(last.map_or(piece, |last| &piece[last + 2..]));
    }
    // In UTF-8 or Latin-1. No tool but PowerShell puts either byte in a text column.
    plain.dedup_by(|second, first| (*first, *second) == (0xc2, 0xa0));
    plain.iter_mut().filter(|byte| matches!(byte, 0xc2 | 0xa0)).for_each(|byte| *byte = b' ');
    plain.drain(..plain.iter().take_while(|byte| !byte.is_ascii_graphic()).count());
    plain
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()))
}

/// The address that `word` spells, and whether it ends in a colon.
fn address(word: &[u8]) -> Option<(u64, bool)> {
    let (digits, has_colon) = word.strip_suffix(b":").map_or((word, false), |it| (it, true));
    let digits = digits.strip_prefix(b"0x").unwrap_or(digits);
    let is_address =
        digits.len() >= if has_colon { 4 } else { 6 } && digits.iter().all(u8::is_ascii_hexdigit);
    let digits = str::from_utf8(digits).ok().filter(|_| is_address)?;
    Some((u64::from_str_radix(digits, 16).ok()?, has_colon))
}

impl Row {
    /// The text column may itself look like hex, so each wide space is tried as its start.
    fn parse(address: u64, mut rest: &[u8]) -> Option<Self> {
        let (mut bytes, mut word_len) = (Vec::new(), None);
        let mut best: Option<(usize, [Check; 2])> = None;
        loop {
            let (word, after) = split_word(rest.trim_ascii_start());
            let len = *word_len.get_or_insert(word.len() / 2);
            let fits = (1..=2 * len).contains(&word.len()) && bytes.len().is_multiple_of(len);
            let Some(decoded) = decode_hex(word).filter(|_| fits) else { break };
            bytes.extend(decoded);
            rest = after;
            if matches!(rest, [] | [b'\t', ..] | [b' ', b' ' | b'|' | b'>', ..]) {
                let checks = [1, len].map(|len| check(&bytes, len, rest.trim_ascii()));
                if best.is_none_or(|(_, [a, b])| checks[0].max(checks[1]) >= a.max(b)) {
                    best = Some((bytes.len(), checks));
                }
            }
        }
        let (len, checks) = best?;
        bytes.truncate(len);
        Some(Self { address, bytes, word_len: word_len?, checks })
    }

    /// What `Format-Hex` shows for a byte outside ASCII depends on its version and the encoding,
    /// so only the other characters are compared.
    fn under_ruler(address: u64, rest: &[u8]) -> Option<Self> {
        let (hex, column) = rest.split_at(rest.len().min(RULER.len()));
        let pairs = hex.trim_ascii_end().chunks(3).map(<[u8]>::trim_ascii_end);
        let bytes: Vec<u8> = pairs.map(|pair| decode_hex(pair)?.next()).collect::<Option<_>>()?;
        let is_telling = |byte: &&u8| byte.is_ascii_graphic() && !b".?".contains(byte);
        let agrees = bytes.iter().filter(is_telling).eq(column.iter().filter(is_telling));
        let checks = [if agrees { Check::Agrees } else { Check::Differs }; 2];
        (!bytes.is_empty()).then_some(Self { address, bytes, word_len: 1, checks })
    }

    /// Without options, `od` prints 16-bit words in octal.
    fn in_octal(address: u64, rest: &[u8]) -> Option<Self> {
        let words = rest.split(|&byte| byte == b' ').map(|word| {
            let digits = str::from_utf8(word).ok().filter(|digits| digits.len() == 6)?;
            u16::from_str_radix(digits, 8).ok().map(u16::to_le_bytes)
        });
        let bytes = words.collect::<Option<Vec<_>>>()?.into_flattened();
        Some(Self { address, bytes, word_len: 1, checks: [Check::Absent; 2] })
    }

    fn check(&self) -> Check {
        self.checks[0].max(self.checks[1])
    }

    pub fn end(&self) -> u64 {
        self.address.saturating_add(self.bytes.len() as u64)
    }
}

/// Compares `column` with `bytes`, each `word_len` of which are reversed.
fn check(bytes: &[u8], word_len: usize, column: &[u8]) -> Check {
    let bytes = bytes.chunks(word_len).flat_map(|word| word.iter().rev());
    let shown: Vec<u8> =
        bytes.map(|&it| if matches!(it, b' '..=b'~') { it } else { b'.' }).collect();
    let framed = match column {
        [b'|', inner @ .., b'|'] | [b'>', inner @ .., b'<'] => inner,
        _ => column,
    };
    if column == shown.trim_ascii() || framed == shown {
        Check::Agrees
    } else if column.is_empty() {
        Check::Absent
    } else if column.starts_with(shown.trim_ascii_start()) {
        Check::Overrun
    } else {
        Check::Differs
    }
}
