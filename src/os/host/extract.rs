//! A catalog and its contents, written into a host directory.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use foldhash::HashSet;

use super::cursor::Cursor;
use super::{PathError, Visit, Walk};
use crate::base::name_rules::NameRules;
use crate::base::tree::{Kind, TreePath};
use crate::os::system::FileKind;
use crate::os::system::directory::{self, Directory, HAS_LINKS_AND_MODES};
use crate::volume::fs::{Catalog, EntryId, HostNames};

/// No host takes a link target as long as this.
const TARGET_MAX: u64 = 64 << 10;

/// Where extracted entries come from.
pub(crate) trait Entries {
    fn catalog(&self) -> &Catalog;

    /// The permission bits to give the entry.
    fn permissions(&self, entry: EntryId) -> u32;

    /// Whether the user wants it to stop.
    fn is_cancelled(&self) -> bool;

    /// Writes a file's contents or a link's target.
    fn copy(&self, entry: EntryId, out: &mut dyn Write) -> io::Result<()>;
}

/// What is at an entry's place on the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Free,
    /// A directory that was there before. It keeps its mode.
    Directory,
    /// Something else that was there before.
    Taken,
    /// The entry, in a place that was free.
    Created,
}

/// One tree on its way into one directory. It follows no link below that directory.
pub(crate) struct Extraction<'a> {
    source: &'a dyn Entries,
    names: HostNames<'a>,
    cursor: Cursor,
    /// By entry.
    places: Vec<Place>,
}

impl<'a> Extraction<'a> {
    /// Creates `directory` if it is missing, and looks at what it holds already.
    pub fn prepare(source: &'a dyn Entries, directory: &Path) -> io::Result<Self> {
        std::fs::create_dir_all(directory)?;
        let mut extraction = Self {
            source,
            names: HostNames::new(source.catalog(), NameRules::HOST),
            cursor: Cursor::new(Directory::open(directory)?),
            places: vec![Place::Free; source.catalog().len()],
        };
        extraction.survey();
        Ok(extraction)
    }

    /// The paths at which something would be overwritten.
    pub fn conflicts(&self) -> Vec<TreePath> {
        let catalog = self.source.catalog();
        let taken = catalog.ids().filter(|id| self.places[id.index()] == Place::Taken);
        taken.map(|id| catalog.path(id)).collect()
    }

    /// Each entry whose own name is unsafe or repeated, with the name that it gets. Names that only
    /// the host takes for the same come to light in [`write`](Self::write).
    pub fn renamed(&self) -> impl Iterator<Item = (TreePath, &[u8])> {
        let catalog = self.source.catalog();
        let substitutes = catalog.ids().filter_map(|id| Some((id, self.names.substitute(id)?)));
        substitutes.map(|(id, name)| (catalog.path(id), name))
    }

    /// The links that were written as files that hold their targets, since the host has no links.
    pub fn links_as_files(&self) -> impl Iterator<Item = TreePath> {
        let catalog = self.source.catalog();
        let links = catalog.ids().filter(|&id| catalog[id].kind == Kind::Link);
        links.filter(|_| !HAS_LINKS_AND_MODES).map(|id| catalog.path(id))
    }

    /// Writes every entry, replacing the [`conflicts`](Self::conflicts), and tells `failed` of each
    /// that the host will not take. A file gets its name only once it is whole. A full disk or a
    /// cancellation ends it with an error.
    pub fn write(&mut self, mut failed: impl FnMut(PathError)) -> Result<(), PathError> {
        let catalog = self.source.catalog();
        let mut walk = Walk::below(catalog, EntryId::ROOT);
        let mut finished = Vec::new();
        while let Some(visit) = walk.next() {
            match visit {
                Visit::Leave(id) => finished.push(id),
                Visit::Enter(id) => {
                    let Err(error) = self.write_entry(id) else { continue };
                    let failure = PathError { path: catalog.path(id), error };
                    if is_full(&failure.error) || self.source.is_cancelled() {
                        return Err(failure);
                    }
                    failed(failure);
                    if catalog[id].kind == Kind::Directory {
                        walk.skip_rest_of(id);
                    }
                }
            }
        }
        // Last of all, because a directory's mode may shut us out of it.
        for id in finished {
            if let Err(error) = self.set_directory_mode(id) {
                failed(PathError { path: catalog.path(id), error });
            }
        }
        Ok(())
    }

    /// Removes what [`write`](Self::write) created before it ended with an error.
    pub fn take_back(&mut self) -> io::Result<()> {
        let catalog = self.source.catalog();
        for id in Walk::below(catalog, EntryId::ROOT).bottom_up() {
            if self.places[id.index()] == Place::Created {
                let parent = self.cursor.open(&self.names, catalog[id].parent)?;
                match catalog[id].kind {
                    Kind::Directory => parent.remove_directory(self.names.get(id))?,
                    _ => parent.remove_file(self.names.get(id))?,
                }
            }
        }
        Ok(())
    }

    fn survey(&mut self) {
        let catalog = self.source.catalog();
        let mut existing = vec![EntryId::ROOT];
        while let Some(directory) = existing.pop() {
            // What cannot be looked at counts as free: creating it will fail, and say why.
            let Ok(parent) = self.cursor.open(&self.names, directory) else { continue };
            // Only the very same spelling counts. Where case is ignored, `a` and `A` would otherwise
            // both replace one file.
            let present = HashSet::from_iter(parent.names().unwrap_or_default());
            for id in catalog.children(directory).filter(|&id| present.contains(self.names.get(id)))
            {
                let found = parent.status(self.names.get(id)).map(|status| status.kind);
                self.places[id.index()] = match (found, catalog[id].kind) {
                    (Err(_), _) => Place::Free,
                    (Ok(FileKind::Directory), Kind::Directory) => {
                        existing.push(id);
                        Place::Directory
                    }
                    (Ok(_), _) => Place::Taken,
                };
            }
        }
    }

    fn write_entry(&mut self, id: EntryId) -> io::Result<()> {
        go_on(self.source)?;
        let entry = &self.source.catalog()[id];
        let parent = self.cursor.open(&self.names, entry.parent)?;
        let name = self.names.get(id);
        match self.places[id.index()] {
            Place::Directory | Place::Created => {}
            Place::Free => {
                // The host may take the name for another that is there: one in a different letter
                // case or normal form, or a short name on Windows.
                while let Err(error) = create_new(self.source, id, parent, self.names.get(id)) {
                    if error.kind() != ErrorKind::AlreadyExists {
                        return Err(error);
                    }
                    self.names.rename(id);
                }
                self.places[id.index()] = Place::Created;
            }
            Place::Taken if entry.kind == Kind::Directory => {
                parent.remove_file(name)?;
                create(self.source, id, parent, name)?;
            }
            Place::Taken => replace(self.source, id, parent, name)?,
        }
        Ok(())
    }

    fn set_directory_mode(&mut self, id: EntryId) -> io::Result<()> {
        if self.places[id.index()] != Place::Directory {
            self.cursor.open(&self.names, id)?.set_permissions(self.source.permissions(id))?;
        }
        Ok(())
    }
}

fn go_on(source: &dyn Entries) -> io::Result<()> {
    // Not `ErrorKind::Interrupted`, which a writer takes as a reason to try again.
    if source.is_cancelled() { Err(io::Error::other("interrupted")) } else { Ok(()) }
}

/// Gives the entry the name `name` once it is whole, and fails if anything has that name.
fn create_new(
    source: &dyn Entries,
    id: EntryId,
    parent: &Directory,
    name: &[u8],
) -> io::Result<()> {
    match parent.status(name) {
        Ok(_) => Err(ErrorKind::AlreadyExists.into()),
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        Err(_) if source.catalog()[id].kind == Kind::Directory => parent.create_directory(name),
        Err(_) => replace(source, id, parent, name),
    }
}

/// What has the name stays until the entry is whole, and is never written through.
fn replace(source: &dyn Entries, id: EntryId, parent: &Directory, name: &[u8]) -> io::Result<()> {
    let temporary = format!(".fsvet-{:016x}", fastrand::u64(..)).into_bytes();
    create(source, id, parent, &temporary)?;
    remove_on_error(parent.rename(&temporary, name), parent, &temporary)
}

fn create(source: &dyn Entries, id: EntryId, parent: &Directory, name: &[u8]) -> io::Result<()> {
    let entry = &source.catalog()[id];
    match entry.kind {
        Kind::Directory => parent.create_directory(name),
        Kind::Link if HAS_LINKS_AND_MODES => {
            if entry.size > TARGET_MAX {
                return Err(io::Error::other("its target is too long for a link on the host"));
            }
            let mut target = Vec::new();
            source.copy(id, &mut target)?;
            if target.contains(&0) {
                return Err(io::Error::other("a link on the host cannot hold a NUL in its target"));
            }
            parent.create_link(name, &target)
        }
        Kind::File | Kind::Link => {
            let filled = fill(source, id, &parent.create_file(name)?);
            remove_on_error(filled, parent, name)
        }
    }
}

fn fill(source: &dyn Entries, id: EntryId, file: &File) -> io::Result<()> {
    let capacity = source.catalog()[id].size.min(256 << 10);
    let mut out = BufWriter::with_capacity(capacity as usize, Cancellable { source, file });
    source.copy(id, &mut out)?;
    out.flush()?;
    directory::set_permissions(file, source.permissions(id))
}

struct Cancellable<'a> {
    source: &'a dyn Entries,
    file: &'a File,
}

impl Write for Cancellable<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const PIECE: usize = 4 << 20;
        go_on(self.source)?;
        self.file.write(&bytes[..bytes.len().min(PIECE)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn remove_on_error(result: io::Result<()>, parent: &Directory, name: &[u8]) -> io::Result<()> {
    // The first error is the one to report.
    result.inspect_err(|_| _ = parent.remove_file(name))
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every file and link holds `..`; a file named `full` runs out of disk half-way.
    struct Fake(Catalog);

    impl Entries for Fake {
        fn catalog(&self) -> &Catalog {
            &self.0
        }

        fn permissions(&self, _: EntryId) -> u32 {
            0o700
        }

        fn is_cancelled(&self) -> bool {
            false
        }

        fn copy(&self, entry: EntryId, out: &mut dyn Write) -> io::Result<()> {
            out.write_all(b"..")?;
            if self.0.name(entry) == b"full" { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
        }
    }

    fn names_in(directory: &Path) -> Vec<String> {
        let entries = std::fs::read_dir(directory).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn a_link_and_a_directory_of_one_name_do_not_lead_outside() {
        let mut catalog = Catalog::new();
        catalog.push(EntryId::ROOT, b"x", Kind::Link, 0, 2);
        let twin = catalog.push(EntryId::ROOT, b"x", Kind::Directory, 0, 0);
        let up = catalog.push(EntryId::ROOT, b"..", Kind::Directory, 0, 0);
        catalog.push(EntryId::ROOT, b"x/escaped", Kind::File, 0, 2);
        catalog.push(twin, b"escaped", Kind::File, 0, 2);
        catalog.push(up, b"escaped", Kind::File, 0, 2);
        let (source, outside) = (Fake(catalog), tempfile::tempdir().unwrap());
        let inside = outside.path().join("out");
        let mut extraction = Extraction::prepare(&source, &inside).unwrap();
        extraction.write(|failure| panic!("{failure}")).unwrap();
        assert_eq!(names_in(outside.path()), ["out"]);
        assert_eq!(names_in(&inside), ["..~2", "x", "x_escaped~3", "x~1"]);
        assert_eq!(names_in(&inside.join("x~1")), ["escaped"]);
    }

    #[test]
    fn a_name_that_turns_out_to_be_taken_gets_a_substitute() {
        let mut catalog = Catalog::new();
        let directory = catalog.push(EntryId::ROOT, b"d", Kind::Directory, 0, 0);
        catalog.push(directory, b"inner", Kind::File, 0, 2);
        let (source, target) = (Fake(catalog), tempfile::tempdir().unwrap());
        let mut extraction = Extraction::prepare(&source, target.path()).unwrap();
        for name in ["d", "d~1"] {
            std::fs::write(target.path().join(name), "").unwrap();
        }
        extraction.write(|failure| panic!("{failure}")).unwrap();
        assert_eq!(Vec::from_iter(extraction.renamed()), [("/d".into(), &b"d~2"[..])]);
        assert_eq!(names_in(&target.path().join("d~2")), ["inner"]);
    }

    #[test]
    fn after_a_full_disk_everything_new_can_be_taken_back() {
        let mut catalog = Catalog::new();
        let directory = catalog.push(EntryId::ROOT, b"d", Kind::Directory, 0, 0);
        catalog.push(directory, b"a", Kind::File, 0, 2);
        catalog.push(directory, b"full", Kind::File, 0, 2);
        let (source, target) = (Fake(catalog), tempfile::tempdir().unwrap());
        std::fs::write(target.path().join("older"), "").unwrap();
        let mut extraction = Extraction::prepare(&source, target.path()).unwrap();
        let failure = extraction.write(|failure| panic!("{failure}")).unwrap_err();
        assert_eq!(failure.path, "/d/full".into());
        assert_eq!(names_in(&target.path().join("d")), ["a"]);
        extraction.take_back().unwrap();
        assert_eq!(names_in(target.path()), ["older"]);
    }
}
