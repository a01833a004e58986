//! `void` as a command runs it.

use std::collections::BTreeSet;

use super::db::error::Result;
use super::edit::orders;
use super::edit::voids::{self, Voided};
use super::editor::Editor;
use super::json::void::Void;
use super::preview::{MonthChange, Preview};
use super::rows::time::UnixMs;
use super::rows::{events, outbox};
use super::totals::changes::Changes;
use super::totals::update;
use crate::reading::Event;
use crate::util::user;

impl Editor {
    /// How many readings, void or not, lie within a void's times.
    pub async fn count(&mut self, void: &Void) -> Result<usize> {
        let (db, site) = self.db_and_site();
        Ok(voids::covered(db, &site.name, void).await?.len())
    }

    /// Voids readings or brings them back, with the reason in `events`. Postgres does the same to readings that only it
    /// still has.
    pub async fn void(&mut self, void: &Void, reason: &str) -> Result<Voided> {
        let goes_to_postgres = self.goes_to_postgres();
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let mut changes = Changes::default();
        let mut order = void.clone();
        if goes_to_postgres {
            order.ordered_at = orders::next_time(&mut tx, &site.name, void.ordered_at.into()).await?.to_timestamp()?;
            outbox::add_void(&mut tx, &order).await?;
        }
        let voided = voids::apply(&mut tx, &site.name, &order, &mut changes).await?;
        if voided.changed > 0 || goes_to_postgres {
            let [from, to] = [void.from, void.to].map(|time| UnixMs::from(time).in_words(&site.zone));
            let kind = if void.undo { "void-undone" } else { "void" };
            let detail = user::signed(&format!("{from} to {to}"), Some(reason));
            events::insert_one(&mut tx, &site.name, Event::new(&void.meter, void.ordered_at, kind, detail)).await?;
        }
        update::apply(&mut tx, changes).await?;
        tx.commit().await?;
        self.note_changed([void.meter.clone()].into_iter());
        Ok(voided)
    }

    /// What [`Self::void`] would do in this database. It changes nothing.
    pub async fn preview_void(&mut self, void: &Void) -> Result<(Voided, Vec<MonthChange>)> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let preview = Preview::begin(&mut tx, site, BTreeSet::from([void.meter.clone()])).await?;
        let mut changes = Changes::default();
        let voided = voids::apply(&mut tx, &site.name, void, &mut changes).await?;
        update::apply(&mut tx, changes).await?;
        Ok((voided, preview.end(&mut tx, site).await?))
    }
}
