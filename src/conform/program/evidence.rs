//! Failing inputs as files, and the shell command that feeds them to the program again.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Place, Program, directory, quote, script};
use crate::conform::case::{Input, Role};
use crate::conform::failure::Site;
use crate::conform::judge::{Judge, Judgement, Trial};
use crate::conform::probes::{self, BOOT_FILE};
use crate::conform::results::Saved;
use crate::conform::subject::Subject;
use crate::text;
use crate::tree::{Operation, Tree, TreePath, listing, operation, percent};

const IMAGE: &str = "image.img";
const OPERATIONS: &str = "operations.txt";
const LISTING: &str = "tree.txt";
const FILES: &str = "tree";
const EXPECTED: &str = "expected.txt";
const PATHS: &str = "paths.txt";
const LEFT: &str = "left.img";
const FIRST_WRONG: &str = "first-wrong.img";
const CUT: &str = "cut.img";

impl Program {
    /// Writes the input to `place`, with the listing that a reader should print if there is one,
    /// and the images that the program made of it.
    pub fn save(
        &self,
        judge: &Judge,
        trial: &Trial,
        judgement: &Judgement,
        place: &Path,
    ) -> io::Result<Saved> {
        fs::create_dir_all(place)?;
        if let Input::Lookups { paths, .. } = &trial.input {
            let lines = paths.iter().map(|path| percent::encode(path.as_bytes()) + "\n");
            fs::write(place.join(PATHS), lines.collect::<String>())?;
        }
        match &trial.input {
            Input::Image(image) | Input::Lookups { image, .. } | Input::Drive(image) => {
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
        let evidence = judgement.failure().map(|failure| &*failure.evidence);
        let mut saved = self.saved_in(place, judgement);
        for (name, image) in [
            (LEFT, judgement.left.as_ref()),
            (FIRST_WRONG, evidence.and_then(|it| it.first_wrong.as_ref())),
            (CUT, evidence.and_then(|it| it.cut.as_ref())),
        ] {
            match image {
                Some(image) => {
                    fs::write(place.join(name), image).map(|()| saved.images.push(name))?
                }
                // One from an earlier run would mislead.
                None if place.join(name).exists() => fs::remove_file(place.join(name))?,
                None => {}
            }
        }
        Ok(saved)
    }

    /// Describes an input that is in `place` already.
    pub fn saved_in(&self, place: &Path, judgement: &Judgement) -> Saved {
        let path = match judgement.failure().and_then(|failure| failure.evidence.site.as_ref()) {
            Some(Site::Entry(path)) => path.as_bytes(),
            _ => BOOT_FILE.as_bytes(),
        };
        let command = self.command_for(place, path);
        Saved { directory: place.to_owned(), command, images: Vec::new() }
    }

    fn command_for(&self, directory: &Path, path: &[u8]) -> String {
        // `./` keeps a path that starts with a dash from being taken for an option.
        let saved = |name: &str| {
            quote(Path::new(".").join(directory).join(name).components().collect::<PathBuf>())
        };
        let line = self.template.shell_line(&|place| match (place, self.role) {
            (Place::Image, Role::Reader | Role::Loader) => saved(IMAGE),
            (Place::Image, _) => format!("\"$t\"/{IMAGE}"),
            (Place::Dir, Role::Writer) => saved(FILES),
            (Place::Dir, _) => "\"$t\"/out".into(),
            (Place::Writes, _) => "\"$t\"/writes.txt".into(),
            (Place::Path, _) => printable(path),
        });
        let temporary = "t=$(mktemp -d) &&";
        let copy = format!("{temporary} cp {} \"$t\" &&", saved(IMAGE));
        match self.role {
            Role::Reader | Role::Loader => line,
            Role::Extractor => format!("{copy} mkdir \"$t\"/out && {line}"),
            Role::Writer if self.uses_host_directory() => format!("{temporary} {line}"),
            Role::Writer => format!("{temporary} {line} < {}", saved(LISTING)),
            Role::Driver => format!("{copy} {line} < {}", saved(OPERATIONS)),
            Role::Formatter => format!("{copy} {line}"),
        }
    }
}

/// `path` for a shell, in characters that are safe to print.
fn printable(path: &[u8]) -> String {
    if path.iter().all(|byte| (b' '..=b'~').contains(byte)) {
        return quote(&*String::from_utf8_lossy(path));
    }
    let escapes: String = path.iter().map(|byte| format!("\\{byte:03o}")).collect();
    format!("\"$(printf '{escapes}')\"")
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
        Role::Loader => Input::Lookups { image: read(IMAGE)?, paths: parse_paths(&read(PATHS)?)? },
        Role::Formatter => Input::Drive(read(IMAGE)?),
        Role::Writer => Input::Tree(
            listing::parse(&read(LISTING)?).map_err(|error| format!("{LISTING}: {error}"))?,
        ),
        Role::Driver => {
            Input::Operations { image: read(IMAGE)?, operations: parse_script(&read(OPERATIONS)?)? }
        }
    })
}

fn parse_paths(file: &[u8]) -> Result<Vec<TreePath>, String> {
    let parse = |(number, line)| {
        let path = percent::decode(line).map(TreePath::new).ok().filter(probes::is_askable);
        path.ok_or_else(|| format!("{PATHS}: line {number}: it is not a plain, encoded path"))
    };
    text::lines(&text::decode(file)).map(parse).collect()
}

fn parse_script(file: &[u8]) -> Result<Vec<Operation>, String> {
    let parse = |(number, line)| {
        operation::parse(line)
            .and_then(|known| known.ok_or_else(|| "there is no such operation".to_owned()))
            .map_err(|reason| format!("{OPERATIONS}: line {number}: {reason}"))
    };
    text::lines(&text::decode(file)).map(parse).collect()
}
