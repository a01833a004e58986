//! Amounts that a clerk may substitute, from the point's own earlier periods.

use jiff::ToSpan;
use jiff::civil::Date;

use super::settlement::proportion;
use crate::consumption::Period;
use crate::reading::{Counter, Decimal};
use crate::verdict::{History, Judgement};

const MOST_MONTHS: usize = 3;
/// Older months say little about the present tenant.
const MONTHS_SEARCHED: usize = 12;

/// The daily mean of some periods, times the days of the one that was not measured. Amounts are in the exact unit.
pub struct Suggestion {
    pub amount: Decimal,
    pub periods: Vec<(Period, Decimal)>,
    pub is_of_the_year_before: bool,
}

impl Judgement {
    /// From the same days a year before, which had the same season; and from the last months that were measured.
    pub fn suggestions(&self, history: &History, period: Period, counter: Counter, today: Date) -> Vec<Suggestion> {
        let measured = |period: Period| {
            let days = history.period_days(period, today);
            let is_sound = self.as_measured(&days.between_readings(), &days.sum()).is_billable();
            let is_replaced = self.settlement.replacements_in(period).next().is_some();
            let amount = days.sum().amounts[counter as usize].take();
            Some((period, amount.filter(|_| is_sound && !is_replaced)?))
        };
        let earlier = period.first.first_of_month().series(-1.month()).skip(1).take(MONTHS_SEARCHED);
        let mut months: Vec<_> = earlier.map(Period::month_of).filter_map(measured).take(MOST_MONTHS).collect();
        months.reverse();

        let mut suggestions = Vec::new();
        for (periods, is_of_the_year_before) in
            [(Vec::from_iter(measured(period.year_before())), true), (months, false)]
        {
            let days: i64 = periods.iter().map(|(period, _)| period.day_count()).sum();
            let used = periods.iter().fold(Decimal::default(), |sum, (_, amount)| &sum + amount);
            if days > 0 {
                let amount = proportion(counter, &used, period.day_count(), days);
                suggestions.push(Suggestion { amount, periods, is_of_the_year_before });
            }
        }
        suggestions
    }
}
