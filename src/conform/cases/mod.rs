//! The cases of the conformance suite.
//!
//! Each case is a [`Recipe`]: a tree, a placement, and perhaps an edit of the bytes or a script of
//! operations. Recipes come in families, one function each, and a family's feature is the middle
//! of its cases' names. Nothing is built until a case runs.

mod common;
mod driver;
mod embfs;
mod esromfs;
#[cfg(feature = "cli")]
mod export;
mod formatter;
mod loader;
mod nicefs;
mod parts;
mod recipe;
mod run;
mod specimen;
#[cfg(test)]
mod tests;

#[cfg(feature = "cli")]
pub(crate) use export::export;
use recipe::Recipe;
use run::Run;

use super::case::{Case, Role};
use crate::dialect::Dialect;
use crate::{generate, registry};

/// A feature, and the recipes that probe it.
type Family = (&'static str, fn(&Run) -> Vec<Recipe>);

/// What one format adds to the cases that all have.
struct Catalogue {
    images: &'static [Family],
    /// For writers only.
    trees: &'static [Family],
    /// `None` for a read-only format.
    scripts: Option<&'static [Family]>,
}

/// In the order of [`generate::ALL`].
const CATALOGUES: &[fn(&Dialect) -> Catalogue] = registry::each!(cases);

/// The cases for a program that plays `role`, in the dialect that `pins` and the defaults make.
///
/// A case that has no meaning in that dialect is left out. There are none for a role that the
/// format lacks, or for pins that no image can follow.
pub(crate) fn all(format: &str, role: Role, pins: &Dialect) -> Vec<Case> {
    let Some(run) = Run::new(format, pins) else { return Vec::new() };
    let recipes = recipes(&run, role).into_iter();
    recipes.filter_map(|(feature, recipe)| recipe.into_case(feature, role, &run)).collect()
}

/// The value of every key in the input of `case`.
#[cfg(feature = "cli")]
fn dialect_of(format: &str, pins: &Dialect, case: &Case) -> Dialect {
    let run = Run::new(format, pins).map(|run| run.dialect);
    run.unwrap_or_default().overlaid(&case.dialect)
}

/// In order of group, and within a group from the plainest to the most demanding.
fn recipes(run: &Run, role: Role) -> Vec<(&'static str, Recipe)> {
    let place = generate::ALL.iter().position(|it| it.name() == run.generator.name());
    let catalogue = place.map(|place| CATALOGUES[place](&run.dialect));
    let families = match (role, catalogue) {
        (Role::Reader | Role::Extractor, Some(own)) => {
            [common::TREES, own.images, common::IMAGES].concat()
        }
        (Role::Loader, Some(own)) => {
            [loader::LOOKUPS, common::TREES, own.images, common::IMAGES].concat()
        }
        (Role::Formatter, _) => formatter::DRIVES.to_vec(),
        (Role::Writer, Some(own)) => [common::TREES, common::WRITERS_ONLY, own.trees].concat(),
        (Role::Driver, Some(Catalogue { scripts: Some(own), .. })) => {
            [driver::SCRIPTS, own, driver::GENERATED].concat()
        }
        _ => Vec::new(),
    };
    let mut recipes = Vec::new();
    for (feature, family) in families {
        recipes.extend(family(run).into_iter().map(|recipe| match feature {
            "name" | "lookup" => (feature, recipe.keeping_names()),
            "full" => (feature, recipe.tight()),
            _ => (feature, recipe),
        }));
    }
    recipes.sort_by_key(|(_, recipe)| recipe.group);
    recipes
}
