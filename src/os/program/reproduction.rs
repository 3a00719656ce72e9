//! Saves a failure, with the shell command that feeds it to the program again.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Place, Program, directory, frames};
use crate::base::tree::{Tree, TreePath};
use crate::os::system::Piece;
use crate::os::system::directory::remove_tree;
use crate::os::system::shell::{Script, quote};
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::failure::FailureSite;
use crate::testing::conform::judge::{Judge, Judgement, Trial};
use crate::testing::conform::probes::BOOT_FILE;
use crate::testing::conform::saved::{self, IMAGE, LISTING, OPERATIONS, Saved};
use crate::testing::conform::subject::{Request, Subject};

const FILES: &str = "tree";
/// The input as a request of the framed protocol.
const REQUEST: &str = "request.bin";
/// Where a pasted command has an extractor unpack.
const OUT: &str = "out";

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
        if self.servers.is_some() {
            let asked = match (&trial.input, asked_path(judgement)) {
                (Input::Lookups { image, .. }, path) => {
                    &Input::Lookups { image: image.clone(), paths: vec![TreePath::new(path)] }
                }
                (input, _) => input,
            };
            let fault = judgement.failure().and_then(|failure| failure.exhibits.fault);
            let request = Request { fault, ..Request::new(asked, None) };
            fs::write(place.join(REQUEST), frames::encode(self.role, request))?;
        }
        Ok(Saved { images, ..self.saved_in(place, judgement) })
    }

    /// Describes an input that is in `place` already.
    pub fn saved_in(&self, place: &Path, judgement: &Judgement) -> Saved {
        let command = self.command_for(place, asked_path(judgement));
        Saved { directory: place.to_owned(), command, images: Vec::new() }
    }

    fn command_for(&self, directory: &Path, path: &[u8]) -> String {
        // `./` keeps a path that starts with a dash from being taken for an option.
        let directory: PathBuf = Path::new(".").join(directory).components().collect();
        let saved = |name: &str| directory.join(name);
        let script = Script::new(&directory);
        let line = self.template.shell_line(&script, &|place| match (place, self.role) {
            (Place::Image, Role::Reader | Role::Loader) => {
                Piece::Text(saved(IMAGE).display().to_string())
            }
            (Place::Image, _) => Piece::Temporary(IMAGE),
            (Place::Dir, Role::Writer) => Piece::Text(saved(FILES).display().to_string()),
            (Place::Dir, _) => Piece::Temporary(OUT),
            (Place::Writes, _) => Piece::Temporary("writes.txt"),
            (Place::Path, _) => Piece::Untrusted(path.to_vec()),
        });
        if self.servers.is_some() {
            return format!("{line} < {}", quote(saved(REQUEST)));
        }
        let start = script.start();
        let copy = format!("{start} && {}", script.copy(&saved(IMAGE)));
        match self.role {
            Role::Reader | Role::Loader => line,
            Role::Extractor => {
                format!("{copy} && mkdir {} && {line}", script.word(&[Piece::Temporary(OUT)]))
            }
            Role::Writer if self.uses_host_directory() => format!("{start} && {line}"),
            Role::Writer => format!("{start} && {line} < {}", quote(saved(LISTING))),
            Role::Driver => format!("{copy} && {line} < {}", quote(saved(OPERATIONS))),
            Role::Formatter => format!("{copy} && {line}"),
        }
    }
}

/// The path on which a loader failed.
fn asked_path(judgement: &Judgement) -> &[u8] {
    match judgement.failure().and_then(|failure| failure.exhibits.site.as_ref()) {
        Some(FailureSite::Entry(path)) => path.as_bytes(),
        _ => BOOT_FILE.as_bytes(),
    }
}

fn replace_files(tree: &Tree, root: &Path) -> io::Result<()> {
    if fs::symlink_metadata(root).is_ok_and(|metadata| metadata.is_dir()) {
        remove_tree(root)?;
    }
    fs::create_dir(root)?;
    directory::write(tree, root)
}
