//! Host names for the entries of a catalog, which in a damaged image may be anything.

use foldhash::{HashMap, HashSet};

use super::{Catalog, EntryId};
use crate::base::name_rules::NameRules;

/// A name for each entry that stays inside its directory and differs from its siblings'.
pub(crate) struct HostNames<'a> {
    pub catalog: &'a Catalog,
    rules: NameRules,
    substitutes: HashMap<EntryId, Vec<u8>>,
    /// By directory. One counter keeps its substitutes apart, in linear time.
    last_numbers: HashMap<EntryId, u64>,
}

impl<'a> HostNames<'a> {
    pub fn new(catalog: &'a Catalog, rules: NameRules) -> Self {
        let mut names = Self {
            catalog,
            rules,
            substitutes: HashMap::default(),
            last_numbers: HashMap::default(),
        };
        for directory in catalog.ids() {
            names.settle(directory);
        }
        names
    }

    pub fn get(&self, id: EntryId) -> &[u8] {
        self.substitute(id).unwrap_or_else(|| self.catalog.name(id))
    }

    /// The name used in place of the entry's own, if that would not do.
    pub fn substitute(&self, id: EntryId) -> Option<&[u8]> {
        self.substitutes.get(&id).map(Vec::as_slice)
    }

    /// Gives the entry a substitute that none of its siblings has had.
    pub fn rename(&mut self, id: EntryId) {
        let number = self.last_numbers.entry(self.catalog[id].parent).or_default();
        *number += 1;
        self.substitutes.insert(id, self.rules.substitute(self.catalog.name(id), *number));
    }

    fn settle(&mut self, directory: EntryId) {
        let (catalog, rules) = (self.catalog, self.rules);
        let mut taken = HashSet::default();
        let mut takes = |name| rules.accepts(name) && taken.insert(rules.identity(name));
        let unusable: Vec<EntryId> =
            catalog.children(directory).filter(|&id| !takes(catalog.name(id))).collect();
        for id in unusable {
            self.rename(id);
            while taken.contains(&*rules.identity(self.get(id))) {
                self.rename(id);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::tree::Kind;

    #[test]
    fn hostile_and_repeated_names_get_substitutes() {
        let long = "n".repeat(255);
        let mut catalog = Catalog::new();
        for name in ["a", "a", "a~1", "..", "", "/etc/x", "b\0c", &long, &long] {
            catalog.push(EntryId::ROOT, name.as_bytes(), Kind::File, 0, 0);
        }
        let names = HostNames::new(&catalog, NameRules::Bytes);
        let found: Vec<&[u8]> = catalog.children(EntryId::ROOT).map(|id| names.get(id)).collect();
        let cut = format!("{}~7", &long[..253]);
        let expected = ["a", "a~2", "a~1", "..~3", "~4", "_etc_x~5", "b_c~6", &long, &cut];
        assert_eq!(found, expected.map(str::as_bytes));
    }
}
