//! How much use each day calls for: by the neighbours' use, or without them by the calendar.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::civil::Date;

use super::history::{Step, days_between, each_day};
use super::statistics::{mean, quantile};
use crate::reading::Medium;

const FEWEST_NEIGHBOURS: usize = 5;
/// Readings further apart than this say nothing about a day's weather.
const LONGEST_STEP_DAYS: i64 = 35;
/// This share of the neighbours, those who used most on a day, is left out: a main meter or a leap may be among them.
const LEFT_OUT_SHARE: f64 = 0.2;
const PEAK_QUANTILE: f64 = 0.9;
/// The neighbours' busiest days are the season's only if so many of their days lie in its usual months.
const FEWEST_PEAK_DAYS: usize = 20;
/// Below this share of its peak, a season is over, and any tenant may have turned the heating off.
pub const SEASON_LEVEL: f64 = 0.35;

/// So many days have all seasons in them.
const WHOLE_YEAR_DAYS: i64 = 300;

const NORTHERN_WINTER: [i8; 3] = [12, 1, 2];
const NORTHERN_SUMMER: [i8; 3] = [6, 7, 8];

/// One point's days with a reading, in order, each with what was used until the next.
pub type DailyAmounts = Vec<(Date, Option<f64>)>;

/// What a site's points of one medium typically used.
#[derive(Default)]
pub struct Neighbours {
    /// In kWh or m3 a day, where enough of them were read.
    paces: BTreeMap<Date, f64>,
}

impl Neighbours {
    pub fn of(points: &[DailyAmounts]) -> Self {
        let mut by_day: BTreeMap<Date, Vec<f64>> = BTreeMap::new();
        for pair in points.iter().flat_map(|days| days.windows(2)) {
            let [(first, Some(amount)), (next, _)] = *pair else { continue };
            let length = days_between(first, next);
            if length <= LONGEST_STEP_DAYS {
                for day in each_day(first..next) {
                    by_day.entry(day).or_default().push(amount / length as f64);
                }
            }
        }
        by_day.retain(|_, paces| paces.len() >= FEWEST_NEIGHBOURS);
        let typical = |(day, mut paces): (Date, Vec<f64>)| {
            paces.sort_by(f64::total_cmp);
            paces.truncate(paces.len() - (paces.len() as f64 * LEFT_OUT_SHARE).ceil() as usize);
            Some((day, mean(paces)?))
        };
        Self { paces: by_day.into_iter().filter_map(typical).collect() }
    }

    /// Their mean pace on those of these days on which it is known.
    pub fn pace(&self, days: Range<Date>) -> Option<f64> {
        mean(self.paces.range(days).map(|(_, pace)| *pace))
    }

    /// What they used on these days; none unless every day is known.
    pub fn amount(&self, days: Range<Date>) -> Option<f64> {
        each_day(days).map(|day| self.paces.get(&day)).sum()
    }
}

/// Whether a medium is used mostly in one half of the year.
pub fn has_seasons(medium: Medium) -> bool {
    matches!(medium, Medium::Heat | Medium::Cooling | Medium::Gas)
}

/// The seasons as they are for one point.
pub struct Season<'a> {
    pub neighbours: &'a Neighbours,
    /// None for a medium that has no seasons.
    peak_months: Option<[i8; 3]>,
    /// The neighbours' pace at the height of the season, if they have seen one.
    peak: Option<f64>,
}

impl<'a> Season<'a> {
    pub fn new(medium: Medium, steps: &[Step<'_>], neighbours: &'a Neighbours) -> Self {
        if !has_seasons(medium) {
            return Self { neighbours, peak_months: None, peak: None };
        }
        let months = peak_months(medium, steps);
        let days_in_them = neighbours.paces.keys().filter(|day| months.contains(&day.month())).count();
        let peak = quantile(neighbours.paces.values().copied(), PEAK_QUANTILE);
        let peak = peak.filter(|&peak| peak > 0.0 && days_in_them >= FEWEST_PEAK_DAYS);
        Self { neighbours, peak_months: Some(months), peak }
    }

    pub fn has_seasons(&self) -> bool {
        self.peak_months.is_some()
    }

    /// Whether neighbours show the weather, and not just the calendar.
    pub fn is_measured(&self) -> bool {
        self.peak.is_some()
    }

    /// How many days at the height of the season these days are worth. Those out of season count for nothing.
    pub fn peak_days(&self, days: Range<Date>) -> f64 {
        each_day(days).map(|day| self.level(day)).filter(|&level| level >= SEASON_LEVEL).sum()
    }

    /// The use that these days call for, as a share of that at the height of the season; none out of season.
    pub fn level_in_season(&self, days: Range<Date>) -> Option<f64> {
        let is_a_year = is_a_whole_year(&days);
        mean(each_day(days).map(|day| self.level(day))).filter(|&level| level >= SEASON_LEVEL || is_a_year)
    }

    /// The most that these days may call for. Without neighbours, any of them may have been cold.
    pub fn highest_level(&self, days: Range<Date>) -> f64 {
        if is_a_whole_year(&days) {
            return self.level_in_season(days).unwrap_or(1.0);
        }
        let level = |day| self.neighbours_level(day).unwrap_or(1.0).max(SEASON_LEVEL);
        mean(each_day(days).map(level)).unwrap_or(1.0)
    }

    fn level(&self, day: Date) -> f64 {
        let by_calendar = self.peak_months.is_none_or(|months| months.contains(&day.month()));
        self.neighbours_level(day).unwrap_or(if by_calendar { 1.0 } else { 0.0 })
    }

    fn neighbours_level(&self, day: Date) -> Option<f64> {
        Some(self.neighbours.paces.get(&day)? / self.peak?)
    }
}

fn is_a_whole_year(days: &Range<Date>) -> bool {
    days_between(days.start, days.end) >= WHOLE_YEAR_DAYS
}

/// Those of the northern hemisphere, unless the point used far more half a year from them.
fn peak_months(medium: Medium, steps: &[Step<'_>]) -> [i8; 3] {
    let (usual, opposite) =
        if medium == Medium::Cooling { (NORTHERN_SUMMER, NORTHERN_WINTER) } else { (NORTHERN_WINTER, NORTHERN_SUMMER) };
    let pace_in = |months: [i8; 3]| {
        let is_in_them = |step: &&Step<'_>| step.is_plain() && months.contains(&step.days.start.month());
        quantile(steps.iter().filter(is_in_them).map(Step::pace), 0.75).filter(|&pace| pace > 0.0)
    };
    match (pace_in(usual), pace_in(opposite)) {
        (Some(usual_pace), Some(opposite_pace)) if opposite_pace > 2.0 * usual_pace => opposite,
        _ => usual,
    }
}
