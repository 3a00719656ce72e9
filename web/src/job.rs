//! All that the user has given and chosen, and the way from there to a rescue.

use std::error::Error as StdError;

use fsvet::{
    Dialect, Error, ErrorCause, ErrorKind, Format, Image, Kind, Merge, Node, Options, Reference,
    Selection, Tree, TreePath,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::Failure;
use crate::boundary::show;
use crate::inputs::{Bytes, File, Input, gather, is_drive, last_name};
use crate::rescued::Rescued;

/// How many names show what a file system holds.
const NAMES_SHOWN: usize = 12;

#[derive(Deserialize)]
pub struct Job {
    /// One for each buffer.
    files: Vec<(Role, String)>,
    place: Option<Place>,
    settings: Settings,
    /// The most bytes to unpack.
    limit: u64,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "camelCase")]
enum Role {
    Image,
    Mapfile,
    Read,
    Backup,
    Original,
}

/// One of several file systems.
#[derive(Clone, Default, Deserialize, Serialize)]
struct Place {
    /// Counts the inputs.
    input: usize,
    format: Option<String>,
    member: Option<Vec<u8>>,
    offset: Option<u64>,
}

/// The options of the command that have the same names.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Settings {
    format: Option<String>,
    member: Option<String>,
    partition: Option<u32>,
    offset: Option<u64>,
    drive_sector_size: Option<usize>,
    transform: Option<String>,
    dialect: Vec<(String, String)>,
    repair_effort: Option<u64>,
    deleted: bool,
    restamp: bool,
    force: bool,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Candidate {
    place: Place,
    path: String,
    /// All of these are empty if it cannot be opened.
    format: String,
    location: Option<String>,
    label: String,
    files: u64,
    names: Vec<String>,
    is_clean: bool,
}

pub enum Outcome {
    Rescued(Box<Rescued>),
    Choice(Vec<Candidate>),
}

impl Job {
    pub fn run(&self, buffers: &mut Vec<Vec<u8>>) -> Result<Outcome, Failure> {
        let files = self.files.iter().zip(buffers.drain(..)).map(|((role, path), bytes)| {
            (*role, File { path: path.clone(), bytes: Bytes(bytes.into()) })
        });
        let files = Vec::from_iter(files);
        let given =
            |role| Vec::from_iter(files.iter().filter(|it| it.0 == role).map(|it| it.1.clone()));
        let mut options = self.options();
        show("Looking for a file system", None);
        let mut inputs = gather(&given(Role::Image), &options.limits);
        for input in &mut inputs {
            input.image = input.image.clone().and_then(|it| self.with_settings(it));
        }
        let place = match &self.place {
            Some(place) => place.clone(),
            None if inputs.len() == 1 => Place::default(),
            None => match <[_; 1]>::try_from(candidates(&inputs, &options)?) {
                Ok([only]) => only.place,
                Err(several) => return Ok(Outcome::Choice(several)),
            },
        };
        let input = inputs.get(place.input).ok_or("that file is no longer there")?;
        let (mut image, mut selection) = (input.image.clone()?, self.selection(&place)?);
        for map in given(Role::Mapfile) {
            image = image.with_mapfile(&map.bytes.0).map_err(|it| format!("{}: {it}", map.path))?;
        }
        let reads = gather(&given(Role::Read), &options.limits);
        let merge = self.merge(&image, namesakes(&reads, input), &selection, &options)?;
        if let Some((merge, _)) = &merge {
            (image, selection.member) = (merge.image.clone(), None);
        }
        let backups = gather(&given(Role::Backup), &options.limits);
        let reference = self.reference(input, &backups, given(Role::Original))?;
        options.reference = reference.map(Into::into);
        show("Looking for a file system", None);
        match image.rescue(&selection, &options) {
            Err(error) if *error.reason() == ErrorCause::SeveralFileSystems && merge.is_none() => {
                let mut several = candidates(std::slice::from_ref(input), &options)?;
                several.iter_mut().for_each(|it| it.place.input = place.input);
                if several.len() > 1 { Ok(Outcome::Choice(several)) } else { Err(error.into()) }
            }
            rescue => Ok(Outcome::Rescued(Rescued::new(rescue?, &input.file, merge)?.into())),
        }
    }

    /// For an image that the settings are not about.
    fn plain_options(&self) -> Options {
        let mut options = Options::default();
        (options.limits.decompressed_bytes, options.limits.extracted_bytes) =
            (self.limit, self.limit);
        options
    }

    fn options(&self) -> Options {
        let (mut options, Settings { dialect, .. }) = (self.plain_options(), &self.settings);
        options.dialect = dialect.iter().fold(Dialect::new(), |all, (key, it)| all.with(key, it));
        options.limits.repair_effort =
            self.settings.repair_effort.unwrap_or(options.limits.repair_effort);
        Settings { deleted: options.deleted, restamp: options.restamp, force: options.force, .. } =
            self.settings;
        options
    }

    fn with_settings(&self, image: Image) -> Result<Image, Error> {
        self.settings.transform.iter().try_fold(image, |image, list| image.with_transforms(list))
    }

    /// A setting wins over the place that was chosen from a list.
    fn selection(&self, place: &Place) -> Result<Selection, Failure> {
        let (settings, mut selection) = (&self.settings, Selection::default());
        if let Some(name) = settings.format.as_ref().or(place.format.as_ref()) {
            selection.format = Some(Format::by_name(name).ok_or("there is no such format")?);
        }
        selection.member = settings.member.clone().map(String::into_bytes).or(place.member.clone());
        selection.offset =
            settings.offset.or(place.offset.filter(|_| settings.partition.is_none()));
        selection.partition = settings.partition;
        selection.drive_sector_size = settings.drive_sector_size;
        Ok(selection)
    }

    /// The merge, and the names of the further reads in it.
    fn merge(
        &self,
        first: &Image,
        further: Vec<&Input>,
        selection: &Selection,
        options: &Options,
    ) -> Result<Option<(Merge, Vec<String>)>, Failure> {
        if further.is_empty() {
            return Ok(None);
        }
        show("Joining the reads", None);
        let mut reads = vec![first.clone()];
        for read in &further {
            reads.push(self.with_settings(read.image.clone()?)?);
        }
        let names = further.iter().map(|it| it.file.path.clone()).collect();
        Ok(Some((Merge::of(&reads, selection, options)?, names)))
    }

    fn reference(
        &self,
        image: &Input,
        backups: &[Input],
        originals: Vec<File>,
    ) -> Result<Option<Reference>, Failure> {
        if backups.is_empty() && originals.is_empty() {
            return Ok(None);
        }
        let mut reference = Reference::default();
        let backups = namesakes(backups, image);
        for backup in &backups {
            let path = &backup.file.path;
            show(&format!("Reading {}", last_name(path)), None);
            if backup.file.bytes == image.file.bytes {
                return Err(
                    format!("{path} has the same bytes as the image, so it is no help.").into()
                );
            }
            let trees = sure_files(backup, &self.plain_options());
            // A world often has drives that were never formatted.
            if trees.is_err() && is_drive(path) && backups.len() > 1 {
                continue;
            }
            for tree in trees.map_err(|error| format!("{path}: {error}"))? {
                reference.add(last_name(path), tree);
            }
        }
        // The folder that was picked stands for the root.
        let nodes = originals.into_iter().map(|File { path, bytes }| {
            let inside = path.split_once('/').map_or(&*path, |(_, rest)| rest);
            (TreePath::new(format!("/{inside}")), Node::file(0, bytes.0.to_vec()))
        });
        reference.add("the original files", nodes.collect());
        Ok(Some(reference))
    }
}

/// Of a world, only the drive with the same name is another copy of `image`.
fn namesakes<'a>(inputs: &'a [Input], image: &Input) -> Vec<&'a Input> {
    let is_namesake = |it: &Input| last_name(&it.file.path) == last_name(&image.file.path);
    let has_namesake = inputs.iter().any(is_namesake);
    inputs
        .iter()
        .filter(|it| !has_namesake || !is_drive(&it.file.path) || is_namesake(it))
        .collect()
}

/// The files of each file system in `backup` that are not in doubt.
fn sure_files(backup: &Input, options: &Options) -> Result<Vec<Tree>, Error> {
    let image = backup.image.clone()?;
    let files = |at: &Selection| Ok(image.rescue(at, options)?.salvage()?.into_sure_files().0);
    match files(&Selection::default()) {
        Err::<_, Error>(error) if error.kind() == ErrorKind::Ambiguous => {
            image.list(options)?.volumes.iter().map(|it| files(&it.selection())).collect()
        }
        only => Ok(vec![only?]),
    }
}

/// The file systems in `inputs`, and the files that may have lost theirs.
fn candidates(inputs: &[Input], options: &Options) -> Result<Vec<Candidate>, Failure> {
    let (mut found, mut others) = (Vec::new(), Vec::new());
    for (index, Input { file, image }) in inputs.iter().enumerate() {
        let share = index as f64 / inputs.len() as f64;
        show(&format!("Searching {}", last_name(&file.path)), Some(share));
        let (place, path) = (Place { input: index, ..Place::default() }, file.path.clone());
        let listed = image.as_ref().ok().and_then(|it| Some((it, it.list(options).ok()?.volumes)));
        let Some((image, summaries)) = listed.filter(|(_, it)| !it.is_empty()) else {
            others.push(Candidate { place, path, ..Candidate::default() });
            continue;
        };
        for summary in &summaries {
            let Selection { member, offset, .. } = summary.selection();
            let format = Some(summary.format().name().to_owned());
            let volume = image.open(&summary.selection(), options).ok();
            let root = volume.iter().flat_map(|it| it.read_dir("/")).flatten().take(NAMES_SHOWN);
            let name = |it: fsvet::Entry<'_>| {
                let slash = if it.kind() == Kind::Directory { "/" } else { "" };
                format!("{}{slash}", &it.path().to_string()[1..])
            };
            found.push(Candidate {
                // One that is alone in its file is opened as the command would open it.
                place: match summaries.len() {
                    1 => place.clone(),
                    _ => Place { input: index, format, member, offset },
                },
                path: path.clone(),
                format: summary.format().to_string(),
                location: volume.as_ref().and_then(|it| it.location()),
                label: TreePath::root().join(summary.label()).to_string()[1..].to_owned(),
                files: summary.files(),
                names: root.map(name).collect(),
                is_clean: summary.is_clean(),
            });
        }
    }
    found.append(&mut others);
    if found.is_empty() { Err("there is no image among these files".into()) } else { Ok(found) }
}

/// Why there is no rescue, with the cause that decides what the page offers.
pub fn explain(failure: &(dyn StdError + 'static)) -> Value {
    let error = failure.downcast_ref::<Error>();
    let cause = match error.map(|it| (it.kind(), it.reason())) {
        Some((_, ErrorCause::LostHeader(format))) => {
            return json!({ "failure": failure.to_string(), "cause": "lostHeader", "format": format });
        }
        Some((_, ErrorCause::UnreadableContainer | ErrorCause::UnreadableMember)) => "packed",
        Some((ErrorKind::NotFound, _)) => "notFound",
        Some((_, ErrorCause::UnknownRevision)) => "revision",
        Some((ErrorKind::Ambiguous, _)) => "ambiguous",
        Some((ErrorKind::LimitReached | ErrorKind::System, _)) => "limit",
        Some((ErrorKind::BadOption, _)) => "option",
        _ => "other",
    };
    json!({ "failure": failure.to_string(), "cause": cause })
}
