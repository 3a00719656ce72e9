//! One image in several files, such as `drive.001` and `drive.002`.

mod evidence;
mod names;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Error, Medium};
use crate::base::limits::Limits;
use crate::base::text::ShownPath;
use evidence::Alone;
use names::Member;

/// Where the files lie that may be parts.
pub(crate) trait Folder {
    fn has(&self, path: &Path) -> bool;

    /// A file that cannot be read is empty.
    fn load(&self, path: &Path) -> Arc<dyn Medium>;
}

/// At least two files, in order.
pub(crate) struct Parts(pub Vec<PathBuf>);

pub(crate) fn has_siblings(folder: &dyn Folder, path: &Path) -> bool {
    folder.has(path) && names::series(folder, path).nth(1).is_some()
}

impl Parts {
    /// The parts of which `path` is the first, or `None` if it is an image by itself. It is an
    /// error if it is a later one, or if one is missing.
    pub fn starting_at(
        folder: &dyn Folder,
        path: &Path,
        limits: &Limits,
    ) -> Result<Option<Self>, Error> {
        if !has_siblings(folder, path) {
            return Ok(None);
        }
        let paths = || names::series(folder, path).map(|member| member.path);
        let alone = |path: &Path| Alone::of(folder.load(path), limits);
        let is_first = paths().next().is_some_and(|first| first == path);
        if !evidence::are_parts(paths().map(|it| alone(&it)), is_first)
            || !is_first && (paths().all(|it| it != path) || alone(path).is_whole())
        {
            return Ok(None);
        }
        let mut parts = Vec::new();
        for Member { path: part, missing } in names::series(folder, path) {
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

    /// What to say of them, once they are `joined`.
    pub fn note(&self, lengths: &[u64], joined: Arc<dyn Medium>, limits: &Limits) -> String {
        let (count, last) = (self.0.len(), self.0.len() - 1);
        let name = |index: usize| ShownPath(&self.0[index]);
        let is_odd =
            |&at: &usize| lengths[at] > lengths[0] || lengths[at] < lengths[0] && at < last;
        let doubt = match (0..count).find(is_odd) {
            Some(odd) => format!("; {} is not as long as the first", name(odd)),
            None if lengths[last] == lengths[0] && Alone::of(joined, limits).is_cut() => {
                "; it ends early, so a further part seems to be missing".to_owned()
            }
            None => String::new(),
        };
        format!("reading {count} parts as one image, up to {}{doubt}", name(last))
    }
}

/// Room for parts of these `lengths`.
pub(crate) fn room_for(lengths: &[u64], limits: &Limits) -> Result<Vec<u8>, Error> {
    let total = lengths.iter().copied().fold(0, u64::saturating_add);
    if total > limits.decompressed_bytes {
        return Err(Error::TooLarge("the set of parts", limits.decompressed_bytes));
    }
    let (mut bytes, len) = (Vec::new(), usize::try_from(total).unwrap_or(usize::MAX));
    bytes.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(len))?;
    Ok(bytes)
}

/// What to say of a file that looks like a first part, and has no others beside it.
pub(crate) fn note_on_lone(
    folder: &dyn Folder,
    path: &Path,
    medium: Arc<dyn Medium>,
    limits: &Limits,
) -> Option<String> {
    let mut series = names::series(folder, path);
    let is_lone = series.next().is_some_and(|it| it.path == path) && series.next().is_none();
    (is_lone && Alone::of(medium, limits).is_cut())
        .then(|| "it ends early and is named like a part, so further parts may be missing".into())
}
