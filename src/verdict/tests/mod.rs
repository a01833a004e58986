//! Each rule with a history that it holds, and the nearest ones that it must not.

mod counters;
mod decisions;
mod devices;
mod estimates;
mod usage;

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::{Date, date};

use super::{History, Judgement, Neighbours, Observation, Relative, judge};
use crate::consumption::pace::DAY_MS;
use crate::consumption::{self, DeviceCounters, Sample, Window};
use crate::inventory::Limits;
use crate::language::Language;
use crate::reading::{Basis, Counter, Decimal, Medium, Scale, Source, Total, counter_of};

/// Day 0. January is the days up to 31, February up to 59, and March up to 90.
const NEW_YEAR: Date = date(2025, 1, 1);

/// A reading at the start of a day.
#[derive(Clone)]
struct Row {
    day: i64,
    serial: &'static str,
    /// In kWh or m3.
    total: Option<f64>,
    volume: Option<f64>,
    power: Option<f64>,
    flow: Option<f64>,
    temperatures: Option<(f64, f64)>,
    hours: Option<f64>,
}

#[derive(Clone)]
struct Point {
    medium: Medium,
    resolution: f64,
    rows: Vec<Row>,
}

fn day(number: i64) -> Date {
    NEW_YEAR + number.days()
}

impl Point {
    /// A heat meter that is read on each of these days, and gives only its total. `used` is a day's use.
    fn daily(days: Range<i64>, used: impl Fn(i64) -> f64) -> Self {
        let totals = days.scan(5000.0, |total, day| Some((day, std::mem::replace(total, *total + used(day)))));
        Self::listed(&totals.collect::<Vec<_>>())
    }

    fn listed(totals: &[(i64, f64)]) -> Self {
        let row = |&(day, total): &(i64, f64)| Row {
            day,
            serial: "A",
            total: Some(total),
            volume: None,
            power: None,
            flow: None,
            temperatures: None,
            hours: None,
        };
        Self { medium: Medium::Heat, resolution: 0.001, rows: totals.iter().map(row).collect() }
    }

    /// From December to the first of May, at 24 kWh a day.
    fn steady() -> Self {
        Self::daily(-31..121, |_| 24.0)
    }

    fn water(self) -> Self {
        Self { medium: Medium::Water, ..self }
    }

    /// Adds a volume and temperatures that agree with the heat.
    fn with_water(self) -> Self {
        self.change(i64::MIN..i64::MAX, |row| {
            row.volume = row.total.map(|heat| heat / 23.2);
            row.temperatures = Some((60.0, 40.0));
        })
    }

    fn change(mut self, days: Range<i64>, change: impl Fn(&mut Row)) -> Self {
        self.rows.iter_mut().filter(|row| days.contains(&row.day)).for_each(change);
        self
    }

    fn map_total(self, days: Range<i64>, map: impl Fn(f64) -> f64) -> Self {
        self.change(days, |row| row.total = row.total.map(&map))
    }

    /// On these days the total counts only this share of 24 kWh.
    fn miscount(self, days: Range<i64>, share: f64) -> Self {
        let lost = |day: i64| (day.min(days.end) - days.start) as f64 * 24.0 * (1.0 - share);
        self.change(days.start..i64::MAX, |row| row.total = row.total.map(|total| total - lost(row.day)))
    }

    fn unread(mut self, days: Range<i64>) -> Self {
        self.rows.retain(|row| !days.contains(&row.day));
        self
    }

    fn sample(&self, row: &Row) -> Sample {
        let total = |counter: Counter, amount: f64, resolution: f64| {
            let unit = if counter == Counter::Volume { Decimal::from(1) } else { Decimal::new(36, -4) };
            let exact = |number: f64| &Decimal::new((number * 1000.0).round() as i64, -3) * &unit;
            Total {
                amount: exact(amount),
                scale: Scale { resolution: exact(resolution), modulus: None, basis: Basis::default() },
            }
        };
        let billed = counter_of(self.medium);
        let mut totals = [None, None, None, row.volume.map(|volume| total(Counter::Volume, volume, 0.001))];
        totals[billed as usize] = row.total.map(|amount| total(billed, amount, self.resolution));
        let serial = Some(row.serial.to_owned());
        Sample { at_ms: row.day * DAY_MS, day: day(row.day), serial, source: Source::Import, is_suspect: false, totals }
    }

    fn history(&self) -> History {
        let samples: Vec<Sample> = self.rows.iter().map(|row| self.sample(row)).collect();
        let observe = |(row, sample): (&Row, &Sample)| {
            let observation = Observation {
                power_kw: row.power,
                flow_m3h: row.flow,
                supply_c: row.temperatures.map(|(supply, _)| supply),
                return_c: row.temperatures.map(|(_, back)| back),
                operating_h: row.hours,
                ..Observation::of(sample)
            };
            (sample.at_ms, observation)
        };
        let observations = self.rows.iter().zip(&samples).map(observe).collect();
        let serials = self.rows.iter().map(|row| row.serial.to_owned()).collect();
        let devices: &[DeviceCounters] = &[];
        let deficit_days = Default::default();
        let window =
            Window { samples, reaches_start: true, reaches_end: true, counted_before: None, devices, deficit_days };
        let days = consumption::recompute(window, &(Date::MIN..=Date::MAX), &Limits::default()).unwrap().days;
        History { medium: self.medium, days, serials, observations }
    }

    fn judged(&self, neighbours: &Neighbours, relatives: &[&Self]) -> Judgement {
        let histories: Vec<History> = relatives.iter().map(|other| other.history()).collect();
        let relatives: Vec<_> =
            histories.iter().map(|history| Relative { name: "other", is_listed: true, history }).collect();
        judge(&self.history(), neighbours, &relatives)
    }

    /// Each closed month that is not billable, as its number and its words.
    fn held_among(&self, neighbours: &Neighbours, relatives: &[&Self]) -> String {
        let months = self.judged(neighbours, relatives).months(&self.history(), Date::MAX);
        let held = months.iter().filter(|month| !month.verdict.is_billable() && !month.verdict.is_open());
        let words = held.map(|month| {
            format!("{} {} {}", month.first.month(), month.verdict.quality(), month.verdict.review()).trim().to_owned()
        });
        words.collect::<Vec<_>>().join("; ")
    }

    fn held(&self) -> String {
        self.held_among(&Neighbours::default(), &[])
    }

    fn notes(&self) -> Vec<String> {
        self.judged(&Neighbours::default(), &[]).holds.iter().map(|hold| hold.note(Language::English)).collect()
    }
}

/// Six neighbours who each use this much on each day of two years.
fn neighbours(used: impl Fn(i64) -> f64) -> Neighbours {
    let amounts: Vec<_> = (-365..365).map(|number| (day(number), Some(used(number)))).collect();
    Neighbours::of(&vec![amounts; 6])
}

/// A heating season from mid-October to mid-April, and hot water all year.
fn seasonal(day: i64) -> f64 {
    2.0 + 40.0 * ((day - 15) as f64 * std::f64::consts::TAU / 365.0).cos().max(0.0)
}
