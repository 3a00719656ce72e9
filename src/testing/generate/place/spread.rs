//! Dealing out sectors to files, and slots to entries.

use fastrand::Rng;

use crate::base::order::Order;
use crate::testing::generate::{Chains, Holes, Placement};

/// Who gets which of a row of sectors, counted from 0.
pub(super) struct Deal {
    /// For each item, its sectors in the order of its contents.
    pub chains: Vec<Vec<usize>>,
    /// In ascending order.
    pub free: Vec<usize>,
    pub total: usize,
}

/// Gives item `n` `lengths[n]` sectors. `order` has the items as they lie on the medium.
pub(super) fn sectors(
    lengths: &[usize],
    order: &[usize],
    placement: &Placement,
    rng: &mut Rng,
) -> Deal {
    let links_of = |&item: &usize| (0..lengths[item]).map(move |link| (item, link));
    let mut row: Vec<(usize, usize)> = match placement.chains {
        Chains::Backward => order.iter().flat_map(|item| links_of(item).rev()).collect(),
        _ => order.iter().flat_map(links_of).collect(),
    };
    match placement.chains {
        Chains::Interleaved => row.order_by_key(|&(_, link)| link),
        Chains::Scattered => rng.shuffle(&mut row),
        Chains::Forward | Chains::Backward => {}
    }
    let mut deal = Deal {
        chains: lengths.iter().map(|&length| vec![0; length]).collect(),
        free: (0..placement.skip).collect(),
        total: placement.skip + row.len() + placement.free,
    };
    for (sector, owner) in (placement.skip..).zip(sprinkle(&row, placement.free, rng)) {
        match owner {
            Some((item, link)) => deal.chains[item][link] = sector,
            None => deal.free.push(sector),
        }
    }
    deal
}

/// `entries` in their order, with at most `most` holes.
pub(super) fn slots(
    entries: &[usize],
    holes: Holes,
    most: usize,
    rng: &mut Rng,
) -> Vec<Option<usize>> {
    if let Holes::Anywhere(count) = holes {
        return sprinkle(entries, rng.usize(..=count.min(most)), rng);
    }
    let mut slots = Vec::new();
    let mut left = most;
    for position in 0..=entries.len() {
        let (first, last) = (position == 0, position == entries.len());
        let wanted = match holes {
            Holes::Before(count) if first => count,
            Holes::Between(count) if !first && !last => count,
            Holes::After(count) if last => count,
            _ => 0,
        };
        slots.resize(slots.len() + wanted.min(left), None);
        left -= wanted.min(left);
        slots.extend(entries.get(position).copied().map(Some));
    }
    slots
}

/// `items` in their order, with `blanks` blanks at random places.
fn sprinkle<T: Copy>(items: &[T], blanks: usize, rng: &mut Rng) -> Vec<Option<T>> {
    let mut taken = vec![true; items.len()];
    if blanks > 0 {
        taken.resize(items.len() + blanks, false);
        rng.shuffle(&mut taken);
    }
    let mut items = items.iter().copied();
    taken.into_iter().map(|taken| if taken { items.next() } else { None }).collect()
}
