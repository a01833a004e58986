//! Substitutes, and the rule that no kWh is billed twice.
//!
//! A counter may run on while it is not read. Its whole step then stands in one period, and a substitute for another
//! period within that step takes its amount from there. It gets no more than the step has, unless the readings show that
//! the meter counted too little.

use std::cmp::Reverse;
use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::settlement::{Replacement, Settlement, Taking, in_exact_unit};
use super::{Decision, Ruling};
use crate::consumption::{Mark, Period, PeriodDays, ReadingTime};
use crate::reading::{Counter, Decimal};
use crate::verdict::history::{Step, Steps};
use crate::verdict::{Doubt, Effect, Fault, History, Hold, Reason};

/// The usual pace is that of so many days on each side of a standstill.
const SIDE_DAYS: f64 = 7.0;
/// A counter all but stands still below this share of its mean pace.
const IDLE_PACE: f64 = 0.1;
/// A step has made up for a standstill if it exceeds the usual by this share of what was missed. The season may differ.
const MADE_UP_SHARE: f64 = 0.5;
/// It has done so in part if it is this many times as fast as usual, and exceeds the usual by this share.
const CATCHING_UP_PACE: f64 = 2.0;
const CATCHING_UP_SHARE: f64 = 0.25;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Substitute {
    pub counter: Counter,
    /// In the counter's exact unit.
    pub amount: Decimal,
    /// A digest of the period's readings as the clerk saw them.
    readings: String,
}

/// What a counter's readings say of a period.
struct Measured {
    days: Range<Date>,
    amount: Option<Decimal>,
    has_both_edges: bool,
    /// The step that began before the period, and ran on into it.
    step_in: Option<Source>,
    /// A later step that made up for a standstill in the period.
    catching_up: Option<Source>,
    /// Whether the counter rose in a step that began in the period, and ran on beyond it.
    runs_out: bool,
    /// From the first of those steps to the last.
    span: Range<Date>,
    digest: String,
}

/// A day outside a period, with as much of its amount as may belong to that period.
struct Source {
    day: Date,
    amount: Decimal,
    /// Whether the step has made up for a whole standstill, so that the counter has missed nothing.
    has_made_up: bool,
}

impl Substitute {
    pub fn new(history: &History, period: Period, (counter, amount): (Counter, Decimal), today: Date) -> Self {
        Self { counter, amount, readings: Measured::of(history, period, counter, today).digest }
    }
}

pub fn resolve(history: &History, holds: &[Hold], decisions: &[Decision], today: Date) -> Settlement {
    let mut all = Vec::new();
    for decision in decisions {
        if let Ruling::Substitute(substitute) = &decision.ruling {
            all.push((decision, substitute, Measured::of(history, decision.period, substitute.counter, today)));
        }
    }
    // A step's period is settled last, when it is known what the later ones have taken from it.
    all.sort_by_key(|(decision, substitute, _)| (Reverse(decision.period.first), substitute.counter));
    let mut settlement = Settlement::default();
    for (decision, substitute, measured) in &all {
        settlement.take(measured.catching_up.as_ref(), decision.period, substitute, measured);
    }
    for (decision, substitute, measured) in &all {
        let Substitute { counter, amount, readings } = substitute;
        settlement.take(measured.step_in.as_ref(), decision.period, substitute, measured);
        let has_run_on = measured.step_in.is_some()
            || measured.catching_up.is_some()
            || measured.runs_out
            || !settlement.given_away(*counter, &measured.days).is_zero();
        let has_same_readings = *readings == measured.digest;
        let has_made_up = measured.catching_up.as_ref().is_some_and(|source| source.has_made_up);
        let cut = match &measured.amount {
            _ if has_made_up => settlement.lacking(decision.period, substitute, measured),
            _ if has_counted_too_little(history, holds, &measured.span) => Decimal::default(),
            _ if has_run_on => settlement.lacking(decision.period, substitute, measured),
            // Readings have come that measure the whole period, so a statement with the substitute gets an adjustment.
            Some(whole) if measured.has_both_edges && !has_same_readings => amount - whole,
            _ => Decimal::default(),
        };
        settlement.replaced.push(Replacement {
            period: decision.period,
            days: measured.days.clone(),
            counter: *counter,
            amount: amount - &cut,
            cut,
            measured: measured.amount.clone(),
            has_same_readings,
            signature: decision.signature.clone(),
        });
    }
    settlement.replaced.reverse();
    settlement
}

impl Settlement {
    /// Takes what the substitute still lacks, as far as the source has it.
    fn take(&mut self, source: Option<&Source>, by: Period, substitute: &Substitute, measured: &Measured) {
        let Some(Source { day, amount, .. }) = source else { return };
        let counter = substitute.counter;
        let left = amount - &self.total_taken(counter, |taking| taking.day == *day);
        let amount = self.lacking(by, substitute, measured).min(left);
        if amount > Decimal::default() {
            self.taken.push(Taking { day: *day, counter, amount, by });
        }
    }

    /// The part of a substitute that neither its own days nor its takings have.
    fn lacking(&self, period: Period, substitute: &Substitute, measured: &Measured) -> Decimal {
        let counter = substitute.counter;
        let own = &measured.amount.clone().unwrap_or_default() - &self.given_away(counter, &measured.days);
        let found = &own + &self.total_taken(counter, |taking| taking.by == period);
        (&substitute.amount - &found).max(Decimal::default())
    }

    /// What the counter shows for a substitute's days, and no period bills.
    pub fn unbilled(&self, replacement: &Replacement) -> Decimal {
        let Replacement { counter, days, measured, amount, .. } = replacement;
        let own = &measured.clone().unwrap_or_default() - &self.given_away(*counter, days);
        (&own - amount).max(Decimal::default())
    }

    fn given_away(&self, counter: Counter, days: &Range<Date>) -> Decimal {
        self.total_taken(counter, |taking| days.contains(&taking.day))
    }

    fn total_taken(&self, counter: Counter, counts: impl Fn(&Taking) -> bool) -> Decimal {
        let takings = self.taken.iter().filter(|taking| taking.counter == counter && counts(taking));
        takings.fold(Decimal::default(), |sum, taking| &sum + &taking.amount)
    }
}

impl Measured {
    fn of(history: &History, period: Period, counter: Counter, today: Date) -> Self {
        let around = history.period_days(period, today);
        let days = around.between_readings();
        let amount_of = |day: Date| history.days.get(&day)?.sum.amounts[counter as usize].clone();
        let risen = |day: Date| amount_of(day).filter(|amount| *amount > Decimal::default());
        let [step_in, step_out] = [period.first, period.day_after()]
            .map(|edge| around.step_across(edge, counter as usize).filter(|(_, to)| to.day != edge));
        let catching_up = catching_up(&history.steps(counter), &days, risen);
        let start = step_in.map_or(days.start, |(from, _)| from.day);
        let end = step_out.map_or(days.end, |(_, to)| to.day);
        let sum = around.sum();
        Self {
            amount: sum.amounts[counter as usize].clone(),
            has_both_edges: !sum.marks.contains(&Mark::Gap) && !sum.marks.contains(&Mark::Open),
            step_in: step_in
                .and_then(|(from, _)| Some(Source { day: from.day, amount: risen(from.day)?, has_made_up: false })),
            runs_out: step_out.is_some_and(|(from, _)| risen(from.day).is_some()),
            span: start..end,
            digest: digest(&around, counter, step_in, catching_up.as_ref()),
            catching_up,
            days,
        }
    }
}

/// It changes with the period's readings, and when one arrives that shows what the counter did meanwhile. It is stored,
/// so it must be the same in every release.
fn digest(
    around: &PeriodDays,
    counter: Counter,
    step_in: Option<(ReadingTime, ReadingTime)>,
    catching_up: Option<&Source>,
) -> String {
    let mut lines = Vec::new();
    for (date, day) in around.dated_within() {
        let amount = day.sum.amounts[counter as usize].clone().unwrap_or_default().trimmed();
        let (first_ms, last_ms) = day.ends[counter as usize].unwrap_or_default();
        lines.push(format!("{date} {first_ms} {last_ms} {amount}"));
    }
    let closing = around.step_across(around.period.day_after(), counter as usize);
    for (from, to) in [step_in, closing].into_iter().flatten() {
        lines.push(format!("{} {}", from.at_ms, to.at_ms));
    }
    lines.extend(catching_up.map(|source| source.day.to_string()));
    hex::encode(&Sha256::digest(lines.join("\n"))[..16])
}

/// Where a stale total was read at the end of these days, the step with which the counter caught up.
fn catching_up(steps: &[Step<'_>], days: &Range<Date>, risen: impl Fn(Date) -> Option<Decimal>) -> Option<Source> {
    let idle_pace = IDLE_PACE * steps.pace()?;
    let is_idle = |step: &Step<'_>| step.is_plain() && step.pace() <= idle_pace;
    let last = steps.iter().rposition(|step| step.days.start < days.end).filter(|&last| is_idle(&steps[last]))?;
    let start = last - steps[..last].iter().rev().take_while(|step| is_idle(step)).count();
    let leap = last + steps[last..].iter().take_while(|step| is_idle(step)).count();
    let step = steps.get(leap).filter(|step| step.is_plain())?;
    let sides = [steps[..start].last_days(SIDE_DAYS), steps[leap + 1..].first_days(SIDE_DAYS)];
    let usual = sides.into_iter().filter_map(Steps::pace).reduce(f64::max)?;
    let surplus = step.amount - usual * step.length();
    let missed = usual * steps[start..leap].length() - steps[start..leap].amount();
    let day = step.days.start;
    // A point that was in no use before and after has missed nothing.
    if missed <= 0.0 {
        return None;
    }
    if surplus >= MADE_UP_SHARE * missed {
        return Some(Source { day, amount: risen(day)?, has_made_up: true });
    }
    if step.pace() <= CATCHING_UP_PACE * usual || surplus < CATCHING_UP_SHARE * missed {
        return None;
    }
    let amount = in_exact_unit(step.counter, &Decimal::from_float(surplus)?.rounded(3));
    Some(Source { day, amount, has_made_up: false })
}

/// Whether the readings show that the counter may have missed some use in these days.
fn has_counted_too_little(history: &History, holds: &[Hold], days: &Range<Date>) -> bool {
    let shows_it = |hold: &Hold| match hold.reason.effect() {
        Effect::Quality(fault) => !matches!(fault, Fault::Jump | Fault::Conflict),
        Effect::Review(doubt) => matches!(doubt, Doubt::NoUse | Doubt::LowUse),
        Effect::None => matches!(hold.reason, Reason::Standstill),
    };
    holds.iter().any(|hold| hold.overlaps(days) && shows_it(hold))
        || history.days.range(days.clone()).any(|(_, day)| day.sum.marks.contains(&Mark::Reset))
}
