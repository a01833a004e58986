//! Giving a concentrator what `redecode --site` has done in Postgres, for the times that it still has.
//!
//! It cannot do the same itself, since retention may have dropped the frames.

use std::collections::{HashMap, HashSet};

use super::order::Order;
use super::window::{Moment, Row, Windows};
use super::{lacking, undo};
use crate::reading::event_kind::{REDECODE, REDECODE_UNDONE};
use crate::reading::flag;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::edit::add;
use crate::store::edit::corrections::{self, Correction};
use crate::store::rows::events::{self, EventRow};
use crate::store::rows::ids::GlobalId;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings;
use crate::store::rows::time::UnixMs;
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

/// Returns the points that it has gone through.
pub async fn run(
    local: &mut Transaction<'_>,
    central: &mut impl Sql,
    site: &str,
    order: &Order,
) -> Result<Vec<String>> {
    let mut meters = undo::points(central, site, order).await?;
    meters.retain(|meter| meter != order.device());
    meters.insert(0, order.device().to_owned());
    let mut changes = Changes::default();
    let mut windows = Windows::new(central, site, &meters, order.times()).await?;
    while let Some(window) = windows.next(central).await? {
        let moments: Vec<&Moment> = window.values().filter(|moment| rows(moment).any(is_redecoded)).collect();
        let known = known_ids(local, &moments).await?;
        let mut stored: Vec<&PendingReading> = Vec::new();
        let mut new: Vec<&PendingReading> = Vec::new();
        for moment in moments.into_iter().filter(|moment| ids(moment).any(|id| known.contains(id))) {
            for rows in moment.by_point.iter().filter(|rows| rows.iter().any(is_redecoded)) {
                let is_known = |row: &&Row| known.contains(&row.reading.data.id);
                stored.extend(rows.iter().filter(is_known).map(|row| &row.reading));
                new.extend(rows.iter().filter(|row| !is_known(row) && is_redecoded(row)).map(|row| &row.reading));
            }
        }
        let mut missing = corrections::missing(local, site, &stored).await?;
        missing.extend(overruled(local, site, &stored).await?);
        // They enter the outbox in this order, and a void must make way for the reading that takes its time.
        missing.sort_by_key(|correction| !correction.new.is_void());
        corrections::apply(local, &missing, &mut changes).await?;
        add::readings(local, site, &new, &mut changes).await?;
        update::append(local, &mut changes).await?;
    }
    copy_events(local, central, site, &meters).await?;
    update::apply(local, changes).await?;
    Ok(meters)
}

fn rows(moment: &Moment) -> impl Iterator<Item = &Row> {
    moment.by_point.iter().flatten()
}

fn ids(moment: &Moment) -> impl Iterator<Item = &GlobalId> {
    rows(moment).map(|row| &row.reading.data.id).chain(moment.reply.iter().map(|reply| &reply.id))
}

fn is_redecoded(row: &Row) -> bool {
    row.reading.origin.redecoded.is_some()
}

/// Voids what a restored concentrator has decoded again, although Postgres had replaced it by then.
async fn overruled(local: &mut impl Sql, site: &str, central: &[&PendingReading]) -> Result<Vec<Correction>> {
    let void = central.iter().filter(|reading| reading.origin.redecoded.is_some() && reading.data.state.is_void());
    let revisions: HashMap<_, _> = void.map(|reading| (&reading.data.id, reading.data.state.revision)).collect();
    let mut found = readings::with_ids(local, site, revisions.keys().copied()).await?;
    found.retain(|own| !own.state.is_void() && own.state.revision >= revisions[&own.id]);
    Ok(found.into_iter().map(|own| Correction::at(UnixMs::now(), own, |state| state.flags.set(flag::VOID))).collect())
}

/// Those of the moments' readings and replies that the concentrator has.
async fn known_ids(local: &mut impl Sql, moments: &[&Moment]) -> Result<HashSet<GlobalId>> {
    let ids: Vec<GlobalId> = moments.iter().flat_map(|moment| ids(moment)).cloned().collect();
    let mut known = HashSet::new();
    for table in ["meterd_reading", "meterd_event"] {
        known.extend(lacking::find(local, table, "true", &ids).await?);
    }
    Ok(known)
}

async fn copy_events(local: &mut impl Sql, central: &mut impl Sql, site: &str, meters: &[String]) -> Result<()> {
    let input = Input::of(meters);
    let sql = format!(
        "SELECT {} FROM {input} CROSS JOIN meterd_event e
         WHERE e.meter = input.value AND e.kind IN ('{REDECODE}', '{REDECODE_UNDONE}') AND e.site = $2 ORDER BY e.seq",
        select_list::<EventRow>("e")
    );
    let found: Vec<EventRow> = central.fetch_all(&sql, &[&input, &site]).await?;
    events::insert(local, site, &found).await
}
