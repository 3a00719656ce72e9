//! From one input to the next.
//!
//! An image is read back into a tree, the tree is edited, and the result is placed anew, which
//! gives a valid image even if the old one was damaged. That matters, because an engine keeps the
//! first input that reaches some code, and an answer is judged only on a valid one. The other
//! mutations change the image where it lies, and most of them damage it.

use arbitrary::Unstructured;
use xxhash_rust::xxh3::xxh3_64;

use super::engine::Engine;
use super::operation_edits;
use super::tree_edits::{self, Editor};
use crate::base::limits::Limits;
use crate::base::tree::Kind;
use crate::testing::conform::case::{Input, Role};
use crate::testing::conform::judge::Judge;
use crate::testing::fuzz::recipe::Recipe;
use crate::testing::fuzz::{engine_input, extremes};
use crate::testing::generate::{self, Budget, Draw, Placement, Variety};
use crate::volume::format;
use crate::volume::fs::{Scan, ScanOptions};

/// Enough choices for a new tree with its placement and operations.
const CHOICE_BYTES: usize = 1024;

/// How many children may come out impossible or too large, before the engine alone makes one.
const TRIES: usize = 6;

/// The [`cost`] of an input that runs in some tens of microseconds. One that costs N times as much
/// is mutated as it is one time in N, so large inputs in a corpus cannot slow a campaign much.
const USUAL_COST: usize = 640;

/// Likewise, a parent that is N times as long as this is read at all only one time in N.
const USUAL_LENGTH: usize = 32 << 10;

/// The recipes of the last parent and the last child, by hash. AFL++ offers one parent many times,
/// and libFuzzer goes on from the child. A damaged child has the recipe that it had before.
#[derive(Default)]
pub(super) struct Memory {
    parent: Option<(u64, Recipe)>,
    child: Option<(u64, Recipe)>,
}

pub(super) struct Mutator<'a> {
    pub judge: &'a Judge,
    pub role: Role,
    pub engine: Engine<'a>,
    pub memory: &'a mut Memory,
    pub max_size: usize,
}

impl Mutator<'_> {
    pub fn child_of(mut self, parent: &[u8], seed: u32) -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(seed.into());
        for _ in 0..TRIES {
            let mut choices = [0; CHOICE_BYTES];
            rng.fill(&mut choices);
            let drawn = self.draw(parent, &mut Unstructured::new(&choices));
            if let Some((child, recipe)) = drawn.filter(|(child, _)| child.len() <= self.max_size) {
                self.memory.child = Some((xxh3_64(&child), recipe));
                return child;
            }
        }
        let mut child = parent.to_vec();
        self.engine.mutate(&mut child, self.max_size);
        child
    }

    fn draw(&mut self, parent: &[u8], u: &mut Unstructured<'_>) -> Option<(Vec<u8>, Recipe)> {
        let is_too_large = u.within(0..=parent.len()) > USUAL_LENGTH;
        let known = if is_too_large || u.one_in(24) { None } else { self.recipe_of(parent) };
        let Some(mut recipe) = known else { return self.placed(self.fresh(u)) };
        let is_too_costly = u.within(0..=cost(parent, &recipe)) > USUAL_COST;
        if is_too_costly {
            lighten(self.judge, u, &mut recipe);
        }
        if is_too_costly || !u.one_in(if self.role == Role::Driver { 8 } else { 3 }) {
            self.edit(u, &mut recipe)?;
            return self.placed(recipe);
        }
        let input = engine_input::decode(self.role, parent).ok()?;
        let mut image = input.image()?.to_vec();
        self.change_in_place(u, &mut image);
        Some((engine_input::encode(input.operations(), image), recipe))
    }

    fn recipe_of(&mut self, parent: &[u8]) -> Option<Recipe> {
        let hash = xxh3_64(parent);
        if let Some((_, recipe)) = self.memory.child.take_if(|(known, _)| *known == hash) {
            self.memory.parent = Some((hash, recipe));
        }
        if self.memory.parent.as_ref().is_none_or(|(known, _)| *known != hash) {
            let input = engine_input::decode(self.role, parent).ok()?;
            self.memory.parent = Some((hash, read_back(self.judge, self.role, &input)?));
        }
        self.memory.parent.as_ref().map(|(_, recipe)| recipe.clone())
    }

    fn fresh(&self, u: &mut Unstructured<'_>) -> Recipe {
        let Judge { generator, given, .. } = self.judge;
        let budget =
            if u.one_in(16) { Budget::SMALL } else { Budget { bytes: USUAL_COST, ..Budget::TINY } };
        let budget = Budget { longest_name: tree_edits::longest_name(self.judge), ..budget };
        let dialect = generator.dialect(u, given, Variety::Stated, &budget);
        let tree = generator.tree(u, &dialect, &budget);
        let mut recipe = Recipe::plain(self.role, tree, dialect);
        recipe.placement = self.placement(u);
        if self.role == Role::Driver {
            operation_edits::extend(self.judge, u, &mut recipe);
        }
        if u.one_in(32) {
            extremes::reach(u, &generator.shape(&recipe.dialect), self.max_size / 2, &mut recipe);
        }
        recipe
    }

    fn edit(&mut self, u: &mut Unstructured<'_>, recipe: &mut Recipe) -> Option<()> {
        let Judge { generator, given, .. } = self.judge;
        if u.one_in(2) {
            recipe.placement = self.placement(u);
        }
        if u.one_in(16) {
            recipe.dialect = generator.dialect(u, given, Variety::Stated, &Budget::TINY);
        }
        let shape = generator.shape(&recipe.dialect);
        let mut editor = Editor { judge: self.judge, shape, u, engine: &mut self.engine, recipe };
        match self.role {
            Role::Driver if !editor.u.one_in(3) => operation_edits::edit(&mut editor),
            _ => editor.edit(),
        }
    }

    fn placement(&self, u: &mut Unstructured<'_>) -> Placement {
        let mut placement =
            if u.one_in(4) { Placement::default() } else { Placement::draw(u, &Budget::TINY) };
        if self.judge.strict && u.one_in(4) {
            placement = placement.with_some_of(self.judge.generator.quirks(), u);
        }
        if self.role == Role::Driver {
            placement.spare += u.within(0..=operation_edits::ROOM_TO_WORK);
        }
        placement
    }

    fn placed(&self, recipe: Recipe) -> Option<(Vec<u8>, Recipe)> {
        Some((engine_input::encode(&recipe.operations, recipe.sound_image(self.judge)?), recipe))
    }

    /// Changes a field, a structure or any bytes, by our rules or by the engine's.
    fn change_in_place(&mut self, u: &mut Unstructured<'_>, image: &mut Vec<u8>) {
        let scan = if u.one_in(8) { None } else { scan(self.judge, image) };
        let Some(scan) = scan else { return self.engine.mutate(image, self.max_size) };
        if !u.one_in(3) {
            generate::Mutator::new(scan, image).mutate(image, u);
            return;
        }
        let map = scan.map(image);
        let range = match u.one_in(3) {
            true => u.pick(&map.regions).map(|region| region.range.clone()),
            false => u.pick(&map.fields).map(|field| field.range()),
        };
        self.engine.overwrite(&mut image[range.unwrap_or_default()]);
        restamp(&*scan, image);
    }
}

pub(super) fn scan(judge: &Judge, image: &[u8]) -> Option<Box<dyn Scan>> {
    judge.file_system.probe(image, &judge.pins)?;
    judge.file_system.scan(image, &ScanOptions::silent(&judge.pins)).ok()
}

/// Makes the checksums fit, where the format has any.
pub(super) fn restamp(scan: &dyn Scan, image: &mut [u8]) {
    for write in scan.restamp(image) {
        image[write.range()].copy_from_slice(&write.bytes);
    }
}

/// A recipe for a valid input with all the files that can be read in `input`.
pub(super) fn read_back(judge: &Judge, role: Role, input: &Input) -> Option<Recipe> {
    let image = input.image()?;
    let scan = scan(judge, image)?;
    // Files may share their bytes, and so add up to any multiple of the image.
    let limits = Limits { extracted_bytes: 4 * image.len() as u64, ..Limits::default() };
    let tree = format::read_tree(&*scan, image, &limits).ok()?;
    let (found, mut dialect) = (scan.dialect(), judge.given.clone());
    for key in judge.generator.keys().iter().filter(|key| key.stated) {
        dialect = dialect.with(key.name, found.get(key.name)?);
    }
    let mut recipe = Recipe::plain(role, tree, judge.generator.default_dialect(&dialect));
    if scan.problems().iter().next().is_some() {
        tree_edits::mend(judge, &mut recipe);
    }
    if role == Role::Driver {
        recipe.placement.spare = operation_edits::ROOM_TO_WORK;
        let is_fair = |it: &&_| operation_edits::are_fair(judge, std::slice::from_ref(*it));
        recipe.operations = input.operations().iter().filter(is_fair).cloned().collect();
    }
    Some(recipe)
}

/// Roughly how long an input takes, counted in bytes of contents. Printing those takes longest.
fn cost(input: &[u8], recipe: &Recipe) -> usize {
    const PER_LINE: usize = 48;
    let contents: usize = recipe.tree.iter().map(|(_, node)| node.data.len()).sum();
    let lines = recipe.tree.len() + 2 * recipe.operations.len();
    input.len() / 16 + contents + PER_LINE * lines
}

/// Leaves a few short files, tightly placed, and the first half of the operations.
fn lighten(judge: &Judge, u: &mut Unstructured<'_>, recipe: &mut Recipe) {
    const FEW: usize = 8;
    let mut rng = fastrand::Rng::with_seed(u.seed());
    let kept = recipe.tree.len().max(2 * FEW);
    let tree = recipe.tree.iter().filter(|_| rng.usize(..kept) < 2 * FEW - 2);
    recipe.tree = tree.map(|(path, node)| (path.clone(), node.clone())).collect();
    for node in recipe.tree.nodes_mut().filter(|node| node.kind == Kind::File) {
        node.data.truncate(rng.usize(..=USUAL_COST / FEW));
    }
    recipe.operations.truncate(recipe.operations.len().div_ceil(2));
    recipe.placement = Placement { spare: recipe.placement.spare.min(FEW), ..Placement::default() };
    recipe.dialect = judge.generator.dialect(u, &judge.given, Variety::Stated, &Budget::TINY);
    tree_edits::mend(judge, recipe);
}
