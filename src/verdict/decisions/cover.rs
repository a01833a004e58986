//! Whether decisions answer for every reason for which a period is held.

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;

use super::settlement::{Accepted, Scope};
use crate::consumption::{Mark, PeriodDays};
use crate::reading::Counter;
use crate::verdict::{Effect, Hold, Judgement};

/// The decisions that stand, as far as they bear on one period.
struct Cover<'a> {
    judgement: &'a Judgement,
    days: &'a PeriodDays,
    accepted: Vec<&'a Accepted>,
}

impl Judgement {
    /// Whether a decision bears on the period, and decisions cover each of its holds and marks.
    pub(in crate::verdict) fn is_settled(&self, days: &PeriodDays) -> bool {
        let applies = |each: &&Accepted| match each.scope {
            Scope::AllAsAWhole => days.period.common_with(each.period) == Some(each.period),
            Scope::All | Scope::Review => each.period.overlaps(days.period),
        };
        let accepted: Vec<_> =
            self.settlement.accepted.iter().filter(|each| each.has_same_totals).filter(applies).collect();
        let is_decided = !accepted.is_empty() || self.settlement.replacements_in(days.period).next().is_some();
        let cover = Cover { judgement: self, days, accepted };
        is_decided && cover.has_substitutes() && cover.has_holds() && cover.has_marks() && cover.has_edges()
    }
}

impl Cover<'_> {
    /// A substitute that no longer stands holds its days, until they are accepted.
    fn has_substitutes(&self) -> bool {
        let mut lapsed = self.judgement.settlement.replacements_in(self.days.period).filter(|each| !each.stands());
        lapsed.all(|each| covers(self.accepted_days(false).collect(), self.within(&each.days)))
    }

    fn has_holds(&self) -> bool {
        let is_covered = |hold: &Hold| {
            let is_review = match hold.reason.effect() {
                Effect::None => return true,
                Effect::Review(_) => true,
                Effect::Quality(_) => false,
            };
            let ranges = self.accepted_days(is_review).chain(self.replaced_days(hold.counter));
            covers(ranges.collect(), self.within(&hold.days))
        };
        self.judgement.holds_on(&self.days.between_readings()).all(is_covered)
    }

    fn has_marks(&self) -> bool {
        let holds_its_day = |mark: &Mark| matches!(mark, Mark::Jump | Mark::Reset | Mark::Suspect);
        let mut marked = self.days.dated_within().filter(|(_, day)| day.sum.marks.iter().any(holds_its_day));
        let ranges: Vec<_> = self.accepted_days(false).chain(self.replaced_days(self.judgement.billed)).collect();
        marked.all(|(date, _)| ranges.iter().any(|range| range.contains(&date)))
    }

    /// An edge without a reading is covered by an acceptance with the same edge, or by substitutes for all the days
    /// between the edge and the period's nearest reading.
    fn has_edges(&self) -> bool {
        let period = self.days.period;
        let marks = self.days.sum().marks;
        let gaps = if marks.contains(&Mark::Gap) { self.days.edges_with_gaps() } else { Vec::new() };
        let is_unplaced = marks.contains(&Mark::Gap) && gaps.is_empty();
        let lacks_start = is_unplaced || gaps.contains(&period.first) || self.days.within().next().is_none();
        let lacks_end = is_unplaced || gaps.contains(&period.day_after()) || marks.contains(&Mark::Open);

        let billed = self.judgement.billed;
        let within = self.days.between_readings();
        let mut read = self.days.dated_within().filter(|(_, day)| day.ends[billed as usize].is_some());
        let first_read = read.next().map(|(date, _)| date);
        let last_read = read.next_back().map(|(date, _)| date).or(first_read);
        let head = within.start..first_read.unwrap_or(within.end).max(within.start.saturating_add(1.day()));
        let tail = last_read.unwrap_or(within.start)..within.end;

        let is_replaced = |days: Range<Date>| covers(self.replaced_days(billed).collect(), days);
        let seen = || self.accepted.iter().filter(|each| each.scope != Scope::Review);
        let has_start = is_replaced(head) || seen().any(|each| each.period.first == period.first);
        let has_end = is_replaced(tail) || seen().any(|each| each.period.last == period.last);
        (has_start || !lacks_start) && (has_end || !lacks_end)
    }

    fn accepted_days(&self, is_review: bool) -> impl Iterator<Item = Range<Date>> {
        self.accepted.iter().filter(move |each| is_review || each.scope != Scope::Review).map(|each| each.days.clone())
    }

    fn replaced_days(&self, counter: Counter) -> impl Iterator<Item = Range<Date>> {
        let replaced = self.judgement.settlement.replaced.iter();
        replaced.filter(move |each| each.counter == counter && each.stands()).map(|each| each.days.clone())
    }

    fn within(&self, days: &Range<Date>) -> Range<Date> {
        let own = self.days.between_readings();
        days.start.max(own.start)..days.end.min(own.end)
    }
}

/// Whether each of these days lies in one of the ranges.
fn covers(mut ranges: Vec<Range<Date>>, days: Range<Date>) -> bool {
    ranges.sort_by_key(|range| range.start);
    let mut reached = days.start;
    for range in ranges {
        if range.start <= reached {
            reached = reached.max(range.end);
        }
    }
    reached >= days.end
}
