//! The temporary directory of one run.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::os::system::directory;

/// The program's own: the image, and whatever it wants to keep beside it.
const WORK: &str = "work";

/// The way down to `{dir}`. It is long so that a name like `../../x` lands where it is seen.
const NESTING: [&str; 5] = ["1", "2", "3", "4", "files"];

pub(super) struct RunDirectory(PathBuf);

impl RunDirectory {
    pub fn new() -> io::Result<Self> {
        let root = tempfile::Builder::new().prefix("fsvet-").tempdir()?.keep();
        let scratch = Self(std::path::absolute(root)?);
        fs::create_dir(scratch.work())?;
        Ok(scratch)
    }

    pub fn work(&self) -> PathBuf {
        self.0.join(WORK)
    }

    pub fn image(&self) -> PathBuf {
        self.work().join("image.img")
    }

    pub fn writes(&self) -> PathBuf {
        self.work().join("writes.txt")
    }

    pub fn files(&self) -> PathBuf {
        NESTING.iter().fold(self.0.clone(), |path, name| path.join(name))
    }

    pub fn create_files(&self) -> io::Result<()> {
        fs::create_dir_all(self.files())
    }

    /// Something that has appeared above `{dir}`, as a path from there.
    pub fn trespass(&self) -> Option<PathBuf> {
        let files = self.files();
        let mut way_up = PathBuf::new();
        for (above, &below) in files.ancestors().skip(1).zip(NESTING.iter().rev()) {
            way_up.push("..");
            // A wrapper may keep `{dir}.log` or the like beside the directory.
            let is_ours = |name: &str| match below {
                "files" => name.contains(below),
                _ => name == below || above == self.0 && name == WORK,
            };
            let mut names = fs::read_dir(above).ok()?.flatten().map(|entry| entry.file_name());
            if let Some(name) = names.find(|name| !is_ours(&name.to_string_lossy())) {
                return Some(way_up.join(Path::new(&name)));
            }
        }
        None
    }
}

impl Drop for RunDirectory {
    fn drop(&mut self) {
        // What cannot be removed is the system's to clean up, and no reason to lose the verdict.
        let _ = directory::remove_tree(&self.0);
    }
}
