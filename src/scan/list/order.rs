//! Which row a bus is asked for next. Neighbours in a list, and neighbouring numbers, tend to share a bus.

use std::cmp::Reverse;

use super::BusIndex;
use super::plan::Planned;

pub struct Order {
    /// For each row, those with the next lower and the next higher number.
    by_number: Vec<[Option<usize>; 2]>,
    bus_count: usize,
}

impl Order {
    pub fn new(meters: &[Planned], bus_count: usize) -> Self {
        let mut sorted: Vec<usize> = (0..meters.len()).collect();
        sorted.sort_by_key(|&at| (meters[at].row.digits.len(), &meters[at].row.digits));
        let mut by_number = vec![[None; 2]; meters.len()];
        for pair in sorted.windows(2) {
            by_number[pair[0]][1] = Some(pair[1]);
            by_number[pair[1]][0] = Some(pair[0]);
        }
        Self { by_number, bus_count }
    }

    /// The row among `open` that is likeliest to be on `bus`.
    pub fn likeliest(&self, bus: BusIndex, meters: &[Planned], open: impl Iterator<Item = usize>) -> Option<usize> {
        let vote = |neighbour: Option<usize>| match neighbour.and_then(|at| meters.get(at)?.finds.first()) {
            Some((candidate, _)) if candidate.bus == bus => 1,
            Some(_) => -1,
            None => 0,
        };
        // With nothing to go by, a bus starts where its rows would be if the list went bus by bus.
        let start = (2 * bus.0 + 1) * meters.len() / (2 * self.bus_count);
        open.max_by_key(|&at| {
            let [lower, higher] = self.by_number[at];
            let votes: i32 = [at.checked_sub(1), Some(at + 1), lower, higher].into_iter().map(vote).sum();
            (votes, Reverse(at.abs_diff(start)))
        })
    }
}
