//! Moving a site to another time zone.

use jiff::Timestamp;

use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::sites::{self, Site};
use crate::store::rows::time::{DAY_MS, UnixMs};
use crate::store::rows::{points, timeline};
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

/// A zone with summer time has transitions without end.
const FURTHEST_TRANSITION_MS: i64 = 100 * 366 * DAY_MS;

/// Gives every reading of the site its offset in `site.zone`, and computes all totals anew.
pub async fn change(tx: &mut Transaction<'_>, site: &Site) -> Result<()> {
    sites::set_zone(tx, site).await?;
    let furthest = UnixMs::now() + FURTHEST_TRANSITION_MS;
    let transitions = site.zone.following(Timestamp::UNIX_EPOCH).map(|change| UnixMs::from(change.timestamp()));
    let sql = format!(
        "UPDATE meterd_reading SET utc_offset = $4
         WHERE seq IN (SELECT seq FROM meterd_timeline r WHERE point IN (SELECT id FROM meterd_point WHERE site = $1) AND {})",
        timeline::between("$2", "$3 - 1")
    );
    let mut start = UnixMs(0);
    for end in transitions.take_while(|&time| time < furthest).chain([UnixMs(i64::MAX)]) {
        tx.execute(&sql, &[&site.name, &start, &end, &start.offset_in(&site.zone)]).await?;
        start = end;
    }
    let mut changes = Changes::default();
    for point in points::all_ids(tx, &site.name).await? {
        changes.note_all_changed(point);
    }
    update::apply(tx, changes).await
}
