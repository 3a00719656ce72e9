//! The group of a generated input, which says how much may be demanded on it. The model decides.

use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;
use crate::testing::conform::case::{Group, Input, LONGEST_UNDISPUTED_NAME};
use crate::testing::conform::judge::{Judge, Trial};
use crate::testing::generate::Placement;
use crate::testing::model::{Basis, Reading};

/// No format limits depth or paths, but a program may. These go as far as the suite's valid cases
/// do, and stop short of the next power of two.
const MOST_UNDISPUTED_LEVELS: usize = 62;
const LONGEST_UNDISPUTED_PATH: usize = 2000;

/// With this many sectors more than an empty volume takes, a drive must be formatted.
pub(crate) const SURE_ROOM: usize = 16;

/// `input` in its group, with the model's reading of its image if that has no errors. `None` if
/// the model gives no verdict.
pub(crate) fn classify(judge: &Judge, input: Input) -> Option<(Trial, Option<Reading>)> {
    let (group, reading) = match &input {
        Input::Image(image) | Input::Operations { image, .. } | Input::Lookups { image, .. } => {
            image_group(judge, image)?
        }
        Input::Drive(drive) => (drive_group(judge, drive.len()), None),
        Input::Tree(tree) if !judge.model.objections(tree, &judge.dialect).is_empty() => {
            (Group::Damaged, None)
        }
        Input::Tree(tree) => {
            let dialect = judge.generator.default_dialect(&judge.given);
            let placed = judge.generator.place(tree, &dialect, &Placement::default()).ok()?;
            (image_group(judge, &placed.image)?.0, None)
        }
    };
    Some((Trial { group, dialect: Dialect::new(), input }, reading))
}

/// The same, but `None` also if the run would not count a failure on `input`.
pub(super) fn classify_counted(judge: &Judge, input: Input) -> Option<(Trial, Option<Reading>)> {
    classify(judge, input).filter(|(trial, _)| judge.strict || trial.group != Group::Optional)
}

/// A formatter may want whole sectors, and room for some files.
fn drive_group(judge: &Judge, length: usize) -> Group {
    let dialect = judge.generator.default_dialect(&judge.given);
    let sector = dialect.number("sector-size").unwrap_or(1) as usize;
    match length.checked_sub(judge.smallest_drive()) {
        None => Group::Damaged,
        Some(room) if room < SURE_ROOM * sector || !length.is_multiple_of(sector) => {
            Group::Optional
        }
        Some(_) => Group::Valid,
    }
}

fn image_group(judge: &Judge, image: &[u8]) -> Option<(Group, Option<Reading>)> {
    let reading = match judge.model.decode(image, &judge.pins) {
        Ok(reading) => reading,
        Err(flaw) => return (flaw.basis != Basis::TooLarge).then_some((Group::Damaged, None)),
    };
    let is_plain = reading.warnings.is_empty()
        && judge.dialect.iter().all(|(key, value)| reading.dialect.get(key) == Some(value))
        && reading
            .tree
            .iter()
            .all(|(path, _)| is_undisputed(path) && path.name().len() <= LONGEST_UNDISPUTED_NAME);
    Some((if is_plain { Group::Valid } else { Group::Optional }, Some(reading)))
}

/// Whether a program that passes the suite has to cope with a path so deep and so long.
pub(super) fn is_undisputed(path: &TreePath) -> bool {
    let length = path.as_bytes().len();
    length <= LONGEST_UNDISPUTED_PATH && path.names().nth(MOST_UNDISPUTED_LEVELS).is_none()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::conform::case::Role;
    use crate::testing::conform::cases;

    #[test]
    fn depth_and_long_paths_are_optional_where_the_suite_has_them_so() {
        for format in ["esromfs", "nicefs"] {
            let judge = Judge::new(format, Dialect::new(), false).unwrap();
            let mut cases = cases::all(format, Role::Reader, &judge.given);
            cases.retain(|case| case.feature == "depth");
            assert!(cases.iter().any(|case| case.group == Group::Optional));
            for case in cases {
                let (trial, _) = classify(&judge, case.input()).unwrap();
                assert_eq!(trial.group, case.group, "{}", case.name);
            }
        }
    }
}
