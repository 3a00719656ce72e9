//! Judges what the walk found.

use std::fmt::{self, Display};

use super::layout::{self, COUNT, DirSize, EXECUTABLE, MagicOrder};
use super::read::{Claim, Rom, Walk};
use super::{links, rules};
use crate::base::text::Count;
use crate::base::tree::Kind;
use crate::volume::fs::names::NameRules;
use crate::volume::fs::{EntryId, Problems};

const NAME_RULES: NameRules =
    NameRules { bad: &rules::BAD_NAME, duplicate: &rules::DUPLICATE_NAME };

impl Rom {
    /// Records every problem but those of the magic number, byte order and version.
    pub fn check(mut self, bytes: &[u8]) -> Self {
        let problems = std::mem::take(&mut self.problems);
        let mut checker = Checker { rom: &self, bytes, problems };
        checker.header();
        for id in self.catalog.ids() {
            checker.entry(id);
        }
        let overlaps = checker.claims();
        links::check(&self, bytes, &mut checker.problems);
        checker.dialect();
        (self.problems, self.overlaps) = (checker.problems, overlaps);
        self
    }

    /// The owner of a claim, in a sentence.
    pub fn describe(&self, owner: Option<EntryId>) -> impl Display {
        fmt::from_fn(move |f| match owner {
            Some(id) => self.catalog.path(id).fmt(f),
            None => f.write_str("the header"),
        })
    }

    fn describe_claim(&self, claim: Claim) -> impl Display {
        fmt::from_fn(move |f| {
            write!(
                f,
                "{} (0x{:x}..0x{:x})",
                self.describe(claim.owner),
                claim.extent.address,
                claim.extent.end()
            )
        })
    }

    pub fn is_truncated(&self) -> bool {
        self.header.size as usize > self.image_len
    }
}

struct Checker<'a> {
    rom: &'a Rom,
    bytes: &'a [u8],
    problems: Problems,
}

impl Checker<'_> {
    fn header(&mut self) {
        let (size, header_len, image_len) =
            (self.rom.header.size, self.rom.header.len(), self.rom.image_len);
        if self.rom.is_truncated() {
            self.problems.add(
                &rules::TRUNCATED,
                layout::FS_SIZE.range(),
                None,
                format_args!("the file system has {size} bytes, but the image only {image_len}"),
            );
        } else if (size as usize) < header_len {
            self.problems.add(
                &rules::BAD_SIZE,
                layout::FS_SIZE.range(),
                None,
                format_args!("the size is {size}, but the header alone has {header_len} bytes"),
            );
        }
        if self.rom.header.label_len == 0 {
            self.problems.add(
                &rules::EMPTY_LABEL,
                layout::LABEL_LEN.range(),
                None,
                "the label's length is 0",
            );
        }
    }

    fn entry(&mut self, id: EntryId) {
        let rom = self.rom;
        let record = rom.record(id);
        if record.unusual {
            self.unusual_entry(id);
        }
        match rom.catalog[id].kind {
            Kind::Directory => self.directory(id),
            Kind::Link if record.extent.size == 0 => {
                self.problems.add(
                    &rules::EMPTY_LINK,
                    rom.size_field(id).range(),
                    Some(id),
                    "the link has no target",
                );
            }
            _ if record.extent.size > 0 => self.ends_inside(id, record.extent.end()),
            _ => {}
        }
    }

    fn unusual_entry(&mut self, id: EntryId) {
        let rom = self.rom;
        let Some(entry) = rom.raw(self.bytes, id) else { return };
        if entry.kind().is_none() {
            let place = rom.entry_field(id, layout::TYPE).range();
            self.problems.add(
                &rules::BAD_TYPE,
                place,
                Some(id),
                format_args!("the type is {}", entry.type_tag),
            );
        }
        if entry.attributes > EXECUTABLE {
            let place = rom.entry_field(id, layout::ATTRIBUTES).range();
            self.problems.add(
                &rules::RESERVED_ATTRIBUTE,
                place,
                Some(id),
                format_args!("the attributes are 0x{:02x}", entry.attributes),
            );
        }
        if entry.name() != entry.stored_name {
            self.problems.add(
                &rules::TRAILING_NUL,
                rom.name_field(self.bytes, id).range(),
                Some(id),
                "the name ends with a NUL",
            );
        }
    }

    /// What lies inside the stated size but past the image is part of the truncation.
    fn ends_inside(&mut self, id: EntryId, end: u64) {
        let rom = self.rom;
        let size = (rom.bounds().end as u64).max(rom.header.size.into());
        if end > size {
            let address = rom.record(id).extent.address;
            let field = if u64::from(address) < size && !rom.is_directory(id) {
                rom.size_field(id)
            } else {
                rom.address_field(id)
            };
            let message = format_args!(
                "bytes 0x{address:x}..0x{end:x} reach past the end of the file system at 0x{size:x}"
            );
            self.problems.add(&rules::ADDRESS_OUT_OF_RANGE, field.range(), Some(id), message);
        }
    }

    fn directory(&mut self, id: EntryId) {
        let (rom, bytes) = (self.rom, self.bytes);
        let record = rom.record(id);
        NAME_RULES.check(
            &rom.catalog,
            id,
            |child| rom.name_field(bytes, child).range(),
            &mut self.problems,
        );
        let count_end = u64::from(record.extent.address) + COUNT.width as u64;
        self.ends_inside(id, rom.occupied(id).end().max(count_end));

        let (path, place) = (rom.describe(Some(id)), rom.address_field(id).range());
        match record.walk {
            Walk::Whole => {}
            Walk::PastEnd if rom.is_truncated() || count_end > rom.image_len as u64 => {}
            Walk::PastEnd | Walk::Garbage => {
                let count = rom.count_field(id);
                let (promised, read) =
                    (Count(count.get(bytes), "entry"), rom.catalog.children(id).len());
                let astray =
                    if read as u64 == promised.0 { ", with other bytes between" } else { "" };
                self.problems.add(
                    &rules::BAD_DIRECTORY,
                    count.range(),
                    Some(id),
                    format_args!("the count promises {promised}, but {read} can be read{astray}"),
                );
            }
            Walk::Blocked(other) => {
                self.problems.add(
                    &rules::EXTENT_OVERLAP,
                    place,
                    Some(id),
                    format_args!("{path} overlaps {}", rom.describe(other)),
                );
            }
            Walk::Repeats(first) => {
                let (rule, relation) = match first {
                    _ if rom.is_empty_directory(first) => {
                        (&rules::SHARED_EXTENT, "shares its count with")
                    }
                    _ if rom.catalog.is_inside(id, first) => {
                        (&rules::DIRECTORY_CYCLE, "leads back to")
                    }
                    _ => (&rules::DIRECTORY_SHARED, "is the same directory as"),
                };
                self.problems.add(
                    rule,
                    place,
                    Some(id),
                    format_args!("{path} {relation} {}", rom.describe(Some(first))),
                );
            }
        }
        if let Some((len, entries)) = rom.measured(id)
            && record.extent.size != rom.style.dir_size.of(len, entries)
        {
            let (size, entries) = (record.extent.size, Count(entries as u64, "entry"));
            let message =
                format_args!("the size is {size}, but the directory has {entries} in {len} bytes");
            self.problems.add(
                &rules::DIRECTORY_SIZE,
                rom.size_field(id).range(),
                Some(id),
                message,
            );
        }
    }

    /// One finding for each claim that others start inside, and one for each extent that is shared.
    fn claims(&mut self) -> Vec<(Claim, Claim)> {
        let rom = self.rom;
        let shareable = |claim: &Claim| claim.owner.is_some_and(|id| !rom.is_directory(id));
        let mut overlaps = Vec::new();
        let mut furthest: Option<Claim> = None;
        for equal in
            rom.claims.chunk_by(|a, b| a.extent == b.extent && shareable(a) && shareable(b))
        {
            let claim = equal[0];
            if let [_, Claim { owner: Some(id), .. }, ..] = *equal {
                let (first, others) =
                    (rom.describe(claim.owner), Count(equal.len() as u64 - 1, "other entry"));
                self.problems.add(
                    &rules::SHARED_EXTENT,
                    rom.address_field(id).range(),
                    Some(id),
                    format_args!("{first} shares its contents with {others}"),
                );
            }
            match furthest {
                Some(cover) if u64::from(claim.extent.address) < cover.extent.end() => {
                    overlaps.extend(equal.iter().map(|&claim| (cover, claim)));
                    furthest =
                        Some(if claim.extent.end() > cover.extent.end() { claim } else { cover });
                }
                _ => furthest = Some(claim),
            }
        }
        for group in overlaps.chunk_by(|a, b| a.0 == b.0) {
            let (cover, first) = group[0];
            let more = fmt::from_fn(|f| {
                if group.len() > 1 { write!(f, " and {} more", group.len() - 1) } else { Ok(()) }
            });
            let message = format_args!(
                "{} overlaps {}{more}",
                rom.describe_claim(cover),
                rom.describe_claim(first)
            );
            let shared = first.extent.start()..first.extent.end().min(cover.extent.end()) as usize;
            let entry = [cover, first].into_iter().find(shareable).unwrap_or(first).owner;
            self.problems.add(&rules::EXTENT_OVERLAP, shared, entry, message);
        }
        overlaps
    }

    fn dialect(&mut self) {
        if self.rom.style.magic == MagicOrder::Swapped {
            self.problems.add(
                &rules::DIALECT,
                layout::MAGIC.range(),
                None,
                "the magic number is big-endian (magic-order=swapped)",
            );
        }
        let message = match self.rom.style.dir_size {
            DirSize::Bytes => return,
            DirSize::Body => "directory sizes leave out the count (dir-size=body)",
            DirSize::Entries => "directory sizes are numbers of entries (dir-size=entries)",
        };
        self.problems.add(&rules::DIALECT, layout::ROOT_SIZE.range(), None, message);
    }
}
