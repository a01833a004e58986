//! Judging points, and storing their verdicts.

use std::collections::BTreeSet;

use jiff::civil::Date;

use super::adjustments;
use super::assessment::Assessment;
use super::due::{self, Search};
use super::site::SitePoints;
use super::tables::{self, Judged};
use crate::store::db::connection::{Connection, Transaction};
use crate::store::db::error::Result;
use crate::store::health::StoreHealth;
use crate::store::rows::ids::PointId;
use crate::store::rows::points;
use crate::store::rows::sites::Site;
use crate::store::totals::changes;

/// So many points' verdicts are stored in one transaction, which alone takes the site's lock.
const POINTS_AT_A_TIME: usize = 50;

/// Judges the site's points that are due. Returns whether there were any.
pub async fn due_points(db: &mut Connection, site: &Site, search: Search) -> Result<bool> {
    due_points_after_writer(db, site, search, None).await
}

/// As [`due_points`]. A daemon gives its `writer`'s health, so that readings that are only in memory go first.
pub async fn due_points_after_writer(
    db: &mut Connection,
    site: &Site,
    search: Search,
    writer: Option<&StoreHealth>,
) -> Result<bool> {
    wait_for(writer).await;
    let points = due::points(db, &site.name, search, site.today()).await?;
    if points.is_empty() {
        return Ok(false);
    }
    let mut site_points = SitePoints::load(db, &site.name).await?;
    let points = with_relatives(&points, &site_points);
    judge(db, site, &mut site_points, &points, writer).await?;
    Ok(true)
}

async fn wait_for(writer: Option<&StoreHealth>) {
    if let Some(health) = writer {
        health.until_writer_keeps_up().await;
    }
}

/// Judges the points that a command has changed: these meters, and any that are marked so. If others are compared with
/// them, those become due.
pub async fn after_command(db: &mut Connection, site: &Site, meters: &BTreeSet<String>) -> Result<()> {
    if !meters.is_empty() {
        let mut tx = db.begin(&site.name).await?;
        let named = points::known_ids(&mut tx, &site.name, meters.iter().map(String::as_str)).await?;
        changes::mark_for_judging(&mut tx, &named).await?;
        tx.commit().await?;
    }
    let points = due::points(db, &site.name, Search::Changed, site.today()).await?;
    if points.is_empty() {
        return Ok(());
    }
    let mut site_points = SitePoints::load(db, &site.name).await?;
    let points = with_relatives(&points, &site_points);
    if site_points.has_a_neighbour_among(&points) {
        let mut tx = db.begin(&site.name).await?;
        due::mark_others(&mut tx, &site.name, &points, site.today()).await?;
        tx.commit().await?;
    }
    judge(db, site, &mut site_points, &points, None).await?;
    // Another command may have overtaken this one, and left some of its points to be judged again.
    due_points(db, site, Search::Changed).await.map(drop)
}

/// Judges these meters within a command's transaction, which sees its own changes.
pub async fn within(tx: &mut Transaction<'_>, site: &Site, meters: &BTreeSet<String>) -> Result<()> {
    let named = points::known_ids(tx, &site.name, meters.iter().map(String::as_str)).await?;
    judge_within(tx, site, &named).await
}

/// As [`within`], for the points that are due.
pub async fn due_within(tx: &mut Transaction<'_>, site: &Site) -> Result<()> {
    let due = due::points(tx, &site.name, Search::Thorough, site.today()).await?;
    judge_within(tx, site, &due).await
}

async fn judge_within(tx: &mut Transaction<'_>, site: &Site, points: &[PointId]) -> Result<()> {
    if points.is_empty() {
        return Ok(());
    }
    let mut site_points = SitePoints::load(tx, &site.name).await?;
    for some in with_relatives(points, &site_points).chunks(POINTS_AT_A_TIME) {
        let mut judged = Vec::new();
        for &point in some {
            judged.push(judge_one(tx, &mut site_points, point, site.today()).await?);
        }
        tables::write(tx, judged).await?;
    }
    Ok(())
}

/// A serial that turns up at one point may change the verdict on another.
fn with_relatives(points: &[PointId], site_points: &SitePoints) -> Vec<PointId> {
    let relatives = points.iter().flat_map(|&point| site_points.relatives_of(point));
    relatives.chain(points.iter().copied()).collect::<BTreeSet<_>>().into_iter().collect()
}

/// A point whose rows are damaged keeps no other from being judged; its error is returned at the end.
async fn judge(
    db: &mut Connection,
    site: &Site,
    site_points: &mut SitePoints,
    points: &[PointId],
    writer: Option<&StoreHealth>,
) -> Result<()> {
    let mut outcome = Ok(());
    for some in points.chunks(POINTS_AT_A_TIME) {
        wait_for(writer).await;
        let mut judged = Vec::new();
        for &point in some {
            let mut snapshot = db.begin_snapshot().await?;
            match judge_one(&mut snapshot, site_points, point, site.today()).await {
                Ok(rows) => judged.push(rows),
                Err(error) if error.is_unreadable() => outcome = Err(error),
                Err(error) => return Err(error),
            }
            snapshot.commit().await?;
        }
        let mut tx = db.begin(&site.name).await?;
        tables::write(&mut tx, judged).await?;
        tx.commit().await?;
    }
    outcome
}

async fn judge_one(
    snapshot: &mut Transaction<'_>,
    site_points: &mut SitePoints,
    point: PointId,
    today: Date,
) -> Result<Judged> {
    let Assessment { history, judgement, revision } = Assessment::of(snapshot, site_points, point, today).await?;
    let stamps = tables::stamps(snapshot, point).await?;
    let mut judged = Judged::new(point, revision, &history, &judgement, &stamps, today);
    judged.adjustments = adjustments::find(snapshot, point, &history, &judgement, today).await?;
    Ok(judged)
}
