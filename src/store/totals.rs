//! The store as a report has it: read-only, as it stood at one moment, and asked about many points at a time.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use jiff::civil::Date;

use super::central::{self, outbox};
use super::db::{Db, Param};
use super::row::Origin;
use super::{Error, Result, Site, damaged, local, samples, timeline};
use crate::consumption::{ByCounter, Day, Sample};
use crate::inventory::Postgres;

pub struct ReportQueries {
    db: Db,
    place: Place,
}

enum Place {
    File(PathBuf),
    Server(Postgres),
}

/// A metering point that is listed, or has been.
pub struct Point {
    /// None for one that only the inventory knows as yet.
    pub id: Option<i64>,
    pub site: String,
    pub meter: String,
    pub is_listed: bool,
    /// Not a map, which takes ten times the memory, since a report holds all points at once.
    pub labels: Box<[(String, String)]>,
}

impl Point {
    pub fn label(&self, key: &str) -> Option<&String> {
        self.labels.iter().find(|(own, _)| own == key).map(|(_, value)| value)
    }
}

impl ReportQueries {
    pub async fn local(path: &Path) -> Result<Self> {
        let db = local::connect_to_read(path).await?;
        Self { db, place: Place::File(path.into()) }.begun("BEGIN").await
    }

    pub async fn central(postgres: &Postgres) -> Result<Self> {
        let db = central::connect(postgres).await.map_err(|error| error.of_server(postgres))?;
        let totals = Self { db, place: Place::Server(postgres.clone()) };
        totals.begun("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await
    }

    async fn begun(mut self, sql: &str) -> Result<Self> {
        self.db.execute(sql, &[]).await.map_err(|error| self.place.blame(error))?;
        Ok(self)
    }

    /// How many readings and corrections of a local database have yet to reach Postgres.
    pub async fn undelivered(&mut self) -> Result<i64> {
        let backlog = outbox::backlog(&mut self.db).await.map_err(|error| self.place.blame(error))?;
        Ok(backlog.readings + backlog.corrections)
    }

    pub async fn sites(&mut self) -> Result<Vec<Site>> {
        Site::all(&mut self.db).await.map_err(|error| self.place.blame(error))
    }

    pub async fn points(&mut self, sites: impl Iterator<Item = &str>) -> Result<Vec<Point>> {
        let sql =
            "SELECT id, site, meter, bus, labels FROM meterd_point WHERE site IN (SELECT j.value ->> 0 FROM {rows})";
        let point = |(id, site, meter, bus, labels): (i64, _, _, Option<String>, Option<String>)| {
            let labels: BTreeMap<_, _> = serde_json::from_str(labels.as_deref().unwrap_or("{}")).map_err(damaged)?;
            let labels = Box::from_iter(labels);
            Ok(Point { id: Some(id), site, meter, is_listed: bus.is_some(), labels })
        };
        let rows = self.db.fetch(sql, &[Param::rows(sites.map(|site| [site]))]).await;
        rows.and_then(|rows| rows.into_iter().map(point).collect()).map_err(|error| self.place.blame(error))
    }

    /// These points' days with a reading, in no order.
    pub async fn days(&mut self, points: &[i64], days: &RangeInclusive<Date>) -> Result<Vec<(i64, Date, Day)>> {
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let sql = "SELECT d.point, d.day, d.state FROM {rows} CROSS JOIN meterd_day d
                   WHERE d.point = CAST(j.value AS BIGINT) AND d.day BETWEEN $2 AND $3";
        let [first, last] = [days.start(), days.end()].map(|day| day.max(&Date::ZERO).to_string());
        let params = [Param::rows(points), first.as_str().into(), last.as_str().into()];
        let day = |(point, date, state): (i64, String, String)| {
            Ok((point, date.parse().map_err(damaged)?, serde_json::from_str(&state).map_err(damaged)?))
        };
        let rows = self.db.fetch(sql, &params).await;
        rows.and_then(|rows| rows.into_iter().map(day).collect()).map_err(|error| self.place.blame(error))
    }

    /// Which counters each of these points has ever had.
    pub async fn counters(&mut self, points: &[i64]) -> Result<HashMap<i64, ByCounter<bool>>> {
        let sql =
            "SELECT o.point, o.spec FROM {rows} CROSS JOIN meterd_origin o WHERE o.point = CAST(j.value AS BIGINT)";
        let rows: Vec<(i64, String)> =
            self.db.fetch(sql, &[Param::rows(points)]).await.map_err(|error| self.place.blame(error))?;
        let mut found: HashMap<i64, ByCounter<bool>> = HashMap::new();
        for (point, spec) in rows {
            let origin: Origin = serde_json::from_str(&spec).map_err(|error| self.place.blame(damaged(error)))?;
            found
                .entry(point)
                .or_default()
                .iter_mut()
                .zip(origin.scales)
                .for_each(|(has, scale)| *has |= scale.is_some());
        }
        Ok(found)
    }

    /// The readings that count, by point and time. One that retention has dropped is missing.
    pub async fn samples(&mut self, wanted: &[(i64, i64)]) -> Result<HashMap<(i64, i64), Sample>> {
        // An archived total comes first, so that a poll at the same time takes its place.
        let sql = format!(
            "SELECT r.point, r.read_ms, r.utc_offset, o.spec, r.flags, CAST(r.heat_gj AS TEXT),
                    CAST(r.cooling_gj AS TEXT), CAST(r.electricity_gj AS TEXT), CAST(r.volume_m3 AS TEXT)
             FROM {{rows}} CROSS JOIN meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = CAST(j.value ->> 0 AS BIGINT) AND {} AND o.id = r.origin
             ORDER BY o.source, r.id",
            timeline::at("CAST(j.value ->> 1 AS BIGINT)")
        );
        type Amount = Option<String>;
        type Found = (i64, i64, i64, String, String, Amount, Amount, Amount, Amount);
        let rows: Vec<Found> =
            self.db.fetch(&sql, &[Param::rows(wanted)]).await.map_err(|error| self.place.blame(error))?;
        let mut found = HashMap::new();
        for (point, at_ms, offset, origin, flags, heat, cooling, electricity, volume) in rows {
            let origin = serde_json::from_str(&origin).map_err(|error| self.place.blame(damaged(error)))?;
            let amounts = [&heat, &cooling, &electricity, &volume].map(Option::as_deref);
            found.extend(samples::sample(at_ms, offset, &origin, &flags, amounts).map(|each| ((point, at_ms), each)));
        }
        Ok(found)
    }
}

impl Place {
    fn blame(&self, error: Error) -> Error {
        let server = match self {
            Self::File(path) => return error.of_file(path),
            Self::Server(server) => server,
        };
        let code = if let Error::Sql(sqlx::Error::Database(cause)) = &error { cause.code() } else { None };
        let advice = match code.as_deref() {
            Some("42P01") => "no site has delivered to this database yet, or this role may not use its schema",
            Some("42501") => {
                "a report reads meterd's tables too: GRANT SELECT ON ALL TABLES IN SCHEMA public TO the role"
            }
            _ => return error.of_server(server),
        };
        Error::Unusable(format!("{error}; {advice}")).of_server(server)
    }
}
