//! How to make the input of one case.

use std::fmt::Display;

use super::parts::{self, Part};
use super::run::{LARGEST_IMAGE, Run};
use super::specimen::Specimen;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::conform::case::{Case, Group, Input, Role};
use crate::testing::conform::probes::{self, BOOT_FILE};
use crate::testing::generate::{Budget, Placement, Variety, with_seed};
use crate::volume::fs::Basis;

/// An index block, a spare one, and a spare data block.
const WASTED_PER_ENTRY: usize = 3;

type Edit = dyn Fn(&mut Specimen) + Send + Sync;
type Script = dyn Fn(&Tree, &Run) -> Vec<Operation> + Send + Sync;

/// Unless told otherwise: [`parts::usual`], tightly placed in the run's dialect.
pub(super) struct CaseBuilder {
    pub group: Group,
    what: String,
    basis: Basis,
    about: String,
    applies: bool,
    keeps_names: bool,
    is_tight: bool,
    setting: Option<Setting>,
    parts: Vec<Part>,
    placement: Placement,
    edit: Option<Box<Edit>>,
    script: Option<Box<Script>>,
}

/// One key in which a case leaves the run's dialect.
struct Setting {
    key: &'static str,
    value: String,
    /// Whether the case has no point without it.
    essential: bool,
}

pub(super) fn valid(what: impl Display, basis: Basis, about: impl Into<String>) -> CaseBuilder {
    CaseBuilder {
        group: Group::Valid,
        what: what.to_string(),
        basis,
        about: about.into(),
        applies: true,
        keeps_names: false,
        is_tight: false,
        setting: None,
        parts: vec![parts::usual()],
        placement: Placement::default(),
        edit: None,
        script: None,
    }
}

pub(super) fn damaged(what: impl Display, basis: Basis, about: impl Into<String>) -> CaseBuilder {
    valid(what, basis, about).in_group(Group::Damaged)
}

pub(super) fn optional(what: impl Display, basis: Basis, about: impl Into<String>) -> CaseBuilder {
    valid(what, basis, about).in_group(Group::Optional)
}

impl CaseBuilder {
    pub fn in_group(self, group: Group) -> Self {
        Self { group, ..self }
    }

    pub fn holding(self, parts: impl IntoIterator<Item = Part>) -> Self {
        Self { parts: parts.into_iter().collect(), ..self }
    }

    /// Changes the placement.
    pub fn placed(mut self, change: impl FnOnce(&mut Placement)) -> Self {
        change(&mut self.placement);
        self
    }

    /// Changes the bytes once they are placed.
    pub fn edited(self, edit: impl Fn(&mut Specimen) + Send + Sync + 'static) -> Self {
        Self { edit: Some(Box::new(edit)), ..self }
    }

    /// Gives a driver its operations, which may depend on the tree that it starts from.
    pub fn running(
        self,
        script: impl Fn(&Tree, &Run) -> Vec<Operation> + Send + Sync + 'static,
    ) -> Self {
        Self { script: Some(Box::new(script)), ..self }
    }

    /// Keeps a file from being renamed to the boot file for a loader.
    pub fn keeping_names(self) -> Self {
        Self { keeps_names: true, ..self }
    }

    /// Says that a script is meant to run out of room, so that it gets no more than it is placed with.
    pub fn tight(self) -> Self {
        Self { is_tight: true, ..self }
    }

    pub fn only_if(self, condition: bool) -> Self {
        Self { applies: self.applies && condition, ..self }
    }

    /// Sets a dialect key. The case is left out if the pins forbid that.
    pub fn requiring(self, key: &'static str, value: impl Display) -> Self {
        Self { setting: Some(Setting { key, value: value.to_string(), essential: true }), ..self }
    }

    /// Sets a dialect key if the pins allow it.
    pub fn preferring(self, key: &'static str, value: impl Display) -> Self {
        Self { setting: Some(Setting { key, value: value.to_string(), essential: false }), ..self }
    }

    /// Draws the placement, and the key that images state themselves, from `seed`.
    pub fn generated(self, seed: u64, budget: &Budget, run: &Run) -> Self {
        let (placement, dialect) = with_seed(!seed, |u| {
            let placement = Placement::draw(u, budget);
            (placement, run.generator.dialect(u, &run.pins, Variety::Stated, budget))
        });
        let stated = run.generator.keys().iter().find(|key| key.stated);
        let builder = Self { placement, ..self };
        match stated.and_then(|key| Some((key.name, dialect.get(key.name)?))) {
            Some((key, value)) => builder.preferring(key, value),
            None => builder,
        }
    }

    /// Roughly the bytes of the input, where that can be many.
    pub fn weight(&self, run: &Run) -> usize {
        let Placement { skip, spare, padding, .. } = self.placement;
        let parts: usize = self.parts.iter().map(|part| part.weight).sum();
        parts + (skip + spare) * run.unit() + padding
    }

    /// `None` if the case has no meaning in `base`.
    pub fn into_case(self, feature: &'static str, role: Role, base: &Run) -> Option<Case> {
        let run = match &self.setting {
            Some(Setting { key, value, essential }) => {
                base.variant(key, value).or_else(|| (!essential).then(|| base.clone()))?
            }
            None => base.clone(),
        };
        if !self.applies || self.weight(&run) > LARGEST_IMAGE {
            return None;
        }
        let departures = run.departures_from(base);
        let (group, what, basis, about) =
            (self.group, self.what.clone(), self.basis, self.about.clone());
        let build = move || self.input(role, &run);
        Some(Case::new(group, feature, what, basis, about, build).in_dialect(departures))
    }

    fn input(&self, role: Role, run: &Run) -> Input {
        let mut tree = Tree::new();
        self.parts.iter().for_each(|part| part.add_to(&mut tree, run));
        if role == Role::Writer {
            return Input::Tree(tree);
        }
        let boot_file = self.boot_file(&tree).filter(|_| role == Role::Loader);
        if let Some(node) = boot_file.as_ref().and_then(|path| tree.remove(path)) {
            tree.insert(BOOT_FILE, node);
            retarget_links(&mut tree);
        }
        let placed = run.generator.place(&tree, &run.dialect, &self.placement_for(&tree, run));
        let mut placed = placed.expect("a case is left out of any dialect that cannot hold it");
        if let Some(path) = boot_file {
            // The edit knows the file by its old name.
            placed.footprints.insert(path, placed.footprints[&BOOT_FILE.into()].clone());
        }
        let mut specimen = Specimen::new(placed, &run.dialect, run.generator.endian(&run.dialect));
        if let Some(edit) = &self.edit {
            edit(&mut specimen);
        }
        match &self.script {
            Some(script) => {
                Input::Operations { image: specimen.bytes, operations: script(&tree, run) }
            }
            None => match role {
                Role::Loader => {
                    Input::Lookups { image: specimen.bytes, paths: probes::paths(&tree) }
                }
                Role::Formatter => Input::Drive(specimen.bytes),
                _ => Input::Image(specimen.bytes),
            },
        }
    }

    /// A script's spare room is given for a format without index blocks. Where it is meant to be
    /// enough, it grows by what the most wasteful driver spends on those.
    fn placement_for(&self, tree: &Tree, run: &Run) -> Placement {
        let mut placement = self.placement.clone();
        if let (Some(script), Some(_), false) =
            (&self.script, run.shape.blocks_per_index, self.is_tight)
        {
            let change = |operation: &Operation| match operation {
                Operation::Put { .. } | Operation::Mkdir { .. } => 1,
                Operation::Remove { .. } => -1,
                _ => 0,
            };
            let operations = script(tree, run);
            let counts = operations.iter().scan(0_isize, |count, it| {
                *count += change(it);
                Some(*count)
            });
            let entries = 1 + tree.len() + counts.max().unwrap_or(0).max(0) as usize;
            let more = WASTED_PER_ENTRY * (entries + 2) + run.shape.with_index(placement.spare)
                - placement.spare;
            *(if placement.spare == 0 { &mut placement.free } else { &mut placement.spare }) +=
                more;
        }
        placement
    }

    /// The file that a loader's case calls `/init.lua`, so that one without `{path}` meets what
    /// the case is about: the largest in the root, or the one that edits of the bytes aim at.
    fn boot_file(&self, tree: &Tree) -> Option<TreePath> {
        let has_links = tree.iter().any(|(_, node)| node.kind == Kind::Link);
        let usual = TreePath::from("/first");
        if self.keeps_names || tree.get(&BOOT_FILE.into()).is_some() {
            return None;
        }
        if self.edit.is_some() || has_links {
            // Only `parts::usual` is known to bear the new name, which sorts as the old one does.
            return tree.get(&usual).map(|_| usual);
        }
        let in_root =
            tree.iter().filter(|(path, node)| node.kind == Kind::File && path.names().count() == 1);
        in_root.max_by_key(|(_, node)| node.data.len()).map(|(path, _)| path.clone())
    }
}

/// Makes the link of [`parts::usual`] follow its file to the name of the boot file.
fn retarget_links(tree: &mut Tree) {
    if let Some(link) = tree.get(&"/link".into()).filter(|link| link.data == b"first") {
        tree.insert("/link", Node::link(link.mode, &BOOT_FILE[1..]));
    }
}
