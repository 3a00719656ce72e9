//! The parts of a tree that a partial program is not judged on.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ignored {
    /// The bytes of files, and the targets of links.
    pub contents: bool,
    pub modes: bool,
}

impl Ignored {
    /// As `--ignore` takes them.
    pub fn names(self) -> Vec<&'static str> {
        let parts = [(self.contents, "contents"), (self.modes, "modes")];
        parts.into_iter().filter_map(|(is_ignored, name)| is_ignored.then_some(name)).collect()
    }

    /// What either leaves out.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self { contents: self.contents || other.contents, modes: self.modes || other.modes }
    }

    /// A line of a listing, with whatever stands in an ignored place made harmless.
    pub fn blank_out(self, line: &[u8]) -> Vec<u8> {
        let mut words: Vec<&[u8]> = line.splitn(4, |&byte| byte == b' ').collect();
        if let Some(mode) = words.get_mut(1).filter(|_| self.modes) {
            *mode = b"0";
        }
        if self.contents {
            words.truncate(3);
        }
        words.join(&b' ')
    }
}
