//! What the status pages ask of either database. No query returns more rows than a page shows.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Range, RangeInclusive};
use std::path::Path;

use jiff::Timestamp;
use jiff::civil::Date;

use super::place::Place;
use crate::inventory::Postgres;
use crate::reading::{Column, Decimal, Event, Flags, Keyword, Medium, Value};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Connection, Sql};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::db::sqlite;
use crate::store::rows::details::MeaningRow;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::numbers::Numbers;
use crate::store::rows::sites::Site;
use crate::store::rows::time::{DAY_MS, UnixMs};
use crate::store::rows::timeline::{self, NEWEST_FIRST};
use crate::store::rows::{events, flags};
use crate::store::totals::tables::Amounts;
use crate::store::verdicts::tables::parse_state;
use crate::verdict::Hold;

/// The columns of amounts that a day has, but for GJ, which repeats the heat.
pub const DAILY: [Column; 4] = [Column::HeatKwh, Column::CoolingKwh, Column::ElectricityKwh, Column::VolumeM3];
/// The columns that a [`ChartPoint`] averages.
pub const MOMENTARY: [Column; 4] = [Column::PowerKw, Column::FlowM3h, Column::SupplyC, Column::ReturnC];

/// The point whose meter is $1 and whose site is $2.
pub(super) const POINT: &str = "(SELECT id FROM meterd_point WHERE meter = $1 AND site = $2)";
/// Whether a reading with the origin `o` was polled, as 0 or 1.
const IS_POLLED: &str = "CAST(CASE o.source WHEN 'poll' THEN 1 ELSE 0 END AS BIGINT)";

pub struct PageQueries {
    pub(super) db: Connection,
    pub(super) site: String,
    pub(super) place: Place,
}

/// A stored reading, without its values and frames.
#[derive(Clone, Debug, Default)]
pub struct ReadingSummary {
    pub id: Option<GlobalId>,
    pub is_polled: bool,
    pub read_at: Timestamp,
    pub serial: Option<String>,
    pub medium: Option<Medium>,
    pub flags: Flags,
    pub numbers: BTreeMap<Column, Decimal>,
}

/// A meter's latest reading, and the newest that is at least a day older.
#[derive(Clone, Debug, Default)]
pub struct Latest {
    pub newest: ReadingSummary,
    pub day_before: Option<ReadingSummary>,
}

pub struct DayUsage {
    pub day: Date,
    /// By [`DAILY`].
    pub amounts: [Option<Decimal>; 4],
    pub quality: String,
}

/// The readings of a short time, as one point of a chart.
pub struct ChartPoint {
    pub times_ms: RangeInclusive<i64>,
    pub is_polled: bool,
    /// By [`MOMENTARY`].
    pub means: [Option<f64>; 4],
}

record! {
    struct SummaryRow {
        id: GlobalId,
        is_polled: bool,
        meter: String,
        read_ms: UnixMs,
        serial: Option<String>,
        medium: Option<String>,
        flags: Flags,
        numbers: Numbers,
    }
}

record! {
    struct ValueRow {
        meaning: MeaningRow,
        exact: Option<String>,
    }
}

record! {
    struct HoldsRow {
        meter: String,
        state: String,
    }
}

record! {
    struct UsageRow {
        day: Date,
        amounts: Amounts,
    }
}

record! {
    struct ChartRow {
        first_ms: i64,
        last_ms: i64,
        is_polled: bool,
        power_kw: Option<f64>,
        flow_m3h: Option<f64>,
        supply_c: Option<f64>,
        return_c: Option<f64>,
    }
}

record! {
    struct NewestPoll {
        id: GlobalId,
        read_ms: UnixMs,
    }
}

// Only charts have floats, and take them as text.
column_type!(f64, Text, encode: |mean| Param::Text(mean.to_string().into()), decode: |text: String| text.parse().map_err(Box::from));

impl PageQueries {
    pub async fn open(path: &Path, site: &Site) -> Result<Self> {
        let db = sqlite::with_small_cache(sqlite::connect_to_read(path).await?).await?;
        Ok(Self { db, site: site.name.clone(), place: Place::File(path.into()) })
    }

    /// For one site of a Postgres database. It needs only the right to read.
    pub async fn central(server: &Postgres, site: &Site) -> Result<Self> {
        let (db, place) = Place::connect_to_read(server).await?;
        Ok(Self { db, site: site.name.clone(), place })
    }

    /// By meter, for those that have a reading.
    pub async fn latest(&mut self, meters: impl Iterator<Item = &str>) -> Result<HashMap<String, Latest>> {
        let input = Input::of(meters);
        let numbers = select_list::<Numbers>("r");
        let a_day_older = timeline::until(&format!("newest.read_ms - {DAY_MS}"));
        let counts = flags::counts();
        // Each step is kept apart, so that Postgres looks each point up once, whatever its statistics say.
        let sql = format!(
            "WITH latest AS MATERIALIZED (
                 SELECT p.id AS point, p.meter, (SELECT id FROM meterd_latest WHERE point = p.id) AS id
                 FROM {input} CROSS JOIN meterd_point p WHERE p.meter = input.value AND p.site = $2),
             newest AS MATERIALIZED (
                 SELECT l.point, l.meter, r.seq, r.read_ms FROM latest l CROSS JOIN meterd_reading r WHERE r.id = l.id),
             wanted AS MATERIALIZED (
                 SELECT meter, seq FROM newest
                 UNION ALL
                 SELECT meter, (SELECT r.seq FROM meterd_timeline r
                                WHERE r.point = newest.point AND {a_day_older} AND {counts} {NEWEST_FIRST} LIMIT 1)
                 FROM newest)
             SELECT r.id, {IS_POLLED} AS is_polled, w.meter, r.read_ms, o.serial, o.medium, r.flags, {numbers}
             FROM wanted w CROSS JOIN meterd_reading r CROSS JOIN meterd_origin o
             WHERE r.seq = w.seq AND o.id = r.origin
             ORDER BY r.read_ms"
        );
        let mut found: HashMap<String, Latest> = HashMap::new();
        let rows: Vec<SummaryRow> = self.place.explain(self.db.fetch_all(&sql, &[&input, &self.site]).await)?;
        for row in rows {
            let newest = ReadingSummary {
                id: Some(row.id),
                is_polled: row.is_polled,
                read_at: row.read_ms.to_timestamp()?,
                serial: row.serial,
                medium: row.medium.as_deref().and_then(Medium::from_word),
                flags: row.flags,
                numbers: row.numbers.by_column(),
            };
            let day_before = found.remove(&row.meter).map(|older| older.newest);
            found.insert(row.meter, Latest { newest, day_before });
        }
        Ok(found)
    }

    /// The values of a reading that are numbers, or that the meter marked invalid.
    pub async fn numbers_of(&mut self, reading: &ReadingSummary) -> Result<Vec<Value>> {
        let columns = select_list::<ValueRow>("v");
        let sql = format!("SELECT {columns} FROM reading_values v WHERE v.reading_id = $1 AND v.text IS NULL");
        let value = |ValueRow { meaning, exact }| {
            let number: Option<Decimal> = exact.and_then(|text| text.parse().ok());
            Some(Value::new(meaning.into_meaning()?, number.into()))
        };
        Ok(self.db.fetch_all(&sql, &[&reading.id]).await?.into_iter().filter_map(value).collect())
    }

    /// By meter: the holds that end on or after this day.
    pub async fn holds_since(&mut self, day: Date) -> Result<HashMap<String, Vec<Hold>>> {
        let sql = "SELECT p.meter, j.state FROM meterd_judgement j CROSS JOIN meterd_point p
                   WHERE p.id = j.point AND p.site = $2 AND j.doubt_until >= $1 AND j.state IS NOT NULL";
        let recent = |HoldsRow { meter, state }| {
            let mut holds = parse_state(&state)?.holds;
            holds.retain(|hold| hold.days.end >= day);
            Some((meter, holds))
        };
        Ok(self.db.fetch_all(sql, &[&day, &self.site]).await?.into_iter().filter_map(recent).collect())
    }

    /// The days that have a reading, in order.
    pub async fn days(&mut self, meter: &str, days: RangeInclusive<Date>) -> Result<Vec<DayUsage>> {
        let sql = format!(
            "SELECT {} FROM meterd_day d WHERE d.point = {POINT} AND d.day BETWEEN $3 AND $4 ORDER BY d.day",
            select_list::<UsageRow>("d")
        );
        let usage = |UsageRow { day, amounts }| {
            let Amounts { heat_kwh, cooling_kwh, electricity_kwh, volume_m3, quality, .. } = amounts;
            let amounts = [heat_kwh, cooling_kwh, electricity_kwh, volume_m3].map(|amount| amount?.to_decimal());
            DayUsage { day, amounts, quality }
        };
        let rows = self.db.fetch_all(&sql, &[&meter, &self.site, days.start(), days.end()]).await?;
        Ok(rows.into_iter().map(usage).collect())
    }

    /// The readings in `during_ms`, averaged over every `step_ms` that has any, in order.
    pub async fn chart_points(&mut self, meter: &str, during_ms: Range<i64>, step_ms: i64) -> Result<Vec<ChartPoint>> {
        let means = MOMENTARY
            .map(|column| format!("CAST(avg(CAST({column} AS DOUBLE PRECISION)) AS TEXT) AS {column}"))
            .join(", ");
        let during = timeline::between("$3", "$4 - 1");
        let counts = flags::counts();
        let sql = format!(
            "SELECT min(read_ms) AS first_ms, max(read_ms) AS last_ms, min({IS_POLLED}) AS is_polled, {means}
             FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = {POINT} AND o.id = r.origin AND {during} AND o.source <> 'archive' AND {counts}
             GROUP BY (read_ms - $3) / $5 ORDER BY first_ms"
        );
        let rows = self.db.fetch_all(&sql, &[&meter, &self.site, &during_ms.start, &during_ms.end, &step_ms]).await?;
        let point = |row: ChartRow| ChartPoint {
            times_ms: row.first_ms..=row.last_ms,
            is_polled: row.is_polled,
            means: [row.power_kw, row.flow_m3h, row.supply_c, row.return_c],
        };
        Ok(rows.into_iter().map(point).collect())
    }

    /// The newest first.
    pub async fn events(&mut self, meter: &str, limit: i64) -> Result<Vec<Event>> {
        events::newest(&mut self.db, &self.site, meter, limit).await
    }

    /// When the meter's newest polled reading was taken, and its frames if they are still kept.
    pub async fn last_frames(&mut self, meter: &str) -> Result<Option<(Timestamp, Vec<Vec<u8>>)>> {
        // With the origins in subqueries, the readings are searched in order, and not at all if none was polled.
        let polled = format!("SELECT id FROM meterd_origin WHERE point = {POINT} AND source = 'poll'");
        let sql = format!(
            "SELECT r.id, r.read_ms FROM meterd_timeline r
             WHERE r.point = {POINT} AND EXISTS ({polled})
               AND (SELECT source FROM meterd_origin WHERE id = r.origin) = 'poll' {NEWEST_FIRST} LIMIT 1"
        );
        let Some(NewestPoll { id, read_ms }) = self.db.fetch_optional(&sql, &[&meter, &self.site]).await? else {
            return Ok(None);
        };
        let frames: Vec<String> =
            self.db.fetch_all("SELECT hex FROM reading_frames WHERE reading_id = $1", &[&id]).await?;
        let bytes = |frame| hex::decode(frame).map_err(|cause| Error::bad_row("hex", cause));
        Ok(Some((read_ms.to_timestamp()?, frames.into_iter().map(bytes).collect::<Result<_>>()?)))
    }
}
