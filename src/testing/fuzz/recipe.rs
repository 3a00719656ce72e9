//! An input as the choices that made it, which can be simplified where its bytes cannot.

use arbitrary::Unstructured;

use super::damage::Damage;
use super::groups;
use crate::base::dialect::Dialect;
use crate::base::tree::{Operation, Tree, TreePath};
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::judge::{self, Judge, Trial};
use crate::testing::conform::probes;
use crate::testing::generate::{Fill, Placement};

/// A role ignores the parts that it has no use for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Recipe {
    pub role: Role,
    pub tree: Tree,
    pub dialect: Dialect,
    pub placement: Placement,
    pub damage: Damage,
    pub operations: Vec<Operation>,
    /// What covers a formatter's drive, in place of an old volume.
    pub wiped: Option<Fill>,
}

impl Recipe {
    /// `tree`, tightly placed and with nothing else.
    pub fn plain(role: Role, tree: Tree, dialect: Dialect) -> Self {
        let (placement, damage) = (Placement::default(), Damage::default());
        Self { role, tree, dialect, placement, damage, operations: Vec::new(), wiped: None }
    }

    /// `None` if the parts do not go together, or the run would not count a failure on them.
    pub fn to_trial(&self, judge: &Judge) -> Option<Trial> {
        let image = || self.damage.apply(judge, &self.dialect, self.sound_image(judge)?);
        let input = match self.role {
            Role::Reader | Role::Extractor => Input::Image(image()?),
            Role::Loader => Input::Lookups { image: image()?, paths: probes::paths(&self.tree) },
            Role::Formatter => {
                let (old, seed) = (image()?, self.placement.seed);
                Input::Drive(self.wiped.map(|fill| fill.bytes(old.len(), seed)).unwrap_or(old))
            }
            Role::Writer => Input::Tree(self.tree.clone()),
            Role::Driver => {
                Input::Operations { image: image()?, operations: self.operations.clone() }
            }
        };
        groups::classify_counted(judge, input).map(|(trial, _)| trial)
    }

    pub fn sound_image(&self, judge: &Judge) -> Option<Vec<u8>> {
        let placed = judge.generator.place(&self.tree, &self.dialect, &self.placement);
        Some(placed.ok()?.image)
    }

    pub fn draw_damage(&self, u: &mut Unstructured<'_>, judge: &Judge) -> Option<Damage> {
        Damage::draw(u, judge, self.role, &self.dialect, self.sound_image(judge)?)
    }

    /// Every path in the tree or in an operation, each once.
    pub fn paths(&self) -> Vec<TreePath> {
        let named = self.operations.iter().flat_map(judge::paths);
        let mut paths: Vec<TreePath> =
            self.tree.iter().map(|(path, _)| path).chain(named).cloned().collect();
        paths.sort();
        paths.dedup();
        paths.retain(|path| !path.is_root());
        paths
    }

    /// Moves `from`, with all below it, to `to` wherever it is named.
    pub fn rename(&mut self, from: &TreePath, to: &TreePath) {
        let rename = |path: &mut TreePath| {
            if let Some(rest @ ([] | [b'/', ..])) = path.as_bytes().strip_prefix(from.as_bytes()) {
                *path = TreePath::new([to.as_bytes(), rest].concat());
            }
        };
        let mut nodes: Vec<_> =
            self.tree.iter().map(|(path, node)| (path.clone(), node.clone())).collect();
        nodes.iter_mut().for_each(|(path, _)| rename(path));
        self.tree = nodes.into_iter().collect();
        self.operations.iter_mut().flat_map(paths_mut).for_each(rename);
        self.damage.owners_mut().for_each(rename);
    }
}

fn paths_mut(operation: &mut Operation) -> Vec<&mut TreePath> {
    match operation {
        Operation::Move { from, to } => vec![from, to],
        Operation::Put { path, .. }
        | Operation::Append { path, .. }
        | Operation::Truncate { path, .. }
        | Operation::Mkdir { path, .. }
        | Operation::Remove { path } => vec![path],
    }
}
