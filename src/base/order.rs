//! Stable sorting that is compiled once.
//!
//! Each call of `slice::sort_by` gets its own 6 KB copy of the algorithm, which is slow to build.
//! These sort the positions instead, through one copy. Use `sort_by` where sorting is the work.

use std::cmp::Ordering;

pub(crate) trait Order<T> {
    fn order_by(&mut self, compare: impl FnMut(&T, &T) -> Ordering);

    /// Asks for each key once.
    fn order_by_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K);
}

impl<T> Order<T> for [T] {
    fn order_by(&mut self, mut compare: impl FnMut(&T, &T) -> Ordering) {
        let order = positions(self.len(), &mut |a, b| compare(&self[a], &self[b]));
        arrange(order, &mut |a, b| self.swap(a, b));
    }

    fn order_by_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K) {
        if self.len() > 1 {
            let keys: Vec<K> = self.iter().map(key).collect();
            let order = positions(keys.len(), &mut |a, b| keys[a].cmp(&keys[b]));
            arrange(order, &mut |a, b| self.swap(a, b));
        }
    }
}

fn positions(len: usize, compare: &mut dyn FnMut(usize, usize) -> Ordering) -> Vec<usize> {
    let mut order = Vec::from_iter(0..len);
    order.sort_by(|&a, &b| compare(a, b));
    order
}

/// Brings the item at `order[n]` to `n`, one cycle after another.
fn arrange(mut order: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..order.len() {
        let mut place = start;
        loop {
            let source = std::mem::replace(&mut order[place], place);
            if source == start || source == place {
                break;
            }
            swap(place, source);
            place = source;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..200 {
            let mut expected = Vec::from_iter((0..len).map(|place| (random.u8(..20), place)));
            let (mut by_key, mut by) = (expected.clone(), expected.clone());
            expected.sort_by_key(|it| it.0);
            by_key.order_by_key(|it| it.0);
            by.order_by(|a, b| a.0.cmp(&b.0));
            assert!(by_key == expected && by == expected);
        }
    }
}
