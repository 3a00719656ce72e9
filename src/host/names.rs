//! Host names for the entries of a catalog, which in a damaged image may be anything.

use foldhash::{HashMap, HashSet};

use crate::fs::{Catalog, EntryId};

/// The longest name that hosts take.
const NAME_MAX: usize = 255;

/// A name for each entry that stays inside its directory and differs from its siblings'.
pub(super) struct HostNames<'a> {
    pub catalog: &'a Catalog,
    substitutes: HashMap<EntryId, Vec<u8>>,
}

impl<'a> HostNames<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        let mut names = Self { catalog, substitutes: HashMap::default() };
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

    fn settle(&mut self, directory: EntryId) {
        let catalog = self.catalog;
        let mut taken: HashSet<&[u8]> = HashSet::default();
        let unusable: Vec<EntryId> = catalog
            .children(directory)
            .filter(|&id| !(is_safe(catalog.name(id)) && taken.insert(catalog.name(id))))
            .collect();
        // One counter for the directory keeps the substitutes apart, in linear time.
        let mut numbers = 1..;
        for id in unusable {
            let substitute = numbers
                .by_ref()
                .map(|number| numbered(catalog.name(id), number))
                .find(|name| !taken.contains(name.as_slice()));
            self.substitutes.extend(substitute.map(|name| (id, name)));
        }
    }
}

fn is_separator(byte: &u8) -> bool {
    matches!(byte, b'/' | 0)
}

fn is_safe(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && name.len() <= NAME_MAX && !name.iter().any(is_separator)
}

fn numbered(name: &[u8], number: u64) -> Vec<u8> {
    let suffix = format!("~{number}");
    let stem = name.iter().map(|byte| if is_separator(byte) { b'_' } else { *byte });
    stem.take(NAME_MAX - suffix.len()).chain(suffix.bytes()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::Kind;

    #[test]
    fn hostile_and_repeated_names_get_substitutes() {
        let long = "n".repeat(255);
        let mut catalog = Catalog::new();
        for name in ["a", "a", "a~1", "..", "", "/etc/x", "b\0c", &long, &long] {
            catalog.push(EntryId::ROOT, name.as_bytes(), Kind::File, 0, 0);
        }
        let names = HostNames::new(&catalog);
        let found: Vec<&[u8]> = catalog.children(EntryId::ROOT).map(|id| names.get(id)).collect();
        let cut = format!("{}~7", &long[..253]);
        let expected = ["a", "a~2", "a~1", "..~3", "~4", "_etc_x~5", "b_c~6", &long, &cut];
        assert_eq!(found, expected.map(str::as_bytes));
    }
}
