//! Dialects, as the `KEY=VALUE` pairs that users type.

use std::borrow::Cow;
use std::fmt;

/// A reading of a format, as `KEY=VALUE` pairs such as `endian=big` or `sector-size=256`.
///
/// Given as an option, each pair pins its value and the rest is detected. Numbers are decimal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dialect(Vec<(Word, Word)>);

type Word = Cow<'static, str>;

impl Dialect {
    /// A dialect that pins nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// This dialect with `key` set to `value`.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl ToString) -> Self {
        self.set(key.to_owned().into(), value.to_string().into());
        self
    }

    /// Like [`Self::with`], but it copies no literal.
    #[must_use]
    pub(crate) fn with_static(mut self, key: &'static str, value: impl Into<Word>) -> Self {
        self.set(key.into(), value.into());
        self
    }

    /// Keeps the pairs in order of key. There are about a dozen, so a map would only be slower.
    fn set(&mut self, key: Word, value: Word) {
        let before = self.0.iter().rposition(|(other, _)| *other <= key);
        match before.map(|index| &mut self.0[index]) {
            Some(pair) if pair.0 == key => pair.1 = value,
            _ => self.0.insert(before.map_or(0, |index| index + 1), (key, value)),
        }
    }

    /// The value of `key`, if it has one.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().find(|&(other, _)| other == key).map(|(_, value)| value)
    }

    /// The pairs, in order of key.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&**key, &**value))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn number(&self, key: &str) -> Option<u64> {
        self.get(key)?.parse().ok()
    }

    #[must_use]
    pub(crate) fn without(mut self, key: &str) -> Self {
        self.0.retain(|(other, _)| other != key);
        self
    }

    /// This dialect with every pair of `pins` laid over it.
    #[must_use]
    pub(crate) fn overlaid(mut self, pins: &Dialect) -> Self {
        pins.0.iter().cloned().for_each(|(key, value)| self.set(key, value));
        self
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (key, value)) in self.iter().enumerate() {
            write!(f, "{}{key}={value}", if index == 0 { "" } else { " " })?;
        }
        Ok(())
    }
}
