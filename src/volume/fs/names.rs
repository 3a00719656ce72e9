//! The rules for names that every format shares.

use std::ops::Range;

use foldhash::{HashMap, HashMapExt, HashSet};

use super::{Catalog, EntryId, Grade, Mender, Problems, Rule, Scan, Touched};
use crate::base::text::Escaped;

/// What makes `name` unusable in any format, as the end of the sentence "the name ...".
pub(crate) fn flaw(name: &[u8]) -> Option<&'static str> {
    match name {
        [] => Some("is empty"),
        b"." | b".." => Some("is reserved for paths"),
        _ => match name[memchr::memchr2(b'/', 0, name)?] {
            0 => Some("contains a NUL byte"),
            _ => Some("contains a slash"),
        },
    }
}

/// The same for a name in `catalog`.
fn flaw_in(catalog: &Catalog, name: &[u8]) -> Option<&'static str> {
    flaw(name).filter(|_| !(catalog.is_flat && name.contains(&b'/')))
}

/// Why a format whose names have up to `longest` bytes cannot store `name`.
pub(crate) fn objection(name: &[u8], longest: usize) -> Option<String> {
    match flaw(name) {
        Some(flaw) => Some(format!("the name {flaw}")),
        None if name.len() > longest => {
            Some(format!("the name has {} bytes; the limit is {longest}", name.len()))
        }
        None => None,
    }
}

/// A format's two rules for names.
pub(crate) struct NameRules {
    pub bad: &'static Rule,
    pub duplicate: &'static Rule,
}

impl NameRules {
    /// Checks the names in `directory`. `place` says where an entry's name is stored.
    pub fn check(
        &self,
        catalog: &Catalog,
        directory: EntryId,
        place: impl Fn(EntryId) -> Range<usize>,
        problems: &mut Problems,
    ) {
        // One search through all names is far quicker than one through each.
        let has_bad_byte = memchr::memchr2(b'/', 0, catalog.joined_names(directory)).is_some();
        let mut sorted = true;
        let mut previous = None;
        for id in catalog.children(directory) {
            let name = catalog.name(id);
            if (has_bad_byte || name.len() <= b"..".len())
                && let Some(flaw) = flaw_in(catalog, name)
            {
                problems.add(
                    self.bad,
                    place(id),
                    Some(id),
                    format_args!("the name `{}` {flaw}", Escaped(name)),
                );
            }
            sorted = sorted && previous < Some(name);
            previous = Some(name);
        }
        if sorted || are_few_and_distinct(catalog, directory) {
            return;
        }
        for id in repeats(catalog, directory) {
            let name = Escaped(catalog.name(id));
            problems.add(
                self.duplicate,
                place(id),
                Some(id),
                format_args!("the name `{name}` is used twice in one directory"),
            );
        }
    }
}

/// A new name for each entry that breaks one of `rules`, recorded as its repair but not stored.
/// `wish` gives the name to stay close to, and the length to keep to.
pub(crate) fn rename(
    scan: &dyn Scan,
    mender: &mut Mender<'_, '_>,
    rules: &[&'static Rule],
    wish: impl Fn(&[u8]) -> (Vec<u8>, usize),
) -> Vec<(EntryId, Vec<u8>)> {
    let catalog = scan.catalog();
    let mut namers: HashMap<EntryId, Namer> = HashMap::new();
    let mut seen = HashSet::default();
    let mut renamed = Vec::new();
    for (problem, id) in mender.wanted_entries(scan.problems(), rules) {
        if seen.insert(id) {
            let directory = catalog[id].parent;
            let namer = namers.entry(directory).or_insert_with(|| Namer::of(catalog, directory));
            let (wanted, room) = wish(catalog.name(id));
            let name = namer.fresh(&wanted, room.max(1));
            mender.record(
                problem,
                Grade::Inferred,
                format_args!("rename it to `{}`", Escaped(&name)),
            );
            mender.touched.push(Touched::Mistakable(catalog.path(id)));
            renamed.push((id, name));
        }
    }
    renamed
}

/// Spares a small directory the table that [`repeats`] builds.
fn are_few_and_distinct(catalog: &Catalog, directory: EntryId) -> bool {
    let mut names: [&[u8]; Catalog::FEW] = Default::default();
    let children = catalog.children(directory);
    children.len() <= names.len()
        && children.enumerate().all(|(place, id)| {
            names[place] = catalog.name(id);
            !names[..place].contains(&names[place])
        })
}

/// Of each pair of entries with one name, the later, since a reader finds the earlier. But if only
/// the earlier keeps the directory from being in order, that is the damaged one.
fn repeats(catalog: &Catalog, directory: EntryId) -> Vec<EntryId> {
    let mut holders = HashMap::with_capacity(catalog.children(directory).len());
    let valid =
        catalog.children(directory).filter(|&id| flaw_in(catalog, catalog.name(id)).is_none());
    let pairs = valid.map(|id| (*holders.entry(catalog.name(id)).or_insert(id), id));
    let pairs: Vec<(EntryId, EntryId)> =
        pairs.filter(|(earlier, later)| earlier != later).collect();
    let is_sorted_without = |odd: EntryId| {
        catalog.children(directory).filter(|&id| id != odd).is_sorted_by_key(|id| catalog.name(id))
    };
    match pairs[..] {
        [(earlier, later)] if is_sorted_without(earlier) && !is_sorted_without(later) => {
            vec![earlier]
        }
        _ => pairs.into_iter().map(|(_, later)| later).collect(),
    }
}

/// Hands out valid names that are new to a directory.
#[derive(Default)]
pub(crate) struct Namer {
    taken: HashSet<Vec<u8>>,
    serial: u32,
}

impl Namer {
    pub fn of(catalog: &Catalog, directory: EntryId) -> Self {
        Self {
            taken: catalog.children(directory).map(|id| catalog.name(id).to_vec()).collect(),
            serial: 0,
        }
    }

    /// A name as close to `wanted` as possible. It passes `room` only where no shorter one is free.
    pub fn fresh(&mut self, wanted: &[u8], room: usize) -> Vec<u8> {
        let stem: Vec<u8> = match wanted {
            [] => b"_".to_vec(),
            b"." | b".." => vec![b'_'; wanted.len()],
            _ => wanted
                .iter()
                .map(|&byte| if byte == b'/' || byte == 0 { b'_' } else { byte })
                .collect(),
        };
        let mut name = shortened(&stem, room).to_vec();
        while flaw(&name).is_some() || !self.taken.insert(name.clone()) {
            self.serial += 1;
            let marked = format!("~{}", self.serial);
            let suffix = if marked.len() > room { &marked[1..] } else { &marked };
            name =
                [shortened(&stem, room.saturating_sub(suffix.len())), suffix.as_bytes()].concat();
        }
        name
    }
}

/// At most `room` bytes of `name`, without cutting a UTF-8 character.
fn shortened(name: &[u8], room: usize) -> &[u8] {
    match str::from_utf8(name) {
        Ok(text) => &name[..text.floor_char_boundary(room)],
        Err(_) => &name[..name.len().min(room)],
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::tree::Kind;

    fn directory(names: &[&str]) -> Catalog {
        let mut catalog = Catalog::new();
        for name in names {
            catalog.push(EntryId::ROOT, name.as_bytes(), Kind::File, 0, 0);
        }
        catalog
    }

    #[test]
    fn of_two_equal_names_the_one_out_of_order_is_blamed() {
        for (names, blamed) in [(["c", "b", "c"], 1), (["a", "b", "a"], 3), (["a", "a", "b"], 2)] {
            let repeats = repeats(&directory(&names), EntryId::ROOT);
            assert_eq!(repeats.iter().map(|id| id.index()).collect::<Vec<_>>(), [blamed]);
        }
    }

    #[test]
    fn fresh_names_are_valid_unused_and_short_enough() {
        let mut namer = Namer::of(&directory(&["a_b", "éé", "x"]), EntryId::ROOT);
        assert_eq!(namer.fresh(b"a/b", 16), b"a_b~1");
        assert_eq!(namer.fresh("éé".as_bytes(), 5), "é~2".as_bytes());
        assert_eq!(namer.fresh(b"..", 16), b"__");
        assert_eq!(namer.fresh(b"x", 1), b"3");
    }
}
