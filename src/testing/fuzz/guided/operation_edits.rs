//! Changes to a driver's operations.

use arbitrary::Unstructured;

use super::tree_edits::Editor;
use crate::base::tree::{Operation, TreePath};
use crate::testing::conform::judge::{self, Judge};
use crate::testing::fuzz::groups;
use crate::testing::fuzz::recipe::Recipe;
use crate::testing::generate::{Draw, Workload, names};

/// As many spare blocks as a few operations take, so that some sequences run out.
pub(super) const ROOM_TO_WORK: usize = 16;

const MOST_OPERATIONS: usize = 80;

/// One past the largest file of any format that has operations.
const LARGEST_SIZE: u64 = 1 << 20;

/// Gives `None` if the recipe has nothing that the chosen edit applies to.
pub(super) fn edit(editor: &mut Editor<'_, '_, '_>) -> Option<()> {
    let count = editor.recipe.operations.len();
    let [one, other] = [(); 2].map(|()| editor.u.within(0..=count.saturating_sub(1)));
    match editor.u.within(0..=11) {
        choice if count == 0 || choice <= 2 => extend(editor.judge, editor.u, editor.recipe),
        3 | 4 => drop(editor.recipe.operations.remove(one)),
        5 => editor.recipe.operations.swap(one, other),
        6..=8 => editor.rename()?,
        _ => {
            let changed = with_other_values(editor, editor.recipe.operations[one].clone())?;
            editor.recipe.operations[one] = changed;
        }
    }
    Some(())
}

fn with_other_values(
    editor: &mut Editor<'_, '_, '_>,
    mut operation: Operation,
) -> Option<Operation> {
    match &mut operation {
        Operation::Put { mode, .. } if editor.u.one_in(6) => *mode = editor.mode(),
        Operation::Mkdir { mode, .. } => *mode = editor.mode(),
        Operation::Put { data, .. } | Operation::Append { data, .. } => editor.change_data(data)?,
        Operation::Truncate { size, .. } => *size = editor.size() as u64,
        Operation::Remove { .. } | Operation::Move { .. } => return None,
    }
    Some(operation)
}

/// Adds a few operations that suit the tree which the others leave.
pub(super) fn extend(judge: &Judge, u: &mut Unstructured<'_>, recipe: &mut Recipe) {
    let mut tree = recipe.tree.clone();
    for operation in &recipe.operations {
        // One that must fail changes nothing, and that is all that matters here.
        let _ = judge.model.apply(&mut tree, operation, &recipe.dialect);
    }
    let largest_write = u.one_of([1, 1, 3]) * judge.generator.shape(&recipe.dialect).block;
    let workload = Workload { steps: u.within(1..=4), largest_write, fills: false };
    recipe.operations.extend(judge.generator.operations(u, &tree, &recipe.dialect, &workload));
}

/// Whether the suite could ask for `operations`. An engine's own mutations also make ones that the
/// protocol never sends, such as a path with a NUL, and no driver is to blame for those.
pub(super) fn are_fair(judge: &Judge, operations: &[Operation]) -> bool {
    let shape = || judge.generator.shape(&judge.dialect);
    let is_plain = |path: &TreePath| {
        let shape = shape();
        groups::is_undisputed(path)
            && path.names().all(|name| {
                names::made_legal(name.to_vec(), &shape, shape.longest_name + 1) == name
            })
    };
    let is_in_range = |operation: &Operation| match *operation {
        Operation::Put { mode, .. } | Operation::Mkdir { mode, .. } => mode <= shape().largest_mode,
        Operation::Truncate { size, .. } => size <= LARGEST_SIZE,
        _ => true,
    };
    operations.len() <= MOST_OPERATIONS
        && operations.iter().all(|it| is_in_range(it) && judge::paths(it).all(is_plain))
}
