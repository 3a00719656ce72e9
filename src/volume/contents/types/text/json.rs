//! JSON, also with comments, trailing commas, NaN or a value on each line, which serde_json refuses.

use super::scanner::{MOST_DEPTH, Parsed, Scanner, TOO_DEEP, one_end, plausible};
use super::{Body, FileType, Stop, template};
use crate::volume::fs::Effort;

const WORDS: [&[u8]; 6] = [b"true", b"false", b"null", b"NaN", b"Infinity", b"-Infinity"];
/// Strings may hold anything, so only a directive at the flaw explains it.
const DIRECTIVE_REACH: usize = 80;
/// Program text has keys in quotes less often than it has lists.
const KEY_WEIGHT: usize = 4;
const CONVINCING_WEIGHT: usize = 6;
const CONVINCING_LEN: usize = 12;
/// Fewer lines that start alike are taken for as many files.
const FEWEST_RECORDS: usize = 3;

pub(super) struct Json;

impl FileType for Json {
    fn title(&self) -> &'static str {
        "JSON"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["json", "jsonc", "jsonl", "ndjson", "geojson", "webmanifest"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        values(&mut Scanner::new(data))
            .map_err(|stop| template::excuse(data, stop, DIRECTIVE_REACH))?;
        Ok(plausible(data))
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        one_end(data, effort, |text| {
            text.peek().filter(|first| b"{[".contains(first))?;
            let weight = value(text, 0).ok()?;
            let first = &data[..text.at];
            let end = text.line_break();
            let is_part = text.peek().is_some_and(|next| b",;)]}".contains(&next));
            let is_convincing = weight >= CONVINCING_WEIGHT && first.len() >= CONVINCING_LEN;
            (is_convincing && !is_part).then(|| records_end(text, first).unwrap_or(end))
        })
    }
}

/// The end of JSON Lines whose records have the same first key as `first`.
fn records_end(text: &mut Scanner, first: &[u8]) -> Option<usize> {
    let opening = first.split_inclusive(|&byte| byte == b':').next()?;
    let (mut count, mut end) = (1, text.at);
    while !opening.contains(&b'\n')
        && text.data[..text.at].ends_with(b"\n")
        && text.rest().starts_with(opening)
        && value(text, 0).is_ok()
    {
        (count, end) = (count + 1, text.line_break());
    }
    (count >= FEWEST_RECORDS).then_some(end)
}

fn values(text: &mut Scanner) -> Parsed {
    gap(text)?;
    let is_nested = matches!(text.peek(), Some(b'{' | b'['));
    while text.peek().is_some() {
        let result = value(text, 0).and_then(|_| gap(text));
        result.map_err(|stop| if is_nested { stop } else { Stop::Unjudged("it is not JSON") })?;
        if is_nested && !matches!(text.peek(), None | Some(b'{' | b'[')) {
            return Err(text.flaw(text.at, "something follows its last bracket"));
        }
    }
    Ok(())
}

/// Moves past space and comments.
#[inline]
fn gap(text: &mut Scanner) -> Parsed {
    loop {
        text.space();
        if text.eat(b"//") {
            text.line();
        } else if text.eat(b"/*") {
            text.until(b"*/")?;
        } else {
            return Ok(());
        }
    }
}

/// Gives its weight: one for each value in it, and more for each key.
fn value(text: &mut Scanner, depth: usize) -> Parsed<usize> {
    let start = text.at;
    match text.peek() {
        Some(b'{' | b'[') if depth == MOST_DEPTH => Err(TOO_DEEP),
        Some(b'{') => members(text, b'}', depth),
        Some(b'[') => members(text, b']', depth),
        Some(b'"') => string(text).map(|()| 1),
        _ if WORDS.iter().any(|word| text.eat(word)) || number(text) => Ok(1),
        _ => Err(text.flaw(start, "a value is malformed")),
    }
}

fn members(text: &mut Scanner, close: u8, depth: usize) -> Parsed<usize> {
    let mut weight = 1usize;
    text.at += 1;
    gap(text)?;
    while !text.eat(&[close]) {
        if close == b'}' {
            key(text)?;
            weight = weight.saturating_add(KEY_WEIGHT);
        }
        weight = weight.saturating_add(value(text, depth + 1)?);
        gap(text)?;
        if !text.eat(b",") && text.peek() != Some(close) {
            return Err(text.flaw(text.at, "a comma or a closing bracket is missing"));
        }
        gap(text)?;
    }
    Ok(weight)
}

fn key(text: &mut Scanner) -> Parsed {
    let start = text.at;
    if text.peek() != Some(b'"') {
        let name = text.take(|byte| byte.is_ascii_alphanumeric() || b"_$'-".contains(&byte));
        return Err(match !name.is_empty() && text.eat(b":") {
            true => Stop::Unjudged("its keys are written as in a script"),
            false => text.flaw(start, "a key is not in quotes"),
        });
    }
    string(text)?;
    gap(text)?;
    if !text.eat(b":") {
        return Err(text.flaw(start, "no colon follows a key"));
    }
    gap(text)
}

fn string(text: &mut Scanner) -> Parsed {
    let start = text.at;
    text.at += 1;
    loop {
        text.take(|byte| !matches!(byte, b'"' | b'\\' | b'\n'));
        text.at += match text.rest() {
            [b'"', ..] => break,
            [b'\\', letter, ..] if b"\"\\/bfnrt'".contains(letter) => 2,
            [b'\\', b'u', code @ ..] if code.iter().take(4).all(u8::is_ascii_hexdigit) => 2,
            [b'\\', ..] => return Err(text.flaw(text.at, "an escape is malformed")),
            _ => return Err(text.flaw(start, "a string is not closed")),
        };
    }
    text.at += 1;
    Ok(())
}

fn number(text: &mut Scanner) -> bool {
    let digits = |text: &mut Scanner| !text.take(|byte| byte.is_ascii_digit()).is_empty();
    text.eat(b"-");
    let has_mantissa = (text.eat(b"0") || digits(text)) && (!text.eat(b".") || digits(text));
    if has_mantissa && (text.eat(b"e") || text.eat(b"E")) {
        text.at += usize::from(matches!(text.peek(), Some(b'+' | b'-')));
        return digits(text);
    }
    has_mantissa
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::*;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        assert_reads(
            &Json,
            &[
                "// note\n{\"a\": [NaN, -1.5e+3,], /* b */}\r\n",
                "{\"a\":1}\n{\"a\":2}\n",
                "¿{\"a\": %LEVEL%}",
                "¿{a: 1}",
                "¿{\"a\": %.1f, \"b\": %lu}",
                "¿plain words",
                "{«\"a\";» 1}",
                "[1, 2«-» 3]",
                "[«\"cut»",
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        assert_ends(
            &Json,
            &[
                "{\"name\": \"}\"}\r\n¦  local a",
                "{\"name\": \"a\"}¦{\"name\": \"b\"}",
                "{\"time\": 100}\n{\"time\": 101}\n{\"time\": 102}\n¦{\"name\": 1}",
                "{\"name\": \"a\"},\n",
                "[1]\n",
            ],
        );
    }
}
