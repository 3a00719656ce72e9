//! Makes a failing recipe as simple as it can be while it still fails.

use std::ops::Range;

use arbitrary::Unstructured;

use super::recipe::Recipe;
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Node, Operation, Tree, TreePath};
use crate::testing::conform::case::Role;
use crate::testing::conform::judge::Judge;
use crate::testing::generate::{self, Draw, Placement};

/// The most entries that one block of a directory holds in any dialect.
const LONGEST_PERIOD: usize = 127;

/// Simplifies `recipe` until no step helps. `still_fails` gives `None` to call it a day.
pub(super) fn shrink(
    recipe: Recipe,
    plain_dialect: &Dialect,
    still_fails: &mut dyn FnMut(&Recipe) -> Option<bool>,
) -> Recipe {
    let mut shrinker = Shrinker { best: recipe, still_fails, stopped: false };
    loop {
        let before = shrinker.best.clone();
        if before.role != Role::Writer {
            shrinker.cut_unused_space();
        }
        shrinker.drop_some(|it| it.damage.len(), |it, range| it.damage.remove(range));
        shrinker.drop_some(|it| it.operations.len(), |it, range| drop(it.operations.drain(range)));
        shrinker.drop_some(|it| it.tree.len(), |it, range| prune(&mut it.tree, range));
        if before.role != Role::Writer {
            shrinker.attempt(|it| it.dialect = plain_dialect.clone());
            shrinker.simplify_placement();
        }
        shrinker.simplify_nodes();
        shrinker.simplify_operations();
        shrinker.simplify_paths();
        if shrinker.stopped || shrinker.best == before {
            return shrinker.best;
        }
    }
}

/// Looks for the same failure in other damage to a smaller image. Shrinking alone cannot get from
/// a cycle that runs through the free list, say, to a block that points to itself.
pub(super) fn damage_anew(
    judge: &Judge,
    recipe: &Recipe,
    still_fails: &mut dyn FnMut(&Recipe) -> Option<bool>,
) -> Option<Recipe> {
    const TRIES: u64 = 150;
    let weight = |it: &Recipe| Some((it.to_trial(judge)?.input.size(), it.damage.len()));
    let to_beat = weight(recipe).filter(|&(_, changes)| changes > 0)?;
    for seed in 0..TRIES {
        let placement = Placement { holes: recipe.placement.holes, ..Placement::default() };
        let mut candidate = Recipe { placement, ..recipe.clone() };
        let damage = generate::with_seed(seed, |u| {
            candidate.tree = some_of(u, &recipe.tree);
            candidate.draw_damage(u, judge)
        });
        candidate.damage = damage.unwrap_or_default();
        if weight(&candidate).is_some_and(|it| it < to_beat) && still_fails(&candidate)? {
            return Some(candidate);
        }
    }
    None
}

/// The first few nodes of `tree`, with the start of each file.
fn some_of(u: &mut Unstructured<'_>, tree: &Tree) -> Tree {
    let kept = u.within(0..=tree.len()) + u.within(0..=1);
    let shortened = tree.iter().take(kept).map(|(path, node)| {
        let mut node = node.clone();
        if node.kind == Kind::File {
            node.data.truncate(u.one_of([1, node.data.len() / 2, node.data.len()]));
        }
        (path.clone(), node)
    });
    shortened.collect()
}

struct Shrinker<'a> {
    best: Recipe,
    still_fails: &'a mut dyn FnMut(&Recipe) -> Option<bool>,
    stopped: bool,
}

impl Shrinker<'_> {
    /// Keeps `change` if it changes something and the failure stays.
    fn attempt(&mut self, change: impl FnOnce(&mut Recipe)) -> bool {
        if self.stopped {
            return false;
        }
        let mut candidate = self.best.clone();
        change(&mut candidate);
        if candidate == self.best {
            return false;
        }
        let verdict = (self.still_fails)(&candidate);
        self.stopped = verdict.is_none();
        if verdict == Some(true) {
            self.best = candidate;
        }
        verdict == Some(true)
    }

    /// Removes items from a list, in ever shorter runs and from its end.
    fn drop_some(&mut self, len: fn(&Recipe) -> usize, remove: fn(&mut Recipe, Range<usize>)) {
        let mut run = len(&self.best);
        while run > 0 {
            let mut end = len(&self.best);
            while end > 0 {
                let start = end.saturating_sub(run);
                self.attempt(|it| remove(it, start..end));
                end = start.min(len(&self.best));
            }
            run /= 2;
        }
        // A failure may need a directory's last block to be just full. Then only a whole block's
        // worth can go, and halving is unlikely to hit on that number.
        for run in 2..=LONGEST_PERIOD {
            while let Some(spare) = len(&self.best).checked_sub(run)
                && [spare, spare / 2]
                    .into_iter()
                    .any(|start| self.attempt(|it| remove(it, start..start + run)))
            {}
        }
    }

    /// Brings a number down from `value`. Small ones are tried first, since a failure that
    /// depends on a remainder would lead a plain bisection astray.
    fn lower(&mut self, mut value: usize, set: impl Fn(&mut Recipe, usize)) {
        let mut too_low = None;
        for small in [0, 1, 2].into_iter().filter(|&small| small < value) {
            if self.attempt(|it| set(it, small)) {
                return;
            }
            too_low = Some(small);
        }
        while let Some(low) = too_low.filter(|low| low + 1 < value) {
            let middle = low.midpoint(value);
            if self.attempt(|it| set(it, middle)) {
                value = middle;
            } else {
                too_low = Some(middle);
            }
        }
    }

    /// This comes first because every later step is slow on a huge image.
    fn cut_unused_space(&mut self) {
        self.lower(self.best.placement.skip, |it, skip| it.placement.skip = skip);
        self.lower(self.best.placement.spare, |it, spare| it.placement.spare = spare);
        self.lower(self.best.placement.padding, |it, padding| it.placement.padding = padding);
    }

    fn simplify_placement(&mut self) {
        loop {
            let simpler: Vec<Placement> = self.best.placement.simpler();
            if !simpler.into_iter().any(|placement| self.attempt(|it| it.placement = placement)) {
                break;
            }
        }
    }

    fn simplify_nodes(&mut self) {
        // All at once first: where it takes hundreds of entries, one by one is too slow.
        self.attempt(|it| {
            let plain = |node: &Node| {
                if node.kind == Kind::File { Node::file(0, "") } else { node.clone() }
            };
            it.tree = it.tree.iter().map(|(path, node)| (path.clone(), plain(node))).collect();
        });
        for (path, node) in self.best.tree.clone().iter() {
            let edit = |it: &mut Recipe, change: &dyn Fn(&mut Node)| {
                if let Some(mut node) = it.tree.remove(path) {
                    change(&mut node);
                    it.tree.insert(path.clone(), node);
                }
            };
            if node.kind == Kind::Link {
                self.attempt(|it| edit(it, &|node| node.data = b"/".to_vec()));
            } else {
                self.simplify_data(node.data.len(), |it, change| {
                    edit(it, &|node| change(&mut node.data))
                });
            }
            self.attempt(|it| edit(it, &|node| node.mode = 0));
        }
    }

    fn simplify_operations(&mut self) {
        for (index, operation) in self.best.operations.clone().into_iter().enumerate() {
            match operation {
                Operation::Put { data, .. } | Operation::Append { data, .. } => {
                    self.simplify_data(data.len(), |it, change| {
                        if let Operation::Put { data, .. } | Operation::Append { data, .. } =
                            &mut it.operations[index]
                        {
                            change(data);
                        }
                    });
                }
                Operation::Truncate { path, size } => self.lower(size as usize, |it, size| {
                    it.operations[index] =
                        Operation::Truncate { path: path.clone(), size: size as u64 };
                }),
                _ => {}
            }
        }
    }

    fn simplify_data(&mut self, len: usize, edit: impl Fn(&mut Recipe, &dyn Fn(&mut Vec<u8>))) {
        self.lower(len, |it, len| edit(it, &|data| data.truncate(len)));
        if !self.attempt(|it| edit(it, &|data| data.fill(b'x'))) {
            // Some byte matters, and it may lie at the end.
            self.attempt(|it| edit(it, &|data| drop(data.drain(..data.len().saturating_sub(1)))));
        }
    }

    /// The deepest first, so that renaming one leaves the rest of the list true.
    fn simplify_paths(&mut self) {
        for path in self.best.paths().iter().rev() {
            let (name, parent) = (path.name(), path.parent().unwrap_or_else(TreePath::root));
            let taken = self.best.paths();
            let spare_in = |directory: &TreePath| {
                (b'a'..=b'z').map(|letter| directory.join(&[letter])).find(|it| !taken.contains(it))
            };
            let hoisted = spare_in(&TreePath::root()).filter(|_| !parent.is_root());
            let lettered = spare_in(&parent).filter(|_| !matches!(name, [b'a'..=b'z']));
            let mut plainer = hoisted.into_iter().chain(lettered);
            if !plainer.any(|to| self.attempt(|it| it.rename(path, &to))) {
                self.shorten_name(path, &taken);
            }
        }
    }

    fn shorten_name(&mut self, path: &TreePath, taken: &[TreePath]) {
        let (start, parent) = (self.best.clone(), path.parent().unwrap_or_else(TreePath::root));
        self.lower(path.name().len(), |it, len| {
            let shorter = parent.join(&path.name()[..len]);
            if len > 0 && !taken.contains(&shorter) {
                it.clone_from(&start);
                it.rename(path, &shorter);
            }
        });
    }
}

/// Removes the nodes in `range`, and what lies below them.
fn prune(tree: &mut Tree, range: Range<usize>) {
    let chosen = tree.iter().map(|(path, _)| path).take(range.end).skip(range.start);
    let with_contents =
        chosen.flat_map(|path| tree.below(path).map(|(inner, _)| inner).chain([path]));
    for path in with_contents.cloned().collect::<Vec<_>>() {
        tree.remove(&path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::tree::{listing, operation};
    use crate::testing::generate::Fill;

    fn shrunk(tree: &str, operations: &[&str], fails: impl Fn(&Recipe) -> bool) -> Recipe {
        let recipe = Recipe {
            role: Role::Driver,
            tree: listing::parse(tree.as_bytes()).unwrap(),
            dialect: Dialect::new().with("endian", "big"),
            placement: Placement { skip: 1000, ..Placement::scattered(1, Fill::Garbage) },
            damage: Default::default(),
            wiped: None,
            operations: operations
                .iter()
                .flat_map(|it| operation::parse(it.as_bytes()).unwrap())
                .collect(),
        };
        shrink(recipe, &Dialect::new(), &mut |recipe| Some(fails(recipe)))
    }

    #[test]
    fn finds_the_smallest_tree_and_placement() {
        let tree = "f 1 /other y\nd 7 /dir\nd 7 /dir/sub\nf 7 /dir/sub/name 0123456789";
        let best = shrunk(tree, &["rm /other"], |it| {
            it.placement.skip >= 256 && it.tree.iter().any(|(_, node)| node.data.len() > 4)
        });
        assert_eq!(listing::render(&best.tree), b"f 0 /a xxxxx\n");
        assert_eq!(best.placement, Placement { seed: 1, skip: 256, ..Placement::default() });
        assert_eq!((best.dialect, best.operations), (Dialect::new(), Vec::new()));
    }

    #[test]
    fn shrinks_a_directory_that_must_stay_just_full() {
        let tree: String = (0..195).map(|number| format!("f 0 /n{number}\n")).collect();
        let best = shrunk(&tree, &[], |it| !it.tree.is_empty() && it.tree.len() % 15 == 0);
        assert_eq!(best.tree.len(), 15);
    }

    #[test]
    fn renames_a_path_in_every_operation_at_once() {
        let best = shrunk("", &["put 0 /long abc", "mkdir 7 /d", "rm /long", "rm /d"], |it| {
            matches!(&it.operations[..], [Operation::Put { path, .. }, rest @ ..]
                if rest.contains(&Operation::Remove { path: path.clone() }))
        });
        let lines: Vec<String> = best.operations.iter().map(ToString::to_string).collect();
        assert_eq!(lines, ["put 0 /a", "rm /a"]);
    }
}
