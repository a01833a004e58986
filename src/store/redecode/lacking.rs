//! Whether a concentrator has all that Postgres would redo.

use super::order::Order;
use super::undo;
use super::window::{Row, Windows};
use crate::reading::Source;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::GlobalId;

const HAS_FRAMES: &str = "EXISTS (SELECT 1 FROM meterd_detail d WHERE d.seq = t.seq AND length(d.frames) > 0)";

/// How many of the readings, frames and undecodable replies that the order needs are only in Postgres.
pub async fn count(
    local: &mut impl Sql,
    central: &mut impl Sql,
    site: &str,
    order: &Order,
    is_undo: bool,
) -> Result<usize> {
    let meters = if is_undo {
        undo::points(central, site, order).await?
    } else {
        let channels = order.targets().filter(|(place, _)| *place > 0).map(|(_, meter)| meter.clone());
        [order.device().to_owned()].into_iter().chain(channels).collect()
    };
    let mut windows = Windows::new(central, site, &meters, order.times()).await?.without_details();
    let mut lacking = 0;
    while let Some(window) = windows.next(central).await? {
        let is_needed = |row: &&Row| match is_undo {
            true => row.reading.origin.redecoded.is_some(),
            false => row.reading.origin.source != Source::Import,
        };
        let rows: Vec<&Row> =
            window.values().flat_map(|moment| moment.by_point.iter().flatten()).filter(is_needed).collect();
        let ids: Vec<GlobalId> = rows.iter().map(|row| row.reading.data.id.clone()).collect();
        lacking += ids.len() - find(local, "meterd_reading", "true", &ids).await?.len();
        if is_undo {
            continue;
        }
        let live: Vec<GlobalId> =
            rows.iter().filter(|row| row.is_live()).map(|row| row.reading.data.id.clone()).collect();
        let frameless = find(local, "meterd_reading", &format!("NOT {HAS_FRAMES}"), &live).await?;
        lacking += find(central, "meterd_reading", HAS_FRAMES, &frameless).await?.len();
        let replies: Vec<GlobalId> = window.into_values().filter_map(|moment| Some(moment.reply?.id)).collect();
        lacking += replies.len() - find(local, "meterd_event", "true", &replies).await?.len();
    }
    Ok(lacking)
}

/// Those of these rows `t` that the table has, and that meet the condition.
pub async fn find(db: &mut impl Sql, table: &str, condition: &str, ids: &[GlobalId]) -> Result<Vec<GlobalId>> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let input = Input::of(ids);
    let sql = format!("SELECT t.id FROM {input} CROSS JOIN {table} t WHERE t.id = input.value AND {condition}");
    db.fetch_all(&sql, &[&input]).await
}
