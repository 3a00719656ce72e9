//! Hypotheses about the free list: it is as stored, or one doubtful link ended it or led elsewhere.

use foldhash::HashSet;

use super::candidates::cheapest;
use super::survey::Survey;
use crate::base::patch::merge;
use crate::volume::format::nicefs::layout::Block;
use crate::volume::format::nicefs::repair::nearest;
use crate::volume::format::nicefs::volume::Owner;
use crate::volume::fs::{Bits, Hypothesis, Scope, Suspect};
use crate::volume::repair::cost::GONE;

/// How many links are doubted, and how many lost pieces are tried for each.
const MOST: usize = 8;

pub(super) fn suspect(survey: &Survey<'_>) -> Suspect {
    let stored = follow(survey, &[], survey.volume.superblock.free_list);
    let pieces: Vec<Block> =
        survey.loose.iter().copied().filter(|&head| survey.was_freed(head)).collect();
    let mut doubted: Vec<usize> =
        (0..stored.len()).filter(|&len| survey.is_disputed(stored[len])).take(MOST).collect();
    // A link to a block that is not free shows only at the link after it.
    doubted.extend(stored.len().checked_sub(1).filter(|_| !link_after(survey, &stored).is_null()));
    doubted.push(stored.len());

    let mut hypotheses = Vec::new();
    for start in doubted.into_iter().map(|len| &stored[..len]) {
        let link = link_after(survey, start);
        let near = link.one_bit_away().filter(|&block| survey.was_freed(block));
        let targets = near.chain(nearest(&pieces, |&block| block, link, MOST).iter().copied());
        let chains = targets
            .filter(|target| !start.contains(target))
            .map(|target| follow(survey, start, target));
        hypotheses.extend(chains.chain([start.to_vec()]).map(|chain| hypothesis(survey, &chain)));
    }
    let unexplained = survey.loss(link_after(survey, &stored));
    Suspect { entry: None, scope: Scope::File, hypotheses: cheapest(hypotheses), unexplained }
}

fn link_after(survey: &Survey<'_>, blocks: &[Block]) -> Block {
    blocks.last().map_or(survey.volume.superblock.free_list, |&last| survey.shapes.link(last))
}

/// The blocks `before`, then `start`, and then those that the stored links lead to.
fn follow(survey: &Survey<'_>, before: &[Block], start: Block) -> Vec<Block> {
    let mut seen: HashSet<Block> = before.iter().copied().collect();
    let later = survey
        .shapes
        .follow(start)
        .take_while(|&block| survey.is_available(block) && seen.insert(block));
    let chain: Vec<Block> = before.iter().copied().chain(later).collect();
    survey.evidence.effort.spend(64 + 8 * chain.len());
    chain
}

fn hypothesis(survey: &Survey<'_>, chain: &[Block]) -> Hypothesis {
    let (volume, bytes) = (survey.volume, survey.shapes.bytes);
    let mut claims = chain.iter().map(|&block| volume.geometry.sector(block)).collect();
    merge(&mut claims);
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
