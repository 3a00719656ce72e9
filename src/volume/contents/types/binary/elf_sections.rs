//! What the sections of an ELF file must hold.

use std::ops::Range;

use super::Stop;
use super::elf::Layout;
use super::fields::{Fields, require};
use super::inflate::{Framing, inflate};
use crate::volume::contents::texture::{SECTOR, head};
use crate::volume::fs::Effort;
use crate::volume::fs::bytes::is_blank;
use crate::volume::fs::weights::ENOUGH_BYTES;

/// Kinds of section.
const SYMBOLS: u64 = 2;
const STRINGS: u64 = 3;
const RELOCATIONS_WITH_ADDENDS: u64 = 4;
pub(super) const NO_BITS: u64 = 8;
const RELOCATIONS: u64 = 9;
const DYNAMIC_SYMBOLS: u64 = 11;
/// Hash tables, dynamic tags, notes and versions, all of which start with a number that is not 0.
const HEADED: [u64; 5] = [5, 6, 7, 0x6fff_fff6, 0x6fff_fffe];
/// No standard gives these a meaning, or is likely to.
const UNKNOWN_KINDS: Range<u64> = 64..0x4000_0000;
/// Flags of a section.
const LOADED: u64 = 2;
const CODE: u64 = 4;
const COMPRESSED: u64 = 0x800;
const ZLIB: u64 = 1;
/// A kind of symbol.
const FUNCTION: u64 = 2;
/// From here on, the section of a symbol is no index.
const SPECIAL: u64 = 0xff00;
/// Its 64-bit relocations have a layout of their own.
const MIPS: u64 = 8;

pub(super) struct Section {
    pub header: Range<usize>,
    /// Empty if the file does not hold it.
    pub place: Range<usize>,
    name: u64,
    pub kind: u64,
    flags: u64,
    address: u64,
    pub offset: u64,
    pub len: u64,
    pub link: u64,
    pub info: u64,
    pub align: u64,
    entry_len: u64,
}

impl Section {
    pub fn read(table: &mut Fields, word: u64) -> Result<Self, Stop> {
        let start = table.at;
        let [name, kind, flags, address, offset, len] =
            table.numbers([4, 4, word, word, word, word])?;
        let [link, info, align, entry_len] = table.numbers([4, 4, word, word])?;
        let (header, place) = (start..table.at, 0..0);
        Ok(Self {
            header,
            place,
            name,
            kind,
            flags,
            address,
            offset,
            len,
            link,
            info,
            align,
            entry_len,
        })
    }

    pub fn is_valid(&self, index: u64, count: u64) -> bool {
        let is_null = self.kind | self.name | self.flags | self.address | self.offset == 0;
        is_null == (index == 0)
            && !UNKNOWN_KINDS.contains(&self.kind)
            && (self.link < count || self.link >> 8 == SPECIAL >> 8)
    }
}

pub(super) fn check_sections(elf: &Layout, effort: &Effort) -> Result<(), Stop> {
    let names = elf.section(elf.names).filter(|_| elf.names > 0);
    let is_named = |section: &Section, name: &[u8]| {
        let rest =
            names.and_then(|it| elf.file.bytes(it.place.clone()).get(section.name as usize..));
        rest.is_some_and(|rest| rest.starts_with(name))
    };
    // Firmware may keep its constants among its code, and those may be blank.
    let is_code_pure = elf.sections.iter().any(|it| is_named(it, b".rodata\0"));
    for section in &elf.sections {
        let has_name = names.is_none_or(|it| it.kind == STRINGS && section.name < it.len)
            && (section.name == 0 || !is_named(section, b"\0"));
        require(has_name, &section.header, "a section has no name")?;
        if section.place.is_empty() {
            continue;
        }
        require(elf.is_mapped(section), &section.header, "a section and its segment differ")?;
        let mut own = Fields {
            data: elf.file.bytes(0..section.place.end),
            at: section.place.start,
            ..elf.file
        };
        if section.flags & COMPRESSED != 0 {
            let [method, _, len, _align] = own.numbers([4, elf.word - 4, elf.word, elf.word])?;
            let fits = method != ZLIB || inflate(&mut own, Framing::Zlib, effort)?.len == len;
            require(fits, &section.place, "a section unpacks to another length")?;
            continue;
        }
        let is_dense = match section.kind {
            STRINGS => strings(own).map(|()| true)?,
            SYMBOLS | DYNAMIC_SYMBOLS => elf.symbols(section, own).map(|()| true)?,
            RELOCATIONS | RELOCATIONS_WITH_ADDENDS => {
                // A linker leaves the dynamic ones that it did not need blank.
                elf.relocations(section, own).map(|()| section.flags & LOADED == 0)?
            }
            _ if is_named(section, b".eh_frame\0") => frames(own).map(|()| true)?,
            _ if is_named(section, b".eh_frame_hdr\0") => true,
            // Padding is shorter than the alignment.
            _ => {
                is_code_pure
                    && is_named(section, b".text\0")
                    && section.flags & CODE != 0
                    && section.align <= SECTOR as u64
            }
        };
        if is_dense {
            no_blank_sector(own)?;
        }
        // A lost sector may take only a small section, or the start of one.
        let is_code = section.flags & CODE != 0 && is_code_pure;
        let needed = if HEADED.contains(&section.kind) { head(own.rest(), 8) } else { own.rest() };
        let is_needed =
            is_code || HEADED.contains(&section.kind) || is_dense && needed.len() >= ENOUGH_BYTES;
        require(
            !(is_needed && is_blank(needed)),
            &section.place,
            "a section of code or a table is blank",
        )?;
    }
    Ok(())
}

impl Layout<'_> {
    fn section(&self, index: u64) -> Option<&Section> {
        self.sections.get(usize::try_from(index).ok()?)
    }

    /// Whether a section has the address that the segment around it gives.
    fn is_mapped(&self, section: &Section) -> bool {
        let before = self.loads.partition_point(|load| load.offset <= section.offset);
        let load = before.checked_sub(1).and_then(|index| self.loads.get(index));
        load.filter(|_| section.flags & LOADED != 0).is_none_or(|load| {
            let into = section.offset - load.offset;
            into >= load.stored || load.address.wrapping_add(into) == section.address
        })
    }

    fn symbols(&self, section: &Section, mut own: Fields) -> Result<(), Stop> {
        const INVALID: &str = "a symbol is invalid";
        let names =
            self.section(section.link).filter(|it| it.kind == STRINGS).map_or(0, |it| it.len);
        require(section.entry_len == 8 + 2 * self.word, &section.header, INVALID)?;
        while !own.rest().is_empty() {
            let (start, name) = (own.at, own.number(4)?);
            let [value, len, info, _other, home] = if self.word == 4 {
                own.numbers([4, 4, 1, 1, 2])?
            } else {
                let [info, other, home, value, len] = own.numbers([1, 1, 2, 8, 8])?;
                [value, len, info, other, home]
            };
            let is_sized_function = info & 15 == FUNCTION && len > 0;
            let is_at_home = !(1..SPECIAL).contains(&home)
                || self.section(home).map_or(
                    !is_sized_function && section.kind == DYNAMIC_SYMBOLS,
                    |home| {
                        // In an object file, the value counts from the start of the section.
                        !is_sized_function
                            || value.wrapping_sub(home.address).min(value) <= home.len
                    },
                );
            let is_null = name | value | len | info | home == 0;
            let is_in_place = is_null == (start == section.place.start);
            own.check(name < names.max(1) && is_at_home && is_in_place, start, INVALID)?;
        }
        Ok(())
    }

    fn relocations(&self, section: &Section, mut own: Fields) -> Result<(), Stop> {
        const INVALID: &str = "a relocation is invalid";
        /// Above the types of every machine.
        const TYPES: u64 = 2048;
        let addend = if section.kind == RELOCATIONS { 0 } else { self.word };
        require(section.entry_len == 2 * self.word + addend, &section.header, INVALID)?;
        // Stripping a static program removes the table.
        let table = self.section(section.link).filter(|it| it.entry_len > 0);
        let symbols = table.map_or(u64::MAX, |it| it.len / it.entry_len);
        while !own.rest().is_empty() {
            let (start, [_offset, info, _]) =
                (own.at, own.numbers([self.word, self.word, addend])?);
            let (symbol, kind) =
                if self.word == 4 { (info >> 8, 0) } else { (info >> 32, info & 0xffff) };
            let is_valid =
                symbol < symbols && kind < TYPES || self.machine == MIPS && self.word == 8;
            own.check(is_valid, start, INVALID)?;
        }
        Ok(())
    }
}

fn strings(own: Fields) -> Result<(), Stop> {
    let (bytes, end) = (own.rest(), own.data.len());
    require(bytes.ends_with(&[0]), &(end - 1..end), "a table of names has no end")?;
    // Names in an old encoding have odd bytes, but far fewer than noise has.
    for (start, piece) in (own.at..).step_by(SECTOR).zip(bytes.chunks(SECTOR)) {
        let odd = piece.utf8_chunks().map(|it| it.invalid().len()).sum::<usize>();
        require(odd < SECTOR / 8, &(start..start + piece.len()), "a table of names holds no text")?;
    }
    Ok(())
}

/// The records for unwinding the stack: each has a length, and most point back to a common one.
fn frames(mut own: Fields) -> Result<(), Stop> {
    let first = own.at;
    while let (start, Ok(len @ 1..)) = (own.at, own.number(4)) {
        let is_valid = own.clone().number(4).is_ok_and(|back| back <= (own.at - first) as u64)
            && own.take(len).is_ok();
        own.check(is_valid, start, "a record for unwinding is invalid")?;
    }
    Ok(())
}

/// Linkers reserve too much for some tables, so a blank run that lasts to the end is sound.
fn no_blank_sector(own: Fields) -> Result<(), Stop> {
    let written =
        own.rest().iter().rposition(|&byte| byte != 0).map_or(0, |last| own.at + last + 1);
    let mut sectors =
        (own.at.div_ceil(SECTOR)..written / SECTOR).map(|it| it * SECTOR..(it + 1) * SECTOR);
    sectors.try_for_each(|sector| {
        require(
            !is_blank(own.bytes(sector.clone())),
            &sector,
            "its code or a table has a blank sector",
        )
    })
}
