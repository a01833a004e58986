//! Which requests read the registers that a poll needs in the least wire time.

use std::ops::RangeInclusive;

use super::register::Span;
use super::scaled::Scaled;

/// How far a read may reach over registers that the profile does not name. Some meters refuse those.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Wherever that is cheaper, and from a value to its scale and unit.
    ToScaling,
    WhereCheaper,
    Nowhere,
}

pub struct ReadLimits<'a> {
    pub max_registers: u16,
    /// The start and the count of every read are multiples of this.
    pub alignment: u16,
    pub never_read: &'a [RangeInclusive<u32>],
    /// The optional registers that the meter has refused.
    pub lacking: &'a [Span],
    /// What one more request costs, in registers' worth of wire time. None: read no register that is not needed.
    pub request_cost: Option<f64>,
}

impl ReadLimits<'_> {
    fn allow(&self, read: Span) -> bool {
        read.count <= self.max_registers
            && read.addresses().end <= 1 << 16
            && !read.touches(self.never_read)
            && !self.lacking.iter().any(|span| span.overlaps(read))
    }
}

/// The reads that cover `needed`, in their order. Each of `values` comes with its scaling, or before it.
pub fn plan(needed: Vec<Span>, values: &[Scaled], limits: &ReadLimits<'_>) -> Vec<Span> {
    let mut reads = cheapest(needed, limits);
    if limits.request_cost.is_some() {
        reads = values_first(&reads, values, |_, _| true);
        vary_lengths(&mut reads, limits);
    } else {
        alternate_lengths(&mut reads);
        reads =
            values_first(&reads, values, |before, read| (before.function, before.count) != (read.function, read.count));
    }
    // No order helps two reads that each hold the scale of a value in the other.
    let too_early = values.iter().flat_map(|value| value.read_too_early(&reads)).collect();
    reads.extend(cheapest(too_early, &ReadLimits { request_cost: None, ..*limits }));
    reads
}

/// Makes one span of each value and its scaling, wherever one read can hold them.
pub fn join_scaling(needed: &mut Vec<Span>, values: &[Scaled], limits: &ReadLimits<'_>) {
    let joined: Vec<Span> = values.iter().map(|value| value.joined(|spans| cover(spans, limits))).collect();
    needed.retain(|span| !joined.iter().any(|joined| joined.holds(*span)));
    needed.extend(joined);
}

/// Puts off each read that holds the scaling of a value which is still to come. Of the reads that may go next, the
/// first that `suits` the one before it does.
fn values_first(reads: &[Span], values: &[Scaled], suits: impl Fn(Span, Span) -> bool) -> Vec<Span> {
    let mut awaited = Vec::new();
    for value in values {
        let Some(home) = value.home(reads) else { continue };
        awaited.extend(value.apart(reads).into_iter().map(|scaling| (reads[home], scaling)));
    }
    let mut rest = reads.to_vec();
    let mut ordered: Vec<Span> = Vec::new();
    while !rest.is_empty() {
        let may_go = |at: &usize| !awaited.iter().any(|(_, scaling)| rest[*at].holds(*scaling));
        let ready: Vec<usize> = (0..rest.len()).filter(may_go).collect();
        let suitable = ready.iter().find(|&&at| ordered.last().is_none_or(|&before| suits(before, rest[at])));
        let next = rest.remove(suitable.or(ready.first()).copied().unwrap_or(0));
        awaited.retain(|(home, _)| *home != next);
        ordered.push(next);
    }
    ordered
}

/// The cheapest reads that cover `needed`. None of those is split, so a value never mixes two moments.
fn cheapest(needed: Vec<Span>, limits: &ReadLimits<'_>) -> Vec<Span> {
    let mut needed: Vec<Span> = needed.into_iter().map(|span| span.aligned(limits.alignment)).collect();
    needed.sort();
    needed.dedup();
    // best[i]: the least cost of reading the first i spans, and where the last of those reads begins.
    let mut best = vec![(0.0, 0)];
    for last in 0..needed.len() {
        let candidates = (0..=last).rev().filter_map(|first| {
            let read = cover(&needed[first..=last], limits)?;
            Some((best[first].0 + limits.request_cost.unwrap_or(1.0) + f64::from(read.count), first))
        });
        best.push(candidates.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((best[last].0, last)));
    }
    let mut reads = Vec::new();
    let mut end = needed.len();
    while end > 0 {
        let first = best[end].1;
        reads.push(cover(&needed[first..end], limits).unwrap_or(needed[first]));
        end = first;
    }
    reads.reverse();
    reads
}

/// The one read that holds all of these sorted spans, if there may be one.
fn cover(spans: &[Span], limits: &ReadLimits<'_>) -> Option<Span> {
    let first = spans.first()?;
    let mut end = first.addresses().end;
    for span in spans {
        if span.function != first.function || (limits.request_cost.is_none() && span.addresses().start > end) {
            return None;
        }
        end = end.max(span.addresses().end);
    }
    let count = u16::try_from(end - u32::from(first.start)).ok().filter(|&count| count <= limits.max_registers)?;
    Some(Span { count, ..*first }.aligned(limits.alignment)).filter(|&read| limits.allow(read))
}

/// A reply names no register, so only its length tells it from a late one to the request before. Where two in a row
/// would be equally long, the second reads a little more.
fn vary_lengths(reads: &mut [Span], limits: &ReadLimits<'_>) {
    for index in 1..reads.len() {
        // After the last read comes the next poll's first.
        let neighbours = [reads[index - 1], reads[if index + 1 == reads.len() { 0 } else { index - 1 }]];
        let read = reads[index];
        let differs =
            |read: &Span| !neighbours.iter().any(|other| (other.function, other.count) == (read.function, read.count));
        // Registers towards the previous read are likelier to be readable than those past the last that the profile
        // knows.
        let longer = (0..=2).map(|steps| steps * limits.alignment).flat_map(|more| {
            let earlier = read.start.checked_sub(more).map(|start| Span { start, count: read.count + more, ..read });
            earlier.into_iter().chain([Span { count: read.count + more, ..read }])
        });
        let mut allowed = longer.filter(|&read| limits.allow(read));
        reads[index] = allowed.find(differs).unwrap_or(read);
    }
}

/// Orders the reads so that equally long ones are apart, as far as there are others to put between. It is for plans in
/// which no read may be made longer.
fn alternate_lengths(reads: &mut [Span]) {
    let shape = |read: &Span| (read.function, read.count);
    for index in 0..reads.len() {
        let before = index.checked_sub(1).map(|before| shape(&reads[before]));
        let rest = &mut reads[index..];
        let likes = |at: usize| rest.iter().filter(|other| shape(other) == shape(&rest[at])).count();
        let commonest =
            (0..rest.len()).rev().filter(|&at| Some(shape(&rest[at])) != before).max_by_key(|&at| likes(at));
        rest[..=commonest.unwrap_or(0)].rotate_right(1);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn planned(needed: &[(u16, u16)], limits: &ReadLimits<'_>) -> Vec<(u16, u16)> {
        let spans = needed.iter().map(|&(start, count)| Span { function: 3, start, count });
        plan(spans.collect(), &[], limits).iter().map(|read| (read.start, read.count)).collect()
    }

    const USUAL: ReadLimits<'_> =
        ReadLimits { max_registers: 125, alignment: 1, never_read: &[], lacking: &[], request_cost: Some(17.0) };

    #[test]
    fn a_gap_is_bridged_only_where_that_is_cheaper() {
        assert_eq!(planned(&[(0, 2), (18, 1)], &USUAL), [(0, 19)]);
        assert_eq!(planned(&[(0, 2), (20, 1)], &USUAL), [(0, 2), (20, 1)]);
    }

    #[test]
    fn a_forbidden_register_is_never_bridged() {
        assert_eq!(planned(&[(0, 2), (4, 1)], &ReadLimits { never_read: &[3..=3], ..USUAL }), [(0, 2), (4, 1)]);
    }

    #[test]
    fn a_long_run_is_split_between_values() {
        assert_eq!(planned(&[(0, 4), (4, 4), (8, 2)], &ReadLimits { max_registers: 7, ..USUAL }), [(0, 4), (4, 6)]);
    }

    #[test]
    fn consecutive_reads_differ_in_length() {
        assert_eq!(planned(&[(0, 2), (100, 2), (200, 2)], &USUAL), [(0, 2), (99, 3), (198, 4)]);
    }

    #[test]
    fn aligned_reads_differ_in_length_by_whole_steps() {
        let pairs = ReadLimits { alignment: 2, ..USUAL };
        assert_eq!(planned(&[(0, 2), (100, 2), (201, 1)], &pairs), [(0, 2), (98, 4), (196, 6)]);
    }

    #[test]
    fn no_read_is_bridged_or_lengthened_over_what_the_meter_lacks() {
        let lacking = [2, 98].map(|start| Span { function: 3, start, count: 2 });
        let limits = ReadLimits { lacking: &lacking, ..USUAL };
        assert_eq!(planned(&[(0, 2), (4, 1), (100, 1)], &limits), [(0, 2), (4, 1), (100, 3)]);
    }

    #[test]
    fn a_tight_plan_reads_nothing_else_and_keeps_equal_lengths_apart() {
        let tight = ReadLimits { request_cost: None, ..USUAL };
        assert_eq!(planned(&[(0, 2), (2, 2), (5, 4)], &tight), [(0, 4), (5, 4)]);
        assert_eq!(planned(&[(0, 1), (2, 4), (8, 4)], &tight), [(2, 4), (0, 1), (8, 4)]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn every_scale_is_read_with_its_value_or_after_it(
            places in prop::collection::vec((0_u16..400, 0_u16..400, 0_u16..400), 1..12),
            max_registers in 4_u16..126,
            may_bridge: bool,
            alignment in 1_u16..3,
        ) {
            let span = |start, count| Span { function: 3, start, count };
            let scaled = |&(value, scale, unit)| Scaled { value: span(value, 2), scaling: vec![span(scale, 1), span(unit, 1)] };
            let values: Vec<Scaled> = places.iter().map(scaled).collect();
            let mut needed = values.iter().flat_map(|each| [each.value, each.scaling[0], each.scaling[1]]).collect();
            let limits = ReadLimits { max_registers, alignment, request_cost: may_bridge.then_some(17.0), ..USUAL };
            if may_bridge {
                join_scaling(&mut needed, &values, &limits);
            }
            let reads = plan(needed, &values, &limits);
            prop_assert!(reads.iter().all(|read| read.count <= max_registers));
            prop_assert!(reads.iter().all(|read| read.start % alignment == 0 && read.count % alignment == 0));
            for value in values {
                prop_assert!(value.home(&reads).is_some());
                prop_assert_eq!(value.read_too_early(&reads), []);
            }
        }

        #[test]
        fn every_value_lies_whole_in_an_allowed_read(
            needed in prop::collection::vec((0_u16..400, 1_u16..5), 1..40),
            max_registers in 4_u16..126,
            hole in 0_u32..400,
        ) {
            let mut needed = needed;
            needed.retain(|&(start, count)| !(u32::from(start)..u32::from(start + count)).contains(&hole));
            let reads = planned(&needed, &ReadLimits { max_registers, never_read: &[hole..=hole], ..USUAL });
            for (start, count) in needed {
                prop_assert!(reads.iter().any(|read| read.0 <= start && start + count <= read.0 + read.1));
            }
            for (start, count) in reads {
                prop_assert!(count <= max_registers && !(u32::from(start)..u32::from(start + count)).contains(&hole));
            }
        }
    }
}
