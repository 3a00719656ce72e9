//! Finds links that dangle or loop.

use foldhash::HashMap;

use super::read::Rom;
use super::rules;
use crate::base::text::Escaped;
use crate::base::tree::Kind;
use crate::volume::fs::{EntryId, Problems};

/// A longer chain of links is taken for a loop, as kernels do.
const MAX_HOPS: u32 = 256;
/// Links may share targets, so the bytes that are looked up get a budget: the image, and this.
const SPARE_BUDGET: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Broken {
    Dangling,
    Looping,
    /// Not followed: it lies outside the image, or the budget is spent.
    Unknown,
}

pub(super) fn check(rom: &Rom, bytes: &[u8], problems: &mut Problems) {
    let catalog = &rom.catalog;
    let mut links = catalog.ids().filter(|&id| catalog[id].kind == Kind::Link).peekable();
    if links.peek().is_none() {
        return;
    }
    let children =
        catalog.ids().skip(1).map(|id| ((catalog[id].parent, catalog.name(id)), id)).collect();
    let mut resolver = Resolver {
        rom,
        bytes,
        children,
        known: HashMap::default(),
        budget: bytes.len() + SPARE_BUDGET,
    };
    for id in links {
        let verdict = match resolver.follow(id, 0) {
            Err(Broken::Dangling) => "does not exist",
            Err(Broken::Looping) => "leads round in a loop",
            _ => continue,
        };
        let place = rom.record(id).extent.within(bytes.len());
        let target = Escaped(&bytes[place.start..place.end.min(place.start + 200)]);
        problems.add(
            &rules::BROKEN_LINK,
            place,
            Some(id),
            format_args!("the target `{target}` {verdict}"),
        );
    }
}

struct Resolver<'a> {
    rom: &'a Rom,
    bytes: &'a [u8],
    children: HashMap<(EntryId, &'a [u8]), EntryId>,
    known: HashMap<EntryId, Result<EntryId, Broken>>,
    budget: usize,
}

impl Resolver<'_> {
    /// The file or directory that `id` is, or leads to.
    fn follow(&mut self, id: EntryId, hops: u32) -> Result<EntryId, Broken> {
        if self.rom.catalog[id].kind != Kind::Link {
            return Ok(id);
        }
        if let Some(&known) = self.known.get(&id) {
            return known;
        }
        // Whoever meets this link again while it is being followed is in a loop.
        self.known.insert(id, Err(Broken::Looping));
        let result =
            if hops < MAX_HOPS { self.look_up_target(id, hops) } else { Err(Broken::Looping) };
        self.known.insert(id, result);
        result
    }

    fn look_up_target(&mut self, link: EntryId, hops: u32) -> Result<EntryId, Broken> {
        let (rom, extent) = (self.rom, self.rom.record(link).extent);
        let target = &self.bytes[extent.within(self.bytes.len())];
        if target.is_empty() || target.len() < extent.size as usize {
            return Err(Broken::Unknown);
        }
        self.budget = self.budget.checked_sub(target.len()).ok_or(Broken::Unknown)?;
        let mut at =
            if target.starts_with(b"/") { EntryId::ROOT } else { rom.catalog[link].parent };
        for name in target.split(|&byte| byte == b'/') {
            at = match name {
                _ if !rom.is_directory(at) => return Err(Broken::Dangling),
                b"" | b"." => at,
                b".." => rom.catalog[at].parent,
                _ => {
                    self.follow(*self.children.get(&(at, name)).ok_or(Broken::Dangling)?, hops + 1)?
                }
            };
        }
        Ok(at)
    }
}
