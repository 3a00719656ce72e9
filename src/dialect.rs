//! Dialects, as the `KEY=VALUE` pairs that users type.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

/// A reading of a format, as `KEY=VALUE` pairs such as `endian=big` or `sector-size=256`.
///
/// Given as an option, each pair pins its value and the rest is detected. Numbers are decimal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dialect(BTreeMap<Cow<'static, str>, Cow<'static, str>>);

impl Dialect {
    /// A dialect that pins nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// This dialect with `key` set to `value`.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl ToString) -> Self {
        self.0.insert(key.to_owned().into(), value.to_string().into());
        self
    }

    /// Like [`Self::with`], but it copies no literal.
    #[must_use]
    pub(crate) fn with_static(
        mut self,
        key: &'static str,
        value: impl Into<Cow<'static, str>>,
    ) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// The value of `key`, if it has one.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| &**value)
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
        self.0.remove(key);
        self
    }

    /// This dialect with every pair of `pins` laid over it.
    #[must_use]
    pub(crate) fn overlaid(mut self, pins: &Dialect) -> Self {
        self.0.extend(pins.0.clone());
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
