//! The local database, opened for writing.

use std::path::PathBuf;

use super::salvage;
use super::site::{self, Consent};
use crate::inventory::Inventory;
use crate::store::db::connection::{Connection, Sql};
use crate::store::db::error::Result;
use crate::store::db::locks::{self, Role};
use crate::store::db::moved::FileId;
use crate::store::db::{migrations, sqlite, wal};
use crate::store::rows::sites::Site;
use crate::store::rows::state;
use crate::store::totals::horizon;

pub struct LocalDb {
    pub db: Connection,
    pub site: Site,
    pub path: PathBuf,
    pub file: FileId,
}

impl LocalDb {
    /// Opens the inventory's database, making or migrating it where that is needed.
    pub async fn open(inventory: &Inventory, consent: Consent) -> Result<Self> {
        let path = &inventory.storage.local;
        let opened: Result<Self> = async {
            // Two commands may find the same file new, or old, at the same moment.
            let _only_opener = locks::lock(path, Role::Opener).await?;
            let mut db = sqlite::connect_to_write(path).await?;
            // A log that has filled the disk would fail whatever comes next. Any other failure shows there too.
            let _ = wal::maintain(&mut db, path).await;
            migrations::run(&mut db).await?;
            salvage::complete(&mut db).await?;
            add_horizons(&mut db).await?;
            let site = site::establish(&mut db, inventory, consent).await?;
            Ok(Self { db, site, path: path.clone(), file: FileId::of(path)? })
        }
        .await;
        opened.map_err(|error| error.at_file(path))
    }

    /// One more connection to the same file.
    pub async fn connect_again(&self) -> Result<Self> {
        let db = sqlite::connect_to_write(&self.path).await?;
        Ok(Self { db, site: self.site.clone(), path: self.path.clone(), file: self.file })
    }

    pub async fn close(mut self) -> Result<()> {
        // SQLite skips its last checkpoint for a file that has moved.
        if self.file.has_moved_from(&self.path) {
            self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)", &[]).await?;
        }
        self.db.close().await
    }
}

/// Completes the migration from format 1, which SQL alone cannot.
async fn add_horizons(db: &mut Connection) -> Result<()> {
    if state::read(db).await?.has_horizons {
        return Ok(());
    }
    let mut tx = db.begin_local().await?;
    horizon::add_missing(&mut tx).await?;
    state::set_has_horizons(&mut tx).await?;
    tx.commit().await
}
