//! Volumes of files, laid out as they would be after some use.

use fastrand::Rng;

use super::super::Design;
use super::FilePool;
use crate::base::dialect::Dialect;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::dev::sample::{Dice, SampleFile};
use crate::testing::generate::{self, Gaps, Order, Placement, Position, Shape};
use crate::volume::format;
use crate::volume::fs::{BuildOptions, FileSystem, ScanOptions};

const FILES: usize = 50;
const DIRECTORIES: usize = 8;
const SECTOR: usize = 512;

/// How a volume comes to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum History {
    /// By creating and deleting files.
    Aged,
    /// In one go, with each directory among the files.
    Placed,
    /// By our own mkfs.
    Built,
}

pub(super) struct Maker<'a> {
    pub file_system: &'static dyn FileSystem,
    pub pins: Dialect,
    pub files: &'a FilePool,
    pub rng: Rng,
    shape: Shape,
    drawn: Vec<&'a SampleFile>,
}

impl<'a> Maker<'a> {
    pub fn new(design: &Design, files: &'a FilePool, seed: u64) -> Option<Self> {
        let Design { file_system, pins } = design.clone();
        let shape = generate::by_name(file_system.name())?.shape(&pins);
        Some(Self { file_system, pins, files, rng: Rng::with_seed(seed), shape, drawn: Vec::new() })
    }

    /// How to build a volume of `size` bytes.
    pub fn options(&self, size: Option<usize>) -> BuildOptions {
        BuildOptions { dialect: self.pins.clone(), size: size.map(|size| size as u64), label: None }
    }

    pub fn largest_file(&self) -> usize {
        self.shape.largest_file
    }

    /// A new path in `tree`, and contents that no other file of this volume has.
    pub fn new_file(&mut self, tree: &Tree) -> (TreePath, Vec<u8>) {
        let mut draws = std::iter::repeat_with(|| self.files.draw(&mut self.rng)).take(1000);
        let file =
            draws.find(|it| it.data.len() <= self.shape.largest_file && !self.drawn.contains(it));
        self.drawn.extend(file);
        let SampleFile { data, extension } = file.cloned().unwrap_or_default();
        (self.new_path(tree, &extension), data)
    }

    /// A new name in one of the directories of `tree`.
    fn new_path(&mut self, tree: &Tree, extension: &str) -> TreePath {
        let directories = tree.iter().filter(|(_, node)| node.kind == Kind::Directory);
        let directories: Vec<_> =
            directories.map(|(path, _)| path.clone()).chain([TreePath::root()]).collect();
        let stem: String = (0..self.rng.u8(5..=10)).map(|_| self.rng.char('a'..='z')).collect();
        let name = format!("{stem}.{extension}");
        directories[self.rng.among(0..directories.len())]
            .join(name.trim_end_matches('.').as_bytes())
    }

    pub fn some_file(&mut self, tree: &Tree) -> Option<TreePath> {
        let files: Vec<_> = tree.iter().filter(|(_, node)| node.kind == Kind::File).collect();
        self.rng.pick(&files).map(|&(path, _)| path.clone())
    }

    pub fn volume(&mut self, history: History) -> Option<Vec<u8>> {
        let count = FILES.min(self.shape.most_entries - 2);
        let mut tree = Tree::new();
        for _ in (0..DIRECTORIES).filter(|_| self.shape.directories).collect::<Vec<_>>() {
            tree.insert(self.new_path(&tree, ""), Node::directory(1));
        }
        if history == History::Aged {
            return self.aged(tree, count);
        }
        for _ in 0..count {
            let (path, data) = self.new_file(&tree);
            tree.insert(path, Node::file(1, data));
        }
        if history == History::Built {
            return format::build(self.file_system, &tree, &self.options(None)).ok();
        }
        let placement = Placement {
            seed: self.rng.u64(..),
            extents: *self.rng.pick(&[Order::Forward, Order::Backward, Order::Shuffled])?,
            root: *self.rng.pick(&[Position::First, Position::Middle, Position::Last])?,
            gaps: *self.rng.pick(&[Gaps::None, Gaps::None, Gaps::Aligned(4)])?,
            ..Placement::default()
        };
        Some(
            generate::by_name(self.file_system.name())?
                .place(&tree, &self.pins, &placement)
                .ok()?
                .image,
        )
    }

    /// One file is deleted for every three that are created. On half of the volumes with
    /// directories, the driver leaves old data in the rest of each file's last block.
    fn aged(&mut self, mut tree: Tree, count: usize) -> Option<Vec<u8>> {
        let room = self.shape.largest_file.min(7000.max(2 * self.files.mean_len()));
        let size = (count + 12) * room / SECTOR * SECTOR;
        let options = self.options(Some(size));
        let mut image = format::build(self.file_system, &tree, &options).ok()?;
        let has_old_slack = self.shape.directories && self.rng.bool();
        let mut old: Vec<u8> = Vec::new();
        while old.len() < size {
            old.extend(&self.files.text(&mut self.rng).data);
        }
        let (directories, mut step) = (tree.len(), 0);
        while tree.len() < directories + count {
            step += 1;
            let scan = self.file_system.scan(&image, &ScanOptions::default()).ok()?;
            if let Some(path) = self.some_file(&tree).filter(|_| step % 4 == 0) {
                tree.remove(&path);
                scan.apply(&mut Workspace::new(&mut image), &Operation::Remove { path }).ok()?;
                continue;
            }
            let (path, data) = self.new_file(&tree);
            tree.insert(path.clone(), Node::file(1, data.clone()));
            scan.apply(
                &mut Workspace::new(&mut image),
                &Operation::Put { mode: 1, path: path.clone(), data },
            )
            .ok()?;
            let scan = self.file_system.scan(&image, &ScanOptions::default()).ok()?;
            let extents = scan.extents(&image, scan.catalog().find(&path)?);
            if let Some(last) = extents.last().filter(|_| has_old_slack) {
                let slack = last.end..last.end.next_multiple_of(SECTOR);
                image[slack.clone()].copy_from_slice(&old[slack]);
            }
            extents
                .into_iter()
                .for_each(|extent| old[extent.clone()].copy_from_slice(&image[extent]));
        }
        Some(image)
    }
}
