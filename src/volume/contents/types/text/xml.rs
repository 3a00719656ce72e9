//! XML and SVG. quick-xml checks neither names nor text, where most flipped bits show.

use memchr::{memchr, memchr2_iter};

use super::scanner::{MOST_DEPTH, Parsed, Scanner, TOO_DEEP, is_one_bit_apart, one_end, plausible};
use super::{Body, FileType, Stop, html, template};
use crate::volume::fs::Effort;

const ENTITIES: [&[u8]; 5] = [b"lt", b"gt", b"amp", b"quot", b"apos"];
const DEFINITIONS: [&[u8]; 5] =
    [b"<!DOCTYPE", b"<!ENTITY", b"<!ELEMENT", b"<!ATTLIST", b"<!NOTATION"];
/// With fewer, a root that declares nothing is not convincing, and a rule is not shown to be kept.
const FEWEST_ELEMENTS: usize = 4;

pub(super) struct Xml;
pub(super) struct Svg;

impl FileType for Xml {
    fn title(&self) -> &'static str {
        "XML"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["xml", "xsd", "xsl", "xslt", "wsdl", "rss", "atom", "gpx", "kml", "pom"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"<?xml "]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let result = Document::default().read(&mut Scanner::new(data));
        result.map(|()| plausible(data)).map_err(|stop| template::excuse(data, stop, usize::MAX))
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        one_end(data, effort, |text| end(text, false))
    }
}

impl FileType for Svg {
    fn title(&self) -> &'static str {
        "SVG"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["svg"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"<svg"]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        Xml.read(data, effort)
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        one_end(data, effort, |text| end(text, true))
    }
}

fn end(text: &mut Scanner, is_svg: bool) -> Option<usize> {
    let mut document = Document::default();
    text.peek().filter(|&first| first == b'<')?;
    document.prolog(text).ok()?;
    let mut root = *text;
    let is_element = root.eat(b"<");
    let root = name(&mut root);
    let is_html = root == b"html" || !document.is_declared && html::is_element(root);
    (is_element && !is_html && is_svg == (root == b"svg")).then_some(())?;
    document.element(text, 0).ok()?;
    let is_convincing = document.is_declared || document.elements >= FEWEST_ELEMENTS;
    let end = trailer_end(text);
    (is_convincing && !text.sees(b"</")).then_some(end)
}

/// The end of a file whose root has just closed. Comments are its own, unless they lead to markup.
pub(super) fn trailer_end(text: &mut Scanner) -> usize {
    let bare = text.line_break();
    let mut end = bare;
    while text.eat(b"<!--") && text.until(b"-->").is_ok() {
        end = text.line_break();
    }
    if text.sees(b"<") && !text.sees(b"<?xml ") { bare } else { end }
}

fn name<'a>(text: &mut Scanner<'a>) -> &'a [u8] {
    if matches!(text.peek(), Some(b'0'..=b'9' | b'-' | b'.')) {
        return &[];
    }
    text.take(|byte| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b':' | b'_' | b'-' | b'.' | 0x80..))
}

#[derive(Default)]
struct Document {
    /// By an XML declaration, a document type or a namespace.
    is_declared: bool,
    may_define_entities: bool,
    elements: usize,
    /// How often there is text beside an element.
    mixed_texts: usize,
    /// Such a text that looks like damaged indentation, or a tag that has lost its start.
    stray_text: Option<Stop>,
}

impl Document {
    fn read(&mut self, text: &mut Scanner) -> Parsed {
        self.prolog(text)?;
        if !self.is_declared && text.peek() != Some(b'<') {
            return Err(Stop::Unjudged("it is not XML"));
        }
        // A fragment has any number of roots.
        self.content(text, 0)?;
        match self.stray_text.take() {
            _ if text.peek().is_some() => Err(text.flaw(text.at, "an end tag has no start tag")),
            _ if self.elements == 0 && !text.data.trim_ascii_end().ends_with(b">") => {
                Err(text.cut_off(text.at))
            }
            Some(flaw) if self.mixed_texts == 1 && self.elements >= FEWEST_ELEMENTS => Err(flaw),
            _ => Ok(()),
        }
    }

    fn prolog(&mut self, text: &mut Scanner) -> Parsed {
        text.space();
        while self.aside(text)? {
            text.space();
        }
        Ok(())
    }

    /// Moves past any markup that is not a tag, and says whether there was some.
    fn aside(&mut self, text: &mut Scanner) -> Parsed<bool> {
        let start = text.at;
        if text.eat(b"<!--") {
            text.until(b"-->")?;
        } else if text.eat(b"<![CDATA[") {
            text.until(b"]]>")?;
        } else if text.sees(b"<?xml ") {
            text.at += b"<?xml".len();
            self.is_declared = true;
            self.attributes(text, b"")?;
            text.eat(b"?>")
                .then_some(())
                .ok_or_else(|| text.flaw(start, "its declaration is malformed"))?;
        } else if text.eat(b"<?") {
            text.until(b"?>")?;
        } else if DEFINITIONS.iter().any(|opening| text.sees(opening)) {
            (self.is_declared, self.may_define_entities) = (true, true);
            definitions(text)?;
        }
        Ok(text.at > start)
    }

    fn element(&mut self, text: &mut Scanner, depth: usize) -> Parsed {
        if depth == MOST_DEPTH {
            return Err(TOO_DEEP);
        }
        let start = text.at;
        text.at += 1;
        self.elements += 1;
        let opened = name(text);
        self.attributes(text, opened)?;
        if !opened.is_empty() && text.eat(b"/>") {
            return Ok(());
        } else if opened.is_empty() || !text.eat(b">") {
            return Err(text.flaw(start, "a tag is malformed"));
        }
        self.content(text, depth + 1)?;
        let close = text.at;
        let is_match = text.eat(b"</") && name(text) == opened;
        text.space();
        match is_match && text.eat(b">") {
            true => Ok(()),
            false => Err(text.flaw(close, "an end tag does not match its start tag")),
        }
    }

    fn attributes(&mut self, text: &mut Scanner, element: &[u8]) -> Parsed {
        while !text.space().is_empty() {
            let (start, key) = (text.at, name(text));
            if key.is_empty() {
                break;
            }
            text.space();
            let has_value = text.eat(b"=");
            text.space();
            let Some(quote @ (b'"' | b'\'')) = text.peek().filter(|_| has_value) else {
                return Err(text.flaw(start, "an attribute is malformed"));
            };
            text.at += 1;
            let (at, value) = (text.at, text.until(&[quote])?);
            self.is_declared |= key == b"xmlns";
            self.references(value, at)?;
            if let (b"path", b"d") | (b"polygon" | b"polyline", b"points") = (element, key) {
                outline(value, at)?;
            }
        }
        Ok(())
    }

    /// Moves up to an end tag.
    fn content(&mut self, text: &mut Scanner, depth: usize) -> Parsed {
        let start = text.at;
        loop {
            let at = text.at;
            text.at += memchr(b'<', text.rest()).unwrap_or(text.rest().len());
            let (run, is_last) =
                (&text.data[at..text.at], text.peek().is_none() || text.sees(b"</"));
            let words = run.trim_ascii();
            if !words.is_empty() {
                self.references(run, at)?;
                if !(at == start && is_last) {
                    self.mixed_texts += 1;
                    let is_indent =
                        [b" ", b"\t", b"\n"].iter().any(|it| is_one_bit_apart(words, *it));
                    if is_indent || words.len() > 1 && words.ends_with(b">") {
                        self.stray_text =
                            Some(Stop::Flaw(at..text.at, "there is stray text between tags"));
                    }
                }
            }
            if is_last {
                return Ok(());
            } else if !self.aside(text)? {
                self.element(text, depth)?;
            }
        }
    }

    /// Checks the text or attribute value `run`, which is at `offset`.
    fn references(&self, run: &[u8], offset: usize) -> Parsed {
        memchr2_iter(b'&', b'<', run).try_for_each(|at| {
            let mut text = Scanner { data: run, at: at + 1 };
            let is_known = if text.eat(b"#x") {
                !text.take(|byte| byte.is_ascii_hexdigit()).is_empty()
            } else if text.eat(b"#") {
                !text.take(|byte| byte.is_ascii_digit()).is_empty()
            } else {
                // A part of a larger document uses entities that it does not define.
                let entity = name(&mut text);
                let is_misspelt = || ENTITIES.iter().any(|it| is_one_bit_apart(entity, it));
                !entity.is_empty() && (self.may_define_entities || !is_misspelt())
            };
            match run[at] == b'&' && is_known && text.eat(b";") {
                true => Ok(()),
                false => {
                    Err(Stop::Flaw(offset + at..offset + text.at, "an & or a < is not escaped"))
                }
            }
        })
    }
}

/// Moves past a document type, with the definitions in it.
fn definitions(text: &mut Scanner) -> Parsed {
    let (start, mut depth) = (text.at, 0usize);
    loop {
        text.take(|byte| !b"<>\"'".contains(&byte));
        let byte = text.peek().ok_or_else(|| text.cut_off(start))?;
        text.at += 1;
        match byte {
            b'<' if text.eat(b"!--") => _ = text.until(b"-->")?,
            b'<' => depth += 1,
            b'>' if depth == 1 => return Ok(()),
            b'>' => depth -= 1,
            quote => _ = text.until(&[quote])?,
        }
    }
}

/// Checks the coordinates of a shape. Several foreign bytes are a word, such as `NaN`.
fn outline(value: &[u8], offset: usize) -> Parsed {
    let is_foreign = |byte: u8| {
        !matches!(byte, b'0'..=b'9' | b'+'..=b'.' | ..=b' ')
            && !b"acehlmqstvz".contains(&(byte | 0x20))
    };
    let mut foreign = (0..value.len()).filter(|&at| is_foreign(value[at]));
    match (foreign.next(), foreign.next()) {
        (Some(at), None) => {
            Err(Stop::Flaw(offset + at..offset + at + 1, "the outline of a shape is malformed"))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::*;

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        assert_reads(
            &Xml,
            &[
                "<!DOCTYPE a [<!ENTITY e '>'><!-- it's -->]>\r\n<a b = 'c'>&e;&#x41;</a>",
                "<a/>\n<b><![CDATA[<&]]></b>",
                "¿<a {% if b %}c='d'{% endif %}/>",
                "<a><b>«</c>»</a>",
                "<a «b<»'c'/>",
                "<a><b/>« ! »<b/><b/></a>",
                "<svg><path d='M1 2L3 «$»z'/></svg>",
            ],
        );
    }

    #[test]
    fn ends_are_exact() {
        let picture = "<?xml version='1.0'?><svg><svg/></svg>";
        assert_ends(
            &Xml,
            &[
                "<?xml version='1.0'?>\n<a/>\n<!-- last -->\n¦words",
                "<?xml version='1.0'?>\n<a/>\n¦<!-- first -->\n<b/>",
                "<name>short</name>\n",
                picture,
            ],
        );
        assert_ends(&Svg, &[&format!("{picture}¦{picture}")]);
    }
}
