//! Leads from a failure of a writer, a formatter or a driver to its cause.
//!
//! Only the last image is judged, and by then later operations may have buried the mistake. So a
//! driver is run on ever longer prefixes of its operations until one fails. Bisection would be
//! quicker, but could miss the first: an image can go wrong and come right again. The report then
//! shows the bytes which that operation changed, and the wrong structure in the image that it left.

mod structure;

use super::case::{Group, Input};
use super::excerpt::operation_line;
use super::failure::{Failure, FailureSite};
use super::hardships::Hardships;
use super::judge::{Judge, Judgement, Trial, Verdict};
use super::subject::{Halt, Subject};
use structure::Layout;

/// Whether `trial` fails again. If not, the failure in `judgement` says so.
pub(crate) fn recurs(
    judge: &Judge,
    subject: &dyn Subject,
    trial: &Trial,
    judgement: &mut Judgement,
) -> Result<bool, Halt> {
    // A program that had to be stopped is not waited for again.
    if let Verdict::Failed(failure @ Failure { runaway: false, .. }) = &mut judgement.verdict
        && judge
            .try_afresh(subject, trial)?
            .failure()
            .is_none_or(|it| it.optional && !failure.optional)
    {
        *failure = failure.clone().fleeting("a second time on this input");
        return Ok(false);
    }
    Ok(true)
}

/// Adds to the failure in `judgement` what further runs and the field map tell.
pub(crate) fn diagnose(
    judge: &Judge,
    subject: &dyn Subject,
    trial: &Trial,
    judgement: &mut Judgement,
) -> Result<(), Halt> {
    let Judgement { verdict: Verdict::Failed(failure), left, .. } = judgement else {
        return Ok(());
    };
    let pins = judge.pins_with(&trial.dialect);
    let mut site = failure.exhibits.site.clone();
    let mut last_right = None;
    if let Input::Operations { image, operations } = &trial.input
        && trial.group != Group::Damaged
        && !failure.takes_hardship
        && !failure.runaway
        && let Some(found) = first_wrong(judge, subject, trial, image, failure)?
    {
        let mut moment = match found.count.checked_sub(1) {
            Some(index) => format!("after {}", operation_line(index, &operations[index])),
            None => "with no operations at all".into(),
        };
        if found.count < operations.len() {
            let actual = found.failure.details.iter().find(|(label, _)| *label == "actual");
            moment += &format!("\n{}", found.failure.cause);
            moment.extend(actual.map(|(_, text)| format!(": {text}")));
            (site, failure.exhibits.first_wrong) = (found.failure.exhibits.site, found.left);
        }
        failure.details.push(("wrong", moment));
        last_right = Some(found.last_right);
    }

    let exhibits = &failure.exhibits;
    let later = exhibits.later.as_ref().map_or(&None, |run| &run.left);
    let images = [later, &exhibits.cut, &exhibits.first_wrong, left];
    let Some(image) = images.into_iter().flatten().next() else { return Ok(()) };
    let layout = Layout::of(judge.file_system, image, &pins);
    // A leaked block, say, has no fields. The entry that should own it is the better lead.
    if let (Some(FailureSite::Byte(offset)), Some(before)) = (&site, &last_right)
        && layout.field_at(*offset).is_none()
    {
        site = layout.first_change_to_an_entry(before).map(FailureSite::Byte).or(site);
    }
    let parts = [
        ("changes", last_right.map(|before| layout.changes(&before))),
        ("structure", site.map(|site| layout.structure(&site))),
    ];
    for (label, lines) in parts {
        failure.details.extend(lines.filter(|it| !it.is_empty()).map(|it| (label, it.join("\n"))));
    }
    Ok(())
}

/// The shortest prefix of the operations that fails.
struct WrongPrefix {
    count: usize,
    failure: Failure,
    left: Option<Vec<u8>>,
    /// The image after one operation fewer.
    last_right: Vec<u8>,
}

/// `None` if even the whole sequence is right this time.
fn first_wrong(
    judge: &Judge,
    subject: &dyn Subject,
    trial: &Trial,
    image: &[u8],
    whole: &Failure,
) -> Result<Option<WrongPrefix>, Halt> {
    let judge = Judge { hardships: Hardships::default(), ..judge.clone() };
    let operations = trial.input.operations();
    let mut last_right = image.to_vec();
    for count in 0..=operations.len() {
        let input =
            Input::Operations { image: image.to_vec(), operations: operations[..count].to_vec() };
        let prefix = Trial { group: trial.group, dialect: trial.dialect.clone(), input };
        let Judgement { verdict, left, .. } = judge.try_on(subject, &prefix)?;
        match verdict {
            Verdict::Failed(failure) if whole.optional || !failure.optional => {
                return Ok(Some(WrongPrefix { count, failure, left, last_right }));
            }
            _ => last_right = left.unwrap_or(last_right),
        }
    }
    Ok(None)
}
