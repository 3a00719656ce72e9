//! The journal as a value and as a file. `docs/journal.md` describes the layout.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_128;

use crate::base::patch::Intent;

pub(crate) const MAGIC: &[u8; 8] = b"FSVETUND";
const VERSION: u32 = 1;
const CHECKSUM_LEN: usize = 16;

/// Bytes that a change overwrites, and what it puts there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Exchange {
    pub offset: usize,
    pub old: Vec<u8>,
    /// As long as `old`.
    pub new: Vec<u8>,
}

impl Exchange {
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.old.len()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Change {
    /// In order of offset, none overlapping.
    InPlace(Vec<Exchange>),
    /// The whole file was replaced. Holds the old one.
    Replacement(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Journal {
    pub intent: Intent,
    /// The length of the image after the change.
    pub image_len: usize,
    /// The bytes that `digest` covers.
    pub watched: Range<usize>,
    /// Of the changed image, with zeros in place of the exchanges.
    pub digest: u128,
    pub change: Change,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    Damaged,
    Newer(u32),
}

impl Journal {
    pub fn exchanges(&self) -> &[Exchange] {
        match &self.change {
            Change::InPlace(exchanges) => exchanges,
            Change::Replacement(_) => &[],
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let number = |value: usize| (value as u64).to_le_bytes();
        let mut file = MAGIC.to_vec();
        file.extend(VERSION.to_le_bytes());
        file.push(u8::from(self.intent == Intent::Edit));
        file.push(u8::from(matches!(self.change, Change::Replacement(_))));
        file.extend([self.image_len, self.watched.start, self.watched.end].map(number).concat());
        file.extend(self.digest.to_le_bytes());
        if let Change::Replacement(old) = &self.change {
            file.extend_from_slice(old);
        }
        for exchange in self.exchanges() {
            file.extend([exchange.offset, exchange.old.len()].map(number).concat());
            file.extend_from_slice(&exchange.old);
            file.extend_from_slice(&exchange.new);
        }
        seal(file)
    }

    pub fn decode(file: &[u8]) -> Result<Self, Flaw> {
        let (sealed, checksum) = file.split_last_chunk::<CHECKSUM_LEN>().ok_or(Flaw::Damaged)?;
        let mut reader = Reader(sealed.strip_prefix(MAGIC).ok_or(Flaw::Damaged)?);
        match reader.array().map(u32::from_le_bytes) {
            Some(version) if version > VERSION => Err(Flaw::Newer(version)),
            Some(VERSION) if xxh3_128(sealed).to_le_bytes() == *checksum => {
                reader.journal().ok_or(Flaw::Damaged)
            }
            _ => Err(Flaw::Damaged),
        }
    }
}

/// `body` followed by its checksum.
pub(super) fn seal(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(xxh3_128(&body).to_le_bytes());
    body
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn bytes(&mut self, len: usize) -> Option<&[u8]> {
        self.0.split_off(..len)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<usize> {
        u64::from_le_bytes(self.array()?).try_into().ok()
    }

    fn journal(mut self) -> Option<Journal> {
        let [intent, kind] = self.array()?;
        let intent = *[Intent::Repair, Intent::Edit].get(usize::from(intent))?;
        let image_len = self.number()?;
        let watched = self.number()?..self.number()?;
        let digest = u128::from_le_bytes(self.array()?);
        let change = match kind {
            0 => Change::InPlace(self.exchanges(image_len)?),
            1 => Change::Replacement(self.0.to_vec()),
            _ => return None,
        };
        let in_bounds = watched.start <= watched.end && watched.end <= image_len;
        in_bounds.then_some(Journal { intent, image_len, watched, digest, change })
    }

    fn exchanges(&mut self, image_len: usize) -> Option<Vec<Exchange>> {
        let mut exchanges = Vec::new();
        let mut end = 0;
        while !self.0.is_empty() {
            let offset = self.number().filter(|&offset| offset >= end)?;
            let len = self.number()?;
            end = offset.checked_add(len).filter(|&end| end <= image_len)?;
            let old = self.bytes(len)?.to_vec();
            exchanges.push(Exchange { offset, old, new: self.bytes(len)?.to_vec() });
        }
        Some(exchanges)
    }
}
