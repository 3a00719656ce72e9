//! Hypotheses about the free list: it is as stored, or one doubtful link ended it or led elsewhere.

use foldhash::HashSet;

use super::survey::IndexSurvey;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::budgets::{BEAM_WIDTH, GLANCE, VISIT};
use crate::volume::fs::weights::GONE;
use crate::volume::fs::{Bits, Hypothesis, Suspect};
use crate::volume::repair::shortlist::nearest;

pub(super) fn suspect(survey: &IndexSurvey<'_>) -> Suspect {
    let stored = follow(survey, &[], survey.volume.superblock.free_list);
    let pieces: Vec<Block> =
        survey.lost.loose.iter().copied().filter(|&head| survey.was_freed(head)).collect();
    let mut doubted: Vec<usize> =
        (0..stored.len()).filter(|&len| survey.is_disputed(stored[len])).take(BEAM_WIDTH).collect();
    // A link to a block that is not free shows only at the link after it.
    doubted.extend(stored.len().checked_sub(1).filter(|_| !link_after(survey, &stored).is_null()));
    doubted.push(stored.len());

    let mut hypotheses = Vec::new();
    for start in doubted.into_iter().map(|len| &stored[..len]) {
        let link = link_after(survey, start);
        let near = link.one_bit_away().filter(|&block| survey.was_freed(block));
        let targets = near.chain(nearest(&pieces, link, BEAM_WIDTH).iter().copied());
        let chains = targets
            .filter(|target| !start.contains(target))
            .map(|target| follow(survey, start, target));
        hypotheses.extend(chains.chain([start.to_vec()]).map(|chain| hypothesis(survey, &chain)));
    }
    let unexplained = survey.loss(link_after(survey, &stored));
    Suspect::owner(None, false, Hypothesis::cheapest(hypotheses), unexplained)
}

fn link_after(survey: &IndexSurvey<'_>, blocks: &[Block]) -> Block {
    blocks.last().map_or(survey.volume.superblock.free_list, |&last| survey.shapes().link(last))
}

/// The blocks `before`, then `start`, and then those that the stored links lead to.
fn follow(survey: &IndexSurvey<'_>, before: &[Block], start: Block) -> Vec<Block> {
    let mut seen: HashSet<Block> = before.iter().copied().collect();
    let later = survey
        .shapes()
        .follow(start)
        .take_while(|&block| survey.is_available(block) && seen.insert(block));
    let chain: Vec<Block> = before.iter().copied().chain(later).collect();
    survey.clues.effort.spend(VISIT + 2 * GLANCE * chain.len());
    chain
}

fn hypothesis(survey: &IndexSurvey<'_>, chain: &[Block]) -> Hypothesis {
    let (volume, bytes) = (survey.volume, survey.clues.bytes);
    let claims = chain.iter().map(|&block| volume.geometry.sector(block));
    let mut hypothesis = Hypothesis::new(Bits::ZERO).claiming(claims);
    let holders = [Block::NULL].into_iter().chain(chain.iter().copied());
    for (holder, target) in holders.zip(chain.iter().copied().chain([Block::NULL])) {
        let link = volume.link_after(Owner::FreeList, holder);
        let stored = Block::read(link, bytes);
        hypothesis.cost += match stored == target {
            true if survey.is_head(target) && !survey.was_freed(target) => GONE,
            true => survey.gain(target),
            false => survey.redirection(stored, target),
        };
        hypothesis = hypothesis.setting(bytes, link, target.into());
    }
    let takes_in_the_rest = chain.len() >= usize::from(volume.free.len) + volume.leaked_count();
    hypothesis.exact_if(volume.count_agrees() && takes_in_the_rest)
}
