//! What one side writes, the others read back.

use arbitrary::Unstructured;

use super::{FormatParts, Verdict, agreement, ensure};
use crate::base::dialect::Dialect;
use crate::base::tree::{Kind, Tree};
use crate::testing::generate::{Draw, Sample};
use crate::testing::model::Reading;
use crate::volume::format;
use crate::volume::fs::{BuildOptions, ScanOptions};

/// Draws an image, sometimes with quirks, which must read as the tree that was placed.
pub(super) fn placed(format: FormatParts, u: &mut Unstructured<'_>) -> Verdict<Sample> {
    let mut sample = format.sample(u);
    if u.one_in(4) {
        sample.placement = sample.placement.with_some_of(format.generator.quirks(), u);
        let placed = format.generator.place(&sample.tree, &sample.dialect, &sample.placement);
        sample.placed = placed.map_err(|error| error.to_string())?;
    }
    let reading = reads_as(format, &sample.placed.image, &sample.dialect, &sample.tree)?;
    ensure(reading.warnings.is_empty() != sample.placed.suspect, || {
        format!("{:?} gives the warnings {:?}", sample.placement, reading.warnings)
    })?;
    Ok(sample)
}

/// `mkfs` refuses just the trees that the model objects to, and stores the others.
pub(super) fn built(format: FormatParts, tree: &Tree, dialect: &Dialect) -> Verdict {
    let options = BuildOptions { dialect: dialect.clone(), ..BuildOptions::default() };
    let objections = format.model.objections(tree, dialect);
    let image = match format::build(format.file_system, tree, &options) {
        Ok(image) => image,
        Err(refusals) => {
            return ensure(!objections.is_empty(), || format!("only mkfs refuses: {refusals:?}"));
        }
    };
    ensure(objections.is_empty(), || format!("only the model objects: {objections:?}"))?;
    let reading = reads_as(format, &image, dialect, tree)?;
    // The only warning that a tree itself can earn is for a link that leads nowhere.
    let has_links = tree.iter().any(|(_, node)| node.kind == Kind::Link);
    ensure(has_links || reading.warnings.is_empty(), || {
        format!("mkfs earns the warnings {:?}", reading.warnings)
    })
}

/// Both sides find `tree` in `dialect`, and the image is valid without being told what it can show.
pub(super) fn reads_as(
    format: FormatParts,
    image: &[u8],
    dialect: &Dialect,
    tree: &Tree,
) -> Verdict<Reading> {
    let scan = |pins: &Dialect| {
        format
            .file_system
            .scan(image, &ScanOptions::silent(pins))
            .map_err(|error| error.to_string())
    };
    let reading = agreement::in_its_dialect(format, &*scan(dialect)?, image)?;
    let guesses = format.generator.guesses().iter().filter(|(key, _)| *key != "inode-start");
    let unshown = guesses.filter_map(|&(key, values)| {
        // A wrong count is a warning, and the count is the evidence for which inodes are free.
        let is_hidden = key == "free-inode" && !reading.warnings.is_empty();
        dialect.get(key).filter(|value| is_hidden || values.contains(value)).map(|it| (key, it))
    });
    let pins = unshown.fold(Dialect::new(), |all, (key, value)| all.with(key, value));
    agreement::has_no_errors(&*scan(&pins)?)?;
    ensure(reading.tree == *tree, || format!("{tree:?} reads back as {:?}", reading.tree))?;
    Ok(reading)
}
