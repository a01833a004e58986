//! Connecting to the concentrator's own SQLite file.

use std::ffi::c_int;
use std::path::Path;
use std::time::Duration;

use libsqlite3_sys::{SQLITE_FCNTL_PERSIST_WAL, SQLITE_OK, sqlite3_file_control};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{ConnectOptions, SqliteConnection};

use super::connection::{Connection, Sql};
use super::error::{Error, Result};
use super::{migrations, side_files, wal};

const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// Makes the file if it is missing, but does not migrate it.
pub async fn connect_to_write(path: &Path) -> Result<Connection> {
    connect_with_right_to_write(path, true).await
}

/// As [`connect_to_write`], but a file that has been moved away is not replaced by an empty one.
pub async fn connect_to_existing(path: &Path) -> Result<Connection> {
    connect_with_right_to_write(path, false).await
}

async fn connect_with_right_to_write(path: &Path, may_create: bool) -> Result<Connection> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(may_create)
        .journal_mode(SqliteJournalMode::Wal)
        // In WAL mode, anything less lets a power cut undo the last commits.
        .synchronous(SqliteSynchronous::Full)
        // The log shrinks again after a long reader or a large import has made it grow.
        .pragma("journal_size_limit", (8 << 20).to_string())
        .pragma("wal_autocheckpoint", wal::CHECKPOINT_PAGES.to_string())
        .busy_timeout(BUSY_TIMEOUT);
    let mut connection = options.disable_statement_logging().connect().await?;
    keep_side_files(&mut connection).await?;
    side_files::give_to_folder_owner(path);
    Ok(Connection::Sqlite(connection))
}

/// A connection that needs no right to write, and makes nothing.
pub async fn connect_to_read(path: &Path) -> Result<Connection> {
    let mut db = connect_to_any_format(path).await?;
    migrations::refuse_newer(&mut db).await.map_err(|error| error.at_file(path))?;
    Ok(db)
}

/// As [`connect_to_read`], whichever release wrote the file.
pub async fn connect_to_any_format(path: &Path) -> Result<Connection> {
    let connected = async {
        if !path.try_exists()? {
            return Err(Error::NoDatabase);
        }
        let options = SqliteConnectOptions::new().filename(path).read_only(true).busy_timeout(BUSY_TIMEOUT);
        Ok(Connection::Sqlite(options.disable_statement_logging().connect().await?))
    };
    connected.await.map_err(|error| error.at_file(path))
}

/// For a connection that reads most rows once, where the usual 2 MiB of cache would be wasted memory.
pub async fn with_small_cache(mut db: Connection) -> Result<Connection> {
    db.execute("PRAGMA cache_size = -256", &[]).await?;
    Ok(db)
}

/// SQLite would remove its two side files when the last connection ends. A reader who may not write to the folder
/// cannot open the database without them.
#[allow(unsafe_code)]
async fn keep_side_files(connection: &mut SqliteConnection) -> Result<()> {
    let mut handle = connection.lock_handle().await?;
    let database = handle.as_raw_handle().as_ptr();
    let mut keep: c_int = 1;
    // SAFETY: the handle is ours while it is locked, and this control reads and writes one int. sqlx does not offer it.
    let code =
        unsafe { sqlite3_file_control(database, c"main".as_ptr(), SQLITE_FCNTL_PERSIST_WAL, (&raw mut keep).cast()) };
    if code == SQLITE_OK { Ok(()) } else { Err(Error::WalNotKept(code)) }
}
