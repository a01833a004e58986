//! `redecode` as a command asks for it. Each change is one transaction.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::decoder::Decoder;
use super::order::Order;
use super::outcome::{Outcome, Stretch};
use super::{copy, lacking, redo, undo};
use crate::reading::{Event, event_kind};
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::editor::Editor;
use crate::store::lookup::Lookup;
use crate::store::preview::Preview;
use crate::store::rows::events;
use crate::store::rows::sites::Site;
use crate::store::totals::changes::Changes;
use crate::store::totals::update;
use crate::util::user;

impl Editor {
    /// Replaces the readings that `decoder` makes differently, and adds those that are missing.
    pub async fn redecode(&mut self, order: &Order, decoder: &mut dyn Decoder) -> Result<Outcome> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let preview = Preview::begin(&mut tx, site, order.targets().map(|(_, meter)| meter.clone()).collect()).await?;
        let mut changes = Changes::default();
        let mut outcome = redo::run(&mut tx, site, order, decoder, &mut changes).await?;
        update::apply(&mut tx, changes).await?;
        outcome.months = preview.end(&mut tx, site).await?;
        let changed = conclude(tx, site, order, event_kind::REDECODE, &outcome).await?;
        self.note_changed(changed.into_iter());
        Ok(outcome)
    }

    pub async fn undo_redecode(&mut self, order: &Order) -> Result<Outcome> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let meters = undo::points(&mut tx, &site.name, order).await?;
        let preview = Preview::begin(&mut tx, site, meters.iter().cloned().collect()).await?;
        let mut changes = Changes::default();
        let mut outcome = undo::run(&mut tx, &site.name, order, &meters, &mut changes).await?;
        update::apply(&mut tx, changes).await?;
        outcome.months = preview.end(&mut tx, site).await?;
        let changed = conclude(tx, site, order, event_kind::REDECODE_UNDONE, &outcome).await?;
        self.note_changed(changed.into_iter());
        Ok(outcome)
    }

    /// Brings the concentrator's own database in line with what the order has done in `central`.
    pub async fn copy_redecoded(&mut self, central: &mut Editor, order: &Order) -> Result<()> {
        let (db, site) = self.db_and_site();
        let mut snapshot = central.db_and_site().0.begin_snapshot().await?;
        let mut tx = db.begin(&site.name).await?;
        let meters = copy::run(&mut tx, &mut snapshot, &site.name, order).await?;
        tx.commit().await?;
        self.note_changed(meters.into_iter());
        Ok(())
    }
}

impl Lookup<'_> {
    /// How many readings the order would miss here, because only Postgres has them or their frames. None if there is
    /// no Postgres behind the editor's database, or it cannot be asked.
    pub async fn beyond_redecode(&mut self, order: &Order, is_undo: bool) -> Result<Option<usize>> {
        let Self { db, site, central: Some(central) } = self else { return Ok(None) };
        lacking::count(*db, central, &site.name, order, is_undo).await.map(Some)
    }
}

/// Records an event for each point that has changed, and commits. A dry run rolls back instead. Returns those points.
async fn conclude(
    mut tx: Transaction<'_>,
    site: &Site,
    order: &Order,
    kind: &str,
    outcome: &Outcome,
) -> Result<BTreeSet<String>> {
    let mut changed = BTreeSet::new();
    if order.is_dry_run {
        return Ok(changed);
    }
    for (meter, tally) in &outcome.points {
        let Some((first, last)) = tally.changed else { continue };
        let count = tally.replaced + tally.added + tally.recovered;
        let what = format!("{}, {count} changed", Stretch(first, last, &site.zone));
        let event = Event::new(meter, Timestamp::now(), kind, user::signed(&what, order.reason.as_deref()));
        events::insert_one(&mut tx, &site.name, event).await?;
        changed.insert(meter.clone());
    }
    tx.commit().await?;
    Ok(changed)
}
