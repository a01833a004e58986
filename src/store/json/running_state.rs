//! `meterd_tip.state`, which holds a point's [`RunningState`].

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::day::{DayJson, SumJson};
use super::origin::ScaleJson;
use super::text::{from_text, to_text};
use crate::consumption::{Accumulator, LastTotal, Moment, Month, PendingFall, RunningState};
use crate::reading::{Decimal, Total};
use crate::store::db::error::Result;

#[derive(Serialize, Deserialize)]
struct RunningStateJson {
    tally: AccumulatorJson,
    watches: [Option<PendingFallJson>; 4],
    newest_ms: i64,
    has_archive: bool,
    earlier: MonthJson,
}

#[derive(Serialize, Deserialize)]
struct AccumulatorJson {
    serial: Option<String>,
    counters: [Option<LastTotalJson>; 4],
    anchor: Option<(i64, Date)>,
    owed: [Decimal; 4],
    days: BTreeMap<Date, DayJson>,
}

#[derive(Serialize, Deserialize)]
struct LastTotalJson {
    total: TotalJson,
    at_ms: i64,
    day: Date,
    is_suspect: bool,
}

#[derive(Serialize, Deserialize)]
struct TotalJson {
    amount: Decimal,
    scale: ScaleJson,
}

#[derive(Serialize, Deserialize)]
struct PendingFallJson {
    floor: Decimal,
    since_ms: i64,
    count: usize,
}

#[derive(Serialize, Deserialize)]
struct MonthJson {
    sum: SumJson,
    is_anchored: bool,
}

pub fn to_json(state: RunningState) -> String {
    let RunningState { accumulator, pending_falls, newest_ms, has_archive, earlier_days } = state;
    let Month { sum, has_totals } = earlier_days;
    let stored_fall = |PendingFall { floor, since_ms, count }| PendingFallJson { floor, since_ms, count };
    to_text(&RunningStateJson {
        tally: accumulator.into(),
        watches: pending_falls.map(|fall| fall.map(stored_fall)),
        newest_ms,
        has_archive,
        earlier: MonthJson { sum: sum.into(), is_anchored: has_totals },
    })
}

pub fn from_json(text: &str) -> Result<RunningState> {
    let RunningStateJson { tally, watches, newest_ms, has_archive, earlier } = from_text("meterd_tip.state", text)?;
    let live_fall = |PendingFallJson { floor, since_ms, count }| PendingFall { floor, since_ms, count };
    Ok(RunningState {
        accumulator: tally.into(),
        pending_falls: watches.map(|fall| fall.map(live_fall)),
        newest_ms,
        has_archive,
        earlier_days: Month { sum: earlier.sum.into(), has_totals: earlier.is_anchored },
    })
}

impl From<Accumulator> for AccumulatorJson {
    fn from(Accumulator { serial, counters, last_counted, deficits, days }: Accumulator) -> Self {
        Self {
            serial,
            counters: counters.map(|last| last.map(Into::into)),
            anchor: last_counted.map(|Moment { at_ms, day }| (at_ms, day)),
            owed: deficits,
            days: days.into_iter().map(|(date, day)| (date, day.into())).collect(),
        }
    }
}

impl From<AccumulatorJson> for Accumulator {
    fn from(AccumulatorJson { serial, counters, anchor, owed, days }: AccumulatorJson) -> Self {
        Self {
            serial,
            counters: counters.map(|last| last.map(Into::into)),
            last_counted: anchor.map(|(at_ms, day)| Moment { at_ms, day }),
            deficits: owed,
            days: days.into_iter().map(|(date, day)| (date, day.into())).collect(),
        }
    }
}

// A counter's newest reading is never an outlier, so in a running state no outlier follows its last total.
impl From<LastTotal> for LastTotalJson {
    fn from(LastTotal { total, at_ms, day, is_suspect, is_followed_by_outliers: _ }: LastTotal) -> Self {
        let Total { amount, scale } = total;
        Self { total: TotalJson { amount, scale: scale.into() }, at_ms, day, is_suspect }
    }
}

impl From<LastTotalJson> for LastTotal {
    fn from(LastTotalJson { total, at_ms, day, is_suspect }: LastTotalJson) -> Self {
        let total = Total { amount: total.amount, scale: total.scale.into() };
        Self { total, at_ms, day, is_suspect, is_followed_by_outliers: false }
    }
}
