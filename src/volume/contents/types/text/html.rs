//! HTML. Browsers take anything, and so do crates that parse as they do. A page is suspect only if
//! it is tidy but for one slip, of a kind that authors seldom make.

use std::ops::Range;

use memchr::memchr3;

use super::inline::{self, CodeAttributes};
use super::scanner::{MOST_DEPTH, Parsed, Scanner, TOO_DEEP, is_one_bit_apart, one_end, plausible};
use super::{Body, FileType, Stop, template, xml};
use crate::volume::fs::Effort;

const ATTRIBUTES: [&[u8]; 11] = [
    b"class", b"href", b"style", b"title", b"name", b"type", b"value", b"width", b"height",
    b"content", b"align",
];
const ENTITIES: [&[u8]; 5] = [b"lt;", b"gt;", b"amp;", b"quot;", b"nbsp;"];
/// One flipped bit causes no more slips than this. More are a habit.
const MOST_SLIPS: usize = 3;
/// More text than this, outside every element, is of the next file.
const LONGEST_BARE_TEXT: usize = 4096;
const LONGEST_ELEMENT: usize = 10;

pub(super) struct Html;

impl FileType for Html {
    fn title(&self) -> &'static str {
        "HTML"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["html", "htm", "xhtml"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"<!DOCTYPE html", b"<!DOCTYPE HTML", b"<!doctype html", b"<html", b"<HTML"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        let mut page = HtmlPage::default();
        let result = page.read(&mut Scanner::new(data)).and_then(|()| {
            page.code
                .into_iter()
                .try_for_each(|(language, place)| inline::read(language, data, place, effort))
        });
        result.map(|()| plausible(data)).map_err(|stop| template::excuse(data, stop, usize::MAX))
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        one_end(data, effort, |text| {
            let mut page = HtmlPage::default();
            text.peek().filter(|&first| first == b'<')?;
            while text.sees(b"<?xml ") || text.sees(b"<!--") {
                page.markup(text).ok()?;
                text.space();
            }
            (text.sees(b"<!doctype html") || text.sees(b"<html")).then_some(())?;
            // A page without its last end tag ends with the last element that it closes.
            let mut unclosed = None;
            while !page.is_closed {
                let is_at_a_start = text.sees(b"<!doctype") || text.sees(b"<?xml ");
                let has_next_begun = page.roots > 1 || page.elements > 0 && is_at_a_start;
                let (is_end_tag, start) = (text.sees(b"</"), text.at);
                let is_over = has_next_begun || text.peek().is_none() || page.step(text).is_err();
                if is_over
                    || page.open.is_empty()
                        && text.data[start] != b'<'
                        && text.at - start > LONGEST_BARE_TEXT
                {
                    return unclosed;
                } else if is_end_tag && page.open.is_empty() {
                    unclosed = Some(text.data.len() - text.rest().trim_ascii_start().len());
                }
            }
            Some(xml::trailer_end(text))
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ElementKind {
    Void,
    /// Its end tag may be left out, or even its start tag.
    Optional,
    Paired,
    /// It holds text without markup.
    Raw,
    Unknown,
}

#[rustfmt::skip]
fn kind(name: &[u8]) -> ElementKind {
    let mut buffer = [0; LONGEST_ELEMENT];
    let Some(lower) = buffer.get_mut(..name.len()) else { return ElementKind::Unknown };
    lower.iter_mut().zip(name).for_each(|(to, from)| *to = from.to_ascii_lowercase());
    match &*lower {
        b"area" | b"base" | b"br" | b"col" | b"embed" | b"frame" | b"hr" | b"img" | b"input"
        | b"link" | b"meta" | b"param" | b"source" | b"track" | b"wbr" => ElementKind::Void,
        b"body" | b"caption" | b"colgroup" | b"dd" | b"dt" | b"head" | b"html" | b"li" | b"optgroup"
        | b"option" | b"p" | b"tbody" | b"td" | b"tfoot" | b"th" | b"thead" | b"tr" => ElementKind::Optional,
        b"a" | b"abbr" | b"address" | b"article" | b"aside" | b"b" | b"big" | b"blockquote"
        | b"button" | b"canvas" | b"center" | b"cite" | b"code" | b"details" | b"div" | b"dl" | b"em"
        | b"fieldset" | b"font" | b"footer" | b"form" | b"h1" | b"h2" | b"h3" | b"h4" | b"h5" | b"h6"
        | b"header" | b"i" | b"iframe" | b"kbd" | b"label" | b"legend" | b"main" | b"nav"
        | b"noscript" | b"ol" | b"pre" | b"q" | b"s" | b"samp" | b"section" | b"select" | b"small"
        | b"span" | b"strong" | b"sub" | b"summary" | b"sup" | b"table" | b"title" | b"tt" | b"u"
        | b"ul" | b"var" => ElementKind::Paired,
        b"script" | b"style" | b"textarea" | b"xmp" => ElementKind::Raw,
        _ => ElementKind::Unknown,
    }
}

pub(super) fn is_element(name: &[u8]) -> bool {
    kind(name) != ElementKind::Unknown
}

#[derive(Clone, Copy, PartialEq)]
enum Slip {
    /// Authors seldom write this.
    Garbled(&'static str),
    /// A bracket in text, or an unknown tag that is never closed. Alone, it means nothing.
    Loose,
    /// A tag without its partner. Nor does this.
    Unpaired,
}

#[derive(Default)]
struct HtmlPage<'a> {
    /// The name, kind and place of each start tag that awaits its end tag.
    open: Vec<(&'a [u8], ElementKind, Range<usize>)>,
    slips: Vec<(Slip, Range<usize>)>,
    /// The language and place of each script and style.
    code: Vec<(&'static dyn FileType, Range<usize>)>,
    elements: usize,
    roots: usize,
    has_closed_head: bool,
    has_closed_body: bool,
    is_closed: bool,
    is_template: bool,
}

impl<'a> HtmlPage<'a> {
    fn read(&mut self, text: &mut Scanner<'a>) -> Parsed {
        let mut result = Ok(());
        while text.peek().is_some() && result.is_ok() {
            result = self.step(text);
        }
        if self.elements == 0 {
            return Err(Stop::Unjudged("it is not HTML"));
        } else if self.is_template {
            return Err(template::TEMPLATE);
        }
        result?;
        // The top half of a page, to be joined with others, ends with a line break.
        let is_open =
            self.has_closed_head || self.open.iter().any(|it| it.1 == ElementKind::Paired);
        let is_whole = self.is_closed || self.has_closed_body || text.data.ends_with(b"\n");
        if self.roots > 0 && is_open && !is_whole {
            return Err(text.cut_off(text.at));
        }
        self.close_from(0);
        self.suspect_slip().map_or(Ok(()), Err)
    }

    fn suspect_slip(&self) -> Option<Stop> {
        let slips = Some(&self.slips).filter(|slips| slips.len() <= MOST_SLIPS)?;
        let all = |kind| slips.iter().filter(move |it| it.0 == kind).map(|it| &it.1);
        let mut garbled = slips.iter().filter_map(|(slip, place)| match slip {
            Slip::Garbled(reason) => Some(Stop::Flaw(place.clone(), reason)),
            _ => None,
        });
        if let Some(flaw) = garbled.next() {
            return garbled.next().is_none().then_some(flaw);
        }
        let is_explained = all(Slip::Loose).count() == 1 && all(Slip::Unpaired).count() == 1;
        let place = all(Slip::Loose).next().filter(|_| is_explained)?;
        Some(Stop::Flaw(place.clone(), "a tag is malformed, and its partner is left over"))
    }

    fn note(&mut self, slip: Slip, place: Range<usize>) {
        if self.slips.len() <= MOST_SLIPS {
            self.slips.push((slip, place));
        }
    }

    /// Moves past some text, or one piece of markup.
    fn step(&mut self, text: &mut Scanner<'a>) -> Parsed {
        let (start, rest) = (text.at, text.rest());
        match rest {
            [b'<', ..] => return self.markup(text),
            [b'>', ..] => {
                text.at += 1;
                // Arrows and comparisons are no remains of a tag.
                if text.data[..start].last().is_some_and(|it| !b" \t\r\n-=>".contains(it)) {
                    self.note(Slip::Loose, start..text.at);
                }
            }
            [b'&', entity @ ..] => {
                text.at += 1;
                let is_near = |known: &&[u8]| {
                    let found = entity.get(..known.len()).unwrap_or_default();
                    found.ends_with(b";") && is_misspelt(found, known)
                };
                if let Some(known) = ENTITIES.into_iter().find(is_near) {
                    self.note(Slip::Garbled("an entity is misspelt"), start..text.at + known.len());
                }
            }
            _ => text.at += memchr3(b'<', b'>', b'&', rest).unwrap_or(rest.len()),
        }
        Ok(())
    }

    fn markup(&mut self, text: &mut Scanner<'a>) -> Parsed {
        let start = text.at;
        if text.sees(b"<!--") {
            // The same dashes may close it.
            text.at += b"<!".len();
            return text.until(b"-->").map(drop);
        } else if text.eat(b"<!") || text.eat(b"<?") {
            return text.until(b">").map(drop);
        }
        text.at += 1;
        // A comparison is no remains of a tag.
        if text.peek().is_some_and(|next| next.is_ascii_whitespace() || next == b'=') {
            return Ok(());
        }
        let is_end = text.eat(b"/");
        let name =
            if text.peek().is_some_and(|it| it.is_ascii_alphabetic()) { word(text) } else { &[] };
        let kind = kind(name);
        let mut declared = CodeAttributes::default();
        let is_formed = !name.is_empty()
            && (is_end
                || self.attributes(text, (kind == ElementKind::Raw).then_some(&mut declared))?);
        let is_empty = text.eat(b"/");
        text.space();
        if !(is_formed && text.eat(b">")) {
            // `a<b` and `<me@example.org>` are text.
            let inside = &text.data[start + 1..text.at];
            let has_value = inside.contains(&b'"');
            // A tag within a value is a placeholder. A lost quote would take in a `>` first.
            if inside.iter().find(|it| b"<>".contains(it)) == Some(&b'<') {
                self.is_template = true;
            } else if is_end || has_value || kind != ElementKind::Unknown && name.len() > 1 {
                self.note(
                    Slip::Garbled("a tag is malformed"),
                    start..text.data.len().min(text.at + 1),
                );
            } else {
                self.note(Slip::Loose, start..text.at);
            }
            text.take(|byte| !b"<>\n".contains(&byte));
            text.eat(b">");
        } else if is_end {
            self.close(name, kind, start..text.at);
        } else {
            self.elements += 1;
            self.roots += usize::from(name.eq_ignore_ascii_case(b"html"));
            match kind {
                _ if is_empty => {}
                ElementKind::Void => {}
                ElementKind::Raw => {
                    let place = raw_text(text, name)?;
                    self.code.extend(declared.language(name).map(|language| (language, place)));
                }
                _ if self.open.len() == MOST_DEPTH => return Err(TOO_DEEP),
                ElementKind::Optional => {}
                _ => self.open.push((name, kind, start..text.at)),
            }
        }
        Ok(())
    }

    /// Whether they are well formed.
    fn attributes(
        &mut self,
        text: &mut Scanner<'a>,
        mut declared: Option<&mut CodeAttributes<'a>>,
    ) -> Parsed<bool> {
        text.space();
        while !matches!(text.peek(), Some(b'>' | b'/')) {
            let (start, key) = (text.at, word(text));
            if key.is_empty() {
                return Ok(false);
            } else if ATTRIBUTES.iter().any(|known| is_misspelt(key, known)) {
                self.note(Slip::Garbled("an attribute is misspelt"), start..text.at);
            }
            text.space();
            if text.eat(b"=") {
                text.space();
                let value = value(text)?;
                if let Some(declared) = &mut declared {
                    declared.note(key, value);
                }
                text.space();
            }
        }
        Ok(true)
    }

    fn close(&mut self, name: &[u8], kind: ElementKind, place: Range<usize>) {
        if kind == ElementKind::Optional {
            self.has_closed_head |= name.eq_ignore_ascii_case(b"head");
            self.has_closed_body |= name.eq_ignore_ascii_case(b"body");
            self.is_closed |= name.eq_ignore_ascii_case(b"html");
        } else if let Some(at) = self.open.iter().rposition(|it| it.0.eq_ignore_ascii_case(name)) {
            self.close_from(at + 1);
            self.open.pop();
        } else if kind == ElementKind::Unknown && is_near_element(name) {
            self.note(Slip::Garbled("an end tag is misspelt"), place);
        } else if kind != ElementKind::Void {
            self.note(Slip::Unpaired, place);
        }
    }

    /// Gives up on the end tags of the elements from `depth` on.
    fn close_from(&mut self, depth: usize) {
        for (name, kind, place) in self.open.split_off(depth) {
            if kind == ElementKind::Paired {
                self.note(Slip::Unpaired, place);
            } else if is_near_element(name) {
                self.note(Slip::Loose, place);
            }
        }
    }
}

/// The name of an element or attribute. Frameworks start theirs with signs.
fn word<'a>(text: &mut Scanner<'a>) -> &'a [u8] {
    let start = text.at;
    if let Some(b'@' | b':' | b'#' | b'*' | b'[' | b'(') = text.peek() {
        text.take(|byte| !byte.is_ascii_whitespace() && !b"=<>\"".contains(&byte));
    }
    text.take(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b':' | b'.'));
    &text.data[start..text.at]
}

#[inline]
fn value<'a>(text: &mut Scanner<'a>) -> Parsed<&'a [u8]> {
    if text.eat(b"\"") {
        let value = text.until(b"\"")?;
        // Authors double a quote, or go on as in a list or a style.
        text.take(|byte| b"\",;".contains(&byte));
        Ok(value)
    } else if text.eat(b"'") {
        text.until(b"'")
    } else {
        Ok(text.take(|byte| !byte.is_ascii_whitespace() && !b"<>\"".contains(&byte)))
    }
}

fn is_misspelt(found: &[u8], known: &[u8]) -> bool {
    found != known && is_one_bit_apart(found, known) && !found.eq_ignore_ascii_case(known)
}

fn is_near_element(name: &[u8]) -> bool {
    name.len() <= LONGEST_ELEMENT
        && (0..8 * name.len()).any(|bit| {
            let mut other = name.to_vec();
            other[bit / 8] ^= 1 << (bit % 8);
            is_element(&other)
        })
}

/// Moves past the end tag of `name`, and gives the place of what is before it.
fn raw_text(text: &mut Scanner, name: &[u8]) -> Parsed<Range<usize>> {
    let start = text.at;
    while text.until(b"</").is_ok() {
        if text.sees(name) {
            let end = text.at - b"</".len();
            return text.until(b">").map(|_| start..end);
        }
    }
    Err(Stop::Flaw(start - 1..text.at, "a script or a style is not closed"))
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::*;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        assert_reads(
            &Html,
            &[
                "<HTML><p align=left>a < b<p>c<br></p></div><script>'<b>'</script>",
                "<a @click=\"go\"id='a'>Write to <me@example.org></a>",
                "¿<div <?php echo $a ?>>a</div>",
                "<div>a«</dkv>»",
                "«<dkv>»a</div>",
                "<p «clasr»=\"a\">",
                "<p>«<div id<»\"a\">b</div>",
                "<html><div>cut o«f»",
                "<p>a<script>var a = [1, 2«)»;</script>",
                "<style>a{color:red;«margin 0}»</style>",
                "<script type=text/plain>var a = [1, 2);</script>",
                "<script src=a.js>var a = [1, 2);</script>",
                "<script>var a = <b>c</b>;</script>",
                "<script>//<!--\nvar a = b &amp;&amp; c;\n--></script>",
                "<script>var a = %LEVEL%;</script>",
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        assert_ends(
            &Html,
            &[
                "<!doctype html><script>'</html>'</script></HTML>\r\n¦words",
                "<html><p>a</html>¦<html><p>b</html>",
                "<html><p>no end<!doctype html><html></html>",
                "<!doctype html><script>a</script><div>b</div>\n\n¦local a = 1 < 2",
                "<p>a part</p></html>",
            ],
        );
    }
}
