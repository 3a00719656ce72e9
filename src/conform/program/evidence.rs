//! Failing inputs as files, and the shell command that feeds them to the program again.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Program, directory, quote, script};
use crate::conform::case::{Input, Role};
use crate::conform::judge::{Judge, Trial};
use crate::conform::subject::Subject;
use crate::text;
use crate::tree::{Operation, Tree, listing, operation};

const IMAGE: &str = "image.img";
const OPERATIONS: &str = "operations.txt";
const LISTING: &str = "tree.txt";
const FILES: &str = "tree";
const EXPECTED: &str = "expected.txt";

#[derive(Clone, Debug)]
pub(crate) struct Saved {
    pub directory: PathBuf,
    /// Runs the program alone on the saved input, which it leaves as it is.
    pub command: String,
}

impl Program {
    /// Writes the input to `place`, with the listing that a reader should print if there is one.
    pub fn save(&self, judge: &Judge, trial: &Trial, place: &Path) -> io::Result<Saved> {
        fs::create_dir_all(place)?;
        match &trial.input {
            Input::Image(image) => {
                fs::write(place.join(IMAGE), image)?;
                if let Some(reading) = judge.reading(trial) {
                    fs::write(place.join(EXPECTED), listing::render(&reading.tree))?;
                }
            }
            Input::Tree(tree) => {
                fs::write(place.join(LISTING), listing::render(tree))?;
                if self.uses_host_directory() {
                    replace_files(tree, &place.join(FILES))?;
                }
            }
            Input::Operations { image, operations } => {
                fs::write(place.join(IMAGE), image)?;
                fs::write(place.join(OPERATIONS), script(operations))?;
            }
        }
        Ok(Saved { directory: place.to_owned(), command: self.command_for(place) })
    }

    pub fn command_for(&self, place: &Path) -> String {
        // `./` keeps a path that starts with a dash from being taken for an option.
        let saved = |name: &str| {
            quote(Path::new(".").join(place).join(name).components().collect::<PathBuf>())
        };
        let (temporary, image) = ("t=$(mktemp -d) &&", format!("\"$t\"/{IMAGE}"));
        let copy = format!("{temporary} cp {} \"$t\" &&", saved(IMAGE));
        let line = |directory: &str| self.template.shell_line(&image, directory);
        match self.role {
            Role::Reader => self.template.shell_line(&saved(IMAGE), ""),
            Role::Extractor => format!("{copy} mkdir \"$t\"/out && {}", line("\"$t\"/out")),
            Role::Writer if self.uses_host_directory() => {
                format!("{temporary} {}", line(&saved(FILES)))
            }
            Role::Writer => format!("{temporary} {} < {}", line(""), saved(LISTING)),
            Role::Driver => format!("{copy} {} < {}", line(""), saved(OPERATIONS)),
        }
    }
}

fn replace_files(tree: &Tree, root: &Path) -> io::Result<()> {
    if fs::symlink_metadata(root).is_ok_and(|metadata| metadata.is_dir()) {
        directory::remove(root)?;
    }
    fs::create_dir(root)?;
    directory::write(tree, root)
}

/// The input for `role` that [`Program::save`] left in `place`.
pub(crate) fn load(role: Role, place: &Path) -> Result<Input, String> {
    let read = |name: &str| fs::read(place.join(name)).map_err(|error| format!("{name}: {error}"));
    Ok(match role {
        Role::Reader | Role::Extractor => Input::Image(read(IMAGE)?),
        Role::Writer => Input::Tree(
            listing::parse(&read(LISTING)?).map_err(|error| format!("{LISTING}: {error}"))?,
        ),
        Role::Driver => {
            Input::Operations { image: read(IMAGE)?, operations: parse_script(&read(OPERATIONS)?)? }
        }
    })
}

fn parse_script(file: &[u8]) -> Result<Vec<Operation>, String> {
    let parse = |(number, line)| {
        operation::parse(line)
            .and_then(|known| known.ok_or_else(|| "there is no such operation".to_owned()))
            .map_err(|reason| format!("{OPERATIONS}: line {number}: {reason}"))
    };
    text::lines(&text::decode(file)).map(parse).collect()
}
