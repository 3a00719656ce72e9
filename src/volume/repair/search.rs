//! Finds the cheapest explanation of all the damage at once.
//!
//! A format names its *suspects*: the files, directories and headers that the damage may have hit.
//! For each it proposes *hypotheses*, whole accounts of what it was before, one of which may be that
//! it is right as stored. A hypothesis has a cost in bits (see [`super::cost`]) and claims the bytes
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

use super::cost::SURE;
use crate::volume::fs::{Bits, Effort, Suspect};

const BEAM_WIDTH: usize = 24;
/// How many suspects one beam decides. A larger group is taken in turns, which keeps the work linear.
const BEAM_LENGTH: usize = 48;
/// How many choices are tried to make room for one forced hypothesis.
const MOST_MOVES: usize = 96;
/// Margins are not worked out beyond this.
const FAR_AHEAD: Bits = Bits(SURE.0 + 1.0);
/// The effort of one conflict, which stands for its memory too.
const CONFLICT_EFFORT: usize = 96;

/// What the search made of one suspect.
#[derive(Clone, Copy, Debug)]
pub(super) struct Verdict {
    /// Its index among the suspect's; `None` if it is unexplained.
    pub hypothesis: Option<usize>,
    /// The lead over the best explanation with another verdict.
    pub margin: Bits,
    /// The lead over the best one in which the suspect is right as stored.
    pub margin_over_stored: Bits,
    /// The same for all suspects that conflicts link.
    pub group: usize,
}

/// A hypothesis, or being unexplained. Those of one suspect are neighbours, the cheapest first.
struct Choice {
    suspect: usize,
    hypothesis: Option<usize>,
    /// Above that of the suspect's cheapest.
    cost: Bits,
    conflicts: Vec<ChoiceId>,
    /// Whether an earlier beam has made a choice that conflicts with it.
    is_ruled_out: bool,
}

type ChoiceId = usize;

/// A verdict for each suspect, unless the effort runs out.
pub(super) fn explain(suspects: &[Suspect], effort: &Effort) -> Option<Vec<Verdict>> {
    let mut search = Search::new(suspects, effort);
    search.find_conflicts()?;
    let groups = search.groups();
    for turn in groups.iter().flat_map(|group| group.chunks(BEAM_LENGTH)) {
        search.beam(turn)?;
    }
    let mut verdicts = search.weigh_alternatives()?;
    for (number, group) in groups.iter().enumerate() {
        group.iter().for_each(|&suspect| verdicts[suspect].group = number);
    }
    Some(verdicts)
}

struct Search<'a> {
    suspects: &'a [Suspect],
    effort: &'a Effort,
    choices: Vec<Choice>,
    /// By suspect.
    choices_of: Vec<Range<ChoiceId>>,
    chosen: Vec<ChoiceId>,
    is_decided: Vec<bool>,
}

/// An explanation of the first suspects of a group.
struct Partial {
    cost: Bits,
    /// With the least that the suspects still to come must add.
    outlook: Bits,
    /// Their choices that it rules out, in order.
    ruled_out: Vec<ChoiceId>,
    /// Its last choice, and the place in the previous beam of the rest.
    step: (ChoiceId, usize),
}

impl<'a> Search<'a> {
    fn new(suspects: &'a [Suspect], effort: &'a Effort) -> Self {
        let (mut choices, mut choices_of) = (Vec::new(), Vec::new());
        for (suspect, Suspect { hypotheses, unexplained, .. }) in suspects.iter().enumerate() {
            let costs = hypotheses.iter().enumerate().map(|(index, it)| (Some(index), it.cost));
            let mut own: Vec<_> =
                costs.filter(|&(_, cost)| cost < *unexplained + FAR_AHEAD).collect();
            own.push((None, *unexplained));
            own.sort_by(|a, b| a.1.order(b.1));
            choices_of.push(choices.len()..choices.len() + own.len());
            choices.extend(own.iter().map(|&(hypothesis, cost)| Choice {
                suspect,
                hypothesis,
                cost: cost - own[0].1,
                conflicts: Vec::new(),
                is_ruled_out: false,
            }));
        }
        let chosen = choices_of.iter().map(|own| own.start).collect();
        Self {
            suspects,
            effort,
            choices,
            choices_of,
            chosen,
            is_decided: vec![false; suspects.len()],
        }
    }

    fn find_conflicts(&mut self) -> Option<()> {
        let mut claims: Vec<(Range<usize>, ChoiceId)> = Vec::new();
        for (id, choice) in self.choices.iter().enumerate() {
            let hypothesis =
                choice.hypothesis.map(|index| &self.suspects[choice.suspect].hypotheses[index]);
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
        self.effort.spend(pairs.saturating_mul(CONFLICT_EFFORT)).then_some(())?;
        for (index, &(_, one)) in claims.iter().enumerate() {
            for &(_, other) in met(index) {
                if self.choices[one].suspect != self.choices[other].suspect {
                    self.choices[one].conflicts.push(other);
                    self.choices[other].conflicts.push(one);
                }
            }
        }
        for choice in &mut self.choices {
            choice.conflicts.sort_unstable();
            choice.conflicts.dedup();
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
                let own = &self.choices[self.choices_of[suspect].clone()];
                let others = own.iter().flat_map(|choice| &choice.conflicts);
                group.extend(others.map(|&id| self.choices[id].suspect).filter(|&it| place(it)));
                next += 1;
            }
            groups.extend((!group.is_empty()).then_some(group));
        }
        groups
    }

    fn beam(&mut self, group: &[usize]) -> Option<()> {
        let nothing =
            Partial { cost: Bits::ZERO, outlook: Bits::ZERO, ruled_out: Vec::new(), step: (0, 0) };
        let mut beam = vec![nothing];
        let mut steps: Vec<Vec<(ChoiceId, usize)>> = Vec::new();
        for &suspect in group {
            self.is_decided[suspect] = true;
            let mut next: Vec<Partial> = Vec::new();
            let mut cutoff = Bits(f32::INFINITY);
            for (place, partial) in beam.iter().enumerate() {
                for id in self.choices_of[suspect].clone() {
                    if partial.cost + self.choices[id].cost > cutoff {
                        break;
                    }
                    if self.is_open(&partial.ruled_out, id) {
                        let longer = self.extended(partial, id, place)?;
                        cutoff = cutoff.min(longer.outlook + SURE * 2);
                        next.push(longer);
                    }
                }
            }
            next.sort_by(|a, b| a.outlook.order(b.outlook));
            beam.clear();
            for partial in next {
                // Of two that leave the same choices open, the dearer can never win.
                let is_new = beam.iter().all(|kept| kept.ruled_out != partial.ruled_out);
                if is_new && beam.len() < BEAM_WIDTH {
                    beam.push(partial);
                }
            }
            steps.push(beam.iter().map(|partial| partial.step).collect());
        }
        let mut place = 0;
        for (&suspect, steps) in group.iter().zip(steps).rev() {
            (self.chosen[suspect], place) = steps[place];
            for other in self.choices[self.chosen[suspect]].conflicts.clone() {
                self.choices[other].is_ruled_out = true;
            }
        }
        Some(())
    }

    fn is_open(&self, ruled_out: &[ChoiceId], id: ChoiceId) -> bool {
        !self.choices[id].is_ruled_out && ruled_out.binary_search(&id).is_err()
    }

    fn extended(&self, partial: &Partial, id: ChoiceId, place: usize) -> Option<Partial> {
        let all = partial.ruled_out.iter().chain(&self.choices[id].conflicts).copied();
        let mut ruled_out: Vec<ChoiceId> =
            all.filter(|&other| !self.is_decided[self.choices[other].suspect]).collect();
        ruled_out.sort();
        ruled_out.dedup();
        self.effort.spend(16 + 4 * ruled_out.len()).then_some(())?;
        let of_one_suspect =
            |&a: &ChoiceId, &b: &ChoiceId| self.choices[a].suspect == self.choices[b].suspect;
        let setback = |ids: &[ChoiceId]| {
            let cheapest = |ruled_out: &[ChoiceId]| {
                let mut own = self.choices_of[self.choices[ids[0]].suspect].clone();
                own.find(|&id| self.is_open(ruled_out, id))
                    .map_or(Bits::ZERO, |id| self.choices[id].cost)
            };
            cheapest(ids) - cheapest(&[])
        };
        let cost = partial.cost + self.choices[id].cost;
        let outlook = cost + ruled_out.chunk_by(of_one_suspect).map(setback).sum();
        Some(Partial { cost, outlook, ruled_out, step: (id, place) })
    }

    fn weigh_alternatives(&mut self) -> Option<Vec<Verdict>> {
        /// Less than this is rounding, and must not make two explanations take turns.
        const IMPROVEMENT: Bits = Bits(-0.01);
        loop {
            let verdict = |&id: &ChoiceId| Verdict {
                hypothesis: self.choices[id].hypothesis,
                margin: FAR_AHEAD,
                margin_over_stored: FAR_AHEAD,
                group: 0,
            };
            let mut verdicts: Vec<Verdict> = self.chosen.iter().map(verdict).collect();
            let mut has_improved = false;
            for id in 0..self.choices.len() {
                let Some((extra, moves)) = self.forcing(id) else { continue };
                for moved in moves {
                    let Choice { suspect, hypothesis, .. } = self.choices[moved];
                    let verdict = &mut verdicts[suspect];
                    verdict.margin = verdict.margin.min(extra);
                    if hypothesis
                        .is_some_and(|it| self.suspects[suspect].hypotheses[it].is_as_stored())
                    {
                        verdict.margin_over_stored = verdict.margin_over_stored.min(extra);
                    }
                    if extra < IMPROVEMENT {
                        (self.chosen[suspect], has_improved) = (moved, true);
                    }
                }
            }
            if self.effort.is_exhausted() || !has_improved {
                return (!self.effort.is_exhausted()).then_some(verdicts);
            }
        }
    }

    /// The new choices in the cheapest explanation that has `id`, and what they add to the cost.
    fn forcing(&self, id: ChoiceId) -> Option<(Bits, Vec<ChoiceId>)> {
        let suspect = self.choices[id].suspect;
        let mut moves =
            Moves { best: (FAR_AHEAD, Vec::new()), made: Vec::new(), tries_left: MOST_MOVES };
        if self.chosen[suspect] != id {
            self.try_move(id, -self.choices[self.chosen[suspect]].cost, &[], &mut moves);
        }
        Some(moves.best).filter(|(_, made)| !made.is_empty())
    }

    /// `extra` is the change in cost so far, with the `displaced` suspects at their cheapest.
    fn try_move(&self, id: ChoiceId, extra: Bits, displaced: &[usize], moves: &mut Moves) {
        let Choice { cost, conflicts, .. } = &self.choices[id];
        let is_blocked = moves.made.iter().any(|made| conflicts.binary_search(made).is_ok());
        if is_blocked || moves.tries_left == 0 || !self.effort.spend(8 + conflicts.len()) {
            return;
        }
        let (mut extra, mut displaced) = (extra + *cost, displaced.to_vec());
        for &other in conflicts {
            let suspect = self.choices[other].suspect;
            let has_moved = || moves.made.iter().any(|&made| self.choices[made].suspect == suspect);
            if self.chosen[suspect] == other && !displaced.contains(&suspect) && !has_moved() {
                displaced.push(suspect);
                extra = extra - self.choices[other].cost;
            }
        }
        if extra >= moves.best.0 {
            return;
        }
        moves.tries_left -= 1;
        moves.made.push(id);
        match displaced.pop() {
            Some(next) => self.choices_of[next]
                .clone()
                .for_each(|id| self.try_move(id, extra, &displaced, moves)),
            None => moves.best = (extra, moves.made.clone()),
        }
        moves.made.pop();
    }
}

/// The state of the search for room for one forced choice.
struct Moves {
    best: (Bits, Vec<ChoiceId>),
    made: Vec<ChoiceId>,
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

            let verdicts = explain(&suspects, &Effort::new(u64::MAX)).unwrap();
            let found: Vec<_> = verdicts.iter().map(|verdict| verdict.hypothesis).collect();
            assert_eq!(cost(&suspects, &found), Some(least), "seed {seed}");
            for (index, verdict) in verdicts.iter().enumerate() {
                let others = all.iter().filter(|(picks, _)| picks[index] != found[index]);
                let margin = others.map(|it| it.1 - least).fold(FAR_AHEAD.0, f32::min);
                assert!(verdict.margin.0 >= margin, "seed {seed}");
                margins += 1;
                exact_margins += usize::from(verdict.margin.0 == margin);
            }
        }
        assert!(exact_margins * 10 >= margins * 9, "{exact_margins} of {margins}");
    }
}
