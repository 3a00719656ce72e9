//! The two text protocols: whatever parses is written back the same, and can be acted on.

use super::{FormatParts, Verdict, ensure, round_trips, sequences};
use crate::base::dialect::Dialect;
use crate::base::text;
use crate::base::tree::{self, Tree, operation};
use crate::volume::format;
use crate::volume::fs::BuildOptions;

/// Room for a few files, so that a short script can fill it.
const DISK_BYTES: u64 = 8 << 10;

pub(super) fn listing(text: &[u8]) -> Verdict {
    let tree = match tree::listing::parse(text) {
        Ok(tree) => tree,
        Err(error) => return is_printable(&error.to_string()),
    };
    let again = tree::listing::parse(&tree::listing::render(&tree));
    ensure(again.as_ref().ok() == Some(&tree), || format!("{tree:?} reads back as {again:?}"))?;
    FormatParts::all().try_for_each(|format| round_trips::built(format, &tree, &Dialect::new()))
}

pub(super) fn operations(text: &[u8]) -> Verdict {
    let mut operations = Vec::new();
    for (_, line) in text::lines(&text::decode(text)) {
        match operation::parse(line) {
            Ok(operation) => operations.extend(operation),
            Err(reason) => is_printable(&reason.to_string())?,
        }
    }
    for operation in &operations {
        let again = operation::parse(operation.to_string().as_bytes());
        ensure(again == Ok(Some(operation.clone())), || {
            format!("{operation:?} reads back as {again:?}")
        })?;
    }
    FormatParts::all().try_for_each(|format| {
        let options = BuildOptions { size: Some(DISK_BYTES), ..BuildOptions::default() };
        let image = format::build(format.file_system, &Tree::new(), &options);
        let image = image.map_err(|refusals| format!("{refusals:?}"))?;
        sequences::follow(format, image, &format.model.default_dialect(), &operations).map(drop)
    })
}

fn is_printable(message: &str) -> Verdict {
    ensure(!message.chars().any(char::is_control), || format!("{message:?} is not printable"))
}
