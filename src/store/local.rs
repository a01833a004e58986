//! The concentrator's own SQLite file.

use std::ffi::c_int;
use std::fs::{File, TryLockError};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use libsqlite3_sys::{SQLITE_FCNTL_PERSIST_WAL, SQLITE_OK, sqlite3_file_control};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{ConnectOptions, SqliteConnection};

use super::db::Db;
use super::displaced::Identity;
use super::site::{self, Consent, Site};
use super::{Error, Result, migrations, salvage};
use crate::inventory::Inventory;

const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Local {
    pub db: Db,
    pub site: Site,
    pub path: PathBuf,
    identity: Identity,
}

impl Local {
    /// Opens the inventory's database, making or migrating it where that is needed.
    pub async fn open(inventory: &Inventory, accepted: Consent) -> Result<Self> {
        let path = &inventory.storage.local;
        let opened = async {
            // Two commands may find the same file new, or old, at the same moment.
            let turn = lock_file(path, Role::Opener)?;
            let turn = tokio::task::spawn_blocking(move || turn.lock().map(|()| turn))
                .await
                .map_err(std::io::Error::other)??;
            let mut db = connect(path).await?;
            migrations::run(&mut db).await?;
            salvage::complete(&mut db).await?;
            let site = site::settle(&mut db, inventory, accepted).await?;
            drop(turn);
            Ok(Self { db, site, path: path.clone(), identity: Identity::of(path) })
        };
        opened.await.map_err(|error: Error| error.of_file(path))
    }

    /// One more connection to the same file.
    pub async fn another(&self) -> Result<Self> {
        Ok(Self { db: connect(&self.path).await?, site: self.site.clone(), path: self.path.clone(), ..*self })
    }

    pub async fn close(mut self) -> Result<()> {
        // SQLite skips its last checkpoint for a file that has moved.
        if self.identity.has_left(&self.path) {
            self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)", &[]).await?;
        }
        self.db.close().await
    }
}

/// SQLite would remove its two side files when the last connection ends, however that comes about. A reader who may not
/// write to the folder cannot open the database without them.
#[allow(unsafe_code)]
async fn keep_side_files(connection: &mut SqliteConnection) -> Result<()> {
    let (mut handle, mut keep): (_, c_int) = (connection.lock_handle().await?, 1);
    let database = handle.as_raw_handle().as_ptr();
    // SAFETY: the handle is ours while it is locked, and this control reads and writes one int. sqlx does not offer it.
    match unsafe { sqlite3_file_control(database, c"main".as_ptr(), SQLITE_FCNTL_PERSIST_WAL, (&raw mut keep).cast()) }
    {
        SQLITE_OK => Ok(()),
        code => Err(Error::Unusable(format!("SQLite will not keep its write-ahead log (code {code})"))),
    }
}

async fn connect(path: &Path) -> Result<Db> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        // In WAL mode anything less leaves the last commits to the mercy of a power cut.
        .synchronous(SqliteSynchronous::Full)
        // The log shrinks again after a long reader or a large import has made it grow.
        .pragma("journal_size_limit", (8 << 20).to_string())
        .busy_timeout(BUSY_TIMEOUT);
    let mut connection = options.disable_statement_logging().connect().await?;
    keep_side_files(&mut connection).await?;
    if let (Ok(file), Some(folder)) = (path.metadata(), path.parent())
        && let Ok(folder) = folder.metadata()
        && rustix::process::geteuid().is_root()
        && file.uid() == 0
    {
        // By path: closing a descriptor of the database would drop SQLite's locks on it.
        for suffix in ["", "-wal", "-shm"] {
            let _ = std::os::unix::fs::lchown(beside(path, suffix), Some(folder.uid()), None);
        }
    }
    Ok(Db::Sqlite(connection))
}

/// A connection that needs no right to write, and makes nothing.
pub async fn connect_to_read(path: &Path) -> Result<Db> {
    let mut db = connect_to_copy(path).await?;
    migrations::refuse_newer(&mut db).await.map_err(|error| error.of_file(path))?;
    Ok(db)
}

/// As [`connect_to_read`], whichever release wrote the file.
pub async fn connect_to_copy(path: &Path) -> Result<Db> {
    let connected = async {
        if !path.try_exists()? {
            return Err(Error::Unusable("there is no database yet; `meterd run` makes it".into()));
        }
        let options = SqliteConnectOptions::new().filename(path).read_only(true).busy_timeout(BUSY_TIMEOUT);
        Ok(Db::Sqlite(options.disable_statement_logging().connect().await?))
    };
    connected.await.map_err(|error: Error| error.of_file(path))
}

/// What only one process at a time may be to a database.
#[derive(Clone, Copy)]
pub enum Role {
    Opener,
    Daemon,
    Forwarder,
}

/// Takes the role until the file is dropped or the process ends; none if another process has it.
pub fn try_lock(database: &Path, role: Role) -> Result<Option<File>> {
    let file = lock_file(database, role).map_err(|error| error.of_file(database))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

fn lock_file(database: &Path, role: Role) -> Result<File> {
    let folder = database.parent().unwrap_or(database);
    std::fs::create_dir_all(folder)?;
    let suffix = match role {
        Role::Opener => ".open.lock",
        Role::Daemon => ".daemon.lock",
        Role::Forwarder => ".forwarder.lock",
    };
    // Whoever could open it could hold it, so it is the owner's alone.
    let mut options = File::options();
    let file =
        options.append(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW).open(beside(database, suffix))?;
    give_to_owner(&file, folder);
    Ok(file)
}

/// What root makes in the service's folder, by `sudo meterd import` say, must stay the service's to write.
fn give_to_owner(file: &File, like: &Path) {
    if let Some(owner) = like.metadata().ok().filter(|_| rustix::process::geteuid().is_root()) {
        let _ = fchown(file, Some(owner.uid()), Some(owner.gid()));
    }
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
