//! Storing a file's readings with a record of who did so, and trying what they would do to the totals.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::db::error::Result;
use super::edit::add::{self, NewReadings};
use super::edit::listing;
use super::editor::Editor;
use super::preview::{MonthChange, Preview};
use super::rows::events::{self, EventRow};
use super::rows::sites::Site;
use super::totals::changes::Changes;
use super::totals::update;
use crate::reading::{Event, Reading};
use crate::util::user;

/// What `events` is told of an import.
#[derive(Clone, Copy)]
pub struct ImportOrder<'a> {
    pub file: &'a str,
    pub reason: Option<&'a str>,
}

impl Editor {
    /// Stores all the readings or none, with an event for each meter that gains any. Returns how many were new.
    pub async fn import(
        &mut self,
        readings: impl Iterator<Item = Result<Reading>>,
        order: ImportOrder<'_>,
    ) -> Result<usize> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let mut changes = Changes::default();
        let added = add::all(&mut tx, site, readings, &mut changes).await?;
        let now = Timestamp::now();
        let mut rows = Vec::new();
        for (meter, new) in &added {
            rows.push(EventRow::from(Event::new(meter, now, "import", detail(new, order, site))));
        }
        events::insert(&mut tx, &site.name, &rows).await?;
        update::apply(&mut tx, changes).await?;
        tx.commit().await?;
        let count = added.values().map(|new| new.count).sum();
        self.note_changed(added.into_keys());
        Ok(count)
    }

    /// The months of these meters that the readings would change. Nothing is kept, but it takes the right to
    /// write; without that there is no answer.
    pub async fn try_import(
        &mut self,
        readings: impl Iterator<Item = Result<Reading>>,
        meters: BTreeSet<String>,
    ) -> Result<Option<Vec<MonthChange>>> {
        match self.import_and_roll_back(readings, meters).await {
            Err(error) if error.is_lack_of_rights() => Ok(None),
            other => other.map(Some),
        }
    }

    async fn import_and_roll_back(
        &mut self,
        readings: impl Iterator<Item = Result<Reading>>,
        meters: BTreeSet<String>,
    ) -> Result<Vec<MonthChange>> {
        if meters.is_empty() {
            return Ok(Vec::new());
        }
        let unsaved_listing = self.unsaved_listing.clone();
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        if let Some(listed) = unsaved_listing {
            let mut changes = Changes::default();
            listing::replace_as_of_today(&mut tx, site, &listed, &mut changes).await?;
            update::apply(&mut tx, changes).await?;
        }
        let preview = Preview::begin(&mut tx, site, meters).await?;
        let mut changes = Changes::default();
        add::all(&mut tx, site, readings, &mut changes).await?;
        update::apply(&mut tx, changes).await?;
        preview.end(&mut tx, site).await
    }
}

fn detail(new: &NewReadings, order: ImportOrder<'_>, site: &Site) -> String {
    let [first, last] = [new.first, new.last].map(|time| time.in_words(&site.zone));
    let file = order.file;
    let what = match new.count {
        1 => format!("1 reading from {file:?}, at {first}"),
        count => format!("{count} readings from {file:?}, {first} to {last}"),
    };
    user::signed(&what, order.reason)
}
