//! UF2 files: blocks of 512 bytes, each with an address, a payload and its number in the file.

use std::collections::{BTreeMap, BTreeSet};

use super::memory::Memory;
use super::{Form, Packing, Part, Payload};
use crate::base::text::Count;
use crate::image::Error;
use crate::volume::fs::{Cause, Unknown};

const BLOCK_LEN: usize = 512;
const HEADER_LEN: usize = 32;
const START_MAGIC: &[u8] = b"UF2\nWQ]\x9e";
const END_MAGIC: &[u8] = b"\x30\x6f\xb1\x0a";

const NOT_MAIN_FLASH: u32 = 0x1;
const FILE_CONTAINER: u32 = 0x1000;
const HAS_FAMILY: u32 = 0x2000;

const ABSOLUTE_FAMILY: u32 = 0xe48b_ff57;

/// The second block will do, since the first may be the one that is damaged.
pub(super) fn is_uf2(file: &[u8]) -> bool {
    file.chunks(BLOCK_LEN).take(2).any(|block| Block::parse(block).is_some())
}

struct Block<'a> {
    is_for_flash: bool,
    family: Option<u32>,
    address: u64,
    number: u32,
    /// How many blocks its file has.
    total: u32,
    payload: &'a [u8],
}

impl<'a> Block<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let body = bytes.get(..BLOCK_LEN)?.strip_suffix(END_MAGIC)?;
        let (header, data) = body.split_at(HEADER_LEN);
        let words = header.strip_prefix(START_MAGIC)?.as_chunks().0;
        let [flags, address, len, number, total, family] =
            std::array::from_fn(|index| u32::from_le_bytes(words[index]));
        Some(Self {
            is_for_flash: flags & (NOT_MAIN_FLASH | FILE_CONTAINER) == 0,
            family: (flags & HAS_FAMILY != 0).then_some(family),
            address: address.into(),
            number,
            total,
            payload: data.get(..len as usize)?,
        })
    }

    /// picotool starts a file for the RP2350 with half of a download that is never meant to finish.
    fn is_dummy(&self) -> bool {
        (self.family, self.number, self.total) == (Some(ABSOLUTE_FAMILY), 0, 2)
            && (self.address == 0x10ff_ff00 || self.payload == [0xef; 256])
    }
}

/// The blocks of `file`, wherever they start: a cut or a join may have put them out of step.
fn blocks<'a>(file: &'a [u8], unknown: &Unknown) -> Vec<Block<'a>> {
    let (mut blocks, mut free_from) = (Vec::new(), 0);
    for at in memchr::memmem::find_iter(file, START_MAGIC) {
        let is_usable = at >= free_from && !unknown.touches(at..at + BLOCK_LEN);
        if let Some(block) = Block::parse(&file[at..]).filter(|_| is_usable) {
            blocks.push(block);
            free_from = at + BLOCK_LEN;
        }
    }
    blocks
}

/// The numbers of the blocks that state one total.
#[derive(Default)]
struct Numbering {
    /// The family of the first block with each number.
    families: BTreeMap<u32, Option<u32>>,
    /// Whether each family counts for itself, as when files are joined.
    is_per_family: bool,
}

/// The numberings of a file, by their totals.
struct Numberings(BTreeMap<u32, Numbering>);

impl Numberings {
    fn of(blocks: &[Block<'_>]) -> Self {
        let mut all: BTreeMap<u32, Numbering> = BTreeMap::new();
        for block in blocks {
            let numbering = all.entry(block.total).or_default();
            let first = *numbering.families.entry(block.number).or_insert(block.family);
            numbering.is_per_family |= first != block.family;
        }
        Self(all)
    }

    /// How many blocks are missing beside `own`, which are all those of one family.
    fn missing(&self, own: &[&Block<'_>]) -> u64 {
        let numbers = BTreeSet::from_iter(own.iter().map(|block| (block.total, block.number)));
        let numbers = Vec::from_iter(numbers);
        let missing = numbers.chunk_by(|a, b| a.0 == b.0).map(|numbers| {
            let (total, _) = numbers[0];
            let all = &self.0[&total];
            let present = if all.is_per_family { numbers.len() } else { all.families.len() };
            u64::from(total).saturating_sub(present as u64)
        });
        missing.sum()
    }

    /// How many numbers are missing just before that of `block`.
    fn missing_before(&self, block: &Block<'_>) -> u64 {
        let previous = self.0[&block.total].families.range(..block.number).next_back();
        (block.number - previous.map_or(0, |(number, _)| number + 1)).into()
    }
}

/// Each family is a part of its own, or several if its addresses lie far apart.
pub(super) fn unpack(file: &[u8], unknown: &Unknown, limit: u64) -> Result<Packing, Error> {
    let mut blocks = blocks(file, unknown);
    let explains = blocks.len() * BLOCK_LEN == file.len();
    blocks.retain(|block| !block.is_dummy());
    let numberings = Numberings::of(&blocks);
    let mut families: BTreeMap<Option<u32>, Vec<&Block<'_>>> = BTreeMap::new();
    for block in &blocks {
        families.entry(block.family).or_default().push(block);
    }
    families.retain(|_, own| own.iter().any(|block| block.is_for_flash));
    let mut parts = Vec::new();
    for (family, own) in &families {
        let (memory, remark) = flash(own, &numberings, limit)?;
        let name = (families.len() > 1).then(|| format!("{:#010x}", family.unwrap_or(0)));
        parts.extend(memory.windows().into_iter().map(|window| Part {
            name: name.clone().map(String::into_bytes),
            remark: remark.clone(),
            payload: Payload::Window(window),
        }));
    }
    Ok(Packing { form: Form::Uf2, parts, damage: None, explains })
}

/// What the blocks of one family write, and what is wrong with them.
fn flash(
    own: &[&Block<'_>],
    numberings: &Numberings,
    limit: u64,
) -> Result<(Memory, Option<String>), Error> {
    let for_flash = || own.iter().filter(|block| block.is_for_flash);
    let mut memory = Memory::new(Cause::MissingBlock);
    for (index, block) in for_flash().enumerate() {
        memory.store(block.address, block.payload, index);
    }
    let missing = numberings.missing(own);
    if let Some(lowest) = for_flash().min_by_key(|block| block.address).filter(|_| missing > 0) {
        memory.distrust_gaps();
        // Room for missing first blocks keeps every offset as it was.
        let lost = numberings.missing_before(lowest).min(own.len() as u64);
        let start = lowest.address.saturating_sub(lost * lowest.payload.len() as u64);
        memory.lose(start..lowest.address);
    }
    let remark = match memory.finish(limit)?.first() {
        Some(it) => Some(format!("two UF2 blocks disagree about {:#x}", it.addresses.start)),
        None => (missing > 0).then(|| format!("the UF2 file lacks {}", Count(missing, "block"))),
    };
    Ok((memory, remark))
}
