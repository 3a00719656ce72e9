//! Where one file of source code gives way to the next.
//!
//! Any gap between top-level statements may be that place. Signs of a fresh start add up over a gap
//! and the declarations that follow it, and when they are plain the first file ends in that gap.

use foldhash::HashSet;

use super::scanner::{has_any, leading};
use super::source::is_word;

/// The weight of signs at which another file has started.
const PLAIN: u32 = 7;
/// Settings for an editor and the name of a source map come last.
const AFTER_FOOTER: u32 = PLAIN;
/// One file seldom mixes LF and CRLF.
const OTHER_LINE_ENDS: u32 = PLAIN;
/// Code that is not minified does not run on in the same line.
const NO_LINE_END: u32 = 4;
/// A licence or an author heads a file, but also a part of a bundle.
const BANNER: u32 = 3;
/// Authors set long definitions apart.
const NO_BLANK_LINE: u32 = 4;
/// All the more if this one has done so until now.
const BROKEN_HABIT: u32 = 1;
/// Files of one project start alike.
const SAME_OPENING: u32 = 3;
/// Files start with a comment, but so do many definitions.
const COMMENT: u32 = 1;
/// An export or a long call tends to come last.
const AFTER_CLOSING: u32 = 2;
/// A call that is the only statement so far wraps its whole file.
const AFTER_WRAPPER: u32 = 2;
/// Imports come before definitions.
const LATE_IMPORT: u32 = 4;
/// So does the table of a module, though other empty tables look the same.
const LATE_MODULE: u32 = 3;
/// One file seldom declares a name twice.
const REDECLARED: u32 = 3;
/// One file keeps to one indentation, or is minified throughout.
const OTHER_STYLE: u32 = 4;

/// So many blank lines after definitions make a habit.
const HABIT: isize = 3;
/// A statement on one line is long beyond this, and the style of any shows within it.
const LONG: usize = 160;

/// How much of a statement tells its role.
const GLANCE: usize = 80;
/// Files of one project tend to share this many of their first bytes.
const OPENING_LEN: usize = 12;
const BANNER_WORDS: [&str; 8] =
    ["opyright", "icense", "(c) ", "(C) ", "@author", "@module", "@file", "/*!"];
const FOOTER_WORDS: [&str; 3] = ["vim:", " vi:", SOURCE_MAP];
const SOURCE_MAP: &str = "# sourceMappingURL";

/// What a top-level statement is, as far as its first line tells.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum StatementRole {
    /// Stands only at the start of a file: `"use strict"`.
    Opening,
    Import,
    /// Declares an empty table.
    Module,
    Variable,
    /// Tends to come last: an export, or a call.
    Closing,
    /// Never stands at the start of a file.
    Last,
    #[default]
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum CodeStyle<'a> {
    Minified,
    IndentedBy(&'a [u8]),
}

#[derive(Default)]
pub(super) struct Seams<'a> {
    data: &'a [u8],
    ends: Vec<usize>,

    /// Of the latest statement.
    start: usize,
    role: StatementRole,
    style: Option<CodeStyle<'a>>,
    /// Of the latest whole statement, once the text has shown its language.
    end: Option<usize>,
    /// Whether there has been a long definition, and so the head of the file is over.
    has_body: bool,
    /// How many more such statements had a blank line after them than had none.
    spacing: isize,
    /// The gap under suspicion: how many ends there are up to it, and the weight of its signs.
    suspect: (usize, u32),
    /// Those of the signs that declarations have given since, which count once.
    declared_signs: [u32; 2],
    names: HashSet<&'a [u8]>,
    is_over: bool,
}

/// The start of the line of code at `start`.
pub(super) fn glance(data: &[u8], start: usize) -> &[u8] {
    leading(&data[start..data.len().min(start + GLANCE)], |byte| byte != b'\n').trim_ascii_end()
}

/// Whether the code at `start` may be in a language with the comments of C.
pub(super) fn is_like_c(data: &[u8], start: usize) -> bool {
    has_any(glance(data, start), &[";", "{", "(", "#i", "#d", "#p", "/*", "use strict", "import "])
}

impl<'a> Seams<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self { data, ..Self::default() }
    }

    /// The length of the longest declared name that `word` starts with.
    pub fn declared_len(&self, word: &[u8]) -> Option<usize> {
        (1..=word.len().min(GLANCE)).rev().find(|&len| self.names.contains(&word[..len]))
    }

    /// Takes the start of a statement, and says whether it is still of this file. `keywords` are
    /// those that come before the name that it declares.
    pub fn admit(&mut self, start: usize, role: StatementRole, keywords: &[&str]) -> bool {
        let mut words = glance(self.data, start).split(|&byte| byte == b' ');
        let name = words.find(|word| keywords.iter().all(|it| it.as_bytes() != *word));
        let name = leading(name.unwrap_or_default(), is_word);
        let is_declaration =
            matches!(role, StatementRole::Import | StatementRole::Module | StatementRole::Variable);
        let is_redeclared = !self.names.insert(name) && is_declaration && name.len() > 1;
        if let Some(end) = self.end.filter(|_| !self.is_over) {
            let cut = self.cut(end, start);
            let is_long = end - self.start > LONG || self.data[self.start..end].contains(&b'\n');
            let is_in_head = matches!(
                self.role,
                StatementRole::Opening
                    | StatementRole::Import
                    | StatementRole::Module
                    | StatementRole::Variable
            );
            self.has_body |= is_long && !is_in_head;
            let weight = match role {
                StatementRole::Opening => PLAIN,
                StatementRole::Last => 0,
                _ => self.weigh_gap(end, cut, start, is_long),
            };
            if cut > end || weight > 0 {
                self.ends.push(cut);
            }
            if !is_in_head || is_long || weight > self.suspect.1 {
                (self.suspect, self.declared_signs) = ((self.ends.len(), weight), [0; 2]);
            }
            let [late, again] = &mut self.declared_signs;
            *late = (*late).max(match role {
                StatementRole::Import if self.has_body => LATE_IMPORT,
                StatementRole::Module if self.has_body => LATE_MODULE,
                _ => 0,
            });
            *again = (*again).max(if is_redeclared { REDECLARED } else { 0 });
            self.decide();
        }
        (self.start, self.role) = (start, role);
        !self.is_over
    }

    /// Takes the end of the statement.
    pub fn close(&mut self, end: usize) {
        self.end = Some(end);
        let code = &self.data[self.start..end.min(self.start + LONG)];
        let lines = code.split(|&byte| byte == b'\n').skip(1);
        let indents = lines.filter_map(|line| {
            let indent = leading(line, |byte| byte == b' ' || byte == b'\t');
            line.get(indent.len())
                .filter(|it| it.is_ascii_alphabetic() && !indent.is_empty())
                .map(|_| indent)
        });
        let is_packed = code.len() == LONG || self.data.get(end).is_some_and(u8::is_ascii_graphic);
        let is_minified =
            is_packed && !code.contains(&b'\n') && !has_any(code, &[", ", "= ", ": "]);
        let style = if is_minified {
            Some(CodeStyle::Minified)
        } else {
            indents.min_by_key(|it| it.len()).map(CodeStyle::IndentedBy)
        };
        if self.role != StatementRole::Last
            && style.zip(self.style).is_some_and(|(new, old)| new != old)
        {
            self.suspect.1 += OTHER_STYLE;
            self.decide();
        }
        self.style = style.or(self.style);
    }

    fn decide(&mut self) {
        let (count, weight) = self.suspect;
        if count > 0 && weight + self.declared_signs.iter().sum::<u32>() >= PLAIN {
            self.ends.truncate(count);
            self.is_over = true;
        }
    }

    fn weigh_gap(&mut self, end: usize, cut: usize, start: usize, is_long: bool) -> u32 {
        let data = self.data;
        let (tail, header) = (&data[end..cut], &data[cut..start]);
        let is_crlf = |at: usize| {
            let line = leading(&data[at..data.len().min(at + LONG)], |byte| byte != b'\n');
            (data.get(at + line.len()) == Some(&b'\n')).then(|| line.ends_with(b"\r"))
        };
        let line_ends = tail.iter().filter(|&&byte| byte == b'\n').count();
        let is_minified = self.style == Some(CodeStyle::Minified);
        if is_minified && header.is_empty() && line_ends == 0 && self.role != StatementRole::Closing
        {
            return 0;
        }
        let is_after_closing =
            self.role == StatementRole::Closing && self.has_body && line_ends < 2;
        let is_tight =
            line_ends < 2 && self.spacing >= 0 && (is_long || is_after_closing || is_minified);
        let is_repeat = data.get(..OPENING_LEN).is_some_and(|it| data[cut..].starts_with(it));
        let has_other_line_ends = is_crlf(0).zip(is_crlf(cut)).is_some_and(|(a, b)| a != b);
        let opens_alike = is_repeat && (self.ends.is_empty() || !header.is_empty());
        let signs = [
            (self.has_body && has_any(tail, &FOOTER_WORDS), AFTER_FOOTER),
            (has_other_line_ends, OTHER_LINE_ENDS),
            (is_tight && tail.is_empty() && !is_minified, NO_LINE_END),
            (self.has_body && has_any(header, &BANNER_WORDS), BANNER),
            (is_tight, NO_BLANK_LINE),
            (is_tight && is_long && self.spacing >= HABIT, BROKEN_HABIT),
            (is_tight && opens_alike, SAME_OPENING),
            (!header.is_empty(), COMMENT),
            (is_after_closing && is_long, AFTER_CLOSING),
            (is_after_closing && is_long && self.ends.is_empty(), AFTER_WRAPPER),
        ];
        self.spacing +=
            isize::from(is_long && !is_minified) * if line_ends < 2 { -HABIT } else { 1 };
        signs.iter().filter(|sign| sign.0).map(|sign| sign.1).sum()
    }

    /// Where a file would end between the code before `end` and that at `next`: after the rest of
    /// the line, any footer, and blank lines.
    fn cut(&self, end: usize, next: usize) -> usize {
        let (mut cut, mut at) = (end, end);
        for line in self.data[end..next].split_inclusive(|&byte| byte == b'\n') {
            let is_remark = at == end && matches!(line[0], b' ' | b'\t');
            let is_kept = at == cut && (is_remark || line.trim_ascii().is_empty());
            if at - cut > LONG || !is_kept && has_any(line, &BANNER_WORDS) {
                break;
            }
            // Tools write no line end after the name of a source map.
            if has_any(line, &[SOURCE_MAP])
                && let Some(name) = memchr::memmem::find(line, b".map")
            {
                let rest = &line[name + b".map".len()..];
                let rest = rest.strip_prefix(b" */").unwrap_or(rest);
                return at + line.len() - if rest.trim_ascii().is_empty() { 0 } else { rest.len() };
            }
            at += line.len();
            if has_any(line, &FOOTER_WORDS) {
                return at;
            }
            if is_kept && line.ends_with(b"\n") {
                cut = at;
            }
        }
        cut
    }

    /// All ends, given where the code after the last statement starts, and whether the comments
    /// before that can only be of this file.
    pub fn finish(mut self, next: usize, owns_comments: bool) -> Vec<usize> {
        if let Some(end) = self.end.filter(|_| !self.is_over) {
            let next = next.max(end);
            let cut = self.cut(end, next);
            let comments = &self.data[cut..next];
            // The first line of PEM or YAML looks like a comment of Lua.
            let is_owned = owns_comments
                && comments.ends_with(b"\n")
                && !has_any(comments, &["-----BEGIN"])
                && !comments.ends_with(b"---\n");
            let has_footer = has_any(&self.data[end..cut], &FOOTER_WORDS);
            let is_rest = next == self.data.len() && !has_any(&self.data[end..cut], &[SOURCE_MAP]);
            self.ends.extend([cut, if is_rest || is_owned && !has_footer { next } else { cut }]);
        }
        // Blank lines at the very end may open the next file instead.
        if let Some(&last) = self.ends.last() {
            let code_len = self.data[..last].trim_ascii_end().len();
            let line_end = memchr::memchr(b'\n', &self.data[code_len..last]);
            self.ends.extend(line_end.map(|at| code_len + at + 1));
        }
        self.ends.sort();
        self.ends.dedup();
        self.ends
    }
}
