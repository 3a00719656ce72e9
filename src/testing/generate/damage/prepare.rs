//! Gives an image what a rule needs: a free list, more files, or another layout.

use super::Original;
use crate::base::dialect::Dialect;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::generate::{self, Generator, Placement, Quirk, Shape};
use crate::volume::format;
use crate::volume::fs::bytes::is_zero;
use crate::volume::fs::{EditError, RegionKind, Severity};

/// Enough for a cycle that does not lead back to the head of the list.
const FREE_BLOCKS: usize = 3;
/// More than any preparation allocates.
const ROOM_BLOCKS: usize = 24;

/// An image without errors, and what was done to get it.
pub(super) struct Prepared {
    pub image: Vec<u8>,
    pub steps: Vec<String>,
}

/// Why an image cannot be prepared. `None` if the step does not apply to its format.
type Lack = Option<String>;

#[derive(Clone, Debug)]
pub(super) enum Preparation {
    None,
    FreeList,
    MoreFiles,
    /// Laid out anew, for a format that cannot be edited or an image that has no room.
    Rebuilt {
        more_files: bool,
        mutations: usize,
    },
    Quirk {
        more_files: bool,
        quirk: Quirk,
    },
    Dialect {
        key: &'static str,
        value: &'static str,
    },
}

impl Preparation {
    /// What to try, from the least change to the most.
    pub fn ladder(original: &Original<'_>) -> Vec<Self> {
        let mut ladder = vec![Self::None];
        let Some(generator) = generate::by_name(original.file_system.name()) else { return ladder };
        match original.severity() {
            Severity::Warning => ladder.extend([false, true].into_iter().flat_map(|more_files| {
                generator.quirks().iter().map(move |&quirk| Self::Quirk { more_files, quirk })
            })),
            Severity::Note => ladder.extend(generator.keys().iter().rev().flat_map(|key| {
                key.distinct_values().map(|value| Self::Dialect { key: key.name, value })
            })),
            _ => ladder.push(Self::FreeList),
        }
        ladder.push(Self::MoreFiles);
        let rebuilt = |more_files, mutations| Self::Rebuilt { more_files, mutations };
        ladder.extend([rebuilt(true, 1), rebuilt(false, 2)]);
        ladder
    }

    /// How many mutations to make at a time in the prepared image.
    pub fn most_mutations(&self) -> usize {
        match self {
            Self::None | Self::FreeList | Self::MoreFiles => 1,
            Self::Rebuilt { mutations, .. } => *mutations,
            Self::Quirk { .. } | Self::Dialect { .. } => 0,
        }
    }

    pub fn make(&self, original: &Original<'_>) -> Result<Prepared, Lack> {
        if let Self::None = self {
            return Ok(Prepared { image: original.image.to_vec(), steps: Vec::new() });
        }
        let generator = generate::by_name(original.file_system.name()).ok_or(None)?;
        let dialect = original.scan.dialect();
        let preparer = Preparer { original, generator, shape: generator.shape(&dialect) };
        match *self {
            Self::None | Self::FreeList => preparer.with_free_list(),
            Self::MoreFiles => preparer.with_more_files(),
            Self::Rebuilt { more_files, .. } => preparer.rebuilt(dialect, None, more_files),
            Self::Quirk { more_files, quirk } => preparer.rebuilt(dialect, Some(quirk), more_files),
            Self::Dialect { key, value } => {
                let pins = original.request.scan.pins.clone();
                let design = generator.design_of(&dialect.clone().with(key, value));
                let is_other_design = design != generator.design_of(&dialect);
                if pins.get(key).is_some() || dialect.get(key) == Some(value) || is_other_design {
                    return Err(None);
                }
                let other = generator.reconcile(dialect.with(key, value), &pins.with(key, value));
                let mut prepared = preparer.rebuilt(other, None, false)?;
                prepared.steps.push(format!("the dialect becomes {key}={value}"));
                Ok(prepared)
            }
        }
    }
}

struct Preparer<'a> {
    original: &'a Original<'a>,
    generator: &'static dyn Generator,
    shape: Shape,
}

impl Preparer<'_> {
    /// A path in the root that is not taken, and that differs from the other new ones.
    fn new_path(&self, letter: char) -> TreePath {
        let catalog = self.original.scan.catalog();
        let mut paths = (0..).map(|number| TreePath::from(&*format!("/damage-{letter}{number}")));
        paths.find(|path| catalog.find(path).is_none()).expect("a catalog is finite")
    }

    fn file(&self, blocks: usize, letter: char) -> Node {
        let line = format!("This line is in file {letter}.\n");
        let len = (blocks * self.shape.block).min(self.shape.largest_file);
        Node::file(self.shape.largest_mode.min(3), Vec::from_iter(line.bytes().cycle().take(len)))
    }

    /// Something of every kind that the format has, as far as there are entries left for it.
    fn extra_nodes(&self) -> Vec<(TreePath, Node)> {
        let path = |letter| self.new_path(letter);
        let mut nodes = vec![
            (path('a'), self.file(3, 'a')),
            (path('b'), self.file(2, 'b')),
            (path('c'), self.file(2, 'b')),
        ];
        if self.shape.directories {
            let directory = Node::directory(self.shape.largest_mode);
            for letter in ['d', 'e'] {
                nodes.push((path(letter), directory.clone()));
                nodes.push((path(letter).join(b"file"), self.file(1, letter)));
            }
        }
        if self.shape.links {
            nodes.push((path('l'), Node::link(0, path('a').as_bytes())));
        }
        nodes.truncate(
            self.shape.most_entries.saturating_sub(self.original.scan.catalog().len() - 1),
        );
        nodes
    }

    fn with_free_list(&self) -> Result<Prepared, Lack> {
        // Only a format whose directories have blocks keeps a list of the free ones.
        self.shape.entries_per_block.ok_or(None)?;
        let path = self.new_path('f');
        let operations =
            [creation((path.clone(), self.file(FREE_BLOCKS, 'f'))), Operation::Remove { path }];
        self.edited(&operations, "a file is stored and removed, to make a free list".into())
    }

    fn with_more_files(&self) -> Result<Prepared, Lack> {
        let nodes = self.extra_nodes();
        let step = added(&nodes)
            .ok_or_else(|| Some("its table has no entry left for a file that could".into()))?;
        self.edited(&Vec::from_iter(nodes.into_iter().map(creation)), step)
    }

    /// The image after `operations`. One that has no stated end is lengthened if it has no room.
    fn edited(&self, operations: &[Operation], step: String) -> Result<Prepared, Lack> {
        let Original { file_system, image, request, .. } = *self.original;
        let open_ended =
            file_system.probe(image, &request.scan.pins).is_some_and(|probe| probe.open_ended);
        let unit = self.original.scan.usage().unit_bytes;
        let longest = (image.len() + ROOM_BLOCKS * unit).min(self.original.longest_copy());
        let last = if open_ended { longest } else { image.len() };
        for len in (image.len()..=last).step_by(unit) {
            let mut copy = image.to_vec();
            copy.resize(len, 0);
            let scan = file_system.scan(&copy, &request.scan).map_err(|error| error.to_string())?;
            let mut workspace = Workspace::new(&mut copy);
            match operations.iter().try_for_each(|operation| scan.apply(&mut workspace, operation))
            {
                Ok(()) => return Ok(Prepared { image: copy, steps: vec![step] }),
                Err(EditError::NoRoom) => {}
                Err(_) => return Err(None),
            }
        }
        Err(Some(NO_ROOM.into()))
    }

    /// The same files and label, in an image that is no shorter and has the same boot sector.
    fn rebuilt(
        &self,
        dialect: Dialect,
        quirk: Option<Quirk>,
        more_files: bool,
    ) -> Result<Prepared, Lack> {
        let Original { image, scan, request, .. } = *self.original;
        let mut tree = format::read_tree(scan, image, &request.scan.limits)
            .map_err(|error| error.to_string())?;
        let nodes = if more_files { self.extra_nodes() } else { Vec::new() };
        let mut steps = Vec::from_iter(added(&nodes));
        steps.push("the files are laid out anew".into());
        for (path, node) in nodes {
            tree.insert(path, node);
        }
        let placement = Placement {
            label: scan.label().to_vec(),
            quirks: Vec::from_iter(quirk),
            ..Placement::default()
        };
        let mut copy = self.placed(&tree, &dialect, placement)?;
        if copy.len() > self.original.longest_copy() {
            return Err(Some(NO_ROOM.into()));
        }
        copy.resize(copy.len().max(image.len()), 0);
        let regions = scan.map(image).regions;
        let boot = regions.iter().find(|it| it.kind == RegionKind::Reserved && it.range.start == 0);
        if let Some(boot) = boot.filter(|boot| !is_zero(&image[boot.range.clone()])) {
            if dialect.get("sector-size") != scan.dialect().get("sector-size") {
                return Err(None);
            }
            copy[boot.range.clone()].copy_from_slice(&image[boot.range.clone()]);
        }
        Ok(Prepared { image: copy, steps })
    }

    /// Lays `tree` out in a file system that is at least as large as the original.
    fn placed(
        &self,
        tree: &Tree,
        dialect: &Dialect,
        placement: Placement,
    ) -> Result<Vec<u8>, Lack> {
        let place = |placement: &Placement| {
            let placed = self.generator.place(tree, dialect, placement);
            placed.map(|placed| placed.image).map_err(|error| Some(error.to_string()))
        };
        let (tight, usage) = (place(&placement)?, self.original.scan.usage());
        match (usage.total as usize).saturating_sub(tight.len() / usage.unit_bytes) {
            0 => Ok(tight),
            spare => place(&Placement { spare, ..placement }),
        }
    }
}

const NO_ROOM: &str = "it has no room for the files that this takes, and cannot grow where it lies";

fn creation((path, node): (TreePath, Node)) -> Operation {
    match node.kind {
        Kind::Directory => Operation::Mkdir { mode: node.mode, path },
        _ => Operation::Put { mode: node.mode, path, data: node.data },
    }
}

fn added(nodes: &[(TreePath, Node)]) -> Option<String> {
    let paths: Vec<String> = nodes.iter().map(|(path, _)| path.to_string()).collect();
    (!paths.is_empty()).then(|| format!("these are added: {}", paths.join(", ")))
}
