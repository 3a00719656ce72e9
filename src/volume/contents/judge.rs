//! Judges one file by its name and its bytes.
//!
//! A signature counts for more than the name, so that a wrong extension does no harm. Text is judged
//! by its encoding first, and then by the syntax that its name or its start promises.

use std::ops::Range;

use super::encoding::{self, Encoding, Text};
use super::types::{self, Body, FileType, Stop};
use super::{Judgement, Reference, Verdict};
use crate::volume::fs::budgets::MANY;
use crate::volume::fs::bytes::joined;
use crate::volume::fs::weights::{MOST, VERIFIED};
use crate::volume::fs::{Bits, Effort, Whole};

/// What is unpacked is taken from `effort`.
pub(crate) fn judge(name: &[u8], data: &[u8], effort: &Effort) -> Judgement {
    if data.is_empty() {
        return Judgement::new(Verdict::Unknown, "it is empty");
    }
    if let Some(signed) = types::signed(data).filter(|it| !it.is_text()) {
        return read_as(signed, data, effort);
    }
    let promised = types::promised(name);
    let is_other_type = || types::is_unread_type(data);
    match (encoding::of(data), promised) {
        (Encoding::Text(text), Some(promised)) if !promised.is_text() => {
            match types::signed(&text.bytes) {
                Some(_) => of_text(None, &text, effort),
                None => read_as(promised, data, effort),
            }
        }
        (Encoding::Text(text), _) => of_text(promised, &text, effort),
        (_, Some(promised)) if !promised.is_text() => match read_as(promised, data, effort) {
            it if it.verdict == Verdict::Damaged && is_other_type() => unread(),
            judgement => judgement,
        },
        _ if is_other_type() => unread(),
        (Encoding::Flawed(range, _), _) if range.len() == 1 && types::promises_keystrokes(name) => {
            unread()
        }
        (Encoding::Flawed(range, clause), _) => Judgement::damaged(range, clause).about("text"),
        (Encoding::Binary(range), _) if promised.is_some() || types::promises_text(name) => {
            Judgement::damaged(range, "its name promises text, but it has other bytes")
        }
        (Encoding::Binary(_), _) => unread(),
    }
}

/// The cost of `file` being the one called `name`, against a file of which nothing is known.
pub(super) fn evidence(
    name: &[u8],
    image: &[u8],
    file: &Whole<'_>,
    reference: Option<&Reference>,
    effort: &Effort,
) -> Bits {
    let is_original = |reference: &Reference| {
        let is_affordable = effort.spend(file.extents.iter().map(Range::len).sum());
        let original = is_affordable.then(|| reference.same_as(&joined(image, file.extents)));
        original
            .flatten()
            .is_some_and(|it| it.places.iter().take(MANY).any(|it| it.path.name() == name))
    };
    if reference.is_some_and(is_original) {
        return -VERIFIED;
    }
    let signed = file.extents.first().and_then(|first| types::signed(&image[first.clone()]));
    // A sound file of another type than the name says is likelier to be another file.
    let Some(file_type) = types::promised(name).or(signed) else { return Bits::ZERO };
    if !effort.spend(file.extents.iter().map(Range::len).sum()) {
        return Bits::ZERO;
    }
    let data = joined(image, file.extents);
    if data.is_empty() || file_type.is_text() && !matches!(encoding::of(&data), Encoding::Text(_)) {
        return Bits::ZERO;
    }
    // Bytes after its end are the file's own if its entry says so.
    let body =
        file_type.read(&data, effort).ok().filter(|it| it.len == data.len() || file.is_stored);
    body.map_or(Bits::ZERO, |body| if body.is_verified { -VERIFIED } else { -MOST })
}

fn unread() -> Judgement {
    Judgement::new(Verdict::Unknown, "it is of no type that fsvet can judge")
}

fn of_text(promised: Option<&dyn FileType>, text: &Text<'_>, effort: &Effort) -> Judgement {
    let plain = Judgement::new(Verdict::Plausible, "its encoding holds").about(text.title);
    let syntax = promised.or_else(|| types::signed(&text.bytes));
    let Some(syntax) = syntax.filter(|it| it.is_text() && !text.bytes.is_empty()) else {
        return plain;
    };
    let mut judgement = read_as(syntax, &text.bytes, effort);
    let moved = judgement.range.take().zip(text.offset);
    judgement.range = moved.map(|(range, by)| range.start + by as u64..range.end + by as u64);
    if judgement.verdict == Verdict::Unknown { plain } else { judgement }
}

fn read_as(file_type: &dyn FileType, data: &[u8], effort: &Effort) -> Judgement {
    let judgement = match file_type.read(data, effort) {
        Ok(Body { len, .. }) if len < data.len() => {
            Judgement::new(Verdict::Unknown, "it is well formed, but other bytes follow its end")
        }
        Ok(Body { is_verified: true, .. }) => {
            Judgement::new(Verdict::Verified, "its checksums hold")
        }
        Ok(_) => Judgement::new(Verdict::Plausible, "it is well formed"),
        Err(Stop::Flaw(range, clause)) => Judgement::damaged(range, clause),
        Err(Stop::Unjudged(clause)) => Judgement::new(Verdict::Unknown, clause),
    };
    judgement.about(file_type.title())
}
