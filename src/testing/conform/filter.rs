//! Choosing cases by name.

use globset::{Glob, GlobSet, GlobSetBuilder};

/// Globs in which `*` also matches `/`. One that names a folder of cases takes all in it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter(GlobSet);

impl Filter {
    /// Without any glob, every case is chosen.
    pub fn new(globs: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, globset::Error> {
        let mut set = GlobSetBuilder::new();
        for glob in globs {
            let glob = glob.as_ref().trim_end_matches('/');
            set.add(Glob::new(glob)?).add(Glob::new(&format!("{glob}/*"))?);
        }
        set.build().map(Self)
    }

    pub fn takes_all(&self) -> bool {
        self.0.is_empty()
    }

    pub fn takes(&self, name: &str) -> bool {
        self.takes_all() || self.0.is_match(name)
    }
}

#[cfg(test)]
mod tests {
    use super::Filter;

    #[test]
    fn takes_names_folders_and_globs() {
        let takes = |glob| Filter::new([glob]).unwrap().takes("valid/chain/backwards");
        assert!(["valid/chain/backwards", "valid/", "*/chain", "*back*"].into_iter().all(takes));
        assert!(!["valid/chain/back", "chain", "damaged/*"].into_iter().any(takes));
    }
}
