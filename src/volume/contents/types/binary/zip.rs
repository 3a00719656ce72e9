//! ZIP, read from the front: crates start at the end, which is not known here.
//!
//! Each member is unpacked once, however many entries of the directory point to it.

use memchr::memmem;

use super::fields::Fields;
use super::inflate::{Framing, inflate};
use super::{Body, FileType, Stop};
use crate::volume::fs::Effort;

const MEMBER: &[u8] = b"PK\x03\x04";
const DESCRIPTOR: &[u8] = b"PK\x07\x08";
const ENTRY: &[u8] = b"PK\x01\x02";
const END_64: &[u8] = b"PK\x06\x06";
const LOCATOR_64: &[u8] = b"PK\x06\x07";
const END: &[u8] = b"PK\x05\x06";
/// Flags.
const ENCRYPTED: u64 = 1;
const HAS_DESCRIPTOR: u64 = 8;
/// Methods.
const STORED: u64 = 0;
const DEFLATED: u64 = 8;
/// The extra field with the numbers that are too large for their place, and what stands there.
const ZIP_64: u64 = 1;
const ELSEWHERE: u64 = 0xffff_ffff;
/// No writer pads with more.
const PAGE: usize = 4096;

pub(super) struct Zip;

/// What both the header of a member and its entry in the directory say.
#[derive(PartialEq)]
struct Facts<'a> {
    offset: u64,
    name: &'a [u8],
    /// The flags, the method and the time.
    manner: [u64; 3],
    /// The checksum, the packed length and the length.
    sums: [u64; 3],
}

impl FileType for Zip {
    fn title(&self) -> &'static str {
        "ZIP"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["zip", "jar", "whl", "epub"]
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[MEMBER]
    }

    fn read(&self, data: &[u8], effort: &Effort) -> Result<Body, Stop> {
        if data.starts_with(b"#!") || data.starts_with(DESCRIPTOR) {
            return Err(Stop::Unjudged("it starts with a script, or is one part of several"));
        }
        archive(&mut Fields::little(data), effort)
    }

    fn ends(&self, data: &[u8], effort: &Effort) -> Vec<usize> {
        let mut file = Fields::little(data);
        let body = archive(&mut file, effort);
        effort.spend(file.at);
        body.map(|body| body.len).into_iter().collect()
    }
}

fn archive(file: &mut Fields, effort: &Effort) -> Result<Body, Stop> {
    let mut members = Vec::new();
    let mut body = edition(file, &mut members, effort)?;
    // An update may leave the old directory in place. Another archive has other offsets, and fails.
    while file.rest().starts_with(MEMBER)
        && let Ok(next) = edition(file, &mut members, effort)
    {
        body = Body { is_verified: body.is_verified && next.is_verified, ..next };
    }
    Ok(body)
}

/// Passes some members, and a directory that may also list earlier `members`.
fn edition<'a>(
    file: &mut Fields<'a>,
    members: &mut Vec<Facts<'a>>,
    effort: &Effort,
) -> Result<Body, Stop> {
    let mut is_verified = true;
    while file.rest().starts_with(MEMBER) {
        let (facts, is_checked) = member(file, effort)?;
        members.push(facts);
        is_verified &= is_checked;
    }
    is_verified &= !skip_android_signatures(file);
    let padding = file.rest().iter().take(PAGE).take_while(|&&byte| byte == 0).count();
    if file.bytes(file.at + padding..file.data.len()).starts_with(ENTRY) {
        file.at += padding;
    }
    let (directory, mut count) = (file.at as u64, 0);
    while let (start, true) = (file.at, file.skip(ENTRY)) {
        let [_versions, flags, method, time, crc, mut packed, mut len] =
            file.numbers([4, 2, 2, 4, 4, 4, 4])?;
        let [name, extra, comment, _disk, _modes, mut offset] = file.numbers([2, 2, 2, 2, 6, 4])?;
        let name = file.take(name)?;
        widen(file.take(extra)?, &mut [&mut len, &mut packed, &mut offset]);
        file.take(comment)?;
        let facts = Facts { offset, name, manner: [flags, method, time], sums: [crc, packed, len] };
        let found = members.get(members.partition_point(|it| it.offset < offset));
        // Either may be the wrong one.
        let start = found.map_or(start, |it| it.offset as usize);
        file.check(found == Some(&facts), start, "a member and its entry in the directory differ")?;
        count += 1;
    }
    let (start, truth) = (file.at, [0, 0, count, count, file.at as u64 - directory, directory]);
    let mut agrees = true;
    if file.skip(END_64) {
        let len = file.number(8)?;
        let stated = Fields::little(file.take(len)?)
            .seek(4)
            .and_then(|mut it| it.numbers([4, 4, 8, 8, 8, 8]));
        file.signature(&[LOCATOR_64])?;
        let [_disk, offset, _disks] = file.numbers([4, 8, 4])?;
        agrees = stated == Ok(truth) && offset == start as u64;
    }
    file.signature(&[END])?;
    for (width, truth) in [2, 2, 2, 2, 4, 4].into_iter().zip(truth) {
        let full = (1 << (8 * width)) - 1;
        agrees &= [truth & full, full].contains(&file.number(width)?);
    }
    file.check(agrees, start, "its last record does not fit its directory")?;
    let comment = file.number(2)?;
    file.take(comment)?;
    Ok(Body { len: file.at, is_verified })
}

/// Passes a member, and says whether its checksum could be tested.
fn member<'a>(file: &mut Fields<'a>, effort: &Effort) -> Result<(Facts<'a>, bool), Stop> {
    let start = file.at;
    let [_signature_and_version, flags, method, time] = file.numbers([6, 2, 2, 4])?;
    let [mut crc, mut packed, mut len, name, extra] = file.numbers([4, 4, 4, 2, 2])?;
    let name = file.take(name)?;
    widen(file.take(extra)?, &mut [&mut len, &mut packed]);
    let (contents, is_plain) = (file.at, flags & ENCRYPTED == 0);
    let mut found = None;
    if is_plain && method == DEFLATED && (packed > 0 || flags & HAS_DESCRIPTOR != 0) {
        found = Some(inflate(file, Framing::Bare, effort).map(|it| [it.crc, it.len])?);
    } else {
        let bytes =
            if flags & HAS_DESCRIPTOR == 0 { file.take(packed)? } else { until_descriptor(file)? };
        if is_plain && (method == STORED || bytes.is_empty()) {
            found = Some([crc32fast::hash(bytes).into(), bytes.len() as u64]);
        }
    }
    let used = (file.at - contents) as u64;
    if flags & HAS_DESCRIPTOR != 0 {
        file.skip(DESCRIPTOR);
        // Writers use wide numbers unannounced, so go by where the next record starts.
        let is_narrow =
            file.rest().get(12..14) == Some(b"PK") || file.rest().get(20..22) != Some(b"PK");
        [crc, packed, len] = file.numbers(if is_narrow { [4, 4, 4] } else { [4, 8, 8] })?;
    }
    let holds = packed == used && found.is_none_or(|found| found == [crc, len]);
    file.check(holds, start, "the checksum of a member fails")?;
    let (manner, sums) = ([flags, method, time], [crc, packed, len]);
    Ok((Facts { offset: start as u64, name, manner, sums }, found.is_some()))
}

/// Passes data whose length is stated only after it.
fn until_descriptor<'a>(file: &mut Fields<'a>) -> Result<&'a [u8], Stop> {
    let rest = file.rest();
    let states = |&len: &usize| rest.get(len + 8..len + 12) == Some(&(len as u32).to_le_bytes());
    let len = memmem::find_iter(rest, DESCRIPTOR).find(states);
    let bytes = file.take(len.unwrap_or(rest.len()) as u64)?;
    len.map(|_| bytes).ok_or(file.too_short())
}

/// Takes those of `numbers` that stand in the `extra` fields.
fn widen(extra: &[u8], numbers: &mut [&mut u64]) {
    let mut extra = Fields::little(extra);
    while let Ok([kind, len]) = extra.numbers([2, 2])
        && let Ok(field) = extra.take(len)
    {
        if kind == ZIP_64 {
            let mut field = Fields::little(field);
            for number in numbers.iter_mut().filter(|number| ***number == ELSEWHERE) {
                **number = field.number(8).unwrap_or(ELSEWHERE);
            }
        }
    }
}

/// An Android package has a block before its directory, and may pad it to a page.
fn skip_android_signatures(file: &mut Fields) -> bool {
    let after = [file.at, file.at.next_multiple_of(PAGE)].into_iter().find_map(|at| {
        let mut block = Fields { at, ..*file };
        let len = block.number(8).ok()?;
        block.take(len).ok()?.ends_with(b"APK Sig Block 42").then_some(block.at)
    });
    after.map(|at| file.at = at).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_archive_is_sound() {
        let data = [END, &[0; 18]].concat();
        assert_eq!(Zip.read(&data, &Effort::new(0)), Ok(Body { len: 22, is_verified: true }));
    }
}
