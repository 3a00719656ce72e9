//! The cases as plain files, for people who do not run fsvet.

mod index;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::Path;
use std::{fs, io};

use index::{Expected, Row};
use xxhash_rust::xxh3::xxh3_128;

use crate::base::dialect::Dialect;
use crate::base::tree::{Operation, Tree, listing};
use crate::testing::conform::case::{Case, Group, Input, Role};
use crate::testing::model::{self, Fit, Model, Reading};

/// Files over [`LARGE_FILE`] bytes go here, so that version control can leave them out.
const LARGE_DIRECTORY: &str = "large";
const LARGE_FILE: usize = 24 << 10;

/// Writes the cases of readers, writers and drivers into `directory`, and returns how many there are.
///
/// The directory must be new, be empty or hold an earlier export, whose files are replaced.
pub(crate) fn export(format: &str, pins: &Dialect, directory: &Path) -> io::Result<usize> {
    let unknown = || io::Error::other(format!("there is no format called {format}"));
    let model = model::by_name(format).ok_or_else(unknown)?;
    let earlier = index::files_of_earlier_export(directory)?;
    for file in earlier.iter().map(|file| directory.join(file)) {
        match fs::remove_file(&file) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    // An export that is cut short must still be known for ours.
    fs::create_dir_all(directory)?;
    fs::write(directory.join(index::NAME), index::render(format, &[]))?;
    render(model, pins, &mut |name, bytes| {
        let file = directory.join(name);
        fs::create_dir_all(file.parent().unwrap_or(directory))?;
        fs::write(file, bytes)
    })
}

type Store<'a> = dyn FnMut(&str, &[u8]) -> io::Result<()> + 'a;

/// Hands each file to `store`, the index last, and returns the number of cases.
fn render(model: &dyn Model, pins: &Dialect, store: &mut Store<'_>) -> io::Result<usize> {
    let mut exporter = Exporter { model, pins, store, stored: HashMap::new() };
    let mut rows = Vec::new();
    for role in [Role::Reader, Role::Writer, Role::Driver] {
        for case in super::all(model.name(), role, pins) {
            rows.push(exporter.row(role, &case)?);
        }
    }
    (exporter.store)(index::NAME, index::render(model.name(), &rows).as_bytes())?;
    Ok(rows.len())
}

struct Exporter<'a, 'store> {
    model: &'a dyn Model,
    pins: &'a Dialect,
    store: &'a mut Store<'store>,
    /// The name of each file by its extension and the hash of its bytes. Cases share equal files.
    stored: HashMap<(&'static str, u128), String>,
}

impl Exporter<'_, '_> {
    fn row(&mut self, role: Role, case: &Case) -> io::Result<Row> {
        let stem = format!("{}/{}", role.name(), case.name);
        let dialect = super::dialect_of(self.model.name(), self.pins, case);
        let mut row = Row::new(role, case);
        match case.input() {
            Input::Image(image) => {
                row.input = self.file(&stem, "img", &image)?;
                if case.group != Group::Damaged {
                    row.expected = match self.model.decode(&image, &dialect) {
                        Ok(reading) => self.listed(&stem, &reading.tree)?,
                        Err(_) => Expected::Refusal,
                    };
                }
            }
            Input::Tree(tree) => {
                row.input = self.file(&stem, "list", &listing::render(&tree))?;
                let holds = self.model.objections(&tree, &dialect).is_empty();
                row.expected =
                    if holds { Expected::Listing(row.input.clone()) } else { Expected::Refusal };
            }
            Input::Operations { image, operations } => {
                let lines: String = operations.iter().map(|step| format!("{step}\n")).collect();
                row.input = self.file(&stem, "img", &image)?;
                row.operations = Some(self.file(&stem, "ops", lines.as_bytes())?);
                if let Ok(start) = self.model.decode(&image, &dialect) {
                    let tree = replay(self.model, start, &operations, &mut row.replies);
                    row.expected = match tree {
                        Some(tree) => self.listed(&stem, &tree)?,
                        None => Expected::NoErrors,
                    };
                }
            }
            Input::Lookups { .. } | Input::Drive(_) => {
                return Err(io::Error::other("the index has no columns for this role"));
            }
        }
        Ok(row)
    }

    fn listed(&mut self, stem: &str, tree: &Tree) -> io::Result<Expected> {
        self.file(stem, "list", &listing::render(tree)).map(Expected::Listing)
    }

    /// Stores `bytes` unless an earlier case has, and returns the file's name.
    fn file(&mut self, stem: &str, extension: &'static str, bytes: &[u8]) -> io::Result<String> {
        let key = (extension, xxh3_128(bytes));
        if let Some(name) = self.stored.get(&key) {
            return Ok(name.clone());
        }
        let name = match bytes.len() {
            ..=LARGE_FILE => format!("{stem}.{extension}"),
            _ => format!("{LARGE_DIRECTORY}/{stem}.{extension}"),
        };
        (self.store)(&name, bytes)?;
        self.stored.insert(key, name.clone());
        Ok(name)
    }
}

/// Collects the replies that every driver must give, and returns the tree at the end. Once room is
/// short the rest depends on the driver, so the replies stop there and there is no tree.
fn replay(
    model: &dyn Model,
    start: Reading,
    operations: &[Operation],
    replies: &mut Vec<&'static str>,
) -> Option<Tree> {
    let Reading { mut tree, mut room, dialect, .. } = start;
    for operation in operations {
        let outcome = model.apply(&mut tree, operation, &dialect);
        match outcome.map(|()| room.fit(operation, &tree)) {
            Err(_) => replies.push("fail"),
            Ok(Fit::Surely) => {
                room.record(operation, &tree);
                replies.push("ok");
            }
            Ok(fit) => {
                replies.extend((fit == Fit::Never).then_some("fail"));
                return None;
            }
        }
    }
    Some(tree)
}
