//! Command lines in the syntax of a POSIX shell.

use std::path::Path;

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

fn printable(bytes: &[u8]) -> String {
    if bytes.iter().all(|byte| (b' '..=b'~').contains(byte)) {
        return quote(&*String::from_utf8_lossy(bytes));
    }
    let escapes: String = bytes.iter().map(|byte| format!("\\{byte:03o}")).collect();
    format!("\"$(printf '{escapes}')\"")
}
