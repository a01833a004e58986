//! The Postgres database that many sites share.

pub mod courier;
pub mod forwarder;
pub mod outbox;
mod parcel;
mod receipts;

use std::time::Duration;

use sqlx::ConnectOptions;

use super::db::{Db, Param};
use super::{Error, Result, migrations};
use crate::inventory::Postgres;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// What meterd relies on, whatever the server's defaults.
const SESSION: &[(&str, &str)] = &[
    // Compiling costs more than any of our statements takes.
    ("jit", "off"),
    ("client_min_messages", "warning"),
    // At a stricter level, a writer that waits for its site's lock would not see what the holder then commits.
    ("default_transaction_isolation", "read committed"),
    // A session and its locks must not outlive a dead uplink by the two hours that the kernel would take to notice.
    ("idle_in_transaction_session_timeout", "5min"),
    ("tcp_keepalives_idle", "60"),
    ("tcp_keepalives_interval", "20"),
    ("tcp_keepalives_count", "6"),
];

/// A connection that changes nothing by itself, and so suits a read-only role.
pub async fn connect(postgres: &Postgres) -> Result<Db> {
    let options = postgres.options()?.disable_statement_logging();
    let connected = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
    let mut db = Db::Postgres(connected.map_err(|_| Error::Unusable("it does not answer".into()))??);
    let sql = "SELECT set_config(j.value ->> 0, j.value ->> 1, false) FROM {rows}";
    db.execute(sql, &[Param::rows(SESSION)]).await?;
    Ok(db)
}

/// A connection to a database that has been migrated to this release or a later one.
pub async fn connect_to_write(postgres: &Postgres) -> Result<Db> {
    let mut db = connect(postgres).await?;
    migrations::run(&mut db).await?;
    Ok(db)
}
