//! From the files that were dropped to the images among them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fsvet::{Error, ErrorCause, Image, Limits};

use crate::{boundary, zip};

/// A file, with its path in the folder that it came in.
#[derive(Clone)]
pub struct File {
    pub path: String,
    pub bytes: Bytes,
}

#[derive(Clone, PartialEq)]
pub struct Bytes(pub Arc<Vec<u8>>);

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// A file that may hold a file system, with any further parts.
pub struct Input {
    pub file: File,
    pub image: Result<Image, Error>,
}

pub fn last_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// Whether OpenComputers keeps a drive at `path`. `page/picking.js` asks the same of a folder.
pub fn is_drive(path: &str) -> bool {
    let mut names = path.rsplit(['/', '\\']);
    names.next().is_some_and(|it| it.ends_with(".bin")) && names.next() == Some("opencomputers")
}

/// A zipped world stands for its drives, and numbered parts for their image. A ddrescue mapfile goes
/// to the image that has its name, or to the only one.
pub fn gather(files: &[File], limits: &Limits) -> Vec<Input> {
    let unzipped = |file: &File| zip::drives(file, limits).unwrap_or_else(|| vec![file.clone()]);
    let is_map =
        |file: &File| files.len() > 1 && Image::new([]).with_mapfile(&file.bytes.0).is_ok();
    let (maps, files): (Vec<_>, Vec<_>) = files.iter().flat_map(unzipped).partition(is_map);
    let by_path = BTreeMap::from_iter(files.iter().map(|it| (&*it.path, image_of(it))));
    let mut inputs = Vec::from_iter(files.iter().map(|file| {
        let image = image_of(file).with_parts(&file.path, |it| by_path.get(it).cloned(), limits);
        Input { file: file.clone(), image }
    }));
    // The first part speaks for the later ones, and for one that is missing.
    let mut stems = BTreeSet::new();
    inputs.retain(|input| match input.image.as_ref().map_err(Error::reason) {
        Err(ErrorCause::LaterPart) => false,
        Err(ErrorCause::MissingPart) => stems.insert(stem(&input.file.path).to_owned()),
        _ => true,
    });
    let is_only_pair = inputs.len() == 1 && maps.len() == 1;
    for Input { file, image } in &mut inputs {
        let is_own = |map: &&File| [&*file.path, stem(&file.path)].contains(&stem(&map.path));
        if let Some(map) = maps.iter().find(|map| is_only_pair || is_own(map)) {
            *image = image.clone().and_then(|it| it.with_mapfile(&map.bytes.0));
        }
    }
    inputs
}

fn stem(path: &str) -> &str {
    let extension = last_name(path).rsplit_once('.').map_or(0, |(_, it)| 1 + it.len());
    &path[..path.len() - extension]
}

fn image_of(file: &File) -> Image {
    Image::new(file.bytes.clone()).with_progress(|spent, limit| {
        boundary::show("Mending the compressed file", Some(spent as f64 / limit as f64));
    })
}
