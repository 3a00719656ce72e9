//! Narrows many candidates down to a few.

use crate::base::order::Order;
use crate::volume::fs::Bits;

/// One step of a beam search. Each state of `beam` offers its `moves` with the total cost of each,
/// and the cheapest are made until there are `width` new states. `make` may refuse one.
pub(crate) fn advance<State, Move, Moves: IntoIterator<Item = (Bits, Move)>>(
    beam: &mut Vec<State>,
    width: usize,
    mut moves: impl FnMut(&mut State) -> Moves,
    mut make: impl FnMut(&State, Bits, Move) -> Option<State>,
) {
    let mut offers = Vec::new();
    for (from, state) in beam.iter_mut().enumerate() {
        offers.extend(moves(state).into_iter().map(|(cost, offer)| (cost, from, offer)));
    }
    offers.order_by(|a, b| a.0.order(b.0));
    let states =
        offers.into_iter().filter_map(|(cost, from, offer)| make(&beam[from], cost, offer));
    *beam = states.take(width).collect();
}

/// In order, and each once.
pub(crate) fn distinct<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items.dedup();
    items
}

/// The `most` of the sorted `items` that lie around `place`.
pub(crate) fn nearest<T: Ord>(items: &[T], place: T, most: usize) -> &[T] {
    let middle = items.partition_point(|item| *item < place);
    let end = (middle.max(most / 2) + most / 2).min(items.len());
    &items[end.saturating_sub(most)..end]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_beam_keeps_the_cheapest_moves_that_are_not_refused() {
        let mut beam = vec![10, 20];
        let moves =
            |&mut state: &mut u8| [3, 1, 12].map(|step| (Bits((state + step).into()), step));
        advance(&mut beam, 3, moves, |state, _, step| Some(state + step).filter(|&it| it != 13));
        assert_eq!(beam, [11, 21, 22]);
    }

    #[test]
    fn the_nearest_are_as_many_at_either_end() {
        let around = |place| nearest(&[1, 3, 5, 7, 9], place, 2);
        assert_eq!([0, 6, 10].map(around), [[1, 3], [5, 7], [7, 9]]);
    }
}
