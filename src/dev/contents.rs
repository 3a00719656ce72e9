//! What the checkers of file types and the carver must do with any bytes.

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

use super::{Verdict, ensure};
use crate::base::tree::{Node, TreePath};
use crate::volume::contents::{self, ContentModel, Reference, join, types};
use crate::volume::fs::{Clues, ContentEvidence, Effort, Unknown};

const UNPACKED_BYTES: u64 = 1 << 18;
const BLOCK: usize = 128;

pub(super) fn judged(file: &[u8]) -> Verdict {
    let effort = || Effort::new(UNPACKED_BYTES);
    for file_type in types::all() {
        let (title, ends) = (file_type.title(), file_type.ends(file, &effort()));
        let are_inside = ends.is_sorted_by(|a, b| a < b) && ends.last() <= Some(&file.len());
        ensure(are_inside, || format!("{title} ends at {ends:?}"))?;
        match file_type.read(file, &effort()) {
            Ok(body) => ensure(body.len <= file.len(), || format!("{title} is {body:?}")),
            Err(types::Stop::Flaw(range, _)) => {
                ensure(file.get(range.clone()).is_some(), || format!("{title} blames {range:?}"))
            }
            Err(types::Stop::Unjudged(_)) => Ok(()),
        }?;
    }
    let name = types::name(&0, types::extension(file));
    let judgement = contents::judge(name.as_bytes(), file, &effort());
    let is_inside = judgement.range.as_ref().is_none_or(|range| range.end <= file.len() as u64);
    ensure(is_inside, || format!("{name} is {judgement:?}"))?;
    // Whatever a checksum covers, it covers the end of the data.
    let is_verified =
        |data| contents::judge(b"", data, &effort()).verdict == contents::Verdict::Verified;
    let is_padded = file.ends_with(&[0]);
    ensure(is_padded || !is_verified(file) || !is_verified(&file[..file.len() - 1]), || {
        "it is verified without its last byte too".into()
    })
}

/// Pieces of `bytes` that overlap, some with a change, under names that images often have.
pub(super) fn reference_from(bytes: &[u8]) -> Arc<Reference> {
    let (mut rng, mut reference) = (Rng::with_seed(bytes.len() as u64), Reference::default());
    let piece = |_| {
        let start = rng.usize(..=bytes.len());
        let mut data = bytes[start..bytes.len().min(start + (16 << rng.u8(..9)))].to_vec();
        let at = rng.usize(..=data.len());
        data.splice(at..data.len().min(at + rng.usize(..3)), vec![rng.u8(..); rng.usize(..3)]);
        let names = (0..rng.u8(1..4)).filter_map(|_| rng.choice(["a", "b", "lost+found", ".."]));
        (TreePath::new(Vec::from_iter(names).join("/")), Node::file(0, data))
    };
    reference.add("pieces", (0..24).map(piece).collect());
    reference.into()
}

/// No byte that is not blank is dropped, and none goes to two files.
pub(super) fn carved(bytes: &[u8]) -> Verdict {
    let reference = (bytes.len() % 2 == 1).then(|| reference_from(bytes));
    let model = &ContentModel::learn(bytes, &[]).consulting(reference);
    let (files, mut end) = (model.split(bytes), 0);
    for file in files.iter().cloned().chain(Some(bytes.len()..bytes.len())) {
        let gap = bytes.get(end..file.start).filter(|_| file.start <= file.end);
        let is_blank = gap.is_some_and(|gap| gap.iter().all(|byte| matches!(byte, 0 | 0xff)));
        ensure(is_blank, || format!("{} bytes are split into {files:?}", bytes.len()))?;
        end = file.end;
    }

    let blocks = Vec::from_iter((0..bytes.len() / BLOCK).map(|at| at * BLOCK..(at + 1) * BLOCK));
    let (unknown, effort) = (&Unknown::default(), &Effort::new(u64::MAX));
    let clues = Clues::of_losses(bytes, unknown, model, effort);
    let files = join::into_files(clues, &blocks);
    let mut joined: Vec<Range<usize>> = files.concat();
    joined.sort_by_key(|block| block.start);
    ensure(joined == blocks, || format!("the blocks are joined as {files:?}"))?;
    files.iter().try_for_each(|file| {
        let size = join::Appraisal::of(model, bytes, file).size;
        ensure(size.div_ceil(BLOCK) == file.len(), || format!("{file:?} has {size} bytes"))
    })
}
