//! Finds the cheapest explanation of all the damage at once.
//!
//! A format names its *suspects*: the files, directories and headers that the damage may have hit.
//! For each it proposes *hypotheses*, whole accounts of what it was before, one of which may be that
//! it is right as stored. A hypothesis has a cost in bits (see [`Bits`]) and claims the bytes
//! that the suspect would own. An *explanation* takes one hypothesis for each suspect, or leaves the
//! suspect unexplained at a price, so that no byte is claimed twice. Its cost is the sum.
//!
//! 1. Hypotheses whose claims meet are in conflict. Suspects that no conflict links are independent,
//!    so the work follows the damage and not the size of the volume.
//! 2. In each linked group, a beam search decides one suspect after another. It keeps the few
//!    cheapest partial explanations, counting what each rules out for the suspects still to come.
//! 3. Each hypothesis that lost is then forced in, and those that it displaces choose again. If that
//!    is cheaper, it replaces the explanation. Otherwise the difference is a *margin*: how far the
//!    explanation is ahead of the runner-up, for every suspect that would have changed.

use std::ops::Range;

use foldhash::HashSet;

use super::shortlist::{advance, distinct};
use crate::base::order::Order;
use crate::volume::fs::budgets::{BEAM_LENGTH, BEAM_WIDTH, CONFLICT, GLANCE, MOST_MOVES, STEP};
use crate::volume::fs::weights::SURE;
use crate::volume::fs::{Bits, Effort, Suspect};

/// Margins are not worked out beyond this.
const FAR_AHEAD: Bits = Bits(SURE.0 + 1.0);

/// What the search made of one suspect.
#[derive(Clone, Copy, Debug)]
pub(super) struct Decision {
    /// Its index among the suspect's; `None` if it is unexplained.
    pub hypothesis: Option<usize>,
    /// The lead over the best explanation with another decision.
    pub margin: Bits,
    /// The lead over the best one in which the suspect is right as stored.
    pub margin_over_stored: Bits,
    /// The same for all suspects that conflicts link.
    pub group: usize,
}

/// A hypothesis, or being unexplained. Those of one suspect are neighbours, the cheapest first.
struct Pick {
    suspect: usize,
    hypothesis: Option<usize>,
    /// Above that of the suspect's cheapest.
    cost: Bits,
    conflicts: Vec<PickId>,
    /// Whether an earlier beam has made a pick that conflicts with it.
    is_ruled_out: bool,
}

type PickId = usize;

/// A decision for each suspect, unless the effort runs out.
pub(super) fn explain(suspects: &[Suspect], effort: &Effort) -> Option<Vec<Decision>> {
    let mut search = Solver::new(suspects, effort);
    search.find_conflicts()?;
    let groups = search.groups();
    for turn in groups.iter().flat_map(|group| group.chunks(BEAM_LENGTH)) {
        search.beam(turn)?;
    }
    let mut decisions = search.weigh_alternatives()?;
    for (number, group) in groups.iter().enumerate() {
        group.iter().for_each(|&suspect| decisions[suspect].group = number);
    }
    Some(decisions)
}

struct Solver<'a> {
    suspects: &'a [Suspect],
    effort: &'a Effort,
    picks: Vec<Pick>,
    /// By suspect.
    picks_of: Vec<Range<PickId>>,
    chosen: Vec<PickId>,
    is_decided: Vec<bool>,
}

/// An explanation of the first suspects of a group.
#[derive(Default)]
struct Prefix {
    cost: Bits,
    picks: Vec<PickId>,
    /// The picks of the suspects still to come that it rules out, in order.
    ruled_out: Vec<PickId>,
}

impl<'a> Solver<'a> {
    fn new(suspects: &'a [Suspect], effort: &'a Effort) -> Self {
        let (mut picks, mut picks_of) = (Vec::new(), Vec::new());
        for (suspect, Suspect { hypotheses, unexplained, .. }) in suspects.iter().enumerate() {
            let costs = hypotheses.iter().enumerate().map(|(index, it)| (Some(index), it.cost));
            let mut own: Vec<_> =
                costs.filter(|&(_, cost)| cost < *unexplained + FAR_AHEAD).collect();
            own.push((None, *unexplained));
            own.order_by(|a, b| a.1.order(b.1));
            picks_of.push(picks.len()..picks.len() + own.len());
            picks.extend(own.iter().map(|&(hypothesis, cost)| Pick {
                suspect,
                hypothesis,
                cost: cost - own[0].1,
                conflicts: Vec::new(),
                is_ruled_out: false,
            }));
        }
        let chosen = picks_of.iter().map(|own| own.start).collect();
        Self { suspects, effort, picks, picks_of, chosen, is_decided: vec![false; suspects.len()] }
    }

    fn find_conflicts(&mut self) -> Option<()> {
        let mut claims: Vec<(Range<usize>, PickId)> = Vec::new();
        for (id, pick) in self.picks.iter().enumerate() {
            let hypothesis =
                pick.hypothesis.map(|index| &self.suspects[pick.suspect].hypotheses[index]);
            claims.extend(
                hypothesis.iter().flat_map(|it| &it.claims).map(|claim| (claim.clone(), id)),
            );
        }
        claims.sort_unstable_by_key(|(claim, _)| claim.start);
        let met = |index: usize| {
            let (later, end) = (&claims[index + 1..], claims[index].0.end);
            &later[..later.partition_point(|(claim, _)| claim.start < end)]
        };
        let pairs: usize = (0..claims.len()).map(|index| met(index).len()).sum();
        self.effort.spend(pairs.saturating_mul(CONFLICT)).then_some(())?;
        for (index, &(_, one)) in claims.iter().enumerate() {
            for &(_, other) in met(index) {
                if self.picks[one].suspect != self.picks[other].suspect {
                    self.picks[one].conflicts.push(other);
                    self.picks[other].conflicts.push(one);
                }
            }
        }
        for pick in &mut self.picks {
            pick.conflicts = distinct(std::mem::take(&mut pick.conflicts));
        }
        Some(())
    }

    /// The suspects that conflicts link, each group in an order that keeps neighbours close.
    fn groups(&self) -> Vec<Vec<usize>> {
        let mut is_placed = vec![false; self.suspects.len()];
        let mut place = |suspect: usize| !std::mem::replace(&mut is_placed[suspect], true);
        let mut groups = Vec::new();
        for first in 0..self.suspects.len() {
            let mut group = Vec::from_iter(place(first).then_some(first));
            let mut next = 0;
            while let Some(&suspect) = group.get(next) {
                let own = &self.picks[self.picks_of[suspect].clone()];
                let others = own.iter().flat_map(|pick| &pick.conflicts);
                group.extend(others.map(|&id| self.picks[id].suspect).filter(|&it| place(it)));
                next += 1;
            }
            groups.extend((!group.is_empty()).then_some(group));
        }
        groups
    }

    fn beam(&mut self, group: &[usize]) -> Option<()> {
        let mut beam = vec![Prefix::default()];
        for &suspect in group {
            self.is_decided[suspect] = true;
            let mut cutoff = Bits(f32::INFINITY);
            let moves = |prefix: &mut Prefix| {
                let mut moves = Vec::new();
                for id in
                    self.picks_of[suspect].clone().filter(|&id| self.is_open(&prefix.ruled_out, id))
                {
                    let cost = prefix.cost + self.picks[id].cost;
                    if cost > cutoff || self.effort.is_exhausted() {
                        break;
                    }
                    let ruled_out = self.ruled_out_by(prefix, id);
                    let outlook = cost + self.setback(&ruled_out);
                    cutoff = cutoff.min(outlook + SURE * 2);
                    moves.push((outlook, (cost, id, ruled_out)));
                }
                moves
            };
            // Of two that leave the same picks open, the dearer can never win.
            let mut seen = HashSet::default();
            advance(&mut beam, BEAM_WIDTH, moves, |prefix, _, (cost, id, ruled_out)| {
                let picks = || [&prefix.picks[..], &[id]].concat();
                seen.insert(ruled_out.clone()).then(|| Prefix { cost, picks: picks(), ruled_out })
            });
        }
        for (&suspect, &id) in group.iter().zip(&beam.first()?.picks) {
            self.chosen[suspect] = id;
            for other in self.picks[id].conflicts.clone() {
                self.picks[other].is_ruled_out = true;
            }
        }
        Some(())
    }

    fn is_open(&self, ruled_out: &[PickId], id: PickId) -> bool {
        !self.picks[id].is_ruled_out && ruled_out.binary_search(&id).is_err()
    }

    fn ruled_out_by(&self, prefix: &Prefix, id: PickId) -> Vec<PickId> {
        let all = prefix.ruled_out.iter().chain(&self.picks[id].conflicts).copied();
        let ruled_out = distinct(all.filter(|&other| !self.is_decided[self.picks[other].suspect]));
        self.effort.spend(STEP + GLANCE * ruled_out.len());
        ruled_out
    }

    /// The least that the suspects still to come must add without the picks that are `ruled_out`.
    fn setback(&self, ruled_out: &[PickId]) -> Bits {
        let of_one_suspect = |ids: &[PickId]| {
            let cheapest = |ruled_out: &[PickId]| {
                let mut own = self.picks_of[self.picks[ids[0]].suspect].clone();
                own.find(|&id| self.is_open(ruled_out, id))
                    .map_or(Bits::ZERO, |id| self.picks[id].cost)
            };
            cheapest(ids) - cheapest(&[])
        };
        let by_suspect =
            ruled_out.chunk_by(|&a, &b| self.picks[a].suspect == self.picks[b].suspect);
        by_suspect.map(of_one_suspect).sum()
    }

    fn weigh_alternatives(&mut self) -> Option<Vec<Decision>> {
        /// Less than this is rounding, and must not make two explanations take turns.
        const IMPROVEMENT: Bits = Bits(-0.01);
        loop {
            let decision = |&id: &PickId| Decision {
                hypothesis: self.picks[id].hypothesis,
                margin: FAR_AHEAD,
                margin_over_stored: FAR_AHEAD,
                group: 0,
            };
            let mut decisions: Vec<Decision> = self.chosen.iter().map(decision).collect();
            let mut has_improved = false;
            for id in 0..self.picks.len() {
                let Some((extra, moves)) = self.forcing(id) else { continue };
                for moved in moves {
                    let Pick { suspect, hypothesis, .. } = self.picks[moved];
                    let decision = &mut decisions[suspect];
                    decision.margin = decision.margin.min(extra);
                    if hypothesis
                        .is_some_and(|it| self.suspects[suspect].hypotheses[it].is_as_stored())
                    {
                        decision.margin_over_stored = decision.margin_over_stored.min(extra);
                    }
                    if extra < IMPROVEMENT {
                        (self.chosen[suspect], has_improved) = (moved, true);
                    }
                }
            }
            if self.effort.is_exhausted() || !has_improved {
                return (!self.effort.is_exhausted()).then_some(decisions);
            }
        }
    }

    /// The new picks in the cheapest explanation that has `id`, and what they add to the cost.
    fn forcing(&self, id: PickId) -> Option<(Bits, Vec<PickId>)> {
        let suspect = self.picks[id].suspect;
        let mut moves =
            Moves { best: (FAR_AHEAD, Vec::new()), made: Vec::new(), tries_left: MOST_MOVES };
        if self.chosen[suspect] != id {
            self.try_move(id, -self.picks[self.chosen[suspect]].cost, &[], &mut moves);
        }
        Some(moves.best).filter(|(_, made)| !made.is_empty())
    }

    /// `extra` is the change in cost so far, with the `displaced` suspects at their cheapest.
    fn try_move(&self, id: PickId, extra: Bits, displaced: &[usize], moves: &mut Moves) {
        let Pick { cost, conflicts, .. } = &self.picks[id];
        let is_blocked = moves.made.iter().any(|made| conflicts.binary_search(made).is_ok());
        if is_blocked || moves.tries_left == 0 || !self.effort.spend(2 * GLANCE + conflicts.len()) {
            return;
        }
        let (mut extra, mut displaced) = (extra + *cost, displaced.to_vec());
        for &other in conflicts {
            let suspect = self.picks[other].suspect;
            let has_moved = || moves.made.iter().any(|&made| self.picks[made].suspect == suspect);
            if self.chosen[suspect] == other && !displaced.contains(&suspect) && !has_moved() {
                displaced.push(suspect);
                extra = extra - self.picks[other].cost;
            }
        }
        if extra >= moves.best.0 {
            return;
        }
        moves.tries_left -= 1;
        moves.made.push(id);
        match displaced.pop() {
            Some(next) => self.picks_of[next]
                .clone()
                .for_each(|id| self.try_move(id, extra, &displaced, moves)),
            None => moves.best = (extra, moves.made.clone()),
        }
        moves.made.pop();
    }
}

/// The state of the search for room for one forced pick.
struct Moves {
    best: (Bits, Vec<PickId>),
    made: Vec<PickId>,
    tries_left: usize,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::fs::{Hypothesis, Scope};

    fn random_suspect(rng: &mut fastrand::Rng) -> Suspect {
        let mut hypothesis = |_| {
            let start = rng.usize(..12);
            Hypothesis::new(Bits(rng.u8(..20).into()))
                .claiming(Some(start..start + rng.usize(1..4)))
        };
        let hypotheses = (0..3).map(&mut hypothesis).collect();
        Suspect { entry: None, scope: Scope::File, hypotheses, unexplained: Bits(25.0) }
    }

    /// The cost of an explanation, unless two of its claims meet.
    fn cost(suspects: &[Suspect], picks: &[Option<usize>]) -> Option<f32> {
        let (mut taken, mut total) = ([false; 16], 0.0);
        for (suspect, pick) in suspects.iter().zip(picks) {
            let hypothesis = pick.map(|index| &suspect.hypotheses[index]);
            total += hypothesis.map_or(suspect.unexplained, |it| it.cost).0;
            for byte in hypothesis.iter().flat_map(|it| it.claims[0].clone()) {
                (!std::mem::replace(&mut taken[byte], true)).then_some(())?;
            }
        }
        Some(total)
    }

    #[test]
    fn the_explanation_is_the_cheapest_and_no_margin_is_understated() {
        let (mut margins, mut exact_margins) = (0, 0);
        for seed in 0..100 {
            let rng = &mut fastrand::Rng::with_seed(seed);
            let suspects: Vec<Suspect> = (0..5).map(|_| random_suspect(rng)).collect();
            let picks =
                |code: usize| (0..5).map(|at| (code >> (2 * at) & 3).checked_sub(1)).collect();
            let all: Vec<(Vec<Option<usize>>, f32)> = (0..1024)
                .map(picks)
                .filter_map(|picks: Vec<_>| cost(&suspects, &picks).map(|cost| (picks, cost)))
                .collect();
            let least = all.iter().map(|it| it.1).fold(f32::INFINITY, f32::min);

            let decisions = explain(&suspects, &Effort::new(u64::MAX)).unwrap();
            let found: Vec<_> = decisions.iter().map(|decision| decision.hypothesis).collect();
            assert_eq!(cost(&suspects, &found), Some(least), "seed {seed}");
            for (index, decision) in decisions.iter().enumerate() {
                let others = all.iter().filter(|(picks, _)| picks[index] != found[index]);
                let margin = others.map(|it| it.1 - least).fold(FAR_AHEAD.0, f32::min);
                assert!(decision.margin.0 >= margin, "seed {seed}");
                margins += 1;
                exact_margins += usize::from(decision.margin.0 == margin);
            }
        }
        assert!(exact_margins * 10 >= margins * 9, "{exact_margins} of {margins}");
    }
}
