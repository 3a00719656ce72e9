//! What `extract --salvage` and `merge` must give for any bytes.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::contents::reference_from;
use super::promises::{BrokenPromise, Kept, is_listed};
use super::{FormatParts, Verdict, ensure};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, TreePath};
use crate::image::merge::{Read, merge_reads};
use crate::volume::check::Policy;
use crate::volume::fs::{ScanOptions, Wanted};
use crate::volume::{format, repair};

/// The files that come back form a tree, and an image without errors keeps all that it shows. An
/// empty file may get the contents whose size was never written, if the report lists it. Half
/// of all images get a reference.
pub(super) fn of_image(format: FormatParts, image: &[u8], wanted: Wanted) -> Kept {
    let (options, limits) = (ScanOptions::default(), Limits::default());
    let mut scratch = image.to_vec();
    let mut workspace = Workspace::new(&mut scratch);
    let is_odd = xxh3_64(image) >> 63 == 1;
    let policy = Policy { reference: is_odd.then(|| reference_from(image)), ..Policy::default() };
    let Ok(recovered) = repair::recover(format.file_system, &mut workspace, &policy, wanted) else {
        return Ok(());
    };
    let tree = recovered.tree(&workspace, &limits)?;
    let is_flat = recovered.scan.as_ref().is_some_and(|scan| scan.catalog().is_flat);
    if recovered.report.errors_left == 0 && !is_flat {
        let mut parents = tree.iter().filter_map(|(path, _)| path.parent());
        let missing = parents.find(|parent| {
            !parent.is_root() && tree.get(parent).is_none_or(|node| node.kind != Kind::Directory)
        });
        missing.map_or(Ok(()), |parent| Err(BrokenPromise::NoDirectory(parent)))?;
    }

    let scan = format.file_system.scan(image, &options);
    let Some(scan) = scan.ok().filter(|scan| !scan.problems().has_errors()) else { return Ok(()) };
    let own = format::read_tree(&*scan, image, &limits)?;
    let is_kept = |path: &TreePath, node: &Node| {
        let may_be_filled =
            node.kind == Kind::File && node.data.is_empty() && is_listed(&recovered.report, path);
        tree.get(path).is_some_and(|now| {
            (now.kind, now.mode) == (node.kind, node.mode)
                && (now.data == node.data || may_be_filled)
        })
    };
    let harmed = own.iter().find(|&(path, node)| !is_kept(path, node));
    harmed.map_or(Ok(()), |(path, _)| Err(BrokenPromise::SalvageHarms(path.clone())))
}

/// A merge of `image` with a few changes of it gives each byte as some read has it, and two reads that
/// agree outvote a third.
pub(super) fn merged(format: FormatParts, image: &[u8]) -> Verdict {
    let (mut rng, mut other) = (Rng::with_seed(xxh3_64(image)), image.to_vec());
    for _ in 0..rng.u8(..6) {
        let part = other.iter_mut().skip(rng.usize(..=image.len()) >> rng.u8(..6));
        let mask = rng.u8(..);
        part.take(1 << rng.u8(..6)).for_each(|byte| *byte ^= mask);
    }
    other.truncate(image.len() - rng.usize(..=image.len()) * usize::from(rng.bool()));
    let merge = |all: &[&[u8]]| {
        let read = |&bytes| Read {
            bytes,
            unknown: Default::default(),
            origin: 0,
            volume: Some((format.file_system, 0..<[u8]>::len(bytes))),
        };
        merge_reads(&Vec::from_iter(all.iter().map(read)), &ScanOptions::default(), true)
            .map(|it| it.bytes)
            .ok()
    };
    ensure(merge(&[&other, image, image]).as_deref() == Some(image), || {
        "the majority loses".into()
    })?;
    let is_read =
        |(at, byte): (usize, &u8)| image.get(at) == Some(byte) || other.get(at) == Some(byte);
    let is_of_both = |it: Vec<u8>| it.len() == image.len() && it.iter().enumerate().all(is_read);
    ensure(merge(&[&other, image]).is_some_and(is_of_both), || "a merge makes bytes up".into())
}
