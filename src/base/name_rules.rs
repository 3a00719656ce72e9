//! The names that a system lets a file have.

use std::borrow::Cow;

/// The longest name that hosts take, in bytes.
const LONGEST: usize = 255;

/// What Windows takes for a device in any directory, in any case and with any extension.
const DEVICES: [&str; 6] = ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"];
const NUMBERED_DEVICES: [&str; 2] = ["COM", "LPT"];

/// What a system asks of a name, beyond the rules of POSIX.
///
/// Whether two names are the same, as with another letter case, depends on the volume. That is
/// found out by trying.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NameRules {
    Bytes,
    Unicode,
    Windows,
    /// For a volume that cannot be tried: names also have to differ in more than their case.
    Portable,
}

impl NameRules {
    pub const HOST: Self = if cfg!(windows) {
        Self::Windows
    } else if cfg!(target_vendor = "apple") {
        Self::Unicode
    } else {
        Self::Bytes
    };

    /// `name` cut to at most `len` bytes, and not inside a character if that matters.
    pub fn cut(self, name: &[u8], len: usize) -> &[u8] {
        match str::from_utf8(name) {
            Ok(text) if self >= Self::Unicode => &name[..text.floor_char_boundary(len)],
            _ => &name[..len.min(name.len())],
        }
    }

    /// What two names in a directory must not share.
    pub fn identity(self, name: &[u8]) -> Cow<'_, [u8]> {
        match self {
            Self::Portable => String::from_utf8_lossy(name).to_uppercase().into_bytes().into(),
            _ => name.into(),
        }
    }

    /// Whether `name` can be that of a file in a directory, and mean nothing else.
    pub fn accepts(self, name: &[u8]) -> bool {
        let is_plain = !matches!(name, b"" | b"." | b"..")
            && name.len() <= LONGEST
            && !name.iter().any(|&byte| self.forbids(byte));
        is_plain
            && (self < Self::Unicode || str::from_utf8(name).is_ok())
            && (self < Self::Windows || !matches!(name, [.., b'.' | b' ']) && !is_device(name))
    }

    /// An accepted name that looks like `name` and ends in `~number`.
    pub fn substitute(self, name: &[u8], number: u64) -> Vec<u8> {
        let mut stem = Vec::new();
        for chunk in name.utf8_chunks() {
            stem.extend(chunk.valid().bytes().map(|it| if self.forbids(it) { b'_' } else { it }));
            let invalid = chunk.invalid().iter();
            stem.extend(invalid.map(|&it| if self >= Self::Unicode { b'_' } else { it }));
        }
        let suffix = format!("~{number}");
        if self >= Self::Windows && is_device(&[&stem, suffix.as_bytes()].concat()) {
            stem.insert(0, b'_');
        }
        [self.cut(&stem, LONGEST - suffix.len()), suffix.as_bytes()].concat()
    }

    fn forbids(self, byte: u8) -> bool {
        matches!(byte, b'/' | 0)
            || self >= Self::Windows && (byte < b' ' || br#"\:*?"<>|"#.contains(&byte))
    }
}

fn is_device(name: &[u8]) -> bool {
    let stem = name.split(|&byte| byte == b'.').next().unwrap_or_default();
    let stem = String::from_utf8_lossy(stem.trim_ascii_end()).to_ascii_uppercase();
    let unnumbered = stem.strip_suffix(|it| matches!(it, '0'..='9' | '¹' | '²' | '³'));
    DEVICES.contains(&&*stem) || unnumbered.is_some_and(|it| NUMBERED_DEVICES.contains(&it))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::NameRules::{Bytes, Unicode, Windows};

    #[test]
    fn windows_gets_a_substitute_for_each_name_that_means_something_else() {
        for (name, substitute) in [
            (r"..\up", ".._up~1"),
            ("C:", "C_~1"),
            ("file:stream", "file_stream~1"),
            ("CON", "CON~1"),
            ("nul.txt", "_nul.txt~1"),
            ("aux .tar.gz", "_aux .tar.gz~1"),
            ("Com¹", "Com¹~1"),
            ("lpt9.x", "_lpt9.x~1"),
            ("dot.", "dot.~1"),
            ("space ", "space ~1"),
            ("<*?|\"\t>", "_______~1"),
        ] {
            assert!(
                Unicode.accepts(name.as_bytes()) && !Windows.accepts(name.as_bytes()),
                "{name}"
            );
            assert_eq!(Windows.substitute(name.as_bytes(), 1), substitute.as_bytes());
        }
        for name in ["console", "com10", "a.nul", " a", ".a", "é日"] {
            assert!(Windows.accepts(name.as_bytes()), "{name}");
        }
    }

    #[test]
    fn only_some_systems_take_a_name_that_is_not_unicode() {
        assert!(Bytes.accepts(b"caf\xe9") && !Unicode.accepts(b"caf\xe9"));
        assert_eq!(Unicode.substitute(b"caf\xe9", 2), b"caf_~2");
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: prop::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_substitute_is_accepted(
            start in "(nul|com1)?[. ]{0,2}[é/:\\\\a]{0,200}",
            end: Vec<u8>,
            number: u64,
        ) {
            let name = [start.as_bytes(), &end].concat();
            for rules in [Bytes, Unicode, Windows] {
                prop_assert!(rules.accepts(&rules.substitute(&name, number)));
            }
        }
    }
}
