//! PEM, and the DER in it. Crates for either do not say which line is wrong.

use std::ops::Range;

use super::scanner::{Parsed, Scanner, one_end, plausible};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

const BEGIN: &[u8] = b"-----BEGIN ";
const END: &[u8] = b"-----END ";
const DASHES: &[u8] = b"-----";
/// How the labels of blocks that hold DER end.
const DER_LABELS: [&[u8]; 6] =
    [b"CERTIFICATE", b" KEY", b" CRL", b" REQUEST", b" PARAMETERS", b"PKCS7"];
const SEQUENCE: u8 = 0x30;
const CONSTRUCTED: u8 = 0x20;
const DER_DEPTH: usize = 32;

pub(super) struct Pem;

impl FileType for Pem {
    fn title(&self) -> &'static str {
        "PEM"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["pem", "crt", "cer", "key", "csr", "crl"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[BEGIN]
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, data: &[u8], _: &Effort) -> Result<Body, Stop> {
        let (mut text, mut result) = (Scanner::new(data), Err(Stop::Unjudged("it is not PEM")));
        while text.peek().is_some() {
            let (start, line) = (text.at, text.line());
            if let Some(label) = label(line, BEGIN) {
                result = Ok(block(&mut text, label).map(|()| plausible(data))?);
            } else if label(line, END).is_some() {
                return Err(Stop::Flaw(start..text.at, "an END line has no BEGIN line"));
            }
        }
        result
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        one_end(data, effort, |text| {
            text.eat(BEGIN).then_some(())?;
            let label = text.take(|byte| byte != b'-' && byte != b'\n');
            (text.eat(DASHES) && text.line().is_empty()).then_some(())?;
            block(text, label).ok().map(|()| text.line_break())
        })
    }
}

fn label<'a>(line: &'a [u8], opening: &[u8]) -> Option<&'a [u8]> {
    line.strip_prefix(opening)?.strip_suffix(DASHES)
}

/// Moves from after the BEGIN line to the last dash of the END line.
fn block(text: &mut Scanner, label: &[u8]) -> Parsed {
    if label.starts_with(b"PGP") {
        return Err(Stop::Unjudged("it is PGP armour"));
    }
    let (mut digits, mut lines) = (Vec::new(), Vec::<(Range<usize>, usize)>::new());
    let mut has_headers = false;
    loop {
        text.space();
        let start = text.at;
        if text.eat(END) {
            if text.eat(label) && text.eat(DASHES) {
                break;
            }
            text.line();
            return Err(Stop::Flaw(start..text.at, "an END line does not match its BEGIN line"));
        }
        let line = text.line();
        if digits.is_empty() && line.windows(2).any(|pair| pair == b": ") {
            has_headers = true;
        } else if line.is_empty() {
            return Err(text.cut_off(start));
        } else if line.iter().all(|&byte| byte == b'=' || digit(byte).is_some()) {
            digits.extend_from_slice(line);
            lines.push((start..text.at, digits.len()));
        } else {
            return Err(Stop::Flaw(start..text.at, "a line is not base64"));
        }
    }
    let flaw = |digit: usize, reason| {
        let line = lines.iter().find(|line| digit < line.1).or(lines.last());
        line.map_or(Stop::Unjudged("a block is empty"), |line| Stop::Flaw(line.0.clone(), reason))
    };
    // A line of another length shows in the padding or the DER, if it matters.
    let bytes = decode(&digits).map_err(|at| flaw(at, "the padding of its base64 is wrong"))?;
    let holds_der =
        DER_LABELS.iter().any(|it| label.ends_with(it)) && !label.starts_with(b"OPENSSH");
    if holds_der && !has_headers {
        values(&bytes, 0..bytes.len(), 0)
            .map_err(|at| flaw(at / 3 * 4, "the DER in a block is malformed"))?;
    }
    Ok(())
}

fn digit(byte: u8) -> Option<u8> {
    const VALUES: [Option<u8>; 256] = {
        let digits = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
        let (mut values, mut value) = ([None; 256], 0);
        while value < digits.len() {
            values[digits[value] as usize] = Some(value as u8);
            value += 1;
        }
        values
    };
    VALUES[usize::from(byte)]
}

/// The bytes, or the place of a wrong digit.
fn decode(padded: &[u8]) -> Result<Vec<u8>, usize> {
    let digits = padded.strip_suffix(b"==").or(padded.strip_suffix(b"=")).unwrap_or(padded);
    let (mut bytes, mut bits) = (Vec::with_capacity(digits.len()), 0u16);
    for (at, &byte) in digits.iter().enumerate() {
        bits = bits << 6 | u16::from(digit(byte).ok_or(at)?);
        if at % 4 > 0 {
            let spare = 6 - 2 * (at % 4);
            bytes.push((bits >> spare) as u8);
            bits &= (1 << spare) - 1;
        }
    }
    if bits == 0 && padded.len().is_multiple_of(4) && !bytes.is_empty() {
        Ok(bytes)
    } else {
        Err(digits.len())
    }
}

/// Where the contents of the value at `at` are.
fn contents(der: &[u8], at: usize) -> Option<Range<usize>> {
    let (first, start) = (usize::from(*der.get(at + 1)?), at + 2);
    let (start, len) = match first.checked_sub(0x80) {
        None => (start, first),
        Some(width @ 1..=4) => {
            let bytes = der.get(start..start + width)?;
            (start + width, bytes.iter().fold(0, |len, &byte| len << 8 | usize::from(byte)))
        }
        Some(_) => return None,
    };
    Some(start..start.checked_add(len).filter(|&end| end <= der.len())?)
}

/// Checks the values that fill `range`, or gives the place of a wrong one.
fn values(der: &[u8], range: Range<usize>, depth: usize) -> Result<(), usize> {
    let (der, mut at) = (&der[..range.end], range.start);
    // PKCS #7 may be BER, which leaves lengths open.
    while at < der.len()
        && depth < DER_DEPTH
        && !(depth == 0 && der[at..].starts_with(&[SEQUENCE, 0x80]))
    {
        let (tag, inside) = (der[at], contents(der, at).ok_or(at)?);
        is_valid(tag, &der[inside.clone()]).then_some(()).ok_or(at)?;
        // Keys and extensions are wrapped in a bit string or an octet string.
        let wrapped = inside.start + usize::from(tag == 3);
        if tag & CONSTRUCTED != 0 {
            values(der, inside.clone(), depth + 1)?;
        } else if matches!(tag, 3 | 4)
            && der.get(wrapped) == Some(&SEQUENCE)
            && contents(der, wrapped).is_some_and(|it| it.end == inside.end)
        {
            values(der, wrapped..inside.end, depth + 1)?;
        }
        at = inside.end;
    }
    Ok(())
}

fn is_valid(tag: u8, value: &[u8]) -> bool {
    match tag {
        // Boolean, integer, bit string, null, object identifier.
        1 => value.len() == 1,
        2 => !value.is_empty(),
        3 => value.first().is_some_and(|&unused| unused < 8),
        5 => value.is_empty(),
        6 => value.last().is_some_and(|&last| last < 0x80),
        // UTF-8, printable and ASCII strings, then times.
        12 => str::from_utf8(value).is_ok_and(|text| !text.contains(|it| it < '\t')),
        19 | 22 => value.iter().all(|byte| (b'\t'..=b'~').contains(byte)),
        23 | 24 => value.iter().all(|byte| byte.is_ascii_digit() || b"Z+-.".contains(byte)),
        // Other types that are in use, and tags that depend on the context.
        _ => matches!(tag, 4 | 10 | 18 | 20 | 26..=28 | 30 | SEQUENCE | 0x31 | 0x80..=0xbe),
    }
}

#[cfg(test)]
mod tests {
    use super::super::cases::{assert_ends, assert_reads};
    use super::*;

    fn key(body: &str) -> String {
        format!("-----BEGIN PUBLIC KEY-----\n{body}\n-----END PUBLIC KEY-----")
    }

    #[test]
    fn oddities_pass_and_flaws_are_placed() {
        assert_reads(
            &Pem,
            &[
                &format!("Subject: a\n{}\nmore", key("MAMCAQE=")).replace('\n', "\r\n"),
                &key("Proc-Type: 4,ENCRYPTED\n\nabcd"),
                "¿a licence key",
                &key("MAMC\n«A!E=").replace("=\n", "=\n»"),
                &key("MAMC\n«AQF=").replace("=\n", "=\n»"),
                &key("«MAUC\n»AQE="),
                &(key("MAMCAQE=").replace("N P", "N Q").replace("-----END", "«-----END") + "»"),
            ],
        );
    }

    #[test]
    fn the_first_block_ends_it() {
        let block = key("MAMCAQE=");
        assert_ends(&Pem, &[&format!("{block}\n¦{block}"), &format!("{block}¦-- words")]);
    }
}
