//! What a day or a month used, and how far that can be trusted.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::ByCounter;
use crate::reading::{Decimal, Unit};

keywords! {
    /// A word of `quality`.
    pub enum Mark {
        Exchange = "exchange",
        Rollover = "rollover",
        Outlier = "outlier",
        Jump = "jump",
        Reset = "reset",
        Suspect = "suspect",
        Gap = "gap",
        Open = "open",
    }
}

/// Amounts in the counters' exact units; none for a counter that made no step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sum {
    pub amounts: ByCounter<Option<Decimal>>,
    pub marks: BTreeSet<Mark>,
}

impl Sum {
    pub fn add(&mut self, amounts: &ByCounter<Option<Decimal>>, marks: impl IntoIterator<Item = Mark>) {
        for (sum, amount) in self.amounts.iter_mut().zip(amounts) {
            if let Some(amount) = amount {
                *sum.get_or_insert_default() += amount;
            }
        }
        self.marks.extend(marks);
    }

    /// `heat_kwh`, `heat_gj`, `cooling_kwh`, `electricity_kwh` and `volume_m3`: each converted once, after summing.
    pub fn columns(&self) -> [Option<Decimal>; 5] {
        let [heat, cooling, electricity, volume] = self.amounts.each_ref().map(Option::as_ref);
        let kwh = |gj: Option<&Decimal>| Unit::GJ.convert(gj?, &Unit::KWH);
        [kwh(heat), heat.map(Decimal::trimmed), kwh(cooling), kwh(electricity), volume.map(Decimal::trimmed)]
    }

    pub fn quality(&self) -> String {
        if self.marks.is_empty() {
            return "good".to_owned();
        }
        self.marks.iter().map(Mark::to_string).collect::<Vec<_>>().join(",")
    }
}

/// A day on which there is a reading.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Day {
    pub sum: Sum,
    /// The gap or open end that this day shows at an edge of its month.
    pub month_edges: BTreeSet<Mark>,
    /// The times of each counter's first and last reading that counts.
    pub ends: ByCounter<Option<(i64, i64)>>,
    pub serials: Vec<String>,
    /// For each exchange, the times of the old device's last reading and of the new one's first.
    pub exchanges: Vec<(i64, i64)>,
    /// A counter ended the day a little below where the day began, which the next days make up for.
    pub has_deficit: bool,
}

impl Day {
    /// Whether any of its readings has a total that counts.
    pub fn has_totals(&self) -> bool {
        self.ends.iter().any(Option::is_some)
    }

    /// Its marks that hold for any longer period around it: all but those about its own edges.
    fn inner_marks(&self) -> impl Iterator<Item = Mark> {
        self.sum.marks.iter().copied().filter(|mark| !matches!(mark, Mark::Gap | Mark::Open))
    }
}

/// Some or all days of one month.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Month {
    pub sum: Sum,
    pub has_totals: bool,
}

impl Month {
    pub fn with(mut self, day: &Day) -> Self {
        self.sum.add(&day.sum.amounts, day.inner_marks().chain(day.month_edges.iter().copied()));
        self.has_totals |= day.has_totals();
        self
    }

    pub fn finished(mut self) -> Sum {
        if !self.has_totals {
            self.sum.marks.insert(Mark::Gap);
        }
        self.sum
    }
}

impl Sum {
    pub fn of_month<'a>(days: impl IntoIterator<Item = &'a Day>) -> Self {
        days.into_iter().fold(Month::default(), Month::with).finished()
    }
}
