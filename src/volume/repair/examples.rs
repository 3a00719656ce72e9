//! Trains the content model on an image and its sound files.

use foldhash::HashSet;

use crate::base::tree::Kind;
use crate::volume::contents::{ContentModel, Example};
use crate::volume::fs::budgets::MANY;
use crate::volume::fs::{EntryId, Scan};

pub(super) fn learn(scan: &dyn Scan, bytes: &[u8]) -> ContentModel {
    let troubled: HashSet<EntryId> = scan.problems().iter().filter_map(|it| it.entry).collect();
    let (catalog, unit) = (scan.catalog(), scan.usage().unit_bytes);
    let is_sound = |id: &EntryId| catalog[*id].kind == Kind::File && !troubled.contains(id);
    let example = |id: EntryId| {
        let extents = scan.extents(bytes, id);
        let (first, last) = (extents.first()?.clone(), extents.last()?.clone());
        let slack = bytes.get(last.end..last.end.next_multiple_of(unit))?;
        Some(Example { first: &bytes[first], last: &bytes[last], slack, size: catalog[id].size })
    };
    let files = catalog.ids().step_by(catalog.len().div_ceil(MANY)).filter(is_sound);
    ContentModel::learn(bytes, &files.filter_map(example).collect::<Vec<_>>())
}
