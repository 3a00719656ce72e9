//! What went wrong in one run, in a form that lets failures with one cause be grouped.

use std::fmt::Display;

use super::hardships::Fault;
use super::subject::Attempt;
use crate::base::dialect::Dialect;
use crate::base::tree::TreePath;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    /// The symptom, with nothing in it that belongs to one input.
    pub cause: String,
    /// Tells failures with one symptom apart: the gist of a crash message, for example.
    pub signature: String,
    /// Labelled lines, such as `expected` and `actual`. Anything untrusted in them is escaped,
    /// so a line end in a text is ours.
    pub details: Vec<(&'static str, String)>,
    /// Honest programs differ here, so it counts only in a strict run.
    pub optional: bool,
    /// Whether it is only a ruling of ours that is broken.
    pub against_ruling: bool,
    /// Dialect options under which it would be no failure.
    pub accepted_by: Option<Dialect>,
    /// The program had to be stopped, so each further run like this is slow.
    pub runaway: bool,
    /// The same input passed on a second run, so no change to it explains anything.
    pub is_fleeting: bool,
    /// It shows only when the power or the device fails.
    pub takes_hardship: bool,
    pub exhibits: Box<Exhibits>,
}

/// What leads from a failure to its cause.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Exhibits {
    pub site: Option<FailureSite>,
    /// The image at the moment of the power cut, if one is to blame.
    pub cut: Option<Vec<u8>>,
    /// The image after the first operation that went wrong, if that is not the last.
    pub first_wrong: Option<Vec<u8>>,
    /// The run that is to blame, if that is one after a cut or with a failing device.
    pub later: Option<LaterRun>,
    pub fault: Option<Fault>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LaterRun {
    pub stderr: Vec<u8>,
    pub left: Option<Vec<u8>>,
}

/// Where in an image a failure shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FailureSite {
    Byte(usize),
    Entry(TreePath),
}

impl Failure {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            signature: String::new(),
            details: Vec::new(),
            optional: false,
            against_ruling: false,
            accepted_by: None,
            runaway: false,
            is_fleeting: false,
            takes_hardship: false,
            exhibits: Box::default(),
        }
    }

    #[must_use]
    pub fn at(mut self, site: FailureSite) -> Self {
        self.exhibits.site = Some(site);
        self
    }

    #[must_use]
    pub fn with(mut self, label: &'static str, text: impl Display) -> Self {
        self.details.push((label, text.to_string()));
        self
    }

    #[must_use]
    pub fn contrasting(self, expected: impl Display, actual: impl Display) -> Self {
        self.with("expected", expected).with("actual", actual)
    }

    /// This failure, told apart from others by the gist of `message`.
    #[must_use]
    pub fn signed(self, message: &[u8]) -> Self {
        Self { signature: gist(&String::from_utf8_lossy(message)), ..self }
    }

    /// This failure, which `attempt` showed `when` the plain run had passed.
    #[must_use]
    pub fn shown_by(mut self, attempt: &Attempt, when: impl Display) -> Self {
        let (stderr, left) = (attempt.stderr.clone(), attempt.image().map(<[u8]>::to_vec));
        self.exhibits.later = Some(LaterRun { stderr, left });
        Self { cause: format!("{} {when}", self.cause), against_ruling: false, ..self }
    }

    /// This failure, which did not come again in the `manner` that was tried.
    #[must_use]
    pub fn fleeting(self, manner: &str) -> Self {
        let note = format!(
            "it did not recur, but passed {manner}; does it keep state, or depend on timing?"
        );
        Self { is_fleeting: true, ..self.with("again", note) }
    }

    /// Whether it is worth running the input again in other dialects.
    pub fn may_be_of_a_dialect(&self) -> bool {
        !self.runaway && !self.is_fleeting && !self.takes_hardship
    }

    /// Failures with equal keys probably have one cause.
    pub fn key(&self) -> (&str, &str) {
        (&self.cause, &self.signature)
    }
}

/// The telling line of `message`, without the numbers and names that change with the input.
fn gist(message: &str) -> String {
    let mut lines = message.lines().map(str::trim).filter(|line| !line.is_empty());
    let sanitizer = lines.clone().find(|line| line.starts_with("SUMMARY: "));
    let line = match lines.next() {
        _ if sanitizer.is_some() => sanitizer,
        Some(first) if first.starts_with("Traceback") => lines.next_back(),
        first => first,
    };
    let unquoted = line.unwrap_or_default().split(['\'', '"', '`']).step_by(2);
    let words = unquoted.flat_map(str::split_whitespace).filter_map(lasting_part);
    words.take(12).collect::<Vec<_>>().join(" ")
}

/// A plain word, or a place in source code such as `reader.c:41`.
fn lasting_part(word: &str) -> Option<&str> {
    let word = word.trim_matches(|c: char| c.is_ascii_punctuation() && c != '/');
    let is_plain = |text: &str| text.bytes().all(|c| c.is_ascii_alphabetic() || b"-_".contains(&c));
    let is_place = word.split_once(':').is_some_and(|(file, line)| {
        file.contains('.') && line.bytes().all(|c| c.is_ascii_digit() || c == b':')
    });
    if is_place {
        return word.rsplit('/').next();
    }
    (!word.is_empty() && is_plain(word)).then_some(word)
}

#[cfg(test)]
mod tests {
    use super::gist;

    #[test]
    fn the_gist_keeps_the_place_and_drops_what_the_input_decides() {
        for (message, expected) in [
            ("lua: /src/fs.lua:41: bad block 77\nstack traceback:", "lua fs.lua:41 bad block"),
            ("/tmp/x1/image.img: no file 'a b' at 0x12", "no file at"),
            ("Traceback (most recent):\n  File \"x\"\nIndexError: too far\n", "IndexError too far"),
            (
                "==9==ERROR\nSUMMARY: ASan: overflow r.c:7:3 in f\n==9==",
                "SUMMARY ASan overflow r.c:7:3 in f",
            ),
            ("", ""),
        ] {
            assert_eq!(gist(message), expected);
        }
    }
}
