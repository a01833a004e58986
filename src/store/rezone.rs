//! Moving a site to another time zone.

use jiff::Timestamp;

use super::db::Db;
use super::ledger::{self, Changes};
use super::row::DAY_MS;
use super::{Result, Site, timeline};

/// Gives every reading of the site its offset in `site.zone` and cuts all days anew, within the caller's transaction.
pub async fn rezone(db: &mut Db, site: &Site) -> Result<()> {
    let (name, now) = (site.name.as_str(), Timestamp::now().as_millisecond());
    let sql = "UPDATE meterd_site SET timezone = $2, utc_offset = $3 WHERE name = $1";
    db.execute(sql, &[name.into(), site.zone_name().into(), i64::from(site.offset_at(now)).into()]).await?;
    let transitions = site.zone.following(Timestamp::UNIX_EPOCH).map(|change| change.timestamp().as_millisecond());
    let starts: Vec<i64> =
        [0].into_iter().chain(transitions.take_while(|&start| start < now + 100 * 366 * DAY_MS)).collect();
    let sql = format!(
        "UPDATE meterd_reading SET utc_offset = $4
         WHERE seq IN (SELECT seq FROM meterd_timeline r WHERE point IN (SELECT id FROM meterd_point WHERE site = $1) AND {})",
        timeline::between("$2", "$3 - 1")
    );
    for (&start, &end) in starts.iter().zip(starts.iter().skip(1).chain([&i64::MAX])) {
        db.execute(&sql, &[name.into(), start.into(), end.into(), i64::from(site.offset_at(start)).into()]).await?;
    }
    let mut changes = Changes::default();
    for (point,) in db.fetch("SELECT id FROM meterd_point WHERE site = $1", &[name.into()]).await? {
        changes.all_of(point);
    }
    ledger::settle(db, changes).await
}
