//! The verdict on a whole run of the suite or the fuzzer, and what qualifies it.

use std::fmt;

use super::case::Role;
use super::judge::{FREE_KEYS, Judge};
use crate::base::dialect::Dialect;

/// How many of a role's valid inputs were judged, and not skipped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coverage {
    pub role: Role,
    pub judged: u64,
    pub total: u64,
}

impl Coverage {
    pub fn is_thin(&self) -> bool {
        2 * self.judged < self.total
    }
}

/// Options under which a program passes clearly more of the valid cases.
#[derive(Clone, Debug)]
pub(crate) struct DialectHint {
    pub role: Role,
    pub options: Dialect,
    pub passed_without: usize,
    pub passed_with: usize,
}

impl fmt::Display for DialectHint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { passed_without, passed_with, .. } = self;
        let (role, flags) = (self.role.name(), flags(&self.options));
        write!(
            f,
            "with {flags} the {role} passes {passed_with} valid cases, and without only {passed_without}"
        )
    }
}

pub(crate) struct Conclusion<'a> {
    pub judge: &'a Judge,
    pub passed: bool,
    /// Roles in which no valid case passed.
    pub unproven: &'a [Role],
    pub thin: Vec<Coverage>,
    pub hints: &'a [DialectHint],
}

impl Conclusion<'_> {
    /// What a reader of the verdict must know, a sentence each.
    pub fn notes(&self) -> Vec<String> {
        let Self { judge, unproven, .. } = *self;
        let mut notes = Vec::new();
        // No retrial can guess these, and a program that checks one refuses every image.
        let free = judge.file_system.settings().iter().filter(|it| FREE_KEYS.contains(&it.key));
        let is_unexplained = !unproven.is_empty() && self.hints.is_empty();
        for setting in free.filter(|it| is_unexplained && judge.given.get(it.key).is_none()) {
            let (key, field) = (setting.key, setting.help);
            notes.push(format!(
                "the spec gives {field} no value; if yours differs from our ruling, pass --dialect {key}=N"
            ));
        }
        notes.extend(self.hints.iter().map(DialectHint::to_string));
        for Coverage { role, judged, total } in &self.thin {
            let role = role.name();
            notes.push(format!(
                "the verdict on the {role} rests on only {judged} of {total} valid inputs; the rest were skipped"
            ));
        }
        let ignored = judge.ignored.names();
        if !ignored.is_empty() {
            notes.push(format!("{} were not judged (--ignore)", ignored.join(" and ")));
        }
        notes
    }
}

/// The flags that pin `dialect`.
pub(crate) fn flags(dialect: &Dialect) -> String {
    let flags = dialect.iter().map(|(key, value)| match (key, value) {
        ("layout", "packed") => "--packed".to_owned(),
        ("endian" | "lba" | "magic" | "sector-size" | "revision", _) => format!("--{key} {value}"),
        _ => format!("--dialect {key}={value}"),
    });
    flags.collect::<Vec<_>>().join(" ")
}
