//! Placeholders, which another program fills in. Until then, a file need not be well formed.

use std::iter;
use std::ops::Range;

use memchr::memmem;

use super::Stop;
use super::scanner::{Scanner, leading};

pub(super) const TEMPLATE: Stop = Stop::Unjudged("it is a template");
/// These may span lines, and may leave out or repeat what is around them.
const DIRECTIVES: [(&[u8], &[u8]); 6] = [
    (b"{{", b"}}"),
    (b"{%", b"%}"),
    (b"<%", b"%>"),
    (b"[%", b"%]"),
    (b"<?", b"?>"),
    (b"<!--#", b"-->"),
];
/// These stay within a line, and stand only for themselves.
const VARIABLES: [(&[u8], &[u8]); 3] = [(b"${", b"}"), (b"$(", b")"), (b"{#", b"#}")];
const LONGEST_VARIABLE: usize = 160;
/// Shorter ones are escapes in a URL.
const SHORTEST_VARIABLE: usize = 3;
/// How far from a flaw a variable can be its cause.
const NEAR: usize = 40;
/// The length of a bracket and a space.
const BESIDE: usize = 3;

/// Withdraws a flaw that a placeholder may explain. A directive does so from `reach` bytes away.
pub(super) fn excuse(data: &[u8], stop: Stop, reach: usize) -> Stop {
    let Stop::Flaw(range, _) = &stop else { return stop };
    let around = |reach| {
        &data[range.start.saturating_sub(reach)..range.end.saturating_add(reach).min(data.len())]
    };
    let is_template = directives(around(reach)).chain(variables(around(NEAR))).next().is_some();
    if is_template { TEMPLATE } else { stop }
}

/// Withdraws a flaw that ends in or beside a placeholder. Code is too full of their likes for more.
pub(super) fn excuse_token(data: &[u8], stop: Stop) -> Stop {
    let Stop::Flaw(range, _) = &stop else { return stop };
    let end = range.end.min(NEAR);
    let text = &data[range.end - end..];
    let close_by = &text[..text.len().min(end + LONGEST_VARIABLE)];
    let touches = |place: Range<usize>| place.start < end + BESIDE && end <= place.end + BESIDE + 1;
    if directives(text).chain(variables(close_by)).any(touches) { TEMPLATE } else { stop }
}

fn directives(data: &[u8]) -> impl Iterator<Item = Range<usize>> {
    DIRECTIVES.into_iter().flat_map(move |(open, close)| {
        let mut text = Scanner::new(data);
        iter::from_fn(move || {
            text.until(open).ok()?;
            // Any processing instruction but those of XML itself may be a script.
            while open == b"<?" && text.eat(b"xml") {
                text.until(open).ok()?;
            }
            let start = text.at - open.len();
            let may_stay_open = data[start..].starts_with(b"<?php");
            (text.until(close).is_ok() || may_stay_open).then_some(start..text.at)
        })
    })
}

fn variables(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    (0..text.len()).filter(|&at| b"${%@".contains(&text[at])).filter_map(|at| {
        let line = leading(&text[at..text.len().min(at + LONGEST_VARIABLE)], |byte| byte != b'\n');
        Some(at..at + variable_len(line)?)
    })
}

/// Also knows `%name%`, `@name@`, `{name}`, `@MACRO(` and the `%d` of `printf`.
fn variable_len(line: &[u8]) -> Option<usize> {
    if let Some((_, close)) = VARIABLES.iter().find(|pair| line.starts_with(pair.0)) {
        return memmem::find(line, close).map(|at| at + close.len());
    }
    let (&open, rest) = line.split_first()?;
    let name = leading(rest, |byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let width = leading(rest, |byte| b"0123456789.l".contains(&byte)).len();
    if open == b'%'
        && matches!(
            leading(&rest[width..], |it| it.is_ascii_alphanumeric()),
            [b'd' | b'f' | b'i' | b's' | b'u' | b'x']
        )
    {
        return Some(width + 2);
    }
    let is_name = name.len() >= SHORTEST_VARIABLE && !name[0].is_ascii_digit();
    let is_constant =
        name.len() > 1 && name.iter().all(|&it| it.is_ascii_uppercase() || it == b'_');
    let is_variable = match (open, *rest.get(name.len())?) {
        (b'%', b'%') | (b'{', b'}') => is_name,
        (b'@', b'@') => is_name || is_constant,
        (b'@' | b'%', b'(') => is_constant,
        _ => false,
    };
    is_variable.then_some(name.len() + 2)
}
