//! `meterd_day`, `meterd_month` and `meterd_tip`, which holds each point's running state.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::consumption::{ByCounter, Day, RunningState, Sum};
use crate::reading::{Counter, Decimal, Unit};
use crate::store::db::columns::{Column, Decode, Encode, Param, ResultRow, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::json::{day as day_json, running_state as state_json};
use crate::store::rows::ids::PointId;
use crate::store::rows::numbers::DecimalText;
use crate::store::rows::points::StoredLimits;
use crate::store::rows::time::month_text;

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
        day: CachedText,
        state: CachedText,
    }
}

record! {
    struct PointStateRow {
        id: PointId,
        limits: StoredLimits,
        first_day: CachedText,
        state: CachedText,
    }
}

/// Text in a row that can be computed anew. It is none, and no error, if the column holds anything else.
struct CachedText(Option<String>);

impl Decode for CachedText {
    fn decode(row: &ResultRow, name: &str) -> Result<Self> {
        match String::decode(row, name) {
            Err(Error::BadRow { .. }) => Ok(Self(None)),
            other => other.map(|text| Self(Some(text))),
        }
    }
}

impl Encode for CachedText {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        String::describe(name, columns);
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        self.0.encode(params);
    }
}

/// Both lists are in the order of points and days.
#[derive(Default)]
pub struct StoredDays {
    pub readable: Vec<StoredDay>,
    pub unreadable: Vec<UnreadableDay>,
}

pub struct UnreadableDay {
    pub point: PointId,
    /// None if not even that can be read.
    pub date: Option<Date>,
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
    pub fn of(sum: &Sum) -> Self {
        Self::of_columns(sum.columns(), sum.quality())
    }

    /// The numbers are in the order of the fields.
    pub fn of_columns(columns: [Option<Decimal>; 5], quality: String) -> Self {
        let [heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3] = columns.map(|each| each.map(Into::into));
        Self { heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3, quality }
    }

    pub fn columns(&self) -> [Option<Decimal>; 5] {
        let columns = [&self.heat_kwh, &self.heat_gj, &self.cooling_kwh, &self.electricity_kwh, &self.volume_m3];
        columns.map(|text| Some(text.as_ref()?.to_decimal()?.trimmed()))
    }

    /// In the counters' exact units, as far as the rounded columns tell.
    pub fn by_counter(&self) -> ByCounter<Option<Decimal>> {
        let number = |text: &Option<DecimalText>| text.as_ref()?.to_decimal();
        let gj = |kwh: &Option<DecimalText>| Unit::KWH.convert(&number(kwh)?, &Unit::GJ);
        [number(&self.heat_gj), gj(&self.cooling_kwh), gj(&self.electricity_kwh), number(&self.volume_m3)]
    }
}

/// The column in which the views show a counter.
pub fn amount_column(counter: Counter) -> &'static str {
    match counter {
        Counter::Heat => "heat_kwh",
        Counter::Cooling => "cooling_kwh",
        Counter::Electricity => "electricity_kwh",
        Counter::Volume => "volume_m3",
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
        let progress = match state.0.as_deref().map(state_json::from_json) {
            Some(Ok(state)) => Progress::UpTo(Box::new(state)),
            _ if first_day.0.is_none() => Progress::NoTotals,
            _ => Progress::Unknown,
        };
        PointState { point: id, limits, progress }
    };
    Ok(db.fetch_all(&sql, &[&input]).await?.into_iter().map(parse).collect())
}

/// These points' rows of `meterd_day`.
pub async fn days(db: &mut impl Sql, points: &[PointId], range: &RangeInclusive<Date>) -> Result<StoredDays> {
    let input = Input::of(points);
    let all = format!("SELECT {} FROM {}", select_list::<DayStateRow>("d"), input.look_up("meterd_day d", "d.point"));
    // Postgres takes a range for a narrow one, and may search it in the key by day, through the rows of all points.
    let rows = if *range == (Date::MIN..=Date::MAX) {
        db.fetch_all(&all, &[&input]).await?
    } else {
        db.fetch_all(&format!("{all} AND d.day BETWEEN $2 AND $3"), &[&input, range.start(), range.end()]).await?
    };
    let mut days = StoredDays::default();
    for DayStateRow { point, day, state } in rows {
        let date = day.0.and_then(|text| text.parse().ok());
        match date.zip(state.0.and_then(|text| day_json::from_json(&text).ok())) {
            Some((date, day)) => days.readable.push(StoredDay { point, date, day }),
            None => days.unreadable.push(UnreadableDay { point, date }),
        }
    }
    days.readable.sort_by_key(|each| (each.point, each.date));
    days.unreadable.sort_by_key(|each| (each.point, each.date));
    Ok(days)
}

pub async fn amounts_of_day(db: &mut impl Sql, point: PointId, date: Date) -> Result<Amounts> {
    let sql = format!("SELECT {} FROM meterd_day d WHERE d.point = $1 AND d.day = $2", select_list::<Amounts>("d"));
    db.fetch_one(&sql, &[&point, &date]).await
}

/// The point's last day with a total before `date`.
pub async fn last_day_before(db: &mut impl Sql, point: PointId, date: Date) -> Result<Option<Date>> {
    let last: CachedText =
        db.fetch_one("SELECT max(day) FROM meterd_day WHERE point = $1 AND day < $2", &[&point, &date]).await?;
    Ok(last.0.and_then(|text| text.parse().ok()))
}

/// Makes `days` the point's only ones in `range`.
pub async fn replace_days(
    tx: &mut Transaction<'_>,
    point: PointId,
    range: &RangeInclusive<Date>,
    days: &BTreeMap<Date, Day>,
) -> Result<()> {
    let sql = "DELETE FROM meterd_day WHERE point = $1 AND day BETWEEN $2 AND $3";
    tx.execute(sql, &[&point, range.start(), range.end()]).await?;
    let mut writes = Writes::default();
    for (date, day) in days {
        writes.set_day(point, *date, day);
    }
    writes.write(tx).await
}

/// Deletes the whole months that `range` touches.
pub async fn delete_months(tx: &mut Transaction<'_>, point: PointId, range: &RangeInclusive<Date>) -> Result<()> {
    let sql = "DELETE FROM meterd_month WHERE point = $1 AND month BETWEEN substr($2, 1, 7) AND substr($3, 1, 7)";
    tx.execute(sql, &[&point, range.start(), range.end()]).await?;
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
        self.months.push(MonthRow { point, month: month_text(first), amounts: Amounts::of(sum) });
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
