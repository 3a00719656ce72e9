//! Operations on an image, in step with the model.

use arbitrary::Unstructured;

use super::{FormatParts, Verdict, ensure, round_trips};
use crate::base::dialect::Dialect;
use crate::base::patch::Workspace;
use crate::base::tree::Operation;
use crate::testing::generate::{Draw, Sample, Workload};
use crate::testing::model::{Fit, Reading};
use crate::volume::fs::{EditError, Editor, ScanOptions};

/// Draws operations for `sample` and follows them. Gives how many found the disk full.
pub(super) fn drawn(
    format: FormatParts,
    sample: &Sample,
    u: &mut Unstructured<'_>,
) -> Verdict<usize> {
    let block = format.generator.shape(&sample.dialect).block;
    let workload =
        Workload { steps: u.within(1..=24), largest_write: 3 * block, fills: u.one_in(2) };
    let operations = format.generator.operations(u, &sample.tree, &sample.dialect, &workload);
    follow(format, sample.placed.image.clone(), &sample.dialect, &operations)
}

/// Applies `operations` to a valid image, and checks it after each. Gives how many found no room.
pub(super) fn follow(
    format: FormatParts,
    image: Vec<u8>,
    dialect: &Dialect,
    operations: &[Operation],
) -> Verdict<usize> {
    let scan = format
        .file_system
        .scan(&image, &ScanOptions::silent(dialect))
        .map_err(|error| error.to_string())?;
    let expected = format.model.decode(&image, dialect).map_err(|flaw| flaw.to_string())?;
    let mut session =
        Session { format, editor: scan.editor(), image, expected, refused_for_room: 0 };
    for (index, operation) in operations.iter().enumerate() {
        session.step(operation).map_err(|fault| format!("step {index}, `{operation}`: {fault}"))?;
    }
    Ok(session.refused_for_room)
}

struct Session<'a> {
    format: FormatParts,
    /// One for all operations, as `fsvet apply` keeps it.
    editor: Editor<'a>,
    image: Vec<u8>,
    /// The first reading, with the tree and the room kept up to date.
    expected: Reading,
    refused_for_room: usize,
}

impl Session<'_> {
    fn step(&mut self, operation: &Operation) -> Verdict {
        let mut workspace = Workspace::new(&mut self.image);
        let reply = self.editor.apply(&mut workspace, operation);
        ensure(reply.is_ok() || workspace.patch().is_empty(), || "a failure wrote".into())?;
        if let Err(EditError::ReadOnly(_)) = reply {
            return Ok(());
        }
        let mut after = self.expected.tree.clone();
        if let Err(reason) = self.format.model.apply(&mut after, operation, &self.expected.dialect)
        {
            return ensure(reply.is_err(), || format!("it must fail: {reason}"));
        }
        match (reply, self.expected.room.fit(operation, &after)) {
            (Ok(()), Fit::Never) => Err("it succeeds without room".into()),
            (Ok(()), _) => {
                self.expected.room.record(operation, &after);
                self.expected.tree = after;
                self.is_as_expected()
            }
            (Err(EditError::NoRoom), Fit::Maybe | Fit::Never) => {
                self.refused_for_room += 1;
                Ok(())
            }
            (Err(error), _) => Err(format!("it must succeed: {error}")),
        }
    }

    fn is_as_expected(&self) -> Verdict {
        let Reading { dialect, tree, warnings, unowned_blocks, .. } = &self.expected;
        let reading = round_trips::reads_as(self.format, &self.image, dialect, tree)?;
        ensure(reading.unowned_blocks <= *unowned_blocks, || "it leaks blocks".into())?;
        ensure(reading.warnings.is_empty() || !warnings.is_empty(), || {
            format!("it earns the warnings {:?}", reading.warnings)
        })
    }
}
