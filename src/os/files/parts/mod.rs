//! One image in several files, such as `drive.001` and `drive.002`.

mod evidence;
mod names;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::source::{OpenFile, Source};
use crate::base::limits::Limits;
use crate::base::text::ShownPath;
use crate::image::Medium;
use crate::os::Error;
use evidence::Alone;
use names::Member;

/// At least two files, in order.
pub(super) struct Parts(Vec<PathBuf>);

impl Parts {
    /// The parts of which `path` is the first, or `None` if it is an image by itself. It is an
    /// error if it is a later one, or if one is missing.
    pub fn starting_at(path: &Path, limits: &Limits) -> Result<Option<Self>, Error> {
        let target = path.is_symlink().then(|| fs::canonicalize(path).ok()).flatten();
        let has_siblings = |path: &&Path| path.is_file() && names::series(path).nth(1).is_some();
        let Some(path) = [Some(path), target.as_deref()].into_iter().flatten().find(has_siblings)
        else {
            return Ok(None);
        };
        let paths = || names::series(path).map(|member| member.path);
        let is_first = paths().next().is_some_and(|first| first == path);
        if !evidence::are_parts(paths(), is_first, limits)
            || !is_first && (paths().all(|it| it != path) || Alone::at(path, limits).is_whole())
        {
            return Ok(None);
        }
        let mut parts = Vec::new();
        for Member { path: part, missing } in names::series(path) {
            if let Some(missing) = missing {
                return Err(Error::MissingPart(missing));
            }
            if !is_first {
                return Err(Error::LaterPart(part));
            }
            parts.push(part);
        }
        Ok((parts.len() > 1).then_some(Self(parts)))
    }

    /// Their bytes as one, and a note that says so.
    pub fn join(&self, limits: &Limits) -> Result<(Arc<Source>, String), Error> {
        let lengths =
            Vec::from_iter(self.0.iter().map(|it| it.metadata().map_or(0, |it| it.len())));
        let mut source = Source::with_room(&lengths, limits)?;
        for (path, &len) in self.0.iter().zip(&lengths) {
            let appended = OpenFile::open(path).and_then(|part| Ok(source.append(part, len)?));
            appended.map_err(|error| Error::UnreadablePart(path.clone(), error.into()))?;
        }
        source.admit_read_errors()?;
        let source = Arc::new(source);

        let (count, last) = (self.0.len(), self.0.len() - 1);
        let name = |index: usize| ShownPath(&self.0[index]);
        let is_odd =
            |&at: &usize| lengths[at] > lengths[0] || lengths[at] < lengths[0] && at < last;
        let doubt = match (0..count).find(is_odd) {
            Some(odd) => format!("; {} is not as long as the first", name(odd)),
            None if lengths[last] == lengths[0] && Alone::of(source.clone(), limits).is_cut() => {
                "; it ends early, so a further part seems to be missing".to_owned()
            }
            None => String::new(),
        };
        Ok((source, format!("reading {count} parts as one image, up to {}{doubt}", name(last))))
    }
}

/// What to say of a file that looks like a first part, and has no others beside it.
pub(super) fn note_on_lone(path: &Path, source: &Arc<Source>, limits: &Limits) -> Option<String> {
    let mut series = names::series(path);
    let is_lone = series.next().is_some_and(|it| it.path == path) && series.next().is_none();
    (is_lone && Alone::of(source.clone(), limits).is_cut())
        .then(|| "it ends early and is named like a part, so further parts may be missing".into())
}
