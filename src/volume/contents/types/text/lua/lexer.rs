//! The tokens of Lua.

use super::super::scanner::Parsed;
use super::super::source::{Lexer, is_word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Name,
    Text,
    /// A number, `nil`, `true` or `false`.
    Constant,
    Ellipsis,
    Unary,
    Binary,
    /// Both unary and binary.
    Sign,
    Label,
    Symbol(u8),
    Break,
    Do,
    Else,
    Elseif,
    End,
    For,
    Function,
    If,
    In,
    Local,
    Repeat,
    Return,
    Then,
    Until,
    While,
    Eof,
}

pub(super) fn next(text: &mut Lexer) -> Parsed<Token> {
    text.last_end = text.at;
    loop {
        text.skip_blanks();
        text.start = text.at;
        let Some(byte) = text.byte() else { return Ok(Token::Eof) };
        return Ok(match byte {
            b'-' if text.eat(b"-") => {
                if !(text.eat(b"[") && long_bracket(text)?) {
                    text.skip_line();
                }
                continue;
            }
            b'0'..=b'9' | b'.' if byte != b'.' || text.ahead().is_ascii_digit() => {
                text.number(&["ll", "ull", "i"], None).map(|()| Token::Constant)?
            }
            b'"' | b'\'' => text.string(byte).map(|()| Token::Text)?,
            b'[' if long_bracket(text)? => Token::Text,
            b'.' if text.eat(b"..") => Token::Ellipsis,
            b':' if text.eat(b":") => Token::Label,
            b'=' | b'~' | b'<' | b'>' if text.eat(b"=") => Token::Binary,
            b'.' | b'/' | b'<' | b'>' if text.ahead() == byte => {
                text.at += 1;
                Token::Binary
            }
            b'+' | b'*' | b'/' | b'%' | b'^' | b'&' | b'|' => Token::Binary,
            b'-' | b'~' => Token::Sign,
            b'#' => Token::Unary,
            _ if is_word(byte) => {
                text.take(is_word);
                word(text.token())
            }
            _ => Token::Symbol(byte),
        });
    }
}

/// `goto` is left out, since it is a name in Lua 5.1.
fn word(word: &[u8]) -> Token {
    match word {
        b"and" | b"or" => Token::Binary,
        b"not" => Token::Unary,
        b"nil" | b"true" | b"false" => Token::Constant,
        b"break" => Token::Break,
        b"do" => Token::Do,
        b"else" => Token::Else,
        b"elseif" => Token::Elseif,
        b"end" => Token::End,
        b"for" => Token::For,
        b"function" => Token::Function,
        b"if" => Token::If,
        b"in" => Token::In,
        b"local" => Token::Local,
        b"repeat" => Token::Repeat,
        b"return" => Token::Return,
        b"then" => Token::Then,
        b"until" => Token::Until,
        b"while" => Token::While,
        _ => Token::Name,
    }
}

/// After a `[`: passes the rest of a long string or comment, if that is what it opens.
fn long_bracket(text: &mut Lexer) -> Parsed<bool> {
    let level = text.take(|byte| byte == b'=').len();
    if !text.eat(b"[") {
        text.at -= level;
        return Ok(false);
    }
    while let Some(len) = memchr::memchr(b']', text.rest()) {
        text.at += len + 1;
        if text.take(|byte| byte == b'=').len() == level && text.eat(b"]") {
            return Ok(true);
        }
    }
    text.at = text.data.len();
    text.unfinished()
}
