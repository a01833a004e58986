//! What a report asks of either database. It asks about many points at a time, and sees all as they stood at one moment.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::path::Path;

use jiff::civil::Date;

use super::place::Place;
use crate::consumption::{ByCounter, Period, Sample};
use crate::inventory::{Postgres, Relation};
use crate::reading::{Counter, Medium};
use crate::store::books::accounts::{self, Assignment};
use crate::store::books::statements::{self, Handed, Statement};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Connection, Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::sqlite;
use crate::store::json::origin::Origin;
use crate::store::rows::ids::{OriginId, PointId};
use crate::store::rows::points::parse_labels;
use crate::store::rows::sites::{self, Site};
use crate::store::rows::{origins, outbox, relations};
use crate::store::totals::days;
use crate::store::totals::samples::{self, PointTime};
use crate::store::totals::tables::StoredDay;
use crate::store::verdicts::assessment::Assessment;
use crate::store::verdicts::due;
use crate::store::verdicts::history::medium_of_energy;
use crate::store::verdicts::site::SitePoints;
use crate::store::verdicts::tables as verdicts;
use crate::verdict::{self, Judgement, Share};

/// A read-only connection to the database that a report is made from.
pub struct ReportSource {
    db: Connection,
    place: Place,
}

pub struct ReportQueries<'a> {
    snapshot: Transaction<'a>,
    place: &'a Place,
    /// Those of the site that was last asked about.
    site_points: Option<(String, SitePoints)>,
}

/// Whether a point's stored verdicts hold for some days.
pub enum Standing {
    Unjudged,
    /// `until` is the newest day that was judged. The judgement is none if it cannot be read.
    Judged {
        judgement: Option<Judgement>,
        until: Date,
    },
}

/// A metering point that is listed, or has been.
#[derive(Clone)]
pub struct Point {
    /// None for one that only the inventory knows as yet.
    pub id: Option<PointId>,
    pub site: String,
    pub meter: String,
    pub is_listed: bool,
    /// Not a map, which takes ten times the memory, since a report holds all points at once.
    pub labels: Box<[(String, String)]>,
    pub relation: Relation,
}

record! {
    struct PointRow {
        id: PointId,
        site: String,
        meter: String,
        bus: Option<String>,
        labels: Option<String>,
    }
}

impl Point {
    /// For its amounts alone.
    pub fn unlisted(id: PointId, site: &str, meter: &str) -> Self {
        Self {
            id: Some(id),
            site: site.into(),
            meter: meter.into(),
            is_listed: false,
            labels: Box::default(),
            relation: Relation::default(),
        }
    }

    pub fn label(&self, key: &str) -> Option<&String> {
        self.labels.iter().find(|(own, _)| own == key).map(|(_, value)| value)
    }
}

impl ReportSource {
    pub async fn local(path: &Path) -> Result<Self> {
        Ok(Self { db: sqlite::connect_to_read(path).await?, place: Place::File(path.into()) })
    }

    pub async fn central(server: &Postgres) -> Result<Self> {
        let (db, place) = Place::connect_to_read(server).await?;
        Ok(Self { db, place })
    }

    /// How many readings and corrections of a local database have yet to reach Postgres.
    pub async fn undelivered(&mut self) -> Result<i64> {
        let backlog = self.place.explain(outbox::backlog(&mut self.db).await)?;
        Ok(backlog.readings + backlog.corrections)
    }

    pub async fn snapshot(&mut self) -> Result<ReportQueries<'_>> {
        let snapshot = self.place.explain(self.db.begin_snapshot().await)?;
        Ok(ReportQueries::within(snapshot, &self.place))
    }
}

impl<'a> ReportQueries<'a> {
    pub(in crate::store) fn within(snapshot: Transaction<'a>, place: &'a Place) -> Self {
        Self { snapshot, place, site_points: None }
    }

    /// Runs statements in the same transaction.
    pub(in crate::store) async fn run<T>(
        &mut self,
        statements: impl AsyncFnOnce(&mut Transaction<'a>) -> Result<T>,
    ) -> Result<T> {
        self.place.explain(statements(&mut self.snapshot).await)
    }

    pub(in crate::store) async fn commit(self) -> Result<()> {
        self.place.explain(self.snapshot.commit().await)
    }

    /// See [`accounts::in_force`].
    pub async fn assignments(&mut self, points: &[PointId]) -> Result<HashMap<PointId, Vec<Assignment>>> {
        self.run(async |db| accounts::in_force(db, points).await).await
    }

    /// See [`statements::handed`].
    pub async fn handed(&mut self, points: &[PointId], days: Period) -> Result<HashMap<PointId, Vec<Handed>>> {
        self.run(async |db| statements::handed(db, points, days).await).await
    }

    /// See [`statements::whole`].
    pub async fn statements(&mut self, points: &[PointId], days: Period) -> Result<HashMap<PointId, Vec<Statement>>> {
        self.run(async |db| statements::whole(db, points, days).await).await
    }

    pub async fn sites(&mut self) -> Result<Vec<Site>> {
        self.place.explain(sites::all(&mut self.snapshot).await)
    }

    pub async fn points(&mut self, sites: impl Iterator<Item = &str>) -> Result<Vec<Point>> {
        let input = Input::of(sites);
        let columns = select_list::<PointRow>("p");
        let sql = format!("SELECT {columns} FROM meterd_point p WHERE p.site IN (SELECT value FROM {input})");
        let rows = self.place.explain(self.snapshot.fetch_all(&sql, &[&input]).await)?;
        let mut relations = self.place.explain(relations::of_sites(&mut self.snapshot, &input).await)?;
        let point = |PointRow { id, site, meter, bus, labels }| {
            let labels = parse_labels(labels.as_deref())?;
            let relation = relations.remove(&id).map(Relation::from).unwrap_or_default();
            Ok(Point {
                id: Some(id),
                site,
                meter,
                is_listed: bus.is_some(),
                labels: labels.into_iter().collect(),
                relation,
            })
        };
        self.place.explain(rows.into_iter().map(point).collect())
    }

    /// These points' days that have a reading.
    pub async fn days(&mut self, points: &[PointId], range: &RangeInclusive<Date>) -> Result<Vec<StoredDay>> {
        if points.is_empty() {
            return Ok(Vec::new());
        }
        self.place.explain(days::load(&mut self.snapshot, points, range).await)
    }

    /// Which counters each of these points has ever had.
    pub async fn counters(&mut self, points: &[PointId]) -> Result<HashMap<PointId, ByCounter<bool>>> {
        let mut found: HashMap<PointId, ByCounter<bool>> = HashMap::new();
        for stored in self.place.explain(origins::of_points(&mut self.snapshot, points).await)?.into_values() {
            let counters = found.entry(stored.point).or_default();
            for (has_counter, scale) in counters.iter_mut().zip(stored.origin.scales.iter()) {
                *has_counter |= scale.is_some();
            }
        }
        Ok(found)
    }

    /// The medium that each point's readings last named, or else the one that its energy shows. The view
    /// `meterd_medium` will not do, since a report may meet a database of format 1.
    pub async fn media(&mut self, points: &[PointId]) -> Result<HashMap<PointId, Medium>> {
        if points.is_empty() {
            return Ok(HashMap::new());
        }
        let origins = self.run(async |db| origins::of_points(db, points).await).await?;
        let mut by_point: HashMap<PointId, BTreeMap<OriginId, Origin>> = HashMap::new();
        for (id, stored) in origins {
            by_point.entry(stored.point).or_default().insert(id, stored.origin);
        }
        let medium = |own: &BTreeMap<OriginId, Origin>| {
            let has = |counter: Counter| own.values().any(|origin| origin.scales[counter as usize].is_some());
            own.values().rev().find_map(|origin| origin.medium).or_else(|| medium_of_energy(has))
        };
        Ok(by_point.iter().filter_map(|(point, own)| Some((*point, medium(own)?))).collect())
    }

    /// The readings at these times that count. One that retention has dropped is missing.
    pub async fn samples(&mut self, wanted: impl Iterator<Item = PointTime>) -> Result<HashMap<PointTime, Sample>> {
        self.place.explain(samples::at_times(&mut self.snapshot, wanted).await)
    }

    /// For those of these points that have any totals or substitutes.
    pub async fn standings(
        &mut self,
        points: &[PointId],
        days: &RangeInclusive<Date>,
    ) -> Result<HashMap<PointId, Standing>> {
        self.place.explain(standings(&mut self.snapshot, points, days).await)
    }

    /// Judges a point anew, and stores nothing.
    pub async fn judge(&mut self, site: &Site, point: PointId) -> Result<Assessment> {
        let judged = async {
            let site_points = points_of(&mut self.site_points, &mut self.snapshot, &site.name).await?;
            Assessment::of(&mut self.snapshot, site_points, point, site.today()).await
        };
        self.place.explain(judged.await)
    }

    /// How the point's step across each of these edges is shared.
    pub async fn shares(&mut self, site: &str, point: PointId, edges: &[Date]) -> Result<HashMap<Date, Share>> {
        let shared = async {
            let site_points = points_of(&mut self.site_points, &mut self.snapshot, site).await?;
            let history = site_points.history(&mut self.snapshot, point).await?;
            let neighbours = site_points.neighbours(&mut self.snapshot, history.medium).await?;
            Ok(edges.iter().map(|&edge| (edge, verdict::share_after(&history, neighbours, edge))).collect())
        };
        self.place.explain(shared.await)
    }
}

async fn points_of<'a>(
    kept: &'a mut Option<(String, SitePoints)>,
    db: &mut impl Sql,
    site: &str,
) -> Result<&'a mut SitePoints> {
    let site_points = match kept.take().filter(|(name, _)| name == site) {
        Some((_, site_points)) => site_points,
        None => SitePoints::load(db, site).await?,
    };
    Ok(&mut kept.insert((site.to_owned(), site_points)).1)
}

async fn standings(
    db: &mut impl Sql,
    points: &[PointId],
    days: &RangeInclusive<Date>,
) -> Result<HashMap<PointId, Standing>> {
    let input = Input::of(points);
    // A report only reads, so it may meet a database that no release since the first has written to.
    let has_verdicts = verdicts::exist(db).await?;
    let has_history = if has_verdicts { due::HAS_HISTORY } else { "p.first_day IS NOT NULL" };
    let sql = format!("SELECT p.id FROM {input} CROSS JOIN meterd_point p WHERE p.id = input.value AND {has_history}");
    let read: Vec<PointId> = db.fetch_all(&sql, &[&input]).await?;
    let mut standings: HashMap<PointId, Standing> = read.iter().map(|&point| (point, Standing::Unjudged)).collect();
    if !has_verdicts {
        return Ok(standings);
    }
    let mut stored = verdicts::judgements(db, &read).await?;
    for point in verdicts::unjudged(db, &read, days).await? {
        stored.remove(&point);
    }
    for (point, own) in stored {
        if own.judged_day.is_some() || own.judgement.is_some() {
            let until = own.judged_day.unwrap_or(Date::MIN);
            standings.insert(point, Standing::Judged { judgement: own.judgement, until });
        }
    }
    Ok(standings)
}
