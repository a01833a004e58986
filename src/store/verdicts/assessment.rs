//! Judging one point from what a database holds, without storing the result.

use jiff::civil::Date;

use super::site::SitePoints;
use super::tables;
use crate::store::books::decisions;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::totals::horizon;
use crate::verdict::{Decision, History, Judgement};

pub struct Assessment {
    pub history: History,
    /// With the point's decisions applied.
    pub judgement: Judgement,
    /// That of the stored judgement, when the history was loaded.
    pub(super) revision: i64,
}

impl Assessment {
    pub(in crate::store) async fn of(
        db: &mut impl Sql,
        site_points: &mut SitePoints,
        point: PointId,
        today: Date,
    ) -> Result<Self> {
        let stored = tables::judgements(db, &[point]).await?.remove(&point).unwrap_or_default();
        let history = site_points.history(db, point).await?;
        let mut judgement = site_points.judge(db, point, &history).await?;
        if let Some((horizon, earlier)) = horizon::get(db, point).await?.zip(stored.judgement) {
            judgement.keep_before(horizon.day, earlier);
        }
        let decisions: Vec<Decision> =
            decisions::in_force(db, point).await?.into_iter().map(|stored| stored.decision).collect();
        judgement.settle(&history, &decisions, today);
        Ok(Self { history, judgement, revision: stored.revision })
    }
}
