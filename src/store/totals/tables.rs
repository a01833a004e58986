//! `meterd_day`, `meterd_month` and `meterd_tip`, which holds each point's running state.

use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::consumption::{Day, RunningState, Sum};
use crate::store::db::columns::{Encode, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::{day as day_json, running_state as state_json};
use crate::store::rows::ids::PointId;
use crate::store::rows::numbers::DecimalText;
use crate::store::rows::points::StoredLimits;

record! {
    /// The columns that the consumption views show.
    pub struct Amounts {
        pub heat_kwh: Option<DecimalText>,
        pub heat_gj: Option<DecimalText>,
        pub cooling_kwh: Option<DecimalText>,
        pub electricity_kwh: Option<DecimalText>,
        pub volume_m3: Option<DecimalText>,
        pub quality: String,
    }
}

record! {
    struct DayRow {
        point: PointId,
        day: Date,
        amounts: Amounts,
        state: String,
    }
}

record! {
    struct MonthRow {
        point: PointId,
        /// As in `2026-01`.
        month: String,
        amounts: Amounts,
    }
}

record! {
    struct RunningStateRow {
        point: PointId,
        state: Option<String>,
    }
}

record! {
    struct DayStateRow {
        point: PointId,
        day: Date,
        state: String,
    }
}

record! {
    struct PointStateRow {
        id: PointId,
        limits: StoredLimits,
        first_day: Option<String>,
        state: Option<String>,
    }
}

pub struct StoredDay {
    pub point: PointId,
    pub date: Date,
    pub day: Day,
}

/// What is needed to bring a point's totals up to date.
pub struct PointState {
    pub point: PointId,
    pub limits: StoredLimits,
    pub progress: Progress,
}

/// How far a point's totals have been computed.
pub enum Progress {
    NoTotals,
    UpTo(Box<RunningState>),
    /// The point has totals, but its running state is missing or cannot be read.
    Unknown,
}

impl Amounts {
    fn of(sum: &Sum) -> Self {
        let [heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3] =
            sum.columns().map(|each| each.map(Into::into));
        Self { heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3, quality: sum.quality() }
    }
}

pub async fn point_states(db: &mut impl Sql, points: &[PointId]) -> Result<Vec<PointState>> {
    let input = Input::of(points);
    let sql = format!(
        "SELECT p.id, {}, p.first_day, t.state
         FROM {input} CROSS JOIN meterd_point p LEFT JOIN meterd_tip t ON t.point = p.id WHERE p.id = input.value",
        select_list::<StoredLimits>("p")
    );
    let parse = |PointStateRow { id, limits, first_day, state }| {
        let progress = match state.as_deref().map(state_json::from_json) {
            Some(Ok(state)) => Progress::UpTo(Box::new(state)),
            _ if first_day.is_none() => Progress::NoTotals,
            _ => Progress::Unknown,
        };
        PointState { point: id, limits, progress }
    };
    Ok(db.fetch_all(&sql, &[&input]).await?.into_iter().map(parse).collect())
}

/// These points' days that have a reading, in order for each point.
pub async fn days(db: &mut impl Sql, points: &[PointId], range: &RangeInclusive<Date>) -> Result<Vec<StoredDay>> {
    let input = Input::of(points);
    let sql = format!(
        "SELECT {} FROM {input} CROSS JOIN meterd_day d WHERE d.point = input.value AND d.day BETWEEN $2 AND $3",
        select_list::<DayStateRow>("d")
    );
    let mut rows: Vec<DayStateRow> = db.fetch_all(&sql, &[&input, range.start(), range.end()]).await?;
    rows.sort_by_key(|row| (row.point, row.day));
    let parse =
        |row: DayStateRow| Ok(StoredDay { point: row.point, date: row.day, day: day_json::from_json(&row.state)? });
    rows.into_iter().map(parse).collect()
}

/// Deletes these days, and the whole months that they touch.
pub async fn delete(tx: &mut Transaction<'_>, point: PointId, range: &RangeInclusive<Date>) -> Result<()> {
    let params: [&dyn Encode; 3] = [&point, range.start(), range.end()];
    tx.execute("DELETE FROM meterd_day WHERE point = $1 AND day BETWEEN $2 AND $3", &params).await?;
    let sql = "DELETE FROM meterd_month WHERE point = $1 AND month BETWEEN substr($2, 1, 7) AND substr($3, 1, 7)";
    tx.execute(sql, &params).await?;
    Ok(())
}

/// Totals to write. They are gathered so that all points' rows go in one statement for each table.
#[derive(Default)]
pub struct Writes {
    days: Vec<DayRow>,
    months: Vec<MonthRow>,
    states: Vec<RunningStateRow>,
    with_new_first_day: Vec<PointId>,
}

impl Writes {
    pub fn set_day(&mut self, point: PointId, date: Date, day: &Day) {
        self.days.push(DayRow { point, day: date, amounts: Amounts::of(&day.sum), state: day_json::to_json(day) });
    }

    pub fn set_month(&mut self, point: PointId, first: Date, sum: &Sum) {
        self.months.push(MonthRow { point, month: first.strftime("%Y-%m").to_string(), amounts: Amounts::of(sum) });
    }

    pub fn set_state(&mut self, point: PointId, state: Option<RunningState>) {
        self.states.push(RunningStateRow { point, state: state.map(state_json::to_json) });
    }

    /// The point's first day with a total may have changed.
    pub fn refresh_first_day(&mut self, point: PointId) {
        self.with_new_first_day.push(point);
    }

    pub async fn write(self, tx: &mut Transaction<'_>) -> Result<()> {
        upsert(tx, "meterd_day", &["point", "day"], &self.days).await?;
        upsert(tx, "meterd_month", &["point", "month"], &self.months).await?;
        upsert(tx, "meterd_tip", &["point"], &self.states).await?;
        if !self.with_new_first_day.is_empty() {
            let input = Input::of(&self.with_new_first_day);
            let sql = format!(
                "UPDATE meterd_point SET first_day = (SELECT min(day) FROM meterd_day WHERE point = meterd_point.id)
                 WHERE id IN (SELECT value FROM {input})"
            );
            tx.execute(&sql, &[&input]).await?;
        }
        Ok(())
    }
}

async fn upsert<T: Encode>(tx: &mut Transaction<'_>, table: &str, key: &[&str], rows: &[T]) -> Result<()> {
    for some in rows.chunks(tx.rows_per_statement()) {
        let input = Input::of(some);
        tx.execute(&input.upsert_into(table, key), &[&input]).await?;
    }
    Ok(())
}
