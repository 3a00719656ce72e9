//! The dialect keys that a format understands.

use super::FileSystem;
use crate::base::dialect::Dialect;
use crate::base::text::Escaped;

/// One key of a dialect.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setting {
    pub key: &'static str,
    pub values: Values,
    /// `None` where the value follows from the others.
    pub default: Option<&'static str>,
    pub help: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Values {
    Words(&'static [&'static str]),
    /// Both ends included.
    Range(u64, u64),
    /// Both ends included.
    PowersOfTwo(u64, u64),
}

impl Values {
    pub fn accepts(&self, value: &str) -> bool {
        let within =
            |low: u64, high: u64| value.parse().ok().filter(|number| (low..=high).contains(number));
        match *self {
            Self::Words(words) => words.contains(&value),
            Self::Range(low, high) => within(low, high).is_some(),
            Self::PowersOfTwo(low, high) => within(low, high).is_some_and(u64::is_power_of_two),
        }
    }
}

impl std::fmt::Display for Values {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Words(words) => f.write_str(&words.join(" or ")),
            Self::Range(low, high) => write!(f, "a number from {low} to {high}"),
            Self::PowersOfTwo(low, high) => write!(f, "a power of two from {low} to {high}"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadPin {
    #[error("`{}` is not a dialect key of {scope}; the keys are {}", Escaped(key.as_bytes()), keys.join(", "))]
    Key { key: String, scope: &'static str, keys: Vec<&'static str> },
    /// `allowed` has a phrase for each format that has the key.
    #[error("{key} cannot be `{}`; {}", Escaped(value.as_bytes()), allowed.join(", "))]
    Value { key: String, value: String, allowed: Vec<String> },
}

/// Fails unless one of `formats` has the setting `key` and takes `value` for it.
pub(crate) fn validate_pin(
    formats: &[&dyn FileSystem],
    key: &str,
    value: &str,
) -> Result<(), BadPin> {
    let settings = || {
        formats
            .iter()
            .flat_map(|format| format.settings().iter().map(|setting| (format.title(), setting)))
    };
    let matching: Vec<(&str, &Setting)> =
        settings().filter(|(_, setting)| setting.key == key).collect();
    if matching.iter().any(|(_, setting)| setting.values.accepts(value)) {
        return Ok(());
    }
    if matching.is_empty() {
        let mut keys: Vec<&str> = settings().map(|(_, setting)| setting.key).collect();
        keys.sort_unstable();
        keys.dedup();
        let scope = if let [format] = formats { format.title() } else { "any format" };
        return Err(BadPin::Key { key: key.to_owned(), scope, keys });
    }
    let allowed: Vec<String> = matching
        .iter()
        .map(|(title, setting)| format!("{title} takes {}", setting.values))
        .collect();
    Err(BadPin::Value { key: key.to_owned(), value: value.to_owned(), allowed })
}

/// A setting whose values are words, as an enum. The first is the default.
pub(crate) trait Choice: Copy + PartialEq + 'static {
    const SETTING: Setting;
    const ALL: &'static [Self];

    fn word(self) -> &'static str;

    fn is_allowed(self, pins: &Dialect) -> bool {
        pins.get(Self::SETTING.key).is_none_or(|word| word == self.word())
    }

    /// `None` without a pin, and `Some(None)` for one that names no value.
    fn pinned(pins: &Dialect) -> Option<Option<Self>> {
        let word = pins.get(Self::SETTING.key)?;
        Some(Self::ALL.iter().copied().find(|value| value.word() == word))
    }

    /// The values that `pins` leaves possible, the default first.
    fn allowed(pins: &Dialect) -> impl Iterator<Item = Self> + Clone {
        Self::ALL.iter().copied().filter(|value| value.is_allowed(pins))
    }

    /// The pinned value, or else the default.
    fn chosen(pins: &Dialect) -> Self {
        Self::allowed(pins).next().unwrap_or(Self::ALL[0])
    }

    /// `dialect` with this value in it.
    fn noted(self, dialect: Dialect) -> Dialect {
        dialect.with(Self::SETTING.key, self.word())
    }
}

/// Implements [`Choice`] for an enum.
macro_rules! choice {
    ($type:ty, $key:literal, $help:literal, $($variant:ident = $word:literal),+) => {
        impl $crate::volume::fs::Choice for $type {
            const SETTING: $crate::volume::fs::Setting = $crate::volume::fs::Setting {
                key: $key,
                values: $crate::volume::fs::Values::Words(&[$($word),+]),
                default: Some([$($word),+][0]),
                help: $help,
            };
            const ALL: &'static [Self] = &[$(Self::$variant),+];

            fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),+
                }
            }
        }
    };
}
pub(crate) use choice;

choice!(super::ByteOrder, "endian", "byte order", Little = "little", Big = "big");
