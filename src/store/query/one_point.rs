//! For a meter's page: how its point is listed, and where its readings came from.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;

use super::pages::{POINT, PageQueries};
use super::reports::ReportQueries;
use crate::reading::{Column, Decimal, Flags, Keyword, Source};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::{Error, Result};
use crate::store::rows::ids::PointId;
use crate::store::rows::numbers::Numbers;
use crate::store::rows::points::parse_labels;
use crate::store::rows::readings::NOTE;
use crate::store::rows::time::{DAY_MS, UnixMs};
use crate::store::rows::{flags, timeline};

/// A point as the inventory last listed it.
#[derive(Clone)]
pub struct StoredPoint {
    pub id: PointId,
    /// These three are none for a point that is not listed now.
    pub bus: Option<String>,
    pub protocol: Option<String>,
    pub address: Option<String>,
    pub labels: BTreeMap<String, String>,
    pub was_listed: bool,
    /// The day on which it was first listed or read.
    pub since: Option<Date>,
}

/// A reading, with where it came from.
pub struct SourcedReading {
    pub read_at: Timestamp,
    pub source: Source,
    pub serial: Option<String>,
    pub flags: Flags,
    pub numbers: BTreeMap<Column, Decimal>,
    pub note: Option<String>,
}

/// One of a day's readings that have the same source, and are all void or all not.
pub struct MarkedReading {
    pub reading: SourcedReading,
    /// How many of them the day has.
    pub count: usize,
}

record! {
    struct PointRow {
        id: PointId,
        bus: Option<String>,
        protocol: Option<String>,
        address: Option<String>,
        labels: Option<String>,
        listed_day: Option<Date>,
        first_day: Option<Date>,
    }
}

record! {
    struct SourcedRow {
        read_ms: UnixMs,
        source: String,
        serial: Option<String>,
        flags: Flags,
        numbers: Numbers,
        note: Option<String>,
    }
}

record! {
    struct MarkedRow {
        reading: SourcedRow,
        alike: i64,
    }
}

impl SourcedRow {
    fn select_list() -> String {
        format!("r.read_ms, o.source, o.serial, r.flags, {}, {NOTE} AS note", select_list::<Numbers>("r"))
    }

    fn into_reading(self) -> Result<SourcedReading> {
        let Self { read_ms, source, serial, flags, numbers, note } = self;
        let source = Source::from_word(&source).ok_or_else(|| Error::bad_row("source", source))?;
        Ok(SourcedReading {
            read_at: read_ms.to_timestamp()?,
            source,
            serial,
            flags,
            numbers: numbers.by_column(),
            note,
        })
    }
}

impl PageQueries {
    /// For a report over the same connection.
    pub async fn snapshot(&mut self) -> Result<ReportQueries<'_>> {
        let snapshot = self.place.explain(self.db.begin_snapshot().await)?;
        Ok(ReportQueries::within(snapshot, &self.place))
    }

    pub async fn point(&mut self, meter: &str) -> Result<Option<StoredPoint>> {
        let columns = select_list::<PointRow>("p");
        let sql = format!("SELECT {columns} FROM meterd_point p WHERE p.meter = $1 AND p.site = $2");
        let found = self.place.explain(self.db.fetch_optional(&sql, &[&meter, &self.site]).await)?;
        let Some(PointRow { id, bus, protocol, address, labels, listed_day, first_day }) = found else {
            return Ok(None);
        };
        let was_listed = labels.is_some() || listed_day.is_some();
        let labels = parse_labels(labels.as_deref())?;
        let since = listed_day.into_iter().chain(first_day).min();
        Ok(Some(StoredPoint { id, bus, protocol, address, labels, was_listed, since }))
    }

    /// The first reading in `during_ms` that is not void.
    pub async fn first_reading(&mut self, meter: &str, during_ms: Range<i64>) -> Result<Option<SourcedReading>> {
        let sql = format!(
            "SELECT {} FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = {POINT} AND o.id = r.origin AND {} AND {} {} LIMIT 1",
            SourcedRow::select_list(),
            timeline::between("$3", "$4 - 1"),
            flags::not_void(),
            timeline::OLDEST_FIRST
        );
        let found = self.db.fetch_optional(&sql, &[&meter, &self.site, &during_ms.start, &during_ms.end]).await;
        self.place.explain(found)?.map(SourcedRow::into_reading).transpose()
    }

    /// That of the last reading until `at_ms` that has one, and is not void.
    pub async fn last_serial(&mut self, point: PointId, at_ms: i64) -> Result<Option<String>> {
        // The EXISTS spares a point that has never had a serial the search through all its readings.
        let sql = format!(
            "SELECT o.serial FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE EXISTS (SELECT 1 FROM meterd_origin WHERE point = $1 AND serial IS NOT NULL)
               AND r.point = $1 AND o.id = r.origin AND o.serial IS NOT NULL AND {} AND {} {} LIMIT 1",
            timeline::until("$2"),
            flags::not_void(),
            timeline::NEWEST_FIRST
        );
        self.place.explain(self.db.fetch_optional(&sql, &[&point, &at_ms]).await)
    }

    /// The readings in `during_ms` that are void or were not polled, in order. Where a day has more than `most` of one
    /// kind, the first stands for them all.
    pub async fn marked_readings(
        &mut self,
        meter: &str,
        during_ms: Range<i64>,
        most: i64,
    ) -> Result<Vec<MarkedReading>> {
        let columns = SourcedRow::select_list();
        let during = timeline::between("$3", "$4 - 1");
        let not_void = flags::not_void();
        let alike = format!("PARTITION BY (r.read_ms + 1000 * r.utc_offset) / {DAY_MS}, o.source, {not_void}");
        let sql = format!(
            "WITH marked AS MATERIALIZED (
                 SELECT r.seq, count(*) OVER ({alike}) AS alike, row_number() OVER ({alike} ORDER BY r.read_ms) AS nth
                 FROM meterd_timeline r CROSS JOIN meterd_origin o
                 WHERE r.point = {POINT} AND o.id = r.origin AND {during} AND NOT (o.source = 'poll' AND {not_void}))
             SELECT {columns}, m.alike FROM marked m CROSS JOIN meterd_reading r CROSS JOIN meterd_origin o
             WHERE (m.nth = 1 OR m.alike <= $5) AND r.seq = m.seq AND o.id = r.origin
             ORDER BY r.read_ms, r.seq"
        );
        let rows = self.db.fetch_all(&sql, &[&meter, &self.site, &during_ms.start, &during_ms.end, &most]).await;
        let marked = |MarkedRow { reading, alike }| {
            Ok(MarkedReading { reading: reading.into_reading()?, count: alike as usize })
        };
        self.place.explain(rows)?.into_iter().map(marked).collect()
    }
}
