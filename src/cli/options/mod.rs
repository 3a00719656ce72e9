//! Options and kinds of value that several commands share.

mod dialect;
mod limits;

use clap::builder::{PossibleValuesParser, TypedValueParser};

pub(super) use crate::base::size::size;
pub(super) use dialect::DialectOptions;
pub(super) use limits::LimitOptions;

use crate::volume::format;
use crate::volume::fs::{FileSystem, Rule};

/// A FORMAT argument.
pub(super) type Format = &'static dyn FileSystem;

/// Parses a FORMAT: `#[arg(value_parser = options::format(), ignore_case = true)]`.
pub(super) fn format() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(format::ALL.iter().map(|file_system| file_system.name()))
        .try_map(|name| format::by_name(&name).ok_or("no such format"))
}

#[derive(Debug, thiserror::Error)]
pub(super) enum NoSuchRule {
    #[error("no such rule; did you mean {}?", .0.join(" or "))]
    Resembles(Vec<&'static str>),
    #[error("no such rule; `fsvet explain` lists them")]
    Unfamiliar,
}

/// Parses a RULE: `#[arg(value_parser = options::rule)]`.
pub(super) fn rule(name: &str) -> Result<&'static Rule, NoSuchRule> {
    let name = name.to_ascii_lowercase();
    format::rule(&name).ok_or_else(|| {
        let wanted = name.split_once('.').map_or(&*name, |(_, what)| what);
        let similar: Vec<&str> =
            format::rules().map(|rule| rule.name).filter(|known| known.contains(wanted)).collect();
        match similar.len() {
            1..=6 => NoSuchRule::Resembles(similar),
            _ => NoSuchRule::Unfamiliar,
        }
    })
}
