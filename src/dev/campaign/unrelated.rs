//! Runs `fsck -y` on files that hold no file system, whole and with their starts erased. It must
//! never want to write.

use rayon::prelude::*;

use super::Figures;
use super::real::FilePool;
use crate::api::{Format, Image, Options, Selection};
use crate::volume::fs::Grade;
use crate::volume::{format, repair};

/// How many bytes are erased, and what they then hold.
const ERASURES: [(usize, u8); 5] = [(0, 0), (512, 0), (512, 0xff), (4096, 0), (4096, 0xff)];

/// Tries the first `trials` files. Those whose names do not contain `filter` are left out.
pub fn run(files: &FilePool, trials: u64, filter: &str) -> Figures {
    let tried = (0..files.len().min(trials as usize)).into_par_iter();
    let tried = tried.filter_map(|index| files.nth(index)).filter(|it| it.0.contains(filter));
    let cases: Vec<Vec<String>> = tried.map(|(name, file)| writes(&name, &file.data)).collect();
    let harmed = cases.iter().filter(|cases| !cases.is_empty()).count();
    let table = format!("Written to: {harmed} of {} files.\n", cases.len());
    Figures { table, broken: cases.concat() }
}

/// Each way of erasing and opening `data` in which a repair would write to it.
pub(in crate::dev) fn writes(name: &str, data: &[u8]) -> Vec<String> {
    let mut cases = Vec::new();
    for (len, fill) in ERASURES.into_iter().filter(|&(len, _)| len < data.len()) {
        let image = Image::new([&vec![fill; len], &data[len..]].concat());
        for format in format::ALL.iter().map(|&it| Some(Format(it))).chain([None]) {
            let flag = format.map_or("no -t".into(), |it| format!("-t {}", it.name()));
            let case = |it| format!("{name}, {len} bytes of {fill:#04x}, {flag}: {it}");
            cases.extend(repaired_as(&image, format).map(case));
        }
    }
    cases
}

/// The format and the first finding, if the repair writes anything.
fn repaired_as(image: &Image, format: Option<Format>) -> Option<String> {
    let policy = Options::default().policy(format, Some(Grade::Lossy)).ok()?;
    let located = image.locate(&Selection { format, ..Selection::default() }, &policy.scan).ok()?;
    let planned = located.on_copy(|copy| {
        let report = repair::repair(located.file_system(), copy, &policy).ok()?;
        let first = report.findings.first().filter(|_| !copy.patch().is_empty())?;
        Some(format!("{} ({})", first.rule.name, report.dialect))
    });
    planned.ok()?
}
