//! Whether a concentrator has all that Postgres would redo.

use std::collections::HashSet;

use super::order::Order;
use super::undo;
use super::window::{Row, Windows};
use crate::reading::Source;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::GlobalId;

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
    let mut windows = Windows::new(central, site, &meters, order.times()).await?;
    let mut lacking = 0;
    while let Some(window) = windows.next(central).await? {
        let is_needed = |row: &&Row| match is_undo {
            true => row.reading.origin.redecoded.is_some(),
            false => row.reading.origin.source != Source::Import,
        };
        let needs_frames = |row: &&Row| {
            !is_undo && row.is_live() && row.reading.detail.as_ref().is_some_and(|detail| !detail.frames.is_empty())
        };
        let rows = window.values().flat_map(|moment| moment.by_point.iter().flatten()).filter(is_needed);
        let (framed, bare): (Vec<&Row>, Vec<&Row>) = rows.partition(needs_frames);
        let with_frames = "meterd_reading t WHERE t.seq IN (SELECT seq FROM meterd_detail WHERE seq = t.seq) AND";
        lacking += missing(local, with_frames, framed.iter().map(|row| &row.reading.data.id)).await?;
        lacking += missing(local, "meterd_reading t WHERE", bare.iter().map(|row| &row.reading.data.id)).await?;
        if !is_undo {
            let replies = window.values().filter_map(|moment| moment.reply.as_ref());
            lacking += missing(local, "meterd_event t WHERE", replies.map(|reply| &reply.id)).await?;
        }
    }
    Ok(lacking)
}

/// `rows` is a table `t` and the start of a condition.
async fn missing(local: &mut impl Sql, rows: &str, ids: impl Iterator<Item = &GlobalId>) -> Result<usize> {
    let ids: HashSet<&GlobalId> = ids.collect();
    let input = Input::of(&ids);
    let sql = format!("SELECT count(*) FROM {input} CROSS JOIN {rows} t.id = input.value");
    Ok(ids.len() - local.fetch_one::<i64>(&sql, &[&input]).await? as usize)
}
