//! `meterd_point`: the metering points of a site, and what the inventory lists of them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use jiff::civil::Date;

use super::ids::PointId;
use super::relations::{self, NamedRelation, StoredRelation};
use crate::inventory::{Bus, Limits, Meter};
use crate::store::db::columns::{columns_of, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::json::text::{from_text, to_text};

/// A large site's whole list would take much memory.
pub const LISTED_AT_A_TIME: usize = 500;

record! {
    /// NULL for a point that has never been listed.
    #[derive(Clone, Debug, PartialEq)]
    pub struct StoredLimits {
        max_power_kw: Option<String>,
        max_flow_m3h: Option<String>,
    }
}

record! {
    /// A meter as the inventory lists it, or last did.
    #[derive(Clone, Debug, PartialEq)]
    pub struct ListedMeter {
        pub meter: String,
        /// These three are none for a point that is retired.
        bus: Option<String>,
        protocol: Option<String>,
        address: Option<String>,
        /// A JSON object.
        labels: String,
        pub limits: StoredLimits,
        /// When it was first listed, once that is known.
        listed_day: Option<Date>,
        /// What a wrong clock once gave as `listed_day`, which Postgres may have taken over.
        mislisted_day: Option<Date>,
        relation: StoredRelation,
    }
}

record! {
    struct ListedPoint {
        id: PointId,
        listed: ListedMeter,
    }
}

record! {
    pub struct NamedPoint {
        pub id: PointId,
        pub meter: String,
    }
}

record! {
    pub struct PointLimits {
        pub id: PointId,
        pub meter: String,
        pub limits: StoredLimits,
    }
}

/// The column `labels`. A point has none if it was never listed, or if release 1 retired it.
pub fn parse_labels(json: Option<&str>) -> Result<BTreeMap<String, String>> {
    from_text("labels", json.unwrap_or("{}"))
}

impl StoredLimits {
    pub fn parse(&self) -> Result<Limits> {
        let parse = |text: &Option<String>, usual| match text {
            Some(text) => text.parse().map_err(|cause| Error::bad_row("a point's limit", cause)),
            None => Ok(usual),
        };
        let usual = Limits::default();
        let max_power_kw = parse(&self.max_power_kw, usual.max_power_kw)?;
        let max_flow_m3h = parse(&self.max_flow_m3h, usual.max_flow_m3h)?;
        Ok(Limits { max_power_kw, max_flow_m3h })
    }
}

impl ListedMeter {
    pub fn all_on(buses: &[Arc<Bus>]) -> impl Iterator<Item = Self> {
        let points =
            buses.iter().flat_map(|bus| bus.meters.iter().flat_map(Meter::points).map(move |point| (bus, point)));
        points.map(|(bus, point)| Self {
            meter: point.name.clone(),
            bus: Some(bus.name.clone()),
            protocol: Some(point.meter.protocol.name().to_owned()),
            address: Some(point.meter.device.address()),
            labels: to_text(point.labels),
            limits: StoredLimits {
                max_power_kw: Some(point.limits.max_power_kw.to_string()),
                max_flow_m3h: Some(point.limits.max_flow_m3h.to_string()),
            },
            listed_day: None,
            mislisted_day: None,
            relation: point.relation().into(),
        })
    }
}

/// The meters that the local database lists. Retired ones come too, since Postgres may never have seen them listed.
#[derive(Default)]
pub struct LocalList {
    last: Option<PointId>,
}

impl LocalList {
    /// Its next few meters; none at its end.
    pub async fn next(&mut self, local: &mut impl Sql) -> Result<Option<Vec<ListedMeter>>> {
        let sql = format!(
            "SELECT {} FROM (SELECT p.*, r.parent, r.medium, r.last_month, r.is_renamed,
                                    coalesce(r.is_tariff, 0) AS is_tariff, coalesce(r.is_export, 0) AS is_export
                             FROM meterd_point p LEFT JOIN meterd_relation r ON r.point = p.id) AS p
             WHERE p.id > coalesce($1, 0)
               AND (p.bus IS NOT NULL OR (p.labels IS NOT NULL
                    AND (p.first_day IS NOT NULL OR (p.parent IS NOT NULL AND p.is_renamed = 0))))
             ORDER BY p.id LIMIT {LISTED_AT_A_TIME}",
            select_list::<ListedPoint>("p")
        );
        let points: Vec<ListedPoint> = local.fetch_all(&sql, &[&self.last]).await?;
        let Some(last) = points.last() else { return Ok(None) };
        self.last = Some(last.id);
        Ok(Some(points.into_iter().map(|point| point.listed).collect()))
    }
}

/// The names of a site's points: those that are listed, and those that have been.
pub async fn names(db: &mut impl Sql, site: &str) -> Result<Vec<String>> {
    db.fetch_all("SELECT meter FROM meterd_point WHERE site = $1", &[&site]).await
}

pub async fn name(db: &mut impl Sql, point: PointId) -> Result<String> {
    db.fetch_one("SELECT meter FROM meterd_point WHERE id = $1", &[&point]).await
}

pub async fn all_ids(db: &mut impl Sql, site: &str) -> Result<Vec<PointId>> {
    db.fetch_all("SELECT id FROM meterd_point WHERE site = $1", &[&site]).await
}

/// The id of each of these meters, in their order. Those that are new are added.
pub async fn ids_of(tx: &mut Transaction<'_>, site: &str, meters: &[&str]) -> Result<Vec<PointId>> {
    let wanted: BTreeSet<&str> = meters.iter().copied().collect();
    let input = Input::of(&wanted);
    let select = format!(
        "SELECT p.id, p.meter FROM {input} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = input.value"
    );
    let mut found: Vec<NamedPoint> = tx.fetch_all(&select, &[&input, &site]).await?;
    if found.len() < wanted.len() {
        let insert = format!(
            "INSERT INTO meterd_point (site, meter) SELECT $2, value FROM {input} WHERE true ON CONFLICT DO NOTHING"
        );
        tx.execute(&insert, &[&input, &site]).await?;
        found = tx.fetch_all(&select, &[&input, &site]).await?;
    }
    let ids: HashMap<&str, PointId> = found.iter().map(|point| (point.meter.as_str(), point.id)).collect();
    let id = |meter: &&str| ids.get(meter).copied().ok_or_else(|| Error::MissingRow(format!("the point {meter:?}")));
    meters.iter().map(id).collect()
}

/// As [`ids_of`], for one meter.
pub async fn id_of(tx: &mut Transaction<'_>, site: &str, meter: &str) -> Result<PointId> {
    Ok(ids_of(tx, site, &[meter]).await?[0])
}

/// The ids of those among these meters that the site has. Unlike [`ids_of`], it adds none.
pub async fn known_ids(db: &mut impl Sql, site: &str, meters: impl Iterator<Item = &str>) -> Result<Vec<PointId>> {
    let input = Input::of(meters);
    let sql = format!("SELECT p.id FROM {input} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = input.value");
    db.fetch_all(&sql, &[&input, &site]).await
}

/// As [`known_ids`], for one meter.
pub async fn known_id(db: &mut impl Sql, site: &str, meter: &str) -> Result<Option<PointId>> {
    db.fetch_optional("SELECT id FROM meterd_point WHERE site = $1 AND meter = $2", &[&site, &meter]).await
}

pub async fn is_listed(db: &mut impl Sql, site: &str, meter: &str) -> Result<bool> {
    let sql = "SELECT count(*) FROM meterd_point WHERE site = $1 AND meter = $2 AND bus IS NOT NULL";
    db.fetch_one(sql, &[&site, &meter]).await
}

pub async fn limits(db: &mut impl Sql, point: PointId) -> Result<StoredLimits> {
    db.fetch_one(&format!("SELECT {} FROM meterd_point p WHERE p.id = $1", select_list::<StoredLimits>("p")), &[&point])
        .await
}

/// The limits of those among these meters that have totals.
pub async fn limits_in_use(
    db: &mut impl Sql,
    site: &str,
    meters: impl Iterator<Item = &str>,
) -> Result<Vec<PointLimits>> {
    let input = Input::of(meters);
    let sql = format!(
        "SELECT {} FROM {input} CROSS JOIN meterd_point p
         WHERE p.site = $2 AND p.meter = input.value AND p.first_day IS NOT NULL",
        select_list::<PointLimits>("p")
    );
    db.fetch_all(&sql, &[&input, &site]).await
}

/// The points keep their history, their labels and their parents.
pub async fn unlist_all(tx: &mut Transaction<'_>, site: &str) -> Result<()> {
    let sql = "UPDATE meterd_point SET bus = NULL, protocol = NULL, address = NULL WHERE site = $1";
    tx.execute(sql, &[&site]).await?;
    relations::retire_all(tx, site).await
}

/// Adds or updates the points. A point keeps the day on which it was first listed, unless a wrong clock gave it.
pub async fn list(tx: &mut Transaction<'_>, site: &str, meters: &[ListedMeter]) -> Result<()> {
    let input = Input::of(meters);
    if meters.iter().any(|meter| meter.mislisted_day.is_some()) {
        let sql = format!(
            "UPDATE meterd_point SET listed_day = NULL
             WHERE site = $2 AND (meter, listed_day) IN (SELECT meter, mislisted_day FROM {input})"
        );
        tx.execute(&sql, &[&input, &site]).await?;
    }
    // Postgres has no column for mislisted_day, and the relation has a table of its own.
    let mut left_out: Vec<&str> = columns_of::<StoredRelation>().iter().map(|column| column.name).collect();
    left_out.push("mislisted_day");
    let names = columns_of::<ListedMeter>().into_iter().map(|column| column.name);
    let names = names.filter(|name| !left_out.contains(name)).collect::<Vec<_>>().join(", ");
    left_out.extend(["meter", "listed_day"]);
    let assignments = input.assignments("excluded", &left_out);
    let sql = format!(
        "INSERT INTO meterd_point (site, {names}) SELECT $2, {names} FROM {input} WHERE true
         ON CONFLICT (meter, site) DO UPDATE
         SET {assignments}, listed_day = coalesce(meterd_point.listed_day, excluded.listed_day)"
    );
    tx.execute(&sql, &[&input, &site]).await?;
    let named = |each: &ListedMeter| NamedRelation { meter: each.meter.clone(), relation: each.relation.clone() };
    relations::replace(tx, site, meters.iter().map(named).collect()).await
}

/// Gives the local database's newly listed meters their first day. Returns whether there were any.
pub async fn set_listed_day(tx: &mut Transaction<'_>, today: Date) -> Result<bool> {
    let sql = "UPDATE meterd_point SET listed_day = $1 WHERE listed_day IS NULL AND bus IS NOT NULL";
    Ok(tx.execute(sql, &[&today]).await? > 0)
}

/// Leaves to [`set_listed_day`] the meters that were listed while a wrong clock showed these days.
pub async fn forget_listed_days(tx: &mut Transaction<'_>, first: Date, last: Date) -> Result<()> {
    let sql =
        "UPDATE meterd_point SET mislisted_day = listed_day, listed_day = NULL WHERE listed_day BETWEEN $1 AND $2";
    tx.execute(sql, &[&first, &last]).await?;
    Ok(())
}
