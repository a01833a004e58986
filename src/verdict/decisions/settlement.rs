//! What a point's decisions come to, and the amounts that follow for any period.

use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::Signature;
use crate::consumption::{Period, PeriodDays, Sum};
use crate::reading::{Counter, Decimal};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settlement {
    pub replaced: Vec<Replacement>,
    pub taken: Vec<Taking>,
    pub accepted: Vec<Accepted>,
}

/// A substitute as it stands today. Amounts are in the counter's exact unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replacement {
    pub period: Period,
    /// The days whose measured amounts it replaces. They differ from the period's where a last day's reading closes it.
    pub days: Range<Date>,
    pub counter: Counter,
    pub amount: Decimal,
    /// By how much the clerk's amount has been cut, because the counter ran on and shows less. It is below zero where later
    /// readings show more.
    pub cut: Decimal,
    pub measured: Option<Decimal>,
    /// Whether the period's readings are still those that the clerk saw.
    pub has_same_readings: bool,
    pub signature: Signature,
}

/// The part of a day's measured amount that a substitute for another period bills instead.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Taking {
    pub day: Date,
    pub counter: Counter,
    pub amount: Decimal,
    pub by: Period,
}

/// A part of an acceptance as it stands today.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accepted {
    pub period: Period,
    pub days: Range<Date>,
    pub scope: Scope,
    pub has_same_totals: bool,
    pub signature: Signature,
}

/// What a part of an acceptance answers for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    /// Every reason for doubt in its days.
    All,
    /// The same, but only in a period that has all of its days. Its months may have changed, while their sum has not.
    AllAsAWhole,
    /// Only the words of `review`. Its days were not over yet, so the clerk has not seen their faults.
    Review,
}

impl Replacement {
    /// Whether it makes its period billable.
    pub fn stands(&self) -> bool {
        self.has_same_readings && self.cut.is_zero()
    }

    /// The amount is spread evenly over the days, in such a way that the shares of adjoining periods add up to it.
    fn share_of(&self, period: Period) -> Option<Decimal> {
        let common = self.period.common_with(period)?;
        Some(&self.share_before(common.day_after()) - &self.share_before(common.first))
    }

    fn share_before(&self, day: Date) -> Decimal {
        if day > self.period.last {
            return self.amount.clone();
        }
        let days_before = Period { last: day, ..self.period }.day_count() - 1;
        proportion(self.counter, &self.amount, days_before, self.period.day_count()).min(self.amount.clone())
    }
}

/// `part / whole` of an amount, to a watt-hour or a litre.
pub fn proportion(counter: Counter, amount: &Decimal, part: i64, whole: i64) -> Decimal {
    let share = (&in_shown_unit(counter, amount) * &Decimal::from(part)).divided_by(&Decimal::from(whole));
    in_exact_unit(counter, &share.unwrap_or_default().rounded(3))
}

/// From the counter's exact unit to kWh or m3.
pub fn in_shown_unit(counter: Counter, amount: &Decimal) -> Decimal {
    counter.exact_unit().convert(amount, &counter.shown_unit()).expect("both units measure the counter")
}

pub fn in_exact_unit(counter: Counter, amount: &Decimal) -> Decimal {
    counter.shown_unit().convert(amount, &counter.exact_unit()).expect("both units measure the counter")
}

impl Settlement {
    /// The period's sum, with the substitutes in the place of what they replace.
    pub fn sum(&self, days: &PeriodDays) -> Sum {
        let mut sum = days.sum();
        for replacement in &self.replaced {
            let counter = replacement.counter as usize;
            let replaced = days.dated_within().filter(|(date, _)| replacement.days.contains(date));
            for measured in replaced.filter_map(|(_, day)| day.sum.amounts[counter].as_ref()) {
                *sum.amounts[counter].get_or_insert_default() += &-measured.clone();
            }
            if let Some(share) = replacement.share_of(days.period) {
                *sum.amounts[counter].get_or_insert_default() += &share;
            }
        }
        for taking in self.taken_from(days) {
            *sum.amounts[taking.counter as usize].get_or_insert_default() += &-taking.amount.clone();
        }
        sum
    }

    /// What other periods' substitutes take from this period's measured days.
    pub fn taken_from(&self, days: &PeriodDays) -> impl Iterator<Item = &Taking> {
        let within = days.between_readings();
        self.taken.iter().filter(move |taking| within.contains(&taking.day) && !self.replaces(taking))
    }

    fn replaces(&self, taking: &Taking) -> bool {
        self.replaced.iter().any(|each| each.counter == taking.counter && each.days.contains(&taking.day))
    }

    pub fn replacements_in(&self, period: Period) -> impl Iterator<Item = &Replacement> {
        self.replaced.iter().filter(move |each| each.period.overlaps(period))
    }

    /// Whether any decision bears on the period.
    pub fn touches(&self, days: &PeriodDays) -> bool {
        self.replacements_in(days.period).next().is_some()
            || self.taken_from(days).next().is_some()
            || self.accepted.iter().any(|each| each.period.overlaps(days.period))
    }

    /// Whether a substitute stands for any of the days of a counter's step.
    pub fn stands_for_some_of(&self, counter: usize, step: Period) -> bool {
        self.replacements_in(step).any(|each| each.counter as usize == counter)
    }
}
