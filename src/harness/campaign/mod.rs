//! Measures how often a repair brings the files back, and checks its promises on the way.

pub mod real;
pub mod single;

/// The results as Markdown, and every promise that was broken.
pub struct Results {
    /// One table or several.
    pub table: String,
    /// Each with the seed that shows it.
    pub broken: Vec<String>,
}
