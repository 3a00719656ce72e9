//! Following links, to find those that lead nowhere.

use std::collections::BTreeMap;

use crate::base::tree::Kind;
use crate::testing::model::entries::{Entries, EntryId};

enum Step<'a> {
    /// Look up one name of a target.
    Enter(&'a [u8]),
    /// The target of this link has been followed to its end.
    Arrive(EntryId),
}

/// Follows each link once, so that links through links cost no more than their length.
pub(super) struct Resolver<'a> {
    entries: &'a Entries<'a>,
    /// Where each link leads. One that is still being followed leads nowhere yet, so meeting it
    /// again ends a loop.
    ends: BTreeMap<EntryId, Option<EntryId>>,
}

impl<'a> Resolver<'a> {
    pub fn new(entries: &'a Entries<'a>) -> Self {
        Self { entries, ends: BTreeMap::new() }
    }

    /// What `link` leads to, unless it dangles or loops.
    pub fn resolve(&mut self, link: EntryId) -> Option<EntryId> {
        let mut steps = Vec::new();
        let mut here = self.follow(link, &mut steps)?;
        while let Some(step) = steps.pop() {
            match step {
                Step::Enter(_) if self.entries.kind(here) != Kind::Directory => return None,
                Step::Enter(b"" | b".") => {}
                Step::Enter(b"..") => here = self.entries.parent(here),
                Step::Enter(name) => {
                    here = self.follow(self.entries.child(here, name)?, &mut steps)?;
                }
                Step::Arrive(link) => {
                    self.ends.insert(link, Some(here));
                }
            }
        }
        Some(here)
    }

    /// Where to go on from after reaching `entry`. A new link adds its target to `steps`.
    fn follow(&mut self, entry: EntryId, steps: &mut Vec<Step<'a>>) -> Option<EntryId> {
        let (Kind::Link, [target]) = (self.entries.kind(entry), self.entries.contents(entry))
        else {
            return Some(entry);
        };
        if let Some(&end) = self.ends.get(&entry) {
            return end;
        }
        self.ends.insert(entry, None);
        steps.push(Step::Arrive(entry));
        steps.extend(target.rsplit(|&byte| byte == b'/').map(Step::Enter));
        Some(if target.starts_with(b"/") { EntryId::ROOT } else { self.entries.parent(entry) })
    }
}
