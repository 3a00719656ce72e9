//! The parts of an image, as files of the host.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::source::{OpenFile, Source};
use crate::base::limits::Limits;
use crate::image::parts::{Folder, Parts, has_siblings};
use crate::image::{InMemory, Medium};
use crate::os::Error;

pub(super) struct Host<'a>(pub &'a Limits);

impl Folder for Host<'_> {
    fn has(&self, path: &Path) -> bool {
        path.is_file()
    }

    fn load(&self, path: &Path) -> Arc<dyn Medium> {
        match OpenFile::open(path).ok().and_then(|opened| Source::load(opened, self.0).ok()) {
            Some(source) => Arc::new(source),
            None => Arc::new(InMemory([])),
        }
    }
}

/// As [`Parts::starting_at`]. A link without siblings has those of its target.
pub(super) fn starting_at(path: &Path, limits: &Limits) -> Result<Option<Parts>, Error> {
    let host = &Host(limits);
    let is_followed = path.is_symlink() && !has_siblings(host, path);
    let target = is_followed.then(|| fs::canonicalize(path).ok()).flatten();
    Ok(Parts::starting_at(host, target.as_deref().unwrap_or(path), limits)?)
}

/// Their bytes as one, and a note that says so.
pub(super) fn join(parts: &Parts, limits: &Limits) -> Result<(Arc<Source>, String), Error> {
    let lengths = Vec::from_iter(parts.0.iter().map(|it| it.metadata().map_or(0, |it| it.len())));
    let mut source = Source::with_room(&lengths, limits)?;
    for (path, &len) in parts.0.iter().zip(&lengths) {
        let appended = OpenFile::open(path).and_then(|part| Ok(source.append(part, len)?));
        appended.map_err(|error| Error::UnreadablePart(path.clone(), error.into()))?;
    }
    source.admit_read_errors()?;
    let source = Arc::new(source);
    Ok((source.clone(), parts.note(&lengths, source, limits)))
}
