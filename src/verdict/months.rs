//! The verdict on each month of a history.

use std::collections::BTreeMap;
use std::ops::Neg;

use jiff::ToSpan;
use jiff::civil::Date;

use super::{History, Judgement, Verdict};
use crate::consumption::{COUNTERS, DAYS_NEAR_AN_EDGE, Day, Moved, Period, PeriodDays, Sum};

pub struct MonthVerdict {
    pub first: Date,
    /// None unless a decision, or a reading on a month's last day, may make the month's sum differ from that of its own days.
    pub moved: Option<MovedSum>,
    pub verdict: Verdict,
}

pub enum MovedSum {
    Whole(Sum),
    /// What is to be added to the sum of a month that still grows.
    CarriedIn(Sum),
}

impl Judgement {
    /// What a report shows for any period.
    pub fn outcome(&self, history: &History, period: Period, today: Date) -> (Sum, Verdict) {
        let days = history.period_days(period, today);
        let sum = self.settlement.sum(&days);
        let verdict = self.verdict(&days, &sum);
        (sum, verdict)
    }

    /// For each month from the first reading or substitute to the last, and for the next if the last reading opens it.
    pub fn months(&self, history: &History, today: Date) -> Vec<MonthVerdict> {
        let read = [history.days.keys().next(), history.days.keys().next_back()].into_iter().flatten().copied();
        let replaced = self.settlement.replaced.iter().flat_map(|each| [each.period.first, each.period.last]);
        let dates = read.chain(replaced);
        let Some((oldest, newest)) = dates.clone().min().zip(dates.max()) else { return Vec::new() };
        let mut months = Vec::new();
        for first in oldest.first_of_month().series(1.month()) {
            let days = history.period_days(Period::month_of(first), today);
            if first > newest && !days.moved.at_start {
                break;
            }
            let sum = self.settlement.sum(&days);
            let verdict = self.verdict(&days, &sum);
            let is_own = days.moved == Moved::default() && !self.settlement.touches(&days);
            let still_grows = verdict.is_open() && !verdict.is_billable() && !days.moved.at_end;
            let moved = match (is_own, still_grows) {
                (true, _) => None,
                (false, true) => Some(MovedSum::CarriedIn(beyond_own_days(sum, history, days.period))),
                (false, false) => Some(MovedSum::Whole(sum)),
            };
            months.push(MonthVerdict { first, moved, verdict });
        }
        months
    }
}

/// What must be added to the sum of a month's own days to give `sum`.
fn beyond_own_days(mut sum: Sum, history: &History, month: Period) -> Sum {
    let own = Sum::of_month(history.days.range(month.first..=month.last).map(|(_, day)| day));
    sum.add(&own.amounts.map(|amount| amount.map(Neg::neg)), []);
    sum
}

impl History {
    /// The days of a period and around it, with the readings that stand for its edges.
    pub fn period_days(&self, period: Period, today: Date) -> PeriodDays {
        let mut days = PeriodDays::new(period, days_around(self, period));
        days.close_by_last_days(|at_ms| self.is_imported(at_ms), today);
        days
    }

    fn is_imported(&self, at_ms: i64) -> bool {
        self.observations.get(&at_ms).is_some_and(|reading| reading.is_imported)
    }

    /// The day on which an imported reading may come to close its month, because the day after it is then over.
    pub fn day_of_next_closing(&self, today: Date) -> Option<Date> {
        let mut recent = self.days.range(today.saturating_sub(1.day())..);
        let is_imported = |day: &Day| day.ends.iter().flatten().any(|&(first_ms, _)| self.is_imported(first_ms));
        let (date, _) = recent.find(|(date, day)| **date == date.last_of_month() && is_imported(day))?;
        Some(date.saturating_add(2.days()))
    }
}

/// The days of a period, and outside it as far as each counter's next reading.
fn days_around(history: &History, period: Period) -> BTreeMap<Date, Day> {
    let mut start = period.first.saturating_sub(DAYS_NEAR_AN_EDGE.days());
    let mut end = period.day_after();
    for counter in COUNTERS {
        let has_counter = |(_, day): &(&Date, &Day)| day.ends[counter].is_some();
        if let Some((before, _)) = history.days.range(..period.first).rev().find(has_counter) {
            start = start.min(*before);
        }
        if let Some((after, _)) = history.days.range(period.day_after()..).find(has_counter) {
            end = end.max(*after);
        }
    }
    history.days.range(start..=end).map(|(date, day)| (*date, day.clone())).collect()
}
