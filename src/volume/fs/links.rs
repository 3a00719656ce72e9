//! Where the links of a tree lead.

use foldhash::HashMap;

use super::{Catalog, EntryId};
use crate::base::tree::Kind;

/// A longer chain of links is taken for a loop, as kernels do.
const MAX_HOPS: u32 = 256;

/// Why a link leads to no file or directory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Broken {
    Dangling,
    Looping,
    /// Not followed: its target is not known, or the budget is spent.
    Unknown,
}

/// Where one link leads, if `..` in the root is the root.
#[derive(Clone, Copy)]
pub(crate) struct Destination {
    pub entry: Result<EntryId, Broken>,
    /// Its own target takes that step, which on a host leads out of the tree.
    pub climbs_out: bool,
}

type Targets<'a> = &'a dyn Fn(EntryId) -> Option<&'a [u8]>;

/// Follows every link. Links may share targets, so at most `budget` bytes of them are looked up.
pub(crate) fn follow_links<'a>(
    catalog: &'a Catalog,
    target_of: Targets<'a>,
    budget: usize,
) -> Vec<(EntryId, Destination)> {
    let mut links = catalog.ids().filter(|&id| catalog[id].kind == Kind::Link).peekable();
    if links.peek().is_none() {
        return Vec::new();
    }
    let children =
        catalog.ids().skip(1).map(|id| ((catalog[id].parent, catalog.name(id)), id)).collect();
    let mut resolver = Resolver { catalog, target_of, children, known: HashMap::default(), budget };
    links.map(|id| (id, resolver.follow(id, 0))).collect()
}

struct Resolver<'a> {
    catalog: &'a Catalog,
    target_of: Targets<'a>,
    children: HashMap<(EntryId, &'a [u8]), EntryId>,
    known: HashMap<EntryId, Destination>,
    budget: usize,
}

impl Resolver<'_> {
    fn follow(&mut self, link: EntryId, hops: u32) -> Destination {
        if let Some(&known) = self.known.get(&link) {
            return known;
        }
        // Whoever meets this link again while it is being followed is in a loop.
        let mut destination = Destination { entry: Err(Broken::Looping), climbs_out: false };
        self.known.insert(link, destination);
        if hops < MAX_HOPS {
            destination.entry = self.look_up(link, hops, &mut destination.climbs_out);
        }
        self.known.insert(link, destination);
        destination
    }

    fn look_up(
        &mut self,
        link: EntryId,
        hops: u32,
        climbs_out: &mut bool,
    ) -> Result<EntryId, Broken> {
        let (catalog, target) = (self.catalog, (self.target_of)(link).ok_or(Broken::Unknown)?);
        self.budget = self.budget.checked_sub(target.len()).ok_or(Broken::Unknown)?;
        let mut at = if target.starts_with(b"/") { EntryId::ROOT } else { catalog[link].parent };
        for name in target.split(|&byte| byte == b'/') {
            *climbs_out |= name == b".." && at == EntryId::ROOT;
            at = match name {
                _ if catalog[at].kind != Kind::Directory => return Err(Broken::Dangling),
                b"" | b"." => at,
                b".." => catalog[at].parent,
                _ => *self.children.get(&(at, name)).ok_or(Broken::Dangling)?,
            };
            if catalog[at].kind == Kind::Link {
                at = self.follow(at, hops + 1).entry?;
            }
        }
        Ok(at)
    }
}
