//! Names the chains that the damage may have hit.

use foldhash::HashSet;

use super::super::read::Volume;
use super::chain_candidates::{ChainRole, Tracer};
use super::survey::ChainSurvey;
use crate::volume::format::nicefs::layout::{Block, Revision};
use crate::volume::format::nicefs::volume::{End, Owner, Record};
use crate::volume::fs::budgets::{NEARBY, TOO_MANY};
use crate::volume::fs::{Bits, Clues, EntryId, Suspect};

pub(super) fn suspects(volume: &Volume, clues: Clues<'_>) -> Vec<Suspect> {
    let Some(mut survey) = ChainSurvey::new(volume, clues) else { return Vec::new() };
    let mut broken = survey.suspects();
    broken.extend(broken.clone().into_iter().filter_map(|owner| run_into(volume, owner)));
    silent(&survey, &broken).into_iter().chain(broken).for_each(|owner| survey.suspect(owner));

    let mut tracer = Tracer::new(&survey);
    let suspect = |owner: Owner| {
        let (own, other) = match owner {
            Owner::FreeList => (ChainRole::FreeList, None),
            Owner::Entry(id) if volume.is_directory(id) => {
                (ChainRole::Directory(id), (id != EntryId::ROOT).then_some(ChainRole::File(id)))
            }
            Owner::Entry(id) => {
                let holds_entries = survey.holds_entries(volume.record(id).chain.first);
                (ChainRole::File(id), holds_entries.then_some(ChainRole::Directory(id)))
            }
        };
        let hypotheses =
            [own].into_iter().chain(other).flat_map(|it| tracer.hypotheses(it)).collect();
        let may_be_directory = other.is_some() || matches!(own, ChainRole::Directory(_));
        Suspect::owner(owner.entry(), may_be_directory, hypotheses, tracer.unexplained(own))
    };
    // What the image's end has cut off is for the fallback.
    let owners = survey.suspects().into_iter().filter(|&owner| !volume.is_cut_off(owner));
    owners.take_while(|_| !clues.effort.is_exhausted()).map(suspect).collect()
}

/// The other owner whose block `owner` leads to. A directory above an entry is not in doubt, or the
/// entry would not be there.
fn run_into(volume: &Volume, owner: Owner) -> Option<Owner> {
    let End::Shared(block) = volume.chain(owner).end else { return None };
    let other = volume.owner(block)?;
    let entries = owner.entry().zip(other.entry());
    entries.is_none_or(|(inner, outer)| !volume.catalog.is_inside(inner, outer)).then_some(other)
}

/// The chains that look sound, but may be what a lost chain belongs to.
fn silent(survey: &ChainSurvey<'_>, broken: &[Owner]) -> Vec<Owner> {
    let volume = survey.volume;
    if survey.lost.heads.is_empty() || survey.lost.heads.len() > TOO_MANY {
        return Vec::new();
    }

    let stray_targets: HashSet<Block> = broken
        .iter()
        .map(|&owner| Block::read(volume.last_pointer(owner), survey.clues.bytes))
        .collect();
    let is_explained =
        |head: Block| head.one_bit_away().any(|it| !it.is_null() && stray_targets.contains(&it));
    let len = |block: Block| survey.lost.tails.starting_at(block).map(|tail| tail.len);

    let mut owners = Vec::new();
    let mut has_lost_directory = false;
    for &head in survey.lost.heads.iter().filter(|&&head| !is_explained(head)) {
        let is_directory = survey.holds_entries(head);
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
        chain.len > 0 && survey.as_first_entries(chain.last, size.max(1) as usize) > Bits::ZERO
    };
    owners.extend(parents.filter(lists_nonsense).map(Owner::Entry));
    let unowned = volume.leaked_count();
    let some_were_free = volume.superblock.active < volume.active() + unowned;
    owners.extend(some_were_free.then_some(Owner::FreeList));
    let is_misfiled = |&id: &EntryId| {
        let record = volume.record(id);
        let is_small =
            record.chain.len == 1 && record.size as usize <= volume.geometry.slots_per_block();
        is_small && !volume.is_directory(id) && survey.holds_entries(record.chain.first)
    };
    owners.extend(volume.catalog.ids().filter(is_misfiled).map(Owner::Entry));
    // Without sizes, a directory can lose its last pointer and leave no trace.
    if has_lost_directory && volume.scheme.revision == Revision::Slotted {
        let directories = volume.catalog.ids().filter(|&id| volume.is_directory(id));
        owners.extend(directories.take(NEARBY).map(Owner::Entry));
    }
    owners
}
