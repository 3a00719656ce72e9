//! Names the chains that the damage may have hit.

use foldhash::HashSet;

use super::super::read::Volume;
use super::chain_candidates::{Reading, Tracer};
use super::survey::Survey;
use crate::volume::format::nicefs::layout::{Block, Revision};
use crate::volume::format::nicefs::rules;
use crate::volume::format::nicefs::volume::{End, Owner, Record};
use crate::volume::fs::{Bits, EntryId, Evidence, Scope, Suspect};

/// With more lost chains than this, the damage is no stray pointer.
const MOST_HEADS: usize = 4096;
/// How many directories are suspected of having lost their last pointer without a trace.
const MOST_OPEN_ENDED: usize = 64;

pub(super) fn suspects(volume: &Volume, evidence: Evidence<'_>) -> Vec<Suspect> {
    let concerns_chains = |rule| rules::OF_CHAINS.contains(&rule) || rule == &rules::LEAKED_BLOCK;
    if !volume.problems.by_rule().iter().any(|&(rule, _)| concerns_chains(rule))
        || !evidence.effort.spend(4 * volume.limit.index())
    {
        return Vec::new();
    }
    let survey = Survey::new(volume, evidence);
    let mut owners = broken(volume);
    owners.extend(silent(&survey, &owners));
    owners.retain(|&owner| !is_cut_off(volume, evidence, owner));
    owners.sort_by_key(|owner| owner.entry());
    owners.dedup();

    let mut tracer = Tracer::new(&survey, &owners);
    let suspect = |owner: Owner| {
        let (own, other) = match owner {
            Owner::FreeList => (Reading::FreeList, None),
            Owner::Entry(id) if volume.is_directory(id) => {
                (Reading::Directory(id), (id != EntryId::ROOT).then_some(Reading::File(id)))
            }
            Owner::Entry(id) => {
                (Reading::File(id), holds_entries(&survey, id).then_some(Reading::Directory(id)))
            }
        };
        let is_directory =
            [Some(own), other].iter().any(|it| matches!(it, Some(Reading::Directory(_))));
        Suspect {
            entry: owner.entry(),
            scope: if is_directory { Scope::Directory } else { Scope::File },
            unexplained: tracer.unexplained(own),
            hypotheses: [own]
                .into_iter()
                .chain(other)
                .flat_map(|it| tracer.hypotheses(it))
                .collect(),
        }
    };
    owners.iter().copied().take_while(|_| !evidence.effort.is_exhausted()).map(suspect).collect()
}

/// Whether a chain leads past the end of a truncated image. Once the fallback has fitted the volume
/// to the image, a pointer not far past it is all that shows.
fn is_cut_off(volume: &Volume, evidence: Evidence<'_>, owner: Owner) -> bool {
    let not_far = volume.limit.index()..4 * volume.image_end.index();
    let is_just_past = matches!(volume.chain(owner).end, End::OutOfRange(block) if not_far.contains(&block.index()));
    volume.is_cut_off(owner)
        || evidence.has_losses && is_just_past && volume.limit == volume.image_end
}

/// The chains that break a rule, and those that they run into.
fn broken(volume: &Volume) -> Vec<Owner> {
    let problems =
        volume.problems.iter().filter(|problem| rules::OF_CHAINS.contains(&problem.rule));
    let owners = problems.map(|problem| problem.entry.map_or(Owner::FreeList, Owner::Entry));
    let is_above = |outer: Owner, inner: Owner| {
        inner
            .entry()
            .zip(outer.entry())
            .is_some_and(|(inner, outer)| volume.catalog.is_inside(inner, outer))
    };
    let with_other = |owner: Owner| match volume.chain(owner).end {
        // A directory above the entry is not in doubt, or the entry would not be there.
        End::Shared(block) => {
            [Some(owner), volume.owner(block).filter(|&other| !is_above(other, owner))]
        }
        _ => [Some(owner), None],
    };
    owners.flat_map(with_other).flatten().collect()
}

fn holds_entries(survey: &Survey<'_>, id: EntryId) -> bool {
    let first = survey.volume.record(id).chain.first;
    survey.volume.is_legal(first) && survey.entries_evidence(first, usize::MAX) < Bits(-1.0)
}

/// The chains that look sound, but may be what a lost chain belongs to.
fn silent(survey: &Survey<'_>, broken: &[Owner]) -> Vec<Owner> {
    let volume = survey.volume;
    if survey.heads.is_empty() || survey.heads.len() > MOST_HEADS {
        return Vec::new();
    }

    let stray_targets: HashSet<Block> = broken
        .iter()
        .map(|&owner| Block::read(volume.last_pointer(owner), survey.evidence.bytes))
        .collect();
    let is_explained =
        |head: Block| head.one_bit_away().any(|it| !it.is_null() && stray_targets.contains(&it));
    let len = |block: Block| survey.runs.starting_at(block).map(|run| run.len);

    let mut owners = Vec::new();
    let mut has_lost_directory = false;
    for &head in survey.heads.iter().filter(|&&head| broken.len() < 8 || !is_explained(head)) {
        let is_directory = survey.entries_evidence(head, usize::MAX) < Bits::ZERO;
        has_lost_directory |= is_directory && head.0.is_power_of_two();
        let may_own = |block: Block| {
            volume.owner(block).filter(|owner| match owner.entry() {
                Some(id) if volume.is_directory(id) => survey.inbound(block).count == 1,
                Some(_) => len(block) == len(head),
                None => false,
            })
        };
        owners.extend(head.one_bit_away().filter_map(may_own));
        let last = survey.lost_chain(head).last();
        owners.extend(last.and_then(|last| volume.owner(volume.next(last))));
    }
    // A directory that has strayed into data shows only by the nonsense that it lists.
    let parents = broken.iter().filter_map(|owner| Some(volume.catalog[owner.entry()?].parent));
    let lists_nonsense = |&id: &EntryId| {
        let Record { chain, size, .. } = *volume.record(id);
        chain.len > 0 && survey.entries_evidence(chain.last, size.max(1) as usize) > Bits::ZERO
    };
    owners.extend(parents.filter(lists_nonsense).map(Owner::Entry));
    let unowned = volume.leaked_count();
    let some_were_free = volume.superblock.active < volume.active() + unowned;
    owners.extend(some_were_free.then_some(Owner::FreeList));
    let is_misfiled = |&id: &EntryId| {
        let record = volume.record(id);
        let is_small =
            record.chain.len == 1 && record.size as usize <= volume.geometry.slots_per_block();
        is_small && !volume.is_directory(id) && holds_entries(survey, id)
    };
    owners.extend(volume.catalog.ids().filter(is_misfiled).map(Owner::Entry));
    if has_lost_directory && volume.scheme.revision == Revision::Slotted {
        let directories = volume.catalog.ids().filter(|&id| volume.is_directory(id));
        owners.extend(directories.take(MOST_OPEN_ENDED).map(Owner::Entry));
    }
    owners
}
