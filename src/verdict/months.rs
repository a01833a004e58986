//! The verdict on each month of a history.

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::Date;

use super::{History, Judgement, Verdict};
use crate::consumption::{DAYS_NEAR_AN_EDGE, Day, Period, PeriodDays, Sum};

pub struct MonthVerdict {
    pub first: Date,
    /// None unless a reading on a month's last day makes the month's sum differ from that of its own days.
    pub moved: Option<MovedSum>,
    pub verdict: Verdict,
}

pub enum MovedSum {
    Whole(Sum),
    /// What is to be added to the sum of a month that still grows.
    CarriedIn(Sum),
}

impl Judgement {
    /// For each month from the first reading to the last, and for the next if the last reading opens it.
    pub fn months(&self, history: &History, today: Date) -> Vec<MonthVerdict> {
        let mut dates = history.days.keys();
        let Some(&oldest) = dates.next() else { return Vec::new() };
        let newest = dates.next_back().copied().unwrap_or(oldest);
        let mut months = Vec::new();
        for first in oldest.first_of_month().series(1.month()) {
            let period = Period::month_of(first);
            let mut days = PeriodDays::new(period, days_around(history, period));
            days.close_by_last_days(|at_ms| history.is_imported(at_ms), today);
            if first > newest && !days.moved.at_start {
                break;
            }
            let sum = days.sum();
            let verdict = self.verdict(&days.between_readings(), &sum);
            let moved = match (days.moved.at_start, days.moved.at_end) {
                (false, false) => None,
                (true, false) if verdict.is_open() => days.day(first).map(|day| MovedSum::CarriedIn(day.sum.clone())),
                _ => Some(MovedSum::Whole(sum)),
            };
            months.push(MonthVerdict { first, moved, verdict });
        }
        months
    }
}

impl History {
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
    for counter in 0..4 {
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
