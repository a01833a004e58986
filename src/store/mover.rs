//! `move` and `rename` as a command runs them: what may be moved, and the transaction that does it.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::db::connection::{Connection, Sql, Transaction};
use super::db::error::Result;
use super::db::refusal::Refusal;
use super::edit::moves::{self, MovedCounts};
use super::edit::selection::{self, Listed, Selection};
use super::edit::{listing, orders};
use super::editor::Editor;
use super::lookup::Lookup;
use super::preview::{MonthChange, Preview};
use super::rows::ids::GlobalId;
use super::rows::moved::{self, Part};
use super::rows::moves::{Move, MoveKind, MoveOrder};
use super::rows::sites::Site;
use super::rows::{events, points, readings};
use super::totals::changes::Changes;
use super::totals::{horizon, update};
use crate::document::did_you_mean;
use crate::inventory::Bus;
use crate::reading::Event;
use crate::util::user;

pub struct MoveRequest {
    pub what: Move,
    pub is_undo: bool,
    pub is_dry_run: bool,
    pub reason: Option<String>,
    pub at: Timestamp,
}

#[derive(Debug)]
pub enum MoveOutcome {
    Moved(MovedCounts, Vec<MonthChange>),
    /// The same has been done already.
    Repeat,
    /// The times have no reading; or for an undo, no such move has been made.
    Nothing,
}

impl Editor {
    /// Tries the request in the Postgres behind the local database, and changes nothing. It refuses a request for
    /// readings that only Postgres has, and one that Postgres would refuse. Returns whether Postgres could be asked.
    pub async fn try_move_in_postgres(&mut self, request: &MoveRequest) -> Result<bool> {
        let unsaved_listing = self.unsaved_listing.clone();
        let Lookup { db, site, central: Some(mut central) } = self.lookup().await else { return Ok(false) };
        let mut tx = central.begin(&site.name).await?;
        let order = order_for(&mut tx, site, request).await?;
        if let Selection::Listed(listed) = selection::select(&mut tx, &site.name, &order).await? {
            let count = count_lacking(&mut tx, db, site, &listed).await?;
            if count > 0 {
                return Err(Refusal::OnlyInPostgres { count, site: site.name.clone() }.into());
            }
            // A wrong name is the better thing to report than a conflict that it leads to.
            drop(begin_checked(db, site, unsaved_listing, request, &mut Changes::default()).await?);
            moves::carry_out(&mut tx, site, &listed, &mut Changes::default()).await?;
        }
        drop(tx);
        central.close().await?;
        Ok(true)
    }

    /// Moves the readings, all or none, with the reason in `events`.
    pub async fn move_readings(&mut self, request: &MoveRequest) -> Result<MoveOutcome> {
        let meters = BTreeSet::from(request.what.meters().map(str::to_owned));
        let unsaved_listing = self.unsaved_listing.clone();
        let (db, site) = self.db_and_site();
        let mut changes = Changes::default();
        let mut tx = begin_checked(db, site, unsaved_listing, request, &mut changes).await?;
        let order = order_for(&mut tx, site, request).await?;
        let selected = selection::select(&mut tx, &site.name, &order).await?;
        if matches!(selected, Selection::Repeat) {
            return Ok(MoveOutcome::Repeat);
        }
        refuse_behind_horizon(&mut tx, site, &request.what).await?;
        let Selection::Listed(listed) = selected else { return Ok(MoveOutcome::Nothing) };

        let preview = Preview::begin(&mut tx, site, meters.clone()).await?;
        let counts = moves::carry_out(&mut tx, site, &listed, &mut changes).await?;
        for event in events_of(request, site) {
            events::insert_one(&mut tx, &site.name, event).await?;
        }
        update::apply(&mut tx, changes).await?;
        let months = preview.end(&mut tx, site).await?;
        if request.is_dry_run {
            return Ok(MoveOutcome::Moved(counts, months));
        }
        tx.commit().await?;
        self.note_changed(meters.into_iter());
        Ok(MoveOutcome::Moved(counts, months))
    }
}

/// Begins a transaction in which the request's points are fit for it.
async fn begin_checked<'a>(
    db: &'a mut Connection,
    site: &Site,
    unsaved_listing: Option<Vec<Arc<Bus>>>,
    request: &MoveRequest,
    changes: &mut Changes,
) -> Result<Transaction<'a>> {
    let mut tx = db.begin(&site.name).await?;
    if let Some(listed) = unsaved_listing {
        listing::replace_as_of_today(&mut tx, site, &listed, changes).await?;
    }
    check_points(&mut tx, &site.name, request).await?;
    Ok(tx)
}

async fn order_for(tx: &mut Transaction<'_>, site: &Site, request: &MoveRequest) -> Result<MoveOrder> {
    let ordered_ms = orders::next_time(tx, &site.name, request.at.into()).await?;
    Ok(MoveOrder { id: GlobalId::generate(), what: request.what.clone(), is_undo: request.is_undo, ordered_ms })
}

/// How many of the readings that an order lists in Postgres the local database lacks.
async fn count_lacking(central: &mut impl Sql, local: &mut Connection, site: &Site, listed: &Listed) -> Result<usize> {
    let mut count = 0;
    let mut rows = Vec::new();
    loop {
        rows = moved::page(central, listed.stored.seq, Part::Reading, rows.last()).await?;
        if rows.is_empty() {
            return Ok(count);
        }
        count += rows.len() - readings::with_ids(local, &site.name, rows.iter().map(|row| &row.id)).await?.len();
    }
}

async fn check_points(db: &mut impl Sql, site: &str, request: &MoveRequest) -> Result<()> {
    let what = &request.what;
    if what.kind == MoveKind::Rename && !request.is_undo && points::is_listed(db, site, &what.from_meter).await? {
        return Err(Refusal::StillListed { old: what.from_meter.clone(), new: what.to_meter.clone() }.into());
    }
    let known = points::names(db, site).await?;
    let Some(unknown) = what.meters().into_iter().find(|meter| !known.iter().any(|name| name == meter)) else {
        return Ok(());
    };
    let advice = did_you_mean(unknown, known.iter().map(String::as_str));
    Err(Refusal::UnknownName { what: "meter".into(), name: unknown.into(), advice }.into())
}

/// The totals behind a horizon are final, and the readings that they came from are in Postgres alone.
async fn refuse_behind_horizon(tx: &mut Transaction<'_>, site: &Site, what: &Move) -> Result<()> {
    for meter in what.meters() {
        let point = points::id_of(tx, &site.name, meter).await?;
        if let Some(horizon) = horizon::get(tx, point).await?.filter(|horizon| what.from_ms <= horizon.from_ms) {
            return Err(
                Refusal::BehindHorizon { meter: meter.into(), day: horizon.day, site: site.name.clone() }.into()
            );
        }
    }
    Ok(())
}

/// One for each point that has a part in the history afterwards.
fn events_of(MoveRequest { what, is_undo, reason, at, .. }: &MoveRequest, site: &Site) -> Vec<Event> {
    let [from, to] = what.meters();
    let times = || format!("{} to {}", what.from_ms.in_words(&site.zone), what.to_ms.in_words(&site.zone));
    let (kind, done, meters) = match what.kind {
        MoveKind::Move => ("move", format!("{}, from {from} to {to}", times()), vec![from, to]),
        MoveKind::Swap => ("move", format!("{}, swapped between {from} and {to}", times()), vec![from, to]),
        MoveKind::Rename => ("rename", format!("{from} to {to}"), if *is_undo { vec![from, to] } else { vec![to] }),
    };
    let kind = if *is_undo { format!("{kind}-undone") } else { kind.to_owned() };
    let detail = user::signed(&done, reason.as_deref());
    meters.into_iter().map(|meter| Event::new(meter, *at, &kind, detail.clone())).collect()
}
