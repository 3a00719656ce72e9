use std::ops::Range;
#[cfg(unix)]
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::{fs, io};

use tempfile::TempDir;

use super::*;
use crate::base::patch::{Patch, Write};
use crate::image::{self, Device};

/// A file and its contents, as a command holds them.
struct Opened {
    file: ImageFile,
    device: Device,
}

impl Opened {
    fn bytes(&self) -> &[u8] {
        self.device.bytes()
    }

    fn commit(self, region: Range<usize>, patch: &Patch, intent: Intent) -> Result<(), Error> {
        let rewrite = self.device.rewrite(region, patch.clone())?;
        drop(self.device);
        self.file.commit(rewrite, intent)
    }

    fn write_copy(&self, base: usize, patch: &Patch, out: &Path) -> Result<(), Error> {
        self.file.write_copy(&self.device.copy(base, patch.clone())?, out)
    }
}

fn open(path: &Path, access: Access<'_>) -> Result<Opened, Error> {
    let file = ImageFile::open(path, access, &Limits::default())?;
    let device = Device::new(file.medium(), &Default::default(), &Limits::default(), &|_| false)?;
    Ok(Opened { file, device })
}

fn poke(offset: usize, bytes: &[u8]) -> Patch {
    Patch { writes: vec![Write { offset, bytes: bytes.to_vec() }] }
}

fn names(directory: &TempDir) -> Vec<String> {
    let entries = fs::read_dir(directory).unwrap();
    let mut names: Vec<String> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn create_with(path: &Path, contents: &[u8], gzip: bool) -> Result<(), Error> {
    let new = NewImage { len: contents.len() as u64 + 2, gzip, overwrite: false };
    create(path, new, |out| out.write_all(contents))
}

#[test]
#[cfg(unix)]
fn a_file_that_shrinks_under_its_map_is_an_error() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("a.img");
    fs::write(&path, vec![1; 1 << 20]).unwrap();
    let device = open(&path, Access::READ).unwrap().file.medium();
    let mut scratch = device.map_copy(5..1 << 20).unwrap().unwrap();
    device.confirm().unwrap();

    let file = fs::File::options().write(true).open(&path).unwrap();
    file.set_len(4096).unwrap();
    scratch[900_000] += 1;
    assert_eq!((device.bytes()[0], device.bytes()[900_000], scratch[900_000]), (1, 0, 1));
    assert!(device.stream(0..1 << 20, &mut io::sink()).is_err());
    // Growing back does not make the zeros that were read true.
    file.set_len(1 << 20).unwrap();
    assert!(matches!(device.confirm(), Err(image::Error::Vanished)));
}

#[test]
#[cfg(unix)]
fn a_sparse_image_is_repaired_copied_and_undone_without_being_filled() {
    const LEN: usize = 4 << 30;
    let directory = TempDir::new().unwrap();
    let (path, copy) = (directory.path().join("a.img"), directory.path().join("copy.img"));
    let file = fs::File::create(&path).unwrap();
    file.set_len(LEN as u64).unwrap();
    file.write_all_at(b"data", 3 << 30).unwrap();

    let device = open(&path, Access::WRITE).unwrap();
    assert_eq!(
        device.device.occupied(0..LEN).unwrap().first().map(|span| span.start),
        Some(3 << 30)
    );
    device.write_copy(0, &poke(LEN, b"more"), &copy).unwrap();
    device.commit(1..LEN, &poke(3 << 30, b"AT"), Intent::Repair).unwrap();
    let middle = |path| open(path, Access::READ).unwrap().bytes()[3 << 30..][..4].to_vec();
    assert_eq!((middle(&path), middle(&copy)), (b"dATa".to_vec(), b"data".to_vec()));
    undo(&path, None).unwrap();
    assert_eq!(middle(&path), b"data");
    let copied = fs::metadata(&copy).unwrap();
    assert_eq!(copied.len(), LEN as u64 + 4);
    assert!(copied.blocks() < 2048);
}

#[test]
#[cfg(unix)]
fn replacing_a_gzipped_image_keeps_its_mode_and_the_link_to_it() {
    let directory = TempDir::new().unwrap();
    let (path, link) = (directory.path().join("a.bin"), directory.path().join("link"));
    create_with(&path, b"contents", true).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("a.bin", &link).unwrap();
    let original = fs::read(&path).unwrap();

    open(&link, Access::WRITE).unwrap().commit(0..8, &poke(0, b"C"), Intent::Repair).unwrap();
    assert_eq!(open(&path, Access::READ).unwrap().bytes(), b"Contents\0\0");
    assert_eq!(names(&directory), ["a.bin", "a.bin.fsvet-undo", "link"]);
    for name in ["a.bin", "a.bin.fsvet-undo"] {
        assert_eq!(fs::metadata(directory.path().join(name)).unwrap().mode() & 0o137, 0, "{name}");
    }
    undo(&link, None).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read(&path).unwrap(), original);
}

#[test]
fn writers_take_turns_even_when_each_replaces_the_file() {
    for gzip in [false, true] {
        let directory = TempDir::new().unwrap();
        let path = directory.path().join("a.img");
        create_with(&path, &[0], gzip).unwrap();
        let count = || {
            for _ in 0..4 {
                let device = std::iter::repeat_with(|| open(&path, Access::WRITE))
                    .find(|opened| !matches!(opened, Err(Error::Locked)));
                let device = device.unwrap().unwrap();
                let next = poke(0, &[device.bytes()[0] + 1]);
                device.commit(0..1, &next, Intent::Edit).unwrap();
            }
        };
        std::thread::scope(|scope| drop([(); 3].map(|()| scope.spawn(count))));
        assert_eq!(open(&path, Access::READ).unwrap().bytes()[0], 12);
        assert_eq!(names(&directory), ["a.img"]);
    }
}

#[test]
fn an_image_with_the_longest_name_gets_a_journal() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("n".repeat(255));
    fs::write(&path, b"old").unwrap();
    open(&path, Access::WRITE).unwrap().commit(0..3, &poke(0, b"new"), Intent::Repair).unwrap();
    undo(&path, None).unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"old");
}

#[test]
fn a_failed_creation_leaves_what_was_there() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("a.img");
    create_with(&path, b"old", false).unwrap();
    assert!(matches!(create_with(&path, b"new", false), Err(Error::Exists)));
    let failed = create(&path, NewImage { len: 9, gzip: false, overwrite: true }, |out| {
        out.write_all(b"new")?;
        Err(io::Error::other("the source went away"))
    });
    assert_eq!(failed.unwrap_err().to_string(), "the source went away");
    assert_eq!(fs::read(&path).unwrap(), b"old\0\0");
    assert_eq!(names(&directory), ["a.img"]);
}

#[test]
#[cfg(unix)]
fn a_copy_never_replaces_its_source_or_a_special_file() {
    let directory = TempDir::new().unwrap();
    let [path, hard, soft] = ["a.img", "hard", "soft"].map(|name| directory.path().join(name));
    fs::write(&path, b"old").unwrap();
    fs::hard_link(&path, &hard).unwrap();
    symlink(&path, &soft).unwrap();
    let device = open(&path, Access::READ).unwrap();
    for out in [&path, &hard, &soft] {
        assert!(matches!(device.write_copy(0, &poke(0, b"new"), out), Err(Error::SameFile(_))));
    }
    let copied = device.write_copy(0, &Patch::default(), directory.path());
    assert!(matches!(copied, Err(Error::NotAFile(_))));
    assert_eq!(fs::read(&path).unwrap(), b"old");
}
