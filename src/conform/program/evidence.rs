//! The shell command that feeds a saved failure to the program again.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Place, Program, directory, quote};
use crate::conform::case::{Input, Role};
use crate::conform::failure::Site;
use crate::conform::judge::{Judge, Judgement, Trial};
use crate::conform::probes::BOOT_FILE;
use crate::conform::saved::{self, IMAGE, LISTING, OPERATIONS, Saved};
use crate::conform::subject::Subject;
use crate::tree::Tree;

const FILES: &str = "tree";

impl Program {
    /// Saves a failure in `place`, with a writer's tree as files too if it takes those.
    pub fn save(
        &self,
        judge: &Judge,
        trial: &Trial,
        judgement: &Judgement,
        place: &Path,
    ) -> io::Result<Saved> {
        let images = saved::write(judge, trial, judgement, place)?;
        if let (Input::Tree(tree), true) = (&trial.input, self.uses_host_directory()) {
            replace_files(tree, &place.join(FILES))?;
        }
        Ok(Saved { images, ..self.saved_in(place, judgement) })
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
