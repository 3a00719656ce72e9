//! The first difference between the expected tree and the actual one.

use crate::base::text::Count;
use crate::base::tree::{Kind, Node, Tree, TreePath, percent};
use crate::testing::conform::failure::{Failure, FailureSite};
use crate::testing::conform::ignored::Ignored;

/// Compares names, kinds and contents.
pub(super) fn contents(expected: &Tree, actual: &Tree, ignored: Ignored) -> Result<(), Failure> {
    paths(expected, actual)?;
    for (path, wanted, found) in pairs(expected, actual) {
        if wanted.kind != found.kind {
            let failure = of_entry("an entry has the wrong kind", path);
            return Err(failure.contrasting(describe(wanted), describe(found)));
        }
        if !ignored.contents && wanted.data != found.data {
            return Err(data_difference(path, wanted, found));
        }
    }
    Ok(())
}

/// Compares modes too.
pub(super) fn everything(expected: &Tree, actual: &Tree, ignored: Ignored) -> Result<(), Failure> {
    contents(expected, actual, ignored)?;
    match pairs(expected, actual)
        .find(|(_, wanted, found)| !ignored.is_same_mode(wanted.mode, found.mode))
    {
        Some((path, wanted, found)) => Err(of_entry("an entry has the wrong mode", path)
            .contrasting(format!("mode {}", wanted.mode), format!("mode {}", found.mode))),
        None => Ok(()),
    }
}

/// Compares what a host directory shows. `executable` is the mode bit that means so, if any.
pub(super) fn on_host(
    expected: &Tree,
    actual: &Tree,
    executable: Option<u32>,
    ignored: Ignored,
) -> Result<(), Failure> {
    let mut actual = actual.clone();
    for (path, link) in expected.iter().filter(|(_, node)| node.kind == Kind::Link) {
        if actual.get(path).is_some_and(|found| is_rerooted(path, link, found)) {
            actual.insert(path.clone(), link.clone());
        }
    }
    contents(expected, &actual, ignored)?;
    executable
        .filter(|_| !ignored.modes)
        .map_or(Ok(()), |bit| executable_bits(expected, &actual, bit))
}

/// Whether `found` is the absolute `link` made relative, so that it stays inside the directory.
fn is_rerooted(path: &TreePath, link: &Node, found: &Node) -> bool {
    let from_holder = [path.as_bytes(), b"/../", &found.data].concat();
    found.kind == Kind::Link
        && link.data.starts_with(b"/")
        && !found.data.starts_with(b"/")
        && resolved(&link.data) == resolved(&from_holder)
}

fn resolved(path: &[u8]) -> Vec<&[u8]> {
    let mut names: Vec<&[u8]> = Vec::new();
    for name in path.split(|&byte| byte == b'/') {
        match name {
            b"" | b"." => {}
            b".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names
}

/// An extractor need not restore modes, but one that visibly does must get them right.
fn executable_bits(expected: &Tree, actual: &Tree, bit: u32) -> Result<(), Failure> {
    let files = || pairs(expected, actual).filter(|(_, wanted, _)| wanted.kind == Kind::File);
    let wrong = files().find(|(_, wanted, found)| (wanted.mode & bit != 0) != (found.mode != 0));
    let Some((path, _, found)) = wrong else { return Ok(()) };
    let treats_all_alike = files().all(|(_, _, other)| other.mode == found.mode);
    let cause = match treats_all_alike {
        true => "the executable bit is not restored",
        false => "the executable bit is wrong",
    };
    let word = |is_executable| if is_executable { "executable" } else { "not executable" };
    Err(Failure { optional: treats_all_alike, ..Failure::new(cause) }
        .with("path", shown(path))
        .contrasting(word(found.mode == 0), word(found.mode != 0)))
}

fn pairs<'a>(
    expected: &'a Tree,
    actual: &'a Tree,
) -> impl Iterator<Item = (&'a TreePath, &'a Node, &'a Node)> {
    expected.iter().filter_map(|(path, wanted)| Some((path, wanted, actual.get(path)?)))
}

fn paths(expected: &Tree, actual: &Tree) -> Result<(), Failure> {
    let only_in = |tree: &Tree, other: &Tree| {
        let mut lone = tree.iter().filter(|(path, _)| other.get(path).is_none());
        let (path, node) = lone.next()?;
        let more = match lone.count() {
            0 => String::new(),
            count => format!(", and {}", Count(count as u64, "other path")),
        };
        Some((
            FailureSite::Entry(path.clone()),
            format!("{} ({}){more}", shown(path), describe(node)),
        ))
    };
    Err(match (only_in(expected, actual), only_in(actual, expected)) {
        (None, None) => return Ok(()),
        (Some((site, missing)), None) => {
            Failure::new("an entry is missing").at(site).contrasting(missing, "nothing")
        }
        (None, Some((site, extra))) => {
            Failure::new("there is an extra entry").at(site).contrasting("nothing", extra)
        }
        (Some((_, missing)), Some((site, extra))) => {
            Failure::new("an entry has the wrong name").at(site).contrasting(missing, extra)
        }
    })
}

fn of_entry(cause: &str, path: &TreePath) -> Failure {
    Failure::new(cause).at(FailureSite::Entry(path.clone())).with("path", shown(path))
}

pub(super) fn data_difference(path: &TreePath, wanted: &Node, found: &Node) -> Failure {
    const SHOWN: usize = 24;
    let same = wanted.data.iter().zip(&found.data).take_while(|(a, b)| a == b).count();
    let cause = match wanted.kind {
        Kind::Link => "a link has the wrong target",
        _ if same == found.data.len() => "a file is cut short",
        _ if same == wanted.data.len() => "a file is too long",
        _ => "a file has the wrong contents",
    };
    let from_there = |node: &Node| {
        let size = Count(node.data.len() as u64, "byte");
        match &node.data[same..] {
            [] => format!("the end (of {size})"),
            rest => format!("{} (of {size})", percent::encode(&rest[..rest.len().min(SHOWN)])),
        }
    };
    Failure::new(cause)
        .at(FailureSite::Entry(path.clone()))
        .with("path", format!("{}, from byte {same}", shown(path)))
        .contrasting(from_there(wanted), from_there(found))
}

pub(super) fn describe(node: &Node) -> String {
    match node.kind {
        Kind::File => format!("a file of {}", Count(node.data.len() as u64, "byte")),
        Kind::Directory => "a directory".into(),
        Kind::Link => "a link".into(),
    }
}

/// A path as a listing has it, without its middle if it is very long.
pub(super) fn shown(path: &TreePath) -> String {
    const EACH_END: usize = 150;
    match path.as_bytes() {
        bytes if bytes.len() <= 2 * EACH_END => percent::encode(bytes),
        bytes => {
            let (start, end) = (&bytes[..EACH_END], &bytes[bytes.len() - EACH_END..]);
            format!("{} ... {}", percent::encode(start), percent::encode(end))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::tree::listing;

    const NOTHING: Ignored = Ignored { contents: false, modes: false, mode_bits: 0 };

    fn tree(text: &str) -> Tree {
        listing::parse(text.as_bytes()).unwrap()
    }

    #[test]
    fn names_each_kind_of_difference() {
        for (actual, cause) in [
            ("", "an entry is missing"),
            ("f 1 /a xyz\nf 1 /b", "there is an extra entry"),
            ("f 1 /A xyz", "an entry has the wrong name"),
            ("l 1 /a xyz", "an entry has the wrong kind"),
            ("f 1 /a xy", "a file is cut short"),
            ("f 1 /a xyz%00", "a file is too long"),
            ("f 0 /a xyz", "an entry has the wrong mode"),
        ] {
            assert_eq!(
                everything(&tree("f 1 /a xyz"), &tree(actual), NOTHING).unwrap_err().cause,
                cause
            );
        }
    }

    #[test]
    fn points_at_the_first_wrong_byte() {
        let failure = contents(&tree("f 1 /a xyz"), &tree("f 0 /a x%1Bz"), NOTHING).unwrap_err();
        let lines: Vec<&str> = failure.details.iter().map(|(_, text)| text.as_str()).collect();
        assert_eq!(lines, ["/a, from byte 1", "yz (of 3 bytes)", "%1Bz (of 3 bytes)"]);
    }

    #[test]
    fn an_absolute_link_may_be_made_relative() {
        let check = |link| on_host(&tree("d 0 /d\nl 0 /d/l /x"), &tree(link), None, NOTHING);
        assert_eq!(check("d 0 /d\nl 0 /d/l ../x"), Ok(()));
        assert!(check("d 0 /d\nl 0 /d/l x").is_err());
    }

    #[test]
    fn modes_on_a_host_may_be_ignored_but_not_mixed_up() {
        let check = |files| on_host(&tree("f 4 /a\nf 3 /b"), &tree(files), Some(4), NOTHING);
        assert_eq!(check("f 1 /a\nf 0 /b"), Ok(()));
        assert!(check("f 0 /a\nf 0 /b").unwrap_err().optional);
        assert!(!check("f 0 /a\nf 1 /b").unwrap_err().optional);
    }
}
