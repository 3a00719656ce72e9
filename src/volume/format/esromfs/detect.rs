//! Recognises a header, damaged or not.
//!
//! The header states its byte order, but that byte may be the damage. So the image is also read in
//! the other order if the header fits it that way. The reading that shows the most entries wins,
//! unless another has no errors.

use super::layout::{self, DirSize, Header, MagicOrder, Style};
use super::read::Rom;
use super::rules;
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::volume::fs::bytes::differing_bits;
use crate::volume::fs::{
    ByteOrder, Choice, Probe, ScanOptions, Severity, Unreadable, best_reading,
};

/// A magic number that differs in more bits than this is chance.
pub(super) const DAMAGED_BITS: u32 = 2;

impl MagicOrder {
    pub fn suits(self, order: ByteOrder) -> bool {
        self == Self::Little || order == ByteOrder::Big
    }
}

fn stated_order(bytes: &[u8]) -> Option<ByteOrder> {
    [ByteOrder::Little, ByteOrder::Big].get(usize::from(bytes[layout::BYTE_ORDER.offset])).copied()
}

/// The magic number at the start of `bytes`, and whether it is whole.
fn magic(bytes: &[u8], pins: &Dialect) -> Option<(MagicOrder, bool)> {
    let bytes = bytes.get(..layout::LABEL.offset).map(|_| bytes)?;
    MagicOrder::allowed(pins).find_map(|magic| match differing_bits(bytes, &magic.bytes()) {
        0 => Some((magic, true)),
        bits => (bits <= DAMAGED_BITS
            && sound_size(bytes).is_some_and(|size| size as usize <= bytes.len()))
        .then_some((magic, false)),
    })
}

/// The size of the file system, if the header agrees with itself.
fn sound_size(bytes: &[u8]) -> Option<u32> {
    let header = Header::read(bytes, stated_order(bytes)?);
    let root_inside = (header.len()..header.size as usize).contains(&header.root.start());
    (bytes[layout::VERSION.offset] == 0
        && header.label_len > 0
        && root_inside
        && header.root.size < header.size)
        .then_some(header.size)
}

pub(super) fn probe(bytes: &[u8], pins: &Dialect) -> Option<Probe> {
    let (_, whole) = magic(bytes, pins)?;
    let size = sound_size(bytes);
    Some(Probe {
        intact: whole && size.is_some(),
        len: size.map_or(bytes.len() as u64, u64::from),
        open_ended: false,
    })
}

pub(super) fn scan(bytes: &[u8], options: &ScanOptions) -> Result<Option<Rom>, Unreadable> {
    let Some((magic, whole)) = magic(bytes, &options.pins) else { return Ok(None) };
    read(bytes, magic, whole, options)
}

/// An image that has lost its magic number and nothing else.
pub(super) fn without_magic(bytes: &[u8], options: &ScanOptions) -> Option<Rom> {
    sound_size(bytes.get(..layout::LABEL.offset)?)?;
    let rom = read(bytes, MagicOrder::chosen(&options.pins), false, options).ok()??;
    // Without entries it is only a few small numbers, as any file may have.
    (rom.problems.count(Severity::Error) == 1 && rom.catalog.len() > 1).then_some(rom)
}

/// Reads the image in the byte order that it states, or in the other if only that makes sense.
fn read(
    bytes: &[u8],
    magic: MagicOrder,
    whole: bool,
    options: &ScanOptions,
) -> Result<Option<Rom>, Unreadable> {
    let stated = stated_order(bytes);
    let mut orders: Vec<ByteOrder> =
        ByteOrder::allowed(&options.pins).filter(|&order| magic.suits(order)).collect();

    // Overruling the header takes a header that fits the image in the other order.
    let fits = |header: Header| {
        header.root.start() < header.size as usize && header.size as usize <= bytes.len()
    };
    let overruled = !stated.is_some_and(|order| orders.contains(&order));
    orders.retain(|&order| overruled || Some(order) == stated || fits(Header::read(bytes, order)));
    orders.order_by_key(|&order| (!fits(Header::read(bytes, order)), Some(order) != stated));
    let readings = orders.into_iter().map(|order| {
        let style = Style { order, magic, dir_size: DirSize::Bytes };
        let mut rom = Rom::read(bytes, style, Header::read(bytes, order), options)?.check(bytes);
        if stated != Some(order) {
            let message = format_args!(
                "the byte order is {}, but the image is {}-endian",
                bytes[layout::BYTE_ORDER.offset],
                order.word()
            );
            rom.problems.add(&rules::BAD_BYTE_ORDER, layout::BYTE_ORDER.range(), None, message);
        }
        Ok(rom)
    });
    // In the wrong order hardly anything can be read, so there is hardly anything to find fault with.
    let mut readings: Vec<_> = readings.collect();
    let most = readings.iter().flatten().map(|rom| rom.catalog.len()).max();
    readings.retain(|reading| {
        reading
            .as_ref()
            .map_or(true, |rom| Some(rom.catalog.len()) == most || !rom.problems.has_errors())
    });
    let Some(mut rom) = best_reading(readings.into_iter(), |rom| &rom.problems)? else {
        return Ok(None);
    };
    if !whole {
        rom.problems.add(
            &rules::BAD_MAGIC,
            layout::MAGIC.range(),
            None,
            "the magic number is damaged",
        );
    }
    if let version @ 1.. = bytes[layout::VERSION.offset] {
        rom.problems.add(
            &rules::BAD_VERSION,
            layout::VERSION.range(),
            None,
            format_args!("the version is {version}"),
        );
    }
    Ok(Some(rom))
}
