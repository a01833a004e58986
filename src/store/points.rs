//! The metering points of a site, and what the inventory lists of them.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::db::{Db, Param};
use super::host_clock::EARLIEST_CREDIBLE_MS;
use super::ledger::{self, Changes};
use super::row::local_day;
use super::timeline::{self, NEWEST_FIRST};
use super::{Result, Site, damaged};
use crate::inventory::{Inventory, SET_CLOCK};
use crate::poll::{BACKFILL, GAP, History, MeterState};
use crate::protocol::Fingerprint;

/// A meter as the inventory lists it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    meter: String,
    bus: String,
    protocol: String,
    address: String,
    labels: String,
    max_power_kw: String,
    max_flow_m3h: String,
    /// When it was first listed, once that is known.
    listed_day: Option<String>,
    mislisted_day: Option<String>,
}

pub fn listing(inventory: &Inventory) -> Vec<Listed> {
    let listed = inventory.meters().map(|(bus, meter)| Listed {
        meter: meter.name.clone(),
        bus: bus.name.clone(),
        protocol: meter.protocol.name().to_owned(),
        address: meter.device.address(),
        labels: serde_json::to_string(&meter.labels).unwrap_or_default(),
        max_power_kw: meter.limits.max_power_kw.to_string(),
        max_flow_m3h: meter.limits.max_flow_m3h.to_string(),
        listed_day: None,
        mislisted_day: None,
    });
    listed.collect()
}

/// The local database's listing.
pub async fn stored_listing(db: &mut Db) -> Result<Vec<Listed>> {
    let sql = "SELECT json_object('meter', meter, 'bus', bus, 'protocol', protocol, 'address', address,
                                  'labels', labels, 'max_power_kw', max_power_kw, 'max_flow_m3h', max_flow_m3h,
                                  'listed_day', listed_day, 'mislisted_day', mislisted_day)
               FROM meterd_point WHERE bus IS NOT NULL";
    db.fetch::<(String,)>(sql, &[]).await?.iter().map(|(json,)| serde_json::from_str(json).map_err(damaged)).collect()
}

/// The ids of points by name, which are added where they are new.
pub async fn ensure(db: &mut Db, site: &str, meters: impl Iterator<Item = &str>) -> Result<HashMap<String, i64>> {
    let wanted: BTreeSet<&str> = meters.collect();
    let params = [Param::rows(wanted.iter().map(|meter| [meter])), site.into()];
    let select =
        "SELECT p.meter, p.id FROM {rows} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = j.value ->> 0";
    let mut found = db.fetch(select, &params).await?;
    if found.len() < wanted.len() {
        let insert = "INSERT INTO meterd_point (site, meter) SELECT $2, j.value ->> 0 FROM {rows} WHERE true ON CONFLICT DO NOTHING";
        db.execute(insert, &params).await?;
        found = db.fetch(select, &params).await?;
    }
    Ok(found.into_iter().collect())
}

/// Makes these the site's listed meters. The others keep their history.
pub async fn list(db: &mut Db, site: &str, listed: &[Listed], changes: &mut Changes) -> Result<()> {
    unlist(db, site).await?;
    enlist(db, site, listed, changes).await
}

pub async fn unlist(db: &mut Db, site: &str) -> Result<()> {
    let sql = "UPDATE meterd_point SET bus = NULL, protocol = NULL, address = NULL, labels = NULL WHERE site = $1";
    db.execute(sql, &[site.into()]).await.map(drop)
}

pub async fn enlist(db: &mut Db, site: &str, listed: &[Listed], changes: &mut Changes) -> Result<()> {
    let limits = "SELECT p.id, p.max_power_kw, p.max_flow_m3h, j.value ->> 'max_power_kw', j.value ->> 'max_flow_m3h'
                  FROM {rows} CROSS JOIN meterd_point p
                  WHERE p.site = $2 AND p.meter = j.value ->> 'meter' AND p.first_day IS NOT NULL";
    let upsert = "INSERT INTO meterd_point (site, meter, bus, protocol, address, labels, max_power_kw, max_flow_m3h, listed_day)
                  SELECT $2, j.value ->> 'meter', j.value ->> 'bus', j.value ->> 'protocol', j.value ->> 'address',
                         j.value ->> 'labels', j.value ->> 'max_power_kw', j.value ->> 'max_flow_m3h', j.value ->> 'listed_day'
                  FROM {rows} WHERE true
                  ON CONFLICT (meter, site) DO UPDATE
                  SET bus = excluded.bus, protocol = excluded.protocol, address = excluded.address, labels = excluded.labels,
                      max_power_kw = excluded.max_power_kw, max_flow_m3h = excluded.max_flow_m3h,
                      listed_day = coalesce(meterd_point.listed_day, excluded.listed_day)";
    let undate = "UPDATE meterd_point SET listed_day = NULL WHERE site = $2
                  AND (meter, listed_day) IN (SELECT j.value ->> 'meter', j.value ->> 'mislisted_day' FROM {rows})";
    for some in listed.chunks(500) {
        let params = [Param::rows(some), site.into()];
        if some.iter().any(|each| each.mislisted_day.is_some()) {
            db.execute(undate, &params).await?;
        }
        for (point, old_power, old_flow, power, flow) in db.fetch(limits, &params).await? {
            // Which steps are jumps goes by today's limits, in the whole history.
            if ledger::limits(old_power, old_flow) != ledger::limits(power, flow) {
                changes.all_of(point);
            }
        }
        db.execute(upsert, &params).await?;
    }
    Ok(())
}

/// As `list`, in the local database, from where the forwarder takes it.
pub async fn relist(db: &mut Db, site: &Site, listed: &[Listed], changes: &mut Changes) -> Result<()> {
    list(db, &site.name, listed, changes).await?;
    db.execute("UPDATE meterd_state SET listing_version = listing_version + 1", &[]).await.map(drop)
}

/// Gives the local views what they cannot work out: the zone's present offset, and the day on which a meter was first
/// listed, which waits for a clock that has been set.
pub async fn keep_calendar(db: &mut Db, site: &Site, now: Timestamp) -> Result<()> {
    if now.as_millisecond() < EARLIEST_CREDIBLE_MS {
        return Ok(());
    }
    let (offset, today) =
        (i64::from(site.offset_at(now.as_millisecond())), site.zone.to_datetime(now).date().to_string());
    let sql = "UPDATE meterd_point SET listed_day = $1 WHERE listed_day IS NULL AND bus IS NOT NULL";
    let changed = db.execute(sql, &[today.as_str().into()]).await?
        + db.execute("UPDATE meterd_site SET utc_offset = $1 WHERE utc_offset <> $1", &[offset.into()]).await?;
    if changed > 0 {
        db.execute("UPDATE meterd_state SET listing_version = listing_version + 1 WHERE listing_version > 0", &[])
            .await?;
    }
    Ok(())
}

/// Leaves to `keep_calendar` the meters that were listed while a wrong clock showed these times.
pub async fn forget_listed_days(db: &mut Db, site: &Site, shown_ms: RangeInclusive<i64>) -> Result<()> {
    let [first, last] =
        [*shown_ms.start(), *shown_ms.end()].map(|ms| local_day(ms, site.offset_at(ms).into()).to_string());
    let sql =
        "UPDATE meterd_point SET mislisted_day = listed_day, listed_day = NULL WHERE listed_day BETWEEN $1 AND $2";
    db.execute(sql, &[first.as_str().into(), last.as_str().into()]).await.map(drop)
}

/// What polls have found of each point before.
pub async fn history(db: &mut Db, site: &str) -> Result<History> {
    let by_now = timeline::until("$2");
    let sql = format!(
        "SELECT p.meter, r.read_ms, o.serial,
                (SELECT max(seq) FROM meterd_event e WHERE e.meter = p.meter AND e.kind = 'offline'),
                (SELECT max(seq) FROM meterd_event e WHERE e.meter = p.meter AND e.kind = 'online'),
                (SELECT max(at_ms) FROM meterd_event e WHERE e.meter = p.meter AND e.kind = $3 AND e.at_ms <= $2),
                (SELECT min(at_ms) FROM meterd_event e WHERE e.meter = p.meter AND e.kind = $4 AND e.seq > (
                    SELECT coalesce(max(seq), 0) FROM meterd_event e WHERE e.meter = p.meter AND e.kind = $5)),
                (SELECT substr(d.frames, f.start + 1) FROM meterd_detail d CROSS JOIN meterd_layout_frame f
                 WHERE d.seq = r.seq AND f.layout = d.layout ORDER BY f.start DESC LIMIT 1)
         FROM meterd_point p
         LEFT JOIN meterd_reading r ON r.seq = (
             SELECT r.seq FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = p.id AND {by_now} AND o.id = r.origin AND o.source = 'poll'
             {NEWEST_FIRST} LIMIT 1)
         LEFT JOIN meterd_origin o ON o.id = r.origin
         WHERE p.site = $1"
    );
    type Number = Option<i64>;
    type Found = (String, Number, Option<String>, Number, Number, Number, Number, Option<Vec<u8>>);
    let state = |(meter, read_ms, serial, offline, online, set_ms, gap_ms, frame): Found| {
        let [last_read_at, clock_set_at, gap_since] =
            [read_ms, set_ms, gap_ms].map(|ms| Timestamp::from_millisecond(ms?).ok());
        let (is_offline, last_frame) = (offline > online, frame.as_deref().map(Fingerprint::of));
        (
            meter,
            MeterState { last_read_at, last_frame, serial, is_offline, clock_set_at, gap_since, ..Default::default() },
        )
    };
    let params = [site.into(), Timestamp::now().as_millisecond().into(), SET_CLOCK.into(), GAP.into(), BACKFILL.into()];
    Ok(db.fetch(&sql, &params).await?.into_iter().map(state).collect())
}
