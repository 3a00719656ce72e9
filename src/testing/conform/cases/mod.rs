//! The cases of the conformance suite.
//!
//! Each case is a [`CaseBuilder`]: a tree, a placement, and perhaps an edit of the bytes or a script of
//! operations. They come in families, one function each, and a family's feature is the middle
//! of its cases' names. Nothing is built until a case runs.

mod builder;
mod common;
mod driver;
mod embfs;
mod esromfs;
mod export;
mod formatter;
mod loader;
mod nicefs;
mod parts;
mod run;
mod specimen;
#[cfg(test)]
mod tests;

use builder::CaseBuilder;
pub(crate) use export::export;
use run::Run;

use super::case::{Case, Role};
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::registry;
use crate::testing::generate;

/// A feature, and the cases that probe it.
type Family = (&'static str, fn(&Run) -> Vec<CaseBuilder>);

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
    let builders = builders(&run, role).into_iter();
    builders.filter_map(|(feature, builder)| builder.into_case(feature, role, &run)).collect()
}

/// The value of every key in the input of `case`.
fn dialect_of(format: &str, pins: &Dialect, case: &Case) -> Dialect {
    let run = Run::new(format, pins).map(|run| run.dialect);
    run.unwrap_or_default().overlaid(&case.dialect)
}

/// In order of group, and within a group from the plainest to the most demanding.
fn builders(run: &Run, role: Role) -> Vec<(&'static str, CaseBuilder)> {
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
    let mut builders = Vec::new();
    for (feature, family) in families {
        builders.extend(family(run).into_iter().map(|builder| match feature {
            "name" | "lookup" => (feature, builder.keeping_names()),
            "full" => (feature, builder.tight()),
            _ => (feature, builder),
        }));
    }
    builders.order_by_key(|(_, builder)| builder.group);
    builders
}
