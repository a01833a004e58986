//! How fast one counter of a point rises on each day, in the file and in the store.

use std::collections::BTreeMap;

use jiff::civil::Date;

use crate::consumption::pace::{self, in_kwh_or_m3};
use crate::reading::Counter;
use crate::store::StoredDay;

/// Among so many days with any use, one more or less makes no difference to the busiest pace.
const MANY_DAYS: usize = 50;

/// The file's steps, added up by the day on which they begin, so that memory does not depend on the rows.
#[derive(Default)]
pub struct FilePaces(BTreeMap<Date, DaySum>);

#[derive(Default)]
struct DaySum {
    steps: usize,
    amount: f64,
    duration_ms: i64,
}

impl FilePaces {
    pub fn add(&mut self, day: Date, amount: f64, duration_ms: i64) {
        let sum = self.0.entry(day).or_default();
        sum.steps += 1;
        sum.amount += amount;
        sum.duration_ms += duration_ms;
    }
}

impl DaySum {
    fn pace(&self) -> f64 {
        pace::per_day(self.amount, self.duration_ms)
    }
}

pub struct Paces<'a> {
    file: &'a BTreeMap<Date, DaySum>,
    stored: BTreeMap<Date, f64>,
    /// The busiest pace, where there are [`MANY_DAYS`].
    busiest_of_many: Option<f64>,
}

impl<'a> Paces<'a> {
    pub fn new(counter: Counter, file: &'a FilePaces, days: &[StoredDay]) -> Self {
        let stored = stored_paces(counter, days);
        let all = file.0.values().map(DaySum::pace).chain(stored.values().copied());
        let are_many = all.clone().filter(|&pace| pace > 0.0).count() >= MANY_DAYS;
        let busiest_of_many = are_many.then(|| pace::busiest(all));
        Self { file: &file.0, stored, busiest_of_many }
    }

    /// The busiest pace apart from one of the file's steps, by its day and amount. None if there is no other step.
    pub fn busiest_without(&self, day: Date, amount: f64) -> Option<f64> {
        if self.busiest_of_many.is_some() {
            return self.busiest_of_many;
        }
        let mut paces: Vec<f64> = self.stored.values().copied().collect();
        for (&date, sum) in self.file {
            if date != day {
                paces.push(sum.pace());
            } else if sum.steps > 1 {
                paces.push(pace::per_day(sum.amount - amount, sum.duration_ms));
            }
        }
        (!paces.is_empty()).then(|| pace::busiest(paces.into_iter()))
    }

    /// The pace of the day before a step or of the day after it, whichever is faster.
    pub fn around(&self, from: Date, to: Date) -> f64 {
        let next = to.max(from.tomorrow().unwrap_or(from));
        let in_file = [self.file.range(..from).next_back(), self.file.range(next..).next()];
        let stored = [self.stored.range(..from).next_back(), self.stored.range(next..).next()];
        let in_file = in_file.into_iter().flatten().map(|(_, sum)| sum.pace());
        let stored = stored.into_iter().flatten().map(|(_, &pace)| pace);
        in_file.chain(stored).fold(0.0, f64::max)
    }
}

/// A day's amount reaches from its first reading to the first of the next day that has one.
fn stored_paces(counter: Counter, days: &[StoredDay]) -> BTreeMap<Date, f64> {
    let mut paces = BTreeMap::new();
    let mut next_ms = None;
    for StoredDay { date, day, .. } in days.iter().rev() {
        let Some((first_ms, last_ms)) = day.ends[counter as usize] else { continue };
        if let Some(amount) = &day.sum.amounts[counter as usize] {
            let duration_ms = next_ms.unwrap_or(last_ms) - first_ms;
            paces.insert(*date, pace::per_day(in_kwh_or_m3(counter, amount), duration_ms));
        }
        next_ms = Some(first_ms);
    }
    paces
}
