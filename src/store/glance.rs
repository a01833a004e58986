//! The local database as the status pages have it: read-only, and never more rows than a page shows.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Range, RangeInclusive};
use std::path::Path;

use jiff::Timestamp;
use jiff::civil::Date;

use super::db::{Db, Param};
use super::timeline::{self, NEWEST_FIRST};
use super::{Result, Site, damaged, local};
use crate::reading::{Column, Decimal, Event, Flags, Keyword, Medium};

/// The columns of amounts that a day has, but for GJ, which repeats the heat.
pub const DAILY: [Column; 4] = [Column::HeatKwh, Column::CoolingKwh, Column::ElectricityKwh, Column::VolumeM3];
/// The columns that a [`ChartPoint`] averages.
pub const MOMENTARY: [Column; 4] = [Column::PowerKw, Column::FlowM3h, Column::SupplyC, Column::ReturnC];

const NOT_VOID: &str = "',' || flags || ',' NOT LIKE '%,void,%'";
const WELL_DATED: &str = "flags NOT LIKE '%clock_unsure%'";
/// The point whose meter is $1 and whose site is $2.
const POINT: &str = "(SELECT id FROM meterd_point WHERE meter = $1 AND site = $2)";

pub struct PageQueries {
    db: Db,
    site: String,
}

/// A stored reading, without its values and frames.
#[derive(Clone, Debug, Default)]
pub struct ReadingSummary {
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

impl PageQueries {
    pub async fn open(path: &Path, site: &Site) -> Result<Self> {
        let mut db = local::connect_to_read(path).await?;
        // A page reads most rows once, so the usual 2 MiB of cache would be wasted memory.
        db.execute("PRAGMA cache_size = -256", &[]).await?;
        Ok(Self { db, site: site.name.clone() })
    }

    /// By meter, for those that have a reading.
    pub async fn latest(&mut self, meters: impl Iterator<Item = &str>) -> Result<HashMap<String, Latest>> {
        let numbers: Vec<String> = Column::ALL.iter().map(|column| format!("r.{column}")).collect();
        let a_day_older = timeline::until("n.read_ms - 86400000");
        let sql = format!(
            "SELECT p.meter, r.read_ms, o.serial, o.medium, r.flags, json_array({})
             FROM {{rows}}
             CROSS JOIN meterd_point p ON p.meter = j.value ->> 0 AND p.site = $2
             CROSS JOIN meterd_latest l ON l.point = p.id
             CROSS JOIN meterd_reading n ON n.id = l.id
             CROSS JOIN meterd_reading r ON r.seq IN (n.seq, (
                 SELECT seq FROM meterd_timeline r
                 WHERE point = p.id AND {a_day_older} AND {NOT_VOID} AND {WELL_DATED} {NEWEST_FIRST} LIMIT 1))
             CROSS JOIN meterd_origin o ON o.id = r.origin
             ORDER BY r.read_ms",
            numbers.join(", ")
        );
        let params = [Param::rows(meters.map(|meter| [meter])), self.site.as_str().into()];
        let rows: Vec<(String, i64, _, Option<String>, String, String)> = self.db.fetch(&sql, &params).await?;
        let mut found: HashMap<String, Latest> = HashMap::new();
        for (meter, read_ms, serial, medium, flags, numbers) in rows {
            let numbers: Vec<Option<Decimal>> = serde_json::from_str(&numbers).map_err(damaged)?;
            let newest = ReadingSummary {
                read_at: time(read_ms)?,
                serial,
                medium: medium.as_deref().and_then(Medium::from_word),
                flags: flags.as_str().into(),
                numbers: Column::ALL.iter().zip(numbers).filter_map(|(&column, each)| Some((column, each?))).collect(),
            };
            let day_before = found.remove(&meter).map(|older| older.newest);
            found.insert(meter, Latest { newest, day_before });
        }
        Ok(found)
    }

    /// The days that have a reading, in order.
    pub async fn days(&mut self, meter: &str, days: RangeInclusive<Date>) -> Result<Vec<DayUsage>> {
        let amounts = DAILY.map(Column::word).join(", ");
        let sql = format!(
            "SELECT day, json_array({amounts}), quality FROM meterd_day
             WHERE point = {POINT} AND day BETWEEN $3 AND $4 ORDER BY day"
        );
        let (first, last) = (days.start().to_string(), days.end().to_string());
        let params = [meter, &self.site, &first, &last].map(Param::from);
        let usage = |(day, amounts, quality): (String, String, String)| {
            let amounts = serde_json::from_str(&amounts).map_err(damaged)?;
            Ok(DayUsage { day: day.parse().map_err(damaged)?, amounts, quality })
        };
        self.db.fetch(&sql, &params).await?.into_iter().map(usage).collect()
    }

    /// The readings in `during_ms`, averaged over every `step_ms` that has any, in order.
    pub async fn stretches(&mut self, meter: &str, during_ms: Range<i64>, step_ms: i64) -> Result<Vec<ChartPoint>> {
        let means = MOMENTARY.map(|column| format!("avg(CAST({column} AS REAL))")).join(", ");
        let during = timeline::between("$3", "$4 - 1");
        let sql = format!(
            "SELECT min(read_ms), max(read_ms), min(o.source = 'poll'), json_array({means})
             FROM meterd_timeline r CROSS JOIN meterd_origin o ON o.id = r.origin
             WHERE r.point = {POINT} AND {during} AND o.source <> 'archive' AND {NOT_VOID} AND {WELL_DATED}
             GROUP BY (read_ms - $3) / $5 ORDER BY 1"
        );
        let params =
            [meter.into(), self.site.as_str().into(), during_ms.start.into(), during_ms.end.into(), step_ms.into()];
        let stretch = |(first, last, is_polled, means): (i64, i64, i64, String)| {
            let means = serde_json::from_str(&means).map_err(damaged)?;
            Ok(ChartPoint { times_ms: first..=last, is_polled: is_polled == 1, means })
        };
        self.db.fetch(&sql, &params).await?.into_iter().map(stretch).collect()
    }

    /// The newest first.
    pub async fn events(&mut self, meter: &str, most: i64) -> Result<Vec<Event>> {
        let sql = "SELECT at_ms, kind, detail FROM meterd_event WHERE meter = $1 AND site = $2
                   ORDER BY at_ms DESC, seq DESC LIMIT $3";
        let rows: Vec<(i64, String, String)> =
            self.db.fetch(sql, &[meter.into(), self.site.as_str().into(), most.into()]).await?;
        rows.into_iter().map(|(at_ms, kind, detail)| Ok(Event::new(meter, time(at_ms)?, &kind, detail))).collect()
    }

    /// When the meter's newest polled reading was taken, and its frames if they are still kept.
    pub async fn last_frames(&mut self, meter: &str) -> Result<Option<(Timestamp, Vec<Vec<u8>>)>> {
        let sql = format!(
            "SELECT r.id, r.read_ms FROM meterd_timeline r CROSS JOIN meterd_origin o ON o.id = r.origin
             WHERE r.point = {POINT} AND o.source = 'poll' {NEWEST_FIRST} LIMIT 1"
        );
        let newest = self.db.fetch_first::<(String, i64)>(&sql, &[meter, &self.site].map(Param::from)).await?;
        let Some((id, read_ms)) = newest else { return Ok(None) };
        let sql = "SELECT hex FROM reading_frames WHERE reading_id = $1";
        let frames: Vec<(String,)> = self.db.fetch(sql, &[id.as_str().into()]).await?;
        let frames: Result<_> = frames.into_iter().map(|(frame,)| hex::decode(frame).map_err(damaged)).collect();
        Ok(Some((time(read_ms)?, frames?)))
    }
}

fn time(unix_ms: i64) -> Result<Timestamp> {
    Timestamp::from_millisecond(unix_ms).map_err(damaged)
}
