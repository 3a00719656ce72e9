//! Style sheets, by their tokens and the shape of rules and declarations.

use super::names::NameCheck;
use super::scanner::{Parsed, leading, starts_with_any};
use super::seams::{Seams, StatementRole, is_like_c};
use super::source::{Lexer, assess, is_word};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

pub(super) struct Css;

impl FileType for Css {
    fn title(&self) -> &'static str {
        "CSS"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["css"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn marks_its_end(&self) -> bool {
        false
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut parser = CssParser { text: Lexer::new(data), ..CssParser::default() };
        let parsed = parser.file().and_then(|()| parser.properties.check());
        assess(data, parsed, parser.is_recognised)
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut parser =
            CssParser { text: Lexer::new(data), is_carving: true, ..CssParser::default() };
        let (mut seams, mut next) = (Seams::new(data), 0);
        while let Ok(has_more) = parser.skip_gap() {
            next = parser.text.at;
            let is_opening = data[next..].starts_with(b"@charset");
            let role = if is_opening { StatementRole::Opening } else { StatementRole::Other };
            let is_nested = starts_with_any(data, &["\t", "  "]);
            if !has_more || is_nested || !seams.admit(next, role, &[]) || parser.rule().is_err() {
                break;
            }
            if parser.is_recognised {
                seams.close(parser.text.at);
            }
        }
        effort.spend(parser.text.at);
        seams.finish(next, !is_like_c(data, next))
    }
}

#[derive(Default)]
struct CssParser<'a> {
    text: Lexer<'a>,
    depth: usize,
    properties: NameCheck<'a>,
    /// Whether it has had an import, or a property that is typical of style.
    is_recognised: bool,
    /// Whether other files may follow, so that what is merely odd is taken for one of them.
    is_carving: bool,
}

/// No selector has as many names in a row, and so prose fails soon.
const MOST_WORDS: usize = 12;
const PREPROCESSED: Stop = Stop::Unjudged("it is input for a preprocessor");
const TYPICAL: [&str; 16] = [
    "--",
    "background",
    "border",
    "box-",
    "color",
    "content",
    "cursor",
    "display",
    "font",
    "height",
    "margin",
    "overflow",
    "padding",
    "position",
    "text-",
    "width",
];

fn is_name(byte: u8) -> bool {
    is_word(byte) || byte == b'-'
}

impl CssParser<'_> {
    fn file(&mut self) -> Parsed {
        while self.skip_gap()? {
            self.rule()?;
        }
        Ok(())
    }

    /// Passes blanks and comments, and says whether a token follows.
    fn skip_gap(&mut self) -> Parsed<bool> {
        let text = &mut self.text;
        text.last_end = text.at;
        loop {
            text.skip_blanks();
            text.start = text.at;
            if !text.eat(b"/*") {
                return Ok(text.at < text.data.len());
            }
            text.comment()?;
        }
    }

    /// Passes a top-level rule with all that is nested in it.
    fn rule(&mut self) -> Parsed {
        self.item()?;
        while self.depth > 0 {
            self.skip_gap()?;
            self.item()?;
        }
        Ok(())
    }

    /// Passes a selector, a declaration or the head of an at-rule, and the `{`, `;` or `}` after it.
    fn item(&mut self) -> Parsed {
        let (start, rest) = (self.text.at, self.text.rest());
        if starts_with_any(rest, &["//", "$"]) {
            return Err(PREPROCESSED);
        }
        // Browsers pass over the end of a comment that was closed already.
        if self.text.eat(b"*/") {
            return Ok(());
        }
        // Old browsers were told apart by a sign before the property.
        let hack = usize::from(matches!(self.text.ahead(), b'*' | b'#' | b'+' | b'.'));
        let name = leading(&rest[hack..], is_name);
        let is_named = !name.is_empty()
            && starts_with_any(rest[hack + name.len()..].trim_ascii_start(), &[":", "/*"]);
        let is_declaration = is_named && self.depth > 0;
        let is_at_rule = matches!(rest, [b'@', next, ..] if is_name(*next));
        let is_free =
            is_at_rule || name.starts_with(b"--") && self.depth > 0 || name.ends_with(b"filter");
        let (end, odd_value) = self.tokens(is_free)?;
        let is_empty = self.text.start == start;
        match end {
            b'{' if is_empty && self.depth == 0 => return self.text.misfit(),
            b'{' => self.depth += 1,
            b'}' if self.depth == 0 => return self.text.bad_token("a bracket closes nothing"),
            _ if is_declaration => {
                odd_value?;
                self.is_recognised = self.is_recognised || starts_with_any(name, &TYPICAL);
                if !self.is_carving && !is_free {
                    self.properties.note(name, start + hack, false);
                }
            }
            _ if is_at_rule => {
                self.is_recognised |= starts_with_any(rest, &["@import url", "@import \""])
            }
            _ if is_empty => {}
            _ => return Err(Stop::Flaw(start..self.text.at, "a declaration is malformed")),
        }
        self.depth -= usize::from(end == b'}');
        Ok(())
    }

    /// Gives the byte that ends an item, and its flaw if it is a declaration.
    fn tokens(&mut self, is_free: bool) -> Parsed<(u8, Parsed)> {
        let (mut round, mut square, mut words, mut colons) = (0usize, 0usize, 0, 0);
        let mut odd_value = Ok(());
        loop {
            let (text, is_bare) = (&mut self.text, round + square == 0);
            let Some(byte) = text.byte() else { return text.misfit() };
            words = if is_name(byte) && self.depth == 0 { words + 1 } else { 0 };
            let mut is_odd = false;
            match byte {
                _ if self.is_carving && words > MOST_WORDS => return text.misfit(),
                b'0'..=b'9' if self.is_carving && self.depth == 0 && is_bare && !is_free => {
                    return text.misfit();
                }
                _ if is_name(byte) => {
                    text.take(is_name);
                    if text.token().eq_ignore_ascii_case(b"url") && text.ahead() == b'(' {
                        url(text)?;
                    }
                }
                b'{' | b';' | b'}' if is_bare => return Ok((byte, odd_value)),
                b'"' | b'\'' => text.string(byte)?,
                b'\\' => drop(text.byte()),
                b'(' => round += 1,
                b'[' => square += 1,
                b')' if round > 0 => round -= 1,
                b']' if square > 0 => square -= 1,
                b'{' | b'}' | b')' | b']' | b'`' if !is_free || is_bare => return text.misfit(),
                _ if is_free || !is_bare => {}
                b'#' => {
                    let digits = leading(text.rest(), is_word);
                    is_odd = colons > 0 && !digits.iter().all(u8::is_ascii_hexdigit);
                }
                b':' => {
                    colons += 1;
                    // Authors leave out semicolons, but do not end a line with a second colon.
                    is_odd = colons > 1 && matches!(text.ahead(), b'\n' | b'\r') || colons > 2;
                }
                b'$' if is_name(text.ahead()) && colons > 0 && text.start > text.last_end => {
                    return Err(PREPROCESSED);
                }
                b'=' | b'<' | b'^' | b'$' => return text.misfit(),
                b'/' | b'!' | b'?' | b'@' if self.depth == 0 => return text.misfit(),
                _ => is_odd = matches!(byte, b'>' | b'~' | b'|' | b'&'),
            }
            if is_odd && odd_value.is_ok() {
                odd_value = text.bad_token("a value is malformed");
            }
            self.skip_gap()?;
        }
    }
}

/// Passes the brackets after `url`, unless they hold a string.
fn url(text: &mut Lexer) -> Parsed {
    if !matches!(text.rest()[1..].trim_ascii_start(), [b'"' | b'\'', ..]) {
        text.take(|byte| byte != b')' && byte != b'{' && byte != b'}');
        if !text.eat(b")") {
            return text.bad_token("an address is not closed");
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::Css;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        assert_reads(
            &Css,
            &[
                "@import url(a;b);a[b='}']>c:not(.d\\:e){*zoom:1;;color:#fff!important;&:hover{top:0}}",
                "@media (width<=1px){a{--x:{a:b};filter:progid:A.B(c=1)}}",
                "a{color:red;«margin 0}»",
                "a{color:red}b{color:«#»ffg}",
                "a{color:red}b{color:red}c{«colmr»:red}",
                "a{color:red}b{top:«0»",
                "¿a{color:red}$gap: 1px;",
                "¿a{color:red;top:{{ top }}px;left:<%= left %>}",
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        assert_ends(
            &Css,
            &[
                "a{color:red}¦{\"a\": 1}",
                "a {\n  color: red;\n}\n¦/* Copyright */\nb { top: 0 }\n",
                "a{color:red}\n¦function f(){var a=1}",
                "struct a { int b; };\n",
            ],
        );
    }
}
