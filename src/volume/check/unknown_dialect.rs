//! Tells damage from a writer that reads the format in a way that we do not know.

use super::Policy;
use crate::base::tree::Kind;
use crate::volume::fs::{Rule, Scan, Severity};

/// Fewer files than this can all be damaged alike by chance.
const ENOUGH_FILES: usize = 3;

/// An error rule that every file breaks. Empty files get a say only if few have contents, since
/// most rules cannot fail for them.
pub(crate) fn rule_that_all_files_break(scan: &dyn Scan, policy: &Policy) -> Option<&'static Rule> {
    let catalog = scan.catalog();
    let mut files: Vec<_> = catalog.ids().filter(|&id| catalog[id].kind == Kind::File).collect();
    if files.iter().filter(|&&id| catalog[id].size > 0).count() >= ENOUGH_FILES {
        files.retain(|&id| catalog[id].size > 0);
    }
    let frequent = scan
        .problems()
        .by_rule()
        .iter()
        .filter(|&&(_, count)| count >= files.len() && files.len() >= ENOUGH_FILES);
    frequent.map(|&(rule, _)| rule).filter(|&rule| policy.severity(rule) == Severity::Error).find(
        |&rule| {
            let mut breaks = vec![false; catalog.len()];
            scan.problems()
                .of(rule)
                .filter_map(|problem| problem.entry)
                .for_each(|id| breaks[id.index()] = true);
            files.iter().all(|id| breaks[id.index()])
        },
    )
}
