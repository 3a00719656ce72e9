//! The reader, the check and the model must agree about any bytes.

use std::ops::Range;

use super::{FormatParts, Verdict, ensure};
use crate::Limits;
use crate::base::dialect::Dialect;
use crate::testing::model::{Basis, Reading};
use crate::volume::check::{self, Policy};
use crate::volume::format;
use crate::volume::fs::{Scan, ScanOptions, Severity, Unreadable};

/// Whether there are errors, and if not, what the tree is. Gives the number of errors, if the
/// image can be read.
pub(super) fn on_image(format: FormatParts, image: &[u8]) -> Verdict<Option<usize>> {
    under_pins(format, image, &Dialect::new())
}

pub(super) fn under_pins(
    format: FormatParts,
    image: &[u8],
    pins: &Dialect,
) -> Verdict<Option<usize>> {
    let scan = format.file_system.scan(image, &ScanOptions::silent(pins));
    if let Ok(scan) = &scan {
        stays_inside(&**scan, image)?;
    }
    let errors = scan.as_ref().ok().map(|scan| scan.problems().count(Severity::Error));
    with_the_model(format, scan, image, pins).map(|()| errors)
}

fn with_the_model(
    format: FormatParts,
    scan: Result<Box<dyn Scan>, Unreadable>,
    image: &[u8],
    pins: &Dialect,
) -> Verdict {
    match (scan, format.model.decode(image, pins)) {
        (_, Err(flaw)) if flaw.basis == Basis::TooLarge => Ok(()),
        (Err(_), Err(_)) => Ok(()),
        (Err(error), Ok(_)) => Err(format!("only the model can read the image: {error}")),
        (Ok(scan), Err(flaw)) => {
            ensure(scan.problems().has_errors(), || format!("only the model has an error: {flaw}"))
        }
        (Ok(scan), Ok(reading)) if reading.dialect == scan.dialect() => {
            same_reading(&*scan, image, &reading)
        }
        // A small image can be valid in two dialects that disagree about its tree.
        (Ok(scan), Ok(_)) => in_its_dialect(format, &*scan, image).map(drop),
    }
}

/// The model's reading of a valid image in the dialect of `scan`, which must be the same.
pub(super) fn in_its_dialect(
    format: FormatParts,
    scan: &dyn Scan,
    image: &[u8],
) -> Verdict<Reading> {
    has_no_errors(scan)?;
    let dialect = scan.dialect();
    let reading = format.model.decode(image, &dialect);
    let reading =
        reading.map_err(|flaw| format!("only the model has an error in {dialect}: {flaw}"))?;
    same_reading(scan, image, &reading)?;
    Ok(reading)
}

pub(super) fn has_no_errors(scan: &dyn Scan) -> Verdict {
    match scan.problems().errors().next() {
        Some(error) => {
            Err(format!("a valid image breaks {} at {:?}", error.rule.name, error.range))
        }
        None => Ok(()),
    }
}

fn same_reading(scan: &dyn Scan, image: &[u8], reading: &Reading) -> Verdict {
    has_no_errors(scan)?;
    let tree = format::read_tree(scan, image, &Limits::default()).map_err(|it| it.to_string())?;
    ensure(tree == reading.tree, || {
        format!("the reader has {tree:?}, but the model {:?}", reading.tree)
    })?;
    let warning = scan.problems().iter().find(|it| it.rule.severity == Severity::Warning);
    ensure(warning.is_none() == reading.warnings.is_empty(), || {
        format!("the check warns of {warning:?}, but the model of {:?}", reading.warnings)
    })
}

/// However damaged the image is, nothing that a scan hands out points past its end.
fn stays_inside(scan: &dyn Scan, image: &[u8]) -> Verdict {
    let is_outside = |range: &Range<usize>| range.start > range.end || range.end > image.len();
    let map = scan.map(image);
    let field = map.fields.iter().find(|field| is_outside(&field.range()));
    ensure(field.is_none(), || format!("{field:?} lies outside the image"))?;
    let region = map.regions.iter().find(|region| is_outside(&region.range));
    ensure(region.is_none(), || format!("{region:?} lies outside the image"))?;
    let mut extents = scan.catalog().ids().skip(1).flat_map(|id| scan.extents(image, id));
    let extent = extents.find(is_outside);
    ensure(extent.is_none(), || format!("the extent {extent:?} lies outside the image"))
}

/// What checks clean is recognised, and `fsck` says what the scan found.
pub(super) fn on_detection(format: FormatParts, image: &[u8]) -> Verdict {
    let (file_system, pins) = (format.file_system, Dialect::new());
    let past_the_end =
        file_system.likely_offsets(image, &pins).into_iter().find(|&at| at > image.len());
    ensure(past_the_end.is_none(), || format!("a search suggests offset {past_the_end:?}"))?;
    let is_detected = format::detect(image, &pins).is_some();
    let policy = Policy::default();
    let Ok(scan) = file_system.scan(image, &ScanOptions::silent(&pins)) else { return Ok(()) };
    let is_valid = !scan.problems().has_errors();
    ensure(is_detected || !is_valid, || "a valid image is not detected".into())?;
    let report = check::check(file_system, image, &policy).map_err(|error| error.to_string())?;
    ensure((report.errors_found == 0) == is_valid, || {
        format!("the scan and fsck disagree about {:?}", report.findings)
    })?;
    let unsafe_line = report.findings.iter().find(|it| it.message.chars().any(char::is_control));
    ensure(unsafe_line.is_none(), || format!("a message has a control character: {unsafe_line:?}"))
}
