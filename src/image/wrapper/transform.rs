//! The changes to a dump that leave no signature: NAND spare bytes, swapped words, a text-mode copy.
//!
//! This module undoes them, and measures the marks that each leaves in the bytes. Whether one was
//! made is for `locate` to judge, which can also ask the file systems.

use std::fmt;
use std::str::FromStr;

use super::ERASED_BYTE;
use super::records::is_text;
use crate::image::{Error, is_blank};
use crate::volume::fs::Unknown;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transform {
    /// Every LF became CRLF.
    Crlf,
    /// Spare bytes follow each page.
    Nand(Pages),
    /// The bytes of each 16-bit word changed places.
    Swap16,
    /// The bytes of each 32-bit word are reversed.
    Swap32,
}

/// The geometry of a NAND chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pages {
    pub data: usize,
    pub spare: usize,
}

impl Transform {
    /// The bytes as they were before, and which of those are unknown.
    pub(super) fn undo(self, bytes: &[u8], unknown: &Unknown) -> Result<(Vec<u8>, Unknown), Error> {
        let mut undone = Vec::new();
        undone.try_reserve_exact(bytes.len()).map_err(|_| Error::OutOfMemory(bytes.len()))?;
        let unknown = match self {
            Self::Crlf => {
                let (mut dropped, mut from) = (Vec::new(), 0);
                for at in memchr::memmem::find_iter(bytes, b"\r\n") {
                    undone.extend_from_slice(&bytes[from..at]);
                    dropped.extend((!unknown.is_empty()).then_some(at));
                    from = at + 1;
                }
                undone.extend_from_slice(&bytes[from..]);
                unknown.moved(|offset| offset - dropped.partition_point(|&at| at < offset))
            }
            Self::Nand(pages) => {
                for page in bytes.chunks(pages.stride()) {
                    undone.extend_from_slice(&page[..pages.data.min(page.len())]);
                }
                unknown.moved(|offset| pages.data_before(offset))
            }
            Self::Swap16 | Self::Swap32 => {
                let len = if self == Self::Swap16 { 2 } else { 4 };
                undone.extend_from_slice(bytes);
                undone.chunks_exact_mut(len).for_each(<[u8]>::reverse);
                let words = unknown.parts().into_iter().map(|(range, cause)| {
                    (range.start / len * len..range.end.next_multiple_of(len), cause)
                });
                Unknown::from_iter(words).slice(0..bytes.len())
            }
        };
        Ok((undone, unknown))
    }

    /// The first offset at which undoing it changes anything.
    pub fn first_change(self, bytes: &[u8]) -> usize {
        match self {
            Self::Crlf => memchr::memmem::find(bytes, b"\r\n").unwrap_or(bytes.len()),
            Self::Nand(pages) => pages.data,
            Self::Swap16 | Self::Swap32 => 0,
        }
    }

    /// How unlikely it is that `bytes` look so much like its result by chance, in bits.
    pub fn marks(self, bytes: &[u8]) -> u32 {
        match self {
            Self::Crlf => crlf_marks(bytes),
            Self::Nand(pages) => pages.marks(bytes),
            Self::Swap16 | Self::Swap32 => 0,
        }
    }

    /// Reads the argument of `--transform`.
    pub fn parse_list(text: &str) -> Result<Vec<Self>, UnknownTransform> {
        text.split(',').filter(|_| !text.eq_ignore_ascii_case("none")).map(str::parse).collect()
    }

    /// As `--transform` takes it.
    pub fn flag(self) -> String {
        match self {
            Self::Crlf => "crlf".to_owned(),
            Self::Nand(Pages { data, spare }) => format!("nand={data}+{spare}"),
            Self::Swap16 => "swap16".to_owned(),
            Self::Swap32 => "swap32".to_owned(),
        }
    }
}

impl fmt::Display for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Crlf => f.write_str("text-mode copy with CRLF for LF"),
            Self::Nand(Pages { data, spare }) => write!(f, "NAND pages of {data}+{spare} bytes"),
            Self::Swap16 => f.write_str("swapped 16-bit words"),
            Self::Swap32 => f.write_str("swapped 32-bit words"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("expected none, crlf, swap16, swap32, or nand=PAGE+SPARE as in nand=2048+64")]
pub(crate) struct UnknownTransform;

impl FromStr for Transform {
    type Err = UnknownTransform;

    fn from_str(text: &str) -> Result<Self, UnknownTransform> {
        let text = text.trim().to_ascii_lowercase();
        let size = |text: &str| text.parse::<u16>().ok().filter(|&it| it > 0).map(usize::from);
        let nand = || {
            let (data, spare) = text.strip_prefix("nand=")?.split_once('+')?;
            Some(Self::Nand(Pages { data: size(data)?, spare: size(spare)? }))
        };
        let plain = [Self::Crlf, Self::Swap16, Self::Swap32];
        plain.into_iter().find(|it| it.flag() == text).or_else(nand).ok_or(UnknownTransform)
    }
}

/// Whether `bytes` have line feeds, and a carriage return before each.
pub(crate) fn has_only_crlf(bytes: &[u8]) -> bool {
    let mut feeds = memchr::memchr_iter(b'\n', bytes).peekable();
    feeds.peek().is_some() && feeds.all(|at| bytes[..at].ends_with(b"\r"))
}

/// A CRLF in text proves nothing. One amid binary data, or after another CR, is a byte's worth.
fn crlf_marks(bytes: &[u8]) -> u32 {
    let is_telling = |&at: &usize| {
        let is_binary = |byte: Option<&u8>| byte.is_some_and(|&byte| !is_text(byte));
        let before = bytes[..at].last();
        before == Some(&b'\r') || is_binary(before)
    };
    8 * memchr::memmem::find_iter(bytes, b"\r\n").filter(is_telling).take(SAMPLED_BYTES).count()
        as u32
}

/// Marks past this many written bytes add nothing that is needed.
const SAMPLED_BYTES: usize = 256 << 10;

impl Pages {
    /// The geometries of common chips.
    pub const USUAL: [Self; 9] = [
        Self { data: 512, spare: 16 },
        Self { data: 2048, spare: 64 },
        Self { data: 2048, spare: 112 },
        Self { data: 2048, spare: 128 },
        Self { data: 4096, spare: 128 },
        Self { data: 4096, spare: 218 },
        Self { data: 4096, spare: 224 },
        Self { data: 4096, spare: 232 },
        Self { data: 4096, spare: 256 },
    ];

    pub fn stride(self) -> usize {
        self.data + self.spare
    }

    /// How many bytes before `offset` are not spare.
    pub fn data_before(self, offset: usize) -> usize {
        offset / self.stride() * self.data + self.data.min(offset % self.stride())
    }

    /// Whatever else a driver keeps in the spare bytes, it leaves the bad-block marker erased. So
    /// the mark is a column that is erased in the spare bytes of every written page. Each further
    /// page adds to it if the column stands out there, and the data has no such columns.
    fn marks(self, bytes: &[u8]) -> u32 {
        let pages = bytes.chunks_exact(self.stride()).filter(|page| !is_blank(page));
        let written = || pages.clone().take(SAMPLED_BYTES / self.stride() + 1);
        if written().next().is_none_or(|page| !page[self.data..].contains(&ERASED_BYTE)) {
            return 0;
        }
        let erased_columns = |columns: std::ops::Range<usize>| {
            let mut erased: Vec<usize> = columns.collect();
            for page in written() {
                erased.retain(|&column| page[column] == ERASED_BYTE);
                if erased.is_empty() {
                    break;
                }
            }
            erased.len()
        };
        let in_spare = erased_columns(self.data..self.stride());
        if in_spare == 0 {
            return 0;
        }
        let is_peculiar = 4 * erased_columns(0..self.data) * self.spare < in_spare * self.data;
        let witnesses = written().filter(|page| is_peculiar && page[self.data - 1] != ERASED_BYTE);
        (8 + 8 * in_spare.min(2) * witnesses.count().saturating_sub(1)) as u32
    }
}
