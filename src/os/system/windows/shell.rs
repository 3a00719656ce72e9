//! Command lines with backslashes in their paths, and commands for cmd.exe.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use crate::base::text::Escaped;
use crate::os::system::Piece;

pub(crate) const SETTING_A_VARIABLE: &str = "set it before you start fsvet";

/// Either kind of quote holds a word together, and a backslash is an ordinary character.
pub(crate) fn split(line: &str) -> Option<Vec<String>> {
    let (mut words, mut word, mut open) = (Vec::new(), None::<String>, None);
    for character in line.chars() {
        match (character, open) {
            (_, Some(quote)) if character == quote => open = None,
            ('"' | '\'', None) => {
                open = Some(character);
                word.get_or_insert_default();
            }
            (_, None) if character.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.extend(word);
    open.is_none().then_some(words)
}

/// The result passes through cmd.exe, and then the program's own parser.
pub(crate) fn quote(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    if !word.is_empty() && word.chars().all(|it| it.is_alphanumeric() || r"\/:._-+".contains(it)) {
        return word.into_owned();
    }
    let (mut quoted, mut backslashes) = (String::from('"'), 0);
    for character in word.chars() {
        match character {
            // Backslashes count only before a quote, and there they are doubled.
            '"' => quoted += &(r"\".repeat(backslashes) + r#""""#),
            // cmd.exe expands variables inside quotes too.
            '%' => quoted += &(r"\".repeat(backslashes) + r#""^%""#),
            _ => quoted.push(character),
        }
        backslashes = if character == '\\' { backslashes + 1 } else { 0 };
    }
    quoted + &r"\".repeat(backslashes) + "\""
}

/// cmd.exe has no mktemp(1), so the directory has a fixed place and is emptied first.
pub(crate) struct Script(PathBuf);

impl Script {
    pub fn new(fallback: &Path) -> Self {
        Self(fallback.join("rerun"))
    }

    pub fn start(&self) -> String {
        format!("rmdir /s /q {0} 2>nul & mkdir {0}", quote(&self.0))
    }

    pub fn copy(&self, file: &Path) -> String {
        format!("copy /b {} {} >nul", quote(file), quote(&self.0))
    }

    pub fn word(&self, pieces: &[Piece]) -> String {
        let text = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Untrusted(bytes) => match super::process::argument(bytes) {
                Some(printable) => printable.to_string_lossy().into_owned(),
                None => Escaped(bytes).to_string(),
            },
            Piece::Temporary(name) => self.0.join(name).to_string_lossy().into_owned(),
        };
        quote(pieces.iter().map(text).collect::<String>())
    }
}
