//! The sequence of inputs. Each depends on the seed and its own number alone.

use arbitrary::Unstructured;

use crate::base::order::Order;
use crate::base::tree::{Kind, Node, Tree, TreePath};
use crate::os::system::directory::HAS_LINKS_AND_MODES;
use crate::testing::conform::case::{LONGEST_UNDISPUTED_NAME, Role};
use crate::testing::conform::judge::{Judge, Trial};
use crate::testing::conform::probes::{BOOT_FILE, misspellings};
use crate::testing::fuzz::extremes;
use crate::testing::fuzz::groups::SURE_ROOM;
use crate::testing::fuzz::recipe::Recipe;
use crate::testing::generate::{
    self, Budget, Draw, Fill, Placement, Shape, Texture, Variety, Workload,
};

/// The largest image that is made on intent. It lets a 512-byte sector's number pass 16 bits.
const LARGEST_IMAGE: usize = 36 << 20;

/// A driver that walks the whole image for each operation is slow but right, and must not time out.
const STEPS_AT_EXTREMES: usize = 8;

/// How often one input is drawn afresh because it came out unusable, as a mutant with a warning is.
const TRIES: u64 = 100;

/// Input number `index` of the sequence `seed`, for one of `roles`.
pub(super) fn input(
    judge: &Judge,
    roles: &[Role],
    seed: u64,
    index: u64,
) -> Option<(Recipe, Trial)> {
    (0..TRIES).find_map(|attempt| {
        let place = [index, attempt].map(u64::to_le_bytes);
        let own_seed = xxhash_rust::xxh3::xxh3_64_with_seed(place.as_flattened(), seed);
        let recipe = generate::with_seed(own_seed, |u| recipe(u, judge, roles))?;
        let trial = recipe.to_trial(judge).filter(|it| it.input.size() <= judge.largest_image)?;
        Some((recipe, trial))
    })
}

fn recipe(u: &mut Unstructured<'_>, judge: &Judge, roles: &[Role]) -> Option<Recipe> {
    let role = *u.pick(roles)?;
    let is_damaged = match role {
        Role::Reader | Role::Extractor => !u.one_in(3),
        Role::Loader => u.one_in(3),
        Role::Writer | Role::Driver | Role::Formatter => u.one_in(5),
    };
    let mut recipe = sound(u, judge, role, is_damaged);
    if !HAS_LINKS_AND_MODES && matches!(role, Role::Writer | Role::Extractor) && !u.one_in(4) {
        suit_any_host(&mut recipe);
    }
    let shape = judge.generator.shape(&recipe.dialect);
    let is_extreme = !is_damaged && u.one_in(4);
    if is_extreme {
        extremes::reach(u, &shape, LARGEST_IMAGE.min(judge.largest_image), &mut recipe);
    }
    match role {
        Role::Driver => add_operations(u, judge, &shape, &mut recipe),
        Role::Loader => add_boot_file(u, &shape, &mut recipe.tree),
        Role::Formatter => {
            recipe.placement.spare += SURE_ROOM;
            recipe.placement.padding *= usize::from(judge.strict);
            recipe.wiped = u.one_in(2).then(|| u.one_of([Fill::Zeros, Fill::Ones, Fill::Garbage]));
        }
        _ => {}
    }
    if is_extreme {
        recipe.operations.truncate(STEPS_AT_EXTREMES);
    }
    match role {
        _ if !is_damaged => {}
        Role::Writer => pass_limit(u, &shape, &mut recipe.tree),
        _ => recipe.damage = recipe.draw_damage(u, judge)?,
    }
    Some(recipe)
}

fn sound(u: &mut Unstructured<'_>, judge: &Judge, role: Role, keep_small: bool) -> Recipe {
    let mut budget = match u.within(0..=9) {
        0..=3 => Budget::TINY,
        9 if !keep_small => Budget::CAMPAIGN,
        _ => Budget::SMALL,
    };
    if !judge.strict {
        budget.longest_name = LONGEST_UNDISPUTED_NAME;
    }
    let generator = judge.generator;
    let dialect = match role {
        // A writer may keep to the default sector size, and with it to the default limits.
        Role::Writer | Role::Formatter => generator.default_dialect(&judge.given),
        _ => generator.dialect(u, &judge.given, Variety::Stated, &budget),
    };
    let mut placement = Placement::draw(u, &budget);
    if judge.strict && u.one_in(4) {
        placement = placement.with_some_of(generator.quirks(), u);
    }
    let tree = generator.tree(u, &dialect, &budget);
    Recipe { placement, ..Recipe::plain(role, tree, dialect) }
}

/// Drops the links and numbers the names. Windows cannot hold most drawn trees in a directory, and
/// a program that needs one would be skipped nearly every time.
fn suit_any_host(recipe: &mut Recipe) {
    // The deepest first, so that renaming one leaves the rest of the list true.
    for (number, path) in recipe.paths().iter().enumerate().rev() {
        if recipe.tree.get(path).is_some_and(|node| node.kind == Kind::Link) {
            recipe.tree.remove(path);
        } else if let Some(parent) = path.parent() {
            recipe.rename(path, &parent.join(format!("entry-{number}").as_bytes()));
        }
    }
}

/// Renames the largest files to the boot file, and to names that are nearly its own.
fn add_boot_file(u: &mut Unstructured<'_>, shape: &Shape, tree: &mut Tree) {
    let boot = TreePath::from(BOOT_FILE);
    let mut names = vec![boot.clone()];
    names.extend(misspellings(&boot));
    names.retain(|name| if *name == boot { !u.one_in(5) } else { u.one_in(3) });
    let mut files: Vec<_> = tree.iter().filter(|(_, node)| node.kind == Kind::File).collect();
    files.order_by_key(|(_, node)| node.data.len());
    let mut files: Vec<TreePath> = files.into_iter().map(|(path, _)| path.clone()).collect();
    // A link to a renamed file would dangle.
    let has_links = tree.iter().any(|(_, node)| node.kind == Kind::Link);
    for name in names {
        let source = files.pop();
        let node =
            source.and_then(|it| if has_links { tree.get(&it).cloned() } else { tree.remove(&it) });
        if tree.len() < shape.most_entries && tree.get(&name).is_none() {
            tree.insert(name, node.unwrap_or_else(|| Node::file(0, "x")));
        }
    }
}

fn add_operations(u: &mut Unstructured<'_>, judge: &Judge, shape: &Shape, recipe: &mut Recipe) {
    let (steps, blocks) = (u.one_of([4, 12, 30, 80]), u.one_of([1, 3, 3, 9]));
    let mut workload = Workload { steps, largest_write: blocks * shape.block, fills: u.one_in(4) };
    if u.one_in(30) {
        workload =
            Workload { steps: 6, largest_write: shape.largest_file.min(70_000), fills: false };
    }
    recipe.placement.spare += match workload.fills {
        true => u.within(0..=2 * steps.min(20)),
        false => (workload.steps * (workload.largest_write / shape.block + 2)).min(1000),
    };
    recipe.operations = judge.generator.operations(u, &recipe.tree, &recipe.dialect, &workload);
}

/// Adds something that some format cannot hold. The model says whether this one can.
fn pass_limit(u: &mut Unstructured<'_>, shape: &Shape, tree: &mut Tree) {
    let excess = u.one_of([1, 1, 2, 100]);
    let (name, node) = match u.within(0..=5) {
        0 => (vec![b'n'; shape.longest_name + excess], Node::file(0, "x")),
        1 if shape.largest_file < LARGEST_IMAGE => {
            (b"big".to_vec(), Node::file(0, Texture::Binary.bytes(shape.largest_file + excess, 0)))
        }
        2 if shape.most_entries < usize::from(u8::MAX) => {
            return extremes::fill(&TreePath::root(), shape.most_entries + excess, tree);
        }
        3 => (b"caf\xe9".to_vec(), Node::file(0, "x")),
        4 => (b"directory".to_vec(), Node::directory(0)),
        _ => {
            tree.insert("/target", Node::file(0, "x"));
            (b"link".to_vec(), Node::link(0, "target"))
        }
    };
    tree.insert(TreePath::new(name), node);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::dialect::Dialect;
    use crate::testing::conform::case::Group;

    #[test]
    fn every_role_gets_valid_and_damaged_inputs_and_optional_ones_only_if_strict() {
        for (role, strict) in Role::ALL.into_iter().zip([true, false, false, false, false]) {
            let judge =
                Judge::new("nicefs", Dialect::new().with("sector-size", 64), strict).unwrap();
            let trials = (0..30).map(|index| input(&judge, &[role], 1, index).unwrap().1);
            let groups: Vec<Group> = trials.map(|trial| trial.group).collect();
            assert_eq!(Group::ALL.map(|group| groups.contains(&group)), [true, true, strict]);
        }
    }
}
