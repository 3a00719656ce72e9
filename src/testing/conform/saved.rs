//! A failing input as plain files in a directory.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::case::Input;
use super::judge::{Judge, Judgement, Trial};
use super::protocol;
use crate::base::tree::{listing, percent};

/// Where failures are saved unless the user says otherwise.
pub(crate) const DEFAULT_OUT: &str = "fsvet-failures";

pub(crate) const IMAGE: &str = "image.img";
pub(crate) const OPERATIONS: &str = "operations.txt";
pub(crate) const LISTING: &str = "tree.txt";
const EXPECTED: &str = "expected.txt";
pub(crate) const PATHS: &str = "paths.txt";
const LEFT: &str = "left.img";
const FIRST_WRONG: &str = "first-wrong.img";
const CUT: &str = "cut.img";
const REBOOTED: &str = "rebooted.img";
const AFTER_ERROR: &str = "after-error.img";

/// The files of a failure, kept in a directory.
#[derive(Clone, Debug)]
pub(crate) struct Saved {
    pub directory: PathBuf,
    /// Runs the program alone on the saved input, which it leaves as it is.
    pub command: String,
    /// The names of the images in the directory that the program made.
    pub images: Vec<&'static str>,
}

/// How to see a failure again.
#[derive(Clone, Debug)]
pub(crate) struct Reproduction {
    pub saved: Option<Saved>,
    /// The `fsvet` command that runs and judges this one input.
    pub command: String,
}

/// Writes the input to `place`, with the listing that a reader should print if there is one. Also
/// writes the images that the subject made of it, and gives their names.
pub(crate) fn write(
    judge: &Judge,
    trial: &Trial,
    judgement: &Judgement,
    place: &Path,
) -> io::Result<Vec<&'static str>> {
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
        }
        Input::Operations { image, operations } => {
            fs::write(place.join(IMAGE), image)?;
            fs::write(place.join(OPERATIONS), protocol::script(operations))?;
        }
    }
    let exhibits = judgement.failure().map(|failure| &*failure.exhibits);
    let cut = exhibits.and_then(|it| it.cut.as_ref());
    let later = exhibits.and_then(|it| it.later.as_ref()?.left.as_ref());
    let mut images = Vec::new();
    for (name, image) in [
        (LEFT, judgement.left.as_ref()),
        (FIRST_WRONG, exhibits.and_then(|it| it.first_wrong.as_ref())),
        (CUT, cut),
        (REBOOTED, later.filter(|_| cut.is_some())),
        (AFTER_ERROR, later.filter(|_| cut.is_none())),
    ] {
        match image {
            Some(image) => fs::write(place.join(name), image).map(|()| images.push(name))?,
            // One from an earlier run would mislead.
            None if place.join(name).exists() => fs::remove_file(place.join(name))?,
            None => {}
        }
    }
    Ok(images)
}
