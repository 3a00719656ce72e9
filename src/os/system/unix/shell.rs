//! Command lines in the syntax of a POSIX shell.

use std::path::Path;

use crate::base::text::Escaped;
pub(crate) use crate::base::text::quoted as quote;
use crate::os::system::Piece;

/// How to set a variable for a program that no shell runs.
pub(crate) const SETTING_A_VARIABLE: &str = "put `env` first";

/// The words of `line`. `None` if a quote is not closed.
pub(crate) fn split(line: &str) -> Option<Vec<String>> {
    shlex::split(line)
}

/// Spells the parts of a command that works in a new, temporary directory.
pub(crate) struct Script;

impl Script {
    /// A shell that cannot make a temporary directory makes one in `_fallback`.
    pub fn new(_fallback: &Path) -> Self {
        Self
    }

    /// The command that makes the directory.
    pub fn start(&self) -> String {
        "t=$(mktemp -d)".to_owned()
    }

    /// The command that copies `file` into it.
    pub fn copy(&self, file: &Path) -> String {
        format!("cp {} \"$t\"", quote(file))
    }

    pub fn word(&self, pieces: &[Piece]) -> String {
        let spell = |piece: &Piece| match piece {
            Piece::Text(text) => quote(text),
            Piece::Untrusted(bytes) => printable(bytes),
            Piece::Temporary(name) => format!("\"$t\"/{name}"),
        };
        if pieces.is_empty() { quote("") } else { pieces.iter().map(spell).collect() }
    }
}

/// A word that gives `bytes`, and holds nothing that could steer a terminal.
fn printable(bytes: &[u8]) -> String {
    let shows_as_it_is =
        |text: &&str| text.split('\\').all(|part| Escaped(part.as_bytes()).to_string() == part);
    if let Some(text) = str::from_utf8(bytes).ok().filter(shows_as_it_is) {
        return quote(text);
    }
    // A command substitution drops the line feeds at its end.
    let feeds = bytes.iter().rev().take_while(|&&byte| byte == b'\n').count();
    let escape = |&byte: &u8| match byte {
        b'.' | b'/' | b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    let escapes: String = bytes[..bytes.len() - feeds].iter().map(escape).collect();
    format!("\"$(printf '{escapes}')\"{}", r"$'\n'".repeat(feeds))
}
