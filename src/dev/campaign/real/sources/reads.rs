//! Several faulty reads of a volume, merged.

use fastrand::Rng;

use super::super::damage::{Calamity, wipe};
use super::{Source, Tally, data, salvaged};
use crate::api::{Image, Opened};
use crate::base::tree::{Kind, Tree};
use crate::dev::promises::{Undamaged, is_listed};
use crate::dev::sample::Dice;
use crate::image::merge::merge_reads;
use crate::volume::check::Policy;
use crate::volume::fs::{FileSystem, ScanOptions};

pub(super) fn trial(
    original: &Undamaged<'_>,
    file_system: &dyn FileSystem,
    rng: &mut Rng,
    source: Source,
) -> Option<Tally> {
    let (mut tally, scan) = (Tally::default(), ScanOptions::default());
    let used = original.map.regions.iter().map(|region| region.range.end).max()?;
    let count = if let Source::Reads(count) = source { count } else { 2 };
    // No vote can see a fault that two reads share.
    let places = if source == Source::WipedReads {
        rng.several((0..used / 512).collect(), 6)
    } else {
        rng.several((0..used).collect(), 40 * count)
    };
    let reads = places.chunks(places.len().div_ceil(count).max(1)).map(|places| {
        let mut read = original.bytes.to_vec();
        for &at in places {
            match source {
                Source::WipedReads => wipe(&mut read, 512 * at..512 * (at + 1), rng),
                _ => read[at] ^= 1 << rng.u8(..8),
            }
        }
        read
    });
    let reads = Vec::from_iter(reads);
    let open =
        |read: &Vec<u8>| Opened::new(&Image::new(read.clone()), &Default::default(), &scan).ok();
    let opened = reads.iter().map(open).collect::<Option<Vec<_>>>()?;
    let merged = match merge_reads(&Vec::from_iter(opened.iter().map(Opened::read)), &scan, false) {
        Ok(merged) => merged,
        Err(error) => return Some(Tally { broken: vec![format!("refused: {error}")], ..tally }),
    };
    if count > 2 && (merged.bytes != original.bytes || !merged.doubts.is_empty()) {
        tally.broken.push("the majority is not the image".into());
    }
    let (alone, _) = salvaged(file_system, &reads[0], Calamity::AnyBit, &Policy::default());
    let policy = Policy {
        scan: ScanOptions { unknown: merged.doubts.into_iter().collect(), ..scan },
        ..Policy::default()
    };
    let (tree, report) = salvaged(file_system, &merged.bytes, Calamity::AnyBit, &policy);
    for (path, node) in original.tree.iter().filter(|it| it.1.kind == Kind::File) {
        let is_right = |tree: &Tree| data(tree, path) == Some(&node.data);
        tally.back.note(is_right(&tree));
        tally.without.note(is_right(&alone));
        if data(&tree, path).is_some() && !is_right(&tree) {
            tally.named.note(report.as_ref().is_some_and(|it| is_listed(it, path)));
        }
    }
    Some(tally)
}
