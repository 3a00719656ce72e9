//! The file of known failures: a line of `[ROLE] NAME` for each, where NAME may be a glob.

use super::case::Role;
use super::filter::Filter;
use crate::base::text::{self, Escaped};
use crate::base::tree::syntax::LineError;

const VERSION: u32 = 1;

#[derive(Clone, Debug, Default)]
pub(crate) struct KnownFailures(Vec<Entry>);

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub line: usize,
    /// `None` stands for every role.
    pub role: Option<Role>,
    pub name: String,
    filter: Filter,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadEntry {
    #[error("`{}` is not NAME or ROLE NAME; a comment starts with #", excerpt(.0))]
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
        let mut entries = Vec::new();
        for (line, bytes) in text::lines(&text::decode(file)) {
            let before_comment = bytes.split(|&byte| byte == b'#').next().unwrap_or_default();
            let entry = parse_line(line, before_comment);
            entries.extend(entry.map_err(|reason| LineError { line, reason })?);
        }
        Ok(Self(entries))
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
        &self.0
    }

    pub fn covers(&self, role: Role, name: &str) -> bool {
        self.0.iter().any(|entry| entry.covers(role, name))
    }
}

fn parse_line(line: usize, bytes: &[u8]) -> Result<Option<Entry>, BadEntry> {
    // Joining files leaves byte-order marks in the middle, and DOS editors end theirs with ^Z.
    let is_gap = |c: char| c.is_whitespace() || matches!(c, ':' | '\u{feff}' | '\x1a');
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
    fn names_the_line_that_it_cannot_take() {
        let error = |file: &str| KnownFailures::parse(file.as_bytes()).unwrap_err().to_string();
        assert!(error("version 2").starts_with("line 1: version 2 needs a newer fsvet"));
        assert!(error("\nvalid/a is slow").starts_with("line 2: `valid/a is slow` is not NAME"));
        assert!(error("valid/[a").contains("unclosed character class"));
    }
}
