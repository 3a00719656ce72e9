//! The index of an export: a line with its version, a line of headings and a row for each case.

use std::path::{Component, Path};
use std::{fs, io};

use crate::base::text;
use crate::testing::conform::case::{Case, Role};

pub(super) const NAME: &str = "index.tsv";
const SIGNATURE: &str = "fsvet-cases";
const VERSION: u32 = 1;
const HEADINGS: &str = "role\tcase\tinput\toperations\texpected\treplies\tdialect\tbasis\tabout";

/// What a program must do to pass.
pub(super) enum Expected {
    /// Give the tree in this file.
    Listing(String),
    /// Exit 65.
    Refusal,
    /// End in time with 0 or 65.
    Survival,
    /// Leave an image without errors that agrees with the replies.
    NoErrors,
}

pub(super) struct Row {
    pub input: String,
    pub operations: Option<String>,
    pub expected: Expected,
    pub replies: Vec<&'static str>,
    role: Role,
    name: String,
    /// The columns that only describe the case.
    description: [String; 3],
}

impl Row {
    pub fn new(role: Role, case: &Case) -> Self {
        Self {
            input: String::new(),
            operations: None,
            expected: Expected::Survival,
            replies: Vec::new(),
            role,
            name: case.name.clone(),
            description: [case.dialect.to_string(), case.basis.to_string(), case.about.clone()],
        }
    }

    fn line(&self) -> String {
        let expected = match &self.expected {
            Expected::Listing(file) => file,
            Expected::Refusal => "refuse",
            Expected::Survival => "survive",
            Expected::NoErrors => "no-errors",
        };
        let operations = self.operations.as_deref().unwrap_or_default();
        let replies = self.replies.join(",");
        let columns = [self.role.name(), &self.name, &self.input, operations, expected, &replies];
        let columns = columns.into_iter().chain(self.description.iter().map(String::as_str));
        // A shell's `read` takes two tabs in a row for one, so no column is ever empty.
        let columns = columns.map(|column| if column.is_empty() { "-" } else { column });
        columns.collect::<Vec<_>>().join("\t") + "\n"
    }
}

pub(super) fn render(format: &str, rows: &[Row]) -> String {
    let rows: String = rows.iter().map(Row::line).collect();
    format!("{SIGNATURE}\t{VERSION}\t{format}\n{HEADINGS}\n{rows}")
}

/// Why an export must leave a directory alone. The message follows the name of the directory.
#[derive(Debug, thiserror::Error)]
enum Irreplaceable {
    #[error("is not empty, and holds no earlier export to replace")]
    NoIndex,
    #[error("holds an {NAME} that fsvet did not write")]
    ForeignIndex,
    #[error("holds an export of version {0}, which needs a newer fsvet")]
    NewerVersion(u32),
}

/// The files that the index in `directory` names. It is an error if there is something else there.
pub(super) fn files_of_earlier_export(directory: &Path) -> io::Result<Vec<String>> {
    let refuse =
        |reason: Irreplaceable| io::Error::other(format!("{} {reason}", directory.display()));
    let is_vacant = match fs::read_dir(directory) {
        Ok(mut entries) => entries.next().is_none(),
        Err(error) if error.kind() == io::ErrorKind::NotFound => true,
        Err(error) => return Err(error),
    };
    match fs::read(directory.join(NAME)) {
        _ if is_vacant => Ok(Vec::new()),
        Ok(index) => files_in(&index).map_err(refuse),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(refuse(Irreplaceable::NoIndex))
        }
        Err(error) => Err(error),
    }
}

fn files_in(index: &[u8]) -> Result<Vec<String>, Irreplaceable> {
    let index = text::decode(index);
    let index = String::from_utf8_lossy(&index);
    let mut rows = index.lines().map(|line| line.split('\t'));
    let mut first = rows.next().into_iter().flatten();
    match (first.next(), first.next().and_then(|version| version.parse::<u32>().ok())) {
        (Some(SIGNATURE), Some(VERSION)) => {}
        (Some(SIGNATURE), Some(version)) if version > VERSION => {
            return Err(Irreplaceable::NewerVersion(version));
        }
        _ => return Err(Irreplaceable::ForeignIndex),
    }
    let named = rows.flat_map(|columns| columns.skip(2).take(3));
    Ok(named.filter(|name| is_exported_file(Path::new(name))).map(String::from).collect())
}

/// Keeps an edited index from making us remove anything else.
fn is_exported_file(path: &Path) -> bool {
    let stays_inside = path.components().all(|part| matches!(part, Component::Normal(_)));
    stays_inside
        && path.extension().is_some_and(|end| ["img", "list", "ops"].iter().any(|e| end == *e))
}
