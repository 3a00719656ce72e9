//! What one side writes, the others read back.

use arbitrary::Unstructured;

use super::{Subject, Verdict, agreement, ensure};
use crate::dialect::Dialect;
use crate::format;
use crate::fs::{BuildOptions, ScanOptions};
use crate::generate::{Draw, Sample};
use crate::model::Reading;
use crate::tree::{Kind, Tree};

/// Draws an image, sometimes with quirks, which must read as the tree that was placed.
pub(super) fn placed(subject: Subject, u: &mut Unstructured<'_>) -> Verdict<Sample> {
    let mut sample = subject.sample(u);
    if u.one_in(4) {
        sample.placement = sample.placement.with_some_of(subject.generator.quirks(), u);
        let placed = subject.generator.place(&sample.tree, &sample.dialect, &sample.placement);
        sample.placed = placed.map_err(|error| error.to_string())?;
    }
    let reading = reads_as(subject, &sample.placed.image, &sample.dialect, &sample.tree)?;
    ensure(reading.warnings.is_empty() != sample.placed.suspect, || {
        format!("{:?} gives the warnings {:?}", sample.placement, reading.warnings)
    })?;
    Ok(sample)
}

/// `mkfs` refuses just the trees that the model objects to, and stores the others.
pub(super) fn built(subject: Subject, tree: &Tree, dialect: &Dialect) -> Verdict {
    let options = BuildOptions { dialect: dialect.clone(), ..BuildOptions::default() };
    let objections = subject.model.objections(tree, dialect);
    let image = match format::build(subject.file_system, tree, &options) {
        Ok(image) => image,
        Err(refusals) => {
            return ensure(!objections.is_empty(), || format!("only mkfs refuses: {refusals:?}"));
        }
    };
    ensure(objections.is_empty(), || format!("only the model objects: {objections:?}"))?;
    let reading = reads_as(subject, &image, dialect, tree)?;
    // The only warning that a tree itself can earn is for a link that leads nowhere.
    let has_links = tree.iter().any(|(_, node)| node.kind == Kind::Link);
    ensure(has_links || reading.warnings.is_empty(), || {
        format!("mkfs earns the warnings {:?}", reading.warnings)
    })
}

/// Both sides find `tree` in `dialect`, and the image is valid without being told its dialect.
pub(super) fn reads_as(
    subject: Subject,
    image: &[u8],
    dialect: &Dialect,
    tree: &Tree,
) -> Verdict<Reading> {
    let scan = |pins: &Dialect| {
        subject
            .file_system
            .scan(image, &ScanOptions::silent(pins))
            .map_err(|error| error.to_string())
    };
    agreement::has_no_errors(&*scan(&Dialect::new())?)?;
    let reading = agreement::in_its_dialect(subject, &*scan(dialect)?, image)?;
    ensure(reading.tree == *tree, || format!("{tree:?} reads back as {:?}", reading.tree))?;
    Ok(reading)
}
