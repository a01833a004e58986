//! `meterd_statement`: a report's rows as they were handed over. One that is taken back stays, with `undone_ms`.

use std::collections::HashMap;

use jiff::civil::Date;

use super::decisions;
use crate::consumption::Period;
use crate::reading::Decimal;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::numbers::DecimalText;
use crate::store::rows::time::UnixMs;
use crate::store::totals::tables::Amounts;

/// Five numbers in the order of the views' columns of amounts.
pub type Columns = [Option<Decimal>; 5];

record! {
    /// Which days a statement has, and what it says of them.
    pub struct Handed {
        pub id: GlobalId,
        /// The period that was closed.
        pub closed_first: Date,
        pub closed_last: Date,
        /// The days of that period that the row has.
        pub first_day: Date,
        pub last_day: Date,
        pub account: Option<String>,
        pub amounts: Amounts,
    }
}

record! {
    /// The counters at both ends of a statement's days, for those who read it with SQL.
    pub struct EndReadings {
        pub serial: Option<String>,
        pub opening_at: Option<String>,
        pub closing_at: Option<String>,
        opening_heat_kwh: Option<DecimalText>,
        opening_heat_gj: Option<DecimalText>,
        opening_cooling_kwh: Option<DecimalText>,
        opening_electricity_kwh: Option<DecimalText>,
        opening_volume_m3: Option<DecimalText>,
        closing_heat_kwh: Option<DecimalText>,
        closing_heat_gj: Option<DecimalText>,
        closing_cooling_kwh: Option<DecimalText>,
        closing_electricity_kwh: Option<DecimalText>,
        closing_volume_m3: Option<DecimalText>,
    }
}

record! {
    /// What a statement has in any database.
    pub struct Statement {
        pub handed: Handed,
        /// As in `2026-01`, if the period that was closed is a month.
        pub month: Option<String>,
        /// A JSON object.
        pub labels: String,
        pub review: String,
        pub readings: EndReadings,
        pub note: String,
        /// What else a report shows of the row, as JSON.
        pub details: String,
        pub closed_ms: UnixMs,
        pub closed_by: String,
        pub undone_ms: Option<UnixMs>,
    }
}

record! {
    pub struct StatementRow {
        pub point: PointId,
        pub statement: Statement,
    }
}

record! {
    struct HandedRow {
        point: PointId,
        handed: Handed,
    }
}

impl Handed {
    pub fn closed(&self) -> Period {
        Period { first: self.closed_first, last: self.closed_last }
    }

    pub fn days(&self) -> Period {
        Period { first: self.first_day, last: self.last_day }
    }
}

impl EndReadings {
    /// Each end is a local time and the counters at that time.
    pub fn new(serial: Option<String>, opening: (Option<String>, Columns), closing: (Option<String>, Columns)) -> Self {
        let as_text = |columns: Columns| columns.map(|number| number.map(DecimalText::from));
        let [opening_heat_kwh, opening_heat_gj, opening_cooling_kwh, opening_electricity_kwh, opening_volume_m3] =
            as_text(opening.1);
        let [closing_heat_kwh, closing_heat_gj, closing_cooling_kwh, closing_electricity_kwh, closing_volume_m3] =
            as_text(closing.1);
        Self {
            serial,
            opening_at: opening.0,
            closing_at: closing.0,
            opening_heat_kwh,
            opening_heat_gj,
            opening_cooling_kwh,
            opening_electricity_kwh,
            opening_volume_m3,
            closing_heat_kwh,
            closing_heat_gj,
            closing_cooling_kwh,
            closing_electricity_kwh,
            closing_volume_m3,
        }
    }
}

/// Each point's statements that have any of these days, in the order of their days.
pub async fn handed(db: &mut impl Sql, points: &[PointId], days: Period) -> Result<HashMap<PointId, Vec<Handed>>> {
    let input = Input::of(points);
    let sql = overlapping(&select_list::<HandedRow>("s"), &input);
    let mut found: HashMap<PointId, Vec<Handed>> = HashMap::new();
    for HandedRow { point, handed } in db.fetch_all(&sql, &[&input, &days.first, &days.last]).await? {
        found.entry(point).or_default().push(handed);
    }
    Ok(found)
}

/// As [`handed`], with all their columns.
pub async fn whole(db: &mut impl Sql, points: &[PointId], days: Period) -> Result<HashMap<PointId, Vec<Statement>>> {
    let input = Input::of(points);
    let sql = overlapping(&select_list::<StatementRow>("s"), &input);
    let mut found: HashMap<PointId, Vec<Statement>> = HashMap::new();
    for StatementRow { point, statement } in db.fetch_all(&sql, &[&input, &days.first, &days.last]).await? {
        found.entry(point).or_default().push(statement);
    }
    Ok(found)
}

fn overlapping(columns: &str, points: &Input) -> String {
    format!(
        "SELECT {columns} FROM {points} CROSS JOIN meterd_statement s
         WHERE s.point = input.value AND s.undone_ms IS NULL AND s.last_day >= $2 AND s.first_day <= $3
         ORDER BY s.first_day"
    )
}

pub async fn insert(tx: &mut Transaction<'_>, rows: &[StatementRow]) -> Result<()> {
    for some in rows.chunks(tx.rows_per_statement()) {
        let input = Input::of(some);
        tx.execute(&input.insert_into("meterd_statement"), &[&input]).await?;
    }
    Ok(())
}

pub async fn withdraw(tx: &mut Transaction<'_>, ids: &[GlobalId]) -> Result<()> {
    decisions::withdraw_from(tx, "meterd_statement", ids).await
}
