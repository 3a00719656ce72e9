//! JavaScript, by its tokens, its brackets, and which token may follow which.

use super::scanner::{MOST_DEPTH, Parsed, TOO_DEEP, has_any, starts_with_any};
use super::seams::{Seams, StatementRole, glance, is_like_c};
use super::source::{Lexer, assess, is_word};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

/// The number of typical tokens that make a text a script.
const CONVINCING: usize = 2;
const DIALECT: Stop = Stop::Unjudged("it is in a dialect of JavaScript");
/// JSON has its first key within this many bytes.
const KEY_REACH: usize = 8;
const DECLARERS: [&str; 3] = ["const", "let", "var"];

pub(super) struct JavaScript;

impl FileType for JavaScript {
    fn title(&self) -> &'static str {
        "JavaScript"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["js", "mjs", "cjs"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn marks_its_end(&self) -> bool {
        false
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut parser = ScriptParser { text: Lexer::new(data), ..ScriptParser::default() };
        let parsed = parser.file().map_err(|stop| if parser.is_typed { DIALECT } else { stop });
        assess(data, parsed, parser.marks > 0)
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut parser = ScriptParser { text: Lexer::new(data), ..ScriptParser::default() };
        let mut seams = Seams::new(data);
        let next = parser.carve(&mut seams);
        effort.spend(parser.text.at);
        seams.finish(next, !is_like_c(data, next))
    }
}

/// What the last token was.
#[derive(Clone, Copy, Default, PartialEq)]
enum After {
    /// `;`, `{`, or the head of an `if`.
    #[default]
    Statement,
    /// `(`, `[` or `,`.
    Opener,
    Operator,
    Operand,
    Dot,
    /// A keyword that `(` must follow.
    Head,
    /// `}`, or a keyword that may end a statement. A `/` opens a regular expression.
    Break,
    /// A word that is a keyword only in some places. A `/` divides.
    SoftWord,
}

#[derive(Clone, Copy, PartialEq)]
enum Bracket {
    Round,
    Head,
    Square,
    Curly,
    Template,
}

#[derive(Default)]
struct ScriptParser<'a> {
    text: Lexer<'a>,
    after: After,
    open: Vec<Bracket>,
    marks: usize,
    /// Whether it has the annotations of TypeScript or Flow.
    is_typed: bool,
}

fn is_name(byte: u8) -> bool {
    is_word(byte) || byte == b'$'
}

/// Whether `byte` after a `<` makes it JSX, or a comment of HTML.
fn opens_tag(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || b">!".contains(&byte)
}

/// Whether the `@` just passed has a gap before it and a name after it.
fn is_decorator(text: &Lexer) -> bool {
    text.start > text.last_end && is_name(text.ahead())
}

impl<'a> ScriptParser<'a> {
    fn file(&mut self) -> Parsed {
        while self.skip_gap()? {
            self.token()?;
        }
        if self.may_end() { Ok(()) } else { self.text.misfit() }
    }

    fn may_end(&self) -> bool {
        use After::*;
        self.open.is_empty() && matches!(self.after, Statement | Operand | Break | SoftWord)
    }

    /// Passes the statements of the first file, and gives where the next code starts.
    fn carve(&mut self, seams: &mut Seams<'a>) -> usize {
        if self.skip_gap() != Ok(true) || !self.text.starts_line() {
            return 0;
        }
        loop {
            let (start, marks) = (self.text.start, self.marks);
            let line = glance(self.text.data, start);
            let is_start = matches!(line, [first, ..] if first.is_ascii_alphabetic() || b"_$(!+;'\"".contains(first));
            if !is_start || !seams.admit(start, role(line), &DECLARERS) {
                return start;
            }
            let Some(end) = self.statement() else { return start };
            // Names and numbers alone make rows of a table, or the rules of a style sheet.
            let code = &self.text.data[start..end];
            let has_semicolon = code.ends_with(b";");
            let signs: &[&str] = if code.ends_with(b"}") {
                &[" = ", ") {", "try {"]
            } else {
                &["(", "=", "use strict", "import"]
            };
            if self.marks == marks && !has_any(if has_semicolon { code } else { line }, signs) {
                return start;
            }
            let is_typical = starts_with_any(
                line,
                &["module.exports", "export ", "'use strict", "\"use strict"],
            );
            self.marks += if is_typical {
                CONVINCING
            } else {
                usize::from(self.marks > marks && has_semicolon)
            };
            if self.marks >= CONVINCING {
                seams.close(end);
            }
        }
    }

    /// Passes a top-level statement and the gap after it, and gives its end.
    fn statement(&mut self) -> Option<usize> {
        self.after = After::Statement;
        loop {
            self.token().ok()?;
            let (end, last) = (self.text.at, self.text.token());
            let has_more = self.skip_gap() == Ok(true);
            if !has_more || self.may_end() {
                let rest = self.text.rest();
                let is_carried_on = starts_with_any(rest, &["else", "catch", "finally", ";"]);
                let is_word_next = is_name(self.text.ahead()) && !rest.starts_with(b"from");
                let is_over = match self.after {
                    After::Statement => last == b";",
                    // Only the body of a function or class opens at the margin.
                    _ if self.text.starts_line() => {
                        !rest.starts_with(b"{")
                            || has_any(&rest[..rest.len().min(KEY_REACH)], &["\""])
                    }
                    _ => is_word_next && (last == b"}" || self.is_on_new_line()),
                };
                if !has_more || is_over && !is_carried_on {
                    return self.may_end().then_some(end);
                }
            }
        }
    }

    /// Passes blanks and comments, and says whether a token follows.
    fn skip_gap(&mut self) -> Parsed<bool> {
        let text = &mut self.text;
        text.last_end = text.at;
        loop {
            text.skip_blanks();
            text.start = text.at;
            if text.eat(b"/*") {
                text.comment()?;
            } else if text.eat(b"//") {
                text.skip_line();
            } else if !text.eat("\u{feff}".as_bytes()) && !text.eat("\u{a0}".as_bytes()) {
                return Ok(text.at < text.data.len());
            }
        }
    }

    fn is_on_new_line(&self) -> bool {
        self.text.data[self.text.last_end..self.text.start].iter().any(|it| b"\n\r".contains(it))
    }

    fn fits_operand(&self) -> bool {
        match self.after {
            After::Operand => self.is_on_new_line(),
            after => after != After::Dot && after != After::Head,
        }
    }

    fn token(&mut self) -> Parsed {
        use After::*;
        let (after, fits_operand) = (self.after, self.fits_operand());
        let fits_operator = matches!(after, Operand | Break | SoftWord);
        let fits_closer = fits_operator || matches!(after, Statement | Opener);
        let text = &mut self.text;
        let byte = text.byte().unwrap_or(0);
        let is_fit;
        (is_fit, self.after) = match byte {
            b'0'..=b'9' | b'.' if byte != b'.' || text.ahead().is_ascii_digit() => {
                text.number(&["n"], Some(b'_')).map(|()| (fits_operand, Operand))?
            }
            b'#' | b'\\' if is_name(text.ahead()) => self.word(fits_operand, fits_operator),
            _ if is_name(byte) => self.word(fits_operand, fits_operator),
            b'"' | b'\'' => text.string(byte).map(|()| (fits_operand, Operand))?,
            b'`' => (after != Dot, self.template()?),
            b'(' if after == Head => (self.enter(Bracket::Head)?, Statement),
            b'(' => (self.enter(Bracket::Round)? && after != Dot, Opener),
            b'[' => (self.enter(Bracket::Square)? && after != Dot, Opener),
            b'{' => (self.enter(Bracket::Curly)? && after != Dot, Statement),
            b')' | b']' | b'}' => match (byte, self.open.pop()) {
                (b')', Some(Bracket::Head)) => (fits_closer, Statement),
                (b')', Some(Bracket::Round)) | (b']', Some(Bracket::Square)) => {
                    (fits_closer, Operand)
                }
                // A label or `case` may come last.
                (b'}', Some(Bracket::Curly)) => (fits_closer || self.follows(b":"), Break),
                (b'}', Some(Bracket::Template)) => (fits_operator, self.template()?),
                _ => return self.text.bad_token("a bracket closes nothing of its kind"),
            },
            b';' => {
                let is_in_list = matches!(self.open.last(), Some(Bracket::Round | Bracket::Square));
                (
                    !is_in_list && (fits_operator || after == Statement || self.follows(b":")),
                    Statement,
                )
            }
            b',' => (fits_operator || self.open.last() == Some(&Bracket::Square), Opener),
            b'.' if text.eat(b"..") => (matches!(after, Statement | Opener), Operator),
            b'.' => (fits_operator, Dot),
            b'?' if text.ahead() == b':' => return Err(DIALECT),
            b'?' if matches!(text.rest(), [b'.', next, ..] if !next.is_ascii_digit()) => {
                text.at += 1;
                (fits_operator, if is_name(text.ahead()) { Dot } else { Operator })
            }
            b'+' | b'-' if text.ahead() == byte => {
                text.at += 1;
                (after != Dot, if fits_operator { SoftWord } else { Operator })
            }
            b'/' if !matches!(after, Operand | SoftWord) => (fits_operand, self.pattern()?),
            b'<' if !fits_operator && opens_tag(text.ahead()) => return Err(DIALECT),
            b'@' if fits_operand && after != Operator && is_decorator(text) => return Err(DIALECT),
            b'=' if text.eat(b">") => {
                self.marks += 1;
                (fits_operator, Operator)
            }
            b'=' | b'!' if text.eat(b"==") || text.eat(b"=") => (fits_operator, Operator),
            b'!' | b'~' => (fits_operand, Operator),
            b'=' | b':' => (fits_operator, Operator),
            b'+' | b'-' => (if text.eat(b"=") { fits_operator } else { after != Dot }, Operator),
            // Also a generator or `import *`.
            b'*' if !matches!(text.ahead(), b'*' | b'=') => (fits_closer, Operator),
            b'*' | b'/' | b'%' | b'^' | b'&' | b'|' | b'?' | b'<' | b'>' => {
                let repeats = text.take(|it| it == byte && !b"/%^".contains(&byte)).len();
                text.eat(b"=");
                (fits_operator && repeats <= 1 + usize::from(byte == b'>'), Operator)
            }
            _ => (false, Operator),
        };
        if is_fit { Ok(()) } else { self.text.misfit() }
    }

    fn follows(&self, token: &[u8]) -> bool {
        self.text.data[..self.text.last_end].ends_with(token)
    }

    fn enter(&mut self, bracket: Bracket) -> Parsed<bool> {
        self.open.push(bracket);
        if self.open.len() > MOST_DEPTH { Err(TOO_DEEP) } else { Ok(true) }
    }

    /// Whether it fits, and what it is.
    fn word(&mut self, fits_operand: bool, fits_operator: bool) -> (bool, After) {
        use After::*;
        self.text.take(is_name);
        if self.after == Dot {
            return (true, Operand);
        }
        let (is_fit, after) = match self.text.token() {
            b"in" | b"instanceof" => (true, if fits_operator { Operator } else { SoftWord }),
            b"if" | b"for" | b"while" | b"with" | b"switch" => (fits_operand, Head),
            b"await" if self.after == Head => (true, Head),
            b"var" | b"const" | b"typeof" => {
                self.marks += 1;
                (fits_operand, Operator)
            }
            b"new" => (fits_operand, if self.text.ahead() == b'.' { Operand } else { Operator }),
            b"void" | b"delete" | b"throw" | b"case" => (fits_operand, Operator),
            b"return" | b"yield" | b"await" | b"else" | b"do" | b"break" | b"continue"
            | b"default" => (fits_operand, Break),
            b"function" | b"let" | b"export" | b"class" => {
                self.marks += 1;
                (fits_operand, SoftWord)
            }
            b"this" | b"require" | b"exports" | b"module" | b"window" | b"document" => {
                self.marks += usize::from(b".(".contains(&self.text.ahead()));
                (fits_operand, Operand)
            }
            b"import" | b"async" | b"static" | b"get" | b"set" | b"using" => {
                (fits_operand, SoftWord)
            }
            b"of" | b"as" | b"from" | b"extends" => (true, SoftWord),
            b"string" | b"number" | b"boolean" | b"any" => {
                self.is_typed |= self.follows(b":") && self.open.last() != Some(&Bracket::Curly);
                (fits_operand, Operand)
            }
            b"interface" | b"type" | b"enum" | b"declare" | b"private" | b"public"
            | b"readonly" => {
                self.is_typed |=
                    matches!(self.text.rest(), [b' ', next, ..] if next.is_ascii_uppercase());
                (fits_operand, Operand)
            }
            _ => return (fits_operand, Operand),
        };
        // Any keyword may name a property, a field or an export.
        let is_key = matches!(after, Head | Operator)
            && matches!(
                self.text.rest().trim_ascii_start(),
                [b':' | b',' | b'=' | b';' | b'}', ..] | [b'a', b's', b' ', ..]
            );
        (is_fit, if is_key { Operand } else { after })
    }

    /// Passes a template literal up to its end or its next `${`.
    fn template(&mut self) -> Parsed<After> {
        loop {
            match self.text.byte() {
                Some(b'`') => return Ok(After::Operand),
                Some(b'$') if self.text.eat(b"{") => {
                    return self.enter(Bracket::Template).map(|_| After::Operator);
                }
                Some(b'\\') => drop(self.text.byte()),
                Some(_) => {}
                None => return self.text.unfinished(),
            }
        }
    }

    /// Passes the rest of a regular expression.
    fn pattern(&mut self) -> Parsed<After> {
        let (text, mut is_in_class) = (&mut self.text, false);
        loop {
            match text.byte() {
                Some(b'/') if !is_in_class => break,
                Some(byte @ (b'[' | b']')) => is_in_class = byte == b'[',
                Some(b'\\') => drop(text.byte()),
                Some(b'\n') | None => return text.bad_token("a regular expression is not closed"),
                Some(_) => {}
            }
        }
        text.take(|byte| b"dgimsuvy".contains(&byte));
        Ok(After::Operand)
    }
}

fn role(line: &[u8]) -> StatementRole {
    match line {
        [b'"' | b'\'', rest @ ..] if rest.starts_with(b"use strict") => StatementRole::Opening,
        [b'(' | b'!', ..] => StatementRole::Closing,
        _ if starts_with_any(line, &["module.exports", "export default", "export {"]) => {
            StatementRole::Closing
        }
        _ if line.starts_with(b"import ") || has_any(line, &["= require("]) => {
            StatementRole::Import
        }
        _ if starts_with_any(line, &["const ", "let ", "var "]) => StatementRole::Variable,
        _ => StatementRole::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::JavaScript;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        assert_reads(
            &JavaScript,
            &[
                "var a = b / c / d, e = /[/]\\//g; if (a) /'/.test(`x${{a}.a + `${1_0n}`}`)",
                "class A extends B { static #x = 1; get if() { return this.#x?.[0] ?? .5 } }",
                "var o = {in: 1, new: 2}, [, p] = q\ni++ / 2\nfor await (const x of y) z(...x)",
                "var s = «'open\n»",
                "var a = [1, 2«)»;",
                "var c; «ver a» = 1;",
                "function f() { g()«;»",
                "¿const a = <b>it's</b>;",
                "¿function f(a: string, b: Set<T>) {}",
                "¿var a = <%= b %>;",
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        assert_ends(
            &JavaScript,
            &[
                "!function(){var a}();¦{\"a\": 1}",
                "var a = 1;\n¦time,b\n1,2\n",
                "var a = 1;\n¦/* Next. */\nb { color: red }\n",
                "var a = 1;\n¦'use strict';\nvar b;\n",
                "x = 1\ny = 2\n",
                "local a = require('a')\n",
            ],
        );
    }
}
