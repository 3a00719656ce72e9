//! Finds flipped bits that leave the syntax of source code whole, by the names that they change.

use foldhash::HashMap;

use super::Stop;
use super::scanner::Parsed;
use super::source::is_word;

/// Shorter names are often one bit apart by chance.
const SHORTEST_NAME: usize = 4;
const LONGEST_NAME: usize = 40;

#[derive(Default)]
struct Occurrences {
    first: usize,
    count: usize,
    is_declared: bool,
}

#[derive(Default)]
pub(super) struct NameCheck<'a>(HashMap<&'a [u8], Occurrences>);

impl<'a> NameCheck<'a> {
    pub fn note(&mut self, name: &'a [u8], at: usize, is_declared: bool) {
        if (SHORTEST_NAME..=LONGEST_NAME).contains(&name.len()) {
            let uses =
                self.0.entry(name).or_insert(Occurrences { first: at, ..Occurrences::default() });
            uses.count += 1;
            uses.is_declared |= is_declared;
        }
    }

    /// Faults a name that occurs once, one bit away from another that it would make sense of.
    pub fn check(&self) -> Parsed {
        let lone = self.0.iter().filter(|(_, uses)| uses.count == 1);
        let flawed = lone.filter(|(name, uses)| self.has_twin(name, uses.is_declared));
        let places = flawed.map(|(name, uses)| (uses.is_declared, uses.first, name.len()));
        places.min().map_or(Ok(()), |(_, at, len)| {
            Err(Stop::Flaw(at..at + len, "a name is one bit away from its other uses"))
        })
    }

    fn has_twin(&self, name: &[u8], is_declared: bool) -> bool {
        let twin = &mut [0; LONGEST_NAME][..name.len()];
        twin.copy_from_slice(name);
        (0..name.len()).flat_map(|at| (0..7).map(move |bit| (at, 1 << bit))).any(|(at, mask)| {
            let (old, new) = (name[at], name[at] ^ mask);
            // Authors tell names apart by a capital, a number or an axis.
            let is_capital = at == 0 && old.eq_ignore_ascii_case(&new);
            let is_number = old.is_ascii_digit() && new.is_ascii_digit();
            let is_axis = matches!(old, b'x' | b'y' | b'X' | b'Y') && mask == 1;
            let is_meant = is_capital || is_number || is_axis;
            twin[at] = new;
            let other = if is_meant || !is_word(new) { None } else { self.0.get(&*twin) };
            twin[at] = old;
            other.is_some_and(|it| it.is_declared != is_declared || !is_declared && it.count > 1)
        })
    }
}
