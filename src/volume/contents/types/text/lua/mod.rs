//! Lua 5.1 to 5.4 and LuaJIT, by their whole grammar.
//!
//! `full_moon` will not do: it takes only UTF-8, and deep nesting overflows its stack.

mod lexer;

use self::lexer::Token::{self, *};
use super::names::NameCheck;
use super::scanner::{MOST_DEPTH, Parsed, TOO_DEEP, has_any};
use super::seams::{Seams, StatementRole, glance};
use super::source::{Lexer, assess};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

/// The marks that make a text Lua. A keyword or a first comment is one, a closed block is enough.
const CONVINCING: usize = 2;

pub(super) struct Lua;

impl FileType for Lua {
    fn title(&self) -> &'static str {
        "Lua"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["lua", "nse", "rockspec"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn marks_its_end(&self) -> bool {
        false
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let mut parser = LuaParser::new(data, false);
        let parsed = parser.file().and_then(|()| parser.names.check());
        assess(data, parsed, parser.marks > 0)
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let (mut parser, mut seams) = (LuaParser::new(data, true), Seams::new(data));
        let (next, is_lua) = parser.carve(&mut seams);
        effort.spend(parser.text.at);
        // The start was inside a block.
        if parser.text.start == next && matches!(parser.token, End | Else | Elseif | Until) {
            return Vec::new();
        }
        seams.finish(next, !is_lua)
    }
}

/// What a chain of fields, indexes and calls comes to.
#[derive(PartialEq)]
enum ChainEnd {
    Variable,
    Field,
    Call,
    Value,
}

struct LuaParser<'a> {
    text: Lexer<'a>,
    token: Token,
    /// In blocks and expressions.
    depth: usize,
    blocks: usize,
    marks: usize,
    names: NameCheck<'a>,
    /// Whether other files may follow.
    is_carving: bool,
    /// Where the top-level statement could have ended, should the rest of it fail.
    early_end: Option<usize>,
    /// Whether the last `end` ran into the first word of another file.
    is_run_on: bool,
}

impl<'a> LuaParser<'a> {
    fn new(data: &'a [u8], is_carving: bool) -> Self {
        Self {
            text: Lexer::new(data),
            token: Eof,
            depth: 0,
            blocks: 0,
            marks: usize::from(starts_with_comment(data)),
            names: NameCheck::default(),
            is_carving,
            early_end: None,
            is_run_on: false,
        }
    }

    fn file(&mut self) -> Parsed {
        self.advance()?;
        if self.token == Symbol(b'{') {
            // A serialised table. JSON fails before its first mark.
            self.table()?;
        } else {
            self.block()?;
        }
        self.expect(Eof)
    }

    /// Passes the statements of the first file. Gives where the next code starts, and if it is Lua.
    fn carve(&mut self, seams: &mut Seams<'a>) -> (usize, bool) {
        let data = self.text.data;
        if self.advance().is_err() || !self.text.starts_line() {
            return (0, false);
        }

        let mut has_returned = false;
        loop {
            let (start, first) = (self.text.start, self.token);
            let line = glance(data, start);
            if has_returned
                || self.ends_block()
                || !seams.admit(start, role(first, line), &["local"])
            {
                let is_code = has_any(line, &["require", " = ", "module"]);
                return (start, is_code || matches!(first, Local | Function | Return | If | Do));
            }
            has_returned = first == Return;
            self.early_end = None;
            let parsed = if has_returned { self.last_return(seams) } else { self.statement() };
            let is_whole = parsed.and_then(|()| self.take(Symbol(b';'))).is_ok();
            let end = if is_whole { Some(self.text.last_end) } else { self.early_end };
            // The first words of another language may parse, but seldom fill their line.
            let is_filled = first != Name
                || self.early_end.is_some()
                || self.token == Eof
                || data[self.text.last_end..self.text.start].contains(&b'\n');
            let Some(end) = end.filter(|_| is_filled) else { return (start, false) };
            if self.marks >= CONVINCING {
                seams.close(end);
            }
            if !is_whole || self.is_run_on {
                return (end, false);
            }
        }
    }

    /// A module returns a name that it has declared, so what runs on from that is not its own.
    fn last_return(&mut self, seams: &Seams) -> Parsed {
        self.advance()?;
        self.marks += if self.token == Symbol(b'{') { CONVINCING } else { 1 };
        let word = self.text.token();
        if let Some(len) = seams.declared_len(word).filter(|_| self.token == Name) {
            self.early_end = Some(self.text.start + len);
            let goes_on = match self.text.ahead() {
                b'(' | b'.' | b':' | b';' | b'\n' | b'\r' | 0 => word.is_ascii(),
                b' ' | b',' | b'[' | b'{' => len == word.len(),
                _ => false,
            };
            if !goes_on {
                return self.text.misfit();
            }
        }
        self.results()
    }

    fn advance(&mut self) -> Parsed {
        self.token = match lexer::next(&mut self.text) {
            Ok(token) => token,
            // The statement before may be whole.
            Err(_) if self.is_carving => Symbol(0),
            Err(stop) => return Err(stop),
        };
        Ok(())
    }

    fn take(&mut self, token: Token) -> Parsed<bool> {
        if self.token == token { self.advance().map(|()| true) } else { Ok(false) }
    }

    fn expect(&mut self, token: Token) -> Parsed {
        if self.token == token { self.advance() } else { self.text.misfit() }
    }

    fn note(&mut self, name: &'a [u8], at: usize, is_declared: bool) {
        if !self.is_carving {
            self.names.note(name, at, is_declared);
        }
    }

    fn declare(&mut self) -> Parsed {
        self.note(self.text.token(), self.text.start, true);
        self.expect(Name)
    }

    /// Passes a dot or colon and its name.
    fn field(&mut self) -> Parsed {
        self.advance().and_then(|()| self.expect(Name))
    }

    fn descend(&mut self) -> Parsed {
        self.depth += 1;
        if self.depth > MOST_DEPTH { Err(TOO_DEEP) } else { Ok(()) }
    }

    fn ends_block(&self) -> bool {
        matches!(self.token, End | Else | Elseif | Until | Eof)
    }

    /// Whether the token could carry on a top-level statement, but more likely opens another file.
    fn is_foreign(&self) -> bool {
        self.is_carving && self.depth <= 1 && self.text.starts_line()
    }

    fn block(&mut self) -> Parsed {
        self.descend()?;
        self.blocks += 1;
        while !self.ends_block() {
            let is_outermost = self.is_carving && self.blocks == 1 && self.text.starts_line();
            if is_outermost && self.text.token().starts_with(b"end") {
                (self.token, self.text.at, self.is_run_on) =
                    (End, self.text.start + b"end".len(), true);
            } else if self.take(Return)? {
                self.marks += 1;
                self.results()?;
                self.take(Symbol(b';'))?;
                if !self.is_carving {
                    break;
                }
            } else {
                self.statement()?;
            }
        }
        self.blocks -= 1;
        self.depth -= 1;
        Ok(())
    }

    fn closed_block(&mut self) -> Parsed {
        self.block()?;
        self.expect(End).map(|()| self.marks += CONVINCING)
    }

    fn results(&mut self) -> Parsed {
        if self.ends_block() || self.token == Symbol(b';') { Ok(()) } else { self.expressions() }
    }

    fn statement(&mut self) -> Parsed {
        let first = self.token;
        if matches!(first, Name | Symbol(b'(')) {
            return self.call_or_assignment();
        }
        if !matches!(
            first,
            Symbol(b';') | Break | Label | Do | While | Repeat | If | For | Function | Local
        ) {
            return self.text.misfit();
        }
        self.advance()?;
        match first {
            Label => self.expect(Name).and_then(|()| self.expect(Label)),
            Do => self.closed_block(),
            While => self.expression().and_then(|()| self.loop_body()),
            Repeat => {
                self.block().and_then(|()| self.expect(Until)).and_then(|()| self.expression())
            }
            If => self.branches(),
            For => self.for_head().and_then(|()| self.loop_body()),
            Function => self.function_name().and_then(|()| self.function()),
            Local => self.local(),
            _ => Ok(()),
        }
    }

    fn loop_body(&mut self) -> Parsed {
        self.expect(Do).and_then(|()| self.closed_block())
    }

    fn branches(&mut self) -> Parsed {
        loop {
            self.expression()?;
            self.expect(Then)?;
            self.marks += 1;
            self.block()?;
            if !self.take(Elseif)? {
                return if self.take(Else)? { self.closed_block() } else { self.expect(End) };
            }
        }
    }

    fn for_head(&mut self) -> Parsed {
        self.declare()?;
        if self.take(Symbol(b'='))? {
            self.expression()?;
            self.expect(Symbol(b','))?;
            self.expression()?;
            return if self.take(Symbol(b','))? { self.expression() } else { Ok(()) };
        }
        while self.take(Symbol(b','))? {
            self.declare()?;
        }
        self.expect(In).and_then(|()| self.expressions())
    }

    fn function_name(&mut self) -> Parsed {
        self.note(self.text.token(), self.text.start, !matches!(self.text.ahead(), b'.' | b':'));
        self.expect(Name)?;
        while self.token == Symbol(b'.') {
            self.field()?;
        }
        if self.token == Symbol(b':') { self.field() } else { Ok(()) }
    }

    fn function(&mut self) -> Parsed {
        self.expect(Symbol(b'('))?;
        let mut has_more = self.token != Symbol(b')');
        while has_more && !self.take(Ellipsis)? {
            self.declare()?;
            has_more = self.take(Symbol(b','))?;
        }
        self.expect(Symbol(b')')).and_then(|()| self.closed_block())
    }

    fn local(&mut self) -> Parsed {
        self.marks += 1;
        if self.take(Function)? {
            return self.declare().and_then(|()| self.function());
        }
        loop {
            self.declare()?;
            if !self.is_foreign() && self.take(Symbol(b'<'))? {
                if !matches!(self.text.token(), b"const" | b"close") {
                    return self.text.misfit();
                }
                self.advance()?;
                self.expect(Symbol(b'>'))?;
            }
            if !self.take(Symbol(b','))? {
                return if self.take(Symbol(b'='))? { self.expressions() } else { Ok(()) };
            }
        }
    }

    fn call_or_assignment(&mut self) -> Parsed {
        let is_goto = self.text.token() == b"goto";
        let mut is_first = true;
        loop {
            match self.chain(true)? {
                ChainEnd::Call if is_first => return Ok(()),
                ChainEnd::Variable if is_first && is_goto && self.token == Name => {
                    return self.advance();
                }
                ChainEnd::Call | ChainEnd::Value => return self.text.misfit(),
                ChainEnd::Variable | ChainEnd::Field => is_first = false,
            }
            if !self.take(Symbol(b','))? {
                return self.expect(Symbol(b'=')).and_then(|()| self.expressions());
            }
        }
    }

    fn chain(&mut self, is_statement: bool) -> Parsed<ChainEnd> {
        let mut chain = if self.take(Symbol(b'('))? {
            self.expression()?;
            self.expect(Symbol(b')')).map(|()| ChainEnd::Value)?
        } else {
            let (name, at) = (self.text.token(), self.text.start);
            self.expect(Name)?;
            // Otherwise it is a key in a table.
            if is_statement || self.token != Symbol(b'=') {
                self.note(name, at, is_statement && matches!(self.token, Symbol(b'=' | b',')));
            }
            self.marks += usize::from(name == b"require" && self.token == Text);
            ChainEnd::Variable
        };
        loop {
            if chain == ChainEnd::Call && self.depth <= usize::from(!is_statement) {
                self.early_end = Some(self.text.last_end);
            }
            chain = match self.token {
                _ if self.is_foreign()
                    && self.token != Symbol(b':')
                    && chain != ChainEnd::Field =>
                {
                    return Ok(chain);
                }
                Symbol(b'.') => self.field().map(|()| ChainEnd::Field),
                Symbol(b'[') => self.index().map(|()| ChainEnd::Field),
                Symbol(b':' | b'(' | b'{') | Text => self.call().map(|()| ChainEnd::Call),
                _ => return Ok(chain),
            }?;
        }
    }

    fn index(&mut self) -> Parsed {
        self.advance().and_then(|()| self.expression()).and_then(|()| self.expect(Symbol(b']')))
    }

    fn call(&mut self) -> Parsed {
        if self.token == Symbol(b':') {
            self.field()?;
        }
        match self.token {
            Text => self.advance(),
            Symbol(b'{') => self.table(),
            _ => {
                self.expect(Symbol(b'('))?;
                self.depth += 1;
                if self.token != Symbol(b')') {
                    self.expressions()?;
                }
                self.depth -= 1;
                self.expect(Symbol(b')'))
            }
        }
    }

    fn table(&mut self) -> Parsed {
        self.advance()?;
        while self.token != Symbol(b'}') {
            let (first, first_end) = (self.token, self.text.at);
            if first == Symbol(b'[') { self.index() } else { self.expression() }?;
            let is_lone_name = first == Name && self.text.last_end == first_end;
            if first == Symbol(b'[') || is_lone_name && self.token == Symbol(b'=') {
                self.expect(Symbol(b'='))?;
                self.marks = self.marks.max(1);
                self.expression()?;
            }
            if !self.take(Symbol(b','))? && !self.take(Symbol(b';'))? {
                break;
            }
        }
        self.expect(Symbol(b'}'))
    }

    fn expressions(&mut self) -> Parsed {
        self.expression()?;
        while self.take(Symbol(b','))? {
            self.expression()?;
        }
        Ok(())
    }

    /// Precedence decides nothing about what is well formed.
    fn expression(&mut self) -> Parsed {
        self.descend()?;
        loop {
            while matches!(self.token, Unary | Sign) {
                self.advance()?;
            }
            match self.token {
                Constant | Text | Ellipsis => self.advance(),
                Symbol(b'{') => self.table(),
                Function => self.advance().and_then(|()| self.function()),
                _ => self.chain(false).map(drop),
            }?;
            if !matches!(self.token, Binary | Sign | Symbol(b'<' | b'>')) || self.is_foreign() {
                self.depth -= 1;
                return Ok(());
            }
            self.advance()?;
        }
    }
}

/// Markdown, YAML and PEM may start with hyphens too.
fn starts_with_comment(data: &[u8]) -> bool {
    let line = glance(data, 0);
    line.starts_with(b"--") && line != b"---" && !line.starts_with(b"-----BEGIN")
        || line.starts_with(b"#!") && has_any(line, &["lua"])
}

fn role(first: Token, line: &[u8]) -> StatementRole {
    match first {
        Return if !line.ends_with(b"{") => StatementRole::Last,
        Local if has_any(line, &["require"]) => StatementRole::Import,
        Name if line.starts_with(b"require") => StatementRole::Import,
        Local if line.ends_with(b"{}") => StatementRole::Module,
        Local if !line.starts_with(b"local function") => StatementRole::Variable,
        Name if !line.contains(&b'=') => StatementRole::Closing,
        _ => StatementRole::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::Lua;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        let deep = format!("¿return {}", "f{a=function() return (".repeat(500));
        let tables = format!("¿return {}", "f{".repeat(500));
        assert_reads(
            &Lua,
            &[
                "#!/bin/lua\nlocal a <const>, b = 0x1.8p-3 // 2 ~ ~1, 7ULL << .5e3",
                "::top:: goto top; goto = 1 repeat break until not x",
                "--[==[ ]] ]==] s = [[\n]] .. 'a\\z\n  b\\\r\nc' f 'x' {1; [2] = 3, y = ...}:m()",
                "{a=1,b={\"c\"}}",
                "local s = «'open\n»print(s)",
                "local n = «12a»",
                "local a\nif «a thon» f() end",
                "local function f()\n  return «1»",
                "local count = 1\nprint(«cound»)",
                "¿local port = @PORT@",
                "¿{\"a\": 1}",
                &deep,
                &tables,
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        assert_ends(
            &Lua,
            &[
                "local M = {}\nreturn M\n¦\n¦-- Next.\nlocal x = 1\n",
                "local M = {}\nreturn M¦local x = 1\n",
                "local M = {}\nreturn M\n¦{\"a\": 1}",
                "function f()\n  g()\nend¦Some prose.",
                "function f()\n  g()\nend\n¦-- Done.\n¦Some prose.",
                "function f()\n  g()\nend\n¦local a = require('a')\n",
                "x = 1\ny = 2\n",
                "-- Only a comment.\n",
                "local a = 1\nlocal b = 2\nend\n",
            ],
        );
    }
}
