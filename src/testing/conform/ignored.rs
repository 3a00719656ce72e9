//! The parts of a tree that a partial program is not judged on.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ignored {
    /// The bytes of files, and the targets of links.
    pub contents: bool,
    pub modes: bool,
    /// The bits that a dialect keeps in a mode's field for itself.
    #[serde(skip)]
    pub mode_bits: u32,
}

impl Ignored {
    /// The part that `--ignore` calls `name`.
    pub fn by_name(name: &str) -> Option<Self> {
        let (contents, modes) = (name == "contents", name == "modes");
        (contents || modes).then(|| Self { contents, modes, ..Self::default() })
    }

    /// As `--ignore` takes them.
    pub fn names(self) -> Vec<&'static str> {
        let parts = [(self.contents, "contents"), (self.modes, "modes")];
        parts.into_iter().filter_map(|(is_ignored, name)| is_ignored.then_some(name)).collect()
    }

    /// What either leaves out.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        let (contents, modes) = (self.contents || other.contents, self.modes || other.modes);
        Self { contents, modes, ..self }
    }

    pub fn is_same_mode(self, one: u32, other: u32) -> bool {
        self.modes || (one ^ other) & !self.mode_bits == 0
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
