//! Measures how often a repair brings the files back, and checks its promises on the way.

pub mod real;
pub mod revisions;
pub mod single;
pub mod unrelated;

use crate::base::dialect::Dialect;
use crate::dev::FormatParts;
use crate::volume::fs::FileSystem;

/// A format, in one of its designs.
#[derive(Clone)]
struct Design {
    file_system: &'static dyn FileSystem,
    pins: Dialect,
}

impl Design {
    fn all() -> impl Iterator<Item = Self> {
        FormatParts::all().flat_map(|FormatParts { file_system, generator, .. }| {
            generator.designs().into_iter().map(move |pins| Self { file_system, pins })
        })
    }

    /// The `name` of its format, and then what sets it apart.
    fn named(&self, name: &str) -> String {
        self.pins.iter().fold(name.to_owned(), |name, (_, value)| format!("{name}, {value}"))
    }
}

/// The results as Markdown, and every promise that was broken.
pub struct Figures {
    /// One table or several.
    pub table: String,
    /// Each with the seed that shows it.
    pub broken: Vec<String>,
}
