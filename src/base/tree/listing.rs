//! The listing: a tree as lines of `KIND MODE PATH [DATA]`.

use super::syntax::{LineError, SyntaxError, Words};
use super::{Kind, Node, Tree, TreePath, percent};
use crate::base::text;

/// The start of a line, up to where the space before DATA goes.
pub(crate) fn line_start(kind: Kind, mode: u32, path: &TreePath) -> String {
    let letter = match kind {
        Kind::File => 'f',
        Kind::Directory => 'd',
        Kind::Link => 'l',
    };
    format!("{letter} {mode} {}", percent::encode(path.as_bytes()))
}

pub(crate) fn render(tree: &Tree) -> Vec<u8> {
    let mut out = Vec::new();
    for (path, node) in tree.iter() {
        out.extend(line_start(node.kind, node.mode, path).bytes());
        if !node.data.is_empty() {
            out.push(b' ');
            percent::encode_into(&mut out, &node.data);
        }
        out.push(b'\n');
    }
    out
}

pub(crate) fn parse(listing: &[u8]) -> Result<Tree, LineError> {
    let mut tree = Tree::new();
    for (line, words) in text::lines(&text::decode(listing)) {
        let (path, node) = parse_line(words).map_err(|reason| LineError { line, reason })?;
        if tree.get(&path).is_some() {
            return Err(LineError { line, reason: SyntaxError::ListedTwice(path) });
        }
        tree.insert(path, node);
    }
    Ok(tree)
}

fn parse_line(line: &[u8]) -> Result<(TreePath, Node), SyntaxError> {
    let mut words = Words(line);
    let kind = match words.word("KIND")? {
        b"f" => Kind::File,
        b"d" => Kind::Directory,
        b"l" => Kind::Link,
        other => return Err(SyntaxError::UnknownKind(other.to_vec())),
    };
    let (mode, path, data) = (words.number("MODE")?, words.path("PATH")?, words.data()?);
    if path.is_root() {
        return Err(SyntaxError::RootListed);
    }
    if kind == Kind::Directory && !data.is_empty() {
        return Err(SyntaxError::DirectoryWithData);
    }
    Ok((path, Node { kind, mode, data }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_any_order_line_end_and_letter_case() {
        let tree = parse(b"f 5 /bin/a%20b p(%22%25)%0a\r\nd 7 /bin\r\nf 3 /%65 \n").unwrap();
        assert_eq!(render(&tree), b"d 7 /bin\nf 5 /bin/a%20b p(\"%25)%0A\nf 3 /e\n");
    }

    #[test]
    fn names_the_line_and_the_cause() {
        for (listing, message) in [
            ("f 1 /a\nx 1 /b", "line 2: KIND `x` is not f, d or l"),
            ("f -1 /a", "line 1: MODE `-1` is not a decimal number in range"),
            ("f 1 a", "line 1: PATH `a` does not start with /"),
            ("f 1 /a 5%", "line 1: in DATA, `%` needs two hex digits after it"),
            ("f 1 /a b c", "line 1: in DATA, byte 0x20 must be written %20"),
            ("f 1 /a\n\nd 1 /a", "line 3: /a is listed twice"),
            ("d 1 /", "line 1: the root must not be listed"),
        ] {
            assert_eq!(parse(listing.as_bytes()).unwrap_err().to_string(), message);
        }
    }
}
