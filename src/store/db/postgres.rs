//! Connecting to the Postgres database that many sites share.

use std::time::Duration;

use sqlx::ConnectOptions;

use super::connection::{Connection, Sql};
use super::error::{Error, Result};
use super::input::Input;
use super::migrations;
use crate::inventory::Postgres;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// What meterd relies on, whatever the server's defaults.
const SESSION_SETTINGS: &[(&str, &str)] = &[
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

record! {
    struct Setting {
        name: String,
        setting: String,
    }
}

/// A connection that changes nothing by itself, and so suits a read-only role.
pub async fn connect_to_read(postgres: &Postgres) -> Result<Connection> {
    let options = postgres.options()?.disable_statement_logging();
    let connected = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await.map_err(|_| Error::NoAnswer)?;
    let mut db = Connection::Postgres(connected?);
    let settings =
        SESSION_SETTINGS.iter().map(|&(name, setting)| Setting { name: name.into(), setting: setting.into() });
    let input = Input::of(settings);
    db.execute(&format!("SELECT set_config(name, setting, false) FROM {input}"), &[&input]).await?;
    Ok(db)
}

/// A connection to a database that has been migrated to this release or a later one.
pub async fn connect_to_write(postgres: &Postgres) -> Result<Connection> {
    let mut db = connect_to_read(postgres).await?;
    migrations::run(&mut db).await?;
    Ok(db)
}
