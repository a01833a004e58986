//! What the rules see of a point: its daily totals, and the first reading of each day.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::civil::Date;

use super::statistics::runs;
use crate::consumption::pace::{self, DAY_MS};
use crate::consumption::{ByCounter, Day, Mark, Sample};
use crate::reading::{Counter, Keyword, Medium, Source, counter_of};

/// A reading in floats, which are exact enough to judge by. Energies are in kWh, and volumes in m3.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    pub day: Date,
    pub serial: Option<String>,
    pub is_imported: bool,
    pub totals: ByCounter<Option<f64>>,
    pub resolutions: ByCounter<f64>,
    pub power_kw: Option<f64>,
    pub flow_m3h: Option<f64>,
    pub supply_c: Option<f64>,
    pub return_c: Option<f64>,
    pub operating_h: Option<f64>,
}

pub struct History {
    pub medium: Medium,
    pub days: BTreeMap<Date, Day>,
    /// Every serial that it has had, in void readings too.
    pub serials: BTreeSet<String>,
    /// By time: the readings at [`Self::times_to_observe`], and all those of [`Self::days_of_outliers`]. Those that
    /// retention has dropped are missing.
    pub observations: BTreeMap<i64, Observation>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StepKind {
    Plain,
    /// A counter fell.
    Fall,
    /// The device changed, or its factor or records did.
    Exchange,
}

/// A counter's way from its first reading of one day to its first reading of the next day that has one.
#[derive(Clone, Debug)]
pub struct Step<'a> {
    pub counter: Counter,
    pub days: Range<Date>,
    pub duration_ms: i64,
    /// What the totals have counted for it.
    pub amount: f64,
    /// What the counter evidently moves by, where that is more than its readings' digits say.
    grain: f64,
    pub kind: StepKind,
    pub from: Option<&'a Observation>,
    pub to: Option<&'a Observation>,
}

impl Observation {
    /// Without the values of the moment.
    pub fn of(sample: &Sample) -> Self {
        let mut observation = Self {
            day: sample.day,
            serial: sample.serial.clone(),
            is_imported: sample.source == Source::Import,
            ..Self::default()
        };
        for (&counter, total) in Counter::ALL.iter().zip(&sample.totals) {
            let Some(total) = total else { continue };
            observation.totals[counter as usize] = Some(pace::in_kwh_or_m3(counter, &total.amount));
            observation.resolutions[counter as usize] = pace::in_kwh_or_m3(counter, &total.scale.resolution);
        }
        observation
    }

    pub fn total(&self, counter: Counter) -> Option<f64> {
        self.totals[counter as usize]
    }

    /// The supply's and the return's temperature. Where no water flows, they say nothing.
    pub fn temperatures_in_flow(&self) -> Option<(f64, f64)> {
        self.supply_c.zip(self.return_c).filter(|_| self.flow_m3h.is_none_or(|flow| flow > 0.0))
    }

    /// How fast the meter says that the counter rises, in kWh or m3 a day.
    pub fn shown_pace(&self, counter: Counter) -> Option<f64> {
        let per_hour = match counter {
            Counter::Volume => self.flow_m3h?,
            Counter::Cooling => self.power_kw?.abs(),
            Counter::Heat | Counter::Electricity => self.power_kw?,
        };
        Some(24.0 * per_hour)
    }
}

impl History {
    /// The counter by which the point's medium is billed.
    pub fn billed(&self) -> Counter {
        counter_of(self.medium)
    }

    /// The times of the readings that the rules want to see.
    pub fn times_to_observe(days: &BTreeMap<Date, Day>) -> Vec<i64> {
        let mut times = Vec::new();
        for (date, day) in days {
            for &(first_ms, last_ms) in day.ends.iter().flatten() {
                times.push(first_ms);
                // Whether a month's last day closes it depends on the source of these.
                if *date == date.last_of_month() || !day.exchanges.is_empty() {
                    times.push(last_ms);
                }
            }
        }
        times.sort_unstable();
        times.dedup();
        times
    }

    /// The days on which every reading of some counter is an outlier.
    pub fn days_of_outliers(days: &BTreeMap<Date, Day>) -> Vec<Date> {
        let lacks_a_counter = |date: Date, day: &Day| {
            let mut before = days.range(..date).rev().map(|(_, day)| day).filter(|day| day.has_totals());
            let had = before.next().map_or([None; 4], |before| before.ends);
            had.iter().zip(&day.ends).any(|(had, has)| had.is_some() && has.is_none())
        };
        let with_outliers = days.iter().filter(|(_, day)| day.sum.marks.contains(&Mark::Outlier));
        with_outliers.filter(|(date, day)| lacks_a_counter(**date, day)).map(|(date, _)| *date).collect()
    }

    pub fn steps(&self, counter: Counter) -> Vec<Step<'_>> {
        let mut steps = Vec::new();
        let mut previous: Option<(Date, &Day, i64)> = None;
        let mut is_exchanged = false;
        for (&date, day) in &self.days {
            if let Some((first_ms, _)) = day.ends[counter as usize] {
                if let Some((from_date, from_day, from_ms)) = previous.replace((date, day, first_ms)) {
                    let kind = match from_day.sum.marks.contains(&Mark::Reset) {
                        _ if is_exchanged => StepKind::Exchange,
                        true => StepKind::Fall,
                        false => StepKind::Plain,
                    };
                    let amount = from_day.sum.amounts[counter as usize].as_ref();
                    steps.push(Step {
                        counter,
                        days: from_date..date,
                        duration_ms: first_ms - from_ms,
                        amount: amount.map_or(0.0, |amount| pace::in_kwh_or_m3(counter, amount)),
                        grain: 0.0,
                        kind,
                        from: self.observations.get(&from_ms),
                        to: self.observations.get(&first_ms),
                    });
                }
                is_exchanged = false;
            }
            is_exchanged |= !day.exchanges.is_empty();
        }
        let grain = grain(&steps);
        steps.iter_mut().for_each(|step| step.grain = grain);
        steps
    }
}

/// A list in kWh does not say that its meter shows only tens of them. Many stops, and steps that are all round, do.
fn grain(steps: &[Step<'_>]) -> f64 {
    const FEWEST_STOPS: usize = 4;
    let stops = runs(steps, |step| step.amount == 0.0).len();
    let divides_all =
        |grain: &f64| steps.iter().all(|step| (step.amount / grain - (step.amount / grain).round()).abs() < 1e-6);
    [1000.0, 100.0, 10.0, 1.0].into_iter().find(divides_all).filter(|_| stops >= FEWEST_STOPS).unwrap_or(0.0)
}

impl Step<'_> {
    pub fn is_plain(&self) -> bool {
        self.kind == StepKind::Plain
    }

    /// In days.
    pub fn length(&self) -> f64 {
        self.duration_ms as f64 / DAY_MS as f64
    }

    /// In kWh or m3 a day.
    pub fn pace(&self) -> f64 {
        pace::per_day(self.amount, self.duration_ms)
    }

    /// The counter at the step's two ends.
    pub fn totals(&self) -> Option<(f64, f64)> {
        self.from?.total(self.counter).zip(self.to?.total(self.counter))
    }

    /// How far another of the meter's counters went meanwhile; none if it fell.
    pub fn rise_of(&self, counter: Counter) -> Option<f64> {
        Some(self.to?.total(counter)? - self.from?.total(counter)?).filter(|&rise| rise >= 0.0)
    }

    /// The coarser of a counter's resolutions at the two ends.
    pub fn resolution_of(&self, counter: Counter) -> f64 {
        let grain = if counter == self.counter { self.grain } else { 0.0 };
        let ends = [self.from, self.to].into_iter().flatten();
        ends.map(|end| end.resolutions[counter as usize]).fold(grain, f64::max)
    }
}

/// What the rules ask of several steps in a row.
pub trait Steps {
    fn days(&self) -> Range<Date>;
    fn length(&self) -> f64;
    fn amount(&self) -> f64;
    /// None if no step is plain.
    fn pace(&self) -> Option<f64>;
    fn resolution(&self) -> f64;
    /// The first steps that together take at least so many days, or all.
    fn first_days(&self, days: f64) -> &Self;
    fn last_days(&self, days: f64) -> &Self;
}

impl Steps for [Step<'_>] {
    fn days(&self) -> Range<Date> {
        let start = self.first().map_or(Date::MIN, |first| first.days.start);
        start..self.last().map_or(start, |last| last.days.end)
    }

    fn length(&self) -> f64 {
        self.iter().map(Step::length).sum()
    }

    fn amount(&self) -> f64 {
        self.iter().map(|step| step.amount).sum()
    }

    fn pace(&self) -> Option<f64> {
        let plain = || self.iter().filter(|step| step.is_plain());
        let length: f64 = plain().map(Step::length).sum();
        (length > 0.0).then(|| plain().map(|step| step.amount).sum::<f64>() / length)
    }

    fn resolution(&self) -> f64 {
        self.iter().map(|step| step.resolution_of(step.counter)).fold(0.0, f64::max)
    }

    fn first_days(&self, days: f64) -> &Self {
        &self[..count_for(self.iter(), days)]
    }

    fn last_days(&self, days: f64) -> &Self {
        &self[self.len() - count_for(self.iter().rev(), days)..]
    }
}

fn count_for<'a>(steps: impl Iterator<Item = &'a Step<'a>>, days: f64) -> usize {
    let mut length = 0.0;
    let mut count = 0;
    for step in steps {
        if length >= days {
            break;
        }
        length += step.length();
        count += 1;
    }
    count
}

/// Each day of a range.
pub fn each_day(days: Range<Date>) -> impl Iterator<Item = Date> {
    std::iter::successors(Some(days.start), |day| day.tomorrow().ok()).take_while(move |day| *day < days.end)
}

pub fn days_between(earlier: Date, later: Date) -> i64 {
    later.duration_since(earlier).as_hours() / 24
}
