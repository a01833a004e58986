//! The ways in which a clerk can settle a held row.

use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::Period;
use super::row::Row;
use super::wanted_readings::{self, WantedReading};
use crate::consumption::{Mark, PeriodDays};
use crate::reading::Counter;
use crate::verdict::{DatedTotal, Effect, Hold, Reason, Settlement};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Remedy {
    /// Give the readings of this hold to their own point.
    Move(Hold),
    Void(WrongReadings),
    ImportReadings(Vec<WantedReading>),
    ImportSlip,
    UndoSubstitute(Period),
    Substitute,
    Accept,
}

/// Readings that may be wrong. A hold has only their days, so their times must be looked up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WrongReadings {
    /// None for the counter that the point is billed by.
    pub counter: Option<Counter>,
    /// The last day counts too.
    pub days: Range<Date>,
    pub sign: Sign,
}

/// What tells the wrong readings from the others of their days. Totals are in kWh or m3.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sign {
    Total(f64),
    TotalOutside(Range<f64>),
    LargestRise,
    Serial(String),
}

/// Corrections of the readings come before decisions. `holds` are those that the row's notes name.
pub fn of(row: &Row, days: &PeriodDays, holds: &[&Hold], settlement: Option<&Settlement>) -> Vec<Remedy> {
    let mut all: Vec<Remedy> = holds.iter().flat_map(|hold| corrections(hold)).collect();
    if holds.is_empty() {
        all.extend(corrections_of_marks(days));
    }
    let wanted = wanted_readings::of(row, days, holds);
    if !wanted.is_empty() {
        all.push(Remedy::ImportReadings(wanted));
    }

    let substitutes: Vec<_> = settlement.iter().flat_map(|own| own.replacements_in(days.period)).collect();
    all.extend(substitutes.iter().filter(|each| !each.stands()).map(|each| Remedy::UndoSubstitute(each.period)));
    let mut decisions = Vec::new();
    // A second substitute would overlap the first.
    if substitutes.is_empty() {
        decisions.push(Remedy::Substitute);
    }
    if !row.verdict.lacks_total {
        decisions.push(Remedy::Accept);
    }
    if !holds.iter().any(|hold| matches!(hold.reason.effect(), Effect::Quality(_))) {
        // Nothing proves the amount wrong.
        decisions.reverse();
    }
    let mut distinct = Vec::new();
    for remedy in all.into_iter().chain(decisions) {
        if !distinct.contains(&remedy) {
            distinct.push(remedy);
        }
    }
    distinct
}

fn corrections(hold: &Hold) -> Vec<Remedy> {
    let void = |days, sign| Remedy::Void(WrongReadings { counter: Some(hold.counter), days, sign });
    let void_one = |reading: &DatedTotal| void(reading.day..reading.day, Sign::Total(reading.total));
    let days = hold.days.clone();
    match &hold.reason {
        Reason::Leap { .. } => vec![void(days, Sign::LargestRise)],
        Reason::ExtraDigit { after: reading, .. } | Reason::LeftOut { reading } => vec![void_one(reading)],
        Reason::Fall { before, after } => vec![void_one(after), void_one(before), Remedy::ImportSlip],
        Reason::Conflict { kept, dropped } => vec![void_one(dropped), void_one(kept)],
        Reason::Excursion { left, resumed, .. } => vec![void(days, Sign::TotalOutside(*left..*resumed))],
        Reason::Foreign { owner: Some(_), .. } | Reason::Traded { .. } | Reason::Swapped { .. } => {
            vec![Remedy::Move(hold.clone())]
        }
        Reason::Foreign { serial, owner: None } | Reason::Shared { serial, .. } => {
            vec![void(days, Sign::Serial(serial.clone()))]
        }
        Reason::OtherHours { .. } | Reason::ExchangeGap { .. } => vec![Remedy::ImportSlip],
        _ => Vec::new(),
    }
}

/// For a jump or a fall that no hold explains.
fn corrections_of_marks(days: &PeriodDays) -> Vec<Remedy> {
    let mut all = Vec::new();
    if let Some(day) = days.first_with(Mark::Jump) {
        let later = days.dated_within().map(|(date, _)| date).find(|date| *date > day);
        let days = day..later.unwrap_or(days.period.day_after());
        all.push(Remedy::Void(WrongReadings { counter: None, days, sign: Sign::LargestRise }));
    }
    if days.first_with(Mark::Reset).is_some() {
        all.push(Remedy::ImportSlip);
    }
    all
}
