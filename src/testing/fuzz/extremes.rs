//! Inputs in which one quantity is unusually large.

use arbitrary::Unstructured;

use super::recipe::Recipe;
use crate::base::tree::{Node, Tree, TreePath};
use crate::testing::generate::{Draw, Shape, Texture};

/// A number at or next to two to the power of one of `exponents`.
fn near_power<const N: usize>(u: &mut Unstructured<'_>, exponents: [u32; N]) -> usize {
    (1 << u.one_of(exponents)) + u.within(0..=2) - 1
}

/// Pushes one quantity to where a narrower or signed integer, or a fixed buffer, gives out.
pub(crate) fn reach(
    u: &mut Unstructured<'_>,
    shape: &Shape,
    largest_image: usize,
    recipe: &mut Recipe,
) {
    let unit = recipe.dialect.number("sector-size").unwrap_or(1) as usize;
    let distance = match unit {
        1 => near_power(u, [8, 15, 15, 16, 16, 16, 20, 24]),
        _ => near_power(u, [7, 8, 8, 12, 15, 15, 16, 16]),
    };
    let distance = distance.min(largest_image / unit);
    match u.within(0..=7) {
        // At times a little short, so that the files straddle the border, or end at the format's limit.
        0..=2 => recipe.placement.skip = distance.saturating_sub(u.one_of([0, 0, 4, 16])),
        3 => recipe.placement.spare = distance,
        4 | 5 => add_large_file(u, shape, &mut recipe.tree),
        6 if shape.directories => add_deep_directory(near_power(u, [3, 4, 5, 6]), &mut recipe.tree),
        _ => {
            let count = near_power(u, [5, 6, 7, 8, 8, 8, 9, 10]);
            fill(&TreePath::root(), count.min(shape.most_entries), &mut recipe.tree);
        }
    }
}

fn add_large_file(u: &mut Unstructured<'_>, shape: &Shape, tree: &mut Tree) {
    let size = near_power(u, [12, 15, 15, 16, 16, 17, 19, 20]).min(shape.largest_file);
    if tree.len() < shape.most_entries {
        tree.insert("/large", Node::file(0, Texture::Binary.bytes(size, u.seed())));
    }
}

/// Adds `levels` directories, each in the one before, and a file in the last.
fn add_deep_directory(levels: usize, tree: &mut Tree) {
    let mut path = TreePath::from("/deep");
    for _ in 0..levels {
        tree.insert(path.clone(), Node::directory(1));
        path = path.join(b"d");
    }
    if tree.get(&path).is_none() {
        tree.insert(path, Node::file(1, "bottom"));
    }
}

/// Adds small files until `directory` has `count` entries.
pub(crate) fn fill(directory: &TreePath, count: usize, tree: &mut Tree) {
    let depth = directory.names().count() + 1;
    let present = tree.below(directory).filter(|(path, _)| path.names().count() == depth).count();
    let unused = |&number: &usize| tree.get(&numbered(directory, number)).is_none();
    let numbers: Vec<usize> =
        (present..).filter(unused).take(count.saturating_sub(present)).collect();
    for number in numbers {
        let data = if number % 8 == 0 { number.to_string() } else { String::new() };
        tree.insert(numbered(directory, number), Node::file(1, data));
    }
}

fn numbered(directory: &TreePath, number: usize) -> TreePath {
    directory.join(format!("n{number}").as_bytes())
}
