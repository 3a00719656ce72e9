//! A damaged volume, with a reference that is older or wrong.

use std::ops::Range;
use std::sync::Arc;

use super::super::damage::Calamity;
use super::super::volumes::Maker;
use super::{Source, Tally, data, salvaged};
use crate::base::limits::Limits;
use crate::base::patch::Workspace;
use crate::base::tree::{Kind, Node, Tree};
use crate::dev::promises::{Undamaged, is_listed};
use crate::dev::sample::Dice;
use crate::volume::check::{Policy, Report};
use crate::volume::contents::Reference;
use crate::volume::fs::bytes::written_len;
use crate::volume::fs::{FileSystem, Grade};
use crate::volume::{format, repair};

/// One to three edits at line ends, or anywhere in a file without lines. Some are at its ends.
fn edited(mut data: Vec<u8>, maker: &mut Maker<'_>) -> Vec<u8> {
    let is_text = str::from_utf8(&data).is_ok();
    let rng = &mut maker.rng;
    for _ in 0..rng.u8(1..=3) {
        let line_start = |data: &[u8], at: usize| match is_text {
            true => memchr::memrchr(b'\n', &data[..at]).map_or(0, |it| it + 1),
            false => at,
        };
        let at = [0, data.len()].get(rng.among(0..12)).copied();
        let at = line_start(&data, at.unwrap_or_else(|| rng.among(0..data.len() + 1)));
        let longest = data.len() / 8 + 2;
        let end = line_start(&data, data.len().min(at + rng.among(0..longest))).max(at);
        let donor = &maker.files.text(rng).data;
        let from = line_start(donor, rng.among(0..donor.len() + 1));
        let to = line_start(donor, donor.len().min(from + rng.among(0..longest))).max(from);
        let new = donor[from..to].iter().map(|&it| if is_text { it } else { rng.u8(..) });
        data.splice(at..end, Vec::from_iter(new));
    }
    data
}

/// A fifth of the files differ, one is newer, and it has five that are gone since.
fn older_build(tree: &Tree, maker: &mut Maker<'_>) -> Tree {
    let mut older = tree.clone();
    for node in older.nodes_mut().filter(|it| it.kind == Kind::File) {
        if maker.rng.u8(..5) == 0 {
            let same = node.data.clone();
            node.data = edited(same.clone(), maker);
            node.data.extend((node.data == same).then_some(b'\n'));
        }
    }
    maker.some_file(tree).and_then(|newer| older.remove(&newer));
    for _ in 0..5 {
        let (path, data) = maker.new_file(&older);
        older.insert(path, Node::file(1, data));
    }
    older
}

fn misleading(tree: &Tree, image: &[u8], maker: &mut Maker<'_>) -> Tree {
    let (mut wrong, all) = (tree.clone(), Vec::from_iter(tree.iter().map(|it| &it.1.data)));
    for node in wrong.nodes_mut().filter(|it| !it.data.is_empty()) {
        let (mut data, rng) = (node.data.clone(), &mut maker.rng);
        let (len, bit) = (data.len(), 1 << rng.u32(..=data.len().ilog2()));
        let start = memchr::memmem::find(image, &data[..len.min(64)]).unwrap_or(0);
        match rng.u8(..6) {
            // As a flipped bit in its size or its address would leave it.
            0 => data = image[start..image.len().min(start + (len ^ bit))].to_vec(),
            1 => data = image.iter().skip(start ^ bit).take(len).copied().collect(),
            2 => data = all[rng.among(0..all.len())].clone(),
            3 => data[rng.among(0..len)..].iter_mut().take(bit).for_each(|it| *it = !*it),
            4 => data.rotate_left(len.min(480 * rng.among(1..4))),
            _ => data = edited(data, maker),
        }
        node.data = data;
    }
    wrong
}

/// `fsck -y`, and the tree that it leaves.
fn repaired(file_system: &dyn FileSystem, bytes: &[u8], policy: &Policy) -> Option<Tree> {
    let (mut image, policy) =
        (Workspace::over(bytes), Policy { apply: Some(Grade::Lossy), ..policy.clone() });
    repair::repair(file_system, &mut image, &policy).ok()?;
    format::read_tree(&*file_system.scan(&image, &policy.scan).ok()?, &image, &Limits::default())
        .ok()
}

/// Whether `data` is a whole file of `tree`. Nothing shows that such a file had another name, or more
/// or fewer blank bytes at its end.
fn is_a_file_of(tree: &Tree, data: &[u8]) -> bool {
    let written = &data[..written_len(data)];
    !written.is_empty() && tree.iter().any(|(_, it)| it.data[..written_len(&it.data)] == *written)
}

pub(super) fn trial(
    original: &Undamaged<'_>,
    maker: &mut Maker<'_>,
    source: Source,
) -> Option<Tally> {
    let (file_system, mut tally) = (maker.file_system, Tally::default());
    let (damage, files) = match source {
        Source::OlderBuild(damage) => (damage, older_build(&original.tree, maker)),
        Source::ForHoles => (Calamity::Sectors(3), older_build(&original.tree, maker)),
        _ => (*maker.rng.pick(&Calamity::ALL)?, misleading(&original.tree, original.bytes, maker)),
    };
    let case = damage.inflict(original, maker)?.pop().filter(|it| it.only.is_none())?;
    let mut reference = Reference::default();
    reference.add("reference", files);
    let reference = Arc::new(reference);
    let policies =
        [None, Some(reference.clone())].map(|reference| Policy { reference, ..Policy::default() });
    let [(plain, plain_report), (tree, report)] =
        policies.each_ref().map(|it| salvaged(file_system, &case.image, damage, it));
    let in_place =
        policies.each_ref().map(|it| repaired(file_system, &case.image, it).unwrap_or_default());
    let borrowed = report.iter().flat_map(|it| &it.reference).flat_map(|it| &it.borrowed);
    let is_there = |range: Range<usize>| case.image.get(range.clone()) == original.bytes.get(range);
    let catalog = original.scan.catalog();
    for id in catalog.ids().filter(|&id| catalog[id].kind == Kind::File && catalog[id].size > 0) {
        let (path, extents) = (catalog.path(id), original.scan.extents(original.bytes, id));
        if case.in_flux.as_ref() == Some(&path) {
            continue;
        }
        let is_right = |tree: &Tree| data(tree, &path) == data(&original.tree, &path);
        let (survives, bytes) =
            (extents.iter().cloned().all(is_there), extents.into_iter().flatten());
        let mut ends = bytes.clone().take(64).chain(bytes.rev().take(64));
        let counts = match source {
            Source::ForHoles => !survives && ends.all(|at| is_there(at..at + 1)),
            _ => survives,
        };
        if counts && reference.has_path(&path) {
            tally.back.note(is_right(&tree));
            tally.without.note(is_right(&plain));
        }
        let mut fields = original.map.fields.iter().filter(|it| it.owner == Some(id));
        let is_spoilt = |[without, with]: [&Tree; 2]| is_right(without) && !is_right(with);
        if survives
            && fields.all(|it| is_there(it.range()))
            && (is_spoilt([&plain, &tree]) || is_spoilt(in_place.each_ref()))
        {
            tally.broken.push(format!("the reference changes {path}"));
        }
        if !is_right(&tree)
            && data(&tree, &path).is_some_and(|it| !is_a_file_of(&original.tree, it))
        {
            let is_told =
                |report: &Option<Report>| report.as_ref().is_some_and(|it| is_listed(it, &path));
            tally.named.note(is_told(&report));
            if !is_told(&report)
                && (is_told(&plain_report) || borrowed.clone().any(|it| it.path == path))
            {
                tally.broken.push(format!("{path} is passed off as stored"));
            }
        }
    }
    Some(tally)
}
