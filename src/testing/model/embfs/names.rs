//! What `i_name` may hold: the dialect keys `name-bytes` and `slash`.

use super::layout::NAME_BYTES;
use super::superblock::Superblock;
use crate::base::dialect::Dialect;
use crate::base::text::Escaped;
use crate::testing::model::Flaw;
use crate::testing::model::flaw::message;
use crate::testing::model::reading::allows;

#[derive(Clone, Copy)]
pub(super) struct NameRules {
    pub end_with_nul: bool,
    pub may_have_slashes: bool,
}

impl NameRules {
    pub fn of(dialect: &Dialect) -> Self {
        Self {
            end_with_nul: dialect.get("name-bytes") == Some("127"),
            may_have_slashes: dialect.get("slash") == Some("allowed"),
        }
    }

    /// The rules that `pins` set or the names show. `None` if a pin has no meaning.
    pub fn evident(superblock: &Superblock, pins: &Dialect) -> Option<Self> {
        let mut rules = Self::of(pins);
        if pins.get("slash").is_none() {
            let names = superblock.used_inodes().map(|inode| superblock.view.name(inode));
            let paths = names.filter(|name| name.contains(&b'/') && str::from_utf8(name).is_ok());
            let paths: Vec<&[u8]> = paths.collect();
            let mut parts = paths.iter().flat_map(|path| path.split(|&byte| byte == b'/'));
            // One flipped bit can make one.
            rules.may_have_slashes =
                paths.len() >= 2 && parts.all(|part| !matches!(part, b"" | b"." | b".."));
        }
        (allows(pins, "name-bytes", rules.name_bytes()) && allows(pins, "slash", rules.slash()))
            .then_some(rules)
    }

    pub fn name_bytes(self) -> &'static str {
        if self.end_with_nul { "127" } else { "128" }
    }

    pub fn slash(self) -> &'static str {
        if self.may_have_slashes { "allowed" } else { "forbidden" }
    }

    /// Checks what EMBFS asks of the name at `offset`, beyond what all formats do.
    pub fn check(self, name: &[u8], offset: usize) -> Result<(), Flaw> {
        let described = |fault: &'static str| {
            let name = name.to_vec();
            message!("i_name `{}` {fault}", Escaped(&name))
        };
        if str::from_utf8(name).is_err() {
            Err(Flaw::spec(offset, described("is not UTF-8")))
        } else if self.end_with_nul && name.len() == NAME_BYTES {
            Err(Flaw::convention(offset, described("does not end with a NUL")))
        } else if !self.may_have_slashes && name.contains(&b'/') {
            Err(Flaw::convention(offset, described("contains a slash")))
        } else {
            Ok(())
        }
    }
}
