//! The file of known failures. A line is `[ROLE] NAME`, where NAME may be a glob, or
//! `[ROLE] cause: TEXT`.

use super::case::Role;
use super::failure::Failure;
use super::filter::Filter;
use crate::base::text::{self, Escaped};
use crate::base::tree::syntax::LineError;

const VERSION: u32 = 1;

#[derive(Clone, Debug, Default)]
pub(crate) struct KnownFailures {
    cases: Vec<Entry>,
    causes: Vec<Cause>,
}

/// Cases that may fail in any way.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub line: usize,
    /// `None` stands for every role.
    pub role: Option<Role>,
    pub name: String,
    filter: Filter,
}

/// A way in which any input may fail. `None` stands for every role, or every signature.
#[derive(Clone, Debug)]
struct Cause {
    role: Option<Role>,
    cause: String,
    signature: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadEntry {
    #[error("`{}` is not NAME, ROLE NAME or ROLE cause: TEXT; a comment starts with #", excerpt(.0))]
    Malformed(Vec<u8>),
    #[error("version {} needs a newer fsvet; this one reads version {VERSION}", Escaped(.0.as_bytes()))]
    OtherVersion(String),
    #[error(transparent)]
    Glob(#[from] globset::Error),
}

impl Entry {
    pub fn covers(&self, role: Role, name: &str) -> bool {
        self.role.is_none_or(|own| own == role) && self.filter.takes(name)
    }
}

impl KnownFailures {
    pub fn parse(file: &[u8]) -> Result<Self, LineError<BadEntry>> {
        let mut known = Self::default();
        for (line, bytes) in text::lines(&text::decode(file)) {
            let before_comment = bytes.split(|&byte| byte == b'#').next().unwrap_or_default();
            match parse_cause(&String::from_utf8_lossy(before_comment)) {
                Some(cause) => known.causes.push(cause),
                None => known.cases.extend(
                    parse_line(line, before_comment)
                        .map_err(|reason| LineError { line, reason })?,
                ),
            }
        }
        Ok(known)
    }

    /// The line that would make `failure` known.
    pub fn line_for(role: Role, failure: &Failure) -> String {
        let (role, (cause, signature)) = (role.name(), failure.key());
        format!("{role} cause: {cause} [{signature}]")
    }

    /// A file that lists `failures`.
    pub fn render<'a>(failures: impl Iterator<Item = (Role, &'a str)>) -> String {
        let lines: String =
            failures.map(|(role, name)| format!("{} {name}\n", role.name())).collect();
        format!(
            "# Cases that are known to fail, for `fsvet conform --known-failures`.\nversion {VERSION}\n{lines}"
        )
    }

    pub fn entries(&self) -> &[Entry] {
        &self.cases
    }

    pub fn covers(&self, role: Role, name: &str) -> bool {
        self.cases.iter().any(|entry| entry.covers(role, name))
    }

    /// Whether the cause of `failure` is known.
    pub fn excuses(&self, role: Role, failure: &Failure) -> bool {
        self.causes.iter().any(|known| {
            known.role.is_none_or(|own| own == role)
                && known.cause == failure.cause
                && known.signature.as_ref().is_none_or(|own| *own == failure.signature)
        })
    }

    pub fn add_cause(&mut self, role: Role, failure: &Failure) {
        let (cause, signature) = (failure.cause.clone(), Some(failure.signature.clone()));
        self.causes.push(Cause { role: Some(role), cause, signature });
    }
}

/// Joining files leaves byte-order marks in the middle, and DOS editors end theirs with ^Z.
fn is_gap(c: char) -> bool {
    c.is_whitespace() || matches!(c, ':' | '\u{feff}' | '\x1a')
}

fn parse_cause(line: &str) -> Option<Cause> {
    let (before, text) = line.split_once("cause:")?;
    let role = match before.trim_matches(is_gap) {
        "" => None,
        name => Some(Role::by_name(name)?),
    };
    let text = Some(text.trim_matches(is_gap)).filter(|text| !text.is_empty())?;
    Some(match text.strip_suffix(']').and_then(|text| text.split_once(" [")) {
        Some((cause, signature)) => {
            Cause { role, cause: cause.into(), signature: Some(signature.into()) }
        }
        None => Cause { role, cause: text.into(), signature: None },
    })
}

fn parse_line(line: usize, bytes: &[u8]) -> Result<Option<Entry>, BadEntry> {
    let text = String::from_utf8_lossy(bytes);
    let words: Vec<&str> = text.split(is_gap).filter(|word| !word.is_empty()).collect();
    let (role, name) = match words[..] {
        [] => return Ok(None),
        ["version", number] if number.parse() == Ok(VERSION) => return Ok(None),
        ["version", number] => return Err(BadEntry::OtherVersion(number.to_owned())),
        [name] => (None, name),
        [role, name] if Role::by_name(role).is_some() => (Role::by_name(role), name),
        _ => return Err(BadEntry::Malformed(bytes.to_vec())),
    };
    if !name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(BadEntry::Malformed(bytes.to_vec()));
    }
    let filter = Filter::new([name])?;
    Ok(Some(Entry { line, role, name: name.to_owned(), filter }))
}

fn excerpt(line: &[u8]) -> Escaped<'_> {
    Escaped(line[..line.len().min(80)].trim_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("../../../tests/fixtures/known-failures-v1.txt");

    #[test]
    fn reads_version_1_as_any_editor_saves_it() {
        let windows = format!("\u{feff}{}", VERSION_1.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin1 = [b"# caf\xe9\r", VERSION_1.replace('\n', " \t\r").as_bytes()].concat();
        for file in [VERSION_1.as_bytes(), windows.as_bytes(), &utf16, &latin1] {
            let known = KnownFailures::parse(file).unwrap();
            assert_eq!(known.entries().len(), 3);
            assert!(known.covers(Role::Extractor, "valid/chain/backwards"));
            assert!(known.covers(Role::Reader, "damaged/chain/cycle"));
            assert!(!known.covers(Role::Driver, "damaged/chain/cycle"));
            assert!(known.covers(Role::Driver, "valid/mv/file"));
        }
    }

    #[test]
    fn a_cause_is_known_with_its_signature_or_with_any() {
        let crash = |message: &str| Failure::new("panics").signed(message.as_bytes());
        let exact = KnownFailures::line_for(Role::Driver, &crash("a.rs:7 too far"));
        let known = KnownFailures::parse(format!("{exact} # why\r\n").as_bytes()).unwrap();
        assert!(known.excuses(Role::Driver, &crash("a.rs:7 too far")));
        assert!(!known.excuses(Role::Driver, &crash("a.rs:8 too far")));
        assert!(!known.excuses(Role::Reader, &crash("a.rs:7 too far")));
        let any = KnownFailures::parse(b"cause: panics").unwrap();
        assert!(any.excuses(Role::Reader, &crash("x")));
        assert!(!any.excuses(Role::Reader, &Failure::new("times out")));
    }

    #[test]
    fn names_the_line_that_it_cannot_take() {
        let error = |file: &str| KnownFailures::parse(file.as_bytes()).unwrap_err().to_string();
        assert!(error("version 2").starts_with("line 1: version 2 needs a newer fsvet"));
        assert!(error("\nvalid/a is slow").starts_with("line 2: `valid/a is slow` is not NAME"));
        assert!(error("valid/[a").contains("unclosed character class"));
    }
}
