//! Opening the database that has the books.

use super::change::Ledger;
use crate::inventory::Inventory;
use crate::store::central::outcome::Delivery;
use crate::store::db::connection::Connection;
use crate::store::db::error::{Error, Result};
use crate::store::db::postgres;
use crate::store::editor::Editor;
use crate::store::query::place::Place;
use crate::store::query::reports::ReportQueries;
use crate::store::rows::sites::{self, Site};
use crate::store::rows::{moves, points};
use crate::store::verdicts::due::Search;
use crate::store::verdicts::judge;

pub struct Books {
    home: Home,
    place: Place,
    /// Whether this concentrator's readings have all reached the books.
    pub delivery: Delivery,
}

enum Home {
    Local(Box<Editor>),
    Central(Connection),
}

impl Books {
    pub async fn open(inventory: &Inventory) -> Result<Self> {
        let Some(server) = &inventory.storage.postgres else {
            let home = Home::Local(Box::new(Editor::open(inventory).await?));
            return Ok(Self { home, place: Place::File(inventory.storage.local.clone()), delivery: Delivery::Done });
        };
        let unreachable = |error: Error| Error::BooksUnreachable(Box::new(error)).at_server(server);
        let mut db = postgres::connect_to_write(server).await.map_err(unreachable)?;
        let place = Place::Books(server.clone());
        let known = place.explain(sites::all(&mut db).await)?;
        let is_new_site = known.iter().all(|site| Some(&site.name) != inventory.site.as_ref());
        // An office may use a copy of a concentrator's inventory, and must not deliver under its name.
        let is_concentrator = !inventory.buses.is_empty() && (inventory.storage.local.exists() || is_new_site);
        let mut delivery = Delivery::Done;
        if is_concentrator {
            // A daemon carries the local books over too, but a decision must not overtake them.
            delivery = Editor::open(inventory).await?.finish_with_books(&mut db).await?;
        }
        Ok(Self { home: Home::Central(db), place, delivery })
    }

    fn parts(&mut self) -> (&mut Connection, &Place) {
        let db = match &mut self.home {
            Home::Local(editor) => editor.db_and_site().0,
            Home::Central(db) => db,
        };
        (db, &self.place)
    }

    pub async fn sites(&mut self) -> Result<Vec<Site>> {
        let (db, place) = self.parts();
        place.explain(sites::all(db).await)
    }

    /// The names of a site's points: those that are listed, and those that have been and were not renamed.
    pub async fn meters(&mut self, site: &Site) -> Result<Vec<String>> {
        let (db, place) = self.parts();
        place.explain(moves::names_in_use(db, &site.name).await)
    }

    /// Every name that a point of the site has had.
    pub async fn meters_ever(&mut self, site: &Site) -> Result<Vec<String>> {
        let (db, place) = self.parts();
        place.explain(points::names(db, &site.name).await)
    }

    /// Judges the site's points that are due, a few at a time, so that no delivery waits for long.
    pub async fn judge_due(&mut self, site: &Site) -> Result<()> {
        let (db, place) = self.parts();
        place.explain(judge::due_points(db, site, Search::Thorough).await.map(drop))
    }

    /// Begins a change, as the only writer of these sites' rows.
    pub async fn begin(&mut self, sites: &[Site]) -> Result<Ledger<'_>> {
        let (db, place) = self.parts();
        // In one order, so that two commands cannot wait for each other.
        let mut names: Vec<&str> = sites.iter().map(|site| site.name.as_str()).collect();
        names.sort_unstable();
        let mut tx = place.explain(db.begin(names.first().copied().unwrap_or_default()).await)?;
        for name in names.iter().skip(1) {
            place.explain(tx.lock_site(name).await)?;
        }
        Ok(Ledger::new(ReportQueries::within(tx, place)))
    }

    pub async fn close(self) -> Result<()> {
        match self.home {
            Home::Local(editor) => editor.close().await,
            Home::Central(db) => db.close().await,
        }
    }
}
